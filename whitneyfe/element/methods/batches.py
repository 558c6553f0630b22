"""Least squares on more weights than fit in memory."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._linalg.dense import SVD, Regularization, as_regularization
from ..._util.arrays import Array
from ..._util.blas import single_threaded_blas
from ..._util.tolerances import chunks
from ...errors import WhitneyError
from ..checks import as_nonnegative, as_weights, checked_supports, require_well_posed, warn_missing
from ..fields import Field
from ..projector import FitReport
from ..spaces import FormSpace, require_space, stable_basis, stable_weights
from ..supports import SupportSet

Batch: TypeAlias = Sequence[SupportSet | ArrayLike]

# The real and imaginary parts of the weights ride along as the last two columns of the matrix.
_DATA_COLUMNS = 2
_REAL = -2
_IMAGINARY = -1
# The least number of rows that are added at a time, and of how many columns LAPACK makes a panel.
_ROWS_PER_BLOCK = 2048
_PANEL_COLUMNS = 16


class _Reduction:
    """All the rows so far, reduced to the triangle of a QR factorisation.

    For the scaled weight matrix A and the scaled weights b,

        [A, b] = Q [[R, c], [0, e]],    so that    |A x - b|^2 = |R x - c|^2 + |e|^2.
    """

    def __init__(self, space: FormSpace) -> None:
        self._space = space
        width = space.dim + _DATA_COLUMNS
        self._triangle = np.zeros((width, width), stable_basis(space).dtype, order="F")
        (self._tpqrt,) = linalg.get_lapack_funcs(("tpqrt",), (self._triangle,))
        self._is_complex = False
        self.total = 0
        self.missing = 0
        self.used = 0

    def add(self, vertices: Array, weights: Array, importance: Array) -> None:
        """Take in the supports (M, k+1, d) of a batch, with their weights and importance (M,)."""
        is_missing = np.isnan(weights)
        used = np.flatnonzero(~is_missing & (importance > 0))
        self.total += len(weights)
        self.missing += int(is_missing.sum())
        self.used += len(used)
        self._is_complex |= np.iscomplexobj(weights)
        with single_threaded_blas():  # the panels are too thin to share
            for part in chunks(len(used), 1, max(_ROWS_PER_BLOCK, self._space.dim)):
                which = used[part]
                self._add_block(vertices[which], weights[which], importance[which])

    def _add_block(self, vertices: Array, weights: Array, importance: Array) -> None:
        size = self._space.dim
        block = np.empty((len(weights), size + _DATA_COLUMNS), self._triangle.dtype, order="F")
        block[:, :size] = stable_weights(self._space, vertices)
        block[:, _REAL] = weights.real
        block[:, _IMAGINARY] = weights.imag
        block *= np.sqrt(importance)[:, None]
        # LAPACK's QR of a triangle stacked on a block, of which no rows are triangular.
        triangular_rows = 0
        panel = min(_PANEL_COLUMNS, size)
        self._triangle, *_ = self._tpqrt(
            triangular_rows, panel, self._triangle, block, overwrite_b=True
        )

    def problem(self) -> tuple[Array, Array, float]:
        """R (N, N), c (N,) and |e|."""
        size = self._space.dim
        data = self._triangle[:, _REAL]
        if self._is_complex:
            data = data + 1j * self._triangle[:, _IMAGINARY]
        return self._triangle[:size, :size], data[:size], float(np.linalg.norm(data[size:]))


def _unpack(space: FormSpace, batch: Batch) -> tuple[Array, Array, Array]:
    """The checked vertices, weights and importance of a batch."""
    if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
        raise WhitneyError("it must be (supports, weights) or (supports, weights, importance)")
    supports, weights, *optional = batch
    vertices = checked_supports(space, supports).vertices
    importance = as_nonnegative(optional[0] if optional else 1.0, "importance", len(vertices))
    return vertices, as_weights(weights, len(vertices)), importance


def fit_batches(
    space: FormSpace, batches: Iterable[Batch], *, regularization: Regularization = 0.0
) -> Field:
    """Fit a stream of measurements by least squares, with blocked QR.

    The stream is read once, and only an N x N triangle is kept between batches.

    Parameters
    ----------
    space : FormSpace
        The space to fit, of dimension N.
    batches : iterable
        Tuples ``(supports, weights)`` or ``(supports, weights, importance)``, each as in
        `WeightedLS` and its `fit`, except that the importance is 1 by default. NaN means not
        measured.
    regularization : float or "gcv"
        As in `LeastSquares`.

    Returns
    -------
    Field
        The fit to all the batches. Its ``report`` keeps no single residuals.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> batches = [([[0.0], [0.5]], [1, 2]), ([[1.0]], [3])]
    >>> u = wf.fit_batches(space, batches)
    >>> u([0.25]), u.report.count
    (array([1.5]), 3)
    """
    penalty = as_regularization(regularization)
    rows = _Reduction(require_space(space))
    for number, batch in enumerate(batches):
        try:
            vertices, weights, importance = _unpack(space, batch)
        except WhitneyError as error:
            raise WhitneyError(f"batch {number}: ", error) from None
        rows.add(vertices, weights, importance)

    triangle, data, outside = rows.problem()
    if not penalty or rows.used == 0:
        also = ". In batches, very unequal importance has the same effect"
        require_well_posed(triangle, rows.used, space.r, space.simplex.resolution, also)
    if rows.missing:
        warn_missing(rows.missing, rows.total)

    if penalty == "gcv":
        solution, penalty = SVD(triangle).solve_by_gcv(data, rows.used, outside**2)
    elif penalty:
        solution = SVD(triangle, penalty).solve(data)
    else:
        solution = linalg.solve_triangular(triangle, data)
    residual = float(np.hypot(np.linalg.norm(triangle @ solution - data), outside))
    report = FitReport(residual, None, rows.total - rows.missing, penalty)
    return Field(space, space.from_orthonormal(solution), report)
