import numpy as np
import pytest
from helpers import GRID, distorted_simplex

import whitneyfe as wf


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


def test_mock_chebyshev_picks_the_nearest_points():
    segment = wf.ReferenceSimplex(1)
    points = np.linspace(0, 1, 101)[:, None]
    chosen = wf.mock_chebyshev(wf.TrimmedSpace(segment, 0, 6), points, order=4)
    assert chosen.tolist() == [0, 17, 50, 83, 100]
