"""From the names of groups to the faces that they hold, each seen from one of its cells.

A side of a periodic mesh stays a side here: a face on a seam is seen from the cell that has the
very points that the group lists.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...reference.exterior import subsets
from ..geometry.base import Geometry
from ..topology.entities import Topology
from ..topology.groups import Group, faces_of, find_group

Key: TypeAlias = str | int
Keys: TypeAlias = Key | Iterable[Key]

# Stands for the whole boundary, unless a group has this name.
BOUNDARY = "boundary"


class Faces(NamedTuple):
    """Some m-faces of a mesh, each as a face of one cell.

    Attributes
    ----------
    parts : GroupLookup
    name : str
        What messages call them.
    m : int
    cells, numbers : (F,) int array
        That cell, and which of its m-faces each one is.
    is_outer : (F,) bool array
        For facets, whether that cell is the inner side: of the mesh, a seam or a region.
    """

    parts: "GroupLookup"
    name: str
    m: int
    cells: Array
    numbers: Array
    is_outer: Array

    @property
    def geometry(self) -> Geometry:
        """That of the whole mesh."""
        return self.parts.geometry

    @property
    def corners(self) -> Array:
        """Which vertices (F, m+1) of its cell each face has."""
        return np.array(subsets(self.geometry.n + 1, self.m + 1))[self.numbers]

    @property
    def rows(self) -> Array:
        """The point numbers (F, m+1), in ascending order."""
        return self.geometry.topology.cells[self.cells[:, None], self.corners]

    @property
    def entities(self) -> Array:
        """The number (F,) of each among the m-entities."""
        return self.geometry.topology.cell_entities(self.m)[self.cells, self.numbers]

    def only(self, which: Array) -> "Faces":
        """Some of the faces."""
        return self._replace(
            cells=self.cells[which], numbers=self.numbers[which], is_outer=self.is_outer[which]
        )


def _is_key(given: object) -> bool:
    return isinstance(given, str | int | np.integer) and not isinstance(given, bool)


def are_keys(given: object) -> bool:
    """Whether something is a name or a tag, or some of those, and so holds no coordinates."""
    if isinstance(given, np.ndarray) and given.ndim != 1:
        return False
    if isinstance(given, Collection) and not isinstance(given, str):
        return len(given) > 0 and all(map(_is_key, given))
    return _is_key(given)


def as_keys(keys: object) -> list[Key]:
    """One name or tag, or several, as a list."""
    listed: list[Any] = (
        list(keys) if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
    )
    for key in listed:
        if not _is_key(key):
            raise WhitneyError(f"a group is given by its name or its tag, not by {key!r}")
    if not listed:
        raise WhitneyError("the list of groups is empty")
    return [str(key) if isinstance(key, str) else int(key) for key in listed]


def first_of_each(labels: Array) -> Array:
    """Where each distinct label first stands, in ascending order."""
    return np.sort(np.unique(labels, return_index=True)[1])


class GroupLookup:
    """Finds the faces in the `groups` of a mesh, which `is_partial` if other ranks hold more."""

    def __init__(self, geometry: Geometry, groups: Mapping[str, Group], is_partial: bool) -> None:
        self.geometry = geometry
        self.groups = groups
        self.is_partial = is_partial
        self._topology = geometry.topology
        self._n = geometry.n

    def all_cells(self) -> Faces:
        """Every cell, in their order."""
        return self._from_slots("the mesh", self._n, np.arange(len(self._topology.cells)), False)

    def has(self, key: Key) -> bool:
        """Whether a group has this name or tag."""
        return key in self.groups or any(group.tag == key for group in self.groups.values())

    def select(self, keys: object, dims: Iterable[int] = ()) -> Faces:
        """The faces of some groups of one dimension, each once, in the order of their rows.

        A tag means the one group that has it among those of the dimensions `dims`. If there is
        none, it is as in `find_group`.
        """
        listed = as_keys(keys)
        name = f"group {listed[0]!r}" if len(listed) == 1 else f"the union of {listed}"
        pieces = [self._of_group(key, tuple(dims)) for key in listed]
        m = pieces[0].m
        if any(piece.m != m for piece in pieces):
            found = ", ".join(f"{key!r} has {p.m}" for key, p in zip(listed, pieces, strict=True))
            raise WhitneyError(f"the groups differ in their dimension: {found}")
        columns = ((piece.cells, piece.numbers, piece.is_outer) for piece in pieces)
        faces = Faces(self, name, m, *map(np.concatenate, zip(*columns, strict=True)))
        # The two sides of a seam are two faces, as they were before it was closed.
        sides = np.where(faces.is_outer, -1 - faces.cells * (m + 2) - faces.numbers, faces.entities)
        return faces.only(first_of_each(sides))

    def domain(self, keys: object, k: int = 0) -> Faces:
        """What ``on=`` names for k-forms, which may have any dimension from k."""
        return self.select(keys, range(k, self._n + 1))

    def cells_in(self, keys: object) -> Array:
        """The ascending numbers of the cells in some groups."""
        faces = self.select(keys, [self._n])
        if faces.m != self._n:
            raise WhitneyError(
                f"{faces.name} holds faces of dimension {faces.m}, and cells have dimension "
                f"{self._n}"
            )
        return np.sort(faces.cells)

    def surface(self, keys: object) -> Faces:
        """The faces of groups below the cells, the skin of a region, or the whole boundary."""
        faces = self.all_cells() if keys is None else self.select(keys)
        return self._skin(faces) if faces.m == self._n else faces

    def true_surface(self, keys: object) -> Faces:
        """The `surface`, unless it could include cuts between ranks."""
        if keys is None or self.select(keys).m == self._n:
            self.require_whole()
        return self.surface(keys)

    def require_whole(self) -> None:
        """Refuse to look for a boundary in one part of a mesh."""
        if self.is_partial:
            raise WhitneyError(
                "the boundary of one part of a mesh, or of a region in it, includes its cuts from "
                "the others; give each part a group with its faces of the true boundary"
            )

    def _skin(self, region: Faces) -> Faces:
        facets = self._topology.cell_entities(self._n - 1)[region.cells]
        cells, numbers = np.nonzero(np.bincount(facets.ravel())[facets] == 1)
        name = f"the boundary of {region.name}"
        is_outer = np.ones(len(cells), dtype=bool)
        return Faces(self, name, self._n - 1, region.cells[cells], numbers, is_outer)

    def _from_slots(self, name: str, m: int, entities: Array, is_outer: bool | Array) -> Faces:
        cells, numbers = self._topology.owners(m, entities)
        return Faces(self, name, m, cells, numbers, np.array(np.broadcast_to(is_outer, len(cells))))

    def _of_group(self, key: Key, dims: tuple[int, ...]) -> Faces:
        if key == BOUNDARY and key not in self.groups:
            return self.true_surface(None)
        group = self._find(key, dims)
        m = group.dim
        entities = faces_of(group, key, self._topology)
        is_outer = m == self._n - 1 and np.isin(entities, self._topology.boundary_facets())
        faces = self._from_slots(f"group {key!r}", m, entities, is_outer)
        if self.geometry.period is not None and m < self._n:
            self._keep_sides(faces, group.simplices)
        return faces

    def _find(self, key: Key, dims: tuple[int, ...]) -> Group:
        names = [name for name, g in self.groups.items() if g.tag == key and g.dim in dims]
        if len(names) > 1:
            found = " and ".join(f"{name!r} of dimension {self.groups[name].dim}" for name in names)
            raise WhitneyError(
                f"the tag {key} is that of {found}; give the name of the one you mean"
            )
        return self.groups[names[0]] if names else find_group(self.groups, key, self._n)

    @cached_property
    def _cut_open(self) -> Topology:
        return Topology(self._topology.listed_cells, self._topology.point_count)

    def _keep_sides(self, faces: Faces, rows: Array) -> None:
        """Move each face, in place, to a cell that has the points of its row, if one does."""
        m = faces.m
        found = self._cut_open.find(rows)
        known = np.flatnonzero(found >= 0)
        cells, _ = self._cut_open.owners(m, found[known])
        is_same = self._topology.cell_entities(m)[cells] == faces.entities[known, None]
        faces.cells[known] = cells
        faces.numbers[known] = is_same.argmax(axis=1)
        if m == self._n - 1:
            faces.is_outer[known] = np.isin(found[known], self._cut_open.boundary_facets())
