"""Compiled clipping of segments against cells.

Each cell, grown by its slack, holds an interval of a segment. Overlaps are then removed, so
that each part counts once, however many cells meet along the segment and however nearly.
"""

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled, inlined
from ...._util.tolerances import EPS
from .facets import INVERSE_HEIGHT, SLACK, plane_distances, refine_coordinates
from .tree import CELLS_END, CELLS_START, SKIP, next_leaf

# The columns of an interval, in the parameter t of the segment, which runs from 0 to 1.
_ENTER = 0
_LEAVE = 1


@inlined
def _interval(planes: Array, cell: int, facets: int, distances: Array) -> tuple[float, float]:
    """Where a segment enters and leaves a grown cell, given the `distances` of its two ends."""
    enter = 0.0
    leave = 1.0
    for i in range(distances.shape[1]):
        slack = planes[cell, i, SLACK]
        slack += 2 * EPS * (abs(distances[0, i]) + abs(distances[1, i]))
        # A facet bounds the cell from one side, and the plane of an embedded cell from both.
        for side in range(1 if i < facets else 2):
            sign = 1 - 2 * side
            at_start = slack + sign * distances[0, i]
            at_end = slack + sign * distances[1, i]
            if at_start < 0 and at_end < 0:
                leave = -1.0
            elif at_start < 0:
                enter = max(enter, at_start / (at_start - at_end))
            elif at_end < 0:
                leave = min(leave, at_start / (at_start - at_end))
    return enter, leave


@inlined
def _insert(spans: Array, cells: Array, count: int, enter: float, leave: float, cell: int) -> None:
    """Add an interval to the `count` that are in the order of their starts."""
    at = count
    while at and spans[at - 1, _ENTER] > enter:
        spans[at, _ENTER] = spans[at - 1, _ENTER]
        spans[at, _LEAVE] = spans[at - 1, _LEAVE]
        cells[at] = cells[at - 1]
        at -= 1
    spans[at, _ENTER] = enter
    spans[at, _LEAVE] = leave
    cells[at] = cell


@inlined
def _remove_overlaps(spans: Array, cells: Array, count: int) -> int:
    """Keep the fewest intervals that cover as much, without overlap, and return their number.

    From the end of each, the next is the one that goes farthest. Two meet halfway through their
    overlap.
    """
    kept = 0
    at = 0
    covered = 0.0
    while at < count:
        covered = max(covered, spans[at, _ENTER])
        best = at
        while at < count and spans[at, _ENTER] <= covered:
            if spans[at, _LEAVE] > spans[best, _LEAVE]:
                best = at
            at += 1
        if spans[best, _LEAVE] > covered:
            enter = spans[best, _ENTER]
            covered = spans[best, _LEAVE]
            if kept and enter < spans[kept - 1, _LEAVE]:
                enter = (max(enter, spans[kept - 1, _ENTER]) + spans[kept - 1, _LEAVE]) / 2
                spans[kept - 1, _LEAVE] = enter
            spans[kept, _ENTER] = enter
            spans[kept, _LEAVE] = covered
            cells[kept] = cells[best]
            kept += 1
    return kept


@compiled
def clip_segments(
    segments: Array,
    order: Array,
    boxes: Array,
    links: Array,
    planes: Array,
    thin_numbers: Array,
    thin_edges: Array,
    piece_supports: Array,
    piece_cells: Array,
    corners: Array,
    fractions: Array,
) -> tuple[int, int]:
    """Fill the last four arrays, those of `Pieces`, until they have no more room.

    Returns how many segments were finished, and how many pieces those have.
    """
    facets = corners.shape[2]
    room = len(fractions)
    distances = np.empty((2, segments.shape[2] + 1))
    spans = np.empty((room, 2))
    cells = np.empty(room, np.int64)
    count = 0
    for s in range(len(segments)):
        segment = segments[s]
        found = 0
        node = next_leaf(boxes, links, 0, segment)
        while node < len(links):
            for cell in order[links[node, CELLS_START] : links[node, CELLS_END]]:
                plane_distances(planes, cell, segment, distances)
                enter, leave = _interval(planes, cell, facets, distances)
                if enter < leave:
                    if count + found >= room:
                        return s, count
                    _insert(spans, cells, found, enter, leave, cell)
                    found += 1
            node = next_leaf(boxes, links, links[node, SKIP], segment)

        for piece in range(_remove_overlaps(spans, cells, found)):
            cell = cells[piece]
            plane_distances(planes, cell, segment, distances)
            for end in (_ENTER, _LEAVE):
                for i in range(facets):
                    rise = distances[1, i] - distances[0, i]
                    distance = distances[0, i] + spans[piece, end] * rise
                    corners[count, end, i] = distance * planes[cell, i, INVERSE_HEIGHT]
                if thin_numbers[cell] >= 0:
                    x = segment[0] + spans[piece, end] * (segment[1] - segment[0])
                    edges = thin_edges[thin_numbers[cell]]
                    refine_coordinates(planes, cell, edges, x, corners[count, end])
            piece_supports[count] = s
            piece_cells[count] = cell
            fractions[count] = spans[piece, _LEAVE] - spans[piece, _ENTER]
            count += 1
    return len(segments), count
