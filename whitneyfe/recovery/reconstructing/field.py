"""From the patch fits to a field that keeps every measured total.

Each simplex takes the fit of its control volume. What the mean of those lacks on a measured face is
spread evenly over it, and each simplex adds the Whitney forms that give it those totals.
"""

from collections.abc import Callable, Iterator
from math import factorial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import Progress
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.operators.projecting.sources import local_faces
from ...reference.lattice import multi_indices, place
from ..local.data import face_sizes
from ..local.interpolation import FitInterpolator
from ..local.modes import StencilFits
from ..local.patches import PatchSearch
from ..local.stencils import StencilSolver
from ..local.unknowns import lowest_order
from .joining import ThinJoints, averaged

# A patch looks for data among this many control volumes for each unknown.
_VOLUMES_PER_UNKNOWN = 1000


class FitSummary(NamedTuple):
    """How the fit of each cell went; all are (cells,) arrays.

    Attributes
    ----------
    stencil_sizes, growth, orders
        As in `ReconstructionReport`. The order is 0 where the data give no field.
    is_unstable, is_singular
        As in `StencilSolver.failures`, for the fit of the full order.
    """

    stencil_sizes: Array
    growth: Array
    orders: Array
    is_unstable: Array
    is_singular: Array


class Reconstruction:
    """The steps to a field of order r, by the fits of a `solver` to the `measured` data."""

    def __init__(self, basis: GlobalBasis, r: int, solver: StencilSolver, measured: Array) -> None:
        charts = solver.charts
        totals = solver.totals
        geometry = basis.geometry
        n = geometry.n
        k = basis.k
        self._r = r
        self._volumes = charts.volumes
        self._totals = totals
        self._measured = measured
        self._solver = solver
        self._interpolator = FitInterpolator(charts, solver.forms, r)
        self._faces = geometry.topology.cell_entities(k)
        self._is_measured = measured[totals.of_faces]
        self._is_datum = self._is_measured & (np.bincount(totals.of_faces) == 1)[totals.of_faces]
        self._is_whole = self._is_datum[self._faces].all(axis=1)
        self._fractions = totals.fractions(geometry)
        self._to_totals = basis.local.weights(local_faces(n, k)).T
        self._whitney = lowest_order(n, k, r)
        self._basis = basis
        self._joints = ThinJoints(basis, r, self._is_measured)

        unit = 1.0 if k == n else geometry.extent**k / factorial(k)
        self._sizes = np.bincount(totals.of_faces, face_sizes(geometry, k)) * unit
        # The growth is measured on a lattice that determines the values.
        self._probes = place(multi_indices(n, r), "lobatto")
        at_probes = basis.local.tabulate(self._probes)
        self._at_probes = at_probes.transpose(0, 2, 1).reshape(-1, basis.local.size)

    def fit(
        self, use: Callable[[Array, Array, Array], None], workers: int, progress: Progress | None
    ) -> FitSummary:
        """Hand the fits to `use`, a batch at a time.

        It gets control volumes (B,), the data (B, m) of their stencils, and the matrices (B, N, m)
        from those to the coefficients.
        """
        volumes = self._volumes
        owners = volumes.of_cells
        cells_of = volumes.incidence(np.arange(len(owners))[:, None], np.ones(len(owners), bool))
        is_unstable, is_singular = np.zeros((2, volumes.count), dtype=bool)
        sizes, degrees = np.zeros((2, volumes.count), dtype=np.intp)
        growth = np.empty(len(owners))
        for solver, fits, is_final in self._attempts(workers, progress):
            if solver is self._solver:
                is_unstable[fits.volumes], is_singular[fits.volumes] = solver.failures(fits)
            if not is_final.any():
                continue
            if not is_final.all():
                fits = fits.select(is_final)
            matrices = self._solver.forms.included(solver.forms, fits.matrices())
            use(fits.volumes, fits.data, matrices)
            sizes[fits.volumes] = fits.stencil_sizes
            degrees[fits.volumes] = solver.degrees(fits)
            rows, cells = cells_of[fits.volumes].nonzero()
            for run in chunks(len(cells), len(self._at_probes) * fits.data.shape[1], MEMORY_CHUNK):
                growth[cells[run]] = self._growth(cells[run], fits, matrices, rows[run])

        orders = np.maximum(degrees[owners] + self._r - self._solver.forms.degree, 1)
        # The Whitney forms need no fit.
        orders[(degrees[owners] < 0) & ~self._is_whole] = 0
        return FitSummary(sizes[owners], growth, orders, is_unstable[owners], is_singular[owners])

    def _attempts(
        self, workers: int, progress: Progress | None
    ) -> Iterator[tuple[StencilSolver, StencilFits, Array]]:
        """Batches of fits, with their solver and a mask of those that are final.

        A simplex that misses its degree is fitted again, just as it would be at the degree that it
        did reach. Other control volumes keep the modes that they have.
        """
        solver = self._solver
        forms = solver.forms
        wanted = np.full(self._volumes.count, forms.degree)
        for degree in range(forms.degree, -1, -1):
            if len(volumes := np.flatnonzero(wanted == degree)) == 0:
                continue
            if degree < forms.degree:
                solver = StencilSolver(solver.charts, self._totals, forms.lowered(degree))
                progress = None
            search = PatchSearch(solver, self._measured, _VOLUMES_PER_UNKNOWN)
            for fits in search.fits(volumes, workers, progress):
                if forms.is_trimmed:
                    wanted[fits.volumes] = np.maximum(solver.degrees(fits), 0)
                yield solver, fits, wanted[fits.volumes] == degree

    def unknowns(self, batches: list[tuple[Array, Array]], data: Array) -> Array:
        """The unknowns of the field, from batches of control volumes and their fits to `data`."""
        coefficients = np.empty((self._volumes.count, self._solver.forms.size), data.dtype)
        for volumes, rows in batches:
            coefficients[volumes] = rows
        fits = self._interpolator.unknowns(coefficients)
        own = fits @ self._to_totals
        means = np.zeros(len(self._fractions), own.dtype)
        np.add.at(means, self._faces.ravel(), own.ravel())
        means /= np.bincount(self._faces.ravel())
        residuals = np.nan_to_num(data - self._totals.matrix @ means)
        wanted = means + residuals[self._totals.of_faces] * self._fractions
        changes = (wanted[self._faces] - own) * self._is_measured[self._faces]
        matched = fits + changes @ self._whitney
        thin = self._joints.cells
        targets = np.where(self._is_whole[thin, None], matched[thin], fits[thin])
        return self._joints.corrected(averaged(self._basis, matched), targets.ravel())

    def _growth(self, cells: Array, fits: StencilFits, matrices: Array, rows: Array) -> Array:
        """The Lebesgue constant of `cells` (E,), whose fits are the `rows` (E,) of a batch.

        That is the largest value in a cell of the sum of |response to a mean of 1 on one datum|.
        It includes the Whitney forms of the cell's faces that are data of their own.
        """
        data = fits.data[rows]
        faces = self._faces[cells]
        is_datum = self._is_datum[faces]
        fitted = self._interpolator.matrices(cells)
        fitted = fitted - self._whitney.T @ (is_datum[..., None] * (self._to_totals.T @ fitted))
        matched = self._whitney.T * (is_datum * self._totals.signs[faces])[:, None]
        is_own = self._totals.of_faces[faces][..., None] == data[:, None]

        # The unknowns are (fitted, matched) times the coefficients and the cell's own totals.
        components = self._at_probes @ np.concatenate([fitted, matched], axis=2)
        components = components.reshape(len(cells), len(self._probes), -1, components.shape[2])
        maps = self._volumes.geometry.maps(self._probes, cells)
        values = maps.push(self._totals.k, "components") @ components
        sizes = self._sizes[data] * (fits.scales[rows] > 0)
        inputs = np.concatenate([matrices[rows], is_own], axis=1) * sizes[:, None]
        responses = values.reshape(len(cells), -1, inputs.shape[1]) @ inputs
        responses = responses.reshape(*values.shape[:3], -1)
        lengths = np.sqrt(np.einsum("eqcm,eqcm->eqm", responses, responses))
        return lengths.sum(axis=2).max(axis=1)
