"""Summing the matrices of cells into one sparse matrix.

The unknowns of an entity are consecutive, so the pattern is found between entities, which are far
fewer, and the entries are added block by block.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..element.arrays import Array, chunks
from .derivative import index_type
from .jit import compiled
from .space import MeshSpace
from .workers import each, run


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
    for entity in entities:
        at = starts[firsts[entity]]
        for _ in range(firsts[entity], firsts[entity + 1]):
            for link in range(links[entity], links[entity + 1]):
                for column in range(firsts[neighbours[link]], firsts[neighbours[link] + 1]):
                    columns[at], entries[at] = column, 0.0
                    at += 1


@compiled
def _add_cells(
    table: Array,
    local: Array,
    links: Array,
    neighbours: Array,
    firsts: Array,
    starts: Array,
    entries: Array,
) -> None:
    """Add `local` (E, N, N) for cells whose ascending entities are `table` (E, L)."""
    places = np.empty(local.shape[1], np.int64)
    for cell in range(len(table)):
        i = 0
        for entity in table[cell]:
            link, offset, j = links[entity], 0, 0
            for other in table[cell]:
                while neighbours[link] != other:
                    offset += firsts[neighbours[link] + 1] - firsts[neighbours[link]]
                    link += 1
                for step in range(firsts[other + 1] - firsts[other]):
                    places[j] = offset + step
                    j += 1
            for row in range(firsts[entity], firsts[entity + 1]):
                start = starts[row]
                for j in range(len(places)):
                    entries[start + places[j]] += local[cell, i, j]
                i += 1


def assemble(
    space: MeshSpace, matrices: Callable[[slice], Array], cost: int, workers: int
) -> sparse.csr_array:
    """The sum of the matrices (E, N, N) of runs of cells, each of which takes `cost` numbers."""
    topology, count = space.mesh.topology, len(space.mesh.cells)
    counts = [topology.count(m) for m in space.blocks]
    offsets = np.cumsum([0, *counts])
    table = np.hstack([topology.cell_entities(m) + offsets[i] for i, m in enumerate(space.blocks)])
    sizes = np.repeat([size for _, size in space.blocks.values()], counts)
    firsts = np.concatenate([[0], np.cumsum(sizes)])
    narrow = index_type(table.size * table.shape[1])
    ends = np.arange(count + 1, dtype=narrow) * table.shape[1]
    incidence = sparse.csr_array((np.ones(table.size, bool), table.ravel().astype(narrow), ends))
    # The graph is symmetric, and transposing it is the quickest way to sort its rows.
    graph = (incidence.T.tocsr() @ incidence).tocsc()
    lengths = np.add.reduceat(sizes.take(graph.indices), graph.indptr[:-1])
    starts = np.concatenate([[0], np.cumsum(np.repeat(lengths, sizes))])
    pattern = graph.indptr, graph.indices, firsts, starts
    columns = np.empty(starts[-1], index_type(int(starts[-1])))
    # Zeroed on the threads, because the first touch of so much memory is slow.
    entities, entries = np.arange(len(sizes)), np.empty(len(columns))
    run(
        lambda p: _fill_columns(entities[p], *pattern, columns, entries),
        chunks(len(sizes), 8),
        workers,
    )
    parts = list(chunks(count, cost, 2**18))
    for part, local in zip(parts, each(matrices, parts, workers), strict=True):
        entries = entries.astype(np.result_type(entries, local), copy=False)
        _add_cells(table[part], np.ascontiguousarray(local, entries.dtype), *pattern, entries)
    return sparse.csr_array((entries, columns, starts.astype(columns.dtype)), (space.dim,) * 2)
