"""Evaluating a piecewise polynomial at scattered points."""

from typing import TYPE_CHECKING

import numpy as np

from ..element.arrays import Array, chunks
from ..element.polynomials import recurrence
from .jit import compiled
from .workers import run

if TYPE_CHECKING:
    from .field import MeshField

_LANES = 16


@compiled
def _group_by_cell(cells: Array, starts: Array, queue: Array) -> None:
    """A counting sort of the located points. `starts` holds each cell's first place."""
    for p in range(len(cells)):
        if cells[p] >= 0:
            queue[starts[cells[p]]] = p
            starts[cells[p]] += 1


@compiled
def _sum_series(
    barycentric: Array,
    slots: Array,
    series: Array,
    first: float,
    linear: Array,
    damping: Array,
    axis: Array,
    previous: Array,
    before: Array,
    values: Array,
) -> None:
    """values[p] = sum_i series[slots[p], :, i] p_i(barycentric[:, p]), some points at a time."""
    corners, count = barycentric.shape
    table = np.empty((len(axis), _LANES))
    local, sums = np.zeros((corners, _LANES)), np.zeros((corners, _LANES))
    factor = np.empty(_LANES)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for lane in range(lanes):
            total = 0.0
            for j in range(corners):
                local[j, lane] = barycentric[j, start + lane]
                total += local[j, lane]
                sums[j, lane] = total * total
        for lane in range(_LANES):
            table[0, lane] = first
        for i in range(1, len(axis)):
            j, one, two = axis[i], previous[i], before[i]
            for lane in range(_LANES):
                factor[lane] = 0.0
            for other in range(j + 1):
                for lane in range(_LANES):
                    factor[lane] += linear[i, other] * local[other, lane]
            for lane in range(_LANES):
                factor[lane] = (
                    factor[lane] * table[one, lane] - damping[i] * sums[j, lane] * table[two, lane]
                )
            for lane in range(_LANES):
                table[i, lane] = factor[lane]
        for lane in range(lanes):
            slot = slots[start + lane]
            for c in range(series.shape[1]):
                total = 0.0
                for i in range(len(axis)):
                    total += series[slot, c, i] * table[i, lane]
                values[start + lane, c] = total


def evaluate(field: "MeshField", points: Array, cells: Array, workers: int) -> Array:
    """The values (P, C) of a field at points (P, d) in the given cells; NaN where that is -1."""
    space, mesh = field.space, field.space.mesh
    basis = space.basis
    dtype = np.result_type(field.coefficients, basis.dtype)
    values = np.full((len(points), space.value_size), np.nan, dtype)
    if len(cells) < len(mesh.cells) // 16:
        queue = np.argsort(cells)[np.count_nonzero(cells < 0) :]
    else:
        starts = np.cumsum(np.bincount(cells + 1, minlength=len(mesh.cells) + 1))
        queue = np.empty(len(cells) - starts[0], dtype=np.intp)
        _group_by_cell(np.require(cells, np.intp, ["C", "W"]), starts - starts[0], queue)
    to_series = basis.dense.transpose(2, 1, 0).reshape(basis.size, -1)
    rule = recurrence(mesh.dim, basis.degree)

    def job(part: slice) -> None:
        which = queue[part]
        held = cells.take(which)
        is_new = np.concatenate([[True], held[1:] != held[:-1]])
        distinct, slots = held[is_new], np.cumsum(is_new) - 1
        frames = space.frames(distinct)
        series = field.local_coefficients(distinct) @ to_series
        series = series.reshape(len(distinct), -1, len(basis.dense))
        series = frames.push(space.k, space.proxy).transpose(2, 0, 1) @ series
        if dtype.kind == "c":
            series = np.stack([series.real, series.imag], axis=2)
        series = np.ascontiguousarray(series).reshape(len(distinct), -1, len(basis.dense))
        origins = mesh.points.take(mesh.topology.cells[distinct, 0], axis=0)
        offsets = points.take(which, axis=0) - origins.take(slots, axis=0)
        barycentric = np.empty((mesh.dim + 1, len(which)))
        gradients = frames.gradients.take(slots, axis=2)
        np.einsum("ijp,jp->ip", gradients, np.ascontiguousarray(offsets.T), out=barycentric[1:])
        barycentric[0] = 1 - barycentric[1:].sum(axis=0)
        result = np.empty((len(which), series.shape[1]))
        _sum_series(barycentric, slots, series, *rule, result)
        values[which] = result.view(dtype)

    run(job, chunks(len(queue), max(64, to_series.shape[1]), 2**20), workers)
    return values
