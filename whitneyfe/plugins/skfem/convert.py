"""Meshes and coefficient vectors, to and from scikit-fem."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import skfem
from numpy.typing import ArrayLike
from skfem.assembly.basis import AbstractBasis

from ..._util.arguments import as_integer, as_vector
from ..._util.arrays import EPS, Array, listing
from ...errors import WhitneyError
from ...mesh.field import MeshField, require_mesh_field
from ...mesh.mesh import Mesh, require_mesh
from ...mesh.space import MeshSpace
from ...reference.quadrature import simplex_rule
from .composite import local_rows, parts
from .element import REFDOMS, WhitneyElement

MESH_TYPES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}

# A time loop converts at every step, and should number the mesh once.
_NUMBERINGS: WeakKeyDictionary[Any, dict[int | None, tuple[MeshSpace, Array]]] = WeakKeyDictionary()


def to_skfem_mesh(mesh: Mesh) -> skfem.Mesh:
    """A `Mesh` as a scikit-fem mesh, with the same cells in the same order.

    Groups of facets become its boundaries, and groups of cells its subdomains. Unused points are
    left out, since scikit-fem would give them unknowns.
    """
    n, topology = require_mesh(mesh).dim, mesh.topology
    if n > 3 or mesh.embedding_dim != n:
        raise WhitneyError(
            "scikit-fem needs lines in 1-D, triangles in 2-D or tetrahedra in 3-D, but this is "
            f"{mesh}; MeshSpace has mass and derivative matrices on any mesh"
        )
    used = mesh.entities(0)[:, 0]
    numbers = np.full(len(mesh.points), -1)
    numbers[used] = np.arange(len(used))
    host = MESH_TYPES[n](mesh.points[used].T.copy(), numbers[mesh.cells].T.copy())
    named: dict[int, dict[str, Array]] = {n - 1: {}, n: {}}
    for name, group in mesh.groups.items():
        if group.dim in named:
            found = topology.find(group.simplices)
            if (found < 0).any():
                raise WhitneyError(
                    f"rows {listing(np.flatnonzero(found < 0))} of group {name!r} are not faces "
                    "of the mesh's cells; build the Mesh without that group"
                )
            if group.dim < n:
                found = np.argsort(topology.find(used[host.facets.T]))[found]
            named[group.dim][name] = np.unique(found).astype(np.int32)
    return replace(host, _boundaries=named[n - 1] or None, _subdomains=named[n] or None)


def from_skfem_mesh(mesh: skfem.Mesh) -> Mesh:
    """A scikit-fem mesh of straight simplices as a `Mesh`, with the same numbering.

    Its boundaries and subdomains become groups.
    """
    require_simplices(mesh)
    _require_straight(mesh, mesh.mapping())
    groups = {name: mesh.t[:, cells].T for name, cells in (mesh.subdomains or {}).items()}
    for name, facets in (mesh.boundaries or {}).items():
        if name in groups:
            groups[f"{name} (subdomain)"] = groups[name]
        groups[name] = mesh.facets[:, facets].T
    return Mesh(mesh.p[:, : mesh.nvertices].T, mesh.t.T, groups=groups)


def require_simplices(mesh: Any) -> None:
    """Refuse anything but a scikit-fem mesh of lines, triangles or tetrahedra."""
    if not isinstance(mesh, skfem.Mesh) or mesh.refdom not in REFDOMS.values():
        raise WhitneyError(
            "expected a scikit-fem mesh of lines, triangles or tetrahedra, not "
            f"{type(mesh).__name__}; to_meshtri() and to_meshtet() split other cells"
        )


def _require_straight(mesh: skfem.Mesh, mapping: Any) -> None:
    """Refuse cells that are not the affine images of their vertices."""
    if isinstance(mapping, skfem.MappingAffine) and mapping.mesh is mesh:
        return
    nodes = simplex_rule(mesh.dim(), 4)[0].T
    corners = mesh.p[:, mesh.t].transpose(0, 2, 1)
    gaps = np.abs(mapping.F(nodes[1:]) - corners @ nodes).max(axis=(0, 2))
    slack = 1e-10 * np.ptp(corners, axis=2).max(axis=0) + 64 * EPS * np.abs(corners).max(
        axis=(0, 2)
    )
    if (gaps > slack).any():
        raise WhitneyError(
            f"cells {listing(np.flatnonzero(gaps > slack))} of this {type(mesh).__name__} are "
            "curved or periodic, but a whitneyfe Mesh has straight cells between its points; "
            "use the basis's own project and interpolate. A vector from a curved mesh also fits "
            f"a basis on {MESH_TYPES[mesh.dim()].__name__}.from_mesh(mesh), its straight version"
        )


def _select(basis: Any, part: int | None) -> tuple[WhitneyElement, bool, Array]:
    """The Whitney element meant, whether it is conforming, and its unknowns (N, cells)."""
    if not isinstance(basis, AbstractBasis) or not hasattr(basis, "elem"):
        raise WhitneyError(
            f"expected a scikit-fem Basis or FacetBasis of one element, not {type(basis).__name__}"
        )
    element, unknowns = basis.elem, basis.dofs.element_dofs
    if factors := parts(element, local_rows(element)):
        if part is None:
            raise WhitneyError(
                f"the element has {len(factors)} parts; choose one with part=, counting from 0"
            )
        element, rows = factors[as_integer(part, "part", 0, len(factors) - 1)]
        unknowns = unknowns[rows]
    elif part is not None:
        raise WhitneyError(f"{type(element).__name__} is not composite; leave out part={part}")
    is_cut = isinstance(element, skfem.ElementDG)
    element = element.elem if is_cut else element
    if not isinstance(element, WhitneyElement):
        raise WhitneyError(
            f"the element is {type(element).__name__}, not a WhitneyElement; basis.split(x) takes "
            "a nested element apart, and basis.project carries a function to another element"
        )
    if len(unknowns) != element.space.dim:
        raise WhitneyError(
            f"the basis has {len(unknowns)} of the element's {element.space.dim} functions, as "
            "after condensed(); use a basis of the whole element"
        )
    return element, element.conforming and not is_cut, unknowns


def _numbering(basis: Any, part: int | None) -> tuple[MeshSpace, Array]:
    """The space of a basis, and scikit-fem's number (space.dim,) for each of its unknowns."""
    element, conforming, unknowns = _select(basis, part)
    known = _NUMBERINGS.setdefault(basis, {})
    if part not in known:
        if basis.mapping is not basis.mesh.mapping():
            _require_straight(basis.mesh, basis.mapping)
        space = MeshSpace(from_skfem_mesh(basis.mesh), element.space, conforming)
        ours = np.take_along_axis(space.cell_dofs.T, element.sorted_numbers(basis.mesh.t), axis=0)
        numbers = np.empty(space.dim, dtype=np.intp)
        numbers[ours] = unknowns
        known[part] = space, numbers
    return known[part]


