"""The closed forms of a conforming space, as d of a potential plus a few more."""

from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse

from ...._util.arrays import Array
from ....element.simplex import ReferenceSimplex
from ....element.spaces import TrimmedSpace
from ....reference.bases import weight_derivative
from ...topology.dofmap import trimmed_dofmap
from ..derivative import Derivative
from ..global_basis import GlobalBasis
from ..scatter import Scatter
from .auxiliary import TwoLevels, cell_inverses, laplacian_cycle, linear_fields

# A closed potential costs nothing, so the blocks of the cells get this share of their diagonal.
_SHIFT = 1e-6


class Potentials:
    """The (k-1)-forms of order r whose derivatives lie in `basis`, for k >= 1.

    Attributes
    ----------
    d : sparse array (dim, potentials)
    """

    def __init__(self, basis: GlobalBasis, r: int, workers: int) -> None:
        geometry = basis.geometry
        self._geometry = geometry
        self._workers = workers
        self._k = k = basis.k - 1
        self.dofmap = trimmed_dofmap(geometry.topology, k, r)
        element = TrimmedSpace(ReferenceSimplex(geometry.n), k, r)
        self.d = Derivative(element, self.dofmap, basis.dofmap).matrix()
        self.scatter = Scatter(self.dofmap)
        self._local_d = weight_derivative(geometry.n, k, r)
        self._r = r

    @cached_property
    def _lift(self) -> sparse.csr_array:
        return linear_fields(self._geometry, self.dofmap, self._k, self._r)

    def matrix(self, local: Array) -> sparse.csr_array:
        """d^T H d, for the sum H of the matrices (cells, N, N) of the cells."""

        def matrices(cells: slice) -> Array:
            return self._local_d.T @ local[cells] @ self._local_d

        return self.scatter.assemble(matrices, local[0].size, self._workers)

    def fine_level(self, blocks: Array, shifts: Array | float = 0.0) -> sparse.csr_array:
        """That of a matrix d^T H d with these `blocks` on the cells; see `cell_inverses`."""
        shifts = shifts + _SHIFT * np.diagonal(blocks, axis1=1, axis2=2)
        return cell_inverses(self.scatter, blocks, shifts, self._workers)

    def two_levels(self, fine: sparse.csr_array, conductances: Array, weight: float) -> TwoLevels:
        """Its preconditioner. `fine` may have further unknowns, which the coarse level leaves out.

        `conductances` (cells,) is about what H gives a constant field of size 1 in each cell.
        """
        lift = self._lift.copy()
        lift.resize(fine.shape[0], lift.shape[1])
        size = comb(self._geometry.d, self._k)
        return TwoLevels(fine, lift, laplacian_cycle(self._geometry, conductances, size), weight)
