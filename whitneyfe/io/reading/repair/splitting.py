"""All the cells of one dimension as simplices."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._util.arrays import ALL, Array, Which
from ....mesh.polytopes.polygons import has_repeats, split_polygons, split_quadrilaterals
from ....mesh.polytopes.rings import spans
from ....mesh.polytopes.triangles import triangulate
from ....mesh.polytopes.volumes import FACES, Split, split_volumes
from ....mesh.topology.entities import first_equal
from ..shapes import SHAPES, SIMPLICES, Shape
from ..source import CellBlock, stacked
from .polyhedra import Sides, split_by_faces, take_from_sides

# The shapes in which each run of n + 1 nodes is a simplex.
_CHAINS = (*SIMPLICES, "polyline", "strip")


@dataclass
class Layer:
    """The cells of one dimension, split.

    Attributes
    ----------
    numbers : (B,) int array
        The numbers of the file's cells, ascending.
    originals : (B,) int array
        For each of them, the number of the first cell of the same shape and corners.
    simplices : (S, n+1) int array
        The point numbers of what the cells were split into.
    owners : (S,) int array
        The number of the cell that each simplex came from, ascending.
    firsts : (S,) int array
        For each simplex, the first that equals it.
    split_counts : Counter
        How many cells of each shape were split.
    tangled : (T,) int array
        The numbers of the cells whose simplices overlap.
    new_points : list
        Pairs of point numbers and weights, both (N, corners), whose means are new points.
    sides : dict
        The triangles of the faces of polyhedra, where those follow no rule of the face alone.
    """

    numbers: Array
    originals: Array
    simplices: Array
    owners: Array
    firsts: Array
    split_counts: Counter[Shape]
    tangled: Array
    new_points: list[tuple[Array, Array]]
    sides: Sides

    def positions(self, numbers: Array) -> Array:
        """Where the cells with these numbers stand among those of the layer."""
        return self.numbers.searchsorted(numbers)

    def select(self, members: Array) -> Array:
        """The distinct simplices (G, n+1) of those cells among `members` that are in this layer."""
        positions = self.positions(members).clip(max=len(self.numbers) - 1)
        is_in_layer = self.numbers[positions] == members
        cells = self.originals[positions[is_in_layer]]
        starts = self.owners.searchsorted(cells)
        stops = self.owners.searchsorted(cells, "right")
        rows = self.firsts[spans(starts, stops - starts)]
        rows.sort()
        is_new = np.diff(rows, prepend=-1) > 0
        return self.simplices[rows[is_new]]


def split_layer(
    points: Array,
    blocks: list[CellBlock],
    drop_collapsed: bool,
    has_finite_volumes: bool,
    sides: Sides,
) -> Layer:
    """Split blocks of one dimension that hold only corners; `points` is (V, 3).

    Simplices of the file that repeat a point stay unless `drop_collapsed`, to be reported.
    Polygons that are among the `sides` of the layer above are split as those were.
    """
    # These have an entry for each shape and number of corners.
    listed = []
    pieces = []
    tangled = []
    split_counts: Counter[Shape] = Counter()
    new_points = []
    next_point = len(points)
    for shape, cells, numbers, _ in _joined_blocks(blocks):
        # A cell that is listed twice is split once, or it might get two points inside.
        originals = numbers if shape in _CHAINS else numbers[first_equal(cells)]
        listed.append((numbers, originals))
        cells = cells[originals == numbers]
        numbers = numbers[originals == numbers]
        split = _split(points, shape, cells, next_point, has_finite_volumes)
        if shape in ("quadrilateral", "polygon") and cells.shape[1] in sides:
            take_from_sides(points, cells, split.simplices, sides)
        keeps_all = shape in SIMPLICES and not drop_collapsed
        kept: Which = ALL if keeps_all else ~has_repeats(split.simplices)
        pieces.append((numbers[split.rows[kept]], split.simplices[kept]))
        tangled.append(numbers[split.tangled])
        if shape not in SIMPLICES:
            split_counts[shape] += len(cells)
        if len(split.centred):
            new_points.append((cells[split.centred], split.weights))
            next_point += len(split.centred)
    if faces := [block for block in blocks if block.shape == "polyhedron"]:
        is_alone = len(faces) == len(blocks)
        numbers, originals, solids, sides = split_by_faces(points, faces, next_point, is_alone)
        listed.append((numbers, originals))
        pieces.append((solids.cells, solids.simplices))
        tangled.append(solids.tangled)
        new_points += solids.new_points
        split_counts += Counter({"polyhedron": int((np.bincount(solids.cells) > 1).sum())})
    numbers, originals = _sorted_by_key(listed)
    owners, simplices = _sorted_by_key(pieces)
    firsts = first_equal(simplices)
    crossed = np.sort(np.concatenate(tangled))
    return Layer(
        numbers, originals, simplices, owners, firsts, split_counts, crossed, new_points, sides
    )


def _joined_blocks(blocks: list[CellBlock]) -> Iterator[CellBlock]:
    """One block for each shape and number of corners, with its cells in the order of the file."""
    by_kind = defaultdict(list)
    for block in blocks:
        if block.shape != "polyhedron":
            width = block.nodes.shape[1]
            by_kind[_simplest_shape(block), width].append((block.numbers, block.nodes))
    for (shape, _), alike in by_kind.items():
        numbers, cells = _sorted_by_key(alike)
        yield CellBlock(shape, cells, numbers)


def _sorted_by_key(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Parts of keys and values, joined and then in the stable order of the keys."""
    keys, values = map(np.concatenate, zip(*parts, strict=True))
    if (keys[1:] >= keys[:-1]).all():
        return keys, values
    order = np.argsort(keys, kind="stable")
    return keys[order], values[order]


def _simplest_shape(block: CellBlock) -> Shape:
    """A polygon of three corners is a triangle, and so on."""
    corner_count = block.nodes.shape[1]
    if corner_count == block.dim + 1:
        return SIMPLICES[block.dim]
    if block.shape == "polygon" and corner_count == 4:
        return "quadrilateral"
    return block.shape


def _split(
    points: Array, shape: Shape, cells: Array, next_point: int, has_finite_volumes: bool
) -> Split:
    if shape in FACES:
        return split_volumes(points, shape, cells, next_point)
    if shape == "polygon" and has_finite_volumes:
        return Split(*triangulate(points, stacked([cells]), "polygons"))
    if shape == "quadrilateral":
        pieces, is_crossed = split_quadrilaterals(points, cells)
    elif shape == "polygon":
        pieces, is_crossed = split_polygons(points, cells)
    else:
        pieces = _split_chains(shape, cells)
        is_crossed = np.zeros(len(cells), dtype=bool)
    count, pieces_per_cell, width = pieces.shape
    rows = np.repeat(np.arange(count), pieces_per_cell)
    return Split(pieces.reshape(-1, width), rows, np.flatnonzero(is_crossed))


def _split_chains(shape: Shape, cells: Array) -> Array:
    """The simplices (B, pieces, n+1) of consecutive nodes."""
    width = SHAPES[shape].dim + 1
    starts = np.arange(cells.shape[1] - width + 1)
    windows = starts[:, None] + np.arange(width)
    if shape == "strip":  # every other triangle runs the other way round
        windows[1::2] = windows[1::2][:, [1, 0, 2]]
    return cells[:, windows]
