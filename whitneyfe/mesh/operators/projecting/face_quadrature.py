"""The inner loop of projection: the weights of a form on the same supports in many faces.

Arrays keep the faces on their last axis. A user's function then gets contiguous columns
``x[:, j]``, and every other step is one matrix product or one pass over a contiguous array.
A chunk of faces takes several calls of the function, each small enough for the cache: threads
queue for the interpreter after every NumPy operation, so the geometry must be done in few.
"""

from functools import cached_property, lru_cache
from itertools import pairwise
from math import factorial
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import CACHE_CHUNK, SHORT_ERROR, chunks
from ....element.callables import require_finite_values
from ....reference.clouds import cloud, cloud_size, mode_means
from ....reference.exterior import edge_vectors, minors, subsets
from ....reference.frames import ambient_pull
from ....reference.polynomials import degree_rows
from ....reference.quadrature import simplex_rule
from ...geometry.aspect import inset
from ..global_basis import GlobalBasis
from .readers import Reader
from .sources import applied

# A call of the function has its argument and a result of this length in the cache.
_CALL_SIZE = CACHE_CHUNK // 2
_SAFE_NORM = 1e100


class SampledFaces(NamedTuple):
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

    def select(self, which: Which) -> "SampledFaces":
        """Some of these faces."""
        return SampledFaces(*(array[..., which] for array in self))


class Sample(NamedTuple):
    """What one rule finds on E faces.

    Attributes
    ----------
    values : (R, E) array
    sizes : (E,) array
        Of the form's values. It is not finite if one of them was not.
    modes : (degrees, E) array
        For a cloud, the norm of the modes of each degree that was asked for.
    """

    values: Array
    sizes: Array
    modes: Array = np.empty((0, 0))


def sampling_margins(corners: Array) -> Array:
    """How far (E,) a sample moves off the boundary of a face or of the mesh, to stay inside it."""
    magnitudes = np.abs(corners[0]).max(axis=0) + np.abs(corners[1:]).max(axis=(0, 1))
    return SHORT_ERROR * magnitudes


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


def _norms(modes: Array) -> Array:
    """The 2-norms (E,) of (C, S, E), which no turn of the axes or of the face changes."""
    with np.errstate(invalid="ignore", over="ignore", under="ignore"):
        norms = np.sqrt(np.einsum("cse,cse->e", modes, modes.conj()).real)
        # Squares of huge or tiny numbers leave the range of doubles.
        if not _SAFE_NORM**-1 < norms.max(initial=0) < _SAFE_NORM:
            norms = np.hypot.reduce(np.abs(modes).reshape(-1, len(norms)), initial=0)
    return norms


