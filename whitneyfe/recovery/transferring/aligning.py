"""Moving the outer points of a new mesh onto an old one, whose coordinates differ by rounding."""

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.geometry.affine.nearest import NearestSearch
from ...mesh.geometry.base import Geometry
from ...mesh.mesh import Mesh, geometry_of

# A point goes onto an edge or a corner of the old boundary if that is within this many times the
# largest distance between the two boundaries. Farther ones are not where it was meant to be.
_MISSES = 4
# Planes that meet at a smaller angle than the root of this are the same one.
_SAME_PLANE = 1e-13
# A cell is crushed if its measure changes by more than this share.
_CRUSHED = 0.5


def aligned(new: Mesh, old: Mesh, tolerance: float) -> Mesh:
    """The new mesh, with its outer points on the old one if they are within `tolerance` of it.

    Integrating there pulls the field back by a piecewise affine map, which commutes with d.
    """
    if not tolerance:
        return new
    points, _ = (
        geometry_of(mesh).point_table("a transfer with a tolerance") for mesh in (new, old)
    )
    pairs = _skins(geometry_of(new), geometry_of(old))
    nearest = [search.nearest(points[outer], tolerance) for outer, search in pairs]
    distances = np.concatenate([found.distances[found.numbers >= 0] for found in nearest])
    radius = min(tolerance, _MISSES * distances.max(initial=0))

    # Each point moves as little as it can into the planes of the old skin around it. So it keeps
    # its place along a flat side, and goes onto an edge where two sides meet.
    count, d = points.shape
    matrices = np.zeros((count, d, d))
    offsets = np.zeros((count, d))
    moved = points.copy()
    for (outer, search), found in zip(pairs, nearest, strict=True):
        near_matrices, near_offsets = search.planes_near(points[outer], radius)
        matrices[outer] += near_matrices
        offsets[outer] += near_offsets
        moved[outer[found.numbers >= 0]] = found.points[found.numbers >= 0]
    near = np.flatnonzero(matrices.any(axis=(1, 2)))
    inverses = np.linalg.pinv(matrices[near], _SAME_PLANE, hermitian=True)
    moves = (inverses @ offsets[near, :, None])[..., 0]
    # Planes that are nearly parallel may meet far away. Then the nearest point has to do.
    is_short = np.linalg.norm(moves, axis=1) <= 2 * new.dim * radius
    moved[near[is_short]] = points[near[is_short]] + moves[is_short]

    result = Mesh(moved, new.cells, global_ids=new.global_ids, check=False, keep_axes=new.keep_axes)
    if np.abs(result.cell_measures / new.cell_measures - 1).max() > _CRUSHED:
        raise WhitneyError(
            f"a tolerance of {tolerance:g} would crush new cells; lower it, or use a fill"
        )
    return result


def _skins(new: Geometry, old: Geometry) -> list[tuple[Array, NearestSearch]]:
    """Numbers of new points, each set with the old simplices that it should lie on."""
    n = new.n
    pairs = []
    if new.is_embedded:
        pairs.append((np.unique(new.topology.cells), NearestSearch(old.vertices())))
    old_rim = old.topology.boundary_facets()
    if len(old_rim):
        new_rim = new.topology.entities(n - 1)[new.topology.boundary_facets()]
        pairs.append((np.unique(new_rim), NearestSearch(old.vertices(old_rim, n - 1))))
    return pairs
