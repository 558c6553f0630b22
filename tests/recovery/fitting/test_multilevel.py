"""The multilevel solver of `fit`, against the factorisation."""

import numpy as np
import pytest
from fit_solvers import iterating
from helpers import assert_close, holed_box, rough_box, scattered_supports, wave

import whitneyfe as wf
from whitneyfe.recovery.fitting import multilevel, system


@pytest.fixture
def iterated():
    """`fit`, as if the problem were too large to factorise."""
    return iterating()(wf.fit)


def problem(space, rng, per_unknown=2.0, size=0.25, noise=0.02):
    supports = scattered_supports(rng, int(per_unknown * space.dim), space.k, 3, size)
    weights = supports.integrate(wave(3, space.k)[0], quadrature_degree=3)
    return supports, weights + noise * supports.measures * rng.normal(size=len(supports))


@pytest.mark.parametrize(("k", "r"), [(0, 2), (1, 1), (1, 2), (2, 2), (3, 2)])
@pytest.mark.parametrize(
    ("per_unknown", "options"),
    [
        (12, {}),
        (2, {"smoothing": 0.01}),
        (0.1, {"smoothing": 1e-5}),
        (2, {"smoothing": 1.0, "exact": [0, 1, 2]}),
        (2, {"smoothing": 0.01, "closed": True}),
    ],
)
def test_it_agrees_with_the_factorisation(k, r, per_unknown, options, iterated, rng):
    space = wf.trimmed_space(rough_box(3, 3), k, r)
    supports, weights = problem(space, rng, per_unknown)
    weights = weights * (1 + 2j * rng.random(len(weights)))
    weights[5::11] = np.nan
    importance = rng.uniform(0.5, 2, len(weights)) / supports.measures**2
    direct, u = (fit(space, supports, weights, importance, **options) for fit in (wf.fit, iterated))
    assert_close(u.coefficients, direct.coefficients, 1e-9)
    assert u.report.iterations > 15 or (k == 0 and "closed" in options)


def test_a_broken_space_and_chains(iterated, rng):
    space = wf.trimmed_space(rough_box(3, 2), 1, 2, conforming=False)
    lines = wf.Chains.polylines(rng.random((1500, 3, 3)))
    weights = rng.normal(size=1500)
    direct, u = (fit(space, lines, weights, smoothing=0.1) for fit in (wf.fit, iterated))
    assert_close(u.coefficients, direct.coefficients, 1e-9)


@pytest.mark.parametrize(("k", "axes"), [(1, 2), (2, 3)])
@pytest.mark.parametrize("exact", [None, [0, 1]])
def test_a_closed_fit_keeps_what_goes_around_a_hole(k, axes, exact, iterated, rng):
    space = wf.trimmed_space(holed_box(3, axes), k, 2)
    harmonic = wf.hodge_decomposition(space.field(rng.normal(size=space.dim))).harmonic
    cells = space.mesh.points[space.mesh.cells]
    supports = (rng.dirichlet(np.ones(4), (len(cells), 40, k + 1)) @ cells[:, None]).reshape(
        -1, k + 1, 3
    )
    u = iterated(space, supports, harmonic.integrate(supports), closed=True, exact=exact)
    assert_close(u.coefficients, harmonic.coefficients, 1e-9)
    assert u.d().norm("max") < 1e-10 * u.norm("max")


@pytest.mark.parametrize(("k", "closed"), [(1, False), (2, False), (1, True), (2, True)])
def test_the_iterations_do_not_grow_with_the_mesh(k, closed, iterated, rng):
    counts = []
    for divisions in (4, 8):
        space = wf.trimmed_space(wf.Mesh.box(3, divisions), k, 1)
        data = problem(space, rng, 3, 1 / divisions)
        counts.append(iterated(space, *data, smoothing=0.01, closed=closed).report.iterations)
    assert counts[1] < 1.3 * counts[0] < 150


def test_the_automatic_smoothing_is_that_of_the_factorisation(iterated, rng):
    space = wf.trimmed_space(rough_box(3, 3), 1, 2)
    data = problem(space, rng, noise=0.2)
    direct, u = (fit(space, *data, smoothing="auto") for fit in (wf.fit, iterated))
    assert u.report.smoothing == direct.report.smoothing
    assert_close(u.coefficients, direct.coefficients, 1e-9)


@pytest.mark.parametrize("closed", [False, True])
def test_it_finds_what_is_undetermined(closed, iterated, rng):
    space = wf.trimmed_space(wf.Mesh.box(3, 4), 1, 1)
    supports, weights = problem(space, rng, 40, 0.15)
    assert (
        len(
            iterated(
                space, supports, weights, smoothing=0.01, closed=closed
            ).report.undetermined_cells
        )
        == 0
    )
    weights[(supports.vertices.max(axis=1) > 0.5).all(axis=1)] = np.nan
    with pytest.raises(wf.WhitneyError, match=r"at least \d+ of 384 cells undetermined"):
        iterated(space, supports, weights, closed=closed)
    direct, u = (
        fit(space, supports, weights, smoothing=0.01, closed=closed) for fit in (wf.fit, iterated)
    )
    assert 383 in u.report.undetermined_cells
    assert set(u.report.undetermined_cells) <= set(direct.report.undetermined_cells)


