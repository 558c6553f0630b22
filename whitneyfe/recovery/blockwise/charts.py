"""Coordinates around each block, in which it and its neighbours are about one unit wide.

They are affine in space, and on a surface constant along the block's normal. On a sphere they are
those of Lambert's map, which keeps areas and bends a smooth field the least.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import EPS, chunks
from ...mesh.geometry.aspect import facet_slopes
from ...mesh.geometry.curved import CurvedGeometry
from ...mesh.geometry.sphere.cells import SphereGeometry, along_rays
from ...reference.exterior import compound, minors
from .blocks import Blocks

# The variance of a coordinate over a unit interval.
_UNIT_VARIANCE = 1 / 12
# A direction goes across a layer if it crosses the faces between the blocks by less than this share
# of what another does, in squares.
_ALONG_THE_FACES = 0.05
# A point counts as no farther round the sphere than where the cosine is this, less one.
_LEAST_CLEARANCE = 1e-3


class Sample(NamedTuple):
    """Points of P faces of dimension m, in the coordinates of a block for each.

    Attributes
    ----------
    points : (n, Q, P) array
    pulls : (C_m, C_n, Q or 1, P) array
        From the components of a form in those coordinates to those on the unit m-simplex. A density
        has instead its value per unit of true measure, so that a constant one is a constant.
    """

    points: Array
    pulls: Array


class Charts:
    """The coordinates y = axes (x - centre) of each of some blocks.

    Attributes
    ----------
    centres, axes : (d, blocks) and (n, d, blocks) array
    across : (blocks,) int array
        How many of the leading axes go across a single layer of blocks, or a single row.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.geometry = geometry = blocks.geometry
        centres, spreads = _moments(blocks)
        if isinstance(geometry, SphereGeometry):
            centres = along_rays(centres, geometry.radius)
        planes = _planes(blocks, centres)
        # The mean over the neighbours, so that a lone sliver keeps round axes.
        touching = blocks.touching.astype(float)
        means = (touching @ spreads.reshape(blocks.count, -1)) / touching.sum(axis=1)[:, None]
        in_plane = planes.swapaxes(1, 2) @ means.reshape(spreads.shape) @ planes
        variances, directions = np.linalg.eigh(in_plane)
        widths = np.sqrt(np.maximum(variances, EPS * variances[:, -1:]) / _UNIT_VARIANCE)
        axes = planes @ directions / widths[:, None]
        self.across = np.zeros(blocks.count, dtype=np.intp)
        if len(layers := np.flatnonzero(blocks.are_layers)):
            steps = (planes @ directions * widths[:, None])[layers]
            crossings = steps.swapaxes(1, 2) @ _crossings(blocks, layers) @ steps
            sizes, turns = np.linalg.eigh(crossings)
            axes[layers] = axes[layers] @ turns
            self.across[layers] = (sizes <= _ALONG_THE_FACES * sizes[:, -1:]).sum(axis=1)
        self.centres = np.ascontiguousarray(centres.T)
        self.axes = np.ascontiguousarray(axes.T)

    def sample(self, k: int, barycentric: Array, faces: Array, blocks: Array) -> Sample:
        """What k-forms need at the coordinates (Q, m+1) of m-faces (P,), seen from blocks (P,)."""
        geometry = self.geometry
        m = barycentric.shape[1] - 1
        centres = self.centres.take(blocks, axis=1)
        axes = self.axes.take(blocks, axis=2)
        corners = geometry.straight.corners(faces, m)
        if isinstance(geometry, CurvedGeometry):
            jets = geometry.jets(barycentric, faces, corners=corners)
        else:
            jets = corners[:, :, None]
        origins = centres
        if geometry.period is not None:
            middles = corners[0] + corners[1:].sum(axis=0) / (m + 1)
            origins = centres - geometry.period.shortening((middles - centres).T).T
        jets[0] -= origins[:, None]
        local = np.einsum("ijp,ajqp->aiqp", axes, jets)
        if isinstance(geometry, SphereGeometry):
            _lambert(local, np.einsum("jp,ajqp->aqp", centres / geometry.radius**2, jets))

        points = local[0]
        if geometry.is_affine:
            points = points + np.matmul(barycentric[:, 1:], local[1:, :, 0].swapaxes(0, 1))
        if k < geometry.n:
            return Sample(points, compound(local[1:], k))
        if geometry.is_affine:
            sizes = geometry.measures[faces][None] * factorial(k)
        else:
            sizes = np.linalg.norm(minors(jets[1:]), axis=0)
        return Sample(points, (sizes * geometry.orientation[faces])[None, None])


