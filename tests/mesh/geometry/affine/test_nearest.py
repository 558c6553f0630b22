"""A tolerance means the nearest point of the mesh, and clipping holds beside thin cells."""

import numpy as np
import pytest
import pyvista
from helpers import annulus, assert_close, polynomial_form, rotation, rough_box, thin_mesh, torus

import whitneyfe as wf


@pytest.mark.parametrize("n", [1, 2, 3, 4])
@pytest.mark.parametrize("thickness", [1, 1e-4])
def test_the_nearest_point_of_a_box(n, thickness, rng):
    box, turn, sides = rough_box(n, 2), rotation(n), np.r_[np.ones(n - 1), thickness]
    mesh = wf.Mesh(box.points * sides @ turn, box.cells)
    points = rng.uniform(-0.5, 1.5, (200, n))
    nearest = np.clip(points, 0, sides)
    found = mesh.locator.nearest(points @ turn)
    assert_close(found.points, nearest @ turn, 1e-12 / thickness)
    distances = np.linalg.norm(points - nearest, axis=1)
    assert np.array_equal(mesh.locate(points @ turn, tolerance=0.3) >= 0, distances <= 0.3)


def test_the_nearest_cell_of_a_surface_is_that_of_vtk(rng):
    mesh, points = torus(), rng.normal(size=(200, 3))
    surface = pyvista.PolyData.from_regular_faces(np.array(mesh.points), mesh.cells)
    _, expected = surface.find_closest_cell(points, return_closest_point=True)
    distances = np.linalg.norm(points - expected, axis=1)
    assert_close(mesh.locator.nearest(points).distances, distances, 1e-9)


def meridian(count):
    latitude = np.linspace(-0.5, 1, count)
    return np.c_[np.cos(latitude) * np.cos(0.3), np.cos(latitude) * np.sin(0.3), np.sin(latitude)]


@pytest.mark.parametrize("count", [12, 300])
@pytest.mark.parametrize("radius", [1, 0.98])
def test_a_section_on_a_sphere_keeps_stokes_theorem(count, radius, rng):
    mesh = wf.as_mesh(pyvista.Icosphere(nsub=3))
    space = wf.trimmed_space(mesh, 0, 2)
    stream = space.field(rng.normal(size=space.dim))
    curve = radius * meridian(count)
    section, flow = wf.Chains.polylines([curve]), stream.d(proxy="flux")
    expected = np.diff(stream(mesh.locator.nearest(curve[[0, -1]]).points))
    assert abs(flow.integrate(section, tolerance=0.05) - expected) < 1e-9 * stream.norm("max")
    matrix = flow.space.integration_matrix(section, tolerance=0.05)
    assert abs(matrix @ flow.coefficients - expected) < 1e-9 * stream.norm("max")


def test_a_patch_on_a_sphere_keeps_its_area():
    one = wf.project(lambda x: 1, wf.as_mesh(pyvista.Icosphere(nsub=3)), 2, 1)
    ball = pyvista.Icosphere(nsub=2).rotate_z(17)
    whole = wf.Chains.surfaces([(np.asarray(ball.points, float), ball.regular_faces)])
    assert_close(one.integrate(whole, tolerance=0.05), [one.integrate()], 1e-3)


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_a_large_tolerance_moves_nothing_along_a_wall(n, k, rng):
    space = wf.trimmed_space(rough_box(n, 4), k, 2)
    u = space.field(rng.normal(size=space.dim))
    on_wall = rng.random((30, k + 1, n)) * (np.arange(n) > 0)
    beside = on_wall - 0.01 * np.eye(n)[0]
    assert_close(u.integrate(beside, tolerance=0.2), u.integrate(on_wall))


def test_a_tolerance_bridges_no_hole_that_is_wider():
    u = wf.project(lambda x: (1, 0), annulus(), 1, 1)
    across = [[[-1.5, 0.01], [1.5, 0.01]]]
    with pytest.raises(wf.WhitneyError, match="leaves the mesh"):
        u.integrate(across, tolerance=0.01)
    assert_close(
        u.integrate(across, tolerance=0.01, outside="ignore"), u.integrate(across, outside="ignore")
    )


def test_ignoring_most_of_a_support_on_a_curved_surface_warns():
    u = wf.project(lambda x: (0, 0, 1), wf.as_mesh(pyvista.Icosphere(nsub=2)), 1, 1)
    with pytest.warns(wf.WhitneyWarning, match="most of support 0 is left out.*tolerance"):
        u.integrate(wf.Chains.polylines([meridian(50)]), outside="ignore")
    plate, turn = wf.Mesh.box(2, 2), rotation(3)[:2]
    v = wf.project(lambda x: turn[0], wf.Mesh(plate.points @ turn, plate.cells), 1, 1)
    assert_close(v.integrate([[[0.5, 0.3], [9, 0.3]] @ turn], outside="ignore"), [0.5])


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("distance", [1e-15, 1e-13, 1e-11, 1e-9, 1e-7])
@pytest.mark.parametrize("kind", ["slab", "three scales"])
def test_supports_beside_the_faces_of_thin_cells(k, distance, kind, rng):
    mesh = thin_mesh(3, kind, 1e-5, 4)
    f = polynomial_form(3, 1 if k == 3 else 3, 0)
    u = wf.project(f, mesh, k, 1)
    outer = np.unique(mesh.entities(2)[mesh.topology.boundary_facets()])
    inner = mesh.entities(k)[~np.isin(mesh.entities(k), outer).any(axis=1)]
    supports = wf.SupportSet(mesh.points[inner] + distance * rng.normal(size=(*inner.shape, 3)))
    assert_close(u.integrate(supports), supports.integrate(f), 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_support_in_the_plane_of_narrow_facets(seed):
    """The tilt of such a facet is uncertain, and far from it that is many roundings."""
    box, turn, f = wf.Mesh.box(3, 4), rotation(3, seed), polynomial_form(3, 3, 0)
    ticks = np.array([0, 0.5, 0.5 + 1e-5, 0.5 + 2e-5, 1])
    points = np.c_[box.points[:, 0], ticks[np.rint(4 * box.points[:, 1:]).astype(int)]]
    u = wf.project(f, wf.Mesh(points @ turn, box.cells), 2, 1)
    side = wf.SupportSet([[[x, 0, 0], [x, 1, 0.4], [x, 0.3, 1]] @ turn for x in (0, 0.5, 1)])
    assert_close(u.integrate(side), side.integrate(f), 1e-10)
