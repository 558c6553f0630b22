"""Compiled roots of polynomials in powers of t on [-1, 1], and of s and t on the square."""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import lean_subroutine

_MOST_STEPS = 60
# After a step of this size Newton's error is round-off.
_FOUND = 1e-10
# In the square it gives up after so many steps, or this far from the centre.
_MOST_STEPS_IN_THE_SQUARE = 25
_FAR_OUTSIDE = 2.0


@lean_subroutine
def value_and_slope(powers: Array, t: float) -> tuple[float, float]:
    """sum_j powers[j] t^j and its derivative, by Horner's rule."""
    value = 0.0
    slope = 0.0
    for j in range(len(powers) - 1, -1, -1):
        slope = slope * t + value
        value = value * t + powers[j]
    return value, slope


@lean_subroutine
def _bracketed_root(powers: Array, low: float, high: float, rises: bool) -> float:
    """Newton's method, which bisects where it would leave the bracket."""
    t = (low + high) / 2
    for _ in range(_MOST_STEPS):
        value, slope = value_and_slope(powers, t)
        if (value > 0) == rises:
            high = t
        else:
            low = t
        step = value / slope
        if not low <= t - step <= high:
            t = (low + high) / 2
        elif abs(step) < _FOUND:
            return t - step
        else:
            t -= step
    return t


@lean_subroutine
def add_roots(powers: Array, work: Array, found: Array, count: int) -> int:
    """Put the places where a polynomial changes its sign after the first `count` of `found`.

    Returns the new count. A polynomial is monotonic between the roots of its derivative, so the
    search begins at the first derivative that has none. `work` is (q+2, q+1), for the degree q.
    """
    size = len(powers)
    for j in range(size):
        work[0, j] = powers[j]
    order = 0
    while order < size - 1:
        rest = 0.0
        for j in range(1, size):
            rest += abs(work[order, j])
            work[order + 1, j - 1] = j * work[order, j]
        work[order + 1, size - 1] = 0.0
        if abs(work[order, 0]) >= rest:
            break
        order += 1
    turns = work[size]
    roots = 0
    for derivative in range(order - 1, -1, -1):
        turns[roots] = 1.0
        low = -1.0
        was_positive = value_and_slope(work[derivative], low)[0] > 0
        stretches = roots + 1
        roots = 0
        for stretch in range(stretches):
            high = turns[stretch]
            is_positive = value_and_slope(work[derivative], high)[0] > 0
            if is_positive != was_positive:
                turns[roots] = _bracketed_root(work[derivative], low, high, is_positive)
                roots += 1
            low = high
            was_positive = is_positive
    for root in range(roots):
        found[count + root] = turns[root]
    return count + roots


@lean_subroutine
def _jet(powers: Array, s: float, t: float) -> tuple[float, float, float]:
    """sum_ij powers[i, j] s^i t^j, and its derivatives by s and by t."""
    value = 0.0
    by_s = 0.0
    by_t = 0.0
    for i in range(len(powers) - 1, -1, -1):
        row, slope = value_and_slope(powers[i], t)
        by_s = by_s * s + value
        value = value * s + row
        by_t = by_t * s + slope
    return value, by_s, by_t


@lean_subroutine
def common_root(f: Array, g: Array, s: float, t: float) -> float:
    """The s of the root of f and g in the square that Newton's method finds from (s, t), or NaN."""
    for _ in range(_MOST_STEPS_IN_THE_SQUARE):
        f_value, f_s, f_t = _jet(f, s, t)
        g_value, g_s, g_t = _jet(g, s, t)
        determinant = f_s * g_t - f_t * g_s
        step_s = (f_value * g_t - f_t * g_value) / determinant
        step_t = (f_s * g_value - f_value * g_s) / determinant
        s -= step_s
        t -= step_t
        if not abs(s) + abs(t) < 2 * _FAR_OUTSIDE:
            break
        if abs(step_s) + abs(step_t) < _FOUND:
            return s if abs(s) < 1 and abs(t) <= 1 else np.nan
    return np.nan


@lean_subroutine
def sort_start(values: Array, count: int) -> None:
    """Sort the first few values, by insertion."""
    for i in range(1, count):
        value = values[i]
        while i > 0 and values[i - 1] > value:
            values[i] = values[i - 1]
            i -= 1
        values[i] = value
