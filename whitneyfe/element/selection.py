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
from .spaces import FormSpace, require_space, stable_weights
from .supports import Redundant, Supports, SupportSet, default_order, require_support_count

# Lattices are full of ties. Earlier candidates are favoured by up to this fraction, so that
# round-off does not settle them.
_TIE_BREAK = 1e-9


class Random(SupportSet):
    """Supports whose vertices are independent and uniform in the simplex.

    Parameters
    ----------
    simplex : ReferenceSimplex
        The simplex to draw from.
    k : int
        The dimension of the supports, from 0 to n.
    count : int
        The number of supports.
    seed : int or numpy.random.Generator, optional
        The same number gives the same supports. By default they differ each time.

    Attributes
    ----------
    vertices, simplex
        As in `SupportSet`.

    Examples
    --------
    >>> wf.Random(wf.ReferenceSimplex(3), k=1, count=50, seed=0).vertices.shape
    (50, 2, 3)
    """

    def __init__(
        self,
        simplex: ReferenceSimplex,
        k: int,
        count: int,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        n = require_simplex(simplex).n
        count = as_integer(count, "count", 1)
        k = as_integer(k, "k", 0, n)
        require_support_count(count)
        if not (seed is None or isinstance(seed, np.random.Generator)):
            as_integer(seed, "seed", 0)
        # Dirichlet's distribution with all parameters 1 is the uniform one on a simplex.
        barycentric = np.random.default_rng(seed).dirichlet(np.ones(n + 1), (count, k + 1))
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
        means = stable_weights(space, pool)
        means /= pool.measures[:, None]
        if len(pool) < space.dim:
            require_determined(space, pool)
        factors = QR(means)
        if factors.condition > ILL_CONDITIONED:
            require_determined(space, pool)
        preference = 1 - _TIE_BREAK * np.linspace(0, 1, len(pool))
        ranking = self._pivots(factors.q * preference[:, None])
        self.indices = read_only(ranking[: space.dim])
        super().__init__(pool.vertices[self.indices], simplex)

    @staticmethod
    def _pivots(rows: Array) -> Array:
        """The numbers of the rows (M, N), in the order in which pivoting takes them."""
        raise NotImplementedError


class Fekete(Greedy):
    """Approximate Fekete supports: those that pivoted QR picks for a large determinant.

    Parameters
    ----------
    space : FormSpace
        The space, of dimension N, that the supports are to determine.
    candidates : SupportSet or (M, k+1, d) array, optional
        The M supports to choose from, each with a row of coordinates for each vertex. By default
        Lobatto small simplices of order ceil(1.5 r) + 1.

    Attributes
    ----------
    indices : (N,) int array
        The numbers of the chosen candidates, in the order in which they were picked.
    vertices, simplex
        As in `SupportSet`.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=2)
    >>> chosen = wf.Fekete(space, np.linspace(0, 1, 11)[:, None])
    >>> np.sort(chosen.vertices.ravel())
    array([0. , 0.5, 1. ])
    """

    @staticmethod
    def _pivots(rows: Array) -> Array:
        _, order = linalg.qr(rows.T, mode="r", pivoting=True)
        return order.astype(np.intp)


class Leja(Greedy):
    """Discrete Leja supports: those that pivoted LU picks, one at a time.

    In a trimmed space they are nested: the leading ones are unisolvent for each lower r.

    Parameters
    ----------
    space : FormSpace
        The space, of dimension N, that the supports are to determine.
    candidates : SupportSet or (M, k+1, d) array, optional
        The M supports to choose from, each with a row of coordinates for each vertex. By default
        Lobatto small simplices of order ceil(1.5 r) + 1.

    Attributes
    ----------
    indices : (N,) int array
        The numbers of the chosen candidates, in the order in which they were picked.
    vertices, simplex
        As in `SupportSet`.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=2)
    >>> wf.Leja(space, np.linspace(0, 1, 11)[:, None]).indices
    array([ 0, 10,  5])
    """

    @staticmethod
    def _pivots(rows: Array) -> Array:
        places, _, _ = linalg.lu(rows, p_indices=True)
        return np.argsort(places)


def mock_chebyshev(space: FormSpace, supports: Supports, order: int | None = None) -> Array:
    """Find the supports nearest, in place and direction, to the Lobatto minimal ones.

    Parameters
    ----------
    space : FormSpace
        The space to be fitted.
    supports : SupportSet or (M, k+1, d) array
        The M supports to choose from, each with a row of coordinates for each vertex. They are
        typically equispaced.
    order : int, optional
        The order of the Lobatto set. The default is r / 2, rounded up, which leaves room to fit
        the other data; it is lower if the supports are too coarse to tell those apart.

    Returns
    -------
    int array
        The ascending numbers of the chosen supports: a different one for each Lobatto support.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=6)
    >>> wf.mock_chebyshev(space, np.linspace(0, 1, 101)[:, None])
    array([  0,  28,  72, 100])
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    local = space.local_supports(checked_supports(space, supports))
    if order is None:
        order = _default_lobatto_order(space, len(local))
    targets = unknown_supports(space.simplex.n, space.k, as_integer(order, "order", 1, space.r))
    if len(local) < len(targets):
        raise WhitneyError(
            f"too few supports: order {order} needs {len(targets)}, but there are {len(local)}"
        )
    # The cost of a pair is |the gap between their centres|^2 + 1 - |cos(their angle)|.
    misalignments = 1 - np.abs(_directions(targets).T @ _directions(local))
    squared_gaps = cdist(targets.mean(axis=1), local.mean(axis=1), "sqeuclidean")
    _, chosen = linear_sum_assignment(squared_gaps + misalignments)
    return np.sort(chosen)


def _default_lobatto_order(space: FormSpace, count: int) -> int:
    """Half of r, or the highest order whose supports `count` equispaced ones tell apart."""
    lattice_order = 1
    while minimal_count(space.simplex.n, space.k, lattice_order + 1) <= count:
        lattice_order += 1
    # The first Lobatto gap, about (pi / 2 order)^2, must exceed half a step of the lattice.
    resolved = floor(pi * sqrt(lattice_order / 2))
    return min((space.r + 1) // 2, resolved)


def _directions(simplices: Array) -> Array:
    """The unit k-vectors (C, M) along simplices (M, k+1, d)."""
    spans = minors(edge_vectors(simplices))
    return spans / np.linalg.norm(spans, axis=0)
