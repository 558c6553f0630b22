import os
import pty
import shlex
import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
from helpers import assert_close

import whitneyfe as wf


@pytest.fixture
def square(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wf.write("square.vtu", wf.Mesh.box(2, 3))
    return "square.vtu"


def figures(output):
    return dict(map(str.strip, line.split(":", 1)) for line in output.splitlines() if ":" in line)


def test_the_main_job(command, meshes, tmp_path):
    field, path = "sin(y), x*z, exp(x)", tmp_path / "ball.vtu"
    status, output, errors = command(
        "project", meshes / "unit_ball.mesh", "--k", 1, "--r", 3, "--field", field, "-o", path
    )
    mesh, printed = wf.read_mesh(meshes / "unit_ball.mesh"), figures(output)
    assert (status, errors) == (0, "")
    assert int(printed["unknowns"]) == np.dot([3, 6, 3], [len(mesh.entities(k)) for k in (1, 2, 3)])
    assert 0 < float(printed["L2 error"].split()[0]) < 1e-3 and printed["time"].endswith(" s")
    grid = pv.read(path)
    x, y, z = grid.points.T
    assert grid.n_cells == 1110
    assert_close(grid["u"], np.c_[np.sin(y), x * z, np.exp(x)], 2e-3)


def test_averaged_values_share_their_points(command, square):
    flags = "--k", 1, "--r", 1, "--field", "1, 2", "--average"
    assert command("project", square, *flags, "-o", "u.vtu")[0] == 0
    assert_close(pv.read("u.vtu")["u"], np.tile([1, 2, 0], (16, 1)))


def test_options_reach_the_projection(command, square):
    options = "--k 1 --r 2 --proxy flux --method commuting --order 4 --derivative --name B"
    arguments = ["--field", "-sin(y) + z, x^3", "-o", "u.npz", "-o", "u.vtu", "--png", "u.png"]
    assert command("project", square, *options.split(), *arguments)[0] == 0
    u = wf.load("u.npz")
    expected = wf.project(
        lambda x: (-np.sin(x[:, 1]), x[:, 0] ** 3),
        u.mesh,
        1,
        2,
        proxy="flux",
        method="commuting",
        order=4,
    )
    assert_close(u.coefficients, expected.coefficients)
    assert len(pv.read("u.vtu").point_data) == 2 and "B" in pv.read("u.vtu").point_data
    assert os.path.getsize("u.png") > 5000


TRIANGLE = wf.ReferenceSimplex(2)
EDGES = wf.TrimmedSpace(TRIANGLE, 1, 2)
ALL_EDGES = wf.FullSpace(TRIANGLE, 1, 2)


@pytest.mark.parametrize(
    ("flags", "method", "space", "supports"),
    [
        ("--supports minimal", wf.WeightedLS, EDGES, wf.Minimal(TRIANGLE, 1, 2, "lobatto")),
        ("--supports Redundant", wf.WeightedLS, EDGES, wf.Redundant(TRIANGLE, 1, 3, "lobatto")),
        ("--spacing equispaced", wf.WeightedLS, EDGES, wf.Redundant(TRIANGLE, 1, 3)),
        (
            "--supports uniform --support-order 5 --method ls",
            wf.LeastSquares,
            EDGES,
            wf.Uniform(TRIANGLE, 1, 5, "lobatto"),
        ),
        (
            "--spacing equispaced --method commuting",
            wf.CommutingLS,
            EDGES,
            wf.Uniform(TRIANGLE, 1, 3),
        ),
        (
            "--spacing equispaced --method interpolant",
            wf.Interpolant,
            EDGES,
            wf.Minimal(TRIANGLE, 1, 2),
        ),
        (
            "--supports fekete --method interpolant --full",
            wf.Interpolant,
            ALL_EDGES,
            wf.Fekete(ALL_EDGES),
        ),
        (
            "--supports minimal --full",
            wf.WeightedLS,
            ALL_EDGES,
            wf.Minimal(TRIANGLE, 1, 3, "lobatto"),
        ),
        ("--supports leja", wf.WeightedLS, EDGES, wf.Leja(EDGES)),
        (
            "--supports leja --support-order 3",
            wf.WeightedLS,
            EDGES,
            wf.Leja(wf.TrimmedSpace(TRIANGLE, 1, 3)),
        ),
    ],
)
def test_the_supports_are_chosen(command, square, flags, method, space, supports):
    given = f"-k 1 -r 2 --field exp(3*y),sin(4*x*y) -o u.npz {flags}"
    assert command("project", square, *given.split())[::2] == (0, "")
    u = wf.load("u.npz")
    projector = wf.MeshProjector(u.mesh, method(space, supports))
    expected = projector(lambda x: (np.exp(3 * x[:, 1]), np.sin(4 * x[:, 0] * x[:, 1])))
    assert_close(u.coefficients, expected.coefficients)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--supports random", "--supports must be one of 'minimal', "),
        ("--spacing gauss", "--spacing must be one of"),
        ("--supports leja --spacing lobatto", "--spacing is for minimal, redundant, uniform"),
        ("--supports fekete --method commuting", "needs uniform supports, not fekete"),
        ("--supports uniform --method interpolant", "needs 8 supports, one for each unknown"),
        ("--supports minimal --support-order 1", "--support-order = 1 is out of range"),
        ("--spacing lobatto --method l2", "--method l2 has no supports"),
        ("--support-order 3 --method l2", "--support-order"),
        ("--supports minimal --method best", "--method must be one of"),
    ],
)
def test_supports_that_do_not_suit_are_refused(command, square, flags, said):
    status, _, errors = command("project", square, *f"-k 1 -r 2 --field x,y {flags}".split())
    assert status == 1 and said in errors


