"""Integrals of a user's form over many simplices."""

from collections.abc import Callable
from math import factorial

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import EPS, chunks
from ..errors import warn
from ..reference.quadrature import rising_degrees, rule_size, simplex_rule
from .callables import evaluate_form, probe_form
from .forms import PlainForm, as_form

# Changes between two rules, over the largest mean value: what counts as none, and is warned of.
_SETTLED = 1e-13
_WORTH_A_WARNING = 1e-11
# A change that falls by less than this factor from one rule to the next has stopped falling.
_LEAST_FALL = 10
# The finer rules may take this many values of the form, plus so many times the first of them.
_BASE_BUDGET = 2**25
_BUDGET_IN_PASSES = 64
# The round-off of a mean value, in roundings of the coordinates and of the form's values.
_ROUNDINGS = 16

# The degree at which an adaptive rule starts, unless the space asks for more.
FIRST_DEGREE = 5
_POINTS_PER_CHUNK = 2**15
# About how many simplices a form is tried on.
_TRIAL_SIMPLICES = 16


def settle(
    means: Callable[[Array, int], Array],
    k: int,
    start: int,
    noise: Array,
    cost: int = 1,
    free: int = _BASE_BUDGET,
    least_scale: float = 0.0,
) -> tuple[Array, float]:
    """Raise the degree of quadrature, item by item, until mean values stop changing.

    Let change = max |mean by this rule - mean by the last| within an item, and scale = max |mean|
    over all items. An item is finished if

        change <= _SETTLED scale,                                                  (converged)
        or change <= noise scale and change >= (its last change) / _LEAST_FALL.    (stalled)

    The others go on to the next rule, while there is one and the budget lasts. Once `free`
    values of the form are spent, an item whose change has stopped falling is given up: it has a
    kink or a jump, and no rule would settle.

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
    free : int
        See above.
    least_scale : float
        A lower bound for the scale, for items that are not typical of the form.

    Returns
    -------
    values : (..., items) array
        The mean values, each by the finest rule that its item got.
    unsettled : float
        Zero if all settled; otherwise the last change relative to the largest value.
    """
    active = np.arange(len(noise))
    first_degree, *finer_degrees = rising_degrees(k, start)
    values = means(active, first_degree)
    if k == 0 or len(active) == 0:
        return values, 0.0

    first_pass = len(active) * cost * rule_size(k, finer_degrees[0])
    budget = _BASE_BUDGET + _BUDGET_IN_PASSES * first_pass
    last_change = np.full(len(active), np.inf)
    unsettled = 0.0
    given_up = 0.0
    spent = 0
    for degree in finer_degrees:
        spent += len(active) * cost * rule_size(k, degree)
        if spent > budget:
            break
        finer = means(active, degree)
        # A form may turn out complex only at the new points.
        values = values.astype(np.result_type(values, finer), copy=False)
        change = np.abs(finer - values[..., active]).reshape(-1, len(active)).max(axis=0)
        values[..., active] = finer

        scale = max(np.abs(values).max(), least_scale)
        is_changing = change > _SETTLED * scale
        is_round_off = change <= scale * noise[active]
        has_stopped_falling = change >= last_change / _LEAST_FALL
        is_stalled = is_round_off & has_stopped_falling
        goes_on = is_changing & ~is_stalled
        if spent > free and scale:
            is_hopeless = goes_on & has_stopped_falling
            given_up = max(given_up, float(change[is_hopeless].max(initial=0) / scale))
            goes_on &= ~is_hopeless
        if not goes_on.any():
            return values, given_up
        active = active[goes_on]
        last_change = change[goes_on]
        unsettled = float(last_change.max() / scale) if scale else 1.0
    return values, max(unsettled, given_up)


def warn_unsettled(change: float) -> None:
    """Tell the user of a quadrature that was still moving, unless only in the last digits."""
    if change > _WORTH_A_WARNING:
        warn(
            f"the quadrature did not settle: weights still change by {change:.1e} of the largest "
            "mean value. The form may jump, be singular, oscillate fast or be mere round-off on a "
            "support; use smaller supports, or pass quadrature_degree= to accept a fixed rule"
        )


def _coordinate_noise(vertices: Array) -> Array:
    """The round-off of the coordinates of simplices (M, k+1, d), relative to their size."""
    sizes = np.ptp(vertices, axis=1).max(axis=1)
    magnitudes = np.abs(vertices).max(axis=(1, 2))
    return _ROUNDINGS * EPS * magnitudes / np.where(sizes > 0, sizes, np.inf)


def inner_points(vertices: Array) -> Array:
    """A point inside each of a few of the simplices (M, k+1, d), away from any symmetry."""
    shares = np.sqrt(np.arange(2.0, vertices.shape[1] + 2))
    stride = max(1, len(vertices) // _TRIAL_SIMPLICES)
    return shares / shares.sum() @ vertices[::stride]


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
        points, shares = simplex_rule(k, degree)
        pieces = [np.empty((0, size))]
        for part in chunks(len(which), len(points), _POINTS_PER_CHUNK):
            corners = vertices[which[part]]
            origins = corners[:, :1]
            nodes = origins + points[:, 1:] @ (corners[:, 1:] - origins)
            values = evaluate_form(form, nodes.reshape(-1, nodes.shape[2]), size)
            pieces.append(shares @ values.reshape(len(corners), len(points), size))
        return np.concatenate(pieces).T

    asks_to_adapt = isinstance(degree, str) and degree == "adaptive"
    if degree is None or asks_to_adapt:
        noise = _coordinate_noise(vertices) + _ROUNDINGS * precision
        values, unsettled = settle(means, k, start, noise)
        warn_unsettled(unsettled)
    else:
        values = means(np.arange(len(vertices)), degree)
    return (values * covectors).sum(axis=0) / factorial(k)
