from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from helpers import (
    assert_close,
    distorted_simplex,
    moebius,
    points_in,
    rough_box,
    shuffled,
    torus,
)

import whitneyfe as wf

NAMES = ["a b", '<E> & "B"', "température Δ 温度 🙂", "two\nlines\t", " 100% ", "cell", "&amp;"]


def random_field(mesh, k, r, proxy=None, conforming=True, unit=1.0):
    element = wf.TrimmedSpace(wf.ReferenceSimplex(mesh.dim), k, r, proxy=proxy)
    space = wf.MeshSpace(mesh, element, conforming)
    return space.field(unit * np.random.default_rng(0).normal(size=space.dim))


def in_3d(rows):
    return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))) if rows.ndim == 2 else rows


def owners(grid):
    """The cell of the mesh for each point of a grid."""
    rows = grid.cell_connectivity.reshape(grid.n_cells, -1)
    cells = np.full(grid.n_points, -1)
    cells[rows] = grid.cell_data["cell"][:, None]
    return cells


@pytest.mark.parametrize("cells", ["lagrange", "linear"])
@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
def test_values_are_those_of_each_cell(tmp_path, n, k, cells):
    u = random_field(rough_box(n, 2), k, 3, conforming=False)
    wf.write(tmp_path / "u.vtu", u, cells=cells)
    for grid in pyvista.read(tmp_path / "u.vtu"), wf.to_pyvista(u, cells=cells):
        assert_close(grid["u"], in_3d(u(grid.points[:, :n], cells=owners(grid))))


@pytest.mark.parametrize(("n", "r"), [(n, r) for n in (1, 2, 3) for r in (1, 2, 3, 4, 5, 8)])
def test_vtk_interpolates_lagrange_cells_exactly(tmp_path, rng, n, r):
    mesh = rough_box(n, 2 if n < 3 else 1)
    u = random_field(mesh, 1, r)
    wf.write(tmp_path / "u.vtu", u, compress=r % 2 == 0)
    grid = pyvista.read(tmp_path / "u.vtu")
    assert grid.n_cells == len(mesh.cells)
    points = mesh.cartesian(rng.dirichlet(np.full(n + 1, 6.0), 3)).reshape(-1, n)
    assert_close(pyvista.PolyData(in_3d(points)).sample(grid)["u"], in_3d(u(points)), 1e-9)


def test_linear_cells_are_not_exact():
    u, points = random_field(wf.Mesh.box(2, 1), 0, 3), np.array([[0.6, 0.15]])
    found = pyvista.PolyData(in_3d(points)).sample(wf.to_pyvista(u, cells="linear"))["u"]
    assert abs(found - u(points)) > 1e-3


@pytest.mark.parametrize("subdivisions", [None, 1, 2, 5])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_cells_are_positive_and_tile_the_mesh(n, subdivisions):
    mesh = rough_box(n, 2)
    grid = wf.to_pyvista(random_field(mesh, 0, 3), subdivisions=subdivisions)
    assert grid.n_cells == len(mesh.cells) * (subdivisions or 1) ** n
    corners = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)[:, : n + 1], :n]
    sizes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / [1, 1, 2, 6][n]
    assert sizes.min() > 0
    assert_close(np.bincount(grid["cell"], sizes), mesh.cell_measures)


def test_a_surface_faces_the_way_of_its_normals():
    mesh = shuffled(torus())
    grid = wf.to_pyvista(random_field(mesh, 2, 2), subdivisions=2)
    a, b, c = grid.points[grid.cell_connectivity.reshape(-1, 3).T]
    assert ((np.cross(b - a, c - a) * mesh.normals[grid["cell"]]).sum(axis=1) > 0).all()


def test_a_one_sided_surface():
    u = random_field(moebius(), 1, 2)
    grid = wf.to_pyvista(u)
    assert_close(grid["u"], u(grid.points, cells=owners(grid)))


@pytest.mark.parametrize(
    "simplex", [distorted_simplex(3), wf.ReferenceSimplex(2, [[0, 0, 0], [0, 1, 0], [2, 0, 0]])]
)
def test_a_field_on_one_simplex(rng, simplex):
    space = wf.TrimmedSpace(simplex, 1, 4)
    u, points = space.field(rng.normal(size=space.dim)), points_in(simplex)
    assert_close(pyvista.PolyData(points).sample(wf.to_pyvista(u))["u"], u(points), 1e-9)


def test_a_users_space_gets_the_degree_that_it_needs():
    class Waves(wf.FormSpace):
        def tabulate(self, points):
            return np.sin(np.asarray(points) @ [[1.0, 0.2], [0.5, -1.0]])[..., None]

    u = Waves(wf.ReferenceSimplex(2), 0, 1).field([1, 2])
    points = points_in(u.space.simplex)
    assert_close(pyvista.PolyData(in_3d(points)).sample(wf.to_pyvista(u))["u"], u(points), 1e-9)


def test_several_fields_derivatives_and_complex_values():
    box = rough_box(3, 1)
    mesh = wf.Mesh(box.points, box.cells, cell_data={"material": np.arange(6) * 7})
    e, rho = random_field(mesh, 1, 3, unit=1 + 2j), random_field(mesh, 3, 1)
    grid = wf.to_pyvista({"E": e, "rho": rho}, derivative=True, cells="linear")
    assert grid.point_data.keys() == ["E_real", "E_imag", "rho", "dE_real", "dE_imag"]
    for name, field in ("E", e), ("dE", e.d()):
        values = grid[f"{name}_real"] + 1j * grid[f"{name}_imag"]
        assert_close(values, field(grid.points, cells=owners(grid)))
    assert np.array_equal(grid["material"], 7 * grid["cell"])


