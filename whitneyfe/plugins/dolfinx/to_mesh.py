"""A mesh of ours as one of DOLFINx."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.mesh import GhostMode

from ..._util.arrays import Array
from ..._util.mpi import communicator, together
from ...errors import WhitneyError, warn
from ...io.writing.shared_nodes import SharedNodes
from ...mesh.mesh import Mesh
from ...mesh.topology.entities import first_equal
from .._exchange.meshes import host_rows, require_convertible
from .._exchange.tags import chosen_groups, tag_entities
from .cells import CELL_NAMES, DolfinxCells
from .from_mesh import TAG_ATTRIBUTES
from .whole import whole_mesh

# Tags have 32 bits, and new ones need room above the highest.
_USABLE_TAGS = range(-(2**31), 2**31 - 2**24)


class PhysicalGroup(NamedTuple):
    """The dimension of a group and its tag; several tags if other groups cut it."""

    dim: int
    tag: int | tuple[int, ...]


class TaggedMesh(dolfinx.mesh.Mesh):  # type: ignore[misc]
    """A DOLFINx mesh that holds its tags, under the names that ``dolfinx.io.gmsh`` gives them.

    Attributes
    ----------
    cell_tags, facet_tags, ridge_tags, peak_tags : dolfinx.mesh.MeshTags or None
        Those of codimension 0 to 3, on ghosts too.
    physical_groups : dict
        From each name to its ``dim`` and its ``tag``, which a UFL measure takes. That is a tuple
        for a group that others cut.

    Examples
    --------
    >>> from whitneyfe.plugins.dolfinx import to_dolfinx_mesh
    >>> host = to_dolfinx_mesh(wf.Mesh.box(2, 2, sides=True))
    >>> host.physical_groups["ymin"]
    PhysicalGroup(dim=1, tag=3)
    """

    cell_tags: Any = None
    facet_tags: Any = None
    ridge_tags: Any = None
    peak_tags: Any = None
    physical_groups: dict[str, PhysicalGroup]


class _MeshSummary(NamedTuple):
    """What all ranks need to know: `tagged` has rows of point numbers and values, by dimension."""

    n: int
    d: int
    degree: int
    valence: int
    tagged: dict[int, tuple[Array, Array]]
    groups: dict[str, PhysicalGroup]
    retagged: list[str]


def to_dolfinx_mesh(
    mesh: Mesh | None,
    comm: Any = None,
    *,
    groups: Iterable[str] | None = None,
    ghost_mode: GhostMode = GhostMode.shared_facet,
) -> TaggedMesh:
    """A `Mesh` as a DOLFINx mesh with its tags, which DOLFINx spreads over the ranks.

    Parameters
    ----------
    mesh : Mesh
        Lines, triangles or tetrahedra, straight or curved, in up to 3-D. Every rank passes the
        whole mesh, or its own part with `global_ids`; or rank 0 the whole and the others None.
    comm : mpi4py communicator, optional
        All ranks by default.
    groups : list of str, optional
        The groups to convert; all by default. An entity has one tag, so a group that others cut
        gets several new ones, and a warning says so if it had one.
    ghost_mode : dolfinx.mesh.GhostMode
        As in DOLFINx's own meshes.

    Returns
    -------
    TaggedMesh
        Its ``topology.original_cell_index`` has our number of each cell of a whole mesh.

    Notes
    -----
    The whole mesh passes through rank 0. Rows of a group that are no faces of the cells are left
    out, with a warning. A periodic mesh is refused, but a periodic field can go onto the unjoined
    mesh.

    Examples
    --------
    >>> import ufl
    >>> from dolfinx import fem
    >>> from whitneyfe.plugins.dolfinx import to_dolfinx_mesh
    >>> host = to_dolfinx_mesh(wf.Mesh.box(2, 2, sides=True))
    >>> ds = ufl.Measure("ds", host, subdomain_data=host.facet_tags)
    >>> round(fem.assemble_scalar(fem.form(1 * ds(host.physical_groups["xmax"].tag))), 12)
    1.0
    """
    comm = communicator(comm)
    with together(comm):
        if mesh is not None or comm.rank == 0:
            _require_host_shape(mesh)
    whole = whole_mesh(mesh, comm)
    with together(comm):
        found = None if whole is None else _summary(whole, groups)
    summary: _MeshSummary = comm.bcast(found)
    if summary.retagged:
        warn(
            f"groups {summary.retagged} overlap others or share their tags, and an entity of "
            "DOLFINx has one tag, so they have new ones. Take those from physical_groups, or pass "
            "groups= that do not overlap"
        )

    element = basix.ufl.element(
        "Lagrange",
        CELL_NAMES[summary.n],
        summary.degree,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        shape=(summary.d,),
        dtype=np.float64,
    )
    places = element.basix_element.points
    if whole is None:
        nodes = np.empty((0, summary.d))
        cells = np.empty((0, len(places)), dtype=np.int64)
    else:
        nodes, cells = _numbered_nodes(whole, places)
    partitioner = None
    if comm.size > 1:
        partitioner = dolfinx.mesh.create_cell_partitioner(ghost_mode, summary.valence)
    plain = dolfinx.mesh.create_mesh(comm, cells, element, nodes, partitioner, summary.valence)

    host = TaggedMesh(plain._cpp_object, plain.ufl_domain())
    host.physical_groups = summary.groups
    for m, (rows, values) in summary.tagged.items():
        setattr(host, TAG_ATTRIBUTES[summary.n - m], _mesh_tags(DolfinxCells(host), rows, values))
    return host


def _require_host_shape(mesh: Any) -> None:
    if require_convertible(mesh, "DOLFINx").shifts is not None:
        raise WhitneyError(
            "DOLFINx has no periodic meshes. Convert the mesh from before its sides were joined; "
            "to_function puts a periodic field on that one"
        )


def _summary(mesh: Mesh, names: Iterable[str] | None) -> _MeshSummary:
    groups = chosen_groups(mesh, names)
    tagged = {}
    physical = {}
    for m in sorted({group.dim for group in groups.values()}):
        tagging = tag_entities(groups, mesh.topology, m, _USABLE_TAGS)
        tagged[m] = mesh.topology.entities(m)[tagging.entities], tagging.values
        for name, tags in tagging.of_groups.items():
            physical[name] = PhysicalGroup(m, tags[0] if len(tags) == 1 else tags)
    physical = {name: physical[name] for name in groups}
    retagged = [name for name in groups if groups[name].tag not in (None, physical[name].tag)]
    valence = max(2, int(mesh.topology.facet_valence().max()))
    return _MeshSummary(
        mesh.dim, mesh.embedding_dim, mesh.degree, valence, tagged, physical, retagged
    )


def _numbered_nodes(mesh: Mesh, places: Array) -> tuple[Array, Array]:
    """All nodes (V', d), the points first, and each cell's (E, N) at Basix's `places` (N, n)."""
    rows = host_rows(mesh).astype(np.int64)
    if mesh.nodes is None:
        return mesh.points.copy(), rows
    nodes = SharedNodes(mesh, mesh.degree)
    barycentric = np.column_stack([1 - places.sum(axis=1), places])
    lattice = np.rint(mesh.degree * barycentric).astype(np.int32)
    return nodes.points(), nodes.numbers(rows, lattice).astype(np.int64)


def _mesh_tags(cells: DolfinxCells, rows: Array, values: Array) -> dolfinx.mesh.MeshTags:
    """The tags of those faces (F, m+1) of the whole mesh that this rank holds."""
    m = rows.shape[1] - 1
    held = cells.mesh.geometry.input_global_indices[cells.entity_nodes(m)]
    cells.mesh.topology.create_connectivity(m, cells.n)  # which assembly and boundary values need
    firsts = first_equal(np.vstack([rows, held]))[len(rows) :]
    entities = np.flatnonzero(firsts < len(rows))
    tags = dolfinx.mesh.meshtags(cells.mesh, m, entities, values[firsts[entities]])
    tags.name = TAG_ATTRIBUTES[cells.n - m]
    return tags
