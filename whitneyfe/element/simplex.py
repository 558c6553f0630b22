"""The simplex that a space and its supports live on."""

from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_integer, as_numbers, as_points, require_finite
from .._util.arrays import EPS, Array, read_only
from .._util.frozen import Frozen
from ..errors import WhitneyError
from ..reference.exterior import edge_vectors, subsets
from ..reference.frames import Frames, flat_simplices

MAX_DIMENSION = 12


class ReferenceSimplex(Frozen):
    """An n-simplex: by default the unit one, with vertices 0, e_1, ..., e_n.

    Parameters
    ----------
    n : int
        The dimension, from 1 to 12.
    vertices : (n+1, d) array, optional
        Any other simplex. With d > n it is embedded, and oriented by the order of its vertices.
    """

    n: int
    vertices: Array

    def __init__(self, n: int, vertices: ArrayLike | None = None) -> None:
        self.n = n = as_integer(n, "the dimension n", 1, MAX_DIMENSION)
        corners = np.eye(n + 1, n, -1)
        if vertices is not None:
            corners = np.array(as_numbers(vertices, "vertices", real=True))
        if n == 1 and corners.ndim == 1:
            corners = corners[:, None]
        if corners.ndim != 2 or len(corners) != n + 1 or corners.shape[1] < n:
            raise WhitneyError(
                f"a {n}-simplex needs vertices of shape ({n + 1}, d) with d >= {n}, "
                f"not {corners.shape}"
            )
        require_finite(corners, "vertices")
        if flat_simplices(edge_vectors(corners[None]), np.abs(corners).max())[0]:
            raise WhitneyError(
                f"the simplex with vertices {corners.tolist()} is degenerate: "
                f"they do not span {n} dimensions"
            )
        self.vertices = read_only(corners)

    @property
    def dim(self) -> int:
        """The dimension n."""
        return self.n

    @property
    def embedding_dim(self) -> int:
        """The number d of coordinates of a point."""
        return int(self.vertices.shape[1])

    @cached_property
    def frames(self) -> Frames:
        """The affine map from the unit simplex, as a batch of one."""
        return Frames(edge_vectors(self.vertices[None]))

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        return abs(float(self.frames.determinant[0])) / factorial(self.n)

    @cached_property
    def resolution(self) -> float:
        """The round-off of a barycentric coordinate; large for a small simplex far away."""
        steepest = np.linalg.norm(self.frames.gradients, axis=1).max()
        return float(EPS * np.abs(self.vertices).max() * steepest)

    def faces(self, k: int) -> Array:
        """The vertex numbers of the k-faces, (F, k+1), in lexicographic order."""
        return np.array(subsets(self.n + 1, as_integer(k, "k", 0, self.n) + 1))

    def barycentric(self, points: ArrayLike) -> Array:
        """Barycentric coordinates (P, n+1) of points (P, d)."""
        offsets = as_points(points, self.embedding_dim).T.copy()
        offsets -= self.vertices[0, :, None]
        coordinates = np.empty((self.n + 1, offsets.shape[1]))
        np.matmul(self.frames.gradients[..., 0], offsets, out=coordinates[1:])
        coordinates[0] = 1 - coordinates[1:].sum(axis=0)
        return coordinates.T

    def cartesian(self, barycentric: ArrayLike) -> Array:
        """The points (..., d) with barycentric coordinates (..., n+1)."""
        coordinates = as_numbers(barycentric, "barycentric coordinates", real=True)
        if coordinates.shape[-1:] != (self.n + 1,):
            raise WhitneyError(
                f"barycentric coordinates must have shape (..., {self.n + 1}), "
                f"not {coordinates.shape}"
            )
        return self.vertices[0] + coordinates[..., 1:] @ self.frames.edges[..., 0]

    def contains(self, points: ArrayLike) -> Array:
        """Which points (P, d) lie in the closed simplex, up to 1e-9 of its size."""
        points = as_points(points, self.embedding_dim)
        coordinates = self.barycentric(points)
        slack = 1e-9 + 64 * self.resolution
        aside = np.linalg.norm(self.cartesian(coordinates) - points, axis=1)
        size = np.abs(self.frames.edges).max()
        return (coordinates.min(axis=1) >= -slack) & (aside <= slack * size)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReferenceSimplex) and np.array_equal(self.vertices, other.vertices)

    def __hash__(self) -> int:
        return hash(tuple(self.vertices.flat))

    def __repr__(self) -> str:
        if self == ReferenceSimplex(self.n):
            return f"ReferenceSimplex({self.n})"
        return f"ReferenceSimplex({self.n}, vertices={self.vertices.tolist()})"


def require_simplex(simplex: object) -> ReferenceSimplex:
    """Refuse anything but a `ReferenceSimplex`."""
    if not isinstance(simplex, ReferenceSimplex):
        raise WhitneyError(
            f"expected a simplex such as ReferenceSimplex(2), not {type(simplex).__name__}"
        )
    return simplex
