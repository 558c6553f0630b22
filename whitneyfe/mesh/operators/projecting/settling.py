"""Weights to round-off, as the commuting projection needs them.

A cloud shows its own error, in the modes of its two highest degrees. So a smooth form needs one
cloud, whose degree a trial on a few faces chooses. Faces that it does not resolve get finer clouds,
and in the end ever finer rules on each support. If the trial shows that the form is too rough for
any of that, the rest is integrated once, and the result comes with a warning.
"""

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import EPS
from ....element.form_weights import settle
from ....reference.clouds import cloud_size, is_stable
from ....reference.quadrature import rule_size
from .face_quadrature import FaceBatch, FaceQuadrature, Sample
from .sources import Weights

# A cloud resolves a form if its highest modes are this small, beside the form.
_RESOLVED = 3e-13
# Those of the degree before may be this many times larger. They matter where the highest vanish
# by symmetry.
_STEP = 100
# A mean value is uncertain by this many roundings of the coordinates and of the form's values.
_ROUNDINGS = 16
# Tails that a finer cloud shrinks by less than this factor are those of a kink or a jump.
_LEAST_GAIN = 8
_MOST_CLOUDS = 5
# The values that the rules on the supports may take before they must show that they converge.
_FREE_VALUES = 2**20


class Settler:
    """The adaptive quadrature of one `FaceQuadrature`.

    Parameters
    ----------
    quadrature : FaceQuadrature
    degree : int
        The least degree, both of a cloud and of a rule on a support.
    precision, size : float
        The round-off of the form's values, and their typical size.
    face_count : int
        The number of all faces, which share the free values.
    uses_clouds : bool
        False asks for rules on the supports alone.
    """

    def __init__(
        self,
        quadrature: FaceQuadrature,
        degree: int,
        precision: float,
        size: float,
        face_count: int,
        uses_clouds: bool,
    ) -> None:
        self._quadrature = quadrature
        self._degree = degree
        self._precision = precision
        self._size = size
        self._face_count = face_count
        self._is_rough = False
        self._q = degree + 2 if uses_clouds and is_stable(quadrature.m, degree + 2) else None

    @property
    def cost(self) -> int:
        """About the number of points in one face."""
        quadrature = self._quadrature
        if self._q is None:
            return len(quadrature.supports) * rule_size(quadrature.k, self._degree)
        return cloud_size(quadrature.m, self._q)

    def try_on(self, batch: FaceBatch) -> None:
        """Choose the first cloud from a few faces, and see whether the form is rough."""
        if self._q is None:
            return
        least = self._q
        for q in range(least, least + 3 * _MOST_CLOUDS):
            if not is_stable(self._quadrature.m, q):
                break
            errors = self._errors(self._quadrature.on_cloud(batch, q, tails=True), batch)
            if np.median(errors) == 0 and np.mean(errors > 0) < 0.2:
                self._q = q
                break
        sample = self.first(batch)
        is_finite = np.isfinite(sample.sizes)
        self._is_rough = self.refined(sample, batch, is_finite, share=1.0).unsettled > 0

    def first(self, batch: FaceBatch) -> Sample:
        """The first, coarsest result."""
        if self._q is None:
            return self._quadrature.on_supports(batch, self._degree)
        return self._quadrature.on_cloud(batch, self._q, tails=True)

    def refined(
        self, sample: Sample, batch: FaceBatch, wanted: Array, share: float | None = None
    ) -> Weights:
        """The `first` result, improved on the faces in the mask `wanted`.

        The batch may use this `share` of the free values; by default its share of the faces.
        """
        values = sample.values
        active = np.flatnonzero(wanted)
        size = max(self._size, sample.sizes[active].max(initial=0))
        errors = np.ones(len(active))
        if self._q is not None:
            errors = self._errors(sample, batch, size)[active]
            values, active, errors = self._on_finer_clouds(values, batch, active, errors, size)
        if len(active) == 0:
            return Weights(values)

        rest = batch.select(active)
        quadrature = self._quadrature
        if self._is_rough:
            means = quadrature.means(rest, self._degree + 1, strict=True)
            unsettled = float(errors.max())
        else:
            share = len(batch.numbers) / self._face_count if share is None else share
            means, unsettled = settle(
                lambda faces, degree: quadrature.means(rest.select(faces), degree, strict=True),
                quadrature.k,
                self._degree,
                self._noise(rest),
                len(quadrature.supports),
                free=int(_FREE_VALUES * share),
                least_scale=size,
            )
        return Weights(
            _replaced(values, active, quadrature.from_means(means, rest.pull)), unsettled
        )

    def _on_finer_clouds(
        self, values: Array, batch: FaceBatch, faces: Array, errors: Array, size: float
    ) -> tuple[Array, Array, Array]:
        """The improved values, the faces that stay unresolved, and their errors."""
        assert self._q is not None
        is_left = errors > 0
        goes_on = is_left.copy()
        q = self._q
        for _ in range(_MOST_CLOUDS):
            q += 2 + q // 8
            if not goes_on.any() or not is_stable(self._quadrature.m, q):
                break
            some = batch.select(faces[goes_on])
            finer = self._quadrature.on_cloud(some, q, tails=True, strict=True)
            values = _replaced(values, faces[goes_on], finer.values)
            last = errors.copy()
            errors[goes_on] = self._errors(finer, some, size)
            is_left = errors > 0
            goes_on &= is_left & (errors < last / _LEAST_GAIN)
        return values, faces[is_left], errors[is_left]

    def _errors(self, sample: Sample, batch: FaceBatch, size: float | None = None) -> Array:
        """The size (E,) of the highest modes beside that of the form; 0 where that is round-off."""
        assert sample.tails is not None
        if size is None:
            size = max(self._size, np.nan_to_num(sample.sizes, posinf=0).max())
        before, highest = np.nan_to_num(sample.tails, posinf=0) / (size or 1.0)
        errors = np.maximum(highest, before / _STEP)
        return np.where(errors > _RESOLVED + self._noise(batch), errors, 0.0)

    def _noise(self, batch: FaceBatch) -> Array:
        """The round-off (E,) of a mean value, relative to the form."""
        sizes = np.abs(batch.corners[1:]).max(axis=(0, 1), initial=0)
        magnitudes = np.abs(batch.corners[0]).max(axis=0)
        rounding = EPS * magnitudes / np.where(sizes > 0, sizes, np.inf)
        return _ROUNDINGS * (rounding + self._precision)


def _replaced(values: Array, faces: Array, better: Array) -> Array:
    values = values.astype(np.result_type(values, better), copy=False)
    values[:, faces] = better
    return values
