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
        What a figure calls it.
    simplex : ReferenceSimplex
        Its domain, of dimension n.
    k : int
        The degree of the form.
    probe_order : int
        Errors are measured on ``Redundant(simplex, k, probe_order)``.
    formula : callable
        From points (P, n) to values.

    Examples
    --------
    >>> from whitneyfe.paper.forms import FORMS
    >>> FORMS["runge_1d"]([0.0, 0.2])
    array([1. , 0.5])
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
    """dx / (1 + 25 x^2)."""
    return 1 / (1 + 25 * points[:, 0] ** 2)


def _runge_gradient(alpha: float, points: Array) -> Array:
    """The gradient of the product of 1 / (1 + alpha (x_i - c)^2), with c at the barycentre."""
    centre = 1 / (points.shape[1] + 1)
    offsets = np.ascontiguousarray(points.T) - centre
    factors = 1 / (1 + alpha * offsets**2)
    # The derivative of factor i is -2 alpha (x_i - c) times its square.
    return (-2 * alpha * offsets * factors * factors.prod(axis=0)).T


def _omega_1(points: Array) -> Array:
    """exp(x + y) dx + sin(x y) dy."""
    x, y = points.T
    return np.column_stack([np.exp(x + y), np.sin(x * y)])


def _omega_2(points: Array) -> Array:
    """cos(x + y) dy^dz + sin(x y) sqrt(z + 1) dx^dz + exp(z + x y) dx^dy."""
    x, y, z = points.T
    # The flux vector of dx^dz is -e_y.
    return np.column_stack([np.cos(x + y), -np.sin(x * y) * np.sqrt(z + 1), np.exp(z + x * y)])


_SEGMENT = ReferenceSimplex(1, [-1, 1])
_TRIANGLE = ReferenceSimplex(2)
_TETRAHEDRON = ReferenceSimplex(3)

# Each takes a title and a formula.
_on_segment = partial(PaperForm, simplex=_SEGMENT, k=1, probe_order=2000)
_on_triangle = partial(PaperForm, simplex=_TRIANGLE, k=1, probe_order=60)
_on_tetrahedron = partial(PaperForm, simplex=_TETRAHEDRON, k=2, probe_order=23)

FORMS = {
    "runge_1d": _on_segment("Runge function", formula=_runge),
    "smooth_2d": _on_triangle("Smooth 1-form", formula=_omega_1),
    "runge_2d": _on_triangle("Runge 1-form", formula=partial(_runge_gradient, 100)),
    "smooth_3d": _on_tetrahedron("Smooth 2-form", formula=_omega_2),
    "runge_3d_alpha10": _on_tetrahedron(
        "Runge 2-form, alpha = 10", formula=partial(_runge_gradient, 10)
    ),
    "runge_3d_alpha100": _on_tetrahedron(
        "Runge 2-form, alpha = 100", formula=partial(_runge_gradient, 100)
    ),
}
