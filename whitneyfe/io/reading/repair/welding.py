"""Points that coincide."""

import numpy as np
from scipy.spatial import KDTree

from ...._linalg.sparse import components
from ...._util.arguments import as_magnitude
from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError

# A tolerance within which a point has more others, on average, is taken for a mistake.
MAX_NEIGHBOURS = 64

# That average is over about this many points.
SAMPLE_SIZE = 100


def as_tolerance(merge_points: object) -> float | None:
    """Check the argument `merge_points`."""
    if merge_points is None:
        return None
    meaning = "a distance, where 0 merges points that are equal"
    return as_magnitude(merge_points, "merge_points", meaning, bools=False)


def weld(points: Array, cells: list[Array], tolerance: float) -> Array:
    """For each point (V,), the lowest-numbered one that steps within `tolerance` join it to.

    Only the points in the arrays `cells` take part.
    """
    is_used = np.zeros(len(points), dtype=bool)
    for nodes in cells:
        is_used[nodes] = True
    used = np.flatnonzero(is_used)
    distinct, clusters = _distinct(points[used])
    if tolerance > 0:
        clusters = _clusters_within(distinct, tolerance)[clusters]
    lowest_in_cluster = np.full(len(used), len(points))
    np.minimum.at(lowest_in_cluster, clusters, used)
    targets = np.arange(len(points))
    targets[used] = lowest_in_cluster[clusters]
    return targets


def _distinct(points: Array) -> tuple[Array, Array]:
    """The distinct points, and which of them each of the given ones is."""
    order = np.lexsort(points.T)
    ordered = points[order]
    differs_from_previous = (ordered[1:] != ordered[:-1]).any(axis=1)
    is_new = np.concatenate([[True], differs_from_previous])
    which = np.empty(len(points), dtype=np.intp)
    which[order] = np.cumsum(is_new) - 1
    return ordered[is_new], which


def _clusters_within(points: Array, tolerance: float) -> Array:
    """The cluster of each of the distinct `points`."""
    tree = KDTree(points)
    # The pairs of a far too large tolerance would fill the memory, and a sample shows it.
    sample = points[:: max(1, len(points) // SAMPLE_SIZE)]
    neighbour_counts = tree.query_ball_point(sample, tolerance, return_length=True)
    if neighbour_counts.mean() > MAX_NEIGHBOURS:
        raise WhitneyError(
            Phrase("{} would merge", merge_points=tolerance),
            f" over {MAX_NEIGHBOURS} distinct points at a time",
            cure="give a distance well below the size of a cell",
        )
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    _, clusters = components(pairs[:, 0], pairs[:, 1], len(points))
    return clusters
