"""Conjugate gradients, preconditioned by exact solves on overlapping blocks of the unknowns."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._util.arrays import Array
from .sparse import factorised, scaled

_MOST_ITERATIONS = 300


class BlockSolver:
    """Solves with a real, positive definite `matrix`. Each of the `blocks` lists some unknowns."""

    def __init__(self, matrix: sparse.csr_array, blocks: list[Array]) -> None:
        self._units = matrix.diagonal() ** -0.5
        self._matrix = scaled(self._units, matrix, self._units)
        self._blocks = blocks
        self._factors = [factorised(self._matrix[block][:, block]) for block in blocks]

    def _precondition(self, residual: Array) -> Array:
        total = np.zeros_like(residual)
        for block, factor in zip(self._blocks, self._factors, strict=True):
            total[block] += factor.solve(residual[block])
        return total

    def solve(self, data: Array, accuracy: float) -> Array | None:
        """The solution (N,) with this relative residual, or None if there is none in time."""
        if np.iscomplexobj(data):
            real = self.solve(data.real, accuracy)
            imaginary = self.solve(data.imag, accuracy)
            return None if real is None or imaginary is None else real + 1j * imaginary
        size = np.abs(self._units * data).max() or 1.0
        inverse = LinearOperator(self._matrix.shape, self._precondition, dtype=float)
        solution, failed = cg(
            self._matrix,
            self._units * data / size,
            rtol=accuracy,
            maxiter=_MOST_ITERATIONS,
            M=inverse,
        )
        return None if failed else size * self._units * solution
