"""Ordinary mistakes give the right result or a clear error."""

import math
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from helpers import assert_close

import whitneyfe as wf

T, T3 = wf.ReferenceSimplex(2), wf.ReferenceSimplex(3)
V = wf.TrimmedSpace(T, 1, 2)
S = wf.Redundant(T, 1, 4)
BOX = wf.Mesh.box(2, 2)
PARALLEL = np.linspace([[0, 0], [0.5, 0]], [[0, 0.5], [0.5, 0.5]], 12)


def swirl(x):
    return -x[:, 1], x[:, 0]


REFUSED = [
    (lambda: wf.TrimmedSpace(T, 3, 1), "k = 3 is out of range: it must be from 0 to 2"),
    (lambda: wf.TrimmedSpace(T, -1, 1), "k = -1 is out of range"),
    (lambda: wf.TrimmedSpace(T, 1, 0), "r = 0 is out of range"),
    (lambda: wf.TrimmedSpace(T, 1, 2.5), "r must be an integer"),
    (lambda: wf.TrimmedSpace(2, 1, 1), r"ReferenceSimplex\(2\)"),
    (lambda: wf.TrimmedSpace(T, 1, 1, basis="monomial"), "'orthonormal', 'barycentric'"),
    (lambda: wf.TrimmedSpace(T3, 1, 1, proxy="flux"), "k = n - 1"),
    (lambda: wf.ReferenceSimplex(0), "out of range"),
    (lambda: wf.ReferenceSimplex(2, [[0, 0], [1, 1], [2, 2]]), "degenerate"),
    (lambda: wf.ReferenceSimplex(2, 1e-9 * np.array([[1, 1], [2, 2], [3, 3]])), "degenerate"),
    (lambda: wf.ReferenceSimplex(2, T.vertices.T), r"shape \(3, d\)"),
    (lambda: wf.Redundant(T, 1, 0), "order = 0"),
    (lambda: wf.Redundant(T, 1, 2, spacing="chebyshev"), "'equispaced', 'lobatto'"),
    (lambda: wf.SupportSet(np.zeros((3, 2))), r"shape \(M, k\+1, d\)"),
    (lambda: wf.SupportSet([[[0, 0], [np.nan, 1]]]), "finite"),
    (lambda: wf.SupportSet([[[0, 0], [1]]]), "rectangular"),
    (lambda: wf.LeastSquares(V, wf.Redundant(T, 2, 4)), "k = 1 needs supports"),
    (lambda: wf.LeastSquares(V, wf.Redundant(T3, 1, 4)), "3 coordinates"),
    (lambda: wf.LeastSquares(V, S.vertices * 2), "outside the simplex"),
    (lambda: wf.LeastSquares(S, V), "expected a space"),
    (lambda: wf.LeastSquares(V, S[:2]), "too few supports: these 2 have rank 2.* needs rank 8"),
    (lambda: wf.LeastSquares(V, S[:0]), "too few supports"),
    (lambda: wf.LeastSquares(V, PARALLEL), "rank-deficient: these 12 have rank 3.* needs rank 8"),
    (lambda: wf.LeastSquares(V, PARALLEL, solver="normal"), "rank-deficient"),
    (lambda: wf.LeastSquares(V, PARALLEL, solver="svd"), "rank-deficient"),
    (lambda: wf.ConstrainedLS(V, PARALLEL, [0]), "rank-deficient"),
    (lambda: wf.Interpolant(V, PARALLEL[:8]), "rank-deficient"),
    (lambda: wf.Interpolant(V, S), "exactly 8 supports"),
    (lambda: wf.WeightedLS(V, S.vertices[:, [0, 0]]), "degenerate"),
    (lambda: wf.WeightedLS(V, S, -np.ones(30)), "not negative, but entry 0 is -1"),
    (lambda: wf.WeightedLS(V, S, np.zeros(30)), "too few supports"),
    (lambda: wf.WeightedLS(V, S, np.ones(3)), r"shape \(30,\)"),
    (lambda: wf.LeastSquares(V, S, regularization=-1), "regularization"),
    (lambda: wf.ConstrainedLS(V, S, np.arange(30) % 2), "dtype bool"),
    (lambda: wf.LeastSquares(V, S).fit(np.ones(29)), r"shape \(30,\)"),
    (lambda: wf.LeastSquares(V, S).fit(swirl), "call the projector"),
    (lambda: wf.LeastSquares(V, S)(np.ones(30)), "go to `fit`"),
    (lambda: wf.LeastSquares(V, S).restrict([True] * 3), r"shape \(30,\)"),
    (lambda: wf.Random(T, 1, 3, seed=-1), "seed"),
    (lambda: wf.Chains.polylines(None), "list of supports"),
    (lambda: wf.Mesh.box(11, 1), "from 1 to 8"),
    (lambda: V.field(np.ones(7)), r"shape \(8,\)"),
    (lambda: V.field(np.ones(8)).d().d(), "top form"),
    (lambda: V.field(np.ones(8)).error(swirl, "h1"), "'zero', 'l2', 'max'"),
    (lambda: wf.Mesh(BOX.points, BOX.cells + 1), "numbers run from 0 to 8"),
    (lambda: wf.Mesh(BOX.points, BOX.cells - 1), "numbers run from 0 to 8"),
    (lambda: wf.Mesh(BOX.points, BOX.cells.T), "transpose"),
    (lambda: wf.Mesh(BOX.points.T, BOX.cells), "transpose|numbers run"),
    (lambda: wf.Mesh(BOX.points, BOX.cells + 0.5), "integers"),
    (lambda: wf.Mesh(BOX.points, [[0, 1, 3], [0, 1, 2]]), "cell 1 is degenerate"),
    (lambda: wf.Mesh(BOX.points, [[0, 1, 3], [4, 4, 2]]), "cell 1 is degenerate"),
    (lambda: wf.Mesh(BOX.points, [[0, 1, 3], [3, 0, 1]]), "cells 1 repeat"),
    (lambda: wf.Mesh(BOX.points, np.empty((0, 3), int)), "E >= 1"),
    (lambda: wf.Mesh(BOX.points * np.nan, BOX.cells), "finite"),
    (lambda: wf.project(swirl, "part.msh", 1, 1), "read_mesh"),
    (lambda: wf.project(swirl, BOX, 1, 1, method="best"), "'weighted', 'ls'"),
    (lambda: wf.project(swirl, BOX, 1, 3, order=2), "order = 2 is out of range"),
    (lambda: wf.project(swirl, BOX, 1, 1, workers=0), "workers"),
    (lambda: wf.project(swirl, BOX, 1, 1, progress=True), "progress must be a callable"),
    (lambda: wf.MeshSpace(BOX, wf.TrimmedSpace(T3, 1, 1)), r"ReferenceSimplex\(2\)"),
    (lambda: wf.project(swirl, BOX, 1, 1) - wf.project(swirl, wf.Mesh.box(2, 3), 1, 1), "differ"),
    (lambda: wf.project(swirl, BOX, 1, 1)([[0, 0]], cells=[8]), "from 0 to 7"),
    (lambda: wf.MeshSpace(BOX, V).evaluation_matrix([[0, 0], [2, 2]]), "points 1 lie outside"),
]


