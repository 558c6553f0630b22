"""The field inside the control volumes, from the traces and the divergence.

Each solves alone, unless it is thin. If the traces on the two long faces of a thin control volume
differ a little, the difference must flow along it, as fast as that times the aspect ratio. So those
that meet in long faces solve together, as a *stack*, and choose the traces there. The flux through
each of those faces stays, and a wall stays closed.
"""

from math import factorial

import numpy as np
from scipy import sparse

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ..._util.latest import Latest, mask_key
from ..._util.tolerances import MEMORY_CHUNK, THIN_ASPECT, chunks
from ..._util.workers import each
from ...mesh.geometry.aspect import longest_edges
from ...reference.bases import weight_basis
from ..local.data import Totals, face_sizes
from ..local.volumes import ControlVolumes
from .local_systems import Constraints, LocalSystems

# A stack is cut into parts of about this many simplices, which bounds the cost of each.
_MOST_IN_A_STACK = 4000


class InteriorSolver:
    """The local systems of control volumes whose faces carry the `totals`, at the order r.

    Attributes
    ----------
    is_stacked : (volumes,) bool array
        Which have a long face: one whose length makes a control volume beside it thin.
    """

    def __init__(self, volumes: ControlVolumes, totals: Totals, r: int, workers: int) -> None:
        geometry = volumes.geometry
        self._volumes = volumes
        self._totals = totals
        self._r = r
        self._size = weight_basis(geometry.n, geometry.n - 1, r).size
        self._workers = workers
        # The largest simplex of a control volume takes the round-off of its balance.
        by_size = np.lexsort((geometry.measures, volumes.of_cells))
        self._is_balanced = np.ones(len(by_size), dtype=bool)
        self._is_balanced[by_size[np.cumsum(np.bincount(volumes.of_cells)) - 1]] = False

        self._long = _long_facets(volumes, totals)
        if r == 1:  # a trace on a single simplex has nothing to choose
            parts = np.bincount(totals.of_faces)[totals.of_faces[self._long]]
            self._long = self._long[parts > 1]
        self.is_stacked = np.isin(np.arange(volumes.count), volumes.sides[:, self._long])
        self._alone = self._systems(~self.is_stacked, self._long[:0])
        self._stacks: Latest[list[LocalSystems]] = Latest()

    def unknowns(self, traces: Array, divergence: Array, targets: Array, is_wall: Array) -> Array:
        """All unknowns of the field.

        `traces` (facets, per facet) is kept but on the free facets. `divergence` (cells, N_g) and
        `targets` (cells, N) are the unknowns of du and of the target in each cell.
        """
        inside = self._size - (self._volumes.geometry.n + 1) * traces.shape[1]
        result = np.empty(traces.size + len(targets) * inside)
        on_facets = result[: traces.size].reshape(traces.shape)
        in_cells = result[traces.size :].reshape(len(targets), inside)
        on_facets[:] = traces
        for systems in self._alone + self._stacked(is_wall):
            cells = systems.cells
            own = traces.take(systems.facets, axis=0).reshape(len(cells), -1)
            given = own, divergence.take(cells, axis=0), targets.take(cells, axis=0)
            changes, in_cells[cells] = systems.solve(*given)
            on_facets[systems.free] = traces.take(systems.free, axis=0) + changes
        return result

    def _stacked(self, is_wall: Array) -> list[LocalSystems]:
        """The systems of the stacks, which serve for as long as the same long faces are walls."""
        is_open = ~is_wall[self._totals.of_faces[self._long]]
        long = self._long[is_open]
        return self._stacks.get(mask_key(is_open), lambda: self._systems(self.is_stacked, long))

    def _systems(self, is_chosen: Array, long: Array) -> list[LocalSystems]:
        """The systems of the control volumes that a mask selects, joined by the `long` facets."""
        volumes = self._volumes
        if not is_chosen.any():
            return []
        groups = _stacks(volumes, long)
        left, right = volumes.sides
        long = long[(right[long] < 0) | (groups[left[long]] == groups[right[long]])]
        is_free = left == right
        is_free[long] = True
        held = np.full(len(left), -1)
        held[long] = self._totals.of_faces[long]
        constraints = Constraints(is_free, self._is_balanced, held, self._totals.signs)

        # Groups that have as many things of each kind go together.
        _, firsts = np.unique(held[long], return_index=True)
        things = volumes.of_cells, np.arange(volumes.count), left[is_free], left[long[firsts]]
        counts = np.array(
            [np.bincount(groups[some], minlength=groups.max() + 1) for some in things]
        )
        cells = np.argsort(groups[volumes.of_cells], kind="stable")
        starts = np.cumsum(counts[0]) - counts[0]
        chosen = np.unique(groups[is_chosen])
        chosen = chosen[np.lexsort(counts[:, chosen])]
        tables = []
        for alike in np.split(chosen, np.flatnonzero(np.diff(counts[:, chosen]).any(axis=0)) + 1):
            size = counts[0, alike[0]]
            for run in chunks(len(alike), size * self._size**2, MEMORY_CHUNK):
                tables.append(cells[starts[alike[run], None] + np.arange(size)])

        def job(table: Array) -> LocalSystems:
            return LocalSystems(volumes.geometry, table, constraints, self._r)

        return list(each(job, tables, self._workers))


def _long_facets(volumes: ControlVolumes, totals: Totals) -> Array:
    """The facets of the long faces that are on the boundary, or within one region."""
    geometry = volumes.geometry
    m = geometry.n - 1
    facets = np.union1d(volumes.interfaces, geometry.topology.boundary_facets())
    data = totals.of_faces[facets]
    areas = np.bincount(totals.of_faces, face_sizes(geometry, m))[data] / factorial(m)
    lengths = longest_edges(geometry.straight.corners(facets, m)[1:]) / geometry.extent
    measures = np.r_[volumes.measures, np.inf][volumes.sides[:, facets]].min(axis=0)
    is_long = lengths * areas > THIN_ASPECT * measures / geometry.extent**geometry.n
    return facets[np.isin(data, data[is_long])]


def _stacks(volumes: ControlVolumes, long: Array) -> Array:
    """A number (volumes,) that is the same for the control volumes that solve together."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    left, right = volumes.sides[:, long[volumes.sides[1, long] >= 0]]
    _, stacks = components(left, right, volumes.count)
    sizes = np.bincount(volumes.of_cells)
    is_large = (np.bincount(stacks, sizes) > _MOST_IN_A_STACK)[stacks]
    if is_large.any():
        # That order keeps each stack together, and neighbours near each other.
        graph = sparse.csr_array((np.ones(len(left)), (left, right)), (volumes.count,) * 2)
        order = reverse_cuthill_mckee(graph)
        parts = np.empty_like(stacks)
        parts[order] = np.cumsum(sizes[order]) // _MOST_IN_A_STACK
        is_kept = ~is_large[left] | (parts[left] == parts[right])
        _, stacks = components(left[is_kept], right[is_kept], volumes.count)
    return stacks
