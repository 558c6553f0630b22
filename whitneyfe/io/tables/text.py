"""From the bytes of a table to its lines, and from a line to its cells."""

import codecs
import csv
import re
from itertools import chain, repeat
from pathlib import Path

from ..._util.arrays import Array, listing
from ...errors import WhitneyError

MAX_BYTES = 2**31

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
COMMENT_MARKS = ("#", "%", "//", "!")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_REMARK = re.compile(r"\s#(?:\s|$)")


def read_lines(path: Path, encoding: str | None) -> tuple[list[str], bool]:
    """The lines of a text file, and whether its code page had to be assumed."""
    if path.exists() and not (path.is_file() or path.is_fifo()):
        raise WhitneyError("it is a folder or a device; give the name of a file")
    if path.stat().st_size > MAX_BYTES:
        raise WhitneyError(f"it is larger than the limit of {MAX_BYTES:,} bytes; split it")
    text, assumed = _decode(path.read_bytes(), encoding)
    # Files that were joined have a mark at each seam, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise WhitneyError(
            f"line {line} holds a zero byte, so the file is damaged or is not text; "
            "save it again as CSV, or name its encoding with --encoding"
        )
    if not text or text.isspace():
        raise WhitneyError("it is empty")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n"), assumed


def _decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise WhitneyError(f"it is {what}")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    name = marked or encoding or _wide_encoding(content[:4096])
    try:
        return content.decode(name or "utf-8"), False
    except UnicodeDecodeError as error:
        if name is None or marked == "utf-8":
            # Numbers and our column names are the same in every code page.
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
        raise WhitneyError(
            f"byte {error.start} is not valid {name}; the file is cut short, or needs another "
            "--encoding"
        ) from None
    except (LookupError, ValueError):
        raise WhitneyError(
            f"{name!r} is not a known encoding of text; try --encoding utf-8, utf-16 or cp1252"
        ) from None


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, from where the zero bytes of ASCII characters fall."""
    zeros = tuple(2 * start[i::4].count(0) > len(start[i::4]) for i in range(4))
    patterns: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return patterns.get(zeros)


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line. The last ends with a line break if its quotation is still open."""
    if delimiter == SPACES:
        if '"' in line:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return (_REMARK.split(line, maxsplit=1)[0] if "#" in line else line).split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell past the module's limit on size, which is no number anyway
        return line.split(delimiter)


def split_evenly(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The cells of many lines in one list; None if one has another width, or may hold a comment."""
    text = delimiter.join(lines)
    if any(mark in text for mark in COMMENT_MARKS):
        return None
    if delimiter == SPACES:
        is_even = '"' not in text and set(map(len, map(str.split, lines))) == {width}
        return text.split() if is_even else None
    if '"' not in text:
        is_even = set(map(str.count, lines, repeat(delimiter))) == {width - 1}
        return text.split(delimiter) if is_even else None
    try:
        # A quotation that is left open swallows the next line, at worst the empty one added here.
        rows = list(csv.reader([*lines, ""], delimiter=delimiter, skipinitialspace=True))[:-1]
    except csv.Error:
        return None
    is_even = len(rows) == len(lines) and set(map(len, rows)) == {width}
    return list(chain.from_iterable(rows)) if is_even else None


def in_lines(numbers: Array) -> str:
    """The start of a warning about these lines."""
    return f"{'line' if len(numbers) == 1 else 'lines'} {listing(numbers)} of the table"


def shown(text: str) -> str:
    """A user's text, short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
