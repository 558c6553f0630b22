"""The vertices, edges, faces and cells of a mesh, and which belong to which."""

from functools import cache
from math import comb

import numpy as np
from scipy import sparse

from ..element.arrays import Array, read_only
from ..element.exterior import subsets
from ..errors import WhitneyError


@cache
def local_subfaces(n: int, m: int, j: int) -> Array:
    """For each m-face of an n-simplex, the numbers of its j-faces among those of the simplex."""
    number = {face: i for i, face in enumerate(subsets(n + 1, j + 1))}
    inner = subsets(m + 1, j + 1)
    return np.array(
        [[number[tuple(face[i] for i in part)] for part in inner] for face in subsets(n + 1, m + 1)]
    )


def _number_keys(keys: Array) -> tuple[Array, Array]:
    """The rank of each key among the distinct ones, and for each of those where it first stands."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits <= 63:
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
    is_new[0] = True
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    ranks = np.cumsum(is_new, out=keys)
    ranks -= 1
    numbers = np.empty(len(keys), dtype=np.intp)
    numbers[order] = ranks
    return numbers, order[is_new]


def components(left: Array, right: Array, size: int) -> tuple[int, Array]:
    """The number of pieces of a graph whose edges join `left` to `right`, and each node's piece."""
    from scipy.sparse.csgraph import connected_components

    edges = left.ravel(), right.ravel()
    graph = sparse.coo_array((np.ones(left.size), edges), shape=(size, size))
    count, labels = connected_components(graph.tocsr(), directed=False)
    return int(count), labels


def first_equal(rows: Array) -> Array:
    """For each row of point numbers (B, m), the first one that has the same points in any order."""
    # Sums of random labels find the few suspects without sorting any rows.
    labels = np.random.default_rng(0).integers(2**58, size=rows.max(initial=0) + 1)
    sums = sum(labels.take(column) for column in rows.T)
    ordered = np.sort(sums)
    suspects = np.flatnonzero(np.isin(sums, ordered[1:][ordered[1:] == ordered[:-1]]))
    sets = np.sort(rows[suspects], axis=1)
    _, at, which = np.unique(sets, axis=0, return_index=True, return_inverse=True)
    firsts = np.arange(len(rows))
    firsts[suspects] = suspects[at[which.ravel()]]
    return firsts


class Topology:
    """The entities of each dimension, found when first asked for.

    Vertices ascend within an entity, and the entities below the top dimension are in
    lexicographic order. With `global_ids`, both orders are those of the ids.
    """

    def __init__(self, cells: Array, point_count: int, global_ids: Array | None = None) -> None:
        self.n = cells.shape[1] - 1
        self._point_count = point_count
        self._ids = global_ids
        self.cells = read_only(self.sort(cells))
        self._levels: dict[int, tuple[Array, Array]] = {}
        self._entities = {self.n: self.cells}

    def sort(self, simplices: Array) -> Array:
        """Each row of point numbers in ascending order."""
        if self._ids is None:
            return np.sort(simplices, axis=1)
        return np.take_along_axis(simplices, np.argsort(self._ids[simplices], axis=1), axis=1)

    def ranks(self, simplices: Array) -> Array:
        """The numbers by which points are compared."""
        return simplices if self._ids is None else self._ids[simplices]

    def _level(self, m: int) -> tuple[Array, Array]:
        """The m-entities of each cell, and for each entity one slot of that table that holds it."""
        if m not in self._levels:
            if m == self.n:
                numbers = slots = np.arange(len(self.cells))
            elif m == 0:
                numbers, slots = self._vertices()
            else:
                numbers, slots = _number_keys(self._keys(m).ravel())
            self._levels[m] = read_only(numbers.reshape(len(self.cells), -1)), read_only(slots)
        return self._levels[m]

    def _vertices(self) -> tuple[Array, Array]:
        slots = np.full(self._point_count, -1)
        slots[self.cells.ravel()] = np.arange(self.cells.size)
        used = np.flatnonzero(slots >= 0)
        used = used[np.argsort(self.ranks(used), kind="stable")]
        numbers = np.empty(self._point_count, dtype=np.intp)
        numbers[used] = np.arange(len(used))
        return numbers[self.cells], slots[used]

    def _keys(self, m: int) -> Array:
        """An entity is its leading face and its last vertex, so a key never needs three numbers."""
        if self.count(m - 1) * self.count(0) >= 2**63:
            raise WhitneyError("this mesh is too large for one process; split it over MPI ranks")
        keys = self.cell_entities(m - 1).take(local_subfaces(self.n, m, m - 1)[:, 0], axis=1)
        keys *= self.count(0)
        keys += self.cell_entities(0).take(local_subfaces(self.n, m, 0)[:, -1], axis=1)
        return keys

    def count(self, m: int) -> int:
        """The number of m-entities."""
        return len(self._level(m)[1])

    def cell_entities(self, m: int) -> Array:
        """The m-entities (cells, F) of each cell, for its sorted vertices' faces in order."""
        return self._level(m)[0]

    def owners(self, m: int, which: Array | slice = slice(None)) -> tuple[Array, Array]:
        """For the given m-entities, one cell that holds each, and which of its faces it is."""
        return np.divmod(self._level(m)[1][which], comb(self.n + 1, m + 1))

    def _through_owners(self, table: Array, m: int, j: int, which: Array | slice) -> Array:
        if m == self.n:
            return table[which]
        cells, faces = self.owners(m, which)
        slots = local_subfaces(self.n, m, j).take(faces, axis=0)
        slots += cells[:, None] * table.shape[1]
        return table.ravel().take(slots)

    def entities(self, m: int) -> Array:
        """The point numbers (E, m+1) of the m-entities."""
        if m not in self._entities:
            self._entities[m] = read_only(self._through_owners(self.cells, m, 0, slice(None)))
        return self._entities[m]

    def subentities(self, m: int, j: int, which: Array | slice = slice(None)) -> Array:
        """The j-entities (E, F) of the given m-entities."""
        return self._through_owners(self.cell_entities(j), m, j, which)

    def facet_valence(self) -> Array:
        """How many cells meet at each (n-1)-entity."""
        return np.bincount(self.cell_entities(self.n - 1).ravel())

    def neighbours(self) -> tuple[Array, Array, Array]:
        """The inner facets, and the slots of their two cells in ``cell_entities(n - 1)``.

        A facet of more than two cells comes once for each but the first.
        """
        facets = self.cell_entities(self.n - 1).ravel()
        owners = self._level(self.n - 1)[1][facets]
        others = np.flatnonzero(owners != np.arange(len(facets)))
        return facets[others], owners[others], others

    def find(self, simplices: Array) -> Array:
        """The number of the entity with each row's points, in any order; -1 if there is none."""
        m = simplices.shape[1] - 1
        numbers = np.full(self._point_count, -1)
        numbers[self.entities(0)[:, 0]] = np.arange(self.count(0))
        vertices = numbers[self.sort(simplices)]
        found = vertices[:, 0]
        for j in range(1, m + 1):
            known = self.subentities(j, j - 1)[:, 0] * self.count(0) + self.subentities(j, 0)[:, -1]
            order = np.argsort(known, kind="stable")
            keys = found * self.count(0) + vertices[:, j]
            at = order[np.minimum(np.searchsorted(known, keys, sorter=order), len(known) - 1)]
            found = np.where((known[at] == keys) & (found >= 0) & (vertices[:, j] >= 0), at, -1)
        return found
