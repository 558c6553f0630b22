"""Compiled loops over polynomial cells: the map at scattered points, and its inverse.

A `shape` is `PolynomialGeometry.kernel_parts`: the corners (cells, n+1, d), the bulges, which
cells have one, and the `partials` of their degree. `work` is what `workspace` returns.
"""

from typing import TypeAlias

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined, subroutine

Partials: TypeAlias = tuple[Array, Array, Array]
Shape: TypeAlias = tuple[Array, Array, Array, Partials]
Work: TypeAlias = tuple[Array, Array, Array, Array, Array, Array]

_MOST_STEPS = 30
# A second attempt begins with this many cautious steps.
_CAUTIOUS_STEPS = 8
# A step in barycentric coordinates is cut to this length, and they may grow to this size.
_LONGEST_STEP = 0.5
_FAR_OUTSIDE = 4.0
# After a step below the first size Newton's error is round-off. Where the point is off the cell
# the iteration is only linear, and goes on to the second size, or until its steps stop shrinking.
_QUADRATIC_END = 1e-9
_LINEAR_END = 1e-14
# A tangent is lost if no more than this share of its square is apart from the others.
_LOST = 1e-24


@inlined
def _bulge_partials(bulge: Array, coordinates: Array, partials: Partials, out: Array) -> None:
    """out[i] = d bulge / d lambda_i."""
    variables, factors, raised = partials
    count, d = out.shape
    for i in range(count):
        for j in range(d):
            out[i, j] = 0.0
    for b in range(len(factors)):
        term = factors[b]
        for power in range(variables.shape[1]):
            term *= coordinates[variables[b, power]]
        for i in range(count):
            for j in range(d):
                out[i, j] += term * bulge[raised[b, i], j]


@compiled
def add_bulges(bulges: Array, coordinates: Array, partials: Partials, jets: Array) -> None:
    """Add to `jets` (rows, d, Q, E) those of `bulges` (E, N, d) at `coordinates` (E, Q, m+1)."""
    count = coordinates.shape[2]
    d = bulges.shape[2]
    degree = partials[0].shape[1] + 1
    slopes = np.empty((count, d))
    for e in range(len(bulges)):
        if not bulges[e].any():
            continue
        for q in range(coordinates.shape[1]):
            _bulge_partials(bulges[e], coordinates[e, q], partials, slopes)
            for j in range(d):
                for i in range(count):
                    jets[0, j, q, e] += coordinates[e, q, i] * slopes[i, j] / degree
                for i in range(1, len(jets)):
                    jets[i, j, q, e] += slopes[i, j] - slopes[0, j]


@subroutine
def workspace(shape: Shape) -> Work:
    """Room for the residual, the partials, the tangents, their factor R, a step and the start."""
    _, count, d = shape[0].shape
    slopes = np.empty((count, d))
    vectors = np.empty((count, d + count))
    return np.empty(d), slopes, vectors, np.empty((count, count)), np.empty(count), np.empty(count)


@inlined
def residual_at(x: Array, cell: int, shape: Shape, coordinates: Array, work: Work) -> None:
    """Put x less the cell's point at these coordinates into `work`, with the partials there."""
    corners, bulges, is_bent, partials = shape
    residual, slopes = work[0], work[1]
    count, d = slopes.shape
    degree = partials[0].shape[1] + 1
    if is_bent[cell]:
        _bulge_partials(bulges[cell], coordinates, partials, slopes)
    for j in range(d):
        residual[j] = x[j] - corners[cell, 0, j]
        for i in range(count):
            bulge = slopes[i, j] if is_bent[cell] else 0.0
            edge = corners[cell, i, j] if i else 0.0
            residual[j] -= coordinates[i] * (edge + bulge / degree)
            slopes[i, j] = edge + bulge


@inlined
def _row_dot(rows: Array, a: int, b: int, width: int) -> float:
    total = 0.0
    for j in range(width):
        total += rows[a, j] * rows[b, j]
    return total


