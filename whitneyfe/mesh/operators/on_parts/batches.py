"""Faces in batches, within which each is the same face of its cell."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import ALL, Array, Which
from ...._util.tolerances import chunks
from ....reference.traces import local_faces
from ...geometry.base import Geometry
from ...geometry.maps import CellMaps
from ...parts.selection import Faces


class FaceBatch(NamedTuple):
    """The faces `items`, which have the barycentric vertices `face` (m+1, n+1) in their `cells`."""

    geometry: Geometry
    items: Array
    cells: Array
    face: Array

    def only(self, which: Which) -> "FaceBatch":
        """Some of the faces."""
        return self._replace(items=self.items[which], cells=self.cells[which])

    def positions(self, points: Array) -> Array:
        """The points (E, Q, d) at coordinates (Q, m+1) in the faces."""
        return self.geometry.positions(points @ self.face, self.cells)

    def maps(self, points: Array, oriented: bool = False) -> CellMaps:
        """The maps from the unit m-simplex. Only whole cells can be `oriented`."""
        whole = self.geometry.maps(points @ self.face, self.cells, oriented)
        return whole if len(self.face) == self.geometry.n + 1 else whole.along(self.face)


def alike_faces(faces: Faces, items: Which = ALL) -> list[FaceBatch]:
    """All the faces, or those with the numbers `items`, in the fewest batches."""
    numbers = np.arange(len(faces.cells))[items]
    found = []
    for number, face in enumerate(local_faces(faces.geometry.n, faces.m)):
        if len(alike := numbers[faces.numbers[items] == number]):
            found.append(FaceBatch(faces.geometry, alike, faces.cells[alike], face))
    return found


def batches(faces: Faces, cost: int, items: Which = ALL) -> list[FaceBatch]:
    """The `alike_faces` in chunks. One face takes `cost` numbers."""
    return [b.only(run) for b in alike_faces(faces, items) for run in chunks(len(b.cells), cost)]