def _lambert(local: Array, heights: Array) -> None:
    """Turn the jets of y into those of  s y,  s = sqrt(2 / (1 + cos)), given those of cos - 1."""
    clearances = np.maximum(2 + heights[0], _LEAST_CLEARANCE)
    local[1:] -= local[0] * (heights[1:] / (2 * clearances))[:, None]
    local *= np.sqrt(2 / clearances)


def _moments(blocks: Blocks) -> tuple[Array, Array]:
    """The centroid (blocks, d) and the covariance (blocks, d, d) of the straight blocks."""
    geometry = blocks.geometry.straight
    n, d = geometry.n, geometry.d
    shares = geometry.measures / blocks.sum(geometry.measures)[blocks.of_cells]
    middles = geometry.centres()
    centres = np.column_stack([blocks.sum(shares * column) for column in middles.T])
    spreads = np.empty((len(shares), d, d))
    for part in chunks(len(shares), (n + 1) * d):
        # The mean of x x^T over a simplex is (sum of v v^T + (sum of v) (sum of v)^T) / (n+1)
        # (n+2).
        offsets = geometry.vertices(part) - centres[blocks.of_cells[part], None]
        offsets = np.concatenate([offsets, offsets.sum(axis=1, keepdims=True)], axis=1)
        spreads[part] = offsets.swapaxes(1, 2) @ offsets / ((n + 1) * (n + 2))
    entries = [blocks.sum(shares * column) for column in spreads.reshape(len(shares), -1).T]
    return centres, np.column_stack(entries).reshape(-1, d, d)


def _crossings(blocks: Blocks, some: Array) -> Array:
    """The sums (B, d, d) of S S^T, for the area vectors S of the faces between nearby blocks."""
    geometry = blocks.geometry.straight
    cells, numbers = geometry.topology.owners(geometry.n - 1, blocks.links)
    slopes = facet_slopes(geometry.corners(cells)[1:])[
        geometry.n - numbers, :, np.arange(len(cells))
    ]
    areas = slopes * (geometry.measures[cells, None] / geometry.extent ** (geometry.n - 1))
    products = areas[:, :, None] * areas[:, None]
    sums = np.zeros((blocks.count, geometry.d, geometry.d))
    for side in blocks.sides[:, blocks.links]:
        np.add.at(sums, side, products)
    around = blocks.touching[some] @ sums.reshape(blocks.count, -1)
    return around.reshape(-1, geometry.d, geometry.d)


def _planes(blocks: Blocks, centres: Array) -> Array:
    """Orthonormal columns (blocks, d, n) that span the tangent space of each block."""
    geometry = blocks.geometry
    n, d = geometry.n, geometry.d
    if n == d:
        return np.broadcast_to(np.eye(n), (blocks.count, n, n))
    if isinstance(geometry, SphereGeometry):
        projectors = np.eye(d) - centres[:, :, None] * centres[:, None] / geometry.radius**2
    else:
        frames = geometry.straight.frames()
        by_cell = np.einsum("ije,ike->jke", frames.edges, frames.gradients) * geometry.measures
        entries = [blocks.sum(row) for row in by_cell.reshape(d * d, -1)]
        projectors = np.column_stack(entries).reshape(-1, d, d)
    return np.linalg.eigh(projectors)[1][..., -n:]
