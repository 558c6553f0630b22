"""The arrays that a `Mesh` holds, and the topology and the geometry that follow from them."""

from functools import cached_property

from ..._util.arrays import Array
from ..._util.frozen import Frozen
from ..geometry.base import Geometry
from ..geometry.placement import Placement
from ..geometry.polynomial.nodes import node_degree
from ..topology.entities import Topology


class PlacedCells(Frozen):
    """The first base of `Mesh`, whose constructor sets these attributes."""

    points: Array
    cells: Array
    parents: Array | None
    global_ids: Array | None
    nodes: Array | None = None
    radius: float | None = None
    shifts: Array | None = None
    keep_axes: bool = False
    _twins: Array | None = None

    @property
    def degree(self) -> int:
        """The degree of the cells' `nodes`; 1 if they have none.

        >>> wf.Mesh.box(2, 1).curved(np.exp, 3).degree
        3
        """
        return 1 if self.nodes is None else node_degree(self.dim, self.nodes.shape[1])

    @property
    def dim(self) -> int:
        """The dimension n of the cells.

        >>> wf.Mesh.box(3, 1).dim
        3
        """
        return int(self.cells.shape[1]) - 1

    @property
    def embedding_dim(self) -> int:
        """The number d of coordinates of a point.

        >>> wf.Mesh(np.eye(3), [[0, 1, 2]]).embedding_dim
        3
        """
        return int(self.points.shape[1])

    # Plumbing

    @cached_property
    def topology(self) -> Topology:
        """Which entities belong to which."""
        return Topology(self.cells, len(self.points), self.global_ids, self._twins)

    @cached_property
    def _geometry(self) -> Geometry:
        placed = Placement(self.points, self.nodes, self.radius, self.shifts, self._twins)
        return placed.geometry(self.topology)
