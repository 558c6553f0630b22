"""The three bases of the trimmed space P_r^- L^k: orthonormal, barycentric, and dual to weights."""

from collections.abc import Callable
from functools import lru_cache
from math import comb, factorial

import numpy as np
from scipy import linalg

from .._util.arrays import Array, read_only
from .._util.tolerances import MEMORY_CHUNK, chunks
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

# An entry that is this close to a whole number differs from it by round-off alone.
_WHOLE_TOLERANCE = 2e-14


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
    first_axes = np.array([axes[0] if axes else n for axes in subsets(n, k)], dtype=int)
    return (leading_zeros[:, None] >= first_axes).ravel()


def _koszul_images(n: int, k: int, degree: int) -> Array:
    """Independent columns that span kappa of the (k+1)-forms of one degree less.

    The Koszul operator kappa contracts a form with the position xi:

        kappa(p_b dx^J) = sum over i and I of s[i, I, J] xi_i p_b dx^I,

    with s from `wedge_signs`. The part of xi_i p_b of exactly this degree is sum_a R[i, a, b] p_a,
    with R from `raising_matrices`. A row stands for a pair (a, I), and a column for (b, J).
    """
    raising = raising_matrices(n, degree)
    koszul = np.einsum("iab,iIJ->aIbJ", raising, wedge_signs(n, k))
    polynomials, components = koszul.shape[:2]
    matrix = koszul.reshape(polynomials * components, -1)
    return matrix[:, _koszul_injective(n, k + 1, degree - 1)]


@lru_cache(maxsize=256)
def _graded_block(n: int, k: int, degree: int) -> tuple[Array, int]:
    """An orthonormal basis of the k-forms of exactly this degree, the Koszul images first.

    Write H_j L^k for the k-forms of degree j that are orthogonal to those of lower degree. Up to
    forms of lower degree, the range of kappa is its own kernel, so

        H_j L^k = kappa H_(j-1) L^(k+1)  +  (a span on which kappa is one-to-one).

    Returns the coefficients (polynomials, C_ref, forms) and the number of Koszul images.
    """
    in_complement = _koszul_injective(n, k, degree)
    form_count = len(in_complement)
    image_count = int((~in_complement).sum())
    # The forms p_a dx^I are orthonormal, so they will do where one of the two parts is empty.
    basis = np.eye(form_count)
    if 0 < image_count < form_count:
        spanning = np.hstack([_koszul_images(n, k, degree), basis[:, in_complement]])
        basis = _gram_schmidt(spanning)
    return read_only(basis.reshape(-1, comb(n, k), form_count)), image_count


def _orthonormal_in_metric(coefficients: Array, root: Array) -> Array:
    """Forms (polynomials, C_ref, forms) with the same nested spans, orthonormal for |root v|."""
    form_count = coefficients.shape[2]
    measured = (root @ coefficients).reshape(-1, form_count)
    orthonormal = _gram_schmidt(measured).reshape(coefficients.shape)
    return np.linalg.inv(root) @ orthonormal


def orthonormal_basis(
    n: int, k: int, r: int, root: Array | None = None, full: bool = False
) -> Expansion:
    """The nested L2-orthonormal basis: all forms of degree below r, then the Koszul images.

        P_r^- L^k = P_(r-1) L^k + kappa H_(r-1) L^(k+1)

    `root` (C_ref, C_ref) measures a value v as |root v|, for a simplex other than the unit one.
    With `full`, the other forms of degree r follow, which gives P_r L^k.
    """
    highest = r if n else 0  # a point has only the constants
    blocks = []
    start = 0
    for degree in range(highest + 1):
        coefficients, image_count = _graded_block(n, k, degree)
        if degree == r and not full:
            coefficients = coefficients[..., :image_count]
        count = coefficients.shape[2]
        if count == 0:
            continue
        if root is not None:
            coefficients = _orthonormal_in_metric(coefficients, root)
        blocks.append(Block(degree_rows(n, degree), slice(start, start + count), coefficients))
        start += count
    # On a k-simplex the trace is a top form, and those have degree r - 1.
    return Expansion(n, k, r, blocks, trace_degree=r - 1 if k and not full else r)


def expand(n: int, k: int, degree: int, components: Callable[[Array], Array]) -> Array:
    """The L2 coefficients (polynomials, C_ref, N) of forms given by their values.

    `components` maps barycentric points (P, n+1) to values (P, N, C_ref). The coefficient of p_a
    in a component w is the integral of p_a w over the unit simplex, whose volume is 1/n!.
    """
    points, quadrature_weights = simplex_rule(n, 2 * degree)
    point_cost = polynomial_count(n, degree) * comb(n, k) ** 2
    total: Array = np.zeros(())
    for part in chunks(len(points), point_cost, MEMORY_CHUNK):
        tests = tabulate_polynomials(degree, points[part]) * (
            quadrature_weights[part] / factorial(n)
        )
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
        return _monomials(barycentric, small[:, 0])
    # Vertex i of a small simplex is the lattice point alpha + e_sigma(i).
    alpha = small.min(axis=1)
    sigma = np.argmax(small - alpha[:, None], axis=2)
    all_gradients = np.vstack([-np.ones(n), np.eye(n)])
    gradients = all_gradients[sigma].transpose(1, 2, 0)  # (k+1, n, N)
    whitney = np.zeros((len(barycentric), len(small), comb(n, k)))
    for i in range(k + 1):
        wedge = minors(np.delete(gradients, i, axis=0)).T
        whitney += (-1) ** i * barycentric[:, sigma[:, i], None] * wedge
    return factorial(k) * _monomials(barycentric, alpha) * whitney


def _monomials(barycentric: Array, powers: Array) -> Array:
    """lambda^alpha, (P, N, 1), at points (P, n+1) for each row alpha of `powers` (N, n+1)."""
    return np.prod(barycentric[:, None] ** powers, axis=2)[..., None]


@lru_cache(maxsize=128)
def unknown_supports(n: int, k: int, r: int) -> Array:
    """The Lobatto minimal small simplices, barycentric (N, k+1, n+1): a mesh cell's unknowns."""
    return read_only(place(minimal_lattice(n, k, r), "lobatto"))


@lru_cache(maxsize=32)
def weight_basis(n: int, k: int, r: int) -> Expansion:
    """The basis dual to the weights on `unknown_supports`: a mesh cell's shape functions."""
    basis = orthonormal_basis(n, k, r)
    weight_matrix = basis.weights(unknown_supports(n, k, r))
    return basis.combine(np.linalg.inv(weight_matrix))


@lru_cache(maxsize=32)
def weight_derivative(n: int, k: int, r: int) -> Array:
    """The matrix of d, (N_{k+1}, N_k), from one `weight_basis` to the next.

    By Stokes' theorem a row sums the weights on the boundary of a small simplex, which spares
    the round-off of differentiating.
    """
    basis = weight_basis(n, k, r)
    supports = unknown_supports(n, k + 1, r)
    sides = [(-1) ** i * basis.weights(np.delete(supports, i, axis=1)) for i in range(k + 2)]
    return read_only(snap(np.sum(sides, axis=0)))


def snap(matrix: Array) -> Array:
    """Remove the round-off from those entries of a dimensionless matrix that are whole numbers."""
    whole = np.round(matrix)
    is_whole = np.abs(matrix - whole) < _WHOLE_TOLERANCE
    return np.where(is_whole, whole, matrix) + 0.0  # the sum turns -0.0 into 0.0
