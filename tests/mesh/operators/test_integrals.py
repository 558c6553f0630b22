from itertools import combinations

import numpy as np
import pytest
from helpers import (
    assert_close,
    boundary_integrals,
    polynomial_form,
    rotation,
    rough_box,
    space_on,
    torus,
)

import whitneyfe as wf

CASES = [(n, k) for n in (1, 2, 3, 4) for k in range(n + 1)]


def random_field(mesh, k, r, rng, **options):
    space = space_on(mesh, k, r, **options)
    return space.field(rng.normal(size=space.dim))


@pytest.mark.parametrize(("n", "k"), CASES)
def test_a_polynomial_has_its_own_integrals_on_random_and_lattice_supports(n, k, rng):
    mesh = wf.Mesh.box(n, 2 if n > 2 else 4)
    f = polynomial_form(n, wf.TrimmedSpace(wf.ReferenceSimplex(n), k, 1).value_size, 1)
    u = wf.project(f, mesh, k, 2)
    # Lattice supports run along edges and faces, through vertices and on the boundary.
    lattice = rng.integers(0, 5, (150, k + 1, n)) / 4
    supports = wf.SupportSet(np.concatenate([rng.random((30, k + 1, n)), lattice]))
    assert_close(u.integrate(supports), supports.integrate(f), 1e-12)
    matrix = u.space.integration_matrix(supports.vertices, workers=2)
    assert_close(matrix @ u.coefficients, supports.integrate(f), 1e-12)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n, k in CASES if k < n < 4])
@pytest.mark.parametrize("rough", [False, True])
def test_stokes_for_piecewise_fields(n, k, rough, rng):
    u = random_field(rough_box(n, 3) if rough else wf.Mesh.box(n, 3), k, 3, rng)
    simplices = np.concatenate([rng.random((20, k + 2, n)), rng.integers(0, 4, (60, k + 2, n)) / 3])
    assert_close(u.d().integrate(simplices), boundary_integrals(u, simplices), 1e-11)


@pytest.mark.parametrize(("n", "k"), CASES[:-5])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_the_unknowns_are_the_weights_on_the_supports(n, k, scale, shift, rng):
    box = rough_box(n, 2)
    u = random_field(wf.Mesh(box.points @ rotation(n) * scale + shift, box.cells), k, 3, rng)
    assert_close(u.integrate(u.space.supports()), u.coefficients, 1e-11 + 1e-13 * shift)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("distance", [1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10])
def test_supports_that_nearly_follow_edges_and_faces_count_once(k, distance, rng):
    box, turn = wf.Mesh.box(3, 4), rotation(3)
    f = polynomial_form(3, 3, 1)
    u = wf.project(f, wf.Mesh(box.points @ turn, box.cells), k, 2)
    lattice = rng.integers(1, 4, (400, k + 1, 3)) / 4
    supports = wf.SupportSet(lattice @ turn + distance * rng.normal(size=lattice.shape))
    assert_close(u.integrate(supports), supports.integrate(f), 1e-11)


def test_large_supports_on_the_sides_of_a_turned_box(rng):
    box, turn = wf.Mesh.box(3, 12), rotation(3)
    f = polynomial_form(3, 3, 0)
    corners = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) @ turn
    for k in (1, 2):
        u = wf.project(f, wf.Mesh(box.points @ turn, box.cells), k, 1)
        supports = wf.SupportSet(list(combinations(corners, k + 1)))
        assert_close(u.integrate(supports), supports.integrate(f), 1e-11)


def test_circulation_of_a_gradient_along_polylines(rng):
    mesh = rough_box(3, 3)
    u = random_field(mesh, 0, 3, rng)
    lines = [rng.random((count, 3)) for count in (2, 5, 9)] + [mesh.points[[0, 7, 7, 3, 20]]]
    chains = wf.Chains.polylines(lines)
    expected = [np.diff(u(line[[0, -1]]))[0] for line in lines]
    assert_close(u.d().integrate(chains), expected)
    assert_close(u.d().space.integration_matrix(chains) @ u.d().coefficients, expected)
    assert np.abs(u.d().integrate(wf.Chains.polylines(lines, closed=True))).max() < 1e-11


def test_flux_through_a_closed_surface(rng):
    from scipy.spatial import ConvexHull

    u = random_field(rough_box(3, 3), 2, 3, rng)
    points = rng.random((30, 3))
    surface = wf.Mesh(points, ConvexHull(points).simplices)
    chains = wf.Chains.surfaces([surface])
    triangles = chains.simplices.vertices
    cones = np.concatenate([np.broadcast_to(points.mean(0), (len(triangles), 1, 3)), triangles], 1)
    assert_close(u.integrate(chains), [u.d().integrate(cones).sum()])
    pair = triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)
    assert_close(u.integrate(wf.Chains.surfaces([pair])), u.integrate(chains))


