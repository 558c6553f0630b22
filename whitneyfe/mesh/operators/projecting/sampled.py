"""The weights of a form that is known by its values."""

from typing import Literal, NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ....element.callables import Trial
from ....reference.clouds import MOST_DEGREE_ON_SEGMENTS
from ....reference.quadrature import rule_size
from ..global_basis import GlobalBasis
from .curved_faces import CurvedFaceQuadrature
from .face_quadrature import FaceQuadrature, SampledFaces, sampling_margins
from .readers import Reader
from .settling import LOW_DEGREE, AsNeeded, FixedRule, ToRoundOff
from .singular import Singularities
from .sources import NUMBERS_PER_POINT, Weigher, Weights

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
    accuracy : {"fixed", "as needed", "round-off"}
        Whether the rule adapts, and how far; see `settling`.
    warns : bool
        Whether weights that do not settle are reported.
    """

    degree: int
    cloud_degree: int | None
    accuracy: Literal["fixed", "as needed", "round-off"]
    warns: bool = False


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
        self._r = r
        self._basis = basis
        self._sampling = sampling
        self._singularities = Singularities(read, basis.geometry, basis.k, r, trial.size)
        self._needs: dict[int, Array] = {}

    def weigher(self, m: int, supports: Array, matrix: Array | None = None) -> Weigher:
        """See `Source`."""
        quadrature = self._quadrature(self._read, supports, matrix)
        rule = self._rule(quadrature)
        on_boundary = quadrature.touches_boundary and self._sampling.cloud_degree is None

        def weigh(faces: Which) -> Weights:
            batch = self._batch(quadrature, faces)
            sample = rule.first(batch)
            is_singular = self._singularities.among(m, batch.numbers, sample.sizes, on_boundary)
            found = rule.refined(sample, batch, ~is_singular)
            if len(found.on_supports) and quadrature.touches_boundary and not on_boundary:
                # The cloud kept clear of the boundary, but the supports that came after it did not.
                numbers = batch.numbers[found.on_supports]
                is_singular[found.on_supports] = self._singularities.holding_supports(m, numbers)
            if is_singular.any():
                singular = batch.select(is_singular)
                means = self._singular_means(singular, supports)
                found.values[:, is_singular] = quadrature.from_means(means, singular.pull)
            return Weights(found.values, found.unsettled if self._sampling.warns else 0.0)

        return Weigher(weigh, rule.cost * NUMBERS_PER_POINT)

    def _rule(self, quadrature: FaceQuadrature) -> FixedRule:
        degree, q, accuracy, _ = self._sampling
        count = self._geometry.topology.count(quadrature.m)
        # This also builds what the threads share.
        trial = self._batch(quadrature, np.arange(0, count, 1 + count // _TRIAL_FACES))
        if accuracy == "fixed" or quadrature.k == 0:
            return FixedRule(quadrature, degree, q)
        if accuracy == "as needed":
            return self._as_needed(quadrature)
        rule = ToRoundOff(quadrature, degree, q, self._trial, count)
        if count > _MANY_FACES:
            rule.try_on(trial)
        return rule

    def _as_needed(self, quadrature: FaceQuadrature) -> AsNeeded:
        degree, q, *_ = self._sampling
        m = quadrature.m
        topology = self._geometry.topology
        if q is None and m == 1:
            # Edges must tell the faces around them, so their points go into one cloud.
            point_count = len(quadrature.supports) * rule_size(1, degree)
            q = int(np.clip(point_count - 1, 2, MOST_DEGREE_ON_SEGMENTS))
        if q is not None and m == 1 and self._r > 1:
            q = max(q, 3)  # three points take any odd function for a line
        needs = self._needs[m] = np.zeros(topology.count(m))

        def of_sides(faces: Array) -> Array:
            below = self._needs.get(m - 1)
            if below is None or not below.any():
                return np.zeros(len(faces))
            return below[topology.subentities(m, m - 1, faces)].max(axis=1)

        # Rules on the supports have no modes. In a solid at low order the test would cost a tenth
        # of the time, and find little that its sides do not.
        skips_test = q is None or (m > 2 and m - 1 in self._needs and q <= LOW_DEGREE)
        return AsNeeded(quadrature, degree, q, self._trial, needs, of_sides if skips_test else None)

    def sampler(self, m: int, points: Array) -> Weigher:
        """See `Source`."""
        quadrature = self._quadrature(self._read, points[:, None], None)

        def weigh(faces: Which) -> Weights:
            batch = self._batch(quadrature, faces)
            values = quadrature.means(batch, 0, strict=True)
            components = np.einsum("fce,cqe->qfe", batch.pull, values)
            return Weights(components.reshape(-1, values.shape[2]))

        return Weigher(weigh, len(points) * NUMBERS_PER_POINT)

    def _quadrature(self, read: Reader, supports: Array, matrix: Array | None) -> FaceQuadrature:
        # The fast path for straight cells pulls a form back once for each face.
        kind = FaceQuadrature if self._geometry.is_affine else CurvedFaceQuadrature
        return kind(read, supports, matrix, self._basis)

    def _singular_means(self, batch: SampledFaces, supports: Array) -> Array:
        projected = self._quadrature(self._singularities.read_projection, supports, None)
        return projected.means(batch, self._r + 1 + self._geometry.extra_degree)

    def _batch(self, quadrature: FaceQuadrature, faces: Which) -> SampledFaces:
        m = quadrature.m
        corners = self._geometry.straight.corners(faces, m)
        numbers = np.arange(faces.start, faces.stop) if isinstance(faces, slice) else faces
        pull = quadrature.pull(corners, faces)
        return SampledFaces(numbers, self._drawn_in(m, numbers, corners), pull)

    def _drawn_in(self, m: int, faces: Array, corners: Array) -> Array:
        """The corners to sample in, so that round-off takes no point out of the mesh."""
        slanted, inward = self._geometry.straight.slanted_boundary(m)
        if len(slanted) == 0:
            return corners
        places = np.minimum(np.searchsorted(slanted, faces), len(slanted) - 1)
        moves = np.flatnonzero(slanted[places] == faces)
        corners = corners.copy()
        corners[0][:, moves] += sampling_margins(corners[..., moves]) * inward[:, places[moves]]
        return corners
