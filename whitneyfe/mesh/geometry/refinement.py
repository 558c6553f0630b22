"""Uniform refinement: an n-simplex becomes 2^n, between its vertices and its edges' middles."""

from functools import cache

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, listing
from ...reference.bernstein import node_coordinates
from ...reference.exterior import edge_vectors, minors
from ...reference.lattice import uniform_lattice
from .base import Geometry

# A tetrahedron is cut along the line between the middles of its edges 02 and 13. These orders of
# its vertices make that each of its three diagonals.
_DIAGONAL_ORDERS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])


@cache
def _children(m: int) -> Array:
    """For each vertex of each child, the two vertices (2^m, m+1, 2) that it is the middle of."""
    if m == 0:
        return np.zeros((1, 1, 2), dtype=np.intp)
    lattice = uniform_lattice(m, m, 2)
    return np.stack([lattice.argmax(axis=2), m - lattice[..., ::-1].argmax(axis=2)], axis=2)


class Refinement:
    """That of a geometry without seams, which has these `points`.

    Attributes
    ----------
    points : (V + edges, d) array
        The old points, and then the middle of each edge.
    """

    def __init__(self, geometry: Geometry, points: Array) -> None:
        self._geometry = geometry
        self._topology = geometry.topology
        self._ends = self._topology.entities(1)
        self.points = np.vstack([points, geometry.centres(m=1)])

    def _pairs(self, rows: Array) -> Array:
        """Like `_children` for each row, in its own order and with its orientation."""
        m = rows.shape[1] - 1
        # Neighbours cut their common face alike if they start from the same order.
        order = np.argsort(rows, axis=1)
        if m == self._topology.n == 3:
            # The shortest diagonal keeps the shapes from getting worse with each refinement.
            vertices = self.points[np.sort(rows, axis=1)][:, _DIAGONAL_ORDERS]
            lengths = np.square([1, -1, 1, -1] @ vertices).sum(axis=2)
            order = np.take_along_axis(order, _DIAGONAL_ORDERS[lengths.argmin(axis=1)], axis=1)
        pairs = order[:, _children(m)].reshape(-1, m + 1, 2)
        if m:
            corners = np.eye(m + 1)[pairs, 1:].sum(axis=2)
            is_flipped = minors(edge_vectors(corners))[0] < 0
            pairs[is_flipped, :2] = pairs[is_flipped, 1::-1]
        return pairs.reshape(len(rows), 2**m, m + 1, 2)

    def rows(self, rows: Array, name: str) -> Array:
        """The children (G 2^m, m+1) of rows (G, m+1) of point numbers, row by row."""
        ends = rows[np.arange(len(rows))[:, None, None, None], self._pairs(rows)]
        numbers = ends[..., 0].copy()
        is_middle = ends[..., 0] != ends[..., 1]
        edges = self._topology.find(ends[is_middle])
        if (edges < 0).any():
            strays = np.unique(np.nonzero(is_middle)[0][edges < 0])
            raise WhitneyError(
                f"rows {listing(strays)} of {name} are not faces of the mesh's cells, so they "
                "cannot be refined with it; leave them out"
            )
        numbers[is_middle] = self._topology.point_count + edges
        return numbers.reshape(-1, rows.shape[1])

    def nodes(self, degree: int) -> Array:
        """The nodes (E 2^n, N, d) of the children of the cells."""
        cells = self._topology.listed_cells
        n = self._topology.n
        places = np.argsort(np.argsort(cells, axis=1), axis=1)
        pairs = places[np.arange(len(cells))[:, None, None, None], self._pairs(cells)]
        coordinates = node_coordinates(n, degree) @ np.eye(n + 1)[pairs].mean(axis=3)
        nodes = self._geometry.positions(coordinates.reshape(len(cells), -1, n + 1))
        return nodes.reshape(len(cells) * 2**n, -1, self._geometry.d)

    def point_data(self, values: Array) -> Array:
        """Real and complex numbers are averaged. A label is that of the edge's lower end."""
        middles = values[self._ends[:, 0]]
        if values.dtype.kind in "fc":
            middles = (middles + values[self._ends[:, 1]]) / 2
        return np.concatenate([values, middles])
