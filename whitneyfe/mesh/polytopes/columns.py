"""Columns of prisms over polygons, as layered models have them.

The top and the bottom of a thin prism are seldom plane. Split into different triangles they would
no longer be parallel, and might cross. So all the caps of a column take the triangles of one of
them, and each prism falls into prisms over those.
"""

from typing import NamedTuple

import numpy as np

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, THIN_ASPECT, chunks
from .polygons import dot, has_repeats
from .rings import Rings, spans

# A prism over more corners is split like any other solid.
_MOST_CORNERS = 32


class Columns(NamedTuple):
    """The triangles (T, 3) of all faces, and triangular prisms (B, 6) with their cells (B,)."""

    triangles: Array
    prisms: Array
    cells: Array


class _Prisms(NamedTuple):
    """G prisms over m corners."""

    cells: Array  # (G,)
    caps: Array  # (G, 2) faces
    sides: Array  # (G, m) faces
    ends: Array  # (2, G, m): the two ends of each upright edge, as entries of the faces' corners

    def select(self, mask: Array) -> "_Prisms":
        return _Prisms(self.cells[mask], self.caps[mask], self.sides[mask], self.ends[:, mask])


def find_columns(
    points: Array, faces: Rings, cells: Rings, triangles: Array, rows: Array
) -> Columns:
    """Those among `cells`, which are rows of faces. `rows` gives the face of each triangle."""
    areas = np.zeros((len(faces.sizes), 3))
    np.add.at(areas, rows, _areas(points, triangles))
    kinds = [
        _prisms(points, faces, areas, numbers[part], table[part])
        for numbers, table in cells.by_size()
        if 4 <= table.shape[1] - 2 <= _MOST_CORNERS
        for part in chunks(len(table), 8 * table.shape[1] ** 2, MEMORY_CHUNK)
    ]
    # The sides of a prism must keep the diagonals that their own points give them.
    is_cap = np.zeros(len(areas), dtype=bool)
    for kind in kinds:
        is_cap[kind.caps] = True
    kinds = [kind.select(is_cap[kind.sides].sum(axis=1) == 0) for kind in kinds]
    if not any(len(kind.cells) for kind in kinds):
        return Columns(triangles, np.empty((0, 6), dtype=np.intp), rows[:0])

    entries, columns = _copied(faces, kinds, triangles, rows)
    copies = faces.corners[entries]
    is_wrong = (entries < 0).any(axis=1) | (dot(_areas(points, copies), areas[rows]) <= 0)
    is_kept = ~np.isin(columns, columns[rows[is_wrong]])
    prisms = []
    owners = []
    for kind in kinds:
        kind = kind.select(is_kept[kind.caps[:, 0]])
        m = kind.sides.shape[1]
        own = entries[rows.searchsorted(kind.caps[:, 0])[:, None] + np.arange(m - 2)]
        places = own - kind.ends[0, :, :1, None]
        ends = kind.ends[:, np.arange(len(own))[:, None, None], places]
        prisms.append(faces.corners[np.concatenate(ends, axis=2)].reshape(-1, 6))
        owners.append(np.repeat(kind.cells, m - 2))
    chosen = np.where(is_kept[rows, None], copies, triangles)
    return Columns(chosen, np.concatenate(prisms), np.concatenate(owners))


def _areas(points: Array, triangles: Array) -> Array:
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a) / 2


