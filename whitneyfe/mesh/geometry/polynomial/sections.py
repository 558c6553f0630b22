"""Straight triangles in polynomial cells.

The part of a triangle (a, b, c) in one cell is swept by the segments parallel to its side bc:

    x = a + s (b - a) + t s (c - b),    0 <= s, t <= 1.

The integral over t is that over arcs. It is smooth in s, but where a side of the triangle crosses a
facet, where the segment passes a face of dimension n - 2, and where it touches a facet. At the last
it goes like a square root, which the substitution  s = u^2 (3 - 2 u)  in each strip removes.
"""

from collections.abc import Callable

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import EPS
from ....reference.bernstein import node_coordinates
from ....reference.exterior import minors, subsets
from ..affine.location import cell_slacks
from ..pieces import ARC_POINTS, Pieces
from .arcs import (
    MOST_HALVINGS,
    Intervals,
    arcs,
    coordinate_noise,
    cuts_in,
    face_starts,
    gauss_rule,
    in_coordinates,
)
from .cells import PolynomialGeometry
from .crossings import IN_THE_FACE

# A strip is resolved if the last modes of its share of the triangle are below the first of these
# times that share, or below the second. The error of Gauss's rule is about their square.
_RESOLVED = 1e-6
_NEGLIGIBLE = 1e-13
# A crossing is uncertain by this many roundings of the coordinates, since it may be at a low angle.
_ROUNDINGS = 1e3
# Newton's method for the special places takes its slopes over the first step in barycentric
# coordinates, has found one if its last step is below the second, and gives up beyond the third.
_DIFFERENCE = 1e-6
_FOUND = 1e-9
_FAR_OUTSIDE = 2.0
_MOST_STEPS = 30
# Places whose s differ by less than this are one.
_SAME_PLACE = 1e-11

# From the jets (m+1, d, P) of x - a and their pairs (P,), m numbers (m, P) that vanish at a place.
Condition = Callable[[Array, Array], Array]