def test_the_l2_projection_has_the_least_error(command, square):
    flags = ["-k", 1, "-r", 2, "--field", "exp(3*y), sin(4*x*y)", "-o", "u.npz"]
    errors = [
        float(
            figures(command("project", square, *flags, "--method", name)[1])["L2 error"].split()[0]
        )
        for name in ("weighted", "l2")
    ]
    assert errors[1] < errors[0]
    u = wf.load("u.npz")
    loads = u.space.load_vector(
        lambda x: (np.exp(3 * x[:, 1]), np.sin(4 * x[:, 0] * x[:, 1])), quadrature_degree=16
    )
    assert_close(u.space.mass_matrix() @ u.coefficients, loads, 1e-6)


@pytest.fixture
def two_materials(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    box = wf.Mesh.box(2, 2)
    groups = {"soft = iron": wf.Group(box.cells[:4], 5), "air": wf.Group(box.cells[4:], 7)}
    wf.write("two.msh", wf.Mesh(box.points, box.cells, groups=groups))
    (tmp_path / "forms.py").write_text(
        "import whitneyfe as wf\n"
        "up = (0, 3)\n"
        "both = {'air': wf.ByCell(lambda x, cells: (0 * cells, 3)), 5: lambda x: (0, 10)}\n"
    )
    return "project", "two.msh", "--k", 1, "--proxy", "flux", "-o", "u.npz"


@pytest.mark.parametrize(
    ("flags", "in_air"),
    [
        (["--region", "soft = iron=0, 10", "--region", "air = 0, 3"], 3),
        (["--region", "5=0, 10", "--region", "air=forms.py:up", "--full"], 3),
        (["--region", "5=0, 10", "--region", "7=0"], 0),
        (["--field-from", "forms.py:both"], 3),
    ],
)
def test_a_field_by_region(command, two_materials, flags, in_air):
    status, output, errors = command(*two_materials, *flags)
    assert (status, errors) == (0, "")
    assert float(figures(output)["L2 error"].split()[0]) < 1e-13
    u = wf.load("u.npz")
    assert_close(u([[0.2, 0.3], [0.7, 0.3]]), [[0, 10], [0, in_air]])
    assert isinstance(u.space.element, wf.FullSpace) == ("--full" in flags)


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        (["air=0, 1"], "'soft = iron'"),
        (["air=0, 1", "iron=0, 1"], "no group 'iron'"),
        (["air=0, 1", "air=0, 2"], "twice"),
        (["air=0, 1", "5=1"], "field in 5 has 1 component"),
        (["air=0, w"], "in 'air', the field uses the name 'w'"),
        (["0, 1"], "GROUP=FIELD"),
    ],
)
def test_mistakes_in_regions(command, two_materials, regions, cause):
    status, _, errors = command(*two_materials, *(f"--region={text}" for text in regions))
    assert status != 0 and cause in errors and not os.path.exists("u.npz")


