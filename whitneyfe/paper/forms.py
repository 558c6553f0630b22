"""The test forms of L. Bruni Bruno and G. Elefante, arXiv:2404.15727, in their default proxies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_points
from .._util.arrays import Array
from ..element.simplex import ReferenceSimplex


@dataclass(frozen=True)
class PaperForm:
    """A callable k-form, with the simplex on which the paper approximates it.

    Attributes
    ----------
    title : str
    simplex : ReferenceSimplex
    k : int
    probe_order : int
        Errors are measured on ``Redundant(simplex, k, probe_order)``.
    formula : callable
        From points (P, n) to values.
    """

    title: str
    simplex: ReferenceSimplex
    k: int
    probe_order: int
    formula: Callable[[Array], Array]

    def __call__(self, points: ArrayLike) -> Array:
        """Values (P, C), or (P,) if C = 1, at points (P, n)."""
        return self.formula(as_points(points, self.simplex.n))


def _runge(points: Array) -> Array:
    return 1 / (1 + 25 * points[:, 0] ** 2)


def _runge_gradient(alpha: float, points: Array) -> Array:
    """The gradient of the product of 1 / (1 + alpha (x_i - c)^2), with c at the barycentre."""
    offsets = np.ascontiguousarray(points.T) - 1 / (points.shape[1] + 1)
    factors = 1 / (1 + alpha * offsets**2)
    return (-2 * alpha * offsets * factors * factors.prod(axis=0)).T


def _omega_1(points: Array) -> Array:
    x, y = points.T
    return np.column_stack([np.exp(x + y), np.sin(x * y)])


def _omega_2(points: Array) -> Array:
    x, y, z = points.T
    # The flux vector of dx^dz is -e_y.
    return np.column_stack([np.cos(x + y), -np.sin(x * y) * np.sqrt(z + 1), np.exp(z + x * y)])


_SEGMENT = ReferenceSimplex(1, [-1, 1])
_TRIANGLE, _TETRAHEDRON = ReferenceSimplex(2), ReferenceSimplex(3)

FORMS = {
    "runge_1d": PaperForm("Runge function", _SEGMENT, 1, 2000, _runge),
    "smooth_2d": PaperForm("Smooth 1-form", _TRIANGLE, 1, 60, _omega_1),
    "runge_2d": PaperForm("Runge 1-form", _TRIANGLE, 1, 60, partial(_runge_gradient, 100)),
    "smooth_3d": PaperForm("Smooth 2-form", _TETRAHEDRON, 2, 23, _omega_2),
    "runge_3d_alpha10": PaperForm(
        "Runge 2-form, alpha = 10", _TETRAHEDRON, 2, 23, partial(_runge_gradient, 10)
    ),
    "runge_3d_alpha100": PaperForm(
        "Runge 2-form, alpha = 100", _TETRAHEDRON, 2, 23, partial(_runge_gradient, 100)
    ),
}
