"""How finely a picture cuts curved cells into straight pieces."""

import numpy as np

from ..._util.arrays import Array
from ...io.writing.curvature import straight_parts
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
