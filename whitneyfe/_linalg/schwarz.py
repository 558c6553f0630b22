"""Conjugate gradients, preconditioned by exact solves on overlapping blocks of the unknowns."""

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .krylov import conjugate_gradients, on_complex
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
        """The solution (N,) with this relative error, or None if there is none in time."""
        precondition = on_complex(self._precondition)
        found = conjugate_gradients(
            self._matrix.dot, precondition, self._units * data, accuracy, _MOST_ITERATIONS
        )
        return self._units * found.solution if found.reduction <= accuracy else None
