"""The least-squares problem of a stencil: the means of the monomial forms on its data."""

from math import factorial

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ...mesh.polytopes.rings import spans
from ...reference.quadrature import simplex_rule
from .charts import VolumeCharts
from .data import Totals
from .modes import StencilFits, amplification_bounds, stable_modes
from .monomials import MonomialForms, monomials
from .physical import PhysicalCorrection

# A datum counts in full up to this many widths of a control volume, and then falls by this power.
# Each step by which a patch must grow takes that radius farther. For polygons and polyhedra the
# first step takes it farther still; a thin simplex would magnify the misfit of such distant data.
_RADIUS = 0.6
_RADIUS_PER_STEP = 0.1
_FIRST_STEP_EXTRA = 0.2
_FALL = -4.0
# The degree of the quadrature on a curved face is raised by no more than this.
_MOST_EXTRA = 6


class StencilSolver:
    """Fits of some `forms` to some `totals`, in the coordinates of `charts`."""

    def __init__(self, charts: VolumeCharts, totals: Totals, forms: MonomialForms) -> None:
        geometry = charts.volumes.geometry
        n = geometry.n
        k = totals.k
        degree = forms.top_degree
        self.charts = charts
        self.totals = totals
        self.forms = forms
        self._rule = simplex_rule(k, degree + min(geometry.extra_degree, _MOST_EXTRA))
        self._physical = PhysicalCorrection(charts, totals, forms) if 0 < k < n else None
        self._centres = totals.centres(geometry)
        self._mass_matrices = charts.mass_matrices(degree)
        self._layer_masks = forms.layer_masks()

    def used_forms(self, volumes: Array) -> Array:
        """A mask (B, N) of the forms that these control volumes use: all, but in a single layer."""
        return self._layer_masks[self.charts.across[volumes]]

    def bounds(self, volumes: Array) -> Array:
        """The most (B, N) by which the modes of these control volumes may amplify errors."""
        bounds = np.tile(amplification_bounds(self.forms.starts), (len(volumes), 1))
        if self._physical is not None:
            self._physical.raise_bounds(volumes, bounds)
        return bounds

    def degrees(self, fits: StencilFits) -> Array:
        """The degree (B,) of each fit; -1 where the data do not even give a constant.

        It is the highest that has all its modes, or in a single layer the highest that has any.
        """
        starts = self.forms.starts[:-1]
        has_all = np.logical_and.reduceat(fits.is_kept, starts, axis=1)
        has_any = np.logical_or.reduceat(fits.is_kept, starts, axis=1)
        is_reached = np.where(self.charts.is_layer[fits.volumes, None], has_any, has_all)
        return np.cumprod(is_reached[:, : self.forms.degree + 1], axis=1).sum(axis=1) - 1

    def failures(self, fits: StencilFits) -> tuple[Array, Array]:
        """Two masks (B,) of the fits that miss the full degree for lack of data.

        In the first the next degree would amplify errors beyond its bound. In the second, which is
        part of the first, the data do not determine that degree at all.
        """
        starts = self.forms.starts
        degrees = self.degrees(fits)
        excesses = np.maximum.reduceat(
            fits.amplifications / self.bounds(fits.volumes), starts[:-1], 1
        )
        following = np.minimum(degrees + 1, self.forms.degree)
        excess = np.where(following > degrees, excesses[np.arange(len(degrees)), following], 0)
        return excess > 1, np.isinf(excess)

    def solve(self, volumes: Array, stencils: sparse.csr_array, steps: int) -> StencilFits:
        """The fits of some control volumes, each to the data that its row of `stencils` selects.

        The patches have grown by so many `steps` beyond their first size.
        """
        owners = np.repeat(np.arange(len(volumes)), np.diff(stencils.indptr))
        offsets = self._centres.take(stencils.indices, axis=0)
        offsets -= self.charts.centres.T[volumes].take(owners, axis=0)
        entries, offsets = self.charts.coordinates.nearest_images(offsets)
        counts = np.bincount(owners[entries], minlength=len(volumes))
        is_datum = np.arange(max(1, counts.max())) < counts[:, None]
        data = np.zeros(is_datum.shape, dtype=np.intp)
        data[is_datum] = stencils.indices[entries]
        weights = np.zeros((*data.shape, self.forms.size))
        sizes = np.ones(data.shape)
        distances = np.full(data.shape, np.inf)
        if len(entries):
            found = self._weights(np.repeat(volumes, counts), data[is_datum], offsets)
            weights[is_datum], sizes[is_datum], distances[is_datum] = found

        # In a gap of the data, the nearest ones count in full.
        nearest = np.nan_to_num(distances.min(axis=1, keepdims=True), posinf=0)
        radii = np.maximum(nearest, _RADIUS) + steps * _RADIUS_PER_STEP
        if steps and not self.charts.volumes.are_simplices:
            radii += _FIRST_STEP_EXTRA
        falls = np.maximum(distances / radii, 1) ** _FALL
        scales = falls / sizes
        columns = np.multiply(weights.swapaxes(1, 2), scales[:, None], order="C")
        is_used = self.used_forms(volumes)
        columns[~is_used] = 0
        starts = self.forms.starts
        products = self.forms.products(self._mass_matrices[volumes], np.eye(starts[1])[None])
        modes = stable_modes(columns, falls, products, self.bounds(volumes), is_used, starts)
        fits = StencilFits(volumes, data, scales, *modes)
        if self._physical is not None:
            self._physical.apply(fits, sizes)
        return fits

    def _weights(self, volumes: Array, data: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """The weights (P, N) of the monomial forms of `volumes` (P,) on `data` (P,).

        They come with the size and the distance (P,) of each datum, in the units of the chart.
        `offsets` (P, d) lead from the centres of the control volumes to the data.
        """
        k = self.totals.k
        parts = self.totals.matrix
        counts = np.diff(parts.indptr)[data]
        entries = spans(parts.indptr[data], counts)
        if is_split := len(entries) > len(data):
            volumes = np.repeat(volumes, counts)
            offsets = np.repeat(offsets, counts, axis=0)
        nodes, fractions = self._rule
        points, pullbacks = self.charts.sample(k, nodes, parts.indices[entries], volumes, offsets)
        elements = pullbacks[0] * (parts.data[entries] / factorial(k))
        values = monomials(self.forms.top_degree, points)
        if elements.shape[1] == 1:
            weights = (fractions @ values)[:, None] * elements[:, 0]
        else:
            weights = np.einsum("mqp,cqp->mcp", values, elements * fractions[:, None])
        sizes = np.linalg.norm(weights[0], axis=0)
        weights = self.forms.from_monomials(weights.reshape(-1, len(entries)))
        sums = [weights, sizes, (fractions @ points) * sizes]
        if is_split:
            sums = [np.add.reduceat(part, np.cumsum(counts) - counts, axis=-1) for part in sums]
        weights, sizes, moments = sums
        return weights.T, sizes, np.linalg.norm(moments, axis=0) / sizes
