"""A mesh's groups as solvers hold them: tags on its cells, and on some of their faces."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import warn
from ....mesh.topology.entities import Topology
from ....mesh.topology.groups import Group
from ....reference.exterior import permutation_signs
from ..grids import Grid, mirrored
from ..groups import smallest_groups

# Nastran's numbers have eight digits.
LAST_NUMBER = 99_999_999


def distinct_tags(groups: Mapping[str, Group], limit: int) -> dict[str, int]:
    """A distinct positive tag for each group of one dimension: its own, if below `limit`."""
    own = {name: group.tag for name, group in groups.items() if group.tag and 0 < group.tag < limit}
    highest = max(own.values(), default=0)
    tags: dict[str, int] = {}
    for name in groups:
        if name in own and own[name] not in tags.values():
            tags[name] = own[name]
        else:
            highest += 1
            tags[name] = highest
    return tags


class TaggedLayer(NamedTuple):
    """The elements (E, m+1) of one dimension, and by group the numbers of its own and its tag."""

    simplices: Array
    members: dict[str, Array]
    tags: dict[str, int]

    def labels(self) -> Array:
        """For each element the tag of its smallest group, or one above all if it has none."""
        by_tag = {self.tags[name]: own for name, own in self.members.items()}
        above_all = 1 + max(self.tags.values(), default=0)
        labels = smallest_groups(len(self.simplices), by_tag, above_all)
        cut = [name for name, own in self.members.items() if (labels[own] != self.tags[name]).any()]
        if cut:
            warn(
                f"the format has one group for each element, so {', '.join(map(repr, cut))} lose "
                "those that are in a smaller group too; a .msh file keeps all"
            )
        return labels

    def numbered(self) -> tuple[Array, list[str]]:
        """Like `labels` but from 1 without gaps, and their names. The rest is "default"."""
        names = {tag: name for name, tag in self.tags.items()}
        used, labels = np.unique(self.labels(), return_inverse=True)
        return labels + 1, [names.get(tag, "default") for tag in used]


def layers(grid: Grid, with_boundary: bool = False) -> dict[int, TaggedLayer]:
    """By falling dimension: all cells, and each face that is in a group or on the boundary, once.

    Facets on the boundary face outward. Other faces are oriented as a group lists them.
    """
    n = grid.dim
    topology = Topology(grid.cells, len(grid.points))
    found = {}
    for m in range(n, -1, -1):
        groups = {name: group for name, group in grid.groups.items() if group.dim == m}
        if m < n and not groups and not (with_boundary and m == n - 1):
            continue
        rows = topology.entities(m).copy()
        is_used = np.full(len(rows), m == n)
        faces = {}
        for name, group in groups.items():
            numbers = topology.find(group.simplices)
            if (numbers < 0).any():
                warn(f"the rows of group {name!r} that are no faces of cells are left out")
            faces[name] = np.unique(numbers[numbers >= 0])
            rows[numbers[numbers >= 0]] = group.simplices[numbers >= 0]
            is_used[faces[name]] = True
        if m == n - 1:
            outer = topology.boundary_facets()
            is_used[outer] |= with_boundary
            inward = outer[cells_beside(grid, rows[outer])[:, 0] < 0]
            rows[inward] = mirrored(rows[inward])
        places = np.cumsum(is_used) - 1
        members = {name: places[numbers] for name, numbers in faces.items() if len(numbers)}
        if is_used.any():
            simplices = grid.cells if m == n else rows[is_used]
            found[m] = TaggedLayer(
                simplices, members, distinct_tags(groups, LAST_NUMBER - len(groups))
            )
    return found


def cells_beside(grid: Grid, facets: Array) -> Array:
    """For rows of point numbers (F, n), the cell behind each and that before it; -1 for none."""
    n = grid.dim
    topology = Topology(grid.cells, len(grid.points))
    # Facet i of a sorted cell lies opposite vertex n - i, and so faces outward if n - i is even.
    faces_inward = np.outer(permutation_signs(grid.cells), (-1) ** np.arange(n, -1, -1)) < 0
    beside = np.full((topology.count(n - 1), 2), -1)
    beside[topology.cell_entities(n - 1), faces_inward.astype(int)] = np.c_[: len(grid.cells)]
    pairs = beside[topology.find(facets)]
    return np.where(permutation_signs(facets)[:, None] < 0, pairs[:, ::-1], pairs)
