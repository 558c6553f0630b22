"""The polynomial cell that holds a point, and the nearest point of such cells.

A cell lies in the convex hull of its control points. So the planes of its straight cell, moved out
to those, rule out most candidates, and the inverse map decides among the others.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, lean_subroutine
from ....reference.bernstein import node_coordinates
from ..affine.location import OFF_THE_FACES, Locator, depth_and_gap
from ..affine.nearest import Nearest
from ..affine.tree import CELLS_END, CELLS_START, LOWER, SKIP, UPPER, Tree, boxes_meet, next_leaf_in
from .newton import (
    NEAR,
    Workspace,
    continued_preimage,
    distance_to_image,
    least_coordinate,
    new_workspace,
    newton,
    preimage,
)
from .subdivision import CellPolynomials, new_stack

if TYPE_CHECKING:
    from .cells import PolynomialGeometry

# A point whose barycentric coordinates are all above this is in no other cell, and one with a
# coordinate below minus this is outside.
_WELL_INSIDE = 1e-6


@lean_subroutine
def _distance_to_cell(
    x: Array,
    cell: int,
    limit: float,
    polynomials: CellPolynomials,
    coordinates: Array,
    work: Workspace,
    is_due: Array,
    foot: Array,
) -> float:
    """The distance from a cell to x, which has these `coordinates`, if it is within `limit`.

    The nearest point goes to `foot`. Where that of a face's continuation lies outside the face,
    the search goes on in the facets that it is beyond. `is_due` is room for a mask of the faces.
    """
    count = len(coordinates)
    trial = work.trial
    for face in range(len(is_due)):
        is_due[face] = face == len(is_due) - 1
    least = np.inf
    for face in range(len(is_due) - 1, 0, -1):
        if not is_due[face]:
            continue
        is_found = least_coordinate(coordinates) > -np.inf
        for i in range(count):
            trial[i] = coordinates[i]
        if face < len(is_due) - 1:
            total = 0.0
            for i in range(count):
                trial[i] = (face >> i & 1) * (trial[i] if trial[i] > 0 else _WELL_INSIDE)
                total += trial[i]
            for i in range(count):
                trial[i] /= total
            is_found = newton(x, cell, face, polynomials, trial, work)
        is_found &= least_coordinate(trial) > -2 * NEAR  # farther out it may be beyond a fold
        distance = 0.0
        if is_found and (face < len(is_due) - 1 or count <= len(x)):
            distance = distance_to_image(x, cell, polynomials, trial, work)
        if distance > min(limit, least):
            continue
        for i in range(count):
            if face >> i & 1 and not (is_found and trial[i] >= 0):
                is_due[face - (1 << i)] = True
        if is_found and least_coordinate(trial) >= 0:
            least = distance
            for j in range(len(x)):
                foot[j] = x[j] - work.residual[j]
    return least


@lean_subroutine
def _depth(coordinates: Array, corners: Array, planes: Array) -> float:
    """How far the point with these coordinates is inside the facets of the straight cell."""
    depth = np.inf
    for i in range(len(coordinates)):
        height = 0.0
        for j in range(corners.shape[1]):
            height += planes[i, j] * corners[max(i, 1), j]
        depth = min(depth, coordinates[i] * abs(height))
    return float(depth)


@compiled
def _search(
    points: Array,
    limits: Array,
    tree: Tree,
    origins: Array,
    planes: Array,
    slacks: Array,
    reaches: Array,
    polynomials: CellPolynomials,
    found: Nearest,
) -> None:
    """The lowest cell that holds each point, or else the nearest one within the point's limit.

    Plain Newton iterations settle most points. Only if they do not are the candidates searched.
    """
    _, count, d = polynomials.corners.shape
    work = new_workspace(polynomials)
    stack = new_stack(polynomials, 1)
    coordinates = np.empty(count)
    is_due = np.empty(2**count, np.bool_)
    box = np.empty((2, d))
    foot = np.empty(d)
    candidates = [0.0][:0]  # for each, its place in the tree and then Newton's result
    for p in range(len(points)):
        x = points[p]
        limit = limits[p]
        magnitude = 0.0
        for j in range(d):
            box[LOWER, j] = x[j] - limit
            box[UPPER, j] = x[j] + limit
            magnitude = max(magnitude, abs(x[j]))
        candidates.clear()
        node = next_leaf_in(tree.boxes, tree.links, 0, box, d)
        while node < len(tree.links) and found.numbers[p] < 0:
            for place in range(tree.links[node, CELLS_START], tree.links[node, CELLS_END]):
                if not boxes_meet(tree.cell_boxes, place, box, d):
                    continue
                square = 0.0
                for j in range(d):
                    below = tree.cell_boxes[place, LOWER, j] - x[j]
                    square += max(below, x[j] - tree.cell_boxes[place, UPPER, j], 0.0) ** 2
                _, straight_gap = depth_and_gap(x, origins, planes, place, count, d)
                if square > limit**2 or straight_gap > reaches[place] + slacks[place] + limit:
                    continue
                cell = tree.order[place]
                for i in range(count):
                    coordinates[i] = 1 / count
                continued_preimage(x, cell, polynomials, coordinates, work)
                if least_coordinate(coordinates) > _WELL_INSIDE and (
                    count > d
                    or distance_to_image(x, cell, polynomials, coordinates, work) <= slacks[place]
                ):
                    found.numbers[p] = cell
                    found.distances[p] = 0.0
                    candidates.clear()
                    break
                candidates.append(place)
                for i in range(count):
                    candidates.append(coordinates[i])
            node = next_leaf_in(tree.boxes, tree.links, tree.links[node, SKIP], box, d)

        best = np.inf
        for first in range(0, len(candidates), count + 1):
            place = int(candidates[first])
            cell = tree.order[place]
            for i in range(count):
                coordinates[i] = candidates[first + 1 + i]
            preimage(x, cell, NEAR * (limit > 0), polynomials, coordinates, work, stack)
            if limit == 0 and least_coordinate(coordinates) < -_WELL_INSIDE:
                continue
            slack = slacks[place]
            allowed = min(limit, max(best, 0.0)) + slack
            gap = _distance_to_cell(x, cell, allowed, polynomials, coordinates, work, is_due, foot)
            if gap <= slack:  # of the cells that hold a point, one that has it inside comes first
                depth = _depth(coordinates, polynomials.corners[cell], planes[place])
                gap = -1.0 if depth > OFF_THE_FACES * magnitude else 0.0
            is_better = gap < best - slack or cell < found.numbers[p]
            if gap <= min(allowed, best + slack) and is_better:
                best = gap
                found.numbers[p] = cell
                found.distances[p] = max(gap, 0.0)
                for j in range(d):
                    found.points[p, j] = foot[j] if gap > 0 else x[j]


class PolynomialLocator(Locator):
    """The tree over polynomial cells. Its `planes` enclose them, but for the `reaches`."""

    geometry: "PolynomialGeometry"

    def __init__(self, geometry: "PolynomialGeometry") -> None:
        super().__init__(geometry)
        n, d = geometry.n, geometry.d
        bent = np.flatnonzero(geometry.is_bent[self.tree.order])
        cells = self.tree.order[bent]
        normals = self.planes[bent, :, :d].swapaxes(1, 2)
        offsets = geometry.displacements[cells] @ normals
        lattice = node_coordinates(n, geometry.degree)
        heights = lattice[:, 1:] @ geometry.polynomials.corners[cells, 1:] @ normals + offsets
        self.planes[bent, : n + 1, d] = -heights[..., : n + 1].min(axis=1)
        self.reaches = np.zeros(len(self.slacks))
        self.reaches[bent] = np.linalg.norm(offsets[..., n + 1 :], axis=2).max(axis=1)

    @cached_property
    def _largest_displacements(self) -> Array:
        """How far (cells,) each cell may be from its straight one."""
        return np.linalg.norm(self.geometry.displacements, axis=2).max(axis=1)

    def nearest_in_period(self, points: Array, limit: float = np.inf) -> Nearest:
        """See `Locator.nearest_in_period`. The straight cells give a bound on the distance."""
        found = self._nearest_within(points, np.zeros(len(points)))
        if limit == 0 or len(outside := np.flatnonzero(found.numbers < 0)) == 0:
            return found
        limits = np.full(len(outside), float(limit))
        margins = self._largest_displacements
        if limit > (largest := margins.max(initial=0)):
            cells, _, distances = super().nearest_in_period(points[outside], limit + largest)
            bounds = distances + margins[cells] + self.slacks[self.places[cells]]
            limits = np.minimum(bounds, limit) * (cells >= 0)
        for array, values in zip(found, self._nearest_within(points[outside], limits), strict=True):
            array[outside] = values
        return found

    def _nearest_within(self, points: Array, limits: Array) -> Nearest:
        points = np.require(points, float, ["C", "W"])
        found = Nearest(np.full(len(points), -1), points.copy(), np.full(len(points), np.inf))
        index = self.tree, self.origins, self.planes, self.slacks, self.reaches
        _search(points, limits, *index, self.geometry.polynomials, found)
        return found

    def _search(self, points: Array, tolerance: float) -> Array:
        return self.nearest_in_period(points, tolerance).numbers
