"""Netgen's .vol format, old and current."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ...encoding import decode
from ..source import SHAPES_BY_NODES, Source, damaged, truncated
from ..text import Lines, plain, require_count

_KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z_]\w*)[ \t]*(?=\n)")
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension


def read_netgen(data: bytes, path: Path) -> Source:
    """Read the elements of each dimension, with their indices as tags and their names."""
    text, end, _ = (b"\n" + plain(data)).partition(b"\nendmesh")
    if not end:
        raise truncated("the line 'endmesh' is missing")
    parts = _KEYWORD.split(re.sub(rb"\n[ \t]*#[^\n]*", b"", text) + b"\n")
    sections = dict(zip(map(decode, parts[1::2]), parts[2::2], strict=True))
    if "points" not in sections:
        raise damaged("it has no section 'points'")
    dimension = int(sections.get("dimension", 3))
    points = _table(sections, "points")
    source = Source(points.columns(0, min(3, points.sizes.min(initial=3))))
    source.curved = "curvedelements" in sections
    indices = []
    for name in sections:
        if name == "volumeelements" or name.startswith("surfaceelements"):
            dim, tag, size = (3, 0, 1) if name == "volumeelements" else (2, 1, 4)
            lines = _table(sections, name)
            tags, sizes = lines.column(tag), lines.column(size)
            if (lines.sizes <= size + sizes).any():
                raise damaged("an element has too few points")
            starts = lines.starts + size + 1
            cells = source.add_mixed(SHAPES_BY_NODES[dim], sizes, lines.values - 1, starts, sizes)
        elif name.startswith("edgesegments"):
            nodes, tags = _segments(_table(sections, name), name, dimension)
            dim, cells = 1, source.add("line", nodes - 1)
        elif name == "pointelements":
            lines = _table(sections, name)
            dim, tags, cells = 0, lines.column(1), source.add("point", lines.columns(0, 1) - 1)
        else:
            continue
        source.add_tags(cells, tags, _names(sections, dim, dimension))
        indices.append(tags)
    if indices:
        source.cell_data["netgen:index"] = np.concatenate(indices)
    return source


def _table(sections: dict[str, bytes], name: str) -> Lines:
    lines = Lines(sections[name], int if name == "volumeelements" else float)
    if not len(lines):
        raise damaged(f"its section {name!r} is empty")
    require_count(len(lines) - 1, lines.values[0], name)
    lines.drop(1)
    return lines


def _segments(lines: Lines, name: str, dimension: int) -> tuple[Array, Array]:
    """The points (B, 2) and the index (B,) of each segment."""
    if name == "edgesegmentsgi3":
        return lines.columns(0, 2), lines.column(6) + 1
    return lines.columns(2, 4), lines.column(8 if name.endswith("2") and dimension == 3 else 0)


def _names(sections: dict[str, bytes], dim: int, dimension: int) -> dict[int, str]:
    names = {}
    if dim == 1:
        rows = [row.split(None, 8) for row in sections.get("edgedescriptors", b"").split(b"\n")]
        described = [row[8].strip() for row in rows if len(row) == 9]
        names = {index: decode(name) for index, name in enumerate(described, 1)}
    if 0 <= dimension - dim < len(_NAMES):
        rows = re.findall(rb"\n\s*(\d+)[ \t]+(\S.*)", sections.get(_NAMES[dimension - dim], b""))
        names = {int(index): decode(name).strip() for index, name in rows} | names
    return names
