"""The steps of a fit, whether its data are integrals or values."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..._util.arguments import as_choice, as_magnitude
from ..._util.arrays import Array, read_only
from ..._util.frozen import Frozen
from ..._util.latest import Latest, mask_key
from ..._util.workers import Progress, portion
from ...errors import Phrase, Rows, WhitneyError
from ...mesh.space import MeshSpace, basis_of, is_continuous, trimmed_space
from ...reference.bases import unknown_supports
from .cross_validation import cross_validated_smoothing
from .curvature import holds_linear_fields
from .data_term import DataTerm
from .problem import FitProblem, Penalty, SpaceOperators
from .system import FitSystem

Smoothing: TypeAlias = float | Literal["auto"]

# Constraints that are missed by more than this, relative to the data, contradict each other.
_VIOLATED = 1e-9
# The fraction of the work that goes into choosing the smoothing, for a progress bar.
_CHOOSING = 0.7


@dataclass(frozen=True)
class MeshFitReport:
    """How `fit` or `fit_values` went.

    Attributes
    ----------
    residual : float
        The root of the sum of importance times squared residual.
    residuals : (M,) array
        The field's weights less the measured ones; NaN where nothing was measured. For
        `fit_values` it has the shape of the values.
    count : int
        The number of weights or values that were used.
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


class FitOptions(NamedTuple):
    """The options of `fit`, checked."""

    smoothing: Smoothing
    penalty: Penalty
    closed: bool
    workers: int


def as_options(
    space: MeshSpace, smoothing: object, penalty: object, closed: object, workers: int
) -> FitOptions:
    """Check the options of a fit in this space."""
    amount: Smoothing = "auto"
    if isinstance(smoothing, str):
        as_choice(smoothing, "smoothing, if it is no number,", ["auto"])
    else:
        amount = as_magnitude(smoothing, "smoothing")
    kind: Penalty = as_choice(penalty, "penalty", get_args(Penalty))
    is_curvature = bool(amount) and kind == "curvature"
    is_whitney = space.element.is_trimmed and (is_continuous(space) or not space.conforming)
    if is_curvature and not is_whitney and not holds_linear_fields(basis_of(space)):
        raise WhitneyError(
            f"{type(space.element).__name__} does not hold all linear fields, so the curvature of "
            "its members is not defined",
            cure=Phrase("pass {}", penalty="slope"),
        )
    return FitOptions(amount, kind if amount else "slope", bool(closed), workers)


