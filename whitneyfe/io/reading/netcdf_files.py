"""Access to netCDF files, and to the variables that describe a UGRID mesh."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from .optional import require_package
from .source import damaged, one_line

# How the classic formats begin, and the one that is built on HDF5.
SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

# A few bytes can declare a table of points or cells that would fill the memory.
MAX_ENTRIES = 4 * 10**8

# By dimension, what UGRID calls the parts of a mesh.
LOCATIONS = ("node", "edge", "face", "volume")

# netCDF4's datasets and variables, which have no static types here.
Dataset: TypeAlias = Any
NetcdfVariable: TypeAlias = Any


@contextmanager
def opened(path: Path, data: bytes = b"") -> Iterator[Dataset]:
    """The dataset in a file, or in its unpacked `data`. Reading past its end is an error."""
    netcdf = require_package("netCDF4")
    with path.open("rb") as stream:
        # From memory the library notices a file's end, where from a disk it would make up zeros.
        content = data or mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        with netcdf.Dataset("file", memory=content) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise damaged(f"netCDF cannot read it ({one_line(error)})") from error


def attribute_text(owner: NetcdfVariable, attribute: str) -> str:
    """An attribute of a variable as text, which is empty if there is none."""
    return str(owner.getncattr(attribute)).strip() if attribute in owner.ncattrs() else ""


def linked(file: Dataset, topology: NetcdfVariable, attribute: str) -> Iterator[NetcdfVariable]:
    """The variables that an attribute of a mesh names, of which there is at least one."""
    text = attribute_text(topology, attribute)
    if not text:
        raise WhitneyError(f"its mesh {topology.name!r} has no {attribute}; add that")
    for name in [text] if text in file.variables else text.split():
        if name not in file.variables:
            raise WhitneyError(
                f"its mesh refers to the variable {name!r}, which it lacks; add that"
            )
        yield file.variables[name]


def floats(values: Any) -> Array:
    """Values that netCDF4 has read, with NaN for those that it has masked."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def read_whole(variable: NetcdfVariable) -> Array:
    """All of a table of points or cells, as `floats`."""
    if variable.size > MAX_ENTRIES:
        raise WhitneyError(f"its {variable.name} is past the limit of {MAX_ENTRIES:,}; coarsen it")
    return floats(variable[...])


def connectivity(table: NetcdfVariable, axis: str, point_count: int | None = None) -> Array:
    """A row of point numbers from 0 for each index on `axis`, padded with NaN or below 0."""
    start = int(float(attribute_text(table, "start_index") or 0))
    rows = np.moveaxis(read_whole(table), table.dimensions.index(axis), 0) - start
    if not start and np.nanmax(rows, initial=0) == point_count:
        raise WhitneyError(
            f"its {table.name} seems to count from 1, but has no start_index of 1; add that"
        )
    return rows
