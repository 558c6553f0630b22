"""The exterior derivative on a mesh.

Weights do not change under pull-back, so d needs no geometry. One small matrix for each dimension
of face serves the whole mesh: it takes the unknowns on a closed face to those of the derivative
inside it.
"""

import numpy as np
from scipy import sparse

from ..._linalg.sparse import index_type
from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...element.spaces import FormSpace, unknowns_of
from ...reference.bases import unknown_supports
from ..topology.dofmap import DofMap


class Derivative:
    """d, from the unknowns of `element` that `source` numbers to the weights of `target`.

    Those unknowns are weights too, or else the coefficients of the element's own basis.
    """

    def __init__(
        self, element: FormSpace, source: DofMap, target: DofMap, from_weights: bool = True
    ) -> None:
        self._source = source
        self._target = target
        self._face_matrices = {
            m: _face_matrix(element, m, from_weights)[-block.per_face :]
            for m, block in target.blocks.items()
        }
        self._dtype = np.result_type(*self._face_matrices.values())

    def apply(self, coefficients: Array) -> Array:
        """The coefficients of the derivative, without forming the matrix."""
        result = np.empty(self._target.size, np.result_type(coefficients, self._dtype))
        blocks = self._target.by_entity(result)
        for m, matrix in self._face_matrices.items():
            for part in chunks(len(blocks[m]), matrix.shape[1]):
                blocks[m][part] = coefficients.take(self._source.closure(m, part)) @ matrix.T
        return result

    def matrix(self) -> sparse.csr_array:
        """The sparse matrix, written straight into its arrays, one dimension after the other."""
        count = self._source.topology.count
        total = sum(count(m) * int((a != 0).sum()) for m, a in self._face_matrices.items())
        index = index_type(max(total, self._source.size))
        entries = np.empty(total, self._dtype)
        columns = np.empty(total, index)
        row_lengths = [np.zeros(1, index)]
        start = 0
        for m, matrix in self._face_matrices.items():
            local_rows, local_columns = np.nonzero(matrix)
            span = slice(start, start + count(m) * len(local_rows))
            entries[span].reshape(count(m), -1)[:] = matrix[local_rows, local_columns]
            by_face = columns[span].reshape(count(m), -1)
            for part in chunks(count(m), len(local_rows)):
                by_face[part] = self._source.closure(m, part)[:, local_columns]
            row_lengths.append(np.tile(np.count_nonzero(matrix, axis=1).astype(index), count(m)))
            start = span.stop
        starts = np.cumsum(np.concatenate(row_lengths), dtype=index)
        shape = self._target.size, self._source.size
        return sparse.csr_array((entries, columns, starts), shape=shape)


def _face_matrix(element: FormSpace, m: int, from_weights: bool) -> Array:
    """From the unknowns on a closed m-face to the weights of the derivative on it."""
    if from_weights:
        return unknowns_of(element).derivative(m)
    forms = element.expansion
    return forms.d().weights(unknown_supports(m, element.k + 1, forms.degree))