class DataRows(NamedTuple):
    """What is known of M data before they are measured.

    Attributes
    ----------
    measures : (M,) array
        The size of each datum for a field of size one; zero outside the mesh.
    importance : (M,) array
    lacks_importance, is_exact : (M,) bool array
        Where the importance was NaN, and which data are constraints.
    datum, places : str
        What messages call one datum, and the rows of the caller's data.
    per_row : int
        The number of data in each of those rows.
    """

    measures: Array
    importance: Array
    lacks_importance: Array
    is_exact: Array
    datum: str = "weight"
    places: str = "supports"
    per_row: int = 1

    def named(self, data: Array) -> Rows:
        """The caller's rows that hold the data with these numbers."""
        return Rows(self.places, np.unique(data // self.per_row))


class FitEngine(Frozen):
    """Fits sets of data, and keeps its factorisation for as long as the same ones are missing.

    A trimmed space of order 1 lacks the linear k-forms, for k >= 1. The curvature of its member is
    the least of any field of order 2 with the same weights on the k-faces. So the unknowns are
    those of order 2, and the data see only what they have on the faces.
    """

    def __init__(self, data: DataTerm, rows: DataRows, options: FitOptions) -> None:
        self._data = data
        self._ratings = rows
        self._options = options
        self._solved = data
        self._to_faces: Array | None = None
        space = data.space
        lacks_linear = options.penalty == "curvature" and not holds_linear_fields(basis_of(space))
        if lacks_linear and space.dim < (space.mesh.dim + 1) * comb(space.mesh.dim, space.k):
            # On a cell or two, every member has the weights of a linear field, and so no curvature.
            self._options = options._replace(smoothing=0.0, penalty="slope")
        elif lacks_linear:
            richer = trimmed_space(space.mesh, space.k, 2, space.proxy, space.conforming)
            faces = unknown_supports(space.mesh.dim, space.k, 1)
            self._to_faces = np.linalg.solve(
                space.basis.weights(faces), richer.basis.weights(faces)
            )
            self._solved = data.through(richer, self._to_faces)

    @cached_property
    def _operators(self) -> SpaceOperators:
        return SpaceOperators(self._solved.space, self._options.penalty, self._options.workers)

    @cached_property
    def _latest(self) -> Latest[tuple[FitSystem, FitSystem]]:
        return Latest()

    def _systems(self, is_fitted: Array, is_exact: Array) -> tuple[FitSystem, FitSystem]:
        """The system to solve, and that in the caller's space, which tells what is undetermined."""
        options = self._options
        rows = self._ratings.importance * is_fitted, self._ratings.measures, is_exact

        def system(data: DataTerm, operators: SpaceOperators) -> FitSystem:
            smooths = bool(options.smoothing)
            return FitSystem(FitProblem(data, operators, *rows, options.closed, smooths))

        solved = system(self._solved, self._operators)
        if self._solved is self._data:
            return solved, solved
        return solved, system(
            self._data, SpaceOperators(self._data.space, "slope", options.workers)
        )

    def __call__(self, values: Array, progress: Progress | None) -> tuple[Array, MeshFitReport]:
        """The coefficients for data (M,), of which NaN were not measured."""
        is_fitted, is_exact = self._roles(~np.isnan(values))
        key = mask_key(is_fitted, is_exact)
        system, own = self._latest.get(key, lambda: self._systems(is_fitted, is_exact))
        data = np.where(is_fitted, values, 0)
        targets = values[is_exact]
        smoothing = self._options.smoothing
        chosen = 0.0
        start = None
        if smoothing == "auto":
            chosen = _CHOOSING
            choosing = portion(progress, 0, chosen)
            smoothing, start = cross_validated_smoothing(system, data, targets, choosing)
        minimum = system.solve(data, targets, smoothing, start, portion(progress, chosen, 1))
        if minimum.violation.max(initial=0) > _VIOLATED:
            raise self._contradiction(minimum.violation, is_exact)

        residuals = read_only(self._solved.apply(minimum.solution)[:, 0] - values)
        report = MeshFitReport(
            residual=float(
                np.linalg.norm((residuals * np.sqrt(self._ratings.importance))[is_fitted])
            ),
            residuals=residuals,
            count=int((is_exact | is_fitted).sum()),
            smoothing=smoothing,
            undetermined_cells=own.undetermined_cells(minimum.iterations),
            converged=minimum.converged,
            iterations=minimum.iterations,
            last_step=minimum.step,
        )
        if progress is not None:
            progress(1, 1)
        return self._coefficients(minimum.solution[:, 0]), report

    def _coefficients(self, solution: Array) -> Array:
        if self._to_faces is None:
            return solution
        space = self._data.space
        coefficients = np.empty(space.dim, solution.dtype)
        coefficients[space.cell_dofs] = solution[self._solved.space.cell_dofs] @ self._to_faces.T
        return coefficients

    def _roles(self, is_measured: Array) -> tuple[Array, Array]:
        """Masks of the data that are fitted by least squares, and of those that are constraints."""
        rows = self._ratings
        is_usable = is_measured & (rows.measures > 0)
        if len(unrated := np.flatnonzero(is_measured & rows.lacks_importance & ~rows.is_exact)):
            lack = Phrase("their importance is NaN", command="they have no sigma")
            raise WhitneyError(rows.named(unrated), f" have a {rows.datum}, but ", lack)
        if len(lost := np.flatnonzero(is_measured & rows.is_exact & ~is_usable)):
            raise WhitneyError(rows.named(lost), " are exact, but lie wholly outside the mesh")
        is_exact = is_usable & rows.is_exact
        is_fitted = is_usable & ~rows.is_exact & (rows.importance > 0)
        if not (is_exact | is_fitted).any():
            raise WhitneyError(
                f"there is nothing to fit: every {rows.datum} ",
                Phrase(
                    "is NaN, has importance 0, or lies outside",
                    command="is missing or lies outside",
                ),
            )
        return is_fitted, is_exact

    def _contradiction(self, violation: Array, is_exact: Array) -> WhitneyError:
        if not is_exact.any():
            return WhitneyError(
                "du = 0 could not be met: the mesh has cells that are too flat or too unequal"
            )
        rows = self._ratings
        of_data = violation[: is_exact.sum()]
        worst = np.flatnonzero(is_exact)[of_data >= of_data.max() / 10]
        or_closed = " or du = 0" if self._options.closed else ""
        return WhitneyError(
            f"the exact {rows.datum}s contradict each other{or_closed}, or nearly repeat each "
            f"other: the best field found misses them by {violation.max():.1e}, relative to the "
            "data (",
            rows.named(worst),
            ")",
            cure=[f"match fewer {rows.places}", Phrase("raise {}", "r")],
        )
