"""Cells on a sphere or a circle about the origin: radial projections of straight ones.

With y the point of the straight cell, the map is  x = R y / |y|.  It takes straight lines in a cell
to great circles, so a simplex on the sphere is a straight one in the coordinates of every cell.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import ALL, Array, Which, read_only
from ...._util.tolerances import SHORT_ERROR
from ....errors import Phrase, WhitneyError, listing
from ....reference.exterior import minors
from ....reference.frames import Frames
from ...topology.entities import Topology
from ..curved import CurvedGeometry
from ..polynomial.nodes import MAX_DEGREE
from .patches import LambertCoordinates
from .rays import along_rays, radii_of, spherical_measures

if TYPE_CHECKING:
    from ..affine.clipping import Clipper
    from ..affine.location import Locator


# Without a radius, the points must agree on theirs to this fraction.
_SAME_RADIUS = 1e-3
# Up to this radius, and down to its reciprocal, the squares of areas stay in range.
_MOST_RADIUS = 1e50
# The plane of a cell must stay this fraction of the radius away from the origin.
_LEAST_HEIGHT = 1e-6
# A rule gains about the factor  (a cell's width / its height over the origin) / _CONVERGENCE  with
# each degree. It is raised until that makes _ACCURACY, but by no more than _MOST_EXTRA.
_CONVERGENCE = 4.0
_ACCURACY = 1e-10
_MOST_EXTRA = 24
# The relative error of the polynomials that stand in for arcs in a mesh of their own.
_ARC_ACCURACY = 1e-14


def common_radius(points: Array) -> float:
    """The number with the fewest digits among the distances of points from the origin."""
    radii = radii_of(points)
    least = radii.min() * (1 - SHORT_ERROR)
    most = radii.max() * (1 + SHORT_ERROR)
    if not most - least < _SAME_RADIUS * most:
        raise WhitneyError(
            f"the points lie between {least:.6g} and {most:.6g} from the origin, so on no one "
            "sphere about it",
            cure=["centre the mesh", Phrase("pass {} to move each along its ray", radius=...)],
        )
    rounded = (float(f"{(least + most) / 2:.{digits}e}") for digits in range(17))
    return next(radius for radius in rounded if least <= radius <= most)


def onto_sphere(points: Array, cells: Array, radius: float) -> Array:
    """The points, with those of the cells moved along their rays onto the sphere."""
    n, d = cells.shape[1] - 1, points.shape[1]
    if (n, d) not in ((1, 2), (2, 3)):
        raise WhitneyError(
            f"a sphere takes triangles in 3-D, and a circle segments in 2-D, but these cells have "
            f"dimension {n} in {d}-D",
            cure=Phrase("from_degrees turns longitudes and latitudes into points", command=""),
        )
    if not 1 / _MOST_RADIUS <= radius <= _MOST_RADIUS:
        raise WhitneyError(
            f"a radius must lie between {1 / _MOST_RADIUS:g} and {_MOST_RADIUS:g}, not at "
            f"{radius:g}",
            cure=Phrase("pass {} to move each point along its ray", radius=...),
        )
    radii = radii_of(points)
    used = np.unique(cells)
    if not radii[used].all():
        raise WhitneyError(f"point {used[np.argmin(radii[used])]} is the origin, and on no ray")
    off = used[np.abs(radii[used] - radius) > SHORT_ERROR * radius]
    moved = points.copy()
    moved[off] = along_rays(points[off], radius)
    return moved


class SphereGeometry(CurvedGeometry):
    """Cells whose points lie on the sphere of this `radius`. They are oriented outward."""

    radius: float

    def __init__(self, points: Array, topology: Topology, radius: float) -> None:
        super().__init__(points, topology)
        self.radius = radius
        if len(wide := np.flatnonzero(self.heights < _LEAST_HEIGHT * radius)):
            raise WhitneyError(
                f"the corners of cells {listing(wide)} lie on one great circle, so they span "
                "either nothing or half of the sphere; remove or split them"
            )
        self.extra_degree = int(self.extra_degrees.max(initial=0))

    @cached_property
    def extra_degrees(self) -> Array:
        """See `Geometry.extra_degrees`."""
        widths = np.linalg.norm(self.straight.corners()[1:], axis=1).max(axis=0)
        gains = np.minimum(widths / self.heights / _CONVERGENCE, 0.5)
        return np.minimum(np.log(_ACCURACY) / np.log(gains), _MOST_EXTRA).astype(np.intp)

    @cached_property
    def _cone_volumes(self) -> Array:
        """det(v_0, ..., v_n) for each cell."""
        return minors(self.straight.corners())[0]

    @cached_property
    def heights(self) -> Array:
        """The distance (cells,) from the origin to the plane of each cell's corners."""
        areas = self.straight.frames().determinant
        volumes = np.abs(self._cone_volumes)
        return np.divide(volumes, areas, out=np.zeros_like(areas), where=areas > 0)

    def _bend(self, jets: Array, barycentric: Array, which: Which) -> None:
        # dx = R / |y| (dy - y (y . dy) / |y|^2)
        y = jets[0]
        squares = np.einsum("jqe,jqe->qe", y, y)
        for tangent in jets[1:]:
            tangent -= y * (np.einsum("jqe,jqe->qe", y, tangent) / squares)
        jets *= self.radius / np.sqrt(squares)

    def hessians(self, barycentric: Array, cells: Array) -> Array:
        """See `Geometry.hessians`. With u = y / |y|, a_i = u . dy_i and t_i = dy_i - a_i u,

        d2x_ij = -R (a_i t_j + a_j t_i + (t_i . t_j) u) / |y|^2.
        """
        jets = self.straight.jets(barycentric[:, None], cells)[:, :, 0]
        lengths = np.linalg.norm(jets[0], axis=0)
        u = jets[0] / lengths
        a = np.einsum("jp,ijp->ip", u, jets[1:])[:, None]
        t = jets[1:] - a * u
        mixed = a[:, None] * t
        normal = np.einsum("ijp,kjp->ikp", t, t)[:, :, None] * u
        return np.asarray(-self.radius / lengths**2 * (mixed + mixed.swapaxes(0, 1) + normal))

    def barycentric(self, points: Array, cells: Array) -> Array:
        """See `Geometry.barycentric`. Points are projected radially; one behind the cell is NaN."""
        # x = s v_0 + sum_i (s lambda_i) (v_i - v_0), for some s > 0
        corners = self.straight.corners(cells)
        with np.errstate(invalid="ignore", divide="ignore"):
            offsets = np.moveaxis(along_rays(points, self.radius), 0, -1) - corners[0]
            found = np.einsum("ijp,...jp->...ip", Frames(corners).gradients, offsets)
            scales = 1 + found[..., :1, :]
            found /= np.where(scales > 0, scales, np.nan)
        found[..., 0, :] = 1 - found[..., 1:, :].sum(axis=-2)
        return np.moveaxis(found, -1, 0)

    def boxes(self, cells: Which = ALL) -> tuple[Array, Array]:
        """See `Geometry.boxes`. Each holds the straight cell too."""
        lower, upper = self.straight.boxes(cells)
        # |y|^2 = R^2 - (the variance of the vertices about y), and that is below longest^2 / 3.
        vertices = self.vertices(cells)
        longest = np.square(vertices - np.roll(vertices, 1, axis=1)).sum(axis=2).max(axis=1)
        nearest = np.sqrt(np.maximum(self.radius**2 - longest / 3, self.heights[cells] ** 2))
        stretch = self.radius / nearest
        return np.minimum(lower, stretch * lower), np.maximum(upper, stretch * upper)

    @cached_property
    def measures(self) -> Array:
        """See `Geometry.measures`."""
        return read_only(self.simplex_measures(self.vertices()))

    @cached_property
    def orientation(self) -> Array:
        """See `Geometry.orientation`."""
        return read_only(np.sign(self._cone_volumes))

    @property
    def orients_itself(self) -> bool:
        """See `Geometry.orients_itself`."""
        return True

    def face_degree(self, rows: Array) -> int:
        """See `Geometry.face_degree`. Polynomials stand in for arcs, to round-off if they can.

        One of degree p misses an arc by about (its angle / _CONVERGENCE)^(p + 1) of the radius.
        """
        ends = self.vertices_of(rows)
        chord = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max()
        gain = chord / self.radius / _CONVERGENCE
        return int(np.clip(np.ceil(np.log(_ARC_ACCURACY) / np.log(gain)), 2, MAX_DEGREE))

    def canonical(self, points: Array) -> Array:
        """The radial projections (..., d) of points onto the sphere; NaN for the origin."""
        return along_rays(points, self.radius)

    def simplex_measures(self, vertices: Array) -> Array:
        """The measures (S,) of the arcs or spherical triangles with these vertices (S, k+1, d)."""
        k = vertices.shape[1] - 1
        return self.radius**k * spherical_measures(vertices) if k else np.ones(len(vertices))

    def make_locator(self) -> "Locator":
        """See `Geometry.make_locator`."""
        from .cones import SphereLocator

        return SphereLocator(self)

    def make_clipper(self, locator: "Locator") -> "Clipper":
        """See `Geometry.make_clipper`."""
        from .cones import SphereClipper

        return SphereClipper(locator)

    def patch_coordinates(self) -> LambertCoordinates:
        """See `Geometry.patch_coordinates`."""
        return LambertCoordinates(self)
