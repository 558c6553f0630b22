"""Groups as Netgen's regions: elements of one dimension, with an index from 1 and a name."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, warn
from ...mesh.mesh import Mesh, parts_of
from ...mesh.parts.orienting import oriented
from ...mesh.parts.selection import Faces
from ...mesh.topology.groups import Group, tag_name
from .._exchange.tags import Tagging, tag_entities
from .from_mesh import NO_NAMES

# Netgen keeps a region for every index up to the highest, so larger tags are not kept.
_INDICES = range(1, 10_001)


class Regions(NamedTuple):
    """The `entities` (F,) that are elements, their `indices` (F,), and the name of each index."""

    entities: Array
    indices: Array
    names: list[str]


def regions(mesh: Mesh, m: int) -> Regions:
    """Those of dimension m. The cells and boundary facets of no group make a last one."""
    topology = mesh.topology
    tagging = tag_entities(mesh.groups, topology, m, _INDICES)
    names = _names(tagging, mesh.groups, m)
    needed = np.empty(0, dtype=np.intp)
    if m == mesh.dim:
        needed = np.arange(len(mesh.cells))
    elif m == mesh.dim - 1:
        needed = topology.boundary_facets()
    rest = np.setdiff1d(needed, tagging.entities)
    last = max(names, default=0) + 1
    if len(rest):
        names[last] = next(name for name in NO_NAMES if name not in names.values())

    entities = np.concatenate([tagging.entities, rest])
    indices = np.concatenate([tagging.values, np.full(len(rest), last)])
    order = np.argsort(entities)
    # An index that nothing bears takes the name of the next, so no name appears that is no group's.
    used = np.array(sorted(names), dtype=np.intp)
    following = used[np.searchsorted(used, np.arange(1, used.max(initial=0) + 1))]
    return Regions(entities[order], indices[order], [names[index] for index in following.tolist()])


def _names(tagging: Tagging, groups: Mapping[str, Group], m: int) -> dict[int, str]:
    """The name of each index, so that those of a group are found by its name where they can be."""
    holders: dict[int, list[str]] = {}
    for name, indices in tagging.of_groups.items():
        for index in indices:
            holders.setdefault(index, []).append(name)

    names = {}
    bare = {name for name in tagging.of_groups if name == tag_name(m, groups[name].tag)}
    for index, all_names in holders.items():
        # A group that is named for its tag is still found by the index.
        claims = [name for name in all_names if name not in bare] or all_names
        whole = [name for name in claims if len(tagging.of_groups[name]) == 1]
        names[index] = whole[0] if whole else " & ".join(claims)

    patterns = {}
    for name, indices in tagging.of_groups.items():
        found = sorted({names[index] for index in indices})
        if found != [name] and not (name in bare and len(indices) == 1):
            patterns[name] = "|".join(map(re.escape, found))
    if patterns:
        listed = ", ".join(f"{name!r} as {pattern!r}" for name, pattern in patterns.items())
        warn(
            "groups overlap, and an element of NGSolve has one name, so these are no longer found "
            f"by theirs. Select {listed}; or pass groups= that do not overlap"
        )
    return names


def facet_rows(mesh: Mesh, facets: Array) -> Array:
    """The points (F, n) of facets in the order that gives NGSolve our normal.

    That is outward on the boundary, and inside as `MeshField.integrate` orients the group.
    """
    parts = parts_of(mesh)
    signs = np.ones(mesh.topology.count(mesh.dim - 1))
    if mesh.dim > 1:
        names = [name for name, group in mesh.groups.items() if group.dim == mesh.dim - 1]
        inner = [parts.select(name) for name in names]
        # The smallest group has the last word, and the boundary after that.
        for faces in [*sorted(inner, key=lambda faces: -len(faces.cells)), parts.surface(None)]:
            _orient(faces, signs)
    rows = mesh.topology.entities(mesh.dim - 1)[facets]
    return np.where(signs[facets, None] < 0, rows[:, ::-1], rows)


def _orient(faces: Faces, signs: Array) -> None:
    """Put the signs of some facets among those of all, if they have an orientation."""
    try:
        found = oriented(faces)
    except WhitneyError:  # boundary conditions on values need none
        return
    signs[found.faces.entities] = found.signs
