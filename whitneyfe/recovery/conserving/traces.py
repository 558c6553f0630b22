"""The normal traces on the facets: averaged from the fits, zero on walls, with the given totals."""

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR, chunks
from ..local.data import Totals, face_sizes
from ..local.unknowns import outward_signs, total_row, uniform
from ..local.volumes import ControlVolumes


class NormalTraces:
    """The traces on the facets of control volumes, whose data are `totals`, in a space of order r.

    Attributes
    ----------
    outflows : sparse array (volumes, facets)
        From the fluxes through the facets to the net flow out of each control volume.
    sizes : (facets,) array
        In proportion to their areas.
    """

    def __init__(self, volumes: ControlVolumes, totals: Totals, r: int) -> None:
        geometry = volumes.geometry
        topology = geometry.topology
        n = geometry.n
        self._totals = totals
        self.sizes = face_sizes(geometry, n - 1)
        self._fractions = totals.fractions(geometry)
        self._total = total_row(n - 1, r)
        self._uniform = uniform(n - 1, r)

        facets = topology.cell_entities(n - 1)
        signs = np.outer(geometry.orientation, outward_signs(n))
        places = np.repeat(volumes.of_cells, n + 1), facets.ravel()
        self.outflows = sparse.csr_array((signs.ravel(), places))
        self.outflows.eliminate_zeros()
        self._around = abs(self.outflows) @ abs(totals.matrix).T
        self._around.data[:] = 1
        self._owners = np.empty(totals.count, dtype=np.intp)
        self._owners[totals.of_faces] = volumes.sides[0]
        self._areas = self._around @ np.bincount(totals.of_faces, self.sizes)
        self._boundary = np.unique(totals.of_faces[(volumes.sides[1] < 0) | volumes.is_barrier])

        # A cell has as many unknowns as n + r facets, and those of its n + 1 facets come first. So
        # a facet is a row in each of its two cells; on the boundary the same one twice.
        sides = np.array([topology.owners(n - 1)] * 2)
        inner, _, others = topology.neighbours()
        sides[1][:, inner] = np.divmod(others, n + 1)
        self._slots = sides[:, 0] * (n + r) + sides[:, 1]
        self._borders = inner[volumes.is_border[inner]]
        self._border_sides = volumes.sides[:, self._borders]
        self._border_areas = self.sizes[self._borders]

    def gross_flows(self, data: Array) -> Array:
        """The sum (volumes,) of the absolute fluxes through the faces of each; NaN beside a gap."""
        return np.asarray(self._around @ np.abs(data))

    def walls(self, data: Array, gross_flows: Array, is_still: Array) -> Array:
        """A mask of the data with no flux, on the boundary, a barrier or a still control volume."""
        is_wall = self._around.T @ is_still > 0
        scales = gross_flows[self._owners[self._boundary]]
        is_wall[self._boundary] |= np.abs(data[self._boundary]) <= SOLVE_ERROR * scales
        return np.asarray(is_wall)

    def averaged(self, fits: Array, gross_flows: Array) -> Array:
        """The unknowns (facets, per facet), from those (cells, N) of the fits.

        On a border the slower side counts more, by the square of the ratio of the speeds, since a
        fit errs in proportion to its size. That is its mean speed plus that of its trace.
        """
        by_slot = fits.reshape(-1, len(self._total))
        traces = by_slot.take(self._slots[0], axis=0)
        traces += by_slot.take(self._slots[1], axis=0)
        traces /= 2
        one, other = both = by_slot[self._slots[:, self._borders]]
        speeds = (gross_flows / self._areas)[self._border_sides]
        speeds += np.abs(both).sum(axis=2) / self._border_areas
        fractions = np.sin(np.arctan2(*speeds)) ** 2
        traces[self._borders] = one + fractions[:, None] * (other - one)
        return traces

    def fluxes(self, traces: Array) -> Array:
        """The flux (facets,) through each facet."""
        return traces @ self._total

    def match(self, traces: Array, data: Array, is_wall: Array) -> None:
        """Close the walls, and add to each measured face the uniform flow that it lacks."""
        traces[np.flatnonzero(is_wall[self._totals.of_faces])] = 0
        residuals = np.nan_to_num(data - self._totals.matrix @ self.fluxes(traces))
        changes = residuals[self._totals.of_faces] * self._fractions
        for part in chunks(*traces.shape):
            traces[part] += np.dot(changes[part, None], self._uniform[None])

    def add(self, traces: Array, facets: Array, fluxes: Array) -> None:
        """Add uniform flows with these `fluxes` to some facets."""
        traces[facets] += np.outer(fluxes, self._uniform)
