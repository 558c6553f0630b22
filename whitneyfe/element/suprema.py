"""Suprema over all points of a simplex and all directions of a k-plane.

The zero norm and the Lebesgue constant are suprema over supports of a mean value. A mean never
exceeds the largest value, so vanishingly small supports attain them: a point and a direction.
"""

from collections.abc import Callable
from math import comb

import numpy as np

from .._util.arrays import Array
from ..reference.exterior import minors, subsets, wedge_signs
from ..reference.frames import triangular_factor
from ..reference.lattice import multi_indices, place
from .simplex import ReferenceSimplex

# The lattice that a search starts on has the order 4 degree + 40, unless that is too many points.
_ORDER_PER_DEGREE = 4
_BASE_ORDER = 40
_MOST_POINTS = 8000
# How many of its highest points climb, and for how many steps.
_CLIMBERS = 8
_CLIMBING_STEPS = 24
# The search for a direction starts from the coordinate planes, and so many random ones for each.
_RANDOM_STARTS = 3
# It ends after this many rounds, or once no point gains this fraction of the largest value.
_MOST_ROUNDS = 40
_LEAST_GAIN = 1e-7


def maximise(
    function: Callable[[Array], Array], n: int, degree: int, most: int = _MOST_POINTS
) -> float:
    """The largest value of a function of barycentric points (P, n+1) with this degree of detail.

    A lattice of at most `most` points finds the hills, and a pattern search climbs the highest.
    """
    order = _ORDER_PER_DEGREE * degree + _BASE_ORDER
    while order > degree + 1 and comb(order + n, n) > most:
        order -= 1
    points = place(multi_indices(n, order), "lobatto")
    values = function(points)
    highest = np.argsort(values)[-_CLIMBERS:]
    return _climb(function, points[highest], values[highest], first_step=1 / order)


def _climb(
    function: Callable[[Array], Array], points: Array, values: Array, first_step: float
) -> float:
    """The largest value found by moving points (P, n+1), which have these `values`, uphill.

    Each takes its best step along an edge of the simplex, or halves its step if none gains.
    """
    count, vertex_count = points.shape
    units = np.eye(vertex_count)
    is_edge = ~np.eye(vertex_count, dtype=bool)
    moves = (units[:, None] - units)[is_edge]
    rows = np.arange(count)
    steps = np.full(count, first_step)
    for _ in range(_CLIMBING_STEPS):
        # A trial (P, moves, n+1) that leaves the simplex is put back on its boundary.
        trials = np.maximum(points[:, None] + steps[:, None, None] * moves, 0)
        trials /= trials.sum(axis=2, keepdims=True)
        found = function(trials.reshape(-1, vertex_count)).reshape(count, -1)
        best_moves = found.argmax(axis=1)
        best_values = found[rows, best_moves]
        gains = best_values > values
        points[gains] = trials[rows, best_moves][gains]
        values[gains] = best_values[gains]
        steps[~gains] /= 2
    return float(values.max())


def orthonormal_push(simplex: ReferenceSimplex, k: int) -> Array:
    """The matrix from components on the unit simplex to those in an orthonormal tangent frame."""
    # A congruent simplex in R^n, whose axes are such a frame.
    edges = triangular_factor(simplex.frames.edges[..., 0].T).T
    flat = ReferenceSimplex(simplex.n, np.vstack([np.zeros(simplex.n), edges]))
    return flat.frames.push(k, "components")[..., 0]


def best_direction(forms: Array, n: int, k: int) -> Array:
    """The largest sum_i |form_i(v_1, ..., v_k)| over orthonormal vectors v, at each point.

    `forms` is (P, forms, C) in an orthonormal frame, and the result is (P,). For one form this is
    its comass. Each step of the ascent fixes the signs and makes one vector the best partner of
    the others.
    """
    point_count, form_count, size = forms.shape
    # A real 1-form or (n-1)-form is a vector, which is largest along itself.
    is_one_vector = form_count == 1 and size == n and np.isrealobj(forms)
    if size == 1 or is_one_vector:
        return np.linalg.norm(forms, axis=2).sum(axis=1)

    starts = _starting_frames(n, k)
    frames = np.repeat(starts[:, :, None], point_count, axis=2)  # (k, n, P, starts)
    best = np.zeros(point_count)
    for _ in range(_MOST_ROUNDS):
        values = forms @ minors(frames).transpose(1, 0, 2)  # (P, forms, starts)
        last = best
        best = np.abs(values).sum(axis=1).max(axis=1)
        if np.all(best <= last + _LEAST_GAIN * best.max(initial=0)):
            break
        # With the phases fixed, the sum of the sizes is one real form.
        phases = np.sign(values) if np.isrealobj(values) else np.exp(-1j * np.angle(values))
        summed = (forms.transpose(0, 2, 1) @ phases).real
        _turn_towards(summed, frames)
    return best


def _starting_frames(n: int, k: int) -> Array:
    """Sets of k orthonormal vectors (k, n, starts): the axes, and others drawn with a seed."""
    axes = np.eye(n)[np.array(subsets(n, k))]
    drawn = np.random.default_rng(0).normal(size=(_RANDOM_STARTS * len(axes), n, k))
    others, _ = np.linalg.qr(drawn)
    return np.concatenate([axes, others.transpose(0, 2, 1)]).transpose(1, 2, 0)


def _turn_towards(form: Array, frames: Array) -> None:
    """Turn each vector of `frames` (k, n, P, starts), in place, to raise a form (P, C, starts).

    The form is linear in v_j, so form(v_1, ..., v_k) = g . v_j, and g / |g| is the best v_j.
    """
    k, n = frames.shape[:2]
    # on_axes[i, I] = form(e_i ^ e_I)
    on_axes = np.tensordot(wedge_signs(n, k - 1), form, axes=(2, 1))
    for j in range(k):
        others = minors(np.delete(frames, j, axis=0))
        gradient = (-1) ** j * (on_axes * others).sum(axis=1)
        length = np.linalg.norm(gradient, axis=0)
        np.divide(gradient, length, out=frames[j], where=length > 0)
