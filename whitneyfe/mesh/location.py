"""Finding the cell that holds a point."""

from typing import TYPE_CHECKING

import numpy as np

from ..element.arrays import EPS, Array, as_distance, chunks
from ..element.frames import Frames
from .jit import compiled
from .tree import build_tree, morton_codes
from .workers import run

if TYPE_CHECKING:
    from .mesh import Mesh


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
    tolerance: float,
    axes: tuple[int, ...],
    found: Array,
) -> None:
    """Locate points that follow a curve. The length of `axes` fixes d when compiling."""
    d = len(axes)
    x = np.empty(d)
    last = 0
    for p in range(len(points)):
        for j in range(d):
            x[j] = points[p, j]
        best, best_miss, settled = -1, np.inf, False
        # First the leaf of the point before, then its branch, and only then the whole tree. Only
        # a point well inside a cell may stop early: on a face, every candidate must be seen.
        start, end, leaf = links[last, 1], links[last, 2], last
        node = links[last, 3] - 1
        stop, everywhere = links[node + 1, 0], False
        while True:
            for cell in range(start, end):
                miss, depth, aside = 0.0, np.inf, 0.0
                for i in range(d + 1):
                    distance = planes[cell, i, d]
                    for j in range(d):
                        distance += planes[cell, i, j] * (x[j] - origins[cell, j])
                    if i < facets:
                        depth = min(depth, distance)
                    else:
                        aside += distance * distance
                miss = -min(depth, 0.0)
                if facets <= d:
                    miss = np.sqrt(miss * miss + aside)
                slack = slacks[cell]
                if miss > slack + tolerance:
                    continue
                if depth > 1024 * slack and miss <= slack:
                    best, last, settled = order[cell], leaf, True
                    break
                # Beyond a sharp corner the planes are nearer than the cell is.
                for j in range(d):
                    miss = max(miss, cell_boxes[cell, 0, j] - x[j], x[j] - cell_boxes[cell, 1, j])
                if miss <= slack + tolerance and everywhere:
                    miss = 0.0 if miss <= slack else miss
                    if miss < best_miss or (miss == best_miss and order[cell] < best):
                        best, best_miss = order[cell], miss
            if settled:
                break
            node += 1
            while node < stop:
                inside = True
                for j in range(d):
                    inside &= x[j] >= boxes[node, 0, j] - tolerance
                    inside &= x[j] <= boxes[node, 1, j] + tolerance
                if not inside:
                    node = links[node, 0]
                elif links[node, 0] == node + 1:
                    break
                else:
                    node += 1
            if node < stop:
                start, end, leaf = links[node, 1], links[node, 2], node
            elif everywhere:
                break
            else:
                start, end, node, stop, everywhere = 0, 0, -1, len(links), True
        found[p] = best


def _true_planes(normals: Array, edges: Array) -> Array:
    """Facet planes (n+1, d+1, E) that pass through their own vertices, to round-off.

    The cofactors of a thin cell cancel, and tilt its `normals` (n+1, d, E) by more than that.
    """
    vertices = np.concatenate([np.zeros_like(edges[:1]), edges])
    planes = np.empty((len(normals), edges.shape[1] + 1, edges.shape[2]))
    for i, normal in enumerate(normals):
        first, *others = np.delete(vertices, i, axis=0)
        frame: list[Array] = []
        for vector in [*(other - first for other in others), normal]:
            for unit in frame * 2:  # Gram-Schmidt, twice
                vector = vector - unit * (unit * vector).sum(axis=0)
            frame.append(vector / np.sqrt(np.square(vector).sum(axis=0)))
        planes[i, :-1], planes[i, -1] = frame[-1], -(frame[-1] * first).sum(axis=0)
    return planes


