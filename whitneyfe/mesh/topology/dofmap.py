"""The numbering of a space's unknowns over a mesh."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.arrays import ALL, Array, Which, read_only
from ...reference.lattice import interior_count
from .entities import Topology


class DofBlock(NamedTuple):
    """The unknowns inside the faces of one dimension: the first, and how many each face has."""

    start: int
    per_face: int


class DofMap:
    """Unknowns in the order of their face's dimension, then of their face.

    `per_face` maps a dimension m to the number of unknowns inside each m-face. That describes any
    element whose cells agree on a face once its vertices ascend. A space that is not conforming
    has all its unknowns inside the cells.
    """

    def __init__(self, topology: Topology, per_face: Mapping[int, int]) -> None:
        self.topology = topology
        self.blocks: dict[int, DofBlock] = {}
        self.size = 0
        for m, count in sorted(per_face.items()):
            if count:
                self.blocks[m] = DofBlock(self.size, count)
                self.size += count * topology.count(m)

    def by_entity(self, vector: Array) -> dict[int, Array]:
        """Views (faces, unknowns of each) of a vector of unknowns, by dimension."""
        views = {}
        for m, (start, per_face) in self.blocks.items():
            end = start + per_face * self.topology.count(m)
            views[m] = vector[start:end].reshape(-1, per_face)
        return views

    def closure(self, m: int, which: Which = ALL) -> Array:
        """The unknowns (E, count) on the given m-faces, their boundaries included."""
        count = len(self.topology.entities(m)[which])
        pieces = [np.empty((count, 0), dtype=np.intp)]
        for j, (start, per_face) in self.blocks.items():
            if j <= m:
                firsts = start + per_face * self.topology.subentities(m, j, which)
                numbers = firsts[..., None] + np.arange(per_face)
                pieces.append(numbers.reshape(count, firsts.shape[1] * per_face))
        return np.hstack(pieces)

    def of_cells(self, cells: Which) -> Array:
        """The unknowns (E, N) of the given cells."""
        return self.closure(self.topology.n, cells)

    @cached_property
    def cell_dofs(self) -> Array:
        """The unknowns (cells, N) of every cell."""
        return read_only(self.of_cells(ALL))

    def gather(self, vector: Array, cells: Which = ALL) -> Array:
        """``vector[self.of_cells(cells)]``, but copied a whole face at a time, which is faster."""
        pieces = []
        for m, block in self.by_entity(vector).items():
            faces = self.topology.cell_entities(m)[cells]
            width = faces.shape[1] * block.shape[1]
            pieces.append(block.take(faces, axis=0).reshape(len(faces), width))
        return np.hstack(pieces)


def trimmed_dofmap(topology: Topology, k: int, r: int) -> DofMap:
    """The numbering of the conforming trimmed space of k-forms of order r."""
    return DofMap(topology, {m: interior_count(m, k, r) for m in range(k, topology.n + 1)})
