"""Fits on curved cells, on surfaces and on periodic meshes, by both solvers."""

import numpy as np
import pytest
from fit_solvers import iterating
from helpers import assert_close, sphere, strip, torus, warp
from own_spaces import Bernstein, CrouzeixRaviart, KeptWhitney

import whitneyfe as wf
from whitneyfe.mesh.mesh import geometry_of
from whitneyfe.recovery.fitting import multilevel


def curved_surface(divisions):
    box = wf.Mesh.box(2, divisions)
    tilted = wf.Mesh(box.points @ [[1, 0, 1], [0, 1, 0]], box.cells)
    return tilted.curved(lambda x: x + [0, 0, 0.2] * np.sin(3 * x[:, :1] + 2 * x[:, 1:2]), 2)


# Each is a function of the number of refinements.
MESHES = {
    "curved": lambda level: wf.Mesh.box(2, 4 * 2**level).curved(warp, 2),
    "curved solid": lambda level: wf.Mesh.box(3, 2 * 2**level).curved(warp, 2),
    "sphere": lambda level: sphere(1 + level),
    "torus": lambda level: torus(8 * 2**level, 4 * 2**level),
    "creased": lambda level: wf.Mesh.box(3, 2 * 2**level).boundary(),
    "curved surface": lambda level: curved_surface(4 * 2**level),
    "periodic": lambda level: wf.Mesh.box(2, 4 * 2**level).periodic(np.eye(2)),
}


def samples(space, rng, per_cell=1):
    """Random points in each cell, and smooth values there."""
    mesh = space.mesh
    coordinates = rng.dirichlet(np.ones(mesh.dim + 1), (len(mesh.cells), per_cell))
    points = geometry_of(mesh).positions(coordinates).reshape(-1, mesh.embedding_dim)
    phases = points @ np.cos(np.outer(np.arange(1, mesh.embedding_dim + 1), [1, 2, 3]))
    return points, np.sin(3 * phases[:, : space.value_size])


def natural(mesh, penalty):
    """The options that smooth over about one cell."""
    smoothing = 1.0 if penalty == "slope" else len(mesh.cells) ** (-4 / mesh.dim)
    return {"penalty": penalty, "smoothing": smoothing}


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize(
    ("k", "r", "proxy", "options"),
    [
        (0, 2, None, {"exact": [0, 1]}),
        (1, 1, None, {}),
        (1, 2, None, {"closed": True}),
        (-1, 2, "flux", {}),
        (-2, 2, None, {}),
    ],
)
def test_the_iteration_agrees_with_the_factorisation(kind, penalty, k, r, proxy, options, rng):
    mesh = MESHES[kind](0)
    space = wf.trimmed_space(mesh, {-1: mesh.dim - 1, -2: mesh.dim}.get(k, k), r, proxy)
    points, values = samples(space, rng)
    data = space, points, values * np.exp(1j * points[:, :1])
    direct = wf.fit_values(*data, **options, **natural(mesh, penalty))
    u = iterating()(wf.fit_values)(*data, **options, **natural(mesh, penalty))
    assert u.report.iterations > 15
    assert_close(u.coefficients, direct.coefficients, 1e-8)


def growth(kind, k, penalty):
    """The ratio of the iterations on two meshes, for as many data and the same smoothing."""
    counts = []
    for level in (1, 2):
        rng = np.random.default_rng(0)
        space = wf.trimmed_space(MESHES[kind](level), k, 2)
        points, values = samples(space, rng)
        few = rng.choice(len(points), 48, replace=False)
        options = {"penalty": penalty, "smoothing": 1.0 if penalty == "slope" else 1e-3}
        u = iterating()(wf.fit_values)(space, points[few], values[few], **options)
        counts.append(u.report.iterations)
    return counts[1] / counts[0]


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("kind", [kind for kind in MESHES if kind != "curved solid"])
def test_the_iterations_grow_slowly_with_the_mesh(kind, k, penalty):
    assert growth(kind, k, penalty) < 1.5


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
def test_without_the_coarse_level_they_grow_fast(penalty, monkeypatch):
    monkeypatch.setattr(multilevel, "coarse_factor", lambda n: 0.0)
    assert growth("curved", 0, penalty) > 1.5


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("is_large", [False, True])
def test_the_weights_on_the_supports_of_a_space_give_its_member(kind, is_large, rng):
    mesh = MESHES[kind](0)
    for k in range(mesh.dim + 1):
        space = wf.trimmed_space(mesh, k, 2)
        supports = space.supports()
        weights = supports.measures * rng.normal(size=space.dim)
        u = (iterating()(wf.fit) if is_large else wf.fit)(space, supports, weights)
        assert_close(u.coefficients, weights, 1e-8)