def _prisms(points: Array, faces: Rings, areas: Array, cells: Array, table: Array) -> _Prisms:
    """Those among some cells with the m + 2 faces of `table`."""
    m = table.shape[1] - 2
    sizes = faces.sizes[table]
    may_be = (np.sort(sizes, axis=1) == [4] * m + [m, m]).all(axis=1)
    cells = cells[may_be]
    table = table[may_be]
    rows = np.arange(len(table))[:, None]
    starts = faces.starts

    # The first cap is the largest face that can be one, and the other shares no point with it.
    widths = np.sqrt(np.linalg.norm(areas[table], axis=2)) * (sizes[may_be] == m)
    firsts = table[rows, widths.argmax(axis=1, keepdims=True)]
    lower = starts[firsts] + np.arange(m)
    bottoms = faces.corners[lower]
    quads = faces.corners[starts[table][..., None] + np.arange(4)]
    shared = (quads[..., None] == bottoms[:, None, None]).any(axis=3).sum(axis=2)
    table = table[rows, np.argsort(shared, axis=1, kind="stable")]
    seconds = np.where(faces.sizes[table[:, :1]] == m, table[:, :1], firsts)
    sides = table[:, 1:-1]

    # An upright edge is an edge of a side that joins the caps.
    rings = faces.corners[starts[sides][..., None] + np.arange(4)]
    upper = starts[seconds] + np.arange(m)
    turned = np.roll(rings, 1, axis=2)
    ends = np.hstack([rings, turned]).reshape(len(table), 8 * m, 1)
    other_ends = np.hstack([turned, rings]).reshape(ends.shape)
    from_bottom = (ends == bottoms[:, None]).astype(np.float32)
    to_top = (other_ends == faces.corners[upper][:, None]).astype(np.float32)
    upper = upper[rows, (from_bottom.swapaxes(1, 2) @ to_top).argmax(axis=2)]
    tops = faces.corners[upper]

    # Then the sides must be just the quadrilaterals between those edges.
    expected = np.stack([bottoms, tops, np.roll(tops, 1, axis=1), np.roll(bottoms, 1, axis=1)], 2)
    is_met = (np.sort(expected)[:, :, None] == np.sort(rings)[:, None]).all(axis=3).any(axis=2)
    is_prism = is_met.all(axis=1) & ~has_repeats(np.hstack([bottoms, tops]))
    if m == 4:
        heights = np.linalg.norm(points[tops] - points[bottoms], axis=2).mean(axis=1)
        # A hexahedron is a prism over its largest face if that could leave thin tetrahedra, whose
        # aspect ratio is about twice its own. The diameter is taken as that of a square.
        is_prism &= 2 * np.sqrt(2) * widths.max(axis=1) > THIN_ASPECT * heights
    caps = np.hstack([firsts, seconds])
    return _Prisms(cells, caps, sides, np.stack([lower, upper])).select(is_prism)


def _copied(
    faces: Rings, kinds: list[_Prisms], triangles: Array, rows: Array
) -> tuple[Array, Array]:
    """The triangles (T, 3) of each column's first cap in all its caps, and each face's column.

    They are entries of the faces' corners, and -1 where a column twists into itself.
    """
    count = len(faces.corners)
    lower, upper = np.hstack([kind.ends.reshape(2, -1) for kind in kinds])
    _, lines = components(lower, upper, count)
    owners = faces.rows
    _, columns = components(owners[lower], owners[upper], len(faces.sizes))
    _, firsts = np.unique(columns, return_index=True)

    own = _entries(owners, faces.corners, rows, triangles)
    counts = np.bincount(rows, minlength=len(faces.sizes))
    models = own[spans(rows.searchsorted(firsts[columns]), counts)]
    copies = _entries(owners, lines, rows, lines[models])
    # In the order of their ring they are oriented like it.
    return np.sort(np.where(models < 0, -1, copies), axis=1), columns


def _entries(owners: Array, labels: Array, rows: Array, wanted: Array) -> Array:
    """The one entry in each of the faces `rows` (T,) with a `wanted` (T, 3) label, or -1."""
    width = int(labels.max()) + 1
    order = np.argsort(owners * width + labels)
    keys = (owners * width + labels)[order]
    first = keys.searchsorted(rows[:, None] * width + wanted)
    count = keys.searchsorted(rows[:, None] * width + wanted, "right") - first
    return np.where(count == 1, order[first], -1)
