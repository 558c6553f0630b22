"""The divergence in each control volume: its mean, from the fluxes, and a limited variation.

The variation is that of a polynomial fitted to the means around. It is scaled down until the
divergence stays within the range of the means across the faces (Barth and Jespersen, AIAA 89-0366),
and a control volume that balances has none. Where the polynomial explains the means well it is left
whole: a smooth divergence does leave that range, at the boundary and at an extremum.
"""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import LONG_ERROR, SOLVE_ERROR, chunks
from ...reference.bernstein import to_controls
from ..local.charts import VolumeCharts
from ..local.interpolation import FitInterpolator
from ..local.monomials import MonomialForms
from ..local.patches import PatchFits
from ..local.stencils import StencilSolver
from ..local.unknowns import total_row, uniform
from .gaps import MissingFluxes
from .limiter import capped_ratio, ramp

# A control volume balances if its outflow is below this fraction of the flow through its faces.
# That leaves room for six digits. Below the second fraction it balances exactly.
_BALANCED = 1e-5
_EXACTLY = 4 * SOLVE_ERROR
# The means are smooth up to the first misfit, and rough from the second on.
_SMOOTH = 0.04
_ROUGH = 0.08
# A misfit tells something only with this many more data than modes.
_SPARE_DATA = 2
# A constant in each control volume keeps the order of the field up to this one.
_MOST_FOR_CONSTANTS = 2


