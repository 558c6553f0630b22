"""Faces in batches, within which each is the same face of its cell."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import chunks
from ....reference.traces import local_faces
from ...geometry.base import Geometry
from ...geometry.maps import CellMaps
from ...parts.selection import Faces

_NUMBERS_PER_CHUNK = 2**18


class Batch(NamedTuple):
    """The faces `items`, which have the barycentric vertices `face` (m+1, n+1) in their `cells`."""

    geometry: Geometry
    items: Array
    cells: Array
    face: Array

    def positions(self, points: Array) -> Array:
        """The points (E, Q, d) at coordinates (Q, m+1) in the faces."""
        return self.geometry.positions(points @ self.face, self.cells)

    def maps(self, points: Array, oriented: bool = False) -> CellMaps:
        """The maps from the unit m-simplex. Only whole cells can be `oriented`."""
        whole = self.geometry.maps(points @ self.face, self.cells, oriented)
        return whole if len(self.face) == self.geometry.n + 1 else whole.along(self.face)


def batches(faces: Faces, cost: int, items: Array | None = None) -> list[Batch]:
    """All the faces, or those with the numbers `items`. One takes `cost` numbers."""
    geometry = faces.geometry
    if items is None:
        items = np.arange(len(faces.cells))
    found = []
    for number, face in enumerate(local_faces(geometry.n, faces.m)):
        alike = items[faces.numbers[items] == number]
        for part in chunks(len(alike), cost, _NUMBERS_PER_CHUNK):
            found.append(Batch(geometry, alike[part], faces.cells[alike[part]], face))
    return found
