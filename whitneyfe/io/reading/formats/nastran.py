"""Nastran bulk data in small, large or free fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ..endings import missing_end_line
from ..records import NumberType, numbers
from ..shapes import Shape
from ..source import NO_NODE, Block, Labels, Source, damaged
from ..tags import add_tag_groups
from ..text import plain, with_includes

# A line has the name of its card in 8 columns, and then up to column 72 its fields, small or large.
NAME_WIDTH = 8
FIELDS_END = 72
SMALL_WIDTH = 8
LARGE_WIDTH = 16

# A coordinate system is given in another, and a longer chain of them is taken for a circle.
MAX_SYSTEM_DEPTH = 32
BASIC_SYSTEM = 0

# The fields of cards, from the one after the name. Every card but GRDSET begins with its label.
_LABEL = 0
_SYSTEM = 1  # of GRID, GRDSET and CORD2R, CORD2C or CORD2S
_PROPERTY = 1  # of an element
_COORDINATES = slice(2, 5)  # of GRID
_THREE_POINTS = slice(2, 11)  # of CORD2R, CORD2C or CORD2S

# The field of a mid-side node that an element does without.
_LEFT_OUT = (b"", b"0")

_INCLUDE = re.compile(rb"\ninclude[ \t]+('[^']*'|[^\n]*)", re.IGNORECASE)
_COMMENT = re.compile(rb"\$[^\n]*")


class _Element(NamedTuple):
    """A shape, the fields that hold its corners, and those for its mid-side nodes."""

    shape: Shape
    corners: slice
    middles: slice = slice(0)


class _System(NamedTuple):
    """Rectangular, cylindrical or spherical coordinates, by the letter R, C or S.

    `points` are the origin, a point on the z axis and one in the x-z plane, in the system `parent`.
    """

    kind: bytes
    parent: int
    points: Array


_ELEMENTS_BY_NAMES = {
    b"CBAR CBEAM CROD CTUBE CBEND": _Element("line", slice(2, 4)),
    b"CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": _Element("triangle", slice(2, 5)),
    b"CTRIA6 CTRAX6 CTRIAX CPLSTN6 CPLSTS6": _Element("triangle", slice(2, 5), slice(5, 8)),
    b"CTRIAX6": _Element("triangle", slice(2, 7, 2), slice(3, 8, 2)),
    b"CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": _Element("quadrilateral", slice(2, 6)),
    b"CQUAD CQUAD8 CQUAD9 CQUADX CQUADX8": _Element("quadrilateral", slice(2, 6), slice(6, 10)),
    b"CPLSTN8 CPLSTS8": _Element("quadrilateral", slice(2, 6), slice(6, 10)),
    b"CTETRA": _Element("tetrahedron", slice(2, 6), slice(6, 12)),
    b"CPYRAM CPYRA": _Element("pyramid", slice(2, 7), slice(7, 15)),
    b"CPENTA": _Element("prism", slice(2, 8), slice(8, 17)),
    b"CHEXA": _Element("hexahedron", slice(2, 10), slice(10, 22)),
}
_ELEMENTS = {name: entry for names, entry in _ELEMENTS_BY_NAMES.items() for name in names.split()}


def read_nastran(data: bytes, path: Path) -> Source:
    """Read the grid points in the basic system, and the elements with their properties as tags."""
    deck = _Deck()
    for name, fields in _cards(_bulk_data(data, path)):
        deck.read_card(name, fields)
    return deck.finish()


class _Deck:
    """Collects the fields of cards, which are parsed all at once in the end."""

    def __init__(self) -> None:
        self._grids: list[list[bytes]] = []
        self._default_system = b"0"
        self._systems: dict[int, _System] = {}
        self._properties: list[bytes] = []
        self._corners: dict[Shape, list[bytes]] = defaultdict(list)
        self._cell_numbers: dict[Shape, list[int]] = defaultdict(list)
        # Of the elements that have mid-side nodes: by number, the fields of all their nodes.
        self._curved: dict[Shape, dict[int, list[bytes]]] = defaultdict(dict)

    def read_card(self, name: bytes, fields: list[bytes]) -> None:
        if name == b"GRID":
            self._grids.append(fields[: _COORDINATES.stop])
        elif name in _ELEMENTS:
            shape, corner_fields, middle_fields = _ELEMENTS[name]
            corners = fields[corner_fields]
            if len(fields) < corner_fields.stop or not all(corners):
                raise damaged(f"{name.decode()} {fields[_LABEL].decode()} lacks a grid point")
            self._corners[shape] += corners
            self._cell_numbers[shape].append(len(self._properties))
            if any(field not in _LEFT_OUT for field in fields[middle_fields]):
                filled = fields + [b""] * middle_fields.stop
                self._curved[shape][len(self._properties)] = corners + filled[middle_fields]
            self._properties.append(fields[_PROPERTY] or b"0")
        elif name == b"GRDSET":
            self._default_system = fields[_SYSTEM] or b"0"
        elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
            parent = int(fields[_SYSTEM] or BASIC_SYSTEM)
            system = _System(name[-1:], parent, _reals(fields[_THREE_POINTS]))
            self._systems[int(fields[_LABEL])] = system

    def finish(self) -> Source:
        if not self._grids:
            raise damaged("it has no GRID")
        source = Source(curved=bool(self._curved))
        source.reserve(len(self._properties))
        for shape, cells in self._cell_numbers.items():
            corners = _integers(self._corners[shape]).reshape(len(cells), -1)
            source.add(shape, corners, np.array(cells))
        source.points = self._points()
        labels = source.resolve(_integers([grid[_LABEL] for grid in self._grids]))
        source.read_curved_blocks = lambda: self._curved_blocks(labels)
        source.cell_data["nastran:ref"] = _integers(self._properties)
        add_tag_groups(source)
        return source

    def _curved_blocks(self, known: Labels) -> list[Block]:
        blocks = []
        for shape, rows in self._curved.items():
            fields = [field or b"0" for row in rows.values() for field in row]
            labels = _integers(fields).reshape(len(rows), -1)
            nodes = np.full(labels.shape, NO_NODE)
            nodes[labels != 0] = known.find(labels[labels != 0])
            blocks.append(Block(shape, nodes, np.array(list(rows))))
        return blocks

    def _points(self) -> Array:
        """The grid points (V, 3) in the basic system."""
        fields = [field for grid in self._grids for field in grid[_COORDINATES]]
        points = _reals(fields).reshape(len(self._grids), 3)
        labels = _integers([grid[_SYSTEM] or self._default_system for grid in self._grids])
        for label in np.unique(labels).tolist():
            is_in_system = labels == label
            points[is_in_system] = self._to_basic(points[is_in_system], label)
        return points

    def _to_basic(self, points: Array, label: int, depth: int = 0) -> Array:
        """The basic coordinates (P, 3) of points that are given in the system with this label."""
        if label == BASIC_SYSTEM:
            return points
        if label not in self._systems or depth > MAX_SYSTEM_DEPTH:
            raise WhitneyError(
                f"its coordinate system {label} is not defined by CORD2R, CORD2C or CORD2S; export "
                "the grid points in the basic system"
            )
        kind, parent, three_points = self._systems[label]
        origin, on_axis, in_plane = self._to_basic(three_points.reshape(3, 3), parent, depth + 1)
        z_axis = on_axis - origin
        y_axis = np.cross(z_axis, in_plane - origin)
        x_axis = np.cross(y_axis, z_axis)
        axes = np.array([x_axis, y_axis, z_axis])
        unit_axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return origin + _rectangular(points, kind) @ unit_axes


def _rectangular(points: Array, kind: bytes) -> Array:
    """(x, y, z) for cylindrical (r, phi, z) or spherical (r, theta, phi), in degrees."""
    if kind == b"R":
        return points
    angles = np.radians(points[:, 1:]).T
    if kind == b"C":
        radius = points[:, 0]
        phi = angles[0]
        z = points[:, 2]
    else:
        theta, phi = angles
        radius = points[:, 0] * np.sin(theta)
        z = points[:, 0] * np.cos(theta)
    return np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])


def _bulk_data(data: bytes, path: Path) -> bytes:
    """What stands before ENDDATA and after any BEGIN BULK, in upper case."""
    text = with_includes(b"\n" + plain(data), path, _INCLUDE).upper()
    text = re.split(rb"\n[ \t]*BEGIN[ \t]+BULK[^\n]*", text, maxsplit=1)[-1]
    end = re.search(rb"\n[ \t]*ENDDATA", text)
    if end is None:
        raise missing_end_line("it is truncated or no Nastran deck: ENDDATA is missing")
    return text[: end.start()]


def _cards(text: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """The name and the fields of each card, with its continuation lines."""
    name = b""
    fields: list[bytes] = []
    for line in _COMMENT.sub(b"", text).expandtabs(SMALL_WIDTH).split(b"\n"):
        if not line.strip():
            continue
        head, row = _free_fields(line) if b"," in line else _fixed_fields(line)
        is_continuation = head[:1] in (b"", b"+", b"*")
        if is_continuation:
            fields += row
        else:
            yield name, fields
            name = head.rstrip(b"* ")
            fields = row
    yield name, fields


def _fixed_fields(line: bytes) -> tuple[bytes, list[bytes]]:
    """The head of a line, in which a star makes the fields large, and those fields."""
    head = line[:NAME_WIDTH].strip()
    width = LARGE_WIDTH if b"*" in head else SMALL_WIDTH
    return head, [line[at : at + width].strip() for at in range(NAME_WIDTH, FIELDS_END, width)]


def _free_fields(line: bytes) -> tuple[bytes, list[bytes]]:
    """Like `_fixed_fields`, for fields between commas. A short line is filled with blanks."""
    head, *row = (field.strip() for field in line.split(b","))
    width = LARGE_WIDTH if b"*" in head else SMALL_WIDTH
    count = (FIELDS_END - NAME_WIDTH) // width
    if len(row) == count + 1 and not row[-1].isdigit():
        row.pop()  # the mark of a continuation
    return head, row + [b""] * (count - len(row))


def _integers(fields: list[bytes]) -> Array:
    return _one_per_field(b" ".join(fields), len(fields), int)


def _reals(fields: list[bytes]) -> Array:
    """A blank is zero, and an exponent may lack its E, as in 1.5-3."""
    text = b" ".join(field or b"0" for field in fields)
    return _one_per_field(re.sub(rb"(?<=[\d.])(?=[-+])", b"E", text), len(fields), float)


def _one_per_field(text: bytes, field_count: int, kind: NumberType) -> Array:
    values = numbers(text, kind)
    if len(values) != field_count:
        raise damaged("its fields are not in their columns")
    return values
