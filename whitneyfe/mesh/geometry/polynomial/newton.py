"""Compiled loops over polynomial cells: the map at scattered points, and its inverse.

Newton's method alone does not invert a distorted cell. The polynomial folds over just outside the
cell, and the iteration may stall there, or find a second preimage. So `preimage` trusts it only
where it ends inside the cell. Otherwise it starts again in each part of the cell that may hold the
point, on which the map is nearly affine.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined, lean_subroutine, subroutine
from ...._util.tolerances import EPS, HALF_DIGITS, LONG_ERROR, SOLVE_ERROR
from .subdivision import (
    CellPolynomials,
    Partials,
    Stack,
    chord_coordinate,
    new_stack,
    next_subcell,
    start_search,
)

_MOST_STEPS = 30
# A second attempt begins with this many steps of Levenberg's method.
_DAMPED_STEPS = 8
# A step in barycentric coordinates is cut to this length, and they may grow to this size.
_LONGEST_STEP = 0.5
_FAR_OUTSIDE = 4.0
# After a step of this size the error of a quadratic iteration is round-off, even in a sliver.
_QUADRATIC_END = HALF_DIGITS / 16
# The range of the factor by which a step of the Gauss-Newton method is relaxed.
_RELAXATION = (1e-3, 4.0)
# A point is near a part of a cell if it is within this fraction of the part's size.
NEAR = 0.25


class Workspace(NamedTuple):
    """The arrays that Newton's method works in.

    Attributes
    ----------
    residual : (d,) array
        The point sought less the image of the iterate.
    slopes : (n+1, d) array
        The derivatives of the map by the barycentric coordinates there.
    vectors, triangle : (n+1, d+n+1) and (n+1, n+1) array
        The factors Q and R of the tangents.
    step, last_step, start, trial, no_bounds : (n+1,) array
        Barycentric vectors; the last is infinite.
    """

    residual: Array
    slopes: Array
    vectors: Array
    triangle: Array
    step: Array
    last_step: Array
    start: Array
    trial: Array
    no_bounds: Array


@inlined
def _partials_at(controls: Array, coordinates: Array, partials: Partials, out: Array) -> None:
    """out[i] = d / d lambda_i of the polynomial with these control points (N, d)."""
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
                out[i, j] += term * controls[raised[b, i], j]


@compiled
def add_jets(controls: Array, coordinates: Array, partials: Partials, jets: Array) -> None:
    """Add to `jets` (rows, d, Q, E) those of polynomials (E, N, d) at `coordinates` (E, Q, m+1)."""
    count = coordinates.shape[2]
    d = controls.shape[2]
    degree = partials[0].shape[1] + 1
    slopes = np.empty((count, d))
    for e in range(len(controls)):
        if not controls[e].any():
            continue
        for q in range(coordinates.shape[1]):
            _partials_at(controls[e], coordinates[e, q], partials, slopes)
            for j in range(d):
                for i in range(count):
                    jets[0, j, q, e] += coordinates[e, q, i] * slopes[i, j] / degree
                for i in range(1, len(jets)):
                    jets[i, j, q, e] += slopes[i, j] - slopes[0, j]


@subroutine
def new_workspace(polynomials: CellPolynomials) -> Workspace:
    """Room for Newton's method in any of these cells."""
    _, count, d = polynomials.corners.shape
    slopes = np.empty((count, d))
    vectors = np.empty((count, d + count))
    triangle = np.empty((count, count))
    rows = np.full((5, count), np.inf)
    return Workspace(
        np.empty(d), slopes, vectors, triangle, rows[0], rows[1], rows[2], rows[3], rows[4]
    )


