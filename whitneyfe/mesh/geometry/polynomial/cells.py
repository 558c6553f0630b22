"""Cells that are polynomial images of the unit simplex, as in isoparametric elements.

Each is held as its straight cell plus a *displacement*, in Bernstein's basis. Most cells of a mesh
have none, and round-off is relative to the displacement.
"""

from functools import cached_property
from math import factorial
from typing import TYPE_CHECKING

import numpy as np

from ...._util.arrays import ALL, Array, Which, read_only
from ...._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, SHORT_ERROR, SOLVE_ERROR, chunks
from ....reference import bernstein
from ....reference.exterior import minors
from ....reference.frames import Frames
from ....reference.lattice import multi_indices
from ....reference.quadrature import simplex_rule
from ...topology.entities import Topology
from ..base import Geometry
from ..curved import CurvedGeometry
from ..periodic.period import Period

if TYPE_CHECKING:
    from ..affine.clipping import Clipper
    from ..affine.location import Locator
    from .subdivision import CellPolynomials

# Two cells agree on a face if its nodes differ by less than this fraction of their size.
_SAME_FACE = 1e-6
# A cell is inverted where its Jacobian, beside that at its centre, is below this.
_INVERTED = -1e-9
# One in which a coarse lattice finds less than this is searched on one that is so many times finer.
_SUSPECT = 0.3
_FINER = 4
# A measure of an embedded cell is no polynomial, and takes a rule of this degree times p.
_MEASURE_DEGREE = 6
# The way from the centre of a cell to a point outside it is searched for a fold in so many steps.
_FOLD_STEPS = 8


