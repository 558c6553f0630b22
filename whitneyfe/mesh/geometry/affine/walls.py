"""The walls of the cells, as the clipping kernels read them.

A cell has d+1 walls. The first n+1 are its facets, with normals inward, and the others are the
planes in which an embedded cell lies. The row of a wall holds its unit normal (d numbers), a point
of it (d numbers), and then the columns named here.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled
from ...._util.tolerances import EPS
from .location import Locator

# The distance from the wall that round-off may have caused.
SLACK = -2
# For a facet, what turns a distance into a barycentric coordinate.
RATE = -1

_SLACK_BY_SIZE = 1e-14
_SLACK_BY_COORDINATES = 8 * EPS


class Walls(NamedTuple):
    """The walls of all cells, and what else the kernels need of the thin ones.

    Attributes
    ----------
    rows : (cells, d+1, 2d+2) array
    thin_numbers : (cells,) int array
        The number of each cell among the thin ones, or -1.
    thin_edges : (thin cells, n, d) array
        Their edges from their first vertex.
    """

    rows: Array
    thin_numbers: Array
    thin_edges: Array


def build_walls(locator: Locator) -> Walls:
    """The walls of the cells that a locator searches."""
    geometry = locator.geometry
    n = geometry.n
    d = geometry.d
    vertices = geometry.vertices()
    normals = np.empty((len(vertices), d + 1, d))
    normals[locator.tree.order] = locator.planes[..., :d]
    anchors = vertices[:, [1] + [0] * d]  # the lowest vertex of each wall
    heights = np.einsum("eij,eij->ei", normals[:, : n + 1], vertices - anchors[:, : n + 1])

    sizes = np.ptp(vertices, axis=1).max(axis=1)
    magnitudes = np.abs(vertices).max(axis=(1, 2))
    if geometry.period is not None:  # a wall on a seam is also at the other side
        magnitudes = np.maximum(magnitudes, magnitudes.max())
    cell_slacks = _SLACK_BY_SIZE * sizes + _SLACK_BY_COORDINATES * magnitudes
    # For each wall, the cell whose numbers it uses.
    sources = np.repeat(np.arange(len(vertices))[:, None], d + 1, axis=1)
    if n == d:
        # Two cells must decide alike about their common facet, so both use its owner's numbers.
        # Wall i is opposite vertex i, which is the reverse of the topology's order of facets.
        topology = geometry.topology
        sources, faces = topology.owners(n - 1, topology.cell_entities(n - 1)[:, ::-1])
        theirs = normals[sources, n - faces]
        normals = theirs * np.sign(np.einsum("eij,eij->ei", theirs, normals))[..., None]

    walls = np.zeros((len(vertices), d + 1, 2 * d + 2))
    walls[..., :d] = normals
    walls[..., d : 2 * d] = anchors
    walls[..., SLACK] = cell_slacks[sources]
    walls[:, : n + 1, RATE] = 1 / heights
    thin = geometry.thin_faces(n)
    thin_numbers = np.full(len(vertices), -1)
    thin_numbers[thin] = np.arange(len(thin))
    return Walls(walls, thin_numbers, vertices[thin, 1:] - vertices[thin, :1])


@compiled
def wall_distances(walls: Array, cell: int, support: Array, distances: Array) -> None:
    """distances[v, i] = normal_i . (vertex v of the support - point of wall i)."""
    d = support.shape[1]
    for v in range(len(support)):
        for i in range(d + 1):
            total = 0.0
            for j in range(d):
                total += walls[cell, i, j] * (support[v, j] - walls[cell, i, d + j])
            distances[v, i] = total


@compiled
def refine_coordinates(walls: Array, cell: int, edges: Array, x: Array, coordinates: Array) -> None:
    """Correct the barycentric coordinates of x in a thin cell, so that they give x to round-off.

    Each is a distance over a small height. Their errors are independent, and would shift the point
    along the cell by a rounding times the aspect.
    """
    n, d = edges.shape
    corrections = np.zeros(n)
    for j in range(d):
        residual = x[j] - walls[cell, 1, d + j]  # wall 1 passes through the first vertex
        for i in range(n):
            residual -= coordinates[i + 1] * edges[i, j]
        for i in range(n):
            corrections[i] += walls[cell, i + 1, j] * residual * walls[cell, i + 1, RATE]
    coordinates[0] = 1.0
    for i in range(n):
        coordinates[i + 1] += corrections[i]
        coordinates[0] -= coordinates[i + 1]
