"""Tecplot's text format: ordered and finite-element zones."""

import re
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError
from ...encoding import decode
from ..endings import check_ending
from ..records import numbers, require_count, split_sections
from ..shapes import Shape, fewest_nodes
from ..source import FileMesh, NamedSet, damaged, integers, lacking, unsupported
from ..text import HEAD_SIZE, plain

# With repeated values, such as 100*0.5, a zone may hold this many more numbers than it shows.
MAX_REPEATS = 10**7

_SHAPES: dict[str, Shape] = {
    "LINESEG": "line",
    "TRIANGLE": "triangle",
    "QUADRILATERAL": "quadrilateral",
    "TETRAHEDRON": "tetrahedron",
    "BRICK": "hexahedron",
}
_ORDERED_SHAPES: tuple[Shape, ...] = ("point", "line", "quadrilateral", "hexahedron")

# The corners of a cell of an ordered zone, from those in the order of the points.
_ROUND_THE_FACES = [0, 1, 3, 2, 4, 5, 7, 6]

# The options that count nodes and elements, from new versions to old ones.
_COUNTS = (("NODES", "N", "I"), ("ELEMENTS", "E", "J"))

# Among the options of a zone, how many numbers its first line has.
_ROW_SIZE = "row size"

_RECORD = re.compile(
    rb"(?im)^[ \t]*(ZONE|VARIABLES|TITLE|FILETYPE|TEXT|GEOMETRY|CUSTOMLABELS|\w+AUXDATA)\b"
)
_QUOTED = rb""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*'"""
_RECORD_AMID_LINE = re.compile(
    rb"(?i)((?:TITLE|VARIABLES)\s*=(?:[\s,]*+(?:%s))++)[ \t,]*(?=(?:VARIABLES|ZONE)\b)" % _QUOTED
)
_OPTION = re.compile(
    rb"[\s,]*+(?:AUXDATA\s+)?([A-Z][\w.]*+)\s*=\s*(%s|\([^)]*\)|\[[^]]*\]|[^\s,]+)" % _QUOTED,
    re.IGNORECASE,
)
_NAME = re.compile(_QUOTED + rb"|[^\s,=]+")
_COORDINATE = r"(?i)(coordinate_?)?{}(_?coord\w*)?(_*[\[(/].*)?"


class _TecplotZone(NamedTuple):
    """The values of each variable, which of those are on cells, and the cells from 0."""

    title: str
    columns: list[Array]
    centred: set[int]
    shape: Shape
    cells: Array


def read_tecplot(data: bytes, path: Path) -> FileMesh:
    """Read all zones as the pieces of one mesh; of a time series, the first step."""
    text = re.sub(rb"(?m)^[ \t]*#[^\n]*", b"", plain(data))
    head = _RECORD_AMID_LINE.sub(rb"\1\n", text[:HEAD_SIZE])
    names: list[str] = []
    zones: list[_TecplotZone] = []
    times = []
    for keyword, body in split_sections(_RECORD, head + text[HEAD_SIZE:]):
        if keyword.upper() == b"VARIABLES":
            if names and " ".join(names).upper() != " ".join(_names(body)).upper():
                raise lacking("zones with different VARIABLES", "put each into a file of its own")
            names = names or _names(body)
        elif keyword.upper() == b"ZONE":
            options, values = _split_header(body)
            zones.append(_read_zone(options, values, len(names), zones))
            is_static = options.get("STRANDID") == "0" or "SOLUTIONTIME" not in options
            times.append(None if is_static else float(options["SOLUTIONTIME"]))
    if not zones:
        raise WhitneyError(
            "it has no ZONE and is no Tecplot file", cure=Phrase("give its {}", "file_format")
        )
    steps = sorted({time for time in times if time is not None})
    shown = [zone for zone, time in zip(zones, times, strict=True) if time in (None, *steps[:1])]
    source = _join(shown, names)
    if len(steps) > 1:
        source.warn(f"read the zones of the first of its {len(steps):,} solution times")
    check_ending(source, text, len(zones[-1].columns[0]) if "I" not in options else None)
    return source


