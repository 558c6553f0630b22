"""How finely the faces of a mesh are sampled: by one rule, as the space needs, or to round-off.

A cloud shows its own error, in the modes of its highest degrees. So a smooth form needs one cloud
in each face. Faces that it does not resolve get finer clouds, and then rules on each support.
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ....element.adaptive import CONVERGED, FREE_ON_MESHES, refine, settle, value_noise
from ....element.callables import Trial
from ....reference.clouds import aliasing, cloud_size, is_stable
from ....reference.quadrature import rule_size
from .face_quadrature import FaceQuadrature, Sample, SampledFaces

# To round-off: the highest modes must be this small beside the form. Those just below may be _STEP
# times as large, and matter where the highest vanish by symmetry.
_RESOLVED = 3 * CONVERGED
_STEP = 100
_MOST_CLOUDS = 5
# As needed: the fraction of the projection's error by which the weights may be off.
_FRACTION = 0.125
# Up to this degree a cloud does not magnify the modes that it misses, and a cheaper test will do.
LOW_DEGREE = 3
# A face that no cloud resolves gets at least so many points, by its dimension.
_FINE_POINTS = {1: 32, 2: 400, 3: 1000}


class Refined(NamedTuple):
    """The result (R, E) on a batch of faces.

    `on_supports` numbers those in the batch that went on to rules on their supports, and
    `unsettled` is by how much these still changed, relative to the form.
    """

    values: Array
    on_supports: Array = np.empty(0, dtype=np.intp)
    unsettled: float = 0.0


class FixedRule:
    """A rule of one `degree` on each support, or instead a cloud of degree `q` in each face."""

    def __init__(self, quadrature: FaceQuadrature, degree: int, q: int | None) -> None:
        self._quadrature = quadrature
        self._degree = degree
        self._q = q

    @property
    def cost(self) -> int:
        """The number of points of the `first` rule in one face."""
        quadrature = self._quadrature
        if self._q is None:
            return len(quadrature.supports) * rule_size(quadrature.k, self._degree)
        return cloud_size(quadrature.m, self._q)

    def first(self, batch: SampledFaces) -> Sample:
        """The first, coarsest result."""
        if self._q is None:
            return self._quadrature.on_supports(batch, self._degree)
        return self._quadrature.on_cloud(batch, self._q, self._shells(self._q))

    def refined(self, sample: Sample, batch: SampledFaces, wanted: Array) -> Refined:
        """The `first` result, improved on the faces in the mask `wanted`."""
        return Refined(sample.values)

    def _shells(self, q: int) -> tuple[int, ...]:
        """The degrees whose modes are measured on a cloud of degree q."""
        return ()


class _Adaptive(FixedRule):
    """What both adaptive rules share. `trial` has the precision and the size of the form."""

    def __init__(
        self, quadrature: FaceQuadrature, degree: int, q: int | None, trial: Trial
    ) -> None:
        super().__init__(quadrature, degree, q)
        self._trial = trial

    def _noise(self, batch: SampledFaces) -> Array:
        """The round-off (E,) of a mean value, relative to the form."""
        diameters = np.abs(batch.corners[1:]).max(axis=(0, 1), initial=0)
        return value_noise(np.abs(batch.corners[0]).max(axis=0), diameters, self._trial.precision)

    def _finer_clouds(self, most: int) -> list[int]:
        """The degrees of the stable clouds after the first."""
        degrees = [] if self._q is None else [self._q]
        while 0 < len(degrees) <= most:
            degrees.append(degrees[-1] + 2 + degrees[-1] // 8)
        return [q for q in degrees[1:] if is_stable(self._quadrature.m, q)]


class ToRoundOff(_Adaptive):
    """Weights to round-off, on `face_count` faces in all. A `q` of None forbids clouds.

    A trial on a few faces chooses the first cloud. If it shows that the form is too rough for any
    rule, the faces that clouds do not resolve are integrated once, and count as unsettled.
    """

    def __init__(
        self, quadrature: FaceQuadrature, degree: int, q: int | None, trial: Trial, face_count: int
    ) -> None:
        has_cloud = q is not None and is_stable(quadrature.m, degree + 2)
        super().__init__(quadrature, degree, degree + 2 if has_cloud else None, trial)
        self._face_count = face_count
        self._is_rough = False

    def _shells(self, q: int) -> tuple[int, ...]:
        return q - 1, q

    def try_on(self, batch: SampledFaces) -> None:
        """Choose the first cloud from a few faces, and see whether the form is rough."""
        if self._q is None:
            return
        for q in range(self._q, self._q + 3 * _MOST_CLOUDS):
            if not is_stable(self._quadrature.m, q):
                break
            sample = self._quadrature.on_cloud(batch, q, self._shells(q))
            size = max(self._trial.size, np.nan_to_num(sample.sizes, posinf=0).max())
            if np.mean(self._errors(sample, batch, size) > 0) < 0.2:
                self._q = q
                break
        sample = self.first(batch)
        is_finite = np.isfinite(sample.sizes)
        self._is_rough = self._refined(sample, batch, is_finite, FREE_ON_MESHES).unsettled > 0

    def refined(self, sample: Sample, batch: SampledFaces, wanted: Array) -> Refined:
        """See `FixedRule`."""
        free = FREE_ON_MESHES * len(batch.numbers) / self._face_count
        return self._refined(sample, batch, wanted, free)

    def _refined(self, sample: Sample, batch: SampledFaces, wanted: Array, free: float) -> Refined:
        quadrature = self._quadrature
        size = max(self._trial.size, sample.sizes[wanted].max(initial=0))

        def on_cloud(faces: Array, q: int) -> tuple[Array, Array]:
            some = batch.select(faces)
            finer = quadrature.on_cloud(some, q, self._shells(q), strict=True)
            return finer.values, self._errors(finer, some, size)

        errors = wanted * (1.0 if self._q is None else self._errors(sample, batch, size))
        values, errors = refine(on_cloud, self._finer_clouds(_MOST_CLOUDS), sample.values, errors)
        left = np.flatnonzero(errors)
        if len(left) == 0:
            return Refined(values)
        rest = batch.select(left)
        if self._is_rough:
            means = quadrature.means(rest, self._degree + 1, strict=True)
            unsettled = float(errors.max())
        else:
            means, unsettled = settle(
                lambda faces, degree: quadrature.means(rest.select(faces), degree, strict=True),
                quadrature.k,
                self._degree,
                self._noise(rest),
                len(quadrature.supports),
                free,
                least_scale=size,
            )
        values = _blended(values, left, quadrature.from_means(means, rest.pull))
        return Refined(values, left, unsettled)

    def _errors(self, sample: Sample, batch: SampledFaces, size: float) -> Array:
        """The size (E,) of the highest modes beside that of the form; 0 where that is round-off."""
        before, highest = np.nan_to_num(sample.modes, posinf=0) / (size or 1.0)
        errors = np.maximum(highest, before / _STEP)
        return np.where(errors > _RESOLVED + self._noise(batch), errors, 0.0)


class AsNeeded(_Adaptive):
    """Weights whose error is small beside that of the projection itself.

    Let a_j be the norm of the modes of degree j on a face. The first cloud has a degree q that the
    space cannot hold, so the projection is off by about a_q. The cloud is off by about g a_(q+1),
    where g is its `aliasing`. So it is good enough if the modes decay by rho = _FRACTION / g:

        a_q <= rho a_(q-1).

    One degree may be small by chance, on an edge above all. So there, and beyond `LOW_DEGREE`,
    a_(q-1) <= rho a_(q-2) must hold too, unless a_(q-2) is the constant. A face that fails gets a
    finer cloud, and if that is off by more than _FRACTION a_q, a fine rule on each support.

    Each choice depends on the face alone, so the parts of a distributed mesh agree. It is gradual,
    from 0 to 1 as a bound is missed by a factor from 1 to 2. For two faces of a thin cell nearly
    coincide, and a difference in their quadrature would grow by the aspect ratio.

    How far each face goes over to the fine rule is written into `needs` (faces,). Given a function
    `of_sides`, the faces skip their own test, and take the largest need of their sides.
    """

    def __init__(
        self,
        quadrature: FaceQuadrature,
        degree: int,
        q: int | None,
        trial: Trial,
        needs: Array,
        of_sides: Callable[[Array], Array] | None,
    ) -> None:
        super().__init__(quadrature, degree, q, trial)
        self._needs = needs
        self._of_sides = of_sides

    def _shells(self, q: int) -> tuple[int, ...]:
        if self._of_sides:
            return ()
        needs_three = q > LOW_DEGREE or (self._quadrature.m == 1 and q > 2)
        return (q - 2, q - 1, q) if needs_three else (q - 1, q)

    def refined(self, sample: Sample, batch: SampledFaces, wanted: Array) -> Refined:
        """See `FixedRule`."""
        values = sample.values
        if self._of_sides:
            needs = self._of_sides(batch.numbers) * wanted
        else:
            assert self._q is not None
            values, needs = self._by_clouds(sample, batch, wanted, self._q)
        faces = np.flatnonzero(needs)
        if len(faces):
            self._needs[batch.numbers[faces]] = needs[faces]
            finest = self._quadrature.on_supports(batch.select(faces), self._fine_degree, True)
            values = _blended(values, faces, finest.values, needs[faces])
        return Refined(values, faces)

    def _by_clouds(
        self, sample: Sample, batch: SampledFaces, wanted: Array, q: int
    ) -> tuple[Array, Array]:
        """The result (R, E) of the first cloud and the next, and the need (E,) for more."""
        m = self._quadrature.m
        allowed = _FRACTION / aliasing(m, q) * sample.modes[:-1]
        faces = np.flatnonzero((sample.modes[1:] > allowed).any(axis=0) & wanted)
        sizes = np.maximum(self._trial.size, sample.sizes[faces])
        round_off = self._noise(batch.select(faces)) * sizes
        needs = np.zeros(len(wanted))
        needs[faces] = _excess(sample.modes[1:, faces], allowed[:, faces] + round_off).max(axis=0)

        values = sample.values
        faces = np.flatnonzero(needs)
        for finer_q in self._finer_clouds(1 if len(faces) else 0):
            shells_there = finer_q - 1, finer_q
            finer = self._quadrature.on_cloud(batch.select(faces), finer_q, shells_there, True)
            values = _blended(values, faces, finer.values, needs[faces])
            before, highest = finer.modes
            errors = aliasing(m, finer_q) * np.maximum(highest, _FRACTION * before)
            scales = np.maximum(sample.modes[-1, faces], _FRACTION * sample.modes[-2, faces])
            needs[faces] *= _excess(errors, _FRACTION * scales)
        return values, needs

    @property
    def _fine_degree(self) -> int:
        """That of a rule on the supports with enough points for a peak in a coarse face."""
        quadrature = self._quadrature
        per_support = _FINE_POINTS.get(quadrature.m, 0) / len(quadrature.supports)
        return max(self._degree + 3, 2 * ceil(per_support ** (1 / quadrature.k)) - 1)


def _excess(errors: Array, bounds: Array) -> Array:
    """0 for errors within their bounds, rising to 1 at twice the bounds."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.clip(errors / np.where(errors > 0, bounds, 1) - 1, 0, 1)


def _blended(values: Array, faces: Array, better: Array, fractions: Array | float = 1.0) -> Array:
    """The `values` (R, E), moved on some `faces` by these fractions of the way to `better` ones."""
    values = values.astype(np.result_type(values, better), copy=False)
    values[:, faces] = (1 - fractions) * values[:, faces] + fractions * better
    return values
