"""The mesh of a saved field, with its groups and data.

Names go in the header and arrays are numbered, so that any text is a safe name: entry i of the
header's list "groups" belongs to the array "groups_i", and likewise for the data.
"""

from collections.abc import Mapping
from types import NoneType
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.topology.groups import Group
from .npz import ANY_LENGTH, INTEGERS, REALS, Archive, Header, entry
from .shapes import describe_shape, read_shape, require_stored_shape


def describe_mesh(mesh: Mesh) -> tuple[Header, dict[str, Array]]:
    """The header entries and the arrays of a mesh."""
    header, shape_arrays = describe_shape(mesh)
    arrays = {"points": geometry_of(mesh).all_points, "cells": mesh.cells, **shape_arrays}

    for key, labels in (("parents", mesh.parents), ("global_ids", mesh.global_ids)):
        header[key] = labels is not None
        if labels is not None:
            arrays[key] = labels

    groups = mesh.groups
    header["groups"] = [{"name": _as_name(name), "tag": groups[name].tag} for name in groups]
    for i, group in enumerate(groups.values()):
        arrays[f"groups_{i}"] = group.simplices

    for kind, data in (("point_data", mesh.point_data), ("cell_data", mesh.cell_data)):
        header[kind] = [{"name": _as_name(name)} for name in data]
        for i, (name, values) in enumerate(data.items()):
            arrays[f"{kind}_{i}"] = _without_objects(kind, name, values)
    return header, arrays


def _as_name(name: object) -> str | int:
    """A name as JSON holds it."""
    if not isinstance(name, str | int | np.integer):
        raise WhitneyError(f"cannot save the mesh's group or data called {name!r}: name it by text")
    return name if isinstance(name, str) else int(name)


def _without_objects(kind: str, name: str, values: Array) -> Array:
    """The values in a type that needs no pickle."""
    if not values.dtype.hasobject:
        return values
    if not all(isinstance(value, str) for value in values.flat):
        raise WhitneyError(
            f"cannot save the mesh's {kind}[{name!r}]: it holds Python objects; "
            "make it an array of numbers or of text"
        )
    return np.array(values.tolist(), dtype=str)


def read_saved_mesh(archive: Archive) -> Mesh:
    """The mesh that `describe_mesh` wrote."""
    groups = {item.name: _read_group(archive, item) for item in _listed(archive, "groups")}
    point_data = _read_data(archive, "point_data")
    cell_data = _read_data(archive, "cell_data")
    parents = _read_labels(archive, "parents")
    global_ids = _read_labels(archive, "global_ids")
    points = archive.numbers("points", REALS, ANY_LENGTH, ANY_LENGTH)
    cells = archive.numbers("cells", INTEGERS, ANY_LENGTH, ANY_LENGTH)
    mesh = Mesh(
        points,
        cells,
        groups=groups,
        point_data=point_data,
        cell_data=cell_data,
        parents=parents,
        global_ids=global_ids,
        **read_shape(archive, points, cells),
    )
    require_stored_shape(archive, mesh, points)
    return mesh


class _Item(NamedTuple):
    """An entry of a list in the header: its name, its JSON object, and the key of its array."""

    name: str
    record: object
    key: str


def _listed(archive: Archive, kind: str) -> list[_Item]:
    records = entry(archive.header, kind, list)
    return [
        _Item(entry(record, "name", str, int), record, f"{kind}_{i}")
        for i, record in enumerate(records)
    ]


def _read_group(archive: Archive, item: _Item) -> Group:
    simplices = archive.numbers(item.key, INTEGERS, ANY_LENGTH, ANY_LENGTH)
    return Group(simplices, entry(item.record, "tag", int, NoneType))


def _read_data(archive: Archive, kind: str) -> Mapping[str, Array]:
    return {item.name: archive.array(item.key) for item in _listed(archive, kind)}


def _read_labels(archive: Archive, key: str) -> Array | None:
    is_present = entry(archive.header, key, bool)
    return archive.numbers(key, INTEGERS, ANY_LENGTH) if is_present else None
