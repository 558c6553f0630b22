"""How finely a picture cuts the cells of a mesh, and whose edges it shows."""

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
