"""The base of the projectors: from weights to a field, and how far to trust it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import WhitneyError, warn
from .arrays import (
    Array,
    as_numbers,
    as_selection,
    as_vector,
    chunks,
    listing,
    read_only,
    squeeze_scalar,
)
from .bases import orthonormal_basis
from .callables import Form
from .exterior import edge_vectors
from .faces import FaceRule
from .fields import Field, as_probes
from .frames import flat_simplices, triangular_factor
from .frozen import Frozen
from .integration import integrate_form
from .search import best_direction, maximise, orthonormal_push
from .solvers import ILL_CONDITIONED, require_well_posed, unit_rows
from .spaces import FormSpace, require_space
from .supports import Supports, SupportSet, as_supports, covectors

MAX_MATRIX_ENTRIES = 10**9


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


def checked_supports(space: FormSpace, supports: Supports) -> SupportSet:
    """Return `supports` if they suit the space: its k, inside its simplex, none degenerate."""
    simplex = require_space(space).simplex
    checked = as_supports(supports, space.k, simplex.embedding_dim)
    vertices = checked.vertices
    inside = simplex.contains(vertices.reshape(-1, vertices.shape[2]))
    if not inside.all():
        outside = np.flatnonzero(~inside.reshape(vertices.shape[:2]).all(axis=1))
        raise WhitneyError(
            f"supports {listing(outside)} lie outside the simplex of the space, {simplex}; "
            "build the space and the supports on the same simplex"
        )
    flat = flat_simplices(edge_vectors(vertices), np.abs(simplex.vertices).max())
    if flat.any():
        raise WhitneyError(
            f"supports {listing(np.flatnonzero(flat))} are degenerate: their measure is zero to "
            "round-off; remove them"
        )
    return checked


def require_matrix_size(space: FormSpace, count: int) -> None:
    """Refuse a dense weight matrix past the limit."""
    if count * space.dim > MAX_MATRIX_ENTRIES:
        raise WhitneyError(
            f"the weight matrix would have {count:,} x {space.dim:,} entries, past the limit of "
            f"{MAX_MATRIX_ENTRIES:,}; use fewer supports, or fit_batches"
        )


def require_determined(space: FormSpace, supports: SupportSet) -> None:
    """Refuse supports that do not determine a space, and warn if they barely do.

    The test is on the unit simplex, with rows of length one: no size, shape or importance counts.
    """
    simplex = space.simplex
    trimmed = space.is_trimmed
    basis = orthonormal_basis(simplex.n, space.k, space.r) if trimmed else space.orthonormalised[0]
    rows = unit_rows(basis.weights(space.local_supports(supports)))
    require_well_posed(rows, len(supports), space.r, simplex.resolution)


def doubt_basis(space: FormSpace) -> None:
    """Warn of a basis whose coefficients round-off decides."""
    change = space.orthonormalised[1]
    if change is not None:
        condition = np.linalg.cond(change / np.linalg.norm(change, axis=0))
        if condition > ILL_CONDITIONED:
            warn(
                f"the basis of the space is ill-conditioned ({condition:.0e}), so its "
                "coefficients mean little; TrimmedSpace with basis='orthonormal' is stable"
            )


def as_weights(weights: object, count: int) -> Array:
    """Return `weights` as one number per support, where NaN means not measured."""
    if callable(weights):
        raise WhitneyError("weights are numbers; to project a callable, call the projector on it")
    values = as_vector(weights, "weights", count, "support")
    if np.isinf(values).any():
        raise WhitneyError(
            f"weights {listing(np.flatnonzero(np.isinf(values)))} are infinite; "
            "use NaN for a weight that was not measured"
        )
    return values


def as_nonnegative(values: object, name: str, count: int) -> Array:
    """Return `values`, one number or one per support, as (count,) finite numbers of at least 0."""
    array = as_numbers(values, name, real=True)
    array = as_vector(np.full(count, array) if array.ndim == 0 else array, name, count, "support")
    bad = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if len(bad):
        raise WhitneyError(
            f"{name} must be finite and not negative, but entry {bad[0]} is {array[bad[0]]}"
        )
    return array


def warn_missing(missing: int, count: int) -> None:
    """Say that NaN weights were left out."""
    warn(f"{missing} of {count} weights are NaN; they count as not measured and are left out")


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
