"""The content of pyvista's datasets, in memory or as VTK reads them from a file."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.polytopes.rings import Rings
from . import vtk_arrays
from .shapes import SHAPES, VTK_TYPES, fewest_nodes
from .source import FileMesh, NamedSet, damaged, one_line, partition, starts_of, unsupported
from .tags import add_tag_groups

if TYPE_CHECKING:
    import pyvista

_SHAPE_OF = {code: shape for shape, codes in VTK_TYPES.items() for code in codes}
_BEZIER_TYPES = range(75, 82)
_EMPTY = 0
_WIDE_PRISMS = (15, 16)  # over a pentagon and a hexagon

# Of the linear types.
_POINT_COUNTS = {1: 1, 3: 2, 5: 3, 8: 4, 9: 4, 10: 4, 11: 8, 12: 8, 13: 6, 14: 5, 15: 10, 16: 12}

# Pixels and voxels number their corners row by row. These corners swap with the next.
_SWAPPED_CORNERS = {8: [2], 11: [2, 6]}

# A bit of the array vtkGhostType.
_HIDDEN_CELL = 32

# A reader that has not finished by then is stuck on a damaged file.
TIMEOUT_SECONDS = 300
TIMEOUT_SECONDS_PER_BYTE = 1e-6


def from_pyvista(dataset: "pyvista.DataSet | pyvista.MultiBlock") -> FileMesh:
    """The content of a pyvista dataset or of all the blocks of a composite one."""
    try:
        return _from_arrays(*vtk_arrays.dataset_arrays(dataset))
    except NotImplementedError as error:
        raise WhitneyError(str(error)) from error


def read_with_vtk(path: Path) -> FileMesh:
    """Read a file with pyvista, in another process. Any complaint of VTK is an error."""
    with tempfile.TemporaryDirectory(prefix="whitneyfe-") as name:
        folder = Path(name)
        _run_script(path, folder)
        report = json.loads((folder / vtk_arrays.REPORT_FILE).read_text())
        if "refusal" in report:
            raise WhitneyError(report["refusal"])
        if complaint := _first_complaint(report["messages"]) or report.get("failure"):
            raise damaged(f"VTK cannot read it ({one_line(complaint)})")
        with np.load(folder / vtk_arrays.ARRAYS_FILE) as saved:
            arrays = {key: saved[f"arr_{i}"] for i, key in enumerate(report["keys"])}
    return _from_arrays(arrays, report["blocks"])


def _run_script(path: Path, folder: Path) -> None:
    """Have `vtk_arrays` read the file and leave its report in the folder."""
    command = [sys.executable, "-P", vtk_arrays.__file__, str(path.absolute()), str(folder)]
    try:
        run = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=TIMEOUT_SECONDS + TIMEOUT_SECONDS_PER_BYTE * path.stat().st_size,
        )
    except subprocess.TimeoutExpired as error:
        raise damaged("VTK does not finish reading it") from error
    if (folder / vtk_arrays.REPORT_FILE).exists():
        return
    if b"Traceback" in run.stderr:
        last_line = run.stderr.decode(errors="replace").strip().splitlines()[-1]
        raise WhitneyError(f"pyvista does not start ({last_line}); install it again")
    raise damaged("VTK crashes on it")


def _first_complaint(messages: object) -> str:
    """Each message is a line that names VTK's source file, and then its text."""
    for message in re.split(r"(?m)^(?:ERROR|Warning|Generic Warning): In .*$", str(messages or "")):
        # The text begins with the class and the address of the object that complains.
        text = re.sub(r"^\w+ \(\w+\): ", "", message.strip())
        # The CGNS reader tells of each boundary condition that it has no use for.
        if text and not text.startswith("Skipping BC_t"):
            return text
    return ""


