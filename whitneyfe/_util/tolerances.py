"""What counts as round-off, what counts as thin, and how much work is done at a time.

A tolerance is one of three relative errors, times the size of the problem:

    is_zero = abs(value) <= SHORT_ERROR * size

The size is that of the numbers that went into the value, such as the largest coordinate. Where
those have a lower precision than doubles, the same multiples apply to it: ``SHORT * precision``.
"""

from collections.abc import Iterator

import numpy as np

EPS = float(np.finfo(float).eps)

# The roundings in a short formula, such as a difference of coordinates or a determinant.
SHORT = 16
# The roundings in a chain of formulas, such as a map and its inverse, or a quadrature.
LONG = 128
# The roundings in a linear solve, an iteration, or another program's work.
SOLVE = 1024

SHORT_ERROR = SHORT * EPS
LONG_ERROR = LONG * EPS
SOLVE_ERROR = SOLVE * EPS
# Half of the digits: the accuracy of normal equations or of a double root. It also parts
# round-off from a true difference where nothing is known of the conditioning.
HALF_DIGITS = EPS**0.5

# The aspect ratio of a shape is its diameter over its least width. A shape is thin if that is above
# this number, from which on a method that ignores the shape is visibly worse than one that knows
# it. The odd digits keep the cells of regular grids away from a tie.
THIN_ASPECT = 8.137

# A megabyte of doubles, for passes over arrays, which are fastest in the processor's cache.
CACHE_CHUNK = 2**17
# Eight megabytes, for matrix products and for work with many steps, which pay for each call.
MEMORY_CHUNK = 2**20


def chunks(count: int, cost: int, budget: int = CACHE_CHUNK) -> Iterator[slice]:
    """Cut `count` items into runs that hold about `budget` numbers, at `cost` numbers for each."""
    step = max(1, budget // max(1, cost))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
