"""Dense factorisations for least squares, and the numerical rank of a matrix."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import linalg

from .._util.arguments import as_magnitude
from .._util.arrays import Array
from .._util.tolerances import EPS, SHORT_ERROR
from ..errors import WhitneyError, warn

Regularization: TypeAlias = float | Literal["gcv"]
SolverName: TypeAlias = Literal["qr", "svd", "normal"]
SOLVERS: tuple[SolverName, ...] = get_args(SolverName)

# Past this condition number a solution has lost about half its digits.
ILL_CONDITIONED = 1e7
# The condition numbers of normal equations that are warned of, and refused: two digits are left.
_NORMAL_INACCURATE = 10 * ILL_CONDITIONED
_NORMAL_SINGULAR = 0.01 / EPS
# The penalties that cross-validation tries, over the largest squared singular value.
_RELATIVE_PENALTIES = np.logspace(-20, 4, 20 * 24 + 1)  # twenty to a decade
# Constraints repeat each other if a singular value is below this fraction of the largest.
_DEPENDENT_CONSTRAINTS = 1e-12


class Solver(ABC):
    """A factorised problem min |A x - b|, for A of shape (M, N).

    `condition` is a cheap estimate for A that errs on the high side. A penalty adds
    penalty |x|^2 to the squared residual.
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


def _condition_from_lu(matrix: Array, lu: Array) -> float:
    """LAPACK's estimate of the condition number in the 1-norm, from the packed LU factors."""
    (gecon,) = linalg.get_lapack_funcs(("gecon",), (lu,))
    one_norm = np.abs(matrix).sum(axis=0).max()
    reciprocal_condition, _ = gecon(lu, one_norm)
    return _reciprocal(reciprocal_condition)


def _triangular_condition(r: Array) -> float:
    return _condition_from_lu(r, lu=r)  # an upper triangle is its own LU factor


def _condition_from_singular_values(values: Array) -> float:
    return values[0] / values[-1] if values[-1] > 0 else np.inf


class LU(Solver):
    """A square problem."""

    def __init__(self, matrix: Array) -> None:
        (getrf,) = linalg.get_lapack_funcs(("getrf",), (matrix,))
        self._lu, self._pivots, zero_pivot = getrf(matrix)
        self.condition = np.inf if zero_pivot else _condition_from_lu(matrix, self._lu)

    def solve(self, data: Array) -> Array:
        # LAPACK's wrapper shifts the pivots in place, which threads must not share.
        return linalg.lu_solve((self._lu, self._pivots.copy()), data, check_finite=False)

    def inverse(self) -> Array:
        return self.solve(np.eye(len(self._lu)))


class QR(Solver):
    """Householder QR, of A stacked on sqrt(penalty) I if there is a penalty: x = R^-1 Q* b."""

    def __init__(self, matrix: Array, penalty: float = 0.0) -> None:
        rows, columns = matrix.shape
        if penalty:
            matrix = np.vstack([matrix, np.sqrt(penalty) * np.eye(columns)])
        # Heavy rows first: that keeps QR accurate when importances span many orders.
        order = np.argsort(-np.abs(matrix).max(axis=1), kind="stable")
        q, self.r = linalg.qr(matrix[order], mode="economic", check_finite=False)
        # The rows of the penalty have no data, so Q needs only those of A, in their own order.
        self.q = q[np.argsort(order)[:rows]]
        self.condition = _triangular_condition(self.r)

    def solve(self, data: Array) -> Array:
        return linalg.solve_triangular(self.r, self.q.conj().T @ data, check_finite=False)

    def inverse(self) -> Array:
        return linalg.solve_triangular(self.r, self.q.conj().T, check_finite=False)


class SVD(Solver):
    """The singular value decomposition A = U diag(s) V*, which serves every penalty at once.

    The solution is x = V diag(s / (s^2 + penalty)) U* b.
    """

    def __init__(self, matrix: Array, penalty: float = 0.0) -> None:
        self._u, self._s, self._vh = linalg.svd(matrix, full_matrices=False, check_finite=False)
        self._penalty = penalty
        self.condition = _condition_from_singular_values(self._s)

    def _from_moments(self, penalty: float) -> Array:
        """The matrix from the moments U* b to the solution."""
        return self._vh.conj().T * (self._s / (self._s**2 + penalty))

    def solve(self, data: Array) -> Array:
        return self._from_moments(self._penalty) @ (self._u.conj().T @ data)

    def inverse(self) -> Array:
        return self._from_moments(self._penalty) @ self._u.conj().T

    def solve_by_gcv(self, data: Array, count: int, outside: float = 0.0) -> tuple[Array, float]:
        """The solution for one right-hand side, and the penalty that cross-validation chose.

        The penalty minimises |residual|^2 / (count - trace of the hat matrix)^2 for `count` data.
        `outside` is the squared residual of rows that an earlier reduction removed.
        """
        moments = self._u.conj().T @ data
        outside += float(np.linalg.norm(data - self._u @ moments)) ** 2
        penalties = self._s[0] ** 2 * _RELATIVE_PENALTIES
        # The fraction (penalties, moments) of each moment that stays in the residual.
        unfitted = penalties[:, None] / (self._s**2 + penalties[:, None])
        squared_residuals = np.square(unfitted * np.abs(moments)).sum(axis=1) + outside
        degrees_of_freedom = count - len(self._s) + unfitted.sum(axis=1)
        scores = squared_residuals / degrees_of_freedom**2
        best = float(penalties[np.argmin(scores)])
        return self._from_moments(best) @ moments, best


