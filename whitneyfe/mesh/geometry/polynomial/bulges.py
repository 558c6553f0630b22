"""Finding the polynomial cell that holds a point.

A cell is nowhere farther from its straight one than its largest bulge. So the planes of the
straight cells rule out most candidates, and Newton's method decides among the others.
"""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, subroutine
from ..affine.location import OFF_THE_FACES, Locator, depth_and_gap
from ..affine.tree import CELLS_END, CELLS_START, LOWER, SKIP, UPPER, Tree, boxes_meet, next_leaf_in
from .cells import PolynomialGeometry
from .newton import Shape, Work, approach, residual_at, workspace

# A point whose coordinates are all above this is in no other cell.
_WELL_INSIDE = 1e-6


@subroutine
def _gap(
    x: Array, nothing: Array, cell: int, shape: Shape, coordinates: Array, work: Work
) -> float:
    """The distance from x to a cell, given the `coordinates` of x. They become those of its foot.

    While one of them is negative, the search goes on in the face without that vertex.
    """
    face = 2 ** len(coordinates) - 1
    while coordinates.min() < 0:
        vertex = np.argmin(coordinates)
        face -= 1 << vertex
        coordinates[vertex] = 0.0
        coordinates /= coordinates.sum()
        if not approach(x, nothing, cell, face, shape, coordinates, work):
            return np.inf
    residual_at(x, cell, shape, coordinates, work)
    return float(np.sqrt(np.sum(work[0] ** 2)))


@subroutine
def _depth(coordinates: Array, corners: Array, planes: Array) -> float:
    """How far the point with these coordinates is inside the facets of the straight cell."""
    d = corners.shape[1]
    depth = coordinates[0] * planes[0, d]
    for i in range(1, len(coordinates)):
        depth = min(depth, coordinates[i] * np.sum(planes[i, :d] * corners[i]))
    return float(depth)


@compiled
def _search(
    points: Array,
    tree: Tree,
    origins: Array,
    planes: Array,
    slacks: Array,
    reaches: Array,
    shape: Shape,
    tolerance: float,
    found: Array,
) -> None:
    """The lowest cell that holds each point, or else the nearest within the tolerance."""
    d = points.shape[1]
    count = shape[0].shape[1]
    work = workspace(shape)
    nothing = np.zeros(d)
    coordinates = np.empty(count)
    box = np.empty((2, d))
    for p in range(len(points)):
        x = points[p]
        for j in range(d):
            box[LOWER, j] = x[j] - tolerance
            box[UPPER, j] = x[j] + tolerance
        best = -1
        best_gap = np.inf
        is_settled = False
        node = next_leaf_in(tree.boxes, tree.links, 0, box, d)
        while node < len(tree.links) and not is_settled:
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                if not boxes_meet(tree.cell_boxes, place, box, d):
                    continue
                allowed = slacks[place] + tolerance
                _, straight_gap = depth_and_gap(x, origins, planes, place, count, d)
                if straight_gap > reaches[place] + allowed:
                    continue
                cell = tree.order[place]
                coordinates[:] = 1 / count
                if not approach(x, nothing, cell, 2**count - 1, shape, coordinates, work):
                    if tolerance == 0:
                        continue
                    coordinates[:] = np.minimum(np.maximum(coordinates, -1.0), 1.0)
                least = coordinates.min()
                if count > d and tolerance == 0 and least > _WELL_INSIDE:
                    best = cell
                    is_settled = True
                    break
                if tolerance == 0 and least < -_WELL_INSIDE:
                    continue
                depth = _depth(coordinates, shape[0][cell], planes[place])
                is_off_the_faces = depth > OFF_THE_FACES * np.abs(x).max()
                gap = _gap(x, nothing, cell, shape, coordinates, work)
                if gap <= slacks[place]:
                    gap = -1.0 if is_off_the_faces else 0.0
                if gap <= allowed and (gap < best_gap or (gap == best_gap and cell < best)):
                    best = cell
                    best_gap = gap
            node = next_leaf_in(tree.boxes, tree.links, tree.links[node, SKIP], box, d)
        found[p] = best


class PolynomialLocator(Locator):
    """The tree over polynomial cells, with the planes of the straight ones."""

    geometry: PolynomialGeometry

    def __init__(self, geometry: PolynomialGeometry) -> None:
        super().__init__(geometry)
        self.reaches = np.linalg.norm(geometry.bulges, axis=2).max(axis=1)[self.tree.order]

    def _search(self, points: Array, tolerance: float) -> Array:
        index = self.tree, self.origins, self.planes, self.slacks, self.reaches
        cells = np.empty(len(points), np.intp)
        _search(points, *index, self.geometry.kernel_parts, 0.0, cells)
        if tolerance and len(missing := np.flatnonzero(cells < 0)):
            nearest = np.empty(len(missing), np.intp)
            _search(points[missing], *index, self.geometry.kernel_parts, tolerance, nearest)
            cells[missing] = nearest
        return cells
