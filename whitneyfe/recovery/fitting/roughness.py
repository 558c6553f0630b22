"""What the penalties of a fit have in common: each is a sum of squares over cells and facets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array
from ...mesh.operators.global_basis import GlobalBasis

# On a curved cell a field is no polynomial, and is taken as one of so many more degrees.
_CURVED_DEGREES = 2


def regular_metric(n: int) -> Array:
    """The Gram matrix of the coordinates' gradients on the regular simplex with unit edges."""
    return 2 * (np.eye(n) - 1 / (n + 1))


class Roughness(ABC):
    """A penalty x^H R x = |B x|^2 on the coefficients x of a field.

    A row of B measures a derivative in one cell, or a jump across one facet.
    """

    def __init__(self, basis: GlobalBasis) -> None:
        self._basis = basis
        self._geometry = geometry = basis.geometry
        self._degree = basis.local.degree + (0 if geometry.is_affine else _CURVED_DEGREES)

    @abstractmethod
    def _cell_rows(self) -> Iterator[tuple[slice, Array]]:
        """Runs of cells, and the rows (E, R, N) of B on the unknowns of each."""

    @abstractmethod
    def _facet_rows(self) -> Iterator[tuple[Array, Array, Array]]:
        """Runs of facets: their cells (F, 2), and the rows (F, R, N) on the unknowns of each."""

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The matrix B."""
        dofmap = self._basis.dofmap
        blocks = [sparse.csr_array((0, dofmap.size))]
        for cells, rows in self._cell_rows():
            blocks.append(block_rows(_compressed(rows), dofmap.of_cells(cells), dofmap.size))
        for pairs, *sides in self._facet_rows():
            rows = _compressed(np.concatenate(sides, axis=2))
            columns = np.hstack([dofmap.of_cells(cells) for cells in pairs.T])
            blocks.append(block_rows(rows, columns, dofmap.size).copy())
            blocks[-1].sum_duplicates()
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The matrix R."""
        return sparse.csr_array(self.rows.conj().T.tocsr() @ self.rows)

    def product(self, x: Array) -> Array:
        """R x, as B^H (B x). Its round-off is then orthogonal to the null space of R."""
        return (self.rows.T @ (self.rows @ x).conj()).conj()

    def lean_product(self, x: Array) -> Array:
        """R x for a real basis and a real vector, in the least memory that the penalty knows."""
        return self.product(x)

    def cell_matrices(self) -> Array:
        """Matrices (cells, N, N) whose sum resembles R on oscillating fields, for a real basis.

        In the matrix of a cell, the unknowns that only a neighbour has are set to zero.
        """
        basis = self._basis
        matrices = np.zeros((basis.cell_count, basis.local.size, basis.local.size))
        for cells, rows in self._cell_rows():
            matrices[cells] += rows.swapaxes(1, 2) @ rows
        for pairs, one, other in self._facet_rows():
            of_one, of_other = (basis.dofmap.cell_dofs[cells] for cells in pairs.T)
            shared = 1.0 * (of_one[:, :, None] == of_other[:, None])
            both = one + other @ shared.swapaxes(1, 2), other + one @ shared
            for cells, rows in zip(pairs.T, both, strict=True):
                distinct, places = np.unique(cells, return_inverse=True)
                by_cell = sparse.csr_array((np.ones(len(cells)), (places, np.arange(len(cells)))))
                squares = (rows.swapaxes(1, 2) @ rows).reshape(len(cells), -1)
                matrices[distinct] += (by_cell @ squares).reshape(-1, *matrices.shape[1:])
        return matrices


def _compressed(rows: Array) -> Array:
    """Matrices (E, R, L) with the same B^H B, and with no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[1] > rows.shape[2] else rows