@pytest.mark.parametrize(("action", "cause"), REFUSED)
def test_refused_with_the_cause(action, cause):
    with pytest.raises(wf.WhitneyError, match=cause):
        action()


@pytest.mark.parametrize(
    "action",
    [
        lambda: wf.TrimmedSpace(T3, 1, 100),
        lambda: wf.TrimmedSpace(T3, 1, 10**30),
        lambda: wf.Redundant(T3, 1, 10**4),
        lambda: wf.Uniform(T, 1, 10**9),
        lambda: wf.Random(T, 1, 10**9),
        lambda: wf.Mesh.box(3, 10**4),
        lambda: wf.project(swirl, BOX, 1, 500),
        lambda: wf.project(swirl, BOX, 1, 2, order=10**6),
    ],
)
def test_sizes_past_a_limit_are_refused_before_anything_is_allocated(action):
    tracemalloc.start()
    try:
        with pytest.raises(wf.WhitneyError, match="limit"):
            action()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_rank_test_is_free_of_scale(scale):
    simplex = wf.ReferenceSimplex(2, T.vertices * scale)
    space = wf.TrimmedSpace(simplex, 1, 2)
    assert wf.LeastSquares(space, S.vertices * scale).condition_number < 10
    with pytest.raises(wf.WhitneyError, match="rank 3"):
        wf.LeastSquares(space, PARALLEL * scale)


def test_ill_conditioning_warns_and_names_a_cure():
    segment = wf.ReferenceSimplex(1)
    with pytest.warns(wf.WhitneyWarning, match="ill-conditioned.*spacing='lobatto'") as caught:
        wf.Interpolant(wf.TrimmedSpace(segment, 1, 40), wf.Minimal(segment, 1, 40))
    assert caught[0].filename == __file__
    with pytest.warns(wf.WhitneyWarning, match="basis='orthonormal'"):
        wf.Interpolant(wf.TrimmedSpace(T, 1, 22, basis="barycentric"))
    with pytest.warns(wf.WhitneyWarning, match="solver='qr'"):
        wf.LeastSquares(
            wf.TrimmedSpace(segment, 1, 26), wf.Minimal(segment, 1, 26), solver="normal"
        )


def on_simplex(f, k=1):
    return wf.Interpolant(wf.TrimmedSpace(T, k, 2))(f)


