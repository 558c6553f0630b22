"""Running meshio's readers, and hearing what they print.

Only readers that stop at the end of a file are used. Those for Fluent, Tecplot, Kratos and TetGen
would wait there for ever.
"""

import contextlib
import io
import re
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import WhitneyError
from .from_meshio import from_meshio
from .source import FileMesh, damaged, one_line, unreadable

if TYPE_CHECKING:
    import meshio

# The standard error is redirected by one thread at a time.
_LOCK = threading.Lock()

_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def read_with_meshio(format_name: str, data: bytes, suffix: str = "") -> FileMesh:
    """Read bytes that need no further repair; the reader's remarks become warnings."""
    with scratch_copy(data, "mesh" + suffix) as copy:
        return with_remarks(*run_reader(format_name, copy))


def with_remarks(mesh: "meshio.Mesh", remarks: list[str]) -> FileMesh:
    """The content of a mesh, with a warning for each distinct remark of its reader."""
    source = from_meshio(mesh)
    for remark in dict.fromkeys(remarks):
        source.warn(f"meshio remarks: {remark}")
    return source


def run_reader(format_name: str, path: Path) -> tuple["meshio.Mesh", list[str]]:
    """The ``meshio.Mesh`` in a file of this format, and the reader's remarks."""
    from meshio._helpers import reader_map

    try:
        with _LOCK, contextlib.redirect_stderr(_Listener()) as heard, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = reader_map[format_name](str(path))
    except MemoryError as error:
        raise damaged("it promises more points or cells than the memory holds") from error
    except Exception as error:
        detail = one_line(f"{type(error).__name__}: {error}").rstrip(":")
        raise unreadable(format_name, detail) from error
    remarks = re.split("Warning:|Info:", _COLOUR.sub("", heard.getvalue()))
    return mesh, [one_line(remark) for remark in remarks[1:]]


@contextlib.contextmanager
def scratch_copy(data: bytes, name: str) -> Iterator[Path]:
    """A file of this name and content in a folder of its own."""
    with tempfile.TemporaryDirectory(prefix="whitneyfe-") as folder:
        path = Path(folder) / name
        try:
            path.write_bytes(data)
        except OSError as error:
            raise WhitneyError(f"{folder} cannot hold a copy of it; set TMPDIR") from error
        yield path


class _Listener(io.StringIO):
    """Keeps what the present thread writes, and lets other threads reach the standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()
        self._stream = sys.stderr

    def write(self, text: str) -> int:
        is_own = threading.get_ident() == self._thread
        return super().write(text) if is_own else self._stream.write(text)
