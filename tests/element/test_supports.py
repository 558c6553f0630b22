import numpy as np
import pytest
from helpers import GRID, assert_close, wave
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf


@given(st.sampled_from([case[:2] for case in GRID if case[1]]), st.integers(0, 10**6))
def test_swapping_two_vertices_changes_the_sign(case, seed):
    n, k = case
    vertices, f = wf.Random(wf.ReferenceSimplex(n), k, 3, seed).vertices, wave(n, k, seed)[0]
    swapped = wf.SupportSet(vertices[:, [1, 0, *range(2, k + 1)]])
    assert_close(swapped.integrate(f), -wf.SupportSet(vertices).integrate(f))


def test_flux_conventions():
    assert_close(wf.SupportSet([[[0, 0], [0, 2]]]).integrate(lambda x: (3, 5), "flux"), [6])
    triangle = wf.SupportSet([[[0, 0, 0], [0, 0, 1], [1, 0, 0]]])
    assert_close(triangle.integrate(lambda x: (3, 5, 7)), [2.5])


def test_quadrature_adapts_to_a_peak_and_warns_of_a_jump():
    segment = wf.SupportSet([[[-1.0], [1.0]]])
    assert_close(segment.integrate(lambda x: 1 / (1 + 400 * x**2)), [np.arctan(20) / 10], 1e-13)
    assert segment.integrate(lambda x: x**2, quadrature_degree=1) == pytest.approx(0)
    with pytest.warns(wf.WhitneyWarning, match="did not settle"):
        segment.integrate(lambda x: x > 0.123)
