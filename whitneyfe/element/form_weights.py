"""Integrals of a user's form over many simplices."""

from math import factorial

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import chunks
from ..errors import Phrase, warn
from ..reference.quadrature import simplex_rule
from .adaptive import ACCEPT_A_RULE, settle, value_noise
from .callables import evaluate_form, probe_form
from .forms import PlainForm, as_form

# The change between two rules, over the largest mean value, that is warned of.
_WORTH_A_WARNING = 1e-11
# The degree at which an adaptive rule starts, unless the space asks for more.
FIRST_DEGREE = 5
# About how many simplices a form is tried on.
_TRIAL_SIMPLICES = 16


def warn_unsettled(change: float) -> None:
    """Tell the user of a quadrature that was still moving, unless only in the last digits."""
    if change > _WORTH_A_WARNING:
        warn(
            f"the quadrature did not settle: weights still change by {change:.1e} of the largest "
            "mean value. The form may jump, be singular, oscillate fast or be mere round-off on a "
            "support",
            cure=[Phrase("use smaller supports", command="refine the mesh"), ACCEPT_A_RULE],
        )


def simplex_noise(vertices: Array, precision: float) -> Array:
    """The `value_noise` (M,) on simplices (M, k+1, d)."""
    diameters = np.ptp(vertices, axis=1).max(axis=1)
    return value_noise(np.abs(vertices).max(axis=(1, 2)), diameters, precision)


def inner_points(vertices: Array) -> Array:
    """A point inside each of a few of the simplices (M, k+1, d), away from any symmetry."""
    generic = np.sqrt(np.arange(2.0, vertices.shape[1] + 2))
    stride = max(1, len(vertices) // _TRIAL_SIMPLICES)
    return generic / generic.sum() @ vertices[::stride]


def integrate_form(
    f: PlainForm, vertices: Array, covectors: Array, degree: int | None, start: int = FIRST_DEGREE
) -> Array:
    """The weights (M,) of a form on simplices (M, k+1, d).

    `covectors` (C, M) turn values into the form's one component on each simplex, so that

        weight = covector . (the mean of the values) / k!.

    Without a `degree` the quadrature adapts, from the degree `start`.
    """
    k = vertices.shape[1] - 1
    size = len(covectors)
    form = as_form(f, size)
    precision = probe_form(form, inner_points(vertices), size).precision

    def means(which: Array, degree: int) -> Array:
        points, quadrature_weights = simplex_rule(k, degree)
        pieces = [np.empty((0, size))]
        for part in chunks(len(which), len(points) * (vertices.shape[2] + size)):
            corners = vertices[which[part]]
            origins = corners[:, :1]
            nodes = origins + points[:, 1:] @ (corners[:, 1:] - origins)
            values = evaluate_form(form, nodes.reshape(-1, nodes.shape[2]), size)
            pieces.append(quadrature_weights @ values.reshape(len(corners), len(points), size))
        return np.concatenate(pieces).T

    asks_to_adapt = isinstance(degree, str) and degree == "adaptive"
    if degree is None or asks_to_adapt:
        values, unsettled = settle(means, k, start, simplex_noise(vertices, precision))
        warn_unsettled(unsettled)
    else:
        values = means(np.arange(len(vertices)), degree)
    return (values * covectors).sum(axis=0) / factorial(k)