def _names(body: bytes) -> list[str]:
    """Spelled as meshio does: with _ for spaces, and in upper case after the first line."""
    first_line, _, rest = body.lstrip(b" \t=").partition(b"\n")
    words = _NAME.findall(first_line + b"\n" + rest.upper())
    return ["_".join(decode(word).strip("\"'").split()) for word in words]


def _split_header(body: bytes) -> tuple[dict[str, str], Array]:
    """The options of a zone, in upper case but for its title, and its numbers."""
    options = {}
    at = 0
    while option := _OPTION.match(body, at):
        name = decode(option[1]).upper()
        value = decode(option[2]).strip("\"'")
        options[name] = value if name == "T" else value.upper()
        at = option.end()
    text = body[at:].replace(b",", b" ")
    options[_ROW_SIZE] = str(len(text.lstrip().partition(b"\n")[0].split()))
    if b"*" in text:
        if sum(map(int, re.findall(rb"(?<!\S)(\d+)\*", text))) > MAX_REPEATS:
            raise lacking(f"over {MAX_REPEATS:,} repeated values in a zone")
        text = re.sub(rb"(?<!\S)(\d+)\*(\S+)", lambda run: (run[2] + b" ") * int(run[1]), text)
    return options, numbers(text)


def _variables(ranges: str, count: int) -> set[int]:
    """Those that a text such as "1,3-5" names, from 0."""
    pairs = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges)
    return {i for a, b in pairs for i in range(int(a) - 1, min(int(b or a), count))}


def _read_zone(
    options: dict[str, str], values: Array, count: int, earlier: list[_TecplotZone]
) -> _TecplotZone:
    """`count` is the number of variables."""
    if not count:
        raise lacking("no line VARIABLES", "add one that names its columns")
    packing = options.get("DATAPACKING", options.get("F", ""))
    kind = options.get("ET", options.get("ZONETYPE", "")).removeprefix("FE")
    is_ordered = kind in ("", "ORDERED") and not packing.startswith("FE")
    if is_ordered:
        sizes = [int(options.get(axis, 1)) for axis in "IJK"]
        if "I" not in options:
            sizes[0] = len(values) // count
        sizes = [size for size in sizes if size != 1]
        shape = _ORDERED_SHAPES[len(sizes)]
        point_count = prod(sizes)
        cell_count = prod(size - 1 for size in sizes)
    else:
        if (kind or "QUADRILATERAL") not in _SHAPES:
            raise unsupported(f"Tecplot's type FE{kind}")
        shape = _SHAPES[kind or "QUADRILATERAL"]
        counts = [options.get(a) or options.get(b) or options.get(c) for a, b, c in _COUNTS]
        if None in counts:
            raise lacking("a zone that does not count its nodes and elements", "add N= and E=")
        point_count, cell_count = map(int, filter(None, counts))

    centred, taken = _special_variables(options, count, earlier)
    passive = _variables(options.get("PASSIVEVARLIST", ""), count)
    own = [i for i in range(count) if i not in taken and i not in passive]
    lengths = [cell_count if i in centred else point_count for i in own]
    lender = options.get(
        "CONNECTIVITYSHAREZONE", "0" if "FECONNECT" in options.get("D", "") else ""
    )
    node_count = 0 if is_ordered or lender else cell_count * fewest_nodes(shape)
    if "FACENEIGHBORCONNECTIONS" in options:  # they follow the cells
        values = values[: sum(lengths) + node_count]
    require_count(len(values), sum(lengths) + node_count, "numbers in a zone")
    *blocks, nodes = np.split(values, np.cumsum(lengths, dtype=int))
    # The default was POINT in old versions and is BLOCK in new ones, so the lines must show it.
    if not packing and not centred and len(own) > 1 and options[_ROW_SIZE] != str(len(own)):
        raise lacking("a zone without DATAPACKING", "add DATAPACKING=POINT or BLOCK to it")
    if not centred and not packing.endswith("BLOCK"):
        blocks = list(values[: sum(lengths)].reshape(point_count, len(own)).T)
    taken |= dict(zip(own, blocks, strict=True))
    if not any(len(column) == point_count for column in taken.values()):
        raise damaged("a zone has no values for its points")
    columns = [
        taken[i] if i in taken else np.zeros(cell_count if i in centred else point_count)
        for i in range(count)
    ]
    if is_ordered:
        cells = _ordered_cells(sizes)
    elif lender:
        cells = earlier[int(lender) - 1].cells
    else:
        cells = integers(nodes).reshape(-1, fewest_nodes(shape)) - 1
    if ((cells < 0) | (cells >= point_count)).any():
        raise damaged("a cell refers to a point that its zone lacks")
    return _TecplotZone(options.get("T", "").strip(), columns, centred, shape, cells)


