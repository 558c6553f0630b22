"""Saving a field with its space and mesh, and loading it back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...element.fields import Field
from ...errors import WhitneyError
from ...mesh.cells.groups import Group
from ...mesh.field import MeshField
from ...mesh.mesh import Mesh
from ...mesh.space import MeshSpace
from ..atomic import PathLike, as_path, naming_file
from .npz import Archive, damaged, entry, write_npz
from .spaces import (
    describe_element,
    describe_unknowns,
    describe_weights,
    read_element,
    read_field,
    read_mesh_field,
)

FORMAT = "whitneyfe field"
VERSION = 1

_LABELS = ("parents", "global_ids")


def save(path: PathLike, field: Field | MeshField) -> None:
    """Write a field, with its space and mesh, to an .npz file that `load` reads back exactly.

    Parameters
    ----------
    path : str or path
        Used as given: no suffix is added. If writing fails, an older file stays whole.
    field : Field or MeshField
        Its `report` is not saved.
    """
    if isinstance(path, Field | MeshField):
        raise WhitneyError("the name of the file comes first: save(path, field)")
    if not isinstance(field, Field | MeshField):
        raise WhitneyError(
            f"save takes one Field or MeshField, not {type(field).__name__}; "
            "write exports several fields to one file"
        )
    if isinstance(field, MeshField):
        header, arrays = describe_element(field.space.element, on_mesh=True)
        names, mesh_arrays = _describe_mesh(field.mesh)
        header |= {"kind": "mesh", "conforming": field.space.conforming, **names}
        arrays |= mesh_arrays | describe_unknowns(field.space)
    else:
        header, arrays = describe_element(field.space, on_mesh=False)
        header["kind"] = "simplex"
        if header["basis"] != "stored":
            arrays |= describe_weights(field)
    arrays["coefficients"] = field.coefficients
    write_npz(path, {"format": FORMAT, "version": VERSION, **header}, arrays)


def load(path: PathLike) -> Field | MeshField:
    """Read a field that `save` wrote. Nothing in the file is run, unpickled or imported.

    A field in a space of the user's own comes back as the same form in a built-in space.
    """
    file = as_path(path)
    with naming_file("load", file):
        archive = Archive(file)
        _require_known(archive.header)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return _read(archive)
        except (WhitneyError, ArithmeticError, np.linalg.LinAlgError) as error:
            raise damaged(error) from None


def _require_known(header: object) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise WhitneyError(
            "it is an archive without the header of a saved field, so it is damaged or "
            "whitneyfe.save did not write it; numpy.load reads other .npz files"
        )
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise damaged("the header has no valid 'version'")
    if version > VERSION:
        raise WhitneyError(
            f"it has format version {version}, and this release reads up to version {VERSION}; "
            "upgrade whitneyfe"
        )


def _read(archive: Archive) -> Field | MeshField:
    kind, element = entry(archive.header, "kind", str), read_element(archive)
    if kind == "simplex":
        return read_field(archive, element)
    if kind != "mesh":
        raise WhitneyError("the header has no valid 'kind'")
    conforming = entry(archive.header, "conforming", bool)
    return read_mesh_field(archive, MeshSpace(_read_mesh(archive), element, conforming))


def _describe_mesh(mesh: Mesh) -> tuple[dict[str, Any], dict[str, Array]]:
    """Names go in the header and arrays are numbered, so that any text is a safe name."""
    arrays = {"points": mesh.points, "cells": mesh.cells}
    arrays |= {name: labels for name in _LABELS if (labels := getattr(mesh, name)) is not None}
    header: dict[str, Any] = {name: name in arrays for name in _LABELS}
    header["groups"] = [
        {"name": _as_name(name), "tag": group.tag} for name, group in mesh.groups.items()
    ]
    arrays |= {f"groups_{i}": group.simplices for i, group in enumerate(mesh.groups.values())}
    for kind, data in (("point_data", mesh.point_data), ("cell_data", mesh.cell_data)):
        header[kind] = [{"name": _as_name(name)} for name in data]
        arrays |= {f"{kind}_{i}": _without_objects(kind, name, data) for i, name in enumerate(data)}
    return header, arrays


def _as_name(name: object) -> str | int:
    if not isinstance(name, str | int | np.integer):
        raise WhitneyError(f"cannot save the mesh's group or data called {name!r}: name it by text")
    return name if isinstance(name, str) else int(name)


def _without_objects(kind: str, name: str, data: Mapping[str, Array]) -> Array:
    values = data[name]
    if not values.dtype.hasobject:
        return values
    if not all(isinstance(value, str) for value in values.flat):
        raise WhitneyError(
            f"cannot save the mesh's {kind}[{name!r}]: it holds Python objects; "
            "make it an array of numbers or of text"
        )
    return np.array(values.tolist(), dtype=str)


def _read_mesh(archive: Archive) -> Mesh:
    def listed(kind: str) -> list[tuple[Any, Any, str]]:
        records = enumerate(entry(archive.header, kind, list))
        return [(entry(record, "name", str, int), record, f"{kind}_{i}") for i, record in records]

    groups = {
        name: Group(archive.numbers(key, "i", None, None), entry(record, "tag", int, type(None)))
        for name, record, key in listed("groups")
    }
    extras: dict[str, Any] = {
        kind: {name: archive.array(key) for name, _, key in listed(kind)}
        for kind in ("point_data", "cell_data")
    }
    for name in _LABELS:
        if entry(archive.header, name, bool):
            extras[name] = archive.numbers(name, "i", None)
    points = archive.numbers("points", "f", None, None)
    return Mesh(points, archive.numbers("cells", "i", None, None), groups=groups, **extras)
