"""The intervals of polynomial segments that lie in each cell, and Gauss's rule on them."""

from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import SHORT_ERROR
from ....reference.bernstein import bernstein_jets
from ....reference.quadrature import simplex_rule
from ..base import Geometry
from ..pieces import Pieces
from .level_sets import positive_intervals, to_powers
from .preimages import Preimages

# Gauss's rule has so many points more than a straight piece would need.
_EXTRA_POINTS = 8


class Intervals(NamedTuple):
    """Parts of segments that each lie in one cell, in order along the segments.

    Attributes
    ----------
    supports, cells : (I,) int array
        The numbers of the segment and of the cell.
    ends : (I, 2) array
        The parameters of each part on its segment.
    powers : (I, n+1, q+1) array
        The barycentric coordinates in the cell, as polynomials in a variable t.
    domains : (I, 2) array
        The parameters on the segment at which t is -1 and 1.
    """

    supports: Array
    cells: Array
    ends: Array
    powers: Array
    domains: Array

    @classmethod
    def of(cls, batches: list[Preimages], n: int) -> "Intervals":
        """Those of some preimages of segments in n-simplices. They neither overlap nor leave gaps.

        Where a segment grazes a face, it changes its cell at a very uncertain place. So a stretch
        that several cells claim goes to the lowest, and one that none claims goes to the lowest
        that misses it only by the error of its preimage.
        """
        if not batches:
            numbers, ends = np.empty(0, np.intp), np.empty((0, 2))
            return cls(numbers, numbers, ends, np.empty((0, n + 1, 2)), ends)
        size = 1 + max(batch.degree for batch in batches)
        powers = np.concatenate([_powers(batch, size) for batch in batches])
        columns = [(batch.supports, batch.cells, batch.errors, batch.vertices) for batch in batches]
        supports, cells, errors, vertices = map(np.concatenate, zip(*columns, strict=True))
        domains = vertices[..., 1]
        sizes = np.concatenate([np.linalg.norm(batch.modes, axis=2) for batch in batches])
        by_cell = np.argsort(cells, kind="stable")
        is_in_facet = sizes <= errors
        claims = np.concatenate([powers[by_cell], powers[by_cell]])
        claims[..., 0] += np.concatenate([is_in_facet[by_cell], errors[by_cell]])
        numbers, roots = positive_intervals(claims)
        rows = by_cell[numbers % len(cells)]
        ends = (domains[rows, :1] * (1 - roots) + domains[rows, 1:] * (1 + roots)) / 2
        rows, ends = _first_claims(rows, supports[rows], ends)
        return cls(supports[rows], cells[rows], ends, powers[rows], domains[rows])

    def rule(self, degree: int) -> tuple[Array, Array]:
        """Gauss's rule on each interval: parameters (I, Q) on its segment, and their weights."""
        points, weights = simplex_rule(1, degree)
        return self.ends @ points.T, np.diff(self.ends) * weights

    def pieces(self, geometry: Geometry, controls: Array, degree: int) -> Pieces:
        """The intervals of segments with `controls` (S, N, d), with a rule for forms of a degree.

        The steps  dxi = grad xi . dx  come from the maps themselves, since the slope of an
        interpolant would magnify its round-off in a thin cell.
        """
        parameters, weights = self.rule(degree + 2 * _EXTRA_POINTS)
        t = 2 * (np.hstack([self.ends, parameters]) - self.domains[:, :1]) / np.diff(self.domains)
        size = self.powers.shape[2]
        table = np.vander(t.ravel() - 1, size, increasing=True).reshape(*t.shape, size)
        values = table @ self.powers.swapaxes(1, 2)
        corners, nodes = values[:, :2], values[:, 2:]

        size = controls.shape[1]
        barycentric = np.column_stack([1 - parameters.ravel(), parameters.ravel()])
        slopes = bernstein_jets(size - 1, barycentric)[1].reshape(*parameters.shape, size)
        tangents = slopes @ (controls - controls[:, :1])[self.supports] * weights[..., None]
        maps = geometry.maps(nodes, self.cells)
        gradients = maps.frames.gradients.reshape(geometry.n, geometry.d, -1, maps.per_cell)
        steps = np.einsum("ijpq,pqj->pqi", gradients, tangents)
        fractions = self.ends[:, 1] - self.ends[:, 0]
        return Pieces(self.supports, self.cells, corners, fractions, nodes, steps)


def _powers(batch: Preimages, size: int) -> Array:
    """The coefficients (P, n+1, size) of the powers of t in some preimages of segments."""
    powers = np.zeros((*batch.modes.shape[:2], size))
    powers[..., : batch.degree + 1] = batch.modes @ to_powers(1, batch.degree)
    return powers


def _first_claims(claimants: Array, supports: Array, ends: Array) -> tuple[Array, Array]:
    """Give each stretch of some segments to the first of the intervals (C, 2) that holds it.

    Returns the claimant (I,) and the ends (I, 2) of each longest stretch with one claimant.
    """
    # The ends of all intervals cut the segments into steps. Complex numbers sort by real parts.
    cuts, places = np.unique(supports[:, None] + 1j * ends, return_inverse=True)
    firsts, lasts = places.reshape(-1, 2).T
    counts = np.maximum(lasts - firsts, 0)
    claims = np.repeat(np.arange(len(counts)), counts)
    steps = np.arange(len(claims)) + (lasts - np.cumsum(counts))[claims]
    winners = np.full(len(cuts), len(counts))
    np.minimum.at(winners, steps, claims)
    owners = np.append(claimants, -1)[winners]

    changes = np.flatnonzero(np.diff(owners, prepend=-1))
    starts, stops = changes[:-1], changes[1:]
    ends = np.column_stack([cuts[starts].imag, cuts[stops].imag])
    is_kept = (owners[starts] >= 0) & (ends[:, 1] - ends[:, 0] > SHORT_ERROR)
    return owners[starts[is_kept]], ends[is_kept]
