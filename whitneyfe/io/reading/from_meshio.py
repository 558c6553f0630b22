"""meshio's meshes, and its readers kept from printing and from looping at the end of a file."""

import builtins
import contextlib
import io
import re
import sys
import tempfile
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from .source import NamedSet, Source, damaged, integers, partition, unsupported
from .tags import add_tag_groups

_SHAPES = {
    **{"vertex": "point", "line": "line", "curve": "line", "triangle": "triangle"},
    **{"quad": "quadrilateral", "quadrilateral": "quadrilateral", "polygon": "polygon"},
    **{"tetra": "tetrahedron", "tetrahedron": "tetrahedron", "pyramid": "pyramid"},
    **{"wedge": "prism", "hexahedron": "hexahedron"},
}
_LOCK = threading.Lock()


def from_meshio(mesh: Any) -> Source:
    """The content of a ``meshio.Mesh``."""
    source = Source(np.asarray(mesh.points))
    source.point_data = {name: np.asarray(data) for name, data in mesh.point_data.items()}
    bounds = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    numbers, alike = source.reserve(int(bounds[-1])), defaultdict(list)
    for i, block in enumerate(mesh.cells):
        name = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", block.type.lower())
        if name not in _SHAPES:
            raise unsupported(f"type {block.type!r}")
        if len(nodes := np.asarray(block.data)):
            alike[_SHAPES[name], nodes.shape[1:]].append(
                (nodes, numbers[bounds[i] : bounds[i + 1]])
            )
    for (shape, _), blocks in alike.items():
        source.add(shape, *(np.concatenate(part) for part in zip(*blocks, strict=True)))
    for name, parts in mesh.cell_data.items():
        if filled := [np.asarray(part) for part in parts if len(part)]:
            source.cell_data[name] = np.concatenate(filled)
    _add_sets(source, mesh, bounds)
    return source


def _add_sets(source: Source, mesh: Any, bounds: Array) -> None:
    # meshio keeps the tag and dimension of each physical group as field data.
    physical = {
        name: (int(value[1]), int(value[0]))
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    families = getattr(mesh, "cell_tags", None)
    if families and "cell_tags" in source.cell_data:  # MED: a family lies in several groups
        for tag, cells in partition(source.cell_data["cell_tags"]):
            source.cell_sets += [NamedSet(name, None, cells) for name in families.get(tag, ())]
    else:
        add_tag_groups(source, {key: name for name, key in physical.items()})
    for name, parts in mesh.cell_sets.items():
        if name.startswith("gmsh:"):
            continue
        members = [np.empty(0, dtype=np.int64)]
        for start, end, part in zip(bounds, bounds[1:], parts, strict=False):
            rows = integers(np.ravel([] if part is None else part))
            if len(rows) and not 0 <= rows.min() <= rows.max() < end - start:
                raise damaged(f"its set {name!r} names cells that it lacks")
            members.append(start + rows)
        if name in physical:  # the tags tell only of each cell's first group
            members += [item.members for item in source.cell_sets if item.name == name]
            source.cell_sets = [item for item in source.cell_sets if item.name != name]
        number = physical[name][1] if name in physical else None
        source.cell_sets.append(NamedSet(name, number, np.concatenate(members)))
    for i, (name, points) in enumerate(mesh.point_sets.items(), 1):
        source.point_sets.append(NamedSet(name or f"set {i}", None, integers(np.ravel(points))))


class _Bytes(io.BufferedReader):
    """Several readers would ask for the next line of a truncated file for ever."""

    def __init__(self, path: str) -> None:
        super().__init__(io.FileIO(path))
        self._ends = 0

    def _counted(self, data: bytes) -> bytes:
        self._ends += not data
        if self._ends > 1000:
            raise EOFError("the file ends too soon")
        return data

    def read(self, size: int | None = -1) -> bytes:
        return self._counted(super().read(size)) if size else b""

    def read1(self, size: int = -1) -> bytes:
        return self._counted(super().read1(size))

    def readline(self, size: int | None = -1) -> bytes:
        return self._counted(super().readline(size))


def _open(path: str, mode: str = "r") -> io.IOBase:
    return _Bytes(path) if "b" in mode else io.TextIOWrapper(_Bytes(path), "utf-8")


def _unsigned_chr(code: int) -> str:
    """The MED reader takes the bytes of a name as signed, and so fails on accents."""
    return chr(int(code) + 256 * bool(code < 0))


@contextlib.contextmanager
def _tamed(remarks: list[str]) -> Iterator[None]:
    """Collect what this thread's meshio would print, and give it files that notice their end."""
    thread = threading.get_ident()

    def only_here(ours: Any, theirs: Any) -> Any:
        return lambda *a, **k: (ours if threading.get_ident() == thread else theirs)(*a, **k)

    def remark(text: object = "", *_: object, **__: object) -> None:
        remarks.append(" ".join(str(text).split()))

    modules = [vars(m) for name, m in list(sys.modules.items()) if name.startswith("meshio.")]
    with _LOCK, contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for names in modules:
            for name, ours in (("open", _open), ("print", remark), ("chr", _unsigned_chr)):
                names[name] = only_here(ours, getattr(builtins, name))
                stack.callback(names.pop, name)
            for name in {"warn", "info"} & names.keys():
                stack.callback(names.update, {name: names[name]})
                names[name] = only_here(remark, names[name])
        yield


def run_reader(name: str, path: Path) -> tuple[Any, list[str]]:
    """The ``meshio.Mesh`` in a file of this format, and the reader's remarks."""
    from meshio._helpers import reader_map

    remarks: list[str] = []
    try:
        with _tamed(remarks):
            return reader_map[name](str(path)), remarks
    except MemoryError as error:
        raise damaged("it promises more points or cells than the memory holds") from error
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":")
        raise damaged(f"it is not valid in the format {name!r} ({detail})") from error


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


def read_with_meshio(name: str, data: bytes, suffix: str) -> Source:
    """Read bytes that need no further repair; the reader's remarks become doubts."""
    with scratch_copy(data, "mesh" + suffix) as copy:
        mesh, remarks = run_reader(name, copy)
    source = from_meshio(mesh)
    source.doubts += [f"meshio remarks: {remark}" for remark in dict.fromkeys(remarks)]
    return source
