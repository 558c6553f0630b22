import numpy as np
import pytest
from helpers import assert_close, distorted_simplex, wave

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


@pytest.mark.parametrize("solver", ["qr", "svd", "normal"])
@pytest.mark.parametrize("penalty", [0.0, 0.03])
def test_solvers_minimise_the_stated_sum(solver, penalty, rng):
    space = wf.TrimmedSpace(distorted_simplex(2), 1, 3, basis="barycentric")
    supports = wf.Random(space.simplex, 1, 60, seed=0)
    w, weights, given = space.weight_matrix(supports), rng.normal(size=60), rng.random(60)
    options = {"solver": solver, "regularization": penalty}
    for projector, b in [
        (wf.LeastSquares(space, supports, **options), np.ones(60)),
        (wf.WeightedLS(space, supports, **options), supports.measures**-2),
        (wf.WeightedLS(space, supports, given, **options), given),
    ]:
        expected = np.linalg.solve(w.T * b @ w + penalty * space.mass_matrix(), w.T * b @ weights)
        u = projector.fit(weights)
        assert_close(u.coefficients, expected, 1e-10)
        assert_close(projector.matrix @ weights, expected, 1e-10)
        assert_close(u.report.residuals, w @ expected - weights, 1e-10)
        assert_close(u.report.residual**2, b @ (w @ expected - weights) ** 2)
        assert_close(projector.condition_number, np.linalg.cond(w * np.sqrt(b)[:, None]))


def test_importance_of_any_range_keeps_the_accuracy(rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 4), wf.Redundant(TRIANGLE, 1, 8)
    u, importance = space.field(rng.normal(size=space.dim)), np.ones(len(supports))
    importance[[50, 70]], importance[3] = 1e24, 0
    assert_close(wf.WeightedLS(space, supports, importance)(u).coefficients, u.coefficients)


@pytest.mark.parametrize(("n", "r"), [(1, 100), (2, 30), (3, 12)])
def test_high_degrees_are_stable(n, r, rng):
    simplex = wf.ReferenceSimplex(n)
    space = wf.TrimmedSpace(simplex, 1, r)
    u = space.field(rng.normal(size=space.dim))
    projector = wf.WeightedLS(space, wf.Redundant(simplex, 1, 3 * r // 2, spacing="lobatto"))
    assert_close(projector(lambda x: u(x), r + 1).coefficients, u.coefficients, 1e-11)


def test_constrained_least_squares_solves_its_saddle_point_system(rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 3), wf.Redundant(TRIANGLE, 1, 6)
    w, weights, b = space.weight_matrix(supports), rng.normal(size=63), rng.random(63)
    exact = np.isin(np.arange(63), [0, 7, 40])
    rest = w[~exact].T * b[~exact]
    system = np.block([[rest @ w[~exact], w[exact].T], [w[exact], np.zeros((3, 3))]])
    expected = np.linalg.solve(system, np.r_[rest @ weights[~exact], weights[exact]])[:-3]
    for selection in (exact, [0, 7, 40]):
        projector = wf.ConstrainedLS(space, supports, selection, importance=b)
        assert_close(projector.fit(weights).coefficients, expected)
        assert_close(projector.matrix @ weights, expected)
    nothing = wf.ConstrainedLS(space, supports, [])
    assert_close(nothing.matrix, wf.LeastSquares(space, supports).matrix)


@pytest.mark.parametrize("size", [1e-20, 1.0])
def test_redundant_constraints_must_agree(size):
    space = wf.TrimmedSpace(TRIANGLE, 1, 3)
    parts = [[[0, 0], [0.5, 0]], [[0.5, 0], [1, 0]], [[0, 0], [1, 0]]]
    supports = wf.SupportSet(np.concatenate([parts, wf.Redundant(TRIANGLE, 1, 5).vertices]))
    projector = wf.ConstrainedLS(space, supports, [0, 1, 2])
    weights = size * supports.integrate(wave(2, 1)[0])
    assert_close(projector.fit(weights).integrate(parts), weights[:3])
    weights[2] *= 1 + 1e-6
    with pytest.raises(wf.WhitneyError, match="contradict each other: 3 supports of rank 2"):
        projector.fit(weights)


@pytest.mark.parametrize(("n", "order", "r"), [(1, 200, 40), (2, 48, 20)])
def test_mock_chebyshev_matches_some_equispaced_data_and_stays_stable(n, order, r):
    simplex = wf.ReferenceSimplex(n)
    space, supports = wf.TrimmedSpace(simplex, 1, r), wf.Uniform(simplex, 1, order)
    projector = wf.ConstrainedLS(space, supports, "mock-chebyshev")

    def runge(x):
        return np.ones(n) / (1 + 25 * ((x - 0.3) ** 2).sum(axis=1, keepdims=True))

    u, exact = projector(runge), supports[projector.exact]
    assert len(exact) == wf.TrimmedSpace(simplex, 1, r // 2).dim
    assert_close(u.integrate(exact), exact.integrate(runge))
    assert u.error(runge) < 5 * wf.LeastSquares(space, supports)(runge).error(runge)


def test_cross_validated_penalty_is_near_the_best(rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 8), wf.Random(TRIANGLE, 1, 400, seed=0)
    f = wave(2, 1)[0]
    weights = supports.integrate(f) + 0.02 * rng.normal(size=400)

    def fit(penalty):
        return wf.LeastSquares(space, supports, regularization=penalty).fit(weights)

    u = fit("gcv")
    best = min(fit(penalty).error(f, "l2") for penalty in np.logspace(-4, 2, 13))
    assert u.error(f, "l2") < 1.3 * best < fit(0).error(f, "l2")
    assert_close(fit(u.report.regularization).coefficients, u.coefficients)
    with pytest.raises(wf.WhitneyError, match="depends on the data"):
        wf.LeastSquares(space, supports, regularization="gcv").lebesgue_constant()


def test_the_svd_warns_of_importance_that_it_cannot_bridge():
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 3), wf.Redundant(TRIANGLE, 1, 5)
    with pytest.warns(wf.WhitneyWarning, match="solver='qr'"):
        wf.WeightedLS(space, supports, np.r_[np.ones(44), 1e30], solver="svd")


def test_a_flat_simplex_is_no_fault_of_the_supports(rng):
    space = wf.TrimmedSpace(wf.ReferenceSimplex(2, [[0, 0], [1, 0], [0, 1e-8]]), 1, 4)
    projector, weights = wf.Interpolant(space), rng.normal(size=space.dim)
    assert_close(projector.fit(weights).integrate(projector.supports), weights, 1e-6)
