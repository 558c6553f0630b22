"""The orthonormal (Dubiner) polynomials of the unit simplex, in any dimension.

With s_j = lambda_0 + ... + lambda_j, polynomial a is proportional to the product over j = 1..n of

    s_j^(a_j) P_(a_j)^(2 (a_1 + ... + a_(j-1)) + j - 1, 0)((2 lambda_j - s_j) / s_j).

The three-term recurrence of the Jacobi polynomials P, multiplied through by s_j, never divides.
The polynomials are ordered by degree, then by descending exponents a.
"""

from functools import lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, read_only
from .._util.tolerances import MEMORY_CHUNK, chunks
from .lattice import lattice_numbers, multi_indices
from .quadrature import simplex_rule


class Recurrence(NamedTuple):
    """p[i] = (linear[i] . lambda) p[previous[i]] - damping[i] s[axis[i]]^2 p[before[i]].

    It starts from the constant p[0] = first. Each array has a row for each polynomial.
    """

    first: float
    linear: Array
    damping: Array
    axis: Array
    previous: Array
    before: Array


def polynomial_count(n: int, degree: int) -> int:
    """The dimension of the polynomials of at most this degree in n variables."""
    return comb(n + degree, n) if degree >= 0 else 0


def degree_rows(n: int, degree: int) -> slice:
    """The positions of the polynomials of exactly this degree."""
    return slice(polynomial_count(n, degree - 1), polynomial_count(n, degree))


def exponents(n: int, degree: int) -> Array:
    """The multi-index a of each polynomial, (count, n)."""
    return multi_indices(n, degree)[:, 1:]


@lru_cache(maxsize=128)
def recurrence(n: int, degree: int) -> Recurrence:
    """The recurrence that raises the last non-zero exponent of each polynomial."""
    # A row is the degree that is left over, then the exponents a_1, ..., a_n.
    lattice = multi_indices(n, degree)
    rows = np.arange(len(lattice))
    axis = n - np.argmax(lattice[:, ::-1] > 0, axis=1)
    # The factor to raise is P_m^(alpha, 0). The bounds only keep the constant's row finite.
    m = np.maximum(lattice[rows, axis], 1).astype(float)
    earlier_degree = degree - lattice[:, 0] - m
    alpha = np.maximum(2 * earlier_degree + axis - 1, 0)

    def lowered(by: int) -> Array:
        lower = lattice.copy()
        lower[rows, axis] = np.maximum(lower[rows, axis] - by, 0)
        return lattice_numbers(lower)

    previous = lowered(1)
    before = lowered(2)
    slope, offset, damping = _jacobi_recurrence(m, alpha)
    # s_j (slope x + offset) = (offset - slope) s_j + 2 slope lambda_j
    in_sum = np.arange(n + 1) <= axis[:, None]
    linear = (offset - slope)[:, None] * in_sum
    linear[rows, axis] += 2 * slope
    # The factor that gives norm 1 is the root of the product of 2 (a_1 + ... + a_j) + j.
    partial_degrees = np.cumsum(lattice[:, 1:], axis=1)
    scale = np.sqrt(np.prod(2.0 * partial_degrees + np.arange(1, n + 1), axis=1))
    return Recurrence(
        first=factorial(n) ** 0.5,
        linear=linear * (scale / scale[previous])[:, None],
        damping=damping * scale / scale[before],
        axis=axis,
        previous=previous,
        before=before,
    )


