"""Signs that a text was cut short, in formats that have no mark at their end."""

import re

from ...errors import WhitneyError
from .source import Source

_CURE = "copy or export it again or, if it is complete, end its last line with a line break"
_LAST_POINT_NUMBER = re.compile(rb"[\s,]([1-9]\d{0,18})$")


def check_ending(source: Source, text: bytes, largest: int | None = None) -> None:
    """Judge a format that has no end mark by whether its last line is finished.

    `largest` is the largest point number, if the text ends with a cell.
    """
    last_line = _unfinished_line(text)
    if not last_line.strip():
        return
    number = _LAST_POINT_NUMBER.search(last_line)
    if number and largest is not None:
        may_lack_digit = 10 * int(number[1]) <= largest
        if may_lack_digit:
            raise WhitneyError(f"it seems truncated amid its last point number; {_CURE}")
    source.warnings.append(f"its last line is unfinished, so it may be truncated; {_CURE}")


def check_open_ending(source: Source, text: bytes, largest: int) -> None:
    """Judge a text that ends with a cell, in a format with neither counts nor an end mark."""
    if unused := source.count_unused_points():
        evidence = f"{unused:,} of its {len(source.points):,} points belong to no cell"
        if _unfinished_line(text).strip():
            raise WhitneyError(f"it seems truncated: it ends amid a line, {evidence}; {_CURE}")
        source.warnings.append(f"{evidence}; check that it is not truncated")
    check_ending(source, text, largest)


def missing_end_line(cause: str) -> WhitneyError:
    """The error for a text without its closing keyword, which one written by hand may lack."""
    return WhitneyError(f"{cause}; copy or export it again or, if it is complete, add that line")


def _unfinished_line(text: bytes) -> bytes:
    """What follows the last line break."""
    return text[text.rfind(b"\n") + 1 :]
