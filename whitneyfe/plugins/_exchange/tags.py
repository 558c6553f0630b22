"""Groups as tags. A host gives an entity one tag, and groups may overlap."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, warn
from ...io.writing.groups import combinations
from ...mesh.mesh import Mesh
from ...mesh.topology.entities import Topology
from ...mesh.topology.groups import Group, faces_of


class Tagging(NamedTuple):
    """The tagged `entities` of one dimension, their `values`, and those that make each group."""

    entities: Array
    values: Array
    of_groups: dict[str, tuple[int, ...]]


def chosen_groups(mesh: Mesh, names: Iterable[str] | None) -> dict[str, Group]:
    """The groups with these names, or all, as far as they lie on the cells."""
    if names is None:
        names = mesh.groups
    chosen = {}
    strays = []
    for name in [names] if isinstance(names, str) else names:
        if name not in mesh.groups:
            raise WhitneyError(f"the mesh has no group {name!r}; it has {list(mesh.groups)}")
        rows, tag = mesh.groups[name]
        is_face = mesh.topology.find(rows) >= 0
        if not is_face.all():
            strays.append(name)
        if is_face.any() or len(rows) == 0:
            chosen[name] = Group(rows[is_face], tag)
    if strays:
        warn(
            f"groups {strays} have rows that are no faces of the cells, such as the centre of an "
            "arc. A host cannot tag those, so they are left out"
        )
    return chosen


def tag_entities(groups: Mapping[str, Group], topology: Topology, m: int, usable: range) -> Tagging:
    """One tag for each set of m-entities that belong to the same groups.

    A group that no other cuts keeps its own tag, if that is `usable`. New tags follow the highest.
    """
    groups = {name: group for name, group in groups.items() if group.dim == m}
    members = {name: faces_of(group, name, topology) for name, group in groups.items()}
    pieces, holders = combinations(topology.count(m), members)
    pieces_of = {name: np.unique(pieces[faces]).tolist() for name, faces in members.items()}

    wished = {name: group.tag for name, group in groups.items() if group.tag is not None}
    wished = {name: tag for name, tag in wished.items() if tag in usable}
    tags: dict[int, int] = {}
    taken = set()
    for name, tag in wished.items():
        if len(pieces_of[name]) == 1 and pieces_of[name][0] not in tags and tag not in taken:
            tags[pieces_of[name][0]] = tag
            taken.add(tag)
    fresh = count(max([0, *wished.values()]) + 1)
    of_groups = {}
    for name, own_pieces in pieces_of.items():
        tags |= {piece: next(fresh) for piece in own_pieces if piece not in tags}
        values = sorted(tags[piece] for piece in own_pieces)
        if not values:  # an empty group has a tag that nothing bears
            values = [wished[name] if name in wished and wished[name] not in taken else next(fresh)]
        of_groups[name] = tuple(values)

    table = np.zeros(len(holders), dtype=np.int32)
    table[list(tags)] = list(tags.values())
    entities = np.flatnonzero(np.isin(pieces, list(tags)))
    return Tagging(entities, table[pieces[entities]], of_groups)
