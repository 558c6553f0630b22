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


def maximise(function: Callable[[Array], Array], n: int, degree: int, most: int = 8000) -> float:
    """The largest value of a function of barycentric points (P, n+1) with this degree of detail.

    A lattice of at most `most` points finds the hills, and a pattern search climbs the highest.
    """
    order = 4 * degree + 40
    while order > degree + 1 and comb(order + n, n) > most:
        order -= 1
    points = place(multi_indices(n, order), "lobatto")
    values = function(points)
    best = np.argsort(values)[-8:]
    points, values = points[best], values[best]
    units = np.eye(n + 1)
    moves = (units[:, None] - units)[~np.eye(n + 1, dtype=bool)]
    rows = np.arange(len(points))
    steps = np.full(len(points), 1 / order)
    for _ in range(24):
        trials = np.maximum(points[:, None] + steps[:, None, None] * moves, 0)
        trials /= trials.sum(axis=2, keepdims=True)
        found = function(trials.reshape(-1, n + 1)).reshape(len(points), -1)
        top = found.argmax(axis=1)
        better = found[rows, top] > values
        points[better], values[better] = trials[rows, top][better], found[rows, top][better]
        steps[~better] /= 2
    return float(values.max())


def orthonormal_push(simplex: ReferenceSimplex, k: int) -> Array:
    """The matrix from components on the unit simplex to those in an orthonormal tangent frame."""
    edges = triangular_factor(simplex.frames.edges[..., 0].T).T
    flat = ReferenceSimplex(simplex.n, np.vstack([np.zeros(simplex.n), edges]))
    return flat.frames.push(k, "components")[..., 0]


def best_direction(forms: Array, n: int, k: int) -> Array:
    """The largest sum_i |form_i(v_1, ..., v_k)| over orthonormal vectors v, at each point.

    `forms` is (P, forms, C) in an orthonormal frame, and the result is (P,). For one form this is
    its comass. Each step of the ascent fixes the signs and makes one vector the best partner of
    the others.
    """
    count, terms, size = forms.shape
    if size == 1 or (terms == 1 and size == n and np.isrealobj(forms)):
        return np.linalg.norm(forms, axis=2).sum(axis=1)
    axes = np.eye(n)[np.array(subsets(n, k))]
    others = np.linalg.qr(np.random.default_rng(0).normal(size=(3 * size, n, k)))[0]
    starts = np.concatenate([axes, others.transpose(0, 2, 1)]).transpose(1, 2, 0)
    frames = np.repeat(starts[:, :, None], count, axis=2)  # (k, n, P, starts)
    best = np.zeros(frames.shape[2:])
    for _ in range(40):
        values = forms @ minors(frames).transpose(1, 0, 2)
        sizes = np.abs(values)
        best, last = sizes.sum(axis=1), best
        if np.all(best.max(axis=1) <= last.max(axis=1) + 1e-7 * best.max(initial=0)):
            break
        phases = np.sign(values) if np.isrealobj(values) else np.exp(-1j * np.angle(values))
        summed = (forms.transpose(0, 2, 1) @ phases).real
        paired = np.tensordot(wedge_signs(n, k - 1), summed, axes=(2, 1))
        for j in range(k):
            partner = (-1) ** j * (paired * minors(np.delete(frames, j, axis=0))).sum(axis=1)
            length = np.linalg.norm(partner, axis=0)
            np.divide(partner, length, out=frames[j], where=length > 0)
    return best.max(axis=1)
