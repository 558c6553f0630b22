"""Small simplices as integer lattice points, and where those points go in a simplex.

A lattice point of order R is a multi-index of n+1 entries with sum R. Sets of small simplices
are arrays (M, k+1, n+1). Each is ordered by the face that holds the small simplex (by dimension,
then lexicographically), so that it restricts to the same ordered set on every face.
"""

from functools import cache, lru_cache
from math import comb

import numpy as np

from .._util.arrays import Array, read_only
from .exterior import edge_vectors, minors, subsets

SPACINGS = ("equispaced", "lobatto")


def multi_indices(n: int, order: int) -> Array:
    """All multi-indices (count, n+1) with sum `order`, in descending lexicographic order."""
    indices = np.array([[order]], dtype=np.int32)
    for _ in range(n):
        choices = indices[:, -1] + 1
        starts = np.cumsum(choices) - choices
        indices = np.repeat(indices, choices, axis=0)
        moved = (np.arange(len(indices)) - np.repeat(starts, choices)).astype(np.int32)
        indices[:, -1] -= moved
        indices = np.column_stack([indices, moved])
    return indices


def minimal_count(n: int, k: int, order: int) -> int:
    """The size of the minimal set, which is the dimension of the trimmed space."""
    return comb(order + k - 1, k) * comb(n + order, n - k)


def interior_count(m: int, k: int, order: int) -> int:
    """How many minimal small k-simplices an m-face holds that its boundary does not."""
    return comb(m, k) * comb(order + k - 1, m)


def redundant_count(n: int, k: int, order: int) -> int:
    """The size of the redundant set."""
    return comb(n + order, n) if k == 0 else comb(n + 1, k + 1) * comb(n + order - 1, n)


def uniform_count(n: int, k: int, order: int) -> int:
    """The number of k-faces of the edgewise subdivision: a k-th difference of lattice counts."""
    return sum((-1) ** (k - j) * comb(k, j) * comb(order * (j + 1) + n, n) for j in range(k + 1))


def _homothetic(n: int, k: int, order: int, minimal: bool) -> Array:
    """The small simplices alpha + face, with |alpha| = order - 1."""
    units = np.eye(n + 1, dtype=np.int32)
    pieces = []
    for face in subsets(n + 1, k + 1):
        unused = face[0] if minimal else 0
        shifts = np.pad(multi_indices(n - unused, order - 1), ((0, 0), (unused, 0)))
        pieces.append(shifts[:, None] + units[list(face)])
    return _by_face(np.concatenate(pieces))


def minimal_lattice(n: int, k: int, order: int) -> Array:
    """The paper's X_{order,min}^k: alpha vanishes before the first vertex of the face."""
    return _homothetic(n, k, order, minimal=True)


def redundant_lattice(n: int, k: int, order: int) -> Array:
    """The paper's X_order^k, each small simplex once."""
    return _homothetic(n, k, order, minimal=k == 0)


def uniform_lattice(n: int, k: int, order: int) -> Array:
    """Every k-face of the edgewise (Freudenthal) subdivision into order^n cells.

    A face is a walk whose steps use each of the moves e_j - e_{j-1} at most once.
    """
    moves = np.diff(np.eye(n + 1, dtype=np.int32), axis=0)
    walks = multi_indices(n, order)[:, None]
    used = np.zeros(len(walks), dtype=np.int32)
    for _ in range(k):
        longer, longer_used = [], []
        for chosen in range(1, 2**n):
            ends = walks[:, -1] + moves[(chosen >> np.arange(n)) & 1 == 1].sum(0, dtype=np.int32)
            valid = (used & chosen == 0) & (ends.min(axis=1) >= 0)
            longer.append(np.concatenate([walks[valid], ends[valid, None]], axis=1))
            longer_used.append(used[valid] | chosen)
        walks, used = np.concatenate(longer), np.concatenate(longer_used)
    if k >= 2:
        # A positive last minor orients a small simplex like the face that it is parallel to.
        spans = minors(edge_vectors(walks).astype(float))[::-1]
        flip = spans[np.argmax(spans != 0, axis=0), np.arange(len(walks))] < 0
        walks[flip, -2:] = walks[flip, -2:][:, ::-1]
    return _by_face(walks)


def carriers(simplices: Array) -> Array:
    """For simplices (M, k+1, n+1), a mask (M, n+1) of the vertices of the face that holds each."""
    return np.asarray(simplices.any(axis=1))


def _by_face(simplices: Array) -> Array:
    held = carriers(simplices)
    columns = simplices.reshape(len(simplices), -1)
    keys = [*(-columns.T[::-1]), *(~held.T[::-1]), held.sum(axis=1)]
    return simplices[np.lexsort(keys)]


def place(lattice: Array, spacing: str) -> Array:
    """Barycentric coordinates of lattice points (..., n+1) of one order."""
    points = lattice.reshape(-1, lattice.shape[-1])
    order = int(points[0].sum())
    if spacing == "equispaced":
        return lattice / order
    distinct = multi_indices(points.shape[1] - 1, order)
    return _recursive_nodes(distinct)[lattice_numbers(points)].reshape(lattice.shape)


def lattice_numbers(points: Array) -> Array:
    """The row of each lattice point (..., n+1) in `multi_indices` of its order."""
    n = points.shape[-1] - 1
    number = np.zeros(points.shape[:-1], dtype=np.int64)
    tail = np.zeros_like(number)
    for length in range(1, n + 1):
        tail = tail + points[..., n + 1 - length]
        earlier = np.ones_like(number)
        for factor in range(length):
            earlier = earlier * (tail + factor) // (factor + 1)
        number += earlier
    return number


@lru_cache(maxsize=512)
def _lobatto_points(order: int) -> Array:
    """The order + 1 Gauss-Lobatto points on [0, 1]."""
    from scipy.special import roots_jacobi

    if order == 0:
        return np.array([0.5])
    inner = roots_jacobi(order - 1, 1, 1)[0] if order > 1 else np.empty(0)
    return read_only(np.concatenate([[0.0], (1 + inner) / 2, [1.0]]))


def _recursive_nodes(points: Array) -> Array:
    """The nodes of T. Isaac, "Recursive, parameter-free, explicitly defined interpolation nodes
    for simplices" (arXiv:2002.09421): each is a weighted mean of its nodes on the facets.
    """

    @cache
    def on_face(face: tuple[int, ...]) -> Array:
        nodes = np.zeros(points.shape)
        if len(face) == 1:
            nodes[:, face[0]] = 1
            return nodes
        sums = points[:, face].sum(axis=1)
        orders, which = np.unique(sums, return_inverse=True)
        table = np.concatenate([_lobatto_points(int(order)) for order in orders])
        starts = (np.cumsum(orders + 1) - orders - 1)[which]
        total = np.zeros((len(points), 1))
        for vertex in face:
            weight = table[starts + sums - points[:, vertex], None]
            nodes += weight * on_face(tuple(other for other in face if other != vertex))
            total += weight
        return nodes / total

    return on_face(tuple(range(points.shape[1])))
