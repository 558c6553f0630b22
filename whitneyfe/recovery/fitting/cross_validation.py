"""Choosing the smoothing of a fit by generalised cross-validation.

With the hat matrix S from the data to their fitted values, a smoothing scores

    |data - S data| / trace(I - S),

and the lowest score wins. Hutchinson's estimate of the trace is the mean of z . (z - S z) over
vectors z of random signs.

Data that measure the same thing count as one, their mean. Else each would be predicted by its
repeats, and a fit that follows the noise would win.
"""

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR
from ..._util.workers import Progress, Tally
from .problem import FitProblem
from .system import FitSystem

# Powers of ten: where the search starts and how low it may go, beside the natural smoothing.
_FIRST_POWER = -3
_LOWEST_POWER = -10
# At this one a plate is flat, and a membrane nearly level.
_HIGHEST_POWER = 3
# Going up, a score this many times the best ends the search.
_CLEARLY_WORSE = 1.3
# The estimate of the trace is good enough with about this many signs in all.
_SIGNS = 3000
_LEAST_LENGTH = 150
# The tolerance of an iteration that starts from zero, and from the solution for a nearby smoothing.
_COLD_TOLERANCE = 1e-4
_WARM_TOLERANCE = 3e-2
# Two data measure the same thing if they agree to this fraction on so many random fields.
_SAME_DATUM = 1e-3
_RANDOM_FIELDS = 6


def cross_validated_smoothing(
    system: FitSystem, data: Array, targets: Array, progress: Progress | None
) -> tuple[float, Array | None]:
    """The best power of ten for finite data (M,) and the `targets` of the exact rows.

    It comes with an approximate solution, from which the solver may go on.
    """
    problem = system.problem
    fitted = np.flatnonzero(problem.importance)
    if len(fitted) == 0:
        return 1.0, None
    roots = np.sqrt(problem.importance[fitted, None])
    size = np.median(np.abs(data[fitted, None] * roots))
    pooling = _pooling(problem, fitted)
    distinct = pooling.shape[0]
    sign_count = 1 + _SIGNS // (distinct + _LEAST_LENGTH)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (distinct, sign_count))
    # The data come first, and the signs follow at the size of the data.
    columns = np.zeros((len(data), 1 + sign_count), data.dtype)
    columns[:, 0] = data
    columns[fitted, 1:] = (size or 1.0) * (pooling.T @ signs) / roots
    column_targets = np.pad(targets[:, None], ((0, 0), (0, sign_count)))
    scores: dict[float, float] = {}
    # Each solve starts from that for the neighbouring power.
    solutions: dict[int, Array] = {}
    natural = round(np.log10(problem.natural_smoothing))
    upward = range(natural + _FIRST_POWER, _HIGHEST_POWER + 1)
    tally = Tally(progress, len(upward))

    def is_promising(power: int, slack: float) -> bool:
        """Score a smoothing, and say whether it is within `slack` times the best so far."""
        smoothing = 10.0**power
        start = solutions.get(power - 1, solutions.get(power + 1))
        tolerance = _COLD_TOLERANCE if start is None else _WARM_TOLERANCE
        minimum = system.estimate(columns, column_targets, smoothing, tolerance, start)
        tally.advance(1)
        if minimum is None:
            return False
        solutions[power] = minimum.solution if minimum.state is None else minimum.state
        residuals = pooling @ (roots * (columns - problem.data.apply(minimum.solution))[fitted])
        trace = np.vdot(signs, residuals[:, 1:]).real / (size or 1.0)
        if not trace > 0:
            return False
        scores[smoothing] = np.linalg.norm(residuals[:, 0]) / trace
        return scores[smoothing] <= slack * min(scores.values())

    for power in upward:
        if not is_promising(power, _CLEARLY_WORSE):
            break
    first = 10.0 ** upward[0]
    if first in scores and scores[first] == min(scores.values()):
        for power in range(upward[0] - 1, natural + _LOWEST_POWER - 1, -1):
            if not is_promising(power, 1.0):
                break
    # Where the data cannot tell, as for a constant field, the stronger smoothing is the safer.
    floor = SOLVE_ERROR * size / np.sqrt(len(fitted))
    strongest_first = sorted(scores, reverse=True)
    best = min(strongest_first, key=lambda smoothing: max(scores[smoothing], floor), default=first)
    solution = solutions.get(round(np.log10(best)))
    return best, None if solution is None else solution[:, :1]


def _pooling(problem: FitProblem, fitted: Array) -> sparse.csr_array:
    """Orthonormal rows, one for each set of data that measure the same thing or its negative.

    They take the residuals of the data `fitted`, times the roots of their importance, to that of
    the mean of each set. Without repeats they are the identity.
    """
    units = problem.operators.unit_coefficients[:, None]
    fields = units * np.random.default_rng(0).normal(size=(len(units), _RANDOM_FIELDS))
    readings = problem.data.apply(fields)[fitted].real
    orientations = np.where(readings[:, 0] < 0, -1.0, 1.0)
    lengths = np.maximum(np.linalg.norm(readings, axis=1), np.finfo(float).tiny)
    fingerprints = np.column_stack([readings * (orientations / lengths)[:, None], np.log(lengths)])
    keys = np.round(fingerprints / _SAME_DATUM).astype(np.int64)
    _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    # The sets come in the order of their first members, and have the orientation of those.
    leaders = firsts[kinds.ravel()]
    sets = np.searchsorted(np.sort(firsts), leaders)
    importance = problem.importance[fitted]
    entries = (
        orientations
        * orientations[leaders]
        * np.sqrt(importance / np.bincount(sets, importance)[sets])
    )
    return sparse.csr_array((entries, (sets, np.arange(len(fitted)))))
