"""The cells that a rank owns of a DOLFINx mesh."""

import basix
import dolfinx
import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from .._exchange.pairing import HostCells

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


class DolfinxCells(HostCells):
    """See `HostCells`. DOLFINx lists the ghost cells after these.

    Attributes
    ----------
    mesh : dolfinx.mesh.Mesh
    nodes : (cells and ghosts, N) int array
        The rows of ``mesh.geometry.x`` that make each cell. Its vertices come first.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            raise WhitneyError(
                f"expected a dolfinx.mesh.Mesh, not {type(mesh).__module__}.{type(mesh).__name__}"
            )
        self.mesh = mesh
        self.name = "DOLFINx"
        self.n = mesh.topology.dim
        self.d = mesh.geometry.dim
        shapes = [shape.name for shape in mesh.topology.entity_types[self.n]]
        if shapes != [CELL_NAMES.get(self.n)]:
            raise WhitneyError(
                f"the cells of the DOLFINx mesh are of type {' and '.join(shapes)}, and only "
                "intervals, triangles and tetrahedra are converted"
            )
        self.count = mesh.topology.index_map(self.n).size_local
        self.precision = float(np.finfo(mesh.geometry.x.dtype).eps)
        self.nodes = mesh.geometry.dofmaps[0]
        cell_map = mesh.geometry.cmaps[0]
        self.degree = cell_map.degree
        variant = basix.LagrangeVariant(cell_map.variant)
        self._shapes = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), self.degree, variant
        )

    def positions(self, barycentric: Array, rows: Array) -> Array:
        """See `HostCells`."""
        table = self._shapes.tabulate(0, np.ascontiguousarray(barycentric[:, 1:]))[0, :, :, 0]
        nodes = self.mesh.geometry.x[self.nodes[rows], : self.d].astype(float)
        return nodes[:, :1] + table @ (nodes - nodes[:, :1])

    def entity_nodes(self, m: int) -> Array:
        """The nodes (F, m+1) at the vertices of all m-entities on this rank. It is collective."""
        topology = self.mesh.topology
        topology.create_entities(m)
        topology.create_connectivity(m, 0)
        vertex_map = topology.index_map(0)
        of_vertices = np.zeros(vertex_map.size_local + vertex_map.num_ghosts, dtype=np.intp)
        of_vertices[self.vertices] = self.nodes[:, : self.n + 1]
        return of_vertices[topology.connectivity(m, 0).array.reshape(-1, m + 1)]

    @property
    def vertices(self) -> Array:
        """The topology's vertices (cells and ghosts, n+1)."""
        return self.mesh.topology.connectivity(self.n, 0).array.reshape(-1, self.n + 1)
