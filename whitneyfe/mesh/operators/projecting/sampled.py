"""The weights of a form that is known by its values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import EPS
from ....element.callables import Trial
from ....reference.clouds import cloud_size
from ....reference.exterior import edge_vectors, minors, subsets
from ....reference.frames import ambient_pull
from ....reference.quadrature import rule_size
from ...geometry.aspect import inset
from ..global_basis import GlobalBasis
from .curved_faces import CurvedFaceQuadrature, face_units
from .face_quadrature import FaceBatch, FaceQuadrature, Sample
from .readers import Reader
from .settling import Settler
from .singular import Singularities
from .sources import Weigher, Weights

_POINTS_PER_CHUNK = 2**18
# A sample on the boundary of a face or of the mesh moves inside by this many roundings.
_ROUNDINGS_INSIDE = 8
# An adaptive rule is first tried on about this many faces, if there are many more.
_TRIAL_FACES = 24
_MANY_FACES = 4 * _TRIAL_FACES


class Sampling(NamedTuple):
    """How a form is sampled.

    Attributes
    ----------
    degree : int
        Of the rule on each support, or of the first one if that adapts.
    cloud_degree : int or None
        With it, one cloud of this degree in each face takes the place of those rules.
    adapts : bool
        Whether to go on until the weights settle.
    """

    degree: int
    cloud_degree: int | None
    adapts: bool


class SampledSource:
    """A form that `read` evaluates, in the proxy of `basis`, a space of order r."""

    def __init__(
        self, read: Reader, trial: Trial, basis: GlobalBasis, r: int, sampling: Sampling
    ) -> None:
        self._geometry = basis.geometry
        if basis.needs_orientation:
            self._geometry.orientation  # noqa: B018  (refuses a one-sided mesh before any work)
        self._read = read
        self._trial = trial
        self._basis = basis
        self._sampling = sampling
        self._singularities = Singularities(read, basis.geometry, basis.k, r, trial.size)

    def weigher(self, m: int, supports: Array, matrix: Array | None = None) -> Weigher:
        """See `Source`."""
        degree, q, adapts = self._sampling
        quadrature = self._quadrature(self._read, supports, matrix)
        count = self._geometry.topology.count(m)
        # This also builds what the threads share.
        trial = self._batch(quadrature, np.arange(0, count, 1 + count // _TRIAL_FACES))
        settler = None
        cost = len(supports) * rule_size(quadrature.k, degree) if q is None else cloud_size(m, q)
        if adapts and quadrature.k > 0:
            precision, size = self._trial
            settler = Settler(quadrature, degree, precision, size, count, q is not None)
            if count > _MANY_FACES:
                settler.try_on(trial)
            cost = settler.cost

        def first(batch: FaceBatch) -> Sample:
            if settler is not None:
                return settler.first(batch)
            return (
                quadrature.on_supports(batch, degree)
                if q is None
                else quadrature.on_cloud(batch, q)
            )

        def weigh(faces: Which) -> Weights:
            batch = self._batch(quadrature, faces)
            sample = first(batch)
            on_boundary = quadrature.touches_boundary and q is None
            is_singular = self._singularities.among(m, batch.numbers, sample.sizes, on_boundary)
            found = Weights(sample.values)
            if settler is not None:
                found = settler.refined(sample, batch, ~is_singular)
            if found.unsettled and quadrature.touches_boundary and not on_boundary:
                # The cloud kept clear of the boundary, but the supports that came after it did not.
                is_singular |= self._singularities.holding_supports(m, batch.numbers)
            if is_singular.any():
                singular = batch.select(is_singular)
                means = self._singular_means(singular, supports)
                found.values[:, is_singular] = quadrature.from_means(means, singular.pull)
            return found

        return Weigher(weigh, cost, _POINTS_PER_CHUNK)

    def sampler(self, m: int, points: Array) -> Weigher:
        """See `Source`."""
        quadrature = self._quadrature(self._read, points[:, None], None)

        def weigh(faces: Which) -> Weights:
            batch = self._batch(quadrature, faces)
            values = quadrature.means(batch, 0, strict=True)
            components = np.einsum("fce,cqe->qfe", batch.pull, values)
            return Weights(components.reshape(-1, values.shape[2]))

        return Weigher(weigh, len(points), _POINTS_PER_CHUNK)

    def _quadrature(self, read: Reader, supports: Array, matrix: Array | None) -> FaceQuadrature:
        if self._geometry.is_affine:
            return FaceQuadrature(read, supports, matrix)
        return CurvedFaceQuadrature(read, supports, matrix, self._basis)

    def _singular_means(self, batch: FaceBatch, supports: Array) -> Array:
        if self._geometry.is_affine:
            return self._singularities.means(supports.shape[2] - 1, batch.numbers, supports)
        projected = self._quadrature(self._singularities.read_projection, supports, None)
        return projected.means(batch, self._singularities.r + 1 + self._geometry.extra_degree)

    def _batch(self, quadrature: FaceQuadrature, faces: Which) -> FaceBatch:
        m = quadrature.m
        basis = self._basis
        geometry = self._geometry
        corners = geometry.straight.corners(faces, m)
        if not geometry.is_affine:
            pull = face_units(corners, basis.k)
        elif not basis.needs_orientation:
            pull = ambient_pull(corners[1:], basis.k, basis.proxy)
        elif m == geometry.n:
            pull = geometry.frames(faces, oriented=True).pull(basis.k, basis.proxy)
        else:
            pull = self._mean_conormals[None, :, faces]
        numbers = np.arange(faces.start, faces.stop) if isinstance(faces, slice) else faces
        return FaceBatch(numbers, self._drawn_in(quadrature, numbers, corners), pull)

    def _drawn_in(self, quadrature: FaceQuadrature, faces: Array, corners: Array) -> Array:
        """The corners to sample in, so that round-off takes no point out of its cell or mesh."""
        slanted, inward = self._geometry.straight.slanted_boundary(quadrature.m)
        is_inset = quadrature.touches_boundary and self._samples_supports
        if not is_inset and len(slanted) == 0:
            return corners
        magnitudes = np.abs(corners[0]).max(axis=0) + np.abs(corners[1:]).max(axis=(0, 1))
        margins = _ROUNDINGS_INSIDE * EPS * magnitudes
        corners = inset(corners, margins) if is_inset else corners.copy()
        if len(slanted):
            places = np.minimum(np.searchsorted(slanted, faces), len(slanted) - 1)
            moves = np.flatnonzero(slanted[places] == faces)
            corners[0][:, moves] += margins[moves] * inward[:, places[moves]]
        return corners

    @property
    def _samples_supports(self) -> bool:
        return self._sampling.cloud_degree is None or self._sampling.adapts

    @cached_property
    def _mean_conormals(self) -> Array:
        """For the flux through each facet of an embedded mesh, the mean (d, F) over its cells."""
        basis = self._basis
        topology = self._geometry.topology
        n = topology.n
        unit_facets = np.eye(n + 1, n, -1)[np.array(subsets(n + 1, n))]
        pull = self._geometry.frames(oriented=True).pull(basis.k, basis.proxy)
        by_side = np.einsum("If,Ice->cef", minors(edge_vectors(unit_facets)), pull)
        facets = topology.cell_entities(n - 1).ravel()
        sums = np.array([np.bincount(facets, component.ravel()) for component in by_side])
        return sums / topology.facet_valence()
