"""The vertices, edges, faces and cells of a mesh, and which belong to which."""

from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from ..._util.arrays import ALL, Array, Which, read_only
from ...errors import WhitneyError
from ...reference.exterior import subsets

# What a signed 64-bit integer holds.
_KEY_BITS = 63
# Random labels of points are this large, so that the sum over a cell's points still fits a key.
_LABEL_BITS = 58


@cache
def local_subfaces(n: int, m: int, j: int) -> Array:
    """For each m-face of an n-simplex, the numbers of its j-faces among those of the simplex."""
    number = {face: i for i, face in enumerate(subsets(n + 1, j + 1))}
    inner = subsets(m + 1, j + 1)
    return np.array(
        [[number[tuple(face[i] for i in part)] for part in inner] for face in subsets(n + 1, m + 1)]
    )


def _number_keys(keys: Array) -> tuple[Array, Array]:
    """The rank of each key among the distinct ones, and for each of those where it first stands.

    The keys are overwritten.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits <= _KEY_BITS:
        # With the position in its low bits a key sorts several times faster than by argsort.
        keys <<= bits
        keys |= np.arange(len(keys))
        keys.sort()
        order = keys & (2**bits - 1)
        keys >>= bits
    else:
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
    is_new = np.empty(len(keys), dtype=bool)
    is_new[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    ranks = np.cumsum(is_new, out=keys)
    ranks -= 1
    numbers = np.empty(len(keys), dtype=np.intp)
    numbers[order] = ranks
    return numbers, order[is_new]


def first_equal(rows: Array) -> Array:
    """For each row of point numbers (B, m), the first one that has the same points in any order."""
    # Sums of random labels find the few suspects without sorting any rows.
    labels = np.random.default_rng(0).integers(2**_LABEL_BITS, size=rows.max(initial=0) + 1)
    sums = sum(labels.take(column) for column in rows.T)
    ordered = np.sort(sums)
    repeated_sums = ordered[1:][ordered[1:] == ordered[:-1]]
    suspects = np.flatnonzero(np.isin(sums, repeated_sums))
    sets = np.sort(rows[suspects], axis=1)
    _, first_at, which = np.unique(sets, axis=0, return_index=True, return_inverse=True)
    firsts = np.arange(len(rows))
    firsts[suspects] = suspects[first_at[which.ravel()]]
    return firsts


class _Level(NamedTuple):
    """The entities of one dimension. A slot is a flat position in `of_cells`."""

    of_cells: Array  # (cells, F): the entities of each cell
    owner_slots: Array  # (entities,): for each, one slot that holds it


class Topology:
    """The entities of each dimension, found when first asked for.

    Vertices ascend within an entity, and the entities below the top dimension are in
    lexicographic order. With `global_ids`, both orders are those of the ids. With `twins`, which
    give each point the lowest one that is the same vertex, they are those of the twins. An entity
    then has the points that it has in its owner.

    Attributes
    ----------
    listed_cells : (E, n+1) int array
        The cells with their points in the order given.
    """

    def __init__(
        self,
        cells: Array,
        point_count: int,
        global_ids: Array | None = None,
        twins: Array | None = None,
    ) -> None:
        self.n: int = cells.shape[1] - 1
        self.listed_cells = cells
        self.point_count = point_count
        self._ids = global_ids if twins is None else twins
        self._twins = twins
        self._levels: dict[int, _Level] = {}
        self._entities: dict[int, Array] = {}
        self._lookups: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def cells(self) -> Array:
        """The cells (E, n+1) with their points in ascending order."""
        return read_only(self.sort(self.listed_cells))

    def sort(self, simplices: Array) -> Array:
        """Each row of point numbers in ascending order."""
        if self._ids is None:
            return np.sort(simplices, axis=1)
        return np.take_along_axis(simplices, np.argsort(self._ids[simplices], axis=1), axis=1)

    def ranks(self, simplices: Array) -> Array:
        """The numbers by which points are compared."""
        return simplices if self._ids is None else self._ids[simplices]

    def _level(self, m: int) -> _Level:
        if m not in self._levels:
            if m == self.n:
                numbers = slots = np.arange(len(self.cells))
            elif m == 0:
                numbers, slots = self._number_vertices()
            else:
                numbers, slots = _number_keys(self._keys(m).ravel())
            of_cells = numbers.reshape(len(self.cells), comb(self.n + 1, m + 1))
            self._levels[m] = _Level(read_only(of_cells), read_only(slots))
        return self._levels[m]

    def _number_vertices(self) -> tuple[Array, Array]:
        cells = self.cells if self._twins is None else self._twins[self.cells]
        slots = np.full(self.point_count, -1)
        # Backward, so that the first cell around a vertex is the last to write, and owns it.
        slots[cells.ravel()[::-1]] = np.arange(cells.size - 1, -1, -1)
        used = np.flatnonzero(slots >= 0)
        used = used[np.argsort(self.ranks(used), kind="stable")]
        numbers = np.empty(self.point_count, dtype=np.intp)
        numbers[used] = np.arange(len(used))
        return numbers[cells], slots[used]

    def _keys(self, m: int) -> Array:
        """key = (number of the leading face) (count of vertices) + (number of the last vertex).

        So a key never needs three numbers, whatever the dimension.
        """
        if self.count(m - 1) * self.count(0) >= 2**_KEY_BITS:
            raise WhitneyError("this mesh is too large for one process; split it over MPI ranks")
        leading_faces = local_subfaces(self.n, m, m - 1)[:, 0]
        last_vertices = local_subfaces(self.n, m, 0)[:, -1]
        keys = self.cell_entities(m - 1).take(leading_faces, axis=1)
        keys *= self.count(0)
        keys += self.cell_entities(0).take(last_vertices, axis=1)
        return keys

    def count(self, m: int) -> int:
        """The number of m-entities."""
        return len(self._level(m).owner_slots)

    def cell_entities(self, m: int) -> Array:
        """The m-entities (cells, F) of each cell, for its sorted vertices' faces in order."""
        return self._level(m).of_cells

    def owners(self, m: int, which: Which = ALL) -> tuple[Array, Array]:
        """For some m-entities, the first cell that holds each, and which of its faces it is."""
        return np.divmod(self._level(m).owner_slots[which], comb(self.n + 1, m + 1))

    def _through_owners(self, table: Array, m: int, j: int, which: Which) -> Array:
        """From a table (cells, F) over the j-faces of each cell, that of the given m-entities."""
        if m == self.n:
            return table[which]
        cells, faces = self.owners(m, which)
        slots = local_subfaces(self.n, m, j).take(faces, axis=0)
        slots += cells[:, None] * table.shape[1]
        return table.ravel().take(slots)

    def entities(self, m: int) -> Array:
        """The point numbers (E, m+1) of the m-entities."""
        if m == self.n:
            return self.cells
        if m not in self._entities:
            self._entities[m] = read_only(self._through_owners(self.cells, m, 0, ALL))
        return self._entities[m]

    def subentities(self, m: int, j: int, which: Which = ALL) -> Array:
        """The j-entities (E, F) of the given m-entities."""
        return self._through_owners(self.cell_entities(j), m, j, which)

    def facet_valence(self) -> Array:
        """How many cells meet at each (n-1)-entity."""
        return np.bincount(self.cell_entities(self.n - 1).ravel())

    def boundary_facets(self) -> Array:
        """The numbers of the (n-1)-entities that belong to one cell alone."""
        return self._boundary_facets

    @cached_property
    def _boundary_facets(self) -> Array:
        return read_only(np.flatnonzero(self.facet_valence() == 1))

    def neighbours(self) -> tuple[Array, Array, Array]:
        """The inner facets, and the slots of their two cells in ``cell_entities(n - 1)``.

        A facet of more than two cells comes once for each but the first.
        """
        level = self._level(self.n - 1)
        facets = level.of_cells.ravel()
        owners = level.owner_slots[facets]
        others = np.flatnonzero(owners != np.arange(len(facets)))
        return facets[others], owners[others], others

    def first_points_across(self) -> tuple[Array, Array]:
        """The first point of each facet of `neighbours` in its two cells. They differ on a seam."""
        _, *slots = self.neighbours()
        firsts = local_subfaces(self.n, self.n - 1, 0)[:, 0]
        one, other = (
            self.cells[side // (self.n + 1), firsts[side % (self.n + 1)]] for side in slots
        )
        return one, other

    @cached_property
    def _vertex_numbers(self) -> Array:
        """The vertex of each point; -1 for a point of no cell."""
        numbers = np.full(self.point_count, -1)
        numbers[self.cells] = self.cell_entities(0)
        return numbers

    def _lookup(self, m: int) -> tuple[Array, Array]:
        """The key of each m-entity, and the order that sorts them. Every group asks again."""
        if m not in self._lookups:
            keys = self.subentities(m, m - 1)[:, 0] * self.count(0) + self.subentities(m, 0)[:, -1]
            self._lookups[m] = keys, np.argsort(keys, kind="stable")
        return self._lookups[m]

    def find(self, simplices: Array) -> Array:
        """The number of the entity with each row's points, in any order; -1 if there is none."""
        m = simplices.shape[1] - 1
        vertices = self._vertex_numbers[self.sort(simplices)]
        found = vertices[:, 0]
        # Go up one vertex at a time, looking each face up by its key.
        for j in range(1, m + 1):
            known, order = self._lookup(j)
            keys = found * self.count(0) + vertices[:, j]
            places = np.searchsorted(known, keys, sorter=order)
            candidates = order[np.minimum(places, len(known) - 1)]
            exists = (known[candidates] == keys) & (found >= 0) & (vertices[:, j] >= 0)
            found = np.where(exists, candidates, -1)
        return found
