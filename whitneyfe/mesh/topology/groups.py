"""Named parts of a mesh."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_indices
from ..._util.arrays import Array, read_only
from ...errors import WhitneyError, listing
from .entities import Topology

_SIMPLICES = ("point", "line", "triangle", "tetrahedron")


class Group(NamedTuple):
    """A physical group, or any other set of points, edges, faces or cells of a mesh.

    Attributes
    ----------
    simplices : (G, m+1) int array
        A row for each of its G simplices, with their point numbers.
    tag : int or None
        The number that the file gave the group.

    Examples
    --------
    >>> wall = wf.Group(np.array([[0, 1], [1, 2]]), tag=7)
    >>> box = wf.Mesh.box(2, 2)
    >>> wf.Mesh(box.points, box.cells, groups={"wall": wall}).groups["wall"].tag
    7
    """

    simplices: Array
    tag: int | None = None

    @property
    def dim(self) -> int:
        """The dimension m of the simplices.

        >>> wf.Group(np.array([[0, 1], [1, 2]])).dim
        1
        """
        return int(self.simplices.shape[1]) - 1


def as_group(name: str, group: Group | ArrayLike, point_count: int, n: int) -> Group:
    """Check a group, given as such or as its rows of point numbers."""
    rows, tag = group if isinstance(group, Group) else (group, None)
    simplices = as_indices(rows, f"groups[{name!r}]", point_count)
    if simplices.ndim != 2 or not 1 <= simplices.shape[1] <= n + 1:
        raise WhitneyError(
            f"group {name!r} must have rows of 1 to {n + 1} point numbers, "
            f"not shape {simplices.shape}"
        )
    return Group(read_only(simplices.copy()), None if tag is None else int(tag))


def tag_name(m: int, tag: int | None) -> str:
    """The name of a group of m-simplices that has just a tag."""
    return f"{_SIMPLICES[m]} {tag}"


def named_groups(entries: Iterable[tuple[str | None, Group]], n: int) -> dict[str, Group]:
    """The groups of a mesh of n-simplices under distinct names, from those that they were given.

    Like a tag, a name of several dimensions goes to the highest one below the cells.
    """
    # Facets, then lower faces, then the cells. Points come last, unless they are the facets.
    dims_in_turn = [n - 1, *range(n - 2, 0, -1), n, 0]

    def turn(entry: tuple[str | None, Group]) -> tuple[bool, int]:
        given, group = entry
        return given is None, dims_in_turn.index(group.dim)

    groups: dict[str, Group] = {}
    for given, group in sorted(entries, key=turn):
        name = given or tag_name(group.dim, group.tag)
        while name in groups:
            name += f" ({_SIMPLICES[group.dim]})"
        groups[name] = group
    return groups


def find_group(groups: Mapping[str, Group], key: str | int, n: int) -> Group:
    """The group with this name or tag.

    Files number their groups anew in each dimension, so a tag means the highest one below the
    cells that has it.
    """
    if isinstance(key, str) and key in groups:
        return groups[key]
    tagged = [group for group in groups.values() if group.tag == key]
    if tagged:
        return max(tagged, key=lambda group: group.dim if group.dim < n else -1)
    if key in groups:  # a number that the user took for a name
        return groups[cast(str, key)]
    known = ", ".join(
        repr(name) + ("" if group.tag is None else f" (tag {group.tag})")
        for name, group in groups.items()
    )
    raise WhitneyError(f"the mesh has no group {key!r}; it has {known or 'none'}")


def group_faces(
    groups: Mapping[str, Group], key: str | int, topology: Topology
) -> tuple[int, Array]:
    """The dimension of a group, and the number of each of its rows among those entities."""
    group = find_group(groups, key, topology.n)
    return group.dim, faces_of(group, key, topology)


def faces_of(group: Group, key: str | int, topology: Topology) -> Array:
    """Those numbers, for a group that was found by `key`."""
    faces = topology.find(group.simplices)
    if (faces < 0).any():
        raise WhitneyError(
            f"rows {listing(np.flatnonzero(faces < 0))} of group {key!r} are not faces "
            "of the mesh's cells"
        )
    return faces
