"""Dense factorisations for least squares, and the test of whether a problem is well posed."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from .._util.arguments import as_magnitude
from .._util.arrays import EPS, Array
from ..errors import WhitneyError, warn

Regularization: TypeAlias = float | Literal["gcv"]

SOLVERS = ("qr", "svd", "normal")
ILL_CONDITIONED = 1e7


class Solver(ABC):
    """A factorised problem min |A x - b|, for A of shape (M, N).

    `condition` is a cheap estimate for A that errs on the high side.
    """

    condition: float

    @abstractmethod
    def solve(self, data: Array) -> Array:
        """The solutions (N, K) for right-hand sides (M, K)."""

    @abstractmethod
    def inverse(self) -> Array:
        """The matrix (N, M) that `solve` applies."""


def _reciprocal(value: float) -> float:
    return 1 / value if value > 0 else np.inf


class LU(Solver):
    """A square problem."""

    def __init__(self, matrix: Array) -> None:
        getrf, gecon = linalg.get_lapack_funcs(("getrf", "gecon"), (matrix,))
        *self._factors, singular = getrf(matrix)
        size = np.abs(matrix).sum(axis=0).max()
        self.condition = np.inf if singular else _reciprocal(gecon(self._factors[0], size)[0])

    def solve(self, data: Array) -> Array:
        # LAPACK's wrapper shifts the pivots in place, which threads must not share.
        lu, pivots = self._factors
        return linalg.lu_solve((lu, pivots.copy()), data, check_finite=False)

    def inverse(self) -> Array:
        return self.solve(np.eye(len(self._factors[0])))


def _triangular_condition(r: Array) -> float:
    (gecon,) = linalg.get_lapack_funcs(("gecon",), (r,))
    return _reciprocal(gecon(r, np.abs(r).sum(axis=0).max())[0])  # R is its own LU factor


class QR(Solver):
    """Householder QR, of A stacked on sqrt(penalty) I if there is a penalty."""

    def __init__(self, matrix: Array, penalty: float = 0.0) -> None:
        rows, columns = matrix.shape
        if penalty:
            matrix = np.vstack([matrix, np.sqrt(penalty) * np.eye(columns)])
        # Heavy rows first: that keeps QR accurate when importances span many orders.
        order = np.argsort(-np.abs(matrix).max(axis=1), kind="stable")
        q, self.r = linalg.qr(matrix[order], mode="economic", check_finite=False)
        self.q = q[np.argsort(order)[:rows]]
        self.condition = _triangular_condition(self.r)

    def solve(self, data: Array) -> Array:
        return linalg.solve_triangular(self.r, self.q.conj().T @ data, check_finite=False)

    def inverse(self) -> Array:
        return linalg.solve_triangular(self.r, self.q.conj().T, check_finite=False)


class SVD(Solver):
    """The singular value decomposition, which serves every penalty at once."""

    def __init__(self, matrix: Array, penalty: float = 0.0) -> None:
        self._u, self._s, self._vh = linalg.svd(matrix, full_matrices=False, check_finite=False)
        self._penalty = penalty
        self.condition = self._s[0] / self._s[-1] if self._s[-1] > 0 else np.inf

    def _filtered(self, penalty: float) -> Array:
        return self._vh.conj().T * (self._s / (self._s**2 + penalty))

    def solve(self, data: Array) -> Array:
        return self._filtered(self._penalty) @ (self._u.conj().T @ data)

    def inverse(self) -> Array:
        return self._filtered(self._penalty) @ self._u.conj().T

    def solve_by_gcv(self, data: Array, count: int, outside: float = 0.0) -> tuple[Array, float]:
        """The solution for one right-hand side, and the penalty that cross-validation chose.

        The penalty minimises |residual|^2 / (count - trace of the hat matrix)^2 for `count` data.
        `outside` is the squared residual of rows that an earlier reduction removed.
        """
        moments = self._u.conj().T @ data
        outside += float(np.linalg.norm(data - self._u @ moments)) ** 2
        penalties = self._s[0] ** 2 * np.logspace(-20, 4, 481)
        damped = penalties[:, None] / (self._s**2 + penalties[:, None])
        residuals = np.square(damped * np.abs(moments)).sum(axis=1) + outside
        freedom = count - len(self._s) + damped.sum(axis=1)
        best = float(penalties[np.argmin(residuals / freedom**2)])
        return self._filtered(best) @ moments, best


class Normal(Solver):
    """Cholesky on the normal equations: the fastest, but it squares the condition number."""

    def __init__(self, matrix: Array, penalty: float = 0.0) -> None:
        self._adjoint = matrix.conj().T
        self.condition = np.inf
        with suppress(linalg.LinAlgError):
            gram = self._adjoint @ matrix + penalty * np.eye(matrix.shape[1])
            self._factor = linalg.cholesky(gram, check_finite=False)
            self.condition = _triangular_condition(self._factor)

    def require_accuracy(self) -> None:
        """Refuse, or warn of, normal equations that lose too many digits."""
        squared = self.condition**2
        if np.isfinite(squared) and squared > ILL_CONDITIONED:
            squared = float(np.linalg.cond(self._factor)) ** 2
        if squared > 0.01 / EPS:
            raise WhitneyError("the normal equations are singular to round-off; use solver='qr'")
        if squared > 10 * ILL_CONDITIONED:
            warn(f"the normal equations have condition number {squared:.0e}; use solver='qr'")

    def solve(self, data: Array) -> Array:
        return linalg.cho_solve((self._factor, False), self._adjoint @ data, check_finite=False)

    def inverse(self) -> Array:
        return linalg.cho_solve((self._factor, False), self._adjoint, check_finite=False)


class Constrained(Solver):
    """Least squares in which the rows `exact` hold exactly, by the null-space method.

    Those rows may repeat each other; `rank` counts the independent ones. `noise` is the relative
    round-off of the matrix.
    """

    def __init__(self, matrix: Array, exact: Array, noise: float = 0.0) -> None:
        self._exact = exact
        constraints, rest = matrix[exact], matrix[~exact]
        self._scales = np.linalg.norm(constraints, axis=1, keepdims=True)
        self._scales[self._scales == 0] = 1
        u, s, vh = np.linalg.svd(constraints / self._scales, len(constraints) < matrix.shape[1])
        self.rank = rank = int((s > max(1e-12, noise) * s.max(initial=0)).sum())
        self._range = u[:, :rank]
        self._particular = vh[:rank].conj().T / s[:rank]
        self._coupling = rest @ self._particular
        self._free = vh[rank:].conj().T
        self.condition = s[0] / s[rank - 1] if rank else 1.0
        self._inner = None
        if self._free.shape[1] > len(rest):
            self.condition = np.inf
        elif self._free.shape[1]:
            self._inner = QR(rest @ self._free)
            size = np.linalg.norm(rest) * _reciprocal(np.abs(np.diag(self._inner.r)).min())
            self.condition = max(self.condition, self._inner.condition, size)

    def contradiction(self, data: Array) -> Array:
        """The part of the exact data (E, K) that no solution meets, relative to the largest."""
        scaled = data[self._exact] / self._scales
        missed = scaled - self._range @ (self._range.conj().T @ scaled)
        return np.abs(missed) / (np.abs(scaled).max(initial=0) or 1.0)

    def solve(self, data: Array) -> Array:
        moments = self._range.conj().T @ (data[self._exact] / self._scales)
        solution = self._particular @ moments
        if self._inner is None:
            return solution
        left = data[~self._exact] - self._coupling @ moments
        return solution + self._free @ self._inner.solve(left)

    def inverse(self) -> Array:
        inverse = np.zeros((len(self._free), len(self._exact)), self._free.dtype)
        if self._inner is not None:
            inverse[:, ~self._exact] = self._free @ self._inner.inverse()
        moved = self._particular - inverse[:, ~self._exact] @ self._coupling
        inverse[:, self._exact] = moved @ (self._range / self._scales).conj().T
        return inverse


def as_regularization(value: object) -> Regularization:
    """Return `value` as a penalty of at least zero, or "gcv"."""
    if isinstance(value, str) and value == "gcv":
        return "gcv"
    return as_magnitude(value, "regularization", "a number of at least 0 or 'gcv'")


def factorise(matrix: Array, solver: str, regularization: Regularization) -> Solver:
    """The named solver. Cross-validation needs the singular values, whichever is named."""
    if regularization == "gcv":
        return SVD(matrix)
    if solver == "qr":
        return QR(matrix, regularization)
    return SVD(matrix, regularization) if solver == "svd" else Normal(matrix, regularization)


def rank_and_condition(matrix: Array, noise: float = 0.0) -> tuple[int, float]:
    """The numerical rank and the condition number, given the relative round-off of the entries."""
    if matrix.size == 0:
        return 0, np.inf
    values = linalg.svdvals(matrix, check_finite=False)
    rank = int((values > values[0] * max(noise, 4 * EPS * matrix.shape[1])).sum())
    return rank, values[0] / values[-1] if values[-1] > 0 else np.inf


def doubt_range(lengths: Array) -> None:
    """Warn if rows of these lengths are too unequal for any solver but QR with sorted rows."""
    if lengths.max() > 1e10 * np.median(lengths):
        warn(
            "some supports are over 1e20 times as important as most, so round-off swamps the "
            "others here; use WeightedLS with solver='qr', or ConstrainedLS"
        )


def unit_rows(matrix: Array) -> Array:
    """Rows of length one, so that neither the size nor the importance of a support counts."""
    lengths = np.linalg.norm(matrix, axis=1)
    return matrix[lengths > 0] / lengths[lengths > 0, None]


def require_well_posed(matrix: Array, count: int, r: int, noise: float, also: str = "") -> None:
    """Refuse `count` supports whose weight matrix lacks full rank, and warn if it nearly does."""
    needed = matrix.shape[1]
    rank, condition = rank_and_condition(matrix, noise)
    better = (
        f"WeightedLS on Redundant(T, k, order={(3 * r + 1) // 2}, spacing='lobatto'), or "
        f"Interpolant with its default supports, is stable{also}"
    )
    if rank < needed:
        cause = "too few supports" if count < needed else "the supports are rank-deficient"
        raise WhitneyError(
            f"{cause}: these {count} have rank {rank}, and the space needs rank {needed}. "
            f"Add supports or lower r; {better}"
        )
    if condition > ILL_CONDITIONED:
        warn(
            f"the supports are ill-conditioned for r = {r}: errors in the weights may grow by "
            f"{condition:.0e}. {better}"
        )