@pytest.mark.parametrize("is_large", [False, True])
def test_what_no_smoothing_determines_is_found_without_a_known_null_space(is_large, rng):
    fit = iterating()(wf.fit_values) if is_large else wf.fit_values

    # A constant field along the axis of a tube costs nothing, and no datum sees it.
    tube = wf.trimmed_space(strip(12, 4, lambda u, v: (np.cos(u), np.sin(u), v)), 1, 1)
    points, values = samples(tube, rng, 3)
    fit(tube, points, values, smoothing=1.0, penalty="slope")
    values[:, 2] = np.nan
    with pytest.raises(wf.WhitneyError, match="constant field there goes unseen"):
        fit(tube, points, values, smoothing=1.0, penalty="slope")

    # Cells of degree 2 hold the linear functions at r = 2, and these points are on a line.
    space = wf.trimmed_space(MESHES["curved"](0), 0, 2)
    line = np.linspace([0.2, 0.3], [0.8, 0.6], 30)
    with pytest.raises(wf.WhitneyError, match="linear field there goes unseen"):
        fit(space, line, line[:, 0], smoothing=1e-3)
    plane = np.r_[line, [[0.3, 0.7]]]
    assert fit(space, plane, plane[:, 0], smoothing=1e-3).error(lambda x: x[:, 0], "max") < 1e-8

    # Two squares that touch in a corner can fold there.
    box = wf.Mesh.box(2, 4)
    centres = box.points[box.cells].mean(axis=1)
    hinged = wf.Mesh(box.points, box.cells[(centres[:, 0] < 0.5) == (centres[:, 1] < 0.5)])
    points = np.r_[0.5 * rng.random((20, 2)), [[0.9, 0.6], [0.6, 0.9]]]
    space = wf.trimmed_space(hinged, 0, 2)
    assert fit(space, points, points[:, 0], smoothing=1e-3).error(lambda x: x[:, 0], "max") < 1e-8
    with pytest.raises(wf.WhitneyError, match="linear field there goes unseen"):
        fit(space, points[:-1], points[:-1, 0], smoothing=1e-3)


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
@pytest.mark.parametrize(
    ("family", "k", "r"),
    [(wf.FullSpace, 1, 1), (Bernstein, 0, 3), (CrouzeixRaviart, 0, 1), (KeptWhitney, 1, 1)],
)
def test_the_iteration_takes_the_spaces_of_users(family, k, r, penalty, rng):
    mesh = MESHES["curved"](0)
    space = wf.MeshSpace(mesh, family(wf.ReferenceSimplex(2), k, r))
    data = space, *samples(space, rng, 2)
    direct = wf.fit_values(*data, **natural(mesh, penalty))
    u = iterating()(wf.fit_values)(*data, **natural(mesh, penalty))
    assert 15 < u.report.iterations < 300
    assert_close(u.coefficients, direct.coefficients, 1e-8)


def test_the_curvature_at_order_one_does_not_depend_on_the_basis(rng):
    class Doubled(KeptWhitney):
        def tabulate(self, points):
            return 2 * super().tabulate(points)

    mesh = wf.Mesh.box(2, 3)
    ours, own = (
        wf.trimmed_space(mesh, 1, 1),
        wf.MeshSpace(mesh, Doubled(wf.ReferenceSimplex(2), 1, 1)),
    )
    points, values = samples(ours, rng)
    u, v = (wf.fit_values(space, points, values, smoothing=1e-3) for space in (ours, own))
    assert_close(v(points), u(points), 1e-9)
