"""Algebraic multigrid, by PyAMG's smoothed aggregation."""

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .krylov import Operator

# A level with no more nodes than this is solved directly.
_COARSEST = 100
# Added to the diagonal, relative to it, so that a singular matrix has a bounded inverse.
_SHIFT = 1e-9


def multigrid_cycle(
    matrix: sparse.sparray, components: int = 1, near_null: Array | None = None
) -> Operator:
    """One symmetric V-cycle, for a real matrix like a Laplacian with `components` at each node.

    `near_null` (N, K) spans its near null space, if that is not just the constants.
    """
    from pyamg import smoothed_aggregation_solver

    diagonal = matrix.diagonal()
    unit = diagonal.max() or 1.0
    shift = sparse.diags_array(np.where(diagonal > 0, _SHIFT * diagonal, unit))
    scaled = sparse.csr_matrix((matrix + shift) / unit)
    scaled.indices = scaled.indices.astype(np.intc)
    scaled.indptr = scaled.indptr.astype(np.intc)
    constants = np.tile(np.eye(components), (len(diagonal) // components, 1))
    # The weighting is local because the other one draws on NumPy's global random numbers.
    levels = smoothed_aggregation_solver(
        scaled.tobsr((components, components)) if components > 1 else scaled,
        constants if near_null is None else near_null,
        smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
        max_coarse=_COARSEST,
    )
    cycle = levels.aspreconditioner()

    def apply(data: Array) -> Array:
        return cycle @ data / unit

    return apply
