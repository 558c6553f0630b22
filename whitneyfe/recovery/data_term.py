"""The integration matrix A of a fit, and its normal equations A^H B A for a diagonal importance B.

A support couples all the cells that it crosses. Where supports cross many, that matrix and its
factors fill up. Counting each cell's part of a support as a datum of its own gives an upper bound
that is as sparse as a mass matrix, and that preconditions conjugate gradients. The parts also
serve as A itself, in less room than a sparse array takes.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._linalg.minimisation import Product
from .._linalg.sparse import scaled
from .._util.arrays import Array
from .._util.jit import compiled
from .._util.workers import each, thread_count
from ..mesh.chains import Chains, clipped
from ..mesh.operators.integrals import Outside, Parts, parts_matrix
from ..mesh.operators.scatter import assemble
from ..mesh.space import MeshSpace, basis_of, dofmap_of

# Up to this many unknowns even a full matrix factorises in seconds.
SMALL = 5000
# The normal matrix stays sparse if the mean square of the cells that a support meets is below this.
_FEW_CROSSINGS = 2
# Threads pay once the parts hold this many numbers.
_LARGE = 2**22
# A part counts in the bound as at least this share of its support.
_LEAST_SHARE = 1e-4

Normal: TypeAlias = tuple[sparse.csr_array, Product | None]


@compiled
def _add_squares(cells: Array, weights: Array, factors: Array, local: Array) -> None:
    """local[cell] += factor conj(w) w^T, for the weights w of each part."""
    for part in range(len(cells)):
        for i in range(weights.shape[1]):
            left = np.conj(weights[part, i]) * factors[part]
            for j in range(weights.shape[1]):
                local[cells[part], i, j] += left * weights[part, j]


@compiled
def _integrate(simplices: Array, cells: Array, weights: Array, local: Array, sums: Array) -> None:
    """sums[simplex] += w . local[cell], for the weights w of each part."""
    for part in range(len(cells)):
        total = 0 * local[0, 0]
        cell = cells[part]
        for i in range(weights.shape[1]):
            total += weights[part, i] * local[cell, i]
        sums[simplices[part]] += total


@compiled
def _spread(simplices: Array, cells: Array, weights: Array, values: Array, local: Array) -> None:
    """local[cell] += conj(w) values[simplex], for the weights w of each part."""
    for part in range(len(cells)):
        value = values[simplices[part]]
        cell = cells[part]
        for i in range(weights.shape[1]):
            local[cell, i] += np.conj(weights[part, i]) * value


@compiled
def _there_and_back(
    simplices: Array, cells: Array, weights: Array, importance: Array, x: Array, local: Array
) -> None:
    """`_integrate` and `_spread` in one pass over memory, for supports of one simplex each."""
    start = 0
    while start < len(cells):
        total = 0 * x[0, 0]
        end = start
        while end < len(cells) and simplices[end] == simplices[start]:
            cell = cells[end]
            for i in range(weights.shape[1]):
                total += weights[end, i] * x[cell, i]
            end += 1
        total *= importance[simplices[start]]
        for part in range(start, end):
            cell = cells[part]
            for i in range(weights.shape[1]):
                local[cell, i] += np.conj(weights[part, i]) * total
        start = end


class DataTerm:
    """Supports, clipped against the mesh of a space.

    Attributes
    ----------
    inside : (M,) array
        The measure of each support that lies in the mesh.
    is_direct : bool
        Whether the normal matrix is sparse enough to factorise.
    """

    def __init__(
        self, space: MeshSpace, chains: Chains, outside: Outside, tolerance: float, workers: int
    ) -> None:
        self.space = space
        self._chains = chains
        self._threads = thread_count(workers)
        supports = clipped(chains, space.mesh, outside, tolerance, workers)
        self._parts, shares = supports.parts(basis_of(space))
        self.inside = chains.sum(chains.simplices.measures * shares)
        crossed = np.zeros(len(chains))
        for parts in self._parts:
            np.add.at(crossed, chains.owners[parts.supports], 1.0)
        self.is_direct = space.dim <= SMALL or crossed @ crossed <= _FEW_CROSSINGS * len(crossed)
        self._is_large = crossed.sum() * space.basis.size > _LARGE

    def _swept(self, visit: Callable[[Parts, Array], None], like: Array) -> Array:
        """The sum of what `visit` adds, for each batch of parts, to an array of zeros."""
        threads = self._threads if self._is_large else 1

        def share(thread: int) -> Array:
            total = np.zeros_like(like, np.result_type(like, self.space.basis.dtype))
            for parts in self._parts[thread::threads]:
                visit(parts, total)
            return total

        first, *others = each(share, range(threads), threads)
        return sum(others, first)

    def _to_unknowns(self, local: Array) -> Array:
        total = np.zeros(self.space.dim, local.dtype)
        np.add.at(total, self.space.cell_dofs.ravel(), local.ravel())
        return total

    def apply(self, columns: Array) -> Array:
        """A times columns (N, K)."""
        chains = self._chains
        dtype = np.result_type(columns, self.space.basis.dtype)

        def one(column: Array) -> Array:
            local = column.astype(dtype).take(self.space.cell_dofs)
            sums = self._swept(
                lambda p, sums: _integrate(p.supports, p.cells, p.weights, local, sums),
                np.empty(len(chains.owners), dtype),
            )
            return sums if self._chains.is_plain else chains.sum(sums)

        return np.transpose([one(column) for column in columns.T])

    def adjoint(self, columns: Array) -> Array:
        """A^H times columns (M, K)."""

        def one(column: Array) -> Array:
            values = np.ascontiguousarray(
                column if self._chains.is_plain else column[self._chains.owners]
            )
            local = self._swept(
                lambda p, local: _spread(p.supports, p.cells, p.weights, values, local),
                np.empty(self.space.cell_dofs.shape, values.dtype),
            )
            return self._to_unknowns(local)

        return np.transpose([one(column) for column in columns.T])

    def rows(self, chosen: Array) -> sparse.csr_array:
        """The rows of A that a mask (M,) selects."""
        wanted = chosen[self._chains.owners]
        kept = [Parts(*(a[wanted[p.supports]] for a in p)) for p in self._parts if wanted.any()]
        return parts_matrix(basis_of(self.space), kept, self._chains.owners)[chosen]

    def strongest(self, strengths: Array) -> Array:
        """For each unknown, the largest of the `strengths` (M,) of the supports that reach it."""
        by_cell = np.zeros(len(self.space.mesh.cells))
        result = np.zeros(self.space.dim)
        for parts in self._parts:
            np.maximum.at(by_cell, parts.cells, strengths[self._chains.owners[parts.supports]])
        dofs = self.space.cell_dofs
        np.maximum.at(result, dofs.ravel(), np.repeat(by_cell, dofs.shape[1]))
        return result

    @cached_property
    def _portions(self) -> Array:
        """Each simplex's share of its support."""
        return self._chains.simplices.measures / self._chains.measures[self._chains.owners]

    def normal(self, importance: Array) -> Normal:
        """A^H B A and None; or, where that would fill up, its bound and the product with it."""
        space = self.space
        size = space.basis.size
        if self.is_direct:
            matrix = parts_matrix(basis_of(space), list(self._parts), self._chains.owners)
            return matrix.conj(copy=False).T.tocsr() @ scaled(importance, matrix, None), None

        def add(parts: Parts, local: Array) -> None:
            # Cauchy and Schwarz: (sum of a)^2 <= sum of a^2 / share, for shares that sum to 1.
            shares = np.maximum(parts.shares * self._portions[parts.supports], _LEAST_SHARE)
            factors = importance[self._chains.owners[parts.supports]] / shares
            _add_squares(parts.cells, parts.weights, factors, local)

        local = self._swept(add, np.empty((len(space.mesh.cells), size, size)))
        bound = assemble(dofmap_of(space), local.__getitem__, size * size, 1)
        return bound, partial(self._product, importance)

    def _product(self, importance: Array, columns: Array) -> Array:
        if not self._chains.is_plain:
            return self.adjoint(importance[:, None] * self.apply(columns))

        def one(column: Array) -> Array:
            x = column.astype(np.result_type(column, self.space.basis.dtype))[self.space.cell_dofs]

            def visit(parts: Parts, local: Array) -> None:
                _there_and_back(parts.supports, parts.cells, parts.weights, importance, x, local)

            return self._to_unknowns(self._swept(visit, x))

        return np.transpose([one(column) for column in columns.T])
