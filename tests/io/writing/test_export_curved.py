"""Curved, spherical and periodic meshes in files, as VTK and gmsh themselves understand them."""

import meshio
import numpy as np
import pytest
import pyvista
from helpers import assert_close, ball, shuffled, sphere, warp
from vtkmodules.vtkCommonCore import reference

import whitneyfe as wf
from whitneyfe.mesh.mesh import geometry_of


def warped(n, degree):
    """A curved box with shuffled numbers, data, and groups of each dimension."""
    box = shuffled(wf.Mesh.box(n, 2 if n < 3 else 1))
    groups = {f"g{m}": box.entities(m)[1:4, ::-1] for m in range(n + 1)}
    point_data = {"x": box.points[:, 0], "label": np.arange(len(box.points))}
    return wf.Mesh(box.points, box.cells, groups=groups, point_data=point_data).curved(warp, degree)


def by_vtk(grid, name=None):
    """A random place in each cell: its coordinates, and VTK's position and value there."""
    n = grid.get_cell(0).dimension
    places = np.random.default_rng(0).dirichlet(np.ones(n + 1), grid.n_cells)
    points, values = np.zeros((grid.n_cells, 3)), []
    for number, place in enumerate(places):
        cell = grid.GetCell(number)
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        weights = np.zeros(len(nodes))
        cell.EvaluateLocation(reference(0), [*place[1:], 0, 0][:3], points[number], weights)
        values.append(weights @ grid[name][nodes] if name else 0)
    return places, points, np.array(values)


def true_positions(mesh, places):
    """The points at coordinates for each cell's vertices as listed."""
    ascending = np.take_along_axis(places, np.argsort(mesh.cells, axis=1), axis=1)
    return geometry_of(mesh).positions(ascending[:, None])[:, 0]


@pytest.mark.parametrize("ending", ["vtu", "vtk"])
@pytest.mark.parametrize(("n", "degree"), [(1, 3), (2, 2), (2, 6), (3, 2), (3, 5)])
def test_a_curved_mesh_keeps_its_shape_numbering_and_data(tmp_path, n, degree, ending):
    mesh = warped(n, degree)
    wf.write(tmp_path / f"m.{ending}", mesh)
    grid = pyvista.read(tmp_path / f"m.{ending}")
    places, points, x = by_vtk(grid, "x")
    assert_close(points[:, :n], true_positions(mesh, places))
    assert_close(x, (places * mesh.point_data["x"][mesh.cells]).sum(axis=1))
    assert grid.n_points == wf.trimmed_space(mesh, k=0, r=degree).dim
    assert np.array_equal(grid.points[: len(mesh.points), :n], mesh.points)
    assert grid["label"].dtype.kind == "i"


@pytest.mark.parametrize(("n", "degree"), [(1, 4), (2, 2), (2, 7), (3, 2), (3, 3), (3, 8)])
def test_gmsh_finds_the_curved_cells_and_groups(tmp_path, n, degree):
    gmsh = pytest.importorskip("gmsh")
    mesh = warped(n, degree)
    wf.write(tmp_path / "m.msh", mesh)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(tmp_path / "m.msh"))
        for m in range(1, n + 1):
            (kind,), (tags,), (nodes,) = gmsh.model.mesh.getElements(m)
            rows = nodes.reshape(len(tags), -1)[:, : m + 1].astype(int) - 1
            assert len(rows) == (len(mesh.cells) if m == n else 3)
            assert gmsh.model.mesh.getElementProperties(kind)[2] == degree
            place = np.random.default_rng(m).dirichlet(np.ones(m + 1))
            local = [2 * place[1] - 1, 0, 0] if m == 1 else [*place[1:], 0][:3]
            found = np.array([gmsh.model.mesh.getJacobian(tag, local)[2] for tag in tags])
            ascending = place[np.argsort(rows, axis=1)][:, None]
            exact = geometry_of(mesh).positions(ascending, mesh.topology.find(rows))
            assert_close(found[:, :n], exact[:, 0], 1e-9)
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(("n", "r"), [(2, 1), (2, 5), (3, 2)])
def test_a_scalar_in_curved_cells_is_exact(n, r):
    mesh = warped(n, 3)
    u = wf.project(lambda x: np.sin(x.sum(axis=1)), mesh, k=0, r=r)
    _, points, values = by_vtk(wf.to_pyvista(u), "u")
    assert_close(values, u(points))


