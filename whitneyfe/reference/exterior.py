"""Exterior algebra in coordinates, and the vector proxies of forms.

A k-form on R^d has one component for each increasing k-tuple I, in the order of
``itertools.combinations(range(d), k)``. Batches sit on the last axes, where NumPy is fastest.
"""

from functools import cache
from itertools import combinations
from math import comb
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._util.arguments import as_choice
from .._util.arrays import Array, read_only
from ..errors import Phrase, WhitneyError

Proxy: TypeAlias = Literal["components", "flux"]
PROXIES: tuple[Proxy, ...] = get_args(Proxy)


@cache
def subsets(count: int, size: int) -> tuple[tuple[int, ...], ...]:
    """The increasing tuples of `size` numbers below `count`."""
    return tuple(combinations(range(count), size))


@cache
def _laplace_terms(d: int, k: int) -> tuple[tuple[tuple[int, int], ...], ...]:
    """For each k-tuple, its entries, each with the number of the tuple that is left without it."""
    number = {rest: i for i, rest in enumerate(subsets(d, k - 1))}
    return tuple(
        tuple((entry, number[index[:at] + index[at + 1 :]]) for at, entry in enumerate(index))
        for index in subsets(d, k)
    )


@cache
def wedge_signs(d: int, k: int) -> Array:
    """Signs s of shape (d, C_k, C_{k+1}) such that dx^i ^ dx^I = sum_J s[i, I, J] dx^J."""
    signs = np.zeros((d, comb(d, k), comb(d, k + 1)))
    for larger, terms in enumerate(_laplace_terms(d, k + 1)):
        for at, (entry, rest) in enumerate(terms):
            signs[entry, rest, larger] = (-1) ** at
    return read_only(signs)


def permutation_signs(rows: Array) -> Array:
    """The sign of the permutation that sorts each row of distinct numbers."""
    signs = np.ones(rows.shape[:-1], dtype=np.int8)
    for i, j in subsets(rows.shape[-1], 2):
        signs[rows[..., i] > rows[..., j]] *= -1
    return signs


def minors(vectors: Array) -> Array:
    """The wedge product of k vectors: (k, d, ...) to its components (C, ...).

    It is built from the last vector to the first, by Laplace's expansion

        (v ^ w)_J = sum_t (-1)^t v[J_t] w[J without J_t].
    """
    k, d, *batch = vectors.shape
    if k == 0:
        return np.ones((1, *batch))
    product = vectors[-1]
    for size in range(2, k + 1):
        vector = vectors[k - size]
        larger = np.empty((comb(d, size), *batch))
        for row, terms in enumerate(_laplace_terms(d, size)):
            entry, rest = terms[0]
            total = vector[entry] * product[rest]
            for t, (entry, rest) in enumerate(terms[1:], start=1):
                if t % 2:
                    total -= vector[entry] * product[rest]
                else:
                    total += vector[entry] * product[rest]
            larger[row] = total
        product = larger
    return product


def compound(matrix: Array, k: int) -> Array:
    """All k x k minors: (p, q, ...) to (C(p, k), C(q, k), ...)."""
    if k == 1:
        return matrix
    return np.stack([minors(matrix[list(rows)]) for rows in subsets(len(matrix), k)])


def edge_vectors(vertices: Array) -> Array:
    """The edges from the first vertex of each simplex: (M, k+1, d) to (k, d, M)."""
    edges = vertices[:, 1:] - vertices[:, :1]
    return np.ascontiguousarray(edges.transpose(1, 2, 0))


@cache
def flux_signs(n: int) -> Array:
    """The matrix (n, n) from a flux vector F to the components of the (n-1)-form i_F(volume)."""
    return read_only(np.ascontiguousarray(wedge_signs(n, n - 1)[:, :, 0].T))


def resolve_proxy(n: int, k: int, proxy: Proxy | None) -> Proxy:
    """Check the proxy of a k-form in n dimensions, or choose the default."""
    can_be_flux = k == n - 1
    if proxy is None:
        # In the plane the components of a 1-form are a vector too, and they come first.
        return "flux" if can_be_flux and k >= 2 else "components"
    if as_choice(proxy, "proxy", PROXIES) == "flux" and not can_be_flux:
        raise WhitneyError(
            Phrase("{} describes forms of degree ", proxy="flux"),
            f"k = n - 1 = {n - 1}, but k = {k}",
            cure=Phrase("use {}", proxy="components"),
        )
    return proxy


def value_size(n: int, d: int, k: int, proxy: Proxy) -> int:
    """How many numbers a k-form has at a point of an n-dimensional cell in R^d."""
    if k == n:
        return 1
    return d if proxy == "flux" else comb(d, k)
