"""Interpolation and least squares on one simplex."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._linalg.dense import (
    ILL_CONDITIONED,
    LU,
    SOLVERS,
    SVD,
    Constrained,
    Normal,
    Regularization,
    Solver,
    as_regularization,
    doubt_range,
    factorise,
)
from ..._util.arguments import as_choice, as_selection
from ..._util.arrays import Array, listing, read_only
from ..._util.blas import blas_for
from ...errors import WhitneyError
from ..checks import as_nonnegative, doubt_basis, require_determined
from ..face_rule import FaceRule
from ..fields import Field
from ..projector import FitReport, Projector
from ..selection import Fekete, mock_chebyshev
from ..spaces import FormSpace, require_space
from ..supports import Minimal, Supports
from .face_fits import least_squares_rules


class Factorised(Projector):
    """A projector that minimises sum_i importance_i residual_i^2, and factorises once.

    It solves in an orthonormal basis, whatever the basis of the space.
    """

    importance: Array
    regularization: Regularization

    def _prepare(self, importance: ArrayLike | None, regularization: object = 0.0) -> None:
        """Finish construction: check the options, factorise, and test the rank."""
        count, space = len(self.supports), self.space
        self._by_measure = importance is None
        given = self.supports.measures**-2.0 if importance is None else importance
        self.importance = read_only(as_nonnegative(given, "importance", count).copy())
        self.regularization = as_regularization(regularization)
        used = self._scales > 0
        if (used.sum() < space.dim and not self.regularization) or not used.any():
            self._require_well_posed()
        if not self.regularization and self._solver.condition > ILL_CONDITIONED / 10:
            self._require_well_posed()
        if isinstance(self._solver, Normal):
            self._solver.require_accuracy()
        if isinstance(self._solver, SVD):
            doubt_range(np.linalg.norm(self._stable_matrix[used], axis=1) * self._scales[used])
        doubt_basis(space)

    def _require_well_posed(self) -> None:
        require_determined(self.space, self.supports[self._scales > 0])

    @cached_property
    def _scales(self) -> Array:
        """What each row is multiplied by."""
        return np.sqrt(self.importance)

    @cached_property
    def _stable_matrix(self) -> Array:
        return self.space.orthonormalised[0].weights(self.space.local_supports(self.supports))

    @cached_property
    def _solver(self) -> Solver:
        with blas_for(len(self.supports), self.space.dim):
            return self._factorise(self._stable_matrix * self._scales[:, None])

    def _factorise(self, matrix: Array) -> Solver:
        raise NotImplementedError

    @property
    def _is_built_in(self) -> bool:
        return type(self).solve is Factorised.solve

    def _require_linear(self) -> None:
        if self.regularization == "gcv":
            raise WhitneyError(
                "with regularization='gcv' the penalty depends on the data, so there is no matrix; "
                "pass the number in u.report.regularization instead"
            )

    def solve(self, weights: Array) -> Array:
        """The coefficients (N, K) for K columns of finite weights (M, K)."""
        self._require_linear()
        return self.space.from_orthonormal(self._solver.solve(weights * self._scales[:, None]))

    def _fit(self, weights: Array) -> Field:
        if not self._is_built_in:
            return super()._fit(weights)
        scaled, penalty = weights * self._scales, self.regularization
        if penalty == "gcv":
            assert isinstance(self._solver, SVD)
            stable, penalty = self._solver.solve_by_gcv(scaled, int((self._scales > 0).sum()))
        else:
            stable = self._solver.solve(scaled[:, None])[:, 0]
        residuals = read_only(self._stable_matrix @ stable - weights)
        residual = float(np.linalg.norm(residuals * np.sqrt(self.importance)))
        report = FitReport(residual, residuals, len(weights), penalty)
        return Field(self.space, self.space.from_orthonormal(stable), report)

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients."""
        if not self._is_built_in:
            return super().matrix
        self._require_linear()
        return read_only(self.space.from_orthonormal(self._solver.inverse() * self._scales))

    @cached_property
    def condition_number(self) -> float:
        """The 2-norm condition number of W, each row scaled by the root of its importance."""
        return float(np.linalg.cond(self.weight_matrix * np.sqrt(self.importance)[:, None]))

    def _rules(self, exact: Array) -> list[FaceRule] | None:
        space = self.space
        if not self._is_built_in or self.regularization:
            return None
        importance = None if self._by_measure else self.importance
        local = space.local_supports(self.supports)
        return least_squares_rules(local, space.r, importance, exact, space.simplex.resolution)

    @cached_property
    def _plain_rules(self) -> list[FaceRule] | None:
        return self._rules(np.zeros(len(self.supports), dtype=bool))

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes; None if it only works on a whole simplex."""
        return self._plain_rules


class Interpolant(Factorised):
    """The field whose weights match on N unisolvent supports.

    Parameters
    ----------
    space : FormSpace
    supports : SupportSet or (N, k+1, d) array, optional
        By default the minimal small simplices with Lobatto spacing, or `Fekete` supports for a
        space that is not trimmed.
    """

    def __init__(self, space: FormSpace, supports: Supports | None = None) -> None:
        if supports is None and require_space(space).is_trimmed:
            supports = Minimal(space.simplex, space.k, space.r, "lobatto")
        elif supports is None:
            supports = Fekete(space)
        super().__init__(space, supports)
        if len(self.supports) > space.dim:
            raise WhitneyError(
                f"interpolation needs exactly {space.dim} supports, the dimension of the space, "
                f"but there are {len(self.supports)}; use LeastSquares, or choose some with Fekete"
            )
        self._prepare(1.0)

    @cached_property
    def _scales(self) -> Array:
        return 1 / self.supports.measures

    def _factorise(self, matrix: Array) -> Solver:
        return LU(matrix)


class LeastSquares(Factorised):
    """The field whose weights are nearest, in the 2-norm, to those on M >= N supports.

    Parameters
    ----------
    space : FormSpace
    supports : SupportSet or (M, k+1, d) array
    solver : {"qr", "svd", "normal"}
        The normal equations are the fastest, and lose twice as many digits.
    regularization : float or "gcv"
        Tikhonov's penalty: this number times the squared L2 norm of the field is added to the
        sum of squares. "gcv" chooses it for each fit by generalised cross-validation.
    """

    solver: str

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        *,
        solver: str = "qr",
        regularization: Regularization = 0.0,
    ) -> None:
        self._build(space, supports, 1.0, solver, regularization)

    def _build(
        self,
        space: FormSpace,
        supports: Supports,
        importance: ArrayLike | None,
        solver: str,
        regularization: Regularization,
    ) -> None:
        super().__init__(space, supports)
        self.solver = as_choice(solver, "solver", SOLVERS)
        self._prepare(importance, regularization)

    def _factorise(self, matrix: Array) -> Solver:
        return factorise(matrix, self.solver, self.regularization)

    def _restricted(self, keep: Array) -> Projector:
        if not self._is_built_in:
            return super()._restricted(keep)
        return WeightedLS(
            self.space,
            self.supports[keep],
            self.importance[keep],
            solver=self.solver,
            regularization=self.regularization,
        )


class WeightedLS(LeastSquares):
    """Least squares in which each squared residual counts by its importance, the paper's b_i.

    Parameters
    ----------
    importance : (M,) array, optional
        Not negative. The default, ``1/|s|^2``, compares mean values. For noise of standard
        deviation sigma, pass 1/sigma^2. The rest is as in `LeastSquares`.
    """

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        importance: ArrayLike | None = None,
        *,
        solver: str = "qr",
        regularization: Regularization = 0.0,
    ) -> None:
        self._build(space, supports, importance, solver, regularization)


class ConstrainedLS(Factorised):
    """Match the weights on some supports exactly, and fit the rest by least squares.

    Parameters
    ----------
    space : FormSpace
    supports : SupportSet or (M, k+1, d) array
    exact : mask, indices or "mock-chebyshev"
        The supports to match. They may be redundant if their weights agree. The last choice
        suits equispaced data; see `mock_chebyshev`.
    importance : (M,) array, optional
        Of the other supports; all the same by default.
    """

    exact: Array

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        exact: ArrayLike | Literal["mock-chebyshev"],
        importance: ArrayLike | None = None,
    ) -> None:
        super().__init__(space, supports)
        if isinstance(exact, str):
            as_choice(exact, "exact, if it is no mask or list of indices,", ["mock-chebyshev"])
            exact = mock_chebyshev(space, self.supports)
        self.exact = read_only(as_selection(exact, "exact", len(self.supports)))
        self._prepare(1.0 if importance is None else importance)

    @cached_property
    def _scales(self) -> Array:
        return np.where(self.exact, 1.0, np.sqrt(self.importance))

    def _factorise(self, matrix: Array) -> Solver:
        return Constrained(matrix, self.exact, 100 * self.space.simplex.resolution)

    @property
    def is_redundant(self) -> bool:
        """Whether some exact weights follow from others, so that data could contradict them."""
        assert isinstance(self._solver, Constrained)
        return bool(self._solver.rank < self.exact.sum())

    def _fit(self, weights: Array) -> Field:
        assert isinstance(self._solver, Constrained)
        missed = self._solver.contradiction(weights[:, None])[:, 0]
        # Exact weights may all vanish, so the other data have a say in the scale.
        means = np.abs(weights) / self.supports.measures
        missed *= means[self.exact].max(initial=0) / (means[self._scales > 0].max() or 1.0)
        if missed.max(initial=0) > 1e-10 + 1000 * self.space.simplex.resolution:
            worst = np.flatnonzero(self.exact)[missed > missed.max() / 10]
            raise WhitneyError(
                f"the exact weights contradict each other: {self.exact.sum()} supports of rank "
                f"{self._solver.rank} are to be matched, and no form of the space comes within "
                f"{missed.max():.1e} of them, relative to the data (supports {listing(worst)}); "
                "match fewer supports or raise r"
            )
        return super()._fit(weights)

    def _restricted(self, keep: Array) -> Projector:
        if not self._is_built_in:
            return super()._restricted(keep)
        supports = self.supports[keep]
        return ConstrainedLS(self.space, supports, self.exact[keep], self.importance[keep])

    def face_rules(self) -> list[FaceRule]:
        """The method face by face, for meshes."""
        rules = self._rules(self.exact)
        if rules is None:
            raise WhitneyError(
                "a conforming field cannot match these exact supports in every cell: all faces of "
                "one dimension must hold the same supports, and no more exact ones than unknowns; "
                "use conforming=False"
            )
        return rules
