"""Finding the simplices that make up the faces of the cells before they were split."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ...reference.exterior import permutation_signs
from ..topology.entities import Topology
from .rings import Rings, spans

# About how many triangles are tried for one polygon, which sizes the chunks.
_TRIES = 32


class FaceParts(NamedTuple):
    """Simplices of the mesh: the row that each is a part of, its number, and its sign there."""

    rows: Array
    faces: Array
    signs: Array


def find_parts(topology: Topology, k: int, rings: Rings) -> FaceParts:
    """The parts of k-simplices, and for k = 2 of polygons. A row that is no face has none."""
    simple = np.flatnonzero(rings.sizes == k + 1)
    rows = rings.select(simple).corners.reshape(-1, k + 1)
    faces = topology.find(rows)
    signs = permutation_signs(topology.ranks(rows))
    found = [FaceParts(simple[faces >= 0], faces[faces >= 0], signs[faces >= 0])]
    if k == 2 and len(larger := np.flatnonzero(rings.sizes > 3)):
        search = _TriangleSearch(topology)
        for run in chunks(len(larger), _TRIES, MEMORY_CHUNK):
            parts = search.parts(rings.select(larger[run]))
            found.append(parts._replace(rows=larger[run][parts.rows]))
    return FaceParts(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))


class _TriangleSearch:
    """The triangles of a mesh, by their lowest vertex."""

    def __init__(self, topology: Topology) -> None:
        self._count = topology.count(0)
        # A point that no cell has gets a vertex number that no triangle has.
        self._vertices = np.full(topology.point_count, self._count)
        self._vertices[topology.cells] = topology.cell_entities(0)
        self._triangles = topology.subentities(2, 0)
        self._order = np.argsort(self._triangles[:, 0], kind="stable")
        self._sizes = np.bincount(self._triangles[:, 0], minlength=self._count + 1)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def parts(self, rings: Rings) -> FaceParts:
        """Of the triangles between the corners of each polygon, those that fill it."""
        rows, faces, places = self._between_corners(rings)
        is_kept = _filling(rings.sizes, rows, np.sort(places, axis=1))
        return FaceParts(rows[is_kept], faces[is_kept], permutation_signs(places[is_kept]))

    def _between_corners(self, rings: Rings) -> tuple[Array, Array, Array]:
        """Pairs of a row and a triangle, with the places (P, 3) of its vertices in that row."""
        vertices = self._vertices[rings.corners]
        corner_rows = rings.rows
        keys = corner_rows * (self._count + 1) + vertices
        by_key = np.argsort(keys)
        sorted_keys = keys[by_key]
        faces = self._order[spans(self._starts[vertices], self._sizes[vertices])]
        entries = np.repeat(np.arange(len(vertices)), self._sizes[vertices])[:, None]
        for column in (1, 2):
            wanted = corner_rows[entries[:, 0]] * (self._count + 1) + self._triangles[faces, column]
            at = by_key[sorted_keys.searchsorted(wanted).clip(max=len(keys) - 1)]
            is_corner = keys[at] == wanted
            faces = faces[is_corner]
            entries = np.column_stack([entries[is_corner], at[is_corner]])
        rows = corner_rows[entries[:, 0]]
        return rows, faces, entries - rings.starts[rows, None]


def _filling(sizes: Array, rows: Array, places: Array) -> Array:
    """A mask of the triangles, with corners i < j < l in their rings, that fill those rings.

    Inside a polygon a chord has one triangle on each side. So those outside it, as in a notch, peel
    off. What is left fills the polygon if it is two triangles fewer than the polygon has corners.
    """
    lower = places[:, [0, 1, 0]]
    upper = places[:, [1, 2, 2]]
    is_chord = (upper - lower > 1) & (upper - lower < sizes[rows, None] - 1)
    keys = (rows[:, None] * sizes.max() + lower) * sizes.max() + upper
    chords, numbers = np.unique(keys, return_inverse=True)
    # The side (i, l) is run backward.
    runs = 2 * numbers.reshape(keys.shape) + [0, 0, 1]
    is_kept = np.ones(len(rows), dtype=bool)
    while True:
        is_run = np.zeros(2 * len(chords), dtype=bool)
        is_run[runs[is_kept]] = True
        is_loose = is_kept & (is_chord & ~is_run[runs ^ 1]).any(axis=1)
        if not is_loose.any():
            is_filled = np.bincount(rows[is_kept], minlength=len(sizes)) == sizes - 2
            return np.asarray(is_kept & is_filled[rows])
        is_kept &= ~is_loose
