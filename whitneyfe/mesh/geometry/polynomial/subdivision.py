"""A compiled search for the parts of a polynomial cell that may meet a convex hull.

The image of a sub-simplex of the reference cell lies in the convex hull of its Bernstein control
points. So a plane that separates those from the given hull proves that the two do not meet. The
control points of a half follow from de Casteljau's algorithm, and approach the image quadratically.
The search bisects whatever it cannot rule out, depth first.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined, lean_subroutine, subroutine
from ...._util.tolerances import HALF_DIGITS, LONG_ERROR, SHORT_ERROR

Partials: TypeAlias = tuple[Array, Array, Array]

# A map of degree p is nearly affine if its control points are within this / p of those of the
# affine map, in barycentric coordinates. Its Jacobian then varies by about this fraction.
_NEARLY_AFFINE = 1 / 8
# Each dimension takes one bisection to halve a size, and the search ends at HALF_DIGITS.
_LEVELS_PER_DIMENSION = 32


class CellPolynomials(NamedTuple):
    """The maps of all cells, of degree p with N control points, as compiled code reads them.

    Attributes
    ----------
    corners : (cells, n+1, d) array
        The first vertex of each cell, and then the edges from it.
    displacements : (cells, N, d) array
        The control points less those of the straight cell.
    is_bent : (cells,) bool array
        Whether any of those is not zero.
    partials : tuple of arrays
        The tables `bernstein.partials(n, p)`.
    exponents : (N, n+1) int array
        The multi-index of each control point.
    """

    corners: Array
    displacements: Array
    is_bent: Array
    partials: Partials
    exponents: Array


class Stack(NamedTuple):
    """The sub-simplices of one cell that wait to be tested, and the state of that search.

    Attributes
    ----------
    vertices : (depth, n+1, n+1) array
        Their barycentric vertices in the cell.
    controls : (depth, N, d) array
        Their control points, from the first vertex of the cell.
    hull : (M, d) array
        The points whose convex hull is sought, likewise.
    gradients : (2 (n+1), d) array
        For the straight simplex between the images of the vertices last tested, the gradients of
        its barycentric coordinates, and then its edges from its first vertex.
    vertex_nodes : (n+1,) int array
        Which control points are vertices.
    height : (1,) int array
        How many sub-simplices wait.
    """

    vertices: Array
    controls: Array
    hull: Array
    gradients: Array
    vertex_nodes: Array
    height: Array


@subroutine
def new_stack(polynomials: CellPolynomials, hull_size: int) -> Stack:
    """Room to search any cell for a hull of so many points."""
    size, count = polynomials.exponents.shape
    d = polynomials.corners.shape[2]
    vertex_nodes = np.empty(count, np.int64)
    for a in range(size):
        for i in range(count):
            if polynomials.exponents[a, i] == polynomials.exponents[0, 0]:
                vertex_nodes[i] = a
    depth = _LEVELS_PER_DIMENSION * count
    vertices = np.empty((depth, count, count))
    controls = np.empty((depth, size, d))
    hull = np.empty((hull_size, d))
    gradients = np.empty((2 * count, d))
    return Stack(vertices, controls, hull, gradients, vertex_nodes, np.empty(1, np.int64))


@lean_subroutine
def start_search(hull: Array, cell: int, polynomials: CellPolynomials, stack: Stack) -> float:
    """Put a whole cell and a hull (M, d) on the stack; return the round-off of their positions."""
    corners, displacements, _, _, exponents = polynomials
    vertices, controls, shifted, _, _, height = stack
    height[0] = 1
    _, count, d = corners.shape
    for i in range(count):
        for other in range(count):
            vertices[0, i, other] = i == other
    size = 0.0
    magnitude = 0.0
    for j in range(d):
        for a in range(len(exponents)):
            total = 0.0
            for i in range(1, count):
                total += exponents[a, i] * corners[cell, i, j]
            controls[0, a, j] = total / exponents[0, 0] + displacements[cell, a, j]
            size = max(size, abs(controls[0, a, j]))
        for a in range(len(hull)):
            shifted[a, j] = hull[a, j] - corners[cell, 0, j]
            magnitude = max(magnitude, abs(hull[a, j]))
    return LONG_ERROR * size + SHORT_ERROR * magnitude


@inlined
def _chord_gradients(controls: Array, top: int, vertex_nodes: Array, gradients: Array) -> None:
    """Fill `Stack.gradients`, by Greville's method for the pseudo-inverse of the edges."""
    count = len(vertex_nodes)
    d = gradients.shape[1]
    for i in range(1, count):
        for j in range(d):
            gradients[count + i, j] = controls[top, vertex_nodes[i], j] - controls[top, 0, j]
            gradients[i, j] = gradients[count + i, j]
        for repeat in range(2 * (i - 1)):  # twice, since a thin cell cancels many digits
            earlier = 1 + repeat % (i - 1)
            along = 0.0
            for j in range(d):
                along += gradients[earlier, j] * gradients[i, j]
            for j in range(d):
                gradients[i, j] -= along * gradients[count + earlier, j]
        square = 0.0
        for j in range(d):
            square += gradients[i, j] ** 2
        for j in range(d):
            gradients[i, j] /= square
        for earlier in range(1, i):
            along = 0.0
            for j in range(d):
                along += gradients[earlier, j] * gradients[count + i, j]
            for j in range(d):
                gradients[earlier, j] -= along * gradients[i, j]
    for j in range(d):
        gradients[0, j] = 0.0
        for i in range(1, count):
            gradients[0, j] -= gradients[i, j]


