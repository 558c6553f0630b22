"""The exterior derivative on a mesh, and other maps that act on each face alone.

Weights do not change under pull-back, so d needs no geometry. One small matrix for each dimension
of face serves the whole mesh: it takes the unknowns on a closed face to those of the derivative
inside it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..._linalg.sparse import index_type
from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...element.spaces import FormSpace, cell_unknowns
from ...reference.bases import snap, unknown_supports
from ...reference.own_unknowns import CellUnknowns
from ..topology.dofmap import DofMap


class FaceOperator:
    """A linear map from the unknowns that `source` numbers to those of `target`.

    ``on_face(m)`` is its matrix on a closed m-face, whose last rows are for the unknowns inside.
    """

    def __init__(self, source: DofMap, target: DofMap, on_face: Callable[[int], Array]) -> None:
        self._source = source
        self._target = target
        self._face_matrices = {
            m: on_face(m)[-block.per_face :] for m, block in target.blocks.items()
        }
        self._dtype = np.result_type(*self._face_matrices.values())

    def apply(self, coefficients: Array) -> Array:
        """The image of a vector, without forming the matrix."""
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


class Derivative(FaceOperator):
    """d, from the unknowns of `element` to the weights of a trimmed space."""

    def __init__(
        self, element: FormSpace, source: DofMap, target: DofMap, conforming: bool = True
    ) -> None:
        super().__init__(
            source, target, partial(_derivative_on, cell_unknowns(element, conforming))
        )


def _derivative_on(unknowns: CellUnknowns, m: int) -> Array:
    """From the unknowns on a closed m-face to the weights of the derivative on it."""
    if unknowns.standard is not None:
        return snap(_derivative_on(unknowns.standard, m) @ unknowns.to_standard(m))
    if unknowns.weights is not None:
        return unknowns.weights.derivative(m)
    forms = unknowns.shapes
    return forms.d().weights(unknown_supports(m, forms.k + 1, forms.degree))
