"""The slope limiter: a factor on the variation of each fit, against oscillations in rough data.

At the centre of a facet the fits of its two control volumes differ by a *jump*, and their values at
their own centres by a *step*. The roughness of a control volume is its largest jump over its
largest step. On a smooth flow it falls like h^(r-1), and for a polynomial it is 0. At a shear layer
it is about 1 / r, however fine the mesh is.

A rough control volume is limited so that from its centre to each facet it changes by half of the
step there. So it keeps a steady slope, and none beside a neighbour of its own value.

A fit may also agree with its neighbours and yet oscillate between the faces that it was fitted to.
That happens in a boundary layer whose cells are thinner than the wall is curved. So a thin control
volume gets the factor 0 if its largest change from the centre to a facet is well above its largest
step.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..local.charts import VolumeCharts
from ..local.monomials import monomials

# A fit is smooth up to the first roughness and rough from the second on, both over the order. The
# lowest orders are judged like the third.
_SMOOTH = 0.45
_ROUGH = 0.9
_LEAST_ORDER = 3
# A fit is steady up to the first change, over its step, and oscillates from the second on. A
# straight slope gives 1/2.
_STEADY = 0.9
_OSCILLATING = 1.5
# A step counts as at least this fraction of the speed, so that faint noise is not called rough.
_LEAST_STEP = 0.02


def ramp(values: Array, full: float, none: float) -> Array:
    """1 up to `full`, 0 from `none` on, and straight between."""
    return np.clip((none - values) / (none - full), 0, 1)


class _FacetCentres(NamedTuple):
    """The centres of P facets, in the charts of the control volumes on their two sides."""

    sides: Array  # (2, P)
    points: Array  # (n, 2, P)
    to_vectors: Array  # (n, n, 2, P), from the components of a fit


class SlopeLimiter:
    """The limiter of fits of degree r - 1 to fluxes. `is_thin` masks the control volumes."""

    def __init__(self, charts: VolumeCharts, r: int, is_thin: Array) -> None:
        volumes = charts.volumes
        geometry = volumes.geometry
        n = geometry.n
        self._count = volumes.count
        self._r = r
        self._neighbours = volumes.vertex_neighbours
        self._is_thin = is_thin
        self._runs = []
        facets = volumes.interfaces
        cells, numbers = geometry.topology.owners(n - 1, facets)
        if charts.coordinates.is_faceted:
            # The two cells of a facet have different planes, and the fits are compared in each.
            inner, _, slots = geometry.topology.neighbours()
            is_interface = np.isin(inner, facets)
            facets = np.r_[facets, inner[is_interface]]
            cells, numbers = np.hstack([[cells, numbers], np.divmod(slots[is_interface], n + 1)])
        for number in range(n + 1 if r > 1 else 0):
            # Facet j is opposite vertex n - j.
            middle = (1 - np.eye(n + 1)[None, n - number]) / n
            alike = np.flatnonzero(numbers == number)
            for run in chunks(len(alike), 2 * n * (n + 2)):
                owners = cells[alike[run]]
                sides = volumes.sides[:, facets[alike[run]]]
                points, pullbacks = charts.sample(n - 1, middle, np.tile(owners, 2), sides.ravel())
                push = geometry.maps(middle, owners).frames.push(n - 1, "flux")
                push *= geometry.extent ** (n - 1)
                push = _in_mean_axes(push, charts.axes.take(sides, axis=2))
                to_vectors = np.einsum("aip,icsp->acsp", push, pullbacks.reshape(n, n, 2, -1))
                self._runs.append(_FacetCentres(sides, points.reshape(n, 2, -1), to_vectors))

    def factors(self, coefficients: Array) -> Array:
        """The limiter factors (volumes,) of fits with these coefficients (volumes, N)."""
        jumps = np.zeros(self._count)
        steps = np.zeros(self._count)
        excursions = np.zeros(self._count)
        limits = np.ones(self._count)
        for middles in self._runs:
            at_centres, changes = self._values(middles, coefficients)
            difference = at_centres[0] - at_centres[1]
            step = _lengths(difference)
            jump = _lengths(difference + changes[0] - changes[1])
            least_step = _LEAST_STEP * _lengths(at_centres[0] + at_centres[1]) / 2
            for side, change in zip(middles.sides, map(_lengths, changes), strict=True):
                np.maximum.at(jumps, side, jump)
                np.maximum.at(steps, side, step + least_step)
                np.minimum.at(limits, side, capped_ratio(step / 2, change))
                np.maximum.at(excursions, side, change)
        order = max(self._r, _LEAST_ORDER)
        roughness = np.where(jumps > 0, capped_ratio(jumps, steps), 0)
        factors = 1 - (1 - ramp(order * roughness, _SMOOTH, _ROUGH)) * (1 - limits)
        if self._is_thin.any():
            excursions = (
                _OSCILLATING * capped_ratio(excursions, _OSCILLATING * steps) * (excursions > 0)
            )
            losses = self._neighbours @ (
                self._is_thin * (1 - ramp(excursions, _STEADY, _OSCILLATING))
            )
            factors *= np.maximum(1 - self._is_thin * losses, 0)
        return factors

    def _values(self, middles: _FacetCentres, coefficients: Array) -> tuple[Array, Array]:
        """The vectors (2, n, P) at the centres of the two sides, and their changes to the facet."""
        sides, points, to_vectors = middles
        own = np.ascontiguousarray(coefficients.take(sides.ravel(), axis=0).T)
        own = own.reshape(-1, len(points), *sides.shape)
        changes = np.einsum("msp,mcsp->csp", monomials(self._r - 1, points)[1:], own[1:])
        at_centres = np.einsum("dcsp,csp->sdp", to_vectors, own[0])
        return at_centres, np.einsum("dcsp,csp->sdp", to_vectors, changes)


def _in_mean_axes(vectors: Array, axes: Array) -> Array:
    """Vectors (d, n, P) as (n, n, P), with their lengths in the two `axes` (n, d, 2, P) of a facet.

    Lengths are thus taken as the fits take them, in axes that make a thin cell isotropic. The
    squares are the means over both sides, so that it does not matter which comes first.
    """
    axes = axes / np.linalg.norm(axes, axis=(0, 1))
    both = np.einsum("ajsp,jip->psai", axes, vectors).reshape(axes.shape[3], -1, vectors.shape[1])
    return np.moveaxis(np.asarray(np.linalg.qr(both / np.sqrt(2), mode="r")), 0, 2)


def capped_ratio(parts: Array, wholes: Array) -> Array:
    """parts / wholes for numbers of at least 0, but at most 1."""
    return np.divide(parts, wholes, out=np.ones_like(parts), where=wholes > parts)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("dp,dp->p", vectors, vectors))
