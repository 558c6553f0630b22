"""A fit for each block, to the smallest patch of rings around it that shows the fit clearly."""

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..._util.workers import Progress, Tally, each
from .blocks import Blocks
from .charts import Charts
from .data import Totals
from .solving import Batch, PatchSolver

# A patch has at least this many data for each unknown, if it finds them among this many blocks.
_DATA_PER_UNKNOWN = 1.5
_MOST_BLOCKS_PER_UNKNOWN = 30
# It grows while a ring adds this much to the clarity of its modes, and more is to be had.
_LEAST_GAIN = 0.1
_NUMBERS_PER_CHUNK = 2**19


class BlockFits:
    """The fits of one degree to those of the `totals` that the mask `measured` selects.

    Attributes
    ----------
    batches : list of Batch
        Each block is in one.
    degree, size : int
        That of the fits, and the number of their coefficients.
    """

    def __init__(
        self,
        blocks: Blocks,
        charts: Charts,
        totals: Totals,
        measured: Array,
        degree: int,
        workers: int,
        progress: Progress | None = None,
    ) -> None:
        self.blocks = blocks
        self.degree = degree
        self._solver = PatchSolver(charts, totals, degree)
        self.size = self._solver.starts[-1]
        self._workers = workers
        own = totals.of_faces[blocks.geometry.topology.cell_entities(totals.k)]
        self._own = blocks.holding(own, totals.count)
        self._own.data &= measured[self._own.indices]
        self._own.eliminate_zeros()
        self.batches = self._best_batches(progress)

    def gathered(self, values: list[Array]) -> Array:
        """Arrays with a row for each block of each batch, as one in the order of the blocks."""
        result = np.empty((self.blocks.count, *values[0].shape[1:]), values[0].dtype)
        for batch, rows in zip(self.batches, values, strict=True):
            result[batch.blocks] = rows
        return result

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """Those (blocks, N) of the fits, and those (blocks, C) of the fits of degree 0.

        `values` has all data, with 0 for those that are not measured.
        """
        coefficients = np.empty((self.blocks.count, self.size), values.dtype)
        lowest = slice(self._solver.starts[1])
        constants = np.empty_like(coefficients[:, lowest])
        for batch in self.batches:
            _, modes = batch.modes(values)
            coefficients[batch.blocks] = batch.coefficients(modes)
            to_constants = batch.to_coefficients[:, lowest, lowest]
            constants[batch.blocks] = np.einsum("bnm,bm->bn", to_constants, modes[:, lowest])
        return coefficients, constants

    def degrees(self) -> Array:
        """The degree (blocks,) of each fit; -1 where the data do not even give a constant.

        It is the highest that is whole, or in a single layer the highest that is there at all.
        """
        is_seen = self.gathered([batch.clarity > 0 for batch in self.batches])
        starts = self._solver.starts[:-1]
        is_whole = np.logical_and.reduceat(is_seen, starts, axis=1)
        is_there = np.logical_or.reduceat(is_seen, starts, axis=1)
        counts = np.where(self.blocks.are_layers[:, None], is_there, is_whole)
        return np.cumprod(counts, axis=1).sum(axis=1) - 1

    def _best_batches(self, progress: Progress | None) -> list[Batch]:
        pending = np.arange(self.blocks.count)
        patches = self._first_patches()
        scores = np.full(len(pending), -np.inf)
        chosen = np.zeros(len(pending), dtype=np.intp)
        batches: list[Batch] = []
        for attempt in range(self.degree + 2):
            gains = np.zeros(self.blocks.count, dtype=bool)
            for batch in self._solve_all(pending, patches, attempt, None if attempt else progress):
                score = batch.clarity.sum(axis=1)
                is_better = score > scores[batch.blocks] + _LEAST_GAIN
                better = batch.blocks[is_better]
                scores[better] = score[is_better]
                chosen[better] = len(batches)
                gains[better] = True
                batches.append(batch if is_better.all() else batch.select(is_better))
            is_unclear = scores < self._solver.counts - _LEAST_GAIN
            goes_on = np.flatnonzero((gains & is_unclear)[pending])
            pending = pending[goes_on]
            if len(pending) == 0:
                break
            patches = self.blocks.grown(pending, patches[goes_on])
        for number, batch in enumerate(batches):
            if not (is_chosen := chosen[batch.blocks] == number).all():
                batches[number] = batch.select(is_chosen)
        return [batch for batch in batches if len(batch.blocks)]

    def _first_patches(self) -> sparse.csr_array:
        """The neighbours of each block, and further rings while they have too few data."""
        patches = self.blocks.touching
        short = np.arange(self.blocks.count)
        latest = patches
        while True:
            counts = np.diff((latest @ self._own).indptr)
            lacks_data = counts < _DATA_PER_UNKNOWN * self._solver.counts[short]
            may_grow = np.diff(latest.indptr) < _MOST_BLOCKS_PER_UNKNOWN * self.size
            growing = np.flatnonzero(lacks_data & may_grow)
            short = short[growing]
            former = latest[growing]
            latest = self.blocks.grown(short, former)
            if latest.nnz == former.nnz:
                return patches
            pairs = latest.tocoo()
            places = short[pairs.row], pairs.col
            patches = patches + sparse.csr_array((pairs.data, places), shape=patches.shape)

    def _solve_all(
        self, blocks: Array, patches: sparse.csr_array, attempt: int, progress: Progress | None
    ) -> list[Batch]:
        """Blocks with about as many data go together, so that little is padded."""
        data = patches @ self._own
        counts = np.diff(data.indptr)
        order = np.argsort(counts, kind="stable")
        cost = max(1, int(counts.mean())) * self.size

        def job(part: slice) -> Batch:
            return self._solver.solve(blocks[order[part]], data[order[part]], attempt)

        tally = Tally(progress, len(blocks))
        batches = []
        for batch in each(job, chunks(len(order), cost, _NUMBERS_PER_CHUNK), self._workers):
            batches.append(batch)
            tally.advance(len(batch.blocks))
        return batches
