"""A mesh's groups as gmsh's physical groups."""

from typing import Any

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ....mesh.topology.groups import Group
from ...node_orders import listed_lattice
from ..grids import Grid, linear_type
from ..groups import cells_in, combinations
from ..shared_nodes import SharedNodes
from .layers import distinct_tags

# meshio's names for the tag of an element's group, and for that of its entity.
_PHYSICAL = "gmsh:physical"
_GEOMETRICAL = "gmsh:geometrical"
# The physical tag of an element that is in no group.
_NO_GROUP = 0
_TAG_LIMIT = 2**31
# A name stands in double quotes on a line of its own, and nothing can be escaped.
_NOT_IN_NAMES = set('"\n\r')


def gmsh_elements(grid: Grid) -> dict[str, Any]:
    """The cells and groups for format 2.2, which keeps their order, as ``meshio.Mesh`` takes them.

    As in gmsh's own files, an element appears once for each group that it is in. gmsh puts whole
    entities in groups, so there is an entity for each combination of groups.
    """
    mesh = grid.mesh
    nodes = None if mesh is None or grid.order == 1 else SharedNodes(mesh, grid.order)
    for name in grid.groups:
        if not isinstance(name, str) or set(name) & _NOT_IN_NAMES:
            raise WhitneyError(
                f"gmsh cannot hold the group name {name!r}: use text without quotes or line breaks"
            )
    blocks = []
    data: dict[str, list[Array]] = {name: [] for name in [*grid.cell_data, _PHYSICAL, _GEOMETRICAL]}
    names: dict[str, Array] = {}
    for dim in range(grid.dim, -1, -1):
        groups = {name: group for name, group in grid.groups.items() if group.dim == dim}
        tags = distinct_tags(groups, _TAG_LIMIT)
        names |= {name: np.array([tag, dim]) for name, tag in tags.items()}
        if dim == grid.dim:
            simplices = grid.cells[:, : dim + 1]
            members = [] if mesh is None else [cells_in(mesh, name) for name in groups]
        elif any(len(group.simplices) for group in groups.values()):
            simplices, members = _distinct_simplices(list(groups.values()))
        else:
            continue
        rows, physical = _rows(len(simplices), members, list(tags.values()))
        entities, _ = combinations(len(simplices), dict(zip(groups, members, strict=True)))
        blocks.append(_block(simplices[rows], nodes, grid.order))
        data[_PHYSICAL].append(physical)
        data[_GEOMETRICAL].append(1 + entities[rows])
        for name, array in grid.cell_data.items():
            data[name].append(array[rows])
    return {"cells": blocks, "cell_data": data, "field_data": names}


def _block(simplices: Array, nodes: SharedNodes | None, order: int) -> tuple[str, Array]:
    """meshio's name for the elements on these simplices, and the rows of their nodes."""
    dim = simplices.shape[1] - 1
    name = linear_type(dim).meshio_name
    if nodes is None or dim == 0:
        return name, simplices
    # meshio takes quadratic elements in VTK's order, and hands the higher ones on as they are.
    lattice = listed_lattice("vtk" if order == 2 else "gmsh", dim, order)
    return f"{name}{len(lattice)}", nodes.numbers(simplices, lattice)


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
