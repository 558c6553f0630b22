"""The nearest point of a set of simplices."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined
from ...._util.tolerances import SHORT_ERROR, SOLVE_ERROR
from .tree import CELLS_END, CELLS_START, LOWER, SKIP, UPPER, Tree, build_tree, next_leaf


class Nearest(NamedTuple):
    """For each of P points: the nearest simplex or -1, its nearest point, and the distance."""

    numbers: Array
    points: Array
    distances: Array


@inlined
def _box_distance(x: Array, boxes: Array, row: int) -> float:
    total = 0.0
    for j in range(len(x)):
        gap = max(boxes[row, LOWER, j] - x[j], x[j] - boxes[row, UPPER, j], 0.0)
        total += gap * gap
    return np.sqrt(total)


@compiled
def _foot_on_face(x: Array, vertices: Array, face: int, work: Array, foot: Array) -> bool:
    """Drop x onto the plane of the face with the bits `face`; say whether it lands in the face.

    The edges from the face's first vertex are made orthogonal by Gram and Schmidt's method, which
    suits thin faces. A row of `work` holds one of those vectors, then its parts of the edges.
    """
    d = len(x)
    first = 0
    while not face >> first & 1:
        first += 1
    rows = 0
    for v in range(first + 1, len(vertices)):
        if face >> v & 1:
            work[rows] = 0.0
            work[rows, d + v] = 1.0
            for j in range(d):
                work[rows, j] = vertices[v, j] - vertices[first, j]
            rows += 1
    # The last row is what is left of the offset of x, and minus the coordinates of its foot.
    work[rows] = 0.0
    for j in range(d):
        work[rows, j] = x[j] - vertices[first, j]
    for row in range(rows):
        for later in range(row + 1, rows + 1):
            along = 0.0
            square = 0.0
            for j in range(d):
                along += work[later, j] * work[row, j]
                square += work[row, j] * work[row, j]
            for j in range(work.shape[1]):
                work[later, j] -= along / square * work[row, j]

    total = 0.0
    foot[:] = 0.0
    for v in range(first + 1, len(vertices)):
        coordinate = -work[rows, d + v]
        if coordinate < 0:
            return False
        total += coordinate
        for j in range(d):
            foot[j] += coordinate * (vertices[v, j] - vertices[first, j])
    for j in range(d):
        foot[j] += vertices[first, j]
    return total <= 1


@compiled
def _nearest_in_simplex(
    x: Array, vertices: Array, radius: float, work: Array, foot: Array, best: Array
) -> float:
    """The distance from x to a simplex. The nearest of the feet in its faces goes to `best`.

    With a `radius` above 0, each foot is first projected radially onto that sphere.
    """
    least = np.inf
    for face in range(1, 1 << len(vertices)):
        if _foot_on_face(x, vertices, face, work, foot):
            if radius:
                square = 0.0
                for j in range(len(x)):
                    square += foot[j] ** 2
                if square == 0:
                    continue
                for j in range(len(x)):
                    foot[j] *= radius / np.sqrt(square)
            square = 0.0
            for j in range(len(x)):
                square += (x[j] - foot[j]) ** 2
            if square < least:
                least = square
                best[:] = foot
    return np.sqrt(least)


@inlined
def _nearest_leaf(x: Array, boxes: Array, links: Array) -> int:
    """A leaf that is likely to be near x: always go into the nearer of the two boxes."""
    node = 0
    while links[node, SKIP] > node + 1:
        left = node + 1
        right = links[left, SKIP]
        is_left = _box_distance(x, boxes, left) <= _box_distance(x, boxes, right)
        node = left if is_left else right
    return node


@compiled
def _find_nearest(
    points: Array,
    order: Array,
    boxes: Array,
    links: Array,
    cell_boxes: Array,
    vertices: Array,
    radius: float,
    limit: float,
    numbers: Array,
    feet: Array,
    distances: Array,
) -> None:
    """Branch and bound. A likely leaf comes first, for a good bound. A tie goes to the lowest."""
    size, d = vertices.shape[1:]
    work = np.empty((size, d + size))
    foot = np.empty(d)
    candidate = np.empty(d)
    for p in range(len(points)):
        x = points[p]
        tie = SHORT_ERROR * np.abs(x).max()
        bound = limit * (1 + SOLVE_ERROR) + tie
        node = _nearest_leaf(x, boxes, links)
        is_first = True
        while node < len(links):
            following = links[node, SKIP]
            if _box_distance(x, boxes, node) <= bound:
                following = node + 1
                for cell in range(links[node, CELLS_START], links[node, CELLS_END]):
                    if _box_distance(x, cell_boxes, cell) > bound:
                        continue
                    distance = _nearest_in_simplex(x, vertices[cell], radius, work, foot, candidate)
                    is_nearer = distance * (1 + SOLVE_ERROR) + tie < distances[p]
                    if distance <= bound and (is_nearer or order[cell] < numbers[p]):
                        numbers[p] = order[cell]
                        distances[p] = distance
                        feet[p] = candidate
                        bound = min(bound, distance * (1 + SOLVE_ERROR) + tie)
            node = 0 if is_first else following
            is_first = False


@compiled
def _meet_leaves(simplices: Array, boxes: Array, links: Array, meets: Array) -> None:
    for s in range(len(simplices)):
        meets[s] = next_leaf(boxes, links, 0, simplices[s]) < len(links)


class NearestSearch:
    """A search among simplices (E, m+1, d). A tree over them is built unless one is given.

    With a `radius`, the simplices are cones from the origin, and the search is among their
    intersections with that sphere.
    """

    def __init__(self, vertices: Array, tree: Tree | None = None, radius: float = 0.0) -> None:
        self._radius = radius
        if tree is None:
            margin = SHORT_ERROR * (np.abs(vertices).max() or 1.0)
            corners = vertices.min(axis=1) - margin, vertices.max(axis=1) + margin
            tree = build_tree(np.stack(corners, axis=1))
        self._tree = tree
        self._vertices = vertices.take(tree.order, axis=0)

    def nearest(self, points: Array, limit: float = np.inf) -> Nearest:
        """The nearest points to finite points (P, d). One that is beyond `limit` stays in place."""
        points = np.require(points, float, ["C", "W"])
        found = Nearest(np.full(len(points), -1), points.copy(), np.full(len(points), np.inf))
        _find_nearest(points, *self._tree, self._vertices, self._radius, limit, *found)
        return found

    def may_meet(self, simplices: Array) -> Array:
        """A mask of other simplices (S, j+1, d). Those that it leaves out are clear of these."""
        meets = np.empty(len(simplices), dtype=bool)
        _meet_leaves(
            np.require(simplices, float, ["C", "W"]), self._tree.boxes, self._tree.links, meets
        )
        return meets