def test_supports_in_a_surface(rng):
    mesh = torus()
    u = random_field(mesh, 1, 2, rng)
    triangles = rng.dirichlet(np.ones(3), (len(mesh.cells), 3)) @ mesh.points[mesh.cells]
    assert_close(u.d().integrate(triangles), boundary_integrals(u, triangles))
    assert_close(u.integrate(u.space.supports()), u.coefficients)
    flat, turn = rough_box(2, 5), rotation(3)[:2]
    v = random_field(wf.Mesh(flat.points @ turn + 1, flat.cells), 1, 2, rng)
    large = rng.random((20, 3, 2)) @ turn + 1
    assert_close(v.d().integrate(large), boundary_integrals(v, large))
    with pytest.raises(wf.WhitneyError, match="support 0 leaves the mesh"):
        v.integrate(large[:1, :2] + np.array([[0], [1e-6]]))


@pytest.mark.parametrize("k", [0, 1, 2])
def test_a_support_that_leaves_the_mesh_is_named(k):
    u = wf.project(lambda x: (1.0, 1.0) if k == 1 else 1.0, wf.Mesh.box(2, 3), k, 1)
    supports = np.array([[[0, 0], [1, 0], [0, 1]], [[2, 0], [0, 2], [0, 0]]])[:, : k + 1]
    supports = supports if k != 1 else [[[0, 0], [1, 0]], [[0.5, 0.5], [2.5, 0.5]]]
    with pytest.raises(wf.WhitneyError, match="support 1 leaves the mesh"):
        u.integrate(supports)
    assert_close(u.integrate(supports, outside="ignore"), [[1, 0], [1, 0.5], [0.5, 1]][k])


@pytest.mark.parametrize("k", [1, 2])
def test_rounded_coordinates_need_a_tolerance(k):
    box, turn, f = wf.Mesh.box(3, 3), rotation(3), polynomial_form(3, 3, 1)
    mesh = wf.Mesh(box.points @ turn, box.cells)
    u, faces = wf.project(f, mesh, k, 2), wf.SupportSet(mesh.points[mesh.entities(k)])
    with pytest.raises(wf.WhitneyError, match="tolerance"):
        u.integrate(faces.vertices.round(6))
    assert_close(u.integrate(faces.vertices.round(6), tolerance=2e-6), faces.integrate(f), 1e-4)


def test_overlapping_cells_are_an_error():
    mesh = wf.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [0, 1, 3]])
    with pytest.warns(wf.WhitneyWarning, match="folded"):
        u = wf.project(lambda x: 1.0, mesh, 2, 1)
    with pytest.raises(wf.WhitneyError, match="overlap"):
        u.integrate([[[0.3, 0.1], [0.6, 0.1], [0.5, 0.2]]])


def test_no_supports_and_planar_supports_with_three_coordinates():
    u = wf.project(lambda x: (1.0, 2.0), wf.Mesh.box(2, 2), 1, 1)
    assert u.integrate(np.empty((0, 2, 2))).shape == (0,)
    assert u.space.integration_matrix(np.empty((0, 2, 2))).shape == (0, u.space.dim)
    assert_close(u.integrate([[[0, 0, 0], [1, 1, 0]]]), [3])
    with pytest.raises(wf.WhitneyError, match="k = 1 needs supports"):
        u.integrate(np.zeros((1, 3, 2)))
    with pytest.raises(wf.WhitneyError, match="list of polylines"):
        wf.Chains.polylines(np.eye(2))


def test_a_tolerance_leaves_supports_inside_exact(rng):
    u = random_field(wf.Mesh.box(2, 2), 1, 2, rng)
    for field, supports in [
        (u, [[[0.1, 0.2], [0.5005, 0.2]]]),
        (u.d(), [[[0.2, 0.5], [0.8, 0.5], [0.5, 0.5001]]]),
    ]:
        assert np.array_equal(field.integrate(supports, tolerance=1e-3), field.integrate(supports))


def test_rounded_edges_of_a_curved_surface(rng):
    u = random_field(torus(), 1, 1, rng)
    edges = u.mesh.points[u.mesh.entities(1)].round(6)
    assert_close(u.integrate(edges, tolerance=2e-6), u.coefficients, 1e-5)


@pytest.mark.parametrize("sides", [(1, 1, 1e-3), (1, 1e-3, 1e-3), (1, 1e-4, 1e-4), (1, 1e-2, 1e-5)])
@pytest.mark.parametrize("seed", range(3))
def test_the_faces_of_thin_cells(sides, seed, rng):
    box = wf.Mesh.box(3, 3)
    mesh = wf.Mesh(box.points * sides @ rotation(3, seed), box.cells)
    for k in range(4):
        u = random_field(mesh, k, 1, rng)
        assert_close(u.integrate(mesh.points[mesh.entities(k)]), u.coefficients, 1e-13 / min(sides))


def test_a_support_that_dwarfs_the_mesh():
    one = wf.project(lambda x: 1.0, wf.Mesh.box(2, 3), 2, 1)
    huge = 1e8 * np.array([[[-1, -1], [1, -1], [0, 1]]])
    assert_close(one.integrate(huge, outside="ignore"), [1], 1e-6)
