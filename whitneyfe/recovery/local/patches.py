"""A fit for each control volume, on the smallest patch of rings around it that keeps it stable.

A patch grows by whole rings, so it depends on neither the numbering nor the position of the mesh.
"""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import Progress, Tally, each
from .modes import SAFE_AMPLIFICATION, StencilFits
from .monomials import MonomialForms
from .stencils import StencilSolver

# A stencil starts with at least this many data for each unknown.
_DATA_PER_UNKNOWN = 1.5
# It stops growing at this many data for each unknown, and by default at as many control volumes.
# The lower degrees count their unknowns as this degree does, so that they fill the same gaps.
_MOST_PER_UNKNOWN = 30
_LEAST_COUNTED_DEGREE = 2
# The forms that a trimmed basis adds amplify errors this much more than others, even in regular
# cells.
_TRIMMED_EXCESS = 1.5
# About how many numbers a patch holds in a gap of the data.
_PATCH_IN_A_GAP = 256
# A larger patch is better if it takes this much off the penalty of the fit.
_LEAST_GAIN = 0.1
# A step of growth is expected to divide an amplification by no more than this.
_BEST_STEP = 2.0


class PatchSearch:
    """The patches for the fits of a `solver` to the data that the mask `measured` selects.

    A patch that finds too few data ends at `volumes_per_unknown` control volumes for each unknown.
    """

    def __init__(
        self, solver: StencilSolver, measured: Array, volumes_per_unknown: int = _MOST_PER_UNKNOWN
    ) -> None:
        self._solver = solver
        self._volumes = volumes = solver.charts.volumes
        topology = volumes.geometry.topology
        totals = solver.totals
        faces = topology.cell_entities(totals.k)
        self._data = volumes.incidence(totals.of_faces[faces], measured)
        # A simplex shares a vertex with far more cells than its fit needs.
        self._ring = (
            volumes.facet_neighbours if volumes.are_simplices else volumes.vertex_neighbours
        )
        self._rings_per_step = 2 if volumes.are_simplices else 1
        self._safe = SAFE_AMPLIFICATION * (_TRIMMED_EXCESS if solver.forms.is_trimmed else 1)
        # As many forms as a simplex has faces are its Whitney forms, which those faces determine.
        are_whitney = solver.forms.is_trimmed and solver.forms.size == faces.shape[1]
        self._is_interpolated = are_whitney & (np.diff(self._data.indptr) == faces.shape[1])
        degree = max(solver.forms.degree, _LEAST_COUNTED_DEGREE)
        unknowns = MonomialForms(topology.n, totals.k, degree).size
        self._most_data = _MOST_PER_UNKNOWN * unknowns
        self._most_volumes = volumes_per_unknown * unknowns

    def fits(
        self, volumes: Array, workers: int, progress: Progress | None = None
    ) -> Iterator[StencilFits]:
        """The fits of some ascending control volumes, in batches."""
        cost = max(self._solver.forms.size**2, _PATCH_IN_A_GAP)
        runs = chunks(len(volumes), cost, MEMORY_CHUNK)
        tally = Tally(progress, len(volumes))
        for batches in each(lambda run: self._best_fits(volumes[run]), runs, workers):
            yield from batches
            tally.advance(sum(len(fits.volumes) for fits in batches))

    def _best_fits(self, volumes: Array) -> list[StencilFits]:
        """For each control volume the fit of the highest degree, and then the least penalty."""
        solver = self._solver
        most_steps = solver.forms.top_degree + 1
        degrees = np.full(len(volumes), -1)
        penalties = np.full(len(volumes), np.inf)
        chosen = np.zeros(len(volumes), dtype=np.intp)
        batches: list[StencilFits] = []
        pending = np.arange(len(volumes))
        patches, stencils = self._first_patches(volumes)
        for steps in count():
            is_promising = np.zeros(len(volumes), dtype=bool)
            for fits in self._solved(volumes[pending], stencils, steps):
                rows = volumes.searchsorted(fits.volumes)
                degree = solver.degrees(fits)
                penalty, is_in_reach = self._rated(fits, most_steps - steps)
                is_steadier = (degree == degrees[rows]) & (penalty < penalties[rows] - _LEAST_GAIN)
                is_better = (degree > degrees[rows]) | is_steadier
                is_promising[rows] = is_better | is_in_reach
                better = rows[is_better]
                degrees[better] = degree[is_better]
                penalties[better] = penalty[is_better]
                chosen[better] = len(batches)
                batches.append(fits if is_better.all() else fits.select(is_better))

            may_improve = (is_promising & (penalties > _LEAST_GAIN))[pending] & (steps < most_steps)
            may_improve &= ~self._is_interpolated[volumes[pending]]
            # Without a constant there is nothing to fall back to, so such a patch keeps growing.
            wants_ring = (may_improve | (degrees[pending] < 0)) & self._may_grow(patches, stencils)
            grown = self._grown(volumes[pending], patches, wants_ring, self._rings_per_step)
            has_grown = np.diff(grown.indptr) > np.diff(patches.indptr)
            if len(going_on := np.flatnonzero(may_improve | has_grown)) == 0:
                break
            pending = pending[going_on]
            patches = grown[going_on]
            stencils = patches @ self._data
        for number, fits in enumerate(batches):
            if not (is_chosen := chosen[volumes.searchsorted(fits.volumes)] == number).all():
                batches[number] = fits.select(is_chosen)
        return [fits for fits in batches if len(fits.volumes)]

    def _rated(self, fits: StencilFits, steps_left: int) -> tuple[Array, Array]:
        """The penalty (B,) of each fit, and whether more steps may bring a mode within its bound.

        The penalty is the sum of the logarithms of the factors by which the modes are not safe.
        """
        bounds = self._solver.bounds(fits.volumes)
        amplifications = np.where(fits.is_kept, fits.amplifications, _BEST_STEP * bounds)
        logarithms = np.log(np.maximum(amplifications / self._safe, 1))
        is_in_reach = ~fits.is_kept & (fits.amplifications <= bounds * _BEST_STEP**steps_left)
        # A layer leaves out as many modes of each degree as it has unused forms, at no penalty.
        unused = np.log(_BEST_STEP * bounds / self._safe) * ~self._solver.used_forms(fits.volumes)
        return (logarithms - unused).sum(axis=1), np.asarray(is_in_reach.any(axis=1))

    def _first_patches(self, volumes: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The neighbours, and further rings while they have too few data; and their stencils."""
        patches = sparse.eye_array(self._volumes.count, dtype=bool, format="csr")[volumes]
        needs_others = ~self._is_interpolated[volumes]
        patches = self._grown(volumes, patches, needs_others, 1)
        wanted = needs_others * _DATA_PER_UNKNOWN * self._solver.used_forms(volumes).sum(axis=1)
        while True:
            stencils = patches @ self._data
            is_short = (np.diff(stencils.indptr) < wanted) & self._may_grow(patches, stencils)
            grown = self._grown(volumes, patches, is_short, 1)
            if grown.nnz == patches.nnz:
                return patches, stencils
            patches = grown

    def _may_grow(self, patches: sparse.csr_array, stencils: sparse.csr_array) -> Array:
        is_small = np.diff(patches.indptr) < self._most_volumes
        return is_small & (np.diff(stencils.indptr) < self._most_data)

    def _grown(
        self, volumes: Array, patches: sparse.csr_array, is_growing: Array, rings: int
    ) -> sparse.csr_array:
        """The patches of `volumes`, with some more `rings` where the mask `is_growing` is set."""
        if not is_growing.any():
            return patches
        larger = sparse.diags_array(is_growing, dtype=bool) @ patches
        for _ in range(rings):
            larger = self._volumes.admissible(volumes, larger @ self._ring)
        return patches + larger

    def _solved(
        self, volumes: Array, stencils: sparse.csr_array, steps: int
    ) -> Iterator[StencilFits]:
        """The fits to these stencils. Those of like size go together, so that little is padded."""
        counts = np.diff(stencils.indptr)
        order = np.argsort(counts, kind="stable")
        # A batch holds both W A and Q.
        cost = 2 * max(1, int(counts.mean())) * self._solver.forms.size
        for run in chunks(len(order), cost, MEMORY_CHUNK):
            yield self._solver.solve(volumes[order[run]], stencils[order[run]], steps)


class PatchFits:
    """The fits of all control volumes, kept for many sets of data.

    Attributes
    ----------
    batches : list of StencilFits
        Each control volume is in one.
    degrees : (volumes,) int array
        As in `StencilSolver.degrees`.
    """

    def __init__(
        self, solver: StencilSolver, measured: Array, workers: int, progress: Progress | None = None
    ) -> None:
        self._solver = solver
        self._count = solver.charts.volumes.count
        search = PatchSearch(solver, measured)
        self.batches = list(search.fits(np.arange(self._count), workers, progress))
        self.degrees = self.gathered(map(solver.degrees, self.batches))

    def gathered(self, by_batch: Iterable[Array]) -> Array:
        """Arrays with a row for each fit of each batch, as one in the order of the volumes."""
        arrays = list(by_batch)
        result = np.empty((self._count, *arrays[0].shape[1:]), arrays[0].dtype)
        for fits, rows in zip(self.batches, arrays, strict=True):
            result[fits.volumes] = rows
        return result

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """The coefficients (volumes, N) of the fits, and those (volumes, C) of the constant fits.

        `values` has the totals of all data, with 0 for those that are not measured.
        """
        coefficients = np.empty((self._count, self._solver.forms.size), values.dtype)
        lowest = slice(self._solver.forms.starts[1])
        constants = np.empty_like(coefficients[:, lowest])
        for fits in self.batches:
            _, amplitudes = fits.amplitudes(values)
            coefficients[fits.volumes] = fits.coefficients(amplitudes)
            to_constants = fits.to_coefficients[:, lowest, lowest]
            constants[fits.volumes] = np.einsum("bnm,bm->bn", to_constants, amplitudes[:, lowest])
        return coefficients, constants
