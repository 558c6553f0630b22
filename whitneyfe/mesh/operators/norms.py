"""Norms of fields on a mesh, and their distance to other forms."""

import math
from itertools import chain

import numpy as np

from ..._util.arguments import as_choice
from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..._util.workers import each
from ...element.fields import NORMS, Norm
from ...element.suprema import best_direction
from ...reference.lattice import multi_indices, place
from ..geometry.maps import transform
from .global_basis import PiecewiseForm
from .sampling import Sampled, cell_sampler

# Samples stay this far inside a cell, in barycentric terms, so that a form which jumps between
# cells is read on the right side.
_INSET = 1e-8
# Values between this and its reciprocal can be squared and summed without leaving the range.
_SAFE_TO_SQUARE = 1e100
# What is no polynomial gets a rule of at least so many degrees more.
_LEAST_EXTRA = 4


def distance(
    form: PiecewiseForm, f: Sampled | None, norm: Norm, degree: int | None, workers: int
) -> float:
    """The norm of `form` less `f`, or of `form` alone; see `MeshField.error`.

    `degree` is that of the quadrature of the L2 norm.
    """
    geometry = form.basis.geometry
    if as_choice(norm, "norm", NORMS) != "l2":
        points = _lattice(form, f is not None)
        return max(_distances(form, f, norm, (points, np.empty(0)), None, workers), default=0.0)
    square_degree = 2 * form.basis.local.degree
    groups: dict[int, Array | None] = {}
    if degree is not None:
        groups[degree] = None
    elif geometry.is_affine:  # the fast path: one rule, which is exact for the field alone
        groups[square_degree + _LEAST_EXTRA * (f is not None)] = None
    else:
        # Each cell chooses its own rule, so the parts of a mesh sum to the whole.
        degrees = square_degree + np.maximum(_LEAST_EXTRA, geometry.extra_degrees)
        groups = {int(own): np.flatnonzero(degrees == own) for own in np.unique(degrees)}
    found = [_distances(form, f, norm, geometry.rule(q), groups[q], workers) for q in groups]
    return math.hypot(*chain.from_iterable(found))


def _distances(
    form: PiecewiseForm,
    f: Sampled | None,
    norm: Norm,
    rule: tuple[Array, Array],
    chosen: Array | None,
    workers: int,
) -> list[float]:
    """The norms over runs of the `chosen` cells, or of all, at the points of a rule."""
    basis = form.basis
    geometry = basis.geometry
    points, weights = rule
    table = basis.local.tabulate(points)
    sample = None if f is None else cell_sampler(f, geometry, points, basis.value_size)
    # A norm alone does not depend on the orientation, so it serves meshes that have none.
    oriented = f is not None and basis.needs_orientation
    needs_direction = norm == "zero" and 0 < basis.k < geometry.n

    def job(run: slice) -> float:
        cells = run if chosen is None else chosen[run]
        maps = geometry.maps(points, cells, oriented)
        components = form.components(table, cells)
        if sample is not None:
            components = components - transform(maps.pull(basis.k, basis.proxy), sample(cells))
        if needs_direction:
            values = transform(maps.in_tangent_axes().push(basis.k, "components"), components)
            forms = values.reshape(-1, 1, values.shape[2])
            return float(best_direction(forms, geometry.n, basis.k).max())
        squares, unit = _squared_lengths(transform(maps.push(basis.k, basis.proxy), components))
        total = ((maps.measures * squares) @ weights).sum() if norm == "l2" else squares.max()
        return float(unit * np.sqrt(total))

    count = basis.cell_count if chosen is None else len(chosen)
    return list(each(job, chunks(count, len(points) * basis.value_size), workers))


def _lattice(form: PiecewiseForm, is_compared: bool) -> Array:
    """The barycentric points (Q, n+1) at which a largest value is sought."""
    n = form.basis.geometry.n
    points = place(multi_indices(n, 2 * form.basis.local.degree + 2), "lobatto")
    if is_compared:
        points = points + _INSET * (1 - (n + 1) * points)
    return points


def _squared_lengths(values: Array) -> tuple[Array, float]:
    """|values / unit|^2 over the last axis of (E, Q, C), and a unit that keeps that in range."""
    parts = np.ascontiguousarray(values).view(float)
    peak = float(max(parts.max(), -parts.min()))
    unit = 1.0
    if peak > _SAFE_TO_SQUARE or 0 < peak < 1 / _SAFE_TO_SQUARE:
        unit = peak
        parts = parts / unit
    return np.einsum("eqc,eqc->eq", parts, parts), unit
