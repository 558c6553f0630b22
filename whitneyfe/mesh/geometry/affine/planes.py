"""The planes that bound affine cells."""

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import THIN_ASPECT
from ....reference.frames import Frames


def cell_planes(edges: Array) -> Array:
    """Rows (normal, offset), (d+1, d+1, E), of cells with `edges` (n, d, E) from an origin.

    ``normal . (x - origin) + offset`` is a distance: into the cell from each of its n+1 facets,
    and then along each of the d - n normals of an embedded cell.
    """
    n, d, count = edges.shape
    planes = np.zeros((d + 1, d + 1, count))
    facets = planes[: n + 1]
    # The distance from facet i is lambda_i / |grad lambda_i|, and lambda_0 = 1 - the others.
    facets[1:, :d] = Frames(edges).gradients
    facets[0] = -facets[1:].sum(axis=0)
    facets[0, d] = 1
    facets /= np.sqrt(np.square(facets[:, :d]).sum(axis=1, keepdims=True))

    heights = np.einsum("ije,ije->ie", facets[1:, :d], edges)
    least_heights = np.minimum(heights.min(axis=0), facets[0, d])
    is_thin = THIN_ASPECT * least_heights < np.abs(edges).max(axis=(0, 1))
    if is_thin.any():
        facets[..., is_thin] = _through_vertices(facets[:, :d, is_thin], edges[..., is_thin])
    if n < d:
        axes = np.linalg.qr(edges.transpose(2, 1, 0), mode="complete")[0]
        planes[n + 1 :, :d] = axes[:, :, n:].transpose(2, 1, 0)
    return planes


def _through_vertices(normals: Array, edges: Array) -> Array:
    """Facet planes (n+1, d+1, E) that pass through their own vertices, to round-off.

    The cofactors of a thin cell cancel, and tilt its `normals` (n+1, d, E) by more than that. So
    each is made orthogonal to the edges of its facet, by Gram and Schmidt's method applied twice.
    """
    vertices = np.concatenate([np.zeros_like(edges[:1]), edges])
    planes = np.empty((len(normals), edges.shape[1] + 1, edges.shape[2]))
    for i, normal in enumerate(normals):
        first, *others = np.delete(vertices, i, axis=0)
        units: list[Array] = []
        for vector in [*(other - first for other in others), normal]:
            for unit in units * 2:
                vector = vector - unit * (unit * vector).sum(axis=0)
            units.append(vector / np.sqrt(np.square(vector).sum(axis=0)))
        planes[i, :-1] = units[-1]
        planes[i, -1] = -(units[-1] * first).sum(axis=0)
    return planes
