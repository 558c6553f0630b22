"""The PLY format, as text or binary."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..source import Source, damaged, integers, spans, truncated
from ..tags import add_tag_groups
from ..text import check_ending, numbers, plain, record_starts

_TYPES = {
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4"},
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    counter: np.dtype | None  # the type of a list's length


class _Body:
    """The values after the header, addressed by byte if binary and by word if not."""

    def __init__(self, body: bytes, order: str) -> None:
        self.order = order
        self.items = np.frombuffer(body, dtype=np.uint8) if order else numbers(body)
        if not len(self.items):
            raise truncated("nothing follows the header")

    def width(self, dtype: np.dtype) -> int:
        return dtype.itemsize if self.order else 1

    def get(self, at: Array, dtype: np.dtype) -> Array:
        if not self.order:
            return self.items.take(at, mode="clip")
        raw = self.items.take(at[:, None] + np.arange(dtype.itemsize), mode="clip")
        return raw.view(self.order + dtype.str[1:])[:, 0]

    def walk(self, at: Array, properties: list[_Property]) -> Iterator[tuple[Array, Array]]:
        """For records at these places, where each property starts and how many values it has."""
        for _, dtype, counter in properties:
            sizes = np.ones_like(at)
            if counter is not None:
                lengths = np.nan_to_num(self.get(at, counter).astype(float))
                sizes = lengths.clip(0, len(self.items)).astype(np.int64)
                at = at + self.width(counter)
            yield at, sizes
            at = at + sizes * self.width(dtype)

    def records(self, start: int, count: int, properties: list[_Property]) -> tuple[Array, int]:
        def lengths(starts: Array) -> Array:
            *_, (at, sizes) = self.walk(starts, properties)
            return at + sizes * self.width(properties[-1].dtype) - starts

        if count > len(self.items):
            raise truncated(f"it promises {count:,} vertices or faces")
        return record_starts(lengths, start, len(self.items), count)


def read_ply(data: bytes, path: Path) -> Source:
    """Read vertices, faces and edges; their other scalar properties become data."""
    if not re.search(rb"format\s+binary", data[:4096]):
        data = plain(data)
    if not re.match(rb"(\xef\xbb\xbf)?\s*ply", data, re.IGNORECASE):
        raise WhitneyError("it does not start with 'ply'; check its format")
    end = re.search(rb"end_header[ \t]*\r?\n", data)
    if end is None:
        raise truncated("the header has no 'end_header'")
    order, elements = _header(decode(data[: end.start()]))
    body, source, start = _Body(data[end.end() :], order), Source(), 0
    edges = None
    for element, count, properties in elements:
        if not count or not properties:
            continue
        starts, start = body.records(start, count, properties)
        scalars = {}
        for item, (at, sizes) in zip(properties, body.walk(starts, properties), strict=True):
            if item.counter is None:
                values = body.get(at, item.dtype)
                scalars[item.name] = values if item.dtype.kind == "f" else integers(values)
            elif element == "face" and item.name in ("vertex_indices", "vertex_index"):
                steps = spans(np.zeros_like(sizes), sizes) * body.width(item.dtype)
                nodes = body.get(np.repeat(at, sizes) + steps, item.dtype)
                source.add_polygons(nodes, np.cumsum(sizes) - sizes, sizes)
        if element == "vertex":
            source.points = np.column_stack([scalars.pop(x) for x in "xyz" if x in scalars])
            source.point_data = scalars
        elif element == "face":
            source.cell_data = scalars
        elif element == "edge":
            edges = np.column_stack(list(scalars.values())[:2])
    if len(body.items[start:].tobytes().strip(b" \t\r\n\0")):
        raise damaged("it holds more than its header promises")
    if edges is not None and not source.count:
        source.add("line", edges)
    add_tag_groups(source)
    if not order:
        check_ending(source, data, len(source.points) - 1)
    return source


def _header(text: str) -> tuple[str, list[tuple[str, int, list[_Property]]]]:
    order = ""
    elements: list[tuple[str, int, list[_Property]]] = []
    for line in text.split("\n"):
        match line.split():
            case ["format", name, *_]:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append((name, int(count), []))
            case ["property", "list", counter, kind, name, *_]:
                elements[-1][2].append(_Property(name, _dtype(kind), _dtype(counter)))
            case ["property", kind, name, *more]:
                elements[-1][2].append(_Property(" ".join([name, *more]), _dtype(kind), None))
            case ["element" | "property", *_]:
                raise damaged(f"its header line {line.strip()[:60]!r} is malformed")
    return order, elements


def _dtype(name: str) -> np.dtype:
    if name not in _TYPES and not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)", name):
        raise damaged(f"{name!r} is no type of PLY")
    return np.dtype(_TYPES.get(name, name))
