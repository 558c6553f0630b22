import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex, points_in, wave
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


def projectors(space):
    simplex, k, r = space.simplex, space.k, space.r
    rich = wf.Redundant(simplex, k, r + 2, spacing="lobatto")
    return [
        wf.Interpolant(space),
        wf.Interpolant(space, wf.Minimal(simplex, k, r).vertices),
        wf.LeastSquares(space, wf.Uniform(simplex, k, r + 1)),
        wf.WeightedLS(space, rich),
        wf.ConstrainedLS(space, rich, [0]),
        wf.CommutingLS(space),
    ]


@pytest.mark.parametrize(("n", "k", "r"), GRID)
@pytest.mark.parametrize("basis", ["orthonormal", "barycentric"])
def test_reproduction_and_idempotence(n, k, r, basis, rng):
    space = wf.TrimmedSpace(distorted_simplex(n), k, r, basis=basis)
    u = space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))
    for projector in projectors(space):
        assert_close(projector(lambda x: u(x), r).coefficients, u.coefficients)
        assert_close(projector.matrix @ space.weight_matrix(projector.supports), np.eye(space.dim))
        v = projector.fit(rng.normal(size=len(projector.supports)))
        assert_close(projector(v).coefficients, v.coefficients)


@given(
    st.sampled_from([case for case in GRID if case[0] < 4]),
    st.integers(0, 10**6),
    st.sampled_from([1e-9, 1.0, 1e9]),
)
def test_projection_commutes_with_affine_maps(case, seed, scale):
    n, k, r = case
    rng = np.random.default_rng(seed)
    unit = wf.ReferenceSimplex(n)
    other = wf.ReferenceSimplex(n, rng.permutation(distorted_simplex(n, seed).vertices) * scale)
    weights = rng.normal(size=len(wf.Redundant(unit, k, r + 1)))
    here, there = (
        wf.LeastSquares(wf.TrimmedSpace(t, k, r), wf.Redundant(t, k, r + 1))
        .fit(weights)
        .integrate(wf.Random(t, k, 9, seed))
        for t in (unit, other)
    )
    assert_close(there, here)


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


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 0), (2, 1), (3, 1), (3, 2), (4, 2)])
def test_the_default_lebesgue_constant_bounds_small_probes_of_all_directions(n, k, rng):
    simplex = distorted_simplex(n)
    projector = wf.Interpolant(wf.TrimmedSpace(simplex, k, 3 if n < 4 else 1))
    centres = simplex.cartesian(rng.dirichlet(np.full(n + 1, 0.08), 30000))
    probed = projector.lebesgue_constant(
        centres[:, None] + 1e-5 * rng.normal(size=(30000, k + 1, n))
    )
    assert 0.999 * probed < projector.lebesgue_constant() < 1.05 * probed


def test_lebesgue_constant_of_three_equispaced_points():
    segment = wf.ReferenceSimplex(1, [-1, 1])
    assert_close(wf.Interpolant(wf.TrimmedSpace(segment, 0, 2)).lebesgue_constant(), 1.25, 1e-8)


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


def test_mock_chebyshev_picks_the_nearest_points():
    segment = wf.ReferenceSimplex(1)
    points = np.linspace(0, 1, 101)[:, None]
    chosen = wf.mock_chebyshev(wf.TrimmedSpace(segment, 0, 6), points, order=4)
    assert chosen.tolist() == [0, 17, 50, 83, 100]


def test_nan_weights_are_left_out(rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 3), wf.Redundant(TRIANGLE, 1, 6)
    weights, kept = rng.normal(size=63), np.arange(63) % 10 != 1
    for make in (wf.LeastSquares, wf.WeightedLS, lambda *a: wf.ConstrainedLS(*a, [0])):
        for data in (np.where(kept, weights, np.nan), np.ma.array(weights, mask=~kept)):
            with pytest.warns(wf.WhitneyWarning, match="7 of 63 weights are NaN"):
                u = make(space, supports).fit(data)
            assert_close(
                u.coefficients, make(space, supports[kept]).fit(weights[kept]).coefficients
            )
            assert np.array_equal(np.isnan(u.report.residuals), ~kept)
    with pytest.raises(wf.WhitneyError, match="needs every weight"):
        wf.Interpolant(space).fit(np.r_[np.nan, np.ones(14)])


def test_covariance_and_standard_error_by_monte_carlo(rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 2), wf.Random(TRIANGLE, 1, 40, seed=0)
    sigma, points = rng.uniform(0.1, 1, 40), points_in(TRIANGLE, 4)
    projector = wf.WeightedLS(space, supports, sigma**-2)
    fits = [projector.fit(sigma * rng.normal(size=40)) for _ in range(3000)]
    assert_close(
        np.cov([u.coefficients for u in fits], rowvar=False), projector.covariance(sigma), 0.07
    )
    ratio = np.std([u(points) for u in fits], axis=0) / projector.standard_error(points, sigma)
    assert np.abs(ratio - 1).max() < 0.05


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


@pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 1), (3, 2), (3, 3)])
@pytest.mark.parametrize("basis", ["orthonormal", "barycentric"])
def test_a_sweep_gives_the_fit_of_each_degree(n, k, basis):
    simplex, f = distorted_simplex(n), wave(n, k)[0]
    supports = wf.Redundant(simplex, k, 7, spacing="lobatto")
    fields = wf.degree_sweep(
        wf.TrimmedSpace(simplex, k, 4, basis), supports, f, supports.measures**-2
    )
    assert [u.space.r for u in fields] == [1, 2, 3, 4]
    for u in fields:
        single = wf.WeightedLS(wf.TrimmedSpace(simplex, k, u.space.r, basis), supports)(f)
        assert_close(u.coefficients, single.coefficients)
        assert_close(u.report.residual, single.report.residual, 1e-8)


def test_cross_validation_finds_the_degree_and_equals_leaving_one_out(rng):
    supports = wf.Random(TRIANGLE, 1, 150, seed=0)
    truth = wf.TrimmedSpace(TRIANGLE, 1, 3).field(rng.normal(size=15))
    weights = truth.integrate(supports) + 0.01 * rng.normal(size=150)
    choice = wf.cross_validate(wf.TrimmedSpace(TRIANGLE, 1, 7), supports, weights)
    assert choice.r == choice.field.space.r == 3
    w = truth.space.weight_matrix(supports)
    missed = [
        w[i] @ np.linalg.lstsq(np.delete(w, i, 0), np.delete(weights, i), rcond=None)[0]
        - weights[i]
        for i in range(150)
    ]
    assert_close(choice.scores[2], np.sqrt(np.mean(np.square(missed))))


@pytest.mark.parametrize("penalty", [0.0, 0.1, "gcv"])
def test_batches_give_the_same_fit(penalty, rng):
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 4), wf.Random(TRIANGLE, 1, 5000, seed=0)
    weights = supports.integrate(wave(2, 1)[0]) + 0.1j * rng.normal(size=5000)
    weights[5], importance = np.nan, rng.random(5000)
    parts = np.split(np.arange(5000), [3, 3, 100])
    with pytest.warns(wf.WhitneyWarning, match="1 of 5000"):
        batches = ((supports[part], weights[part], importance[part]) for part in parts)
        u = wf.fit_batches(space, batches, regularization=penalty)
        expected = wf.WeightedLS(space, supports, importance, regularization=penalty).fit(weights)
    assert_close(u.coefficients, expected.coefficients)
    assert_close(u.report.residual, expected.report.residual)
    with pytest.raises(wf.WhitneyError, match="rank 0"):
        wf.fit_batches(space, [], regularization=penalty)
    with pytest.raises(wf.WhitneyError, match="batch 1: weights must have shape"):
        wf.fit_batches(space, [(supports[:2], [1, 2]), (supports[:2], [1])])


@pytest.mark.parametrize(("n", "k", "r"), [case for case in GRID if case[1] < case[0]])
def test_commuting_least_squares_commutes(n, k, r):
    simplex = distorted_simplex(n)
    f, df = wave(n, k, frequency=1.0)
    u, du = (wf.CommutingLS(wf.TrimmedSpace(simplex, j, r))(g) for j, g in ((k, f), (k + 1, df)))
    assert_close(u.d().coefficients, du.coefficients, 1e-11)
    faces = wf.SupportSet(simplex.vertices[simplex.faces(k)])
    assert_close(u.integrate(faces), faces.integrate(f))


def test_commuting_least_squares_stays_stable_and_takes_plain_arrays():
    space = wf.TrimmedSpace(TRIANGLE, 1, 16)
    assert wf.CommutingLS(space).lebesgue_constant(wf.Redundant(TRIANGLE, 1, 60)) < 30
    space = wf.TrimmedSpace(TRIANGLE, 1, 2)
    assert wf.CommutingLS(space, wf.Uniform(TRIANGLE, 1, 4).vertices).supports.order == 4
    with pytest.raises(wf.WhitneyError, match="form a complex"):
        wf.CommutingLS(space, wf.Minimal(TRIANGLE, 1, 4))


def test_commuting_least_squares_does_not_hide_ill_conditioning():
    segment = wf.ReferenceSimplex(1)
    with pytest.raises(wf.WhitneyError, match="ill-conditioned"):
        wf.CommutingLS(wf.TrimmedSpace(segment, 0, 70), wf.Uniform(segment, 0, 70))
    with pytest.warns(wf.WhitneyWarning, match="basis"):
        projector = wf.CommutingLS(wf.TrimmedSpace(segment, 1, 40, basis="barycentric"))
    assert projector(np.exp).error(np.exp, "max") < 1e-11


def test_the_svd_warns_of_importance_that_it_cannot_bridge():
    space, supports = wf.TrimmedSpace(TRIANGLE, 1, 3), wf.Redundant(TRIANGLE, 1, 5)
    with pytest.warns(wf.WhitneyWarning, match="solver='qr'"):
        wf.WeightedLS(space, supports, np.r_[np.ones(44), 1e30], solver="svd")


def test_a_flat_simplex_is_no_fault_of_the_supports(rng):
    space = wf.TrimmedSpace(wf.ReferenceSimplex(2, [[0, 0], [1, 0], [0, 1e-8]]), 1, 4)
    projector, weights = wf.Interpolant(space), rng.normal(size=space.dim)
    assert_close(projector.fit(weights).integrate(projector.supports), weights, 1e-6)


def test_an_l2_error_that_does_not_settle_warns():
    zero = wf.TrimmedSpace(TRIANGLE, 0, 1).field([0, 0, 0])
    with pytest.warns(wf.WhitneyWarning, match="did not settle"):
        zero.error(lambda x: 1 / x.sum(axis=1), "l2")
