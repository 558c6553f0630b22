"""What a fit of vectors needs beyond the units of its chart: thin cells, and faceted surfaces.

A chart makes a thin control volume isotropic, and so stretches one component of a form against
another. A fit in its units would let the misfit of one component leak into another, times the
aspect ratio. So a thin control volume is fitted again, with the same modes, to the physical means
of its data, and the amplification of that fit is measured in physical values too.

On a surface of flat cells the faces of a patch leave the plane of the chart. So they also measure
a field that is normal to that plane, and the fit mistakes it for one in the plane.
"""

from math import factorial

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR, THIN_ASPECT
from ...reference.exterior import compound, minors
from .charts import VolumeCharts
from .data import Totals, face_sizes
from .modes import StencilFits
from .monomials import MonomialForms

# No face counts for less than this fraction of another, which keeps a fit regular.
_LEAST_FACTOR = 1e-5
# The amplification of a constant fit in isotropic cells is about this.
_OF_A_CONSTANT = 0.5
# A fit may show this fraction of a field that is normal to its cell, in the root mean square.
_MOST_LEAK = 0.25


class PhysicalCorrection:
    """The corrections of this module, for fits of some `forms` to some `totals`."""

    def __init__(self, charts: VolumeCharts, totals: Totals, forms: MonomialForms) -> None:
        volumes = charts.volumes
        geometry = volumes.geometry
        k = forms.k
        self._forms = forms
        self._masses = charts.mass_matrices(forms.top_degree)
        # Lengths are in units of the mesh's extent.
        self._axes = charts.axes * geometry.extent
        self._sizes = np.bincount(totals.of_faces, face_sizes(geometry, k)) / factorial(k)
        self._is_thin = np.zeros(volumes.count, dtype=bool)
        self._own_data = None
        self._spans = None
        if not forms.is_trimmed:
            return
        self._is_thin = np.isin(volumes.first_cells, geometry.thin_faces(geometry.n))
        self._own_data = totals.of_faces[geometry.topology.cell_entities(k)[volumes.first_cells]]
        if charts.coordinates.is_faceted:
            spans = minors(geometry.corners(m=k)[1:] / geometry.extent) / factorial(k)
            self._spans = totals.matrix @ spans.T

    def raise_bounds(self, volumes: Array, bounds: Array) -> None:
        """Allow thin simplices more amplification, in their `bounds` (B, N).

        Their Whitney forms amplify errors by the aspect ratio, so falling back gains nothing below
        that. The trimmed forms of the top degree are needed to match their faces.
        """
        is_thin = self._is_thin[volumes]
        bounds[is_thin] *= THIN_ASPECT
        bounds[is_thin, self._forms.starts[-2] :] = 1 / _LEAST_FACTOR

    def apply(self, fits: StencilFits, chart_sizes: Array) -> None:
        """Correct `fits` in place. Their data have the sizes (B, m) in the units of the charts."""
        is_datum = fits.scales > 0
        factors = chart_sizes / self._sizes[fits.data]
        largest = factors.max(axis=1, where=is_datum, initial=np.finfo(float).tiny, keepdims=True)
        factors = np.where(is_datum, factors, largest) / largest
        is_thin = self._is_thin[fits.volumes] | (factors.min(axis=1) < 1 / THIN_ASPECT)
        if is_thin.any():
            thin = self._refitted(fits.select(is_thin), np.maximum(factors[is_thin], _LEAST_FACTOR))
            for whole, part in zip(fits, thin, strict=True):
                whole[is_thin] = part
        if self._spans is not None:
            self._reject_leaks(fits, self._spans)

    def _refitted(self, fits: StencilFits, factors: Array) -> StencilFits:
        """The fits of thin control volumes, with W times the `factors` (B, m)."""
        fits = _reweighted(fits, factors)
        # The physical amplification makes a patch grow, but leaves no mode out: among faces that
        # are all nearly parallel, the Whitney forms amplify errors by the aspect ratio too.
        np.maximum(fits.amplifications, self._amplifications(fits), out=fits.amplifications)
        if self._own_data is not None:
            _match_faces(fits, self._own_data[fits.volumes])
        return fits

    def _products(self, fits: StencilFits) -> Array:
        """The mean products (B, N, N) of the modes over their control volumes."""
        axes = self._axes.take(fits.volumes, axis=2)
        metrics = compound(np.einsum("ijb,ajb->iab", axes, axes), self._forms.k)
        products = self._forms.products(self._masses[fits.volumes], metrics.T)
        return fits.to_coefficients.swapaxes(1, 2) @ products @ fits.to_coefficients

    def _amplifications(self, fits: StencilFits) -> Array:
        """For each mode (B, N) the mean amplification of its degree, scaled by that of degree 0."""
        starts = self._forms.starts
        responses = fits.to_amplitudes * (fits.scales * self._sizes[fits.data])[:, None]
        terms = self._products(fits) * (responses @ responses.swapaxes(1, 2))
        for axis in (1, 2):
            terms = np.add.reduceat(terms, starts[:-1], axis=axis)
        variances = np.abs(np.diagonal(terms, axis1=1, axis2=2)) / np.diff(starts)
        ratios = variances / np.where(variances[:, :1] > 0, variances[:, :1], np.inf)
        return _OF_A_CONSTANT * np.repeat(np.sqrt(ratios), np.diff(starts), axis=1)

    def _reject_leaks(self, fits: StencilFits, spans: Array) -> None:
        """Leave out the degrees from which on a fit shows too much of a normal field.

        `spans` (data, C_d) are the totals of the constant forms of the space around.
        """
        tangents, _ = np.linalg.qr(self._axes.T[fits.volumes])
        projectors = compound(np.einsum("bij,baj->iab", tangents, tangents), self._forms.k)
        totals = spans[fits.data]
        normal_parts = totals - totals @ projectors.T
        amplitudes = fits.to_amplitudes @ (normal_parts * fits.scales[..., None])
        terms = self._products(fits) * (amplitudes @ amplitudes.swapaxes(1, 2))
        starts = self._forms.starts
        is_leaking = np.ones(len(terms), dtype=bool)
        for degree in range(self._forms.degree, 0, -1):
            end = starts[degree + 1]
            is_leaking &= terms[:, :end, :end].sum(axis=(1, 2)) > _MOST_LEAK**2
            fits.is_kept[is_leaking, starts[degree] :] = False
            fits.to_amplitudes[is_leaking, starts[degree] :] = 0


