"""The divergence in each block: its mean, from the fluxes, and a limited variation about that.

The variation is that of a polynomial fitted to the means around. It is scaled down until the
divergence stays within the range of the means across the block's faces (Barth and Jespersen, AIAA
89-0366), and a block that balances has none. Where the polynomial explains the means well it is
left whole: a smooth divergence does leave that range, at the boundary and at an extremum.
"""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import EPS, chunks
from ...reference.bernstein import to_controls
from ..blockwise.blocks import Blocks
from ..blockwise.cells import CellNodes
from ..blockwise.charts import Charts
from ..blockwise.fits import BlockFits
from ..blockwise.unknowns import total_row, uniform
from .gaps import Gaps
from .limiter import capped_ratio, ramp

# A block balances if its outflow is below this share of the flow through its faces. That leaves
# room for six digits. Below the second share it balances exactly.
_BALANCED = 1e-5
_EXACTLY = 1e-12
# The means are smooth up to the first misfit, and rough from the second on.
_SMOOTH = 0.04
_ROUGH = 0.08
# One below this many roundings, of the squares that it is the difference of, is none.
_ROUNDINGS = 64
# A misfit tells something only with this many more data than modes.
_SPARE_DATA = 2
# A constant in each block keeps the order of the field up to this one.
_MOST_FOR_CONSTANTS = 2


