"""The cells of a mesh file as they were before splitting, written again as a .vtu file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ...mesh.polytopes.rings import Rings
from ..atomic import as_path, replacing
from ..reading.dispatch import as_format, read_source
from ..reading.repair.building import assemble
from ..reading.repair.polyhedra import area_vectors, gather_faces
from ..reading.repair.welding import as_tolerance
from ..reading.shapes import VTK_TYPES, Shape
from ..reading.source import CellBlock, stacked
from ..reading.vtk_arrays import POLYHEDRON
from ..writing.arrays import real_arrays
from ..writing.grids import padded
from ..writing.vtu import write_sections

_POLYGONS: dict[int, Shape] = {3: "triangle", 4: "quadrilateral"}
# For each solid, the number of corners of its base, and the order of its mirror image.
_MIRRORS = {
    "tetrahedron": (3, [0, 2, 1, 3]),
    "pyramid": (4, [0, 3, 2, 1, 4]),
    "prism": (3, [0, 2, 1, 3, 5, 4]),
    "hexahedron": (4, [0, 3, 2, 1, 4, 7, 6, 5]),
}
# The name under which the file's numbers of its cells go through the splitting.
_NUMBER = "\0number"
_NO_FACES = -1


class _Cells(NamedTuple):
    """Cells: the parent that each is, its type, its points, and for a polyhedron its faces."""

    parents: Array
    types: Array
    points: Rings
    faces: Rings


class FileCells:
    """The cells of the highest dimension in a file, with the points of the `mesh` read from it."""

    def __init__(
        self,
        path: Path,
        file_format: str | None,
        mesh_name: str | None,
        merge_points: float | None,
        mesh: Mesh,
    ) -> None:
        source = read_source(as_path(path), as_format(file_format), mesh_name)
        source.cell_data = {_NUMBER: np.arange(source.count)}
        split = assemble(source, as_tolerance(merge_points), check=False)
        if len(split.cells) != len(mesh.cells):
            raise WhitneyError(f"{path} has changed since it was read")
        parents = np.full(source.count, -1)
        numbers = np.arange(len(split.cells)) if split.parents is None else split.parents
        parents[split.cell_data[_NUMBER]] = numbers
        self._points = padded(mesh.points)
        blocks = [block for block in source.blocks if block.dim == mesh.dim]
        parts = list(self._parts(blocks, parents))
        self._parents = np.concatenate([part.parents for part in parts])
        order = np.argsort(self._parents, kind="stable")
        # A cell that collapsed or repeated another has no values.
        order = order[self._parents[order] >= 0]
        self._parents = self._parents[order]
        self._types = np.concatenate([part.types for part in parts])[order]
        self._cells = stacked([part.points for part in parts]).select(order)
        self._faces = stacked([part.faces for part in parts]).select(order)

    def _parts(self, blocks: list[CellBlock], parents: Array) -> Iterator[_Cells]:
        for block in blocks:
            if block.shape == "polyhedron":
                continue
            rows = block.corners
            count, size = rows.shape
            shape = _POLYGONS.get(size, block.shape) if block.shape == "polygon" else block.shape
            types = np.full(count, VTK_TYPES[shape][0])
            if block.shape in _MIRRORS:
                rows = self._positive(rows, *_MIRRORS[block.shape])
            no_faces = Rings(np.empty(0, np.intp), np.zeros(count, np.intp))
            yield _Cells(parents[block.numbers], types, stacked([rows]), no_faces)
        if faces := [block for block in blocks if block.shape == "polyhedron"]:
            yield self._polyhedra(faces, parents)

    def _positive(self, rows: Array, base: int, mirror: list[int]) -> Array:
        """Solids whose base runs anticlockwise, seen from their other corners."""
        corners = self._points[rows]
        rise = corners[:, base:].mean(axis=1) - corners[:, :base].mean(axis=1)
        is_negative = np.einsum("ej,ej->e", area_vectors(corners[:, :base]), rise) < 0
        return np.where(is_negative[:, None], rows[:, mirror], rows)

    def _polyhedra(self, blocks: list[CellBlock], parents: Array) -> _Cells:
        """A row of `faces` is their count, and then each one's size and points, facing outward."""
        numbers, _, owners, corners = gather_faces(blocks, len(self._points))
        middles = np.concatenate([self._points[block.nodes].mean(axis=1) for block in blocks])
        counts = np.bincount(owners)
        centres = np.column_stack([np.bincount(owners, axis) / counts for axis in middles.T])
        outward = np.split(middles - centres[owners], np.cumsum([len(b.nodes) for b in blocks]))

        entries = [counts[:, None]]
        for block, away in zip(blocks, outward, strict=False):
            rows = block.nodes
            is_inward = np.einsum("fj,fj->f", area_vectors(self._points[rows]), away) < 0
            rows = np.where(is_inward[:, None], rows[:, ::-1], rows)
            entries.append(np.column_stack([np.full(len(rows), rows.shape[1]), rows]))
        stream = stacked(entries)
        of_entries = np.r_[np.arange(len(counts)), owners]
        ordered = stream.select(np.argsort(of_entries, kind="stable"))
        faces = Rings(ordered.corners, np.bincount(of_entries, stream.sizes).astype(np.intp))
        return _Cells(parents[numbers], np.full(len(numbers), POLYHEDRON), corners, faces)

    def write(self, path: Path, arrays: Mapping[str, Array]) -> None:
        """Write the cells with arrays that have a row for each parent."""
        cells: dict[str, Array] = {
            "connectivity": self._cells.corners.astype(np.int64),
            "offsets": np.cumsum(self._cells.sizes, dtype=np.int64),
            "types": self._types.astype(np.uint8),
        }
        if self._faces.sizes.any():
            ends = np.cumsum(self._faces.sizes, dtype=np.int64)
            cells["faces"] = self._faces.corners.astype(np.int64)
            cells["faceoffsets"] = np.where(self._faces.sizes > 0, ends, _NO_FACES)
        data = real_arrays({name: array[self._parents] for name, array in arrays.items()})
        with replacing(path) as draft:
            write_sections(draft, self._points, cells, {}, data, compress=False)
