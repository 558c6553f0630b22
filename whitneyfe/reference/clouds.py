"""Clouds: points strictly inside a simplex that determine a polynomial of degree q.

The integrals of a form over many small simplices then cost one value at each point. They are
those of the polynomial through the values, and that is one matrix. A cloud is the same under every
permutation of the vertices.
"""

from functools import lru_cache
from math import comb, factorial

import numpy as np

from .._util.arrays import Array, read_only
from .._util.tolerances import MEMORY_CHUNK, chunks
from .lattice import gauss_nodes, multi_indices
from .polynomials import tabulate_polynomials
from .quadrature import simplex_rule

# Past this degree on a triangle, or past this many points, interpolation magnifies round-off.
_MOST_DEGREE = 16
_MOST_POINTS = 600
# On a segment the points are Gauss's, which are stable at any degree.
MOST_DEGREE_ON_SEGMENTS = 100


def cloud_size(m: int, q: int) -> int:
    """The number Q of points of degree q in an m-simplex."""
    return comb(q + m, m)


def is_stable(m: int, q: int) -> bool:
    """Whether the cloud of degree q may be used on an m-simplex."""
    most = MOST_DEGREE_ON_SEGMENTS if m == 1 else _MOST_DEGREE
    return q <= most and cloud_size(m, q) <= _MOST_POINTS


@lru_cache(maxsize=64)
def cloud(m: int, q: int) -> tuple[Array, Array]:
    """The barycentric points (Q, m+1), and the matrix (Q, Q) from values there to modes.

    The modes are the coefficients of orthogonal polynomials with a mean square of 1, by degree.
    """
    points = gauss_nodes(multi_indices(m, q))
    return read_only(points), read_only(np.linalg.inv(mode_values(q, points).T))


@lru_cache(maxsize=64)
def aliasing(m: int, q: int) -> float:
    """The root mean square of the polynomial that a cloud takes a mode of degree q + 1 for.

    It grows with q, which is Runge's phenomenon. It counts as at least 0.6, as it is for q = 3 in a
    tetrahedron: Gauss points miss the next mode altogether, but not the ones after it.
    """
    points, to_modes = cloud(m, q)
    next_modes = mode_values(q + 1, points)[len(points) :]
    return max(0.6, float(np.linalg.norm(next_modes @ to_modes.T) / np.sqrt(len(next_modes))))


def mode_values(q: int, barycentric: Array) -> Array:
    """The values (Q, P) at points (P, m+1) of the modes up to degree q."""
    return tabulate_polynomials(q, barycentric) / np.sqrt(factorial(barycentric.shape[1] - 1))


def mode_means(q: int, supports: Array) -> Array:
    """The mean (M, Q) of each mode up to degree q over each support (M, k+1, m+1)."""
    count, corners, width = supports.shape
    points, quadrature_weights = simplex_rule(corners - 1, q)
    means = np.empty((count, cloud_size(width - 1, q)))
    for part in chunks(count, len(points) * means.shape[1], MEMORY_CHUNK):
        values = mode_values(q, (points @ supports[part]).reshape(-1, width))
        means[part] = (values.reshape(len(values), -1, len(points)) @ quadrature_weights).T
    return means
