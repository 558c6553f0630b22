import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex, points_in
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