@inlined
def chord_coordinate(i: int, points: Array, a: int, controls: Array, gradients: Array) -> float:
    """Coordinate i of ``points[a]`` in the straight simplex of a map with these `controls`."""
    total = 1.0 if i == 0 else 0.0
    for j in range(points.shape[1]):
        total += gradients[i, j] * (points[a, j] - controls[0, j])
    return total


@inlined
def _boxes_are_apart(controls: Array, hull: Array, margin: float, noise: float) -> bool:
    """Whether an axis separates two sets of points, even if the first is wider by a fraction."""
    are_apart = False
    for j in range(hull.shape[1]):
        low = high = controls[0, j]
        for a in range(len(controls)):
            low = min(low, controls[a, j])
            high = max(high, controls[a, j])
        hull_low = hull_high = hull[0, j]
        for a in range(len(hull)):
            hull_low = min(hull_low, hull[a, j])
            hull_high = max(hull_high, hull[a, j])
        are_apart |= max(hull_low - high, low - hull_high) > margin * (high - low) + noise
    return are_apart


@inlined
def _relative_sag(controls: Array, exponents: Array, gradients: Array) -> float:
    """The largest distance of a control point from that of the straight simplex, over its size."""
    count = exponents.shape[1]
    sag = 0.0
    size = 0.0
    for a in range(len(controls)):
        for j in range(controls.shape[1]):
            straight = 0.0
            for i in range(1, count):
                straight += exponents[a, i] * gradients[count + i, j] / exponents[0, 0]
            sag = max(sag, abs(controls[a, j] - controls[0, j] - straight))
            size = max(size, abs(straight))
    return sag / size


@inlined
def _bisect(top: int, i: int, j: int, polynomials: CellPolynomials, stack: Stack) -> None:
    """Replace the sub-simplex on top by its two halves across the edge between vertices i < j."""
    raised = polynomials.partials[2]
    exponents = polynomials.exponents
    vertices, controls = stack.vertices, stack.controls
    for column in range(vertices.shape[1]):
        for vertex in range(vertices.shape[1]):
            vertices[top + 1, vertex, column] = vertices[top, vertex, column]
        middle = (vertices[top, i, column] + vertices[top, j, column]) / 2
        vertices[top, i, column] = vertices[top + 1, j, column] = middle
    for axis in range(controls.shape[2]):
        for a in range(len(exponents)):
            controls[top + 1, a, axis] = controls[top, a, axis]
    # De Casteljau's algorithm, in place: the lexicographic order reads each point before it moves.
    for level in range(1, exponents[0, 0] + 1):
        for half, moved, kept in ((top, i, j), (top + 1, j, i)):
            for step in range(len(raised)):
                b = step if half == top else len(raised) - 1 - step
                a = raised[b, moved]
                if exponents[a, moved] >= level:
                    for axis in range(controls.shape[2]):
                        total = controls[half, a, axis] + controls[half, raised[b, kept], axis]
                        controls[half, a, axis] = total / 2


