"""The base of the projectors: from weights to a field, and how far to trust it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_numbers, as_selection
from .._util.arrays import Array, read_only, squeeze_scalar
from .._util.frozen import Frozen
from .._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, SOLVE_ERROR, chunks
from ..errors import WhitneyError, listing
from ..reference.frames import triangular_factor
from .callables import seen_from
from .checks import (
    as_nonnegative,
    as_weights,
    checked_supports,
    require_matrix_size,
    warn_missing,
)
from .face_rule import Care, FaceProblem, FaceRule, split_by_faces
from .fields import Field, as_probes
from .form_weights import FIRST_DEGREE, integrate_form
from .forms import PlainForm, as_form
from .spaces import FormSpace, holds_same_forms, span_unknowns, stable_weights
from .supports import Supports, SupportSet, covectors
from .suprema import best_direction, maximise, orthonormal_push

# The sums of the trial weights that a linear method must solve: plain, small, and large.
_TRIAL_SUMS = np.array([[1, 1, 0, 0], [0, 0, 3, 1], [2, -1, 1, 0], [-1, -2, -1, 1]]).T * [
    1,
    1,
    2**-16,
    2**20,
]
# It may miss them by this relative error, as an iteration or single precision does.
_LINEAR = 1e-4
# The sizes of weights at which an override must agree with its base to count as the same method.
_TRIAL_SIZES = (1.0, 2.0**-40, -(2.0**40))
# Each point of the search for a Lebesgue constant evaluates all M cardinal forms, so it takes few.
_MOST_LEBESGUE_POINTS = 2500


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

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
    >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
    >>> report = projector.fit([0, 3, 0]).report
    >>> report.residuals, report.count
    (array([ 1., -2.,  1.]), 3)
    """

    residual: float
    residuals: Array | None
    count: int
    regularization: float = 0.0


