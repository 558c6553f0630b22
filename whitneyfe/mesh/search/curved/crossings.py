"""Compiled search for the places where straight supports meet polynomial cells."""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined
from ...cells.curved.newton import Shape, approach, residual_at, workspace
from ..tree import CELLS_END, CELLS_START, SKIP, Tree, next_leaf

# A crossing counts if its coordinates are above this. One too many does no harm.
_IN_THE_FACET = -1e-8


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
def near_bent_cells(
    supports: Array, tree: Tree, origins: Array, planes: Array, reaches: Array, is_bent: Array
) -> Array:
    """For each support (S, k+1, d), a bent cell that it may meet; or else -1."""
    found = np.full(len(supports), -1)
    for s in range(len(supports)):
        node = next_leaf(tree.boxes, tree.links, 0, supports[s])
        while node < len(tree.links) and found[s] < 0:
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                cell = tree.order[place]
                if is_bent[cell] and _may_meet(
                    supports[s], origins[place], planes[place], reaches[place]
                ):
                    found[s] = cell
            node = next_leaf(tree.boxes, tree.links, tree.links[node, SKIP], supports[s])
    return found


@compiled
def crossings(
    segments: Array,
    tree: Tree,
    origins: Array,
    planes: Array,
    reaches: Array,
    shape: Shape,
    starts: Array,
) -> tuple[Array, Array]:
    """The numbers of segments, and their parameters in (0, 1) where they cross a facet of a cell.

    Newton's method goes from each of the `starts` (n+1, T, n+1) in each facet of a bent cell, since
    a line may cross that more than once. A crossing may be listed several times.
    """
    d = segments.shape[2]
    work = workspace(shape)
    coordinates = np.empty(d + 1)
    numbers = [0][:0]
    parameters = [0.0][:0]
    for s in range(len(segments)):
        segment = segments[s]
        length = np.sqrt(np.sum((segment[1] - segment[0]) ** 2))
        if length == 0:
            continue
        along = (segment[1] - segment[0]) / length
        node = next_leaf(tree.boxes, tree.links, 0, segment)
        while node < len(tree.links):
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                if not _may_meet(segment, origins[place], planes[place], reaches[place]):
                    continue
                cell = tree.order[place]
                for opposite in range(d + 1):
                    facet = 2 ** (d + 1) - 1 - 2**opposite
                    last = -1.0
                    for start in range(starts.shape[1] if shape[2][cell] else 1):
                        coordinates[:] = starts[opposite, start]
                        if not approach(segment[0], along, cell, facet, shape, coordinates, work):
                            continue
                        residual_at(segment[0], cell, shape, coordinates, work)
                        t = 0.0
                        for j in range(d):
                            t -= work[0][j] * along[j] / length
                        if coordinates.min() > _IN_THE_FACET and 0 < t < 1 and t != last:
                            numbers.append(s)
                            parameters.append(t)
                            last = t
            node = next_leaf(tree.boxes, tree.links, tree.links[node, SKIP], segment)
    return np.array(numbers), np.array(parameters)