class FaceQuadrature:
    """Integrates a form over `supports` (M, k+1, m+1) in m-faces, and applies `matrix` (R, M).

    A weight is  span . pull . (the mean of the values),  with the support's k-vector as its span.
    """

    def __init__(
        self, read: Reader, supports: Array, matrix: Array | None, basis: GlobalBasis
    ) -> None:
        self._basis = basis
        self._read = read
        self._matrix = matrix
        self._cloud_rows: dict[tuple[int, tuple[int, ...]], Array] = {}
        self.supports = supports
        self.k = supports.shape[1] - 1
        self.m = supports.shape[2] - 1
        self._spans = minors(edge_vectors(supports[..., 1:])).T / factorial(self.k)
        # Folding the matrix into a cloud pays if it leaves fewer rows than there are supports.
        self._folds = matrix is not None and len(matrix) * self._spans.shape[1] <= len(supports)
        self.touches_boundary = bool((supports.max(axis=1) <= 0).any())

    def pull(self, corners: Array, faces: Which) -> Array:
        """That of the `SampledFaces` with these corners."""
        basis = self._basis
        if not basis.needs_orientation:
            return ambient_pull(corners[1:], basis.k, basis.proxy)
        if self.m == basis.geometry.n:
            return basis.geometry.frames(faces, oriented=True).pull(basis.k, basis.proxy)
        return self._mean_conormals[None, :, faces]

    @cached_property
    def _mean_conormals(self) -> Array:
        """For the flux through each facet of an embedded mesh, the mean (d, F) over its cells."""
        basis = self._basis
        topology = basis.geometry.topology
        n = topology.n
        unit_facets = np.eye(n + 1, n, -1)[np.array(subsets(n + 1, n))]
        pull = basis.geometry.frames(oriented=True).pull(basis.k, basis.proxy)
        by_side = np.einsum("If,Ice->cef", minors(edge_vectors(unit_facets)), pull)
        facets = topology.cell_entities(n - 1).ravel()
        sums = np.array([np.bincount(facets, component.ravel()) for component in by_side])
        return sums / topology.facet_valence()

    def from_means(self, means: Array, pull: Array) -> Array:
        """The result (R, E) from the mean (C, M, E) of each component over each support."""
        with np.errstate(invalid="ignore", over="ignore"):
            if len(pull) == 1:
                weights = np.einsum("ce,cme->me", pull[0], means) * self._spans
            else:
                weights = np.einsum("cme,cme->me", self._spans @ pull.transpose(1, 0, 2), means)
            return applied(self._matrix, weights)

    def means(self, batch: SampledFaces, degree: int, strict: bool = False) -> Array:
        """The means (C, M, E), by a rule of this degree on each support.

        With `strict`, a value that is not finite is an error.
        """
        points, quadrature_weights = simplex_rule(self.k, degree)
        if self.touches_boundary:  # so that round-off takes no point into the next cell
            batch = batch._replace(corners=inset(batch.corners, sampling_margins(batch.corners)))
        count = len(batch.numbers)
        means = np.empty((batch.pull.shape[1], len(self.supports), count))
        for faces in chunks(count, len(points), _CALL_SIZE):
            face_count = faces.stop - faces.start
            for some in chunks(len(self.supports), len(points) * face_count, _CALL_SIZE):
                columns = self._values(points @ self.supports[some], batch, faces, strict)
                means = means.astype(np.result_type(means, *columns), copy=False)
                with np.errstate(invalid="ignore", over="ignore"):
                    for mean, column in zip(means, columns, strict=True):
                        values = column.reshape(-1, len(points), face_count)
                        np.matmul(quadrature_weights, values, out=mean[some, faces])
        return means

    def on_supports(self, batch: SampledFaces, degree: int, strict: bool = False) -> Sample:
        """By a rule of this degree on each support."""
        means = self.means(batch, degree, strict)
        values = self.from_means(means, batch.pull)
        # If the form is huge all over a face, one support shows it.
        sizes = np.abs(means if self.touches_boundary else means[:, :1]).max(axis=(0, 1))
        if not np.isfinite(values).all():
            sizes[~np.isfinite(values).all(axis=0)] = np.inf
        return Sample(values, sizes)

    def on_cloud(
        self, batch: SampledFaces, q: int, shells: tuple[int, ...] = (), strict: bool = False
    ) -> Sample:
        """By the polynomial of degree q through the values on a cloud.

        Its modes of the degrees `shells` are measured too.
        """
        points, _ = cloud(self.m, q)
        rows = self._rows(q, shells)
        count = len(batch.numbers)
        reduced = np.empty((batch.pull.shape[1], len(rows), count), rows.dtype)
        for faces in chunks(count, len(points), _CALL_SIZE):
            columns = self._values(points, batch, faces, strict)
            reduced = reduced.astype(np.result_type(reduced, *columns), copy=False)
            with np.errstate(invalid="ignore", over="ignore"):
                for products, column in zip(reduced, columns, strict=True):
                    np.matmul(rows, column.reshape(len(points), -1), out=products[:, faces])

        # The rows are the mean over the face, the modes of each shell, and then the rest.
        starts = np.cumsum([1, *(cloud_size(self.m - 1, degree) for degree in shells)])
        first = starts[-1]
        sizes = np.abs(reduced[:, 0]).max(axis=0)
        found = np.array([_norms(reduced[:, start:stop]) for start, stop in pairwise(starts)])
        if not self._folds:
            return Sample(self.from_means(reduced[:, first:], batch.pull), sizes, found)
        by_component = reduced[:, first:].reshape(len(reduced), len(batch.pull), -1, count)
        with np.errstate(invalid="ignore", over="ignore"):
            return Sample(np.einsum("fce,cfre->re", batch.pull, by_component), sizes, found)

    def _rows(self, q: int, shells: tuple[int, ...]) -> Array:
        if (q, shells) not in self._cloud_rows:
            rows = _cloud_means(q, self.supports.shape, self.supports.tobytes())
            if self._folds:
                rows = np.vstack([self._matrix @ (span[:, None] * rows) for span in self._spans.T])
            _, to_modes = cloud(self.m, q)
            modes = [to_modes[degree_rows(self.m, degree)] for degree in (0, *shells)]
            self._cloud_rows[q, shells] = np.vstack([*modes, rows])
        return self._cloud_rows[q, shells]

    def _values(self, nodes: Array, batch: SampledFaces, faces: slice, strict: bool) -> list[Array]:
        """The components (P E,) at the same barycentric `nodes` in a run of the faces."""
        rows = _from_first_vertex(nodes)
        corners = batch.corners[..., faces].transpose(1, 0, 2)

        def points() -> Array:
            return (rows @ corners).reshape(len(corners), -1).T

        columns = self._read(points(), self.m, batch.numbers[faces])
        if strict:  # on points made anew, since the form may have changed its argument
            require_finite_values(columns, points())
        return [np.ascontiguousarray(column) for column in columns]