@pytest.mark.parametrize("ending", [".vtu", ".vtk", ".xdmf"])
def test_names_survive_as_text(tmp_path, ending):
    u, path = random_field(rough_box(2, 1), 0, 1), tmp_path / f"é & u{ending}"
    names = [*NAMES, "METADATA"]
    wf.write(path, {name: u * i for i, name in enumerate(names)})
    readers = {".vtu": [pyvista.read, meshio.read], ".vtk": [pyvista.read], ".xdmf": [meshio.read]}
    for read in readers[ending]:
        data = read(path).point_data
        for i, name in enumerate(names):
            assert np.allclose(data[name], i * data[names[1]]) and data[names[1]].any()
    if ending == ".vtu":
        ElementTree.parse(path)


@pytest.mark.parametrize("compress", [False, True])
def test_arrays_of_many_blocks(tmp_path, compress):
    u = random_field(wf.Mesh.box(2, 128), 1, 1)
    wf.write(tmp_path / "u.vtu", u, compress=compress)
    for read in pyvista.read, meshio.read:
        assert np.array_equal(read(tmp_path / "u.vtu").point_data["u"], wf.to_pyvista(u)["u"])


def test_a_mesh_keeps_its_numbering_and_data(tmp_path):
    box = rough_box(2, 2)
    points = np.vstack([box.points, [9, 9]])
    data = {"flag": points[:, 0] > 0.5, "big": np.arange(10, dtype=">i2"), "z": points[:, 0] * 1j}
    mesh = wf.Mesh(points, box.cells, point_data=data, cell_data={"K": np.ones((8, 2, 2))})
    wf.write(tmp_path / "m.vtu", mesh)
    for grid in pyvista.read(tmp_path / "m.vtu"), wf.to_pyvista(mesh):
        assert np.array_equal(grid.points, in_3d(points))
        assert np.array_equal(grid.cell_connectivity, box.cells.ravel())
        assert np.array_equal(grid["flag"], data["flag"])
        assert np.array_equal(grid["big"], np.arange(10))
        assert np.array_equal(grid["z_imag"], points[:, 0])
        assert grid["K"].shape == (8, 4)
        grid.points += 1
    assert np.array_equal(mesh.points, points)


def test_text_data_is_left_out_with_a_warning():
    mesh = wf.Mesh([0, 1], [[0, 1]], cell_data={"kind": ["steel"]})
    with pytest.warns(wf.WhitneyWarning, match="'kind'"):
        assert not wf.to_pyvista(mesh).cell_data.keys()


U = random_field(wf.Mesh.box(2, 1), 1, 2)


@pytest.mark.parametrize(
    ("name", "fields", "options", "message"),
    [
        ("u.vtu", {}, {}, "no fields"),
        ("u.vtu", np.sin, {}, "expected a Field"),
        ("u.vtu", {"a": U.coefficients}, {}, "'a' is of type ndarray"),
        ("u.vtu", {1: U}, {}, "must be text"),
        ("u.vtu", {"a\0": U}, {}, "control characters"),
        ("u.vtu", {"a": U, "b": random_field(wf.Mesh.box(2, 2), 0, 1)}, {}, "different meshes"),
        ("u.vtu", {"u": U, "du": U}, {"derivative": True}, "two arrays"),
        ("u.vtu", {"u": 1j * U, "u_real": U}, {}, "two arrays"),
        ("u.vtu", U.d(), {"derivative": True}, "top form"),
        ("u.vtu", U, {"cells": "curved"}, "cells must be"),
        ("u.vtu", U, {"cells": "lagrange", "subdivisions": 2}, "exact"),
        ("u.vtu", U, {"subdivisions": 0}, "out of range"),
        ("u.vtu", U, {"subdivisions": 10**6}, "limit"),
        ("u.vtu", U.mesh, {"subdivisions": 2}, "for fields"),
        ("u.vtu", wf.Mesh.box(4, 1), {}, "at most 3"),
        ("u.msh", U, {"cells": "lagrange"}, "only .vtu and .vtk"),
        ("u.msh", U, {"compress": True}, "compress"),
        ("u.msh", {'say "u"': U}, {}, "under that name"),
        ("u.vtk", {"u" * 300: U}, {}, "under that name"),
        ("u.stl", U, {}, "hold no fields"),
        ("u.stl", wf.Mesh.box(3, 1), {}, "no cells of dimension 3"),
        ("u.bdf", wf.Mesh(U.mesh.points / 3 + 1e9, U.mesh.cells), {}, "alter the cells"),
        ("u.npz", U, {}, "`save`"),
        ("u", U, {}, ".vtu"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, name, fields, options, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(wf.WhitneyError, match=message):
        wf.write(tmp_path / name, fields, **options)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "old")]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space"), wf.WhitneyError)],
)
def test_a_write_that_stops_half_way_leaves_the_old_file(tmp_path, monkeypatch, failure, raised):
    def fail(data):
        raise failure

    wf.write(tmp_path / "u.vtu", U)
    old = (tmp_path / "u.vtu").read_bytes()
    monkeypatch.setattr("whitneyfe.io.writing.vtu.b64encode", fail)
    with pytest.raises(raised):
        wf.write(tmp_path / "u.vtu", 2 * U)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]
