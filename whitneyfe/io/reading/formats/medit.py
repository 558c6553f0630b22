"""Medit's .mesh format as text."""

import re
from pathlib import Path

import numpy as np

from ....errors import WhitneyError
from ...encoding import decode
from ..source import Source, damaged, integers, unsupported
from ..tags import add_tag_groups
from ..text import numbers, plain, require_count, without_comments

# The shape, and the number of nodes at orders 1 to 4.
_ELEMENTS = {
    "edges": ("line", 2, 3, 4, 5),
    "triangles": ("triangle", 3, 6, 10, 15),
    "quadrilaterals": ("quadrilateral", 4, 9, 16, 25),
    "quadrangles": ("quadrilateral", 4, 9, 16, 25),
    "tetrahedra": ("tetrahedron", 4, 10, 20, 35),
    "pyramids": ("pyramid", 5, 14, 30, 55),
    "prisms": ("prism", 6, 18, 40, 75),
    "pentahedra": ("prism", 6, 18, 40, 75),
    "hexahedra": ("hexahedron", 8, 27, 64, 125),
    "hexaedra": ("hexahedron", 8, 27, 64, 125),
}


def read_medit(data: bytes, path: Path) -> Source:
    """Read the vertices and elements, with their references as tags."""
    text = re.sub(rb'"[^"\n]*"', b"", without_comments(plain(data)))
    parts = re.split(rb"([A-Za-z][A-Za-z]{2}\w*)", text)
    keywords = [decode(word).lower() for word in parts[1::2]]
    if "vertices" not in keywords:
        raise damaged("it has no section 'Vertices'")
    if "end" not in keywords:
        raise WhitneyError(
            "it is truncated: the keyword End is missing; copy or export it again or, if it is "
            "complete, add that line"
        )
    source, dimension, references = Source(), 3, []
    for keyword, body in zip(keywords[: keywords.index("end")], parts[2::2], strict=False):
        element = re.fullmatch(r"([a-z]+?)(?:[pq]([1-4]))?", keyword)
        if keyword == "dimension":
            dimension = int(body)
        elif keyword == "vertices":
            values = numbers(body)
            require_count(len(values) - 1, values[0] * (dimension + 1), "numbers for vertices")
            rows = values[1:].reshape(-1, dimension + 1)
            source.points, source.point_data["medit:ref"] = rows[:, :-1], integers(rows[:, -1])
        elif element and element[1] in _ELEMENTS:
            entry = _ELEMENTS[element[1]]
            width, values = int(entry[int(element[2] or 1)]) + 1, numbers(body, int)
            require_count(len(values) - 1, int(values[0]) * width, f"numbers for {keyword}")
            rows = values[1:].reshape(-1, width)
            source.add(entry[0], rows[:, :-1] - 1)
            references.append(rows[:, -1])
        elif keyword.startswith(("polygons", "polyhedra")):
            raise unsupported(f"the kind {keyword}")
    if references:
        source.cell_data["medit:ref"] = np.concatenate(references)
        add_tag_groups(source)
    return source
