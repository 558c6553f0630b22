"""The cells that a polynomial simplex may meet, judged by the convex hull of its control points."""

from typing import NamedTuple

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


class Candidates(NamedTuple):
    """P pairs of a convex hull and a cell that it may meet, in the order of the hulls.

    Attributes
    ----------
    numbers, cells : (P,) int array
        The numbers of the two.
    hulls : (P, N, d) array
        The points of the hull, moved by whole periods to the cell.
    ends : (P, 2) array
        The parameters between which a straight segment may meet the cell; 0 and 1 for other hulls.
    """

    numbers: Array
    cells: Array
    hulls: Array
    ends: Array


def candidates_of(locator: Locator, hulls: Array) -> Candidates:
    """The cells that the convex hulls of points (S, N, d) may meet, in any period."""
    copies, originals = locator.geometry.copies(hulls)
    copies = np.require(copies, float, ["C", "W"])
    index = locator.tree, locator.origins, locator.planes, locator.reaches + locator.slacks
    numbers, cells, ends = _meeting_pairs(copies, *index)
    return Candidates(originals[numbers], cells, copies[numbers], ends)


def near_bent_cells(locator: Locator, hulls: Array) -> Array:
    """A mask of the convex hulls of points (S, N, d) that may meet a bent cell."""
    numbers, cells, _, _ = candidates_of(locator, hulls)
    return np.bincount(numbers[locator.geometry.is_bent[cells]], minlength=len(hulls)) > 0
