"""Evaluating a piecewise polynomial at scattered points."""

import numpy as np
from scipy import sparse

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, chunks
from ..._util.workers import run
from ...reference.frames import to_barycentric
from ...reference.polynomials import recurrence
from ..geometry.maps import transform
from .global_basis import GlobalBasis, PiecewiseForm

# With fewer points than one to this many cells, sorting them beats counting them by cell.
_CELLS_PER_POINT = 16


def shape_values(basis: GlobalBasis, points: Array, cells: Array) -> Array:
    """The values (P, C, N) at points (P, d) of the shape functions of their `cells` (P,)."""
    barycentric = basis.geometry.barycentric(basis.geometry.wrapped(points, cells), cells)
    table = basis.local.tabulate(barycentric)
    push = basis.push(barycentric[:, None], cells)[:, 0]
    return push @ table.transpose(0, 2, 1)


def evaluation_matrix(basis: GlobalBasis, points: Array, cells: Array) -> sparse.csr_array:
    """The matrix (P C, dim) from coefficients to the values at points (P, d) in `cells` (P,)."""
    size = basis.local.size
    entries = np.empty((len(points), basis.value_size, size), basis.local.dtype)
    for part in chunks(len(points), size):
        entries[part] = shape_values(basis, points[part], cells[part])
    return block_rows(entries, basis.dofmap.of_cells(cells), basis.dofmap.size)


def evaluate(form: PiecewiseForm, points: Array, cells: Array, workers: int = 1) -> Array:
    """The values (P, C) of a form at points (P, d) in the given cells; NaN where that is -1."""
    basis = form.basis
    values = np.full((len(points), basis.value_size), np.nan, form.dtype)
    queue = _located_by_cell(cells, basis.cell_count)

    def job(part: slice) -> None:
        which = queue[part]
        values[which] = _by_series(form, points.take(which, axis=0), cells.take(which))

    # A point takes a series for each component, and afterwards four matrices of its cell's map.
    cost = max(basis.local.dense[..., 0].size, 4 * (basis.geometry.d + 1) ** 2)
    run(job, chunks(len(queue), cost, MEMORY_CHUNK), workers)
    return values


def _located_by_cell(cells: Array, cell_count: int) -> Array:
    """The numbers of the points that have a cell, in the order of those cells."""
    from .series_kernels import group_by_cell  # loads Numba

    if len(cells) < cell_count // _CELLS_PER_POINT:
        return np.argsort(cells)[np.count_nonzero(cells < 0) :]
    starts = np.cumsum(np.bincount(cells + 1, minlength=cell_count + 1))
    outside = starts[0]
    queue = np.empty(len(cells) - outside, dtype=np.intp)
    group_by_cell(np.require(cells, np.intp, ["C", "W"]), starts - outside, queue)
    return queue


def _by_series(form: PiecewiseForm, points: Array, cells: Array) -> Array:
    """In a cell each component is a series in the orthonormal polynomials, found once.

    In an affine cell each value is one too. The points of a cell follow each other.
    """
    basis = form.basis
    geometry = basis.geometry
    points = geometry.wrapped(points, cells)
    is_new = np.concatenate([[True], cells[1:] != cells[:-1]])
    distinct = cells[is_new]
    slots = np.cumsum(is_new) - 1

    # series[e, I, i] = sum over j of dense[i, I, j] coefficient[e, j]
    dense = basis.local.dense
    series = form.local_coefficients(distinct) @ dense.T.reshape(basis.local.size, -1)
    series = series.reshape(len(distinct), -1, len(dense))
    if not geometry.is_affine:
        barycentric = geometry.barycentric(points, cells)
        components = _summed(basis, series, slots, np.ascontiguousarray(barycentric.T))
        if basis.k == 0:
            return components
        with np.errstate(invalid="ignore"):  # a point may be too far from its cell
            push = basis.push(barycentric[:, None], cells)
        return transform(push, components[:, None])[:, 0]

    # The fast path for affine cells.
    frames = geometry.frames(distinct, basis.needs_orientation)
    series = frames.push(basis.k, basis.proxy).transpose(2, 0, 1) @ series
    # The inverse map, with each cell's gradients found once.
    origins = geometry.vertices_of(geometry.topology.cells[distinct, 0])
    offsets = np.ascontiguousarray((points - origins.take(slots, axis=0)).T)
    barycentric = to_barycentric(frames.gradients.take(slots, axis=2), offsets)
    return _summed(basis, series, slots, barycentric)


def _summed(basis: GlobalBasis, series: Array, slots: Array, barycentric: Array) -> Array:
    """The sums (P, C) of ``series[slots]`` (P, C, polynomials) at coordinates (n+1, P)."""
    from .series_kernels import sum_series  # loads Numba

    parts = np.stack([series.real, series.imag], axis=2) if np.iscomplexobj(series) else series
    parts = np.ascontiguousarray(parts).reshape(len(series), -1, series.shape[2])
    values = np.empty((len(slots), parts.shape[1]))
    rule = recurrence(basis.geometry.n, basis.local.degree)
    sum_series(barycentric, slots, parts, *rule, values)
    return values.view(series.dtype)
