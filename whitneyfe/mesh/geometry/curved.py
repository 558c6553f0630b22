"""What all curved cells have in common.

A form on a curved cell is its pull-back to the unit simplex. So the unknowns, the face rules and d
are those of a straight mesh, and only values and measures need the map at each point.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from math import factorial

import numpy as np

from ..._util.arrays import ALL, Array, Which
from ...reference.frames import Frames
from .base import Geometry
from .maps import CellMaps

# The step of the central differences of the tangents, in barycentric coordinates.
_STEP = 2.0**-8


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
        """See `Geometry.jets`."""
        jets = super().jets(barycentric, which, tangents, corners)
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

    def hessians(self, barycentric: Array, cells: Array) -> Array:
        """See `Geometry.hessians`. Central differences give those of a map of this `degree`.

        With s steps each way they are exact for tangents of degree 2 s, and step t has the factor

            (-1)^(t+1) (s!)^2 / (t (s - t)! (s + t)!).
        """
        s = self.degree // 2
        directions = _STEP * (np.eye(self.n + 1)[1:] - np.eye(self.n + 1)[0])
        slopes = np.zeros((self.n, self.d, self.n, len(cells)))
        for t in range(1, s + 1):
            ahead = self.jets(barycentric[:, None] + t * directions, cells)[1:]
            behind = self.jets(barycentric[:, None] - t * directions, cells)[1:]
            factor = (-1) ** (t + 1) * factorial(s) ** 2 / (t * factorial(s - t) * factorial(s + t))
            slopes += factor / _STEP * (ahead - behind)
        return slopes.transpose(2, 0, 1, 3)
