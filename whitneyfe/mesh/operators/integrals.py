"""Exact integrals of piecewise forms over supports that know nothing of the mesh."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypeVar, get_args

import numpy as np
from scipy import sparse

from ..._linalg.sparse import index_type
from ..._util.arguments import as_choice, as_magnitude
from ..._util.arrays import Array, listing
from ..._util.tolerances import chunks
from ..._util.workers import Progress, Tally, each
from ...errors import WhitneyError, warn
from ...reference.exterior import edge_vectors, minors
from ..geometry.pieces import Pieces
from .global_basis import GlobalBasis, PiecewiseForm

if TYPE_CHECKING:
    from ..geometry.affine.clipping import Clipper

Result = TypeVar("Result")

Outside: TypeAlias = Literal["raise", "ignore"]

_SIMPLICES_PER_CHUNK = 2**13
# A point is over a cell, and not beside it, if its height is this share of its distance.
_STEEP = 0.7


class Parts(NamedTuple):
    """A row for each pair of a simplex and a cell that it meets.

    Attributes
    ----------
    supports, cells : (P,) int array
        The numbers of the two.
    shares : (P,) array
        The share of the simplex that lies in the cell.
    weights : (P, N) array
        The integrals of the cell's shape functions over that part.
    """

    supports: Array
    cells: Array
    shares: Array
    weights: Array


def _by_cell(basis: GlobalBasis, pieces: Pieces) -> Parts:
    """Integrate over each piece, and add up those of one support in one cell."""
    shares = pieces.fractions
    weights = pieces.weights(basis.local)
    is_new = np.ones(len(weights), dtype=bool)
    is_new[1:] = (np.diff(pieces.supports) != 0) | (np.diff(pieces.cells) != 0)
    if not is_new.all():
        starts = np.flatnonzero(is_new)
        shares = np.add.reduceat(shares, starts)
        weights = np.add.reduceat(weights, starts)
    return Parts(pieces.supports[is_new], pieces.cells[is_new], shares, weights)


def _rows(basis: GlobalBasis, parts: Parts, count: int) -> sparse.csr_array:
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


def parts_matrix(basis: GlobalBasis, batches: list[Parts], owners: Array) -> sparse.csr_array:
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


class ClippedSupports:
    """Simplices (S, k+1, d), to be cut by the cells of a mesh and integrated over.

    `owners` (S,) is the support that each belongs to. The last three parameters are those of
    `MeshSpace.integration_matrix`.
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
        self._clipper = clipper
        self._vertices = vertices
        self._owners = owners
        self._outside = as_choice(outside, "outside", get_args(Outside))
        self._tolerance = as_magnitude(tolerance, "tolerance")
        self._workers = workers

    def parts(
        self, basis: GlobalBasis, progress: Progress | None = None
    ) -> tuple[list[Parts], Array]:
        """The parts of the simplices, in order and in batches, and each one's share inside."""
        index = index_type(max(len(self._vertices), basis.cell_count))

        def reduce(pieces: Pieces, run: slice) -> Parts:
            pieces.require_rules_for(basis.local)
            parts = _by_cell(basis, pieces)
            return Parts(
                (parts.supports + run.start).astype(index),
                parts.cells.astype(index),
                parts.shares.astype(np.float32),
                parts.weights,
            )

        runs, shares = self._clip(reduce, progress)
        return [parts for run in runs for parts in run], shares

    def matrix(self, basis: GlobalBasis) -> sparse.csr_array:
        """The matrix (M, dim) from coefficients to the integrals over the supports."""
        batches, _ = self.parts(basis)
        return parts_matrix(basis, batches, self._owners)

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
        """For each run of simplices, the reduction of each batch of its pieces; and the shares."""
        no_pieces = Pieces.none(self._vertices.shape[1] - 1, self._clipper.geometry.n)

        def job(run: slice) -> tuple[list[Result], Array]:
            found: list[Result] = []
            shares = self._cover(self._vertices[run], lambda p: found.append(reduce(p, run)))
            return found or [reduce(no_pieces, run)], shares

        runs = list(chunks(len(self._vertices), 1, _SIMPLICES_PER_CHUNK)) or [slice(0, 0)]
        tally = Tally(progress, len(runs))
        done = []
        for result in each(job, runs, self._workers):
            done.append(result)
            tally.advance(1)
        shares = np.concatenate([share for _, share in done])
        if self._outside == "raise":
            self._require_inside(shares)
        elif self._clipper.geometry.is_embedded and self._clipper.geometry.is_affine:
            self._warn_of_hovering(shares)
        return [found for found, _ in done], shares

    def _cover(self, vertices: Array, use: Callable[[Pieces], object]) -> Array:
        """Like `Clipper.cover`, but a simplex that slightly leaves the mesh is laid onto it."""
        if not self._tolerance:
            return self._clipper.cover(vertices, use)
        from ..geometry.affine.draping import drape  # loads Numba

        batches: list[Pieces] = []
        shares = self._clipper.cover(vertices, batches.append)
        batches = [batch.select(shares[batch.supports] == 1) for batch in batches]
        leaving = np.flatnonzero(shares < 1)
        if len(leaving):
            self._clipper.geometry.point_table("laying a support onto the mesh with a tolerance")
            draped, shares[leaving] = drape(self._clipper, vertices[leaving], self._tolerance)
            batches.append(draped._replace(supports=leaving[draped.supports]))
        if batches:
            use(Pieces.joined(batches))
        return shares

    def _warn_of_hovering(self, shares: Array) -> None:
        """Warn of supports that mostly lie above or below a surface, and not beyond its rim."""
        geometry = self._clipper.geometry
        short = np.flatnonzero(shares < 1)
        if len(short) == 0:
            return
        centres = self._vertices[short].mean(axis=1)
        nearest = self._clipper.locator.nearest(centres)
        coordinates = geometry.barycentric(centres[:, None], nearest.numbers)
        heights = geometry.positions(coordinates, nearest.numbers)[:, 0] - centres
        is_hovering = np.linalg.norm(heights, axis=1) > _STEEP * nearest.distances
        sizes = np.linalg.norm(minors(edge_vectors(self._vertices)), axis=0)
        dropped = np.zeros(len(sizes))
        dropped[short] = (1 - shares[short]) * is_hovering
        totals = np.bincount(self._owners, sizes)
        mostly = np.flatnonzero(np.bincount(self._owners, sizes * dropped) > totals / 2)
        if len(mostly):
            warn(
                f"most of {'support' if len(mostly) == 1 else 'supports'} {listing(mostly)} is "
                f"left out: it lies off the surface, by up to "
                f"{nearest.distances[is_hovering].max():.2g}. The cells of a curved surface are "
                "flat, so pass a tolerance above that distance"
            )

    def _require_inside(self, shares: Array) -> None:
        if not (shares < 1).any():
            return
        leaving = np.unique(self._owners[shares < 1])
        first = int(np.argmax(shares < 1))
        can_drape = self._clipper.geometry.is_affine and self._clipper.geometry.period is None
        subject = "support {} leaves" if len(leaving) == 1 else "supports {} leave"
        raise WhitneyError(
            f"{subject.format(listing(leaving))} the mesh: {100 * (1 - shares[first]):.3g} % of "
            f"the simplex {self._vertices[first].tolist()} is outside. Pass outside='ignore' to "
            "count the parts inside"
            + ", or a tolerance if the coordinates were rounded"
            * can_drape
        )
