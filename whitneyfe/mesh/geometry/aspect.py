"""How thin a simplex is, and the room inside it.

The aspect ratio is the longest edge over the least height. It is 1.2 for a regular tetrahedron and
2.4 for those of `Mesh.box`. No face of a simplex has a larger aspect ratio than the simplex.
"""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import THIN_ASPECT
from ...reference.exterior import subsets
from ...reference.frames import Frames


def longest_edges(edges: Array) -> Array:
    """The diameter (E,) of simplices with `edges` (m, d, E) from their first vertex."""
    squares = np.einsum("ije,ije->ie", edges, edges).max(axis=0)
    for i, j in subsets(len(edges), 2):
        side = edges[i] - edges[j]
        np.maximum(squares, np.einsum("je,je->e", side, side), out=squares)
    return np.sqrt(squares)


def facet_slopes(edges: Array) -> Array:
    """The gradients (m+1, d, E) of the barycentric coordinates: inward normals over heights."""
    gradients = Frames(edges).gradients
    return np.concatenate([-gradients.sum(axis=0, keepdims=True), gradients])


def are_thin(edges: Array) -> Array:
    """Which simplices with `edges` (m, d, E) have an aspect ratio above `THIN_ASPECT`."""
    unit_edges = edges / longest_edges(edges)
    # The aspect ratio is at most diameter^m / |det|, which clears most simplices at little cost.
    is_thin = np.abs(Frames(unit_edges).determinant) < 1 / THIN_ASPECT
    if is_thin.any():
        slopes = facet_slopes(unit_edges[..., is_thin])
        is_thin[is_thin] = np.linalg.norm(slopes, axis=1).max(axis=0) > THIN_ASPECT
    return is_thin


def inradii(edges: Array) -> Array:
    """The radius (E,) of the largest ball inside each simplex with `edges` (m, d, E)."""
    return 1 / np.linalg.norm(facet_slopes(edges), axis=1).sum(axis=0)


def inset(corners: Array, margins: Array) -> Array:
    """Simplices (m+1, d, E), as a vertex and its edges, with each facet moved in by `margins` (E,).

    That shrinks each about the centre of its inscribed ball, by at most half.
    """
    slopes = np.linalg.norm(facet_slopes(corners[1:]), axis=1)
    steps = np.minimum(margins, 0.5 / slopes.sum(axis=0)) * slopes
    first = corners[0] + np.einsum("ie,ije->je", steps[1:], corners[1:])
    return np.concatenate([first[None], corners[1:] * (1 - steps.sum(axis=0))])
