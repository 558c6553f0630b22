"""Exact integrals of piecewise forms over supports that know nothing of the mesh."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..element.arrays import Array, as_choice, as_distance, chunks, listing
from ..errors import WhitneyError
from .chains import AnySupports, Chains, as_chains
from .clipping import Pieces
from .derivative import index_type
from .field import MeshField
from .mesh import Mesh
from .space import MeshSpace
from .workers import each

Result = TypeVar("Result")


def coverage(mesh: Mesh, vertices: Array, use: Callable[[Pieces], object]) -> Array:
    """Hand the pieces of simplices (S, k+1, d) to `use`, and return each one's share in the mesh.

    A share that is 1 to round-off is returned as exactly 1.
    """
    covered = np.zeros(len(vertices))
    for pieces in mesh.clipper.clip(vertices):
        covered += np.bincount(pieces.supports, pieces.fractions, len(vertices))
        use(pieces)
    unclear = np.flatnonzero(np.abs(covered - 1) > 1e-10)
    unclear = unclear[np.abs(covered[unclear] - 1) > mesh.clipper.doubt(vertices[unclear])]
    if (covered[unclear] > 1).any():
        raise WhitneyError(
            f"the simplex {vertices[np.argmax(covered)].tolist()} lies in cells that overlap, or "
            "on a seam of coincident points, so it has no one integral; weld it with merge_points"
        )
    shares = np.ones(len(vertices))
    shares[unclear] = covered[unclear]
    return shares


def _snapped(mesh: Mesh, vertices: Array, tolerance: float) -> Array:
    """Snap the vertices of those simplices that leave the mesh. The others stay exact."""
    short, snapped = coverage(mesh, vertices, lambda _: None) < 1, vertices.copy()
    points = mesh.clipper.snap(vertices[short].reshape(-1, vertices.shape[2]), tolerance)
    snapped[short] = points.reshape(-1, *vertices.shape[1:])
    return snapped


class Parts(NamedTuple):
    """For each pair of a support and a cell: both numbers, the share of the support, and the
    integrals (N,) of the cell's shape functions.
    """

    supports: Array
    cells: Array
    shares: Array
    weights: Array


def _by_cell(space: MeshSpace, pieces: Pieces) -> Parts:
    shares, weights = pieces.fractions, space.basis.weights(pieces.corners)
    is_new = np.ones(len(weights), dtype=bool)
    is_new[1:] = (np.diff(pieces.supports) != 0) | (np.diff(pieces.cells) != 0)
    if not is_new.all():
        shares, weights = (np.add.reduceat(a, np.flatnonzero(is_new)) for a in (shares, weights))
    return Parts(pieces.supports[is_new], pieces.cells[is_new], shares, weights)


def piece_matrix(space: MeshSpace, pieces: Pieces, count: int) -> sparse.csr_array:
    """The matrix (count, dim) of the integrals over these pieces of `count` supports."""
    return _part_matrix(space, _by_cell(space, pieces), count)


def _part_matrix(space: MeshSpace, parts: Parts, count: int) -> sparse.csr_array:
    supports, cells, _, weights = parts
    index = index_type(max(space.dim, weights.size))
    starts = np.searchsorted(supports, np.arange(count + 1)).astype(index) * weights.shape[1]
    columns = space.closure_dofs(space.mesh.dim, cells).astype(index).ravel()
    matrix = sparse.csr_array((weights.flatten(), columns, starts), (count, space.dim))
    matrix.sum_duplicates()
    return matrix.copy()  # which frees the room of the duplicates


def piece_integrals(field: MeshField, pieces: Pieces, count: int) -> Array:
    """The integrals (count,) of a field over these pieces of `count` supports."""
    supports, cells, _, weights = _by_cell(field.space, pieces)
    values = np.einsum("pn,pn->p", weights, field.local_coefficients(cells))
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, supports, values)
    return totals


def _clipped(
    mesh: Mesh,
    chains: Chains,
    reduce: Callable[[Pieces, slice], Result],
    outside: str,
    tolerance: float,
    workers: int,
) -> tuple[list[list[Result]], Array]:
    """For each run of simplices, the reduction of each batch of its pieces; and the shares."""
    as_choice(outside, "outside", ("raise", "ignore"))
    tolerance, vertices = as_distance(tolerance), chains.simplices.vertices
    mesh.clipper  # noqa: B018  (built before the threads start)

    def job(part: slice) -> tuple[list[Result], Array]:
        found: list[Result] = []
        simplices = _snapped(mesh, vertices[part], tolerance) if tolerance else vertices[part]
        shares = coverage(mesh, simplices, lambda p: found.append(reduce(p, part)))
        return found or [reduce(Pieces.none(chains.simplices.k, mesh.dim), part)], shares

    done = list(each(job, list(chunks(len(vertices), 1, 2**13)) or [slice(0, 0)], workers))
    shares = np.concatenate([share for _, share in done])
    if outside == "raise" and (shares < 1).any():
        leaving = np.unique(chains.owners[shares < 1])
        first = int(np.argmax(shares < 1))
        raise WhitneyError(
            f"{'support' if len(leaving) == 1 else 'supports'} {listing(leaving)} "
            f"{'leaves' if len(leaving) == 1 else 'leave'} the mesh: "
            f"{100 * (1 - shares[first]):.3g} % of the simplex {vertices[first].tolist()} is "
            "outside. Pass outside='ignore' to count the parts inside,"
            " or a tolerance if the coordinates were rounded"
        )
    return [found for found, _ in done], shares


def clipped_parts(
    space: MeshSpace, chains: Chains, outside: str, tolerance: float, workers: int
) -> tuple[list[Parts], Array]:
    """The parts of the chains' simplices, in order and in batches, and each one's share inside."""
    index = index_type(max(len(chains.owners), len(space.mesh.cells)))

    def reduce(pieces: Pieces, run: slice) -> Parts:
        simplices, cells, shares, weights = _by_cell(space, pieces)
        numbers = (simplices + run.start).astype(index), cells.astype(index)
        return Parts(*numbers, shares.astype(np.float32), weights)

    found, shares = _clipped(space.mesh, chains, reduce, outside, tolerance, workers)
    return [parts for run in found for parts in run], shares


def parts_matrix(space: MeshSpace, chains: Chains, batches: list[Parts]) -> sparse.csr_array:
    """The integration matrix (M, dim) from batches of parts. It empties the list as it goes."""
    blocks, start, simplices = [], 0, np.arange(len(chains.owners))
    while batches:
        parts = batches.pop(0)
        end = int(parts.supports.max(initial=start - 1)) + 1
        blocks.append(
            _part_matrix(space, parts._replace(supports=parts.supports - start), end - start)
        )
        start = end
    rest = sparse.csr_array((len(simplices) - start, space.dim))
    matrix = sparse.vstack([*blocks, rest], format="csr")
    if not chains.is_plain:
        matrix = sparse.csr_array((np.ones(len(simplices)), (chains.owners, simplices))) @ matrix
    return sparse.csr_array(matrix)


def integrate(
    field: MeshField, supports: AnySupports, outside: str, tolerance: float, workers: int
) -> Array:
    """See `MeshField.integrate`."""
    chains = as_chains(supports, field.space.k, field.mesh)
    found, _ = _clipped(
        field.mesh,
        chains,
        lambda pieces, run: piece_integrals(field, pieces, run.stop - run.start),
        outside,
        tolerance,
        workers,
    )
    return chains.sum(np.concatenate([np.sum(run, axis=0) for run in found]))
