"""Keeping a transferred scalar or density within the old values nearby, and keeping its total.

A polynomial lies between the least and the largest of its Bernstein coefficients, and its mean over
a cell is their mean. So the coefficients are clipped to the range of the old cells that the new
cell meets, and the mass that this moves is put back where there is room. Linear fields stay.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array, chunks
from ..._util.workers import each
from ...mesh.cells.geometry import Geometry
from ...mesh.operators.global_basis import GlobalBasis, PiecewiseForm
from ...mesh.search.clipping import Clipper
from ...mesh.search.pieces import Pieces
from ...reference.bases import unknown_supports
from ...reference.lattice import minimal_lattice, multi_indices, place
from ...reference.quadrature import simplex_rule
from .weights import Fill

_CELLS_PER_CHUNK = 2**10
# An old cell that holds less than this share of a new one only touches it.
_TOUCHES = 1e-9
# A continuous field puts the mass of each cell back there this many times, and the rest anywhere.
_LOCAL_ROUNDS = 4


class Limiter:
    """The limiter from the forms of `source` to those of `target`, with k = 0 or k = n.

    Parameters
    ----------
    source, target : GlobalBasis
    clipper : Clipper
        Of the old cells.
    placed : Geometry
        Where the new cells lie on those.
    donors : (new cells,) int array
        An old cell in or near each new one.
    shares : (new cells,) array
        How much of each is covered.
    fill, workers
        As in `transfer`.
    """

    def __init__(
        self,
        source: GlobalBasis,
        target: GlobalBasis,
        clipper: Clipper,
        placed: Geometry,
        donors: Array,
        shares: Array,
        fill: Fill | None,
        workers: int,
    ) -> None:
        self._source = source
        self._target = target
        self._is_covered = shares == 1
        self._fill = fill

        def job(cells: slice) -> tuple[sparse.csr_array, sparse.csr_array]:
            batches = [Pieces.none(placed.n, placed.n)]
            clipper.cover(placed.vertices(cells), batches.append, lumps=source.k > 0)
            return self._overlaps(Pieces.joined(batches), donors[cells])

        found = list(each(job, chunks(target.cell_count, 1, _CELLS_PER_CHUNK), workers))
        self._meets = sparse.vstack([meets for meets, _ in found], format="csr")
        self._to_means = sparse.vstack([means for _, means in found], format="csr")

    def _overlaps(self, pieces: Pieces, donors: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The old cells that some new ones meet, and the matrix to the means of a scalar there."""
        source = self._source
        count = len(donors)
        shape = count, source.cell_count
        shares = sparse.csr_array((pieces.fractions, (pieces.supports, pieces.cells)), shape)
        nearest = sparse.csr_array((np.ones(count, bool), (np.arange(count), donors)), shape)
        meets = (shares > _TOUCHES) + nearest
        if source.k:  # the projection of a density has kept its means already
            return meets, sparse.csr_array((count, source.dofmap.size))
        points, weights = simplex_rule(source.geometry.n, source.local.degree)
        means = sum(
            weight * source.local.tabulate(point @ pieces.corners)[..., 0]
            for point, weight in zip(points, weights, strict=True)
        )
        numbers = np.arange(len(pieces.cells))
        adding = sparse.csr_array(
            (pieces.fractions, (pieces.supports, numbers)), (count, len(numbers))
        )
        dofs = source.dofmap.of_cells(pieces.cells)
        return meets, adding @ block_rows(np.asarray(means)[:, None], dofs, source.dofmap.size)

    def limited(self, old: Array, new: Array) -> Array:
        """The coefficients `new` of the transfer of the coefficients `old`, within bounds."""
        form = PiecewiseForm(self._target, new)
        lower, upper = self._ranges(PiecewiseForm(self._source, old))
        to_values, from_values = _bernstein_matrices(self._target)
        scales = self._target.push(np.eye(1, self._target.geometry.n + 1))[:, 0, 0]
        local = form.local_coefficients() @ to_values.T * scales

        means = local.mean(axis=1)
        is_known = self._is_covered | (self._fill == "zero")
        if self._source.k == 0:
            means = np.where(is_known, self._to_means @ old, means)
        # The range was sampled, and may miss a true mean. One that was extrapolated has no claim.
        means = np.where(is_known, means, np.clip(means, lower, upper))
        lower = np.minimum(lower, means)
        upper = np.maximum(upper, means)

        dofs = self._target.dofmap.cell_dofs
        local = _redistributed(local, dofs, means, lower, upper, self._target.geometry.measures)
        result = np.empty_like(new)
        result[dofs] = local / scales @ from_values.T
        return result

    def _ranges(self, old: PiecewiseForm) -> tuple[Array, Array]:
        """The least and the largest old value around each new cell."""
        local = old.basis.local
        points = place(multi_indices(local.n, 2 * local.degree), "lobatto")
        table = local.tabulate(points)
        least = np.empty(old.basis.cell_count)
        largest = np.empty(old.basis.cell_count)
        for cells in chunks(len(least), len(points)):
            values = old.sample(points, cells, table)[..., 0]
            least[cells] = values.min(axis=1)
            largest[cells] = values.max(axis=1)
        starts = self._meets.indptr[:-1]
        lower = np.minimum.reduceat(least[self._meets.indices], starts)
        upper = np.maximum.reduceat(largest[self._meets.indices], starts)
        if self._fill == "zero":
            lower = np.where(self._is_covered, lower, np.minimum(lower, 0))
            upper = np.where(self._is_covered, upper, np.maximum(upper, 0))
        return lower, upper


