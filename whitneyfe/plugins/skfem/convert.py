"""Meshes and coefficient vectors, to and from scikit-fem."""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import skfem
from numpy.typing import ArrayLike
from skfem.assembly.basis import AbstractBasis

from ..._util.arguments import as_integer, as_vector
from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.field import MeshField, require_mesh_field
from ...mesh.mesh import Mesh, geometry_of, require_mesh
from ...mesh.space import MeshSpace, shape_element
from ...mesh.topology.groups import faces_of
from .._hosts import MAX_DIM, reference_cell
from .composite import local_rows, parts
from .curved import (
    have_same_shape,
    host_nodes,
    quadratic_host,
    require_host_shape,
    require_own_mapping,
)
from .element import REFDOMS, WhitneyElement

MESH_TYPES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}


# Meshes


def to_skfem_mesh(mesh: Mesh) -> skfem.Mesh:
    """A `Mesh` as a scikit-fem mesh, with the same cells in the same order.

    Groups of facets become its boundaries, and groups of cells its subdomains. Unused points are
    left out, since scikit-fem would give them unknowns.

    Parameters
    ----------
    mesh : Mesh
        Lines in 1-D, triangles in 2-D or tetrahedra in 3-D. The last two may be curved to degree 2.

    Returns
    -------
    skfem.Mesh
        A ``MeshLine1``, ``MeshTri1`` or ``MeshTet1``; for curved cells a ``MeshTri2`` or
        ``MeshTet2``.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import to_skfem_mesh
    >>> host = to_skfem_mesh(wf.Mesh([0, 1, 3], [[0, 1], [1, 2]], groups={"outlet": [[2]]}))
    >>> host.p
    array([[0., 1., 3.]])
    >>> host.boundaries["outlet"].tolist()
    [2]
    """
    n = require_mesh(mesh).dim
    require_host_shape(mesh)
    if n > MAX_DIM or mesh.embedding_dim != n:
        raise WhitneyError(
            "scikit-fem needs lines in 1-D, triangles in 2-D or tetrahedra in 3-D, but this is "
            f"{mesh}; MeshSpace has mass and derivative matrices on any mesh"
        )
    used = mesh.entities(0)[:, 0]
    host_numbers = np.full(mesh.topology.point_count, -1)
    host_numbers[used] = np.arange(len(used))
    # scikit-fem has a column for each point, and for each cell.
    points = _used_points(mesh).T.copy()
    cells = host_numbers[mesh.cells].T.copy()
    if mesh.nodes is None:
        host = MESH_TYPES[n](points, cells)
    else:
        host = quadratic_host(points, cells, mesh.nodes)

    boundaries = {}
    subdomains = {}
    for name, group in mesh.groups.items():
        if group.dim == n:
            subdomains[name] = _as_host_set(faces_of(group, name, mesh.topology))
        elif group.dim == n - 1:
            facets = faces_of(group, name, mesh.topology)
            ours_by_theirs = mesh.topology.find(used[host.facets.T])
            boundaries[name] = _as_host_set(np.argsort(ours_by_theirs)[facets])
    return replace(host, _boundaries=boundaries or None, _subdomains=subdomains or None)


def _used_points(mesh: Mesh) -> Array:
    """The points (V, d) that are vertices of cells, which are all that scikit-fem gets."""
    return geometry_of(mesh).vertices(m=0)[:, 0]


def _as_host_set(numbers: Array) -> Array:
    return np.unique(numbers).astype(np.int32)


