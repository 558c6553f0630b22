"""What the names of Abaqus elements, and of their sides, mean."""

import re

from ....._util.arrays import Array
from ...records import Lines, numbers
from ...shapes import SHAPES_BY_NODES, Shape
from ...source import damaged, unsupported

# By dimension, the prefixes that the number of nodes follows. What comes after that number
# changes no geometry.
_FAMILIES = {
    3: r"(?:(?:DCC|DC|AC|EMC|QEC|EC|FC|Q|C|COH|GK)3D|SC|CSS)(\d+)",
    2: r"(?:CPS|CPEG?|(?:C|CG|DCC?|AC|COH)AX|(?:DCC?|AC|EMC|COH|WARP)2D|(?:M|SFM|R|F)3D|DS|STRI|S)"
    r"(\d)",
    1: r"(?:(?:T|RB)[23]D|[RF]2D|(?:DCC?|AC)1D|[RF]AX)(\d)",
}

# Here the digit is the order. Quadratic beams have three nodes, linear and cubic ones two.
_BEAMS = r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|MG?AX)(?P<order>\d)"

_NO_GEOMETRY = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "HEATCAP", "JOINT")

# The corners, from 1, of the faces S1, S2, ...
_SIDES: dict[Shape, tuple[str, ...]] = {
    "triangle": ("12", "23", "31"),
    "quadrilateral": ("12", "23", "34", "41"),
    "tetrahedron": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "prism": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}


def read_elements(type_name: str, body: bytes) -> tuple[Shape, Array] | None:
    """The shape and the rows (B, 1 + nodes) of a block, label and corners first.

    Springs, masses and the like have no shape, and give None.
    """
    if type_name.startswith(_NO_GEOMETRY):
        return None
    text = body.replace(b",", b" ")
    if beam := re.match(_BEAMS, type_name):
        return "line", _line_rows(text, 3 if beam["order"] == "2" else 2)
    for dim, pattern in _FAMILIES.items():
        match = re.match(pattern, type_name)
        if match is None:
            continue
        node_count = int(match[1])
        if node_count not in SHAPES_BY_NODES[dim]:
            continue
        if dim == 1:
            return "line", _line_rows(text, node_count)
        values = numbers(text, int)
        if len(values) % (1 + node_count):
            raise damaged(f"an element of type {type_name} does not have {node_count} nodes")
        return SHAPES_BY_NODES[dim][node_count], values.reshape(-1, 1 + node_count)
    raise unsupported(f"type {type_name or '?'}")


def side_corners(shape: Shape, side: str) -> list[int] | None:
    """The corners, from 0, of a side such as "S2" or "E1", if the shape has it."""
    if not re.fullmatch("[SE][1-6]", side):
        return None
    sides = _SIDES.get(shape, ())
    index = int(side[1]) - 1
    return [int(digit) - 1 for digit in sides[index]] if index < len(sides) else None


def _line_rows(text: bytes, node_count: int) -> Array:
    """A beam may end with a node that only orients it, and has its middle node in the middle."""
    rows = Lines(text, int).columns(0, 1 + node_count)
    if node_count == 3:
        label, start, middle, end = range(4)
        return rows.take([label, start, end, middle], axis=1)
    return rows
