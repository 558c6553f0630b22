"""The matrix A of a fit, and its normal matrix A^H W A for a diagonal importance W.

A is held in *parts*: the weights of the shape functions on the piece of each support in each cell.
Those take less room than a sparse array, and give products with A without assembling anything.

A support couples all the cells that it crosses, so long supports fill the normal matrix. Counting
each part as a datum of its own gives a matrix that is as sparse as a mass matrix, and that
resembles the normal matrix enough to precondition it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._linalg.krylov import Operator
from ..._linalg.sparse import index_type, scaled
from ..._util.arrays import Array
from ..._util.jit import compiled
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import Progress, each, thread_count
from ...mesh.chains import Chains, clipped
from ...mesh.operators.evaluation import shape_values
from ...mesh.operators.integrals import CellWeights, Outside, weights_matrix
from ...mesh.space import MeshSpace, basis_of

# Threads pay once the parts hold this many numbers.
_LARGE = 2**22
# In the upper bound, a part counts as at least this fraction of its support.
_LEAST_FRACTION = 1e-4
# Loops over no more shape functions than this are compiled for their length.
_UNROLLED = 12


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
def _distribute(
    simplices: Array, cells: Array, weights: Array, values: Array, local: Array
) -> None:
    """local[cell] += conj(w) values[simplex], for the weights w of each part."""
    for part in range(len(cells)):
        value = values[simplices[part]]
        cell = cells[part]
        for i in range(weights.shape[1]):
            local[cell, i] += np.conj(weights[part, i]) * value


@compiled
def _normal_product(
    simplices: Array,
    cells: Array,
    weights: Array,
    importance: Array,
    x: Array,
    shapes: tuple[int, ...],
    local: Array,
) -> None:
    """`_integrate` and `_distribute` in one pass over memory, for supports of one simplex each.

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
    """M data, each a sum of simplices that the cells have cut into parts.

    A value at a point is one simplex with one part.

    Parameters
    ----------
    space : MeshSpace
    parts : list of CellWeights
        In the order of their simplices.
    owners, portions : (S,) array
        The datum that each simplex belongs to, and its fraction of the measure of that.
    workers : int

    Attributes
    ----------
    count : int
        M.
    crossings : (M,) array
        The number of parts of each datum.
    """

    def __init__(
        self,
        space: MeshSpace,
        parts: list[CellWeights],
        owners: Array,
        portions: Array,
        workers: int,
    ) -> None:
        self.space = space
        self._parts = parts
        self._owners = owners
        self._portions = portions
        self._threads = thread_count(workers)
        self.count = int(owners.max(initial=-1)) + 1
        self.crossings = np.zeros(self.count)
        for batch in parts:
            np.add.at(self.crossings, owners[batch.supports], 1.0)
        self._is_large = self.crossings.sum() * space.basis.size > _LARGE

    def through(self, space: MeshSpace, matrix: Array) -> "DataTerm":
        """The same data of another space; `matrix` (N, N') maps its unknowns in a cell to ours."""
        parts = [batch._replace(weights=batch.weights @ matrix) for batch in self._parts]
        return DataTerm(space, parts, self._owners, self._portions, self._threads)

    def _summed(self, visit: Callable[[CellWeights, Array], None], like: Array) -> Array:
        """The sum of what `visit` adds, for each batch of parts, to an array of zeros."""
        threads = self._threads if self._is_large else 1

        def of_thread(thread: int) -> Array:
            total = np.zeros_like(like, np.result_type(like, self.space.basis.dtype))
            for parts in self._parts[thread::threads]:
                visit(parts, total)
            return total

        first, *others = each(of_thread, range(threads), threads)
        return sum(others, first)

    def _assembled(self, local: Array) -> Array:
        """The sum (dim,) of numbers (cells, N) for the unknowns of each cell."""
        total = np.zeros(self.space.dim, local.dtype)
        np.add.at(total, self.space.cell_dofs.ravel(), local.ravel())
        return total

    def apply(self, columns: Array) -> Array:
        """A times columns (N, K)."""
        dtype = np.result_type(columns, self.space.basis.dtype)

        def one(column: Array) -> Array:
            local = column.astype(dtype).take(self.space.cell_dofs)
            sums = self._summed(
                lambda p, sums: _integrate(p.supports, p.cells, p.weights, local, sums),
                np.empty(len(self._owners), dtype),
            )
            totals = np.zeros(self.count, sums.dtype)
            np.add.at(totals, self._owners, sums)
            return totals

        return np.transpose([one(column) for column in columns.T])

    def adjoint(self, columns: Array) -> Array:
        """A^H times columns (M, K)."""

        def one(column: Array) -> Array:
            values = column[self._owners]
            local = self._summed(
                lambda p, local: _distribute(p.supports, p.cells, p.weights, values, local),
                np.empty(self.space.cell_dofs.shape, values.dtype),
            )
            return self._assembled(local)

        return np.transpose([one(column) for column in columns.T])

    def rows(self, chosen: Array) -> sparse.csr_array:
        """The rows of A that a mask (M,) selects."""
        wanted = chosen[self._owners]
        kept = [
            CellWeights(*(a[wanted[p.supports]] for a in p)) for p in self._parts if wanted.any()
        ]
        return weights_matrix(basis_of(self.space), kept, self._owners)[chosen]

    def strongest(self, strengths: Array) -> Array:
        """For each unknown, the largest of the `strengths` (M,) of the supports that reach it."""
        by_cell = np.zeros(len(self.space.mesh.cells))
        result = np.zeros(self.space.dim)
        for parts in self._parts:
            np.maximum.at(by_cell, parts.cells, strengths[self._owners[parts.supports]])
        dofs = self.space.cell_dofs
        np.maximum.at(result, dofs.ravel(), np.repeat(by_cell, dofs.shape[1]))
        return result

    def normal_matrix(self, importance: Array) -> sparse.csr_array:
        """A^H W A."""
        matrix = weights_matrix(basis_of(self.space), list(self._parts), self._owners)
        return matrix.conj(copy=False).T.tocsr() @ scaled(importance, matrix, None)

    def cell_matrices(self, importance: Array, is_bound: bool, forms: Array | None = None) -> Array:
        """Matrices (cells, K, K) that count each part as a datum, for K `forms` (N, K) or all N.

        Their sum is near A^H W A for oscillating fields. With `is_bound` it is
        an upper bound, which is near it for smooth fields.
        """

        def add(parts: CellWeights, local: Array) -> None:
            factors = importance[self._owners[parts.supports]]
            if is_bound:
                # By Cauchy-Schwarz, (sum of a)^2 <= sum of a^2 / f for fractions f that sum to 1.
                factors = factors / np.maximum(self._fractions(parts), _LEAST_FRACTION)
            weights = parts.weights if forms is None else parts.weights @ forms
            _add_squares(parts.cells, weights, factors, local)

        size = self.space.basis.size if forms is None else forms.shape[1]
        return self._summed(add, np.empty((len(self.space.mesh.cells), size, size)))

    def distributed(self, amounts: Array) -> Array:
        """The sums (cells,) of `amounts` (M,), each split among its support's parts by measure."""
        total = np.zeros(len(self.space.mesh.cells))
        for parts in self._parts:
            of_parts = amounts[self._owners[parts.supports]] * self._fractions(parts)
            total += np.bincount(parts.cells, of_parts, len(total))
        return total

    def _fractions(self, parts: CellWeights) -> Array:
        return parts.fractions * self._portions[parts.supports]

    def normal_product(self, importance: Array) -> Operator:
        """A^H W A, as a function of a vector (N,)."""
        if self.count < len(self._owners):
            return lambda x: self.adjoint(importance[:, None] * self.apply(x[:, None]))[:, 0]
        space = self.space
        by_simplex = importance.take(self._owners)
        shapes = (0,) * (space.basis.size if space.basis.size <= _UNROLLED else 1)

        def times(vector: Array) -> Array:
            dtype = np.result_type(vector, space.basis.dtype)
            x = vector.astype(dtype, copy=False).take(space.cell_dofs)

            def visit(parts: CellWeights, local: Array) -> None:
                _normal_product(
                    parts.supports, parts.cells, parts.weights, by_simplex, x, shapes, local
                )

            return self._assembled(self._summed(visit, x))

        return times


