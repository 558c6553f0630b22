"""Running meshio's readers, kept from printing and from looping at the end of a file."""

import builtins
import contextlib
import io
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import WhitneyError
from .from_meshio import from_meshio
from .source import Source, damaged, one_line

if TYPE_CHECKING:
    import meshio

# A reader that has met the end of its file this often will not stop by itself.
MAX_READS_AT_END = 1000

# So many characters of a reader's error are passed on.
MAX_DETAIL = 200

# meshio's modules are patched by one thread at a time.
_LOCK = threading.Lock()


def read_with_meshio(format_name: str, data: bytes, suffix: str) -> Source:
    """Read bytes that need no further repair; the reader's remarks become warnings."""
    with scratch_copy(data, "mesh" + suffix) as copy:
        mesh, remarks = run_reader(format_name, copy)
    source = from_meshio(mesh)
    source.warnings += [f"meshio remarks: {remark}" for remark in dict.fromkeys(remarks)]
    return source


def run_reader(format_name: str, path: Path) -> tuple["meshio.Mesh", list[str]]:
    """The ``meshio.Mesh`` in a file of this format, and the reader's remarks."""
    from meshio._helpers import reader_map

    remarks: list[str] = []
    try:
        with _patched_meshio(remarks):
            return reader_map[format_name](str(path)), remarks
    except MemoryError as error:
        raise damaged("it promises more points or cells than the memory holds") from error
    except Exception as error:
        detail = one_line(f"{type(error).__name__}: {error}", MAX_DETAIL).rstrip(":")
        raise damaged(f"it is not valid in the format {format_name!r} ({detail})") from error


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


class _FiniteFile(io.BufferedReader):
    """Several readers would ask for the next line of a truncated file for ever."""

    def __init__(self, path: str) -> None:
        super().__init__(io.FileIO(path))
        self._reads_at_end = 0

    def _counted(self, data: bytes) -> bytes:
        if not data:
            self._reads_at_end += 1
        if self._reads_at_end > MAX_READS_AT_END:
            raise EOFError("the file ends too soon")
        return data

    def read(self, size: int | None = -1) -> bytes:
        return self._counted(super().read(size)) if size else b""

    def read1(self, size: int = -1) -> bytes:
        return self._counted(super().read1(size))

    def readline(self, size: int | None = -1) -> bytes:
        return self._counted(super().readline(size))


def _open_finite(path: str, mode: str = "r") -> io.IOBase:
    file = _FiniteFile(path)
    return file if "b" in mode else io.TextIOWrapper(file, "utf-8")


def _unsigned_chr(code: int) -> str:
    """The MED reader takes the bytes of a name as signed, and so fails on accents."""
    return chr(int(code) + 256 if code < 0 else int(code))


def _in_this_thread(
    replacement: Callable[..., object], original: Callable[..., object]
) -> Callable[..., object]:
    """A function that stays the `original` for every thread but the present one."""
    thread = threading.get_ident()

    def call(*args: object, **kwargs: object) -> object:
        function = replacement if threading.get_ident() == thread else original
        return function(*args, **kwargs)

    return call


@contextlib.contextmanager
def _patched_meshio(remarks: list[str]) -> Iterator[None]:
    """Collect what this thread's meshio would print, and give it files that notice their end."""

    def collect(text: object = "", *_: object, **__: object) -> None:
        remarks.append(one_line(text))

    replacements: dict[str, Callable[..., object]] = {
        "open": _open_finite,
        "print": collect,
        "chr": _unsigned_chr,
    }
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("meshio.")]
    with _LOCK, contextlib.ExitStack() as undo, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for namespace in map(vars, modules):
            # A global of the module hides the builtin of its name.
            for name, replacement in replacements.items():
                namespace[name] = _in_this_thread(replacement, getattr(builtins, name))
                undo.callback(namespace.pop, name)
            for name in {"warn", "info"} & namespace.keys():
                undo.callback(namespace.update, {name: namespace[name]})
                namespace[name] = _in_this_thread(collect, namespace[name])
        yield
