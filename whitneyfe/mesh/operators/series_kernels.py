"""Compiled loops that sum series of orthonormal polynomials at scattered points."""

import numpy as np

from ..._util.arrays import Array
from ..._util.jit import compiled

# This many points go through the recurrence together, so that its loops vectorise.
_LANES = 16


@compiled
def group_by_cell(cells: Array, starts: Array, queue: Array) -> None:
    """A counting sort of the located points. `starts` holds each cell's first place."""
    for p in range(len(cells)):
        if cells[p] >= 0:
            queue[starts[cells[p]]] = p
            starts[cells[p]] += 1


@compiled
def sum_series(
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
    """values[p] = sum_i series[slots[p], :, i] p_i(barycentric[:, p]).

    The arguments from `first` to `before` are the three-term recurrence. With j = axis[i],

        p_i = (linear[i] . lambda) p_previous[i]
              - damping[i] (lambda_0 + ... + lambda_j)^2 p_before[i]
    """
    corners, count = barycentric.shape
    table = np.empty((len(axis), _LANES))
    local = np.zeros((corners, _LANES))
    squared_sums = np.zeros((corners, _LANES))
    term = np.empty(_LANES)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for lane in range(lanes):
            total = 0.0
            for j in range(corners):
                local[j, lane] = barycentric[j, start + lane]
                total += local[j, lane]
                squared_sums[j, lane] = total * total

        for lane in range(_LANES):
            table[0, lane] = first
        for i in range(1, len(axis)):
            j = axis[i]
            one_back = previous[i]
            two_back = before[i]
            for lane in range(_LANES):
                term[lane] = 0.0
            for other in range(j + 1):
                for lane in range(_LANES):
                    term[lane] += linear[i, other] * local[other, lane]
            for lane in range(_LANES):
                damped = damping[i] * squared_sums[j, lane] * table[two_back, lane]
                term[lane] = term[lane] * table[one_back, lane] - damped
            for lane in range(_LANES):
                table[i, lane] = term[lane]

        for lane in range(lanes):
            slot = slots[start + lane]
            for c in range(series.shape[1]):
                total = 0.0
                for i in range(len(axis)):
                    total += series[slot, c, i] * table[i, lane]
                values[start + lane, c] = total
