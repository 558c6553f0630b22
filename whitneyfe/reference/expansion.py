"""Bases of polynomial forms on the unit simplex, held as coefficients of orthonormal polynomials.

Every space reduces to an `Expansion`; values, weights, derivatives and mass matrices are derived
from it in one place.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, chunks, read_only
from .exterior import edge_vectors, minors, wedge_signs
from .polynomials import derivative_matrices, polynomial_count, tabulate_polynomials
from .quadrature import simplex_rule


class Block(NamedTuple):
    """Coefficients (polynomials, C_ref, forms) of the forms `columns` in the polynomials `rows`."""

    rows: slice
    columns: slice
    coefficients: Array


class Expansion:
    """N polynomial k-forms on the unit n-simplex.

    Parameters
    ----------
    n, k : int
    degree : int
        The highest degree of a component.
    blocks : sequence of Block
        Their columns follow each other.
    trace_degree : int, optional
        The highest degree of a trace on a k-simplex, where that is lower.
    """

    def __init__(
        self, n: int, k: int, degree: int, blocks: Sequence[Block], trace_degree: int | None = None
    ) -> None:
        self.n, self.k, self.degree = n, k, degree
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
        size = comb(self.n, self.k) if push is None else len(push)
        table = np.empty((len(barycentric), self.size * size), self.dtype)
        count = polynomial_count(self.n, self.degree)
        # For few polynomials, one pass over the table beats skipping the blocks of zeros.
        whole = [Block(slice(0, count), slice(0, self.size), self.dense)] if count <= 40 else None
        products = []
        for rows, columns, coefficients in whole or self.blocks:
            pushed = coefficients.transpose(0, 2, 1)
            if push is not None:
                pushed = pushed @ push.T
            span = slice(columns.start * size, columns.stop * size)
            products.append((rows, span, pushed.reshape(len(pushed), -1)))
        for part in chunks(len(barycentric), count, 2**18):
            values = tabulate_polynomials(self.degree, barycentric[part])
            for rows, span, matrix in products:
                np.matmul(values[rows].T, matrix, out=table[part, span])
        return table.reshape(len(barycentric), self.size, size)

    def weights(self, supports: Array) -> Array:
        """Integrals (M, N) over k-simplices with barycentric vertices (M, k+1, n+1).

        The scalar polynomials are averaged over each support, then combined with its minors.
        """
        points, shares = simplex_rule(self.k, self.trace_degree)
        shares = shares / np.prod(np.arange(1.0, self.k + 1))
        count = polynomial_count(self.n, self.degree)
        matrix = np.empty((len(supports), self.size), self.dtype)
        for part in chunks(len(supports), count * len(points), 2**20):
            nodes = np.tensordot(points, supports[part], axes=(1, 1)).reshape(-1, self.n + 1)
            values = tabulate_polynomials(self.degree, nodes)
            means = shares @ values.reshape(count, len(points), -1)
            spans = minors(edge_vectors(supports[part, :, 1:]))
            for rows, columns, coefficients in self.blocks:
                moments = (means[rows, None] * spans).reshape(-1, spans.shape[1])
                flat = coefficients.reshape(len(moments), -1)
                np.matmul(moments.T, flat, out=matrix[part, columns])
        return matrix

    def d(self) -> "Expansion":
        """The exterior derivatives of the forms."""
        signs = wedge_signs(self.n, self.k)
        dense = sum(
            signs[i].T @ np.tensordot(matrix, self.dense, axes=1)
            for i, matrix in enumerate(derivative_matrices(self.n, self.degree))
        )
        return Expansion.from_dense(self.n, self.k + 1, self.degree, np.asarray(dense))

    def inner(self, other: "Expansion", metric: Array | None = None) -> Array:
        """L2 products (N, N_other) on the unit simplex; `metric` (C_ref, C_ref) pairs values."""
        count = polynomial_count(self.n, min(self.degree, other.degree))
        right = other.dense[:count] if metric is None else metric @ other.dense[:count]
        return np.tensordot(self.dense[:count].conj(), right, axes=((0, 1), (0, 1)))
