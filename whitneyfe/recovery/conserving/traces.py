"""The normal traces on the facets: averaged from the fits, zero on walls, with the given totals."""

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..blockwise.blocks import Blocks
from ..blockwise.data import Totals, face_sizes
from ..blockwise.unknowns import outward_signs, total_row, uniform

# A flux is zero if it is below this share of the flow through all faces of its block.
_NO_FLUX = 1e-13


class Traces:
    """The facets of some blocks, whose data are `totals`, in a space of order r.

    Attributes
    ----------
    outflows : sparse array (blocks, facets)
        From the fluxes through the facets to the net flow out of each block.
    sizes : (facets,) array
        In proportion to their areas.
    """

    def __init__(self, blocks: Blocks, totals: Totals, r: int) -> None:
        geometry = blocks.geometry
        topology = geometry.topology
        n = geometry.n
        self._totals = totals
        self.sizes = face_sizes(geometry, n - 1)
        self._shares = totals.shares(geometry)
        self._total = total_row(n - 1, r)
        self._uniform = uniform(n - 1, r)

        facets = topology.cell_entities(n - 1)
        signs = np.outer(geometry.orientation, outward_signs(n))
        places = np.repeat(blocks.of_cells, n + 1), facets.ravel()
        self.outflows = sparse.csr_array((signs.ravel(), places))
        self.outflows.eliminate_zeros()
        self._around = abs(self.outflows) @ abs(totals.matrix).T
        self._around.data[:] = 1
        self._owners = np.empty(totals.count, dtype=np.intp)
        self._owners[totals.of_faces] = blocks.sides[0]
        self._areas = self._around @ np.bincount(totals.of_faces, self.sizes)
        self._rim = np.unique(totals.of_faces[(blocks.sides[1] < 0) | blocks.is_barrier])

        # A cell has as many unknowns as n + r facets, and those of its n + 1 facets come first. So
        # a facet is a row in each of its two cells; on the boundary the same one twice.
        sides = np.array([topology.owners(n - 1)] * 2)
        inner, _, others = topology.neighbours()
        sides[1][:, inner] = np.divmod(others, n + 1)
        self._slots = sides[:, 0] * (n + r) + sides[:, 1]
        self._borders = inner[blocks.is_border[inner]]
        self._border_sides = blocks.sides[:, self._borders]
        self._border_areas = self.sizes[self._borders]

    def throughflows(self, data: Array) -> Array:
        """The sum (blocks,) of the absolute fluxes through each block's faces; NaN beside a gap."""
        return np.asarray(self._around @ np.abs(data))

    def walls(self, data: Array, throughflows: Array, is_still: Array) -> Array:
        """A mask of the data that have no flux, on the boundary, a barrier or a still block."""
        is_wall = self._around.T @ is_still > 0
        scales = throughflows[self._owners[self._rim]]
        is_wall[self._rim] |= np.abs(data[self._rim]) <= _NO_FLUX * scales
        return np.asarray(is_wall)

    def averaged(self, fits: Array, throughflows: Array) -> Array:
        """The unknowns (facets, per facet), from those (cells, N) of the fits.

        On a border the slower side counts more, by the square of the ratio of the speeds, since a
        fit errs in proportion to its size. That is the speed in its block, and that of its trace.
        """
        by_slot = fits.reshape(-1, len(self._total))
        traces = by_slot.take(self._slots[0], axis=0)
        traces += by_slot.take(self._slots[1], axis=0)
        traces /= 2
        one, other = both = by_slot[self._slots[:, self._borders]]
        speeds = (throughflows / self._areas)[self._border_sides]
        speeds += np.abs(both).sum(axis=2) / self._border_areas
        shares = np.sin(np.arctan2(*speeds)) ** 2
        traces[self._borders] = one + shares[:, None] * (other - one)
        return traces

    def fluxes(self, traces: Array) -> Array:
        """The flux (facets,) through each facet."""
        return traces @ self._total

    def match(self, traces: Array, data: Array, is_wall: Array) -> None:
        """Close the walls, and add to each measured face the uniform flow that it lacks."""
        traces[np.flatnonzero(is_wall[self._totals.of_faces])] = 0
        lacking = np.nan_to_num(data - self._totals.matrix @ self.fluxes(traces))
        changes = lacking[self._totals.of_faces] * self._shares
        for part in chunks(*traces.shape):
            traces[part] += np.dot(changes[part, None], self._uniform[None])

    def add(self, traces: Array, facets: Array, fluxes: Array) -> None:
        """Add uniform flows with these `fluxes` to some facets."""
        traces[facets] += np.outer(fluxes, self._uniform)
