"""Many small linear systems of one size, each summed from smaller matrices."""

import numpy as np
from scipy import sparse

from .._util.arrays import Array

# Larger systems are factorised as sparse ones.
_MOST_DENSE = 150
# A diagonal entry is the pivot if it is at least this fraction of the largest in its column.
_PIVOT_THRESHOLD = 0.01


class BatchSolver:
    """`count` symmetric systems of `size` unknowns, which need not be definite.

    Each sums as many of the `matrices` (E, L, L), which follow each other, at the `places` (E, L).
    The place `size` stands for none.
    """

    def __init__(self, matrices: Array, places: Array, count: int, size: int) -> None:
        owners = np.repeat(np.arange(count), len(places) // count)[:, None]
        self._inverses = None
        if size <= _MOST_DENSE:
            flat = (owners * (size + 1) + places)[:, :, None] * (size + 1) + places[:, None]
            sums = np.bincount(flat.ravel(), matrices.ravel(), count * (size + 1) ** 2)
            self._inverses = np.linalg.inv(sums.reshape(count, size + 1, -1)[:, :size, :size])
            return
        from scipy.sparse.linalg import splu

        is_unknown = places < size
        parts, i, j = np.nonzero(is_unknown[:, :, None] & is_unknown[:, None] & (matrices != 0))
        numbers = (owners * size + places).astype(np.intc)
        matrix = sparse.csc_array((matrices[parts, i, j], (numbers[parts, i], numbers[parts, j])))
        self._factors = splu(matrix, "COLAMD", diag_pivot_thresh=_PIVOT_THRESHOLD)

    def solve(self, loads: Array) -> Array:
        """The solutions (count, size)."""
        if self._inverses is not None:
            return np.einsum("gij,gj->gi", self._inverses, loads)
        return np.asarray(self._factors.solve(loads.ravel())).reshape(loads.shape)
