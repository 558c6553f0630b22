"""The bytes of a mesh file, and of the files that it includes, as plain text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from ...errors import WhitneyError
from ..encoding import decode, wide_encoding
from .source import damaged

# What marks a format stands within this many bytes of the start of a file, or of its end.
HEAD_SIZE = 4096

# A gzipped file may unpack to this many times its size, or in any case to this many bytes.
MAX_EXPANSION = 200
ALWAYS_UNPACKED = 2**26

# How many files may be included in all, and how deeply.
MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 32

_GZIP_START = b"\x1f\x8b\x08"
_GZIP_CHUNK = 2**24
_DOS_END = b"\x1a"


def load(path: Path, size: int | None = None) -> bytes:
    """The content of a file, or its first bytes, unpacked if it is gzipped."""
    if path.is_dir():
        raise WhitneyError("it is a folder; give the name of a mesh file")
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "there is no such file"
        raise WhitneyError(f"{cause}; check the name and the folder")
    if not is_gzipped(path):
        with path.open("rb") as file:
            return file.read(size)
    room = max(MAX_EXPANSION * path.stat().st_size, ALWAYS_UNPACKED)
    parts = []
    try:
        with gzip.open(path) as stream:
            if size is not None:
                return stream.read(size)
            while room >= 0 and (part := stream.read(_GZIP_CHUNK)):
                parts.append(part)
                room -= len(part)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(f"gzip cannot unpack it ({error})") from error
    if room < 0:
        raise WhitneyError(f"it unpacks to over {MAX_EXPANSION} times its size; unpack it first")
    return b"".join(parts)


def is_gzipped(path: Path) -> bool:
    """Whether a file begins as gzip's do."""
    with path.open("rb") as file:
        return file.read(len(_GZIP_START)) == _GZIP_START


def plain(data: bytes) -> bytes:
    """Text in any usual encoding as UTF-8, without marks and with Unix line breaks."""
    if encoding := wide_encoding(data, may_be_binary=True):
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END)
    if not data.isascii():
        # Files that were joined have a mark at each seam.
        data = decode(data).replace("\ufeff", "").encode()
    if b"\r" in data:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data


def without_comments(text: bytes, mark: bytes = b"#") -> bytes:
    """Drop everything from each mark to the end of its line."""
    return re.sub(re.escape(mark) + rb"[^\n]*", b"", text)


def without_xml_declaration(text: bytes) -> bytes:
    """Drop the declaration, whose encoding no longer holds for `plain` text."""
    return re.sub(rb"^\s*<\?xml[^>]*>", b"", text)


def with_includes(
    text: bytes, path: Path, pattern: re.Pattern[bytes], may_be_missing: bool = False
) -> bytes:
    """Put in place of each match the file that its first group names, and so on within those."""
    count = 0

    def expand(text: bytes, chain: tuple[Path, ...]) -> bytes:
        """`chain` leads from the main file to the one with this text."""

        def insert(match: re.Match[bytes]) -> bytes:
            nonlocal count
            # A long name may go on over several lines.
            name = re.sub(r"\s*\n\s*", "", decode(match[1])).strip(" \t'\"").replace("\\", "/")
            file = _find_included(name, chain)
            if file is None:
                if may_be_missing:
                    return b""
                raise WhitneyError(f"it includes {name}, which is missing; put that beside it")
            count += 1
            if file in chain or count > MAX_INCLUDES or len(chain) > MAX_INCLUDE_DEPTH:
                raise WhitneyError(f"it includes {name} in a circle or too often; flatten it")
            return b"\n" + expand(plain(load(file)), (*chain, file)) + b"\n"

        return pattern.sub(insert, text)

    return expand(text, (path.resolve(),))


def _find_included(name: str, chain: tuple[Path, ...]) -> Path | None:
    """Look beside the main file, and then beside the one that includes it."""
    for neighbour in (chain[0], chain[-1]):
        file = neighbour.parent / name
        if file.is_file():
            return file.resolve()
    return None
