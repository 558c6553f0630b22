"""Small simplices as integer lattice points, and where those points go in a simplex.

A lattice point of order R is a multi-index of n+1 entries with sum R. Sets of small simplices
are arrays (M, k+1, n+1). Each is ordered by the face that holds the small simplex (by dimension,
then lexicographically), so that it restricts to the same ordered set on every face.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from math import comb
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._util.arrays import Array, read_only
from .exterior import edge_vectors, minors, subsets

Spacing: TypeAlias = Literal["equispaced", "lobatto"]
SPACINGS: tuple[Spacing, ...] = get_args(Spacing)


def multi_indices(n: int, order: int) -> Array:
    """All multi-indices (count, n+1) with sum `order`, in descending lexicographic order."""
    indices = np.array([[order]], dtype=np.int32)
    for _ in range(n):
        # Split the last entry in two in every way: move 0, 1, ... of it into a new column.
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
        leading_zeros = face[0] if minimal else 0
        free_entries = multi_indices(n - leading_zeros, order - 1)
        alphas = np.pad(free_entries, ((0, 0), (leading_zeros, 0)))
        pieces.append(alphas[:, None] + units[list(face)])
    return _by_face(np.concatenate(pieces))


def minimal_lattice(n: int, k: int, order: int) -> Array:
    """The paper's X_{order,min}^k: alpha vanishes before the first vertex of the face."""
    return _homothetic(n, k, order, minimal=True)


def redundant_lattice(n: int, k: int, order: int) -> Array:
    """The paper's X_order^k, each small simplex once."""
    # Only points would come more than once, and the minimal set has all of them.
    return _homothetic(n, k, order, minimal=k == 0)


def uniform_lattice(n: int, k: int, order: int) -> Array:
    """Every k-face of the edgewise (Freudenthal) subdivision into order^n cells.

    A face is a walk whose steps use each of the moves e_j - e_{j-1} at most once.
    """
    walks = multi_indices(n, order)[:, None]
    used = np.zeros(len(walks), dtype=np.int32)
    for _ in range(k):
        walks, used = _longer_walks(walks, used)
    if k >= 2:
        _orient_like_faces(walks)
    return _by_face(walks)


def _longer_walks(walks: Array, used: Array) -> tuple[Array, Array]:
    """All ways to add a step to walks (M, points, n+1), and the moves that they have used then.

    A set of moves is a number, with bit j for the move e_(j+1) - e_j.
    """
    n = walks.shape[2] - 1
    moves = np.diff(np.eye(n + 1, dtype=np.int32), axis=0)
    longer = []
    longer_used = []
    for chosen in range(1, 2**n):
        is_chosen = (chosen >> np.arange(n)) & 1 == 1
        ends = walks[:, -1] + moves[is_chosen].sum(axis=0, dtype=np.int32)
        is_unused = used & chosen == 0
        stays_inside = ends.min(axis=1) >= 0
        valid = is_unused & stays_inside
        longer.append(np.concatenate([walks[valid], ends[valid, None]], axis=1))
        longer_used.append(used[valid] | chosen)
    return np.concatenate(longer), np.concatenate(longer_used)


def _orient_like_faces(simplices: Array) -> None:
    """Swap the last two vertices, in place, wherever the last non-zero minor is negative.

    That orients a small simplex like the face that it is parallel to.
    """
    spans = minors(edge_vectors(simplices).astype(float))[::-1]
    last_nonzero = np.argmax(spans != 0, axis=0)
    flip = spans[last_nonzero, np.arange(len(simplices))] < 0
    simplices[flip, -2:] = simplices[flip, -2:][:, ::-1]


def carriers(simplices: Array) -> Array:
    """For simplices (M, k+1, n+1), a mask (M, n+1) of the vertices of the face that holds each."""
    return np.asarray(simplices.any(axis=1))


def _by_face(simplices: Array) -> Array:
    """Simplices (M, k+1, n+1) by the dimension of their face, by face, then by falling indices."""
    in_face = carriers(simplices)
    indices = simplices.reshape(len(simplices), -1)
    # `lexsort` sorts by its last key first.
    index_keys = -indices.T[::-1]
    face_keys = ~in_face.T[::-1]
    face_sizes = in_face.sum(axis=1)
    return simplices[np.lexsort([*index_keys, *face_keys, face_sizes])]


def place(lattice: Array, spacing: Spacing) -> Array:
    """Barycentric coordinates of lattice points (..., n+1) of one order."""
    points = lattice.reshape(-1, lattice.shape[-1])
    order = int(points[0].sum())
    if spacing == "equispaced":
        return lattice / order
    nodes = _recursive_nodes(multi_indices(points.shape[1] - 1, order), _lobatto_points)
    return nodes[lattice_numbers(points)].reshape(lattice.shape)


def lattice_numbers(points: Array) -> Array:
    """The row of each lattice point (..., n+1) in `multi_indices` of its order.

    It is the sum over l = 1..n of binomial(t_l + l - 1, l), where t_l sums the last l entries.
    """
    n = points.shape[-1] - 1
    number = np.zeros(points.shape[:-1], dtype=np.int64)
    tail = np.zeros_like(number)
    for length in range(1, n + 1):
        tail = tail + points[..., n + 1 - length]
        binomial = np.ones_like(number)
        for factor in range(length):
            binomial = binomial * (tail + factor) // (factor + 1)
        number += binomial
    return number


@lru_cache(maxsize=512)
def _lobatto_points(order: int) -> Array:
    """The order + 1 Gauss-Lobatto points on [0, 1]."""
    from scipy.special import roots_jacobi

    if order == 0:
        return np.array([0.5])
    inner = roots_jacobi(order - 1, 1, 1)[0] if order > 1 else np.empty(0)
    return read_only(np.concatenate([[0.0], (1 + inner) / 2, [1.0]]))


def _gauss_points(order: int) -> Array:
    """The order + 1 Gauss points on [0, 1]."""
    return (1 + np.polynomial.legendre.leggauss(order + 1)[0]) / 2


def gauss_nodes(points: Array) -> Array:
    """Like `place`, but strictly inside the simplex, for lattice points (P, n+1)."""
    return _recursive_nodes(points, _gauss_points)


def _recursive_nodes(points: Array, on_segment: Callable[[int], Array]) -> Array:
    """The barycentric nodes (P, n+1) of lattice points (P, n+1), each a mean of nodes on facets.

    They are those of T. Isaac, "Recursive, parameter-free, explicitly defined interpolation nodes
    for simplices" (arXiv:2002.09421). With x(m, j) for point j of ``on_segment(m)``,

        node(alpha) = sum_i w_i node(alpha without entry i) / sum_i w_i,
        w_i = x(|alpha|, |alpha| - alpha_i).
    """

    @cache
    def on_face(face: tuple[int, ...]) -> Array:
        nodes = np.zeros(points.shape)
        if len(face) == 1:
            nodes[:, face[0]] = 1
            return nodes
        sums = points[:, face].sum(axis=1)
        # The points of all the orders in a row, and where each lattice point's own start.
        orders, which = np.unique(sums, return_inverse=True)
        table = np.concatenate([on_segment(int(order)) for order in orders])
        starts = (np.cumsum(orders + 1) - orders - 1)[which]
        total = np.zeros((len(points), 1))
        for vertex in face:
            weight = table[starts + sums - points[:, vertex], None]
            facet = tuple(other for other in face if other != vertex)
            nodes += weight * on_face(facet)
            total += weight
        return nodes / total

    return on_face(tuple(range(points.shape[1])))