def integral_data(
    space: MeshSpace,
    chains: Chains,
    outside: Outside,
    tolerance: float,
    workers: int,
    progress: Progress | None,
) -> tuple[DataTerm, Array]:
    """The integrals over supports, and the measure (M,) of each that lies in the mesh."""
    # Neighbours follow each other, which keeps the cells that they meet in the cache.
    vertices = chains.simplices.vertices
    order = space.mesh.locator.curve_order(np.ascontiguousarray(vertices[:, 0]))
    chains = Chains(chains.simplices[order], chains.owners[order])
    supports = clipped(chains, space.mesh, outside, tolerance, workers)
    parts, inside = supports.cell_weights(basis_of(space), progress)
    measures = chains.simplices.measures
    portions = measures / chains.measures[chains.owners]
    return DataTerm(space, parts, chains.owners, portions, workers), chains.sum(measures * inside)


def value_data(
    space: MeshSpace, points: Array, cells: Array, directions: Array, workers: int
) -> DataTerm:
    """Datum p D + j is the value at point p, in its cell, times its direction j of (P, D, C).

    The data of a point whose cell is -1 are zero.
    """
    count, per_point, _ = directions.shape
    basis = basis_of(space)
    order = np.argsort(np.where(cells < 0, basis.cell_count, cells), kind="stable")
    index = index_type(max(count * per_point, basis.cell_count))

    def batch(run: slice) -> CellWeights:
        chosen = order[run]
        weights = directions[chosen] @ shape_values(basis, points[chosen], cells[chosen])
        simplices = np.arange(run.start * per_point, run.stop * per_point, dtype=index)
        in_cells = np.repeat(cells[chosen], per_point).astype(index)
        fractions = np.ones(len(simplices), np.float32)
        return CellWeights(simplices, in_cells, fractions, weights.reshape(len(simplices), -1))

    runs = chunks(
        int(np.count_nonzero(cells >= 0)), basis.value_size * basis.local.size, MEMORY_CHUNK
    )
    owners = (order[:, None] * per_point + np.arange(per_point)).ravel()
    return DataTerm(space, list(each(batch, runs, workers)), owners, np.ones(len(owners)), workers)
