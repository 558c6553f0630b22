"""What the names of Abaqus elements, and of their sides, mean."""

import re
from collections.abc import Callable

import numpy as np

from ....._util.arrays import Array
from ...records import Lines, record_starts
from ...shapes import SHAPES_BY_NODES, Shape
from ...source import damaged, unsupported

# By dimension, the prefixes that the number of nodes follows. What comes after that number
# changes no geometry. F3D is a solid in CalculiX and a surface in Abaqus; see `are_tetrahedra`.
_FAMILIES = {
    3: r"(?:(?:DCC|DC|AC|EMC|QEC|EC|FC|Q|C|COH|COD)3D|GK3D(?!.L|18)|F3D(?=[68])|SC|CSS)(\d+)",
    2: r"(?:CPS|CPEG?|(?:C|CG|DCC?|AC|CO[HD])AX(?=[3-9])|(?:C|DCC?|AC|EMC|CO[HD]|WARP)2D"
    r"|(?:M|SFM|R|F)3D|GK(?:P[ES]|AX)(?=4)|DS|STRI|U?S)(\d)",
    1: r"(?:(?:T|RB)[23]D|[RF]2D|(?:C|DCC?|AC)1D|(?:[RF]|DCC)AX)(\d)",
}

# Here the digit is the order. Quadratic beams have three nodes, linear and cubic ones two.
_BEAMS = r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|(?:SF)?MG?AX)(?P<order>\d)|FRAME[23]D"

# Masses, springs, connectors, contact and infinite elements, particles, and CalculiX's networks.
NO_GEOMETRY = re.compile(
    r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|D?GAP|HEATCAP|JOINT|A?CIN|ASI|IT[ST]|ISL|IRS|PSI|DRAG"
    r"|FLINK|FPC?[23]D|P[CD]3D|LS[36]|D$"
)

# The halves of a quadrilateral meet at an angle whose cosine is larger than this.
_FLAT = 0.8

# The corners, from 1, of the faces S1, S2, ...
_SIDES: dict[Shape, tuple[str, ...]] = {
    "triangle": ("12", "23", "31"),
    "quadrilateral": ("12", "23", "34", "41"),
    "tetrahedron": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "prism": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}


def read_elements(type_name: str, lines: Lines, warn: Callable[[str], None]) -> tuple[Shape, Array]:
    """The shape and the rows (B, 1 + nodes) of a block, label and corners first."""
    if beam := re.match(_BEAMS, type_name):
        return "line", _line_rows(lines, 3 if beam["order"] == "2" else 2)
    for dim, pattern in _FAMILIES.items():
        match = re.match(pattern, type_name)
        if match is None or (node_count := int(match[1])) not in SHAPES_BY_NODES[dim]:
            continue
        if dim == 1:
            return "line", _line_rows(lines, node_count)
        return SHAPES_BY_NODES[dim][node_count], _rows(lines, 1 + node_count, type_name, warn)
    raise unsupported(f"type {type_name or '?'}")


def _rows(lines: Lines, width: int, type_name: str, warn: Callable[[str], None]) -> Array:
    """An element begins a line, and goes on over as many as its nodes need."""
    ends = lines.starts + lines.sizes

    def line_counts(firsts: Array) -> Array:
        return np.minimum(ends.searchsorted(lines.starts[firsts] + width) + 1, len(ends)) - firsts

    firsts, _ = record_starts(line_counts, 0, len(lines))
    sizes = np.diff(lines.starts[firsts], append=len(lines.values))
    has_surplus = (sizes > width) & (sizes == lines.sizes[firsts])
    if ((sizes != width) & ~has_surplus).any():
        raise damaged(f"an element of type {type_name} does not have {width - 1} nodes")
    if count := has_surplus.sum():
        warn(f"left out what follows the nodes of {count:,} elements {type_name}")
    return lines.values[lines.starts[firsts, None] + np.arange(width)]


def are_tetrahedra(corners: Array) -> bool:
    """Whether most cells of four corners (B, 4, 3) are too twisted to be quadrilaterals."""
    sides = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(sides, np.roll(sides, 1, axis=1))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    cosines = (normals[:, :2] * normals[:, 2:]).sum(axis=2)
    return bool((cosines < _FLAT).all(axis=1).mean() > 0.5)


def side_corners(shape: Shape, side: str) -> list[int] | None:
    """The corners, from 0, of a side such as "S2" or "E1", if the shape has it."""
    if not re.fullmatch("[SE][1-6]", side):
        return None
    sides = _SIDES.get(shape, ())
    index = int(side[1]) - 1
    return [int(digit) - 1 for digit in sides[index]] if index < len(sides) else None


def _line_rows(lines: Lines, node_count: int) -> Array:
    """A beam may end with a node that only orients it, and has its middle node in the middle."""
    rows = lines.columns(0, 1 + node_count)
    return rows[:, [0, 1, 3, 2]] if node_count == 3 else rows
