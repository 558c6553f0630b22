"""Bisection of simplices: cutting each in two at the middle of one of its edges.

The edges of a k-simplex are numbered as ``subsets(k + 1, 2)`` lists them.
"""

from functools import cache

import numpy as np

from ..._util.arrays import Array, read_only
from ...reference.exterior import subsets


@cache
def halves(k: int) -> Array:
    """For each edge, the barycentric vertices (edges, 2, k+1, k+1) of the two halves.

    Both have the orientation of the whole, and the first holds the first end of the edge.
    """
    edges = subsets(k + 1, 2)
    vertices = np.tile(np.eye(k + 1), (len(edges), 2, 1, 1))
    for pair, (i, j) in zip(vertices, edges, strict=True):
        pair[0, j] = pair[1, i] = (pair[0, i] + pair[0, j]) / 2
    return read_only(vertices)


def longest_edge(vertices: Array) -> tuple[Array, Array]:
    """The length (S,) and the number (S,) of the longest edge of each simplex (S, k+1, d)."""
    first, second = np.array(subsets(vertices.shape[1], 2) or [(0, 0)]).T
    lengths = np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2)
    return lengths.max(axis=1), lengths.argmax(axis=1)


def bisected(vertices: Array, edges: Array) -> Array:
    """The two halves (2 S, k+1, d) of each simplex (S, k+1, d), across its edge of `edges` (S,)."""
    pairs = halves(vertices.shape[1] - 1)[edges] @ vertices[:, None]
    return pairs.reshape(-1, *vertices.shape[1:])
