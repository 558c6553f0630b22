import json
import threading
from itertools import permutations
from math import comb

import numpy as np
import pytest
from helpers import (
    GRID,
    assert_close,
    distorted_simplex,
    moebius,
    points_in,
    polynomial_form,
    rotation,
    rough_box,
    torus,
    trace_jump,
    wave,
)
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf

METHODS = ["weighted", "ls", "interpolant", "commuting"]
PAIR = np.array([[0.1, 0, 0], [1.2, 0.1, 0], [0.2, 0.9, 0.1], [0.3, 0.2, 1.1], [0.4, 0.3, -0.8]])


@pytest.mark.parametrize(("n", "k", "r"), GRID)
@pytest.mark.parametrize("conforming", [True, False])
def test_members_of_the_space_are_reproduced(n, k, r, conforming, rng):
    mesh, element = rough_box(n, 2 if n < 4 else 1), wf.TrimmedSpace(wf.ReferenceSimplex(n), k, r)
    f = element.field(rng.normal(size=element.dim) + 1j * rng.normal(size=element.dim))
    points = rng.random((30, n))
    for method in METHODS:
        u = wf.project(f, mesh, k, r, method=method, conforming=conforming, quadrature_degree=r)
        assert_close(u(points), f(points))
    assert_close(u.coefficients, f.integrate(u.space.supports()))
    assert_close(u.space.evaluation_matrix(points) @ u.coefficients, f(points))
    v = u.space.field(rng.normal(size=u.space.dim))
    assert_close(wf.project(v, mesh, k, r, conforming=conforming).coefficients, v.coefficients)


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_traces_are_continuous_under_all_vertex_orders(k, method):
    f = wave(3, k, frequency=4)[0]
    for order in permutations(range(4)):
        # Both the point numbers and the order within the cells change; the fifth point roams.
        numbers = np.insert(order, 4, 4) if order[0] % 2 else np.append(np.add(order, 1), 0)
        cells = numbers[[[0, 1, 2, 3], [0, 1, 2, 4]]][:, order]
        mesh = wf.Mesh(PAIR[np.argsort(numbers)], cells)
        u = wf.project(f, mesh, k, 3, method=method, quadrature_degree=4)
        assert trace_jump(u) < 1e-12
    if method in ("weighted", "ls"):
        assert trace_jump(wf.project(f, mesh, k, 3, method=method, conforming=False)) > 1e-4


@pytest.mark.parametrize(("n", "k", "r"), [case for case in GRID if case[0] < 4])
@pytest.mark.parametrize("method", METHODS)
def test_order_of_convergence(n, k, r, method):
    f, df = wave(n, k)
    coarse, fine = (
        wf.project(f, wf.Mesh.box(n, m), k, r, method=method)
        for m in ((2, 4) if n == 3 else (4, 8))
    )
    assert np.log2(coarse.error(f) / fine.error(f)) > r + (k == 0) - 0.15
    if method == "commuting" and k < n:
        assert np.log2(coarse.d().error(df) / fine.d().error(df)) > r - 0.15


@pytest.mark.parametrize("k", range(5))
def test_order_of_convergence_in_four_dimensions(k):
    f = wave(4, k, frequency=1)[0]
    coarse, fine = (wf.project(f, wf.Mesh.box(4, m), k, 2).error(f) for m in (1, 2))
    assert np.log2(coarse / fine) > 2 + (k == 0) - 0.15


@pytest.mark.parametrize("k", [0, 1, 2, 3])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_and_place_do_not_matter(k, method, scale, shift, rng):
    mesh, f, points = rough_box(3, 2), wave(3, k)[0], rng.random((50, 3))
    moved = wf.Mesh(mesh.points * scale + shift, mesh.cells)
    u = wf.project(f, mesh, k, 2, method=method)
    v = wf.project(lambda x: f((x - shift) / scale), moved, k, 2, method=method)
    assert_close(v(points * scale + shift), u(points), 1e-12 + 1e-14 * shift)