def _special_variables(
    options: dict[str, str], count: int, earlier: list[_TecplotZone]
) -> tuple[set[int], dict[int, Array]]:
    """The variables that are on cells, and the values of those that come from earlier zones."""
    location = options.get("VARLOCATION", "")
    centred = _variables(",".join(re.findall(r"\[([^]]*)\]\s*=\s*CELL", location)), count)
    if "[" not in location:
        centred = {i for i, word in enumerate(re.findall(r"\w+", location)) if word != "NODAL"}
    shares = re.findall(r"\[([^]]*)\](?:\s*=\s*(\d+))?", options.get("VARSHARELIST", ""))
    taken = {}
    for ranges, number in [*shares, (options.get("D", ""), "")]:
        for i in _variables(ranges, count):
            lender = earlier[int(number or 0) - 1]
            taken[i] = lender.columns[i]
            centred |= lender.centred & {i}
    return centred, taken


def _ordered_cells(sizes: list[int]) -> Array:
    """The cells of a grid of points in which the first index runs fastest."""
    grid = np.arange(prod(sizes)).reshape(sizes[::-1])
    ends = product([slice(None, -1), slice(1, None)], repeat=len(sizes))
    corners = np.column_stack([grid[end].ravel() for end in ends])
    return corners[:, _ROUND_THE_FACES[: corners.shape[1]]]


def _coordinates(names: list[str]) -> list[int]:
    """The variables that are called X, Y and Z, or else "X (m)", CoordinateX and the like."""
    axes = []
    for axis in "XYZ":
        patterns = (axis, axis.lower(), _COORDINATE.format(axis))
        found = [i for like in patterns for i, name in enumerate(names) if re.fullmatch(like, name)]
        axes += found[:1]
    if len(axes) < 2:
        raise lacking("no variables X and Y", "give its coordinates those names")
    return axes


def _join(zones: list[_TecplotZone], names: list[str]) -> FileMesh:
    """Zones with the same coordinates, such as a volume and its walls, share their points."""
    axes = _coordinates(names)
    source = FileMesh()
    first_points: dict[bytes, int] = {}  # by the coordinates
    with_points: list[_TecplotZone] = []
    with_cells: dict[tuple[int, bytes], _TecplotZone] = {}  # by the first point and the cells
    for zone in zones:
        if zone.centred.intersection(axes):
            raise lacking("coordinates on its cells")
        place = b"".join(zone.columns[i].tobytes() for i in axes)
        if place not in first_points:
            first_points[place] = sum(len(other.columns[axes[0]]) for other in with_points)
            with_points.append(zone)
        if with_cells.setdefault((first_points[place], zone.cells.tobytes()), zone) is zone:
            cells = source.add(zone.shape, zone.cells + first_points[place])
            source.cell_sets.append(NamedSet(zone.title or None, len(with_cells), cells))
    if repeats := len(zones) - len(with_cells):
        source.warn(f"left out {repeats:,} zones on the same cells as earlier ones")
    if len(with_cells) == 1:
        source.cell_sets.clear()
    source.in_pieces = len(with_points) > 1

    columns = {}
    for i, name in enumerate(names):
        if not any(i in zone.centred for zone in with_points):
            columns[i] = np.concatenate([zone.columns[i] for zone in with_points])
            if i not in axes:
                source.point_data[name] = columns[i]
            continue
        source.cell_data[name] = np.concatenate([_on_cells(z, i) for z in with_cells.values()])
    source.points = np.column_stack([columns[i] for i in axes])
    return source


def _on_cells(zone: _TecplotZone, i: int) -> Array:
    has_values = i in zone.centred and len(zone.columns[i]) == len(zone.cells)
    return zone.columns[i] if has_values else np.full(len(zone.cells), np.nan)