@inlined
def _least_squares_step(face: int, free: Array, is_cautious: bool, work: Work) -> bool:
    """The step in the `face` that best cancels the residual, but for its part along `free`.

    This is Gram and Schmidt's method on the tangents, with the residual as their last. A cautious
    step is Levenberg's: it also pays |residual|^2 |step|^2.
    """
    residual, slopes, vectors, triangle, step, _ = work
    count, d = slopes.shape
    first = 0
    while not face >> first & 1:
        first += 1
    size = 0
    for i in range(first + 1, count):
        if face >> i & 1:
            for j in range(d):
                vectors[size, j] = slopes[i, j] - slopes[first, j]
            size += 1
    for j in range(d):
        vectors[size, j] = residual[j]
    for a in range(size + 1):
        step[a] = _row_dot(vectors, a, a, d)
        along = 0.0
        for j in range(d):
            along += vectors[a, j] * free[j]
        for j in range(d):
            vectors[a, j] -= along * free[j]
    width = d + size * is_cautious
    damping = np.sqrt(_row_dot(vectors, size, size, d)) if is_cautious else 0.0
    for a in range(size + 1):
        for j in range(d, width):
            vectors[a, j] = damping if j == d + a else 0.0
    for a in range(size):
        square = _row_dot(vectors, a, a, width)
        if not square > _LOST * step[a]:
            return False
        for b in range(a + 1, size + 1):
            triangle[a, b] = _row_dot(vectors, a, b, width) / square
            for j in range(width):
                vectors[b, j] -= triangle[a, b] * vectors[a, j]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            triangle[a, size] -= triangle[a, b] * triangle[b, size]
    for i in range(count):
        step[i] = 0.0
    a = 0
    for i in range(first + 1, count):
        if face >> i & 1:
            step[i] = triangle[a, size]
            step[first] -= triangle[a, size]
            a += 1
    return True


@subroutine
def approach(
    x: Array, free: Array, cell: int, face: int, shape: Shape, coordinates: Array, work: Work
) -> bool:
    """Move the `coordinates` within a face, to its point nearest x; False if that fails.

    The bits of `face` are its vertices, and it goes on beyond its rim. With a unit vector `free`,
    x stands for the line along it; zeros mean the point.

    Newton's path is straight in space, and so leaves a cell that is thinner than its bulge. Then
    cautious steps follow the cell, since they leave alone what is thinner than the residual.
    """
    step, start = work[4], work[5]
    count, d = work[1].shape
    is_solid = count == d + 1 and face == 2**count - 1
    is_bent = shape[2][cell]
    for i in range(count):
        start[i] = coordinates[i]
    for cautious_steps in (0, _CAUTIOUS_STEPS):
        for i in range(count):
            coordinates[i] = start[i]
        last = np.inf
        for number in range(_MOST_STEPS):
            residual_at(x, cell, shape, coordinates, work)
            if not _least_squares_step(face, free, number < cautious_steps, work):
                return False
            size = 0.0
            for i in range(count):
                size = max(size, abs(step[i]))
            share = _LONGEST_STEP / size if is_bent and size > _LONGEST_STEP else 1.0
            is_lost = False
            for i in range(count):
                coordinates[i] += share * step[i]
                is_lost |= not abs(coordinates[i]) < _FAR_OUTSIDE
            if not is_bent:
                return True
            if is_lost:
                break
            is_steady = size < _QUADRATIC_END and (is_solid or size > last / 2)
            if number >= cautious_steps and (is_steady or size < _LINEAR_END):
                return True
            last = size
    return False


@compiled
def invert(points: Array, cells: Array, shape: Shape, coordinates: Array) -> None:
    """Move guesses to the barycentric `coordinates` (P, n+1) of points (P, d); NaN on failure."""
    count = coordinates.shape[1]
    work = workspace(shape)
    nothing = np.zeros(points.shape[1])
    for p in range(len(points)):
        found = coordinates[p]
        if not approach(points[p], nothing, cells[p], 2**count - 1, shape, found, work):
            found[:] = np.nan
