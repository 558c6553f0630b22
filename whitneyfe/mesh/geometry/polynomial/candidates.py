"""The cells that a polynomial simplex may meet, judged by the convex hull of its control points."""

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.jit import compiled, inlined
from ....reference.bernstein import node_coordinates, to_controls
from ..affine.location import Locator
from ..affine.tree import CELLS_END, CELLS_START, SKIP, Tree, next_leaf
from ..base import Geometry


def control_points(geometry: Geometry, simplices: Array, faces: Which) -> Array:
    """The control points (S, N, d) of simplices in m-faces, by their barycentric vertices.

    Those are (S, k+1, m+1), or (k+1, m+1) for the same simplex in each face.
    """
    k = simplices.shape[-2] - 1
    nodes = geometry.positions(node_coordinates(k, geometry.degree) @ simplices, faces)
    if k == 0:
        return nodes
    return nodes[:, :1] + to_controls(k, geometry.degree) @ (nodes - nodes[:, :1])


def face_control_points(geometry: Geometry, faces: Which, m: int) -> Array:
    """The control points (E, N, d) of whole m-faces. Without nodes those are their vertices."""
    if geometry.degree == 1:
        return geometry.vertices(faces, m)
    return control_points(geometry, np.eye(m + 1), faces)


@inlined
def _may_meet(hull: Array, origin: Array, planes: Array, reach: float, ends: Array) -> bool:
    """Whether a hull comes within `reach` of the inner side of all planes of a straight cell.

    For a straight segment, the `ends` become the parameters between which it does.
    """
    d = hull.shape[1]
    ends[0] = 0.0
    ends[1] = 1.0
    for i in range(d + 1):
        highest = -np.inf
        first = last = 0.0
        for v in range(len(hull)):
            first = last
            last = planes[i, d] + reach
            for j in range(d):
                last += planes[i, j] * (hull[v, j] - origin[j])
            highest = max(highest, last)
        if highest < 0:
            return False
        if len(hull) == 2 and first < 0:
            ends[0] = max(ends[0], first / (first - last))
        if len(hull) == 2 and last < 0:
            ends[1] = min(ends[1], first / (first - last))
    return bool(ends[0] < ends[1])


@compiled
def _meeting_pairs(
    hulls: Array, tree: Tree, origins: Array, planes: Array, reaches: Array
) -> tuple[Array, Array, Array]:
    numbers = [0][:0]
    cells = [0][:0]
    all_ends = [0.0][:0]
    ends = np.empty(2)
    for s in range(len(hulls)):
        node = next_leaf(tree.boxes, tree.links, 0, hulls[s])
        while node < len(tree.links):
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                if _may_meet(hulls[s], origins[place], planes[place], reaches[place], ends):
                    numbers.append(s)
                    cells.append(tree.order[place])
                    all_ends.append(ends[0])
                    all_ends.append(ends[1])
            node = next_leaf(tree.boxes, tree.links, tree.links[node, SKIP], hulls[s])
    return np.array(numbers), np.array(cells), np.array(all_ends).reshape(-1, 2)


def meeting_pairs(locator: Locator, hulls: Array) -> tuple[Array, Array, Array]:
    """The ascending numbers (P,) of hulls (S, N, d), each with a cell (P,) that it may meet.

    The third array (P, 2) has the parameters between which a straight segment may do so, and is 0
    and 1 for other hulls. The copies of a periodic mesh are not searched.
    """
    hulls = np.require(hulls, float, ["C", "W"])
    reaches = locator.reaches + locator.slacks
    return _meeting_pairs(hulls, locator.tree, locator.origins, locator.planes, reaches)
