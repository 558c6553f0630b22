"""Location and clipping on a sphere, where each cell is the cone over it from the origin.

A cone has flat facets, so the loops for straight cells serve. They get no plane for the cell to lie
in, and their coordinates are those of the cone, which sum to 1 after a scaling.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import SHORT_ERROR
from ....errors import WhitneyError
from ....reference.exterior import subsets
from ..affine.clipping import Clipper
from ..affine.facets import INVERSE_HEIGHT, SLACK, FacetPlanes
from ..affine.location import Locator
from ..affine.nearest import Nearest, NearestSearch
from ..affine.planes import cell_planes
from ..bisection import bisected, longest_edge
from ..pieces import Pieces
from .rays import along_rays, spherical_measures

if TYPE_CHECKING:
    from .cells import SphereGeometry

# A straight support may dip under the sphere by about the size of a cell, within these fractions
# of the radius. A longer one is bisected first.
_LEAST_DIP = 1e-9
_MOST_DIP = 0.1
# A support spans no one arc or triangle if its hull comes this near the origin, beside the radius.
_THROUGH_THE_ORIGIN = 1e-7


def _cone_normals(geometry: "SphereGeometry", cells: Which) -> Array:
    """The unit normal (E, n+1, d) into each cone, of the facet opposite each vertex."""
    corners = geometry.straight.corners(cells)
    # The simplex with the cell's vertices and then the origin has the same facets.
    edges = np.concatenate([corners[1:], -corners[:1]])
    return cell_planes(edges)[:-1, :-1].transpose(2, 0, 1)


class SphereLocator(Locator):
    """Finds the cell that holds the radial projection of a point."""

    geometry: "SphereGeometry"

    def __init__(self, geometry: "SphereGeometry") -> None:
        size = np.median(geometry.measures) ** (1 / geometry.n) if len(geometry.measures) else 0
        self.dip = float(np.clip(size / geometry.radius, _LEAST_DIP, _MOST_DIP))
        super().__init__(geometry)

    def _boxes(self, cells: Which) -> tuple[Array, Array]:
        lower, upper = self.geometry.boxes(cells)
        inner = 1 - self.dip
        return np.minimum(lower, inner * lower), np.maximum(upper, inner * upper)

    def _planes(self, cells: Array) -> tuple[Array, Array]:
        d = self.geometry.d
        normals = _cone_normals(self.geometry, cells)
        corners = self.geometry.straight.corners(cells)
        planes = np.zeros((len(cells), d + 1, d + 1))
        planes[:, :d, :d] = normals
        planes[:, 0, d] = -np.einsum("ej,je->e", normals[:, 0], corners[1])
        return corners[0].T, planes

    def locate_in_period(self, points: Array, tolerance: float, workers: int = 1) -> Array:
        """See `Locator.locate_in_period`."""
        on_sphere = along_rays(points, self.geometry.radius)
        return super().locate_in_period(on_sphere, tolerance, workers)

    @cached_property
    def _nearest_search(self) -> NearestSearch:
        geometry = self.geometry
        # Each cone is cut off well outside the sphere.
        bases = geometry.vertices() * (2 * geometry.radius / geometry.heights)[:, None, None]
        cones = np.concatenate([np.zeros_like(bases[:, :1]), bases], axis=1)
        return NearestSearch(cones, self.tree, geometry.radius)

    def nearest_in_period(self, points: Array, limit: float = np.inf) -> Nearest:
        """See `Locator.nearest`. The distances are chords, from the points' radial projections."""
        return super().nearest_in_period(self.geometry.canonical(points), limit)


