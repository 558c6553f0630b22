"""The surface formats OBJ, OFF, STL and WKT."""

import re
from collections import defaultdict
from itertools import compress
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..from_meshio import read_with_meshio
from ..source import NamedSet, Source, damaged, truncated
from ..text import (
    Lines,
    check_ending,
    check_open_ending,
    plain,
    require_count,
    without_comments,
)

_STATEMENT = re.compile(rb"^[ \t]*([vflgo])(?:[ \t]+([^\n]*))?$", re.MULTILINE)


def read_obj(data: bytes, path: Path) -> Source:
    """Read vertices, faces and lines; groups and objects become groups."""
    text = plain(data).replace(b"\\\n", b" ")
    statements = _STATEMENT.findall(text)
    if not statements:
        raise WhitneyError("it has no vertices and is no OBJ file; check its format")
    letters, bodies = zip(*statements, strict=True)
    kinds = np.array(letters)
    is_vertex, is_cell = kinds == b"v", (kinds == b"f") | (kinds == b"l")
    vertices = Lines(without_comments(b"\n".join(compress(bodies, is_vertex.tolist()))))
    corners = without_comments(b"\n".join(compress(bodies, is_cell.tolist())))
    cells = Lines(re.sub(rb"/\S*", b"", corners), int)
    if len(vertices) != is_vertex.sum() or len(cells) != is_cell.sum():
        raise damaged("a vertex or a face has no numbers")
    source = Source(vertices.columns(0, 2 if (vertices.sizes == 2).all() else 3))
    if len(vertices) and vertices.sizes.min() >= 6:
        source.point_data["color"] = vertices.columns(3, 6)
    # A negative number counts back from the last vertex so far.
    so_far = np.repeat(np.cumsum(is_vertex)[is_cell], cells.sizes)
    nodes = np.where(cells.values < 0, cells.values + so_far, cells.values - 1)
    is_line = kinds[is_cell] == b"l"
    source.add_mixed({0: "polygon", 1: "polyline"}, 1 * is_line, nodes, cells.starts, cells.sizes)

    done = np.cumsum(is_cell)
    for letter in (b"g", b"o"):
        headings, members = np.flatnonzero(kinds == letter), defaultdict(list)
        bounds = [*done[headings].tolist(), source.count]
        for i, heading in enumerate(headings):
            line = decode(bodies[heading]).strip()
            for name in line.split() if letter == b"g" else [line]:
                members[name].append(np.arange(bounds[i], bounds[i + 1]))
        source.cell_sets += [NamedSet(k, None, np.concatenate(v)) for k, v in members.items() if k]

    last = without_comments(text[text.rstrip().rfind(b"\n") + 1 :]).split() or [b""]
    if last[0] in (b"f", b"l"):
        uneven = len({word.count(b"/") for word in last[1:]}) > 1 or last[-1].endswith(b"/")
        if uneven and not text.endswith(b"\n"):
            raise truncated("its last face is unfinished")
        check_open_ending(source, text, len(vertices))
    elif last[0] in (b"v", b"vn", b"vt") and source.count:
        check_open_ending(source, text, 0)
    return source


def read_off(data: bytes, path: Path) -> Source:
    """Read vertices and polygons, with or without colours and normals."""
    text = without_comments(plain(data))
    header = re.match(rb"\s*(?:ST)?C?N?OFF(\s*BINARY)?", text)
    if header is None or header[1]:
        raise WhitneyError("it does not start like a three-dimensional OFF text; export it as one")
    lines = Lines(text[header.end() :])
    if not len(lines) or lines.sizes[0] < 2:
        raise truncated("the counts of vertices and faces are missing")
    points, faces = lines.values[:2]
    lines.drop(1)
    require_count(len(lines), points + faces, "vertices and faces")
    source = Source(lines.columns(0, 3, int(points)))
    lines.drop(int(points))
    sizes = lines.column(0)
    if (lines.sizes <= sizes).any():
        raise damaged("a face has fewer points than it says")
    source.add_polygons(lines.values, lines.starts + 1, sizes)
    check_ending(source, text, len(source.points) - 1)
    return source


def read_stl(data: bytes, path: Path) -> Source:
    """Read triangles and merge their equal corners; named solids become groups."""
    count = int.from_bytes(data[80:84], "little")
    size = 84 + 50 * count
    padded = count > 0 and len(data) >= size and len(data[size:].rstrip(b"\0")) < 50
    if len(data) == size or padded:
        return read_with_meshio("stl", data[:size], ".stl")
    text = plain(data)
    if b"\0" in text.rstrip(b"\0"):
        require_count(max(0, len(data) - 84) // 50, count, "triangles")
    solids = list(re.finditer(rb"^[ \t]*(end ?)?solid\b(.*)", text, re.MULTILINE | re.IGNORECASE))
    if not solids:
        raise WhitneyError("it is no STL file, or it is truncated; check its format")
    if [bool(line[1]) for line in solids] != [False, True] * (len(solids) // 2):
        raise truncated("a solid has no 'endsolid'")
    bodies = [
        text[start.end() : end.start()].lower()
        for start, end in zip(solids[::2], solids[1::2], strict=True)
    ]
    counts = [body.count(b"endfacet") for body in bodies]
    vertices = Lines(b"\n".join(re.findall(rb"vertex([^\n]*)", b"".join(bodies))))
    require_count(len(vertices), 3 * sum(counts), "vertices")
    if not len(vertices):
        return Source()
    source = _from_corners(vertices.columns(0, 3))
    cells = np.split(np.arange(source.count), np.cumsum(counts)[:-1])
    for line, members in zip(solids[::2], cells, strict=True):
        if name := decode(line[2]).strip():
            source.cell_sets.append(NamedSet(name, None, members))
    return source


def read_wkt(data: bytes, path: Path) -> Source:
    """Read a TIN. meshio's pattern for it takes exponential time to refuse a damaged one."""
    match = re.fullmatch(rb"\s*TIN\s*Z?\s*(\(.*\))\s*", plain(data), re.DOTALL | re.IGNORECASE)
    if match is None or match[1].count(b"(") != match[1].count(b")"):
        raise damaged("it is not one TIN in balanced brackets")
    corners = Lines(match[1].translate(bytes.maketrans(b"(),\n", b"  \n ")))
    require_count(len(corners), 2 * (match[1].count(b"(") - 1), "points")
    rings = corners.columns(0, min(3, corners.sizes.min()))
    return _from_corners(np.delete(rings, np.s_[3::4], axis=0))


def _from_corners(corners: Array) -> Source:
    """Triangles from their corners (3 B, d), with equal ones merged."""
    from meshio.stl._stl import data_from_facets

    points, (block,) = data_from_facets(corners[None])
    source = Source(points)
    source.add("triangle", block.data)
    return source
