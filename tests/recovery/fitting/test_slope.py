import numpy as np
import pytest
from helpers import assert_close, rotation, rough_box, sphere, torus, warp

import whitneyfe as wf
from whitneyfe.mesh.space import basis_of
from whitneyfe.recovery.fitting.slope import Slope


@pytest.mark.parametrize("n", [1, 2, 3])
def test_on_a_regular_cell_with_unit_edges_it_is_the_squared_gradient(n, rng):
    vertices = np.linalg.svd(np.ones((1, n + 1)))[2][1:].T / np.sqrt(2) @ rotation(n)
    slope = rng.normal(size=n)
    u = wf.project(lambda x: x @ slope, wf.Mesh(vertices, [range(n + 1)]), 0, 2)
    matrix = Slope(basis_of(u.space)).matrix
    assert_close(u.coefficients @ matrix @ u.coefficients, slope @ slope)


MESHES = {
    "solid": lambda: rough_box(3, 2),
    "curved": lambda: rough_box(2, 3).curved(warp, 2),
    "periodic": lambda: wf.Mesh.box(2, 3).periodic([[1, 0]]),
    "sphere": lambda: sphere(1),
    "surface": lambda: torus(5, 4),
    "curve": lambda: wf.Mesh([[0, 0], [1, 0], [1, 2], [3, 1]], [[0, 1], [1, 2], [2, 3]]),
}


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("conforming", [True, False])
def test_cell_by_cell_it_is_the_matrix(kind, conforming, rng):
    mesh = MESHES[kind]()
    for k in range(mesh.dim + 1):
        space = wf.trimmed_space(mesh, k, 3, conforming=conforming)
        x, penalty = rng.normal(size=space.dim), Slope(basis_of(space))
        assert_close(penalty.lean_product(x), penalty.matrix @ x)


@pytest.mark.parametrize("kind", ["solid", "periodic", "sphere", "surface", "curve"])
def test_a_step_costs_ten_times_its_square_on_each_facet(kind):
    mesh = MESHES[kind]()
    u = wf.project(wf.ByCell(lambda x, cells: 3.0 * (cells == 1)), mesh, 0, 2, conforming=False)
    _, *slots = basis_of(u.space).geometry.topology.neighbours()
    facets = np.count_nonzero(np.array(slots) // (mesh.dim + 1) == 1)
    energy = u.coefficients @ Slope(basis_of(u.space)).matrix @ u.coefficients
    assert_close(energy * len(mesh.cells), 10 * 9 * facets)
