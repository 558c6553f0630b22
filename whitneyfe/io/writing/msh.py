"""A mesh's groups as gmsh's physical groups."""

from math import comb
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.cells.groups import Group
from ...mesh.mesh import Mesh
from .grids import Grid, linear_type
from .nodes import Program, lagrange_nodes
from .shared_nodes import SharedNodes

# meshio's names for the tag of an element's group, and for that of its entity.
_PHYSICAL = "gmsh:physical"
_GEOMETRICAL = "gmsh:geometrical"
# The physical tag of an element that is in no group.
_NO_GROUP = 0
# A name stands in double quotes on a line of its own, and nothing can be escaped.
_NOT_IN_NAMES = set('"\n\r')


class Elements(NamedTuple):
    """The arguments of ``meshio.Mesh`` that describe the cells.

    Attributes
    ----------
    cells : list of (str, int array)
        Blocks of one type each: meshio's name for it, and rows of point numbers.
    cell_data : dict
        From names to an array for each block.
    field_data : dict
        From the name of each physical group to its tag and its dimension.
    """

    cells: list[tuple[str, Array]]
    cell_data: dict[str, list[Array]]
    field_data: dict[str, Array]


def gmsh_elements(grid: Grid) -> Elements:
    """The cells and groups for format 2.2, which keeps the cells' order.

    As in gmsh's own files, an element appears once for each group that it is in.
    """
    mesh = grid.mesh
    nodes = None if mesh is None or grid.order == 1 else SharedNodes(mesh, grid.order)
    all_groups = {} if mesh is None else dict(mesh.groups)
    data = _writable_data(grid, all_groups)
    elements = Elements([], {name: [] for name in [*data, _PHYSICAL, _GEOMETRICAL]}, {})
    for dim in range(grid.dim, -1, -1):
        groups = {name: group for name, group in all_groups.items() if group.dim == dim}
        tags = _tags(groups)
        for name, tag in tags.items():
            elements.field_data[name] = np.array([tag, dim])
        if dim == grid.dim:
            simplices = grid.cells[:, : dim + 1]
            members = [] if mesh is None else [_cells_in(mesh, name) for name in groups]
        elif groups:
            simplices, members = _distinct_simplices(list(groups.values()))
        else:
            continue
        rows, physical = _rows(len(simplices), members, list(tags.values()))
        if len(rows) == 0:
            continue
        elements.cells.append(_block(simplices[rows], nodes, grid.order))
        elements.cell_data[_PHYSICAL].append(physical)
        elements.cell_data[_GEOMETRICAL].append(_entities(len(simplices), members)[rows])
        for name, array in data.items():
            elements.cell_data[name].append(array[rows])
    return elements


def _block(simplices: Array, nodes: SharedNodes | None, order: int) -> tuple[str, Array]:
    """meshio's name for the elements on these simplices, and the rows of their nodes."""
    dim = simplices.shape[1] - 1
    name = linear_type(dim).meshio_name
    if nodes is None or dim == 0:
        return name, simplices
    # meshio takes quadratic elements in VTK's order, and hands the higher ones on as they are.
    program: Program = "vtk" if order == 2 else "gmsh"
    rows = nodes.numbers(simplices, lagrange_nodes(dim, order, program))
    return f"{name}{comb(dim + order, dim)}", rows


def _writable_data(grid: Grid, groups: dict[str, Group]) -> dict[str, Array]:
    """The cell data that can go in the file beside these groups."""
    has_faces = any(group.dim < grid.dim and len(group.simplices) for group in groups.values())
    if has_faces:
        # meshio cannot read this format with data on elements of several types.
        return {}
    return {name: array for name, array in grid.cell_data.items() if not name.startswith("gmsh:")}


def _tags(groups: dict[str, Group]) -> dict[str, int]:
    """A distinct positive tag for each group of one dimension: its own, where it can be."""
    tags: dict[str, int] = {}
    highest = max([0, *(group.tag or 0 for group in groups.values())])
    for name, group in groups.items():
        if not isinstance(name, str) or set(name) & _NOT_IN_NAMES:
            raise WhitneyError(
                f"gmsh cannot hold the group name {name!r}: use text without quotes or line breaks"
            )
        own_tag = group.tag or _NO_GROUP
        is_usable = own_tag > 0 and own_tag not in tags.values()
        if is_usable:
            tags[name] = own_tag
        else:
            highest += 1
            tags[name] = highest
    return tags


def _cells_in(mesh: Mesh, name: str) -> Array:
    """The numbers of the cells in a group of cells."""
    cells = mesh.topology.find(mesh.groups[name].simplices)
    if (cells < 0).any():
        raise WhitneyError(f"row {np.argmin(cells)} of group {name!r} is no cell of the mesh")
    return cells


def _distinct_simplices(groups: list[Group]) -> tuple[Array, list[Array]]:
    """The distinct oriented simplices of some groups, and the numbers of those in each."""
    rows = np.concatenate([group.simplices for group in groups])
    _, firsts, sorted_numbers = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    # np.unique sorts, but the simplices keep the order in which they first appear.
    ranks = np.argsort(np.argsort(firsts))
    numbers = ranks[sorted_numbers.ravel()]
    ends = np.cumsum([len(group.simplices) for group in groups])
    return rows[np.sort(firsts)], np.split(numbers, ends[:-1])


def _rows(count: int, members: list[Array], tags: list[int]) -> tuple[Array, Array]:
    """For each element to write: which of `count` simplices it is, and the tag of its group.

    All simplices come first, in order, each with its first group. A copy follows for each further
    group.
    """
    first_tags = np.full(count, _NO_GROUP)
    copies = []
    copy_tags = []
    for listed, tag in zip(members, tags, strict=True):
        inside = np.unique(listed)
        is_new = first_tags[inside] == _NO_GROUP
        first_tags[inside[is_new]] = tag
        repeated = inside[~is_new]
        copies.append(repeated)
        copy_tags.append(np.full(len(repeated), tag))
    return np.concatenate([np.arange(count), *copies]), np.concatenate([first_tags, *copy_tags])


def _entities(count: int, members: list[Array]) -> Array:
    """The entity of each of `count` simplices, from 1.

    gmsh puts whole entities in groups, so there is one for each combination of groups.
    """
    labels = np.zeros(count, dtype=int)
    for inside in members:
        # A group cuts each combination so far in two, and the part inside it gets a new label.
        first_unused = labels.max(initial=0) + 1
        labels[inside] = first_unused + _consecutive(labels[inside])
    return 1 + _consecutive(labels)


def _consecutive(labels: Array) -> Array:
    """The labels as 0, 1, 2 and so on, in the same order."""
    return np.unique(labels, return_inverse=True)[1]