def _match_faces(fits: StencilFits, own_data: Array) -> None:
    """Change complete fits in place, as little as possible, so that they match `own_data` (B, F).

    A misfit on the faces of a thin simplex would be corrected later, times the aspect ratio. The
    trimmed forms include the Whitney forms, and so can match those faces. With the rows E Q of Q
    for them, the amplitudes a = Q^T W b gain pinv(E Q) (E W b - E Q a).
    """
    is_matched = (fits.scales > 0) & fits.is_kept.all(axis=1, keepdims=True)
    selection = (own_data[..., None] == fits.data[:, None]) & is_matched[:, None]
    on_faces = selection @ fits.to_amplitudes.swapaxes(1, 2)
    misfits = selection - on_faces @ fits.to_amplitudes
    fits.to_amplitudes[:] += np.linalg.pinv(on_faces, SOLVE_ERROR) @ misfits


def _reweighted(fits: StencilFits, factors: Array) -> StencilFits:
    """The least-squares fits in the span of the same modes, with W times the `factors` (B, m)."""
    # A mode that is left out gets a datum of its own.
    left_out = ~fits.is_kept[:, None] * np.eye(fits.is_kept.shape[1])
    weighted = fits.to_amplitudes.swapaxes(1, 2) * factors[..., None]
    q, r = np.linalg.qr(np.hstack([weighted, left_out]))
    return fits._replace(
        scales=fits.scales * factors,
        to_amplitudes=q[:, : factors.shape[1]].swapaxes(1, 2),
        to_coefficients=fits.to_coefficients @ np.linalg.inv(r),
    )
