"""A member of a space on one simplex."""

from functools import cached_property
from typing import TYPE_CHECKING, Generic, Literal, Protocol, Self, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._util.arguments import as_choice, as_vector, require_finite
from .._util.arrays import Array, read_only, squeeze_scalar
from .._util.frozen import Frozen
from .._util.tolerances import LONG_ERROR
from ..errors import WhitneyError, warn
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy
from ..reference.quadrature import simplex_rule
from .adaptive import ACCEPT_A_RULE, settle
from .callables import Form, evaluate_form, probe_form, seen_from
from .form_weights import inner_points, integrate_form
from .forms import PlainForm, as_form
from .supports import Supports, SupportSet, as_supports, covectors
from .suprema import best_direction, maximise, orthonormal_push

if TYPE_CHECKING:
    from .projector import FitReport
    from .spaces import FormSpace

Norm: TypeAlias = Literal["zero", "l2", "max"]
NORMS: tuple[Norm, ...] = get_args(Norm)

# Changes of an L2 error between two rules, relative to it: what counts as none, and is warned of.
_SETTLED = 1e-10
_WORTH_A_WARNING = 1e-3


class _Space(Protocol):
    """What a `Member` needs of its space."""

    @property
    def dim(self) -> int: ...

    def matches(self, other: object) -> bool: ...


Space = TypeVar("Space", bound=_Space)
Report = TypeVar("Report")


class Member(Frozen, Generic[Space, Report]):
    """Coefficients in a space. Members of one space add, subtract and scale."""

    space: Space
    coefficients: Array
    report: Report | None

    # NumPy's scalars then leave `scalar * field` to us.
    __array_ufunc__ = None

    def __init__(self, space: Space, coefficients: ArrayLike, report: Report | None = None) -> None:
        values = as_vector(coefficients, "coefficients", space.dim, "basis form")
        require_finite(values, "coefficients")
        self.space = space
        # A view may change through its base, even if it is read-only itself.
        is_locked = values.flags.owndata and not values.flags.writeable
        self.coefficients = values if is_locked else read_only(values.copy())
        self.report = report

    def _coefficients_of(self, other: Self) -> Array:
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
        is_number = np.ndim(factor) == 0 and np.asarray(factor).dtype.kind in "iufc"
        if not is_number:
            return NotImplemented
        return type(self)(self.space, self.coefficients * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Self:
        return self * (1 / divisor)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.space}>"


