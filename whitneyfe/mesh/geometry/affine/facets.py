"""The planes that bound the cells, as the clipping kernels read them.

A cell has d+1 planes. The first n+1 are those of its facets, with normals inward, and the others
are those in which an embedded cell lies. The row of a plane holds its unit normal (d numbers), a
point of it (d numbers), and then the columns named here.
"""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.jit import compiled
from ...._util.tolerances import SHORT_ERROR
from .location import Locator

# The distance from the plane that round-off may have caused.
SLACK = -2
# For a facet, what turns a distance into a barycentric coordinate.
INVERSE_HEIGHT = -1


class FacetPlanes(NamedTuple):
    """The planes of all cells, and what else the kernels need of the thin ones.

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


def facet_planes(locator: Locator) -> FacetPlanes:
    """The planes of the cells that a locator searches."""
    geometry = locator.geometry
    n = geometry.n
    d = geometry.d
    vertices = geometry.vertices()
    normals = np.empty((len(vertices), d + 1, d))
    normals[locator.tree.order] = locator.planes[..., :d]
    anchors = vertices[:, [1] + [0] * d]  # the lowest vertex of each plane
    heights = np.einsum("eij,eij->ei", normals[:, : n + 1], vertices - anchors[:, : n + 1])

    sizes = np.ptp(vertices, axis=1).max(axis=1)
    magnitudes = np.abs(vertices).max(axis=(1, 2))
    if geometry.period is not None:  # a plane on a seam is also at the other side
        magnitudes = np.maximum(magnitudes, magnitudes.max())
    # A slack must stay below the locator's, whose boxes hold the grown cells, and well below the
    # error that `Clipper.uncertain_fractions` allows for, since it shifts the cuts.
    cell_slacks = SHORT_ERROR * (3 * sizes + magnitudes / 2)
    # For each plane, the cell whose numbers it uses.
    sources = np.repeat(np.arange(len(vertices))[:, None], d + 1, axis=1)
    if n == d:
        # Two cells must decide alike about their common facet, so both use its owner's numbers.
        # Plane i is opposite vertex i, which is the reverse of the topology's order of facets.
        topology = geometry.topology
        sources, faces = topology.owners(n - 1, topology.cell_entities(n - 1)[:, ::-1])
        theirs = normals[sources, n - faces]
        normals = theirs * np.sign(np.einsum("eij,eij->ei", theirs, normals))[..., None]

    planes = np.zeros((len(vertices), d + 1, 2 * d + 2))
    planes[..., :d] = normals
    planes[..., d : 2 * d] = anchors
    planes[..., SLACK] = cell_slacks[sources]
    planes[:, : n + 1, INVERSE_HEIGHT] = 1 / heights
    thin = geometry.thin_faces(n)
    thin_numbers = np.full(len(vertices), -1)
    thin_numbers[thin] = np.arange(len(thin))
    return FacetPlanes(planes, thin_numbers, vertices[thin, 1:] - vertices[thin, :1])


@compiled
def plane_distances(planes: Array, cell: int, support: Array, distances: Array) -> None:
    """distances[v, i] = normal_i . (vertex v of the support - point of plane i)."""
    d = support.shape[1]
    for v in range(len(support)):
        for i in range(d + 1):
            total = 0.0
            for j in range(d):
                total += planes[cell, i, j] * (support[v, j] - planes[cell, i, d + j])
            distances[v, i] = total


@compiled
def refine_coordinates(
    planes: Array, cell: int, edges: Array, x: Array, coordinates: Array
) -> None:
    """Correct the barycentric coordinates of x in a thin cell, so that they give x to round-off.

    Each is a distance over a small height. Their errors are independent, and would shift the point
    along the cell by a rounding times its aspect ratio.
    """
    n, d = edges.shape
    corrections = np.zeros(n)
    for j in range(d):
        residual = x[j] - planes[cell, 1, d + j]  # plane 1 passes through the first vertex
        for i in range(n):
            residual -= coordinates[i + 1] * edges[i, j]
        for i in range(n):
            corrections[i] += (
                planes[cell, i + 1, j] * residual * planes[cell, i + 1, INVERSE_HEIGHT]
            )
    coordinates[0] = 1.0
    for i in range(n):
        coordinates[i + 1] += corrections[i]
        coordinates[0] -= coordinates[i + 1]
