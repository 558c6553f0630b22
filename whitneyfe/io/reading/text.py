"""The bytes of a file as text and numbers."""

import codecs
import gzip
import re
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ..encoding import decode, wide_encoding
from .source import Source, damaged, integers, truncated

MAX_EXPANSION = 200
MAX_INCLUDES = 1000

_IF_WHOLE = "copy or export it again or, if it is complete, end its last line with a line break"


def load(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    if path.is_dir():
        raise WhitneyError("it is a folder; give the name of a mesh file")
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "there is no such file"
        raise WhitneyError(f"{cause}; check the name and the folder")
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b\x08"):
        return data
    parts, room = [], max(MAX_EXPANSION * len(data), 2**26)
    try:
        with gzip.open(path) as stream:
            while room >= 0 and (part := stream.read(2**24)):
                parts.append(part)
                room -= len(part)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(f"gzip cannot unpack it ({error})") from error
    if room < 0:
        raise WhitneyError(f"it unpacks to over {MAX_EXPANSION} times its size; unpack it first")
    return b"".join(parts)


def plain(data: bytes) -> bytes:
    """Text in any usual encoding as UTF-8, without a mark and with Unix line breaks."""
    if encoding := wide_encoding(data, may_be_binary=True):
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if not data.isascii():
        # Files that were joined have a mark at each seam.
        data = decode(data).replace("\ufeff", "").encode()
    return re.sub(rb"\r+\n|\r", b"\n", data) if b"\r" in data else data


def without_comments(text: bytes) -> bytes:
    """Drop everything from a # to the end of its line."""
    return re.sub(rb"#[^\n]*", b"", text)


def with_includes(text: bytes, path: Path, pattern: re.Pattern[bytes]) -> bytes:
    """Put in place of each match the file that its first group names, and so on within those."""
    left = MAX_INCLUDES

    def expand(text: bytes, chain: tuple[Path, ...]) -> bytes:
        def insert(match: re.Match[bytes]) -> bytes:
            nonlocal left
            name = decode(match[1]).strip(" \t'\"").replace("\\", "/")
            places = [folder / name for folder in (chain[0].parent, chain[-1].parent)]
            found = next((place.resolve() for place in places if place.is_file()), None)
            if found is None:
                raise WhitneyError(f"it includes {name}, which is missing; put that beside it")
            left -= 1
            if found in chain or left < 0 or len(chain) > 32:
                raise WhitneyError(f"it includes {name} in a circle or too often; flatten it")
            return b"\n" + expand(plain(load(found)), (*chain, found)) + b"\n"

        return pattern.sub(insert, text)

    return expand(text, (path.resolve(),))


def numbers(text: bytes, kind: type = float) -> Array:
    """All the numbers (N,) in a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype=kind)
    with warnings.catch_warnings():
        # NumPy 1 only warns of a word that is no number, and returns those before it.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, dtype=kind, sep=" ")
        except (ValueError, DeprecationWarning):
            pass
    if kind is int:
        return integers(numbers(text))
    fortran = re.sub(rb"(?<=[\d.])[dD](?=[-+]?\d)", b"e", text)
    if fortran != text:
        return numbers(fortran)
    for word in text.split():
        if not re.fullmatch(rb"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word):
            break
    if re.fullmatch(rb"[-+]?\d+,\d+([eE][-+]?\d+)?", word):
        raise WhitneyError(f"{decode(word)!r} has a decimal comma; export it with decimal points")
    raise damaged(f"{decode(word[:30])!r} stands where a number belongs")


class Lines:
    """The numbers `values` of a text; its i-th full line has `sizes[i]`, from `starts[i]` on."""

    def __init__(self, text: bytes, kind: type = float) -> None:
        self.values = numbers(text, kind)
        letters = np.frombuffer(b"\n" + text + b"\n", dtype=np.uint8)
        blank = letters <= 32
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        if len(words) != len(self.values):
            raise damaged("its numbers run into each other")
        before = words.searchsorted(np.flatnonzero(letters == 10))
        sizes = np.diff(before)
        self.starts, self.sizes = before[:-1][sizes > 0], sizes[sizes > 0]

    def __len__(self) -> int:
        return len(self.starts)

    def drop(self, count: int) -> None:
        """Forget the first lines."""
        self.starts, self.sizes = self.starts[count:], self.sizes[count:]

    def columns(self, first: int, last: int, count: int | None = None) -> Array:
        """The numbers (count, last - first) in these columns of the first `count` lines."""
        if (self.sizes[:count] < last).any():
            raise damaged(f"a line has {self.sizes[:count].min()} numbers and needs {last}")
        return self.values[self.starts[:count, None] + np.arange(first, last)]

    def column(self, which: int) -> Array:
        """The whole number in this column of each line."""
        return integers(self.columns(which, which + 1)[:, 0])


def require_count(found: int, promised: float, what: str) -> None:
    """Refuse a section that is not as long as its header says."""
    if found < promised:
        raise truncated(f"it promises {promised:,.0f} {what} and holds {found:,}")
    if found != promised:
        raise damaged(f"it promises {promised:,.0f} {what} and holds {found:,}")


def record_starts(
    lengths_at: Callable[[Array], Array], start: int, end: int, count: int | None = None
) -> tuple[Array, int]:
    """Where `count` records of varying length begin (or all up to `end`), and where they stop.

    Runs of equal length are found by guessing that they go on, so the loop is over runs.
    """
    runs, window = [np.empty(0, dtype=np.int64)], 16
    left = end - start if count is None else count
    while left > 0 and (start < end or count is not None):
        size = int(lengths_at(np.array([start]))[0]) if start < end else 1
        if size <= 0:
            raise damaged("a cell has an impossible type or length")
        if start + size > end:
            raise truncated("it ends amid its points or cells")
        guesses = start + size * np.arange(min(window, (end - start) // size, left))
        right = lengths_at(guesses) == size
        run = len(guesses) if right.all() else int(np.argmin(right))
        runs.append(guesses[:run])
        start, left, window = start + run * size, left - run, 4 * run + 16
    return np.concatenate(runs), start


def check_ending(source: Source, text: bytes, largest: int | None = None) -> None:
    """Judge a format that has no end mark by whether its last line is finished.

    `largest` is the largest point number, if the text ends with a cell.
    """
    last = text[text.rfind(b"\n") + 1 :]
    if not last.strip():
        return
    number = re.search(rb"[\s,]([1-9]\d{0,18})$", last)
    if number and largest is not None and 10 * int(number[1]) <= largest:
        raise WhitneyError(f"it seems truncated amid its last point number; {_IF_WHOLE}")
    source.doubts.append(f"its last line is unfinished, so it may be truncated; {_IF_WHOLE}")


def check_open_ending(source: Source, text: bytes, largest: int) -> None:
    """Judge a text that ends with a cell, in a format with neither counts nor an end mark."""
    if unused := source.unused_points():
        evidence = f"{unused:,} of its {len(source.points):,} points belong to no cell"
        if text[text.rfind(b"\n") + 1 :].strip():
            raise WhitneyError(f"it seems truncated: it ends amid a line, {evidence}; {_IF_WHOLE}")
        source.doubts.append(f"{evidence}; check that it is not truncated")
    check_ending(source, text, largest)