class PolynomialGeometry(CurvedGeometry):
    """Cells of this `degree`, with `nodes` (cells, N, d) for their vertices as listed.

    Attributes
    ----------
    displacements : (cells, N, d) array
        The control points of each cell less those of the straight one, for ascending vertices.
    is_bent : (cells,) bool array
        Whether any of those is more than round-off.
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
        self.is_bent = np.abs(offsets).max(axis=(1, 2)) > SHORT_ERROR / 2 * magnitudes
        offsets[~self.is_bent] = 0
        self.displacements = bernstein.to_controls(self.n, degree) @ offsets

    def _face_displacements(self, which: Which, m: int) -> Array:
        """The displacements (E, N_m, d) of m-faces."""
        if m == self.n:
            return self.displacements[which]
        cells, numbers = self.topology.owners(m, which)
        places = bernstein.face_nodes(self.n, m, self.degree)[numbers]
        places += cells[:, None] * self.displacements.shape[1]
        return self.displacements.reshape(-1, self.d).take(places, axis=0)

    def _bend(self, jets: Array, barycentric: Array, which: Which) -> None:
        m = barycentric.shape[-1] - 1
        if m == 0:
            return
        displacements = self._face_displacements(which, m)
        if barycentric.ndim == 2:
            table = bernstein.bernstein_jets(self.degree, barycentric)
            jets += table[: len(jets), None] @ np.ascontiguousarray(displacements.T)
            return
        from .newton import add_jets  # loads Numba

        coordinates = np.broadcast_to(barycentric, (len(displacements), *barycentric.shape[1:]))
        arrays = (np.require(array, float, ["C", "W"]) for array in (displacements, coordinates))
        add_jets(next(arrays), next(arrays), bernstein.partials(m, self.degree), jets)

    @cached_property
    def polynomials(self) -> "CellPolynomials":
        """The maps of the cells, as the compiled loops take them."""
        from .subdivision import CellPolynomials  # loads Numba

        corners = np.ascontiguousarray(self.straight.corners().transpose(2, 0, 1))
        partials = bernstein.partials(self.n, self.degree)
        exponents = np.array(multi_indices(self.n, self.degree), np.int64, order="C")
        return CellPolynomials(corners, self.displacements, self.is_bent, partials, exponents)

    def barycentric(self, points: Array, cells: Array) -> Array:
        """See `Geometry.barycentric`. It succeeds for every point of a cell that is not inverted.

        A point outside gets its coordinates in the continuation of the map. They are NaN if that
        folds over on the way to the point, or if the point is several cells away.
        """
        coordinates = self._inverse(points, cells, None, searches=True)
        flat = coordinates.reshape(-1, self.n + 1)
        outside = np.unique(np.flatnonzero(flat < -HALF_DIGITS) // (self.n + 1))
        steps = np.linspace(0, 1, _FOLD_STEPS + 1)[:, None] if len(outside) else self.centre
        for run in chunks(len(outside), len(steps) * (self.n + 1) * self.d):
            paths = self.centre + steps * (flat[outside[run], None] - self.centre)
            spans = minors(self.jets(paths, cells[outside[run] * len(cells) // len(flat)])[1:])
            is_folded = (spans[:, 1:] * spans[:, :-1]).sum(axis=0).min(axis=0) <= 0
            flat[outside[run][is_folded]] = np.nan
        return coordinates

    def continued_barycentric(self, points: Array, cells: Array, guesses: Array) -> Array:
        """Like `barycentric`, but whichever preimage Newton's method reaches from the `guesses`."""
        return self._inverse(points, cells, guesses, searches=False)

    def _inverse(self, points: Array, cells: Array, guesses: Array | None, searches: bool) -> Array:
        from .newton import invert  # loads Numba

        flat = np.require(points.reshape(-1, self.d), float, ["C", "W"])
        each = np.repeat(cells.astype(np.int64), len(flat) // max(len(cells), 1))
        coordinates = np.empty((len(flat), self.n + 1))
        coordinates[:] = self.centre if guesses is None else guesses.reshape(coordinates.shape)
        invert(flat, each, self.polynomials, searches, coordinates)
        return coordinates.reshape(*points.shape[:-1], self.n + 1)

    def are_injective(self, cells: Array, bounds: Array) -> Array:
        """Where the maps of `cells` (P,) are proved injective on  {lambda >= bounds}, (P, n+1).

        The sets of one cell are first tried together. A row of NaN fails.
        """
        is_injective = np.isfinite(bounds.sum(axis=1))
        rows = np.flatnonzero(is_injective)
        distinct, places, counts = np.unique(cells[rows], return_inverse=True, return_counts=True)
        joint = np.full((len(distinct), self.n + 1), np.inf)
        np.minimum.at(joint, places, bounds[rows])
        is_injective[rows] = self._are_monotone(distinct, joint)[places]
        if len(rows := rows[~is_injective[rows] & (counts[places] > 1)]):
            is_injective[rows] = self._are_monotone(cells[rows], bounds[rows])
        return np.asarray(is_injective)

    def _are_monotone(self, cells: Array, bounds: Array) -> Array:
        """A map is injective on a convex set if  G J  or  J G  is positive definite all over it.

        G is the inverse of the mean Jacobian, and J lies in the hull of its Bernstein coefficients.
        The second product suits a thin layer, in which J only turns.
        """
        n, p = self.n, self.degree - 1
        is_monotone = np.zeros(len(cells), dtype=bool)
        lattice = bernstein.node_coordinates(n, p)
        for run in chunks(len(cells), len(lattice) * self.d**2):
            sizes = 1 - bounds[run].sum(axis=1)
            nodes = bounds[run, None] + sizes[:, None, None] * lattice
            jacobians = bernstein.to_controls(n, p) @ self.jets(nodes, cells[run])[1:]
            means = jacobians.mean(axis=2)
            jacobians -= means[:, :, None]
            with np.errstate(divide="ignore", invalid="ignore"):
                gradients = Frames(means).gradients
            for product in ("ije,kjbe->ikbe", "ije,ikbe->jkbe"):
                changes = np.einsum(product, gradients, jacobians)
                matrices = (changes + changes.swapaxes(0, 1)).reshape(*changes.shape[:2], -1) / 2
                matrices += np.eye(len(matrices))[..., None]
                leading = [minors(matrices[:m, :m])[0] for m in range(1, len(matrices) + 1)]
                least = np.min(leading, axis=0).reshape(len(lattice), -1).min(axis=0)
                is_monotone[run] |= least > 0  # Sylvester's criterion
        return is_monotone

    def make_locator(self) -> "Locator":
        """See `Geometry.make_locator`."""
        from .location import PolynomialLocator

        return PolynomialLocator(self)

    def make_clipper(self, locator: "Locator") -> "Clipper":
        """See `Geometry.make_clipper`."""
        from .clipping import PolynomialClipper

        return PolynomialClipper(locator)

    def boxes(self, cells: Which = ALL) -> tuple[Array, Array]:
        """See `Geometry.boxes`. A cell lies in the convex hull of its control points."""
        lattice = bernstein.node_coordinates(self.n, self.degree)
        controls = lattice @ self.vertices(cells) + self.displacements[cells]
        return controls.min(axis=1).T, controls.max(axis=1).T

    @cached_property
    def measures(self) -> Array:
        """See `Geometry.measures`."""
        p = self.degree
        points, weights = simplex_rule(
            self.n, _MEASURE_DEGREE * p if self.is_embedded else self.n * (p - 1)
        )
        measures = self.straight.measures.copy()
        bent = np.flatnonzero(self.is_bent)
        for part in chunks(len(bent), len(points) * (self.n + 1) * self.d, MEMORY_CHUNK):
            spans = minors(self.jets(points, bent[part])[1:])
            measures[bent[part]] = weights @ np.linalg.norm(spans, axis=0) / factorial(self.n)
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
        least = self._least_jacobians(cells, order)
        suspects = (least < _SUSPECT) & (least >= _INVERTED)
        least[suspects] = self._least_jacobians(cells[suspects], _FINER * order)
        return cells[~(least >= _INVERTED)]

    def _least_jacobians(self, cells: Array, order: int) -> Array:
        """The least of  span(x) . span(centre) / |span(centre)|^2  over a lattice of points x."""
        least = np.empty(len(cells))
        if len(cells) == 0:
            return least
        points = np.vstack([self.centre, bernstein.node_coordinates(self.n, order)])
        slopes = bernstein.bernstein_jets(self.degree, points)[1:, None]
        for part in chunks(len(cells), len(points) * (self.n + 1) * self.d, MEMORY_CHUNK):
            edges = self.straight.corners(cells[part])[1:, :, None]
            spans = minors(edges + slopes @ np.ascontiguousarray(self.displacements[cells[part]].T))
            products = np.einsum("cqe,ce->qe", spans, spans[:, 0])
            with np.errstate(invalid="ignore"):
                least[part] = products.min(axis=0) / products[0]
        return least

    def torn_cells(self) -> Array:
        """See `Geometry.torn_cells`."""
        sizes = np.abs(self.straight.corners()[1:]).max(axis=(0, 1))
        allowed = _SAME_FACE * sizes + SOLVE_ERROR * np.abs(self._points).max(initial=0)
        is_torn = np.zeros(len(sizes), dtype=bool)
        for m in range(1, self.n):
            theirs = self._face_displacements(ALL, m)
            places = bernstein.face_nodes(self.n, m, self.degree)
            for faces, nodes in zip(self.topology.cell_entities(m).T, places, strict=True):
                is_torn |= (
                    np.abs(self.displacements[:, nodes] - theirs[faces]).max(axis=(1, 2)) > allowed
                )
        return np.flatnonzero(is_torn)

    def matches(self, other: Geometry) -> bool:
        """See `Geometry.matches`."""
        if other is self:
            return True
        if not isinstance(other, PolynomialGeometry):
            return False
        return super().matches(other) and np.array_equal(self.displacements, other.displacements)