def test_polynomials_on_every_simplicial_file(meshes):
    entries = json.loads((meshes / "manifest.json").read_text())
    names = [entry["file"] for entry in entries if entry["simplicial"] and entry["meshio_reads"]]
    assert len(names) == 18
    for name in names:
        mesh = read(meshes / name)
        d, size, centre = mesh.embedding_dim, np.ptp(mesh.points), mesh.points.mean(axis=0)
        for k in range(mesh.dim + 1):
            g = polynomial_form(d, 1 if k == mesh.dim else comb(d, k), 2 if k == 0 else 1)

            def f(x, g=g, size=size, centre=centre):
                return g((x - centre) / size)

            u = wf.project(f, mesh, k, 2)
            assert u.error(f, quadrature_degree=4) < 1e-11 * u.norm(), (name, k)


def read(path):
    import warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WhitneyWarning)  # of second-order cells
        return wf.read_mesh(path)


def test_lowest_order_coefficients_are_the_cochain():
    mesh = rough_box(3, 2)
    for k in range(4):
        f, faces = wave(3, k)[0], wf.SupportSet(mesh.points[mesh.entities(k)])
        u = wf.project(f, mesh, k, 1, method="interpolant", quadrature_degree="adaptive")
        assert np.allclose(u.space.supports().vertices, faces.vertices, 0, 1e-15)
        assert_close(u.coefficients, faces.integrate(f))


@given(st.sampled_from([case for case in GRID if case[0] < 4]), st.integers(0, 10**6))
def test_on_one_cell_a_mesh_projector_is_its_element_projector(case, seed):
    n, k, r = case
    simplex, f = distorted_simplex(n, seed), wave(n, k, seed)[0]
    space, mesh = wf.TrimmedSpace(simplex, k, r), wf.Mesh(simplex.vertices, [range(n + 1)])
    for projector, conforming in [
        (wf.WeightedLS(space, wf.Random(simplex, k, 5 * space.dim, seed)), False),
        (wf.Interpolant(space, wf.Minimal(simplex, k, r)), True),
        (wf.CommutingLS(space), True),
    ]:
        u = wf.MeshProjector(mesh, projector, conforming)(f, 7)
        assert_close(u(points_in(simplex)), projector(f, 7)(points_in(simplex)))


def test_any_supports_give_a_conforming_field():
    mesh, simplex, f = rough_box(2, 3), wf.ReferenceSimplex(2), wave(2, 1)[0]
    space, plain = wf.TrimmedSpace(simplex, 1, 3), wf.Redundant(simplex, 1, 5)
    reference = wf.MeshProjector(mesh, wf.LeastSquares(space, plain))(f)
    for projector in [
        wf.Interpolant(space, wf.Fekete(space)),
        wf.LeastSquares(space, wf.Random(simplex, 1, 200, seed=0)),
        wf.WeightedLS(space, plain, np.arange(1.0, 46)),
    ]:
        u = wf.MeshProjector(mesh, projector)(f)
        assert trace_jump(u) < 1e-12
        coarse, fine = (wf.MeshProjector(wf.Mesh.box(2, m), projector)(f) for m in (4, 8))
        assert np.log2(coarse.error(f) / fine.error(f)) > 2.85
    mixed = np.random.default_rng(0).permutation(plain.vertices)[:, ::-1]
    u = wf.MeshProjector(mesh, wf.LeastSquares(space, mixed))(f)
    assert_close(u.coefficients, reference.coefficients)


