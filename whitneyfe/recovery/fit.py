"""Least squares over a whole mesh, from supports that know nothing of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._util.arguments import as_choice, as_magnitude, as_numbers, as_selection
from .._util.arrays import Array, listing, read_only
from .._util.frozen import Frozen
from ..element.checks import as_nonnegative, as_weights
from ..errors import WhitneyError, warn
from ..mesh.chains import AnySupports, as_chains
from ..mesh.field import MeshField
from ..mesh.operators.integrals import Outside
from ..mesh.space import MeshSpace, require_mesh_space
from .data_term import DataTerm
from .roughness import roughness_matrix
from .system import FitSystem

Smoothing: TypeAlias = float | Literal["auto"]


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
        smoothing has a say. Of a large problem whose supports cross many cells, only the least
        determined are listed.
    converged : bool
    iterations : int
        Steps of refinement, or of conjugate gradients.
    last_step : float
        The correction at which the solver stopped, relative to the solution. For conjugate
        gradients without constraints it is an estimate of the next one, from their tolerance.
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

    Attributes
    ----------
    space : MeshSpace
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
    ) -> None:
        self.space, self.closed, self._workers = require_mesh_space(space), bool(closed), workers
        if isinstance(smoothing, str):
            as_choice(smoothing, "smoothing, if it is no number,", ["auto"])
        self.smoothing = (
            "auto" if isinstance(smoothing, str) else as_magnitude(smoothing, "smoothing")
        )
        chains = as_chains(supports, space.k, space.mesh)
        count = len(chains)
        if not chains.measures.all():
            raise WhitneyError(
                f"supports {listing(np.flatnonzero(chains.measures == 0))} are degenerate: their "
                "measure is zero; remove them"
            )
        self.exact = read_only(as_selection([] if exact is None else exact, "exact", count))
        given = None
        self._unrated = np.zeros(count, dtype=bool)
        if importance is not None:
            # A row that was not measured has no sigma either.
            values = as_numbers(importance, "importance", real=True)
            given = as_nonnegative(np.where(np.isnan(values), 0, values), "importance", count)
            self._unrated |= np.isnan(values)
        self._data = DataTerm(space, chains, outside, tolerance, workers)
        # By the whole measure, so that a support which barely enters the mesh barely counts.
        self.importance = read_only(chains.measures**-2.0 if given is None else given.copy())
        self._measures = np.where(self._data.inside > 1e-10 * chains.measures, chains.measures, 0.0)

    @cached_property
    def _roughness(self) -> sparse.csr_array:
        return roughness_matrix(self.space, self._workers)

    @cached_property
    def _systems(self) -> dict[bytes, FitSystem]:
        return {}

    def _system(self, fitted: Array, matched: Array) -> FitSystem:
        key = np.packbits([fitted, matched]).tobytes()
        if (system := self._systems.get(key)) is None:
            constraints = [
                self._data.rows(matched),
                *([self.space.d_matrix()] if self.closed else []),
            ]
            system = FitSystem(
                self._data,
                self.importance * fitted,
                self._measures,
                sparse.csr_array(sparse.vstack(constraints)),
                self._roughness if self.smoothing else None,
            )
            self._systems.clear()
            self._systems[key] = system
        return system

    def __call__(self, weights: ArrayLike) -> MeshField:
        """The field for measured weights (M,), where NaN means not measured."""
        values = as_weights(weights, len(self.importance))
        measured = ~np.isnan(values)
        usable = measured & (self._measures > 0)
        if len(unrated := np.flatnonzero(measured & self._unrated & ~self.exact)):
            raise WhitneyError(
                f"supports {listing(unrated)} have a weight, but their importance is NaN"
            )
        if len(lost := np.flatnonzero(measured & self.exact & ~usable)):
            raise WhitneyError(
                f"supports {listing(lost)} are exact, but lie wholly outside the mesh"
            )
        matched, fitted = usable & self.exact, usable & ~self.exact & (self.importance > 0)
        if not (matched | fitted).any():
            raise WhitneyError(
                "there is nothing to fit: every weight is NaN, has importance 0, or lies outside"
            )
        system = self._system(fitted, matched)
        data = np.where(fitted, values, 0)
        smoothing = self.smoothing
        if smoothing == "auto":
            smoothing = system.cross_validated_smoothing(data, values[matched])
        minimum = system.solve(data, values[matched], smoothing)
        if not minimum.converged:
            doubt = (
                f"the fit did not converge: after {minimum.iterations} steps it still moves by "
                f"{minimum.step:.0e}; bring the smoothing nearer to 1, or even out the "
                "importance: exact= is the way to make a few weights hold"
            )
            if not minimum.step < 1e-4:
                raise WhitneyError(doubt)
            warn(doubt)
        if minimum.violation.max(initial=0) > 1e-9:
            raise WhitneyError(self._contradiction(minimum.violation, matched))
        coefficients = minimum.solution[:, 0]
        residuals = read_only(self._data.apply(minimum.solution)[:, 0] - values)
        report = MeshFitReport(
            float(np.linalg.norm((residuals * np.sqrt(self.importance))[fitted])),
            residuals,
            int((matched | fitted).sum()),
            smoothing,
            system.undetermined_cells,
            minimum.converged,
            minimum.iterations,
            minimum.step,
        )
        return MeshField(self.space, coefficients, report)

    def _contradiction(self, violation: Array, matched: Array) -> str:
        if not matched.any():
            return "du = 0 could not be met: the mesh has cells that are too flat or too unequal"
        own = violation[: matched.sum()]
        worst = np.flatnonzero(matched)[own >= own.max() / 10]
        return (
            f"the exact weights contradict each other{' or du = 0' if self.closed else ''}, or "
            f"nearly repeat each other: the best field found misses them by {violation.max():.1e}, "
            f"relative to the data (supports {listing(worst)}); match fewer supports or raise r"
        )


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
) -> MeshField:
    """The field whose integrals over any supports are nearest to measured ones.

    Parameters
    ----------
    space : MeshSpace
    supports : SupportSet, Chains or (M, k+1, d) array
    weights : (M,) array
        NaN means not measured.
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

    Returns
    -------
    MeshField
        Its `report` is a `MeshFitReport`.
    """
    chains = as_chains(supports, require_mesh_space(space).k, space.mesh)
    values = as_weights(weights, len(chains))  # refused before the clipping, which is slow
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
    )
    return fitter(values)
