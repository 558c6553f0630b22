"""The inner loop of projection: the weights of a form on the same supports in many faces.

Arrays keep the faces on their last axis. A user's function then gets contiguous columns
``x[:, j]``, and every other step is one matrix product or one pass over a contiguous array.
A chunk of faces takes several calls of the function, each small enough for the cache: threads
queue for the interpreter after every NumPy operation, so the geometry must be done in few.
"""

from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import chunks
from ....element.callables import require_finite_values
from ....reference.clouds import cloud, mode_means
from ....reference.exterior import edge_vectors, minors
from ....reference.polynomials import degree_rows
from ....reference.quadrature import simplex_rule
from .readers import Reader
from .sources import applied

POINTS_PER_CALL = 2**16
# The size of the modes of one degree is estimated from this many random sums of them.
_PROBES = 3


class FaceBatch(NamedTuple):
    """Some m-faces.

    Attributes
    ----------
    numbers : (E,) int array
    corners : (m+1, d, E) array
        Where they are sampled, as in `Geometry.corners`.
    pull : (C_face, C, E) array
        From values to components on the face.
    """

    numbers: Array
    corners: Array
    pull: Array

    def select(self, which: Which) -> "FaceBatch":
        """Some of these faces."""
        return FaceBatch(*(array[..., which] for array in self))


class Sample(NamedTuple):
    """What one rule finds on E faces.

    Attributes
    ----------
    values : (R, E) array
    sizes : (E,) array
        Of the form's values. It is not finite if one of them was not.
    tails : (2, E) array or None
        For a cloud of degree q, the size of the modes of degree q - 1 and of degree q.
    """

    values: Array
    sizes: Array
    tails: Array | None = None


def _from_first_vertex(barycentric: Array) -> Array:
    """Rows (1, xi_1, ..., xi_m), which multiply a face's first vertex and its edges.

    The 1 is exact, so a coordinate that is the same at all vertices is the same at all points.
    """
    rows = barycentric.reshape(-1, barycentric.shape[-1]).copy()
    rows[:, 0] = 1
    return rows


@lru_cache(maxsize=64)
def _cloud_means(q: int, shape: tuple[int, ...], supports: bytes) -> Array:
    """The matrix (M, Q) from values on a cloud to means over supports."""
    _, to_modes = cloud(shape[2] - 1, q)
    return mode_means(q, np.frombuffer(supports).reshape(shape)) @ to_modes


@lru_cache(maxsize=64)
def _tail_rows(m: int, q: int) -> Array:
    """Rows (2 _PROBES, Q) whose products with values have the size of the two highest degrees."""
    _, to_modes = cloud(m, q)
    rng = np.random.default_rng(0)
    shells = [to_modes[degree_rows(m, degree)] for degree in (q - 1, q)]
    return np.vstack([rng.choice([-1.0, 1.0], (_PROBES, len(shell))) @ shell for shell in shells])


