import io
import sys
import zipfile

import meshio
import numpy as np
import pytest
from helpers import moebius, torus
from own_spaces import CrouzeixRaviart

import whitneyfe as wf
from whitneyfe.cli import main


@pytest.fixture
def report(command, tmp_path):
    """The lines that `info` prints for these cells, by their labels."""

    def run(points, cells, *options, **data):
        shape = {2: "line", 3: "triangle", 4: "tetra"}[len(cells[0])]
        points = np.pad(np.array(points, dtype=float), ((0, 0), (0, 3 - len(points[0]))))
        meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [(shape, cells)], **data))
        status, out, err = command("info", tmp_path / "a.vtu", *options)
        assert (status, err) == (0, "")
        return {line[:22].strip(): line[22:] for line in out.splitlines()}

    return run


def test_a_sound_mesh(report):
    box = wf.Mesh.box(3, 1)
    data = {"point_data": {"[bold]v": np.zeros((9, 3))}, "cell_data": {"region": [[4] * 6]}}
    lines = report([*2 * box.points, (9, 9, 9)], box.cells, **data)
    assert lines.pop("file").endswith("a.vtu")
    assert lines == {
        "dimension": "3, in 3-D",
        "cells": "6 tetrahedra",
        "vertices": "8, and 1 point in no cell",
        "edges": "19",
        "faces": "18",
        "boundary": "12 faces",
        "volume": "8",
        "bounds": "[0, 2] x [0, 2] x [0, 2]",
        "edge lengths": "2 to 3.46",
        "connected pieces": "1",
        "Euler characteristic": "1",
        "groups": "tetrahedron 4: 6 tetrahedra, tag 4",
        "point data": "[bold]v (3 components)",
        "cell data": "region",
        "coincident points": "none",
        "degenerate cells": "none",
        "non-manifold places": "none",
        "orientable": "yes",
    }


def test_orientability(report):
    assert report(moebius().points, moebius().cells)["orientable"] == "no, it is one-sided"
    cells = torus().cells.copy()
    cells[:3] = cells[:3, ::-1]
    lines = report(torus().points, cells)
    assert lines["orientable"].startswith("yes, with 3 cells listed against")
    assert (lines["Euler characteristic"], lines["boundary"]) == ("0", "none")


@pytest.mark.parametrize(
    ("cells", "place"),
    [
        ([[0, 1], [0, 2], [0, 3]], "1 vertex, the first with points 0 at (0, 0, 0)"),
        ([[0, 1, 2], [0, 4, 5]], "1 vertex, the first with points 0 at (0, 0, 0)"),
        ([[0, 1, 2], [0, 1, 3], [0, 1, 5]], "1 edge, the first with points 0, 1 at (0.5, 0, 0)"),
        ([[0, 1, 2, 3], [0, 1, 5, 6]], "1 edge, the first with points 0, 1 at (0.5, 0, 0)"),
        ([[0, 1, 2, 3], [0, 4, 5, 6]], "1 vertex, the first with points 0 at (0, 0, 0)"),
    ],
)
def test_non_manifold_places(report, cells, place):
    assert report([(0, 0, 0), *np.eye(3), *-np.eye(3)], cells)["non-manifold places"] == place


@pytest.mark.parametrize("gap", [0, 1e-12])
def test_the_advice_on_coincident_points_works(report, gap):
    points, cells = [(0, 0), (1, 0), (0, 1), (1, gap), (1, 1), (gap, 1)], [[0, 1, 2], [3, 4, 5]]
    lines = report(points, cells)
    assert lines["coincident points"].startswith("2 ") and lines["connected pieces"] == "2"
    lines = report(points, cells, *lines["coincident points"].split("; ")[1].split()[:2])
    assert (lines["coincident points"], lines["connected pieces"]) == ("none", "1")


@pytest.mark.parametrize("cell", [[0, 1, 3], [0, 1, 1]])
def test_degenerate_cells_are_listed(report, cell):
    lines = report([(0, 0), (1, 0), (0, 1), (2, 0)], [[0, 1, 2], cell])
    assert lines["degenerate cells"] == "1: cells 1"
    assert lines["orientable"] == "yes"


