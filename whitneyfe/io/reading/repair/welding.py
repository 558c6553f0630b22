"""Points that coincide."""

import numpy as np
from scipy.spatial import KDTree

from ...._linalg.sparse import components
from ...._util.arguments import as_magnitude
from ...._util.arrays import Array
from ....errors import WhitneyError

MAX_NEIGHBOURS = 64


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
    order = np.lexsort(points[used].T)
    ordered = points[used[order]]
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    clusters = np.empty(len(used), dtype=np.intp)
    clusters[order] = np.cumsum(is_new) - 1
    if tolerance > 0:
        clusters = _join(ordered[is_new], tolerance)[clusters]
    lowest = np.full(len(used), len(points))
    np.minimum.at(lowest, clusters, used)
    targets = np.arange(len(points))
    targets[used] = lowest[clusters]
    return targets


def _join(points: Array, tolerance: float) -> Array:
    """The cluster of each of the distinct `points`."""
    tree = KDTree(points)
    # The pairs of a far too large tolerance would fill the memory, and a sample shows it.
    sample = points[:: max(1, len(points) // 100)]
    if tree.query_ball_point(sample, tolerance, return_length=True).mean() > MAX_NEIGHBOURS:
        raise WhitneyError(
            f"merge_points={tolerance:g} would merge over {MAX_NEIGHBOURS} distinct points at a "
            "time; give a distance well below the size of a cell"
        )
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    return components(pairs[:, 0], pairs[:, 1], len(points))[1]
