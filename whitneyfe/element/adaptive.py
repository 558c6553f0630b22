"""Adaptive quadrature: the degree of a rule rises, item by item, until the result is accurate.

An item is whatever has one rule at a time, such as a support, a face or a whole mesh.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import EPS, SHORT
from ..errors import Phrase
from ..reference.quadrature import rising_degrees, rule_size

# From item numbers (E,) and a degree to their values (..., E) and errors (E,). An item that is
# accurate enough has the error 0.
Estimator: TypeAlias = Callable[[Array, int], tuple[Array, Array]]

# The change between two rules, over the largest value, at which weights have converged.
CONVERGED = 1e-13
# An error that falls by less than this factor from one rule to the next has stopped falling.
_LEAST_FALL = 10
# The finer rules may take this many values of the form, plus so many times the first of them.
_BASE_BUDGET = 2**25
_BUDGET_IN_PASSES = 64
# On a mesh, the values that the rules may take before they must show that they converge.
FREE_ON_MESHES = 2**20

ACCEPT_A_RULE = Phrase("pass {} to accept a fixed rule", quadrature_degree=...)


def refine(
    estimate: Estimator,
    degrees: Iterable[int],
    values: Array,
    errors: Array,
    cost: Callable[[int], int] = lambda degree: 1,
    free: float = 0,
    budget: float = np.inf,
) -> tuple[Array, Array]:
    """Improve the `values` (..., items) whose `errors` (items,) are not zero, and return both.

    Each of the `degrees` is tried in turn, and takes ``cost(degree)`` values of the form for an
    item. Once `free` values are spent, an item whose error has stopped falling is given up: it
    has a kink or a jump. No more than the `budget` is spent.
    """
    errors = errors.copy()
    active = np.flatnonzero(errors)
    spent = 0
    for degree in degrees:
        spent += len(active) * cost(degree)
        if len(active) == 0 or spent > budget:
            break
        finer, found = estimate(active, degree)
        # A form may turn out complex only at the new points.
        values = values.astype(np.result_type(values, finer), copy=False)
        values[..., active] = finer
        is_falling = found < errors[active] / _LEAST_FALL
        errors[active] = found
        active = active[(found > 0) & (is_falling | (spent <= free))]
    return values, errors


def settle(
    means: Callable[[Array, int], Array],
    k: int,
    start: int,
    noise: Array,
    cost: int = 1,
    free: float = _BASE_BUDGET,
    *,
    relative: float = CONVERGED,
    absolute: float = 0.0,
    least_scale: float = 0.0,
) -> tuple[Array, float]:
    """`refine` rules on k-simplices, with the change from the last rule as the error.

    Let change = max |value by this rule - value by the last| within an item, and scale be the
    largest |value| of all items. An item is finished if

        change <= max(relative scale, absolute),                                   (converged)
        or change <= noise scale and change >= (its last change) / _LEAST_FALL.    (stalled)

    Parameters
    ----------
    means : callable
        Maps item numbers (E,) and a degree to the values (..., E), such as the means of a form.
    k, start : int
        The dimension of the simplices, and the first degree.
    noise : (items,) array
        The relative round-off of each item's values.
    cost : int
        The number of simplices in an item.
    free : float
        See `refine`.
    relative, absolute : float
        The tolerances.
    least_scale : float
        A lower bound for the scale, for items that are not typical of the form.

    Returns
    -------
    values : (..., items) array
        Each by the finest rule that its item got.
    unsettled : float
        Zero if all settled; otherwise the largest last change, over the scale.
    """
    first_degree, *finer_degrees = rising_degrees(k, start)
    values = means(np.arange(len(noise)), first_degree)
    if k == 0 or len(noise) == 0:
        return values, 0.0
    latest = values.copy()
    changes = np.full(len(noise), np.inf)

    def points(degree: int) -> int:
        return cost * rule_size(k, degree)

    def scale() -> float:
        return max(float(np.abs(latest).max()), least_scale)

    def estimate(items: Array, degree: int) -> tuple[Array, Array]:
        nonlocal latest
        finer = means(items, degree)
        change = np.abs(finer - latest[..., items]).reshape(-1, len(items)).max(axis=0)
        latest = latest.astype(np.result_type(latest, finer), copy=False)
        latest[..., items] = finer
        has_converged = change <= max(relative * scale(), absolute)
        has_stalled = (change <= noise[items] * scale()) & (change >= changes[items] / _LEAST_FALL)
        changes[items] = change
        return finer, np.where(has_converged | has_stalled, 0.0, change)

    budget = _BASE_BUDGET + _BUDGET_IN_PASSES * len(noise) * points(finer_degrees[0])
    values, errors = refine(estimate, finer_degrees, values, changes, points, free, budget)
    return values, float(errors.max() / (scale() or errors.max() or 1.0))


def value_noise(magnitudes: Array, diameters: Array, precision: float) -> Array:
    """The relative round-off (E,) of the values of a form on simplices.

    It is that of their coordinates, which have these `magnitudes`, beside their `diameters`, plus
    the `precision` of the form's own arithmetic.
    """
    return SHORT * (EPS * magnitudes / np.where(diameters > 0, diameters, np.inf) + precision)