@pytest.mark.parametrize("mesh", [ball(2, 4, 3), sphere(1)], ids=["disc", "sphere"])
def test_a_vector_loses_much_less_than_its_own_error(mesh):
    def f(x):
        return np.cross([0, 0, 1], np.pad(x, [(0, 0), (0, 3 - x.shape[1])]))[
            :, : x.shape[1]
        ] * np.exp(x[:, :1])

    u = wf.project(f, mesh, k=1, r=2)
    _, points, values = by_vtk(wf.to_pyvista(u), "u")
    points = points[:, : mesh.embedding_dim]
    lost = np.abs(values[:, : mesh.embedding_dim] - u(points)).max()
    assert lost < 0.2 * np.abs(u(points) - f(points)).max()


@pytest.mark.parametrize("refinements", [2, 3])
def test_lagrange_cells_follow_the_sphere(refinements):
    mesh = sphere(refinements, radius=6371e3)
    u = wf.project(lambda x: x[:, 0], mesh, k=0, r=1)
    for thing in mesh, u:
        _, points, _ = by_vtk(wf.to_pyvista(thing))
        assert_close(np.linalg.norm(points, axis=1) / mesh.radius, np.ones(len(points)), 1e-7)


def test_a_format_of_straight_cells_follows_the_sphere(tmp_path):
    mesh = sphere(0)
    wf.write(tmp_path / "m.off", mesh)
    fine = wf.read_mesh(tmp_path / "m.off")
    assert_close(np.linalg.norm(fine.points, axis=1), np.ones(len(fine.points)))
    assert not len(fine.topology.boundary_facets())
    assert abs(fine.measure / mesh.measure - 1) < 5e-3


def test_subdivisions_cut_the_groups_too(tmp_path):
    mesh = warped(3, 2)
    wf.write(tmp_path / "m.msh", mesh, subdivisions=3)
    fine = wf.read_mesh(tmp_path / "m.msh")
    assert len(fine.cells) == 27 * len(mesh.cells)
    for m in range(4):
        rows = fine.groups[f"g{m}"].simplices
        assert len(rows) == 3 * 3**m
        assert (fine.topology.find(rows) >= 0).all()
    assert np.array_equal(wf.to_pyvista(mesh, subdivisions=1).points, mesh.points)


def test_what_cannot_be_written_is_named(tmp_path):
    mesh = warped(2, 2)
    with pytest.raises(wf.WhitneyError, match="hold Lagrange cells"):
        wf.write(tmp_path / "m.inp", mesh, cells="lagrange")
    with pytest.raises(wf.WhitneyError, match="derivative is for fields"):
        wf.to_pyvista(mesh, derivative=True)
    across = wf.Mesh.box(2, 2)._with(groups={"across": [[0, 8]]}).curved(warp, 2)
    with pytest.raises(wf.WhitneyError, match="no face of a cell"):
        wf.write(tmp_path / "m.msh", across)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_periodic_mesh_is_one_period(tmp_path, degree):
    box = wf.Mesh.box(2, 3).curved(lambda x: x + 0.03 * np.sin(2 * np.pi * x[:, ::-1]), degree)
    torus = box.periodic(np.eye(2))
    with pytest.warns(wf.WhitneyWarning, match="without its seams"):
        wf.write(tmp_path / "m.msh", torus)
    wf.write(tmp_path / "box.msh", box)
    found, expected = (meshio.read(tmp_path / name, "gmsh") for name in ("m.msh", "box.msh"))
    assert_close(found.points, expected.points)
    assert np.array_equal(found.cells[0].data, expected.cells[0].data)

    u = wf.project(lambda x: np.sin(2 * np.pi * x[:, 0]), torus, k=0, r=2)
    with wf.TimeSeries(tmp_path / "u.pvd") as series:
        series.write(0.0, u)
    _, points, values = by_vtk(pyvista.read(tmp_path / "u.pvd")[0], "u")
    assert_close(values, u(points))
