"""A mesh as its file describes it, before any repair."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import Cures, WhitneyError, WhitneyWarning
from ...mesh.polytopes.rings import Rings
from ..node_orders import NodeOrder
from .shapes import SHAPES, Shape, fewest_nodes

# More distinct tags than this are taken for a numbering, and make no groups.
MAX_TAGS = 100_000

# Each part of a file, such as an instance, has its own labels, offset by multiples of this.
PART_PERIOD = 2**40
# A period that no label reaches, for a file whose parts share one set of labels.
NO_PERIOD = 2**62

# From here on, double precision skips whole numbers.
EXACT_INTEGER_LIMIT = 2**53

# So many characters of another library's message are passed on.
MAX_DETAIL = 200


class CellBlock(NamedTuple):
    """Cells of one shape: their nodes (B, m), corners first, and their numbers (B,) in the file.

    The first corner stands for a further node that a cell leaves out. For polyhedra a row is a
    face, with the number of its cell.
    """

    shape: Shape
    nodes: Array
    numbers: Array
    node_order: NodeOrder = "quadratic"

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return SHAPES[self.shape].dim

    @property
    def corners(self) -> Array:
        """The nodes (B, corners) without those that only a higher order has."""
        return self.nodes[:, : SHAPES[self.shape].corners]

    @property
    def is_of_higher_order(self) -> bool:
        """Whether the cells have more nodes than corners."""
        return self.corners.shape != self.nodes.shape


class Link(NamedTuple):
    """Pairs (P, 2) of a point and its periodic copy, and the map (4, 4) if the file states it."""

    name: str
    pairs: Array
    transform: Array | None = None


class NamedSet(NamedTuple):
    """The numbers of some cells or points, with a name, a tag or both."""

    name: str | None
    tag: int | None
    members: Array


@dataclass
class FileMesh:
    """Points, cells of any shape and dimension, and what is attached to them.

    The `count` cells are numbered from 0 in the order of the file, whatever their dimension, and
    `cell_data` has a row for each number.
    """

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[CellBlock] = field(default_factory=list)
    count: int = 0
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    cell_sets: list[NamedSet] = field(default_factory=list)
    point_sets: list[NamedSet] = field(default_factory=list)
    warnings: list[WhitneyWarning] = field(default_factory=list)
    curved: bool = False  # of higher order, although the blocks hold only corners
    in_pieces: bool = False  # made of parts that each have their own points
    repeats_for_groups: bool = False  # cells are listed again to give them tags
    may_have_ghosts: bool = False  # its pieces may hold copies of each other's cells
    has_finite_volumes: bool = False  # polygons are split as `Mesh.from_polygons` does
    is_on_sphere: bool = False
    node_order: NodeOrder = "quadratic"  # of the cells that are added
    # By dimension, a kind of higher-order cells that it has and whose shape cannot be kept.
    unfit_for_curving: dict[int, str] = field(default_factory=dict)
    read_links: Callable[[], list[Link]] = list  # on demand, as few have a use for them

    def warn(self, message: str, cure: Cures = ()) -> None:
        """Note a warning, which is given only once the mesh stands."""
        self.warnings.append(WhitneyWarning(message, cure=cure))

    def reserve(self, count: int) -> Array:
        """The numbers of the next `count` cells."""
        first = self.count
        self.count += count
        return np.arange(first, self.count)

    def add(self, shape: Shape, nodes: Array, numbers: Array | None = None) -> Array:
        """Add cells (B, m) of one shape, and return their numbers."""
        if numbers is None:
            numbers = self.reserve(len(nodes))
        if len(nodes):
            if nodes.ndim != 2 or nodes.shape[1] < fewest_nodes(shape):
                raise damaged(f"a {shape} has too few points")
            self.blocks.append(CellBlock(shape, integers(nodes), numbers, self.node_order))
        return numbers

    def add_mixed(
        self,
        shapes: Mapping[int, Shape],
        types: Array,
        values: Array,
        starts: Array,
        sizes: Array,
        numbers: Array | None = None,
    ) -> Array:
        """Add cells of `types` (B,), which are keys of `shapes`, and return their numbers.

        The nodes of each are `sizes` (B,) of the `values`, from `starts` (B,) on.
        """
        if numbers is None:
            numbers = self.reserve(len(types))
        if ((sizes < 0) | (starts + sizes > len(values))).any():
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
        shapes: dict[int, Shape] = {1: "point", 2: "line", 3: "polygon"}
        return self.add_mixed(shapes, np.clip(sizes, 1, 3), values, starts, sizes)

    def add_polyhedra(self, faces: Rings, numbers: Array) -> None:
        """Add faces (F,), each of which bounds the cell with one of the reserved `numbers` (F,)."""
        for rows, nodes in faces.by_size():
            self.blocks.append(CellBlock("polyhedron", integers(nodes), numbers[rows]))
            self.has_finite_volumes = True

    def leave_out(self, counts: Mapping[str, int]) -> None:
        """Warn of so many elements of each type, such as springs, that fill no space."""
        if kinds := ", ".join(f"{count:,} {name}" for name, count in counts.items()):
            if not self.blocks:
                raise WhitneyError(f"its only elements ({kinds}) fill no space; give a mesh")
            self.warn(f"left out elements that are no part of the mesh: {kinds}")

    def add_tags(self, numbers: Array, tags: Array, names: Mapping[int, str] | None = None) -> None:
        """Make a set of the cells `numbers` (B,) for each value among their `tags` (B,)."""
        parts = partition(tags)
        if len(parts) > MAX_TAGS:
            self.warn(f"its {len(parts):,} tags are too many to become groups")
            return
        names = names or {}
        self.cell_sets += [NamedSet(names.get(tag), tag, numbers[at]) for tag, at in parts]

    def resolve(self, labels: Array, period: int = NO_PERIOD) -> "Labels":
        """Turn the nodes of all blocks from the file's `labels` (V,) of the points into numbers."""
        known = Labels(labels, "point", period)
        self.blocks = [block._replace(nodes=known.find(block.nodes)) for block in self.blocks]
        as_written = labels % period
        if not np.array_equal(as_written, np.arange(1, len(labels) + 1)):
            self.point_data["label"] = as_written
        return known

    def drop_repeated_points(self, labels: Array) -> Array:
        """Keep one of the points that share their label and place, and return the labels left."""
        _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
        is_kept = (self.points != self.points[firsts[which]]).any(axis=1)
        is_kept[firsts] = True
        self.points = self.points[is_kept]
        return labels[is_kept]

    def count_unused_points(self) -> int:
        """How many points belong to no cell."""
        nodes = joined(block.nodes.ravel() for block in self.blocks)
        return int(np.isin(np.arange(len(self.points)), nodes, invert=True).sum())


