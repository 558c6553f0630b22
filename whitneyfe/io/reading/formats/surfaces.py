"""The surface formats OBJ, OFF, STL and WKT."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ....mesh.topology.entities import first_equal
from ...encoding import decode, wide_encoding
from ..endings import check_ending, check_missing_end, check_open_ending
from ..meshio_readers import read_with_meshio
from ..records import Lines, require_count, split_sections
from ..shapes import Shape
from ..source import FileMesh, NamedSet, damaged, lacking, truncated
from ..text import plain, without_comments

# A binary STL file is a title, the number of triangles, and a record for each. These are bytes.
STL_TITLE_SIZE = 80
STL_HEADER_SIZE = 84
STL_RECORD_SIZE = 50

# The statements of OBJ that are read: vertex, face, line, group and object.
_OBJ_STATEMENT = re.compile(rb"^[ \t]*([vflgo])(?:[ \t]+([^\n]*))?$", re.MULTILINE)
_STL_SOLID = re.compile(rb"^[ \t]*solid\b(.*)", re.MULTILINE | re.IGNORECASE)
_OFF_HEADER = re.compile(rb"\s*(?:ST)?C?N?OFF(?P<binary>\s*BINARY)?")
_WKT_TIN = re.compile(rb"\s*TIN\s*Z?\s*(\(.*\))\s*", re.DOTALL | re.IGNORECASE)


def read_obj(data: bytes, path: Path) -> FileMesh:
    """Read vertices, faces and lines; groups and objects become groups."""
    text = plain(data).replace(b"\\\n", b" ")
    statements = _OBJ_STATEMENT.findall(text)
    if re.search(rb"(?m)^[ \t]*surf[ \t]", text):
        raise lacking("free-form surfaces", "export it with polygons")
    if not statements:
        raise WhitneyError("it has no vertices and is no OBJ file; check its format")
    letters, bodies = zip(*statements, strict=True)
    kinds = np.array(letters)
    is_vertex = kinds == b"v"
    is_cell = (kinds == b"f") | (kinds == b"l")
    vertices = Lines(_obj_lines(bodies, is_vertex))
    # What follows a slash numbers a normal or a point of a texture.
    cells = Lines(re.sub(rb"/\S*", b"", _obj_lines(bodies, is_cell)), int)
    if len(vertices) != is_vertex.sum() or len(cells) != is_cell.sum():
        raise damaged("a vertex or a face has no numbers")
    source = _obj_points(vertices)

    # A negative number counts back from the last vertex so far.
    vertices_so_far = np.repeat(np.cumsum(is_vertex)[is_cell], cells.sizes)
    nodes = np.where(cells.values < 0, cells.values + vertices_so_far, cells.values - 1)
    shapes: dict[int, Shape] = {False: "polygon", True: "polyline"}
    is_line = kinds[is_cell] == b"l"
    source.add_mixed(shapes, is_line.astype(np.int64), nodes, cells.starts, cells.sizes)

    cells_so_far = np.cumsum(is_cell)
    for letter in (b"g", b"o"):
        headings = np.flatnonzero(kinds == letter)
        titles = [decode(bodies[heading]).strip() for heading in headings]
        # A line may name several groups, but only one object.
        names = [title.split() if letter == b"g" else [title] for title in titles]
        source.cell_sets += _obj_sets(names, [*cells_so_far[headings].tolist(), source.count])
    _check_obj_ending(source, text)
    return source


def _obj_lines(bodies: Sequence[bytes], is_chosen: Array) -> bytes:
    return without_comments(b"\n".join(compress(bodies, is_chosen.tolist())))


def _obj_points(vertices: Lines) -> FileMesh:
    """A vertex has two or three coordinates, and the latter may be followed by a colour."""
    is_planar = (vertices.sizes == 2).all()
    source = FileMesh(vertices.columns(0, 2 if is_planar else 3))
    has_colors = len(vertices) and vertices.sizes.min() >= 6
    if has_colors:
        source.point_data["color"] = vertices.columns(3, 6)
    return source


def _obj_sets(names: list[list[str]], bounds: list[int]) -> list[NamedSet]:
    """The cells from bounds[i] up to bounds[i + 1] belong to each of names[i]."""
    members = defaultdict(list)
    for i, current in enumerate(names):
        for name in filter(None, current):
            members[name].append(np.arange(bounds[i], bounds[i + 1]))
    return [NamedSet(name, None, np.concatenate(parts)) for name, parts in members.items()]


def _check_obj_ending(source: FileMesh, text: bytes) -> None:
    last_line = text[text.rstrip().rfind(b"\n") + 1 :]
    words = without_comments(last_line).split() or [b""]
    keyword, *corners = words
    if keyword in (b"f", b"l"):
        is_uneven = len({re.sub(rb"-?\d+", b"0", corner) for corner in corners}) > 1
        if is_uneven and not text.endswith(b"\n"):
            raise truncated("its last face is unfinished")
        check_open_ending(source, text, len(source.points))
    elif keyword in (b"v", b"vn", b"vt") and source.count:
        check_open_ending(source, text, largest=0)


def read_off(data: bytes, path: Path) -> FileMesh:
    """Read vertices and polygons, with or without colours and normals."""
    text = without_comments(plain(data))
    header = _OFF_HEADER.match(text)
    if header is None or header["binary"]:
        raise WhitneyError("it does not start like a three-dimensional OFF text; export it as one")
    lines = Lines(text[header.end() :])
    if not len(lines) or lines.sizes[0] < 2:
        raise truncated("the counts of vertices and faces are missing")
    point_count, face_count = lines.values[:2]
    lines.drop(1)
    require_count(len(lines), point_count + face_count, "vertices and faces")
    source = FileMesh(lines.columns(0, 3, int(point_count)))
    lines.drop(int(point_count))
    source.add_polygons(lines.values, *lines.cells(0))
    check_ending(source, text, len(source.points) - 1)
    return source


def read_stl(data: bytes, path: Path) -> FileMesh:
    """Read triangles and merge their equal corners; named solids become groups."""
    # The title of a binary file may begin like a text, so it is known by its size.
    count = int.from_bytes(data[STL_TITLE_SIZE:STL_HEADER_SIZE], "little")
    size = STL_HEADER_SIZE + STL_RECORD_SIZE * count
    is_padded = count > 0 and len(data) > size and len(data[size:].rstrip(b"\0")) < STL_RECORD_SIZE
    if (len(data) == size or is_padded) and not _is_wide_stl_text(data):
        return read_with_meshio("stl", data[:size], ".stl")
    text = plain(data)
    is_binary = b"\0" in text.rstrip(b"\0")
    if is_binary:
        found = max(0, len(data) - STL_HEADER_SIZE) // STL_RECORD_SIZE
        require_count(found, count, "triangles")
    return _read_stl_text(text)


def _is_wide_stl_text(data: bytes) -> bool:
    """In UTF-32 a character passes for a small count, which the size may fit by chance."""
    is_wide = wide_encoding(data, may_be_binary=True) is not None
    return is_wide and b"endfacet" in plain(data).lower()


def _read_stl_text(text: bytes) -> FileMesh:
    parts = split_sections(_STL_SOLID, text)
    if not parts:
        raise WhitneyError("it is no STL file, or it is truncated; check its format")
    solids = [re.subn(rb"end ?solid.*", b"", body.lower()) for _, body in parts]
    bodies, end_marks = zip(*solids, strict=True)
    if not end_marks[-1] and not bodies[-1].rstrip().endswith(b"endfacet"):
        raise truncated("its last facet is unfinished")
    counts = [body.count(b"endfacet") for body in bodies]
    vertices = Lines(b"\n".join(re.findall(rb"vertex([^\n]*)", b"".join(bodies))))
    require_count(len(vertices), 3 * sum(counts), "vertices")
    if not len(vertices):
        return FileMesh()
    source = _from_corners(vertices.columns(0, 3))
    by_solid = np.split(np.arange(source.count), np.cumsum(counts)[:-1])
    for (title, _), cells in zip(parts, by_solid, strict=True):
        if name := decode(title).strip():
            source.cell_sets.append(NamedSet(name, None, cells))
    if not end_marks[-1]:  # a closed surface is whole
        edges = source.blocks[0].nodes[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        has_rim = bool((np.bincount(first_equal(edges)) == 1).any())
        check_missing_end(source, b"", "endsolid", has_rim)
    return source


def read_wkt(data: bytes, path: Path) -> FileMesh:
    """Read a TIN. meshio's pattern for it takes exponential time to refuse a damaged one."""
    match = _WKT_TIN.fullmatch(plain(data))
    if match is None or match[1].count(b"(") != match[1].count(b")"):
        raise damaged("it is not one TIN in balanced brackets")
    tin = match[1]
    one_point_per_line = bytes.maketrans(b"(),\n", b"  \n ")
    points = Lines(tin.translate(one_point_per_line))
    # Within the outer brackets, a triangle has two pairs and four points: its first comes again.
    inner_brackets = tin.count(b"(") - 1
    require_count(len(points), 2 * inner_brackets, "points")
    rings = points.columns(0, min(3, points.sizes.min()))
    return _from_corners(np.delete(rings, np.s_[3::4], axis=0))


def _from_corners(corners: Array) -> FileMesh:
    """Triangles from their corners (3 B, d), with equal ones merged."""
    from meshio.stl._stl import data_from_facets

    points, (block,) = data_from_facets(corners[None])
    source = FileMesh(points)
    source.add("triangle", block.data)
    return source
