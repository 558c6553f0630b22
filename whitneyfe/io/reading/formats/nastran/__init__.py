"""Nastran bulk data in small, large or free fields."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....._util.arrays import Array
from .....errors import WhitneyError
from ....encoding import decode
from ...endings import check_missing_end
from ...shapes import Shape
from ...source import PART_PERIOD, FileMesh, damaged, joined, lacking, partition, unsupported
from ...tags import add_tag_groups
from .cards import EXPAND, Card, CardTable, bulk_data, cards, replicated

# A coordinate system is given in another, and a longer chain of them is taken for a circle.
MAX_SYSTEM_DEPTH = 32
BASIC_SYSTEM = 0

# The fields of cards, from the one after the name. Every card but GRDSET begins with its label.
_LABEL = slice(0, 1)
_SYSTEM = slice(1, 2)  # of GRID, GRDSET and CORD2R, CORD2C or CORD2S
_PROPERTY = slice(1, 2)  # of an element
_FIRST_TWO_POINTS = slice(2, 4)  # of most elements
_COORDINATES = slice(2, 5)  # of GRID
_THREE_POINTS = slice(2, 11)  # of CORD2R, CORD2C or CORD2S
_TWO_SYSTEMS = slice(0, 8)  # of CORD1R, CORD1C or CORD1S: each a label and three grid points

# How the names begin of elements that fill no space: springs, masses, joints and the like.
_NO_GEOMETRY = re.compile(
    rb"C(ELAS|DAMP|MASS|ONM[12]|BUSH|GAP|VISC|WELD|FAST|SEAM|HBDY|AERO|AABSF|ACINF|HAC|IF|JOINT|BEAR)"
    rb"|PLOTEL|GENEL|RB(AR|E[123])|R(ROD|SPLINE|TRPLT|JOINT)"
)

# Cards that begin with a C and list numbers, but are no elements.
_NO_ELEMENT = re.compile(rb"C(ORD|SET|SSCHD|SUP|Y|LOAD|ON[TV]|AMP|BARAO|MS|OMB|OUP|OHE|REEP|DS)")

# Cards that make or move a part of the mesh.
_GENERATORS = (b"SELOC", b"SEMPLN", b"EGRID", b"GRIDG", b"GRIDU", b"CGEN")


class _ElementCard(NamedTuple):
    """A shape, the fields that hold its corners, and those for its mid-side nodes."""

    shape: Shape
    corners: slice
    middles: slice = slice(0)


class _System(NamedTuple):
    """Rectangular, cylindrical or spherical coordinates, by the letter R, C or S.

    `points` (3, 3) are the origin, a point on the z axis and one in the x-z plane, in the systems
    `parents` (3,).
    """

    kind: bytes
    parents: Array
    points: Array


_ELEMENTS_BY_NAMES = {
    b"CBAR CBEAM CROD CTUBE CBEND": _ElementCard("line", slice(2, 4)),
    b"CBEAM3": _ElementCard("line", slice(2, 4), slice(4, 5)),
    b"CONROD": _ElementCard("line", slice(1, 3)),
    b"CTRIA3 CTRIA3K CTRIAR CTRAX3 CPLSTN3 CPLSTS3": _ElementCard("triangle", slice(2, 5)),
    b"CTRIA1 CTRIA2 CTRMEM CTRPLT CTRBSC CTRIAAX": _ElementCard("triangle", slice(2, 5)),
    b"CTRIARG": _ElementCard("triangle", slice(1, 4)),
    b"CTRAPRG": _ElementCard("quadrilateral", slice(1, 5)),
    b"CQUAD1 CQUAD2 CQDMEM CQDMEM1 CQDMEM2": _ElementCard("quadrilateral", slice(2, 6)),
    b"CQDPLT CTWIST CTRAPAX CPLSTN4 CPLSTS4": _ElementCard("quadrilateral", slice(2, 6)),
    b"CWEDGE": _ElementCard("prism", slice(2, 8)),
    b"CHEXA1 CHEXA2 CIHEX1": _ElementCard("hexahedron", slice(2, 10)),
    b"CTRIA6 CTRAX6 CTRIAX CPLSTN6 CPLSTS6": _ElementCard("triangle", slice(2, 5), slice(5, 8)),
    b"CTRIAX6": _ElementCard("triangle", slice(2, 7, 2), slice(3, 8, 2)),
    b"CQUAD4 CQUAD4K CQUADR CSHEAR CQUADX4": _ElementCard("quadrilateral", slice(2, 6)),
    b"CQUAD CQUAD8 CQUAD9 CQUADX CQUADX8": _ElementCard("quadrilateral", slice(2, 6), slice(6, 10)),
    b"CPLSTN8 CPLSTS8": _ElementCard("quadrilateral", slice(2, 6), slice(6, 10)),
    b"CTETRA": _ElementCard("tetrahedron", slice(2, 6), slice(6, 12)),
    b"CPYRAM CPYRA": _ElementCard("pyramid", slice(2, 7), slice(7, 15)),
    b"CPENTA": _ElementCard("prism", slice(2, 8), slice(8, 17)),
    b"CHEXA": _ElementCard("hexahedron", slice(2, 10), slice(10, 22)),
}
_ELEMENTS = {name: entry for names, entry in _ELEMENTS_BY_NAMES.items() for name in names.split()}
_SYSTEMS = (b"CORD1R", b"CORD1C", b"CORD1S", b"CORD2R", b"CORD2C", b"CORD2S")


def read_nastran(data: bytes, path: Path) -> FileMesh:
    """Read the grid points in the basic system, and the elements with their properties as tags."""
    text, has_end = bulk_data(data, path)
    deck = list(replicated(cards(text), frozenset([b"GRID", *_ELEMENTS, *_SYSTEMS])))
    tables = _tables(deck)
    if b"GRID" not in tables:
        raise WhitneyError("it has no GRID; read the deck that includes it, or check its format")
    labels = tables[b"GRID"].labels(_LABEL)[:, 0]
    _refuse_unknown(tables, labels)
    source = FileMesh(_points(tables, labels))
    _add_elements(source, {name: tables[name] for name in tables if name in _ELEMENTS}, labels)
    source.resolve(source.drop_repeated_points(labels), PART_PERIOD)
    if b"CBEND" in tables and all(block.dim == 1 for block in source.blocks):
        source.warn("its CBEND elements are taken as straight, without their arcs")
        source.unfit_for_curving[1] = "CBEND elements"
    left_out = filter(_NO_GEOMETRY.match, tables)
    source.leave_out({decode(name): len(tables[name].rows) for name in left_out})
    add_tag_groups(source)
    if not has_end:
        # A file that is made to be included has neither mark. But elements are not counted.
        last_name, _ = deck[-1]
        check_missing_end(source, text, "ENDDATA", b"BEGIN" in tables or last_name in _ELEMENTS)
    return source


def _tables(deck: list[Card]) -> dict[bytes, CardTable]:
    tables: dict[bytes, CardTable] = defaultdict(lambda: CardTable([], [], []))
    offsets = {b"0": 0}  # by superelement
    offset = 0
    for place, (name, fields) in enumerate(deck):
        if name == b"BEGIN":
            title = b"".join(fields)
            part = re.fullmatch(rb"(?:BULK\w*?)?(?:SUPER?=?(\d+).*)?", title)
            if part is None:
                raise lacking(f"a section BEGIN {decode(title)}", "put that into a file of its own")
            offset = offsets.setdefault(part[1] or b"0", len(offsets) * PART_PERIOD)
        table = tables[name]
        table.rows.append(fields)
        table.places.append(place)
        table.offsets.append(offset)
    return dict(tables)


def _refuse_unknown(tables: dict[bytes, CardTable], labels: Array) -> None:
    """Refuse cards that make or move a part of the mesh, and those that look like elements."""
    for name, (rows, _, _) in tables.items():
        is_image = name == b"SEBULK" and any(row[1] in (b"REPEAT", b"MIRROR") for row in rows)
        if name in _GENERATORS or is_image:
            raise lacking(f"a card {decode(name)}, to make or place a part of the mesh", EXPAND)
        is_known = name in _ELEMENTS or _NO_GEOMETRY.match(name) or _NO_ELEMENT.match(name)
        if name.startswith(b"C") and not is_known:
            points = [int(field) for field in rows[0][_FIRST_TWO_POINTS] if field.isdigit()]
            if np.isin(points, labels % PART_PERIOD).sum() == 2:
                raise unsupported(f"type {decode(name)}")


def _add_elements(source: FileMesh, tables: dict[bytes, CardTable], labels: Array) -> None:
    places = np.sort(joined(np.array(table.places) for table in tables.values()))
    source.reserve(len(places))
    source.in_pieces = len({offset for table in tables.values() for offset in table.offsets}) > 1
    properties = source.cell_data["nastran:ref"] = np.zeros(len(places), dtype=np.int64)
    for name, table in tables.items():
        shape, corner_fields, middle_fields = _ELEMENTS[name]
        cells = places.searchsorted(table.places)
        corners = table.labels(corner_fields)
        _require_grids(name, table, corners, labels)
        middles = table.labels(middle_fields)
        is_given = np.isin(middles, labels)
        if lost := np.count_nonzero(middles[~is_given] % PART_PERIOD):
            source.warn(f"it lacks {lost:,} mid-side points of its {decode(name)}")
        nodes = np.hstack([corners, np.where(is_given, middles, corners[:, :1])])
        is_curved = is_given.any(axis=1)
        source.add(shape, corners[~is_curved], cells[~is_curved])
        source.add(shape, nodes[is_curved], cells[is_curved])
        if corner_fields.start >= _PROPERTY.stop:
            properties[cells] = table.numbers(_PROPERTY)[:, 0]


def _require_grids(name: bytes, table: CardTable, corners: Array, labels: Array) -> None:
    for row, column in np.argwhere(~np.isin(corners, labels))[:1]:
        element = decode(name + b" " + table.rows[row][0])
        if missing := corners[row, column] % PART_PERIOD:
            raise WhitneyError(
                f"its {element} refers to point {missing}, which it lacks; if it is a part of a "
                "deck, read the deck that includes it, or else copy it again"
            )
        raise damaged(f"{element} lacks a grid point")


def _points(tables: dict[bytes, CardTable], labels: Array) -> Array:
    """The grid points (V, 3) in the basic system."""
    grids = tables[b"GRID"]
    points = grids.numbers(_COORDINATES, float)
    parents = grids.labels(_SYSTEM)[:, 0]
    if defaults := tables.get(b"GRDSET"):
        is_blank = grids.numbers(_SYSTEM, blank=b"-1")[:, 0] < 0
        for offset, default in zip(defaults.offsets, defaults.labels(_SYSTEM), strict=True):
            parents[is_blank & (parents == offset)] = default
    systems = {}
    for name in tables.keys() & _SYSTEMS:
        table = tables[name]
        if name.startswith(b"CORD2"):
            triples = table.numbers(_THREE_POINTS, float).reshape(-1, 3, 3)
            heads = table.labels(slice(_SYSTEM.stop))
            for (label, parent), triple in zip(heads, triples, strict=True):
                systems[label] = _System(name[-1:], np.full(3, parent), triple)
            continue
        for label, *three in table.labels(_TWO_SYSTEMS).reshape(-1, 4):
            rows = joined(np.flatnonzero(labels == grid)[:1] for grid in three)
            if len(rows) == 3:
                systems[label] = _System(name[-1:], parents[rows], points[rows])
    return _to_basic(points, parents, systems)


def _to_basic(points: Array, parents: Array, systems: dict[int, _System], depth: int = 0) -> Array:
    """The basic coordinates (P, 3) of points that are given in the systems `parents` (P,)."""
    basic = points.copy()
    for label, rows in partition(parents):
        if label % PART_PERIOD == BASIC_SYSTEM:
            continue
        if label not in systems or depth > MAX_SYSTEM_DEPTH:
            raise WhitneyError(
                f"its coordinate system {label % PART_PERIOD} is not defined by a card CORD1 or "
                "CORD2; export the grid points in the basic system"
            )
        system = systems[label]
        origin, on_axis, in_plane = _to_basic(system.points, system.parents, systems, depth + 1)
        z_axis = on_axis - origin
        y_axis = np.cross(z_axis, in_plane - origin)
        axes = np.array([np.cross(y_axis, z_axis), y_axis, z_axis])
        unit_axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        basic[rows] = origin + _rectangular(points[rows], system.kind) @ unit_axes
    return basic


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
