"""The steps from the fluxes of one time step or layer to the unknowns of the field.

1. Each control volume fits a polynomial to the fluxes around it, limited where they are rough.
2. The fits give the normal traces, which are set to zero on walls and made to carry the fluxes.
3. The balance of each control volume gives its divergence.
4. Each takes the field with those traces and that divergence that is nearest to its fit.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.workers import Progress
from ..local.charts import VolumeCharts
from ..local.data import Totals
from ..local.interpolation import FitInterpolator
from ..local.monomials import MonomialForms
from ..local.patches import PatchFits
from ..local.stencils import StencilSolver
from ..local.unknowns import lowest_order, total_row
from ..local.volumes import ControlVolumes
from .divergence import DivergenceFit
from .gaps import MissingFluxes
from .interiors import InteriorSolver
from .limiter import SlopeLimiter
from .traces import NormalTraces

# A rough control volume targets a constant. But at this order the field nearest to a constant
# overshoots in the corners of a polygon, and in a stack of thin cells it loses the profile. There
# the target is the field of the lowest order.
_STIFF_ORDER = 2


class FluxSolution(NamedTuple):
    """The field of one set of real fluxes.

    Attributes
    ----------
    unknowns : (dim,) array
    limiter_factors : (volumes,) array
    is_wall : (data,) bool array
    is_still : (volumes,) bool array
        Where all faces have zero flux.
    """

    unknowns: Array
    limiter_factors: Array
    is_wall: Array
    is_still: Array


class FluxFits(NamedTuple):
    """The operators that depend on which faces are measured."""

    flow: PatchFits
    gaps: MissingFluxes
    divergence: DivergenceFit


class FluxSteps:
    """The steps of this module, for control volumes whose faces carry the `totals`."""

    def __init__(self, volumes: ControlVolumes, totals: Totals, r: int, workers: int) -> None:
        self._volumes = volumes
        self._totals = totals
        self._r = r
        self._n = n = volumes.geometry.n
        self._workers = workers
        self._forms = MonomialForms(n, n - 1, r - 1)
        self._charts = VolumeCharts(volumes)
        self._interpolator = FitInterpolator(self._charts, self._forms, r)
        self._traces = NormalTraces(volumes, totals, r)
        self._interiors = InteriorSolver(volumes, totals, r, workers)
        self._limiter = SlopeLimiter(self._charts, r, self._interiors.is_stacked)
        self._targets_lowest = self._interiors.is_stacked | (r == _STIFF_ORDER)
        self._lowest = (
            InteriorSolver(volumes, totals, 1, workers)
            if r > 1 and self._targets_lowest.any()
            else None
        )

    def fits(self, measured: Array, bounded: bool, progress: Progress | None) -> FluxFits:
        """The operators for the data that the mask `measured` selects."""
        volumes = self._volumes
        r = self._r
        solver = StencilSolver(self._charts, self._totals, self._forms)
        flow = PatchFits(solver, measured, self._workers, progress)
        traces = self._traces
        gaps = MissingFluxes(
            volumes, measured[self._totals.of_faces], traces.outflows, traces.sizes
        )
        divergence = DivergenceFit(self._charts, gaps, r, bounded, self._workers)
        return FluxFits(flow, gaps, divergence)

    def __call__(self, data: Array, fits: FluxFits) -> FluxSolution:
        """The field of real data, which are NaN where `fits` has them as not measured."""
        # Squares of the fluxes then stay in range, and a power of two rounds nothing.
        unit = 2.0 ** np.frexp(np.nanmax(np.abs(data)))[1]
        data = data / unit
        values = np.nan_to_num(data)
        gross_flows = self._traces.gross_flows(values)
        is_still = self._traces.gross_flows(data) == 0
        is_wall = self._traces.walls(data, gross_flows, is_still)

        coefficients, constants = fits.flow.coefficients(values)
        coefficients[is_still] = constants[is_still] = 0
        factors = np.where(is_still, 1, self._limiter.factors(coefficients))
        coefficients *= factors[:, None]
        coefficients[:, : self._n] += (1 - factors[:, None]) * constants
        targets = self._interpolator.unknowns(coefficients)

        traces = self._traces.averaged(targets, gross_flows)
        self._traces.match(traces, data, is_wall)
        if len(fits.gaps.facets):
            outflows = self._traces.outflows @ self._traces.fluxes(traces)
            changes = fits.gaps.changes(fits.divergence.expected(outflows) - outflows)
            self._traces.add(traces, fits.gaps.facets, changes)
        fluxes = self._traces.fluxes(traces)

        divergence = fits.divergence.unknowns(self._traces.outflows @ fluxes, gross_flows)
        dropped = ((1 - factors) * self._targets_lowest)[self._volumes.of_cells, None]
        if self._lowest is not None and dropped.any():
            lowest = self._lowest_order(self._lowest, fluxes, divergence, targets, is_wall)
            targets += dropped * (lowest - targets)
        unknowns = self._interiors.unknowns(traces, divergence, targets, is_wall)
        unknowns *= unit
        return FluxSolution(unknowns, factors, is_wall, is_still)

    def _lowest_order(
        self,
        interiors: InteriorSolver,
        fluxes: Array,
        divergence: Array,
        targets: Array,
        is_wall: Array,
    ) -> Array:
        """The unknowns (cells, N) of the field of order 1 with the same totals."""
        n = self._n
        totals = divergence @ total_row(n, self._r)
        target_fluxes = self._traces.fluxes(
            targets.reshape(len(targets), n + self._r, -1)[:, : n + 1]
        )
        found = interiors.unknowns(fluxes[:, None], totals[:, None], target_fluxes, is_wall)
        facets = self._volumes.geometry.topology.cell_entities(n - 1)
        return found[facets] @ lowest_order(n, n - 1, self._r)
