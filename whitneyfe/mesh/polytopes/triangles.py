"""The best-shaped triangles of polygons, which do not depend on how a ring is written."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ...errors import Rows, WhitneyError
from ...reference.exterior import edge_vectors
from ...reference.frames import flat_simplices
from .polygons import (
    MAX_CORNERS,
    flatten,
    has_repeats,
    sides_cross,
    split_polygons,
    split_quadrilaterals,
)
from .rings import Rings

# The search for the best triangles takes the cube of the corners. Larger polygons lose their ears.
_MOST_FOR_SEARCH = 16
# Qualities count to so many digits, so that round-off does not choose between equal triangles.
_DIGITS = 9


class Triangles(NamedTuple):
    """Triangles (T, 3), the ascending row (T,) of each one's polygon, and the rows that cross."""

    triangles: Array
    rows: Array
    crossed: Array


def triangulate(points: Array, rings: Rings, name: str) -> Triangles:
    """Split polygons with `points` (V, 3). Each triangle is oriented like its polygon."""
    is_wrong = (rings.sizes < 3) | (rings.sizes > MAX_CORNERS)
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise WhitneyError(
            f"row {row} of {name} has {rings.sizes[row]:,} distinct corners, but a polygon must "
            f"have from 3 to {MAX_CORNERS:,}"
        )
    counts = rings.sizes - 2
    starts = np.cumsum(counts) - counts
    triangles = np.empty((counts.sum(), 3), dtype=np.intp)
    is_crossed = np.zeros(len(counts), dtype=bool)
    for numbers, polygons in rings.by_size():
        pieces, is_crossed[numbers] = _split(points, polygons)
        triangles[starts[numbers, None] + np.arange(pieces.shape[1])] = pieces
    return Triangles(
        triangles, np.repeat(np.arange(len(counts)), counts), np.flatnonzero(is_crossed)
    )


def _split(points: Array, polygons: Array) -> tuple[Array, Array]:
    count, m = polygons.shape
    if m == 3:
        return polygons[:, None], np.zeros(count, dtype=bool)
    if m == 4:
        return split_quadrilaterals(points, polygons)
    # From the lowest point toward the lower of its neighbours, so that two cells agree on a face.
    rows = np.arange(count)
    lowest = polygons.argmin(axis=1)
    is_reversed = polygons[rows, lowest - 1] < polygons[rows, (lowest + 1) % m]
    steps = np.where(is_reversed, -1, 1)[:, None] * np.arange(m)
    polygons = np.take_along_axis(polygons, (lowest[:, None] + steps) % m, axis=1)

    pieces = np.empty((count, m - 2, 3), dtype=np.intp)
    is_left = np.ones(count, dtype=bool)
    for part in chunks(count if m <= _MOST_FOR_SEARCH else 0, m * m, MEMORY_CHUNK):
        corners = flatten(points[polygons[part]])
        best, quality = _best_triangles(corners)
        pieces[part] = np.take_along_axis(polygons[part, None], best, axis=2)
        is_left[part] = (quality <= 0) | sides_cross(corners)
    is_crossed = np.zeros(count, dtype=bool)
    pieces[is_left], is_crossed[is_left] = split_polygons(points, polygons[is_left])
    pieces[is_reversed] = pieces[is_reversed, :, ::-1]
    return pieces, is_crossed


def _best_triangles(corners: Array) -> tuple[Array, Array]:
    """The triangles (P, m-2, 3) of polygons (P, m) whose worst is best, and its quality (P,).

    The quality of a triangle is its signed area over its squared sides. Triangles of a simple
    polygon that are all positive cannot overlap. For the part of the ring from corner i to j,

        best[i, j] = max over i < a < j of min(best[i, a], quality(i, a, j), best[a, j]).
    """
    count, m = corners.shape
    z = np.ascontiguousarray(corners.T)
    best = np.full((m, m, count), np.inf)
    apexes = np.zeros((m, m, count), dtype=np.int8)
    for length in range(2, m):
        for i in range(m - length):
            j = i + length
            side = z[j] - z[i]
            to_apex = z[i + 1 : j] - z[i]
            squares = np.abs(side) ** 2 + np.abs(to_apex) ** 2 + np.abs(side - to_apex) ** 2
            quality = (to_apex.conj() * side).imag / np.where(squares > 0, squares, 1)
            quality = quality.round(_DIGITS)
            worst = np.minimum(quality, np.minimum(best[i, i + 1 : j], best[i + 1 : j, j]))
            best[i, j] = worst.max(axis=0)
            apexes[i, j] = i + 1 + worst.argmax(axis=0)

    # Each triangle stands on a chord, and queues those of its other sides that are chords too.
    rows = np.arange(count)
    chords = np.zeros((count, m, 2), dtype=np.intp)
    chords[:, 0, 1] = m - 1
    queued = np.ones(count, dtype=np.intp)
    triangles = np.empty((count, m - 2, 3), dtype=np.intp)
    for step in range(m - 2):
        first, last = chords[:, step].T.copy()
        apex = apexes[first, last, rows]
        triangles[:, step] = np.column_stack([first, apex, last])
        for start, end in ((first, apex), (apex, last)):
            chords[rows, queued] = np.column_stack([start, end])
            queued += end - start > 1
    return triangles, best[0, m - 1]


def sound_triangles(
    points: Array, rings: Rings, name: str, order: Array | None = None, numbers: Array | None = None
) -> tuple[Array, Array]:
    """The sound triangles of some polygons, and the row of each.

    Ties go by an `order` of the points. A user knows the polygons as the `numbers` among `name`.
    """
    if len(rings.sizes) == 0:
        raise WhitneyError(f"there are no {name}")
    order = np.arange(len(points)) if order is None else order
    in_space = np.pad(points[order], ((0, 0), (0, 3 - points.shape[1])))
    ranked = Rings(np.argsort(order)[rings.corners], rings.sizes).without_repeats()
    triangles, rows, crossed = triangulate(in_space, ranked, name)
    is_proper = ~has_repeats(triangles)  # not so along a slit that joins a hole to the outline
    triangles = order[triangles[is_proper]]
    rows = rows[is_proper]
    vertices = points[triangles]
    is_flat = flat_simplices(edge_vectors(vertices), np.abs(vertices).max(axis=(1, 2)))
    empty = np.setdiff1d(np.arange(len(rings.sizes)), rows)
    if len(wrong := np.unique(np.r_[crossed, rows[is_flat], empty])):
        raise WhitneyError(
            Rows(name, wrong if numbers is None else numbers[wrong]),
            f" cross themselves or are flat, such as the one with the points {rings.row(wrong[0])}",
            cure="list the corners in their order around it, numbered from 0",
        )
    return triangles, rows
