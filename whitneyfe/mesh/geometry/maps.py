"""What the maps from the unit simplex do to forms, at some points of some cells."""

from math import factorial

import numpy as np

from ..._util.arrays import Array
from ...reference.exterior import Proxy, compound
from ...reference.frames import Frames


class CellMaps:
    """The frames at Q points in each of E cells, one cell after the other.

    `per_cell` is Q, or 1 if the cells are affine. The axis Q of every result then has length 1.
    """

    def __init__(self, frames: Frames, per_cell: int) -> None:
        self.frames = frames
        self.per_cell = per_cell

    def _by_cell(self, batch: Array) -> Array:
        """From (..., E Q) to (E, Q, ...)."""
        return np.moveaxis(batch, -1, 0).reshape(-1, self.per_cell, *batch.shape[:-1])

    @property
    def measures(self) -> Array:
        """|det J| / n!, (E, Q): a cell's measure is the mean of this over the unit simplex."""
        return self._by_cell(np.abs(self.frames.determinant) / factorial(self.frames.n))

    def push(self, k: int, proxy: Proxy) -> Array:
        """Matrices (E, Q, C, C_ref) from components on the unit simplex to values."""
        return self._by_cell(self.frames.push(k, proxy))

    def pull(self, k: int, proxy: Proxy) -> Array:
        """Matrices (E, Q, C_ref, C) from values to components on the unit simplex."""
        return self._by_cell(self.frames.pull(k, proxy))

    def wedges(self, k: int) -> Array:
        """The wedge products (E, Q, C_ref, C) of each k of the tangents, in the axes of space."""
        return self._by_cell(compound(self.frames.edges, k))

    def along(self, face: Array) -> "CellMaps":
        """The maps of the face with these barycentric vertices (m+1, n+1), at the same points."""
        edges = np.tensordot(face[1:, 1:] - face[0, 1:], self.frames.edges, axes=1)
        return CellMaps(Frames(edges), self.per_cell)

    def in_tangent_axes(self) -> "CellMaps":
        """The same maps, into orthonormal axes of each tangent space."""
        edges = self.frames.edges.transpose(2, 1, 0)
        turned = np.asarray(np.linalg.qr(edges, mode="r")).transpose(2, 1, 0)
        return CellMaps(Frames(turned), self.per_cell)


def transform(matrices: Array, vectors: Array) -> Array:
    """Apply matrices (E, Q or 1, A, B) to vectors (E, Q, B), which gives (E, Q, A)."""
    if matrices.shape[1] == 1:
        return vectors @ np.ascontiguousarray(matrices[:, 0].transpose(0, 2, 1))
    return np.einsum("eqab,eqb->eqa", matrices, vectors)
