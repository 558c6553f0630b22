"""Cutting supports into pieces that each lie in one cell."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ..._util.arrays import EPS, Array
from ...errors import WhitneyError
from ...reference.exterior import subsets
from .clip_segments import clip_segments
from .clip_simplices import clip_simplices
from .location import Locator
from .pieces import Pieces
from .walls import RATE, build_walls

# Pieces that sum to a support within this share of it are the whole of it.
_WHOLE = 1e-10
# Clipping may misplace a vertex by this many roundings of its coordinates.
_ROUNDINGS = 256
# The pieces that a kernel first has room for.
_FIRST_ROOM = 2**15


class Clipper:
    """The walls of the cells that a locator searches."""

    def __init__(self, locator: Locator) -> None:
        self.locator = locator
        self.geometry = locator.geometry
        self._walls, self._widths = build_walls(locator)

    @cached_property
    def _ownership(self) -> tuple[Array, Array]:
        """Which of its faces of dimension 2 to n - 1 each cell owns, and their columns.

        A face finds its column by the bits of the facets around it, which are those opposite the
        vertices that it lacks.
        """
        n = self.geometry.n
        topology = self.geometry.topology
        cells = np.arange(len(topology.cells))[:, None]
        all_facets = 2 ** (n + 1) - 1
        owns = [np.zeros((len(cells), 0), bool)]
        columns = np.full(all_facets + 1, -1)
        start = 0
        for m in range(2, n):
            owners, _ = topology.owners(m, topology.cell_entities(m))
            owns.append(owners == cells)
            for column, face in enumerate(subsets(n + 1, m + 1), start):
                columns[all_facets - sum(1 << vertex for vertex in face)] = column
            start += owners.shape[1]
        return np.ascontiguousarray(np.hstack(owns)), columns

    def uncertain_shares(self, vertices: Array) -> Array:
        """The share of each support (M, k+1, d) that round-off may misplace."""
        if vertices.shape[1] == 1:
            return np.zeros(len(vertices))
        edges = vertices[:, 1:] - vertices[:, :1]
        thickness = np.linalg.svd(edges, compute_uv=False)[:, -1]
        noise = _ROUNDINGS * EPS * np.abs(vertices).max(axis=(1, 2))
        shares = np.full(len(vertices), np.inf)  # a simplex with no measure is nowhere
        is_solid = thickness > noise
        shares[is_solid] = np.minimum(noise[is_solid] / thickness[is_solid], 0.5)
        return _WHOLE + shares

    def cover(self, vertices: Array, use: Callable[[Pieces], object] | None = None) -> Array:
        """Hand the pieces of simplices (S, k+1, d) to `use`; return each one's share in the mesh.

        A share that is 1 to round-off is returned as exactly 1.
        """
        covered = np.zeros(len(vertices))
        for pieces in self.clip(vertices):
            covered += np.bincount(pieces.supports, pieces.fractions, len(vertices))
            if use is not None:
                use(pieces)
        misses = np.abs(covered - 1)
        partial = np.flatnonzero(misses > _WHOLE)
        partial = partial[misses[partial] > self.uncertain_shares(vertices[partial])]
        if (covered[partial] > 1).any():
            raise WhitneyError(
                f"the simplex {vertices[np.argmax(covered)].tolist()} lies in cells that overlap, "
                "or on a seam of coincident points, so it has no one integral; weld it with "
                "merge_points"
            )
        shares = np.ones(len(vertices))
        shares[partial] = covered[partial]
        return shares

    def snap(self, points: Array, tolerance: float) -> Array:
        """Move points (P, d) onto the smallest face within `tolerance` of each, if there is one."""
        cells = self.locator.locate(points, tolerance)
        waiting = np.flatnonzero(cells >= 0)
        snapped = points.copy()
        for margin in (tolerance, 0.0):
            moved = self._onto_face(points[waiting], cells[waiting], margin)
            distances = np.linalg.norm(moved - points[waiting], axis=1)
            is_near = distances <= 2 * self.geometry.n * tolerance
            snapped[waiting[is_near]] = moved[is_near]
            waiting = waiting[~is_near]
        return snapped

    def _onto_face(self, points: Array, cells: Array, margin: float) -> Array:
        """Project each point onto the face where its cell's facets within `margin` of it meet."""
        rates = self._walls[cells, : self.geometry.n + 1, RATE]
        depths = self.geometry.barycentric(points, cells) / rates
        in_face = (depths > margin) | (depths == depths.max(axis=1, keepdims=True))
        vertices = self.geometry.vertices(cells)
        origins = vertices[np.arange(len(cells)), in_face.argmax(axis=1), None]
        edges = (vertices - origins) * in_face[..., None]
        along = (points[:, None] - origins) @ np.linalg.pinv(edges) @ edges
        return (origins + along)[:, 0]

    def clip(self, vertices: Array) -> Iterator[Pieces]:
        """The pieces of supports (M, k+1, d), in batches. A support's pieces come together."""
        if vertices.shape[1] == 1:
            yield self._locate(vertices)
            return
        vertices = np.require(vertices, float, ["C", "W"])
        start = 0
        room = _FIRST_ROOM
        while start < len(vertices):
            done, pieces = self._clip_some(vertices[start:], room)
            if done == 0:
                room *= 4
            elif len(pieces.cells):
                yield pieces._replace(supports=pieces.supports + start)
            start += done

    def _locate(self, vertices: Array) -> Pieces:
        cells = self.locator.locate(vertices[:, 0])
        found = np.flatnonzero(cells >= 0)
        corners = self.geometry.barycentric(vertices[found], cells[found])
        return Pieces(found, cells[found], corners, np.ones(len(found)))

    def _clip_some(self, vertices: Array, room: int) -> tuple[int, Pieces]:
        """How many of the leading supports have room for all their pieces, and those pieces."""
        size = vertices.shape[1]
        tree = self.locator.tree
        pieces = Pieces(
            np.empty(room, np.int64),
            np.empty(room, np.int64),
            np.empty((room, size, self.geometry.n + 1)),
            np.empty(room),
        )
        arguments = vertices, tree.order, tree.boxes, tree.links, self._walls, *pieces
        if size == 2:
            done, count = clip_segments(*arguments)
        else:
            done, count = clip_simplices(*arguments, self._widths, *self._ownership)
        return done, Pieces(*(array[:count] for array in pieces))