class Labels:
    """Finds things by the labels (N,) that a file gave them, however sparse those are.

    Messages call each thing a `noun`. Multiples of `period` keep the labels of a file's parts
    distinct, and are not shown.
    """

    def __init__(self, labels: Array, noun: str, period: int = NO_PERIOD) -> None:
        self._noun = noun
        self._period = period
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        steps = np.diff(self._sorted)
        if not steps.all():
            repeated = self._sorted[np.argmax(steps == 0)]
            raise damaged(f"it defines {self._describe(repeated)} twice")
        self._are_consecutive = bool((steps == 1).all())

    def __len__(self) -> int:
        return len(self._order)

    def lookup(self, labels: Array) -> Array:
        """The position of each label, or -1."""
        if not len(self):
            return np.full(labels.shape, -1)
        if self._are_consecutive:
            ranks = labels - self._sorted[0]
        else:
            ranks = self._sorted.searchsorted(labels)
        ranks = ranks.clip(0, len(self) - 1)
        return np.where(self._sorted[ranks] == labels, self._order[ranks], -1)

    def find(self, labels: Array) -> Array:
        """The position of each label, all of which must exist."""
        found = self.lookup(labels)
        is_missing = found < 0
        if is_missing.any():
            raise damaged(f"it refers to {self._describe(labels[is_missing][0])}, which it lacks")
        return found

    def _describe(self, label: int) -> str:
        return f"{self._noun} {np.fmod(label, self._period)}"


def partition(keys: Array) -> list[tuple[int, Array]]:
    """Each distinct integer among `keys` (N,), with the positions where it stands."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    cuts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return [(int(keys[at[0]]), at) for at in np.split(order, cuts) if len(at)]


def starts_of(sizes: Array) -> Array:
    """Where each of some runs of `sizes` (N,) begins, if they follow each other from 0."""
    return np.cumsum(sizes) - sizes


def joined(parts: Iterable[Array]) -> Array:
    """Arrays of integers one after another, of which there may be none."""
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])


def stacked(parts: Iterable[Rings | Array]) -> Rings:
    """The rows of rings, or of tables (R, m), one after another."""
    rings = [
        part if isinstance(part, Rings) else Rings(part.ravel(), np.full(*part.shape))
        for part in parts
    ]
    return Rings(joined(part.corners for part in rings), joined(part.sizes for part in rings))


def integers(values: Array) -> Array:
    """Return `values` as native integers, which they must equal."""
    if values.dtype.kind not in "iu":
        is_whole = (np.abs(values) < EXACT_INTEGER_LIMIT) & (values == np.round(values))
        if not is_whole.all():
            raise damaged(f"{values[~is_whole][0]} stands where a whole number belongs")
    return values.astype(np.int64, copy=False)


def squeeze_column(values: Array) -> Array:
    """Data (N, 1) as (N,), and any others as they are."""
    return values[:, 0] if values.shape[1:] == (1,) else values


def one_line(text: object) -> str:
    """Another library's message on one short line."""
    return " ".join(str(text).split())[:MAX_DETAIL]


def damaged(cause: str) -> WhitneyError:
    """The error for a file that contradicts its format."""
    return WhitneyError(f"{cause}, so it is damaged or truncated", cure="copy or export it again")


def truncated(cause: str) -> WhitneyError:
    """The error for a file that ends too soon."""
    return WhitneyError(f"it is truncated: {cause}", cure="copy or export it again")


def lacking(feature: str, cure: Cures = "export it as .vtu or in gmsh's format") -> WhitneyError:
    """The error for a sound file that uses something which is not read."""
    return WhitneyError(f"it has {feature}, which is not supported", cure=cure)


def unreadable(format_name: str, detail: str) -> WhitneyError:
    """The error for a file at which a reader stops, when nothing shows which is at fault."""
    return WhitneyError(
        f"the reader of the format {format_name!r} stops at it ({detail}); check that it is whole "
        "and of that format, or export it as .vtu or in gmsh's format"
    )


def unsupported(kind: str) -> WhitneyError:
    """The error for cells that cannot be split."""
    return WhitneyError(
        f"its cells of {kind} are not supported; export it as .vtu, or with simplices"
    )
