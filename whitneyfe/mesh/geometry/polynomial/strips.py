"""Compiled integrals over the part of a segment or a triangle where some polynomials are positive.

Those are its *walls*. A triangle is the square -1 <= s, t <= 1 with the side s = -1 drawn to a
point, and a segment is one line of it. On each line the roots of the walls bound the part. The
integral over t is smooth in s, but where a wall meets a side, meets another, or touches a line.
Those places cut the square into strips. At the last kind the integral goes like a square root,
which the substitution  s = u^2 (3 - 2 u)  in each strip removes. A strip that the rule does not
resolve is halved.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, subroutine
from .roots import add_roots, common_root, sort_start, value_and_slope

# A strip is resolved if the last modes of its area are below this share of the square. The error
# of Gauss's rule is about their square, unless a special place was missed.
_RESOLVED = 3e-8
# Places whose s differ by less than this are one.
_SAME_PLACE = 1e-12
# Newton's method starts from so many points along each axis, for two walls and for a touching one.
_CORNER_STARTS = 3
_TOUCH_STARTS = 5
_MOST_PLACES = 1024
_MOST_HALVINGS = 400


class Rules(NamedTuple):
    """Gauss's rules on [0, 1], as rows of points and of shares.

    Attributes
    ----------
    along : (2, Q) array
        That on a line.
    across : (2 + T, L) array
        That over a strip, and then the rows that give the last modes.
    """

    along: Array
    across: Array


@subroutine
def _on_line(powers: Array, s: float, values: Array, slopes: Array) -> None:
    """The powers of t of polynomials (F, q+1, q+1) at one s, and those of their slopes by s."""
    for f in range(len(powers)):
        for j in range(powers.shape[2]):
            value = 0.0
            slope = 0.0
            for i in range(powers.shape[1] - 1, -1, -1):
                slope = slope * s + value
                value = value * s + powers[f, i, j]
            values[f, j] = value
            slopes[f, j] = slope


@subroutine
def _add_common_roots(f: Array, g: Array, starts: int, places: Array, count: int) -> int:
    for i in range(starts):
        for j in range(starts):
            s = common_root(f, g, (2 * i + 1) / starts - 1, (2 * j + 1) / starts - 1)
            is_new = abs(s - places[count - 1]) > _SAME_PLACE
            if is_new and count < len(places):
                places[count] = s
                count += 1
    return count


@subroutine
def _special_places(walls: Array, work: Array, places: Array) -> int:
    """Put the ascending ends of the strips into `places`, and return their number."""
    size = walls.shape[2]
    places[0] = -1.0
    places[1] = 1.0
    count = 2
    side = np.empty(size)
    for w in range(len(walls)):
        for t in (-1.0, 1.0):
            for i in range(size):
                side[i] = value_and_slope(walls[w, i], t)[0]
            count = add_roots(side, work, places, count)
    by_t = np.zeros((size, size))
    for w in range(len(walls)):
        for other in range(w):
            count = _add_common_roots(walls[w], walls[other], _CORNER_STARTS, places, count)
        # The slope by t has the factor 1 + s, which is divided out.
        rest = 0.0
        for j in range(1, size):
            for i in range(size - 1, 0, -1):
                by_t[i - 1, j - 1] = j * walls[w, i, j] - by_t[i, j - 1]
                rest += abs(by_t[i - 1, j - 1])
        if 2 * abs(by_t[0, 0]) <= rest:
            count = _add_common_roots(walls[w], by_t, _TOUCH_STARTS, places, count)
    sort_start(places, count)
    return count


@subroutine
def _intervals(walls: Array, work: Array, cuts: Array, ends: Array) -> int:
    """Put the `ends` (I, 2) of the parts of a line where all `walls` (W, q+1) are positive."""
    cuts[0] = -1.0
    cuts[1] = 1.0
    count = 2
    for w in range(len(walls)):
        count = add_roots(walls[w], work, cuts, count)
    sort_start(cuts, count)
    found = 0
    for cut in range(count - 1):
        is_inside = cuts[cut] < cuts[cut + 1]
        for w in range(len(walls)):
            is_inside &= value_and_slope(walls[w], (cuts[cut] + cuts[cut + 1]) / 2)[0] > 0
        if is_inside:
            ends[found, 0] = cuts[cut]
            ends[found, 1] = cuts[cut + 1]
            found += 1
    return found


@compiled
def walled_intervals(walls: Array, ends: Array, counts: Array) -> None:
    """The `_intervals` of P segments with `walls` (P, W, q+1), and how many each has."""
    size = walls.shape[2]
    work = np.empty((size + 1, size))
    cuts = np.empty(walls.shape[1] * size + 2)
    for p in range(len(walls)):
        counts[p] = _intervals(walls[p], work, cuts, ends[p])


@subroutine
def _add_line(
    line: Array,
    ends: Array,
    width: float,
    rule: Array,
    exponents: Array,
    axes: Array,
    table: Array,
    moments: Array,
) -> None:
    """Add the moments of intervals of a line, whose chart and its slope by s are `line`."""
    count = line.shape[1]
    terms = table[count + 2]
    by_s = table[count]
    by_t = table[count + 1]
    degree = exponents[0, 0]
    for interval in range(len(ends)):
        length = ends[interval, 1] - ends[interval, 0]
        for point in range(rule.shape[1]):
            t = ends[interval, 0] + length * rule[0, point]
            for i in range(count):
                value, by_t[i] = value_and_slope(line[0, i], t)
                by_s[i] = value_and_slope(line[1, i], t)[0]
                table[i, 0] = 1.0
                for power in range(degree):
                    table[i, power + 1] = table[i, power] * value
            for a in range(len(exponents)):
                term = width * length * rule[1, point]
                for i in range(count):
                    term *= table[i, exponents[a, i]]
                terms[a] = term
            for c in range(len(axes)):
                first = axes[c, 0]
                last = axes[c, -1]
                span = by_s[first] * by_t[last] - by_t[first] * by_s[last]
                if axes.shape[1] == 1:
                    span = by_t[first]
                for a in range(len(exponents)):
                    moments[c, a] += span * terms[a]


@compiled
def walled_moments(
    walls: Array,
    wall_counts: Array,
    charts: Array,
    exponents: Array,
    axes: Array,
    rules: Rules,
    moments: Array,
    shares: Array,
) -> None:
    """Integrate  lambda^a dlambda_I  over the parts of P segments or triangles within their walls.

    Parameters
    ----------
    walls, charts : (P, W, S, q+1) and (P, n+1, S, q+1) array
        The powers of s and t of the walls and of lambda. S is 1 for segments, and else q+1.
    wall_counts : (P,) int array
        How many of the leading walls count.
    exponents, axes : (A, n+1) and (C, k) int array
        The a, of which the first is (degree, 0, ...), and the I.
    moments, shares : (P, C, A) and (P,) array
        Zeros, which become the integrals and the share of each simplex in its part.
    """
    size = walls.shape[3]
    count = charts.shape[1]
    lines = rules.across.shape[1] if axes.shape[1] == 2 else 1
    work = np.empty((size + 1, size))
    cuts = np.empty(walls.shape[1] * size + 2)
    on_line = np.empty((2, walls.shape[1], size))
    line = np.empty((2, count, size))
    table = np.empty((count + 3, len(exponents) + count))
    places = np.empty(_MOST_PLACES)
    strips = np.empty((_MOST_PLACES + _MOST_HALVINGS, 2))
    ends = np.empty((lines, len(cuts), 2))
    found = np.empty(lines, np.int64)
    heights = np.zeros(lines)
    widths = np.ones(lines)
    lengths = np.empty(lines)
    for p in range(len(walls)):
        own = walls[p, : wall_counts[p]]
        waiting = 1
        if lines > 1:
            waiting = _special_places(own, work, places) - 1
            for strip in range(waiting):
                strips[strip, 0] = places[strip]
                strips[strip, 1] = places[strip + 1]
        halvings = 0
        while waiting:
            waiting -= 1
            low = strips[waiting, 0]
            high = strips[waiting, 1]
            if lines > 1 and high - low < _SAME_PLACE:
                continue
            for i in range(lines):
                if lines > 1:
                    u = rules.across[0, i]
                    heights[i] = low + (high - low) * u * u * (3 - 2 * u)
                    widths[i] = (high - low) * 6 * u * (1 - u) * rules.across[1, i]
                _on_line(own, heights[i], on_line[0], on_line[1])
                found[i] = _intervals(on_line[0, : len(own)], work, cuts, ends[i])
                lengths[i] = 0.0
                for interval in range(found[i]):
                    lengths[i] += ends[i, interval, 1] - ends[i, interval, 0]
            tail = 0.0
            for row in range(2, len(rules.across) if lines > 1 else 0):
                mode = 0.0
                for i in range(lines):
                    mode += rules.across[row, i] * widths[i] * lengths[i] * (1 + heights[i])
                tail = max(tail, abs(mode) / 4)
            if tail > _RESOLVED and halvings < _MOST_HALVINGS:
                strips[waiting, 1] = strips[waiting + 1, 0] = (low + high) / 2
                strips[waiting + 1, 1] = high
                waiting += 2
                halvings += 1
                continue
            for i in range(lines):
                if found[i]:
                    shares[p] += widths[i] * lengths[i] * (1 + heights[i]) / (2 * axes.shape[1])
                    _on_line(charts[p], heights[i], line[0], line[1])
                    inside = ends[i, : found[i]]
                    _add_line(
                        line, inside, widths[i], rules.along, exponents, axes, table, moments[p]
                    )
