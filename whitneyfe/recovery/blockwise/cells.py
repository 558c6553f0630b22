"""From the polynomial form of each block to the unknowns of its simplices."""

from collections.abc import Callable
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...reference.bases import weight_basis
from ...reference.bernstein import node_coordinates
from ...reference.expansion import Expansion
from ...reference.exterior import compound
from ...reference.polynomials import tabulate_polynomials
from .blocks import Blocks
from .charts import Charts
from .monomials import monomials

_NUMBERS_PER_CHUNK = 2**17


@lru_cache(maxsize=32)
def _to_unknowns(n: int, k: int, r: int, degree: int) -> Array:
    """The matrix (C_ref Q, N) from components at the nodes of a degree to a cell's unknowns."""
    components = comb(n, k)
    cardinal = np.linalg.inv(tabulate_polynomials(degree, node_coordinates(n, degree)).T)
    dense = np.einsum("aq,IJ->aIJq", cardinal, np.eye(components))
    forms = Expansion.from_dense(n, k, degree, dense.reshape(len(dense), components, -1))
    # The L2 projection on a regular simplex, whose edges from one vertex have these products.
    metric = compound(np.linalg.inv(1 + np.eye(n)), k)
    basis = weight_basis(n, k, r)
    matrix = np.linalg.solve(basis.inner(basis, metric), basis.inner(forms, metric))
    return np.ascontiguousarray(matrix.T)


class _Run(NamedTuple):
    """E cells, with the monomials (M, Q, E) at their nodes and the `pulls` of a `Sample`."""

    cells: slice
    monomials: Array
    pulls: Array


class CellNodes:
    """The nodes at which the cells take the k-forms of their blocks, for a space of order r.

    In straight cells that is exact. A curved cell takes the nearest form of its space.

    Attributes
    ----------
    node_degree : int
        The degree of the lattice of nodes.
    """

    def __init__(self, blocks: Blocks, charts: Charts, k: int, r: int, degree: int) -> None:
        geometry = blocks.geometry
        self._owners = blocks.of_cells
        self.node_degree = max(degree + (not geometry.is_affine), 1)
        self._matrix = _to_unknowns(geometry.n, k, r, self.node_degree)
        nodes = node_coordinates(geometry.n, self.node_degree)
        cells = np.arange(len(self._owners))
        self._runs = []
        for part in chunks(len(cells), len(nodes) ** 2, _NUMBERS_PER_CHUNK):
            points, pulls = charts.sample(k, nodes, cells[part], self._owners[part])
            self._runs.append(_Run(part, monomials(degree, points), pulls))

    def unknowns(
        self, coefficients: Array, look: Callable[[slice, Array], object] | None = None
    ) -> Array:
        """Those (cells, N) of the forms with these coefficients (blocks, M C).

        `look` gets each run of cells, and the components (C, Q, E) at its nodes.
        """
        result = np.empty((len(self._owners), self._matrix.shape[1]), coefficients.dtype)
        for part in self._runs:
            own = np.ascontiguousarray(coefficients.take(self._owners[part.cells], axis=0).T)
            by_monomial = own.reshape(len(part.monomials), -1, own.shape[1])
            components = np.einsum("mqe,mce->cqe", part.monomials, by_monomial)
            pulled = np.einsum("icqe,cqe->iqe", part.pulls, components)
            np.matmul(pulled.reshape(len(self._matrix), -1).T, self._matrix, out=result[part.cells])
            if look is not None:
                look(part.cells, components)
        return result
