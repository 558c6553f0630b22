"""Netgen's .vol format, old and current. It numbers points from 1."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..endings import check_missing_end, may_lack_cells
from ..records import Lines, numbers, require_count, split_sections
from ..shapes import SHAPES_BY_NODES
from ..source import FileMesh, Link, joined, partition
from ..text import plain

# Old versions write the headings of columns without a #. Those make sections that are not used.
_KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z_]\w*)")
_COMMENT = re.compile(rb"\n[ \t]*#[^\n]*")
_INDEX_AND_NAME = re.compile(rb"\n\s*(\d+)[ \t]+(\S.*)")

# How the names of the sections of elements begin, by dimension.
_SECTIONS = ("pointelements", "edgesegments", "surfaceelements", "volumeelements")

# The sections that name the indices of the elements, by codimension.
_NAME_SECTIONS = ("materials", "bcnames", "cd2names", "cd3names")

# For volume and surface elements, by dimension: the column of the index, and that of the number
# of points, which the points follow.
_INDEX_COLUMN = {3: 0, 2: 1}
_SIZE_COLUMN = {3: 1, 2: 4}

# The column of a segment's index in "edgesegmentsgi3", and in "edgesegmentsgi2" in space.
_DESCRIPTOR_COLUMN = 6
_EDGE_NUMBER_COLUMN = 8

# The column of the name in "edgedescriptors".
_EDGE_NAME_COLUMN = 8

# The types of identification that pair close surfaces or edges, for thin layers, and join nothing.
_CLOSE_TYPES = (3, 4)


def read_netgen(data: bytes, path: Path) -> FileMesh:
    """Read the elements of each dimension, with their indices as tags and their names."""
    text, end_mark, _ = (b"\n" + plain(data)).partition(b"\nendmesh")
    parts = split_sections(_KEYWORD, _COMMENT.sub(b"", text) + b"\n")
    sections = {decode(keyword): body for keyword, body in parts}
    if "points" not in sections:
        raise WhitneyError("it has no section 'points'; check that it is whole, and a .vol file")
    dimension = int(sections.get("dimension", 3))
    points = Lines.counted(sections["points"], "points")
    coordinate_count = points.sizes.min(initial=3)
    source = FileMesh(points.columns(0, coordinate_count), node_order="netgen")
    source.read_links = lambda: _links(sections)
    if "curvedelements" in sections:
        source.curved = True
        kind = "cells, which Netgen's Curve has bent in the place of SecondOrder,"
        source.unfit_for_curving = dict.fromkeys(SHAPES_BY_NODES, kind)
    all_indices = []
    for name in sections:
        dim = next((dim for dim, start in enumerate(_SECTIONS) if name.startswith(start)), None)
        if dim is None:
            continue
        lines = Lines.counted(sections[name], name, int if name == "volumeelements" else float)
        if dim > 1:
            indices = lines.column(_INDEX_COLUMN[dim])
            starts, sizes = lines.cells(_SIZE_COLUMN[dim])
            cells = source.add_mixed(SHAPES_BY_NODES[dim], sizes, lines.values - 1, starts, sizes)
        elif dim == 1:
            cells, indices = _add_segments(source, lines, name, dimension)
        else:
            cells = source.add("point", lines.columns(0, 1) - 1)
            indices = lines.column(1)
        source.add_tags(cells, indices, _names(sections, dim, dimension))
        all_indices.append(indices)
    source.cell_data["netgen:index"] = joined(all_indices)
    if not end_mark:
        for name in sections.keys() & _NAME_SECTIONS:
            count, *rows = sections[name].strip().split(b"\n")
            require_count(len(rows), int(count), name)
        check_missing_end(source, text, "endmesh", may_lack_cells(source))
    return source


def _add_segments(source: FileMesh, lines: Lines, name: str, dimension: int) -> tuple[Array, Array]:
    if name == "edgesegmentsgi3":
        ends = lines.columns(0, 2)
        indices = lines.column(_DESCRIPTOR_COLUMN) + 1
    else:
        ends = lines.columns(2, 4)
        has_edge_numbers = name.endswith("2") and dimension == 3
        indices = lines.column(_EDGE_NUMBER_COLUMN if has_edge_numbers else 0)
    return source.add("line", ends - 1), indices


def _links(sections: dict[str, bytes]) -> list[Link]:
    """A line of "identifications" holds two points and the number, from 1, of their link."""
    if "identifications" not in sections:
        return []
    lines = Lines.counted(sections["identifications"], "identifications")
    pairs = np.column_stack([lines.column(0), lines.column(1)]) - 1
    types = dict(enumerate(numbers(sections.get("identificationtypes", b""), int)[1:].tolist(), 1))
    return [
        Link(f"identification {number}", pairs[rows])
        for number, rows in partition(lines.column(2))
        if types.get(number) not in _CLOSE_TYPES
    ]


def _names(sections: dict[str, bytes], dim: int, dimension: int) -> dict[int, str]:
    """By index, the names of the elements of dimension `dim` in a mesh of this `dimension`."""
    names = {}
    codimension = dimension - dim
    if 0 <= codimension < len(_NAME_SECTIONS):
        body = sections.get(_NAME_SECTIONS[codimension], b"")
        names = {int(index): decode(name).strip() for index, name in _INDEX_AND_NAME.findall(body)}
    if dim == 1:
        lines = sections.get("edgedescriptors", b"").split(b"\n")
        rows = [line.split(maxsplit=_EDGE_NAME_COLUMN) for line in lines]
        described = [row[_EDGE_NAME_COLUMN] for row in rows if len(row) > _EDGE_NAME_COLUMN]
        names |= {index: decode(name.strip()) for index, name in enumerate(described, 1)}
    return names
