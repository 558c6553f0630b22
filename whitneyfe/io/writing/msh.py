"""A mesh's groups as gmsh's physical groups."""

from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.cells.groups import Group
from ...mesh.mesh import Mesh
from .grids import Grid, linear_type


def gmsh_elements(grid: Grid, mesh: Mesh | None) -> dict[str, Any]:
    """meshio's `cells`, `cell_data` and `field_data` for format 2.2, which keeps the cells' order.

    As in gmsh's own files, an element appears once for each group that it is in.
    """
    groups = {} if mesh is None else dict(mesh.groups)
    data = {name: array for name, array in grid.cell_data.items() if not name.startswith("gmsh:")}
    if any(group.dim < grid.dim and len(group.simplices) for group in groups.values()):
        # meshio cannot read this format with data on elements of several types.
        data = {}
    cell_data: dict[str, list[Array]] = {
        n: [] for n in [*data, "gmsh:physical", "gmsh:geometrical"]
    }
    field_data: dict[str, Array] = {}
    cells = []
    for dim in range(grid.dim, -1, -1):
        here = {name: group for name, group in groups.items() if group.dim == dim}
        tags = _tags(here)
        field_data |= {name: np.array([tag, dim]) for name, tag in tags.items()}
        if dim == grid.dim:
            simplices, members = grid.cells, [_cells_in(mesh, name) for name in here if mesh]
        elif here:
            simplices, members = _shared(list(here.values()))
        else:
            continue
        rows, physical, entities = _rows(len(simplices), members, list(tags.values()))
        if len(rows):
            cells.append((linear_type(dim)[1], simplices[rows]))
            cell_data["gmsh:physical"].append(physical)
            cell_data["gmsh:geometrical"].append(entities)
            for name, array in data.items():
                cell_data[name].append(array[rows])
    return {"cells": cells, "cell_data": cell_data, "field_data": field_data}


def _tags(groups: dict[str, Group]) -> dict[str, int]:
    """A distinct positive tag for each group of one dimension: its own, where it can be."""
    tags: dict[str, int] = {}
    spare = max([0, *(group.tag or 0 for group in groups.values())])
    for name, group in groups.items():
        if not isinstance(name, str) or set(name) & set('"\n\r'):
            raise WhitneyError(
                f"gmsh cannot hold the group name {name!r}: use text without quotes or line breaks"
            )
        if group.tag is not None and group.tag > 0 and group.tag not in tags.values():
            tags[name] = group.tag
        else:
            tags[name] = spare = spare + 1
    return tags


def _cells_in(mesh: Mesh, name: str) -> Array:
    cells = mesh.topology.find(mesh.groups[name].simplices)
    if (cells < 0).any():
        raise WhitneyError(f"row {np.argmin(cells)} of group {name!r} is no cell of the mesh")
    return cells


def _shared(groups: list[Group]) -> tuple[Array, list[Array]]:
    """The distinct oriented simplices of some groups, and the numbers of those in each."""
    rows = np.concatenate([group.simplices for group in groups])
    _, firsts, numbers = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(firsts))[numbers.ravel()]
    ends = np.cumsum([len(group.simplices) for group in groups])
    return rows[np.sort(firsts)], np.split(numbers, ends[:-1])


def _rows(count: int, members: list[Array], tags: list[int]) -> tuple[Array, Array, Array]:
    """For each element to write: which of `count` simplices it is, its group's tag and its entity.

    gmsh puts whole entities in groups, so there is one for each combination of groups.
    """
    entities, first = np.zeros(count, dtype=int), np.zeros(count, dtype=int)
    rows, physical = [np.arange(count)], [first]
    for inside, tag in zip(members, tags, strict=True):
        inside = np.unique(inside)
        entities[inside] = (
            entities.max(initial=0) + 1 + np.unique(entities[inside], return_inverse=True)[1]
        )
        again = inside[first[inside] > 0]
        first[inside[first[inside] == 0]] = tag
        rows.append(again)
        physical.append(np.full(len(again), tag))
    order = np.concatenate(rows)
    return order, np.concatenate(physical), np.unique(entities, return_inverse=True)[1][order] + 1
