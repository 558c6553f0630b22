"""Polyhedra, each given by its faces, as tetrahedra that meet face to face."""

from typing import NamedTuple

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ...errors import WhitneyError, listing
from .rings import Rings
from .triangles import Triangles, triangulate
from .volumes import Surfaces, split_surfaces


class Tetrahedra(NamedTuple):
    """What polyhedra were split into.

    Attributes
    ----------
    simplices : (S, 4) int array
    cells : (S,) int array
        The polyhedron of each, ascending.
    tangled : int array
        The polyhedra that have no point from which all their faces are seen.
    new_points : list
        Pairs of point numbers and weights, both (N, corners), whose means are new points.
    """

    simplices: Array
    cells: Array
    tangled: Array
    new_points: list[tuple[Array, Array]]


def split_polyhedra(
    points: Array, faces: Rings, cells: Array, next_point: int, given: Triangles | None = None
) -> Tetrahedra:
    """Split the polyhedra that have the `faces`, of which face f bounds the cell ``cells[f]``.

    `points` is (V, 3). A face of two cells is listed for each, from any corner and either way
    round. New points are numbered from `next_point`. If the triangles of the faces are `given`,
    the cells must ascend and no face may be collapsed.
    """
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    faces = faces.select(order).without_repeats()
    # A face that has collapsed to an edge bounds nothing.
    is_face = faces.sizes > 2
    if len(flat := np.setdiff1d(cells, cells[is_face])):
        raise WhitneyError(f"the faces of cells {listing(flat)} all have fewer than three corners")
    cells = cells[is_face]
    faces = faces.select(is_face)
    triangles, rows, crossed = given or triangulate(points, faces, "faces")
    is_reversed = _reversed_faces(points, faces, cells)[rows]
    triangles[is_reversed] = triangles[is_reversed, ::-1]

    numbers, owners = np.unique(cells, return_inverse=True)
    counts = np.bincount(owners[rows])
    starts = np.cumsum(counts) - counts
    keys = np.unique(owners[faces.rows] * len(points) + faces.corners)
    corners = Rings(keys % len(points), np.bincount(keys // len(points)))

    simplices = []
    parents = []
    tangled = [owners[crossed]]
    new_points = []
    for alike, table in corners.by_size():
        for count in np.unique(counts[alike]):
            places = np.flatnonzero(counts[alike] == count)
            for part in chunks(len(places), count * table.shape[1], MEMORY_CHUNK):
                some = alike[places[part]]
                own = starts[some, None] + np.arange(count)
                surfaces = Surfaces(points, table[places[part]], triangles[own], rows[own])
                split = split_surfaces(surfaces, next_point)
                simplices.append(split.simplices)
                parents.append(some[split.rows])
                tangled += [some[split.tangled], np.setdiff1d(some, parents[-1])]
                new_points.append((surfaces.cells[split.centred], split.weights))
                next_point += len(split.centred)
    by_cell = np.argsort(np.concatenate(parents), kind="stable")
    return Tetrahedra(
        np.concatenate(simplices)[by_cell],
        numbers[np.concatenate(parents)[by_cell]],
        numbers[np.unique(np.concatenate(tangled))],
        new_points,
    )


def _reversed_faces(points: Array, faces: Rings, cells: Array) -> Array:
    """Which faces to turn round, so that those of each cell all point out or all point in."""
    rows = faces.rows
    ends = np.sort([faces.corners, faces.following], axis=0)
    keys = np.vstack([ends, cells[rows]])
    order = np.lexsort(keys)
    is_new = np.r_[True, np.diff(keys[:, order]).any(axis=0)]
    uses = np.diff(np.r_[np.flatnonzero(is_new), len(order)])
    if (uses != 2).any():
        wrong = order[is_new][uses != 2]
        start, end = points[ends[:, wrong[0]]].tolist()
        raise WhitneyError(
            f"the faces of cells {listing(np.unique(cells[rows[wrong]]))} do not close: in the "
            f"first, the edge from {start} to {end} belongs to {uses[uses != 2][0]} of them, not "
            "to two. Give every face once, those on the boundary too, with all its points"
        )
    # Node 2 f is face f as given, and 2 f + 1 its reverse. Two faces agree if they run along their
    # common edge in opposite directions.
    is_rising = faces.corners < faces.following
    one, other = order[::2], order[1::2]
    left = 2 * rows[one]
    right = 2 * rows[other] + (is_rising[one] == is_rising[other])
    _, labels = components(np.r_[left, left ^ 1], np.r_[right, right ^ 1], 2 * len(cells))
    firsts = labels[2 * np.searchsorted(cells, cells)]
    is_reversed = labels[1::2] == firsts
    if len(apart := np.unique(cells[is_reversed == (labels[::2] == firsts)])):
        raise WhitneyError(
            f"the faces of cells {listing(apart)} do not make one closed surface: each is in "
            "several pieces, or has a cavity; split it"
        )
    return np.asarray(is_reversed)
