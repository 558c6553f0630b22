"""Solving a large fit by preconditioned conjugate gradients, with no large factorisation.

The matrices are applied cell by cell. The preconditioner is F + S, after Hiptmair and Xu. The fine
level F solves on the unknowns of each cell. S solves in auxiliary spaces: the continuous, piecewise
linear fields of `coarse`, and for integrals along long curves the gradients, of which such an
integral sees only the two ends. The number of iterations then hardly grows with the mesh.

With du = 0 the unknowns are those of a potential, and one for each closed form that has none.

Exact data, and data that are too sparse to fill the cells, are *stiff rows* K with importance G.
No sum over cells resembles K^T G K, so the preconditioner takes it in by Woodbury's formula. With
T = I - F K^T (G^-1 + K F K^T)^-1 K, it is T F + T S T^T.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.krylov import Operator, null_space_part, on_complex
from ..._linalg.minimisation import DirectMinimiser, IterativeMinimiser, Minimum, row_scales
from ..._linalg.sparse import SMALL_SEPARATOR, factorised, scaled, separator_size
from ..._util.arrays import Array
from ..._util.latest import Latest
from ..._util.workers import Progress
from ...mesh.operators.assembly import mean_products
from ...mesh.operators.solving.auxiliary import cell_inverses, coarse_factor, constant_forms
from ...mesh.space import basis_of
from ...reference.bases import weight_basis
from .coarse import CoarseLevel, cell_pieces
from .problem import RANK_TOLERANCE, FitProblem

# The parameter of the augmented Lagrangian for the exact data.
_STIFFNESS = 1e6
# Data are stiff rows if they number less than the first of these times the unknowns, and the
# smoothing is below the second times the natural one.
_SPARSE_DATA = 0.3
_WEAK_SMOOTHING = 0.1
_SAMPLED_ROWS = 64
# A curve is long if it crosses more cells than this, for each dimension of the mesh.
_LONG_CURVE = 2
# The factor on the gradients in S, which gave the fewest iterations.
_GRADIENT_FACTOR = 0.5
# The roughness of a potential has a higher order than its coarse level, which then counts more.
_POTENTIAL_FACTOR = 8.0
# The curvature of a field that changes by 1 across a cell of size 1; it gave the fewest iterations.
_CURVATURE_IN_A_CELL = 200.0
# A rough solution that needs more iterations than this shows that the slope counts too little.
_MOST_FOR_AN_ESTIMATE = 120

# An unknown is undetermined if this fraction of the inverse on its cells is due to the shift.
_DUE_TO_SHIFT = 1e-3
# The data determine the fit if they recover a random field of size 1 up to this error in all.
_RECOVERED = 1e-3
# A cell is reported as undetermined if they miss the random field by this much there.
_CLEARLY_MISSED = 0.1


class MultilevelSolver:
    """Solves a problem by conjugate gradients, and gives up after `limit` iterations."""

    is_direct = False

    def __init__(self, problem: FitProblem, limit: int) -> None:
        self._problem = problem
        self._operators = problem.operators
        self._space = problem.space
        self._basis = basis_of(problem.space)
        self._limit = limit
        # From the unknowns of the iteration to those of the space, where they differ.
        self._to_space = None
        if problem.closed:
            closed = [self._operators.potentials.d, sparse.csr_array(self._operators.generators)]
            self._to_space = sparse.csr_array(sparse.hstack(closed, format="csr"))
        self._preconditioners = Latest[tuple[Operator, Array]]()

    @staticmethod
    def suits(problem: FitProblem) -> bool:
        """Whether the shape functions are real, and for du = 0 whether there are potentials."""
        if problem.closed:
            return _has_potentials(problem) and problem.operators.generators is not None
        return problem.space.basis.dtype.kind != "c"

    # The matrix, in the unknowns of the iteration

    def _field(self, y: Array) -> Array:
        return y if self._to_space is None else self._to_space @ y

    def _restricted(self, residual: Array) -> Array:
        return residual if self._to_space is None else self._to_space.T @ residual

    def _rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        return rows if self._to_space is None else sparse.csr_array(rows @ self._to_space)

    @cached_property
    def _exact_rows(self) -> sparse.csr_array:
        return self._rows(self._problem.exact_rows)

    def _penalty(self, x: Array, smoothing: float) -> Array:
        return smoothing * self._problem.penalty_scale * self._operators.roughness.lean_product(x)

    def _product(self, importance: Array, smoothing: float) -> Operator:
        of_data = self._problem.data.normal_product(importance)

        def product(y: Array) -> Array:
            x = self._field(y)
            image = of_data(x)
            return self._restricted(image + self._penalty(x, smoothing) if smoothing else image)

        return on_complex(product)

    # The fine level

    def _blocks(self, local: Array, of_potentials: bool) -> Array:
        """From matrices (cells, N, N) to the diagonal blocks of their sum H, or of d^T H d."""
        operators = self._operators
        if of_potentials:
            return operators.potentials.scatter.blocks(operators.potentials.matrix(local))
        matrix = operators.scatter.assemble(local.__getitem__, local[0].size, operators.workers)
        return operators.scatter.blocks(matrix)

    @cached_property
    def _has_long_curves(self) -> bool:
        problem = self._problem
        is_long = problem.data.crossings.mean() > _LONG_CURVE * self._space.mesh.dim
        return bool(self._space.k == 1 and is_long and _has_potentials(problem))

    def _end_blocks(self, importance: Array) -> Array:
        """The data term on potentials: a mass matrix, whose density is that of the curves' ends."""
        scatter = self._operators.potentials.scatter
        ends = 2 * self._problem.data.distributed(importance)
        products = mean_products(weight_basis(self._space.mesh.dim, 0, self._space.r))[0, 0]
        matrix = scatter.assemble(lambda run: ends[run, None, None] * products, products.size, 1)
        return scatter.blocks(matrix)

    def _blocks_of_data(self, importance: Array) -> Array:
        problem = self._problem
        if problem.closed and self._has_long_curves:
            return self._end_blocks(importance)
        return self._blocks(problem.data.cell_matrices(importance, is_bound=False), problem.closed)

    @cached_property
    def _data_blocks(self) -> Array:
        return self._blocks_of_data(self._problem.importance)

    @cached_property
    def _penalty_blocks(self) -> dict[bool, Array]:
        """The blocks of the penalty on the space (False) and on potentials (True), as needed."""
        local = self._problem.penalty_scale * self._operators.roughness.cell_matrices()
        needed = {self._problem.closed, self._problem.closed or self._has_long_curves}
        return {of_potentials: self._blocks(local, of_potentials) for of_potentials in needed}

    def _on_potentials(self, blocks: Array) -> sparse.csr_array:
        potentials = self._operators.potentials
        shifts = RANK_TOLERANCE * (potentials.d.power(2).T @ self._problem.uniform_diagonal)
        return potentials.fine_level(blocks, shifts[potentials.dofmap.cell_dofs])

    def _fine_level(self, blocks: Array, product: Operator) -> sparse.csr_array:
        """F, from the blocks of the matrix that `product` applies."""
        operators = self._operators
        if self._to_space is None:
            shifts = RANK_TOLERANCE * self._problem.uniform_diagonal[self._space.cell_dofs]
            return cell_inverses(operators.scatter, blocks, shifts, operators.workers)
        fine = self._on_potentials(blocks)
        size = self._to_space.shape[1]
        energies = np.array([product(np.eye(1, size, i)[0])[i] for i in range(fine.shape[0], size)])
        if len(energies) == 0:
            return fine
        inverses = sparse.diags_array(1 / np.where(energies > 0, energies, np.inf))
        return sparse.csr_array(sparse.block_diag([fine, inverses], format="csr"))

    # The auxiliary spaces

    @cached_property
    def _coarse(self) -> CoarseLevel:
        return CoarseLevel(self._basis, self._operators.roughness)

    def _constant_grams(self, importance: Array) -> Array:
        """The data term (cells, C, C) of the fields that are constant in one cell."""
        basis = self._basis
        grams = self._problem.data.cell_matrices(importance, True, constant_forms(basis))
        pull = basis.maps(basis.geometry.centre).pull(basis.k, basis.proxy)[:, 0]
        return pull.swapaxes(1, 2) @ grams @ pull

    def _auxiliary(self, importance: Array, smoothing: float, has_gradients: bool) -> Operator:
        """S, for data of this importance."""
        problem = self._problem
        grams = self._constant_grams(importance)
        is_curvature = bool(smoothing) and self._operators.is_curvature
        stiffness = smoothing * problem.penalty_scale
        if not is_curvature:
            stiffness += RANK_TOLERANCE * problem.median_strength * len(grams)
        if problem.closed:
            if is_curvature:
                stiffness *= _CURVATURE_IN_A_CELL * len(grams) ** (4 / self._space.mesh.dim)
            of_data = np.trace(grams, axis1=1, axis2=2) / self._basis.local.dense.shape[1]
            coarse = self._operators.potentials.coarse_level(of_data + stiffness / len(grams))
            return lambda residual: _POTENTIAL_FACTOR * coarse(residual)

        coarse = self._coarse.inverse(grams, stiffness, is_curvature)
        factor = coarse_factor(self._space.mesh.dim)
        if not has_gradients:
            return lambda residual: factor * coarse(residual)
        d = self._operators.potentials.d
        of_penalty = smoothing * self._penalty_blocks[True] if smoothing else 0.0
        on_gradients = _GRADIENT_FACTOR * self._on_potentials(
            self._end_blocks(importance) + of_penalty
        )
        return lambda r: factor * coarse(r) + d @ (on_gradients @ (d.T @ r))

    # The preconditioner

    def _preconditioner(self, smoothing: float) -> tuple[Operator, Array]:
        """That of the augmented matrix, and about the diagonal of that without the exact rows."""
        problem = self._problem
        is_weak = 0 < smoothing < _WEAK_SMOOTHING * problem.natural_smoothing
        is_sparse = is_weak and self._has_sparse_data
        blocks = smoothing * self._penalty_blocks[problem.closed] if smoothing else 0.0
        if not is_sparse:
            blocks = blocks + self._data_blocks
        fine = self._fine_level(np.asarray(blocks), self._product(problem.importance, smoothing))
        diagonal = _inverse_diagonal(fine)
        has_gradients = self._has_long_curves and not is_sparse
        is_stiff = problem.is_exact | (is_sparse & (problem.importance > 0))
        if not is_stiff.any():
            auxiliary = self._auxiliary(problem.importance, smoothing, has_gradients)
            return _sum(fine, auxiliary), diagonal

        importance = problem.importance.copy()
        importance[problem.is_exact] = _STIFFNESS * row_scales(self._exact_rows, diagonal) ** 2
        rows = self._rows(problem.data.rows(is_stiff))
        fine_rows = rows @ fine
        capacitance = fine_rows @ rows.T + sparse.diags_array(1 / importance[is_stiff])
        # The fine level helps a smooth field to meet a stiff row, which lowers its importance.
        importance[is_stiff] = 1 / capacitance.diagonal()
        auxiliary = self._auxiliary(importance, smoothing, has_gradients)
        units = capacitance.diagonal() ** -0.5
        factors = factorised(scaled(units, capacitance, units))

        def multipliers(misfits: Array) -> Array:
            return units * factors.solve(units * misfits)

        def precondition(residual: Array) -> Array:
            projected = residual - rows.T @ multipliers(fine_rows @ residual)
            smooth = auxiliary(projected)
            return fine @ projected + smooth - fine_rows.T @ multipliers(rows @ smooth)

        return on_complex(precondition), diagonal

    @cached_property
    def _has_sparse_data(self) -> bool:
        """Whether the data are few, and meet each other so rarely that they factorise quickly."""
        problem = self._problem
        dim = self._space.dim
        n = self._space.mesh.dim
        fitted = problem.importance > 0
        if not 0 < fitted.sum() < _SPARSE_DATA * dim:
            return False
        rows = abs(problem.data.rows(fitted))
        sample = rows[:: 1 + rows.shape[0] // _SAMPLED_ROWS]
        # The fine level reaches one cell farther, which about quadruples the meetings.
        meetings = 4 * (sample @ rows.T).nnz / sample.shape[0]
        # The work is the cube of the separator, and may grow as that of an iteration does.
        allowed = SMALL_SEPARATOR * max(1, dim / 1e5) ** (1 / 3)
        return bool(separator_size(rows.shape[0], 1, meetings ** (1 / n), n) < allowed)

    def solve(
        self,
        data: Array,
        targets: Array,
        smoothing: float,
        tolerance: float = 0.0,
        start: Array | None = None,
        progress: Progress | None = None,
    ) -> Minimum:
        """The minima for K columns of finite data (M, K), and of `targets` of the exact rows.

        It starts from the `state` of an earlier minimum, and stops at round-off or at a relative
        step of `tolerance`.
        """
        on_column = on_complex(lambda x: self._penalty(x, smoothing))

        def penalty(columns: Array) -> Array:
            return np.column_stack([on_column(column) for column in columns.T])

        in_space = self._problem.residual(data, penalty if smoothing else None)

        def residual(y: Array | None) -> Array:
            return self._restricted(in_space(None if y is None else self._field(y)))

        precondition, diagonal = self._preconditioners.get(
            smoothing, lambda: self._preconditioner(smoothing)
        )
        is_cut_short = tolerance > 0 and not self._operators.is_curvature
        minimiser = IterativeMinimiser(
            self._product(self._problem.importance, smoothing),
            precondition,
            diagonal,
            self._exact_rows,
            _STIFFNESS,
            limit=min(self._limit, _MOST_FOR_AN_ESTIMATE) if is_cut_short else self._limit,
            progress=progress,
        )
        minimum = minimiser.minimise(residual, targets, tolerance, start)
        return minimum._replace(solution=self._field(minimum.solution), state=minimum.solution)

    # What the data determine

    @cached_property
    def _uniform_importance(self) -> Array:
        """The importance that gives the same strength to all data, the exact ones included."""
        problem = self._problem
        return problem.uniform_importance + problem.median_importance(problem.is_exact)

    def undetermined(self, limit: int | None, smoothing: float = 0.0) -> Array | None:
        """The least determined cells, if any are undetermined; None if the iteration cannot tell.

        It tries to recover a random field from its data. With a `limit` on the iterations, the
        result is the cells in which that field is still clearly missed by then.
        """
        problem = self._problem
        importance = self._uniform_importance
        is_own = problem.is_uniform and not problem.is_exact.any()
        blocks = self._data_blocks if is_own else self._blocks_of_data(importance)
        if smoothing:
            blocks = blocks + smoothing * self._penalty_blocks[problem.closed]
        product = self._product(importance, smoothing)
        fine = self._fine_level(blocks, product)
        if not problem.closed:
            is_free = fine.diagonal() * RANK_TOLERANCE * problem.uniform_diagonal > _DUE_TO_SHIFT
            if is_free.any():
                return problem.cells_of(is_free)

        precondition = _sum(fine, self._auxiliary(importance, smoothing, self._has_long_curves))
        if is_own and not problem.smooths:  # it serves the solve too
            self._preconditioners.get(0.0, lambda: (precondition, _inverse_diagonal(fine)))
        units = self._operators.unit_coefficients
        errors, is_certain = null_space_part(
            product,
            precondition,
            lambda y: self._field(y) / units,
            self._random_field(units),
            limit or self._limit,
            _RECOVERED if limit is None else _CLEARLY_MISSED,
        )
        if limit is not None:
            return problem.cells_of(errors > _CLEARLY_MISSED)
        if not is_certain and errors.max() <= 1:
            return None
        return problem.cells_of(errors > min(_CLEARLY_MISSED, errors.max() / 30))

    def _random_field(self, units: Array) -> Array:
        """Unknowns of the iteration that make a field of about size one."""
        if self._to_space is not None:
            units = (self._to_space.power(2).T @ units**-2.0) ** -0.5
        return units * np.random.default_rng(0).normal(size=len(units))

    def undetermined_with_smoothing(self) -> Array | None:
        """Cells that even the penalty leaves undetermined; None if the iteration cannot tell."""
        geometry = self._basis.geometry
        # The fast path: in a straight solid, the null space of the penalty is known.
        if geometry.is_affine and not geometry.is_embedded:
            count, pieces = cell_pieces(geometry)
            if not self._operators.is_curvature:
                return np.flatnonzero(self._miss_a_constant(count, pieces)[pieces])
            if (linear := self._coarse.linear_on_pieces(pieces)) is not None:
                return np.flatnonzero(np.isin(pieces, self._missing_a_linear(*linear, pieces)))
        return self.undetermined(None, self._problem.natural_smoothing)

    def _miss_a_constant(self, count: int, pieces: Array) -> Array:
        """A mask of the `count` connected pieces on which the data miss a constant field."""
        grams = self._constant_grams(self._uniform_importance)
        totals = np.zeros((count, *grams.shape[1:]))
        np.add.at(totals, pieces, grams)
        least = RANK_TOLERANCE * self._problem.median_strength * np.bincount(pieces)
        return np.asarray(np.linalg.eigvalsh(totals)[:, 0] < least)

    def _missing_a_linear(self, fields: sparse.csr_array, owners: Array, pieces: Array) -> Array:
        """The `owners` (K,) of the `fields` (dim, K) of which the data miss a combination."""
        problem = self._problem
        importance = self._uniform_importance
        readings = problem.data.rows(importance > 0) @ fields
        matrix = readings.T @ scaled(importance[importance > 0], readings, None)
        if problem.closed:
            # du counts as data of the value zero.
            d = self._space.d_matrix()
            sizes = abs(d) @ self._operators.unit_coefficients
            changes = scaled(1 / sizes, d @ fields, None)
            matrix = matrix + problem.median_strength * (changes.T @ changes)
        diagonal = problem.median_strength * np.bincount(pieces)[owners]
        return owners[DirectMinimiser(matrix, diagonal, shift=RANK_TOLERANCE).free_unknowns()]


def _has_potentials(problem: FitProblem) -> bool:
    space = problem.space
    return bool(basis_of(space).is_trimmed and space.conforming and space.k > 0)


def _sum(fine: sparse.csr_array, auxiliary: Operator) -> Operator:
    return on_complex(lambda residual: fine @ residual + auxiliary(residual))


def _inverse_diagonal(fine: sparse.csr_array) -> Array:
    """About the diagonal of the matrix, from that of its approximate inverse."""
    diagonal = fine.diagonal()
    return 1 / np.where(diagonal > 0, diagonal, diagonal.max())
