"""Least squares of every degree from one factorisation, and the choice among them.

The orthonormal basis is nested, so the matrix of a lower degree is the leading columns of W, and
its QR factors are the leading parts of W's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._linalg.dense import ILL_CONDITIONED, QR
from .._util.arrays import Array, read_only
from .._util.blas import blas_for
from ..errors import WhitneyError
from ..reference.lattice import minimal_count
from .callables import Form
from .checks import as_nonnegative, as_weights, require_determined, warn_missing
from .fields import Field
from .projector import FitReport, Projector
from .spaces import FormSpace, TrimmedSpace, require_space
from .supports import Supports


@dataclass(frozen=True)
class DegreeChoice:
    """The outcome of `cross_validate`.

    Attributes
    ----------
    r : int
        The degree with the lowest score.
    field : Field
        The fit of that degree.
    scores : (r_max,) array
        For r = 1, 2, ...: the root mean square of the residuals, each predicted from all the
        other weights and scaled by the root of its importance.
    """

    r: int
    field: Field
    scores: Array


class _Sweep:
    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        data: Form | ArrayLike,
        importance: ArrayLike | None,
        quadrature_degree: int | None,
    ) -> None:
        if not require_space(space).is_trimmed:
            raise WhitneyError(f"{type(space).__name__} is no trimmed space, so it is not nested")
        self.space, simplex = space, space.simplex
        base = Projector(space, supports)
        count = len(base.supports)
        self.weights = (
            base.measure(data, quadrature_degree) if callable(data) else as_weights(data, count)
        )
        self.measured = ~np.isnan(self.weights)
        given = as_nonnegative(1.0 if importance is None else importance, "importance", count)
        self.used = self.measured & (given > 0)
        self.scales = np.sqrt(given[self.used])
        with blas_for(count, space.dim):
            self.matrix = space.orthonormalised[0].weights(space.local_supports(base.supports))
            rows = self.matrix[self.used] * self.scales[:, None]
            if len(rows) >= space.dim:
                self.qr = QR(rows)
        if len(rows) < space.dim or self.qr.condition > ILL_CONDITIONED / 10:
            require_determined(space, base.supports[self.used])
        if not self.measured.all():
            warn_missing(int((~self.measured).sum()), count)
        self.sizes = np.array([minimal_count(simplex.n, space.k, r + 1) for r in range(space.r)])
        moments = self.qr.q.conj().T @ (self.weights[self.used] * self.scales)
        # Zeros below a degree's size stay zeros in back substitution: one solve serves them all.
        leading = moments[:, None] * (np.arange(space.dim)[:, None] < self.sizes)
        self.solutions = linalg.solve_triangular(self.qr.r, leading, check_finite=False)
        self.residuals = read_only(self.solutions.T @ self.matrix.T - self.weights)

    def field(self, r: int) -> Field:
        top, residuals = self.space, self.residuals[r - 1]
        basis = top.basis if isinstance(top, TrimmedSpace) else "orthonormal"
        space = TrimmedSpace(top.simplex, top.k, r, basis, top.proxy)
        coefficients = self.solutions[: space.dim, r - 1]
        if basis != "orthonormal":
            coefficients = space.from_orthonormal(coefficients)
        residual = float(np.linalg.norm(residuals[self.used] * self.scales))
        return Field(space, coefficients, FitReport(residual, residuals, int(self.measured.sum())))


def degree_sweep(
    space: FormSpace,
    supports: Supports,
    data: Form | ArrayLike,
    importance: ArrayLike | None = None,
    *,
    quadrature_degree: int | None = None,
) -> list[Field]:
    """The least-squares fits of degrees 1, ..., `space.r`, for about the price of the last.

    Parameters
    ----------
    space : TrimmedSpace
        Of the highest degree.
    supports : SupportSet or (M, k+1, d) array
    data : callable or (M,) array
        A form, or its measured weights, where NaN means not measured.
    importance : (M,) array, optional
        All the same by default. ``supports.measures ** -2`` gives the fits of `WeightedLS`.
    quadrature_degree : int, optional
        A fixed rule for a callable.
    """
    sweep = _Sweep(space, supports, data, importance, quadrature_degree)
    return [sweep.field(r) for r in range(1, space.r + 1)]


def cross_validate(
    space: FormSpace,
    supports: Supports,
    data: Form | ArrayLike,
    importance: ArrayLike | None = None,
    *,
    quadrature_degree: int | None = None,
) -> DegreeChoice:
    """Choose r, up to `space.r`, by leaving out one weight at a time.

    The parameters are those of `degree_sweep`. No fit is repeated: leaving out a weight divides
    its residual by one less its leverage.
    """
    sweep = _Sweep(space, supports, data, importance, quadrature_degree)
    leverage = np.cumsum(np.abs(sweep.qr.q) ** 2, axis=1)[:, sweep.sizes - 1].T
    testable = leverage.max(axis=1) < 1 - 1e-10
    if not testable.any():
        raise WhitneyError("too few supports to cross-validate: even r = 1 cannot spare each one")
    scaled = np.abs(sweep.residuals[testable][:, sweep.used]) * sweep.scales
    scores = np.full(space.r, np.inf)
    scores[testable] = np.sqrt(np.mean((scaled / (1 - leverage[testable])) ** 2, axis=1))
    # Among scores at round-off, the lowest degree wins.
    floor = 1e-13 * np.abs(sweep.weights[sweep.used] * sweep.scales).max()
    r = int(np.argmin(np.maximum(scores, floor))) + 1
    return DegreeChoice(r, sweep.field(r), read_only(scores))