def test_it_finds_what_only_the_whole_mesh_leaves_unseen(iterated, rng):
    space = wf.trimmed_space(wf.Mesh.box(3, 2), 1, 1)
    # No line from wall to wall sees the gradient of the one function that vanishes on the walls.
    ends = rng.random((3000, 2, 3))
    np.put_along_axis(
        ends, rng.integers(3, size=(3000, 2, 1)), rng.integers(2, size=(3000, 2, 1)), 2
    )
    with pytest.raises(wf.WhitneyError, match="undetermined"):
        iterated(space, ends, np.ones(3000))
    level = scattered_supports(rng, 500, 1, 3).vertices * [1, 1, 0] + rng.random((500, 1, 1)) * [
        0,
        0,
        1,
    ]
    with pytest.raises(wf.WhitneyError, match="constant field there goes unseen"):
        iterated(space, level, np.ones(500), smoothing=1.0)


def test_contradictory_exact_supports_are_named(iterated, rng):
    space = wf.trimmed_space(rough_box(3, 2), 1, 2)
    supports, weights = problem(space, rng)
    supports, weights = np.r_[supports.vertices[:1], supports.vertices], np.r_[weights[0], weights]
    iterated(space, supports, weights, smoothing=0.1, exact=[0, 1])
    weights[0] += 0.01
    with pytest.raises(wf.WhitneyError, match=r"contradict.*supports 0, 1"):
        iterated(space, supports, weights, smoothing=0.1, exact=[0, 1])


def test_a_solve_that_does_not_converge_is_an_error_or_is_factorised(iterated, monkeypatch, rng):
    space = wf.trimmed_space(rough_box(3, 2), 1, 2)
    data = problem(space, rng)
    direct = wf.fit(space, *data, smoothing=0.01)
    monkeypatch.setattr(system, "_LEAST_LIMIT", 25)
    monkeypatch.setattr(system, "_MOST_LIMIT", 25)
    with pytest.raises(wf.WhitneyError, match="did not converge"):
        iterated(space, *data, smoothing=0.01)
    with iterating(fallback=True):
        u = wf.fit(space, *data, smoothing=0.01)
    assert u.report.iterations < 25
    assert_close(u.coefficients, direct.coefficients, 1e-9)


def test_thin_layers(iterated, rng):
    box = wf.Mesh.box(3, 3)
    space = wf.trimmed_space(wf.Mesh(box.points * [1, 1, 1e-2], box.cells), 2, 2)
    supports = wf.SupportSet(scattered_supports(rng, 3000, 2, 3).vertices * [1, 1, 1e-2])
    weights = supports.integrate(wave(3, 2)[0])
    direct, u = (fit(space, supports, weights, smoothing=0.01) for fit in (wf.fit, iterated))
    assert_close(u.coefficients, direct.coefficients, 1e-8)


@pytest.mark.parametrize("smoothing", [0.01, "auto"])
@pytest.mark.parametrize("is_large", [False, True])
def test_progress_rises_to_its_total(smoothing, is_large, iterated, rng):
    space, steps = wf.trimmed_space(rough_box(3, 2), 1, 2), []
    fit = iterated if is_large else wf.fit
    fit(space, *problem(space, rng), smoothing=smoothing, progress=lambda *step: steps.append(step))
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]
    assert len(set(steps)) > (10 if is_large else 1)
    with pytest.raises(wf.WhitneyError, match="progress must be a callable"):
        fit(space, *problem(space, rng), progress=True)


def test_the_gradients_save_iterations_on_long_curves(iterated, monkeypatch, rng):
    space = wf.trimmed_space(wf.Mesh.box(2, 12), 1, 2)
    lines = scattered_supports(rng, 10_000, 1, 2, 0.4)
    data = space, lines, lines.integrate(wave(2, 1)[0])
    u = iterated(*data)
    monkeypatch.setattr(multilevel, "_LONG_CURVE", np.inf)
    without = iterated(*data)
    assert u.report.iterations < 0.8 * without.report.iterations
    assert_close(u.coefficients, without.coefficients, 1e-8)


@pytest.mark.parametrize(
    ("n", "divisions", "size", "is_direct"),
    [(2, 8, 0.5, True), (2, 40, 0.01, True), (2, 40, 0.3, False), (3, 8, 0.1, False)],
)
def test_small_problems_and_plane_ones_with_short_supports_are_factorised(
    n, divisions, size, is_direct, rng
):
    space = wf.trimmed_space(wf.Mesh.box(n, divisions), 1, 2)
    lines = scattered_supports(rng, 2000, 1, n, size)
    u = wf.fit(space, lines, lines.integrate(wave(n, 1)[0]), smoothing=1.0)
    assert (u.report.iterations < 10) == is_direct
