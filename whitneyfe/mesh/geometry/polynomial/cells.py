"""Cells that are polynomial images of the unit simplex, as in isoparametric elements.

Each is held as its straight cell plus a *bulge*, in Bernstein's basis. Most cells of a mesh have
none, and round-off is relative to the bulge.
"""

from functools import cached_property
from math import factorial

import numpy as np

from ...._util.arrays import ALL, Array, Which, read_only
from ...._util.tolerances import EPS, chunks
from ....reference import bernstein
from ....reference.exterior import minors
from ....reference.quadrature import simplex_rule
from ...topology.entities import Topology
from ..base import Geometry
from ..curved import CurvedGeometry
from ..periodic.period import Period

# A cell is straight if its nodes are within this many roundings of the straight ones.
_ROUNDINGS = 8
# Two cells agree on a face if its nodes differ by less than this share of their size.
_SAME_FACE = 1e-6
# A cell is inverted where its Jacobian, beside that at its centre, is below this.
_INVERTED = -1e-9
# One in which a coarse lattice finds less than this is searched on one that is so many times finer.
_SUSPECT = 0.3
_FINER = 4
# A measure of an embedded cell is no polynomial, and takes a rule of this degree times p.
_MEASURE_DEGREE = 6
_POINTS_PER_CHUNK = 2**16


