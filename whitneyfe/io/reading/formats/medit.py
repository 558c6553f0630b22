"""Medit's .mesh format, and its binary twin .meshb."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ...node_orders import listed_lattice
from ..endings import check_missing_end, may_lack_cells
from ..meshio_readers import run_reader, scratch_copy, with_remarks
from ..records import BINARY_ONES, as_rows, numbers, split_sections
from ..shapes import Shape
from ..source import FileMesh, integers, truncated, unsupported
from ..tags import add_tag_groups
from ..text import plain, without_comments

_SHAPES: dict[str, Shape] = {
    "edges": "line",
    "triangles": "triangle",
    "quadrilaterals": "quadrilateral",
    "quadrangles": "quadrilateral",
    "tetrahedra": "tetrahedron",
    "pyramids": "pyramid",
    "prisms": "prism",
    "pentahedra": "prism",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
}

# At the orders 1 to 4.
_NODE_COUNTS: dict[Shape, tuple[int, ...]] = {
    "line": (2, 3, 4, 5),
    "triangle": (3, 6, 10, 15),
    "quadrilateral": (4, 9, 16, 25),
    "tetrahedron": (4, 10, 20, 35),
    "pyramid": (5, 14, 30, 55),
    "prism": (6, 18, 40, 75),
    "hexahedron": (8, 27, 64, 125),
}

# Three letters tell a keyword from the exponent of a number.
_KEYWORD = re.compile(rb"([A-Za-z]{3}\w*)")
_QUOTED = re.compile(rb'"[^"\n]*"')
_ELEMENT_KEYWORD = re.compile(r"(?P<name>[a-z]+?)(?:[pq](?P<order>[1-4]))?")
_ORDERINGS = {1: "edgesp2ordering", 2: "trianglesp2ordering", 3: "tetrahedrap2ordering"}


def read_medit(data: bytes, path: Path) -> FileMesh:
    """Read the vertices and elements, with their references as tags."""
    if data.startswith(BINARY_ONES):
        return _read_binary(data)
    source = FileMesh()
    dimension = 3
    references = []
    text = _QUOTED.sub(b"", without_comments(plain(data)))
    sections = _sections(text)
    # Each row of vertices or elements ends with its reference.
    for keyword, body in sections:
        element = _ELEMENT_KEYWORD.fullmatch(keyword)
        if keyword == "dimension":
            dimension = int(body)
        elif keyword == "vertices":
            rows = _rows(numbers(body), dimension + 1, keyword)
            source.points = rows[:, :-1]
            source.point_data["medit:ref"] = integers(rows[:, -1])
        elif element and element["name"] in _SHAPES:
            shape = _SHAPES[element["name"]]
            order = int(element["order"] or 1)
            rows = _rows(numbers(body, int), _NODE_COUNTS[shape][order - 1] + 1, keyword)
            source.add(shape, rows[:, :-1] - 1)
            references.append(rows[:, -1])
        elif re.search("poly(gon|hedr)|hedrons", keyword):
            raise unsupported(f"the kind {keyword}")
    _note_conventions(source, dict(sections))
    if references:
        source.cell_data["medit:ref"] = np.concatenate(references)
        add_tag_groups(source)
    if sections[-1][0] != "end":
        check_missing_end(source, text, "End", may_lack_cells(source))
    return source


def _read_binary(data: bytes) -> FileMesh:
    """meshio remarks on each section that it skips, which matters only if that holds cells."""
    with scratch_copy(data, "mesh.meshb") as copy:
        mesh, remarks = run_reader("medit", copy)
    source = with_remarks(mesh, [text for text in remarks if re.search(r"[PQ]\d|Poly", text)])
    if any("End-of-file" in remark for remark in remarks):
        check_missing_end(source, b"", "End", may_lack_cells(source))
    return source


def _note_conventions(source: FileMesh, sections: dict[str, bytes]) -> None:
    """A file may say that its nodes are control points, or list them in an order of its own."""
    is_bezier = sections.get("bezierbasis", b"0").split()[-1:] != [b"0"]
    for dim in {block.dim for block in source.blocks if block.is_of_higher_order}:
        usual = [b"%d" % index for index in listed_lattice("quadratic", dim, 2).ravel()]
        stated = sections.get(_ORDERINGS[dim])
        if is_bezier:
            source.unfit_for_curving[dim] = "Bezier cells"
        elif stated is not None and stated.split()[1:] != usual:
            source.unfit_for_curving[dim] = "cells with a P2Ordering of their own"


def _sections(text: bytes) -> list[tuple[str, bytes]]:
    """Each keyword up to End, in lower case, and the numbers that follow it."""
    sections = [(decode(word).lower(), body) for word, body in split_sections(_KEYWORD, text)]
    keywords = [keyword for keyword, _ in sections]
    if "vertices" not in keywords:
        raise WhitneyError("it has no section 'Vertices' and is no Medit mesh; check its format")
    return sections[: keywords.index("end") + 1] if "end" in keywords else sections


def _rows(values: Array, width: int, keyword: str) -> Array:
    """The rows (count, width) of a section, whose first value is that count."""
    if not len(values):
        raise truncated(f"its section {keyword!r} is empty")
    return as_rows(values[1:], values[0], width, keyword)
