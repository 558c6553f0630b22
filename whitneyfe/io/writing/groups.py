"""Which groups each element is in."""

from collections.abc import Mapping

import numpy as np

from ..._util.arrays import Array
from ...mesh.mesh import Mesh
from ...mesh.topology.groups import faces_of


def cells_in(mesh: Mesh, name: str) -> Array:
    """The numbers of the cells in a group of cells."""
    return faces_of(mesh.groups[name], name, mesh.topology)


def smallest_groups(count: int, members: Mapping[int, Array], default: int) -> Array:
    """For each of `count` elements, the key of the smallest group that holds it, or `default`."""
    keys = np.full(count, default)
    for key in sorted(members, key=lambda key: -len(members[key])):
        keys[members[key]] = key
    return keys


def combinations(count: int, members: Mapping[str, Array]) -> tuple[Array, list[list[str]]]:
    """Label `count` elements from 0 by the groups that they are in, and list those by label."""
    labels = np.zeros(count, dtype=int)
    names: list[list[str]] = [[]]
    for name, inside in members.items():
        # A group cuts each combination so far in two, and the part inside it gets a new label.
        cut, parts = np.unique(labels[inside], return_inverse=True)
        labels[inside] = len(names) + parts
        names += [[*names[label], name] for label in cut]
    used, labels = np.unique(labels, return_inverse=True)
    return labels, [names[label] for label in used]
