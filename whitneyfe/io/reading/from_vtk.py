"""pyvista's datasets, and the files of VTK."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ..encoding import wide_encoding
from . import vtk_arrays
from .from_meshio import from_meshio, run_reader, scratch_copy
from .source import SHAPES, NamedSet, Source, damaged, partition, truncated, unsupported
from .tags import add_tag_groups
from .text import check_ending, plain

_TYPES = {
    "point": (1, 2),
    "line": (3, 21, 35, 68, 75),
    "polyline": (4,),
    "triangle": (5, 22, 34, 69, 76),
    "strip": (6,),
    "polygon": (7,),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_SHAPE_OF = {code: shape for shape, codes in _TYPES.items() for code in codes} | {24: "tetrahedron"}
_EMPTY, _PIXEL, _VOXEL, _POLYHEDRON = 0, 8, 11, 42
_LINEAR = (1, 3, 5, 8, 9, 10, 11, 12, 13, 14)
_HIDDEN_CELL = 32

# A reader that has not finished by then is stuck on a damaged file.
_PATIENCE_SECONDS, _SECONDS_PER_BYTE = 300, 1e-6


def from_pyvista(dataset: Any) -> Source:
    """The content of a pyvista dataset or of all the blocks of a composite one."""
    try:
        return _from_arrays(*vtk_arrays.dataset_arrays(dataset))
    except OverflowError as error:
        raise WhitneyError(f"{error}; coarsen it") from error


def _from_arrays(arrays: dict[str, Array], blocks: list[str]) -> Source:
    types, sizes, nodes = arrays["types"], arrays["sizes"], arrays["nodes"]
    if len(types) != len(sizes) or sizes.sum() != len(nodes):
        raise damaged("its cells and their types do not match")
    starts = np.cumsum(sizes) - sizes
    shown = types != _EMPTY
    if "cell:vtkGhostType" in arrays:
        shown &= arrays["cell:vtkGhostType"] & _HIDDEN_CELL == 0
    types, sizes, starts = types[shown], sizes[shown], starts[shown]
    for code, at in partition(types):
        if code not in _SHAPE_OF:
            raise unsupported("polyhedral type" if code == _POLYHEDRON else f"VTK type {code}")
        if code in _LINEAR and (sizes[at] != (SHAPES[_SHAPE_OF[code]][1] or 1)).any():
            raise damaged(f"a cell of VTK type {code} has the wrong number of points")
        if code in (_PIXEL, _VOXEL):  # these number their corners row by row, not round a face
            third = starts[at, None] + ([2] if code == _PIXEL else [2, 6])
            nodes[third], nodes[third + 1] = nodes[third + 1], nodes[third]
    source = Source(arrays["points"], in_pieces=len(blocks) > 1)
    source.add_mixed(_SHAPE_OF, types, nodes, starts, sizes)
    for key, values in arrays.items():
        each, _, name = key.partition(":")
        if each == "point":
            source.point_data[name] = values
        elif each == "cell":
            source.cell_data[name] = values[shown]
    add_tag_groups(source)
    if len(blocks) > 1:
        owners = partition(arrays["blocks"][shown])
        source.cell_sets += [NamedSet(blocks[i], None, cells) for i, cells in owners if blocks[i]]
    return source


def read_with_vtk(path: Path) -> Source:
    """Read a file with pyvista, in another process. Any complaint of VTK is an error."""
    with tempfile.TemporaryDirectory(prefix="whitneyfe-") as folder:
        command = [sys.executable, "-P", vtk_arrays.__file__, str(path.absolute()), folder]
        try:
            run = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                timeout=_PATIENCE_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size,
            )
        except subprocess.TimeoutExpired as error:
            raise damaged("VTK does not finish reading it") from error
        if not (Path(folder) / "report.json").exists():
            if b"Traceback" in run.stderr:
                last = run.stderr.decode(errors="replace").strip().splitlines()[-1]
                raise WhitneyError(f"pyvista does not start ({last}); install it again")
            raise damaged("VTK crashes on it")
        report = json.loads((Path(folder) / "report.json").read_text())
        if complaint := _first_complaint(report["messages"]) or report.get("failure"):
            raise damaged(f"VTK cannot read it ({' '.join(complaint.split())[:200]})")
        with np.load(Path(folder) / "arrays.npz") as saved:
            arrays = {key: saved[f"arr_{i}"] for i, key in enumerate(report["keys"])}
    return _from_arrays(arrays, report["blocks"])


def _first_complaint(messages: object) -> str:
    """Each message is a line that names VTK's source file, and then its text."""
    texts = re.split(r"(?m)^(?:ERROR|Warning|Generic Warning): In .*$", str(messages or ""))
    texts = [re.sub(r"^\w+ \(\w+\): ", "", text.strip()) for text in texts]
    # The CGNS reader tells of each boundary condition that it has no use for.
    return next((text for text in texts if text and not text.startswith("Skipping BC_t")), "")


