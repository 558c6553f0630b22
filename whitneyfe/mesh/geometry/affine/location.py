"""Finding the cell that holds a point."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arguments import as_magnitude
from ...._util.arrays import Array, Which
from ...._util.jit import compiled, inlined
from ...._util.tolerances import SHORT_ERROR, SOLVE_ERROR, chunks
from ...._util.workers import run
from .nearest import Nearest, NearestSearch
from .planes import cell_planes
from .tree import (
    BRANCH,
    CELLS_END,
    CELLS_START,
    CODE_BITS,
    LOWER,
    SKIP,
    UPPER,
    build_tree,
    morton_codes,
)

if TYPE_CHECKING:
    from ..base import Geometry

# A point this many slacks inside a cell is in no other; see `cell_slacks`.
_WELL_INSIDE = 1024
# A point this far inside a cell, relative to its coordinates, is not on a face. A projection
# samples twice as deep, so a formula that calls a field reads it on the right side.
OFF_THE_FACES = SHORT_ERROR / 4
# Points need no finer order than this many bits on each axis.
_ORDER_BITS = 24


@inlined
def depth_and_gap(
    x: Array, origins: Array, planes: Array, cell: int, facets: int, d: int
) -> tuple[float, float]:
    """How far x is inside the nearest facet of a cell, and how far it is outside its planes."""
    depth = np.inf
    aside = 0.0
    for i in range(d + 1):
        distance = planes[cell, i, d]
        for j in range(d):
            distance += planes[cell, i, j] * (x[j] - origins[cell, j])
        if i < facets:
            depth = min(depth, distance)
        else:
            aside += distance * distance
    gap = -min(depth, 0.0)
    if facets <= d:
        gap = np.sqrt(gap * gap + aside)
    return depth, gap


@inlined
def _next_leaf_at(x: Array, boxes: Array, links: Array, node: int, stop: int, d: int) -> int:
    """The first leaf from `node` on whose box holds x; or else `stop`."""
    while node < stop:
        inside = True
        for j in range(d):
            inside &= x[j] >= boxes[node, LOWER, j]
            inside &= x[j] <= boxes[node, UPPER, j]
        if not inside:
            node = links[node, SKIP]
        elif links[node, SKIP] == node + 1:
            break
        else:
            node += 1
    return node


@compiled
def _search(
    points: Array,
    order: Array,
    boxes: Array,
    links: Array,
    cell_boxes: Array,
    origins: Array,
    planes: Array,
    slacks: Array,
    facets: int,
    axes: tuple[int, ...],
    found: Array,
) -> None:
    """Locate points that follow a curve. The length of `axes` fixes d when compiling.

    The search looks in the leaf of the point before, then in its branch, and only then in the
    whole tree. Only a point well inside a cell may stop early: on a face, every candidate must be
    seen.
    """
    d = len(axes)
    x = np.empty(d)
    last_leaf = 0
    for p in range(len(points)):
        for j in range(d):
            x[j] = points[p, j]
        best = -1
        best_holds = False
        is_settled = False
        in_whole_tree = False
        leaf = last_leaf
        node = links[leaf, BRANCH]
        stop = links[node, SKIP]
        while True:
            for cell in range(links[leaf, CELLS_START], links[leaf, CELLS_END]):
                depth, gap = depth_and_gap(x, origins, planes, cell, facets, d)
                slack = slacks[cell]
                if gap > slack:
                    continue
                if depth > _WELL_INSIDE * slack:
                    best = order[cell]
                    last_leaf = leaf
                    is_settled = True
                    break
                # Beyond a sharp corner the planes are nearer than the cell is.
                magnitude = 0.0
                for j in range(d):
                    lower = cell_boxes[cell, LOWER, j]
                    upper = cell_boxes[cell, UPPER, j]
                    gap = max(gap, lower - x[j], x[j] - upper)
                    magnitude = max(magnitude, upper, -lower)
                holds = depth > OFF_THE_FACES * magnitude
                is_lower = best < 0 or order[cell] < best
                is_better = is_lower if holds == best_holds else holds
                if in_whole_tree and gap <= slack and is_better:
                    best = order[cell]
                    best_holds = holds
            if is_settled:
                break
            leaf = _next_leaf_at(x, boxes, links, node, stop, d)
            if leaf >= stop and not in_whole_tree:
                in_whole_tree = True
                stop = len(links)
                leaf = _next_leaf_at(x, boxes, links, 0, stop, d)
            if leaf >= stop:
                break
            node = leaf + 1
        found[p] = best


def cell_slacks(lower: Array, upper: Array) -> Array:
    """The slack (E,) of cells with these boxes (d, E): how far round-off may put a point out."""
    sizes = (upper - lower).max(axis=0)
    magnitudes = np.maximum(upper, -lower).max(axis=0)
    return SOLVE_ERROR * sizes + SHORT_ERROR * magnitudes


class Locator:
    """Finds the cell that holds a point, and the nearest point of the cells.

    It has a `tree` over the cells of a `geometry`. The other arrays are in the tree's order.

    Attributes
    ----------
    origins : (cells, d) array
        The first vertex of each cell.
    planes : (cells, d+1, d+1) array
        As `cell_planes` describes them.
    slacks : (cells,) array
        The distance by which round-off may put a point outside the cell.
    reaches : (cells,) array
        How far a polynomial cell may be from its straight one.
    """

    def __init__(self, geometry: "Geometry") -> None:
        self.geometry = geometry
        count = len(geometry.topology.cells)
        d = geometry.d
        boxes = np.empty((count, 2, d))
        slacks = np.empty(count)
        for part in chunks(count, (d + 1) ** 2):
            lower, upper = self._boxes(part)
            slacks[part] = cell_slacks(lower, upper)
            boxes[part, LOWER] = (lower - slacks[part]).T
            boxes[part, UPPER] = (upper + slacks[part]).T
        self.tree = build_tree(boxes)
        self.slacks = slacks[self.tree.order]
        self.reaches = np.broadcast_to(0.0, count)
        self.origins = np.empty((count, d))
        self.planes = np.empty((count, d + 1, d + 1))
        for part in chunks(count, (d + 1) ** 2):
            self.origins[part], self.planes[part] = self._planes(self.tree.order[part])

    def _boxes(self, cells: Which) -> tuple[Array, Array]:
        return self.geometry.boxes(cells)

    def _planes(self, cells: Array) -> tuple[Array, Array]:
        """The `origins` and `planes` of some cells."""
        corners = self.geometry.straight.corners(cells)
        return corners[0].T, cell_planes(corners[1:]).transpose(2, 0, 1)

    def curve_order(self, points: Array) -> Array:
        """An order of points (P, d) in which neighbours follow each other, for the cache."""
        lower, upper = self.tree.boxes[0]
        number_bits = len(points).bit_length()
        axis_bits = min((CODE_BITS - number_bits) // self.geometry.d, _ORDER_BITS)
        codes = np.empty(len(points), dtype=np.int64)
        morton_codes(points, lower, 1 / (upper - lower), axis_bits, codes)
        # With its number in the low bits a code sorts several times faster than by argsort.
        for part in chunks(len(codes), 1):
            codes[part] = codes[part] << number_bits | np.arange(part.start, part.stop)
        codes.sort()
        codes &= 2**number_bits - 1
        return codes

    @cached_property
    def places(self) -> Array:
        """The place (cells,) of each cell in the tree's order."""
        return np.argsort(self.tree.order)

    @cached_property
    def _nearest_search(self) -> NearestSearch:
        return NearestSearch(self.geometry.vertices(), self.tree)

    def nearest(self, points: Array, limit: float = np.inf) -> Nearest:
        """The nearest cell and point of the mesh to each finite point (P, d), within `limit`.

        On a periodic mesh that point is the copy that is nearest, which may lie in any period.
        """
        if self.geometry.period is None:
            return self.nearest_in_period(points, limit)
        copies, originals = self.geometry.copies(points[:, None], limit)
        cells, feet, distances = self.nearest_in_period(copies[:, 0], limit)
        order = np.lexsort((cells, distances, originals))
        order = order[cells[order] >= 0]
        found, firsts = np.unique(originals[order], return_index=True)
        best = order[firsts]
        nearest = Nearest(np.full(len(points), -1), points.copy(), np.full(len(points), np.inf))
        nearest.numbers[found] = cells[best]
        nearest.points[found] += feet[best] - copies[best, 0]
        nearest.distances[found] = distances[best]
        return nearest

    def nearest_in_period(self, points: Array, limit: float = np.inf) -> Nearest:
        """Like `nearest`, among the cells where they are, without their copies."""
        return self._nearest_search.nearest(points, limit)

    def locate(self, points: Array, tolerance: float = 0.0, workers: int = 1) -> Array:
        """The cell that holds each point (P, d), or -1; see `Mesh.locate`."""
        tolerance = as_magnitude(tolerance, "tolerance")
        if self.geometry.period is None:
            return self.locate_in_period(points, tolerance, workers)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        copies, originals = self.geometry.copies(points[finite, None])
        found = self.locate_in_period(copies[:, 0], 0.0, workers)
        cells = np.full(len(points), len(self.slacks))
        np.minimum.at(cells, finite[originals[found >= 0]], found[found >= 0])
        cells[cells == len(self.slacks)] = -1
        if tolerance and len(missing := finite[cells[finite] < 0]):
            cells[missing] = self.nearest(points[missing], tolerance).numbers
        return cells

    def locate_in_period(self, points: Array, tolerance: float, workers: int = 1) -> Array:
        """Like `locate`, among the cells where they are, without their copies."""
        if len(self.slacks) == 0:  # a part of a mesh may have no cells
            return np.full(len(points), -1, dtype=np.intp)
        is_finite = np.isfinite(points)
        points = np.require(points, float, ["C", "W"])
        queue = self.curve_order(points)
        if not is_finite.all():
            queue = queue[is_finite[queue].all(axis=1)]
        found = np.full(len(points), -1, dtype=np.intp)

        def search(part: slice) -> None:
            # Gathered first: the search would wait for memory one point at a time.
            found[queue[part]] = self._search(points.take(queue[part], axis=0), tolerance)

        run(search, chunks(len(queue), self.geometry.d), workers)
        return found

    def _search(self, points: Array, tolerance: float) -> Array:
        index = (*self.tree, self.origins, self.planes, self.slacks, self.geometry.n + 1)
        cells = np.empty(len(points), np.intp)
        _search(points, *index, (0,) * self.geometry.d, cells)
        if tolerance and (cells < 0).any():
            cells[cells < 0] = self.nearest_in_period(points[cells < 0], tolerance).numbers
        return cells
