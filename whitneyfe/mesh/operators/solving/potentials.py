"""The closed forms of a conforming space, as d of a potential plus a few more."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...._linalg.krylov import Operator
from ...._util.arrays import Array
from ....element.simplex import ReferenceSimplex
from ....element.spaces import TrimmedSpace
from ....reference.bases import weight_derivative
from ....reference.unknowns import trimmed_unknowns
from ...topology.dofmap import trimmed_dofmap
from ..derivative import Derivative
from ..global_basis import GlobalBasis
from ..scatter import Scatter
from .auxiliary import cell_inverses, laplacian_cycle, linear_fields

# A closed potential costs nothing, so the blocks of the cells get this fraction of their diagonal.
_SHIFT = 1e-6


class Potentials:
    """The (k-1)-forms of order r whose derivatives lie in `basis`, for k >= 1.

    Attributes
    ----------
    d : sparse array (dim, potentials)
    """

    def __init__(self, basis: GlobalBasis, r: int, workers: int) -> None:
        geometry = basis.geometry
        self._workers = workers
        k = basis.k - 1
        self.dofmap = trimmed_dofmap(geometry.topology, k, r)
        element = TrimmedSpace(ReferenceSimplex(geometry.n), k, r)
        self.d = Derivative(element, self.dofmap, basis.dofmap).matrix()
        self.scatter = Scatter(self.dofmap)
        self._local_d = weight_derivative(geometry.n, k, r)
        unknowns = trimmed_unknowns(geometry.n, k, r)
        shapes = unknowns.basis(geometry.n)
        self._basis = GlobalBasis(geometry.straight, self.dofmap, shapes, "components", unknowns)

    @cached_property
    def _linear_fields(self) -> sparse.csr_array:
        return linear_fields(self._basis)

    def matrix(self, local: Array) -> sparse.csr_array:
        """d^T H d, for the sum H of the matrices (cells, N, N) of the cells."""

        def matrices(cells: slice) -> Array:
            return self._local_d.T @ local[cells] @ self._local_d

        return self.scatter.assemble(matrices, local[0].size, self._workers)

    def fine_level(self, blocks: Array, shifts: Array | float = 0.0) -> sparse.csr_array:
        """The fine level for a matrix d^T H d with these diagonal `blocks`; see `cell_inverses`."""
        shifts = shifts + _SHIFT * np.diagonal(blocks, axis1=1, axis2=2)
        return cell_inverses(self.scatter, blocks, shifts, self._workers)

    def coarse_level(self, conductances: Array) -> Operator:
        """The coarse level for d^T H d. It gives zero for any unknowns beyond the potentials.

        `conductances` (cells,) is about what H gives a constant field of size 1 in each cell.
        """
        linear = self._linear_fields
        cycle = laplacian_cycle(self._basis.geometry, conductances, self._basis.value_size)
        count = linear.shape[0]

        def apply(residual: Array) -> Array:
            correction = np.zeros_like(residual)
            correction[:count] = linear @ cycle(linear.T @ residual[:count])
            return correction

        return apply
