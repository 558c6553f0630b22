"""Helpers for SciPy's sparse arrays and graphs."""

from typing import Any

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from ..errors import Phrase, WhitneyError

# The `separator_size` up to which a factorisation is quicker than an iteration, and that up to
# which it can be afforded at all.
SMALL_SEPARATOR = 2_500
LARGEST_SEPARATOR = 24_000
# A separator is about this many times as thick as the stencil is wide.
_SEPARATOR_LAYERS = 2.0


def index_type(largest: int) -> type[np.signedinteger]:
    """The narrowest of SciPy's index types that holds a number."""
    return np.int32 if largest < 2**31 else np.int64


def row_norms(matrix: sparse.csr_array) -> Array:
    """The Euclidean length of each row."""
    return np.sqrt(abs(matrix).power(2).sum(axis=1))


def scaled(rows: Array | None, matrix: sparse.sparray, columns: Array | None) -> sparse.csr_array:
    """diag(rows) @ matrix @ diag(columns), where None stands for ones."""
    result = sparse.csr_array(matrix, copy=True)
    if rows is not None:
        result.data *= np.repeat(rows, np.diff(result.indptr))
    if columns is not None:
        result.data *= columns[result.indices]
    return result


def components(left: Array, right: Array, size: int) -> tuple[int, Array]:
    """The number of pieces of a graph whose edges join `left` to `right`, and each node's piece."""
    from scipy.sparse.csgraph import connected_components

    edges = left.ravel(), right.ravel()
    graph = sparse.coo_array((np.ones(left.size), edges), shape=(size, size))
    count, labels = connected_components(graph.tocsr(), directed=False)
    return int(count), labels


def block_rows(blocks: Array, columns: Array, width: int) -> sparse.csr_array:
    """The matrix (E R, width) whose e-th R rows hold a block in the `columns[e]` (E, L).

    `blocks` is (E, R, L), or (R, L) for the same in all.
    """
    count, length = columns.shape
    height = blocks.shape[-2]
    index = index_type(max(width, count * height * length))
    entries = np.broadcast_to(blocks, (count, height, length)).ravel()
    indices = np.repeat(columns.astype(index), height, axis=0).ravel()
    starts = np.arange(count * height + 1, dtype=index) * length
    return sparse.csr_array((entries, indices, starts), (count * height, width))


def factorised(matrix: sparse.sparray) -> Any:
    """SuperLU's factors of a Hermitian, positive definite matrix, which needs no pivoting."""
    from scipy.sparse.linalg import splu

    columns = sparse.csc_array(matrix)
    if columns.nnz >= 2**31:
        raise WhitneyError(
            "the problem is too large for a sparse factorisation", cure=Phrase("lower {}", "r")
        )
    columns.indices = columns.indices.astype(np.intc)
    columns.indptr = columns.indptr.astype(np.intc)
    return splu(columns, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def separator_size(nodes: int, per_node: float, width: float, n: int) -> float:
    """About how many unknowns it takes to cut the graph of a sparse matrix in two.

    The `nodes` fill a region of dimension n. Each has `per_node` unknowns, and a stencil that is
    `width` nodes wide. The factors hold a full matrix of this size, which dominates their cost.
    """
    return float(per_node * min(nodes, _SEPARATOR_LAYERS * width * nodes ** ((n - 1) / n)))