class PolynomialGeometry(CurvedGeometry):
    """Cells of this `degree`, with `nodes` (cells, N, d) for their vertices as listed.

    Attributes
    ----------
    bulges : (cells, N, d) array
        The control points of each cell less those of the straight one, for ascending vertices.
    is_bent : (cells,) bool array
        Whether it has a bulge.
    """

    def __init__(
        self, points: Array, topology: Topology, period: Period | None, nodes: Array, degree: int
    ) -> None:
        super().__init__(points, topology, period)
        self.degree = degree
        self.extra_degree = 2 * (degree - 1)
        order = np.argsort(topology.ranks(topology.listed_cells), axis=1)
        offsets = bernstein.reordered_nodes(nodes, order, degree)
        offsets -= bernstein.node_coordinates(self.n, degree) @ self.vertices()
        magnitudes = np.abs(nodes).max(axis=(1, 2))
        self.is_bent = np.abs(offsets).max(axis=(1, 2)) > _ROUNDINGS * EPS * magnitudes
        offsets[~self.is_bent] = 0
        self.bulges = bernstein.to_controls(self.n, degree) @ offsets

    def _face_bulges(self, which: Which, m: int) -> Array:
        """The bulges (E, N_m, d) of m-faces."""
        if m == self.n:
            return self.bulges[which]
        cells, numbers = self.topology.owners(m, which)
        places = bernstein.face_nodes(self.n, m, self.degree)[numbers]
        places += cells[:, None] * self.bulges.shape[1]
        return self.bulges.reshape(-1, self.d).take(places, axis=0)

    def _bend(self, jets: Array, barycentric: Array, which: Which) -> None:
        m = barycentric.shape[-1] - 1
        if m == 0:
            return
        bulges = self._face_bulges(which, m)
        if barycentric.ndim == 2:
            table = bernstein.bernstein_jets(self.degree, barycentric)
            jets += table[: len(jets), None] @ np.ascontiguousarray(bulges.T)
            return
        from .newton import add_bulges  # loads Numba

        coordinates = np.broadcast_to(barycentric, (len(bulges), *barycentric.shape[1:]))
        arrays = (np.require(array, float, ["C", "W"]) for array in (bulges, coordinates))
        add_bulges(next(arrays), next(arrays), bernstein.partials(m, self.degree), jets)

    @cached_property
    def kernel_parts(self) -> tuple[Array, Array, Array, tuple[Array, Array, Array]]:
        """What the compiled loops of `newton` take as `shape`."""
        corners = np.ascontiguousarray(self.straight.corners().transpose(2, 0, 1))
        return corners, self.bulges, self.is_bent, bernstein.partials(self.n, self.degree)

    def barycentric(self, points: Array, cells: Array, guesses: Array | None = None) -> Array:
        """See `Geometry.barycentric`. They are NaN for a point far outside its cell.

        Newton's method starts at the `guesses`, or else at the centre.
        """
        from .newton import invert  # loads Numba

        flat = np.require(points.reshape(-1, self.d), float, ["C", "W"])
        each = np.repeat(cells.astype(np.int64), len(flat) // max(len(cells), 1))
        coordinates = np.empty((len(flat), self.n + 1))
        coordinates[:] = self.centre if guesses is None else guesses.reshape(coordinates.shape)
        invert(flat, each, self.kernel_parts, coordinates)
        return coordinates.reshape(*points.shape[:-1], self.n + 1)

    def controls(self, cells: Which) -> Array:
        """The control points (E, N, d), whose hull holds the cell."""
        lattice = bernstein.node_coordinates(self.n, self.degree)
        return lattice @ self.vertices(cells) + self.bulges[cells]

    def boxes(self, cells: Which = ALL) -> tuple[Array, Array]:
        """See `Geometry.boxes`."""
        controls = self.controls(cells)
        return controls.min(axis=1).T, controls.max(axis=1).T

    @cached_property
    def measures(self) -> Array:
        """See `Geometry.measures`."""
        p = self.degree
        points, shares = simplex_rule(
            self.n, _MEASURE_DEGREE * p if self.is_embedded else self.n * (p - 1)
        )
        measures = self.straight.measures.copy()
        bent = np.flatnonzero(self.is_bent)
        for part in chunks(len(bent), len(points), _POINTS_PER_CHUNK):
            spans = minors(self.jets(points, bent[part])[1:])
            measures[bent[part]] = shares @ np.linalg.norm(spans, axis=0) / factorial(self.n)
        return read_only(measures)

    @cached_property
    def orientation(self) -> Array:
        """See `Geometry.orientation`. A thin cell may be oriented otherwise than its corners."""
        signs = self.straight.orientation.copy()
        if not self.is_embedded:
            bent = np.flatnonzero(self.is_bent)
            signs[bent] = np.sign(minors(self.jets(self.centre, bent)[1:]))[0, 0]
        return read_only(signs)

    def inverted_cells(self) -> Array:
        """See `Geometry.inverted_cells`."""
        cells = np.flatnonzero(self.is_bent)
        order = self.n * self.degree
        least = self.least_jacobians(cells, order)
        suspects = (least < _SUSPECT) & (least >= _INVERTED)
        least[suspects] = self.least_jacobians(cells[suspects], _FINER * order)
        return cells[~(least >= _INVERTED)]

    def least_jacobians(self, cells: Array, order: int) -> Array:
        """The least of  span(x) . span(centre) / |span(centre)|^2  over a lattice of points x."""
        least = np.empty(len(cells))
        if len(cells) == 0:
            return least
        points = np.vstack([self.centre, bernstein.node_coordinates(self.n, order)])
        slopes = bernstein.bernstein_jets(self.degree, points)[1:, None]
        for part in chunks(len(cells), len(points), _POINTS_PER_CHUNK):
            edges = self.straight.corners(cells[part])[1:, :, None]
            spans = minors(edges + slopes @ np.ascontiguousarray(self.bulges[cells[part]].T))
            products = np.einsum("cqe,ce->qe", spans, spans[:, 0])
            with np.errstate(invalid="ignore"):
                least[part] = products.min(axis=0) / products[0]
        return least

    def torn_cells(self) -> Array:
        """See `Geometry.torn_cells`."""
        sizes = np.abs(self.straight.corners()[1:]).max(axis=(0, 1))
        allowed = _SAME_FACE * sizes + _ROUNDINGS**3 * EPS * np.abs(self._points).max(initial=0)
        is_torn = np.zeros(len(sizes), dtype=bool)
        for m in range(1, self.n):
            theirs = self._face_bulges(ALL, m)
            places = bernstein.face_nodes(self.n, m, self.degree)
            for faces, nodes in zip(self.topology.cell_entities(m).T, places, strict=True):
                is_torn |= np.abs(self.bulges[:, nodes] - theirs[faces]).max(axis=(1, 2)) > allowed
        return np.flatnonzero(is_torn)

    def matches(self, other: Geometry) -> bool:
        """See `Geometry.matches`."""
        if other is self:
            return True
        if not isinstance(other, PolynomialGeometry):
            return False
        return super().matches(other) and np.array_equal(self.bulges, other.bulges)


def degree_of(geometry: Geometry) -> int:
    """That of polynomial cells, and 1 for any others."""
    return geometry.degree if isinstance(geometry, PolynomialGeometry) else 1


def are_bent(geometry: Geometry) -> Array:
    """A mask of the cells that have a bulge."""
    if isinstance(geometry, PolynomialGeometry):
        return geometry.is_bent
    return np.zeros(len(geometry.topology.cells), dtype=bool)
