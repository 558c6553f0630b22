"""Least squares on more weights than fit in memory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ..._linalg.dense import SVD, Regularization, as_regularization, require_well_posed
from ..._util.arrays import Array, chunks
from ..._util.blas import single_threaded_blas
from ...errors import WhitneyError
from ..checks import as_nonnegative, as_weights, checked_supports, warn_missing
from ..fields import Field
from ..projector import FitReport
from ..spaces import FormSpace, require_space


def _unpack(space: FormSpace, batch: Sequence[Any]) -> tuple[Array, Array, Array]:
    if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
        raise WhitneyError("it must be (supports, weights) or (supports, weights, importance)")
    vertices = checked_supports(space, batch[0]).vertices
    importance = as_nonnegative(batch[2] if len(batch) == 3 else 1.0, "importance", len(vertices))
    return vertices, as_weights(batch[1], len(vertices)), importance


def fit_batches(
    space: FormSpace, batches: Iterable[Sequence[Any]], *, regularization: Regularization = 0.0
) -> Field:
    """The least-squares fit to a stream of measurements, by blocked QR.

    The stream is read once, and only an N x N triangle is kept between batches.

    Parameters
    ----------
    space : FormSpace
    batches : iterable
        Of ``(supports, weights)`` or ``(supports, weights, importance)``. NaN means not measured.
    regularization : float or "gcv"
        As in `LeastSquares`.
    """
    penalty = as_regularization(regularization)
    basis, size = require_space(space).orthonormalised[0], space.dim
    # The real and imaginary parts of the weights ride along as two more columns.
    triangle = np.zeros((size + 2, size + 2), basis.dtype, order="F")
    (update,) = linalg.get_lapack_funcs(("tpqrt",), (triangle,))
    total = missing = count = 0
    is_complex = False
    for number, batch in enumerate(batches):
        try:
            vertices, weights, importance = _unpack(space, batch)
        except WhitneyError as error:
            raise WhitneyError(f"batch {number}: {error}") from None
        used = np.flatnonzero(~np.isnan(weights) & (importance > 0))
        total, count = total + len(weights), count + len(used)
        missing += int(np.isnan(weights).sum())
        is_complex |= np.iscomplexobj(weights)
        with single_threaded_blas():  # the panels are too thin to share
            for part in chunks(len(used), 1, max(2048, size)):
                which = used[part]
                block = np.empty((len(which), size + 2), basis.dtype, order="F")
                block[:, :size] = basis.weights(space.local_supports(vertices[which]))
                block[:, size], block[:, size + 1] = weights[which].real, weights[which].imag
                block *= np.sqrt(importance[which])[:, None]
                triangle = update(0, min(16, size), triangle, block, overwrite_b=True)[0]
    r = triangle[:size, :size]
    if not penalty or count == 0:
        also = ". In batches, very unequal importance has the same effect"
        require_well_posed(r, count, space.r, space.simplex.resolution, also)
    if missing:
        warn_missing(missing, total)
    data = triangle[:, size] + 1j * triangle[:, size + 1] if is_complex else triangle[:, size]
    outside = float(np.linalg.norm(data[size:]))
    if penalty == "gcv":
        solution, penalty = SVD(r).solve_by_gcv(data[:size], count, outside**2)
    elif penalty:
        solution = SVD(r, penalty).solve(data[:size])
    else:
        solution = linalg.solve_triangular(r, data[:size])
    residual = float(np.hypot(np.linalg.norm(r @ solution - data[:size]), outside))
    report = FitReport(residual, None, total - missing, penalty)
    return Field(space, space.from_orthonormal(solution), report)