@inlined
def _linearise(
    x: Array, cell: int, polynomials: CellPolynomials, coordinates: Array, work: Workspace
) -> None:
    """Fill `work.residual` and `work.slopes` for the iterate with these coordinates."""
    corners, displacements, is_bent, partials, _ = polynomials
    residual, slopes = work.residual, work.slopes
    count, d = slopes.shape
    degree = partials[0].shape[1] + 1
    if is_bent[cell]:
        _partials_at(displacements[cell], coordinates, partials, slopes)
    for j in range(d):
        residual[j] = x[j] - corners[cell, 0, j]
        for i in range(count):
            curved = slopes[i, j] if is_bent[cell] else 0.0
            edge = corners[cell, i, j] if i else 0.0
            residual[j] -= coordinates[i] * (edge + curved / degree)
            slopes[i, j] = edge + curved


@lean_subroutine
def distance_to_image(
    x: Array, cell: int, polynomials: CellPolynomials, coordinates: Array, work: Workspace
) -> float:
    """The distance from x to the point of a cell with these coordinates; see `work.residual`."""
    _linearise(x, cell, polynomials, coordinates, work)
    square = 0.0
    for component in work.residual:
        square += component * component
    return float(np.sqrt(square))


@inlined
def _row_dot(rows: Array, a: int, b: int, width: int) -> float:
    total = 0.0
    for j in range(width):
        total += rows[a, j] * rows[b, j]
    return total


@inlined
def _least_squares_step(face: int, is_damped: bool, work: Workspace) -> bool:
    """Put the step in a `face` that best cancels the residual into `work`; False if singular.

    This is Gram and Schmidt's method on the tangents, with the residual as their last. A damped
    step is Levenberg's: it also pays |residual|^2 |step|^2.
    """
    residual, slopes, vectors, triangle, step = work[:5]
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
    width = d + size * is_damped
    for a in range(size + 1):
        for j in range(d, width):
            vectors[a, j] = np.sqrt(step[size]) if j == d + a else 0.0
    for a in range(size):
        square = _row_dot(vectors, a, a, width)
        if not square > SOLVE_ERROR**2 * step[a]:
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


@lean_subroutine
def newton(
    x: Array,
    cell: int,
    face: int,
    polynomials: CellPolynomials,
    coordinates: Array,
    work: Workspace,
) -> bool:
    """Move the `coordinates` within a face, to its point nearest x; False if that fails.

    The bits of `face` are its vertices, and its polynomial is continued beyond its boundary.

    Newton's path is straight in space, and so leaves a cell that is thinner than its sag. Then
    damped steps follow the cell, since they leave alone what is thinner than the residual. Where x
    is off the face the Gauss-Newton method converges only linearly, or not at all, so its steps are
    relaxed by the secant rule.
    """
    step, last_step, start = work.step, work.last_step, work.start
    count, d = work.slopes.shape
    is_solid = count == d + 1 and face == 2**count - 1
    is_bent = polynomials.is_bent[cell]
    for i in range(count):
        start[i] = coordinates[i]
    for damped_steps in (0, _DAMPED_STEPS):
        for i in range(count):
            coordinates[i] = start[i]
        last_size = np.inf
        factor = 1.0
        for number in range(_MOST_STEPS):
            _linearise(x, cell, polynomials, coordinates, work)
            if not _least_squares_step(face, number < damped_steps, work):
                return False
            size = 0.0
            decrease = 0.0
            square = 0.0
            for i in range(count):
                size = max(size, abs(step[i]))
                decrease += (last_step[i] - step[i]) * last_step[i]
                square += last_step[i] ** 2
                last_step[i] = step[i]
            if is_solid or number <= damped_steps or not decrease > 0:
                factor = 1.0
            else:
                factor = min(max(factor * square / decrease, _RELAXATION[0]), _RELAXATION[1])
            if is_bent and factor * size > _LONGEST_STEP:
                factor = _LONGEST_STEP / size
            is_lost = False
            for i in range(count):
                coordinates[i] += factor * step[i]
                is_lost |= not abs(coordinates[i]) < _FAR_OUTSIDE
            if not is_bent:
                return True
            if is_lost:
                break
            has_stalled = size < _QUADRATIC_END and (is_solid or size > last_size / 2)
            if number >= damped_steps and (has_stalled or size < LONG_ERROR):
                return True
            last_size = size
    return False