def _read_either_way(name: str, copy: Path, try_meshio: bool, cells: int | None) -> Source:
    """meshio starts sooner, and is believed if it finds all the `cells` and remarks on nothing."""
    if try_meshio:
        with contextlib.suppress(WhitneyError):
            mesh, remarks = run_reader(name, copy)
            source = from_meshio(mesh)
            # Its legacy reader sorts polygons by size.
            in_order = name == "vtu" or all(block.type != "polygon" for block in mesh.cells)
            if in_order and not remarks and source.count == cells:
                return source
    return read_with_vtk(copy)


def read_legacy(data: bytes, path: Path) -> Source:
    """Read a legacy .vtk file with any kind of dataset."""
    binary = re.search(rb"\n[ \t]*BINARY\s+DATASET", data[:1024], re.IGNORECASE)
    data = data.removeprefix(b"\xef\xbb\xbf") if binary else plain(data).lstrip()
    if not data.lower().startswith(b"# vtk"):
        raise WhitneyError("it does not start with '# vtk DataFile'; check its format")
    pattern = rb"\n(POINTS|CELLS|CELL_TYPES|POLYGONS|LINES|TRIANGLE_STRIPS)[ \t]+(\d+)[ \t]*(\d*)"
    counts = {}
    for section, count, size in re.findall(pattern, data):
        counts[section] = int(count)
        if (largest := max(int(count), int(size or 0))) > len(data):
            raise truncated(f"its {section.decode()} promise {largest:,} numbers")
    finished = bool(binary) or data.endswith(b"\n")
    unstructured = b"UNSTRUCTURED_GRID" in data[:1024]
    if unstructured and b"CELL_TYPES" not in data.upper():
        raise truncated("it has no CELL_TYPES")
    with scratch_copy(data if finished else data + b"\n", "mesh.vtk") as copy:
        source = _read_either_way("vtk", copy, unstructured and finished, counts.get(b"CELL_TYPES"))
    for arrays in (source.point_data, source.cell_data):
        # meshio leaves a space as %20, and gives scalars a column.
        for name in list(arrays):
            values = arrays.pop(name)
            arrays[unquote(name)] = values[:, 0] if values.shape[1:] == (1,) else values
    if not binary:
        ends_with_cell = not unstructured and not (source.point_data or source.cell_data)
        check_ending(source, data, len(source.points) - 1 if ends_with_cell else None)
    return source


def read_xml(data: bytes, path: Path) -> Source:
    """Read one of VTK's XML files; those that name other files are read where they are."""
    is_wide = wide_encoding(data, may_be_binary=True)
    head, mark, tail = (plain(data) if is_wide else data).partition(b"<AppendedData")
    head = re.sub(rb"^\s*<\?xml[^>]*>\s*", b"", plain(head))
    kind = re.search(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", head)
    if kind is None:
        raise WhitneyError("it has no element VTKFile, or is truncated; check its format")
    if b"</VTKFile>" not in (tail or head)[-4096:]:
        raise truncated("</VTKFile> is missing")
    suffixes = {b"UnstructuredGrid": "u", b"PolyData": "p", b"StructuredGrid": "s"}
    letter = (suffixes | {b"RectilinearGrid": "r", b"ImageData": "i"}).get(kind[1])
    if letter is None:
        source = read_with_vtk(path)
        source.in_pieces = True
        return source
    counts = re.findall(rb"NumberOf(Points|Cells|Polys|Lines|Strips)\s*=\s*[\"']\s*(\d+)", head)
    if (largest := max((int(count) for _, count in counts), default=0)) > 1000 * len(data):
        raise truncated(f"it promises {largest:,} points or cells")
    pieces = len(re.findall(rb"<Piece\b", head))
    cells = sum(int(count) for each, count in counts if each == b"Cells")
    with scratch_copy(head + mark + tail, f"mesh.vt{letter}") as copy:
        source = _read_either_way("vtu", copy, letter == "u" and pieces == 1, cells)
    source.in_pieces = pieces > 1
    return source
