"""The exterior derivative on a mesh.

Weights do not change under pull-back, so one small matrix for each dimension of face serves the
whole mesh: it takes the unknowns on a closed face to those of the derivative inside it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..element.arrays import Array, chunks
from ..element.bases import unknown_supports, weight_derivative
from .field import MeshField
from .space import MeshSpace


def _face_matrices(space: MeshSpace, target: MeshSpace) -> Iterator[tuple[int, Array]]:
    for m, (_, each) in target.blocks.items():
        if space.element.is_trimmed:
            yield m, weight_derivative(m, space.k, space.r)[-each:]
        else:
            yield m, space.basis.d().weights(unknown_supports(m, target.k, target.r))


def differentiate(field: MeshField, target: MeshSpace) -> Array:
    """The coefficients in `target` of the derivative of a field."""
    space = field.space
    result = np.empty(target.dim, np.result_type(field.coefficients, space.basis.dtype))
    blocks = target.by_entity(result)
    for m, matrix in _face_matrices(space, target):
        for part in chunks(len(blocks[m]), matrix.shape[1]):
            blocks[m][part] = field.coefficients.take(space.closure_dofs(m, part)) @ matrix.T
    return result


def index_type(largest: int) -> type[np.signedinteger]:
    """The narrowest of SciPy's index types that holds a number."""
    return np.int32 if largest < 2**31 else np.int64


def derivative_matrix(space: MeshSpace) -> sparse.csr_array:
    """The sparse matrix of d."""
    if space.k == space.mesh.dim:
        return sparse.csr_array((0, space.dim))
    target, count = space.d_space(), space.mesh.topology.count
    matrices = dict(_face_matrices(space, target))
    total = sum(count(m) * int((matrix != 0).sum()) for m, matrix in matrices.items())
    index = index_type(max(total, space.dim))
    entries, columns = np.empty(total, space.basis.dtype), np.empty(total, index)
    lengths, start = [np.zeros(1, index)], 0
    for m, matrix in matrices.items():
        rows, local = np.nonzero(matrix)
        span = slice(start, start + count(m) * len(rows))
        entries[span].reshape(count(m), -1)[:] = matrix[rows, local]
        for part in chunks(count(m), len(rows)):
            columns[span].reshape(count(m), -1)[part] = space.closure_dofs(m, part)[:, local]
        lengths.append(np.tile(np.count_nonzero(matrix, axis=1).astype(index), count(m)))
        start = span.stop
    starts = np.cumsum(np.concatenate(lengths), dtype=index)
    return sparse.csr_array((entries, columns, starts), shape=(target.dim, space.dim))
