"""In a group of simplices, the field with given traces and divergence that is nearest to a target.

In one simplex the unknowns a on its facets and the divergence g leave a few bubbles z free:

    u = (a, D_i^+ (g - D_f a) + Z z),

where D_f and D_i are the columns of d for the facets and the interior, and Z spans the kernel of
D_i. That has the divergence g if the total of g leaves through the facets. So a group solves for
its z and for the changes of a on its free facets, and minimises the L2 distance to the target.
Each simplex but one of each control volume has a Lagrange multiplier for its balance, and each free
face between control volumes one that keeps its flux. Curved cells measure the distance as if they
were straight.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._linalg.batched import BatchSolver
from ..._util.arrays import Array
from ..._util.tolerances import LONG_ERROR
from ...mesh.geometry.base import Geometry
from ...mesh.operators.assembly import mean_products
from ...reference.bases import weight_basis, weight_derivative
from ..local.unknowns import component_metrics, outward_signs, total_row

# Iterative refinement repeats a solve while its constraints miss by more than round-off.
_MOST_REPEATS = 3


class _SimplexMatrices(NamedTuple):
    """The matrices of one simplex, whose K free numbers are a and then z."""

    lift: Array  # (N, K): u for g = 0
    particular: Array  # (a and N_g, N): u for z = 0
    totals: Array  # (n+2, K): the outflow, and then the flux through each facet
    to_loads: Array  # (pairs, K, N): lift^T times the products of each pair I <= J of components


@lru_cache(maxsize=16)
def _simplex(n: int, r: int) -> _SimplexMatrices:
    on_facet = total_row(n - 1, r)
    count = (n + 1) * len(on_facet)
    d = weight_derivative(n, n - 1, r)
    rank = len(d) - 1  # bubbles give every divergence that has no total
    left, sizes, right = np.linalg.svd(d[:, count:])
    inverse = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
    kernel = right[rank:].T
    free = kernel.shape[1]
    lift = np.block([[np.eye(count, count + free)], [-inverse @ d[:, :count], kernel]])
    totals = np.kron(np.vstack([outward_signs(n), np.eye(n + 1)]), on_facet)
    products = mean_products(weight_basis(n, n - 1, r))
    pairs = [
        products[i, j] + (i != j) * products[j, i] for i, j in zip(*np.triu_indices(n), strict=True)
    ]
    particular = np.vstack([lift[:, :count].T, np.pad(inverse.T, ((0, 0), (count, 0)))])
    return _SimplexMatrices(
        lift, particular, np.pad(totals, ((0, 0), (0, free))), lift.T @ np.array(pairs)
    )


class Constraints(NamedTuple):
    """What may change, and what is held.

    Attributes
    ----------
    is_free : (facets,) bool array
    is_balanced : (cells,) bool array
        The simplices whose balance has a multiplier.
    held : (facets,) int array
        For a free facet between control volumes, its datum; else -1.
    signs : (facets,) array
        That of each facet in its datum.
    """

    is_free: Array
    is_balanced: Array
    held: Array
    signs: Array


class LocalSystems:
    """The saddle-point systems of G groups of cells, `table` (G, S), of the same sizes.

    Attributes
    ----------
    cells, facets : (G S,) and (G S, n+1) int array
    free : int array
        The facets that change.
    """

    def __init__(self, geometry: Geometry, table: Array, constraints: Constraints, r: int) -> None:
        n = geometry.n
        self._simplex = simplex = _simplex(n, r)
        self._total = total_row(n, r)
        self._count = len(table)
        self._per_facet = len(total_row(n - 1, r))
        self.cells = table.ravel()
        self.facets = geometry.topology.cell_entities(n - 1)[self.cells]
        metrics = _metrics(geometry, table)
        self._metrics = metrics.T.copy()

        # The unknowns of a group, in this order. Those of the last kind are left out if none.
        bubbles = simplex.lift.shape[1] - (n + 1) * self._per_facet
        held = constraints.held[self.facets]
        kinds = [
            (np.where(constraints.is_free[self.facets], self.facets, -1), self._per_facet),
            (self.cells, bubbles),
            (np.where(constraints.is_balanced[self.cells], self.cells, -1), 1),
            *([(held, 1)] if (held >= 0).any() else []),
        ]
        places, starts = _places(kinds, self._count)
        self.free = _by_group(kinds[0][0], self._count)[0].ravel()
        self._first_multiplier = starts[2]
        self._size = starts[-1]

        size = simplex.lift.shape[1]
        self._totals = simplex.totals[: places.shape[1] - size]
        signs = np.column_stack([np.ones(len(self.cells)), constraints.signs[self.facets]])
        self._signs = signs[:, : len(self._totals)].copy()
        matrices = np.zeros((len(places), places.shape[1], places.shape[1]))
        matrices[:, :size, :size] = np.tensordot(metrics, simplex.to_loads @ simplex.lift, 1)
        matrices[:, size:, :size] = self._signs[..., None] * self._totals
        matrices[:, :size, size:] = matrices[:, size:, :size].swapaxes(1, 2)
        self._solver = BatchSolver(matrices, places, self._count, self._size)
        owners = np.repeat(np.arange(self._count), table.shape[1])[:, None]
        places += owners * (self._size + 1)
        self._places = places[:, :size].T.copy()
        self._multipliers = places[:, size:].copy()

    def solve(self, traces: Array, divergence: Array, targets: Array) -> tuple[Array, Array]:
        """The changes (free, per facet) and the inner unknowns (G S, N_i).

        The arguments are the unknowns on the facets, of du and of the target in each of the cells.
        """
        simplex = self._simplex
        count = traces.shape[1]
        lift = simplex.lift[count:]
        given = np.hstack([traces, divergence])
        field = given @ simplex.particular
        by_pair = simplex.to_loads.reshape(-1, field.shape[1]) @ (targets - field).T
        cell_loads = np.einsum(
            "se,ske->ke", self._metrics, by_pair.reshape(len(self._metrics), -1, len(field))
        )
        wanted = np.zeros(self._signs.shape)
        wanted[:, 0] = divergence @ self._total - traces @ self._totals[0, :count]

        loads = self._sum(self._places, cell_loads) + self._sum(self._multipliers, wanted)
        solution = np.zeros_like(loads)
        allowed = LONG_ERROR * np.abs(traces).reshape(self._count, -1).max(axis=1)
        for _ in range(1 + _MOST_REPEATS):
            solution[:, :-1] += self._solver.solve(loads[:, :-1])
            changes = solution.take(self._places).T
            loads = self._sum(self._multipliers, wanted - self._signs * (changes @ self._totals.T))
            if (np.abs(loads[:, self._first_multiplier : -1]) <= allowed[:, None]).all():
                break
        on_free = solution[:, : len(self.free) // self._count * self._per_facet]
        return on_free.reshape(-1, self._per_facet), field[:, count:] + changes @ lift.T

    def _sum(self, places: Array, values: Array) -> Array:
        """The sums (G, m+1) at the unknowns; the last column is that of no unknown."""
        length = self._count * (self._size + 1)
        return np.bincount(places.ravel(), values.ravel(), length).reshape(self._count, -1)


def _by_group(things: Array, count: int) -> tuple[Array, Array]:
    """The distinct things (G, T) of each group, and the rank there of each entry that is not -1."""
    table = things.reshape(count, -1)
    width = table.max() + 2
    keys, ranks = np.unique(
        (np.arange(count)[:, None] * width + table)[table >= 0], return_inverse=True
    )
    distinct = (keys % width).reshape(count, -1)
    return distinct, ranks % max(1, distinct.shape[1])


def _places(kinds: list[tuple[Array, int]], count: int) -> tuple[Array, list[int]]:
    """Each cell's places (E, L) among the m unknowns of its group, and where each kind starts.

    A kind is some things (E, ...) and the number of unknowns of each. Place m stands for none.
    """
    starts = [0]
    columns = []
    for things, each in kinds:
        distinct, ranks = _by_group(things, count)
        places = np.full((*things.shape, each), -1)
        places[things >= 0] = starts[-1] + ranks[:, None] * each + np.arange(each)
        columns.append(places.reshape(len(things), -1))
        starts.append(starts[-1] + distinct.shape[1] * each)
    table = np.hstack(columns)
    return np.where(table < 0, starts[-1], table), starts


def _metrics(geometry: Geometry, table: Array) -> Array:
    """The factors (G S, pairs) of the products of components, about 1 in each group."""
    n = geometry.n
    push = geometry.straight.frames(table.ravel()).push(n - 1, "flux") * geometry.extent ** (n - 1)
    measures = geometry.measures[table]
    fractions = (measures / measures.sum(axis=1, keepdims=True)).ravel()
    metrics = component_metrics(push) * fractions[:, None, None]
    traces = np.trace(metrics, axis1=1, axis2=2)
    units = np.repeat(np.median(traces.reshape(table.shape), axis=1), table.shape[1])
    rows, columns = np.triu_indices(n)
    return metrics[:, rows, columns] / units[:, None]
