"""Meshes of polynomial cells."""

import pickle

import numpy as np
import pytest
from helpers import (
    assert_close,
    ball,
    boundary_integrals,
    rotation,
    rough_box,
    shuffled,
    torus,
    warp,
    wave,
)
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh
from scipy.special import spherical_jn

import whitneyfe as wf

FORMS = [(n, k) for n in (1, 2, 3) for k in range(n + 1)]


def bent_box(n, divisions=2, degree=3):
    return rough_box(n, divisions).curved(warp, degree)


def random_field(mesh, k, r, rng, proxy=None):
    space = wf.trimmed_space(mesh, k, r, proxy)
    return space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))


def ring(around, degree):
    """A torus with the radii 2 and 0.7, from a flat one."""
    flat = torus(around, around // 2)

    def onto(x):
        core = 2 * x * [1, 1, 0] / np.hypot(x[:, :1], x[:, 1:2])
        return core + 0.7 * (x - core) / np.linalg.norm(x - core, axis=1, keepdims=True)

    return shuffled(wf.Mesh(2 * flat.points, flat.cells)).curved(onto, degree)


def values_of(f, points):
    values = f(points)
    return np.squeeze(np.column_stack(values) if isinstance(values, tuple) else values)


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize("k", range(4))
def test_full_order_on_a_ball(k, r):
    f = wave(3, k, frequency=1.0)[0]
    counts = (4, 8) if r < 4 else (8, 12)
    errors = [
        wf.project(f, ball(3, count, max(r, 2)), k, r).error(f, "l2", None, 2 * r + 1)
        for count in counts
    ]
    assert order(errors) / order(counts[::-1]) > r + (k == 0) - 0.45


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize(("k", "proxy"), [(0, None), (1, None), (1, "flux"), (2, None)])
def test_full_order_on_a_torus(k, proxy, r):
    def f(x):
        core = 2 * x * [1, 1, 0] / np.hypot(x[:, :1], x[:, 1:2])
        return np.cross(x - core, np.sin(x)) if k == 1 else np.sin(x.sum(axis=1))

    errors = [wf.project(f, ring(count, r), k, r, proxy=proxy).error(f) for count in (24, 48)]
    assert order(errors) > r + (k == 0) - 0.25


@pytest.mark.parametrize(("n", "k"), FORMS)
@pytest.mark.parametrize("method", ["weighted", "ls", "interpolant", "commuting"])
@pytest.mark.parametrize("conforming", [True, False])
def test_a_member_comes_back_from_its_values(n, k, method, conforming, rng):
    u = random_field(bent_box(n), k, 2, rng)
    form = u if conforming and k == 0 else lambda x: u(x)
    found = wf.project(form, u.mesh, k, 2, method=method, conforming=conforming)
    assert found.error(u, "max") < 1e-9 * u.norm("max")


@pytest.mark.parametrize(("n", "k"), [(n, k) for n, k in FORMS if k < n])
def test_d_commutes_and_stokes_holds(n, k):
    mesh = ball(n, 4, 3) if n > 1 else bent_box(1)
    f, df = wave(n, k)
    u = wf.project(f, mesh, k, 3, method="commuting")
    assert_close(
        u.d().coefficients, wf.project(df, mesh, k + 1, 3, method="commuting").coefficients
    )
    rows = mesh.entities(k + 1)[:, ::-1]
    around = sum((-1) ** i * u.integrate(faces=np.delete(rows, i, axis=1)) for i in range(k + 2))
    assert_close(u.d().integrate(faces=rows), around)
    if k + 1 < n:
        assert u.d().d().norm("max") < 1e-10


def test_d_commutes_on_a_torus():
    mesh = ring(12, 3)
    f, df = wave(3, 0, frequency=1.0)
    du = wf.project(f, mesh, 0, 3, method="commuting").d()
    assert_close(du.coefficients, wf.project(df, mesh, 1, 3, method="commuting").coefficients)
    assert du.d().norm("max") < 1e-10
    assert abs(ring(24, 4).measure / (4 * np.pi**2 * 1.4) - 1) < 1e-5


def test_the_first_maxwell_eigenvalue_of_a_ball_has_full_order():
    root = brentq(lambda x: spherical_jn(1, x) + x * spherical_jn(1, x, True), 2, 3)
    errors = []
    for count in (4, 8):
        space = wf.trimmed_space(ball(3, count, 2), 1, 2)
        free = np.setdiff1d(np.arange(space.dim), space.boundary_dofs())
        d = space.d_matrix()[:, free]
        stiffness = (d.T @ space.d_space().mass_matrix() @ d).tocsc()
        mass = space.mass_matrix()[free][:, free].tocsc()
        value = eigsh(stiffness, 1, mass, sigma=7.4, v0=np.ones(len(free)), tol=1e-10)[0][0]
        errors.append(abs(value - root**2))
    assert order(errors) > 3.6


@pytest.mark.parametrize("n", [2, 3])
def test_points_in_the_bulge_are_found(n, rng):
    mesh = ball(n, 4, 4)
    directions = rng.normal(size=(400, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    inside = 0.998 * directions
    assert (wf.Mesh(mesh.points, mesh.cells).locate(inside) < 0).mean() > 0.8
    f = wave(n, 1, frequency=1.0)[0]
    u = wf.project(f, mesh, 1, 4)
    assert_close(u(inside), values_of(f, inside), 2e-2)
    assert_close((u.space.evaluation_matrix(inside) @ u.coefficients).reshape(-1, n), u(inside))
    assert (mesh.locate(1.01 * directions) < 0).all()
    assert (mesh.locate(1.01 * directions, tolerance=0.008) < 0).all()
    assert (mesh.locate(1.01 * directions, tolerance=0.012) >= 0).all()


@pytest.mark.parametrize("mesh", [bent_box(2), bent_box(3), ring(12, 3)])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_node_is_in_the_lowest_cell_that_has_it(mesh, scale):
    mesh = mesh.curved(lambda x: scale * (x + 10), 3)
    nodes = mesh.nodes.reshape(-1, mesh.embedding_dim)
    _, firsts, numbers = np.unique(nodes, axis=0, return_index=True, return_inverse=True)
    assert np.array_equal(mesh.locate(nodes), firsts[numbers] // mesh.nodes.shape[1])


def test_a_point_near_a_surface_gets_the_value_at_its_foot(rng):
    mesh = ring(24, 4)
    u, v = rng.uniform(0, 2 * np.pi, (2, 200))
    normals = np.c_[np.cos(v) * np.cos(u), np.cos(v) * np.sin(u), np.sin(v)]
    points = 2 * np.c_[np.cos(u), np.sin(u), 0 * u] + 0.7 * normals
    height = wf.project(lambda x: x[:, 2], mesh, 0, 4)
    assert_close(height(points + 0.01 * normals, tolerance=0.011), points[:, 2], 1e-4)
    assert np.isnan(height(points + 0.01 * normals, tolerance=0.009)).all()


@pytest.mark.parametrize("mesh", [bent_box(1), ball(2, 4, 4), ball(3, 4, 3)])
def test_a_gradient_along_straight_segments(mesh, rng):
    u = random_field(mesh, 0, 4, rng)
    cloud = rng.uniform(-1, 1, (1000, mesh.dim))
    cloud = cloud[np.linalg.norm(cloud, axis=1) < 0.99]
    cloud = cloud[mesh.locate(cloud) >= 0][:300]
    edges = mesh.points[mesh.entities(1)][::7]
    segments = np.concatenate([np.stack([cloud[1:], cloud[:-1]], axis=1), edges])
    du = u.d("components")
    assert_close(du.integrate(segments), u(segments[:, 1]) - u(segments[:, 0]), 1e-10)
    assert_close(du.space.integration_matrix(segments) @ du.coefficients, du.integrate(segments))


@pytest.mark.parametrize("n", [2, 3])
def test_a_broken_field_along_segments_against_many_samples(n, rng):
    mesh = ball(n, 4, 3)
    space = wf.trimmed_space(mesh, 1, 2, "components", conforming=False)
    u = space.field(rng.normal(size=space.dim))
    ends = rng.uniform(-0.3, 0.3, (2, n)) + np.array([[-1.1], [1.1]])
    # Between the places where the cell changes, found by bisection, Gauss's rule is exact.
    at = lambda t: ends[0] + t[:, None] * (ends[1] - ends[0])  # noqa: E731
    t = np.linspace(0, 1, 20001)
    changes = np.flatnonzero(np.diff(mesh.locate(at(t))))
    low, high = t[changes], t[changes + 1]
    for _ in range(45):
        middle = (low + high) / 2
        is_same = mesh.locate(at(middle)) == mesh.locate(at(low))
        low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    halves = np.diff(low)[:, None] / 2
    values = u(at((low[:-1, None] + halves * (1 + nodes)).ravel())) @ (ends[1] - ends[0])
    expected = (halves * weights).ravel() @ values
    assert len(low) > 4
    assert_close(u.integrate([ends], outside="ignore"), [expected], 1e-10)
    with pytest.raises(wf.WhitneyError, match="leaves the mesh"):
        u.integrate([ends])


@pytest.mark.parametrize(("n", "r"), [(2, 2), (2, 7), (3, 3)])
def test_stokes_holds_on_straight_triangles(n, r, rng):
    u = random_field(ball(n, 4, 3), 1, r, rng)
    triangles = rng.normal(size=(12 // n, 3, n))
    triangles *= 0.98 / np.maximum(np.linalg.norm(triangles, axis=2, keepdims=True), 1)
    # One has its sides along edges, and in 3-D lies in flat faces of curved cells.
    triangles[0] = 0.98 * np.eye(3, n, -1)
    du = u.d()
    found = du.integrate(triangles)
    assert_close(found, boundary_integrals(u, triangles), 1e-9)
    assert_close(du.space.integration_matrix(triangles[:2]) @ du.coefficients, found[:2])


@pytest.mark.parametrize("height", [0, 0.99])
def test_the_flux_through_a_section_of_a_ball(height):
    # The last one cuts off a cap of a few faces. Below any, the flux is the area of the section.
    mesh = ball(3, 4, 4).curved(lambda x: x @ rotation(3), 4) if height else ball(3, 4, 4)
    swirl = wf.project(lambda x: (-x[:, 1] / 2, x[:, 0] / 2, 0), mesh, 1, 5, method="commuting")
    wide = np.array([[-4, -2, height], [4, -2, height], [0, 4, height]])
    flux = swirl.d().integrate([wide], outside="ignore")
    assert abs(flux[0] - np.pi * (1 - height**2)) < 2e-3
    # Swept in another direction, it has other special places.
    assert_close(swirl.d().integrate([np.roll(wide, 1, axis=0)], outside="ignore"), flux, 1e-9)


def test_a_triangle_around_the_whole_mesh_gives_the_total(rng):
    u = random_field(ball(2, 4, 4), 2, 4, rng)
    assert_close(
        u.integrate([[[-4, -2], [4, -2], [0, 4]]], outside="ignore"), [u.integrate()], 1e-9
    )


def test_many_large_triangles_are_cut_in_several_runs(rng):
    u = random_field(wf.Mesh.box(2, 24).curved(lambda x: x * (1 + 0.1 * x[:, ::-1]), 2), 1, 1, rng)
    triangles = np.array([[0.02, 0.02], [0.98, 0.02], [0.02, 0.98]]) + 0.01 * rng.random((60, 3, 2))
    assert len(list(u.mesh.clipper._runs(triangles))) > 1
    du = u.d()
    found = du.space.integration_matrix(triangles) @ du.coefficients
    assert_close(found, boundary_integrals(u, triangles), 1e-9)


def test_stokes_holds_on_straight_tetrahedra(rng):
    u = random_field(ball(3, 4, 2), 2, 3, rng)
    du = u.d()
    # One is clear of the curved cells, one has its faces in theirs, one is turned, and one is flat.
    corner = np.eye(4, 3, -1)
    solids = np.array([0.1 * corner, 0.6 * corner, 0.5 - 0.4 * corner, 0.9 * corner * [1, 1, 0]])
    found = du.integrate(solids)
    assert_close(found, boundary_integrals(u, solids), 1e-8)
    assert_close(du.space.integration_matrix(solids[2:]) @ du.coefficients, found[2:])


def test_a_tetrahedron_around_curved_cells_gives_their_total(rng):
    u = random_field(bent_box(3, 1, 2), 3, 4, rng)
    around = [9 * np.eye(4, 3, -1) - 1]
    assert_close(u.integrate(around, outside="ignore"), [u.integrate()], 1e-8)
    with pytest.raises(wf.WhitneyError, match="leaves the mesh"):
        u.integrate(np.array(around) / 9)


def test_a_straight_support_is_not_in_a_curved_surface():
    with pytest.raises(wf.WhitneyError, match=r"100 % of the simplex .* is outside"):
        wf.project(np.sin, ring(12, 2), 1, 1).integrate([np.eye(3)[:2]])


@pytest.mark.parametrize("n", [2, 3])
def test_groups_are_integrated_outward_over_the_curved_faces(n, rng):
    mesh = ball(n, 4, 4)
    facets = mesh.entities(n - 1)
    is_outer = np.isclose(np.linalg.norm(mesh.points[facets], axis=2), 1).all(axis=1)
    groups = {"skin": rng.permuted(facets[is_outer], axis=1), "all": mesh.cells, "in": facets}
    mesh = wf.Mesh(mesh.points, mesh.cells, nodes=mesh.nodes, groups=groups)
    u = wf.project(lambda x: x, mesh, n - 1, 2, method="commuting", proxy="flux")
    assert_close(u.integrate("skin"), n * mesh.measure)
    assert_close(u.d().integrate("all"), n * mesh.measure)
    assert abs(mesh.measure / (np.pi, 4 * np.pi / 3)[n - 2] - 1) < 1e-4
    for name, cause in (("in", "no one orientation"), ("all", "has dimension"), ("?", "no group")):
        with pytest.raises(wf.WhitneyError, match=cause):
            u.integrate(name)
    with pytest.raises(wf.WhitneyError, match="rows 0 of faces are not faces"):
        u.integrate(faces=[[0] * n])


@pytest.mark.parametrize("divisions", [2, 5])
def test_the_hodge_parts_are_orthogonal(divisions, rng):
    u = random_field(bent_box(3, divisions, 2), 1, 2, rng)
    exact, coexact, harmonic = wf.hodge_decomposition(u)
    overlap = np.vdot(exact.coefficients, u.space.mass_matrix() @ coexact.coefficients)
    assert abs(overlap) < 1e-10 * u.norm() ** 2 and harmonic.norm() < 1e-8 * u.norm()
    assert exact.d().norm() < 1e-9 * u.d().norm()


def test_a_fit_to_segments_and_its_smoothing(rng):
    mesh = ball(2, 4, 3)
    u = random_field(mesh, 1, 2, rng)
    ends = rng.normal(size=(1500, 2, 2))
    ends *= 0.995 / np.maximum(np.linalg.norm(ends, axis=2, keepdims=True), 1)
    ends[:, 1] += 0.7 * (ends[:, 0] - ends[:, 1])
    assert_close(wf.fit(u.space, ends, u.integrate(ends)).coefficients, u.coefficients, 1e-8)
    # A constant is a member here, since the cells are of no higher degree than the space.
    few = ends[:5]
    smooth = wf.fit(
        wf.trimmed_space(mesh, 1, 3), few, (few[:, 1] - few[:, 0]) @ [1, 2], smoothing=1
    )
    assert smooth.error(lambda x: (1, 2), "max") < 1e-8


@pytest.mark.parametrize(("n", "k", "r"), [(2, 0, 2), (2, 1, 3), (2, 2, 3), (3, 1, 2), (3, 2, 2)])
def test_reconstruction_has_full_order(n, k, r):
    f, errors = wave(n, k, frequency=1.0)[0], []
    for divisions in (8, 16) if n == 2 else (3, 6):
        mesh = shuffled(wf.Mesh.box(n, divisions)).curved(warp, r)
        rows = mesh.entities(k)
        weights = wf.project(f, mesh, k, 1, method="commuting").integrate(faces=rows)
        u = wf.reconstruct(mesh, weights, k, r)
        assert_close(u.integrate(faces=rows), weights)
        errors.append(u.error(f))
    assert order(errors) > r + (k == 0) - 0.3


@pytest.mark.parametrize("method", ["weighted", "commuting"])
def test_a_thin_curved_layer(method):
    def layer(x):
        radius = 1 + 1e-4 * x[:, 1]
        return radius * np.cos(x[:, 0]), radius * np.sin(x[:, 0])

    f = wave(2, 1)[0]
    thin = wf.project(f, shuffled(wf.Mesh.box(2, (8, 3))).curved(layer, 4), 1, 3, method=method)
    assert thin.error(f, "max") < 2e-3


def test_a_form_that_is_infinite_at_a_vertex():
    mesh = ball(2, 4, 3).curved(lambda x: warp(x) - warp(np.zeros((1, 2))), 3)
    f = lambda x: np.linalg.norm(x, axis=1) ** -0.25  # noqa: E731
    with np.errstate(divide="ignore"):
        u = wf.project(f, mesh, 0, 2)
    assert u.error(f) < 0.05 * u.norm()


def test_an_inverted_cell_is_named():
    mesh = wf.Mesh.box(2, 2).curved(lambda x: x, 2)
    nodes = mesh.nodes.copy()
    nodes[(nodes == [0.25, 0]).all(axis=2)] = 0.25, 0.3
    cell = np.flatnonzero((nodes != mesh.nodes).any(axis=(1, 2)))[0]
    with pytest.raises(wf.WhitneyError, match=f"curved cells {cell} are inverted"):
        wf.Mesh(mesh.points, mesh.cells, nodes=nodes)
    kept = wf.Mesh(mesh.points, mesh.cells, nodes=nodes, check=False)
    assert kept.inverted_cells.tolist() == [cell]
    with pytest.raises(wf.WhitneyError, match="inverted"):
        wf.trimmed_space(kept, 1, 1)


def test_bad_nodes_and_maps_are_refused():
    mesh = bent_box(2)
    torn = mesh.nodes.copy()
    torn[:, 1] += 1e-3
    for nodes, cause in [
        (torn, "do not meet their neighbours"),
        (mesh.nodes[:, ::-1], "are its vertices"),
        (mesh.nodes[:, :7], "not 7"),
        (mesh.nodes[1:], "must have shape"),
    ]:
        with pytest.raises(wf.WhitneyError, match=cause):
            wf.Mesh(mesh.points, mesh.cells, nodes=nodes)
    for onto, degree, cause in [
        (warp, 11, "degree"),
        (3, 2, "must be a function"),
        (np.transpose, 2, "a row for each point"),
        (lambda x: x * np.nan, 2, "not finite"),
    ]:
        with pytest.raises(wf.WhitneyError, match=cause):
            mesh.curved(onto, degree)


def test_meshes_of_other_shapes_do_not_match(rng):
    u = random_field(bent_box(2), 1, 2, rng)
    assert (pickle.loads(pickle.dumps(u)) - u).norm() == 0
    for other in (wf.Mesh(u.mesh.points, u.mesh.cells), bent_box(2, degree=2)):
        with pytest.raises(wf.WhitneyError):
            u + wf.trimmed_space(other, 1, 2).field(u.coefficients)


def test_degree_ten_loses_few_digits():
    mesh = ball(2, 8, 10)
    assert abs(mesh.measure - np.pi) < 1e-12
    x = wf.project(lambda p: p[:, 0], mesh, 0, 10, method="interpolant")
    assert x.d().error(lambda p: (1, 0), "max") < 1e-10


@pytest.mark.parametrize("k", range(3))
def test_the_mass_matrix_of_straight_and_bent_cells_together(k, rng):
    mesh = ball(2, 4, 3)
    space, by_cell = wf.trimmed_space(mesh, k, 2), rng.random(len(mesh.cells)) + 1j
    sampled = space.mass_matrix(lambda x: by_cell[mesh.locate(x)])
    assert_close(space.mass_matrix(by_cell).toarray(), sampled.toarray())


def test_a_field_is_copied_into_a_broken_space_on_finer_cells(rng):
    u = random_field(ball(2, 4, 3), 1, 2, rng)
    copy = wf.project(u, u.mesh.refine(), 1, 2, method="interpolant", conforming=False)
    assert copy.error(u) < 1e-10 * u.norm()


@pytest.mark.parametrize(("n", "thickness"), [(2, 1e-5), (3, 1e-3)])
def test_search_in_cells_that_are_thinner_than_their_bulge(n, thickness, rng):
    def layer(x):
        radius, angle = 1 + thickness * x[..., 1], x[..., 0]
        return np.stack([radius * np.cos(angle), radius * np.sin(angle), x[..., -1]][:n], axis=-1)

    mesh = shuffled(wf.Mesh.box(n, (8, 3, 2)[:n])).curved(layer, 5)
    assert (mesh.locate(layer(rng.uniform(0.01, 0.99, (1000, n)))) >= 0).all()
    for k, count in ((0, 20), (1, 1)):
        u = random_field(mesh, k, 2, rng)
        places = rng.uniform(0.2, 0.9, (count, k + 2, n))
        places[..., 0] = places[:, :1, 0] + thickness**0.5 * rng.uniform(-0.5, 0.5, (count, k + 2))
        simplices = layer(places)
        assert_close(u.d().integrate(simplices), boundary_integrals(u, simplices), 1e-8)


def test_triangles_far_from_the_origin(rng):
    u = random_field(ball(3, 4, 2).curved(lambda x: x + 1e5, 2), 1, 2, rng)
    triangles = 1e5 + rng.uniform(-0.55, 0.55, (3, 3, 3))
    assert_close(u.d().integrate(triangles), boundary_integrals(u, triangles), 1e-8)


@pytest.mark.parametrize(
    ("old", "new"), [(ball(2, 4, 4), ball(2, 12, 3)), (ring(24, 3), ring(18, 3))]
)
def test_a_field_is_projected_onto_another_mesh_of_its_domain(old, new):
    f = wave(old.embedding_dim, 0, frequency=1.0)[0]
    u = wf.project(f, old, 0, 3)
    assert wf.project(u, new, 0, 3).error(f) < 2 * (u.error(f) + wf.project(f, new, 0, 3).error(f))


@pytest.mark.parametrize("k", [0, 1])
def test_a_helix(k):
    def helix(count):
        line = shuffled(wf.Mesh.box(1, count))
        return line.curved(lambda t: (np.cos(5 * t[:, 0]), np.sin(5 * t[:, 0]), t[:, 0]), 4)

    f = lambda x: np.sin(x.sum(axis=1))  # noqa: E731
    fields = [wf.project(f, helix(count), k, 3) for count in (10, 20)]
    assert order([u.error(f) for u in fields]) > 3 + (k == 0) - 0.2
    assert_close(helix(20).measure, np.sqrt(26), 1e-8)
    moved = wf.transfer(fields[1], helix(10), fill="nearest")
    assert moved.error(f) < 1.2 * wf.project(f, helix(10), k, 3, method="commuting").error(f)
