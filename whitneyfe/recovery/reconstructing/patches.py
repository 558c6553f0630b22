"""For each cell, the measured faces around it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ...mesh.geometry.base import Geometry
from .fans import borders, fans
from .sheets import Sheets

# A patch that finds no data gives up at this many cells for each face that it wants.
_MOST_CELLS_PER_FACE = 30
# Distances are compared in this many steps of log(1 + distance^2), so that ties do not hang on
# round-off.
_DISTANCE_STEPS = 9973
_NO_FACE = 2**62


class Patch(NamedTuple):
    """For each of E cells, m faces: its own, and then the nearest others.

    Attributes
    ----------
    cells : (E,) int array
    faces : (E, m) int array
    distances : (E, m) array
        From the cell, in units of its size. They are infinite where a place holds no datum.
    """

    cells: Array
    faces: Array
    distances: Array


def _incidence(table: Array, columns: int) -> sparse.csr_array:
    starts = np.arange(len(table) + 1) * table.shape[1]
    entries = np.ones(table.size, bool)
    return sparse.csr_array((entries, table.ravel(), starts), (len(table), columns))


def _rows_of(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class Patches:
    """Patches of those k-faces of a mesh that the mask `measured` selects.

    Each stays in one of the `regions` (cells,).
    """

    def __init__(
        self, geometry: Geometry, k: int, measured: Array, regions: Array | None = None
    ) -> None:
        topology = geometry.topology
        self.geometry = geometry
        self.k = k
        self.regions = regions
        self.measured = measured
        self.own_faces = topology.cell_entities(k)
        self.sheets = Sheets(geometry.straight) if geometry.is_embedded else None
        count, vertices = fans(topology, borders(topology, regions))
        self._cell_vertices = _incidence(vertices, count)
        self._vertex_cells = self._cell_vertices.T.tocsr()
        self._cell_data = _incidence(self.own_faces, topology.count(k)).copy()
        self._cell_data.data &= measured[self._cell_data.indices]
        self._cell_data.eliminate_zeros()
        self._face_centres = geometry.vertices(m=k).mean(axis=1)

    def around(self, cells: Array, wanted: int, stretched: bool) -> Patch:
        """The patches of `wanted` faces.

        With `stretched`, distances are taken in axes in which the neighbourhood of a cell is round.
        The nearest faces of a thin cell would otherwise all lie in one column.
        """
        own = self.own_faces[cells]
        centres = self.geometry.centres(cells)
        axes = self._axes(cells, centres, stretched)

        def squared_distances(rows: Array, faces: Array) -> Array:
            offsets = self._face_centres.take(faces, axis=0) - centres.take(rows, axis=0)
            if self.geometry.period is not None:
                offsets += self.geometry.period.shortening(offsets)
            if stretched:
                offsets = np.einsum("...ij,...j->...i", axes[rows], offsets)
                return np.einsum("...j,...j->...", offsets, offsets)
            return np.einsum("...j,...j->...", offsets, offsets) * axes[rows] ** 2

        found = self._grown(cells, wanted)
        rows = _rows_of(found)
        # A key holds the distance, with the number of the face in its low part.
        count = len(self.measured)
        steps = np.log1p(squared_distances(rows, found.indices)) * _DISTANCE_STEPS
        keys = steps.astype(np.int64) * count + found.indices
        keys[(own.take(rows, axis=0) == found.indices[:, None]).any(axis=1)] = _NO_FACE
        others = max(0, wanted - own.shape[1])
        table = np.full((len(cells), max(others + 1, np.diff(found.indptr).max())), _NO_FACE)
        table[rows, np.arange(len(rows)) - found.indptr[rows]] = keys
        nearest = np.sort(table, axis=1)[:, :others]

        exists = nearest < _NO_FACE
        faces = np.hstack([own, np.where(exists, nearest % count, own[:, :1])])
        is_datum = np.hstack([self.measured[own], exists])
        distances = np.sqrt(squared_distances(np.arange(len(cells))[:, None], faces))
        return Patch(cells, faces, np.where(is_datum, distances, np.inf))

    def shifts(self, cells: Array, faces: Array) -> Array:
        """The whole periods (E, m, d) that bring faces (E, m) to their cells."""
        period = self.geometry.period
        if period is None:
            return np.zeros((*faces.shape, self.geometry.d))
        return period.shifts_toward(self._face_centres[faces], self.geometry.vertices(cells))

    def _axes(self, cells: Array, centres: Array, stretched: bool) -> Array:
        """What scales an offset to units of the cell's size: (E,), or (E, n, d) if `stretched`."""
        if not stretched:
            offsets = self.geometry.vertices(cells) - centres[:, None]
            return np.square(offsets).sum(axis=2).mean(axis=1) ** -0.5
        # The mean spread of the cells that touch this one. A lone sliver keeps round axes.
        ring = self._ring(cells, _incidence(cells[:, None], len(self.own_faces)))
        touching, places = np.unique(ring.indices, return_inverse=True)
        ring = sparse.csr_array((ring.data.astype(float), places, ring.indptr))
        vertices = self.geometry.vertices(touching)
        offsets = vertices - vertices.mean(axis=1, keepdims=True)
        spreads = (offsets.transpose(0, 2, 1) @ offsets).reshape(len(touching), -1)
        mean = (ring @ spreads) / (ring.sum(axis=1)[:, None] * vertices.shape[1])
        n, d = self.geometry.n, self.geometry.d
        variances, directions = np.linalg.eigh(mean.reshape(-1, d, d))
        variances = np.maximum(variances[:, -n:], np.finfo(float).eps * variances[:, -1:])
        return directions[..., -n:].transpose(0, 2, 1) / np.sqrt(n * variances)[..., None]

    def _ring(self, cells: Array, patch: sparse.csr_array) -> sparse.csr_array:
        """For each row of `patch`, the cells that share a vertex with it and may join it."""
        ring = patch @ self._cell_vertices @ self._vertex_cells
        if self.sheets is not None:
            ring.data &= self.sheets.may_join(cells[_rows_of(ring)], ring.indices)
        return ring

    def _grown(self, cells: Array, wanted: int) -> sparse.csr_array:
        """The measured faces of patches that grow, ring by ring, until they have enough."""
        patch = _incidence(cells[:, None], len(self.own_faces))
        while True:
            faces = patch @ self._cell_data
            lacks_data = np.diff(faces.indptr) < wanted
            may_grow = np.diff(patch.indptr) < _MOST_CELLS_PER_FACE * wanted
            growing = lacks_data & may_grow
            if not growing.any():
                return faces
            size = patch.nnz
            patch = patch + self._ring(cells, sparse.diags_array(growing, dtype=bool) @ patch)
            if patch.nnz == size:
                return faces
