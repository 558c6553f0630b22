"""Signs that a text was cut short, in formats that have no mark at their end."""

import re

import numpy as np

from ...errors import WhitneyError
from .source import FileMesh

_CURE = "copy or export it again or, if it is complete, end its last line with a line break"
_LAST_POINT_NUMBER = re.compile(rb"[\s,]([1-9]\d{0,18})$")


def check_ending(source: FileMesh, text: bytes, largest: int | None = None) -> None:
    """Judge a format that has no end mark by whether its last line is finished.

    `largest` is the largest point number, if the text ends with a cell.
    """
    last_line = _unfinished_line(text)
    if not last_line.strip():
        return
    number = _LAST_POINT_NUMBER.search(last_line)
    may_lack_digit = number and largest is not None and 10 * int(number[1]) <= largest
    if may_lack_digit and _ends_far_away(source):
        raise WhitneyError(f"it seems truncated amid its last point number; {_CURE}")
    source.warn(f"its last line is unfinished, so it may be truncated; {_CURE}")


def check_open_ending(source: FileMesh, text: bytes, largest: int) -> None:
    """Judge a text that ends with a cell, in a format with neither counts nor an end mark."""
    if unused := source.count_unused_points():
        evidence = f"{unused:,} of its {len(source.points):,} points belong to no cell"
        if _unfinished_line(text).strip():
            raise WhitneyError(f"it seems truncated: it ends amid a line, {evidence}; {_CURE}")
        source.warn(f"{evidence}; check that it is not truncated")
    check_ending(source, text, largest)


def check_missing_end(source: FileMesh, text: bytes, mark: str, may_go_on: bool) -> None:
    """Judge a text that lacks its closing keyword. It may go on, too, if points are unused."""
    if may_go_on or source.count_unused_points():
        source.warn(f"it has no {mark}, so nothing shows that it is whole; if it is, add that line")
    check_ending(source, text)


def may_lack_cells(source: FileMesh) -> bool:
    """Whether the points span more dimensions than the cells have."""
    dim = max((block.dim for block in source.blocks), default=0)
    return len(source.points) > 0 and dim < int(np.count_nonzero(np.ptp(source.points, axis=0)))


def _ends_far_away(source: FileMesh) -> bool:
    """Whether the last point of the last cell lies in other cells, and none of them is near."""
    if not source.blocks:
        return True
    *others, last = max(source.blocks, key=lambda block: block.numbers[-1]).nodes[-1]
    around = [block.nodes[(block.nodes == last).any(axis=1)] for block in source.blocks]
    near_count = sum(np.isin(cells, others).any(axis=1).sum() for cells in around)
    return last in others or near_count <= 1 < sum(map(len, around))  # the cell itself counts


def _unfinished_line(text: bytes) -> bytes:
    """What follows the last line break."""
    return text[text.rfind(b"\n") + 1 :]
