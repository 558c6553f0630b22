"""The flat sheets of a surface or a curve, which meet at creases.

A field need not be smooth across a crease, so no patch crosses one. Every edge of a curved surface
is a small crease too. What tells the two apart is that a sheet has a vertex inside it.
"""

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.cells.geometry import Geometry
from ...reference.exterior import minors

# Neighbours are in one plane if they differ by less than this angle, as rounded coordinates do.
_FLAT_ANGLE = 1e-5
# On a curved surface a patch leaves out the cells that are tilted by more than 60 degrees.
_LEAST_COSINE = 0.5
_CURVED = -1


class Sheets:
    """Which cells of an embedded mesh may share a patch."""

    def __init__(self, geometry: Geometry) -> None:
        try:
            signs = geometry.orientation
        except WhitneyError:
            signs = None
        self._is_oriented = signs is not None
        spans = minors(geometry.frames().edges) * (1.0 if signs is None else signs)
        self._planes = (spans / np.linalg.norm(spans, axis=0)).T
        self._labels = self._label(geometry)

    @property
    def has_creases(self) -> bool:
        """Whether the mesh is more than one flat sheet, or one curved surface."""
        return bool(np.ptp(self._labels))

    def may_join(self, cells: Array, others: Array) -> Array:
        """For pairs of cells, whether the second may be in the patch of the first."""
        is_facing = self._cosines(cells, others) > _LEAST_COSINE
        return is_facing & (self._labels[cells] == self._labels[others])

    def _cosines(self, cells: Array, others: Array) -> Array:
        cosines = np.einsum("ij,ij->i", self._planes[cells], self._planes[others])
        return cosines if self._is_oriented else np.abs(cosines)

    def _label(self, geometry: Geometry) -> Array:
        """For each cell the number of its sheet, or `_CURVED`."""
        topology = geometry.topology
        n = topology.n
        _, left_slots, right_slots = topology.neighbours()
        left = left_slots // (n + 1)
        right = right_slots // (n + 1)
        is_flat = self._cosines(left, right) > np.cos(_FLAT_ANGLE)
        count, pieces = components(left[is_flat], right[is_flat], len(self._planes))

        is_rim = topology.facet_valence() != 2
        is_rim[topology.cell_entities(n - 1).ravel()[left_slots[~is_flat]]] = True
        is_inner_vertex = np.ones(topology.count(0), dtype=bool)
        is_inner_vertex[topology.subentities(n - 1, 0, np.flatnonzero(is_rim))] = False
        is_sheet = np.zeros(count, dtype=bool)
        is_sheet[pieces[is_inner_vertex[topology.cell_entities(0)].any(axis=1)]] = True
        return np.where(is_sheet[pieces], pieces, _CURVED)
