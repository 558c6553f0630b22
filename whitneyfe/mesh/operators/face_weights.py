"""The inner loop of projection: the weights of a form on the same supports in many faces.

Arrays keep the faces on their last axis. A user's function then gets contiguous columns
``x[:, j]``, and every other step is one matrix product or one pass over a contiguous array.
A chunk of faces takes several calls of the function, each small enough for the cache: threads
queue for the interpreter after every NumPy operation, so the geometry must be done in few.
"""

from math import factorial

import numpy as np

from ..._util.arrays import EPS, Array, chunks
from ...element.callables import Form, call_form, require_finite_values
from ...element.form_weights import settle
from ...reference.exterior import edge_vectors, minors
from ...reference.quadrature import rule_size, simplex_rule

POINTS_PER_CALL = 2**16
POINTS_PER_CHUNK = 2**18

# A mean value is uncertain by this many roundings of the coordinates and of the form's values.
_ROUNDINGS = 16


class FaceQuadrature:
    """Integrates over supports (M, k+1, m+1), given barycentrically, in a batch of m-faces.

    With `adaptive`, `degree` is where the quadrature starts, and `precision` is that of the values.
    """

    def __init__(self, supports: Array, degree: int, adaptive: bool, precision: float) -> None:
        self.supports = supports
        self.degree = degree
        self.adaptive = adaptive
        self.precision = precision
        self.k = supports.shape[1] - 1
        self.spans = minors(edge_vectors(supports[..., 1:])).T / factorial(self.k)
        # Rows (1, xi_1, ..., xi_m), which multiply a face's first point and its edges.
        self._affine = np.concatenate([np.ones_like(supports[..., :1]), supports[..., 1:]], axis=2)

    @property
    def cost(self) -> int:
        """The number of points in one face."""
        return len(self.supports) * rule_size(self.k, self.degree)

    def _means(self, f: Form, corners: Array, size: int, degree: int, check: bool) -> Array:
        """The mean (C, M, E) of each component over each support of each face."""
        points, shares = simplex_rule(self.k, degree)
        d, count = corners.shape[1:]
        means = np.empty((size, len(self.supports), count))
        for faces in chunks(count, len(points), POINTS_PER_CALL):
            batch = corners[..., faces].transpose(1, 0, 2)
            face_count = batch.shape[2]
            for some in chunks(len(self.supports), len(points) * face_count, POINTS_PER_CALL):
                nodes = (points @ self._affine[some]).reshape(-1, len(corners))
                columns = call_form(f, (nodes @ batch).reshape(d, -1).T, size)
                if check:  # on points made anew, since the form may have changed its argument
                    require_finite_values(columns, (nodes @ batch).reshape(d, -1).T)
                means = means.astype(np.result_type(means, *columns), copy=False)
                with np.errstate(invalid="ignore", over="ignore"):
                    for mean, column in zip(means, columns, strict=True):
                        values = np.ascontiguousarray(column).reshape(-1, len(points), face_count)
                        np.matmul(shares, values, out=mean[some, faces])
        return means

    def _finite_means(self, f: Form, corners: Array, size: int, degree: int) -> Array:
        """A bad value spoils its mean, so the points are searched only once that has happened."""
        means = self._means(f, corners, size, degree, check=False)
        if np.isfinite(means).all():
            return means
        return self._means(f, corners, size, degree, check=True)

    def _settled_means(self, f: Form, corners: Array, size: int) -> tuple[Array, float]:
        def means(faces: Array, degree: int) -> Array:
            return self._finite_means(f, corners.take(faces, axis=2), size, degree)

        sizes = np.abs(corners[1:]).max(axis=(0, 1), initial=0)
        rounding = EPS * np.abs(corners[0]).max(axis=0) / np.where(sizes > 0, sizes, np.inf)
        noise = _ROUNDINGS * (rounding + self.precision)
        return settle(means, self.k, self.degree, noise, len(self.supports))

    def weights(self, f: Form, corners: Array, pull: Array) -> tuple[Array, float]:
        """The weights (M, E), and by how much an adaptive rule was still moving.

        `corners` (m+1, d, E) is as in `Geometry.corners`, and `pull` (C_face, C, E) takes values
        to components on the face. A weight is span . pull . (mean of the values).
        """
        size = pull.shape[1]
        unsettled = 0.0
        if self.adaptive:
            means, unsettled = self._settled_means(f, corners, size)
        else:
            means = self._finite_means(f, corners, size, self.degree)
        if len(pull) == 1:
            return np.einsum("ce,cme->me", pull[0], means) * self.spans, unsettled
        return np.einsum("cme,cme->me", self.spans @ pull.transpose(1, 0, 2), means), unsettled
