"""The polyhedra of a file, which lists a face once for each of its cells."""

from typing import TypeAlias

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ....mesh.polytopes.polyhedra import Tetrahedra, split_polyhedra
from ....mesh.polytopes.rings import Rings
from ....mesh.polytopes.solids import split_solids
from ....mesh.polytopes.volumes import FACES
from ....mesh.topology.entities import first_equal
from ..source import CellBlock, joined, stacked

# By the number m of corners: faces (F, m), and their triangles (F, m-2, 3).
Sides: TypeAlias = dict[int, tuple[Array, Array]]

_FACES = FACES | {"tetrahedron": [[0, 2, 1, 1], [0, 1, 3, 3], [1, 2, 3, 3], [2, 0, 3, 3]]}


def as_polyhedra(block: CellBlock) -> CellBlock:
    """Solids of any shape, by their faces."""
    if block.shape == "polyhedron":
        return block
    faces = block.nodes[:, _FACES[block.shape]]
    return CellBlock("polyhedron", faces.reshape(-1, 4), np.repeat(block.numbers, faces.shape[1]))


def gather_faces(blocks: list[CellBlock], point_count: int) -> tuple[Array, Rings, Array, Rings]:
    """The numbers (B,) of the polyhedra, all F faces, the row (F,) of each, and their B corners."""
    faces = stacked(block.nodes for block in blocks)
    numbers, cells = np.unique(joined(block.numbers for block in blocks), return_inverse=True)
    keys = np.unique(cells[faces.rows] * point_count + faces.corners)
    rows, corners = np.divmod(keys, point_count)
    return numbers, faces, cells, Rings(corners, np.bincount(rows, minlength=len(numbers)))


def split_by_faces(
    points: Array, blocks: list[CellBlock], next_point: int, is_alone: bool
) -> tuple[Array, Array, Tetrahedra, Sides]:
    """The numbers of the polyhedra, that of the first copy of each, and the split of those.

    Alone, they are split as by `Mesh.from_faces`. Beside other cells, each face is split by a rule
    that sees only the face.
    """
    numbers, faces, cells, corners = gather_faces(blocks, len(points))
    originals = _first_equal(corners)

    # What has collapsed gives no simplices.
    faces = faces.without_repeats()
    is_proper = (faces.sizes > 2) & (corners.sizes[cells] > 3)
    kept = np.flatnonzero(is_proper & (originals[cells] == cells))
    if not len(kept):
        raise WhitneyError("all its polyhedra collapse to lower dimensions; export it again")
    kept = kept[np.argsort(cells[kept], kind="stable")]
    faces = faces.select(kept)
    bounded = numbers[cells[kept]]
    if not is_alone:
        return numbers, numbers[originals], split_polyhedra(points, faces, bounded, next_point), {}

    distinct, places = np.unique(_first_equal(faces), return_inverse=True)
    split_numbers, counts = np.unique(bounded, return_counts=True)
    faces = faces.select(distinct)
    split, triangles, rows = split_solids(points, faces, distinct, Rings(places, counts))
    split = split._replace(cells=split_numbers[split.cells], tangled=split_numbers[split.tangled])
    sides = {}
    for alike, table in faces.by_size():
        count = table.shape[1] - 2
        is_simple = np.bincount(rows)[alike] == count
        starts = rows.searchsorted(alike[is_simple])
        sides[table.shape[1]] = (table[is_simple], triangles[starts[:, None] + np.arange(count)])
    return numbers, numbers[originals], split, sides


def take_from_sides(points: Array, polygons: Array, triangles: Array, sides: Sides) -> None:
    """Replace the `triangles` (P (m-2), 3) of the `polygons` (P, m) that are among the `sides`."""
    faces, known = sides[polygons.shape[1]]
    firsts = first_equal(np.vstack([faces, polygons]))[len(faces) :]
    found = np.flatnonzero(firsts < len(faces))
    rows = found[:, None] * known.shape[1] + np.arange(known.shape[1])
    new = known[firsts[found]]
    new_areas, old_areas = (area_vectors(points[t]).sum(axis=1) for t in (new, triangles[rows]))
    is_reversed = (new_areas * old_areas).sum(axis=1) < 0
    new[is_reversed] = new[is_reversed, :, ::-1]
    triangles[rows] = new


def area_vectors(polygons: Array) -> Array:
    """The areas times the right-hand normals (..., 3) of polygons (..., corners, 3)."""
    spokes = polygons[..., 1:, :] - polygons[..., :1, :]
    return np.cross(spokes[..., :-1, :], spokes[..., 1:, :]).sum(axis=-2) / 2


def _first_equal(rings: Rings) -> Array:
    """For each row, the first that has the same points."""
    firsts = np.arange(len(rings.sizes))
    for alike, table in rings.by_size():
        firsts[alike] = alike[first_equal(table)]
    return firsts
