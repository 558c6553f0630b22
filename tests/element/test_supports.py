from math import factorial, prod

import numpy as np
import pytest
from helpers import GRID, assert_close, distorted_simplex, wave
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf
from whitneyfe.reference import lattice
from whitneyfe.reference.quadrature import simplex_rule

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


@given(st.lists(st.integers(0, 6), min_size=1, max_size=5))
def test_quadrature_is_exact_for_monomials(powers):
    k, degree = len(powers) - 1, sum(powers)
    points, weights = simplex_rule(k, degree)
    exact = factorial(k) * prod(map(factorial, powers)) / factorial(degree + k)
    assert weights.min() > 0
    assert_close(weights @ np.prod(points ** np.array(powers), axis=1), exact, 1e-13)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_the_short_rule_of_degree_two(k):
    points, weights = simplex_rule(k, 2)
    assert_close(points.T * weights @ points, (1 + np.eye(k + 1)) / ((k + 1) * (k + 2)), 1e-15)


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


def test_random_supports_are_seeded_and_inside():
    simplex = distorted_simplex(3)
    one, two, other = (wf.Random(simplex, 2, 50, seed=seed).vertices for seed in (1, 1, 2))
    assert np.array_equal(one, two) and not np.array_equal(one, other)
    assert simplex.barycentric(one.reshape(-1, 3)).min() > 0


@pytest.mark.parametrize("kind", [wf.Fekete, wf.Leja])
@pytest.mark.parametrize(("n", "k", "r"), GRID)
def test_greedy_choices_from_a_users_candidates_are_unisolvent(kind, n, k, r):
    space = wf.TrimmedSpace(distorted_simplex(n), k, r)
    pool = wf.Random(space.simplex, k, 4 * space.dim, seed=0).vertices
    chosen = kind(space, candidates=pool)
    assert np.array_equal(chosen.vertices, pool[chosen.indices])
    assert wf.Interpolant(space, chosen).condition_number < 1e5


def test_greedy_choices_beat_the_equispaced_set_and_leja_is_nested():
    simplex = wf.ReferenceSimplex(2)
    space, probes = wf.TrimmedSpace(simplex, 1, 16), wf.Redundant(simplex, 1, 40)
    fekete, leja, plain = (
        wf.Interpolant(space, supports).lebesgue_constant(probes)
        for supports in (wf.Fekete(space), wf.Leja(space), wf.Minimal(simplex, 1, 16))
    )
    assert fekete < 120 and leja < plain / 10
    lower = wf.TrimmedSpace(simplex, 1, 9)
    assert wf.Interpolant(lower, wf.Leja(space)[: lower.dim]).condition_number < 1e4
    with pytest.raises(wf.WhitneyError, match="too few supports"):
        wf.Fekete(space, wf.Redundant(simplex, 1, 3))