class Locator:
    """The tree over a mesh's cells, and their planes in the tree's order.

    Attributes
    ----------
    origins : (cells, d) array
        The first vertex of each cell.
    planes : (cells, d+1, d+1) array
        Rows (normal, offset) that give a distance from ``x - origin``: into the cell from each of
        its n+1 facets, then along the d-n normals of an embedded cell.
    slacks : (cells,) array
        The distance by which round-off may put a point outside the cell.
    """

    def __init__(self, mesh: "Mesh") -> None:
        self.n, self.d = n, d = mesh.dim, mesh.embedding_dim
        cells = mesh.topology.cells
        boxes, slacks = np.empty((len(cells), 2, d)), np.empty(len(cells))
        for part in chunks(len(cells), 16):
            corners = mesh.corners(cells[part])
            lower, upper = np.minimum(corners[1:].min(0), 0), np.maximum(corners[1:].max(0), 0)
            size = (upper - lower).max(axis=0)
            slacks[part] = slack = 1e-13 * size + 16 * EPS * np.abs(corners[0]).max(axis=0)
            boxes[part, 0] = (corners[0] + lower - slack).T
            boxes[part, 1] = (corners[0] + upper + slack).T
        self.tree = build_tree(boxes)
        self.slacks = slacks[self.tree.order]
        self.origins, self.planes = np.empty((len(cells), d)), np.empty((len(cells), d + 1, d + 1))
        for part in chunks(len(cells), 16):
            corners = mesh.corners(cells.take(self.tree.order[part], axis=0))
            planes = np.zeros((d + 1, d + 1, corners.shape[2]))
            planes[1 : n + 1, :d] = Frames(corners[1:]).gradients
            planes[0] = -planes[1 : n + 1].sum(axis=0)
            planes[0, d] = 1
            planes[: n + 1] /= np.sqrt(np.square(planes[: n + 1, :d]).sum(axis=1, keepdims=True))
            rises = np.einsum("ije,ije->ie", planes[1 : n + 1, :d], corners[1:]).min(axis=0)
            thin = np.minimum(rises, planes[0, d]) < 0.1 * np.abs(corners[1:]).max(axis=(0, 1))
            if thin.any():
                planes[: n + 1, :, thin] = _true_planes(
                    planes[: n + 1, :d, thin], corners[1:, :, thin]
                )
            if n < d:
                frame = np.linalg.qr(corners[1:].transpose(2, 1, 0), mode="complete")[0]
                planes[n + 1 :, :d] = frame[:, :, n:].transpose(2, 1, 0)
            self.origins[part], self.planes[part] = corners[0].T, planes.transpose(2, 0, 1)

    def curve_order(self, points: Array) -> Array:
        """An order of points (P, d) in which neighbours follow each other, for the cache."""
        lower, upper = self.tree.boxes[0]
        bits = len(points).bit_length()
        codes = np.empty(len(points), dtype=np.int64)
        morton_codes(points, lower, 1 / (upper - lower), min((62 - bits) // self.d, 24), codes)
        for part in chunks(len(codes), 1):
            codes[part] = codes[part] << bits | np.arange(part.start, part.stop)
        codes.sort()
        codes &= 2**bits - 1
        return codes

    def locate(self, points: Array, tolerance: float = 0.0, workers: int = 1) -> Array:
        """The cell that holds each point (P, d), or -1; see `Mesh.locate`."""
        tolerance = as_distance(tolerance)
        finite = np.isfinite(points)
        points = np.require(points, float, ["C", "W"])
        queue = self.curve_order(points)
        if not finite.all():
            queue = queue[finite[queue].all(axis=1)]
        found = np.full(len(points), -1, dtype=np.intp)
        geometry = (*self.tree, self.origins, self.planes, self.slacks, self.n + 1)

        def search(part: slice) -> None:
            # Gathered first: the search would wait for memory one point at a time.
            some, cells = (
                points.take(queue[part], axis=0),
                np.empty(part.stop - part.start, np.intp),
            )
            _search(some, *geometry, tolerance, (0,) * self.d, cells)
            found[queue[part]] = cells

        run(search, chunks(len(queue), 1, 2**16), workers)
        return found
