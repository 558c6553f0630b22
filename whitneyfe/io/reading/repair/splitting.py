"""All the cells of one dimension as simplices."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ...._util.arrays import Array
from ....mesh.cells.topology import first_equal
from ..source import SHAPES, SIMPLICES, Block, spans
from .polygons import has_repeats, split_polygons, split_quadrilaterals
from .volumes import FACES, Split, split_volumes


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
    owners : (S,) int array
        The number of the cell that each simplex came from, ascending.
    firsts : (S,) int array
        For each simplex, the first that equals it.
    shapes : Counter
        How many cells of each shape were split.
    tangled : (T,) int array
        The numbers of the cells whose simplices overlap.
    new_points : list
        Pairs of point numbers and weights, both (N, corners), whose means are new points.
    """

    numbers: Array
    originals: Array
    simplices: Array
    owners: Array
    firsts: Array
    shapes: Counter[str]
    tangled: Array
    new_points: list[tuple[Array, Array]] = field(default_factory=list)

    def select(self, members: Array) -> Array:
        """The distinct simplices (G, n+1) of those cells among `members` that are in this layer."""
        at = self.numbers.searchsorted(members).clip(max=len(self.numbers) - 1)
        cells = self.originals[at[self.numbers[at] == members]]
        starts = self.owners.searchsorted(cells)
        rows = self.firsts[spans(starts, self.owners.searchsorted(cells, "right") - starts)]
        rows.sort()
        return self.simplices[rows[np.diff(rows, prepend=-1) > 0]]


def split_layer(points: Array, blocks: list[Block], drop_collapsed: bool) -> Layer:
    """Split blocks of one dimension that hold only corners; `points` is (V, 3).

    Simplices of the file that repeat a point stay unless `drop_collapsed`, to be reported.
    """
    kinds = defaultdict(list)
    for block in blocks:
        kinds[_plain_shape(block), block.nodes.shape[1]].append(block)
    numbers, originals, simplices, owners, tangled = [], [], [], [], []
    shapes, new_points, next_point = Counter[str](), [], len(points)
    for (shape, _), alike in kinds.items():
        own = np.concatenate([block.numbers for block in alike])
        order = np.argsort(own, kind="stable")
        own, cells = own[order], np.concatenate([block.nodes for block in alike])[order]
        numbers.append(own)
        if shape in (*SIMPLICES, "polyline", "strip"):
            originals.append(own)
        else:
            originals.append(own[first_equal(cells)])
            cells, own = cells[originals[-1] == own], own[originals[-1] == own]
        split = _split(points, shape, cells, next_point)
        sound: Array | slice = slice(None)
        if drop_collapsed or shape not in SIMPLICES:
            sound = ~has_repeats(split.simplices)
        simplices.append(split.simplices[sound])
        owners.append(own[split.rows[sound]])
        tangled.append(own[split.tangled])
        if shape not in SIMPLICES:
            shapes[shape] += len(cells)
        if len(split.centred):
            new_points.append((cells[split.centred], split.weights))
            next_point += len(split.centred)
    all_numbers, all_originals = _in_order(numbers, originals)
    all_owners, all_simplices = _in_order(owners, simplices)
    return Layer(
        all_numbers,
        all_originals,
        all_simplices,
        all_owners,
        first_equal(all_simplices),
        shapes,
        np.sort(np.concatenate(tangled)),
        new_points,
    )


def _in_order(keys: list[Array], values: list[Array]) -> tuple[Array, Array]:
    joined = np.concatenate(keys)
    if (joined[1:] >= joined[:-1]).all():
        return joined, np.concatenate(values)
    order = np.argsort(joined, kind="stable")
    return joined[order], np.concatenate(values)[order]


def _plain_shape(block: Block) -> str:
    """A polygon of three corners is a triangle, and so on."""
    dim, size = SHAPES[block.shape][0], block.nodes.shape[1]
    if size == dim + 1:
        return SIMPLICES[dim]
    return "quadrilateral" if (block.shape, size) == ("polygon", 4) else block.shape


def _split(points: Array, shape: str, cells: Array, next_point: int) -> Split:
    if shape in FACES:
        return split_volumes(points, shape, cells, next_point)
    width, crossed = SHAPES[shape][0] + 1, np.zeros(0, dtype=bool)
    if shape == "quadrilateral":
        pieces, crossed = split_quadrilaterals(points, cells)
    elif shape == "polygon":
        pieces, crossed = split_polygons(points, cells)
    else:
        windows = np.arange(cells.shape[1] - width + 1)[:, None] + np.arange(width)
        if shape == "strip":
            windows[1::2] = windows[1::2][:, [1, 0, 2]]
        pieces = cells[:, windows]
    rows = np.repeat(np.arange(len(cells)), pieces.shape[1])
    return Split(pieces.reshape(-1, width), rows, np.flatnonzero(crossed))
