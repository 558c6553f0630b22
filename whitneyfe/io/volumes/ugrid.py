"""The variables of a netCDF file that follows the UGRID conventions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ..atomic import as_path, naming_file
from ..reading.netcdf_files import (
    LOCATIONS,
    SIGNATURES,
    Dataset,
    NetcdfVariable,
    attribute_text,
    connectivity,
    floats,
    linked,
    opened,
)


class Variable(NamedTuple):
    """S sets of values on the N nodes, edges, faces or volumes of a mesh.

    Attributes
    ----------
    mesh, location, units : str
        Its attributes of those names.
    values : (S, N) array
        NaN where the file has none.
    names : list of str
        For each set, the name of the variable and its index on the `axes`.
    axes : dict
        The length of each further dimension that has more than one index left.
    times : (S,) array or None
        The coordinates along the only such dimension, if it has any.
    edges : (N, 2) int array or None
        The points of each edge, from 0.
    """

    mesh: str
    location: str
    units: str
    values: Array
    names: list[str]
    axes: dict[str, int]
    times: Array | None
    edges: Array | None


def is_netcdf(path: Path) -> bool:
    """Whether a file begins as netCDF does. A pipe is not looked into, which would empty it."""
    file = as_path(path)
    if not file.is_file():
        return False
    with naming_file("read", file), file.open("rb") as stream:
        return stream.read(4) in SIGNATURES


def read_variables(path: Path, names: Sequence[str], at: Mapping[str, int]) -> list[Variable]:
    """The variables of these names, which lie in one place. `at` has indices on other axes."""
    with naming_file("read", path), opened(as_path(path)) as file:
        variables = [_read(file, _find(file, name), at) for name in names or [""]]
        if len({(variable.mesh, variable.location) for variable in variables}) > 1:
            raise WhitneyError(f"{' and '.join(names)} are not on the same part of one mesh")
    return variables


def _holds_values(file: Dataset, variable: NetcdfVariable) -> bool:
    is_placed = (
        attribute_text(variable, "location") in LOCATIONS
        and attribute_text(variable, "mesh") in file.variables
    )
    is_numeric = np.dtype(variable.dtype).kind in "iuf" and variable.ndim > 0
    return is_placed and is_numeric and not attribute_text(variable, "cf_role")


def _find(file: Dataset, name: str) -> NetcdfVariable:
    found = {key: item for key, item in file.variables.items() if _holds_values(file, item)}
    if name in found:
        return found[name]
    by_place = {
        location: [
            key for key, item in found.items() if attribute_text(item, "location") == location
        ]
        for location in LOCATIONS
    }
    listed = "; ".join(f"on {at}s {', '.join(keys)}" for at, keys in by_place.items() if keys)
    cause = "name a variable by --value" if not name else f"{name!r} is no variable on its mesh"
    raise WhitneyError(f"{cause}. It has {listed or 'none with a UGRID mesh and location'}")


def _read(file: Dataset, variable: NetcdfVariable, at: Mapping[str, int]) -> Variable:
    topology = file.variables[attribute_text(variable, "mesh")]
    location = attribute_text(variable, "location")
    attribute = "node_coordinates" if location == "node" else f"{location}_node_connectivity"
    places = next(linked(file, topology, attribute))
    shared = [axis for axis in places.dimensions if axis in variable.dimensions]
    if len(shared) != 1:
        raise WhitneyError(f"{variable.name} does not have one value for each {location}")
    (own,) = shared
    lengths = dict(zip(variable.dimensions, variable.shape, strict=True))
    others = {axis: length for axis, length in lengths.items() if axis != own}
    _require_indices(variable.name, others, at)

    left = [axis for axis in variable.dimensions if axis not in at]
    chosen = variable[tuple(at.get(axis, slice(None)) for axis in variable.dimensions)]
    values = np.moveaxis(floats(chosen), left.index(own), -1).reshape(-1, lengths[own])
    axes = {axis: length for axis, length in others.items() if axis in left and length > 1}
    names = ["_".join([variable.name, *map(str, index)]) for index in np.ndindex(*axes.values())]
    coordinates = [file.variables.get(axis) for axis in axes]
    times = None
    if len(axes) == 1 and coordinates[0] is not None and coordinates[0].shape == (len(names),):
        times = floats(coordinates[0][:])
    edges = _edges(places, own) if location == "edge" else None
    units = attribute_text(variable, "units")
    return Variable(topology.name, location, units, values, names, axes, times, edges)


def _require_indices(name: str, lengths: dict[str, int], at: Mapping[str, int]) -> None:
    for axis, index in at.items():
        if axis not in lengths:
            listed = ", ".join(lengths) or "none"
            raise WhitneyError(f"{name} has no dimension {axis!r} for --at; it has {listed}")
        if not -lengths[axis] <= index < lengths[axis]:
            raise WhitneyError(
                f"--at {axis}={index} is out of range: {name} has {lengths[axis]} of those, from 0"
            )
    if 0 in lengths.values():
        raise WhitneyError(f"{name} has no values yet")


def _edges(table: NetcdfVariable, axis: str) -> Array:
    rows = connectivity(table, axis)
    if rows.shape[1:] != (2,) or not (rows >= 0).all():
        raise WhitneyError(f"{table.name} does not give two nodes for each edge")
    return rows.astype(np.intp)