class Projector(Frozen):
    """A map from the weights on M supports to a space of dimension N.

    A subclass overrides `solve`, and for a conforming fit on meshes `face_rules` too.

    Parameters
    ----------
    space : FormSpace
        The space to project onto.
    supports : SupportSet or (M, k+1, d) array
        For each support, a row of coordinates for each vertex. They lie in the space's simplex.

    Attributes
    ----------
    space, supports
        The arguments, with the supports as a `SupportSet`.

    Notes
    -----
    The built-in projectors refuse supports that do not determine the space, and warn of a condition
    number above 1e7. Both tests ignore the size and the importance of the supports.

    Examples
    --------
    >>> class PseudoInverse(wf.Projector):
    ...     def solve(self, weights):
    ...         return np.linalg.pinv(self.weight_matrix) @ weights
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> PseudoInverse(space, [[0.0], [0.5], [1.0]]).fit([1, 2, 3])([0.25])
    array([1.5])
    """

    space: FormSpace
    supports: SupportSet
    # Whether the method loses what it is for if the weights are not integrated to round-off.
    _needs_exact_weights = False

    def __init__(self, space: FormSpace, supports: Supports) -> None:
        self.supports = checked_supports(space, supports)
        self.space = space
        require_matrix_size(space, len(self.supports))

    def solve(self, weights: Array) -> Array:
        """Turn weights into coefficients. An override need not be linear.

        Parameters
        ----------
        weights : (M, K) array
            K independent sets of finite weights, with a row for each support.

        Returns
        -------
        (N, K) array
            The coefficients for each set, with a row for each basis form.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
        >>> projector.solve(np.array([[1.0], [2.0], [3.0]]))
        array([[1.],
               [3.]])
        """
        raise WhitneyError(
            f"{type(self).__name__} has no method: override solve(weights), or use "
            "Interpolant, LeastSquares or WeightedLS"
        )

    def _solved(self, weights: Array) -> Array:
        """The result of `solve`, checked, since a user may have written it."""
        return self._checked(self.solve(weights), weights)

    def _checked(self, result: object, weights: Array) -> Array:
        name = f"{type(self).__name__}.solve"
        coefficients = as_numbers(result, f"the result of {name}")
        shape = (self.space.dim, weights.shape[1])
        if coefficients.shape != shape:
            raise WhitneyError(
                f"{name} must return shape {shape} for weights of "
                f"shape {weights.shape}, not {coefficients.shape}"
            )
        return coefficients

    @cached_property
    def is_linear(self) -> bool:
        """Whether `solve` is linear, as a trial on weights of very different sizes shows.

        Only then is there a `matrix`. A subclass may set ``is_linear = False`` or ``True`` in the
        place of the trial.

        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
        >>> wf.LeastSquares(space, [[0.0], [0.5], [1.0]], regularization="gcv").is_linear
        False
        """
        if type(self).solve is Projector.solve:  # a subclass may give just the matrix
            return True
        weights = self._trial_weights
        found = self._tried(np.hstack([weights, weights @ _TRIAL_SUMS]))
        solutions, of_sums = np.split(found, [weights.shape[1]], axis=1)
        gaps = np.abs(of_sums - solutions @ _TRIAL_SUMS).max(axis=0)
        sizes = np.abs(solutions).max(axis=0) @ np.abs(_TRIAL_SUMS)
        return bool((gaps <= _LINEAR * sizes).all())

    @cached_property
    def _trial_weights(self) -> Array:
        """Columns (M, 4): noise, an outlier, a rough member of the space, and a smooth one."""
        rng = np.random.default_rng(0)
        count, size = len(self.supports), self.space.dim
        members = np.column_stack([rng.normal(size=size), np.geomspace(1, HALF_DIGITS, size)])
        of_members = (stable_weights(self.space, self.supports) @ members).real
        columns = [rng.normal(size=count), np.arange(count) == count // 2, *of_members.T]
        return np.column_stack([column / (np.abs(column).max() or 1.0) for column in columns])

    def _tried(self, weights: Array) -> Array:
        """`_solved` for weights that no user gave, so NaN if the method does not take them."""
        try:
            with np.errstate(all="ignore"):
                result = self.solve(weights.copy())
        except Exception:  # real weights will show the error, if it is one
            return np.full((self.space.dim, weights.shape[1]), np.nan)
        return self._checked(result, weights)

    @cached_property
    def _is_built_in(self) -> bool:
        """Whether `solve` does what the library's does. If not, no shortcut may bypass it."""
        base = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("whitneyfe."))
        assert issubclass(base, Projector)
        if type(self).solve is base.solve or base is Projector:
            return type(self).solve is base.solve
        weights = np.hstack([size * self._trial_weights for size in _TRIAL_SIZES])
        expected = base.solve(self, weights)
        gaps = np.abs(self._tried(weights) - expected).max(axis=0)
        return bool((gaps <= SOLVE_ERROR * np.abs(expected).max(axis=0)).all())

    def _require_linear(self) -> None:
        if not self.is_linear:
            raise WhitneyError(
                f"{type(self).__name__}.solve is not linear in the weights, or fails on some, so "
                "there is no matrix, covariance or Lebesgue constant",
                cure="if it is linear for all that matters, set is_linear = True in the class",
            )

    def __call__(self, f: PlainForm, quadrature_degree: int | None = None) -> Field:
        """Project a form: integrate it over the supports, and fit those weights.

        Parameters
        ----------
        f : callable or constant
            From points (P, d) to the C values at each, (P, C), in the proxy of the space.
        quadrature_degree : int, optional
            A fixed rule. By default the degree rises until the weights settle.

        Returns
        -------
        Field
            The projection, with a `FitReport` as its ``report``.

        Examples
        --------
        >>> projector = wf.Interpolant(wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=8))
        >>> projector(np.exp)([0.5])
        array([1.648721])
        """
        return self.fit(self.measure(f, quadrature_degree))

    def measure(self, f: PlainForm, quadrature_degree: int | None = None) -> Array:
        """The weights (M,) on the supports of a callable in the proxy of the space."""
        space = self.space
        if isinstance(f, Field) and holds_same_forms(f.space, space):
            return f.integrate(self.supports)
        vertices = self.supports.vertices
        rows = covectors(vertices, space.simplex, space.proxy)
        inside = seen_from(as_form(f, space.value_size), space.simplex.vertices)
        return integrate_form(inside, vertices, rows, quadrature_degree, max(FIRST_DEGREE, space.r))

    def fit(self, weights: ArrayLike) -> Field:
        """Find the field for measured weights.

        Parameters
        ----------
        weights : (M,) array
            The integral over each support. NaN means not measured: those supports are left out
            with a warning, by `restrict`.

        Returns
        -------
        Field
            The fit, with a `FitReport` as its ``report``.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
        >>> projector.fit([1, 2, 3])([0.25])
        array([1.5])
        """
        values = as_weights(weights, len(self.supports))
        measured = ~np.isnan(values)
        if measured.all():
            return self._fit(values)
        field = self.restrict(measured)._fit(values[measured])
        warn_missing(int((~measured).sum()), len(values))
        report = field.report
        assert report is not None and report.residuals is not None
        residuals = np.full_like(report.residuals, np.nan, shape=len(values))
        residuals[measured] = report.residuals
        report = replace(report, residuals=read_only(residuals))
        return Field(self.space, field.coefficients, report)

    def _fit(self, weights: Array) -> Field:
        coefficients = self._solved(weights[:, None])[:, 0]
        residuals = read_only(self.weight_matrix @ coefficients - weights)
        report = FitReport(float(np.linalg.norm(residuals)), residuals, len(weights))
        return Field(self.space, coefficients, report)

    def restrict(self, keep: ArrayLike) -> "Projector":
        """Keep some of the supports. A method that needs every weight refuses to lose any.

        Parameters
        ----------
        keep : (M,) bool array or list of int
            A mask over the supports, or the numbers of those to keep.

        Returns
        -------
        Projector
            The same method on those supports, in their old order.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
        >>> projector.restrict([0, 2]).fit([1, 3])([0.5])
        array([2.])
        """
        mask = as_selection(keep, "keep", len(self.supports))
        return self if mask.all() else self._restricted(mask)

    def _restricted(self, keep: Array) -> "Projector":
        raise WhitneyError(
            f"{type(self).__name__} needs every weight, but {listing(np.flatnonzero(~keep))} "
            "are missing; LeastSquares and WeightedLS leave such weights out"
        )

    def face_rules(self) -> list[FaceRule] | None:
        """Give the method face by face, in an override, so that it is conforming on a mesh.

        A mesh applies the rules going up by dimension, and fits each shared face once. Without
        rules it applies `solve` to each cell alone, and averages the unknowns that cells share.

        Returns
        -------
        list of FaceRule, or None
            One for each dimension of face from k to n. None if the method does not split by faces.

        Examples
        --------
        >>> class PseudoInverse(wf.Projector):
        ...     def solve(self, weights):
        ...         return np.linalg.pinv(self.weight_matrix) @ weights
        ...     def face_rules(self):
        ...         rules = []
        ...         for face in self.face_problems():
        ...             inverse = np.linalg.pinv(face.interior)
        ...             rules.append(wf.FaceRule(face.supports, inverse, -inverse @ face.boundary))
        ...         return rules
        >>> T = wf.ReferenceSimplex(2)
        >>> method = PseudoInverse(wf.TrimmedSpace(T, k=1, r=2), wf.Redundant(T, k=1, order=3))
        >>> wf.MeshProjector(wf.Mesh.box(2, 2), method)(lambda x: (x[:, 1], 1))([[0.3, 0.4]])
        array([[0.4, 1. ]])
        """
        return None

    def face_problems(self) -> list[FaceProblem]:
        """Split the weight matrix by faces, which is what `face_rules` are made from.

        Returns
        -------
        list of FaceProblem
            One for each dimension of face from k to n. Its unknowns are the library's own for the
            span of the space, whatever the basis. Supports that differ between faces are refused.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=0, r=3)
        >>> [face.interior.shape for face in wf.Interpolant(space).face_problems()]
        [(1, 1), (2, 2), (1, 1)]
        """
        space = self.space
        unknowns = span_unknowns(space)
        if unknowns is None:
            raise WhitneyError(
                f"the traces of {type(space).__name__} cannot be continuous, so a fit in it does "
                "not split by faces"
            )
        supports = space.local_supports(self.supports)
        problems = split_by_faces(supports, unknowns, space.simplex.resolution)
        if problems is None:
            raise WhitneyError(
                "the fit does not split by faces: all faces of one dimension must hold the same "
                "supports, as those of Minimal, Redundant and Uniform do"
            )
        return problems

    def _thin_cell_care(self, by_faces: bool) -> Care:
        """What a mesh may do about thin cells, if it applies the method `by_faces` or by cells."""
        return "check"

    def _require_any_weights(self) -> None:
        """Refuse to serve a mesh if the weights of some form could not be fitted."""

    @cached_property
    def weight_matrix(self) -> Array:
        """The paper's W, (M, N): the integral over each support of each basis form.

        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> wf.Interpolant(space, [[0.25], [0.5]]).weight_matrix
        array([[0.75, 0.25],
               [0.5 , 0.5 ]])
        """
        return read_only(self.space.weight_matrix(self.supports))

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from the weights on the supports to the coefficients.

        A projector that is not linear has none, and refuses.

        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> wf.Interpolant(space, [[0.25], [0.5]]).matrix
        array([[ 2., -1.],
               [-2.,  3.]])
        """
        self._require_linear()
        count = len(self.supports)
        blocks = []
        for part in chunks(count, count, MEMORY_CHUNK):
            unit_columns = np.eye(count, part.stop - part.start, -part.start)
            blocks.append(self._solved(unit_columns))
        return read_only(np.hstack(blocks))

    @cached_property
    def condition_number(self) -> float:
        """The 2-norm condition number of W in the basis of the space.

        Where supports differ in importance, each row is first scaled by the root of its own.

        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> round(wf.Interpolant(space, [[0.25], [0.75]]).condition_number, 6)
        2.0
        """
        return float(np.linalg.cond(self.weight_matrix))

    def lebesgue_constant(self, probes: Supports | None = None) -> float:
        """Find how much an error in the mean values on the supports can grow, in the zero norm.

        Parameters
        ----------
        probes : SupportSet or (Q, k+1, d) array, optional
            The Q simplices c on which the error is measured, each with a row of coordinates for
            each vertex. By default all points and all directions are searched.

        Returns
        -------
        float
            The largest ``sum_i |s_i| |integral over c of cardinal form i| / |c|``. Cardinal form
            i is the fit to the weight 1 on the support s_i and 0 on the others.

        Notes
        -----
        The supremum is attained by vanishingly small simplices. The search tries a lattice, and
        then climbs from the best places. It gives a lower bound, which misses only features that
        are narrower than the lattice.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=2)
        >>> round(wf.Interpolant(space).lebesgue_constant(), 6)
        1.25
        """
        # A column for each cardinal form, times |s_i|.
        cardinal = self.matrix * self.supports.measures
        if probes is None:
            return _largest_growth(self.space, cardinal)
        probes = as_probes(probes, self.space.k, self.space.simplex.embedding_dim)
        return _largest_growth_on(probes, self.space, cardinal)

    def _noise_factor(self, sigma: ArrayLike) -> Array:
        """F = matrix diag(sigma), (N, M), for which the covariance is F F*."""
        return self.matrix * as_nonnegative(sigma, "sigma", len(self.supports))

    def covariance(self, sigma: ArrayLike) -> Array:
        """Find the covariance of the coefficients under independent noise in the weights.

        Parameters
        ----------
        sigma : float or (M,) array
            The standard deviation of the noise: one number, or one for each support.

        Returns
        -------
        (N, N) array
            The covariance of each pair of coefficients.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
        >>> projector.covariance(6.0)
        array([[30., -6.],
               [-6., 30.]])
        """
        factor = self._noise_factor(sigma)
        return factor @ factor.conj().T

    def standard_error(self, points: ArrayLike, sigma: ArrayLike) -> Array:
        """Find how much the field's values scatter under independent noise in the weights.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.
        sigma : float or (M,) array
            The standard deviation of the noise: one number, or one for each support.

        Returns
        -------
        (P, C) array, or (P,) if C = 1
            The standard deviation of each of the C values at each point.

        Examples
        --------
        >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
        >>> projector.standard_error([0.0, 0.5], sigma=0.1)
        array([0.091287, 0.057735])
        """
        # A value t . c has the deviation |t L| for any L with L L* = F F*, and this L is small.
        root = triangular_factor(self._noise_factor(sigma).conj().T).conj().T
        barycentric = self.space.simplex.barycentric(points)
        table = self.space.expansion.combine(root).tabulate(barycentric, self.space.push)
        return squeeze_scalar(np.linalg.norm(table, axis=1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.space}, {self.supports})"


def _largest_growth_on(probes: SupportSet, space: FormSpace, coefficients: Array) -> float:
    """The largest sum_i |mean of form i| over the probes, for forms with `coefficients` (N, M)."""
    sums = []
    for part in chunks(len(probes), coefficients.shape[1], MEMORY_CHUNK):
        weights = space.weight_matrix(probes.vertices[part]) @ coefficients
        sums.append(np.abs(weights).sum(axis=1))
    return float((np.concatenate(sums) / probes.measures).max())


def _largest_growth(space: FormSpace, coefficients: Array) -> float:
    """The same over all points and directions, which stand for vanishingly small probes."""
    n = space.simplex.n
    forms = space.expansion.combine(coefficients)
    push = orthonormal_push(space.simplex, space.k)

    def growth(points: Array) -> Array:
        parts = chunks(len(points), forms.size * len(push))
        tables = (forms.tabulate(points[part], push) for part in parts)
        return np.concatenate([best_direction(table, n, space.k) for table in tables])

    return maximise(growth, n, forms.degree, _MOST_LEBESGUE_POINTS)
