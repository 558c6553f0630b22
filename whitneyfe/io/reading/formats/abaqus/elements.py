"""What the names of Abaqus elements mean."""

import re

import numpy as np

from ...._util.arrays import Array
from ..source import SHAPES_BY_NODES, damaged, unsupported
from ..text import Lines, numbers

# The digits after these prefixes are the number of nodes; what follows them changes no geometry.
_FAMILIES = {
    3: r"(?:(?:DCC|DC|AC|EMC|QEC|EC|FC|Q|C|COH|GK)3D|SC|CSS)(\d+)",
    2: r"(?:CPS|CPEG?|(?:C|CG|DCC?|AC|COH)AX|(?:DCC?|AC|EMC|COH|WARP)2D|(?:M|SFM|R|F)3D|DS|STRI|S)"
    r"(\d)",
    1: r"(?:(?:T|RB)[23]D|[RF]2D|(?:DCC?|AC)1D|[RF]AX)(\d)",
}
_BEAMS = (
    r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|MG?AX)(\d)"  # the digit is the order; cubic ones have 2 nodes
)
_NO_GEOMETRY = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "HEATCAP", "JOINT")

# The corners, from 1, of the faces S1, S2, ...
SIDES = {
    "triangle": ("12", "23", "31"),
    "quadrilateral": ("12", "23", "34", "41"),
    "tetrahedron": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "prism": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}


def read_elements(name: str, body: bytes) -> tuple[str, Array] | None:
    """The shape and the rows (B, 1 + nodes) of a block, corners first; None for springs."""
    if name.startswith(_NO_GEOMETRY):
        return None
    text = body.replace(b",", b" ")
    if beam := re.match(_BEAMS, name):
        return "line", _line_rows(text, 3 if beam[1] == "2" else 2)
    for dim, pattern in _FAMILIES.items():
        if (match := re.match(pattern, name)) and (size := int(match[1])) in SHAPES_BY_NODES[dim]:
            if dim == 1:
                return "line", _line_rows(text, size)
            values = numbers(text, int)
            if len(values) % (size + 1):
                raise damaged(f"an element of type {name} does not have {size} nodes")
            return SHAPES_BY_NODES[dim][size], values.reshape(-1, size + 1)
    raise unsupported(f"type {name or '?'}")


def _line_rows(text: bytes, size: int) -> Array:
    """A beam may end with a node that only orients it, and has its middle node in the middle."""
    rows = Lines(text, int).columns(0, 1 + size)
    return rows[:, np.array([0, 1, 3, 2])] if size == 3 else rows