class Sources:
    """The divergence for a space of order r, where the `gaps` were not measured.

    With `bounded`, smooth means are limited too.
    """

    def __init__(
        self, blocks: Blocks, charts: Charts, gaps: Gaps, r: int, bounded: bool, workers: int
    ) -> None:
        geometry = blocks.geometry
        self._blocks = blocks
        self._gaps = gaps
        self._bounded = bounded
        self._varies = r > _MOST_FOR_CONSTANTS
        self._uniform = uniform(geometry.n, r)
        self._total = total_row(geometry.n, r)
        self._shares = geometry.orientation * geometry.measures / blocks.measures[blocks.of_cells]
        links = blocks.sides[:, blocks.links]
        self._pairs = np.ascontiguousarray(np.hstack([links, links[::-1]]))
        if self._varies or len(gaps.facets):
            self._fits = BlockFits(blocks, charts, gaps.clusters, gaps.is_closed, r - 1, workers)
            self._nodes = CellNodes(blocks, charts, geometry.n, r, r - 1)
            self._may_be_smooth = self._fits.gathered(
                [
                    (batch.scales > 0).sum(axis=1) >= (batch.clarity > 0).sum(axis=1) + _SPARE_DATA
                    for batch in self._fits.batches
                ]
            )

    def _fitted(self, outflows: Array) -> tuple[Array, Array]:
        """The coefficients (blocks, N) of the fits, and how smooth each patch is, from 0 to 1."""
        totals = np.bincount(self._gaps.of_blocks, outflows)
        coefficients = []
        smoothness = []
        for batch in self._fits.batches:
            means, modes = batch.modes(totals)
            coefficients.append(batch.coefficients(modes))
            smoothness.append(ramp(_misfits(means, modes), _SMOOTH, _ROUGH))
        roughness = 1 - self._fits.gathered(smoothness) * self._may_be_smooth
        # Rough means may happen to fit one patch, but hardly those of all its neighbours too.
        doubts = self._blocks.touching @ roughness
        return self._fits.gathered(coefficients), np.maximum(1 - doubts, 0)

    def _block_totals(self, unknowns: Array) -> Array:
        return self._blocks.sum(unknowns @ self._total * self._blocks.geometry.orientation)

    def expected(self, outflows: Array) -> Array:
        """The outflow (blocks,) to expect beside the gaps; NaN leaves a block free.

        Where the means around are rough, the one nearest to zero is taken. So a well is not copied.
        """
        gaps = self._gaps
        measures = self._blocks.measures
        coefficients, smoothness = self._fitted(outflows)
        smooth = self._block_totals(self._nodes.unknowns(coefficients))
        means = np.bincount(gaps.of_blocks, outflows) / np.bincount(gaps.of_blocks, measures)
        least = []
        for batch in self._fits.batches:
            around = means[batch.data]
            lowest = around.min(axis=1, where=batch.scales > 0, initial=np.inf)
            highest = around.max(axis=1, where=batch.scales > 0, initial=-np.inf)
            least.append(np.where(lowest <= highest, np.clip(0, lowest, highest), np.nan))
        is_closed = gaps.is_closed[gaps.of_blocks]
        guesses = self._fits.gathered(least)
        # Where nothing tells, there is no source. But a single layer would have to leak for that.
        guesses[np.isnan(guesses) & ~self._blocks.are_layers] = 0
        rough = np.where(is_closed, means[gaps.of_blocks], guesses) * measures
        return rough + smoothness * (smooth - rough)

    def unknowns(self, outflows: Array, throughflows: Array) -> Array:
        """Those (cells, N) of the divergence, from the net and the gross flow out of each block."""
        blocks = self._blocks
        if not self._varies or (np.abs(outflows) <= _EXACTLY * throughflows).all():
            return np.outer(outflows[blocks.of_cells] * self._shares, self._uniform)
        coefficients, smoothness = self._fitted(outflows)
        fitted, ranges = self._with_ranges(coefficients)
        totals = self._block_totals(fitted)
        means = outflows / blocks.measures
        is_balanced = np.abs(outflows) <= _BALANCED * throughflows
        bounds = self._bounds(means, ranges, totals / blocks.measures) * ~is_balanced
        smoothness[self._are_source_free(outflows, throughflows)] = 0
        factors = bounds if self._bounded else bounds + smoothness * (1 - bounds)
        rests = (outflows - factors * totals)[blocks.of_cells] * self._shares
        for part in chunks(*fitted.shape):
            fitted[part] *= factors[blocks.of_cells[part], None]
            fitted[part] += np.dot(rests[part, None], self._uniform[None])
        return fitted

    def _are_source_free(self, outflows: Array, throughflows: Array) -> Array:
        """A mask of the blocks that balance exactly, and not between a source and a sink."""
        signs = np.sign(outflows) * (np.abs(outflows) > _EXACTLY * throughflows)
        left, right = self._pairs[:, (signs == 0)[self._pairs[0]]]
        is_between = np.ones(len(signs), dtype=bool)
        for sign in (1, -1):
            is_between &= np.bincount(left[signs[right] == sign], minlength=len(signs)) > 0
        return np.asarray((signs == 0) & ~is_between)

    def _with_ranges(self, coefficients: Array) -> tuple[Array, Array]:
        """The unknowns of the fits, and a lower and an upper bound (2, cells) of their values."""
        # A polynomial lies between its Bernstein coefficients.
        matrix = to_controls(self._blocks.geometry.n, self._nodes.node_degree)
        ranges = np.empty((2, len(self._shares)))

        def look(cells: slice, values: Array) -> None:
            controls = matrix @ values[0]
            ranges[:, cells] = controls.min(axis=0), controls.max(axis=0)

        return self._nodes.unknowns(coefficients, look), ranges

    def _bounds(self, means: Array, ranges: Array, fitted_means: Array) -> Array:
        """The largest share (blocks,) of the variations that stays in range."""
        blocks = self._blocks
        factors = np.ones(blocks.count)
        for extreme, bounds in zip((np.minimum, np.maximum), ranges, strict=True):
            room = means.copy()
            extreme.at(room, self._pairs[0], means[self._pairs[1]])
            reach = fitted_means.copy()
            extreme.at(reach, blocks.of_cells, bounds)
            limits = capped_ratio(np.abs(room - means), np.abs(reach - fitted_means))
            factors = np.minimum(factors, limits)
        return factors


def _misfits(means: Array, modes: Array) -> Array:
    """The misfit (B,) of each fit over that of a constant, which is O(h^degree) if smooth."""
    whole = np.einsum("bm,bm->b", means, means)
    variation = whole - modes[:, 0] ** 2
    misfit = variation - np.einsum("bn,bn->b", modes[:, 1:], modes[:, 1:])
    is_there = misfit > _ROUNDINGS * EPS * whole
    return np.sqrt(np.divide(misfit, variation, out=np.zeros_like(misfit), where=is_there))
