"""Where the arguments of a mesh put its cells, and the geometry that follows from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_magnitude
from ..._util.arrays import Array, read_only
from ...errors import WhitneyError
from ..topology.entities import Topology
from .base import Geometry
from .inputs import without_zero_axes
from .periodic.period import Period, as_shifts, join_points
from .polynomial.cells import PolynomialGeometry
from .polynomial.nodes import as_nodes, node_degree, vertex_nodes
from .sphere.cells import SphereGeometry, onto_sphere


class Placement(NamedTuple):
    """The attributes of `Mesh` with these names, and the `twins` of `Topology`."""

    points: Array
    nodes: Array | None
    radius: float | None
    shifts: Array | None
    twins: Array | None

    def geometry(self, topology: Topology) -> Geometry:
        """That of cells with this topology."""
        points, nodes, radius, shifts, _ = self
        if radius is not None:
            return SphereGeometry(points, topology, radius)
        period = None
        if shifts is not None:
            hull = points[topology.listed_cells] if nodes is None else nodes
            period = Period(shifts, hull.reshape(-1, points.shape[1]), is_rough=nodes is not None)
        if nodes is None:
            return Geometry(points, topology, period)
        degree = node_degree(topology.n, nodes.shape[1])
        return PolynomialGeometry(points, topology, period, nodes, degree)

    def with_axes(self, d: int) -> "Placement":
        """The same with zeros added, up to d coordinates. A sphere has just its own."""
        if self.radius is not None:
            return self

        def padded(array: Array) -> Array:
            widths = [(0, 0)] * (array.ndim - 1) + [(0, d - array.shape[-1])]
            return read_only(np.pad(array, widths))

        return self._replace(
            points=padded(self.points),
            nodes=None if self.nodes is None else padded(self.nodes),
            shifts=None if self.shifts is None else padded(self.shifts),
        )


def placement(
    points: Array,
    cells: Array,
    nodes: ArrayLike | None,
    radius: float | None,
    shifts: ArrayLike | None,
    is_part: bool,
) -> Placement:
    """Check the arguments of `Mesh`, and move the points onto the sphere or onto their partners."""
    if radius is not None and (nodes is not None or shifts is not None):
        raise WhitneyError("a mesh on a sphere can have neither nodes nor shifts")
    if is_part and shifts is not None:
        raise WhitneyError(
            "a part with global_ids cannot be periodic; give the points that a seam joins the "
            "same id instead, in parts that each hold only one side of it"
        )
    n = cells.shape[1] - 1
    lagrange = None if nodes is None else as_nodes(nodes, points, cells)
    # One part of a mesh cannot know whether the other parts leave its plane.
    if not is_part:
        used = points[:0] if lagrange is None else lagrange.reshape(-1, points.shape[1])
        points = without_zero_axes(points, without_zero_axes(used, n).shape[1])
    d = points.shape[1]

    if radius is not None:
        radius = as_magnitude(radius, "radius", "a finite number above 0")
        if radius == 0:
            raise WhitneyError("must be a finite number above 0, not 0", argument="radius")
        points = onto_sphere(points, cells, radius)
    lattice = twins = None
    if shifts is not None:
        lattice = read_only(as_shifts(shifts, d))
        twins, points = join_points(points, cells, lattice)
    points = read_only(np.array(points, order="C"))

    if lagrange is None or lagrange.shape[1] == n + 1:
        return Placement(points, None, radius, lattice, twins)
    lagrange = np.ascontiguousarray(lagrange[..., :d])
    lagrange[:, vertex_nodes(n, lagrange.shape[1])] = points[cells]
    return Placement(points, read_only(lagrange), radius, lattice, twins)
