"""Gmsh's formats 1, 2, 4.0 and 4.1, as text or binary."""

import re
from collections.abc import Iterator
from pathlib import Path

from .....errors import WhitneyError
from ...source import FileMesh, damaged, truncated
from ...text import HEAD_SIZE, plain
from .reader import GmshReader

_BINARY_FORMAT = re.compile(rb"\$MeshFormat\s+\S+[ \t]+1[ \t]")
_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_VERSION_1_SECTIONS = (b"NOD", b"ELM")


def read_gmsh(data: bytes, path: Path) -> FileMesh:
    """Read the nodes, elements, physical groups and data."""
    if b"$" not in data:
        raise WhitneyError("it has no section of gmsh; export it from its program in gmsh's format")
    is_binary = _BINARY_FORMAT.search(data[:HEAD_SIZE])
    reader = GmshReader()
    for name, body in _sections(data if is_binary else plain(data)):
        reader.read_section(name, body)
    return reader.finish()


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name of each section, and what stands between its heading and its closing line."""
    start = data.find(b"$")
    while start >= 0:
        heading = _HEADING.match(data, start)
        if heading is None:
            raise damaged("a section has no proper heading")
        name = heading[1]
        closing = (b"$END" if name in _VERSION_1_SECTIONS else b"$End") + name
        end = data.find(closing, heading.end())
        if end < 0:
            raise truncated(f"the section ${name.decode()} has no {closing.decode()}")
        yield name.decode(), data[heading.end() : end]
        start = data.find(b"$", end + len(closing))