def mesh_space(basis: AbstractBasis, part: int | None = None) -> MeshSpace:
    """The `MeshSpace` that has the functions of a scikit-fem basis; see `to_field`."""
    return _numbering(basis, part)[0]


def to_field(basis: AbstractBasis, vector: ArrayLike, part: int | None = None) -> MeshField:
    """The `MeshField` that a scikit-fem coefficient vector stands for.

    Parameters
    ----------
    basis : skfem.Basis or skfem.FacetBasis
        Of a `WhitneyElement`, on straight cells.
    vector : (basis.N,) array
    part : int, optional
        For a composite or vector element, the factor or component, from 0.
    """
    space, numbers = _numbering(basis, part)
    return space.field(as_vector(vector, "vector", int(basis.N), "unknown of the basis")[numbers])


def to_vector(basis: AbstractBasis, field: MeshField, part: int | None = None) -> Array:
    """The scikit-fem coefficient vector (basis.N,) of a `MeshField`.

    The field has the cells and the space of the basis. With `part`, as in `to_field`, the unknowns
    of the other parts are zero.
    """
    space, numbers = _numbering(basis, part)
    given = require_mesh_field(field).space
    cure = "project it with MeshProjector or project on mesh_space(basis).mesh"
    if not _same_cells(given.mesh, space.mesh):
        raise WhitneyError(
            f"the field is on {given.mesh}, whose cells or numbering differ from those of the "
            f"basis; {cure}"
        )
    same_kind = (given.k, given.proxy, given.conforming) == (space.k, space.proxy, space.conforming)
    if not same_kind or not np.array_equal(given.basis.dense, space.basis.dense):
        raise WhitneyError(f"the field is in {given}, but the basis spans {space}; {cure}")
    vector = np.zeros(basis.N, field.coefficients.dtype)
    vector[numbers] = field.coefficients
    return vector


def _same_cells(first: Mesh, second: Mesh) -> bool:
    """Whether the used points are the same, in the same order, and each cell has the same ones."""
    return first is second or (
        np.array_equal(first.points[first.entities(0)], second.points[second.entities(0)])
        and np.array_equal(first.topology.cell_entities(0), second.topology.cell_entities(0))
    )
