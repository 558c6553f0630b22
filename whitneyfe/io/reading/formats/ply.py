"""The PLY format, as text or binary."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ....mesh.polytopes.rings import spans
from ...encoding import decode
from ..endings import check_ending
from ..source import FileMesh, damaged, integers, lacking, one_line, starts_of, truncated
from ..stream import Storage, Stream
from ..tags import add_tag_groups
from ..text import HEAD_SIZE, plain

_C_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_SIZED_TYPE = re.compile(r"u?int(8|16|32|64)|float(32|64)")
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CORNER_LISTS = ("vertex_indices", "vertex_index")


class _Property(NamedTuple):
    """A scalar or, if it has a type for its length, a list."""

    name: str
    dtype: np.dtype
    length_dtype: np.dtype | None = None


class _PlyElement(NamedTuple):
    """A run of records with the same properties, such as all the vertices."""

    name: str
    length: int
    properties: list[_Property]


def read_ply(data: bytes, path: Path) -> FileMesh:
    """Read vertices, faces and edges; their other scalar properties become data."""
    if not re.search(rb"format\s+binary", data[:HEAD_SIZE]):
        data = plain(data)
    if not re.match(rb"(\xef\xbb\xbf)?\s*ply", data, re.IGNORECASE):
        raise WhitneyError("it does not start with 'ply'; check its format")
    header_end = re.search(rb"end_header[ \t]*\r?\n", data)
    if header_end is None:
        raise truncated("the header has no 'end_header'")
    byte_order, elements = _read_header(decode(data[: header_end.start()]))
    source = _read_body(Stream(data[header_end.end() :], Storage(byte_order)), elements)
    add_tag_groups(source)
    if not byte_order:
        check_ending(source, data, len(source.points) - 1)
    return source


def _read_body(body: Stream, elements: list[_PlyElement]) -> FileMesh:
    if not len(body):
        raise truncated("nothing follows the header")
    source = FileMesh()
    edges = None
    for element in elements:
        if not element.length or not element.properties:
            continue
        if element.name == "tristrips":
            raise lacking("strips of triangles", "export it with faces")
        scalars = _read_element(body, element, source)
        if element.name == "vertex":
            coordinates = [scalars.pop(axis) for axis in "xyz" if axis in scalars]
            source.points = np.column_stack(coordinates)
            source.point_data = scalars
        elif element.name == "face":
            source.cell_data = scalars
        elif element.name == "edge":
            edges = np.column_stack(list(scalars.values())[:2])
    body.require_end(padding=b"\0")
    if edges is not None and not source.count:
        source.add("line", edges)
    return source


def _read_element(body: Stream, element: _PlyElement, source: FileMesh) -> dict[str, Array]:
    """The scalar properties of the next element. If it holds faces, they go to `source`."""
    properties = element.properties

    def lengths_at(starts: Array) -> Array:
        *_, (last_starts, last_sizes) = _locate(body, starts, properties)
        return last_starts + last_sizes * body.width(properties[-1].dtype) - starts

    if element.length > len(body):
        raise truncated(f"it promises {element.length:,} vertices or faces")
    places = _locate(body, body.skip_records(lengths_at, element.length), properties)
    scalars = {}
    for (name, dtype, length_dtype), (starts, sizes) in zip(properties, places, strict=True):
        if length_dtype is None:
            values = body.at(starts, dtype)
            scalars[name] = values if dtype.kind == "f" else integers(values)
        elif element.name == "face" and name in _CORNER_LISTS:
            offsets = spans(np.zeros_like(sizes), sizes) * body.width(dtype)
            corners = body.at(np.repeat(starts, sizes) + offsets, dtype)
            source.add_polygons(corners, starts_of(sizes), sizes)
    return scalars


def _locate(
    body: Stream, starts: Array, properties: list[_Property]
) -> Iterator[tuple[Array, Array]]:
    """For records at these places, where each property starts and how many values it has."""
    for _, dtype, length_dtype in properties:
        if length_dtype is None:
            sizes = np.ones_like(starts)
        else:
            # A place may be a wrong guess, and then holds any bits.
            lengths = np.nan_to_num(body.at(starts, length_dtype).astype(float))
            sizes = lengths.clip(0, len(body)).astype(np.int64)
            starts = starts + body.width(length_dtype)
        yield starts, sizes
        starts = starts + sizes * body.width(dtype)


def _read_header(text: str) -> tuple[str, list[_PlyElement]]:
    """The byte order, which is "" for text, and the elements."""
    byte_order = ""
    elements: list[_PlyElement] = []
    for line in text.split("\n"):
        match line.split():
            case ["format", name, *_]:
                byte_order = _BYTE_ORDERS[name]
            case ["element", name, count]:
                elements.append(_PlyElement(name, int(count), []))
            case ["property", "list", length_type, kind, name, *_]:
                elements[-1].properties.append(_Property(name, _dtype(kind), _dtype(length_type)))
            case ["property", kind, name, *more]:
                elements[-1].properties.append(_Property(" ".join([name, *more]), _dtype(kind)))
            case ["element" | "property", *_]:
                raise damaged(f"its header line {one_line(line)!r} is malformed")
    return byte_order, elements


def _dtype(name: str) -> np.dtype:
    if name not in _C_TYPES and not _SIZED_TYPE.fullmatch(name):
        raise damaged(f"{name!r} is no type of PLY")
    return np.dtype(_C_TYPES.get(name, name))
