"""Least squares over a whole mesh, from supports that know nothing of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_magnitude, as_numbers, as_selection
from .._util.arrays import Array, listing, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress, portion, steady
from ..element.checks import as_nonnegative, as_weights
from ..errors import WhitneyError
from ..mesh.chains import AnySupports, as_chains
from ..mesh.field import MeshField
from ..mesh.operators.integrals import Outside
from ..mesh.space import MeshSpace, require_mesh_space
from .data_term import DataTerm
from .fitting.problem import FitProblem, SpaceOperators
from .smoothing import cross_validated_smoothing
from .system import FitSystem

Smoothing: TypeAlias = float | Literal["auto"]

# A support with less than this share of its measure in the mesh lies outside.
_BARELY_INSIDE = 1e-10
# Constraints that are missed by more than this, relative to the data, contradict each other.
_VIOLATED = 1e-9
# The shares of the work, for a progress bar.
_CLIPPING = 0.2
_CHOOSING = 0.7


@dataclass(frozen=True)
class MeshFitReport:
    """How `fit` went.

    Attributes
    ----------
    residual : float
        The root of the sum of importance times squared residual.
    residuals : (M,) array
        The field's weights less the measured ones; NaN where nothing was measured.
    count : int
        The number of weights that were used.
    smoothing : float
        The smoothing that was used.
    undetermined_cells : int array
        The cells in which the data and the constraints do not fix the field, so that the
        smoothing has a say. Where the solver iterates, only the least determined are listed.
    converged : bool
        Always true, since a solve that does not converge is an error.
    iterations : int
        Steps of refinement, or of conjugate gradients.
    last_step : float
        The correction at which the solver stopped, relative to the solution. For conjugate
        gradients without constraints it is an estimate of the next one, from their tolerance.

    Examples
    --------
    >>> constants = wf.trimmed_space(wf.Mesh.box(1, 1), k=1, r=1)
    >>> report = wf.fit(constants, [[[0], [0.5]], [[0.5], [1]]], [1, 2]).report
    >>> report.count, report.residuals
    (2, array([ 0.5, -0.5]))
    """

    residual: float
    residuals: Array
    count: int
    smoothing: float
    undetermined_cells: Array
    converged: bool
    iterations: int
    last_step: float


class Fitter(Frozen):
    """`fit` as an operator: built once for some supports, and called on each set of weights.

    It keeps its factorisation for as long as the same weights are missing. With
    ``smoothing="auto"`` each call chooses anew; pass the first report's number to hold it.

    Parameters
    ----------
    space, supports, importance, smoothing, closed, exact, outside, tolerance, workers
        As in `fit`.
    progress : callable, optional
        Called as ``progress(done, total)`` while the supports are clipped.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.
    importance : (M,) array
        That of each support.
    exact : (M,) bool array
        Which supports are matched.
    smoothing, closed
        The arguments.

    Examples
    --------
    >>> lines = wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1)
    >>> wf.Fitter(lines, [[0.0], [0.5], [1.0]]).importance
    array([1., 1., 1.])
    """

    space: MeshSpace
    importance: Array
    exact: Array
    smoothing: Smoothing
    closed: bool

    def __init__(
        self,
        space: MeshSpace,
        supports: AnySupports,
        importance: ArrayLike | None = None,
        *,
        smoothing: Smoothing = 0.0,
        closed: bool = False,
        exact: ArrayLike | None = None,
        outside: Outside = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
        progress: Progress | None = None,
    ) -> None:
        self.space = require_mesh_space(space)
        self.closed = bool(closed)
        self._workers = workers
        self.smoothing = _as_smoothing(smoothing)
        chains = as_chains(supports, space.k, space.mesh)
        count = len(chains)
        if not chains.measures.all():
            raise WhitneyError(
                f"supports {listing(np.flatnonzero(chains.measures == 0))} are degenerate: their "
                "measure is zero; remove them"
            )
        self.exact = read_only(as_selection([] if exact is None else exact, "exact", count))
        # By the whole measure, so that a support which barely enters the mesh barely counts.
        rated = chains.measures**-2.0
        self._unrated = np.zeros(count, dtype=bool)
        if importance is not None:
            # A row that was not measured has no sigma either.
            values = as_numbers(importance, "importance", real=True)
            rated = as_nonnegative(np.where(np.isnan(values), 0, values), "importance", count)
            self._unrated |= np.isnan(values)
        self.importance = read_only(rated.copy())
        self._data = DataTerm(space, chains, outside, tolerance, workers, steady(progress))
        is_inside = self._data.inside > _BARELY_INSIDE * chains.measures
        self._measures = np.where(is_inside, chains.measures, 0.0)

    @cached_property
    def _operators(self) -> SpaceOperators:
        return SpaceOperators(self.space, self._workers)

    @cached_property
    def _systems(self) -> dict[bytes, FitSystem]:
        return {}

    def _system(self, fitted: Array, matched: Array) -> FitSystem:
        key = np.packbits([fitted, matched]).tobytes()
        if (system := self._systems.get(key)) is None:
            self._systems.clear()
            problem = FitProblem(
                self._data,
                self._operators,
                self.importance * fitted,
                self._measures,
                matched,
                self.closed,
                bool(self.smoothing),
            )
            system = self._systems[key] = FitSystem(problem)
        return system

    def __call__(self, weights: ArrayLike, *, progress: Progress | None = None) -> MeshField:
        """Fit one set of weights.

        Parameters
        ----------
        weights : (M,) array
            The measured integral over each support; NaN means not measured.
        progress : callable, optional
            Called as ``progress(done, total)``.

        Returns
        -------
        MeshField
            Its `report` is a `MeshFitReport`.

        Examples
        --------
        >>> lines = wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1)
        >>> fitter = wf.Fitter(lines, [[0.0], [0.5], [1.0]])
        >>> fitter([1, 2, np.nan])([1.0])
        array([3.])
        """
        progress = steady(progress)
        values = as_weights(weights, len(self.importance))
        fitted, matched = self._roles(~np.isnan(values))
        system = self._system(fitted, matched)
        data = np.where(fitted, values, 0)
        targets = values[matched]
        smoothing = self.smoothing
        chosen = 0.0
        start = None
        if smoothing == "auto":
            chosen = _CHOOSING
            choosing = portion(progress, 0, chosen)
            smoothing, start = cross_validated_smoothing(system, data, targets, choosing)
        minimum = system.solve(data, targets, smoothing, start, portion(progress, chosen, 1))
        if minimum.violation.max(initial=0) > _VIOLATED:
            raise WhitneyError(self._contradiction(minimum.violation, matched))

        residuals = read_only(self._data.apply(minimum.solution)[:, 0] - values)
        report = MeshFitReport(
            residual=float(np.linalg.norm((residuals * np.sqrt(self.importance))[fitted])),
            residuals=residuals,
            count=int((matched | fitted).sum()),
            smoothing=smoothing,
            undetermined_cells=system.undetermined_cells(minimum.iterations),
            converged=minimum.converged,
            iterations=minimum.iterations,
            last_step=minimum.step,
        )
        if progress is not None:
            progress(1, 1)
        return MeshField(self.space, minimum.solution[:, 0], report)

    def _roles(self, measured: Array) -> tuple[Array, Array]:
        """Masks of the supports that are fitted, and of those that are matched."""
        usable = measured & (self._measures > 0)
        if len(unrated := np.flatnonzero(measured & self._unrated & ~self.exact)):
            raise WhitneyError(
                f"supports {listing(unrated)} have a weight, but their importance is NaN"
            )
        if len(lost := np.flatnonzero(measured & self.exact & ~usable)):
            raise WhitneyError(
                f"supports {listing(lost)} are exact, but lie wholly outside the mesh"
            )
        matched = usable & self.exact
        fitted = usable & ~self.exact & (self.importance > 0)
        if not (matched | fitted).any():
            raise WhitneyError(
                "there is nothing to fit: every weight is NaN, has importance 0, or lies outside"
            )
        return fitted, matched

    def _contradiction(self, violation: Array, matched: Array) -> str:
        if not matched.any():
            return "du = 0 could not be met: the mesh has cells that are too flat or too unequal"
        of_supports = violation[: matched.sum()]
        worst = np.flatnonzero(matched)[of_supports >= of_supports.max() / 10]
        return (
            f"the exact weights contradict each other{' or du = 0' if self.closed else ''}, or "
            f"nearly repeat each other: the best field found misses them by {violation.max():.1e}, "
            f"relative to the data (supports {listing(worst)}); match fewer supports or raise r"
        )


def _as_smoothing(smoothing: object) -> Smoothing:
    if not isinstance(smoothing, str):
        return as_magnitude(smoothing, "smoothing")
    as_choice(smoothing, "smoothing, if it is no number,", ["auto"])
    return "auto"


def fit(
    space: MeshSpace,
    supports: AnySupports,
    weights: ArrayLike,
    importance: ArrayLike | None = None,
    *,
    smoothing: Smoothing = 0.0,
    closed: bool = False,
    exact: ArrayLike | None = None,
    outside: Outside = "raise",
    tolerance: float = 0.0,
    workers: int = 1,
    progress: Progress | None = None,
) -> MeshField:
    """The field whose integrals over any supports are nearest to measured ones.

    Parameters
    ----------
    space : MeshSpace
        The space to look in.
    supports : SupportSet, Chains or (M, k+1, d) array
        M oriented k-simplices, each given by its k+1 vertices, or M sums of such.
    weights : (M,) array
        The measured integral over each support; NaN means not measured.
    importance : (M,) array, optional
        Of each squared residual. The default, ``1/|s|^2``, compares mean values. For noise of
        standard deviation sigma, pass 1/sigma^2.
    smoothing : float or "auto"
        Fills cells with too few data, and leaves constant fields alone. It has no unit: at 1,
        variation across a cell costs as much as an equal misfit of every mean value. "auto"
        chooses from 1e-10 to 1e3 by generalised cross-validation. Without smoothing, cells that
        the data do not determine are an error.
    closed : bool
        Whether to demand du = 0.
    exact : mask or indices, optional
        Supports whose weights are to be matched. They may be redundant if they agree.
    outside, tolerance, workers
        As in `MeshSpace.integration_matrix`.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    MeshField
        Its `report` is a `MeshFitReport`.

    Examples
    --------
    >>> lines = wf.SupportSet(np.random.default_rng(0).random((100, 2, 2)))
    >>> circulations = lines.integrate(lambda x: (-x[:, 1], x[:, 0]))
    >>> u = wf.fit(wf.trimmed_space(wf.Mesh.box(2, 2), k=1, r=1), lines, circulations)
    >>> u([[0.3, 0.4]])
    array([[-0.4,  0.3]])
    """
    chains = as_chains(supports, require_mesh_space(space).k, space.mesh)
    values = as_weights(weights, len(chains))  # refused before the clipping, which is slow
    progress = steady(progress)
    fitter = Fitter(
        space,
        chains,
        importance,
        smoothing=smoothing,
        closed=closed,
        exact=exact,
        outside=outside,
        tolerance=tolerance,
        workers=workers,
        progress=portion(progress, 0, _CLIPPING),
    )
    return fitter(values, progress=portion(progress, _CLIPPING, 1))
