"""Straight pieces that stand for the cells of a curved mesh in a picture."""

import numpy as np

from ..._util.arrays import Array
from ...io.writing.curvature import straight_parts
from ...io.writing.nodes import cell_pattern
from ...io.writing.shared_nodes import SharedNodes
from ...mesh.mesh import Mesh, geometry_of
from ...reference.bernstein import node_coordinates

# By the dimension of the cells, the fraction of the picture's width by which pieces may stray from
# them. That is below a pixel. Curves and surfaces can afford less, which smooths their shading.
_ERRORS = {1: 2e-5, 2: 5e-5, 3: 4e-4}
# Beyond about this many pieces, an edge is only halved.
_MOST_PIECES = 250_000


def edge_parts(mesh: Mesh) -> int:
    """Into how many parts a picture cuts each edge."""
    affordable = int((_MOST_PIECES / len(mesh.cells)) ** (1 / mesh.dim))
    return min(straight_parts(mesh, _ERRORS[mesh.dim]), max(2, affordable))


def used_points(mesh: Mesh) -> Array:
    """Points (V, d) that span the cells: their vertices, and more if they bulge."""
    geometry = geometry_of(mesh)
    parts = edge_parts(mesh)
    if parts == 1:
        return geometry.vertices_of(np.flatnonzero(np.bincount(mesh.cells.ravel())))
    lattice = node_coordinates(mesh.dim, parts)
    return geometry.positions(lattice).reshape(-1, geometry.d)


class Facets:
    """The pieces of a mesh without seams. Cells that look straight are their own pieces.

    Attributes
    ----------
    parts : int
        Into how many parts each edge is cut.
    mesh : Mesh
        The pieces. Its points begin with those of the original.
    cells : (pieces,) int array
        The cell of the original that holds each.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.parts = edge_parts(mesh)
        self.mesh = mesh
        self._rows = mesh.cells
        self.cells = np.repeat(np.arange(len(mesh.cells)), self.parts**mesh.dim)
        if self.parts > 1:
            nodes = SharedNodes(mesh, self.parts)
            # Ascending tetrahedra are all cut alike. A surface keeps its sides.
            rows = np.sort(mesh.cells, axis=1) if mesh.dim == 3 else mesh.cells
            self._rows = rows
            self.mesh = Mesh(
                nodes.points(), nodes.pieces(rows), check=False, keep_axes=mesh.keep_axes
            )

    def faces(self, rows: Array, pieces: Array) -> Array:
        """For triangles (T, 3) on the skin of `pieces` (T,), a label of the face of each."""
        if self.mesh.dim < 3:
            return self.cells[pieces]
        barycentric, (pattern, _) = cell_pattern(3, self.parts, False)
        corners = barycentric[pattern[pieces % len(pattern)]]
        is_on_skin = (self.mesh.cells[pieces][:, :, None] == rows[:, None]).any(axis=2)
        # On a face of a cell, the coordinate of the opposite vertex is zero.
        opposite = np.einsum("tv,tvi->ti", is_on_skin, corners).argmin(axis=1)
        return 4 * self.cells[pieces] + opposite

    def face_points(self, labels: Array) -> Array:
        """The points (T, 3) of the faces of a solid that have these labels."""
        cells, opposite = np.divmod(labels, 4)
        return self._rows[cells][np.arange(4) != opposite[:, None]].reshape(-1, 3)


def outlined_parents(mesh: Mesh, edges: object) -> Array | None:
    """The parents (E,) of the cells, if a picture shows their edges and not those of the cells."""
    asked = edges if isinstance(edges, str) else None
    if mesh.parents is None or asked == "simplices":
        return None
    is_split = len(np.unique(mesh.parents)) < len(mesh.cells)
    return mesh.parents if is_split and (asked or not _is_refined(mesh)) else None


def _is_refined(mesh: Mesh) -> bool:
    """Whether the cells are as `refine` leaves them, whose user wants to see the new ones.

    Then each run of 2^n cells has n + 1 old points, once each, and all its others are newer.
    """
    n = mesh.dim
    if len(mesh.cells) % 2**n:
        return False
    runs = np.sort(mesh.cells.reshape(-1, 2**n * (n + 1)), axis=1)
    old, new = np.split(runs, [n + 1], axis=1)
    return bool(old.max() < new.min() and np.diff(old, axis=1).all())
