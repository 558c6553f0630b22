"""The cells of a finite-volume mesh, as blocks of simplices."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...mesh.geometry.base import Geometry
from ..reconstructing.fans import borders, fans
from ..reconstructing.sheets import Sheets


class Blocks:
    """Simplices are one block if they hang together in one parent and one region.

    `is_cut` marks facets that part their two cells all the same, and `is_barrier` those that no
    patch may cross within a region.

    Attributes
    ----------
    count : int
    of_cells : (cells,) int array
        The block of each cell.
    firsts : (count,) int array
        A cell of each block.
    is_barrier, is_border : (facets,) bool array
        The barriers; and those together with the facets between regions.
    sides : (2, facets) int array
        The blocks on the two sides of each facet. On the boundary the second is -1.
    """

    def __init__(
        self,
        geometry: Geometry,
        parents: Array | None,
        regions: Array | None,
        is_cut: Array | bool = False,
        is_barrier: Array | bool = False,
    ) -> None:
        self.geometry = geometry
        topology = geometry.topology
        cells = np.arange(len(topology.cells))
        parents = cells if parents is None else parents
        self.is_border = borders(topology, regions) | is_barrier
        facets, *slots = topology.neighbours()
        left, right = np.array(slots) // (geometry.n + 1)
        is_joined = (parents[left] == parents[right]) & ~(self.is_border | is_cut)[facets]
        self.is_barrier = self.is_border & is_barrier
        self.count, labels = components(left[is_joined], right[is_joined], len(cells))
        self.of_cells = labels.astype(np.intp)
        _, self.firsts = np.unique(self.of_cells, return_index=True)
        self.sides = np.full((2, topology.count(geometry.n - 1)), -1)
        self.sides[0] = self.of_cells[topology.owners(geometry.n - 1)[0]]
        self.sides[1, facets] = self.of_cells[right]

    @cached_property
    def measures(self) -> Array:
        """The area or volume of each block."""
        return self.sum(self.geometry.measures)

    def sum(self, values: Array) -> Array:
        """The sums (count,) of real values (cells,)."""
        return np.bincount(self.of_cells, values)

    def holding(self, table: Array, width: int) -> sparse.csr_array:
        """The pattern (count, width) of the things that the cells hold, by a table (cells, F)."""
        places = np.repeat(self.of_cells, table.shape[1]), table.ravel()
        return sparse.csr_array((np.ones(table.size, dtype=bool), places), (self.count, width))

    @cached_property
    def _vertices(self) -> sparse.csr_array:
        count, table = fans(self.geometry.topology, self.is_border)
        return self.holding(table, count)

    @cached_property
    def _sheets(self) -> Sheets | None:
        """Those of a surface other than the sphere, which may have creases."""
        geometry = self.geometry
        return None if geometry.orients_itself else Sheets(geometry.straight)

    @cached_property
    def touching(self) -> sparse.csr_array:
        """The pattern of the blocks that share a vertex, and may be in one patch."""
        return self._admitted(np.arange(self.count), self._vertices @ self._vertices.T)

    @cached_property
    def links(self) -> Array:
        """The facets between two blocks that may be in one patch."""
        left, right = self.sides
        facets = np.flatnonzero((left != right) & (right >= 0) & ~self.is_border)
        return facets[self._may_join(left[facets], right[facets])]

    def grown(self, blocks: Array, patches: sparse.csr_array) -> sparse.csr_array:
        """The patches of some blocks, each with one more ring."""
        return self._admitted(blocks, patches @ self.touching)

    def _may_join(self, blocks: Array, others: Array) -> Array:
        if self._sheets is None:
            return np.ones(len(blocks), dtype=bool)
        return self._sheets.may_join(self.firsts[blocks], self.firsts[others])

    def _admitted(self, blocks: Array, patches: sparse.csr_array) -> sparse.csr_array:
        owners = np.repeat(blocks, np.diff(patches.indptr))
        patches.data &= self._may_join(owners, patches.indices)
        patches.eliminate_zeros()
        return patches

    @cached_property
    def are_layers(self) -> Array:
        """A mask of the blocks whose region is one block thick, with all vertices on its rim."""
        topology = self.geometry.topology
        is_inner = np.ones(topology.count(0), dtype=bool)
        rim = np.flatnonzero((self.sides[1] < 0) | self.is_border)
        is_inner[topology.subentities(self.geometry.n - 1, 0, rim)] = False
        has_inner = self.sum(is_inner[topology.cell_entities(0)].sum(axis=1)) > 0
        # A triangle in a corner has no inner vertex either, but its neighbours have.
        return np.asarray(~(self.touching @ has_inner))