def from_skfem_mesh(mesh: skfem.Mesh) -> Mesh:
    """A scikit-fem mesh of simplices as a `Mesh`, with the same numbering.

    Parameters
    ----------
    mesh : skfem.Mesh
        Lines, triangles or tetrahedra. The curved cells of a ``MeshTri2`` or ``MeshTet2`` stay
        curved. Periodic meshes are refused.

    Returns
    -------
    Mesh
        Its groups are the boundaries and the subdomains. A subdomain that is named like a boundary
        becomes "<name> (subdomain)".

    Examples
    --------
    >>> import skfem
    >>> from whitneyfe.plugins.skfem import from_skfem_mesh
    >>> mesh = from_skfem_mesh(skfem.MeshTri().with_boundaries({"left": lambda x: x[0] == 0}))
    >>> mesh
    <Mesh: 2 cells of dimension 2, 4 points in 2-D>
    >>> list(mesh.groups)
    ['left']
    """
    require_simplices(mesh)
    nodes = host_nodes(mesh)
    groups = {name: mesh.t[:, cells].T for name, cells in (mesh.subdomains or {}).items()}
    for name, facets in (mesh.boundaries or {}).items():
        if name in groups:
            groups[f"{name} (subdomain)"] = groups[name]
        groups[name] = mesh.facets[:, facets].T
    # A second-order mesh has further points after its vertices.
    vertices = mesh.p[:, : mesh.nvertices]
    return Mesh(vertices.T, mesh.t.T, groups=groups, nodes=nodes)


def require_simplices(mesh: object) -> None:
    """Refuse anything but a scikit-fem mesh of lines, triangles or tetrahedra."""
    if not isinstance(mesh, skfem.Mesh) or mesh.refdom not in REFDOMS.values():
        raise WhitneyError(
            "expected a scikit-fem mesh of lines, triangles or tetrahedra, not "
            f"{type(mesh).__name__}; to_meshtri() and to_meshtet() split other cells"
        )


# Coefficient vectors


class _Numbering(NamedTuple):
    """The space of a basis, and scikit-fem's number (space.dim,) for each of its unknowns."""

    space: MeshSpace
    host_numbers: Array


# By basis and part. A time loop converts at every step, and should number the mesh once.
_NUMBERINGS: WeakKeyDictionary[AbstractBasis, dict[int | None, _Numbering]] = WeakKeyDictionary()


def mesh_space(basis: AbstractBasis, part: int | None = None) -> MeshSpace:
    """The `MeshSpace` that has the functions of a scikit-fem basis.

    Parameters
    ----------
    basis : skfem.Basis or skfem.FacetBasis
        Of a `WhitneyElement`, on straight or quadratic cells.
    part : int, optional
        For a composite or vector element, the factor or component, from 0.

    Returns
    -------
    MeshSpace
        It has the same unknowns in another order; `to_field` and `to_vector` convert.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import create_basis, mesh_space
    >>> edges = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
    >>> mesh_space(create_basis(wf.Mesh.box(2, 1), edges)).dim
    5
    """
    return _numbering(basis, part).space


def to_field(basis: AbstractBasis, vector: ArrayLike, part: int | None = None) -> MeshField:
    """The `MeshField` that a scikit-fem coefficient vector stands for.

    Parameters
    ----------
    basis : skfem.Basis or skfem.FacetBasis
        Of a `WhitneyElement`, on straight or quadratic cells.
    vector : (basis.N,) array
        A real or complex number for each unknown of the basis, those of other parts included.
    part : int, optional
        For a composite or vector element, the factor or component, from 0.

    Returns
    -------
    MeshField
        A member of ``mesh_space(basis, part)``.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import create_basis, to_field
    >>> quadratics = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=0, r=2)
    >>> basis = create_basis(wf.Mesh.box(2, 2), quadratics)
    >>> u = to_field(basis, basis.project(lambda x: x[0] * x[1]))
    >>> u([[0.5, 0.4]])
    array([0.2])
    """
    space, host_numbers = _numbering(basis, part)
    values = as_vector(vector, "vector", int(basis.N), "unknown of the basis")
    return space.field(values[host_numbers])


