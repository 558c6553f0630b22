import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close

import whitneyfe as wf


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
def test_a_fitter_and_a_report_that_the_second_release_pickled(penalty):
    fitter, weights, u = pickle.loads((Path(__file__).parent / "fitters.pickle").read_bytes())[
        penalty
    ]
    again = fitter(weights)
    assert_close(again.coefficients, u.coefficients, 1e-10)
    assert_close(again.report.residuals, u.report.residuals, 1e-10)
    with pytest.raises(wf.WhitneyError, match="nothing to fit: every weight"):
        fitter(np.full(len(weights), np.nan))
