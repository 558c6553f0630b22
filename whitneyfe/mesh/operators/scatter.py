"""Summing the matrices of cells into one sparse matrix.

The unknowns of an entity are consecutive, so the pattern is found between entities, which are far
fewer, and the entries are added block by block. Here the entities that have unknowns are numbered
through all dimensions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.sparse import index_type
from ..._util.arrays import ALL, Array, Which
from ..._util.jit import compiled
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import each, run
from ..topology.dofmap import DofMap


class _Pattern(NamedTuple):
    """Entity e shares a cell with the ascending ``neighbours[links[e] : links[e + 1]]``.

    Its unknowns run from ``firsts[e]`` to ``firsts[e + 1]``, and the entries of the matrix's row i
    begin at ``starts[i]``.
    """

    links: Array
    neighbours: Array
    firsts: Array
    starts: Array


@compiled
def _fill_columns(
    entities: Array,
    links: Array,
    neighbours: Array,
    firsts: Array,
    starts: Array,
    columns: Array,
    entries: Array,
) -> None:
    """Write the columns of the rows of these entities, and zero their entries."""
    for entity in entities:
        at = starts[firsts[entity]]
        for _ in range(firsts[entity], firsts[entity + 1]):
            for link in range(links[entity], links[entity + 1]):
                other = neighbours[link]
                for column in range(firsts[other], firsts[other + 1]):
                    columns[at] = column
                    entries[at] = 0.0
                    at += 1


@compiled
def _exchange(
    adds: bool,
    table: Array,
    local: Array,
    links: Array,
    neighbours: Array,
    firsts: Array,
    starts: Array,
    entries: Array,
) -> None:
    """Add `local` (E, N, N) to the entries, or else fill it from them.

    The ascending entities of the cells are `table` (E, L).
    """
    places = np.empty(local.shape[1], np.int64)
    for cell in range(len(table)):
        i = 0
        for entity in table[cell]:
            # Where the cell's unknowns stand in a row of this entity: both lists ascend.
            link = links[entity]
            offset = 0
            j = 0
            for other in table[cell]:
                while neighbours[link] != other:
                    offset += firsts[neighbours[link] + 1] - firsts[neighbours[link]]
                    link += 1
                for step in range(firsts[other + 1] - firsts[other]):
                    places[j] = offset + step
                    j += 1
            for row in range(firsts[entity], firsts[entity + 1]):
                start = starts[row]
                if adds:
                    for j in range(len(places)):
                        entries[start + places[j]] += local[cell, i, j]
                else:
                    for j in range(len(places)):
                        local[cell, i, j] = entries[start + places[j]]
                i += 1


def _entity_table(dofmap: DofMap, cells: Which) -> tuple[Array, Array]:
    """The entities (cells, L) of some cells, and the number of unknowns of every entity."""
    topology = dofmap.topology
    counts = [topology.count(m) for m in dofmap.blocks]
    offsets = np.cumsum([0, *counts])
    columns = [topology.cell_entities(m)[cells] + offsets[i] for i, m in enumerate(dofmap.blocks)]
    sizes = np.repeat([block.per_face for block in dofmap.blocks.values()], counts)
    return np.hstack(columns), sizes


def _pattern(table: Array, sizes: Array) -> _Pattern:
    index = index_type(table.size * table.shape[1])
    ends = np.arange(len(table) + 1, dtype=index) * table.shape[1]
    entries = np.ones(table.size, bool), table.ravel().astype(index), ends
    incidence = sparse.csr_array(entries, shape=(len(table), len(sizes)))
    # The graph is symmetric, and transposing it is the quickest way to sort its rows.
    graph = (incidence.T.tocsr() @ incidence).tocsc()
    is_used = np.diff(graph.indptr) > 0
    row_lengths = np.zeros_like(sizes)
    row_lengths[is_used] = np.add.reduceat(sizes.take(graph.indices), graph.indptr[:-1][is_used])
    firsts = np.concatenate([[0], np.cumsum(sizes)])
    starts = np.concatenate([[0], np.cumsum(np.repeat(row_lengths, sizes))])
    return _Pattern(graph.indptr, graph.indices, firsts, starts)


class Scatter:
    """The pattern of the matrices that couple the unknowns of each cell.

    It may be that of some `cells`, and in each of those of some `entities`, as on one of its faces.
    """

    def __init__(self, dofmap: DofMap, cells: Which = ALL, entities: Which = ALL) -> None:
        self._size = dofmap.size
        table, self._sizes = _entity_table(dofmap, cells)
        self._table = np.ascontiguousarray(table[:, entities])
        self._pattern = _pattern(self._table, self._sizes)

    def assemble(
        self, matrices: Callable[[slice], Array], cost: int, workers: int
    ) -> sparse.csr_array:
        """The sum of the matrices (E, N, N) of runs of cells. A cell takes `cost` numbers."""
        pattern = self._pattern
        total = int(pattern.starts[-1])
        columns = np.empty(total, index_type(total))
        entries = np.empty(total)

        # On the threads, because the first touch of so much memory is slow.
        def fill(part: slice) -> None:
            _fill_columns(np.arange(part.start, part.stop), *pattern, columns, entries)

        run(fill, chunks(len(self._sizes), total // len(self._sizes), MEMORY_CHUNK), workers)
        parts = list(chunks(len(self._table), cost, MEMORY_CHUNK))
        for part, local in zip(parts, each(matrices, parts, workers), strict=True):
            entries = entries.astype(np.result_type(entries, local), copy=False)
            local = np.require(local, entries.dtype, ["C", "W"])
            _exchange(True, self._table[part], local, *pattern, entries)
        starts = pattern.starts.astype(columns.dtype)
        return sparse.csr_array((entries, columns, starts), (self._size, self._size))

    def blocks(self, matrix: sparse.csr_array) -> Array:
        """The entries (cells, N, N) between the unknowns of each cell, of a matrix made here."""
        size = int(self._sizes[self._table[0]].sum())
        blocks = np.empty((len(self._table), size, size), matrix.dtype)
        _exchange(False, self._table, blocks, *self._pattern, matrix.data)
        return blocks


def assemble(
    dofmap: DofMap, matrices: Callable[[slice], Array], cost: int, workers: int
) -> sparse.csr_array:
    """`Scatter.assemble`, for a pattern that is needed once."""
    return Scatter(dofmap).assemble(matrices, cost, workers)
