"""The flat sheets of a surface or a curve, which meet at creases.

A field need not be smooth across a crease, so no patch crosses one. Every edge of a curved surface
is a small crease too. What tells the two apart is that a sheet has a vertex inside it.
"""

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS
from ...errors import WhitneyError
from ...mesh.geometry.base import Geometry
from ...mesh.topology.entities import Topology
from ...reference.exterior import minors

# Neighbours are in one plane if they differ by less than the first of these angles. Rounded
# coordinates need the others, which count only for a piece whose creases stand out by the contrast.
_FLAT_ANGLES = (1e-5, 1e-4, 1e-3, 1e-2)
_CONTRAST = 10
# On a curved surface a patch leaves out the cells that are tilted by more than 60 degrees.
# Round-off must not decide at just that angle.
_LEAST_COSINE = 0.5 - HALF_DIGITS
_CURVED = -1


class Sheets:
    """Which control volumes of a surface may share a patch; `volumes` gives that of each cell."""

    def __init__(self, geometry: Geometry, volumes: Array) -> None:
        try:
            signs = geometry.orientation
        except WhitneyError:
            signs = None
        self._is_oriented = signs is not None
        spans = minors(geometry.frames().edges) * (1.0 if signs is None else signs)
        planes = _unit(spans.T)
        labels = self._label(geometry, planes)
        # A control volume has the mean plane of its cells, and is curved if it spans two sheets.
        firsts = np.unique(volumes, return_index=True)[1]
        spans *= np.where(np.einsum("ij,ij->i", planes, planes[firsts[volumes]]) < 0, -1, 1)
        self._planes = _unit(np.column_stack([np.bincount(volumes, row) for row in spans]))
        self._labels = labels[firsts]
        self._labels[volumes[labels != self._labels[volumes]]] = _CURVED

    @property
    def has_creases(self) -> bool:
        """Whether the mesh is more than one flat sheet, or one curved surface."""
        return bool(np.ptp(self._labels))

    def may_join(self, volumes: Array, others: Array) -> Array:
        """For pairs of control volumes, whether the second may be in the patch of the first."""
        is_facing = self._cosines(self._planes[volumes], self._planes[others]) > _LEAST_COSINE
        return is_facing & (self._labels[volumes] == self._labels[others])

    def _cosines(self, planes: Array, others: Array) -> Array:
        cosines = np.einsum("ij,ij->i", planes, others)
        return cosines if self._is_oriented else np.abs(cosines)

    def _label(self, geometry: Geometry, planes: Array) -> Array:
        """For each cell the number of its sheet, or `_CURVED`, from their unit n-vectors."""
        topology = geometry.topology
        count = len(planes)
        _, left_slots, right_slots = topology.neighbours()
        left = left_slots // (topology.n + 1)
        right = right_slots // (topology.n + 1)
        cosines = self._cosines(planes[left], planes[right])

        labels = np.full(count, _CURVED)
        is_open = np.ones(count, dtype=bool)
        for level, angle in enumerate(_FLAT_ANGLES):
            is_flat = cosines > np.cos(angle)
            _, pieces = components(left[is_flat], right[is_flat], count)
            is_sheet = _have_inner_vertex(topology, pieces, left_slots[~is_flat])
            is_faint = (pieces[left] != pieces[right]) & (cosines > np.cos(_CONTRAST * angle))
            stands_out = ~np.isin(pieces, pieces[np.r_[left[is_faint], right[is_faint]]])
            is_taken = is_open & is_sheet & (stands_out | (level == 0))
            labels[is_taken] = level * count + pieces[is_taken]
            is_open &= ~(is_sheet & stands_out)
            if not is_open.any():
                break
        return labels


def _unit(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _have_inner_vertex(topology: Topology, pieces: Array, crease_slots: Array) -> Array:
    """For each cell, whether its piece has a vertex that is on no crease and on no rim."""
    n = topology.n
    is_rim = topology.facet_valence() != 2
    is_rim[topology.cell_entities(n - 1).ravel()[crease_slots]] = True
    is_inner_vertex = np.ones(topology.count(0), dtype=bool)
    is_inner_vertex[topology.subentities(n - 1, 0, np.flatnonzero(is_rim))] = False
    return np.isin(pieces, pieces[is_inner_vertex[topology.cell_entities(0)].any(axis=1)])
