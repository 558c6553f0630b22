"""The fluxes through the faces that were not measured.

The fits give a first guess. It is changed as little as possible, in the sum of change^2 / area, so
that each control volume has the outflow that is expected of it. With the boundary matrix B and the
areas A the changes are A B^T p, where B A B^T p is the residual of the outflows.
"""

import numpy as np
from scipy import sparse

from ..._linalg.sparse import components, factorised, scaled
from ..._util.arrays import Array
from ..local.data import Totals
from ..local.volumes import ControlVolumes


class MissingFluxes:
    """The facets between control volumes that the mask `is_measured` leaves out.

    Attributes
    ----------
    facets : int array
    of_volumes : (volumes,) int array
        The cluster of each control volume. Unmeasured facets connect them into clusters.
    clusters : Totals
        The same, for the cells.
    is_closed : (clusters,) bool array
        Which have no unmeasured facet on the boundary, and so a known outflow.
    """

    def __init__(
        self, volumes: ControlVolumes, is_measured: Array, outflows: sparse.csr_array, areas: Array
    ) -> None:
        geometry = volumes.geometry
        self.facets = np.flatnonzero(~is_measured & (volumes.sides[0] != volumes.sides[1]))
        left, right = volumes.sides[:, self.facets]
        count, self.of_volumes = components(left[right >= 0], right[right >= 0], volumes.count)
        self.clusters = Totals(geometry.n, self.of_volumes[volumes.of_cells], geometry.orientation)
        self.is_closed = np.bincount(self.of_volumes[left[right < 0]], minlength=count) == 0
        self._measures = volumes.measures
        self._outflows = outflows[:, self.facets]
        self._areas = areas[self.facets]

    def changes(self, residuals: Array) -> Array:
        """The changes of flux that add `residuals` (volumes,) to the outflows; NaN is free."""
        is_known = ~np.isnan(residuals)
        residuals = np.nan_to_num(residuals)
        # A closed cluster keeps its total, so one of its outflows follows from the others.
        excess = np.bincount(self.of_volumes, residuals) / np.bincount(
            self.of_volumes, self._measures
        )
        residuals -= (excess * self.is_closed)[self.of_volumes] * self._measures
        _, firsts = np.unique(self.of_volumes, return_index=True)
        is_known[firsts[self.is_closed]] = False
        if not is_known.any():
            return np.zeros(len(self.facets))
        rows = self._outflows[np.flatnonzero(is_known)]
        spread = scaled(self._areas, rows.T, None)
        return spread @ factorised(rows @ spread).solve(residuals[is_known])
