"""The integration matrix A of a fit, and its normal equations A^H B A for a diagonal importance B.

It is held as parts: the weights of each support in each cell that it crosses. Those take less room
than a sparse array, and give products with A without assembling anything.

A support couples all the cells that it crosses. Where supports cross many, the normal matrix and
its factors fill up. Counting each part as a datum of its own then gives a matrix that is as sparse
as a mass matrix, and that resembles it enough to precondition it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._linalg.krylov import Operator
from .._linalg.sparse import scaled
from .._util.arrays import Array
from .._util.jit import compiled
from .._util.workers import Progress, each, thread_count
from ..mesh.chains import Chains, clipped
from ..mesh.operators.integrals import Outside, Parts, parts_matrix
from ..mesh.space import MeshSpace, basis_of

# Up to this many unknowns even a full matrix factorises in seconds.
SMALL = 5000
# Threads pay once the parts hold this many numbers.
_LARGE = 2**22
# A part counts in the bound as at least this share of its support.
_LEAST_SHARE = 1e-4

# Loops over no more shape functions than this are compiled for their length.
_UNROLLED = 12
# The coupling between cells is estimated from about this many of them.
_SAMPLED_CELLS = 64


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
    simplices: Array,
    cells: Array,
    weights: Array,
    importance: Array,
    x: Array,
    shapes: tuple[int, ...],
    local: Array,
) -> None:
    """`_integrate` and `_spread` in one pass over memory, for supports of one simplex each.

    The length of `shapes` fixes N when compiling, unless it is 1.
    """
    # Flat arrays with unsigned indices spare the test for a negative index.
    size = np.uintp(len(shapes) if len(shapes) > 1 else weights.shape[1])
    weights = weights.reshape(-1)
    x = x.reshape(-1)
    local = local.reshape(-1)
    start = 0
    while start < len(cells):
        total = 0 * x[0]
        end = start
        while end < len(cells) and simplices[end] == simplices[start]:
            of_part = np.uintp(end) * size
            of_cell = np.uintp(cells[end]) * size
            integral = 0 * x[0]
            for i in range(size):
                integral += weights[of_part + i] * x[of_cell + i]
            total += integral
            end += 1
        total *= importance[simplices[start]]
        for part in range(start, end):
            of_part = np.uintp(part) * size
            of_cell = np.uintp(cells[part]) * size
            for i in range(size):
                local[of_cell + i] += np.conj(weights[of_part + i]) * total
        start = end


class DataTerm:
    """Supports, clipped against the mesh of a space.

    Attributes
    ----------
    inside : (M,) array
        The measure of each support that lies in the mesh.
    crossings : (M,) array
        The number of parts of each.
    """

    def __init__(
        self,
        space: MeshSpace,
        chains: Chains,
        outside: Outside,
        tolerance: float,
        workers: int,
        progress: Progress | None = None,
    ) -> None:
        self.space = space
        # Neighbours follow each other, which keeps the cells that they meet in the cache.
        vertices = chains.simplices.vertices
        order = space.mesh.locator.curve_order(np.ascontiguousarray(vertices[:, 0]))
        self._chains = chains = Chains(vertices[order], chains.owners[order])
        self._threads = thread_count(workers)
        supports = clipped(chains, space.mesh, outside, tolerance, workers)
        self._parts, shares = supports.parts(basis_of(space), progress)
        self.inside = chains.sum(chains.simplices.measures * shares)
        self.crossings = np.zeros(len(chains))
        for parts in self._parts:
            np.add.at(self.crossings, chains.owners[parts.supports], 1.0)
        self._is_large = self.crossings.sum() * space.basis.size > _LARGE

    @property
    def is_small(self) -> bool:
        """Whether any matrix of the space factorises in seconds."""
        return self.space.dim <= SMALL

    def coupled_cells(self) -> float:
        """With about how many cells the supports couple a cell, itself included."""
        count = len(self.space.mesh.cells)
        stride = 1 + count // _SAMPLED_CELLS
        owners = self._chains.owners
        sampled = [
            (owners[p.supports[p.cells % stride == 0]], p.cells[p.cells % stride == 0])
            for p in self._parts
        ]
        supports, cells = (np.concatenate(arrays) for arrays in zip(*sampled, strict=True))
        shape = count // stride + 1, len(self._chains)
        through = sparse.csr_array((np.ones(len(cells), bool), (cells // stride, supports)), shape)
        is_through = np.zeros(len(self._chains), dtype=bool)
        is_through[supports] = True
        kept = [(owners[p.supports], p.cells, is_through[owners[p.supports]]) for p in self._parts]
        rows = np.concatenate([of_part[mask] for of_part, _, mask in kept])
        columns = np.concatenate([in_cell[mask] for _, in_cell, mask in kept])
        crossing = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (shape[1], count))
        return float(np.maximum(np.diff((through @ crossing).indptr), 1).mean())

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

    def to_unknowns(self, local: Array) -> Array:
        """The sum (dim,) of numbers (cells, N) for the unknowns of each cell."""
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
            return chains.sum(sums)

        return np.transpose([one(column) for column in columns.T])

    def adjoint(self, columns: Array) -> Array:
        """A^H times columns (M, K)."""

        def one(column: Array) -> Array:
            values = column[self._chains.owners]
            local = self._swept(
                lambda p, local: _spread(p.supports, p.cells, p.weights, values, local),
                np.empty(self.space.cell_dofs.shape, values.dtype),
            )
            return self.to_unknowns(local)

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

    def normal(self, importance: Array) -> sparse.csr_array:
        """A^H B A."""
        matrix = parts_matrix(basis_of(self.space), list(self._parts), self._chains.owners)
        return matrix.conj(copy=False).T.tocsr() @ scaled(importance, matrix, None)

    def squares(self, importance: Array, is_bound: bool, forms: Array | None = None) -> Array:
        """Matrices (cells, K, K) that count each part as a datum, for K `forms` (N, K) or all N.

        Their sum is near A^H B A for fields that change from cell to cell. With `is_bound` it is
        an upper bound, which is near it for smooth fields.
        """

        def add(parts: Parts, local: Array) -> None:
            factors = importance[self._chains.owners[parts.supports]]
            if is_bound:
                # Cauchy and Schwarz: (sum of a)^2 <= sum of a^2 / share, for shares that sum to 1.
                factors = factors / np.maximum(self._shares(parts), _LEAST_SHARE)
            weights = parts.weights if forms is None else parts.weights @ forms
            _add_squares(parts.cells, weights, factors, local)

        size = self.space.basis.size if forms is None else forms.shape[1]
        return self._swept(add, np.empty((len(self.space.mesh.cells), size, size)))

    def spread_out(self, amounts: Array) -> Array:
        """How much (cells,) each cell gets, if each support shares its amount among its parts."""
        total = np.zeros(len(self.space.mesh.cells))
        for parts in self._parts:
            shared = amounts[self._chains.owners[parts.supports]] * self._shares(parts)
            total += np.bincount(parts.cells, shared, len(total))
        return total

    def _shares(self, parts: Parts) -> Array:
        return parts.shares * self._portions[parts.supports]

    def product(self, importance: Array) -> Operator:
        """A^H B A, as a function of a vector (N,)."""
        if len(self._chains) < len(self._chains.owners):
            return lambda x: self.adjoint(importance[:, None] * self.apply(x[:, None]))[:, 0]
        space = self.space
        by_simplex = importance.take(self._chains.owners)
        shapes = (0,) * (space.basis.size if space.basis.size <= _UNROLLED else 1)

        def times(vector: Array) -> Array:
            dtype = np.result_type(vector, space.basis.dtype)
            x = vector.astype(dtype, copy=False).take(space.cell_dofs)

            def visit(parts: Parts, local: Array) -> None:
                _there_and_back(
                    parts.supports, parts.cells, parts.weights, by_simplex, x, shapes, local
                )

            return self.to_unknowns(self._swept(visit, x))

        return times