def test_many_groups_and_hostile_names(command, tmp_path):
    faces = "".join(f"g \x1b[31m{i}\nv {i} 1 {i}\nf 1 2 -1\n" for i in range(45))
    (tmp_path / "a.txt").write_text("v 0 0 0\nv 1 0 0\n" + faces)
    out = command("info", tmp_path / "a.txt", "--format", "obj")[1]
    assert "and 5 more" in out and "\x1b" not in out and "no, it branches" in out
    assert (
        r"\x1b[31m44: 1" in command("info", tmp_path / "a.txt", "--format=obj", "--all-groups")[1]
    )


def test_an_error_is_one_line(command, tmp_path):
    status, out, err = command("info", tmp_path / "gone.msh")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "gone.msh: there is no such file" in err


def test_names_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1 0 0\ng Süd\nl 1 2\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["info", str(tmp_path / "a.obj")]) == 0
    assert rb"S\xfcd: 1 line" in sys.stdout.buffer.getvalue()


def described(command, path, field, *flags):
    wf.save(path, field)
    status, output, errors = command("info", path, *flags)
    assert (status, errors) == (0, "")
    return {line[:22].strip(): line[22:] for line in output.splitlines()}


@pytest.mark.parametrize(
    ("form", "k", "options", "element", "label", "figure"),
    [
        (lambda x: 3 * x[:, 0], 0, {}, "Lagrange, in H1", "L2 norm of grad u", 3),
        (lambda x: (-x[:, 1], x[:, 0]), 1, {}, "Nedelec, in H(curl)", "L2 norm of curl u", 2),
        (lambda x: x, 1, {"proxy": "flux"}, "Raviart-Thomas, in H(div)", "L2 norm of div u", 2),
        ((3j, 4), 1, {"conforming": False}, "Nedelec, cell by cell", "L2 norm", 5),
        (
            *((3, 4), 1, {"proxy": "flux", "family": wf.FullSpace}),
            *("Brezzi-Douglas-Marini, in H(div)", "unknowns", 32),
        ),
        (lambda x: x[:, 0], 2, {}, "discontinuous densities of degree 0, in L2", "total", 0.5),
    ],
)
def test_a_saved_field(command, tmp_path, form, k, options, element, label, figure):
    u = wf.project(form, wf.Mesh.box(2, 2), k, 1, **options)
    rows = described(command, tmp_path / "u.field", u)
    assert rows["element"] == element and rows["cells"] == "8 triangles"
    assert float(rows[label]) == pytest.approx(figure)
    assert ("complex" in rows["saved field"]) == (figure == 5)


def test_a_saved_field_on_a_simplex_or_a_sphere(command, tmp_path):
    space = wf.TrimmedSpace(wf.ReferenceSimplex(3), 2, 1)
    rows = described(command, tmp_path / "u.npz", wf.Interpolant(space)(lambda x: x))
    assert rows["saved field"] == "3 real components, on one simplex of dimension 3"
    assert float(rows["L2 norm of div u"]) == pytest.approx(3 / 6**0.5)
    assert "has none" in command("info", tmp_path / "u.npz", "-k", 1)[2]
    octant = wf.Mesh(2 * np.eye(3), [[0, 1, 2]]).on_sphere()
    rows = described(command, tmp_path / "u.npz", wf.project(1, octant, 0, 1), "-r", 2)
    assert "on the sphere of radius 2" in rows["cells"]
    assert rows["k = 0, r = 2"].startswith("6 unknowns")
    assert "has its own geometry" in command("info", tmp_path / "u.npz", "--merge-points", 0)[2]


def test_an_archive_is_not_taken_for_a_field(command, tmp_path):
    with zipfile.ZipFile(tmp_path / "case.zip", "w") as archive:
        archive.writestr("part.msh", "")
    assert "unpack it" in command("info", tmp_path / "case.zip")[2]


def test_a_field_that_shares_unknowns_and_jumps_is_not_called_continuous(command, tmp_path):
    space = wf.MeshSpace(wf.Mesh.box(2, 2), CrouzeixRaviart(wf.ReferenceSimplex(2), 0, 1))
    wf.save(tmp_path / "u.npz", space.field(np.arange(space.dim)))
    output = command("info", tmp_path / "u.npz")[1]
    assert "nonconforming" in output and "within the cells" in output and "H1" not in output
