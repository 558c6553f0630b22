"""Bases of polynomial forms on the unit simplex, held as coefficients of orthonormal polynomials.

Every space reduces to an `Expansion`; values, weights, derivatives and mass matrices are derived
from it in one place.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, read_only
from .._util.tolerances import MEMORY_CHUNK, chunks
from .exterior import edge_vectors, minors, wedge_signs
from .polynomials import derivative_matrices, polynomial_count, tabulate_polynomials
from .quadrature import simplex_rule

# Up to this many polynomials, one pass over a table beats skipping the blocks of zeros.
_FEW_POLYNOMIALS = 40


class Block(NamedTuple):
    """Coefficients (polynomials, C_ref, forms) of the forms `columns` in the polynomials `rows`."""

    rows: slice
    columns: slice
    coefficients: Array


class Expansion:
    """N polynomial k-forms on the unit n-simplex.

    Form j is the sum over a and I of dense[a, I, j] p_a dxi^I, for the orthonormal polynomials p_a.

    Parameters
    ----------
    n, k : int
        The dimension of the simplex, and the degree of the forms.
    degree : int
        The highest degree of a component.
    blocks : sequence of Block
        The coefficients that are not zero. Their columns follow each other.
    trace_degree : int, optional
        The highest degree of a trace on a k-simplex, where that is lower.
    """

    def __init__(
        self, n: int, k: int, degree: int, blocks: Sequence[Block], trace_degree: int | None = None
    ) -> None:
        self.n = n
        self.k = k
        self.degree = degree
        self.blocks = tuple(blocks)
        self.trace_degree = degree if trace_degree is None else trace_degree
        self.size = int(self.blocks[-1].columns.stop)

    @classmethod
    def from_dense(
        cls, n: int, k: int, degree: int, coefficients: Array, trace_degree: int | None = None
    ) -> "Expansion":
        """The forms with coefficients (polynomials, C_ref, N)."""
        rows, _, columns = coefficients.shape
        block = Block(slice(0, rows), slice(0, columns), read_only(coefficients))
        return cls(n, k, degree, [block], trace_degree)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """Real, unless a user's basis is complex."""
        return self.blocks[0].coefficients.dtype

    @cached_property
    def dense(self) -> Array:
        """All coefficients, (polynomials, C_ref, N)."""
        shape = (polynomial_count(self.n, self.degree), comb(self.n, self.k), self.size)
        if self.blocks[0].coefficients.shape == shape:
            return self.blocks[0].coefficients
        dense = np.zeros(shape, self.dtype)
        for rows, columns, coefficients in self.blocks:
            dense[rows, :, columns] = coefficients
        return read_only(dense)

    def combine(self, matrix: Array) -> "Expansion":
        """The forms whose coefficients in this basis are the columns of `matrix` (N, K)."""
        shape = (polynomial_count(self.n, self.degree), comb(self.n, self.k), matrix.shape[1])
        dense = np.zeros(shape, np.result_type(self.dtype, matrix))
        for rows, columns, coefficients in self.blocks:
            dense[rows] += np.tensordot(coefficients, matrix[columns], axes=1)
        return Expansion.from_dense(self.n, self.k, self.degree, dense, self.trace_degree)

    def tabulate(self, barycentric: Array, push: Array | None = None) -> Array:
        """Values (P, N, C) at points (P, n+1), after the map `push` (C, C_ref) if given."""
        value_size = comb(self.n, self.k) if push is None else len(push)
        table = np.empty((len(barycentric), self.size * value_size), self.dtype)
        count = polynomial_count(self.n, self.degree)
        blocks = self.blocks
        if count <= _FEW_POLYNOMIALS:
            blocks = (Block(slice(0, count), slice(0, self.size), self.dense),)

        # Each block becomes a matrix from its polynomials to a run of the table's columns.
        products = []
        for rows, columns, coefficients in blocks:
            pushed = coefficients.transpose(0, 2, 1)
            if push is not None:
                pushed = pushed @ push.T
            table_columns = slice(columns.start * value_size, columns.stop * value_size)
            products.append((rows, table_columns, pushed.reshape(len(pushed), -1)))

        for part in chunks(len(barycentric), count):
            values = tabulate_polynomials(self.degree, barycentric[part])
            for rows, table_columns, matrix in products:
                np.matmul(values[rows].T, matrix, out=table[part, table_columns])
        return table.reshape(len(barycentric), self.size, value_size)

    def weights(self, supports: Array) -> Array:
        """Integrals (M, N) over k-simplices with barycentric vertices (M, k+1, n+1).

        On a support with edges e_1, ..., e_k the integral of p_a dxi^I is

            (the mean of p_a) (e_1 ^ ... ^ e_k)_I / k!.
        """
        points, quadrature_weights = simplex_rule(self.k, self.trace_degree)
        quadrature_weights = quadrature_weights / factorial(self.k)
        count = polynomial_count(self.n, self.degree)
        matrix = np.empty((len(supports), self.size), self.dtype)
        for part in chunks(len(supports), count * len(points), MEMORY_CHUNK):
            nodes = np.tensordot(points, supports[part], axes=(1, 1)).reshape(-1, self.n + 1)
            values = tabulate_polynomials(self.degree, nodes)
            means = quadrature_weights @ values.reshape(
                count, len(points), -1
            )  # (polynomials, supports)
            spans = minors(edge_vectors(supports[part, :, 1:]))  # (C_ref, supports)
            for rows, columns, coefficients in self.blocks:
                moments = (means[rows, None] * spans).reshape(-1, spans.shape[1])
                flat = coefficients.reshape(len(moments), -1)
                np.matmul(moments.T, flat, out=matrix[part, columns])
        return matrix

    def d(self) -> "Expansion":
        """The exterior derivatives of the forms: dw = sum_i dxi^i ^ (dw / dxi_i)."""
        signs = wedge_signs(self.n, self.k)
        dense = sum(
            signs[i].T @ np.tensordot(derivative, self.dense, axes=1)
            for i, derivative in enumerate(derivative_matrices(self.n, self.degree))
        )
        return Expansion.from_dense(self.n, self.k + 1, self.degree, np.asarray(dense))

    def inner(self, other: "Expansion", metric: Array | None = None) -> Array:
        """L2 products (N, N_other) on the unit simplex; `metric` (C_ref, C_ref) pairs values."""
        # The polynomials are orthonormal, so only those that both sides use count.
        shared = polynomial_count(self.n, min(self.degree, other.degree))
        left = self.dense[:shared].conj()
        right = other.dense[:shared]
        if metric is not None:
            right = metric @ right
        return np.tensordot(left, right, axes=((0, 1), (0, 1)))
