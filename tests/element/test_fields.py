from math import factorial

import numpy as np
import pytest
from helpers import assert_close, distorted_simplex, points_in, rotation

import whitneyfe as wf

TRIANGLE = wf.ReferenceSimplex(2)


def test_d_is_grad_curl_and_div():
    simplex = distorted_simplex(3)
    points = points_in(simplex)
    x, y, z = points.T

    def d(k, f):
        return wf.Interpolant(wf.TrimmedSpace(simplex, k, 3))(lambda p: f(*p.T)).d()(points)

    assert_close(d(0, lambda x, y, z: x * y * z), np.c_[y * z, x * z, x * y])
    assert_close(d(1, lambda x, y, z: (y * y, z * z, x * x)), -2 * np.c_[z, x, y])
    assert_close(d(2, lambda x, y, z: (x * x, y * z, x * z)), 3 * x + z)


def test_norms_against_known_values():
    simplex = wf.ReferenceSimplex(2)
    zero = wf.TrimmedSpace(simplex, 1, 1).field(np.zeros(3))

    def bump(x):  # largest off every lattice, and pointing along no lattice direction
        return np.exp(-40 * ((x - [0.2137, 0.3141]) ** 2).sum(axis=1, keepdims=True)) * [4, 3]

    assert_close(zero.error(bump, "zero"), 5, 1e-7)
    assert_close(zero.error(bump, "max"), 5, 1e-7)
    assert 3.9 < zero.error(bump, probes=wf.Redundant(simplex, 1, 60)) < 4
    assert_close(zero.error(lambda x: (np.exp(x[:, 0] / 2), 0), "l2"), np.sqrt(np.e - 2))
    assert_close(zero.error(lambda x: (1, 1j), "zero"), 1, 1e-7)
    assert_close(zero.error(lambda x: x, "max", probes=[[[0, 0], [0.3, 0.4]]]), 0.5)


def test_the_zero_norm_of_a_two_form_in_four_dimensions_is_its_comass():
    space = wf.TrimmedSpace(wf.ReferenceSimplex(4), 2, 1)
    turn = rotation(4)
    matrix = turn @ (3 * np.diag([1, 0, 0], 1) + 2 * np.diag([0, 0, 1], 1)) @ turn.T
    components = tuple((matrix - matrix.T)[np.triu_indices(4, 1)].tolist())
    u = wf.Interpolant(space)(lambda x: components)
    assert_close(u.norm("zero"), 3, 1e-6)
    assert_close(u.norm("max"), np.sqrt(13))
    assert_close(u.norm("l2"), np.sqrt(13 / factorial(4)))


def test_fields_add_and_scale(rng):
    simplex = distorted_simplex(2)
    u, v = (wf.TrimmedSpace(simplex, 1, 2).field(rng.normal(size=8)) for _ in range(2))
    points = points_in(simplex)
    assert_close((np.float64(2) * u - v / 1j)(points), 2 * u(points) + 1j * v(points))
    with pytest.raises(wf.WhitneyError, match="different spaces"):
        u + wf.TrimmedSpace(simplex, 1, 2, basis="barycentric").field(np.ones(8))


def test_an_l2_error_that_does_not_settle_warns():
    zero = wf.TrimmedSpace(TRIANGLE, 0, 1).field([0, 0, 0])
    with pytest.warns(wf.WhitneyWarning, match="did not settle"):
        zero.error(lambda x: 1 / x.sum(axis=1), "l2")
