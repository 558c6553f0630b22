"""For each cell, the measured faces around it, and the local fit to them."""

from collections.abc import Iterator
from math import comb, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from ..mesh.mesh import Mesh
from ..reference.bases import orthonormal_basis, unknown_supports
from ..reference.exterior import edge_vectors, minors

# Faces per unknown in each attempt at a patch.
_PATCH_SIZES = (2, 3, 5, 9, 18, 36)
# A datum counts by its distance to this power.
_FALL = -3.0


class LocalFits(NamedTuple):
    """The unknowns of `cells` (E,) are `matrices` (E, N, m) times the weights on `faces` (E, m).

    `growth` (E,) bounds how much a cell's mean values magnify an error in those of the data. It is
    infinite where the data do not determine the fit.
    """

    cells: Array
    faces: Array
    matrices: Array
    growth: Array


def _incidence(table: Array, columns: int) -> sparse.csr_array:
    starts = np.arange(len(table) + 1) * table.shape[1]
    return sparse.csr_array(
        (np.ones(table.size, bool), table.ravel(), starts), (len(table), columns)
    )


def _rows_of(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class Patches:
    """Local fits of order r to the k-faces of a mesh that the mask `measured` selects."""

    def __init__(self, mesh: Mesh, k: int, r: int, measured: Array) -> None:
        self.mesh, self.k, self.r, self.measured = mesh, k, r, measured
        topology, n = mesh.topology, mesh.dim
        self._basis = orthonormal_basis(n, k, r)
        self._vertices = _incidence(topology.cell_entities(0), topology.count(0))
        self._stars = self._vertices.T.tocsr()
        self._own = topology.cell_entities(k)
        self._faces = _incidence(self._own, topology.count(k)).copy()
        self._faces.data &= measured[self._faces.indices]
        self._faces.eliminate_zeros()
        self._corners = mesh.points[mesh.entities(k)]
        self._centres = self._corners.mean(axis=1)
        self._planes = None
        if n < mesh.embedding_dim:
            spans = minors(mesh.frames().edges)
            self._planes = (spans / np.linalg.norm(spans, axis=0)).T

    @property
    def cost(self) -> int:
        """About how many numbers the fit of one cell holds."""
        return max(200, 3 * self._basis.size**2)

    def fits(self, cells: Array) -> Iterator[LocalFits]:
        """The fits of these cells. Those that are unstable on a patch get a larger one."""
        size = self._basis.size
        attempts = [*([1] if self.r == 1 else []), *_PATCH_SIZES]
        for attempt, per_unknown in enumerate(attempts):
            found = self._solve(cells, *self._nearest(cells, per_unknown * size))
            last = attempt == len(attempts) - 1
            done = (found.growth <= self._stable() * 1.5**attempt) | last
            if per_unknown == 1:
                done = np.asarray(self.measured[self._own[cells]].all(axis=1))
            if done.any():
                yield LocalFits(*(array[done] for array in found))
            cells = cells[~done]
            if len(cells) == 0:
                return

    def _stable(self) -> float:
        return 5.0 * self.r * sqrt(comb(self.mesh.dim, self.k))

    def _grown(self, cells: Array, wanted: int) -> sparse.csr_array:
        """The measured faces of patches that grow by vertex neighbours until they have enough."""
        shape = len(cells), len(self.mesh.cells)
        patch = _incidence(cells[:, None], shape[1])
        while True:
            faces = patch @ self._faces
            # A patch that finds no data gives up before it swallows the mesh.
            short = (np.diff(faces.indptr) < wanted) & (np.diff(patch.indptr) < 30 * wanted)
            if not short.any():
                return faces
            ring = sparse.diags_array(short, dtype=bool) @ patch @ self._vertices @ self._stars
            if self._planes is not None:
                # A cell beyond a fold would be flattened onto the plane of the fit.
                own, other = self._planes[cells[_rows_of(ring)]], self._planes[ring.indices]
                ring.data &= np.abs(np.einsum("ij,ij->i", own, other)) > 0.5
            patch, count = patch + ring, patch.nnz
            if patch.nnz == count:
                return faces

    def _nearest(self, cells: Array, wanted: int) -> tuple[Array, Array]:
        """Each cell's own faces and then the nearest others, (E, m), with their distances.

        A distance is in units of the cell's size, and infinite where a place holds no datum.
        """
        own, corners = self._own[cells], self.mesh.points[self.mesh.topology.cells[cells]]
        centres = corners.mean(axis=1)
        sizes = np.square(corners - centres[:, None]).sum(axis=2).mean(axis=1)
        found = self._grown(cells, wanted)
        rows, faces = _rows_of(found), found.indices
        offsets = self._centres.take(faces, axis=0) - centres.take(rows, axis=0)
        squares = np.einsum("ij,ij->i", offsets, offsets) / sizes[rows]
        # Rounded, with the face number in the low bits: ties do not hang on round-off.
        count, nothing = len(self.measured), 2**62
        keys = (np.log1p(squares) * 9973).astype(np.int64) * count + faces
        keys[(own.take(rows, axis=0) == faces[:, None]).any(axis=1)] = nothing
        others = max(0, wanted - own.shape[1])
        table = np.full((len(cells), max(others + 1, np.diff(found.indptr).max())), nothing)
        table[rows, np.arange(len(rows)) - found.indptr[rows]] = keys
        table = np.sort(table, axis=1)[:, :others]
        chosen = np.hstack([own, np.where(table < nothing, table % count, own[:, :1])])
        used = np.hstack([self.measured[own], table < nothing])
        offsets = self._centres[chosen] - centres[:, None]
        distances = np.sqrt(np.einsum("emj,emj->em", offsets, offsets) / sizes[:, None])
        return chosen, np.where(used, distances, np.inf)

    def _frame(self, cells: Array, faces: Array, used: Array) -> tuple[Array, Array]:
        """The data's faces and the cell's unknowns, in coordinates that round the patch.

        The space is invariant under affine maps, so any frame gives the same forms. This one
        keeps the basis well conditioned, even around a sliver. On a surface it lies in the cell's
        plane: a fit in the space around would be singular on a sphere, where d|x|^2 has no weights.
        """
        mesh, n = self.mesh, self.mesh.dim
        points = self._corners[faces].reshape(len(cells), -1, mesh.embedding_dim)
        own = np.broadcast_to(np.eye(n + 1, n, -1), (len(cells), n + 1, n))
        local = np.hstack([own, mesh.barycentric(points, cells)[..., 1:]])
        shares = np.hstack([np.ones((len(cells), n + 1)), np.repeat(used, self.k + 1, axis=1)])
        shares /= shares.sum(axis=1, keepdims=True)
        local -= shares[:, None] @ local
        spread = np.linalg.cholesky(local.transpose(0, 2, 1) @ (shares[..., None] * local))
        # Rows that take white coordinates to barycentric ones with a simplex's own spread.
        regular = np.linalg.svd(np.ones((1, n + 1)))[2][1:] / np.sqrt((n + 1) * (n + 2))
        placed = local @ (np.linalg.inv(spread).transpose(0, 2, 1) @ regular) + 1 / (n + 1)
        unknowns = unknown_supports(n, self.k, self.r).reshape(-1, n + 1) @ placed[:, : n + 1]
        shape = -1, self.k + 1, n + 1
        return placed[:, n + 1 :].reshape(shape), unknowns.reshape(shape)

    def _solve(self, cells: Array, faces: Array, distances: Array) -> LocalFits:
        used, size, own = np.isfinite(distances), self._basis.size, self._own.shape[1]
        data, unknowns = self._frame(cells, faces, used)
        data_sizes, unknown_sizes = (
            np.linalg.norm(minors(edge_vectors(simplices)), axis=0).reshape(len(cells), -1)
            for simplices in (data, unknowns)
        )
        scales = np.where(used, np.maximum(distances, 1.0) ** _FALL, 0.0)
        np.divide(scales, data_sizes, out=scales, where=used)
        matrix = self._basis.weights(data).reshape(len(cells), -1, size) * scales[..., None]
        q, r = np.linalg.qr(matrix)
        steps = np.arange(size)
        pivots = np.abs(r[:, steps, steps])
        singular = pivots.min(axis=1) <= 1e-9 * pivots.max(axis=1)
        r[singular], q[singular] = np.eye(size), np.eye(*q.shape[1:])
        # Move the least-squares solution as little as possible to match the cell's own faces.
        adjoint = q.transpose(0, 2, 1)
        hat = q[:, :own] @ adjoint
        gram = hat[..., :own] + np.eye(own) * ~used[:, :own, None]
        missed = np.eye(own, faces.shape[1]) * used[:, :own, None] - hat
        moved = adjoint + adjoint[..., :own] @ np.linalg.solve(gram, missed)
        to_unknowns = self._basis.weights(unknowns).reshape(len(cells), size, size)
        matrices = np.linalg.solve(r.transpose(0, 2, 1), to_unknowns.transpose(0, 2, 1))
        matrices = matrices.transpose(0, 2, 1) @ moved * scales[:, None]
        growth = ((np.abs(matrices) @ data_sizes[..., None])[..., 0] / unknown_sizes).max(axis=1)
        return LocalFits(cells, faces, matrices, np.where(singular, np.inf, growth))
