"""The numbers in a mesh file, in lines of text or in records of varying length."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Self, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ..encoding import decode
from .source import damaged, integers, joined, truncated

NumberType: TypeAlias = type[int] | type[float]

# The integer 1 in both byte orders, by which a binary file shows its own.
BINARY_ONES = (b"\1\0\0\0", b"\0\0\0\1")

# A word is cut to this many bytes in a message.
MAX_SHOWN = 30

# How many records are guessed at first to be equally long, and how that grows with a success.
FIRST_GUESS = 16
GUESS_GROWTH = 4

_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WITH_DECIMAL_COMMA = re.compile(rb"[-+]?\d+,\d+([eE][-+]?\d+)?")

# Fortran writes an exponent with a D, or with its sign alone, as in 1.5-3.
_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])(?:[dD](?=[-+]?\d)|(?=[-+]\d+(?!\S)))")


def numbers(text: bytes, kind: NumberType = float) -> Array:
    """All the numbers (N,) in a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype=kind)
    with warnings.catch_warnings(), suppress(ValueError, DeprecationWarning):
        # NumPy 1 only warns of a word that is no number, and returns those before it.
        warnings.simplefilter("error", DeprecationWarning)
        return np.fromstring(text, dtype=kind, sep=" ")
    if kind is int:  # a whole number may be written as 1.0
        return integers(numbers(text))
    respelled = _FORTRAN_EXPONENT.sub(b"e", text)
    if respelled != text:
        return numbers(respelled)
    raise _no_number(text)


def _no_number(text: bytes) -> WhitneyError:
    """The error that names the first word which is no number."""
    words = text.split()
    word = next((word for word in words if not _NUMBER.fullmatch(word)), words[-1])
    if _WITH_DECIMAL_COMMA.fullmatch(word):
        return WhitneyError(f"{decode(word)!r} has a decimal comma; export it with decimal points")
    cause = f"{decode(word[:MAX_SHOWN])!r} stands where a number belongs"
    if re.match(rb"[A-Za-z#!<]", word):  # some programs allow names and comments there
        return WhitneyError(f"{cause}; correct that, or export it as .vtu or in gmsh's format")
    return damaged(cause)


class Lines:
    """The numbers `values` of a text; its i-th full line has `sizes[i]`, from `starts[i]` on."""

    def __init__(self, text: bytes, kind: NumberType = float) -> None:
        self.values = numbers(text, kind)
        characters = np.frombuffer(b"\n" + text + b"\n", dtype=np.uint8)
        is_blank = characters <= ord(" ")
        word_starts = np.flatnonzero(is_blank[:-1] & ~is_blank[1:])
        if len(word_starts) != len(self.values):
            raise damaged("its numbers run into each other")
        breaks = np.flatnonzero(characters == ord("\n"))
        words_before = word_starts.searchsorted(breaks)
        sizes = np.diff(words_before)
        is_full = sizes > 0
        self.starts = words_before[:-1][is_full]
        self.sizes = sizes[is_full]

    @classmethod
    def counted(cls, text: bytes, what: str, kind: NumberType = float) -> Self:
        """The lines that follow one with their number."""
        lines = cls(text, kind)
        if not len(lines):
            raise truncated(f"its section {what!r} is empty")
        require_count(len(lines) - 1, lines.values[0], what)
        lines.drop(1)
        return lines

    def __len__(self) -> int:
        return len(self.starts)

    def drop(self, count: int) -> None:
        """Forget the first lines."""
        self.starts = self.starts[count:]
        self.sizes = self.sizes[count:]

    def columns(self, first: int, stop: int, count: int | None = None) -> Array:
        """The numbers (count, stop - first) in these columns of the first `count` lines."""
        sizes = self.sizes[:count]
        if (sizes < stop).any():
            raise damaged(f"a line has {sizes.min()} numbers and needs {stop}")
        return self.values[self.starts[:count, None] + np.arange(first, stop)]

    def column(self, which: int) -> Array:
        """The whole number in this column of each line."""
        return integers(self.columns(which, which + 1)[:, 0])

    def cells(self, column: int) -> tuple[Array, Array]:
        """Where the points of each line's cell start, and their number, which is in this column."""
        sizes = self.column(column)
        if (self.sizes <= column + sizes).any():
            raise damaged("a cell has fewer points than it says")
        return self.starts + column + 1, sizes


def split_sections(heading: re.Pattern[bytes], text: bytes) -> list[tuple[bytes, bytes]]:
    """What the one group of a pattern matches in each heading, and the text up to the next."""
    parts = heading.split(text)
    return list(zip(parts[1::2], parts[2::2], strict=True))


def as_rows(values: Array, count: float, width: int, what: str) -> Array:
    """The rows (count, width) of a section, which must hold just so many `values`."""
    require_count(len(values), float(count) * width, f"numbers for {what}")
    return values.reshape(int(count), width)


def require_count(found: int, promised: float, what: str) -> None:
    """Refuse a section that is not as long as its header says."""
    if found != promised:
        error = truncated if found < promised else damaged
        raise error(f"it promises {promised:,.0f} {what} and holds {found:,}")


def record_starts(
    lengths_at: Callable[[Array], Array], start: int, end: int, count: int | None = None
) -> tuple[Array, int]:
    """Where `count` records of varying length begin (or all up to `end`), and where they stop.

    `lengths_at` gives the lengths that records would have at some places. Runs of equal length are
    found by guessing that they go on, so the loop is over runs.
    """
    runs = []
    guess_count = FIRST_GUESS
    records_left = end - start if count is None else count
    while records_left > 0:
        if start >= end:
            if count is None:
                break
            raise truncated("it ends amid its points or cells")
        length = int(lengths_at(np.array([start]))[0])
        if length <= 0:
            raise damaged("a cell has an impossible type or length")
        room = (end - start) // length
        if not room:
            raise truncated("it ends amid its points or cells")
        guesses = start + length * np.arange(min(guess_count, room, records_left))
        is_right = lengths_at(guesses) == length
        run = len(guesses) if is_right.all() else int(np.argmin(is_right))
        runs.append(guesses[:run])
        start += run * length
        records_left -= run
        guess_count = GUESS_GROWTH * run + FIRST_GUESS
    return joined(runs), start
