"""What a mesh needs before a host gets it."""

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.mesh import Mesh, require_mesh
from ...reference.exterior import permutation_signs
from .._hosts import MAX_DIM


def require_convertible(mesh: Mesh, host: str) -> Mesh:
    """Refuse a mesh whose cells neither host has."""
    if require_mesh(mesh).embedding_dim > MAX_DIM:
        raise WhitneyError(f"{host} has meshes in up to {MAX_DIM} dimensions, but this is {mesh}")
    if mesh.radius is not None:
        raise WhitneyError(
            f"{host} has no cells that lie exactly on a sphere; mesh.curved(lambda x: x, 4) "
            "approximates them by polynomial ones"
        )
    return mesh


def host_rows(mesh: Mesh) -> Array:
    """The points (E, n+1) of each cell, in the order that a host should get.

    A host signs the fluxes on a surface by that order, so there neighbours must agree.
    """
    rows = mesh.cells.copy()
    if mesh.dim == mesh.embedding_dim:
        return rows
    try:
        signs = mesh.orientation * permutation_signs(mesh.topology.ranks(rows))
    except WhitneyError:  # scalars and tangential fields need no orientation
        return rows
    rows[signs < 0, :2] = rows[signs < 0, 1::-1]
    return rows
