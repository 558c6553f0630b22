"""Simplices on which a field is sampled: cut finer for colours, or dotted with points."""

from math import factorial
from typing import NamedTuple

import numpy as np
import pyvista
from scipy.spatial import KDTree

from ..._util.arrays import Array
from ...io.writing.nodes import cell_pattern
from ...reference.exterior import edge_vectors, minors

# The name of the array in which a dataset keeps the cells of the mesh that it lies in.
CELL = "cell"

# The size of the random sample from which points are spread: for each point, and its limits.
_SAMPLES_PER_POINT = 60
_FEWEST_SAMPLES = 6000
_MOST_SAMPLES = 100_000
# The first guess is picked among about this many samples for each point.
_CANDIDATES_PER_POINT = 8
_LLOYD_STEPS = 12
# A single point has no neighbour, and this stands for its distance from one.
_LONE_GAP = 0.5


class Spread(NamedTuple):
    """Evenly spread local points (P, 3), the cell (P,) of each, and their usual distance."""

    points: Array
    cells: Array
    gap: float


class Triangulation(NamedTuple):
    """Simplices (T, m+1, 3) in local coordinates, and the cell (T,) of the mesh that holds each."""

    vertices: Array
    cells: Array

    @classmethod
    def of(cls, surfaces: list[pyvista.PolyData]) -> "Triangulation":
        """The triangles of pyvista surfaces whose polygons know their `CELL`."""
        parts = [surface.triangulate() for surface in surfaces if surface.n_cells]
        vertices = [np.asarray(part.points, dtype=float)[part.regular_faces] for part in parts]
        cells = [part.cell_data[CELL] for part in parts]
        return cls(np.concatenate(vertices), np.concatenate(cells))

    @property
    def dim(self) -> int:
        """The dimension m of the simplices."""
        return int(self.vertices.shape[1]) - 1

    def refined(self, budget: int, most: int) -> tuple[Array, Array]:
        """About `budget` smaller simplices, with each edge cut into `most` parts at most.

        Returns the points (T, Q, 3) of each simplex, and the rows (S, m+1) of them that cut it.
        """
        count = len(self.cells)
        # Cutting each edge into p parts gives p^m simplices.
        parts = int(np.clip((budget / count) ** (1 / self.dim), 1, most))
        barycentric, (pattern, _) = cell_pattern(self.dim, parts, False)
        return barycentric @ self.vertices, pattern

    def spread(self, count: int, least_gap: float = 0.0) -> Spread:
        """`count` points of a large random sample, nearest the centres of Lloyd's iteration.

        There are fewer if they would be nearer to each other than about `least_gap`.
        """
        size = max(_FEWEST_SAMPLES, min(_SAMPLES_PER_POINT * count, _MOST_SAMPLES))
        sample, cells = self.random_points(size)
        stride = max(1, size // (_CANDIDATES_PER_POINT * count))
        centres = _farthest_points(sample[::stride], count, least_gap)
        for _ in range(_LLOYD_STEPS):
            centres = _lloyd_step(centres, sample)
        # A centre may lie off a region that is not convex, and a point of the sample never does.
        _, chosen = KDTree(sample).query(centres)
        return Spread(sample[chosen], cells[chosen], _usual_gap(centres))

    def measures(self) -> Array:
        """The length, area or volume (T,) of each simplex."""
        return np.linalg.norm(minors(edge_vectors(self.vertices)), axis=0) / factorial(self.dim)

    def random_points(self, count: int) -> tuple[Array, Array]:
        """Points (count, 3) of even density, the same in every call, and their cells."""
        measures = self.measures()
        # Each simplex gets points in proportion to its measure.
        marks = (np.arange(count) + 0.5) / count * measures.sum()
        which = np.searchsorted(np.cumsum(measures), marks)
        barycentric = np.random.default_rng(0).dirichlet(np.ones(self.dim + 1), count)
        return np.einsum("pv,pvd->pd", barycentric, self.vertices[which]), self.cells[which]


def _farthest_points(points: Array, count: int, least_gap: float) -> Array:
    """Up to `count` of the points, each as far as can be from those before it."""
    chosen = [0]
    squared_distances = np.full(len(points), np.inf)
    for _ in range(count - 1):
        offsets = points - points[chosen[-1]]
        to_last = np.einsum("pd,pd->p", offsets, offsets)
        np.minimum(squared_distances, to_last, out=squared_distances)
        if squared_distances.max() < least_gap**2:
            break
        chosen.append(int(squared_distances.argmax()))
    return points[chosen]


def _lloyd_step(centres: Array, sample: Array) -> Array:
    """Move each centre to the mean of the sample points that are nearest to it, if it has any."""
    count = len(centres)
    _, nearest = KDTree(centres).query(sample)
    members = np.bincount(nearest, minlength=count)[:, None]
    sums = np.column_stack([np.bincount(nearest, column, count) for column in sample.T])
    return np.where(members > 0, sums / np.maximum(members, 1), centres)


def _usual_gap(points: Array) -> float:
    if len(points) == 1:
        return _LONE_GAP
    # The nearest point to each is itself.
    to_neighbour, _ = KDTree(points).query(points, k=[2])
    return float(np.median(to_neighbour))
