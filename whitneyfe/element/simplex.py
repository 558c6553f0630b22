"""The simplex that a space and its supports live on."""

from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_integer, as_numbers, as_points, require_finite
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from .._util.tolerances import EPS, LONG
from ..errors import WhitneyError
from ..reference.exterior import edge_vectors, subsets
from ..reference.frames import Frames, flat_simplices, to_barycentric

MAX_DIMENSION = 12

# A point counts as inside up to this fraction of the simplex, plus the round-off of a coordinate.
_INSIDE_TOLERANCE = 1e-9


class ReferenceSimplex(Frozen):
    """An n-simplex: by default the unit one, with vertices 0, e_1, ..., e_n.

    Parameters
    ----------
    n : int
        The dimension, from 1 to 12.
    vertices : (n+1, d) array, optional
        A row of d coordinates for each vertex of any other simplex. With d > n it is embedded,
        and oriented by the order of its vertices.

    Attributes
    ----------
    n : int
        The dimension.
    vertices : (n+1, d) array
        A row of coordinates for each vertex.

    Examples
    --------
    >>> wf.ReferenceSimplex(2).vertices
    array([[0., 0.],
           [1., 0.],
           [0., 1.]])
    >>> wf.ReferenceSimplex(1, [-1, 1])
    ReferenceSimplex(1, vertices=[[-1.0], [1.0]])
    """

    n: int
    vertices: Array

    def __init__(self, n: int, vertices: ArrayLike | None = None) -> None:
        self.n = as_integer(n, "the dimension n", 1, MAX_DIMENSION)
        if vertices is None:
            self.vertices = read_only(np.eye(self.n + 1, self.n, -1))
        else:
            self.vertices = read_only(_as_vertices(vertices, self.n))

    @property
    def dim(self) -> int:
        """The dimension n.

        >>> wf.ReferenceSimplex(3).dim
        3
        """
        return self.n

    @property
    def embedding_dim(self) -> int:
        """The number d of coordinates of a point.

        >>> wf.ReferenceSimplex(1, [[0, 0, 0], [1, 2, 2]]).embedding_dim
        3
        """
        return int(self.vertices.shape[1])

    @cached_property
    def frames(self) -> Frames:
        """The affine map from the unit simplex, as a batch of one."""
        return Frames(edge_vectors(self.vertices[None]))

    @property
    def measure(self) -> float:
        """The length, area or volume.

        >>> wf.ReferenceSimplex(2).measure
        0.5
        """
        return abs(float(self.frames.determinant[0])) / factorial(self.n)

    @cached_property
    def resolution(self) -> float:
        """The round-off of a barycentric coordinate; large for a small simplex far away."""
        steepest = np.linalg.norm(self.frames.gradients, axis=1).max()
        return float(EPS * np.abs(self.vertices).max() * steepest)

    def faces(self, k: int) -> Array:
        """List the faces of one dimension.

        Parameters
        ----------
        k : int
            The dimension of the faces, from 0 to n.

        Returns
        -------
        (F, k+1) int array
            A row of ascending vertex numbers for each of the F faces, in lexicographic order.

        Examples
        --------
        >>> wf.ReferenceSimplex(2).faces(1).tolist()
        [[0, 1], [0, 2], [1, 2]]
        """
        k = as_integer(k, "k", 0, self.n)
        return np.array(subsets(self.n + 1, k + 1))

    def barycentric(self, points: ArrayLike) -> Array:
        """Convert points to barycentric coordinates.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point. A point off the plane of an embedded simplex is
            projected onto it.

        Returns
        -------
        (P, n+1) array
            For each point, one for each vertex. They sum to 1; outside, some are negative.

        Examples
        --------
        >>> wf.ReferenceSimplex(2).barycentric([[0.2, 0.3]])
        array([[0.5, 0.2, 0.3]])
        """
        offsets = as_points(points, self.embedding_dim).T.copy()
        offsets -= self.vertices[0, :, None]
        return to_barycentric(self.frames.gradients[..., 0], offsets).T

    def cartesian(self, barycentric: ArrayLike) -> Array:
        """Convert barycentric coordinates to points.

        Parameters
        ----------
        barycentric : (..., n+1) array
            The coordinate of each vertex, on the last axis. They sum to 1.

        Returns
        -------
        (..., d) array
            The points, with their coordinates on the last axis.

        Examples
        --------
        >>> wf.ReferenceSimplex(1, [2, 6]).cartesian([[0.75, 0.25]])
        array([[3.]])
        """
        coordinates = as_numbers(barycentric, "barycentric coordinates", real=True)
        if coordinates.shape[-1:] != (self.n + 1,):
            raise WhitneyError(
                f"barycentric coordinates must have shape (..., {self.n + 1}), "
                f"not {coordinates.shape}"
            )
        return self.vertices[0] + coordinates[..., 1:] @ self.frames.edges[..., 0]

    def contains(self, points: ArrayLike) -> Array:
        """Test which points lie in the closed simplex, up to 1e-9 of its size.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.

        Returns
        -------
        (P,) bool array
            For each point, whether it is inside or on the boundary.

        Examples
        --------
        >>> wf.ReferenceSimplex(2).contains([[0.5, 0.5], [0.5, 0.6]])
        array([ True, False])
        """
        points = as_points(points, self.embedding_dim)
        coordinates = self.barycentric(points)
        tolerance = _INSIDE_TOLERANCE + LONG * self.resolution
        is_within_facets = coordinates.min(axis=1) >= -tolerance
        distance_to_plane = np.linalg.norm(self.cartesian(coordinates) - points, axis=1)
        size = np.abs(self.frames.edges).max()
        is_in_plane = distance_to_plane <= tolerance * size
        return is_within_facets & is_in_plane

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReferenceSimplex) and np.array_equal(self.vertices, other.vertices)

    def __hash__(self) -> int:
        return hash(tuple(self.vertices.flat))

    def __repr__(self) -> str:
        if self == ReferenceSimplex(self.n):
            return f"ReferenceSimplex({self.n})"
        return f"ReferenceSimplex({self.n}, vertices={self.vertices.tolist()})"


def _as_vertices(vertices: ArrayLike, n: int) -> Array:
    """Return a copy (n+1, d) of `vertices`, if they span n dimensions."""
    corners = np.array(as_numbers(vertices, "vertices", real=True))
    if n == 1 and corners.ndim == 1:
        corners = corners[:, None]
    has_shape = corners.ndim == 2 and len(corners) == n + 1 and corners.shape[1] >= n
    if not has_shape:
        raise WhitneyError(
            f"a {n}-simplex needs vertices of shape ({n + 1}, d) with d >= {n}, not {corners.shape}"
        )
    require_finite(corners, "vertices")
    (is_flat,) = flat_simplices(edge_vectors(corners[None]), np.abs(corners).max())
    if is_flat:
        raise WhitneyError(
            f"the simplex with vertices {corners.tolist()} is degenerate: "
            f"they do not span {n} dimensions"
        )
    return corners


def require_simplex(simplex: object) -> ReferenceSimplex:
    """Refuse anything but a `ReferenceSimplex`."""
    if not isinstance(simplex, ReferenceSimplex):
        raise WhitneyError(
            f"expected a simplex such as ReferenceSimplex(2), not {type(simplex).__name__}"
        )
    return simplex
