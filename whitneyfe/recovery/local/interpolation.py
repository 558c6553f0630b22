"""From the polynomial form of each control volume to the unknowns of its simplices."""

from collections.abc import Callable
from functools import lru_cache
from math import comb

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...reference.bases import weight_basis
from ...reference.bernstein import node_coordinates
from ...reference.expansion import Expansion
from ...reference.polynomials import tabulate_polynomials
from .charts import VolumeCharts
from .monomials import MonomialForms, monomials
from .unknowns import regular_metric


@lru_cache(maxsize=32)
def _to_unknowns(n: int, k: int, r: int, degree: int) -> Array:
    """The matrix (C_ref Q, N) from components at the nodes of a degree to a cell's unknowns."""
    components = comb(n, k)
    cardinal = np.linalg.inv(tabulate_polynomials(degree, node_coordinates(n, degree)).T)
    dense = np.einsum("aq,IJ->aIJq", cardinal, np.eye(components))
    forms = Expansion.from_dense(n, k, degree, dense.reshape(len(dense), components, -1))
    # The L2 projection on a regular simplex, which favours no vertex.
    metric = regular_metric(n, k)
    basis = weight_basis(n, k, r)
    matrix = np.linalg.solve(basis.inner(basis, metric), basis.inner(forms, metric))
    return np.ascontiguousarray(matrix.T)


class FitInterpolator:
    """Interpolates fits of some `forms`, given in `charts`, into the space of order r of each cell.

    In straight cells that is exact. A curved cell takes the nearest form of its space.

    Attributes
    ----------
    node_degree : int
        The degree of the lattice of nodes at which the forms are evaluated.
    """

    def __init__(self, charts: VolumeCharts, forms: MonomialForms, r: int) -> None:
        geometry = charts.volumes.geometry
        self._charts = charts
        self._forms = forms
        self._owners = charts.volumes.of_cells
        self.node_degree = max(forms.top_degree + (geometry.extra_degree > 0), 1)
        self._matrix = _to_unknowns(geometry.n, forms.k, r, self.node_degree)
        self._nodes = node_coordinates(geometry.n, self.node_degree)
        cells = np.arange(len(self._owners))
        runs = chunks(len(cells), len(self._nodes) ** 2)
        self._tables = [(run, *self._tabulated(cells[run])) for run in runs]

    def _tabulated(self, cells: Array) -> tuple[Array, Array]:
        """The monomials (M, Q, E) and the pull-backs (C_ref, C, Q or 1, E) at the nodes."""
        points, pullbacks = self._charts.sample(
            self._forms.k, self._nodes, cells, self._owners[cells]
        )
        return monomials(self._forms.top_degree, points), pullbacks

    def matrices(self, cells: Array) -> Array:
        """The matrices (E, N, size) from the coefficients of a fit to the unknowns of `cells`."""
        values, pullbacks = self._tabulated(cells)
        table = values[:, None, None] * pullbacks.swapaxes(0, 1)
        at_nodes = self._forms.from_monomials(table.reshape(-1, len(self._matrix) * len(cells)))
        return (self._matrix.T @ at_nodes.reshape(len(at_nodes), -1, len(cells))).T

    def unknowns(
        self, coefficients: Array, observe: Callable[[slice, Array], object] | None = None
    ) -> Array:
        """The unknowns (cells, N) of the forms with these coefficients (volumes, size).

        `observe` gets each run of cells, and the components (C, Q, E) at its nodes.
        """
        coefficients = self._forms.to_monomials(coefficients)
        result = np.empty((len(self._owners), self._matrix.shape[1]), coefficients.dtype)
        for cells, values, pullbacks in self._tables:
            own = np.ascontiguousarray(coefficients.take(self._owners[cells], axis=0).T)
            by_monomial = own.reshape(len(values), -1, own.shape[1])
            components = np.einsum("mqe,mce->cqe", values, by_monomial)
            pulled = np.einsum("icqe,cqe->iqe", pullbacks, components)
            np.matmul(pulled.reshape(len(self._matrix), -1).T, self._matrix, out=result[cells])
            if observe is not None:
                observe(cells, components)
        return result
