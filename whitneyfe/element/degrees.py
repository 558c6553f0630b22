"""Least squares of every degree from one factorisation, and the choice among them.

The orthonormal basis is nested, so the matrix of a lower degree is the leading columns of W, and
its QR factors are the leading parts of W's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._linalg.dense import QR
from .._util.arrays import Array, read_only
from .._util.blas import blas_for
from ..errors import WhitneyError
from ..reference.lattice import minimal_count
from .callables import Form
from .checks import SUSPECT_CONDITION, as_nonnegative, as_weights, require_determined, warn_missing
from .fields import Field
from .projector import FitReport, Projector
from .spaces import FormSpace, TrimmedSpace, basis_name, require_space, stable_weights
from .supports import Supports, SupportSet

# A weight with more leverage than this cannot be left out: the others do not determine the fit.
_FULL_LEVERAGE = 1 - 1e-10
# A score below this fraction of the largest scaled weight is round-off.
_SCORE_ROUND_OFF = 1e-13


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
        other weights and scaled by the root of its importance. It is infinite for a degree at
        which some weight cannot be spared.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=4)
    >>> choice = wf.cross_validate(space, np.linspace(0, 1, 9)[:, None], lambda x: x**2)
    >>> choice.r, choice.scores.shape, choice.field([0.5])
    (2, (4,), array([0.25]))
    """

    r: int
    field: Field
    scores: Array


class _NestedFits:
    """The fits of all degrees up to that of a space.

    Attributes
    ----------
    weights, measured, used : (M,) arrays
        The data; which are not NaN; and which of those have some importance.
    scales : (used,) array
        The roots of their importance.
    sizes : (r,) array
        The dimension of the space of each degree.
    solutions : (N, r) array
        The orthonormal coefficients of each fit, padded with zeros.
    residuals : (r, M) array
        The weights of each fit, less the data.
    """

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
        self.space = space
        base = Projector(space, supports)
        count = len(base.supports)
        if callable(data):
            self.weights = base.measure(data, quadrature_degree)
        else:
            self.weights = as_weights(data, count)
        self.measured = ~np.isnan(self.weights)
        given = as_nonnegative(1.0 if importance is None else importance, "importance", count)
        self.used = self.measured & (given > 0)
        self.scales = np.sqrt(given[self.used])
        matrix, self.qr = self._factorise(base.supports)
        if not self.measured.all():
            warn_missing(int((~self.measured).sum()), count)

        degrees = range(1, space.r + 1)
        self.sizes = np.array([minimal_count(space.simplex.n, space.k, r) for r in degrees])
        moments = self.qr.q.conj().T @ self.scaled_weights
        # Zeros below a degree's size stay zeros in back substitution: one solve serves them all.
        is_leading = np.arange(space.dim)[:, None] < self.sizes
        leading_moments = moments[:, None] * is_leading
        self.solutions = linalg.solve_triangular(self.qr.r, leading_moments, check_finite=False)
        self.residuals = read_only(self.solutions.T @ matrix.T - self.weights)

    @property
    def scaled_weights(self) -> Array:
        """The right-hand side (used,) of the least-squares problem."""
        return self.weights[self.used] * self.scales

    def _factorise(self, supports: SupportSet) -> tuple[Array, QR]:
        """The weight matrix (M, N), and the factors of its used and scaled rows."""
        space = self.space
        if self.used.sum() < space.dim:
            require_determined(space, supports[self.used])
        with blas_for(len(supports), space.dim):
            matrix = stable_weights(space, supports)
            qr = QR(matrix[self.used] * self.scales[:, None])
        if qr.condition > SUSPECT_CONDITION:
            require_determined(space, supports[self.used])
        return matrix, qr

    def field(self, r: int) -> Field:
        """The fit of degree r."""
        top = self.space
        space = TrimmedSpace(top.simplex, top.k, r, basis_name(top), top.proxy)
        coefficients = self.solutions[: space.dim, r - 1]
        if space.basis != "orthonormal":  # asking the space would build its basis for nothing
            coefficients = space.from_orthonormal(coefficients)
        residuals = self.residuals[r - 1]
        residual = float(np.linalg.norm(residuals[self.used] * self.scales))
        report = FitReport(residual, residuals, int(self.measured.sum()))
        return Field(space, coefficients, report)

    def scores(self) -> Array:
        """For each degree, the root mean square of the residuals with one weight left out.

        Without weight i its residual is e_i / (1 - h_i), for the residual e_i of the whole fit and
        the leverage h_i = sum_j |Q_ij|^2 over the columns of that degree.
        """
        leverage = np.cumsum(np.abs(self.qr.q) ** 2, axis=1)[:, self.sizes - 1].T  # (r, used)
        testable = leverage.max(axis=1) < _FULL_LEVERAGE
        if not testable.any():
            raise WhitneyError(
                "too few supports to cross-validate: even r = 1 cannot spare each one"
            )
        scaled = np.abs(self.residuals[testable][:, self.used]) * self.scales
        left_out = scaled / (1 - leverage[testable])
        scores = np.full(self.space.r, np.inf)
        scores[testable] = np.sqrt(np.mean(left_out**2, axis=1))
        return scores


def degree_sweep(
    space: FormSpace,
    supports: Supports,
    data: Form | ArrayLike,
    importance: ArrayLike | None = None,
    *,
    quadrature_degree: int | None = None,
) -> list[Field]:
    """Fit every degree 1, ..., `space.r` by least squares, for about the price of the last.

    Parameters
    ----------
    space : TrimmedSpace
        The space of the highest degree.
    supports : SupportSet or (M, k+1, d) array
        For each of the M supports, a row of coordinates for each vertex.
    data : callable or (M,) array
        A form, or its measured weights, where NaN means not measured.
    importance : (M,) array, optional
        The factor of each squared residual; all the same by default.
        ``supports.measures ** -2`` gives the fits of `WeightedLS`.
    quadrature_degree : int, optional
        A fixed rule for a callable.

    Returns
    -------
    list of Field
        The fit of each degree, from r = 1 up.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=3)
    >>> fits = wf.degree_sweep(space, [[0.0], [0.25], [0.75], [1.0]], lambda x: x**2)
    >>> [round(u.report.residual, 6) for u in fits]
    [0.1875, 0.0, 0.0]
    """
    sweep = _NestedFits(space, supports, data, importance, quadrature_degree)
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

    No fit is repeated: leaving out a weight divides its residual by one less its leverage.

    Parameters
    ----------
    space : TrimmedSpace
        The space of the highest degree.
    supports : SupportSet or (M, k+1, d) array
        For each of the M supports, a row of coordinates for each vertex.
    data : callable or (M,) array
        A form, or its measured weights, where NaN means not measured.
    importance : (M,) array, optional
        The factor of each squared residual; all the same by default.
        ``supports.measures ** -2`` gives the fits of `WeightedLS`.
    quadrature_degree : int, optional
        A fixed rule for a callable.

    Returns
    -------
    DegreeChoice
        The best degree, its fit, and the score of each degree.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=6)
    >>> wf.cross_validate(space, np.linspace(0, 1, 20)[:, None], lambda x: x**3).r
    3
    """
    sweep = _NestedFits(space, supports, data, importance, quadrature_degree)
    scores = sweep.scores()
    # Among scores at round-off, the lowest degree wins.
    round_off = _SCORE_ROUND_OFF * np.abs(sweep.scaled_weights).max()
    r = int(np.argmin(np.maximum(scores, round_off))) + 1
    return DegreeChoice(r, sweep.field(r), read_only(scores))