class Field(Member["FormSpace", "FitReport"]):
    """A k-form on one simplex. It is a callable, and so a form to project in its turn.

    Fields of one space add, subtract and scale.

    Parameters
    ----------
    space : FormSpace
        The space that it belongs to.
    coefficients : (N,) array
        A real or complex number for each basis form.
    report : FitReport, optional
        How the fit went, for a field that a projector made.

    Attributes
    ----------
    space, coefficients, report
        The arguments.

    Examples
    --------
    >>> hats = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
    >>> u = wf.Field(hats, [1, 3])
    >>> (2 * u + u).coefficients
    array([3., 9.])
    """

    space: "FormSpace"
    report: "FitReport | None"

    @cached_property
    def expansion(self) -> Expansion:
        """The form on the unit simplex, in orthonormal polynomials."""
        return self.space.expansion.combine(self.coefficients[:, None])

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate the field. Outside the simplex its polynomial goes on.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.

        Returns
        -------
        (P, C) array, or (P,) if C = 1
            The C values at each point, in the proxy of the space.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
        >>> u = wf.Interpolant(space)(lambda x: (-x[:, 1], x[:, 0]))
        >>> u([[0.2, 0.3]])
        array([[-0.3,  0.2]])
        """
        barycentric = self.space.simplex.barycentric(points)
        table = self.expansion.tabulate(barycentric, self.space.push)
        return squeeze_scalar(table[:, 0])

    def d(self, proxy: Proxy | None = None) -> "Field":
        """Take the exterior derivative: in 3-D the gradient, the curl or the divergence.

        Parameters
        ----------
        proxy : {"components", "flux"}, optional
            What the values of the result mean: "flux" by default for k + 1 = n - 1 >= 2.

        Returns
        -------
        Field
            A (k+1)-form in ``space.d_space(proxy)``.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=0, r=2)
        >>> u = wf.Interpolant(space)(lambda x: x[:, 0] * x[:, 1])
        >>> u.d()([[0.2, 0.3]])
        array([[0.3, 0.2]])
        """
        target = self.space.d_space(proxy)
        return Field(target, target.coordinates(self.expansion.d())[:, 0])

    def integrate(self, supports: Supports) -> Array:
        """Integrate the field exactly over each support.

        Parameters
        ----------
        supports : SupportSet or (M, k+1, d) array
            For each of the M supports, a row of coordinates for each vertex.

        Returns
        -------
        (M,) array
            The weight on each support; for k = 0, the value.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
        >>> u = wf.Interpolant(space)(lambda x: (2, 3))
        >>> u.integrate([[[0, 0], [1, 0]], [[0, 1], [0, 0]]])
        array([ 2., -3.])
        """
        return self.expansion.weights(self.space.local_supports(supports))[:, 0]

    def norm(self, norm: Norm = "l2") -> float:
        """Measure the size of the field over its simplex.

        Parameters
        ----------
        norm : {"l2", "max", "zero"}
            As in `error`.

        Returns
        -------
        float
            The norm.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
        >>> u = wf.Interpolant(space)(lambda x: (3, 4))
        >>> round(u.norm() ** 2, 6), round(u.norm("max"), 6)
        (12.5, 5.0)
        """
        if norm == "l2":
            # Parseval's identity: both the polynomials and the frame are orthonormal.
            modes = (self._orthonormal_push @ self.expansion.dense).ravel()
            jacobian = abs(self.space.simplex.frames.determinant[0])
            return float(linalg.norm(modes) * np.sqrt(jacobian))
        zero = (0.0,) * self.space.value_size
        return self.error(lambda points: zero, norm)

    def error(
        self,
        f: PlainForm,
        norm: Norm = "zero",
        probes: Supports | None = None,
        quadrature_degree: int | None = None,
    ) -> float:
        """Measure the distance to a form.

        Parameters
        ----------
        f : callable or constant
            From points (P, d) to values (P, C) in the proxy of this field. On an embedded simplex
            its tangential part counts.
        norm : {"zero", "l2", "max"}
            The paper's zero norm is the largest mean value over a support. "max" is the largest
            Euclidean length of a value.
        probes : SupportSet or (M, k+1, d) array, optional
            The supports of the zero norm, or those at whose vertices and centres "max" looks.
            By default all points and all directions are searched.
        quadrature_degree : int, optional
            A fixed rule for the integrals of `f`, which otherwise adapts.

        Returns
        -------
        float
            The norm of this field less `f`.

        Examples
        --------
        >>> def parabola(x):
        ...     return x**2
        >>> line = wf.Interpolant(wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1))(parabola)
        >>> round(line.error(parabola), 6), round(line.error(parabola, "l2"), 6)
        (0.25, 0.182574)
        """
        space = self.space
        f = as_form(f, space.value_size)
        simplex = space.simplex
        probe_form(f, inner_points(simplex.vertices[None]), space.value_size)
        f = seen_from(f, simplex.vertices)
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
        if norm == "zero":
            return self._largest_mean_error(f, probes, quadrature_degree)
        corners = space.local_supports(probes)
        centres = corners.mean(axis=1)
        points = np.vstack([*corners.transpose(1, 0, 2), centres])
        return float(size(points).max())

    @cached_property
    def _orthonormal_push(self) -> Array:
        return orthonormal_push(self.space.simplex, self.space.k)

    def _difference(self, f: Form, barycentric: Array) -> Array:
        """This field less `f`, (P, C_ref), in an orthonormal tangent frame."""
        space = self.space
        theirs = evaluate_form(f, space.simplex.cartesian(barycentric), space.value_size)
        ours = self.expansion.tabulate(barycentric)[:, 0]
        return (ours - theirs @ space.pull.T) @ self._orthonormal_push.T

    def _largest_mean_error(self, f: Form, probes: SupportSet, degree: int | None) -> float:
        """The largest |integral over c of (this field - f)| / |c| over the probes c."""
        rows = covectors(probes.vertices, self.space.simplex, self.space.proxy)
        theirs = integrate_form(f, probes.vertices, rows, degree)
        ours = self.integrate(probes)
        return float((np.abs(ours - theirs) / probes.measures).max())

    def _l2_error(self, f: Form, degree: int | None) -> float:
        mean = self._settled_rms_error(f) if degree is None else self._rms_error(f, degree)
        return float(mean * np.sqrt(self.space.simplex.measure))

    def _rms_error(self, f: Form, degree: int) -> float:
        """The root mean square of this field less `f`, by the rule of this degree."""
        points, quadrature_weights = simplex_rule(self.space.simplex.n, degree)
        scaled = self._difference(f, points) * np.sqrt(quadrature_weights)[:, None]
        return linalg.norm(scaled.ravel())

    def _settled_rms_error(self, f: Form) -> float:
        """The same by finer and finer rules, until it stops changing."""
        simplex = self.space.simplex
        round_off = (LONG_ERROR + simplex.resolution) * self.norm() / np.sqrt(simplex.measure)
        (mean,), change = settle(
            lambda _, degree: np.array([self._rms_error(f, degree)]),
            simplex.n,
            2 * self.expansion.degree + 2,  # exact for a form of one degree more than this field
            noise=np.zeros(1),
            relative=_SETTLED,
            absolute=round_off,
        )
        if change > _WORTH_A_WARNING:
            warn(
                f"the L2 error did not settle: it still changes by {change:.1e}, so "
                "the form may jump or be singular",
                cure=ACCEPT_A_RULE,
            )
        return mean


def as_probes(probes: Supports, k: int, d: int) -> SupportSet:
    """Return `probes` as supports over which a mean value exists."""
    checked = as_supports(probes, k, d)
    if len(checked) == 0:
        raise WhitneyError("there are no probes; pass some, or None for the default")
    if not checked.measures.all():
        raise WhitneyError(f"probe {np.argmin(checked.measures)} is degenerate: its measure is 0")
    return checked
