"""Solving a fit by a sparse factorisation of its normal equations.

With a small shift, the same factorisation finds the unknowns that the data leave undetermined.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.minimisation import DirectMinimiser, Minimum, best_minimum
from ..._util.arrays import Array
from ..._util.latest import Latest
from ..._util.workers import Progress
from .problem import RANK_TOLERANCE, SOLVED, FitProblem

# The parameters of the augmented Lagrangian, in the order in which they are tried.
_STIFFNESSES = (1e6, 1e3, 1e11)
# In the search for undetermined linear fields, the curvature is this much stronger than a datum.
_STIFF_PLATE = 1e3


class DirectSolver:
    """Factorises the normal equations of a problem, and keeps the latest factors."""

    is_direct = True

    def __init__(self, problem: FitProblem) -> None:
        self._problem = problem
        blocks = [problem.exact_rows, *([problem.space.d_matrix()] if problem.closed else [])]
        self._constraints = sparse.csr_array(sparse.vstack(blocks))
        self._stiffnesses = _STIFFNESSES if self._constraints.shape[0] else _STIFFNESSES[:1]
        self._matrix = problem.data.normal_matrix(problem.importance)
        self._factors = Latest[DirectMinimiser]()

    @cached_property
    def _uniform_matrix(self) -> sparse.csr_array:
        """The normal matrix for data of equal strength, since importance has no say in the rank."""
        problem = self._problem
        if problem.is_uniform:
            return self._matrix
        return problem.data.normal_matrix(problem.uniform_importance)

    def _penalty(self, smoothing: float) -> sparse.csr_array:
        problem = self._problem
        if not smoothing:
            return sparse.csr_array(self._matrix.shape)
        return problem.operators.roughness.matrix * (smoothing * problem.penalty_scale)

    def undetermined(self, limit: int | None) -> Array:
        """The cells that the data and the constraints leave undetermined, without smoothing.

        A factorisation finds them all, and needs no `limit` on iterations.
        """
        problem = self._problem
        shifted = self._shifted(self._uniform_matrix, problem.uniform_diagonal)
        if problem.is_uniform and not self._constraints.shape[0] and not problem.smooths:
            # These factors solve the problem too.
            self._factors.get((0.0, _STIFFNESSES[0]), lambda: shifted)
        return problem.cells_of(shifted.free_unknowns())

    def undetermined_with_smoothing(self) -> Array:
        """The cells that the data, the constraints and the penalty leave undetermined."""
        problem = self._problem
        penalty = self._penalty(1.0)
        diagonal = problem.uniform_diagonal
        if problem.operators.is_curvature and penalty.nnz:
            # As stiff as round-off allows, since a plate hardly resists long waves.
            ratios = penalty.diagonal().real / diagonal
            typical = np.median(ratios[ratios > 0])
            penalty = penalty * (_STIFF_PLATE / typical)
            diagonal = diagonal * np.maximum(1.0, ratios / typical)
        shifted = self._shifted(self._uniform_matrix + penalty, diagonal)
        return problem.cells_of(shifted.free_unknowns())

    def _shifted(self, matrix: sparse.csr_array, diagonal: Array) -> DirectMinimiser:
        return DirectMinimiser(matrix, diagonal, self._constraints, 1.0, RANK_TOLERANCE)

    def _factorise(self, smoothing: float, stiffness: float) -> DirectMinimiser:
        matrix = self._matrix + self._penalty(smoothing)
        # The constraints must be stiff beside the matrix as it is, smoothing included.
        diagonal = self._problem.diagonal
        diagonal = diagonal * max(1.0, np.median(matrix.diagonal().real / diagonal))
        try:
            return DirectMinimiser(matrix, diagonal, self._constraints, stiffness)
        except RuntimeError:  # a pivot cancelled exactly
            return DirectMinimiser(matrix, diagonal, self._constraints, stiffness, RANK_TOLERANCE)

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

        The last three arguments are for an iteration; a factorisation gains nothing by them.
        """
        problem = self._problem

        def penalty(x: Array) -> Array:
            return smoothing * problem.penalty_scale * problem.operators.roughness.product(x)

        residual = problem.residual(data, penalty if smoothing else None)
        all_targets = np.pad(targets, ((0, self._constraints.shape[0] - len(targets)), (0, 0)))

        def attempt(stiffness: float) -> Minimum:
            key = smoothing, stiffness
            factors = self._factors.get(key, lambda: self._factorise(smoothing, stiffness))
            return factors.minimise(residual, all_targets)

        # The stiffness that served last time is factorised already.
        order = sorted(self._stiffnesses, key=lambda s: (smoothing, s) not in self._factors)
        return best_minimum(attempt, order, SOLVED)
