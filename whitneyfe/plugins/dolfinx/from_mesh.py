"""A DOLFINx mesh as one of ours."""

from collections.abc import Iterator, Mapping
from typing import Any

import dolfinx
import numpy as np

from ..._util.arrays import Array
from ..._util.mpi import together
from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ...mesh.topology.entities import Topology
from ...mesh.topology.groups import Group, named_groups
from .._exchange.pairing import are_straight, curved_nodes
from .cells import DolfinxCells

# Where DOLFINx's `MeshData` holds the tags, by codimension.
TAG_ATTRIBUTES = ("cell_tags", "facet_tags", "ridge_tags", "peak_tags")

Names = Mapping[str, tuple[int, int | tuple[int, ...]]]


def from_dolfinx_mesh(mesh: Any, *tags: Any, names: Names | None = None) -> Mesh:
    """The cells that this rank owns of a DOLFINx mesh, as a `Mesh` of the same shape.

    Parameters
    ----------
    mesh : dolfinx.mesh.Mesh or dolfinx.io.gmsh.MeshData
        Intervals, triangles or tetrahedra, which may be curved to degree 10. The tags and names of
        a ``MeshData`` or a `TaggedMesh` come along.
    *tags : dolfinx.mesh.MeshTags
        Further tags, of any dimensions. Each value makes a group.
    names : mapping, optional
        From the names of groups to their dimension and their tag, or tags. A tag without a name
        gets one like "triangle 3".

    Returns
    -------
    Mesh
        Its points and cells are in the order in which DOLFINx was given them, and
        ``cell_data["dolfinx:cell"]`` has DOLFINx's own number of each cell. On several ranks it is
        a part with `global_ids` and without ghost cells, and every rank has every group.

    Examples
    --------
    >>> import dolfinx
    >>> from mpi4py import MPI
    >>> from whitneyfe.plugins.dolfinx import from_dolfinx_mesh
    >>> host = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    >>> left = dolfinx.mesh.locate_entities_boundary(host, 1, lambda x: x[0] < 1e-9)
    >>> tags = dolfinx.mesh.meshtags(host, 1, left, 7)
    >>> from_dolfinx_mesh(host, tags, names={"inlet": (1, 7)}).boundary("inlet").measure
    1.0
    """
    brought = [getattr(mesh, attribute, None) for attribute in TAG_ATTRIBUTES]
    all_tags = [item for item in (*brought, *tags) if item is not None]
    brought_names = getattr(mesh, "physical_groups", {})
    cells = DolfinxCells(getattr(mesh, "mesh", mesh) if isinstance(mesh, tuple) else mesh)
    comm = cells.mesh.comm

    rows = _in_given_order(cells)
    corners = cells.nodes[rows, : cells.n + 1]
    used = np.unique(corners)
    ids = cells.mesh.geometry.input_global_indices
    used = used[np.argsort(ids[used], kind="stable")]
    numbers = np.full(len(cells.mesh.geometry.x), -1)
    numbers[used] = np.arange(len(used))
    points = cells.mesh.geometry.x[used, : cells.d].astype(float)
    listed = numbers[corners]

    with together(comm):
        _require_no_seams(cells)
        nodes = curved_nodes(cells, rows, np.arange(cells.n + 1))
    is_straight = all(comm.allgather(are_straight(cells, nodes, points[listed])))
    tagged = _tagged_rows(cells, all_tags, numbers, Topology(listed, len(points)))
    with together(comm):
        _require_names(names or {}, tagged)
        return Mesh(
            points,
            listed,
            groups=named_groups(_entries(tagged, {**brought_names, **(names or {})}), cells.n),
            cell_data={"dolfinx:cell": rows},
            global_ids=ids[used] if comm.size > 1 else None,
            nodes=None if is_straight else nodes,
            keep_axes=cells.n < cells.d,
        )


def _in_given_order(cells: DolfinxCells) -> Array:
    """The owned cells in the order of the input. A submesh does not know one."""
    try:
        given = cells.mesh.topology.original_cell_index
    except RuntimeError:
        return np.arange(cells.count)
    return np.argsort(given[: cells.count], kind="stable")


def _require_no_seams(cells: DolfinxCells) -> None:
    if len(np.unique(cells.vertices)) != len(np.unique(cells.nodes[:, : cells.n + 1])):
        raise WhitneyError(
            "a vertex of the DOLFINx mesh has several positions, as on a periodic mesh; convert "
            "the mesh from before its sides were joined, and call periodic on the result"
        )


def _tagged_rows(
    cells: DolfinxCells, all_tags: list[Any], numbers: Array, topology: Topology
) -> dict[tuple[int, int], Array]:
    """By dimension and tag, the faces of owned cells that bear it, as rows of point `numbers`."""
    comm = cells.mesh.comm
    with together(comm):
        for tags in all_tags:
            _require_tags(tags, cells)
    found: dict[tuple[int, int], Array] = {}
    for tags in all_tags:
        rows = numbers[cells.entity_nodes(tags.dim)[tags.indices]]
        is_ours = (rows >= 0).all(axis=1)
        if is_ours.any():
            is_ours[is_ours] = topology.find(rows[is_ours]) >= 0
        for value in np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist():
            key = tags.dim, int(value)
            earlier = found.get(key, rows[:0])
            found[key] = _distinct(np.vstack([earlier, rows[is_ours & (tags.values == value)]]))
    return found


def _require_tags(tags: Any, cells: DolfinxCells) -> None:
    if not isinstance(tags, dolfinx.mesh.MeshTags):
        raise WhitneyError(f"expected dolfinx.mesh.MeshTags, not {type(tags).__name__}")
    if tags.topology is not cells.mesh.topology._cpp_object:
        raise WhitneyError(f"the tags of dimension {tags.dim} are those of another DOLFINx mesh")
    if (tags.values != np.round(tags.values)).any():
        raise WhitneyError(f"the tags of dimension {tags.dim} are not whole numbers")


def _distinct(rows: Array) -> Array:
    """Each face once, in an order that does not depend on DOLFINx's numbering."""
    return rows[np.unique(np.sort(rows, axis=1), axis=0, return_index=True)[1]]


def _require_names(names: Names, tagged: dict[tuple[int, int], Array]) -> None:
    if not isinstance(names, Mapping) or not all(isinstance(name, str) for name in names):
        raise WhitneyError(f"names must be like {{'inlet': (dimension, tag)}}, not {names!r}")
    for name, entry in names.items():
        if not isinstance(entry, tuple) or len(entry) != 2:
            raise WhitneyError(f"names[{name!r}] must be (dimension, tag), not {entry!r}")
        m, given = entry
        known = sorted(value for its_m, value in tagged if its_m == m)
        if np.size(given) == 0 or not np.isin(given, known).all():
            raise WhitneyError(
                f"group {name!r} has the tag {given} in dimension {m}, where the tags are {known}"
            )


def _entries(
    tagged: dict[tuple[int, int], Array], names: Names
) -> Iterator[tuple[str | None, Group]]:
    """A group for each name, and one for each tag that has none."""
    unnamed = dict(tagged)
    for name, (m, given) in names.items():
        values = np.atleast_1d(given).tolist()
        pieces = [tagged.get((m, value), np.empty((0, m + 1), dtype=np.intp)) for value in values]
        yield name or None, Group(np.vstack(pieces), values[0] if len(values) == 1 else None)
        for value in values:
            unnamed.pop((m, value), None)
    yield from ((None, Group(rows, value)) for (_, value), rows in unnamed.items())
