"""Periodic meshes: the lattice of their shifts, and the points that those join.

A periodic mesh keeps its points and cells, so each cell has its own coordinates. Only the topology
knows that several points are one vertex.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...._linalg.sparse import components
from ...._util.arguments import as_numbers, require_finite
from ...._util.arrays import Array
from ...._util.tolerances import LONG_ERROR
from ....errors import WhitneyError, listing
from ....reference.exterior import subsets
from ...topology.entities import Topology

# Points are joined if they miss each other by less than this fraction of the shortest edge.
SAME_POINT = 1e-3
# A shift is a combination of others if it leaves less than this fraction of itself.
_DEPENDENT = 1e-6
# Points are folded into one period twice, from these phases, in case a fold parts a pair.
_FOLDS = (0.2371, 0.7319)
# A support may meet so many copies of the mesh.
_MOST_COPIES = 10**6
# An item is sought in the copies that it comes this near, in periods.
_MARGIN = 1e-9
# No cell bulges farther beyond its nodes than this, in periods.
_BULGE = 0.1


def as_shifts(shifts: ArrayLike, d: int) -> Array:
    """Return independent shifts (s, d). One that is a whole combination of others is left out."""
    given = np.atleast_2d(as_numbers(shifts, "shifts", real=True))
    require_finite(given, "shifts")
    if given.ndim != 2 or len(given) == 0 or given.shape[1] < d or given[:, d:].any():
        raise WhitneyError(f"shifts must have a row of {d} coordinates each, not {given.tolist()}")
    kept = np.empty((0, d))
    for shift in given[:, :d]:
        counts = np.linalg.lstsq(kept.T, shift)[0]
        allowed = _DEPENDENT * np.linalg.norm(shift)
        if np.linalg.norm(shift - counts @ kept) > allowed:
            kept = np.vstack([kept, shift])
        elif not shift.any() or np.linalg.norm(shift - counts.round() @ kept) > allowed:
            raise WhitneyError(
                f"the shift {shift.tolist()} is zero, or a fraction of those before it; give one "
                "shift for each periodic direction"
            )
    return kept


def join_points(points: Array, cells: Array, shifts: Array) -> tuple[Array, Array]:
    """For each point the lowest that it is joined to, and the points as exact shifts of those."""
    from scipy.spatial import KDTree

    topology = Topology(cells, len(points))
    boundary = np.unique(topology.entities(topology.n - 1)[topology.boundary_facets()])
    if len(boundary) == 0:
        raise WhitneyError("the mesh has no boundary, so there is nothing to join")
    ends = points[topology.entities(1)]
    tolerance = SAME_POINT * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).min()
    duals = np.linalg.pinv(shifts)
    offsets = points[boundary] - points[boundary[0]]
    pairs = []
    for fold in _FOLDS:
        periods = np.floor(offsets @ duals + fold)
        near = KDTree(offsets - periods @ shifts).query_pairs(tolerance, output_type="ndarray")
        pairs.append(boundary[near[(periods[near[:, 0]] != periods[near[:, 1]]).any(axis=1)]])
    starts, images = np.vstack(pairs).T
    count, classes = components(starts, images, len(points))
    lowest = np.full(count, len(points))
    np.minimum.at(lowest, classes, np.arange(len(points)))
    twins = lowest[classes]

    counts = _periods_from_twins(points, twins, shifts)
    joined = Topology(cells, len(points), twins=twins)
    _require_enough_cells(joined, counts)
    one, other = joined.first_points_across()
    if np.linalg.matrix_rank(counts[one] - counts[other]) < len(shifts):
        raise WhitneyError(
            f"the shifts {shifts.tolist()} do not all join sides: no two faces of the boundary "
            f"differ by one of them, to within {tolerance:.1e}. The mesh spans "
            f"{np.ptp(points[boundary], axis=0).tolist()}"
        )
    return twins, points[twins] + counts @ shifts


def _periods_from_twins(points: Array, twins: Array, shifts: Array) -> Array:
    """How many of each shift (V, s) lead to each point from the lowest that it is joined to."""
    return ((points - points[twins]) @ np.linalg.pinv(shifts)).round()


def kept_shifts(shifts: Array, twins: Array, points: Array, moved: Array) -> Array:
    """The shifts that join the same points once those have `moved`."""
    counts = _periods_from_twins(points, twins, shifts)
    steps = moved - moved[twins]
    found = np.linalg.lstsq(counts, steps)[0]
    allowed = _DEPENDENT * np.abs(found).max()
    if np.abs(counts @ found - steps).max() > allowed:
        raise WhitneyError("onto is not periodic: it moves the two sides of a seam differently")
    # Shifts that are the old ones but for round-off stay just those.
    padded = np.pad(shifts, ((0, 0), (0, moved.shape[1])))[:, : moved.shape[1]]
    return np.where(np.abs(found - padded) <= LONG_ERROR * np.abs(moved).max(), padded, found)


def _require_enough_cells(topology: Topology, counts: Array) -> None:
    """The two ends of an edge must tell it apart. `counts` (V, s) are the periods of the points."""
    ends = topology.cells[:, np.array(subsets(topology.n + 1, 2))]
    is_loop = topology.ranks(ends[..., 0]) == topology.ranks(ends[..., 1])
    is_short = is_loop.any(axis=1)
    if not is_short.any():
        steps = (counts[ends[..., 1]] - counts[ends[..., 0]]).reshape(-1, counts.shape[1])
        keys = topology.ranks(ends).reshape(-1, 2) @ [topology.point_count, 1]
        _, firsts, edges = np.unique(keys, return_index=True, return_inverse=True)
        is_short = (steps != steps[firsts[edges]]).reshape(len(ends), -1).any(axis=1)
    if is_short.any():
        raise WhitneyError(
            f"the mesh has too few cells in a period: an edge of cells "
            f"{listing(np.flatnonzero(is_short))} would join a vertex to itself, or the same two "
            "as another edge. Three cells across are enough; refine the mesh first"
        )


class Period:
    """The copies of a mesh, under whole sums of `shifts`.

    The mesh lies in the convex hull of `points`. With `is_rough` its cells may bulge out of that.
    """

    def __init__(self, shifts: Array, points: Array, is_rough: bool) -> None:
        self.shifts = shifts
        self._duals = np.linalg.pinv(shifts)
        phases = points @ self._duals
        self._lower = phases.min(axis=0) - _BULGE * is_rough
        self._upper = phases.max(axis=0) + _BULGE * is_rough

    def shortening(self, offsets: Array) -> Array:
        """The whole periods to add to offsets (..., d), to make them at most half of one."""
        return -(offsets @ self._duals).round() @ self.shifts

    def shifts_toward(self, points: Array, simplices: Array) -> Array:
        """The whole periods that bring points (E, ..., d) nearest to the middles of simplices."""
        phases = simplices @ self._duals
        middles = (phases.min(axis=1) + phases.max(axis=1)) / 2
        middles = np.expand_dims(middles, tuple(range(1, points.ndim - 1)))
        return (middles - points @ self._duals).round() @ self.shifts

    def copies(self, simplices: Array, distance: float = 0.0) -> tuple[Array, Array]:
        """The copies (C, k+1, d) of simplices that come within `distance` of the mesh's range.

        They come with the ascending numbers (C,) of their originals. None is sought more than a
        period beyond that range, where it could not be the nearest.
        """
        # One long step first, so that all copies of a simplex have the same round-off.
        periods = ((self._lower + self._upper) / 2 - simplices[:, 0] @ self._duals).round()
        simplices = simplices + (periods @ self.shifts)[:, None]
        phases = simplices @ self._duals
        margins = _MARGIN + np.minimum(distance * np.linalg.norm(self._duals, axis=0), 1)
        firsts = np.ceil(self._lower - margins - phases.max(axis=1))
        lasts = np.floor(self._upper + margins - phases.min(axis=1))
        choices = np.nan_to_num(np.maximum(lasts - firsts + 1, 0))
        totals = choices.prod(axis=1)
        if totals.max(initial=0) > _MOST_COPIES:
            raise WhitneyError(
                f"a support spans {totals.max():.1e} periods of the mesh, past the limit of "
                f"{_MOST_COPIES:,}; are they in the same units?"
            )
        choices, totals = choices.astype(np.intp), totals.astype(np.intp)
        originals = np.repeat(np.arange(len(simplices)), totals)
        # The number of a copy among those of its original has a digit for each shift.
        numbers = np.arange(len(originals)) - (np.cumsum(totals) - totals)[originals]
        counts = firsts[originals]
        for axis in range(len(self.shifts)):
            numbers, digits = np.divmod(numbers, choices[originals, axis])
            counts[:, axis] += digits
        return simplices[originals] + (counts @ self.shifts)[:, None], originals
