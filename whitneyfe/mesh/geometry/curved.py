"""What all curved cells have in common.

A form on a curved cell is its pull-back to the unit simplex. So the unknowns, the face rules and d
are those of a straight mesh, and only values and measures need the map at each point.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._util.arrays import ALL, Array, Which
from ...reference.frames import Frames
from .base import Geometry
from .maps import CellMaps


class CurvedGeometry(Geometry, ABC):
    """Cells that are smooth images of the straight ones between their vertices."""

    is_affine = False

    @cached_property
    def straight(self) -> Geometry:
        """See `Geometry.straight`."""
        return Geometry(self._points, self.topology, self.period)

    @abstractmethod
    def _bend(self, jets: Array, barycentric: Array, which: Which) -> None:
        """Turn the `jets` of straight faces, or their leading rows, into those of these faces."""

    def jets(
        self, barycentric: Array, which: Which, tangents: bool = True, corners: Array | None = None
    ) -> Array:
        """The points of m-faces, and then their m tangents along the xi_i: (m+1, d, Q, E).

        The coordinates are (Q, m+1), or (E, Q, m+1) for each face. Without `tangents` there is
        just the first row. `corners` may replace those of the straight faces by some very near.
        """
        m = barycentric.shape[-1] - 1
        if corners is None:
            corners = self.straight.corners(which, m)
        jets = np.empty((1 + m * tangents, self.d, barycentric.shape[-2], corners.shape[2]))
        if barycentric.ndim == 2:
            np.matmul(barycentric[:, 1:], corners[1:].swapaxes(0, 1), out=jets[0])
        else:
            np.einsum("eqi,ije->jqe", barycentric[..., 1:], corners[1:], out=jets[0])
        jets[0] += corners[0, :, None]
        jets[1:] = corners[1 : len(jets), :, None]
        self._bend(jets, barycentric, which)
        return jets

    def positions(self, barycentric: Array, which: Which = ALL) -> Array:
        """See `Geometry.positions`."""
        return np.ascontiguousarray(self.jets(barycentric, which, tangents=False)[0].T)

    def maps(self, barycentric: Array, cells: Which = ALL, oriented: bool = False) -> CellMaps:
        """See `Geometry.maps`."""
        count = barycentric.shape[-2]
        edges = self.jets(barycentric, cells)[1:].swapaxes(2, 3).reshape(self.n, self.d, -1)
        if oriented and self.is_embedded:
            return CellMaps(Frames(edges, np.repeat(self.orientation[cells], count)), count)
        return CellMaps(Frames(edges), count)
