import numpy as np
import pytest
from helpers import assert_close, wave

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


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
