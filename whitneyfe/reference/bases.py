"""The three bases of the trimmed space P_r^- L^k: orthonormal, barycentric, and dual to weights."""

from collections.abc import Callable
from functools import lru_cache
from math import comb, factorial

import numpy as np
from scipy import linalg

from .._util.arrays import Array, chunks, read_only
from .expansion import Block, Expansion
from .exterior import minors, subsets, wedge_signs
from .lattice import minimal_lattice, place
from .polynomials import (
    degree_rows,
    exponents,
    polynomial_count,
    raising_matrices,
    tabulate_polynomials,
)
from .quadrature import simplex_rule


def _gram_schmidt(columns: Array) -> Array:
    """Orthonormal columns with the same nested spans. The signs make the result unique."""
    q, r = linalg.qr(columns, mode="economic", check_finite=False)
    return q * np.sign(np.diag(r))


def _koszul_injective(n: int, k: int, degree: int) -> Array:
    """A mask of the forms p_a dx^I of exactly this degree with a_j = 0 for all j < min(I).

    The Koszul operator is one-to-one on their span, and maps it onto its whole range.
    """
    indices = exponents(n, degree)[degree_rows(n, degree)]
    leading_zeros = (np.cumsum(indices, axis=1) == 0).sum(axis=1)
    firsts = np.array([index[0] if index else n for index in subsets(n, k)], dtype=int)
    return (leading_zeros[:, None] >= firsts).ravel()


@lru_cache(maxsize=256)
def _graded_block(n: int, k: int, degree: int) -> tuple[Array, int]:
    """An orthonormal basis of the k-forms of exactly this degree, the Koszul images first.

    Returns the coefficients (polynomials, C_ref, forms) and the number of Koszul images.
    """
    others = _koszul_injective(n, k, degree)
    images = int((~others).sum())
    basis = np.eye(len(others))
    if 0 < images < len(others):
        koszul = np.einsum("iab,iIJ->aIbJ", raising_matrices(n, degree), wedge_signs(n, k))
        koszul = koszul.reshape(len(others), -1)[:, _koszul_injective(n, k + 1, degree - 1)]
        basis = _gram_schmidt(np.hstack([koszul, basis[:, others]]))
    return read_only(basis.reshape(-1, comb(n, k), len(others))), images


def orthonormal_basis(n: int, k: int, r: int, root: Array | None = None) -> Expansion:
    """The nested L2-orthonormal basis: all forms of degree below r, then the Koszul images.

    `root` (C_ref, C_ref) measures a value v as |root v|, for a simplex other than the unit one.
    """
    blocks, start = [], 0
    for degree in range(r + 1 if n else 1):
        coefficients, images = _graded_block(n, k, degree)
        if degree == r:
            coefficients = coefficients[..., :images]
        count = coefficients.shape[2]
        if count == 0:
            continue
        if root is not None:
            measured = _gram_schmidt((root @ coefficients).reshape(-1, count))
            coefficients = np.linalg.inv(root) @ measured.reshape(coefficients.shape)
        blocks.append(Block(degree_rows(n, degree), slice(start, start + count), coefficients))
        start += count
    return Expansion(n, k, r, blocks, trace_degree=r - 1 if k else r)


def expand(n: int, k: int, degree: int, components: Callable[[Array], Array]) -> Array:
    """The L2 coefficients (polynomials, C_ref, N) of forms given by their values.

    `components` maps barycentric points (P, n+1) to values (P, N, C_ref).
    """
    points, weights = simplex_rule(n, 2 * degree)
    total: Array = np.zeros(())
    for part in chunks(len(points), polynomial_count(n, degree) * comb(n, k) ** 2, 2**22):
        tests = tabulate_polynomials(degree, points[part]) * (weights[part] / factorial(n))
        total = total + np.tensordot(tests, components(points[part]), axes=1)
    return np.ascontiguousarray(total.transpose(0, 2, 1))


def barycentric_components(k: int, r: int, barycentric: Array) -> Array:
    """Values (P, N, C_ref) of the paper's basis lambda^alpha omega_sigma, ordered as `Minimal`.

    omega_sigma = k! sum_i (-1)^i lambda_sigma(i) d lambda_sigma(0) ^ ... (without i) ... is dual
    to the faces.
    """
    n = barycentric.shape[1] - 1
    small = minimal_lattice(n, k, r)
    if k == 0:
        return np.prod(barycentric[:, None] ** small[:, 0], axis=2)[..., None]
    alpha = small.min(axis=1)
    sigma = np.argmax(small - alpha[:, None], axis=2)
    gradients = np.vstack([-np.ones(n), np.eye(n)])[sigma].transpose(1, 2, 0)
    whitney = np.zeros((len(barycentric), len(small), comb(n, k)))
    for i in range(k + 1):
        wedge = minors(np.delete(gradients, i, axis=0)).T
        whitney += (-1) ** i * barycentric[:, sigma[:, i], None] * wedge
    return factorial(k) * np.prod(barycentric[:, None] ** alpha, axis=2)[..., None] * whitney


@lru_cache(maxsize=128)
def unknown_supports(n: int, k: int, r: int) -> Array:
    """The Lobatto minimal small simplices, barycentric (N, k+1, n+1): a mesh cell's unknowns."""
    return read_only(place(minimal_lattice(n, k, r), "lobatto"))


@lru_cache(maxsize=32)
def weight_basis(n: int, k: int, r: int) -> Expansion:
    """The basis dual to the weights on `unknown_supports`: a mesh cell's shape functions."""
    basis = orthonormal_basis(n, k, r)
    return basis.combine(np.linalg.inv(basis.weights(unknown_supports(n, k, r))))


@lru_cache(maxsize=32)
def weight_derivative(n: int, k: int, r: int) -> Array:
    """The matrix of d, (N_{k+1}, N_k), from one `weight_basis` to the next.

    By Stokes' theorem a row sums the weights on the boundary of a small simplex, which spares
    the round-off of differentiating.
    """
    basis, supports = weight_basis(n, k, r), unknown_supports(n, k + 1, r)
    sides = [(-1) ** i * basis.weights(np.delete(supports, i, axis=1)) for i in range(k + 2)]
    return read_only(snap(np.sum(sides, axis=0)))


def snap(matrix: Array) -> Array:
    """Remove the round-off from those entries of a dimensionless matrix that are whole numbers."""
    whole = np.round(matrix)
    return np.where(np.abs(matrix - whole) < 2e-14, whole, matrix) + 0.0
