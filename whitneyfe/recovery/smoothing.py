"""Choosing the smoothing of a fit by generalised cross-validation.

With the hat matrix S from the data to the weights of their fit, a smoothing scores

    |data - S data| / trace(I - S),

and the lowest score wins. The trace is the mean of z . (z - S z) over vectors z of random signs.
"""

import numpy as np

from .._util.arrays import Array
from .system import SOLVED, FitSystem

# Powers of ten: where the search starts, and how far it may go.
_FIRST_POWER = -3
_HIGHEST_POWER = 3
_LOWEST_POWER = -10
# Going up, a score this many times the best ends the search.
_CLEARLY_WORSE = 1.3
# The estimate of the trace is good enough with about this many signs in all.
_SIGNS = 3000
_LEAST_LENGTH = 150
_ITERATIVE_ACCURACY = 1e-3
# A residual this small, beside the data, is round-off.
_ROUND_OFF = 1e-12


def cross_validated_smoothing(system: FitSystem, weights: Array, targets: Array) -> float:
    """The best power of ten for finite weights (M,) and the targets of the exact supports."""
    fitted = np.flatnonzero(system.importance)
    if len(fitted) == 0:
        return 1.0
    roots = np.sqrt(system.importance[fitted, None])
    size = np.median(np.abs(weights[fitted, None] * roots))
    sign_count = 1 + _SIGNS // (len(fitted) + _LEAST_LENGTH)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(fitted), sign_count))
    # The data come first, and the signs follow at the size of the data.
    columns = np.zeros((len(weights), 1 + sign_count), weights.dtype)
    columns[:, 0] = weights
    columns[fitted, 1:] = (size or 1.0) * signs / roots
    column_targets = np.pad(targets[:, None], ((0, 0), (0, sign_count)))
    enough = 0.0 if system.data.is_direct else _ITERATIVE_ACCURACY
    scores: dict[float, float] = {}

    def is_promising(power: int, slack: float) -> bool:
        """Score a smoothing, and say whether it is within `slack` times the best so far."""
        smoothing = 10.0**power
        minimum = system.solve(columns, column_targets, smoothing, enough)
        residuals = roots * (columns - system.data.apply(minimum.solution))[fitted]
        trace = np.vdot(signs, residuals[:, 1:]).real / (size or 1.0)
        if not (minimum.step < max(enough, SOLVED) and trace > 0):
            return False
        scores[smoothing] = np.linalg.norm(residuals[:, 0]) / trace
        return scores[smoothing] <= slack * min(scores.values())

    for power in range(_FIRST_POWER, _HIGHEST_POWER + 1):
        if not is_promising(power, _CLEARLY_WORSE):
            break
    first = 10.0**_FIRST_POWER
    if scores and scores[first] == min(scores.values()):
        for power in range(_FIRST_POWER - 1, _LOWEST_POWER - 1, -1):
            if not is_promising(power, 1.0):
                break
    # Where the data cannot tell, as for a constant field, the stronger smoothing is the safer.
    floor = _ROUND_OFF * size / np.sqrt(len(fitted))
    strongest_first = sorted(scores, reverse=True)
    return min(strongest_first, key=lambda smoothing: max(scores[smoothing], floor), default=first)