@inlined
def least_coordinate(coordinates: Array) -> float:
    """The least of some barycentric coordinates, or minus infinity if they are NaN."""
    least = np.inf
    for value in coordinates:
        least = min(least, value)
    return least if coordinates[0] == coordinates[0] else -np.inf


@lean_subroutine
def continued_preimage(
    x: Array, cell: int, polynomials: CellPolynomials, coordinates: Array, work: Workspace
) -> None:
    """Move the `coordinates` to whichever preimage of x Newton's method finds, or to NaN."""
    if not newton(x, cell, 2 ** len(coordinates) - 1, polynomials, coordinates, work):
        for i in range(len(coordinates)):
            coordinates[i] = np.nan


@lean_subroutine
def _defect(
    x: Array, cell: int, polynomials: CellPolynomials, coordinates: Array, work: Workspace
) -> float:
    """How far coordinates are from being those of x in a cell: 0 if they are, infinite if NaN.

    That is how far they lie outside, and in an embedded cell also the relative residual.
    """
    defect = max(-least_coordinate(coordinates), 0.0)
    count, d = work.slopes.shape
    if count <= d and defect < np.inf:
        size = 0.0
        for j in range(d):
            size += abs(polynomials.corners[cell, 1, j])
        defect += distance_to_image(x, cell, polynomials, coordinates, work) / size
    return defect


@lean_subroutine
def preimage(
    x: Array,
    cell: int,
    margin: float,
    polynomials: CellPolynomials,
    coordinates: Array,
    work: Workspace,
    stack: Stack,
) -> None:
    """Turn the result of `continued_preimage` into the coordinates of x in a cell that holds it.

    For a point outside, they become those of the nearest preimage that was met, or stay NaN. It is
    also sought from each part of the cell that it misses by less than the fraction `margin`.
    """
    best = _defect(x, cell, polynomials, coordinates, work)
    if best <= SOLVE_ERROR or not polynomials.is_bent[cell]:
        return
    trial = work.trial
    count = len(trial)
    noise = start_search(x[None], cell, polynomials, stack)
    while best > SOLVE_ERROR:
        place = next_subcell(margin, 0.0, noise, work.no_bounds, polynomials, stack)
        if place < 0:
            return
        # The straight simplex of this part predicts the preimage.
        vertices = stack.vertices[place]
        for i in range(count):
            trial[i] = 0.0
        for vertex in range(count):
            weight = chord_coordinate(vertex, stack.hull, 0, stack.controls[place], stack.gradients)
            for i in range(count):
                trial[i] += weight * vertices[vertex, i]
        size = EPS
        miss = 0.0
        for i in range(count):
            size = max(size, abs(vertices[0, i] - vertices[1, i]))
            miss += abs(trial[i] - coordinates[i])
        if miss < NEAR * size:  # it is the one that is known
            continue
        continued_preimage(x, cell, polynomials, trial, work)
        defect = _defect(x, cell, polynomials, trial, work)
        if defect < best:
            best = defect
            for i in range(count):
                coordinates[i] = trial[i]


@compiled
def invert(
    points: Array, cells: Array, polynomials: CellPolynomials, searches: bool, coordinates: Array
) -> None:
    """Move guesses to the barycentric `coordinates` (P, n+1) of points (P, d); NaN on failure.

    They are those of `preimage` if it `searches`, and else those of `continued_preimage`.
    """
    work = new_workspace(polynomials)
    stack = new_stack(polynomials, 1)
    for p in range(len(points)):
        found = coordinates[p]
        continued_preimage(points[p], cells[p], polynomials, found, work)
        is_inside = len(found) > points.shape[1] and least_coordinate(found) >= 0
        if searches and not is_inside and np.isfinite(points[p].sum()):
            preimage(points[p], cells[p], NEAR, polynomials, found, work, stack)
