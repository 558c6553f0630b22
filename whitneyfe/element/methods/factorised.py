"""What interpolation and the kinds of least squares share: one factorisation for many fits."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._linalg.dense import SVD, Normal, Regularization, Solver, as_regularization
from ..._util.arrays import Array, read_only
from ..._util.blas import blas_for
from ...errors import WhitneyError
from ..checks import (
    SUSPECT_CONDITION,
    as_nonnegative,
    require_determined,
    warn_of_ill_conditioned_basis,
    warn_of_unequal_rows,
)
from ..face_rule import FaceRule
from ..fields import Field
from ..projector import FitReport, Projector
from ..spaces import span_unknowns, stable_weights
from .face_fits import least_squares_rules


class Factorised(Projector):
    """A projector that minimises sum_i importance_i residual_i^2, and factorises once.

    It solves in an orthonormal basis, whatever the basis of the space. With W the weight matrix
    of that basis and S = diag(_scales), the coefficients x for weights w minimise

        |S (W x - w)|^2 + regularization |x|^2.
    """

    importance: Array
    regularization: Regularization

    def _prepare(self, importance: ArrayLike | None, regularization: object = 0.0) -> None:
        """Finish construction: check the options, factorise, and test the result.

        An importance of None stands for 1/|s|^2.
        """
        self._by_measure = importance is None
        given = self.supports.measures**-2.0 if importance is None else importance
        self.importance = read_only(as_nonnegative(given, "importance", len(self.supports)).copy())
        self.regularization = as_regularization(regularization)
        used = self._scales > 0
        if self._may_be_undetermined(int(used.sum())):
            require_determined(self.space, self.supports[used])
        if isinstance(self._solver, Normal):
            self._solver.require_accuracy()
        if isinstance(self._solver, SVD):
            lengths = np.linalg.norm(self._stable_matrix[used], axis=1)
            warn_of_unequal_rows(lengths * self._scales[used])
        warn_of_ill_conditioned_basis(self.space)

    def _may_be_undetermined(self, used_count: int) -> bool:
        """Whether the rank needs its costly test. A penalty determines what the data do not."""
        if self.regularization:
            return used_count == 0
        # Too few rows are not factorised at all.
        return used_count < self.space.dim or self._solver.condition > SUSPECT_CONDITION

    @cached_property
    def _scales(self) -> Array:
        """What each row is multiplied by."""
        return np.sqrt(self.importance)

    @cached_property
    def _stable_matrix(self) -> Array:
        """W, (M, N), in the orthonormal basis."""
        return stable_weights(self.space, self.supports)

    @cached_property
    def _solver(self) -> Solver:
        with blas_for(len(self.supports), self.space.dim):
            return self._factorise(self._stable_matrix * self._scales[:, None])

    def _factorise(self, matrix: Array) -> Solver:
        """The method's solver for the matrix S W."""
        raise NotImplementedError

    @cached_property
    def is_linear(self) -> bool:
        """Whether `solve` is linear; see `Projector.is_linear`."""
        if self.regularization == "gcv":
            return False
        return self._is_built_in or super().is_linear

    def _require_linear(self) -> None:
        if self.regularization == "gcv":
            raise WhitneyError(
                "with regularization='gcv' the penalty depends on the data, so "
                f"{type(self).__name__} is not linear and there is no matrix",
                cure="pass the number in u.report.regularization instead",
            )
        super()._require_linear()

    def solve(self, weights: Array) -> Array:
        """The coefficients (N, K) for K columns of finite weights (M, K)."""
        stable, _ = self._stable_solutions(weights)
        return self.space.from_orthonormal(stable)

    def _stable_solutions(self, weights: Array) -> tuple[Array, Sequence[float]]:
        """Those (N, K) in the orthonormal basis, and the penalty of each."""
        scaled = weights * self._scales[:, None]
        if self.regularization != "gcv":
            return self._solver.solve(scaled), [self.regularization] * weights.shape[1]
        assert isinstance(self._solver, SVD)
        used_count = int((self._scales > 0).sum())
        fits = [self._solver.solve_by_gcv(column, used_count) for column in scaled.T]
        solutions, penalties = zip(*fits, strict=True)
        return np.column_stack(solutions), penalties

    def _fit(self, weights: Array) -> Field:
        if not self._is_built_in:
            return super()._fit(weights)
        solutions, (penalty,) = self._stable_solutions(weights[:, None])
        stable = solutions[:, 0]
        residuals = read_only(self._stable_matrix @ stable - weights)
        residual = float(np.linalg.norm(residuals * np.sqrt(self.importance)))
        report = FitReport(residual, residuals, len(weights), penalty)
        if type(self).solve is Factorised.solve:
            return Field(self.space, self.space.from_orthonormal(stable), report)
        return Field(self.space, self._solved(weights[:, None])[:, 0], report)

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients."""
        self._require_linear()
        if not self._is_built_in:
            return super().matrix
        return read_only(self.space.from_orthonormal(self._solver.inverse() * self._scales))

    @cached_property
    def condition_number(self) -> float:
        """The 2-norm condition number of W, each row scaled by the root of its importance."""
        return float(np.linalg.cond(self.weight_matrix * np.sqrt(self.importance)[:, None]))

    def _rules(self, exact: Array) -> list[FaceRule] | None:
        """The face rules that match the supports `exact`. A penalty does not split by faces."""
        space = self.space
        unknowns = span_unknowns(space)
        if not self._is_built_in or self.regularization or unknowns is None:
            return None
        importance = None if self._by_measure else self.importance
        local = space.local_supports(self.supports)
        noise = space.simplex.resolution
        return least_squares_rules(local, unknowns, importance, exact, noise)

    @cached_property
    def _plain_rules(self) -> list[FaceRule] | None:
        return self._rules(np.zeros(len(self.supports), dtype=bool))

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes; None if it only works on a whole simplex."""
        return self._plain_rules