class FaceQuadrature:
    """Integrates a form over `supports` (M, k+1, m+1) in m-faces, and applies `matrix` (R, M).

    A weight is  span . pull . (the mean of the values),  with the support's k-vector as its span.
    """

    def __init__(self, read: Reader, supports: Array, matrix: Array | None) -> None:
        self._read = read
        self._matrix = matrix
        self._cloud_rows: dict[tuple[int, bool], Array] = {}
        self.supports = supports
        self.k = supports.shape[1] - 1
        self.m = supports.shape[2] - 1
        self._spans = minors(edge_vectors(supports[..., 1:])).T / factorial(self.k)
        # Folding the matrix into a cloud pays if it leaves fewer rows than there are supports.
        self._folds = matrix is not None and len(matrix) * self._spans.shape[1] <= len(supports)
        self.touches_boundary = bool((supports.max(axis=1) <= 0).any())

    def from_means(self, means: Array, pull: Array) -> Array:
        """The result (R, E) from the mean (C, M, E) of each component over each support."""
        with np.errstate(invalid="ignore", over="ignore"):
            if len(pull) == 1:
                weights = np.einsum("ce,cme->me", pull[0], means) * self._spans
            else:
                weights = np.einsum("cme,cme->me", self._spans @ pull.transpose(1, 0, 2), means)
            return applied(self._matrix, weights)

    def means(self, batch: FaceBatch, degree: int, strict: bool = False) -> Array:
        """The means (C, M, E), by a rule of this degree on each support.

        With `strict`, a value that is not finite is an error.
        """
        points, shares = simplex_rule(self.k, degree)
        count = len(batch.numbers)
        means = np.empty((batch.pull.shape[1], len(self.supports), count))
        for faces in chunks(count, len(points), POINTS_PER_CALL):
            face_count = faces.stop - faces.start
            for some in chunks(len(self.supports), len(points) * face_count, POINTS_PER_CALL):
                columns = self._values(points @ self.supports[some], batch, faces, strict)
                means = means.astype(np.result_type(means, *columns), copy=False)
                with np.errstate(invalid="ignore", over="ignore"):
                    for mean, column in zip(means, columns, strict=True):
                        values = column.reshape(-1, len(points), face_count)
                        np.matmul(shares, values, out=mean[some, faces])
        return means

    def on_supports(self, batch: FaceBatch, degree: int) -> Sample:
        """By a rule of this degree on each support."""
        means = self.means(batch, degree)
        values = self.from_means(means, batch.pull)
        # If the form is huge all over a face, one support shows it.
        sizes = np.abs(means if self.touches_boundary else means[:, :1]).max(axis=(0, 1))
        if not np.isfinite(values).all():
            sizes[~np.isfinite(values).all(axis=0)] = np.inf
        return Sample(values, sizes)

    def on_cloud(
        self, batch: FaceBatch, q: int, tails: bool = False, strict: bool = False
    ) -> Sample:
        """By the polynomial of degree q through the values on a cloud."""
        points, _ = cloud(self.m, q)
        rows = self._rows(q, tails)
        count = len(batch.numbers)
        reduced = np.empty((batch.pull.shape[1], len(rows), count), rows.dtype)
        for faces in chunks(count, len(points), POINTS_PER_CALL):
            columns = self._values(points, batch, faces, strict)
            reduced = reduced.astype(np.result_type(reduced, *columns), copy=False)
            with np.errstate(invalid="ignore", over="ignore"):
                for products, column in zip(reduced, columns, strict=True):
                    np.matmul(rows, column.reshape(len(points), -1), out=products[:, faces])

        # The rows are the mean over the face, the probes of the tails, and then the rest.
        sizes = np.abs(reduced[:, 0]).max(axis=0)
        first = 1 + 2 * _PROBES * tails
        found = None
        if tails:
            found = np.abs(reduced[:, 1:first]).max(axis=0).reshape(2, _PROBES, -1).max(axis=1)
        if not self._folds:
            return Sample(self.from_means(reduced[:, first:], batch.pull), sizes, found)
        by_component = reduced[:, first:].reshape(len(reduced), len(batch.pull), -1, count)
        with np.errstate(invalid="ignore", over="ignore"):
            return Sample(np.einsum("fce,cfre->re", batch.pull, by_component), sizes, found)

    def _rows(self, q: int, tails: bool) -> Array:
        if (q, tails) not in self._cloud_rows:
            rows = _cloud_means(q, self.supports.shape, self.supports.tobytes())
            if self._folds:
                rows = np.vstack([self._matrix @ (span[:, None] * rows) for span in self._spans.T])
            mean = cloud(self.m, q)[1][:1]
            probes = [_tail_rows(self.m, q)] if tails else []
            self._cloud_rows[q, tails] = np.vstack([mean, *probes, rows])
        return self._cloud_rows[q, tails]

    def _values(self, nodes: Array, batch: FaceBatch, faces: slice, strict: bool) -> list[Array]:
        """The components (P E,) at the same barycentric `nodes` in a run of the faces."""
        rows = _from_first_vertex(nodes)
        corners = batch.corners[..., faces].transpose(1, 0, 2)

        def points() -> Array:
            return (rows @ corners).reshape(len(corners), -1).T

        columns = self._read(points(), self.m, batch.numbers[faces])
        if strict:  # on points made anew, since the form may have changed its argument
            require_finite_values(columns, points())
        return [np.ascontiguousarray(column) for column in columns]
