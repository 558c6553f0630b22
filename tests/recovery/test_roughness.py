import numpy as np
import pytest
from helpers import assert_close, rotation

import whitneyfe as wf
from whitneyfe.mesh.space import basis_of
from whitneyfe.recovery.roughness import roughness_matrix


@pytest.mark.parametrize("n", [1, 2, 3])
def test_on_a_regular_cell_with_unit_edges_it_is_the_squared_gradient(n, rng):
    vertices = np.linalg.svd(np.ones((1, n + 1)))[2][1:].T / np.sqrt(2) @ rotation(n)
    slope = rng.normal(size=n)
    u = wf.project(lambda x: x @ slope, wf.Mesh(vertices, [range(n + 1)]), 0, 2)
    matrix = roughness_matrix(basis_of(u.space), 1)
    assert_close(u.coefficients @ matrix @ u.coefficients, slope @ slope)
