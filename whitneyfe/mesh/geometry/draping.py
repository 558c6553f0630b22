"""Projection of supports that slightly miss a mesh onto it, for every kind of geometry.

Each vertex moves to the nearest point of the mesh. On a curved surface, or beside a concave
boundary, the simplex between those points still leaves the mesh. It is then bisected across its
longest edge, until each part lies in the mesh or projects into one cell. This is called *draping*.

In a cell without nodes such a part is straight in the barycentric coordinates. In a polynomial cell
it is curved, and is interpolated through the nearest points to a lattice in the part.
"""

from functools import cache
from math import comb, factorial
from typing import TYPE_CHECKING

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS, SOLVE_ERROR, chunks
from ...reference.bernstein import bernstein_jets, node_coordinates, to_controls
from ...reference.exterior import minors
from ...reference.quadrature import simplex_rule
from .bisection import bisected, longest_edge
from .pieces import MOST_DEGREES, Pieces

if TYPE_CHECKING:
    from .affine.clipping import Clipper
    from .affine.location import Locator
    from .base import Geometry

# A segment has one part to bisect at each edge of a surface, and so is bisected down to round-off.
# The parts of a larger simplex along an edge double with every few bisections, so it gets fewer.
_MOST_BISECTIONS = 40
_USUAL_BISECTIONS = 10
# Those go on while a part leaves its cell by more than this fraction of the cell's diameter,
_FAR_OUTSIDE = 1 / 8
# unless it has stopped shrinking, and is so many times as long as bisection should have left it.
_STALLED = 4
# A larger simplex counts as lying in a cell if it leaves it by less than this fraction of its size.
_NEARLY_INSIDE = 1e-4
# Any simplex does if it leaves it by so many of the locator's slacks, as a nearest point may.
_SLACKS = 4
# After its last bisection, a part that is still this fraction of its support spans a real gap.
_LARGEST_REST = 1 / 4
# The degree of a curved part, and the error that it may have, relative to its support's length.
_CURVE_DEGREE = 6
_CURVE_ERROR = 1e-10
# The nearest points of a part have jumped if they are so many times as far apart as its own.
_MOST_STRETCH = 4