class DivergenceFit:
    """The divergence for a space of order r, where the `gaps` were not measured.

    With `bounded`, smooth means are limited too.
    """

    def __init__(
        self, charts: VolumeCharts, gaps: MissingFluxes, r: int, bounded: bool, workers: int
    ) -> None:
        volumes = charts.volumes
        geometry = volumes.geometry
        self._volumes = volumes
        self._gaps = gaps
        self._bounded = bounded
        self._varies = r > _MOST_FOR_CONSTANTS
        self._uniform = uniform(geometry.n, r)
        self._total = total_row(geometry.n, r)
        self._fractions = (
            geometry.orientation * geometry.measures / volumes.measures[volumes.of_cells]
        )
        links = volumes.sides[:, volumes.interfaces]
        self._pairs = np.ascontiguousarray(np.hstack([links, links[::-1]]))
        if self._varies or len(gaps.facets):
            densities = MonomialForms(geometry.n, geometry.n, r - 1)
            solver = StencilSolver(charts, gaps.clusters, densities)
            self._fits = PatchFits(solver, gaps.is_closed, workers)
            self._interpolator = FitInterpolator(charts, densities, r)
            self._may_be_smooth = self._fits.gathered(
                batch.stencil_sizes >= batch.is_kept.sum(axis=1) + _SPARE_DATA
                for batch in self._fits.batches
            )

    def _fitted(self, outflows: Array) -> tuple[Array, Array]:
        """The coefficients (volumes, N) of the fits, and how smooth each patch is, from 0 to 1."""
        totals = np.bincount(self._gaps.of_volumes, outflows)
        coefficients = []
        smoothness = []
        for batch in self._fits.batches:
            means, amplitudes = batch.amplitudes(totals)
            coefficients.append(batch.coefficients(amplitudes))
            smoothness.append(ramp(_misfits(means, amplitudes), _SMOOTH, _ROUGH))
        roughness = 1 - self._fits.gathered(smoothness) * self._may_be_smooth
        # Rough means may happen to fit one patch, but hardly those of all its neighbours too.
        nearby = self._volumes.vertex_neighbours @ roughness
        return self._fits.gathered(coefficients), np.maximum(1 - nearby, 0)

    def _volume_totals(self, unknowns: Array) -> Array:
        return self._volumes.sum(unknowns @ self._total * self._volumes.geometry.orientation)

    def expected(self, outflows: Array) -> Array:
        """The outflow (volumes,) to expect beside the gaps; NaN leaves it free.

        Where the means around are rough, the one nearest to zero is taken. So a well is not copied.
        """
        gaps = self._gaps
        measures = self._volumes.measures
        coefficients, smoothness = self._fitted(outflows)
        smooth = self._volume_totals(self._interpolator.unknowns(coefficients))
        means = np.bincount(gaps.of_volumes, outflows) / np.bincount(gaps.of_volumes, measures)
        least = []
        for batch in self._fits.batches:
            around = means[batch.data]
            lowest = around.min(axis=1, where=batch.scales > 0, initial=np.inf)
            highest = around.max(axis=1, where=batch.scales > 0, initial=-np.inf)
            least.append(np.where(lowest <= highest, np.clip(0, lowest, highest), np.nan))
        is_closed = gaps.is_closed[gaps.of_volumes]
        guesses = self._fits.gathered(least)
        # Where nothing tells, there is no source. But a single layer would have to leak for that.
        guesses[np.isnan(guesses) & ~self._volumes.in_single_layer] = 0
        rough = np.where(is_closed, means[gaps.of_volumes], guesses) * measures
        return rough + smoothness * (smooth - rough)

    def unknowns(self, outflows: Array, gross_flows: Array) -> Array:
        """The unknowns (cells, N) of the divergence, from the net and gross flows (volumes,)."""
        volumes = self._volumes
        if not self._varies or (np.abs(outflows) <= _EXACTLY * gross_flows).all():
            return np.outer(outflows[volumes.of_cells] * self._fractions, self._uniform)
        coefficients, smoothness = self._fitted(outflows)
        fitted, ranges = self._with_ranges(coefficients)
        totals = self._volume_totals(fitted)
        means = outflows / volumes.measures
        is_balanced = np.abs(outflows) <= _BALANCED * gross_flows
        limits = self._limiter_factors(means, ranges, totals / volumes.measures)
        limits[is_balanced] = 0
        smoothness[self._are_source_free(outflows, gross_flows)] = 0
        factors = limits if self._bounded else limits + smoothness * (1 - limits)
        rests = (outflows - factors * totals)[volumes.of_cells] * self._fractions
        for part in chunks(*fitted.shape):
            fitted[part] *= factors[volumes.of_cells[part], None]
            fitted[part] += np.dot(rests[part, None], self._uniform[None])
        return fitted

    def _are_source_free(self, outflows: Array, gross_flows: Array) -> Array:
        """A mask (volumes,) of exact balances that are not between a source and a sink."""
        signs = np.sign(outflows) * (np.abs(outflows) > _EXACTLY * gross_flows)
        left, right = self._pairs[:, (signs == 0)[self._pairs[0]]]
        is_between = np.ones(len(signs), dtype=bool)
        for sign in (1, -1):
            is_between &= np.bincount(left[signs[right] == sign], minlength=len(signs)) > 0
        return np.asarray((signs == 0) & ~is_between)

    def _with_ranges(self, coefficients: Array) -> tuple[Array, Array]:
        """The unknowns of the fits, and a lower and an upper bound (2, cells) of their values."""
        # A polynomial lies between its Bernstein coefficients.
        matrix = to_controls(self._volumes.geometry.n, self._interpolator.node_degree)
        ranges = np.empty((2, len(self._fractions)))

        def observe(cells: slice, values: Array) -> None:
            controls = matrix @ values[0]
            ranges[:, cells] = controls.min(axis=0), controls.max(axis=0)

        return self._interpolator.unknowns(coefficients, observe), ranges

    def _limiter_factors(self, means: Array, ranges: Array, fitted_means: Array) -> Array:
        """The largest limiter factors (volumes,) that keep the divergence in range."""
        volumes = self._volumes
        factors = np.ones(volumes.count)
        for extreme, bounds in zip((np.minimum, np.maximum), ranges, strict=True):
            room = means.copy()
            extreme.at(room, self._pairs[0], means[self._pairs[1]])
            reach = fitted_means.copy()
            extreme.at(reach, volumes.of_cells, bounds)
            limits = capped_ratio(np.abs(room - means), np.abs(reach - fitted_means))
            factors = np.minimum(factors, limits)
        return factors


def _misfits(means: Array, amplitudes: Array) -> Array:
    """The misfit (B,) of each fit over that of a constant, which is O(h^degree) if smooth."""
    whole = np.einsum("bm,bm->b", means, means)
    variation = whole - amplitudes[:, 0] ** 2
    misfit = variation - np.einsum("bn,bn->b", amplitudes[:, 1:], amplitudes[:, 1:])
    is_there = misfit > LONG_ERROR * whole
    return np.sqrt(np.divide(misfit, variation, out=np.zeros_like(misfit), where=is_there))
