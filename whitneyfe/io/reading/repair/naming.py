"""The sets and tags of a file as the groups of a mesh."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ...._util.arrays import Array
from ....mesh.cells.groups import Group
from ....mesh.cells.topology import Topology
from ..source import SIMPLICES, NamedSet
from .splitting import Layer


def name_groups(
    layers: Mapping[int, Layer], cell_sets: list[NamedSet], point_sets: list[NamedSet], cells: Array
) -> dict[str, Group]:
    """A group for each set in each dimension where it has members.

    Sets that share a name are united, and each of their tags keeps a group of its own.
    """
    by_name, unnamed = defaultdict[str, list[NamedSet]](list), list[NamedSet]()
    for item in cell_sets:
        (by_name[item.name] if item.name else unnamed).append(item)
    found: list[tuple[str | None, Group]] = []
    for layer in layers.values():
        for name, items in by_name.items():
            parts = [(item, layer.select(item.members)) for item in items]
            parts = [(item, rows) for item, rows in parts if len(rows)]
            if len(parts) == 1:
                found.append((name, Group(parts[0][1], parts[0][0].tag)))
            elif parts:
                members = np.concatenate([item.members for item, _ in parts])
                found.append((name, Group(layer.select(members))))
                found += [(None, Group(rows, it.tag)) for it, rows in parts if it.tag is not None]
        for item in unnamed:
            if len(rows := layer.select(item.members)):
                found.append((None, Group(rows, item.tag)))
    taken = {name for name, _ in found}
    lone = [item for item in point_sets if item.name not in taken and len(item.members)]
    found += [
        (item.name, Group(np.unique(item.members)[:, None], item.tag))
        for item in point_sets
        if len(item.members)
    ]
    n = cells.shape[1] - 1
    if lone and n > 1:
        topology = Topology(cells, int(cells.max()) + 1)
        boundary = topology.entities(n - 1)[topology.facet_valence() == 1]
        for item in lone:
            if len(facets := boundary[np.isin(boundary, item.members).all(axis=1)]):
                found.append((f"{item.name} facets", Group(facets)))
    return _with_distinct_names(found, n)


def _with_distinct_names(found: list[tuple[str | None, Group]], n: int) -> dict[str, Group]:
    """Like a tag, a name of several dimensions goes to the highest one below the cells."""
    groups: dict[str, Group] = {}

    def claim(entry: tuple[str | None, Group]) -> tuple[bool, int]:
        name, group = entry
        return name is None, {n: 0, 0: 1 if n > 1 else -1}.get(group.dim, -group.dim)

    for name, group in sorted(found, key=claim):
        wanted = name or f"{SIMPLICES[group.dim]} {group.tag}"
        while wanted in groups:
            wanted += f" ({SIMPLICES[group.dim]})"
        groups[wanted] = group
    return groups