@lean_subroutine
def next_subcell(
    margin: float,
    least_extent: float,
    noise: float,
    skipped: Array,
    polynomials: CellPolynomials,
    stack: Stack,
) -> int:
    """Search on until a small sub-simplex may meet the hull; return its place, or else -1.

    Parameters
    ----------
    margin : float
        The fraction of its size by which a sub-simplex may miss the hull.
    least_extent : float
        A sub-simplex is small if the hull spans this much of its barycentric coordinates, and it
        deviates from its straight simplex by little of that span, or is nearly affine.
    noise : float
        The round-off of positions.
    skipped : (n+1,) array
        Sub-simplices within  {lambda >= skipped}  are passed over.
    """
    exponents = polynomials.exponents
    vertices, all_controls, hull, gradients, vertex_nodes, height = stack
    waiting = height[0]
    count = len(vertex_nodes)
    degree = exponents[0, 0]
    while waiting:
        waiting -= 1
        controls = all_controls[waiting]
        is_skipped = True
        for vertex in range(count):
            for i in range(count):
                is_skipped &= vertices[waiting, vertex, i] >= skipped[i]
        if is_skipped or _boxes_are_apart(controls, hull, margin, noise):
            continue

        _chord_gradients(all_controls, waiting, vertex_nodes, gradients)
        deviation = _relative_sag(controls, exponents, gradients) if count <= hull.shape[1] else 0.0
        extent = 0.0
        are_apart = False
        for i in range(count):
            low, high = np.inf, -np.inf
            for a in range(len(controls)):
                value = chord_coordinate(i, controls, a, controls, gradients)
                low, high = min(low, value), max(high, value)
                error = abs(value - exponents[a, i] / degree)
                deviation = max(deviation, error) if error < np.inf else np.inf
            hull_low, hull_high = np.inf, -np.inf
            for a in range(len(hull)):
                value = chord_coordinate(i, hull, a, controls, gradients)
                hull_low, hull_high = min(hull_low, value), max(hull_high, value)
            allowed = margin
            for j in range(hull.shape[1]):
                allowed += noise * abs(gradients[i, j])
            are_apart |= max(hull_low - high, low - hull_high) > allowed
            extent = max(extent, hull_high - hull_low)
        if are_apart:
            continue

        first, second, longest = 0, 1, 0.0
        for j in range(count):
            for i in range(j):
                square = 0.0
                for column in range(count):
                    square += (vertices[waiting, i, column] - vertices[waiting, j, column]) ** 2
                if square > longest:
                    first, second, longest = i, j, square
        size = np.sqrt(longest / 2)
        allowed = _NEARLY_AFFINE * max(1 / degree, 2 * min(extent, 1 / size))
        is_small = extent >= least_extent and deviation <= allowed
        if is_small or size < HALF_DIGITS or waiting + 2 > len(vertices):
            height[0] = waiting
            return int(waiting)
        _bisect(waiting, first, second, polynomials, stack)
        waiting += 2
    return -1


@compiled
def enclose_preimages(
    hulls: Array, cells: Array, polynomials: CellPolynomials, bounds: Array, starts: Array
) -> None:
    """Bound the points of each cell (P,) whose images lie in the convex hull of points (P, M, d).

    Their barycentric coordinates are at least the `bounds` (P, n+1), which come in as infinity and
    stay so if there are none. `starts` (P, n+1) get a point of the cell that is near the hull.
    """
    stack = new_stack(polynomials, hulls.shape[1])
    count = bounds.shape[1]
    for p in range(len(cells)):
        noise = start_search(hulls[p], cells[p], polynomials, stack)
        place = next_subcell(0.0, 2.0, noise, bounds[p], polynomials, stack)
        while place >= 0:
            for i in range(count):
                starts[p, i] = 0.0
                for vertex in range(count):
                    bounds[p, i] = min(bounds[p, i], stack.vertices[place, vertex, i])
                    starts[p, i] += stack.vertices[place, vertex, i] / count
            place = next_subcell(0.0, 2.0, noise, bounds[p], polynomials, stack)
