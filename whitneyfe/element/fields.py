"""A member of a space on one simplex."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._util.arguments import as_choice, as_vector, require_finite
from .._util.arrays import Array, read_only, squeeze_scalar
from .._util.frozen import Frozen
from ..errors import WhitneyError, warn
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy
from ..reference.quadrature import rising_degrees, simplex_rule
from .callables import Form, evaluate_form, probe_form, require_form
from .form_weights import inner_points, integrate_form
from .supports import Supports, SupportSet, as_supports, covectors
from .suprema import best_direction, maximise, orthonormal_push

if TYPE_CHECKING:
    from .spaces import FormSpace

Norm: TypeAlias = Literal["zero", "l2", "max"]
NORMS: tuple[Norm, ...] = get_args(Norm)


class Member(Frozen):
    """Coefficients in a space. Members of one space add, subtract and scale."""

    space: Any
    coefficients: Array
    report: Any

    # NumPy's scalars then leave `scalar * field` to us.
    __array_ufunc__ = None

    def __init__(self, space: Any, coefficients: ArrayLike, report: Any = None) -> None:
        values = as_vector(coefficients, "coefficients", space.dim, "basis form")
        require_finite(values, "coefficients")
        self.space = space
        owned = values.flags.owndata and not values.flags.writeable
        self.coefficients = values if owned else read_only(values.copy())
        self.report = report

    def _coefficients_of(self, other: "Member") -> Array:
        if not self.space.matches(other.space):
            raise WhitneyError(
                f"fields of different spaces cannot be combined: {self.space} and {other.space} "
                "differ in mesh, simplex or basis; project one onto the space of the other"
            )
        return other.coefficients

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, type(self)):
            return NotImplemented
        return type(self)(self.space, self.coefficients + self._coefficients_of(other))

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __sub__(self, other: Self) -> Self:
        return self + -other if isinstance(other, type(self)) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, factor: complex) -> Self:
        if np.ndim(factor) or np.asarray(factor).dtype.kind not in "iufc":
            return NotImplemented
        return type(self)(self.space, self.coefficients * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Self:
        return self * (1 / divisor)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.space}>"


class Field(Member):
    """A k-form on one simplex. It is a callable, and so a form to project in its turn.

    Attributes
    ----------
    space : FormSpace
    coefficients : (N,) array
    report : FitReport or None
        How the fit went, for a field that a projector made.
    """

    space: "FormSpace"

    @cached_property
    def expansion(self) -> Expansion:
        """The form on the unit simplex, in orthonormal polynomials."""
        return self.space.expansion.combine(self.coefficients[:, None])

    def __call__(self, points: ArrayLike) -> Array:
        """Values (P, C), or (P,) if C = 1, at points (P, d). Outside, the polynomial goes on."""
        barycentric = self.space.simplex.barycentric(points)
        return squeeze_scalar(self.expansion.tabulate(barycentric, self.space.push)[:, 0])

    def d(self, proxy: Proxy | None = None) -> "Field":
        """The exterior derivative, a (k+1)-form with the given or the default proxy."""
        target = self.space.d_space(proxy)
        return Field(target, target.coordinates(self.expansion.d())[:, 0])

    def integrate(self, supports: Supports) -> Array:
        """The exact weights (M,) on supports (M, k+1, d)."""
        return self.expansion.weights(self.space.local_supports(supports))[:, 0]

    def norm(self, norm: str = "l2") -> float:
        """The "l2", "max" or "zero" norm; see `error`."""
        if norm == "l2":
            modes = (self._orthonormal_push @ self.expansion.dense).ravel()
            return float(
                linalg.norm(modes) * np.sqrt(abs(self.space.simplex.frames.determinant[0]))
            )
        return self.error(lambda points: (0.0,) * self.space.value_size, norm)

    def error(
        self,
        f: Form,
        norm: str = "zero",
        probes: Supports | None = None,
        quadrature_degree: int | None = None,
    ) -> float:
        """The distance to a form.

        Parameters
        ----------
        f : callable
            In the proxy of this field. On an embedded simplex its tangential part counts.
        norm : {"zero", "l2", "max"}
            The paper's zero norm is the largest mean value over a support. "max" is the largest
            Euclidean length of a value.
        probes : SupportSet or array, optional
            The supports of the zero norm, or those at whose vertices and centres "max" looks.
            By default all points and all directions are searched.
        quadrature_degree : int, optional
            A fixed rule for the integrals of `f`, which otherwise adapts.
        """
        require_form(f)
        space, simplex = self.space, self.space.simplex
        probe_form(f, inner_points(simplex.vertices[None]), space.value_size)
        if as_choice(norm, "norm", NORMS) == "l2":
            if probes is not None:
                raise WhitneyError("the L2 norm takes no probes; they serve 'zero' and 'max'")
            return self._l2_error(f, quadrature_degree)

        def size(barycentric: Array) -> Array:
            difference = self._difference(f, barycentric)
            if norm == "max":
                return np.linalg.norm(difference, axis=1)
            return best_direction(difference[:, None], simplex.n, space.k)

        if probes is None:
            return maximise(size, simplex.n, self.expansion.degree)
        probes = as_probes(probes, space.k, simplex.embedding_dim)
        if norm == "max":
            corners = space.local_supports(probes)
            return float(size(np.vstack([*corners.transpose(1, 0, 2), corners.mean(1)])).max())
        rows = covectors(probes.vertices, simplex, space.proxy)
        exact = integrate_form(f, probes.vertices, rows, quadrature_degree)
        return float((np.abs(self.integrate(probes) - exact) / probes.measures).max())

    @cached_property
    def _orthonormal_push(self) -> Array:
        return orthonormal_push(self.space.simplex, self.space.k)

    def _difference(self, f: Form, barycentric: Array) -> Array:
        """This field less `f`, (P, C_ref), in an orthonormal tangent frame."""
        space = self.space
        theirs = evaluate_form(f, space.simplex.cartesian(barycentric), space.value_size)
        ours = self.expansion.tabulate(barycentric)[:, 0]
        return (ours - theirs @ space.pull.T) @ self._orthonormal_push.T

    def _l2_error(self, f: Form, degree: int | None) -> float:
        simplex = self.space.simplex
        rising = rising_degrees(simplex.n, 2 * self.expansion.degree + 2)
        floor = (1e-14 + simplex.resolution) * self.norm() / np.sqrt(simplex.measure)
        mean = np.inf
        for trial in rising if degree is None else [degree]:
            points, shares = simplex_rule(simplex.n, trial)
            scaled = self._difference(f, points) * np.sqrt(shares)[:, None]
            mean, last = linalg.norm(scaled.ravel()), mean
            if abs(mean - last) <= 1e-10 * mean + floor:
                break
        if degree is None and abs(mean - last) > 1e-3 * mean + floor:
            warn(
                f"the L2 error did not settle: it still changes by {abs(mean / last - 1):.1e}, so "
                "the form may jump or be singular; pass quadrature_degree= to accept a fixed rule"
            )
        return float(mean * np.sqrt(simplex.measure))


def as_probes(probes: Supports, k: int, d: int) -> SupportSet:
    """Return `probes` as supports over which a mean value exists."""
    checked = as_supports(probes, k, d)
    if len(checked) == 0:
        raise WhitneyError("there are no probes; pass some, or None for the default")
    if not checked.measures.all():
        raise WhitneyError(f"probe {np.argmin(checked.measures)} is degenerate: its measure is 0")
    return checked