def drape(clipper: "Clipper", simplices: Array, tolerance: float) -> tuple[Pieces, Array]:
    """The pieces of the projections of simplices (S, k+1, d), and each one's fraction in the mesh.

    A part with a vertex beyond the `tolerance` counts only where it lies in the mesh.
    """
    geometry, locator = clipper.geometry, clipper.locator
    count, k = len(simplices), simplices.shape[1] - 1
    is_curved = geometry.degree > 1 and k > 0
    if is_curved and k == geometry.d:
        return _inner_parts(clipper, simplices, tolerance)
    whole_lengths = longest_edge(simplices)[0]
    magnitudes = np.abs(simplices).max(axis=(1, 2))
    errors = SOLVE_ERROR * magnitudes + _CURVE_ERROR * whole_lengths * is_curved
    owners = np.arange(count)
    found = [Pieces.none(k, geometry.n)]
    missing = np.zeros(count)

    def keep(pieces: Pieces, numbers: Array) -> None:
        """Add the pieces of the parts with these numbers, at the present level."""
        supports = owners[numbers[pieces.supports]]
        found.append(pieces._replace(supports=supports, fractions=pieces.fractions / 2**level))

    for level in range(_MOST_BISECTIONS + 1):
        moved, moves = _nearest_points(locator, simplices, tolerance)
        cells, _, heights = locator.nearest(moved.mean(axis=1))
        lengths, edges = longest_edge(moved)
        corners, gaps = _in_cells(geometry, moved, cells)
        is_last = _are_last(geometry, k, level, cells, gaps, lengths, whole_lengths[owners])

        # Those that now lie in the mesh are clipped, and their centres tell which may. Beside a
        # curved boundary a straight part stands for the projection only if it has hardly moved.
        is_open = np.isfinite(moves)
        is_straight = moves <= _NEARLY_INSIDE * lengths if is_curved else is_open
        inner = np.flatnonzero(is_straight & (heights <= HALF_DIGITS * magnitudes[owners]))
        pieces, covered = _clipped(clipper, moved[inner])
        keep(pieces.select(covered[pieces.supports] == 1), inner)
        is_done = np.zeros(len(moved), dtype=bool)
        is_done[inner[covered == 1]] = True

        # Those that project into one cell are pieces of it, and so are the last if they are small.
        least = errors[owners] + _SLACKS * locator.slacks[locator.places[cells]]
        allowed = least + _NEARLY_INSIDE * lengths * (k > 1)
        is_small = (gaps <= tolerance) | (lengths < _LARGEST_REST * whole_lengths[owners])
        allowed[is_last] = np.where(is_small[is_last], np.inf, -1.0)
        single = np.flatnonzero(is_open & ~is_done & (gaps <= allowed))
        numbers = np.arange(len(single))
        pieces = Pieces(numbers, cells[single], corners[single], np.ones(len(single)))
        if is_curved:
            pieces, gaps, misses = _curved(locator, simplices[single], pieces, tolerance)
            # A shorter part may miss by more, and still sweep no greater area.
            is_resolved = misses <= np.where(is_last, np.inf, least * 2 ** (level / k))[single]
            pieces = pieces.select(is_resolved & (gaps <= allowed[single]))
        keep(pieces, single)
        is_done[single[pieces.supports]] = True

        lost = np.flatnonzero(~is_done & (is_last | ~is_open))
        pieces, covered = _clipped(clipper, moved[lost])
        keep(pieces, lost)
        np.add.at(missing, owners[lost], (1 - covered) / 2**level)
        is_done[lost] = True
        if is_done.all():
            break

        if is_curved:
            # Parts stay where they were given, so that their projections fit together. Only one
            # whose nearest points jump across a crease moves, which closes the gap.
            own_lengths, own_edges = longest_edge(simplices)
            stays = lengths <= _MOST_STRETCH * own_lengths
            moved[stays], edges[stays] = simplices[stays], own_edges[stays]
        simplices = bisected(moved[~is_done], edges[~is_done])
        owners = np.repeat(owners[~is_done], 2)
    return Pieces.joined(found), 1 - missing


def _inner_parts(clipper: "Clipper", simplices: Array, tolerance: float) -> tuple[Pieces, Array]:
    """`drape` for simplices of the dimension of space, whose outer parts project to no volume."""
    pieces, covered = _clipped(clipper, simplices)
    lattice = node_coordinates(simplices.shape[1] - 1, _CURVE_DEGREE)
    _, moves = _nearest_points(clipper.locator, lattice @ simplices, tolerance)
    return pieces, np.where(np.isfinite(moves), 1.0, covered)


def _nearest_points(locator: "Locator", points: Array, tolerance: float) -> tuple[Array, Array]:
    """The nearest points of the mesh to sets of points (P, Q, d), and the longest move (P,).

    A point that is beyond the `tolerance` stays where it is, and its move counts as infinite.
    """
    nearest = locator.nearest(points.reshape(-1, points.shape[2]), tolerance)
    distances = np.where(nearest.numbers >= 0, nearest.distances, np.inf)
    return nearest.points.reshape(points.shape), distances.reshape(points.shape[:2]).max(axis=1)


def _clipped(clipper: "Clipper", simplices: Array) -> tuple[Pieces, Array]:
    """All the pieces of simplices (S, k+1, d), and the fraction of each in the mesh."""
    batches = [Pieces.none(simplices.shape[1] - 1, clipper.geometry.n)]
    covered = clipper.cover(simplices, batches.append) if len(simplices) else np.empty(0)
    return Pieces.joined(batches), covered


