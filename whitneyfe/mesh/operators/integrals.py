"""Exact integrals of piecewise forms over supports, which are cut into pieces by the cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from ..._linalg.sparse import index_type
from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, SOLVE_ERROR, chunks
from ..._util.workers import Progress, Tally, each
from ...errors import Phrase, Rows, WhitneyError, warn
from ..geometry.pieces import Pieces
from .global_basis import GlobalBasis, PiecewiseForm

if TYPE_CHECKING:
    from ..geometry.affine.clipping import Clipper

Result = TypeVar("Result")

Outside: TypeAlias = Literal["raise", "ignore"]

# About how many pieces a simplex is cut into, which sizes the chunks.
_TYPICAL_PIECES = 16
# A point is over a cell, and not beside it, if its height is this fraction of its distance.
_STEEP = 0.7


class CellWeights(NamedTuple):
    """The weights of the shape functions on the part of a simplex in a cell, for P such pairs.

    Attributes
    ----------
    supports, cells : (P,) int array
        The numbers of the simplex and of the cell.
    fractions : (P,) array
        The fraction of the simplex that lies in the cell.
    weights : (P, N) array
        The integrals of the cell's shape functions over that part.
    """

    supports: Array
    cells: Array
    fractions: Array
    weights: Array


def _by_cell(basis: GlobalBasis, pieces: Pieces) -> CellWeights:
    """Integrate over each piece, and add up those of one support in one cell."""
    fractions = pieces.fractions
    weights = pieces.weights(basis.local)
    is_new = np.ones(len(weights), dtype=bool)
    is_new[1:] = (np.diff(pieces.supports) != 0) | (np.diff(pieces.cells) != 0)
    if not is_new.all():
        starts = np.flatnonzero(is_new)
        fractions = np.add.reduceat(fractions, starts)
        weights = np.add.reduceat(weights, starts)
    return CellWeights(pieces.supports[is_new], pieces.cells[is_new], fractions, weights)


def _rows(basis: GlobalBasis, parts: CellWeights, count: int) -> sparse.csr_array:
    """The matrix (count, dim) with a row for each simplex that the parts number."""
    index = index_type(max(basis.dofmap.size, parts.weights.size))
    first_parts = np.searchsorted(parts.supports, np.arange(count + 1)).astype(index)
    starts = first_parts * parts.weights.shape[1]
    columns = basis.dofmap.of_cells(parts.cells).astype(index).ravel()
    shape = count, basis.dofmap.size
    matrix = sparse.csr_array((parts.weights.flatten(), columns, starts), shape)
    matrix.sum_duplicates()
    return matrix.copy()  # which frees the room of the duplicates


def piece_matrix(basis: GlobalBasis, pieces: Pieces, count: int) -> sparse.csr_array:
    """The matrix (count, dim) of the integrals over these pieces of `count` supports."""
    return _rows(basis, _by_cell(basis, pieces), count)


def piece_integrals(form: PiecewiseForm, pieces: Pieces, count: int) -> Array:
    """The integrals (count,) of a form over these pieces of `count` supports."""
    parts = _by_cell(form.basis, pieces)
    values = np.einsum("pn,pn->p", parts.weights, form.local_coefficients(parts.cells))
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, parts.supports, values)
    return totals


def weights_matrix(
    basis: GlobalBasis, batches: list[CellWeights], owners: Array
) -> sparse.csr_array:
    """The integration matrix (M, dim) from batches of parts. It empties the list as it goes.

    `owners` (S,) is the support that each simplex belongs to.
    """
    simplices = np.arange(len(owners))
    blocks = []
    start = 0
    while batches:
        parts = batches.pop(0)
        end = int(parts.supports.max(initial=start - 1)) + 1
        blocks.append(_rows(basis, parts._replace(supports=parts.supports - start), end - start))
        start = end
    blocks.append(sparse.csr_array((len(simplices) - start, basis.dofmap.size)))
    matrix = sparse.vstack(blocks, format="csr")
    if not np.array_equal(owners, simplices):
        matrix = sparse.csr_array((np.ones(len(simplices)), (owners, simplices))) @ matrix
    return sparse.csr_array(matrix)


class CutSupports(ABC):
    """S k-simplices in a mesh of dimension n, which are integrated over piece by piece.

    `owners` (S,) is the support that each simplex belongs to.
    """

    def __init__(self, k: int, n: int, owners: Array, workers: int) -> None:
        self._no_pieces = Pieces.none(k, n)
        self._cost = _TYPICAL_PIECES * (k + 1) * (n + 1)
        self._owners = owners
        self._workers = workers

    @abstractmethod
    def _cover(self, run: slice, use: Callable[[Pieces], object]) -> Array:
        """Hand the pieces of a run of simplices to `use`, and return the fractions in the mesh."""

    @abstractmethod
    def _check(self, fractions: Array) -> None:
        """Refuse, or warn of, simplices that have only these fractions (S,) in the mesh."""

    def cell_weights(
        self, basis: GlobalBasis, progress: Progress | None = None
    ) -> tuple[list[CellWeights], Array]:
        """The weights of the simplices, in order and in batches, and the fractions inside."""
        index = index_type(max(len(self._owners), basis.cell_count))

        def reduce(pieces: Pieces, run: slice) -> CellWeights:
            pieces.require_rules_for(basis.local)
            parts = _by_cell(basis, pieces)
            return CellWeights(
                (parts.supports + run.start).astype(index),
                parts.cells.astype(index),
                parts.fractions.astype(np.float32),
                parts.weights,
            )

        runs, fractions = self._clip(reduce, progress)
        return [parts for run in runs for parts in run], fractions

    def matrix(self, basis: GlobalBasis) -> sparse.csr_array:
        """The matrix (M, dim) from coefficients to the integrals over the supports."""
        batches, _ = self.cell_weights(basis)
        return weights_matrix(basis, batches, self._owners)

    def integrals(self, form: PiecewiseForm) -> Array:
        """The integral (S,) of a form over each simplex."""

        def reduce(pieces: Pieces, run: slice) -> Array:
            pieces.require_rules_for(form.basis.local)
            return piece_integrals(form, pieces, run.stop - run.start)

        runs, _ = self._clip(reduce)
        return np.concatenate([np.sum(run, axis=0) for run in runs])

    def _clip(
        self, reduce: Callable[[Pieces, slice], Result], progress: Progress | None = None
    ) -> tuple[list[list[Result]], Array]:
        """For each run of simplices, the reduction of each batch of pieces; and the fractions."""

        def job(run: slice) -> tuple[list[Result], Array]:
            found: list[Result] = []
            fractions = self._cover(run, lambda p: found.append(reduce(p, run)))
            return found or [reduce(self._no_pieces, run)], fractions

        runs = list(chunks(len(self._owners), self._cost, MEMORY_CHUNK)) or [slice(0, 0)]
        tally = Tally(progress, len(runs))
        done = []
        for result in each(job, runs, self._workers):
            done.append(result)
            tally.advance(1)
        fractions = np.concatenate([covered for _, covered in done])
        self._check(fractions)
        return [found for found, _ in done], fractions


class PlacedSupports(CutSupports):
    """Simplices that are each given as one piece of a cell, and so need no clipping."""

    def __init__(self, pieces: Pieces, owners: Array, workers: int) -> None:
        _, vertex_count, coordinate_count = pieces.corners.shape
        super().__init__(vertex_count - 1, coordinate_count - 1, owners, workers)
        self._pieces = pieces

    def _cover(self, run: slice, use: Callable[[Pieces], object]) -> Array:
        pieces = self._pieces.select(run)
        use(pieces._replace(supports=pieces.supports - run.start))
        return pieces.fractions

    def _check(self, fractions: Array) -> None:
        """They all lie in the mesh."""


class ClippedSupports(CutSupports):
    """Simplices (S, k+1, d) in space, which a clipper cuts by the cells of its mesh.

    The last three parameters are those of `MeshSpace.integration_matrix`.
    """

    def __init__(
        self,
        clipper: "Clipper",
        vertices: Array,
        owners: Array,
        outside: Outside,
        tolerance: float,
        workers: int,
    ) -> None:
        super().__init__(vertices.shape[1] - 1, clipper.geometry.n, owners, workers)
        self._clipper = clipper
        self._vertices = vertices
        self._outside = outside
        self._tolerance = tolerance

    def _cover(self, run: slice, use: Callable[[Pieces], object]) -> Array:
        return self._clipper.cover_within(self._vertices[run], use, self._tolerance)

    def _check(self, fractions: Array) -> None:
        if (fractions == 1).all():
            return
        if self._outside == "raise":
            raise self._leaving_error(fractions)
        geometry = self._clipper.geometry
        if geometry.is_embedded and geometry.radius is None:  # on a sphere, supports are projected
            self._warn_if_off_surface(fractions)

    def _warn_if_off_surface(self, fractions: Array) -> None:
        """Warn of supports that mostly lie above or below a surface, and not beyond its rim."""
        geometry = self._clipper.geometry
        short = np.flatnonzero(fractions < 1)
        centres = self._vertices[short].mean(axis=1)
        cells, feet, distances = self._clipper.locator.nearest(centres)
        # The height is the part of the way to the nearest point that is normal to the cell there.
        coordinates = geometry.clamped(geometry.wrapped(feet, cells), cells)
        frames = geometry.maps(coordinates[:, None], cells).frames
        offsets = centres - feet
        along = np.einsum("ijp,ikp,pk->pj", frames.edges, frames.gradients, offsets)
        is_above = np.linalg.norm(offsets - along, axis=1) > _STEEP * distances
        is_above &= distances > SOLVE_ERROR * np.abs(centres).max(axis=1)

        sizes = geometry.simplex_measures(self._vertices)
        dropped = np.zeros(len(sizes))
        dropped[short] = (1 - fractions[short]) * is_above
        totals = np.bincount(self._owners, sizes)
        mostly = np.flatnonzero(np.bincount(self._owners, sizes * dropped) > totals / 2)
        if len(mostly):
            warn(
                "most of ",
                Rows("support" if len(mostly) == 1 else "supports", mostly),
                f" is left out: it lies off the surface, by up to {distances[is_above].max():.2g}",
                cure=Phrase("pass a {} above that distance", "tolerance"),
            )

    def _leaving_error(self, fractions: Array) -> WhitneyError:
        leaving = np.unique(self._owners[fractions < 1])
        first = int(np.argmax(fractions < 1))
        noun, verb = ("support", "leaves") if len(leaving) == 1 else ("supports", "leave")
        return WhitneyError(
            Rows(noun, leaving),
            f" {verb} the mesh: {100 * (1 - fractions[first]):.3g} % of the simplex "
            f"{self._vertices[first].tolist()} is outside",
            cure=[
                Phrase("pass {} to count the parts inside", outside="ignore"),
                Phrase("a {} if the coordinates were rounded or the mesh is curved", "tolerance"),
            ],
        )


# The name by which released pickles of a `Fitter` know the class.
Parts = CellWeights
