"""The sets and tags of a file as the groups of a mesh."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....mesh.topology.entities import Topology
from ....mesh.topology.groups import Group, named_groups
from ..source import NamedSet
from .splitting import Layer


class _Entry(NamedTuple):
    """A group, and the name that the file gives it, which others may have too."""

    name: str | None
    group: Group


def name_groups(
    layers: Mapping[int, Layer], cell_sets: list[NamedSet], point_sets: list[NamedSet], cells: Array
) -> dict[str, Group]:
    """A group for each set in each dimension where it has members.

    Sets that share a name are united, and each of their tags keeps a group of its own.
    """
    entries = list(_cell_groups(layers, cell_sets))
    names_of_cells = {entry.name for entry in entries}
    point_sets = [item for item in point_sets if len(item.members)]
    for name, tag, members in point_sets:
        entries.append(_Entry(name, Group(np.unique(members)[:, None], tag)))
    only_of_points = [item for item in point_sets if item.name not in names_of_cells]
    n = cells.shape[1] - 1
    if only_of_points and n > 1:
        entries += _facet_groups(only_of_points, cells)
    return named_groups(entries, n)


def _cell_groups(layers: Mapping[int, Layer], cell_sets: list[NamedSet]) -> Iterator[_Entry]:
    by_name: dict[str, list[NamedSet]] = defaultdict(list)
    unnamed = []
    for item in cell_sets:
        if item.name:
            by_name[item.name].append(item)
        else:
            unnamed.append(item)
    for layer in layers.values():
        for name, items in by_name.items():
            yield from _groups_of_name(layer, name, items)
        for item in unnamed:
            if len(simplices := layer.select(item.members)):
                yield _Entry(None, Group(simplices, item.tag))


def _groups_of_name(layer: Layer, name: str, items: list[NamedSet]) -> list[_Entry]:
    """The groups in one layer of the sets that share a name."""
    groups = []
    members = []
    for item in items:
        if len(simplices := layer.select(item.members)):
            groups.append(Group(simplices, item.tag))
            members.append(item.members)
    if len(groups) <= 1:
        return [_Entry(name, group) for group in groups]
    union = _Entry(name, Group(layer.select(np.concatenate(members))))
    return [union, *(_Entry(None, group) for group in groups if group.tag is not None)]


def _facet_groups(point_sets: list[NamedSet], cells: Array) -> Iterator[_Entry]:
    """Some formats mark a boundary only by its points. These are the facets among such points."""
    topology = Topology(cells, int(cells.max()) + 1)
    boundary = topology.entities(topology.n - 1)[topology.facet_valence() == 1]
    for item in point_sets:
        is_within = np.isin(boundary, item.members).all(axis=1)
        if is_within.any():
            yield _Entry(f"{item.name} facets", Group(boundary[is_within]))