def to_vector(basis: AbstractBasis, field: MeshField, part: int | None = None) -> Array:
    """The scikit-fem coefficient vector of a `MeshField`.

    Parameters
    ----------
    basis : skfem.Basis or skfem.FacetBasis
        Of a `WhitneyElement`, on straight or quadratic cells.
    field : MeshField
        It has the cells and the space of the basis.
    part : int, optional
        For a composite or vector element, the factor or component, from 0.

    Returns
    -------
    (basis.N,) array
        A number for each unknown of the basis. Those of other parts are zero.

    Examples
    --------
    >>> from whitneyfe.plugins.skfem import create_basis, to_vector
    >>> u = wf.project(lambda x: 1 + x[:, 0], wf.Mesh.box(1, 2), k=0, r=1)
    >>> to_vector(create_basis(u.mesh, u.space.element), u)
    array([1. , 1.5, 2. ])
    """
    space, host_numbers = _numbering(basis, part)
    given = require_mesh_field(field).space
    require_host_shape(given.mesh)
    advice = "project it with MeshProjector or project on mesh_space(basis).mesh"
    if not _same_cells(given.mesh, space.mesh):
        raise WhitneyError(
            f"the field is on {given.mesh}, whose cells or numbering differ from those of the "
            f"basis; {advice}"
        )
    if not space.matches(MeshSpace(space.mesh, given.element, given.conforming)):
        raise WhitneyError(f"the field is in {given}, but the basis spans {space}; {advice}")
    vector = np.zeros(basis.N, field.coefficients.dtype)
    vector[host_numbers] = field.coefficients
    return vector


def _same_cells(first: Mesh, second: Mesh) -> bool:
    """Whether the used points are the same, in the same order, and each cell is the same."""
    if first is second:
        return True
    if not np.array_equal(_used_points(first), _used_points(second)):
        return False
    if not np.array_equal(first.topology.cell_entities(0), second.topology.cell_entities(0)):
        return False
    return have_same_shape(first, second)


def _numbering(basis: AbstractBasis, part: int | None) -> _Numbering:
    """Match the unknowns of a basis with ours, cell by cell."""
    element, conforming, theirs = _whitney_part(basis, part)
    known = _NUMBERINGS.setdefault(basis, {})
    if part not in known:
        mesh = from_skfem_mesh(basis.mesh)
        require_own_mapping(basis.mesh, basis.mapping, is_straight=mesh.nodes is None)
        local = element.space
        if element.conforming and not conforming:  # inside ElementDG, with the same functions
            local = shape_element(reference_cell(local, conforming=True))
        space = MeshSpace(mesh, local, conforming)
        # Like `theirs`, (N, cells): the unknown of each of scikit-fem's local functions.
        ours = np.take_along_axis(space.cell_dofs.T, element.sorted_numbers(basis.mesh.t), axis=0)
        host_numbers = np.empty(space.dim, dtype=np.intp)
        host_numbers[ours] = theirs
        known[part] = _Numbering(space, host_numbers)
    return known[part]


def _whitney_part(basis: AbstractBasis, part: int | None) -> tuple[WhitneyElement, bool, Array]:
    """The Whitney element meant, whether it is conforming, and its unknowns (N, cells)."""
    element, unknowns = _chosen_part(basis, part)
    is_discontinuous = isinstance(element, skfem.ElementDG)
    if is_discontinuous:
        element = element.elem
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
    return element, element.conforming and not is_discontinuous, unknowns


def _chosen_part(basis: AbstractBasis, part: int | None) -> tuple[skfem.Element, Array]:
    """The element of a basis, or a part of it, and its unknowns (N, cells)."""
    if not isinstance(basis, AbstractBasis) or not hasattr(basis, "elem"):
        raise WhitneyError(
            f"expected a scikit-fem Basis or FacetBasis of one element, not {type(basis).__name__}"
        )
    element = basis.elem
    unknowns = basis.dofs.element_dofs
    choices = parts(element, local_rows(element))
    if not choices:
        if part is not None:
            raise WhitneyError(f"{type(element).__name__} is not composite; leave out part={part}")
        return element, unknowns
    if part is None:
        raise WhitneyError(
            f"the element has {len(choices)} parts; choose one with part=, counting from 0"
        )
    chosen, rows = choices[as_integer(part, "part", 0, len(choices) - 1)]
    return chosen, unknowns[rows]
