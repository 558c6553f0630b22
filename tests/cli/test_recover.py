from pathlib import Path

import numpy as np
import pytest
from helpers import annulus, assert_close, rough_box

import whitneyfe as wf

MESH = rough_box(2, 4)


def flow(x):
    return 1 + x[:, 1], 2 * x[:, 0] - x[:, 1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wf.write("mesh.vtu", MESH)


def rays_to_the_corners(rng, count):
    return rng.beta(0.3, 0.3, (count, 2, 2))


def table(header, *columns, digits=17):
    np.savetxt(
        "data.csv", np.column_stack(columns), f"%.{digits}g", ",", header=header, comments=""
    )


def test_fit_from_a_spreadsheet(command, rng):
    rays = wf.SupportSet(rays_to_the_corners(rng, 300))
    rows = np.column_stack([rays.integrate(flow), rays.vertices.reshape(-1, 4)])
    lines = [";".join(f"{value:.15f}".replace(".", ",") for value in row) for row in rows]
    lines[4] = lines[4][lines[4].index(";") :]
    Path("data.csv").write_text("\n".join(["Survey", "Value;X0;Y0;X1;Y1", *lines]), "utf-16")
    arguments = "--r 2 --smoothing auto -o u.npz --png u.png"
    status, output, _ = command("fit", "mesh.vtu", "data.csv", *arguments.split())
    assert status == 0 and "299 of 300" in output and Path("u.png").exists()
    assert wf.load("u.npz").error(flow) < 1e-4


def test_sigma_weighs_rows_and_zero_makes_them_exact(command, rng):
    rays, values, sigma = (
        rays_to_the_corners(rng, 400),
        rng.normal(size=400),
        rng.uniform(1, 9, 400),
    )
    sigma[0] = 0
    table("x0,y0,x1,y1,value,sigma", rays.reshape(-1, 4), values, sigma)
    assert command("fit", "mesh.vtu", "data.csv", "--closed", "-o", "u.npz")[0] == 0
    u, sigma[0] = wf.load("u.npz"), 1
    expected = wf.fit(u.space, rays, values, sigma**-2, closed=True, exact=[0])
    assert_close(u.coefficients, expected.coefficients)


def test_errors_name_lines_and_flags(command):
    table("x0,y0,x1,y1,value", [[0, 0, 1, 1], [0, 0, 1, 2]], [1, 2])
    status, _, errors = command("fit", "mesh.vtu", "data.csv")
    assert status == 1 and "support on line 3 leaves" in errors and "--outside ignore" in errors
    assert "--smoothing auto" in command("fit", "mesh.vtu", "data.csv", "--outside", "ignore")[2]
    assert "on line 3 have a vertex" in command("reconstruct", "mesh.vtu", "data.csv")[2]
    assert "but --k is 2" in command("fit", "mesh.vtu", "data.csv", "--k", 2)[2]


@pytest.mark.parametrize("kind", ["from 0", "from 1", "coordinates"])
def test_reconstruct(command, kind, rng):
    edges = rng.permuted(rng.permutation(MESH.entities(1)), axis=1)
    fluxes = wf.SupportSet(MESH.points[edges]).integrate(flow, "flux")
    if kind == "coordinates":
        table("x0,y0,x1,y1,value", MESH.points[edges].reshape(-1, 4).round(5), fluxes)
    else:
        table("p0,p1,value", edges + int(kind[-1]), fluxes)
    assert (
        command("reconstruct", "mesh.vtu", "data.csv", "-r2", "--proxy", "flux", "-o", "u.npz")[0]
        == 0
    )
    assert wf.load("u.npz").error(flow) < 1e-12


def test_ambiguous_point_numbers_are_not_guessed(command):
    table("p0,value", [3, 4], [1.5, 1.5])
    assert "--first-point" in command("fit", "mesh.vtu", "data.csv", "--smoothing", 1)[2]
    assert command("fit", "mesh.vtu", "data.csv", "--smoothing", 1, "--first-point", 1)[0] == 0


def test_transfer(command):
    wf.save("old.npz", wf.project(lambda x: x[:, 0] ** 2, annulus(), 2, 2))
    wf.write("ring.vtu", annulus(17))
    status, _, errors = command("transfer", "old.npz", "ring.vtu")
    assert status == 1 and "not covered" in errors and "--fill nearest" in errors
    status, output, _ = command(
        "transfer", "old.npz", "ring.vtu", "--fill", "zero", "-o", "new.npz"
    )
    expected = wf.transfer(wf.load("old.npz"), annulus(17), fill="zero")
    assert status == 0 and f"{100 * expected.report.uncovered:.3g} %" in output
    assert_close(wf.load("new.npz").coefficients, expected.coefficients)


def test_point_numbers_name_the_curved_faces_of_a_curved_mesh(command):
    mesh = wf.Mesh.box(2, 2).curved(lambda x: x + [0, 0.2] * x[:, :1] ** 2, 2)
    wf.write("bent.msh", mesh)
    mesh = wf.read_mesh("bent.msh", curved=True)
    edges = mesh.entities(1)[:, ::-1]
    # The weights of d(xy) follow from the ends, and so do the unknowns of the lowest order.
    potential = mesh.points.prod(axis=1)
    values = potential[edges[:, 1]] - potential[edges[:, 0]]
    table("p0,p1,value", edges, values)
    flags = "--curved", "--first-point", 0, "-o", "u.npz"
    assert command("fit", "bent.msh", "data.csv", *flags)[::2] == (0, "")
    assert_close(wf.load("u.npz").coefficients, -values)
    table("p0,p1,value", [edges[0], [0, 8]], [1, 1])
    assert "on line 3 are not faces" in command("fit", "bent.msh", "data.csv", *flags)[2]
