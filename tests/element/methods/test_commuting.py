import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex, wave

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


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
