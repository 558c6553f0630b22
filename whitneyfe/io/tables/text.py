"""From the bytes of a table to its lines, and from a line to its cells."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, repeat
from pathlib import Path
from typing import NamedTuple

from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError, listing
from ..encoding import CODE_PAGE, decode, marked_encoding, wide_encoding

MAX_BYTES = 2**31

# A user's text is cut to this many characters in a message.
MAX_SHOWN = 40

# As a delimiter, this stands for any run of white space.
SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
COMMENT_MARKS = ("#", "%", "//", "!")

_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}
_QUOTED_OR_BARE_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_TRAILING_COMMENT = re.compile(r"\s#(?:\s|$)")


class Text(NamedTuple):
    """The lines of a file, and whether its code page had to be assumed."""

    lines: list[str]
    assumes_code_page: bool


def read_texts(path: Path, encoding: str | None) -> Iterator[Text]:
    """The ways to read a file as text, the likeliest first. Most files have only one."""
    content = _load(path)
    marked = marked_encoding(content)
    name = marked or encoding or wide_encoding(content)
    try:
        text = content.decode(name or "utf-8")
    except UnicodeDecodeError as error:
        if name is not None and marked != "utf-8":
            raise WhitneyError(
                f"byte {error.start} is not valid {name}; the file is cut short, or needs another ",
                Phrase("{}", "encoding"),
            ) from None
    except (LookupError, ValueError):
        raise WhitneyError(
            f"{name!r} is not a known encoding of text",
            cure=Phrase("try {}, utf-16 or cp1252", encoding="utf-8"),
        ) from None
    else:
        lines = _split_lines(text)
        del content, text  # a large table is not to be held three times while it is parsed
        yield Text(lines, assumes_code_page=False)
        return

    # Numbers and our column names are the same in every code page.
    content = content.removeprefix(codecs.BOM_UTF8)
    text = decode(content)
    yield Text(_split_lines(text), assumes_code_page=True)
    if len(text) < len(content):
        # What passed for UTF-8 may be neighbouring characters of the code page, by chance.
        text = content.decode(CODE_PAGE, "replace")
        yield Text(_split_lines(text), assumes_code_page=True)


def _load(path: Path) -> bytes:
    if path.exists() and not (path.is_file() or path.is_fifo()):
        raise WhitneyError("it is a folder or a device; give the name of a file")
    if path.stat().st_size > MAX_BYTES:
        raise WhitneyError(f"it is larger than the limit of {MAX_BYTES:,} bytes; split it")
    content = path.read_bytes()
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise WhitneyError(f"it is {what}")
    return content


def _split_lines(text: str) -> list[str]:
    # Files that were joined have a mark at each seam, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\N{ZERO WIDTH SPACE}", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise WhitneyError(
            f"line {line} holds a zero byte, so the file is damaged or is not text",
            cure=["save it again as CSV", Phrase("name its encoding with {}", encoding=...)],
        )
    if not text or text.isspace():
        raise WhitneyError("it is empty")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def starts_like_comment(line: str) -> bool:
    """Whether the first thing in a line is a comment mark."""
    return line.lstrip().startswith(COMMENT_MARKS)


def uncommented(line: str) -> str:
    """What follows the comment marks at the start of a line."""
    return line.lstrip().lstrip("#%/!")


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line. The last ends with a line break if its quotation is still open."""
    if delimiter == SPACES:
        if '"' in line:
            return [quoted or bare for quoted, bare in _QUOTED_OR_BARE_WORD.findall(line)]
        if "#" in line:
            line = _TRAILING_COMMENT.split(line, maxsplit=1)[0]
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell past the module's limit on size, which is no number anyway
        return line.split(delimiter)


def has_open_quotation(cells: list[str]) -> bool:
    """Whether the last of the cells from `split_cells` goes on in the next line."""
    return bool(cells) and cells[-1].endswith("\n")


def split_evenly(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The cells of many lines in one list; None if one has another width, or may hold a comment."""
    text = delimiter.join(lines)
    if any(mark in text for mark in COMMENT_MARKS):
        return None
    has_quotes = '"' in text
    if delimiter == SPACES:
        if has_quotes:
            return None
        widths = set(map(len, map(str.split, lines)))
        return text.split() if widths == {width} else None
    if not has_quotes:
        delimiter_counts = set(map(str.count, lines, repeat(delimiter)))
        return text.split(delimiter) if delimiter_counts == {width - 1} else None
    try:
        # A quotation that is left open swallows the next line, at worst the empty one added here.
        rows = list(csv.reader([*lines, ""], delimiter=delimiter, skipinitialspace=True))[:-1]
    except csv.Error:
        return None
    is_even = len(rows) == len(lines) and set(map(len, rows)) == {width}
    return list(chain.from_iterable(rows)) if is_even else None


def in_lines(numbers: Array) -> str:
    """The start of a warning about these lines."""
    noun = "line" if len(numbers) == 1 else "lines"
    return f"{noun} {listing(numbers)} of the table"


def shown(text: str) -> str:
    """A user's text, short enough for a message."""
    text = text.strip()
    if len(text) > MAX_SHOWN:
        text = text[: MAX_SHOWN - len("...")] + "..."
    return repr(text)
