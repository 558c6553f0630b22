import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex

import whitneyfe as wf
from whitneyfe.reference import lattice

KINDS = {
    wf.Minimal: lattice.minimal_count,
    wf.Redundant: lattice.redundant_count,
    wf.Uniform: lattice.uniform_count,
}


def as_set(supports):
    return {frozenset(map(tuple, support)) for support in supports.lattice.tolist()}


@pytest.mark.parametrize(("n", "k", "order"), GRID)
def test_each_support_comes_once_and_the_sets_nest(n, k, order):
    sets = [kind(wf.ReferenceSimplex(n), k, order) for kind in KINDS]
    for supports, count in zip(sets, KINDS.values(), strict=True):
        assert len(as_set(supports)) == len(supports) == count(n, k, order)
    assert as_set(sets[0]) <= as_set(sets[1]) <= as_set(sets[2])


def test_known_sizes():
    simplex = wf.ReferenceSimplex(3)
    sizes = [[len(kind(simplex, k, 4)) for kind in KINDS] for k in (1, 2)]
    assert sizes == [[84, 120, 130], [70, 80, 160]]


def test_the_papers_example_drops_one_edge():
    simplex = wf.ReferenceSimplex(2)
    extra = as_set(wf.Redundant(simplex, 1, 2)) - as_set(wf.Minimal(simplex, 1, 2))
    assert extra == {frozenset({(1, 1, 0), (1, 0, 1)})}


@pytest.mark.parametrize(("n", "order"), [(1, 50), (2, 45), (3, 12), (4, 4)])
@pytest.mark.parametrize("spacing", lattice.SPACINGS)
def test_uniform_cells_tile_the_simplex_with_one_orientation(n, order, spacing):
    simplex = distorted_simplex(n)
    volumes = wf.Uniform(simplex, n, order, spacing=spacing).integrate(lambda x: 1.0)
    assert len(volumes) == order**n and volumes.min() > 0
    assert_close(volumes.sum(), simplex.measure)


def test_lobatto_points_on_an_edge_of_a_tetrahedron():
    points = wf.Minimal(wf.ReferenceSimplex(3), 0, 4, spacing="lobatto").vertices[:, 0]
    on_axis = np.sort(points[~points[:, 1:].any(axis=1), 0])
    assert_close(on_axis, (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2, 1e-15)
