"""Coordinates around each control volume, in which it and its neighbours are about one unit wide.

The geometry supplies flat coordinates. They are scaled here along the principal axes of the
neighbourhood, so that a fit in thin layers is as well conditioned as one in squares.
"""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import EPS, chunks
from ...mesh.geometry.aspect import facet_slopes
from ...reference.polynomials import polynomial_count
from ...reference.quadrature import simplex_rule
from .monomials import monomials
from .volumes import ControlVolumes

# The variance of a coordinate over a unit interval.
_UNIT_VARIANCE = 1 / 12
# Simplices may be this much longer than wide just from how boxes were split, which tells nothing
# of the field.
_SPLIT_RATIO = 3.0
# A direction goes across a layer if its flux through the faces between the control volumes is less
# than this fraction of that of another direction, in squares.
_ALONG_THE_FACES = 0.05


class VolumeCharts:
    """The coordinates y = axes (x - centre) of each of some control volumes.

    With `finds_layers`, the axes of a single layer of them are turned to lie across and along it.

    Attributes
    ----------
    centres, axes : (d, volumes) and (n, d, volumes) array
    across : (volumes,) int array
        How many of the leading axes go across a single layer, or a single row.
    is_layer : (volumes,) bool array
        Which are treated as part of a single layer.
    """

    def __init__(self, volumes: ControlVolumes, finds_layers: bool = True) -> None:
        self.volumes = volumes
        self.coordinates = volumes.geometry.patch_coordinates()
        centres, covariances = _moments(volumes)
        centres = volumes.geometry.canonical(centres)
        planes = self.coordinates.tangent_planes(centres, volumes.of_cells)
        # The mean over the neighbours, so that a lone sliver keeps isotropic axes.
        neighbours = volumes.vertex_neighbours
        sums = (neighbours @ covariances.reshape(volumes.count, -1)).reshape(covariances.shape)
        means = sums / np.diff(neighbours.indptr)[:, None, None]
        variances, directions = np.linalg.eigh(planes.swapaxes(1, 2) @ means @ planes)
        widths = np.sqrt(np.maximum(variances, EPS * variances[:, -1:]) / _UNIT_VARIANCE)
        if volumes.are_simplices:
            widths = _more_isotropic(widths)
        axes = planes @ directions / widths[:, None]
        self.across = np.zeros(volumes.count, dtype=np.intp)
        self.is_layer = volumes.in_single_layer if finds_layers else self.across > 0
        if len(layers := np.flatnonzero(self.is_layer)):
            steps = (planes @ directions * widths[:, None])[layers]
            squares, turns = np.linalg.eigh(
                steps.swapaxes(1, 2) @ _area_tensors(volumes, layers) @ steps
            )
            axes[layers] = axes[layers] @ turns
            self.across[layers] = (squares <= _ALONG_THE_FACES * squares[:, -1:]).sum(axis=1)
        self.centres = np.ascontiguousarray(centres.T)
        self.axes = np.ascontiguousarray(axes.T)
        self._mass_matrices = np.ones((volumes.count, 1, 1))

    def sample(
        self, k: int, barycentric: Array, faces: Array, volumes: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """`PatchCoordinates.sample` of `faces` (P,), each in the chart of one of `volumes` (P,)."""
        origins = self.centres.take(volumes, axis=1)
        axes = self.axes.take(volumes, axis=2)
        return self.coordinates.sample(k, barycentric, faces, origins, axes, near)

    def mass_matrices(self, degree: int) -> Array:
        """The mean (volumes, M, M) over each control volume of the products of the monomials."""
        size = polynomial_count(self.volumes.geometry.n, degree)
        # Those of a lower degree are the leading rows and columns.
        if size > self._mass_matrices.shape[1]:
            self._mass_matrices = self._integrated_products(degree, size)
        return self._mass_matrices[:, :size, :size]

    def _integrated_products(self, degree: int, size: int) -> Array:
        volumes = self.volumes
        geometry = volumes.geometry
        nodes, weights = simplex_rule(geometry.n, 2 * degree)
        fractions = geometry.measures / volumes.measures[volumes.of_cells]
        matrices = np.zeros((volumes.count, size, size))
        in_order = np.argsort(volumes.of_cells, kind="stable")
        for part in chunks(len(in_order), len(nodes) * size):
            cells = in_order[part]
            owners = volumes.of_cells[cells]
            points, _ = self.sample(0, nodes, cells, owners)
            roots = np.sqrt(np.outer(weights, fractions[cells]))
            values = np.ascontiguousarray((monomials(degree, points) * roots).T)
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            matrices[owners[starts]] += np.add.reduceat(values.swapaxes(1, 2) @ values, starts)
        return matrices


def _more_isotropic(widths: Array) -> Array:
    """Ascending widths (volumes, n), made equal up to `_SPLIT_RATIO`, and kept from its square on.

    Their product stays.
    """
    ratios = widths / widths[:, -1:]
    evened = np.clip((_SPLIT_RATIO * ratios) ** 2, ratios, 1)
    return evened * np.exp(np.log(widths / evened).mean(axis=1, keepdims=True))


def _moments(volumes: ControlVolumes) -> tuple[Array, Array]:
    """The centroids (volumes, d) and the covariances (volumes, d, d), with straight cells."""
    geometry = volumes.geometry.straight
    n, d = geometry.n, geometry.d
    fractions = geometry.measures / volumes.sum(geometry.measures)[volumes.of_cells]
    centres = np.column_stack([volumes.sum(fractions * x) for x in geometry.centres().T])
    moments = np.empty((len(fractions), d, d))
    for part in chunks(len(fractions), (n + 2) * d):
        # mean of x x^T over a simplex = (sum of v v^T + (sum of v) (sum of v)^T) / ((n+1) (n+2))
        offsets = geometry.vertices(part) - centres[volumes.of_cells[part], None]
        offsets = np.concatenate([offsets, offsets.sum(axis=1, keepdims=True)], axis=1)
        moments[part] = offsets.swapaxes(1, 2) @ offsets / ((n + 1) * (n + 2))
    entries = [volumes.sum(fractions * entry) for entry in moments.reshape(len(moments), -1).T]
    return centres, np.column_stack(entries).reshape(-1, d, d)


def _area_tensors(volumes: ControlVolumes, some: Array) -> Array:
    """The sums (B, d, d) of S S^T, over the area vectors S of the interfaces around `some` (B,)."""
    geometry = volumes.geometry.straight
    cells, numbers = geometry.topology.owners(geometry.n - 1, volumes.interfaces)
    slopes = facet_slopes(geometry.corners(cells)[1:])
    slopes = slopes[geometry.n - numbers, :, np.arange(len(cells))]
    areas = slopes * (geometry.measures[cells, None] / geometry.extent ** (geometry.n - 1))
    products = areas[:, :, None] * areas[:, None]
    sums = np.zeros((volumes.count, geometry.d, geometry.d))
    for side in volumes.sides[:, volumes.interfaces]:
        np.add.at(sums, side, products)
    around = volumes.vertex_neighbours[some] @ sums.reshape(volumes.count, -1)
    return around.reshape(-1, geometry.d, geometry.d)
