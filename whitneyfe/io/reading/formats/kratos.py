"""The .mdpa files of Kratos."""

import re
from pathlib import Path

import numpy as np

from ...encoding import decode
from ..records import Lines
from ..shapes import SHAPES_BY_NODES
from ..source import FileMesh, damaged, joined, truncated, unsupported
from ..text import plain, without_comments

_BLOCK = re.compile(
    rb"Begin[ \t]+(Nodes|Elements|Conditions|Geometries)\b([^\n]*)((?:[^E]|E(?!nd))*+)End"
)

# By dimension, the words in a name that show it.
_WORDS = {
    3: "Tetra|Hexa|[Pp]rism|Pyramid|SolidShell",
    2: "Triangle|Quad|Shell|Membrane|Surface",
    1: "Line(?!ar)|Beam|Truss|Cable",
}


def read_kratos(data: bytes, path: Path) -> FileMesh:
    """Read the nodes, elements, conditions and geometries."""
    text = without_comments(plain(data), b"//").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if len(re.findall(rb"\bBegin\s", text)) > len(re.findall(rb"\bEnd\s", text)):
        raise truncated("its last section is not closed")
    source = FileMesh()
    points = []
    labels = []
    for kind, name, body in _BLOCK.findall(text):
        lines = Lines(body)
        if not len(lines):
            continue
        if kind == b"Nodes":
            labels.append(lines.column(0))
            points.append(lines.columns(1, 4))
            continue
        # A row begins with its label and, but for a geometry, its properties.
        nodes = lines.columns(1 if kind == b"Geometries" else 2, lines.sizes.max())
        size = nodes.shape[1]
        dim = _dimension(decode(name), size, is_condition=kind == b"Conditions")
        source.add(SHAPES_BY_NODES[dim][size] if dim else "point", nodes)
    if not points:
        raise damaged("it has no nodes")
    source.points = np.concatenate(points)
    source.resolve(joined(labels))
    return source


def _dimension(name: str, size: int, is_condition: bool) -> int:
    """That of the cells called Triangle3D3 or Element2D4N, say, which have `size` nodes."""
    if size == 1:
        return 0
    highest = (2 if "2D" in name else 3) - is_condition
    named = [dim for dim, words in _WORDS.items() if re.search(words, name)]
    for dim in [*named, *range(highest, 0, -1)]:
        if size in SHAPES_BY_NODES[dim]:
            return dim
    raise unsupported(f"type {name.strip()}")
