"""The shape of cells, to and from scikit-fem, whose curved simplices are quadratic."""

from dataclasses import replace

import numpy as np
import skfem
from skfem.mapping import Mapping

from ..._util.arrays import Array
from ..._util.tolerances import LONG_ERROR
from ...errors import WhitneyError, listing
from ...mesh.mesh import Mesh, geometry_of
from ...reference.bernstein import node_coordinates
from ...reference.lattice import lattice_numbers
from .._exchange.pairing import cells_apart, shape_probes

QUADRATIC_TYPES = {2: skfem.MeshTri2, 3: skfem.MeshTet2}
_DEGREE = 2
# Quadratic maps amplify the round-off of their nodes but little.
_POINT_ERROR = LONG_ERROR / 2


def require_host_shape(mesh: Mesh) -> None:
    """Refuse a mesh whose shape or seams scikit-fem would lose."""
    if mesh.radius is not None:
        raise WhitneyError(
            "scikit-fem has no meshes on a sphere; MeshSpace has mass and derivative matrices there"
        )
    if mesh.shifts is not None:
        raise WhitneyError(
            "a periodic mesh cannot be converted to scikit-fem; MeshSpace has mass and derivative "
            "matrices on it"
        )
    if mesh.nodes is not None and (mesh.degree != _DEGREE or mesh.dim not in QUADRATIC_TYPES):
        raise WhitneyError(
            f"the curved cells of scikit-fem are triangles and tetrahedra of degree 2, but this is "
            f"{mesh}; mesh.curved(lambda x: x, 2) approximates such cells of a higher degree"
        )


def _node_numbers(n: int) -> Array:
    """Our number (N,) for each of the nodes of scikit-fem's quadratic n-simplex."""
    places = QUADRATIC_TYPES[n].elem.doflocs
    barycentric = np.column_stack([1 - places.sum(axis=1), places])
    return lattice_numbers(np.rint(_DEGREE * barycentric).astype(np.int32))


def quadratic_host(points: Array, cells: Array, nodes: Array) -> skfem.Mesh:
    """The mesh with columns of `points` (n, V) and `cells` (n+1, E), and our `nodes` (E, N, n)."""
    n = len(points)
    host = QUADRATIC_TYPES[n](points, cells)
    places = np.empty((n, host.dofs.N))
    places[:, host.dofs.element_dofs] = nodes[:, _node_numbers(n)].T
    return replace(host, doflocs=places)


def host_nodes(host: skfem.Mesh) -> Array | None:
    """Our nodes (E, N, d) for the cells of a scikit-fem mesh, or None if all are straight."""
    n = host.dim()
    mapping = host.mapping()
    if _is_affine(host, mapping):
        return None
    probes = shape_probes(n, _DEGREE)
    vertices = host.p.T[host.t.T]
    bent = cells_apart(_mapped(mapping, probes), probes @ vertices, vertices, _POINT_ERROR)
    if len(bent) == 0:
        return None
    if n not in QUADRATIC_TYPES or host.elem is not QUADRATIC_TYPES[n].elem:
        raise WhitneyError(
            f"cells {listing(bent)} of this {type(host).__name__} are curved or periodic, and of "
            "such meshes only MeshTri2 and MeshTet2 are converted; use the basis's own project "
            "and interpolate"
        )
    return host.doflocs.T[host.dofs.element_dofs.T[:, np.argsort(_node_numbers(n))]]


def require_own_mapping(host: skfem.Mesh, mapping: Mapping, is_straight: bool) -> None:
    """Refuse the mapping of a basis if it puts the cells elsewhere than their mesh does."""
    if mapping is host.mapping() or (is_straight and _is_affine(host, mapping)):
        return
    probes = shape_probes(host.dim(), _DEGREE)
    given = _mapped(mapping, probes)
    own = _mapped(host.mapping(), probes)
    if given.shape != own.shape or len(cells_apart(given, own, host.p.T[host.t.T], _POINT_ERROR)):
        raise WhitneyError(
            f"the mapping of the basis has other cells than its {type(host).__name__}, curved or "
            "periodic in another way; build the basis without mapping=, on a mesh of that shape"
        )


def have_same_shape(first: Mesh, second: Mesh) -> bool:
    """Whether straight or quadratic cells with the same vertices are bent alike."""
    if first.nodes is None and second.nodes is None:
        return True
    barycentric = node_coordinates(first.dim, _DEGREE)
    ours, theirs = (geometry_of(mesh).positions(barycentric) for mesh in (first, second))
    return len(cells_apart(ours, theirs, first.points[first.cells], _POINT_ERROR)) == 0


def _is_affine(host: skfem.Mesh, mapping: Mapping) -> bool:
    return isinstance(mapping, skfem.MappingAffine) and mapping.mesh is host


def _mapped(mapping: Mapping, barycentric: Array) -> Array:
    """Where (E, Q, d) a mapping puts barycentric points (Q, n+1)."""
    return np.moveaxis(mapping.F(barycentric.T[1:]), 0, -1)
