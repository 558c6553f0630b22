"""Which encoding the bytes of a text file are in, for meshes and tables alike.

A byte-order mark decides. Without one, UTF-16 and UTF-32 show by the zero bytes that they put
beside ASCII characters. Anything else is UTF-8 as far as it is valid, and Windows-1252 where not.
"""

import codecs
import re

# The Western code page of Windows, which extends Latin-1.
CODE_PAGE = "cp1252"

# How many bytes at the start of a file are searched for a pattern of zeros.
SAMPLE_SIZE = 4096

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}

# Which of every four bytes are zero in ASCII text.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}

# Eight Latin characters in a row.
_LATIN_STARTS = {
    re.compile(rb"(?:[\t-\xff]\0){8}"): "utf-16-le",
    re.compile(rb"(?:\0[\t-\xff]){8}"): "utf-16-be",
}

# The control characters, other than white space and the Ctrl-Z with which DOS ends a file.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")

# The error handler "surrogateescape" puts a byte that is not UTF-8 at this code plus its value.
_ESCAPES = 0xDC00
_STRAY_BYTES = {
    _ESCAPES + byte: bytes([byte]).decode(CODE_PAGE, "replace") for byte in range(128, 256)
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark names. Decoding leaves the mark in, as U+FEFF."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def wide_encoding(data: bytes, *, may_be_binary: bool = False) -> str | None:
    """UTF-16 or UTF-32, with its byte order, if a mark or the zero bytes show it.

    Small binary integers have their zeros where text has them. So in data that `may_be_binary`,
    the pattern counts only if the sample is then free of errors and control characters.
    """
    if marked := marked_encoding(data):
        return None if marked == "utf-8" else marked
    sample = data[:SAMPLE_SIZE]
    by_start = _by_latin_start(sample)
    by_majority = _by_most_zeros(sample)
    if not may_be_binary:
        return by_majority or by_start
    if by_start is None and by_majority and _is_text(sample, by_majority):
        return by_majority
    return by_start


def decode(data: bytes) -> str:
    """UTF-8, in which any stray byte is from `CODE_PAGE`."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        escaped = data.decode(errors="surrogateescape")
    if len(escaped) == len(data):  # no character has several bytes, so nothing is UTF-8
        return data.decode(CODE_PAGE, "replace")
    return escaped.translate(_STRAY_BYTES)


def _by_latin_start(sample: bytes) -> str | None:
    """Finds UTF-16 that begins with Latin characters, whatever script follows them."""
    return next((name for start, name in _LATIN_STARTS.items() if start.match(sample)), None)


def _by_most_zeros(sample: bytes) -> str | None:
    """Finds UTF-16 or UTF-32 that is mostly ASCII, whatever it begins with."""
    columns = [sample[i::4] for i in range(4)]
    mostly_zero = tuple(2 * column.count(0) > len(column) for column in columns)
    return _ZERO_PATTERNS.get(mostly_zero)


def _is_text(sample: bytes, encoding: str) -> bool:
    try:
        # The sample may end amid a character, which an incremental decoder allows.
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return False
    return _CONTROL.search(text) is None
