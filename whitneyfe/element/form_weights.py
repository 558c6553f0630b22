"""Integrals of a user's form over many simplices."""

from collections.abc import Callable
from math import factorial

import numpy as np

from .._util.arrays import EPS, Array, chunks
from ..errors import warn
from ..reference.quadrature import rising_degrees, rule_size, simplex_rule
from .callables import Form, evaluate_form, probe_form, require_form

SETTLED = 1e-13


def settle(
    means: Callable[[Array, int], Array], k: int, start: int, noise: Array, cost: int = 1
) -> tuple[Array, float]:
    """Raise the degree of quadrature, item by item, until mean values stop changing.

    Parameters
    ----------
    means : callable
        Maps item numbers (E,) and a degree to the mean values (..., E) of a form.
    k, start : int
        The dimension of the supports and the first degree.
    noise : (items,) array
        The round-off of each item's coordinates, relative to its size.
    cost : int
        The number of supports in an item.

    Returns
    -------
    values : (..., items) array
    doubt : float
        Zero if all settled; otherwise the last change relative to the largest value.
    """
    active = np.arange(len(noise))
    first, *degrees = rising_degrees(k, start)
    values = means(active, first)
    if k == 0 or len(active) == 0:
        return values, 0.0
    budget = 2**25 + 64 * len(active) * cost * rule_size(k, degrees[0])
    doubt, last = 0.0, np.full(len(active), np.inf)
    for degree in degrees:
        budget -= len(active) * cost * rule_size(k, degree)
        if budget < 0:
            break
        finer = means(active, degree)
        values = values.astype(np.result_type(values, finer), copy=False)
        change = np.abs(finer - values[..., active]).reshape(-1, len(active)).max(axis=0)
        values[..., active] = finer
        scale = np.abs(values).max()
        # A change at the level of the coordinates' round-off counts once it has stopped falling.
        stalled = (change <= scale * noise[active]) & (change >= last / 10)
        moving = (change > SETTLED * scale) & ~stalled
        if not moving.any():
            return values, 0.0
        active, last = active[moving], change[moving]
        doubt = float(last.max() / scale) if scale else 1.0
    return values, doubt


def warn_unsettled(doubt: float) -> None:
    """Tell the user of a quadrature that was still moving, unless only in the last digits."""
    if doubt > 1e-11:
        warn(
            f"the quadrature did not settle: weights still change by {doubt:.1e} of the largest "
            "mean value. The form may jump, be singular, oscillate fast or be mere round-off on a "
            "support; use smaller supports, or pass quadrature_degree= to accept a fixed rule"
        )


def coordinate_noise(vertices: Array) -> Array:
    """The round-off of the coordinates of simplices (M, k+1, d), relative to their size."""
    size = np.ptp(vertices, axis=1).max(axis=1)
    return 16 * EPS * np.abs(vertices).max(axis=(1, 2)) / np.where(size > 0, size, np.inf)


def inner_points(vertices: Array) -> Array:
    """A point inside each of a few of the simplices (M, k+1, d), away from any symmetry."""
    shares = np.sqrt(np.arange(2.0, vertices.shape[1] + 2))
    return shares / shares.sum() @ vertices[:: max(1, len(vertices) // 16)]


def integrate_form(
    form: Form, vertices: Array, covectors: Array, degree: int | None, start: int = 5
) -> Array:
    """The weights (M,) of a form on simplices (M, k+1, d).

    `covectors` (C, M) turn values into the form's one component on each simplex. Without a
    `degree` the quadrature adapts, from the degree `start`.
    """
    require_form(form)
    k, size = vertices.shape[1] - 1, len(covectors)

    precision = probe_form(form, inner_points(vertices), size)

    def means(which: Array, degree: int) -> Array:
        points, shares = simplex_rule(k, degree)
        pieces = [np.empty((0, size))]
        for part in chunks(len(which), len(points), 2**15):
            corners = vertices[which[part]]
            nodes = corners[:, :1] + points[:, 1:] @ (corners[:, 1:] - corners[:, :1])
            values = evaluate_form(form, nodes.reshape(-1, nodes.shape[2]), size)
            pieces.append(shares @ values.reshape(len(corners), len(points), size))
        return np.concatenate(pieces).T

    if degree is None or (isinstance(degree, str) and degree == "adaptive"):
        values, doubt = settle(means, k, start, coordinate_noise(vertices) + 16 * precision)
        warn_unsettled(doubt)
    else:
        values = means(np.arange(len(vertices)), degree)
    return (values * covectors).sum(axis=0) / factorial(k)
