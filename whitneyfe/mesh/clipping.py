"""Cutting supports into pieces that each lie in one cell."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..element.arrays import EPS, Array
from ..element.exterior import subsets
from .clip_kernels import clip_segments, clip_simplices

if TYPE_CHECKING:
    from .mesh import Mesh


class Pieces(NamedTuple):
    """Parts of supports, in the order of the supports and with their orientation.

    Attributes
    ----------
    supports, cells : (P,) int array
    corners : (P, k+1, n+1) array
        Barycentric coordinates in the cell.
    fractions : (P,) array
        The share of its support that each piece is.
    """

    supports: Array
    cells: Array
    corners: Array
    fractions: Array

    @classmethod
    def none(cls, k: int, n: int) -> "Pieces":
        """No pieces at all."""
        numbers = np.empty(0, dtype=np.intp)
        return cls(numbers, numbers, np.empty((0, k + 1, n + 1)), np.empty(0))


class Clipper:
    """The walls of a mesh's cells, as `clip_kernels` describes them."""

    def __init__(self, mesh: "Mesh") -> None:
        self.mesh, locator = mesh, mesh.locator
        n, d, topology = mesh.dim, mesh.embedding_dim, mesh.topology
        normals = np.empty((len(mesh.cells), d + 1, d))
        normals[locator.tree.order] = locator.planes[..., :d]
        vertices = mesh.points[topology.cells]
        anchors = vertices[:, [1] + [0] * d]  # the lowest vertex of each wall
        heights = np.einsum("eij,eij->ei", normals[:, : n + 1], vertices - anchors[:, : n + 1])
        size = np.ptp(vertices, axis=1).max(axis=1, keepdims=True)
        slacks = 1e-14 * size + 8 * EPS * np.abs(vertices).max(axis=(1, 2))[:, None]
        slacks = np.repeat(slacks, d + 1, axis=1)
        self.widths = np.repeat(heights.min(axis=1, keepdims=True), d + 1, axis=1)
        if n == d:
            # Two cells must decide alike about their common facet, so both use its owner's data.
            cells, faces = topology.owners(n - 1, topology.cell_entities(n - 1)[:, ::-1])
            theirs = normals[cells, n - faces]
            normals = theirs * np.sign(np.einsum("eij,eij->ei", theirs, normals))[..., None]
            slacks, self.widths = slacks[cells, 0], self.widths[cells, 0]
        rates = np.pad(1 / heights, ((0, 0), (0, d - n)))
        self.walls = np.concatenate([normals, anchors, slacks[..., None], rates[..., None]], axis=2)

    @cached_property
    def _ownership(self) -> tuple[Array, Array]:
        """Which of its faces of dimension 2 to n - 1 each cell owns, and their columns."""
        n, topology = self.mesh.dim, self.mesh.topology
        cells = np.arange(len(self.mesh.cells))[:, None]
        owns, slots, start = [np.zeros((len(cells), 0), bool)], np.full(2 ** (n + 1), -1), 0
        for m in range(2, n):
            owns.append(topology.owners(m, topology.cell_entities(m))[0] == cells)
            for column, face in enumerate(subsets(n + 1, m + 1), start):
                slots[len(slots) - 1 - sum(1 << vertex for vertex in face)] = column
            start += owns[-1].shape[1]
        return np.ascontiguousarray(np.hstack(owns)), slots

    def doubt(self, vertices: Array) -> Array:
        """The share of each support (M, k+1, d) that round-off may misplace."""
        if vertices.shape[1] == 1:
            return np.zeros(len(vertices))
        edges = vertices[:, 1:] - vertices[:, :1]
        thickness = np.linalg.svd(edges, compute_uv=False)[:, -1]
        noise = 256 * EPS * np.abs(vertices).max(axis=(1, 2))
        shares = np.full(len(vertices), np.inf)  # a simplex with no measure is nowhere
        solid = thickness > noise
        shares[solid] = np.minimum(noise[solid] / thickness[solid], 0.5)
        return 1e-10 + shares

    def snap(self, points: Array, tolerance: float) -> Array:
        """Move points (P, d) onto the smallest face within `tolerance` of each, if there is one."""
        mesh, n = self.mesh, self.mesh.dim
        cells = mesh.locate(points, tolerance)
        left, snapped = np.flatnonzero(cells >= 0), points.copy()
        for margin in (tolerance, 0.0):
            held, x = cells[left], points[left]
            depths = mesh.barycentric(x, held) / self.walls[held, : n + 1, -1]
            kept = (depths > margin) | (depths == depths.max(axis=1, keepdims=True))
            corners = mesh.points[mesh.topology.cells[held]]
            origins = corners[np.arange(len(left)), kept.argmax(axis=1), None]
            edges = (corners - origins) * kept[..., None]
            moved = (origins + (x[:, None] - origins) @ np.linalg.pinv(edges) @ edges)[:, 0]
            near = np.linalg.norm(moved - x, axis=1) <= 2 * n * tolerance
            snapped[left[near]] = moved[near]
            left = left[~near]
        return snapped

    def clip(self, vertices: Array) -> Iterator[Pieces]:
        """The pieces of supports (M, k+1, d), in batches. A support's pieces come together."""
        mesh, size = self.mesh, vertices.shape[1]
        if size == 1:
            cells = mesh.locate(vertices[:, 0])
            found = np.flatnonzero(cells >= 0)
            corners = mesh.barycentric(vertices[found], cells[found])
            yield Pieces(found, cells[found], corners, np.ones(len(found)))
            return
        vertices, tree = np.require(vertices, float, ["C", "W"]), mesh.locator.tree
        geometry = tree.order, tree.boxes, tree.links, self.walls
        start, room = 0, 2**15
        while start < len(vertices):
            held, fractions = np.empty((room, 2), np.int64), np.empty(room)
            corners = np.empty((room, size, mesh.dim + 1))
            arguments = vertices[start:], *geometry, held, corners, fractions
            if size == 2:
                done, count = clip_segments(*arguments)
            else:
                done, count = clip_simplices(*arguments, self.widths, *self._ownership)
            if done == 0:
                room *= 4
            elif count:
                yield Pieces(
                    held[:count, 0] + start, held[:count, 1], corners[:count], fractions[:count]
                )
            start += done
