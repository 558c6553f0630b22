"""Helpers for SciPy's sparse arrays and graphs."""

import numpy as np
from scipy import sparse

from .._util.arrays import Array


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