class SphereClipper(Clipper):
    """Cuts arcs of great circles, and spherical triangles."""

    locator: SphereLocator
    geometry: "SphereGeometry"

    def _facet_planes(self) -> FacetPlanes:
        geometry = self.geometry
        topology = geometry.topology
        n, d = geometry.n, geometry.d
        vertices = geometry.vertices()
        normals = _cone_normals(geometry, slice(None))
        # Two cells must decide alike about their common facet, so both use its owner's normal.
        owners, faces = topology.owners(n - 1, topology.cell_entities(n - 1)[:, ::-1])
        theirs = normals[owners, n - faces]
        normals = theirs * np.sign(np.einsum("eij,eij->ei", theirs, normals))[..., None]
        anchors = vertices[:, [1] + [0] * n]

        rows = np.zeros((len(vertices), d + 1, 2 * d + 2))
        rows[:, :d, :d] = normals
        rows[:, :d, d : 2 * d] = anchors
        rows[..., SLACK] = SHORT_ERROR * geometry.radius
        rows[:, :d, INVERSE_HEIGHT] = 1 / np.einsum("eij,eij->ei", normals, vertices - anchors)
        return FacetPlanes(rows, np.full(len(vertices), -1), np.empty((0, n, d)))

    def uncertain_fractions(self, vertices: Array, heights: Array | float = np.inf) -> Array:
        """See `Clipper.uncertain_fractions`."""
        units = along_rays(vertices, 1.0)
        fractions = super().uncertain_fractions(units * self.geometry.radius, heights)
        if vertices.shape[1] == 3:  # a triangle on one great circle is nowhere
            sizes = np.ptp(units, axis=1).max(axis=1)
            fractions[spherical_measures(units) <= SHORT_ERROR * sizes] = np.inf
        return fractions

    def _clip_in_period(self, vertices: Array, lumps: bool) -> Iterator[Pieces]:
        geometry = self.geometry
        on_sphere = along_rays(vertices, geometry.radius)
        _require_short(on_sphere / geometry.radius, vertices)
        parts, supports = self._short_parts(on_sphere)
        batches = list(super()._clip_in_period(parts, lumps=False))
        if not batches:
            return
        pieces = Pieces.joined(batches)
        corners = pieces.corners / pieces.corners.sum(axis=2, keepdims=True)
        supports = supports[pieces.supports]
        measures = spherical_measures(corners @ geometry.vertices(pieces.cells))
        wholes = spherical_measures(on_sphere)[supports]
        # A support with no measure has the fractions of its straight simplex.
        fractions = np.divide(measures, wholes, out=pieces.fractions, where=wholes > 0)
        yield Pieces(supports, pieces.cells, corners, fractions)

    def _short_parts(self, vertices: Array) -> tuple[Array, Array]:
        """Parts of the supports that are short enough for the boxes, and the support of each."""
        radius = self.geometry.radius
        supports = np.arange(len(vertices))
        while True:
            lengths, edges = longest_edge(vertices)
            # |y|^2 >= R^2 - longest^2 / 3 in a straight simplex
            is_long = lengths**2 > 3 * self.locator.dip * radius**2
            if not is_long.any():
                return vertices, supports
            halves = along_rays(bisected(vertices[is_long], edges[is_long]), radius)
            vertices = np.repeat(vertices, 1 + is_long, axis=0)
            vertices[np.repeat(is_long, 1 + is_long)] = halves
            supports = np.repeat(supports, 1 + is_long)


def _require_short(units: Array, given: Array) -> None:
    """Refuse supports, with these unit vertices, that do not lie in an open half of the sphere."""
    ends = units[:, np.array(subsets(units.shape[1], 2))]
    is_ambiguous = ~(np.linalg.norm(ends.sum(axis=2), axis=2).min(axis=1) > _THROUGH_THE_ORIGIN)
    if units.shape[1] == 3 and not is_ambiguous.any():
        is_ambiguous = spherical_measures(units) > 2 * np.pi - _THROUGH_THE_ORIGIN
    if is_ambiguous.any():
        raise WhitneyError(
            f"the support {given[np.argmax(is_ambiguous)].tolist()} goes through the centre of the "
            "sphere, so its vertices do not say which way it goes; add a point on the way"
        )
