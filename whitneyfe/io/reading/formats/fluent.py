"""Fluent's mesh and case files, as text or binary. A cell is known only by its faces."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....mesh.polytopes.owner import rings_of_edges
from ....mesh.polytopes.rings import Rings, spans
from ...encoding import decode
from ..records import numbers, record_starts, require_count
from ..shapes import Shape, fewest_nodes
from ..source import FileMesh, damaged, joined, lacking, stacked, starts_of, truncated
from ..text import plain

# The indices of sections. Binary ones add 2000 in single precision, and 3000 in double.
_NODES, _CELLS, _FACES = 10, 12, 13
_NOT_CONFORMING = {58: "refined cells", 59: "refined faces", 61: "a non-conformal interface"}

# The types of faces in whose zones each row begins with its number of nodes.
_COUNTED_FACES = (0, 5)

# By element type. Only meshio lists the nodes of cells.
_SHAPES: dict[int, Shape] = {
    1: "triangle",
    2: "tetrahedron",
    3: "quadrilateral",
    4: "hexahedron",
    5: "pyramid",
    6: "prism",
}

_HEADING = re.compile(rb"(?m)^[ \t]*\(\s*([23]0)?(1[023]|5[89]|61)\s*\(([\da-fA-F\s]+)\)\s*(\(?)")
_ZONE_NAME = re.compile(rb"(?m)^[ \t]*\((?:39|45)\s*\((\d+)\s+[^\s()]+\s+([^\s()]+)")
_BINARY_END = b"End of Binary Section"

# A longer number would overflow.
MAX_DIGITS = 15

# The value of each byte as a hexadecimal digit.
_BLANK, _NO_DIGIT = -1, -2
_DIGITS = np.full(256, _NO_DIGIT, dtype=np.int8)
_DIGITS[list(b" \t\r\n")] = _BLANK
_DIGITS[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


class _FluentZone(NamedTuple):
    """A section that holds the items `first` to `last`; `kind` is their type or dimension."""

    section: int
    tag: int
    first: int
    last: int
    kind: int
    precision: bytes | None
    body: bytes

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    def values(self, count: int | None = None, wide: bool = False) -> Array:
        """All its numbers, or just `count`. Integers have 32 bits unless they may be `wide`."""
        is_real = self.section == _NODES
        if self.precision is None:
            values = numbers(self.body) if is_real else _hexadecimals(self.body)
        else:
            width = 8 if self.precision == b"30" and (is_real or wide) else 4
            dtype = f"<{'f' if is_real else 'i'}{width}"
            values = np.frombuffer(self.body, dtype, len(self.body) // width)[:count]
        if count is not None:
            require_count(len(values), count, f"numbers in zone {self.tag}")
        return values.astype(float if is_real else np.int64)


def read_fluent(data: bytes, path: Path) -> FileMesh:
    """Read the cells, and the zones of cells and faces as groups."""
    data = data if _BINARY_END in data else plain(data)
    if not data.rstrip(b" \t\r\n\0").endswith(b")"):
        raise truncated("its last section is not closed")
    zones: dict[int, list[_FluentZone]] = {_NODES: [], _CELLS: [], _FACES: []}
    totals = {}
    for zone in _zones(data):
        if zone.tag == 0:
            totals[zone.section] = zone
        elif zone.body or zone.section == _CELLS:
            zones[zone.section].append(zone)
    if not zones[_NODES]:
        raise damaged("it has no nodes")
    if _FACES in totals:
        require_count(sum(zone.size for zone in zones[_FACES]), totals[_FACES].size, "faces")
    stated = re.search(rb"\(2\s+([23])\s*\)", data)
    parts = []
    for zone in zones[_NODES]:
        dim = zone.kind or (int(stated[1]) if stated else 3)
        parts.append(zone.values(zone.size * dim).reshape(-1, dim))
    source = FileMesh(np.concatenate(parts), has_finite_volumes=True)
    names = {int(tag): decode(name) for tag, name in _ZONE_NAME.findall(data)}
    faces = [_faces(zone) for zone in zones[_FACES]]
    if faces:
        _add_cells(source, faces, zones[_CELLS], names)
    for zone in zones[_CELLS]:
        if not faces and zone.kind in _SHAPES and zone.body.strip():
            shape = _SHAPES[zone.kind]
            nodes = zone.values(zone.size * fewest_nodes(shape), wide=True)
            source.add(shape, nodes.reshape(zone.size, -1))
    for zone, (rings, _) in zip(zones[_FACES], faces, strict=True):
        added = source.add_polygons(rings.corners, rings.starts, rings.sizes)
        source.add_tags(added, np.full(len(added), zone.tag), names)
    source.resolve(joined(np.arange(zone.first, zone.last + 1) for zone in zones[_NODES]))
    return source


def _zones(data: bytes) -> Iterator[_FluentZone]:
    """The sections of nodes, cells and faces. The tag 0 declares how many there are in all."""
    at = 0
    while heading := _HEADING.search(data, at):
        precision, index, fields, has_body = heading.groups()
        at = heading.end()
        if int(index) in _NOT_CONFORMING:
            raise lacking(_NOT_CONFORMING[int(index)], "export the mesh as it was before")
        if len(fields.split()) < 3:
            continue
        tag, first, last, state, kind = [*(int(field, 16) for field in fields.split()), 0, 0][:5]
        end = data.find(_BINARY_END if precision else b")", at) if has_body else at
        if end < 0:
            raise truncated(f"its zone {tag} is not closed")
        body = _binary_body(data[at:end]) if precision else data[at:end]
        is_dead = int(index) == _CELLS and state == 0
        if not is_dead:
            yield _FluentZone(int(index), tag, first, last, kind, precision, body)
        at = end


def _binary_body(text: bytes) -> bytes:
    """Its bytes are a multiple of four, which shows the line breaks that some writers add."""
    body = text.rpartition(b")")[0]
    if len(body) % 4:
        body = body.removesuffix(b"\n")
    return body[len(body) % 4 :]


def _hexadecimals(text: bytes) -> Array:
    digits = _DIGITS[np.frombuffer(b" " + text + b" ", dtype=np.uint8)]
    starts, ends = 1 + np.flatnonzero(np.diff(digits >= 0)).reshape(-1, 2).T
    longest = (ends - starts).max(initial=0)
    if (digits == _NO_DIGIT).any() or longest > MAX_DIGITS:
        raise damaged("a zone holds a word that is no hexadecimal number")
    values = np.zeros(len(starts), dtype=np.int64)
    for place in range(longest):
        is_longer = starts + place < ends
        values[is_longer] = 16 * values[is_longer] + digits[starts[is_longer] + place]
    return values


def _faces(zone: _FluentZone) -> tuple[Rings, Array]:
    """The faces of a zone, and the cells (F, 2) on their sides, from 1; 0 stands for none."""
    if zone.kind in _COUNTED_FACES:
        values = zone.values()
        heads, end = record_starts(lambda at: values[at] + 3, 0, len(values), zone.size)
        if zone.precision is None:
            require_count(len(values), end, f"numbers in zone {zone.tag}")
        starts, sizes = heads + 1, values[heads]
    else:
        values = zone.values(zone.size * (zone.kind + 2))
        sizes = np.full(zone.size, zone.kind)
        starts = starts_of(sizes + 2)
    sides = values[(starts + sizes)[:, None] + np.arange(2)]
    return Rings(values[spans(starts, sizes)], sizes), sides


def _add_cells(
    source: FileMesh,
    faces: list[tuple[Rings, Array]],
    zones: list[_FluentZone],
    names: dict[int, str],
) -> None:
    """Add the cells that the faces bound. A mesh of a boundary alone has none."""
    parts, sides = zip(*faces, strict=True)
    rings = stacked(parts)
    table = np.concatenate(sides)
    rows, _ = np.nonzero(table)
    if not len(rows):
        return
    labels, cells = np.unique(table[table != 0], return_inverse=True)
    if zones:
        require_count(len(labels), sum(zone.size for zone in zones), "cells")
    if (rings.sizes == 2).all():
        polygons = rings_of_edges(rings.corners.reshape(-1, 2)[rows], cells)
        source.add_polygons(polygons.corners, polygons.starts, polygons.sizes)
    else:
        source.add_polyhedra(rings.select(rows), source.reserve(len(labels))[cells])
    for zone in zones:
        members = np.flatnonzero((zone.first <= labels) & (labels <= zone.last))
        source.add_tags(members, np.full(len(members), zone.tag), names)
