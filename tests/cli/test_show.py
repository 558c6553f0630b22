import sys

import numpy as np
import pytest
from matplotlib.image import imread

import whitneyfe as wf

SIZE = ("--size", 240, 240)


@pytest.fixture(autouse=True)
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u = wf.project(lambda x: (x[:, 1], 0, x[:, 0] ** 2), wf.Mesh.box(3, 1), k=1, r=2)
    wf.save("u.npz", u)
    wf.write("m.vtu", u.mesh)
    return u


def same_picture(command, arguments, thing, **options):
    assert command("show", *arguments.split(), "--png", "a.png", *SIZE) == (0, "wrote a.png\n", "")
    drawn = wf.plot(thing, screenshot="b.png", size=SIZE[1:], **options)
    getattr(drawn, "close", tuple)()
    return np.array_equal(imread("a.png"), imread("b.png"))


def test_a_saved_field(command, field):
    assert same_picture(command, "u.npz --slice z=0.25", field, slice=("z", 0.25))
    assert not same_picture(command, "u.npz --slice z=0.25", field, slice="z")
    assert same_picture(command, "u.npz --derivative --arrows 0", field.d(), label="|du|", arrows=0)
    assert same_picture(command, "u.npz --error y,0,1", field, error=lambda x: (x[:, 1], 0, 1))
    assert same_picture(command, "u.npz --small-simplices", field.space, weights=field)


def test_a_mesh_file(command, field):
    assert same_picture(
        command, "m.vtu --clip 1,1,0 --view -x", field.mesh, clip=(1, 1, 0), view="-x"
    )


def test_support_sets(command):
    line, triangle, tetrahedron = (wf.ReferenceSimplex(n) for n in (1, 2, 3))
    supports = wf.Minimal(tetrahedron, 2, 3, "lobatto")
    arguments = "--supports minimal --n 3 --k 2 --order 3 --spacing lobatto --explode"
    assert same_picture(command, arguments, supports, explode=True)
    assert same_picture(command, "--supports leja", wf.Leja(wf.TrimmedSpace(triangle, 1, 4)))
    assert same_picture(command, "--supports random --n 1", wf.Random(line, 1, 30, seed=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a file or"),
        ("u.npz --k 1", "either a file or"),
        ("missing.npz", "missing.npz"),
        ("--supports best", "--supports must be"),
        ("--n 4", "at most 3"),
        ("--k 3", "out of range"),
        ("--order 100000", "limit"),
        ("--supports leja --spacing lobatto", "--spacing is for"),
        ("m.vtu --derivative", "needs a saved field"),
        ("--k 1 --small-simplices", "on a mesh"),
        ("u.npz --slice x=[red]", "'[red]' is no number"),
        ("u.npz --slice x=5", "misses the mesh"),
        ("u.npz --explode", "does not apply"),
    ],
)
def test_refusals_are_one_line(command, arguments, message):
    status, out, err = command("show", *arguments.split(), "--png", "a.png")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_asks_for_png(command, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    status, _, err = command("show", "u.npz")
    assert status == 1 and "--png" in err
