"""Nastran bulk data in small, large or free fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ..source import Source, damaged
from ..tags import add_tag_groups
from ..text import numbers, plain, with_includes

_INCLUDE = re.compile(rb"\ninclude[ \t]+('[^']*'|[^\n]*)", re.IGNORECASE)

# The shape, the fields that hold the corners, and the first field of a mid-side node.
_CARDS: dict[bytes, tuple[str, slice, int | None]] = {
    name: entry
    for names, entry in {
        b"CBAR CBEAM CROD CTUBE CBEND": ("line", slice(2, 4), None),
        b"CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": ("triangle", slice(2, 5), None),
        b"CTRIA6 CTRAX6 CTRIAX CPLSTN6 CPLSTS6": ("triangle", slice(2, 5), 5),
        b"CTRIAX6": ("triangle", slice(2, 7, 2), 3),
        b"CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": ("quadrilateral", slice(2, 6), None),
        b"CQUAD CQUAD8 CQUAD9 CQUADX CQUADX8 CPLSTN8 CPLSTS8": ("quadrilateral", slice(2, 6), 6),
        b"CTETRA": ("tetrahedron", slice(2, 6), 6),
        b"CPYRAM CPYRA": ("pyramid", slice(2, 7), 7),
        b"CPENTA": ("prism", slice(2, 8), 8),
        b"CHEXA": ("hexahedron", slice(2, 10), 10),
    }.items()
    for name in names.split()
}


def read_nastran(data: bytes, path: Path) -> Source:
    """Read the grid points in the basic system, and the elements with their properties as tags."""
    text = with_includes(b"\n" + plain(data), path, _INCLUDE).upper()
    text = re.split(rb"\n[ \t]*BEGIN[ \t]+BULK[^\n]*", text, maxsplit=1)[-1]
    text, *rest = re.split(rb"\n[ \t]*ENDDATA", text, maxsplit=1)
    if not rest:
        raise WhitneyError(
            "it is truncated or no Nastran deck: ENDDATA is missing; copy or export it again or, "
            "if it is complete, add that line"
        )
    source, default_system = Source(), b"0"
    grids, systems, tags = [], {}, list[bytes]()
    corners, cells = defaultdict[str, list[bytes]](list), defaultdict[str, list[int]](list)
    for name, fields in _cards(text):
        if name == b"GRID":
            grids.append(fields[:5])
        elif name == b"GRDSET":
            default_system = fields[1] or b"0"
        elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
            systems[int(fields[0])] = name[-1:], int(fields[1] or 0), _reals(fields[2:11])
        elif name in _CARDS:
            shape, where, middle = _CARDS[name]
            if len(fields) < where.stop or not all(fields[where]):
                raise damaged(f"{name.decode()} {fields[0].decode()} lacks a grid point")
            corners[shape] += fields[where]
            cells[shape].append(len(tags))
            tags.append(fields[1] or b"0")
            source.curved |= middle is not None and any(fields[middle : middle + 1])
    if not grids:
        raise damaged("it has no GRID")
    source.reserve(len(tags))
    for shape, own in cells.items():
        source.add(shape, _whole(corners[shape]).reshape(len(own), -1), np.array(own))
    source.points = _reals([field for grid in grids for field in grid[2:5]]).reshape(len(grids), 3)
    used = _whole([grid[1] or default_system for grid in grids])
    for system in np.unique(used).tolist():
        source.points[used == system] = _to_basic(source.points[used == system], system, systems)
    source.resolve(_whole([grid[0] for grid in grids]))
    source.cell_data["nastran:ref"] = _whole(tags)
    add_tag_groups(source)
    return source


def _cards(text: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """The name and the fields of each card, with its continuation lines."""
    name, fields = b"", []
    for line in re.sub(rb"\$[^\n]*", b"", text).expandtabs(8).split(b"\n"):
        if not line.strip():
            continue
        if b"," in line:
            head, *row = (field.strip() for field in line.split(b","))
            size = 4 if b"*" in head else 8
            if len(row) == size + 1 and not row[-1].isdigit():
                row.pop()  # the mark of a continuation
            row += [b""] * (size - len(row))
        else:
            head = line[:8].strip()
            width = 16 if b"*" in head else 8
            row = [line[at : at + width].strip() for at in range(8, 72, width)]
        if head[:1] in b"+*":
            fields += row
        else:
            yield name, fields
            name, fields = head.rstrip(b"* "), row
    yield name, fields


def _whole(fields: list[bytes]) -> Array:
    values = numbers(b" ".join(fields), int)
    if len(values) != len(fields):
        raise damaged("its fields are not in their columns")
    return values


def _reals(fields: list[bytes]) -> Array:
    """A blank is zero, and an exponent may lack its E, as in 1.5-3."""
    values = numbers(re.sub(rb"(?<=[\d.])(?=[-+])", b"E", b" ".join(f or b"0" for f in fields)))
    if len(values) != len(fields):
        raise damaged("its fields are not in their columns")
    return values


def _to_basic(
    points: Array, system: int, systems: dict[int, tuple[bytes, int, Array]], depth: int = 0
) -> Array:
    """Cartesian coordinates (P, 3) for those in a rectangular, cylindrical or spherical system."""
    if system == 0:
        return points
    if system not in systems or depth > 32:
        raise WhitneyError(
            f"its coordinate system {system} is not defined by CORD2R, CORD2C or CORD2S; export "
            "the grid points in the basic system"
        )
    kind, parent, given = systems[system]
    origin, on_axis, in_plane = _to_basic(given.reshape(3, 3), parent, systems, depth + 1)
    normal = np.cross(on_axis - origin, in_plane - origin)
    axes = np.array([np.cross(normal, on_axis - origin), normal, on_axis - origin])
    if kind != b"R":
        radius, (first, second) = points[:, 0], np.radians(points[:, 1:]).T
        height, angle = points[:, 2], first
        if kind == b"S":
            radius, height, angle = radius * np.sin(first), radius * np.cos(first), second
        points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
