"""The arguments of a simplicial mesh, from the polygons or the faces that a code holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_indices, as_numbers
from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError, listing, warn
from ..geometry.inputs import as_coordinates, as_data
from ..topology.entities import first_equal
from ..topology.groups import Group
from .rings import Rings, Rows, as_rings, spans
from .solids import split_solids
from .triangles import sound_triangles

_NO_CELL = -1


class OwnerCells(NamedTuple):
    """Cells of any shape, split.

    Attributes
    ----------
    points : (V, d) array
        Those that were given.
    simplices, parents : (E, n+1) and (E,) int array
    new_points : list
        Pairs of point numbers and weights, both (N, corners), whose means are further points.
    pieces, rows : (P, m+1) and (P,) int array
        The simplices of the polygons or faces that were given, and the ascending row of each.
    row_count : int
        How many of those were given.
    """

    points: Array
    simplices: Array
    parents: Array
    new_points: list[tuple[Array, Array]]
    pieces: Array
    rows: Array
    row_count: int

    def arguments(
        self,
        groups: Mapping[str, Group | ArrayLike] | None,
        point_data: Mapping[str, ArrayLike] | None,
        cell_data: Mapping[str, ArrayLike] | None,
    ) -> dict[str, Any]:
        """Those of `Mesh`, with data on the given points and cells."""
        on_points = as_data(point_data, len(self.points), "point")
        on_cells = as_data(cell_data, int(self.parents[-1]) + 1, "cell")
        return {
            "points": extended(self.points, self.new_points),
            "cells": self.simplices,
            "parents": self.parents,
            "groups": {name: self._group(name, group) for name, group in (groups or {}).items()},
            "point_data": {
                name: extended(data, self.new_points) for name, data in on_points.items()
            },
            "cell_data": {name: data[self.parents] for name, data in on_cells.items()},
        }

    def _group(self, name: str, group: Group | ArrayLike) -> Group | ArrayLike:
        if isinstance(group, Group):
            return group
        members = as_indices(group, f"groups[{name!r}]", max(self.row_count, len(self.points)))
        if members.ndim != 1:
            return members
        as_indices(members, f"groups[{name!r}]", self.row_count)
        starts = self.rows.searchsorted(members)
        return self.pieces[spans(starts, self.rows.searchsorted(members, "right") - starts)]


def extended(data: Array, new_points: list[tuple[Array, Array]]) -> Array:
    """Point data with rows for new points. Labels and tags are those of the nearest corner."""
    parts = [data]
    for corners, weights in new_points:
        if data.dtype.kind in "fc":
            parts.append(np.einsum("nc,nc...->n...", weights, data[corners]).astype(data.dtype))
        else:
            parts.append(data[corners[np.arange(len(corners)), weights.argmax(axis=1)]])
    return np.concatenate(parts)


def polygon_cells(points: ArrayLike, polygons: Rows) -> OwnerCells:
    """See `Mesh.from_polygons`."""
    coordinates = _as_points(points)
    rings = as_rings(polygons, "polygons", len(coordinates))
    triangles, rows = sound_triangles(coordinates, rings, "polygons")
    if len(twins := _twins(triangles, rows)):
        raise WhitneyError(f"polygons {twins[0, 0]} and {twins[0, 1]} overlap; give each once")
    return OwnerCells(coordinates, triangles, rows, [], triangles, rows, len(rings.sizes))


def face_cells(
    points: ArrayLike, faces: Rows, owner: ArrayLike, neighbour: ArrayLike
) -> OwnerCells:
    """See `Mesh.from_faces`."""
    coordinates = _as_points(points)
    rings = as_rings(faces, "faces", len(coordinates))
    count = len(rings.sizes)
    sides, cells = _sides(owner, neighbour, count)
    if (rings.sizes == 2).all():
        edges = rings.corners.reshape(-1, 2)
        triangles, parents = sound_triangles(
            coordinates, rings_of_edges(edges[sides], cells), "cells"
        )
        return OwnerCells(coordinates, triangles, parents, [], edges, np.arange(count), count)
    if coordinates.shape[1] != 3:
        raise WhitneyError("a face in the plane has two points; for polygons use from_polygons")
    if len(sides) == 2 * count:
        raise WhitneyError(
            "no face is on the boundary, where the neighbour is -1; cells count from 0"
        )

    # A face that has collapsed to an edge, as on the axis of a wedge, bounds nothing.
    rings = rings.without_repeats()
    proper = np.flatnonzero(rings.sizes > 2)
    is_side = rings.sizes[sides] > 2
    if len(flat := np.setdiff1d(cells, cells[is_side])):
        raise WhitneyError(f"the faces of cells {listing(flat)} all have fewer than three corners")
    by_cell = np.flatnonzero(is_side)[np.argsort(cells[is_side], kind="stable")]
    solids = Rings(proper.searchsorted(sides[by_cell]), np.bincount(cells[is_side]))
    split, pieces, rows = split_solids(coordinates, rings.select(proper), proper, solids)
    if len(split.tangled):
        raise WhitneyError(
            f"cells {listing(split.tangled)} are flat, twisted or so far from convex that no point "
            "sees all of their faces; repair or split them"
        )
    rows = proper[rows]
    if len(twins := _twins(pieces, rows)):
        warn(
            f"faces {listing(np.unique(twins))} lie on each other in pairs, as on a baffle, and "
            "the mesh joins the cells there",
            cure=Phrase(
                "give them to from_fluxes as barriers",
                command="mark them with `whitneyfe from-fluxes --barriers`",
            ),
        )
    simplices, parents, _, new_points = split
    return OwnerCells(coordinates, simplices, parents, new_points, pieces, rows, count)


def _as_points(points: ArrayLike) -> Array:
    coordinates = as_coordinates(points)
    if coordinates.shape[1] not in (2, 3):
        raise WhitneyError(f"points must have shape (V, 2) or (V, 3), not {coordinates.shape}")
    return coordinates


def _twins(triangles: Array, rows: Array) -> Array:
    """The pairs (P, 2) of rows that have a triangle in common."""
    firsts = first_equal(triangles)
    repeats = np.flatnonzero(firsts != np.arange(len(rows)))
    return np.column_stack([rows[firsts[repeats]], rows[repeats]])


def _sides(owner: ArrayLike, neighbour: ArrayLike, count: int) -> tuple[Array, Array]:
    """The number of a face and that of a cell, for each side of a face that has a cell."""
    table = np.full((2, count), _NO_CELL)
    for row, name, given in ((0, "owner", owner), (1, "neighbour", neighbour)):
        labels = as_numbers(given, name, real=True)
        shape = labels.shape
        if len(shape) != 1 or shape[0] > count or (row == 0 and shape[0] < count):
            raise WhitneyError(f"{name} must have shape ({count},), one per face, not {shape}")
        has_cell = ~np.isnan(labels) & (labels != _NO_CELL)
        # No more cells than sides can have faces.
        cells = as_indices(np.where(has_cell, labels, 0), name, 2 * count)
        table[row, : shape[0]] = np.where(has_cell, cells, _NO_CELL)
    if len(wrong := np.flatnonzero(table[0] == table[1])):
        raise WhitneyError(
            f"faces {listing(wrong)} have the same owner and neighbour; on the boundary the "
            "neighbour is -1"
        )
    _, sides = np.nonzero(table != _NO_CELL)
    cells = table[table != _NO_CELL]
    if len(absent := np.setdiff1d(np.arange(cells.max(initial=0) + 1), cells)):
        raise WhitneyError(f"cells {listing(absent)} have no faces; cells are numbered from 0")
    return sides, cells


def rings_of_edges(edges: Array, cells: Array) -> Rings:
    """The rings of the polygons that have the edges (M, 2), of which edge e bounds ``cells[e]``."""
    # End 2 e + i is point i of edge e. Each meets one other end in its cell.
    keys = np.vstack([edges.ravel(), np.repeat(cells, 2)])
    order = np.lexsort(keys)
    one, other = order[::2], order[1::2]
    is_open = (keys[:, one] != keys[:, other]).any(axis=0)
    is_open[1:] |= (keys[:, one[1:]] == keys[:, other[:-1]]).all(axis=0)
    if is_open.any():
        point, cell = keys[:, one[np.argmax(is_open)]]
        raise WhitneyError(
            f"the faces of cell {cell} do not close at point {point}. Give every face once, those "
            "on the boundary too"
        )
    partners = np.empty_like(order)
    partners[one] = other
    partners[other] = one

    sizes = np.bincount(cells)
    starts = np.cumsum(sizes) - sizes
    ends = order[2 * starts]
    walked = np.empty(len(cells), dtype=np.intp)
    walking = np.arange(len(sizes))
    for step in range(sizes.max()):
        walking = walking[sizes[walking] > step]
        walked[starts[walking] + step] = ends[walking]
        ends[walking] = partners[ends[walking] ^ 1]
    if len(missed := np.setdiff1d(np.arange(len(cells)), walked // 2)):
        raise WhitneyError(
            f"the faces of cells {listing(np.unique(cells[missed]))} make several rings; split them"
        )
    return Rings(edges.ravel()[walked], sizes)