def _jacobi_recurrence(m: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The numbers in P_m = (slope x + offset) P_(m-1) - damping P_(m-2), for P^(alpha, 0)."""
    top = 2 * m + alpha
    below = np.maximum(top - 2, 1)  # zero only where its numerators vanish too
    common = (top - 1) / (2 * m * (m + alpha))
    slope = common * top
    offset = common * alpha**2 / below
    damping = (m + alpha - 1) * (m - 1) * top / (m * (m + alpha) * below)
    return slope, offset, damping


def tabulate_polynomials(degree: int, barycentric: Array) -> Array:
    """Values (count, P) at points with barycentric coordinates (P, n+1)."""
    n = barycentric.shape[1] - 1
    rule = recurrence(n, degree)
    values = np.empty((len(rule.axis), len(barycentric)))
    values[0] = rule.first
    widest_level = polynomial_count(n - 1, degree) if n else 1
    # The recurrence holds three degrees and their factors at a time.
    for part in chunks(len(barycentric), 4 * widest_level):
        coordinates = np.ascontiguousarray(barycentric[part].T)
        squares = np.square(np.tri(n + 1) @ coordinates)  # s_j^2
        table = values[:, part]
        for level in range(1, degree + 1):
            rows = degree_rows(n, level)
            raised = rule.linear[rows] @ coordinates
            if level == 1:
                np.multiply(raised, rule.first, out=table[rows])
                continue
            raised *= table[rule.previous[rows]]
            lowered = squares[rule.axis[rows]]
            lowered *= rule.damping[rows, None]
            lowered *= table[rule.before[rows]]
            np.subtract(raised, lowered, out=table[rows])
    return values


def _tabulate_derivative(degree: int, barycentric: Array, values: Array, i: int) -> Array:
    """The derivatives (count, P) along xi_i of the polynomials with these `values`.

    The recurrence p = L q - damping s^2 u, for q the previous polynomial and u the one before, has

        p' = L q' + L' q - damping s (s u' + 2 s' u).

    Along xi_i, lambda_(i+1) grows and lambda_0 falls at the rate 1.
    """
    n = barycentric.shape[1] - 1
    rule = recurrence(n, degree)
    sums = np.cumsum(barycentric.T, axis=0)
    sum_slopes = -1.0 * (np.arange(n + 1) <= i)
    slopes = np.zeros_like(values)
    for level in range(1, degree + 1):
        rows = degree_rows(n, level)
        linear = rule.linear[rows]
        linear_slope = (linear[:, i + 1] - linear[:, 0])[:, None]
        previous = rule.previous[rows]
        before = rule.before[rows]
        s = sums[rule.axis[rows]]
        s_slope = sum_slopes[rule.axis[rows], None]
        slopes[rows] = (
            (linear @ barycentric.T) * slopes[previous]
            + linear_slope * values[previous]
            - rule.damping[rows, None] * s * (s * slopes[before] + 2 * s_slope * values[before])
        )
    return slopes


@lru_cache(maxsize=16)
def derivative_matrices(n: int, degree: int) -> Array:
    """D of shape (n, count, count) such that d p_b / d xi_i = sum_a D[i, a, b] p_a."""
    points, weights = simplex_rule(n, 2 * degree - 1)
    count = polynomial_count(n, degree)
    matrices = np.zeros((n, count, count))
    for part in chunks(len(points), count, MEMORY_CHUNK):
        values = tabulate_polynomials(degree, points[part])
        tests = values * (weights[part] / factorial(n))
        for i in range(n):
            matrices[i] += tests @ _tabulate_derivative(degree, points[part], values, i).T
    # A derivative has a lower degree, so the other entries are round-off.
    degrees = exponents(n, degree).sum(axis=1)
    return read_only(matrices * (degrees[:, None] < degrees))


@lru_cache(maxsize=256)
def raising_matrices(n: int, degree: int) -> Array:
    """The part of exactly this degree in xi_i p_b, for each p_b of one degree less.

    The shape is (n, polynomials of this degree, polynomials of one degree less). In collapsed
    coordinates each integral is a product of n integrals on a line.
    """
    from scipy.special import eval_jacobi

    indices = exponents(n, degree)
    upper = indices[degree_rows(n, degree)]
    lower = indices[degree_rows(n, degree - 1)]
    points, weights = simplex_rule(1, 2 * degree + n)
    t = points[:, 1]

    def factor(index: Array, j: int) -> Array:
        """The factor (polynomials, points) that each polynomial has in coordinate j."""
        below = index[:, :j].sum(axis=1)[:, None]
        own = index[:, j, None].astype(np.int64)
        norm = np.sqrt(2.0 * (below + own) + j + 1)
        return norm * (1 - t) ** below * eval_jacobi(own, 2.0 * below + j, 0.0, 2 * t - 1)

    matrices = np.ones((n, len(upper), len(lower)))
    for j in range(n):
        jacobian = (1 - t) ** j
        left = factor(upper, j) * (weights * jacobian)
        right = factor(lower, j).T
        # xi_i = t_i (1 - t_(i+1)) ... (1 - t_n)
        matrices[:j] *= (left * (1 - t)) @ right
        matrices[j] *= (left * t) @ right
        matrices[j + 1 :] *= left @ right
    return read_only(matrices)
