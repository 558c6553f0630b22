"""A mesh as its file describes it, before any repair."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError

# The dimension and the number of corners of each shape; 0 corners means that every node is one.
SHAPES = {
    "point": (0, 0),
    "line": (1, 2),
    "polyline": (1, 0),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "polygon": (2, 0),
    "strip": (2, 0),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}
SIMPLICES = ("point", "line", "triangle", "tetrahedron")

# For formats that give only a cell's dimension and its number of nodes.
SHAPES_BY_NODES = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    3: {
        **dict.fromkeys((4, 10), "tetrahedron"),
        **dict.fromkeys((5, 13, 14), "pyramid"),
        **dict.fromkeys((6, 12, 15, 18), "prism"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
    },
}

MAX_TAGS = 100_000


class Block(NamedTuple):
    """Cells of one shape: their nodes (B, m), corners first, and their numbers (B,) in the file."""

    shape: str
    nodes: Array
    numbers: Array


class NamedSet(NamedTuple):
    """The numbers of some cells or points, with a name, a tag or both."""

    name: str | None
    tag: int | None
    members: Array


@dataclass
class Source:
    """Points, cells of any shape and dimension, and what is attached to them.

    Cells are numbered from 0 in the order of the file, whatever their dimension, and `cell_data`
    has a row for each number.
    """

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    count: int = 0
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    cell_sets: list[NamedSet] = field(default_factory=list)
    point_sets: list[NamedSet] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warned of once the mesh stands
    curved: bool = False  # of higher order, although the blocks hold only corners
    in_pieces: bool = False  # made of parts that each have their own points
    repeats_for_groups: bool = False  # cells are listed again to give them tags

    def reserve(self, count: int) -> Array:
        """The numbers of the next `count` cells."""
        self.count += count
        return np.arange(self.count - count, self.count)

    def add(self, shape: str, nodes: Array, numbers: Array | None = None) -> Array:
        """Add cells (B, m) of one shape, and return their numbers."""
        numbers = self.reserve(len(nodes)) if numbers is None else numbers
        if len(nodes):
            dim, corners = SHAPES[shape]
            if nodes.ndim != 2 or nodes.shape[1] < max(corners, dim + 1):
                raise damaged(f"a {shape} has too few points")
            self.blocks.append(Block(shape, integers(nodes), numbers))
        return numbers

    def add_mixed(
        self, shapes: Mapping[int, str], types: Array, values: Array, starts: Array, sizes: Array
    ) -> Array:
        """Add cells whose nodes are `sizes` (B,) of the `values` from `starts` (B,) on."""
        numbers = self.reserve(len(types))
        if len(types) and (sizes.min() < 0 or (starts + sizes).max() > len(values)):
            raise damaged("a cell has fewer points than it says")
        for code, same_type in partition(types):
            if code not in shapes:
                raise unsupported(f"type {code}")
            for size, same_size in partition(sizes[same_type]):
                which = same_type[same_size]
                nodes = values[starts[which, None] + np.arange(size)]
                self.add(shapes[code], nodes, numbers[which])
        return numbers

    def add_polygons(self, values: Array, starts: Array, sizes: Array) -> Array:
        """Add the faces of a surface format, in which one of two points is a line."""
        shapes = {1: "point", 2: "line", 3: "polygon"}
        return self.add_mixed(shapes, np.clip(sizes, 1, 3), values, starts, sizes)

    def add_tags(self, numbers: Array, tags: Array, names: Mapping[int, str] | None = None) -> None:
        """Make a set of the cells `numbers` (B,) for each value among their `tags` (B,)."""
        parts = partition(tags)
        if len(parts) > MAX_TAGS:
            self.doubts.append(f"its {len(parts):,} tags are too many to become groups")
        else:
            named = names or {}
            self.cell_sets += [NamedSet(named.get(tag), tag, numbers[at]) for tag, at in parts]

    def resolve(self, labels: Array, period: int = 2**62) -> "Labels":
        """Turn the nodes of all blocks from the file's `labels` (V,) of the points into numbers."""
        known = Labels(labels, "point", period)
        self.blocks = [block._replace(nodes=known.find(block.nodes)) for block in self.blocks]
        if not np.array_equal(labels % period, np.arange(1, len(labels) + 1)):
            self.point_data["label"] = labels % period
        return known

    def unused_points(self) -> int:
        """How many points belong to no cell."""
        used = np.zeros(len(self.points), dtype=bool)
        for block in self.blocks:
            used[block.nodes[(block.nodes >= 0) & (block.nodes < len(used))]] = True
        return int(np.count_nonzero(~used))


class Labels:
    """Finds things by the labels (N,) that a file gave them, however sparse those are.

    Multiples of `period` keep the labels of a file's parts distinct, and are not shown.
    """

    def __init__(self, labels: Array, each: str, period: int = 2**62) -> None:
        self._each, self._period = each, period
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        steps = np.diff(self._sorted)
        if not steps.all():
            label = np.fmod(self._sorted[np.argmin(steps != 0)], period)
            raise damaged(f"it defines {each} {label} twice")
        self._consecutive = bool((steps == 1).all())

    def lookup(self, labels: Array) -> Array:
        """The position of each label, or -1."""
        if not len(self._order):
            return np.full(labels.shape, -1)
        at = labels - self._sorted[0] if self._consecutive else self._sorted.searchsorted(labels)
        at = at.clip(0, len(self._order) - 1)
        return np.where(self._sorted[at] == labels, self._order[at], -1)

    def find(self, labels: Array) -> Array:
        """The position of each label, all of which must exist."""
        found = self.lookup(labels)
        if (found < 0).any():
            label = np.fmod(labels[found < 0][0], self._period)
            raise damaged(f"it refers to {self._each} {label}, which it lacks")
        return found


def partition(keys: Array) -> list[tuple[int, Array]]:
    """Each distinct integer among `keys` (N,), with the positions where it stands."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    cuts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return [(int(keys[at[0]]), at) for at in np.split(order, cuts) if len(at)]


def spans(starts: Array, sizes: Array) -> Array:
    """The ranges of `sizes` (N,) integers from `starts` (N,), one after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def integers(values: Array) -> Array:
    """Return `values` as native integers, which they must equal."""
    if values.dtype.kind not in "iu":
        wrong = ~(np.abs(values) < 2**53) | (values != np.round(values))
        if wrong.any():
            raise damaged(f"{values[wrong][0]} stands where a whole number belongs")
    return values.astype(np.int64, copy=False)


def damaged(cause: str) -> WhitneyError:
    """The error for a file that contradicts its format."""
    return WhitneyError(f"{cause}, so it is damaged or truncated; copy or export it again")


def truncated(cause: str) -> WhitneyError:
    """The error for a file that ends too soon."""
    return WhitneyError(f"it is truncated: {cause}; copy or export it again")


def unsupported(kind: str) -> WhitneyError:
    """The error for cells that cannot be split."""
    return WhitneyError(
        f"its cells of {kind} are not supported; export it with simplices, quadrilaterals, "
        "polygons, pyramids, prisms or hexahedra"
    )
