"""Choosing supports: at random, greedily from candidates, or near the Lobatto ones."""

from math import floor, pi, sqrt

import numpy as np
from scipy import linalg

from .._linalg.dense import ILL_CONDITIONED, QR
from .._util.arguments import as_integer
from .._util.arrays import Array, read_only
from ..errors import WhitneyError
from ..reference.bases import unknown_supports
from ..reference.exterior import edge_vectors, minors
from ..reference.lattice import minimal_count
from .checks import checked_supports, require_determined, require_matrix_size
from .simplex import ReferenceSimplex, require_simplex
from .spaces import FormSpace, require_space
from .supports import Redundant, Supports, SupportSet, default_order, require_support_count


class Random(SupportSet):
    """Supports whose vertices are independent and uniform in the simplex.

    Parameters
    ----------
    simplex : ReferenceSimplex
    k, count : int
    seed : int or numpy.random.Generator, optional
    """

    def __init__(
        self,
        simplex: ReferenceSimplex,
        k: int,
        count: int,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        n = require_simplex(simplex).n
        shape = as_integer(count, "count", 1), as_integer(k, "k", 0, n) + 1
        require_support_count(count)
        if not (seed is None or isinstance(seed, np.random.Generator)):
            as_integer(seed, "seed", 0)
        barycentric = np.random.default_rng(seed).dirichlet(np.ones(n + 1), shape)
        super().__init__(simplex.cartesian(barycentric), simplex)


class Greedy(SupportSet):
    """N unisolvent supports, picked by pivoting on the orthonormalised mean values of a basis."""

    indices: Array

    def __init__(self, space: FormSpace, candidates: Supports | None = None) -> None:
        simplex = require_space(space).simplex
        if candidates is None:
            order = default_order(space.expansion.degree) + 1
            candidates = Redundant(simplex, space.k, order, "lobatto")
        pool = checked_supports(space, candidates)
        require_matrix_size(space, len(pool))
        means = space.orthonormalised[0].weights(space.local_supports(pool))
        means /= pool.measures[:, None]
        if len(pool) < space.dim or (factors := QR(means)).condition > ILL_CONDITIONED:
            require_determined(space, pool)
        # Lattices are full of ties. A slight tilt settles them, where round-off would otherwise.
        tilt = 1 - 1e-9 * np.linspace(0, 1, len(pool))
        self.indices = read_only(self._pivots(factors.q * tilt[:, None])[: space.dim])
        super().__init__(pool.vertices[self.indices], simplex)

    @staticmethod
    def _pivots(rows: Array) -> Array:
        raise NotImplementedError


class Fekete(Greedy):
    """Approximate Fekete supports: those that pivoted QR picks for a large determinant.

    Parameters
    ----------
    space : FormSpace
    candidates : SupportSet or array, optional
        By default Lobatto small simplices of order ceil(1.5 r) + 1.

    Attributes
    ----------
    indices : (N,) array
        The numbers of the chosen candidates.
    """

    @staticmethod
    def _pivots(rows: Array) -> Array:
        return linalg.qr(rows.T, mode="r", pivoting=True)[1].astype(np.intp)


class Leja(Greedy):
    """Discrete Leja supports, picked by pivoted LU; see `Fekete`.

    In a trimmed space they are nested: the leading ones are unisolvent for each lower r.
    """

    @staticmethod
    def _pivots(rows: Array) -> Array:
        return np.argsort(linalg.lu(rows, p_indices=True)[0])


def mock_chebyshev(space: FormSpace, supports: Supports, order: int | None = None) -> Array:
    """The indices of the supports nearest, in place and direction, to the Lobatto minimal ones.

    Parameters
    ----------
    space : FormSpace
    supports : SupportSet or array
        Typically equispaced.
    order : int, optional
        The order of the Lobatto set. The default is r / 2, rounded up, which leaves room to fit
        the other data; it is lower if the supports are too coarse to tell those apart.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    local = space.local_supports(checked_supports(space, supports))
    n, k = space.simplex.n, space.k
    if order is None:
        fineness = 1
        while minimal_count(n, k, fineness + 1) <= len(local):
            fineness += 1
        # The first Lobatto gap, about (pi / 2 order)^2, must exceed half a step of the lattice.
        order = min((space.r + 1) // 2, floor(pi * sqrt(fineness / 2)))
    targets = unknown_supports(n, k, as_integer(order, "order", 1, space.r))
    if len(local) < len(targets):
        raise WhitneyError(
            f"too few supports: order {order} needs {len(targets)}, but there are {len(local)}"
        )

    def directions(simplices: Array) -> Array:
        spans = minors(edge_vectors(simplices))
        return spans / np.linalg.norm(spans, axis=0)

    turn = 1 - np.abs(directions(targets).T @ directions(local))
    cost = cdist(targets.mean(axis=1), local.mean(axis=1), "sqeuclidean") + turn
    return np.sort(linear_sum_assignment(cost)[1])
