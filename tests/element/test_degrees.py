import numpy as np
import pytest
from helpers import assert_close, distorted_simplex, wave

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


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