def _in_cells(geometry: "Geometry", points: Array, cells: Array) -> tuple[Array, Array]:
    """The coordinates (P, Q, n+1) of sets of points in `cells`, and how far (P,) each is outside.

    Both are NaN where the map of the cell does not reach so far.
    """
    centres = points.mean(axis=1, keepdims=True)
    points = points + (geometry.wrapped(centres, cells) - centres)
    coordinates = geometry.barycentric(points, cells)
    within = np.maximum(coordinates, 0)
    within /= within.sum(axis=2, keepdims=True)
    gaps = np.linalg.norm(geometry.positions(within, cells) - points, axis=2)
    return coordinates, gaps.max(axis=1)


def _are_last(
    geometry: "Geometry",
    k: int,
    level: int,
    cells: Array,
    gaps: Array,
    lengths: Array,
    wholes: Array,
) -> Array:
    """A mask of the parts that are bisected no further.

    They leave their `cells` by `gaps`, and have these `lengths`, and their supports `wholes`.
    """
    if k == 0 or level == _MOST_BISECTIONS:
        return np.ones(len(cells), dtype=bool)
    if k == 1 or level < _USUAL_BISECTIONS:
        return np.zeros(len(cells), dtype=bool)
    is_near = gaps <= _FAR_OUTSIDE * longest_edge(geometry.vertices(cells))[0]
    return np.asarray(is_near | (lengths >= _STALLED * 0.5 ** (level / k) * wholes))


@cache
def _interpolation(k: int) -> tuple[Array, Array, Array]:
    """The points at which a curved k-simplex is sampled, and two maps from the samples.

    The points (N + k+1, k+1) are the nodes, and then some between them. The first map (k+1, N)
    predicts the latter from the former. The second (k+1, Q, N) gives the points of a quadrature
    rule, and then the tangents there. The first tangent is scaled by the rule's weight.
    """
    nodes = node_coordinates(k, _CURVE_DEGREE)
    tests = (np.eye(k + 1) * np.pi * _CURVE_DEGREE + 1) / (np.pi * _CURVE_DEGREE + k + 1)
    points, weights = simplex_rule(k, 2 * MOST_DEGREES[k] + 1)
    controls = to_controls(k, _CURVE_DEGREE)
    jets = bernstein_jets(_CURVE_DEGREE, points) @ controls
    jets[1] *= weights[:, None] / factorial(k)
    return np.vstack([nodes, tests]), bernstein_jets(_CURVE_DEGREE, tests)[0] @ controls, jets


def _curved(
    locator: "Locator", simplices: Array, pieces: Pieces, tolerance: float
) -> tuple[Pieces, Array, Array]:
    """The `pieces` of simplices (P, k+1, d), one each, bent to follow their nearest points.

    They come with how far (P,) each leaves its cell, and how far it misses those points. The latter
    is NaN if one of the points is beyond the `tolerance`.
    """
    geometry = locator.geometry
    count, k = len(simplices), simplices.shape[1] - 1
    lattice, to_tests, to_jets = _interpolation(k)
    nodes = np.empty((count, to_jets.shape[1], geometry.n + 1))
    steps = np.empty((*nodes.shape[:2], comb(geometry.n, k)))
    gaps, misses = np.empty((2, count))
    for run in chunks(count, to_jets[..., 0].size * (geometry.n + 1)):
        cells = pieces.cells[run]
        feet, moves = _nearest_points(locator, lattice @ simplices[run], tolerance)
        coordinates, gaps[run] = _in_cells(geometry, feet, cells)
        coordinates[np.isinf(moves)] = np.nan
        samples, tests = np.split(coordinates, [to_tests.shape[1]], axis=1)
        errors = geometry.positions(to_tests @ samples, cells) - geometry.positions(tests, cells)
        misses[run] = np.linalg.norm(errors, axis=2).max(axis=1)
        # Differences from a corner keep the digits of a small part.
        jets = to_jets[:, None] @ (samples - samples[:, :1])
        nodes[run] = samples[:, :1] + jets[0]
        steps[run] = np.moveaxis(minors(np.moveaxis(jets[1:, ..., 1:], -1, 1)), 0, -1)
    return pieces._replace(nodes=nodes, steps=steps), gaps, misses
