"""Integrals over the part of a triangle where some polynomials, its *level sets*, are positive.

A triangle is the square -1 <= s, t <= 1 with the side s = -1 collapsed to a point. On each line of
constant s the roots of the level sets bound the part. The integral over t is smooth in s, but at
*breakpoints*: where a zero contour meets a side, meets another, or touches a line. Those cut the
range of s into panels for Gauss's rule. At the last kind the integral goes like a square root,
which the substitution  s = u^2 (3 - 2 u)  in each panel removes. A panel that the rule does not
resolve is halved.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ...._util.arrays import Array
from ...._util.jit import compiled, lean_subroutine, subroutine
from ...._util.tolerances import SOLVE_ERROR
from ....reference.clouds import mode_values
from ....reference.lattice import multi_indices
from ....reference.quadrature import simplex_rule
from .preimages import modes_to_controls
from .roots import add_roots, common_root, sort_start, value_and_slope

# A panel is resolved if the last modes of its area are below this fraction of the square. The error
# of Gauss's rule is about their square, but not beside a breakpoint that lies just outside.
_RESOLVED = 1e-9
_LAST_MODES = 3
# The points of Gauss's rules beyond those that a flat part needs, and the least lines in a panel.
_EXTRA_POINTS = 6
_LEAST_LINES = 16
# Breakpoints that are nearer than this are one.
_SAME_POINT = 4 * SOLVE_ERROR
# Newton's method starts from so many points along each axis, for two contours and a touching one.
_CORNER_STARTS = 3
_TOUCH_STARTS = 5
_MOST_BREAKPOINTS = 1024
_MOST_HALVINGS = 400


class LineRules(NamedTuple):
    """Gauss's rules on [0, 1], as a row of points and a row of quadrature weights.

    Attributes
    ----------
    along : (2, Q) array
        The rule in t, on a line.
    across : (2 + T, L) array
        The rule in s, over a panel, and then the rows that give the last modes.
    """

    along: Array
    across: Array


@lru_cache(maxsize=32)
def _line_rules(degree: int) -> LineRules:
    along, along_weights = simplex_rule(1, degree + 2 * _EXTRA_POINTS)
    # The substitution in a panel triples the degree.
    lines = max(_LEAST_LINES, 3 * degree // 2 + _EXTRA_POINTS)
    across, across_weights = simplex_rule(1, 2 * lines - 1)
    tails = mode_values(lines - 1, across)[-_LAST_MODES:]
    return LineRules(
        np.array([along[:, 1], along_weights]), np.vstack([across[:, 1], across_weights, tails])
    )


@lru_cache(maxsize=32)
def to_powers(k: int, q: int) -> Array:
    """The map from modes to powers: of t (Q, q+1) on a segment, or of s and t (Q, q+1, q+1)."""
    t = chebyshev.chebpts1(q + 1)
    along = np.column_stack([1 - t, 1 + t]) / 2
    if k == 1:
        values = mode_values(q, along)
    else:
        points = np.column_stack([np.repeat(along[:, 0], q + 1), np.kron(along[:, 1:], along)])
        values = mode_values(q, points).reshape(-1, q + 1, q + 1)
        values = np.linalg.solve(polynomial.polyvander(t, q), values)
    # An inverse in the place of these solves would lose five digits at the highest degree.
    return np.linalg.solve(polynomial.polyvander(t, q), values[..., None])[..., 0]


def positive_intervals(level_sets: Array) -> tuple[Array, Array]:
    """Where in [-1, 1] all the `level_sets` (P, W, q+1), in powers of t, of a row are positive.

    Returns the row (I,) and the ends (I, 2) of each such interval.
    """
    ends = np.empty((len(level_sets), level_sets[0].size + 1, 2))
    counts = np.empty(len(level_sets), np.int64)
    _each_intervals(level_sets, ends, counts)
    rows, columns = np.nonzero(np.arange(ends.shape[1]) < counts[:, None])
    return rows, ends[rows, columns]


def triangle_moments(
    q: int, level_sets: Array, coordinates: Array, degree: int, axes: Array
) -> tuple[Array, Array]:
    """Integrate  lambda^a dlambda_i ^ dlambda_j  over the parts of P triangles.

    Parameters
    ----------
    q : int
        The degree of the polynomials on the triangles.
    level_sets, coordinates : (P, W, Q) and (P, n+1, Q) array
        The modes of the functions that are positive in each part, and those of lambda.
    degree : int
        That of the A multi-indices a.
    axes : (C, 2) int array
        The pairs i, j.

    Returns
    -------
    moments, fractions : (P, C, A) and (P,) array
        The integrals, and the fraction of each triangle's parameters that lies in its part.
    """
    exponents = np.array(multi_indices(coordinates.shape[1] - 1, degree), np.int64, order="C")
    moments = np.zeros((len(level_sets), len(axes), len(exponents)))
    fractions = np.zeros(len(level_sets))
    controls = level_sets @ modes_to_controls(2, q)
    met = np.flatnonzero((controls.max(axis=2) > 0).all(axis=1))
    is_clear = controls[met].min(axis=2) >= 0
    cutting_first = np.argsort(is_clear, axis=1, kind="stable")
    found = moments[met], fractions[met]
    _integrate(
        np.tensordot(level_sets[met[:, None], cutting_first], to_powers(2, q), axes=1),
        (~is_clear).sum(axis=1),
        np.tensordot(coordinates[met], to_powers(2, q), axes=1),
        exponents,
        np.array(axes, np.int64, order="C"),
        _line_rules(degree),
        *found,
    )
    moments[met], fractions[met] = found
    return moments, fractions


@lean_subroutine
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


@lean_subroutine
def _add_common_roots(f: Array, g: Array, starts: int, breaks: Array, count: int) -> int:
    for i in range(starts):
        for j in range(starts):
            s = common_root(f, g, (2 * i + 1) / starts - 1, (2 * j + 1) / starts - 1)
            is_new = abs(s - breaks[count - 1]) > _SAME_POINT
            if is_new and count < len(breaks):
                breaks[count] = s
                count += 1
    return count


@subroutine
def _breakpoints(level_sets: Array, work: Array, breaks: Array) -> int:
    """Put the ascending ends of the panels into `breaks`, and return their number."""
    size = level_sets.shape[2]
    breaks[0] = -1.0
    breaks[1] = 1.0
    count = 2
    side = np.empty(size)
    for w in range(len(level_sets)):
        for t in (-1.0, 1.0):
            for i in range(size):
                side[i] = value_and_slope(level_sets[w, i], t)[0]
            count = add_roots(side, work, breaks, count)
    by_t = np.zeros((size, size))
    for w in range(len(level_sets)):
        for other in range(w):
            count = _add_common_roots(
                level_sets[w], level_sets[other], _CORNER_STARTS, breaks, count
            )
        # The slope by t has the factor 1 + s, which is divided out.
        rest = 0.0
        for j in range(1, size):
            for i in range(size - 1, 0, -1):
                by_t[i - 1, j - 1] = j * level_sets[w, i, j] - by_t[i, j - 1]
                rest += abs(by_t[i - 1, j - 1])
        if 2 * abs(by_t[0, 0]) <= rest:
            count = _add_common_roots(level_sets[w], by_t, _TOUCH_STARTS, breaks, count)
    sort_start(breaks, count)
    return count


@lean_subroutine
def _intervals(level_sets: Array, work: Array, cuts: Array, ends: Array) -> int:
    """Put the `ends` (I, 2) of the parts of a line where all `level_sets` (W, q+1) are positive."""
    cuts[0] = -1.0
    cuts[1] = 1.0
    count = 2
    for w in range(len(level_sets)):
        count = add_roots(level_sets[w], work, cuts, count)
    sort_start(cuts, count)
    found = 0
    for cut in range(count - 1):
        is_inside = cuts[cut] < cuts[cut + 1]
        for w in range(len(level_sets)):
            is_inside &= value_and_slope(level_sets[w], (cuts[cut] + cuts[cut + 1]) / 2)[0] > 0
        if is_inside:
            ends[found, 0] = cuts[cut]
            ends[found, 1] = cuts[cut + 1]
            found += 1
    return found


@compiled
def _each_intervals(level_sets: Array, ends: Array, counts: Array) -> None:
    """The `_intervals` of P segments with `level_sets` (P, W, q+1), and how many each has."""
    size = level_sets.shape[2]
    work = np.empty((size + 1, size))
    cuts = np.empty(level_sets.shape[1] * size + 2)
    for p in range(len(level_sets)):
        counts[p] = _intervals(level_sets[p], work, cuts, ends[p])


@lean_subroutine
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
    """Add the moments of intervals of a line, on which lambda and its slope by s are `line`."""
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
                span = by_s[axes[c, 0]] * by_t[axes[c, 1]] - by_t[axes[c, 0]] * by_s[axes[c, 1]]
                for a in range(len(exponents)):
                    moments[c, a] += span * terms[a]


@compiled
def _integrate(
    level_sets: Array,
    counts: Array,
    coordinates: Array,
    exponents: Array,
    axes: Array,
    rules: LineRules,
    moments: Array,
    fractions: Array,
) -> None:
    """Add the results of `triangle_moments` to `moments` and `fractions`.

    The polynomials are in powers (q+1, q+1) of s and t. Only the first `counts` (P,) level sets of
    each triangle change their sign.
    """
    size = level_sets.shape[3]
    count = coordinates.shape[1]
    lines = rules.across.shape[1]
    work = np.empty((size + 1, size))
    cuts = np.empty(level_sets.shape[1] * size + 2)
    on_line = np.empty((2, level_sets.shape[1], size))
    line = np.empty((2, count, size))
    table = np.empty((count + 3, len(exponents) + count))
    breaks = np.empty(_MOST_BREAKPOINTS)
    panels = np.empty((_MOST_BREAKPOINTS + _MOST_HALVINGS, 2))
    ends = np.empty((lines, len(cuts), 2))
    found = np.empty(lines, np.int64)
    heights = np.empty(lines)
    widths = np.empty(lines)
    areas = np.empty(lines)
    for p in range(len(level_sets)):
        own = level_sets[p, : counts[p]]
        waiting = _breakpoints(own, work, breaks) - 1
        for panel in range(waiting):
            panels[panel, 0] = breaks[panel]
            panels[panel, 1] = breaks[panel + 1]
        halvings = 0
        while waiting:
            waiting -= 1
            low = panels[waiting, 0]
            high = panels[waiting, 1]
            if high - low < _SAME_POINT:
                continue
            for i in range(lines):
                u = rules.across[0, i]
                heights[i] = low + (high - low) * u * u * (3 - 2 * u)
                widths[i] = (high - low) * 6 * u * (1 - u) * rules.across[1, i]
                _on_line(own, heights[i], on_line[0], on_line[1])
                found[i] = _intervals(on_line[0, : len(own)], work, cuts, ends[i])
                length = 0.0
                for interval in range(found[i]):
                    length += ends[i, interval, 1] - ends[i, interval, 0]
                areas[i] = widths[i] * length * (1 + heights[i]) / 4
            tail = 0.0
            for row in range(2, len(rules.across)):
                mode = 0.0
                for i in range(lines):
                    mode += rules.across[row, i] * areas[i]
                tail = max(tail, abs(mode))
            if tail > _RESOLVED and halvings < _MOST_HALVINGS:
                panels[waiting, 1] = panels[waiting + 1, 0] = (low + high) / 2
                panels[waiting + 1, 1] = high
                waiting += 2
                halvings += 1
                continue
            for i in range(lines):
                if found[i]:
                    fractions[p] += areas[i]
                    _on_line(coordinates[p], heights[i], line[0], line[1])
                    inside = ends[i, : found[i]]
                    _add_line(
                        line, inside, widths[i], rules.along, exponents, axes, table, moments[p]
                    )
