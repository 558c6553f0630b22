"""Keeping a transferred scalar or density within the old values nearby, and keeping its total.

A polynomial lies between the least and the largest of its Bernstein coefficients, and its mean over
a cell is their mean. So the coefficients are clipped to the range of the old cells that the new
cell meets, and the mass that this moves is put back where there is room. Linear fields stay.

On a curved cell a density is  c / J,  for a polynomial c and the Jacobian J. So the space has no
constant, and what is bounded is  c / (the projection of J),  by the ratios of their coefficients.
"""

from collections.abc import Iterator
from functools import cached_property
from math import factorial

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..._util.workers import each
from ...mesh.geometry.pieces import Pieces
from ...mesh.operators.global_basis import GlobalBasis, PiecewiseForm
from ...reference.bases import unknown_supports
from ...reference.exterior import edge_vectors, minors
from ...reference.lattice import minimal_lattice, multi_indices, place
from ...reference.quadrature import simplex_rule
from .overlap import Overlap
from .weights import Fill

# An old cell that holds less than this fraction of a new one only touches it.
_TOUCHES = 1e-9
# A continuous field puts the mass of each cell back there this many times, and the rest anywhere.
_LOCAL_ROUNDS = 4


class Limiter:
    """The limiter from the forms of `source` to those of `target`, with k = 0 or k = n.

    Parameters
    ----------
    source, target : GlobalBasis
    overlap : Overlap
        How the new cells lie on the old ones.
    donors : (new cells,) int array
        An old cell in or near each new one.
    fill
        As in `transfer`.
    """

    def __init__(
        self,
        source: GlobalBasis,
        target: GlobalBasis,
        overlap: Overlap,
        donors: Array,
        fill: Fill | None,
    ) -> None:
        self._source = source
        self._target = target
        self._is_covered = overlap.fractions == 1
        self._fill = fill

        def job(run: slice) -> tuple[sparse.csr_array, sparse.csr_array]:
            degree = None if source.k else source.local.degree
            pieces = overlap.pieces(np.arange(run.start, run.stop), degree)
            return self._overlaps(pieces, donors[run], overlap.new.measures[run])

        found = list(each(job, overlap.runs(target.cell_count), overlap.workers))
        self._meets = sparse.vstack([meets for meets, _ in found], format="csr")
        self._to_means = sparse.vstack([means for _, means in found], format="csr")

    def _overlaps(
        self, pieces: Pieces, donors: Array, measures: Array
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The old cells that some new ones meet, and the matrix to the means of a scalar there."""
        source = self._source
        count = len(donors)
        shape = count, source.cell_count
        fractions = sparse.csr_array((pieces.fractions, (pieces.supports, pieces.cells)), shape)
        nearest = sparse.csr_array((np.ones(count, bool), (np.arange(count), donors)), shape)
        meets = (fractions > _TOUCHES) + nearest
        if source.k:  # the projection of a density has kept its means already
            return meets, sparse.csr_array((count, source.dofmap.size))
        means = sum(
            weights[:, None] * source.local.tabulate(points)[..., 0]
            for points, weights in _rule(source, pieces, measures[pieces.supports])
        )
        numbers = np.arange(len(pieces.cells))
        adding = sparse.csr_array(
            (np.ones(len(numbers)), (pieces.supports, numbers)), (count, len(numbers))
        )
        dofs = source.dofmap.of_cells(pieces.cells)
        return meets, adding @ block_rows(np.asarray(means)[:, None], dofs, source.dofmap.size)

    def limited(self, old: Array, new: Array) -> Array:
        """The coefficients `new` of the transfer of the coefficients `old`, within bounds."""
        form = PiecewiseForm(self._target, new)
        lower, upper = self._ranges(PiecewiseForm(self._source, old))
        to_values, from_values = _bernstein_matrices(self._target)
        scales, mean_weights = self._scales_and_weights
        local = form.local_coefficients() @ to_values.T * scales

        means = (local * mean_weights).sum(axis=1)
        is_known = self._is_covered | (self._fill == "zero")
        if self._source.k == 0:
            means = np.where(is_known, self._to_means @ old, means)
        # The range was sampled, and may miss a true mean. One that was extrapolated has no claim.
        means = np.where(is_known, means, np.clip(means, lower, upper))
        lower = np.minimum(lower, means)
        upper = np.maximum(upper, means)

        dofs = self._target.dofmap.cell_dofs
        masses = mean_weights * self._target.geometry.measures[:, None]
        local = _redistributed(local, dofs, means, lower, upper, masses)
        result = np.empty_like(new)
        result[dofs] = local / scales @ from_values.T
        return result

    @cached_property
    def _scales_and_weights(self) -> tuple[Array, Array]:
        """The factors (cells, N) from Bernstein coefficients to values, and from those to means."""
        target = self._target
        geometry = target.geometry
        _, from_values = _bernstein_matrices(target)
        count = len(from_values)
        if geometry.is_affine:  # a fast path: all Bernstein polynomials have the same mean
            return target.push(geometry.centre)[:, 0, 0], np.full((1, count), 1 / count)
        degree = 2 * target.local.degree + geometry.n * geometry.extra_degree // 2
        points, weights = simplex_rule(geometry.n, degree)
        bernstein = target.local.tabulate(points)[..., 0] @ from_values
        means = np.empty((target.cell_count, count))
        for cells in chunks(len(means), geometry.d**2 * len(points)):
            means[cells] = (geometry.maps(points, cells).measures * weights) @ bernstein
        if target.k:
            means = np.linalg.solve(bernstein.T * weights @ bernstein, means.T).T
            means[means.min(axis=1) <= 0] = 1  # in a very distorted cell its mean must do
        means /= means.sum(axis=1, keepdims=True)
        if target.k == 0:
            return np.ones((1, 1)), means
        jacobians = factorial(geometry.n) * geometry.measures * geometry.orientation
        return 1 / (count * means * jacobians[:, None]), means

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


def _rule(source: GlobalBasis, pieces: Pieces, measures: Array) -> Iterator[tuple[Array, Array]]:
    """A point (P, n+1) in each piece after another, with its quadrature weight over `measures`."""
    old = source.geometry
    if pieces.nodes is not None and pieces.steps is not None:
        nodes = pieces.nodes.swapaxes(0, 1)
        sizes = old.maps(pieces.nodes, pieces.cells).measures * factorial(old.n)
        volumes = pieces.steps[..., 0] * sizes
        weights = volumes.T * np.sign(volumes.sum(axis=1)) / measures
        yield from zip(nodes, weights, strict=True)
        return
    points, quadrature_weights = simplex_rule(old.n, source.local.degree + old.extra_degree)
    spans = np.abs(minors(edge_vectors(pieces.corners[..., 1:]))[0])
    for point, weight in zip(points, quadrature_weights, strict=True):
        places = point @ pieces.corners
        if old.is_affine:  # a fast path: the Jacobian is constant
            yield places, weight * pieces.fractions
        else:
            sizes = old.maps(places[:, None], pieces.cells).measures[:, 0]
            yield places, weight * spans * sizes / measures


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
    local: Array, dofs: Array, means: Array, lower: Array, upper: Array, weights: Array
) -> Array:
    """Coefficients (cells, N) near `local`, within the cells' bounds, with the total of `means`.

    `weights` (cells, N) give the integral over each cell. Where cells share none of their `dofs`,
    each keeps its own mean.
    """
    size = dofs.max() + 1
    measures = weights.sum(axis=1)

    def summed(by_cell: Array) -> Array:
        return np.bincount(dofs.ravel(), (weights * by_cell[:, None]).ravel())

    floors = np.full(size, np.inf)
    ceilings = np.full(size, -np.inf)
    np.minimum.at(floors, dofs, lower[:, None])
    np.maximum.at(ceilings, dofs, upper[:, None])
    masses = summed(np.ones(len(dofs)))
    values = np.empty(size)
    values[dofs] = local
    values = np.clip(values, floors, ceilings)
    # Mass may move within a group of coefficients.
    groups = np.zeros(size, np.intp)
    if size == dofs.size:
        groups[dofs] = np.arange(len(dofs))[:, None]
    else:
        for _ in range(_LOCAL_ROUNDS):
            lacking = means - (weights * values[dofs]).sum(axis=1) / measures
            values = np.clip(values + summed(lacking) / masses, floors, ceilings)

    lacking = np.bincount(groups, summed(means) - masses * values)
    room = np.where(lacking[groups] > 0, ceilings, floors) - values
    capacity = np.bincount(groups, masses * room)
    factors = np.divide(lacking, capacity, out=np.zeros_like(lacking), where=capacity != 0)
    return (values + np.minimum(factors, 1)[groups] * room)[dofs]
