"""Compiled search for the places where straight supports meet polynomial cells."""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined, subroutine
from ..affine.tree import CELLS_END, CELLS_START, LOWER, SKIP, UPPER, Tree, next_leaf
from .newton import Shape, Work, approach, residual_at, workspace

# A crossing counts if its coordinates are above this. One too many does no harm.
IN_THE_FACE = -1e-8
# Crossings nearer than this share of the segment are one.
SAME_CROSSING = 1e-14
# Every point of a facet is within this many spacings of a start. A bulge adds to an edge's length
# no more than so many times its size.
_NEAR = 0.7
_STRETCH = 4.0


@inlined
def _may_meet(support: Array, origin: Array, planes: Array, reach: float) -> bool:
    """Whether no facet of a straight solid cell has the whole support more than `reach` outside."""
    d = support.shape[1]
    for i in range(d + 1):
        highest = -np.inf
        for v in range(len(support)):
            distance = planes[i, d]
            for j in range(d):
                distance += planes[i, j] * (support[v, j] - origin[j])
            highest = max(highest, distance)
        if highest < -reach:
            return False
    return True


@compiled
def meeting_pairs(
    supports: Array, tree: Tree, origins: Array, planes: Array, reaches: Array
) -> tuple[Array, Array]:
    """The ascending numbers of supports (S, k+1, d), each with a cell that it may meet."""
    numbers = [0][:0]
    cells = [0][:0]
    for s in range(len(supports)):
        node = next_leaf(tree.boxes, tree.links, 0, supports[s])
        while node < len(tree.links):
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                if _may_meet(supports[s], origins[place], planes[place], reaches[place]):
                    numbers.append(s)
                    cells.append(tree.order[place])
            node = next_leaf(tree.boxes, tree.links, tree.links[node, SKIP], supports[s])
    return np.array(numbers), np.array(cells)


@compiled
def still_meet(
    supports: Array, places: Array, boxes: Array, origins: Array, planes: Array, reaches: Array
) -> Array:
    """Whether each hull (S, N, d) may meet its own cell, given by its place in the tree."""
    meets = np.empty(len(supports), np.bool_)
    for s in range(len(supports)):
        place = places[s]
        meets[s] = _may_meet(supports[s], origins[place], planes[place], reaches[place])
        for j in range(supports.shape[2]):
            meets[s] &= supports[s, :, j].max() >= boxes[place, LOWER, j]
            meets[s] &= supports[s, :, j].min() <= boxes[place, UPPER, j]
    return meets


@subroutine
def _place_starts(cell: int, shape: Shape, starts: Array, work: Work, places: Array) -> float:
    """Put the `places` (n+1, T, d) of the starts, from the first vertex; return their spacing."""
    corners, bulges, _, partials = shape
    for facet in range(len(starts)):
        for start in range(starts.shape[1]):
            residual_at(corners[cell, 0], cell, shape, starts[facet, start], work)
            for j in range(places.shape[2]):
                places[facet, start, j] = -work[0][j]
    longest = 0.0
    for i in range(1, len(starts)):
        longest = max(longest, np.sum(corners[cell, i] ** 2))
        for other in range(1, i):
            longest = max(longest, np.sum((corners[cell, i] - corners[cell, other]) ** 2))
    degree = partials[0].shape[1] + 1
    return float((np.sqrt(longest) + _STRETCH * np.abs(bulges[cell]).max()) / degree)


@inlined
def _squared_distance(place: Array, origin: Array, first: Array, along: Array) -> float:
    """From a place, which counts from the vertex `first`, to the line through `origin`."""
    square = 0.0
    ahead = 0.0
    for j in range(len(along)):
        offset = place[j] + (first[j] - origin[j])
        square += offset * offset
        ahead += offset * along[j]
    return square - ahead * ahead


@compiled
def crossings(segments: Array, cells: Array, shape: Shape, starts: Array) -> tuple[Array, Array]:
    """The numbers of segments, and their parameters in (0, 1) on a facet of their own cell.

    A line may cross a bent facet more than once. So Newton's method goes from each of the `starts`
    (n+1, T, n+1) in it that is near the line. A crossing may be listed several times.
    """
    d = segments.shape[2]
    work = workspace(shape)
    coordinates = np.empty(d + 1)
    places = np.empty((d + 1, starts.shape[1], d))
    placed = -1
    near = 0.0
    numbers = [0][:0]
    parameters = [0.0][:0]
    for s in range(len(segments)):
        origin = segments[s, 0]
        cell = cells[s]
        is_bent = shape[2][cell]
        if is_bent and cell != placed:
            near = (_NEAR * _place_starts(cell, shape, starts, work, places)) ** 2
            placed = cell
        first = shape[0][cell, 0]
        length = np.sqrt(np.sum((segments[s, 1] - origin) ** 2))
        along = (segments[s, 1] - origin) / length
        for opposite in range(d + 1 if length > 0 else 0):
            facet = 2 ** (d + 1) - 1 - 2**opposite
            last = -1.0
            for start in range(starts.shape[1] if is_bent else 1):
                place = places[opposite, start]
                if is_bent and _squared_distance(place, origin, first, along) > near:
                    continue
                coordinates[:] = starts[opposite, start]
                if not approach(origin, along, cell, facet, shape, coordinates, work):
                    continue
                residual_at(origin, cell, shape, coordinates, work)
                t = 0.0
                for j in range(d):
                    t -= work[0][j] * along[j] / length
                is_new = abs(t - last) > SAME_CROSSING
                if is_new and 0 < t < 1 and coordinates.min() > IN_THE_FACE:
                    numbers.append(s)
                    parameters.append(t)
                    last = t
    return np.array(numbers), np.array(parameters)
