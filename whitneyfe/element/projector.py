"""The base of the projectors: from weights to a field, and how far to trust it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_numbers, as_selection
from .._util.arrays import Array, chunks, listing, read_only, squeeze_scalar
from .._util.frozen import Frozen
from ..errors import WhitneyError
from ..reference.frames import triangular_factor
from .callables import Form
from .checks import (
    as_nonnegative,
    as_weights,
    checked_supports,
    require_matrix_size,
    warn_missing,
)
from .face_rule import FaceRule
from .fields import Field, as_probes
from .form_weights import integrate_form
from .spaces import FormSpace
from .supports import Supports, SupportSet, covectors
from .suprema import best_direction, maximise, orthonormal_push


@dataclass(frozen=True)
class FitReport:
    """How a fit on one simplex went.

    Attributes
    ----------
    residual : float
        The root of the sum of importance times squared residual.
    residuals : (M,) array or None
        The field's weights less the measured ones; NaN where nothing was measured. A fit from
        batches keeps none.
    count : int
        The number of measured weights.
    regularization : float
        The penalty that was used.
    """

    residual: float
    residuals: Array | None
    count: int
    regularization: float = 0.0


class Projector(Frozen):
    """A linear map from the weights on M supports to a space of dimension N.

    A subclass overrides `solve`.

    Parameters
    ----------
    space : FormSpace
    supports : SupportSet or (M, k+1, d) array
        They lie in the simplex of the space.
    """

    space: FormSpace
    supports: SupportSet

    def __init__(self, space: FormSpace, supports: Supports) -> None:
        self.supports = checked_supports(space, supports)
        self.space = space
        require_matrix_size(space, len(self.supports))

    def solve(self, weights: Array) -> Array:
        """The coefficients (N, K) for K columns of finite weights (M, K). It must be linear."""
        raise WhitneyError(
            f"{type(self).__name__} has no method: override solve(weights), or use "
            "Interpolant, LeastSquares or WeightedLS"
        )

    def _solved(self, weights: Array) -> Array:
        name = f"{type(self).__name__}.solve"
        coefficients = as_numbers(self.solve(weights), f"the result of {name}")
        if coefficients.shape != (self.space.dim, weights.shape[1]):
            raise WhitneyError(
                f"{name} must return shape {(self.space.dim, weights.shape[1])} for weights of "
                f"shape {weights.shape}, not {coefficients.shape}"
            )
        return coefficients

    def __call__(self, f: Form, quadrature_degree: int | None = None) -> Field:
        """Project a callable. The quadrature adapts unless its degree is given."""
        return self.fit(self.measure(f, quadrature_degree))

    def measure(self, f: Form, quadrature_degree: int | None = None) -> Array:
        """The weights (M,) on the supports of a callable in the proxy of the space."""
        space, vertices = self.space, self.supports.vertices
        if isinstance(f, Field) and all(
            getattr(f.space, name) == getattr(space, name) for name in ("simplex", "k", "proxy")
        ):
            return f.integrate(self.supports)
        rows = covectors(vertices, space.simplex, space.proxy)
        return integrate_form(f, vertices, rows, quadrature_degree, max(5, space.r))

    def fit(self, weights: ArrayLike) -> Field:
        """The field for measured weights (M,). NaN means not measured; see `restrict`."""
        values = as_weights(weights, len(self.supports))
        measured = ~np.isnan(values)
        if measured.all():
            return self._fit(values)
        field = self.restrict(measured)._fit(values[measured])
        warn_missing(int((~measured).sum()), len(values))
        residuals = np.full_like(field.report.residuals, np.nan, shape=len(values))
        residuals[measured] = field.report.residuals
        report = FitReport(**{**vars(field.report), "residuals": read_only(residuals)})
        return Field(self.space, field.coefficients, report)

    def _fit(self, weights: Array) -> Field:
        coefficients = self._solved(weights[:, None])[:, 0]
        residuals = read_only(self.weight_matrix @ coefficients - weights)
        report = FitReport(float(np.linalg.norm(residuals)), residuals, len(weights))
        return Field(self.space, coefficients, report)

    def restrict(self, keep: ArrayLike) -> "Projector":
        """The same method on the supports that a mask or a list of indices selects."""
        mask = as_selection(keep, "keep", len(self.supports))
        return self if mask.all() else self._restricted(mask)

    def _restricted(self, keep: Array) -> "Projector":
        raise WhitneyError(
            f"{type(self).__name__} needs every weight, but {listing(np.flatnonzero(~keep))} "
            "are missing; LeastSquares and WeightedLS leave such weights out"
        )

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes; None if it only works on a whole simplex."""
        return None

    @cached_property
    def weight_matrix(self) -> Array:
        """The paper's W, (M, N)."""
        return read_only(self.space.weight_matrix(self.supports))

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients."""
        count = len(self.supports)
        units = (np.eye(count, p.stop - p.start, -p.start) for p in chunks(count, count, 2**22))
        return read_only(np.hstack([self._solved(block) for block in units]))

    @cached_property
    def condition_number(self) -> float:
        """The 2-norm condition number of W in the basis of the space.

        Where supports differ in importance, each row is first scaled by the root of its own.
        """
        return float(np.linalg.cond(self.weight_matrix))

    def lebesgue_constant(self, probes: Supports | None = None) -> float:
        """How much an error in the mean values on the supports can grow, in the zero norm.

        It is the largest ``sum_i |s_i| |integral over c of cardinal form i| / |c|`` over the
        `probes` c. By default all points and all directions are searched.
        """
        space, simplex = self.space, self.space.simplex
        cardinal = self.matrix * self.supports.measures
        if probes is not None:
            probes = as_probes(probes, space.k, simplex.embedding_dim)
            sums = [
                np.abs(space.weight_matrix(probes.vertices[part]) @ cardinal).sum(axis=1)
                for part in chunks(len(probes), cardinal.shape[1], 2**22)
            ]
            return float((np.concatenate(sums) / probes.measures).max())
        forms = space.expansion.combine(cardinal)
        push = orthonormal_push(simplex, space.k)

        def growth(points: Array) -> Array:
            parts = chunks(len(points), forms.size * len(push), 2**17)
            tables = (forms.tabulate(points[part], push) for part in parts)
            return np.concatenate([best_direction(t, simplex.n, space.k) for t in tables])

        return maximise(growth, simplex.n, forms.degree, most=2500)

    def _noise_factor(self, sigma: ArrayLike) -> Array:
        return self.matrix * as_nonnegative(sigma, "sigma", len(self.supports))

    def covariance(self, sigma: ArrayLike) -> Array:
        """The covariance (N, N) of the coefficients under independent noise in the weights.

        `sigma` is its standard deviation: one number, or one per support.
        """
        factor = self._noise_factor(sigma)
        return factor @ factor.conj().T

    def standard_error(self, points: ArrayLike, sigma: ArrayLike) -> Array:
        """The standard deviation of the field's values at points, shaped like them.

        `sigma` is as in `covariance`.
        """
        root = triangular_factor(self._noise_factor(sigma).conj().T).conj().T
        barycentric = self.space.simplex.barycentric(points)
        table = self.space.expansion.combine(root).tabulate(barycentric, self.space.push)
        return squeeze_scalar(np.linalg.norm(table, axis=1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.space}, {self.supports})"