def _from_arrays(arrays: dict[str, Array], block_names: list[str]) -> FileMesh:
    """The content of what `vtk_arrays.dataset_arrays` returns."""
    source = FileMesh(arrays["points"], in_pieces=len(block_names) > 1, node_order="vtk")
    is_shown = _add_cells(source, arrays)
    for key, values in arrays.items():
        owner, _, name = key.partition(":")
        if owner == "point":
            source.point_data[name] = values
        elif owner == "cell":
            source.cell_data[name] = values[is_shown]
    add_tag_groups(source)
    if source.in_pieces:
        for block, cells in partition(arrays["blocks"][is_shown]):
            if block_names[block]:
                source.cell_sets.append(NamedSet(block_names[block], None, cells))
    return source


def _add_cells(source: FileMesh, arrays: dict[str, Array]) -> Array:
    """Add the cells that are neither empty nor hidden, and return a mask of those."""
    types = arrays["types"]
    sizes = arrays["sizes"]
    nodes = arrays["nodes"]
    if len(types) != len(sizes) or sizes.sum() != len(nodes):
        raise damaged("its cells and their types do not match")
    is_shown = types != _EMPTY
    if "cell:vtkGhostType" in arrays:
        is_shown &= (arrays["cell:vtkGhostType"] & _HIDDEN_CELL) == 0
    starts = starts_of(sizes)[is_shown]
    types = types[is_shown]
    sizes = sizes[is_shown]
    numbers = source.reserve(len(types))
    for code, cells in partition(types):
        if code in _POINT_COUNTS and (sizes[cells] != _POINT_COUNTS[code]).any():
            raise damaged(f"a cell of VTK type {code} has the wrong number of points")
        if code == vtk_arrays.POLYHEDRON:
            _add_polyhedra(source, arrays, is_shown, cells)
        elif code in _WIDE_PRISMS:
            prisms = Rings(nodes, arrays["sizes"]).select(is_shown).select(cells)
            _add_prisms(source, prisms, cells, _POINT_COUNTS[code] // 2)
        elif code not in _SHAPE_OF:
            raise unsupported(f"VTK type {code}")
        elif code in _BEZIER_TYPES and (sizes[cells] > fewest_nodes(_SHAPE_OF[code])).any():
            source.unfit_for_curving[SHAPES[_SHAPE_OF[code]].dim] = "Bezier cells"
        elif code in _SWAPPED_CORNERS:
            at = starts[cells, None] + _SWAPPED_CORNERS[code]
            nodes[at], nodes[at + 1] = nodes[at + 1], nodes[at]
    at = np.isin(types, list(_SHAPE_OF))
    source.add_mixed(_SHAPE_OF, types[at], nodes, starts[at], sizes[at], numbers[at])
    return is_shown


def _add_polyhedra(
    source: FileMesh, arrays: dict[str, Array], is_shown: Array, cells: Array
) -> None:
    """Add the `cells`, which are numbered among those that are shown."""
    is_wanted = np.isin(arrays["face cells"], np.flatnonzero(is_shown)[cells])
    numbers = np.cumsum(is_shown)[arrays["face cells"][is_wanted]] - 1
    if len(bare := np.setdiff1d(cells, numbers)):
        raise damaged(f"its polyhedron {bare[0]} has no faces")
    faces = Rings(arrays["face nodes"], arrays["face sizes"])
    source.add_polyhedra(faces.select(arrays["faces"][is_wanted]), numbers)


def _add_prisms(source: FileMesh, prisms: Rings, cells: Array, m: int) -> None:
    """Add `cells` that list the m corners of their bottom and then of their top, as polyhedra."""
    sides = [[i, (i + 1) % m, (i + 1) % m + m, i + m] for i in range(m)]
    corners = prisms.corners.reshape(-1, 2 * m)[:, np.r_[: 2 * m, np.ravel(sides)]]
    faces = Rings(corners.ravel(), np.tile([m, m] + [4] * m, len(cells)))
    source.add_polyhedra(faces, np.repeat(cells, m + 2))
