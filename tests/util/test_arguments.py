from fractions import Fraction
from typing import get_origin

import numpy as np
import pytest

import whitneyfe as wf
from whitneyfe._util.arrays import Array


def test_array_is_a_real_type():
    assert get_origin(Array) is np.ndarray  # and no union with Any, which admits everything


@pytest.mark.parametrize("number", [0, 0.25, np.float32(0.25), np.int8(0), Fraction(1, 4)])
def test_every_magnitude_takes_every_kind_of_real_number(number):
    mesh, simplex = wf.Mesh.box(1, 1), wf.ReferenceSimplex(1)
    assert mesh.locate([1.2], tolerance=number)[0] == (0 if number else -1)
    assert wf.as_mesh(mesh, merge_points=number).matches(mesh)
    space, supports = wf.TrimmedSpace(simplex, 1, 1), wf.Uniform(simplex, 1, 2)
    assert wf.LeastSquares(space, supports, regularization=number).regularization == number
