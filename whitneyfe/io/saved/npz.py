"""An .npz file of arrays with a JSON header, read without trusting it."""

import io
import json
import warnings
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
from numpy.lib import format as npy

from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError
from ..atomic import PathLike, replacing

# A JSON object.
Header: TypeAlias = dict[str, object]

# A compressed file may unpack to FREE_BYTES, plus MAX_INFLATION times its own size.
MAX_INFLATION = 100
FREE_BYTES = 2**25

# The first bytes of every zip archive.
_ZIP_SIGNATURE = b"PK"
# The widest type for each of NumPy's kinds of number.
_WIDE_TYPES = {"i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}


class NumberKinds(NamedTuple):
    """The numbers that an array may hold: NumPy's letters for their kinds, and a description."""

    letters: str
    description: str


INTEGERS = NumberKinds("iu", "integers")
REALS = NumberKinds("f", "real numbers")
REAL_OR_COMPLEX = NumberKinds("fc", "real or complex numbers")
# In a shape, for an axis whose length is not known beforehand.
ANY_LENGTH = None


def write_npz(path: PathLike, header: Header, arrays: Mapping[str, Array]) -> None:
    """Write the header and the arrays, uncompressed, under exactly this name."""
    text = json.dumps(header).encode("ascii")
    members: dict[str, Any] = {"header": np.array(text), **arrays}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


def damaged(cause: object) -> WhitneyError:
    """The error for a file that is, or once was, a saved field."""
    return WhitneyError(
        "it is damaged (", cause, ")", cure=["restore it from a copy", "save the field again"]
    )


def entry(record: object, key: str, *types: type) -> Any:
    """The value under `key` in a JSON object, which must have one of these types."""
    # The type must be exact, since to `isinstance` true is an integer.
    if isinstance(record, dict) and key in record and type(record[key]) in types:
        return record[key]
    raise WhitneyError(f"the header has no valid {key!r}")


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
            start = file.read(len(_ZIP_SIGNATURE))
            if not start:
                raise WhitneyError("it is empty; save the field again")
            if start != _ZIP_SIGNATURE:
                raise WhitneyError(
                    "it is not a saved field, which is an .npz file ",
                    Phrase(
                        "that whitneyfe.save wrote; read_mesh reads mesh files",
                        command="from `-o FILE.npz`; `whitneyfe from-data` makes one of the data "
                        "in a mesh file",
                    ),
                )
            self._members = _unpack(file, path.stat().st_size)
        try:
            self.header = json.loads(self.array("header").item())
        except (ValueError, TypeError, RecursionError):
            self.header = None

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members

    def array(self, name: str) -> Array:
        """A member of any type that needs no pickle."""
        content = self._members.get(f"{name}.npy")
        if content is None:
            raise WhitneyError(f"the array {name!r} is missing")
        try:
            return _parse_npy(content)
        except Exception as error:  # NumPy passes on whatever Python's own parser raises
            raise WhitneyError(f"the array {name!r} is unreadable: {error}") from None

    def numbers(self, name: str, kinds: NumberKinds, *shape: int | None) -> Array:
        """A member of finite numbers with this shape, in the widest type of their kind."""
        values = self.array(name)
        if values.dtype.kind not in kinds.letters:
            raise WhitneyError(f"the array {name!r} holds {values.dtype}, not {kinds.description}")
        if not _has_shape(values, shape):
            expected = str(shape).replace(str(ANY_LENGTH), "any")
            raise WhitneyError(f"the array {name!r} has shape {values.shape}, not {expected}")
        if not np.isfinite(values).all():
            raise WhitneyError(f"the array {name!r} holds numbers that are not finite")
        return values.astype(_WIDE_TYPES[values.dtype.kind], copy=False)


def _has_shape(values: Array, shape: tuple[int | None, ...]) -> bool:
    if values.ndim != len(shape):
        return False
    pairs = zip(shape, values.shape, strict=True)
    return all(wanted in (ANY_LENGTH, length) for wanted, length in pairs)


def _parse_npy(content: bytes) -> Array:
    """The array in the bytes of an .npy file, as a read-only view of them."""
    stream = io.BytesIO(content)
    with warnings.catch_warnings(action="ignore"):
        if npy.read_magic(stream) == (1, 0):
            shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
        else:
            shape, is_fortran, dtype = npy.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    # The bytes that are there decide the size, whatever the shape claims.
    values = np.frombuffer(content, dtype, offset=stream.tell())
    has_negative_length = min(shape, default=0) < 0
    if len(values) != prod(shape) or has_negative_length:
        raise ValueError(f"{len(values)} values do not fill the shape {shape}")
    return values.reshape(shape, order="F" if is_fortran else "C")


def _unpack(file: BinaryIO, size: int) -> dict[str, bytes]:
    """The members of a zip archive of `size` bytes, by name; none if it has no header."""
    try:
        with zipfile.ZipFile(file) as archive:
            if "header.npy" not in archive.namelist():
                return {}
            members = archive.infolist()
            unpacked_size = sum(member.file_size for member in members)
            if unpacked_size > FREE_BYTES + MAX_INFLATION * size:
                raise WhitneyError(
                    f"its {size:,} bytes would unpack to {unpacked_size:,}, past the limit of "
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
        # Reading past the end makes zipfile compare the checksum, even of an empty member.
        return stream.read(member.file_size + 1)
