"""An .npz file of arrays with a JSON header, read without trusting it."""

import io
import json
import warnings
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..._util.arrays import Array
from ...errors import WhitneyError
from ..atomic import PathLike, replacing

MAX_INFLATION = 100
FREE_BYTES = 2**25

_KINDS = {"i": "integers", "f": "real numbers", "fc": "real or complex numbers"}


def write_npz(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write the header and the arrays, uncompressed, under exactly this name."""
    members: dict[str, Any] = {"header": np.array(json.dumps(header).encode("ascii")), **arrays}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


def damaged(cause: object) -> WhitneyError:
    """The error for a file that is, or once was, a saved field."""
    return WhitneyError(f"it is damaged ({cause}); restore it from a copy, or save the field again")


def entry(record: object, key: str, *kinds: type) -> Any:
    """The value under `key` in a JSON object, which must have one of these types."""
    if not isinstance(record, dict) or key not in record or type(record[key]) not in kinds:
        raise WhitneyError(f"the header has no valid {key!r}")
    return record[key]


class Archive:
    """The members of an .npz file, whose checksums and sizes are right.

    Attributes
    ----------
    header : object
        The JSON value in the member "header", or None if there is no such thing.
    """

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise WhitneyError("it is a folder or a device; give the name of a file")
        with path.open("rb") as file:
            start = file.read(4)
            if not start:
                raise WhitneyError("it is empty; save the field again")
            if start[:2] != b"PK":
                raise WhitneyError(
                    "it is not a saved field, which is an .npz file that whitneyfe.save wrote; "
                    "read_mesh reads mesh files"
                )
            self._members = _unpack(file, path.stat().st_size)
        try:
            self.header = json.loads(self.array("header").item())
        except (ValueError, TypeError, RecursionError):
            self.header = None

    def array(self, name: str) -> Array:
        """A member of any type that needs no pickle."""
        if f"{name}.npy" not in self._members:
            raise WhitneyError(f"the array {name!r} is missing")
        content = self._members[f"{name}.npy"]
        stream = io.BytesIO(content)
        try:
            with warnings.catch_warnings(action="ignore"):
                old = npy.read_magic(stream) == (1, 0)
                reader = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, fortran, dtype = reader(stream)
            if dtype.hasobject:
                raise ValueError("it holds pickled objects, which are never loaded")
            # The bytes that are there decide the size, whatever the shape claims.
            values = np.frombuffer(content, dtype, offset=stream.tell())
            if len(values) != prod(shape) or min(shape, default=0) < 0:
                raise ValueError(f"{len(values)} values do not fill the shape {shape}")
            return values.reshape(shape, order="F" if fortran else "C")
        except Exception as error:  # NumPy passes on whatever Python's own parser raises
            raise WhitneyError(f"the array {name!r} is unreadable: {error}") from None

    def numbers(self, name: str, kinds: str, *shape: int | None) -> Array:
        """A member of finite numbers, of the kinds "i", "f" or "fc". None is any length."""
        values = self.array(name)
        if values.dtype.kind.replace("u", "i") not in kinds:
            raise WhitneyError(f"the array {name!r} holds {values.dtype}, not {_KINDS[kinds]}")
        if values.ndim != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, values.shape, strict=True)
        ):
            expected = str(shape).replace("None", "any")
            raise WhitneyError(f"the array {name!r} has shape {values.shape}, not {expected}")
        if not np.isfinite(values).all():
            raise WhitneyError(f"the array {name!r} holds numbers that are not finite")
        wide = {"f": float, "c": complex}.get(values.dtype.kind, np.int64)
        return values.astype(wide, copy=False)


def _unpack(file: BinaryIO, size: int) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            if "header.npy" not in archive.namelist():
                return {}
            total = sum(member.file_size for member in members)
            if total > FREE_BYTES + MAX_INFLATION * size:
                raise WhitneyError(
                    f"its {size:,} bytes would unpack to {total:,}, past the limit of "
                    f"{MAX_INFLATION} times as many; if you trust it, repack it uncompressed"
                )
            return {member.filename: _content(archive, member) for member in members}
    except (WhitneyError, MemoryError):
        raise
    except Exception as error:  # zipfile has a dozen kinds for damage
        raise damaged(f"cut short or altered: {error}") from None


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # The other methods unpack a whole block at once, however large it turns out.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise damaged(f"{member.filename!r} is compressed in a way that .npz files never are")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