def test_a_callable_from_a_file(command, square, tmp_path):
    (tmp_path / "my field.py").write_text("def f(x): return x[:, 0]\ndef g(x): return 1 / 0\n")
    assert (
        command("project", square, "-k", 0, "--field-from", "my field.py:f", "-o", "u.npz")[0] == 0
    )
    assert_close(wf.load("u.npz")([[0.3, 0.9]]), [0.3])
    for name, cause in [("g", "ZeroDivisionError"), ("h", "no callable named 'h'")]:
        status, _, errors = command(
            "project", square, "-k", 0, "--field-from", f"my field.py:{name}"
        )
        assert status == 1 and cause in errors


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("square.vtu --k 1", "either --field or --field-from"),
        ("square.vtu --field x", "--k"),
        ("square.vtu --k one --field x", "Invalid value"),
        ("square.vtu --k 1 --field x", "has 1 component"),
        ("square.vtu --k 5 --field x", "k = 5 is out of range"),
        ("square.vtu --k 0 --r 9999 --field x", "limit"),
        ("square.vtu --k 0 --field log(x)", "not finite at the point"),
        ("square.vtu --k 0 --field x[red]", "may only hold"),
        ("square.vtu --k 0 --field x -o nowhere/u.vtu", "folder does not exist"),
        ("square.vtu --k 0 --field x -o square.vtu", "would be lost"),
        ("square.vtu --k 0 --field-from f.py", "file.py:name"),
        ("absent.msh --k 0 --field x", "absent.msh"),
    ],
)
def test_a_mistake_is_one_line(command, square, arguments, cause):
    status, _, errors = command("project", *arguments.split())
    assert status != 0 and errors.startswith("error: ") and errors.count("\n") == 1
    assert cause in errors


def test_an_interrupt_is_one_line_and_keeps_the_old_file(command, square, tmp_path):
    (tmp_path / "f.py").write_text("def f(x): raise KeyboardInterrupt\n")
    (tmp_path / "u.vtu").write_text("old")
    result = command("project", square, "-k", 0, "--field-from", "f.py:f", "-o", "u.vtu")
    assert result == (130, "", "error: interrupted\n")
    assert (tmp_path / "u.vtu").read_text() == "old"


def test_version_and_help(command):
    assert command("--version") == (0, f"whitneyfe {wf.__version__}\n", "")
    for name in ("project", "info", "demo", "fit", "reconstruct", "transfer", "show", "paper"):
        assert name in command()[1]
        status, output, _ = command(name, "--help")
        assert status == 0 and "Example" in output


def test_a_progress_bar_shows_on_a_terminal_alone(square, tmp_path):
    slow = "def f(x):\n time.sleep(waits.pop() if waits else 0)\n return x[:, 0]\n"
    (tmp_path / "slow.py").write_text(f"import time\nwaits = [1]\n{slow}")
    call = [
        sys.executable,
        "-m",
        "whitneyfe",
        "project",
        square,
        "-k0",
        "--field-from",
        "slow.py:f",
    ]
    assert subprocess.run(call, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(call, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        try:
            while more := os.read(ours, 4096):
                shown += more
        except OSError:  # how Linux reports the end of a terminal
            pass
    os.close(ours)
    assert b"projecting" in shown


@pytest.mark.parametrize("opengl", [True, False])
def test_demo(command, tmp_path, monkeypatch, opengl):
    if not opengl:
        monkeypatch.setattr("whitneyfe.viz.backend.can_render", lambda: False)
    status, output, errors = command("demo", "-o", tmp_path / "new")
    assert status == 0 and float(figures(output)["L2 error"].split()[0]) < 1e-3
    assert pv.read(tmp_path / "new" / "ring.vtu").n_cells == 2558
    assert (tmp_path / "new" / "ring.png").exists() == opengl != ("libosmesa6" in errors)
    assert command(*shlex.split(output.splitlines()[0])[1:])[0] == 0


@pytest.mark.parametrize("method", ["weighted", "commuting"])
def test_a_derivative_suggests_the_commuting_method(command, tmp_path, method):
    wf.write(tmp_path / "a.vtu", wf.Mesh.box(2, 2))
    flags = "--k", 1, "--r", 2, "--field", "y, x", "--derivative", "--method", method
    status, out, _ = command("project", tmp_path / "a.vtu", *flags)
    assert status == 0 and ("--method commuting" in out) == (method == "weighted")