def test_exact_supports_hold_on_a_mesh_or_are_refused():
    mesh, simplex, f = rough_box(2, 3), wf.ReferenceSimplex(2), wave(2, 1)[0]
    space = wf.TrimmedSpace(simplex, 1, 2)
    supports = np.concatenate([wf.Minimal(simplex, 1, 1), wf.Redundant(simplex, 1, 4)])
    u = wf.MeshProjector(mesh, wf.ConstrainedLS(space, supports, [0, 1, 2]))(f, "adaptive")
    edges = wf.SupportSet(mesh.points[mesh.entities(1)])
    assert_close(u.integrate(edges), edges.integrate(f))
    with pytest.raises(wf.WhitneyError, match="conforming=False"):
        wf.MeshProjector(mesh, wf.ConstrainedLS(space, supports, [0]))


def test_threads_change_nothing_and_progress_completes():
    from threadpoolctl import threadpool_info, threadpool_limits

    mesh, f, seen, steps = wf.Mesh.box(3, 8), wave(3, 1)[0], [], []

    def watched(x):
        if len(x) > 100 and not seen:
            seen.append({p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"})
        return f(x)

    with threadpool_limits(2):
        before = threadpool_info()
        u = wf.project(watched, mesh, 1, 3, workers=2, progress=lambda *step: steps.append(step))
        assert threadpool_info() == before
    assert seen[0] == {1}
    assert np.array_equal(u.coefficients, wf.project(f, mesh, 1, 3).coefficients)
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


def test_by_default_the_callable_runs_on_the_callers_thread_once_per_shared_point():
    calls = []

    def f(x):
        calls.append((threading.get_ident(), len(x)))
        return x

    u = wf.project(f, wf.Mesh.box(3, 8), 1, 3, method="interpolant")
    assert {thread for thread, _ in calls} == {threading.get_ident()}
    assert sum(count for _, count in calls[2:]) == 2 * u.space.dim  # after two small trials
    assert len(calls) < 10


def test_a_form_that_is_complex_only_in_places():
    def f(x):
        return np.emath.sqrt(0.99 - x[:, 0])

    mesh = wf.Mesh.box(2, 600)
    assert_close(wf.project(f, mesh, 0, 1).coefficients, f(mesh.points))


def test_norms_against_known_values():
    u = wf.project(lambda x: (x[:, 0], 1j * x[:, 1]), rough_box(2, 3), 1, 2)
    assert_close(u.norm(), np.sqrt(2 / 3))
    assert_close(u.norm("max"), np.sqrt(2))
    assert_close(u.norm("zero"), 1, 1e-6)
    assert_close(u.error(lambda x: (0, 0), "zero", probes=[[[0, 0], [1, 0]]]), 0.5)
    assert_close(wf.project(lambda x: x[:, 0], rough_box(3, 2), 3, 2).integrate(), 0.5)


@pytest.mark.parametrize(("n", "d"), [(1, 2), (1, 3), (2, 3), (3, 4)])
def test_an_embedded_mesh_acts_like_a_flat_one(n, d, rng):
    flat, turn, points = wf.Mesh.box(n, 3), rotation(d)[:n], rng.random((20, n))
    tilted = wf.Mesh(flat.points @ turn + 1, flat.cells)
    for k, proxy in [(0, None), (1, None), (n - 1, "flux"), (n, None)]:
        is_vector = proxy == "flux" or 0 < k < n
        f = wave(n, k)[0]
        lift = turn if is_vector else np.eye(1)
        u = wf.project(f, flat, k, 2, proxy=proxy)
        v = wf.project(lambda x, f=f, m=lift: f((x - 1) @ turn.T) @ m, tilted, k, 2, proxy=proxy)
        assert_close(v(points @ turn + 1), u(points).reshape(20, -1) @ lift)
        if k == n - 1:
            assert_close(v.d()(points @ turn + 1), u.d()(points))


@pytest.mark.parametrize(("k", "proxy"), [(1, None), (1, "flux"), (2, None)])
def test_flipped_triangles_change_nothing(k, proxy, rng):
    mesh, f = torus(), wave(3, 3 if k == 2 else 1)[0]
    cells = np.where(rng.random((len(mesh.cells), 1)) < 0.3, mesh.cells[:, ::-1], mesh.cells)
    u, v = (wf.project(f, m, k, 2, proxy=proxy) for m in (mesh, wf.Mesh(mesh.points, cells)))
    assert np.array_equal(u.coefficients, v.coefficients)
    if k == 1:
        centres = mesh.points[mesh.cells].mean(axis=1)
        assert np.array_equal(u.d()(centres), v.d()(centres))
        assert abs(u.d().integrate()) < 1e-13 and trace_jump_on_surface(u) < 1e-12


def trace_jump_on_surface(u):
    """The jump of the flux or circulation, from the values on both sides of each edge."""
    mesh = u.mesh
    facets, left, right = mesh.topology.neighbours()
    ends = mesh.points[mesh.entities(1)[facets]]
    sides = []
    for cells in (left // 3, right // 3):
        direction = ends[:, 1] - ends[:, 0]
        if u.space.proxy == "flux":
            direction = np.cross(direction, mesh.normals[cells])
        sides.append((u(0.3 * ends[:, 0] + 0.7 * ends[:, 1], cells) * direction).sum(axis=1))
    return np.abs(sides[0] - sides[1]).max()


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (moebius(), "Moebius"),
        (wf.Mesh(PAIR, [[0, 1, 2], [0, 1, 3], [0, 1, 4]]), r"edge .*\[0, 1\]"),
    ],
)
def test_surfaces_without_an_orientation(mesh, cause):
    scalar, vector = polynomial_form(3, 1, 1), polynomial_form(3, 3, 1)
    for k, f in ((0, scalar), (1, vector)):
        assert wf.project(f, mesh, k, 2, method="commuting").error(f) < 1e-12
    for k, f, proxy in ((2, scalar, None), (1, vector, "flux")):
        with pytest.raises(wf.WhitneyError, match=cause):
            wf.project(f, mesh, k, 1, proxy=proxy)


FILES = ["annulus.msh", "gmsh-3d-binary-64.msh", "abaqus_tet.inp", "torus.off"]


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize("name", FILES)
def test_the_commuting_projection_on_real_meshes(meshes, name, r):
    mesh = read(meshes / name)
    n, d = mesh.dim, mesh.embedding_dim
    for k in range(n):
        f, df = wave(d, k)
        if k == n - 1 and n < d:  # the normal part of the curl is the density

            def df(x, curl=df):
                return (curl(x) * mesh.normals[mesh.locate(x)]).sum(axis=1)

        u, du = (wf.project(g, mesh, j, r, method="commuting") for j, g in ((k, f), (k + 1, df)))
        assert (u.d() - du).norm("max") < 1e-10 * du.norm("max")
        if k + 1 < n:
            assert du.d().norm("max") < 1e-10
        for v, g in [(u, f), (du, df)][: 1 + (n == d)]:
            faces = wf.SupportSet(mesh.points[mesh.entities(v.space.k)])
            assert_close(v.integrate(faces), faces.integrate(g))


def test_the_interpolant_does_not_commute():
    mesh, curl = rough_box(3, 2), wave(3, 1)[1]
    for method, low, high in (("interpolant", 1e-3, 1), ("commuting", 0, 1e-10)):
        u = wf.project(curl, mesh, 2, 2, method=method, quadrature_degree="adaptive")
        assert low <= u.d().norm("max") < high


def test_single_precision_values_settle_without_a_warning():
    mesh = wf.Mesh.box(3, 2)
    u = wf.project(lambda x: np.sin(x.astype("f4")), mesh, 2, 2, method="commuting")
    assert_close(
        u.coefficients, wf.project(np.sin, mesh, 2, 2, method="commuting").coefficients, 1e-6
    )


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_norms_neither_overflow_nor_vanish(size):
    u = wf.project(lambda x: (3 * size, 4 * size), wf.Mesh.box(2, 2), 1, 1)
    assert_close([u.norm(), u.norm("max"), sum([u, u]).norm() / 2], np.full(3, 5 * size))
