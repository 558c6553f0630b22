"""Flat coordinates for a patch of cells: the projection onto a tangent plane.

In a solid that plane is the whole space. The coordinates do not follow the cells, so they serve
polynomial cells too. On a periodic mesh each face is taken in its nearest image.
"""

from math import factorial
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import Array
from ....reference.exterior import compound, minors

if TYPE_CHECKING:
    from ..base import Geometry

# Two images of a point are equally near if it is within this fraction of a period of half a period.
_TIE = 1e-3


class PatchCoordinates:
    """The coordinates y = axes (x - origin), whose axes span the tangent plane at the origin."""

    def __init__(self, geometry: "Geometry") -> None:
        self._geometry = geometry

    @property
    def may_have_creases(self) -> bool:
        """Whether the cells form a surface or a curve that need not be smooth between them."""
        return self._geometry.is_embedded

    @property
    def is_faceted(self) -> bool:
        """Whether the cells are flat pieces of a surface or a curve, which bends between them."""
        return self._geometry.is_embedded and self._geometry.is_affine

    def tangent_planes(self, origins: Array, labels: Array) -> Array:
        """Orthonormal columns (G, d, n) for G groups of cells, with `origins` (G, d).

        `labels` (cells,) gives the group of each cell. Its plane is the nearest to all its cells.
        """
        geometry = self._geometry
        n, d = geometry.n, geometry.d
        if n == d:
            return np.broadcast_to(np.eye(n), (len(origins), n, n))
        return np.linalg.eigh(self._projectors(origins, labels))[1][..., -n:]

    def _projectors(self, origins: Array, labels: Array) -> Array:
        """Multiples (G, d, d) of the mean projector onto the tangent planes of each group."""
        geometry = self._geometry
        frames = geometry.straight.frames()
        by_cell = np.einsum("ije,ike->jke", frames.edges, frames.gradients) * geometry.measures
        entries = [np.bincount(labels, row) for row in by_cell.reshape(geometry.d**2, -1)]
        return np.column_stack(entries).reshape(-1, geometry.d, geometry.d)

    def nearest_images(self, offsets: Array) -> tuple[Array, Array]:
        """The shortest images (I, d) of `offsets` (P, d), after the ascending row (I,) of each.

        An offset of half a period has two, so that round-off does not choose between them.
        """
        shifts = self._geometry.shifts
        rows = np.arange(len(offsets))
        offsets = self._geometry.shortest(offsets)
        for shift, dual in zip(shifts, np.linalg.pinv(shifts).T, strict=True):
            phases = offsets @ dual
            copies = np.repeat(np.arange(len(rows)), 1 + (np.abs(phases) > 0.5 - _TIE))
            is_second = np.diff(copies, prepend=-1) == 0
            offsets = offsets[copies] - np.outer(is_second * np.sign(phases[copies]), shift)
            rows = rows[copies]
        return rows, offsets

    def sample(
        self,
        k: int,
        barycentric: Array,
        faces: Array,
        origins: Array,
        axes: Array,
        near: Array | None = None,
    ) -> tuple[Array, Array]:
        """The points of P faces of dimension m at `barycentric` (Q, m+1), and the pull-backs there.

        Each face has its own `origins` (d, P) and `axes` (n, d, P). It is taken in the image that
        is nearest to its origin, or to the offset `near` (P, d) from that.

        Returns
        -------
        points : (n, Q, P) array
        pullbacks : (C_m, C_n, Q or 1, P) array
            From the components of a k-form in these coordinates to those on the unit m-simplex. A
            density has instead its value per unit of true measure, so that a constant stays one.
        """
        geometry = self._geometry
        m = barycentric.shape[1] - 1
        corners = geometry.straight.corners(faces, m)
        # The fast path of affine cells: one Jacobian serves all points of a face.
        is_affine = geometry.is_affine
        jets = (
            corners[:, :, None] if is_affine else geometry.jets(barycentric, faces, True, corners)
        )
        jets[0] -= self._in_period(origins, corners, near)[:, None]
        local = self._flattened(jets, origins, axes)
        points = local[0]
        if is_affine:
            points = points + np.matmul(barycentric[:, 1:], local[1:, :, 0].swapaxes(0, 1))
        if k < geometry.n:
            return points, compound(local[1:], k)
        if is_affine:
            sizes = geometry.measures[faces][None] * factorial(k)
        else:
            sizes = np.linalg.norm(minors(jets[1:]), axis=0)
        return points, (sizes * geometry.orientation[faces])[None, None]

    def _in_period(self, origins: Array, corners: Array, near: Array | None) -> Array:
        """The origins (d, P), moved by whole periods to the faces with these `corners`."""
        if len(self._geometry.shifts) == 0:
            return origins
        middles = corners[0] + corners[1:].sum(axis=0) / len(corners)
        offsets = (middles - origins).T - (0 if near is None else near)
        return origins + (offsets - self._geometry.shortest(offsets)).T

    def _flattened(self, jets: Array, origins: Array, axes: Array) -> Array:
        """The jets (m+1, n, Q, P) of y, from those (m+1, d, Q, P) of x - origin."""
        return np.einsum("ijp,ajqp->aiqp", axes, jets)