def on_mesh(f, k=1):
    return wf.project(f, BOX, k, 2)


@pytest.mark.parametrize("project", [on_simplex, on_mesh])
@pytest.mark.parametrize(
    ("f", "k", "cause"),
    [
        (lambda x: x[:, 0], 1, "returned shape"),
        (lambda x: x.T, 1, "returned shape"),
        (lambda x: (1, 2, 3), 1, "3 components where 2"),
        (lambda x: None, 1, "array of numbers"),
        (lambda x: (x[:, 0], x[:, 2]), 1, "IndexError.*all points at once"),
        (lambda x, y: (x, y), 1, "TypeError.*all points at once"),
        (lambda p: (p[1], p[0]), 1, "all points at once"),
        (lambda p: p[0], 1, "not a constant"),
        (lambda p: math.sin(p[0]), 0, "all points at once"),
        (lambda p: float(np.linalg.norm(p)), 0, "not a constant"),
        (lambda p: p / np.linalg.norm(p), 1, "depends on the other points"),
        (lambda p: (p[:, 0], p.sum()), 1, "not a constant"),
        (lambda x: np.where(x > 0.7, np.nan, 1), 1, r"not finite at the point \[\d\.\d+, "),
        (lambda x: np.where(x[:, 0] == 1, np.inf, 1), 0, r"at the point \[1\.0, 0\.0\].* inf"),
    ],
)
def test_bad_callables(project, f, k, cause):
    with pytest.raises(wf.WhitneyError, match=cause):
        project(f, k)


@pytest.mark.parametrize("project", [on_simplex, on_mesh])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: (1, 2),
        lambda x: np.array([1, 2]),
        lambda x: [np.ones(len(x)), np.float32(2)],
        lambda x: [[1, 2] for _ in x],
        lambda x: (np.ones((len(x), 1)), 2),
        lambda x: np.add(np.multiply(x, 0, out=x), [1, 2], out=x),
    ],
)
def test_every_way_to_return_a_form(project, f):
    assert_close(project(f)([[0.2, 0.3]]), [[1, 2]])


def test_a_transposed_result_is_caught_with_as_many_points_as_components():
    points = wf.SupportSet([[[0, 0], [1, 0]]])
    with pytest.raises(wf.WhitneyError, match="returned shape"):
        points.integrate(lambda x: np.array([x[:, 0], x[:, 1]]), quadrature_degree=3)


@pytest.mark.parametrize("project", [on_simplex, on_mesh])
def test_every_way_to_give_points(project):
    u = project(swirl)
    for points in (
        [[0, 1], [0, 0]],
        np.float32([[0.5, 0.25]]),
        np.eye(2, dtype=">i2"),
        [0.5, 0.25],
    ):
        x = np.atleast_2d(np.asarray(points, float))
        assert_close(u(points), np.column_stack(swirl(x)))
    assert u([]).shape == u(np.empty((0, 2))).shape == (0, 2)
    for count in (3, 5):
        with pytest.raises(wf.WhitneyError, match="transpose"):
            u(np.full((2, count), 0.1))


def test_meshes_from_lists_and_narrow_types():
    for points, cells in [
        ([[0, 0], [2, 0], [0, 2]], [[0, 1, 2]]),
        (np.float32([[0, 0, 0], [2, 0, 0], [0, 2, 0]]), np.uint8([[2, 1, 0]])),
    ]:
        mesh = wf.Mesh(points, cells)
        assert (mesh.measure, mesh.embedding_dim) == (2, 2)
        assert_close(wf.project(swirl, mesh, np.int64(1), 1)([[1, 1, 0]]), [[-1, 1]])


def test_a_field_on_a_smaller_mesh_is_not_read_as_zero():
    small = wf.project(swirl, wf.Mesh(BOX.points / 2, BOX.cells), 1, 1)
    for action in (lambda: wf.project(small, BOX, 1, 1), lambda: on_mesh(swirl).error(small)):
        with pytest.raises(wf.WhitneyError, match="not finite at the point"):
            action()


@pytest.fixture
def interruptible():
    """A job that a shell starts in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_stops_a_projection_and_leaves_nothing_running(workers):
    mesh, calls, threads = wf.Mesh.box(3, 20), [], threading.active_count()
    projector = wf.MeshProjector(
        mesh, wf.WeightedLS(wf.TrimmedSpace(T3, 1, 3), wf.Redundant(T3, 1, 5))
    )

    def counted(x):
        calls.append(1)
        return x

    with pytest.raises(KeyboardInterrupt):
        projector(counted, workers=workers, progress=lambda *_: signal.raise_signal(signal.SIGINT))
    early = len(calls)
    assert threading.active_count() == threads
    assert_close(projector(counted)([[0.1, 0.2, 0.3]]), [[0.1, 0.2, 0.3]])
    assert early < len(calls) / 5