class Sections:
    """Pairs of a triangle (P, 3, d) and a solid cell (P,)."""

    def __init__(self, geometry: PolynomialGeometry, triangles: Array, cells: Array) -> None:
        self._geometry = geometry
        self._triangles = triangles
        self._cells = cells
        self._across = triangles[:, 1] - triangles[:, 0]
        self._along = triangles[:, 2] - triangles[:, 1]
        # Rows that give s, and in 3-D the height over the triangle's plane.
        self._to_s = np.linalg.pinv(np.stack([self._across, self._along], axis=2))[:, 0]
        self._normals = np.cross(self._across, self._along) if geometry.n == 3 else self._to_s

    def meet(self) -> Array:
        """A mask of the pairs that may have an area in common. That in a facet is its owner's."""
        geometry = self._geometry
        cells = self._cells
        has_area = np.abs(minors(np.stack([self._across.T, self._along.T]))).max(axis=0) > 0
        if geometry.n == 2:
            return np.asarray(has_area)
        lattice = node_coordinates(3, geometry.degree)
        offsets = geometry.controls(cells) - self._triangles[:, :1]
        heights = np.einsum("pnj,pj->pn", offsets, self._normals)
        slacks = cell_slacks(*geometry.boxes(cells)) * np.linalg.norm(self._normals, axis=1)
        is_on = np.abs(heights) <= slacks[:, None]
        is_crossed = (~is_on & (heights > 0)).any(axis=1) & (~is_on & (heights < 0)).any(axis=1)
        # Facet i of the topology is opposite vertex n - i.
        is_flush = (is_on[:, None] | (lattice.T[::-1] > 0)).all(axis=2)
        owners, _ = geometry.topology.owners(2, geometry.topology.cell_entities(2)[cells])
        is_owned = (is_flush & (owners == cells[:, None])).any(axis=1)
        return has_area & np.where(is_flush.any(axis=1), is_owned, is_crossed)

    def pieces(self) -> Pieces:
        """The part of each triangle in its cell. Their supports are the numbers of the pairs."""
        points, shares, tails = gauss_rule()
        u = points[:, 1]
        strips = Intervals.between(*self._special_places(), len(self._cells), _SAME_PLACE)
        magnitudes = np.abs(self._triangles).max(axis=(1, 2))
        noise = _ROUNDINGS * EPS * magnitudes / np.linalg.norm(self._along, axis=1)
        batches = []
        for halvings in range(MOST_HALVINGS + 1):
            s = strips.ends[:, :1] + strips.widths[:, None] * u**2 * (3 - 2 * u)
            rates = strips.widths[:, None] * 6 * u * (1 - u)  # ds / du
            pairs = np.repeat(strips.numbers, ARC_POINTS)
            lines = self._arcs(pairs, s.ravel())
            lengths = np.bincount(lines.supports, lines.fractions, s.size).reshape(s.shape)
            areas = 2 * s * lengths * rates
            allowed = _RESOLVED * (areas @ shares) + _NEGLIGIBLE
            allowed += noise[strips.numbers] * strips.widths
            is_good = (np.abs(areas @ tails.T).max(axis=1) <= allowed) | (halvings == MOST_HALVINGS)

            lines = lines.select(is_good[lines.supports // ARC_POINTS])
            widths = (rates * shares).ravel()[lines.supports]
            batches.append(self._widened(lines, pairs[lines.supports], s.ravel(), widths))
            if is_good.all():
                break
            strips = strips.select(~is_good).halved()
        return Pieces.joined(batches)

    def _arcs(self, pairs: Array, s: Array) -> Pieces:
        """The parts in their cells of the segments at s."""
        geometry = self._geometry
        cells = self._cells[pairs]
        starts = self._triangles[pairs, 0] + s[:, None] * self._across[pairs]
        segments = np.stack([starts, starts + s[:, None] * self._along[pairs]], axis=1)
        noise = coordinate_noise(geometry, self._triangles[pairs], cells)

        def find(points: Array, numbers: Array) -> Array:
            least = geometry.barycentric(points, cells[numbers]).min(axis=1)
            return np.where(least >= -noise[numbers], cells[numbers], -1)

        intervals = Intervals.between(*cuts_in(geometry, segments, cells), len(segments))
        return arcs(geometry, segments, intervals, find)

    def _widened(self, lines: Pieces, pairs: Array, s: Array, widths: Array) -> Pieces:
        """Arcs as strips of these widths in s, on which  dx/ds ^ dx/dt = (b - a) ^ dx/dt."""
        assert lines.steps is not None
        across = in_coordinates(self._geometry, lines, self._across[pairs] * widths[:, None])
        steps = minors(np.stack([across.T, lines.steps.T])).T
        fractions = 2 * s[lines.supports] * widths * lines.fractions
        return Pieces(
            pairs, lines.cells, lines.corners[:, [0, 1, 1]], fractions, lines.nodes, steps
        )

    def _special_places(self) -> tuple[Array, Array]:
        """The numbers of pairs, each with an s at which the integral over t is not smooth."""
        geometry = self._geometry
        n = geometry.n
        found = [cuts_in(geometry, self._triangles[:, [0, v]], self._cells) for v in (1, 2)]

        def heights(jets: Array, pairs: Array) -> Array:
            """One equation in 3-D, and none in the plane."""
            return np.einsum("jp,pj->p", jets[0], self._normals[pairs])[None][: n - 2]

        def touching(jets: Array, pairs: Array) -> Array:
            spans = minors(np.concatenate([jets[1:], self._along[pairs].T[None]]))
            return np.vstack([heights(jets, pairs), spans])

        for m, condition in ((n - 2, heights), (n - 1, touching)):
            for face in subsets(n + 1, m + 1):
                pairs, points = self._roots(np.eye(n + 1)[list(face)], condition)
                s = np.einsum("pj,pj->p", points, self._to_s[pairs])
                found.append((pairs[(s > 0) & (s < 1)], s[(s > 0) & (s < 1)]))
        numbers, cuts = zip(*found, strict=True)
        return np.concatenate(numbers), np.concatenate(cuts)

    def _roots(self, face: Array, condition: Condition) -> tuple[Array, Array]:
        """The pairs and the x - a where a condition holds in one face (m+1, n+1) of the cells."""
        m = len(face) - 1
        starts = face_starts(m, self._geometry.degree)[:, 1:]
        pairs = np.repeat(np.arange(len(self._cells)), len(starts))
        xi = np.tile(starts, (len(self._cells), 1))
        edges = face[1:] - face[0]
        corners = self._geometry.straight.corners(self._cells)
        corners[0] -= self._triangles[:, 0].T

        def jets(xi: Array, pairs: Array) -> Array:
            barycentric = (face[0] + xi @ edges)[:, None]
            cells = self._cells[pairs]
            found = self._geometry.jets(barycentric, cells, corners=corners[..., pairs])[:, :, 0]
            return np.concatenate([found[:1], np.tensordot(edges[:, 1:], found[1:], axes=1)])

        roots = [(pairs[:0], xi[:0])] if m else [(pairs, xi)]
        for _ in range(_MOST_STEPS if m else 0):
            values = condition(jets(xi, pairs), pairs)
            nudged = [condition(jets(xi + step, pairs), pairs) for step in _DIFFERENCE * np.eye(m)]
            slopes = (np.array(nudged) - values).T / _DIFFERENCE
            is_regular = np.linalg.det(slopes) != 0
            steps = np.linalg.solve(slopes[is_regular], values.T[is_regular, :, None])[..., 0]
            pairs, xi = pairs[is_regular], xi[is_regular] - steps
            is_found = np.abs(steps).max(axis=1) < _FOUND
            is_inside = (xi.min(axis=1) > IN_THE_FACE) & (1 - xi.sum(axis=1) > IN_THE_FACE)
            roots.append((pairs[is_found & is_inside], xi[is_found & is_inside]))
            goes_on = ~is_found & (np.abs(xi).max(axis=1) < _FAR_OUTSIDE)
            pairs, xi = pairs[goes_on], xi[goes_on]
            if len(pairs) == 0:
                break
        pairs, xi = (np.concatenate(arrays) for arrays in zip(*roots, strict=True))
        return pairs, jets(xi, pairs)[0].T