def _bernstein_matrices(basis: GlobalBasis) -> tuple[Array, Array]:
    """From a cell's unknowns to the Bernstein coefficients of its one component, and back.

    For k = 0 those are in the order of the unknowns, so cells share them in the same way.
    """
    n = basis.geometry.n
    degree = basis.local.trace_degree
    if degree == 0:
        indices = np.zeros((1, n + 1), int)
        points = np.full((1, n + 1), 1 / (n + 1))
    else:
        indices = minimal_lattice(n, 0, degree)[:, 0]
        points = unknown_supports(n, 0, degree)[:, 0]
    # B_a = degree! / a! lambda^a
    multinomials = np.exp(gammaln(degree + 1) - gammaln(indices + 1).sum(axis=1)).round()
    bernstein = multinomials * np.prod(points[:, None] ** indices, axis=2)
    shapes = basis.local.tabulate(points)[..., 0]
    return np.linalg.solve(bernstein, shapes), np.linalg.solve(shapes, bernstein)


def _redistributed(
    local: Array, dofs: Array, means: Array, lower: Array, upper: Array, measures: Array
) -> Array:
    """Coefficients (cells, N) near `local`, within the cells' bounds, with the total of `means`.

    Where cells share none of their `dofs`, each keeps its own mean.
    """
    size = dofs.max() + 1
    per_cell = dofs.shape[1]

    def summed(by_cell: Array) -> Array:
        return np.bincount(dofs.ravel(), np.repeat(by_cell / per_cell, per_cell))

    floors = np.full(size, np.inf)
    ceilings = np.full(size, -np.inf)
    np.minimum.at(floors, dofs, lower[:, None])
    np.maximum.at(ceilings, dofs, upper[:, None])
    masses = summed(measures)
    values = np.empty(size)
    values[dofs] = local
    values = np.clip(values, floors, ceilings)
    # Mass may move within a group of coefficients.
    groups = np.zeros(size, np.intp)
    if size == dofs.size:
        groups[dofs] = np.arange(len(dofs))[:, None]
    else:
        for _ in range(_LOCAL_ROUNDS):
            lacking = measures * (means - values[dofs].mean(axis=1))
            values = np.clip(values + summed(lacking) / masses, floors, ceilings)

    lacking = np.bincount(groups, summed(measures * means) - masses * values)
    room = np.where(lacking[groups] > 0, ceilings, floors) - values
    capacity = np.bincount(groups, masses * room)
    shares = np.divide(lacking, capacity, out=np.zeros_like(lacking), where=capacity != 0)
    return (values + np.minimum(shares, 1)[groups] * room)[dofs]
