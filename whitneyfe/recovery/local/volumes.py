"""Control volumes: the cells of a finite-volume mesh, each made of one or several simplices."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...mesh.geometry.base import Geometry
from ...mesh.topology.entities import Topology, local_subfaces
from .sheets import Sheets


class ControlVolumes:
    """Simplices form one control volume if they are connected in one parent and one region.

    `is_cut` marks further facets that separate their two cells, and `is_barrier` the facets inside
    a region that no patch may cross.

    Attributes
    ----------
    count : int
    of_cells : (cells,) int array
        The control volume of each cell.
    first_cells : (count,) int array
        A cell of each control volume.
    is_barrier, is_border : (facets,) bool array
        The barriers; and those together with the facets between regions.
    sides : (2, facets) int array
        The control volumes on the two sides of each facet. On the boundary the second is -1.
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
        facets, *slots = topology.neighbours()
        left, right = np.array(slots) // (geometry.n + 1)
        self.is_barrier = np.zeros(topology.count(geometry.n - 1), dtype=bool) | is_barrier
        self.is_border = self.is_barrier.copy()
        if regions is not None:
            self.is_border[facets[regions[left] != regions[right]]] = True
        is_joined = (parents[left] == parents[right]) & ~(self.is_border | is_cut)[facets]
        self.count, labels = components(left[is_joined], right[is_joined], len(cells))
        self.of_cells = labels.astype(np.intp)
        _, self.first_cells = np.unique(self.of_cells, return_index=True)
        self.sides = np.full((2, len(self.is_border)), -1)
        self.sides[0] = self.of_cells[topology.owners(geometry.n - 1)[0]]
        self.sides[1, facets] = self.of_cells[right]

    @property
    def are_simplices(self) -> bool:
        """Whether each control volume is a single cell."""
        return self.count == len(self.of_cells)

    @cached_property
    def measures(self) -> Array:
        """The area or volume of each control volume."""
        return self.sum(self.geometry.measures)

    def sum(self, values: Array) -> Array:
        """The sums (count,) of real values (cells,)."""
        return np.bincount(self.of_cells, values)

    def incidence(self, table: Array, is_counted: Array) -> sparse.csr_array:
        """The boolean matrix (count, T) of the things that a `table` (cells, F) gives the cells.

        It has only those that the mask `is_counted` (T,) selects.
        """
        cells, columns = np.nonzero(is_counted[table])
        places = self.of_cells[cells], table[cells, columns]
        return sparse.csr_array((np.ones(len(cells), bool), places), (self.count, len(is_counted)))

    @cached_property
    def sheets(self) -> Sheets | None:
        """The flat sheets of a surface that may have creases."""
        geometry = self.geometry
        if not geometry.patch_coordinates().may_have_creases:
            return None
        return Sheets(geometry.straight, self.of_cells)

    @cached_property
    def vertex_neighbours(self) -> sparse.csr_array:
        """The boolean matrix of the pairs that share a vertex and may be in one patch."""
        count, table = _split_vertices(self.geometry.topology, self.is_border)
        vertices = self.incidence(table, np.ones(count, dtype=bool))
        return self.admissible(np.arange(self.count), vertices @ vertices.T)

    @cached_property
    def facet_neighbours(self) -> sparse.csr_array:
        """The boolean matrix of the pairs that share a facet and may be in one patch."""
        table = self.geometry.topology.cell_entities(self.geometry.n - 1)
        facets = self.incidence(table, ~self.is_border)
        pairs = facets @ facets.T + sparse.eye_array(self.count, dtype=bool)
        return self.admissible(np.arange(self.count), pairs)

    @cached_property
    def interfaces(self) -> Array:
        """The facets between two control volumes that may be in one patch."""
        left, right = self.sides
        facets = np.flatnonzero((left != right) & (right >= 0) & ~self.is_border)
        if self.sheets is None:
            return facets
        return facets[self.sheets.may_join(*self.sides[:, facets])]

    def admissible(self, centres: Array, patches: sparse.csr_array) -> sparse.csr_array:
        """The patches of the control volumes `centres`, without what lies beyond a crease."""
        if self.sheets is not None:
            owners = np.repeat(centres, np.diff(patches.indptr))
            patches.data &= self.sheets.may_join(owners, patches.indices)
            patches.eliminate_zeros()
        return patches

    @cached_property
    def in_single_layer(self) -> Array:
        """A mask (count,) of where a region is one control volume thick, with no inner vertex."""
        topology = self.geometry.topology
        is_inner = np.ones(topology.count(0), dtype=bool)
        rim = np.flatnonzero((self.sides[1] < 0) | self.is_border)
        is_inner[topology.subentities(self.geometry.n - 1, 0, rim)] = False
        has_inner = self.sum(is_inner[topology.cell_entities(0)].sum(axis=1)) > 0
        # A triangle in a corner has no inner vertex either, but its neighbours have.
        return np.asarray(~(self.vertex_neighbours @ has_inner))


def _split_vertices(topology: Topology, is_border: Array) -> tuple[int, Array]:
    """The vertices, with a copy for each sector that the facets `is_border` leave around them.

    Returns their number, and those (cells, n+1) of each cell. So two cells that meet only in a
    corner of a staircase share none.
    """
    n = topology.n
    if not is_border.any():
        return topology.count(0), topology.cell_entities(0)
    facets, *slots = topology.neighbours()
    cells, numbers = np.divmod(np.array(slots)[:, ~is_border[facets]], n + 1)
    left, right = cells[..., None] * (n + 1) + local_subfaces(n, n - 1, 0)[numbers]
    count, labels = components(left, right, topology.cells.size)
    return count, labels.reshape(-1, n + 1)
