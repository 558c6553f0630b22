"""The .node and .ele files of TetGen and Triangle."""

from pathlib import Path

from ...._util.arrays import Array
from ....errors import WhitneyError
from ..endings import check_ending
from ..records import as_rows, numbers
from ..shapes import Shape
from ..source import FileMesh, Labels, integers, truncated, unsupported
from ..tags import add_tag_groups
from ..text import load, plain, without_comments

# By the number of nodes.
_SHAPES: dict[int, Shape] = {3: "triangle", 6: "triangle", 4: "tetrahedron", 10: "tetrahedron"}


def read_tetgen(data: bytes, path: Path) -> FileMesh:
    """Read a pair of files, given either. Each row begins with its label."""
    node_text = _companion(path, ".node")
    element_text = _companion(path, ".ele")
    (dim, attribute_count, _), points = _table(node_text, "points", defaults=[2, 0, 0])
    (size, _), cells = _table(element_text, "cells", defaults=[3, 0])
    if size not in _SHAPES:
        raise unsupported(f"{size} nodes")
    source = FileMesh(points[:, 1 : 1 + dim])
    labels = Labels(integers(points[:, 0]), "point")
    source.add(_SHAPES[size], labels.find(integers(cells[:, 1 : 1 + size])))

    on_points = points[:, 1 + dim :].T
    for i, values in enumerate(on_points[:attribute_count], 1):
        source.point_data[f"tetgen:attr{i}"] = values
    for i, values in enumerate(on_points[attribute_count:]):
        source.point_data[_marker_name(i)] = values
    for i, values in enumerate(cells[:, 1 + size :].T):
        source.cell_data[_marker_name(i)] = values if (values % 1).any() else integers(values)
    add_tag_groups(source)
    check_ending(source, node_text)
    check_ending(source, element_text, len(points))
    return source


def _marker_name(i: int) -> str:
    return f"tetgen:ref{i + 1}" if i else "tetgen:ref"


def _companion(path: Path, suffix: str) -> bytes:
    namesakes = [file for file in path.parent.iterdir() if file.stem == path.stem]
    for file in (path, path.with_suffix(suffix), *namesakes):
        if file.suffix.lower() == suffix and file.is_file():
            return without_comments(plain(load(file)))
    raise WhitneyError(f"its companion {path.stem}{suffix} is missing; put that beside it")


def _table(text: bytes, what: str, defaults: list[int]) -> tuple[list[int], Array]:
    """How many columns of each kind follow the label, as the first line says, and the rows."""
    header, _, body = text.lstrip().partition(b"\n")
    if not header:
        raise truncated(f"it has no {what}")
    count, *widths = numbers(header, int).tolist()
    widths = (widths + defaults[len(widths) :])[: len(defaults)]
    return widths, as_rows(numbers(body), count, 1 + sum(widths), what)