class Normal(Solver):
    """Cholesky on (A* A + penalty I) x = A* b: the fastest, but it squares the condition number."""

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
            # The estimate errs on the high side, so find the true number before complaining.
            squared = float(np.linalg.cond(self._factor)) ** 2
        if squared > _NORMAL_SINGULAR:
            raise WhitneyError("the normal equations are singular to round-off; use solver='qr'")
        if squared > _NORMAL_INACCURATE:
            warn(f"the normal equations have condition number {squared:.0e}; use solver='qr'")

    def _solve_gram(self, right: Array) -> Array:
        is_lower = False
        return linalg.cho_solve((self._factor, is_lower), right, check_finite=False)

    def solve(self, data: Array) -> Array:
        return self._solve_gram(self._adjoint @ data)

    def inverse(self) -> Array:
        return self._solve_gram(self._adjoint)


class Constrained(Solver):
    """Least squares in which the rows `exact` hold exactly, by the null-space method.

    Let C x = c be the exact rows, scaled to length one, and B x ~ b the rest. With
    C = U diag(s) V* on its range, and a basis Z of its null space,

        x = V diag(1/s) U* c + Z y,    where y minimises |B x - b|.

    The exact rows may repeat each other; `rank` counts the independent ones. `noise` is the
    relative round-off of the matrix.
    """

    def __init__(self, matrix: Array, exact: Array, noise: float = 0.0) -> None:
        self._exact = exact
        constraints = matrix[exact]
        rest = matrix[~exact]
        self._lengths = np.linalg.norm(constraints, axis=1, keepdims=True)
        self._lengths[self._lengths == 0] = 1

        # Only the full decomposition of a wide matrix holds its null space.
        is_wide = len(constraints) < matrix.shape[1]
        u, s, vh = np.linalg.svd(constraints / self._lengths, full_matrices=is_wide)
        negligible = max(_DEPENDENT_CONSTRAINTS, noise) * s.max(initial=0)
        rank = int((s > negligible).sum())
        self.rank = rank
        self._range = u[:, :rank]  # U
        self._particular = vh[:rank].conj().T / s[:rank]  # V diag(1/s)
        self._null_space = vh[rank:].conj().T  # Z
        self._coupling = rest @ self._particular
        self.condition = s[0] / s[rank - 1] if rank else 1.0

        self._free_fit = None
        free_count = self._null_space.shape[1]
        if free_count > len(rest):
            self.condition = np.inf
        elif free_count:
            self._free_fit = QR(rest @ self._null_space)
            # B Z may be well conditioned in itself, and yet be mere round-off of B.
            least_pivot = np.abs(np.diag(self._free_fit.r)).min()
            cancellation = np.linalg.norm(rest) * _reciprocal(least_pivot)
            self.condition = max(self.condition, self._free_fit.condition, cancellation)

    def contradiction(self, data: Array) -> Array:
        """The part of the exact data (E, K) that no solution meets, relative to the largest."""
        scaled = data[self._exact] / self._lengths
        missed = scaled - self._range @ (self._range.conj().T @ scaled)
        largest = np.abs(scaled).max(initial=0) or 1.0
        return np.abs(missed) / largest

    def solve(self, data: Array) -> Array:
        moments = self._range.conj().T @ (data[self._exact] / self._lengths)
        solution = self._particular @ moments
        if self._free_fit is None:
            return solution
        remainder = data[~self._exact] - self._coupling @ moments
        return solution + self._null_space @ self._free_fit.solve(remainder)

    def inverse(self) -> Array:
        exact = self._exact
        inverse = np.zeros((len(self._null_space), len(exact)), self._null_space.dtype)
        if self._free_fit is not None:
            inverse[:, ~exact] = self._null_space @ self._free_fit.inverse()
        from_moments = self._particular - inverse[:, ~exact] @ self._coupling
        to_moments = (self._range / self._lengths).conj().T
        inverse[:, exact] = from_moments @ to_moments
        return inverse


def as_regularization(value: object) -> Regularization:
    """Return `value` as a penalty of at least zero, or "gcv"."""
    if isinstance(value, str) and value == "gcv":
        return "gcv"
    return as_magnitude(value, "regularization", "a number of at least 0 or 'gcv'")


def factorise(matrix: Array, solver: SolverName, regularization: Regularization) -> Solver:
    """The named solver. Cross-validation needs the singular values, whichever is named."""
    if regularization == "gcv":
        return SVD(matrix)
    if solver == "qr":
        return QR(matrix, regularization)
    if solver == "svd":
        return SVD(matrix, regularization)
    return Normal(matrix, regularization)


def rank_and_condition(matrix: Array, noise: float = 0.0) -> tuple[int, float]:
    """The numerical rank and the condition number, given the relative round-off of the entries."""
    if matrix.size == 0:
        return 0, np.inf
    values = linalg.svdvals(matrix, check_finite=False)
    # Each column adds a few roundings of the largest singular value.
    round_off = max(noise, SHORT_ERROR / 4 * matrix.shape[1])
    rank = int((values > values[0] * round_off).sum())
    return rank, _condition_from_singular_values(values)


def unit_rows(matrix: Array) -> Array:
    """The rows that are not zero, each scaled to length one."""
    lengths = np.linalg.norm(matrix, axis=1)
    is_nonzero = lengths > 0
    return matrix[is_nonzero] / lengths[is_nonzero, None]
