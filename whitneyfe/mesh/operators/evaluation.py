"""Evaluating a piecewise polynomial at scattered points."""

import numpy as np
from scipy import sparse

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array, chunks
from ..._util.workers import run
from ...reference.frames import to_barycentric
from ...reference.polynomials import recurrence
from .global_basis import GlobalBasis, PiecewiseForm

# With fewer points than one to this many cells, sorting them beats counting them by cell.
_CELLS_PER_POINT = 16
_NUMBERS_PER_CHUNK = 2**20
_LEAST_POINT_COST = 64


def shape_values(basis: GlobalBasis, points: Array, cells: Array) -> Array:
    """The values (P, C, N) at points (P, d) of the shape functions of their `cells` (P,)."""
    barycentric = basis.geometry.barycentric(points, cells)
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
    method = _by_series if basis.geometry.is_affine else _by_shape_functions

    def job(part: slice) -> None:
        which = queue[part]
        values[which] = method(form, points.take(which, axis=0), cells.take(which))

    cost = max(_LEAST_POINT_COST, basis.local.dense[..., 0].size)
    run(job, chunks(len(queue), cost, _NUMBERS_PER_CHUNK), workers)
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


def _by_shape_functions(form: PiecewiseForm, points: Array, cells: Array) -> Array:
    table = shape_values(form.basis, points, cells)
    return np.einsum("pcn,pn->pc", table, form.local_coefficients(cells))


def _by_series(form: PiecewiseForm, points: Array, cells: Array) -> Array:
    """In an affine cell each value is a series in the orthonormal polynomials, found once.

    The points of a cell follow each other.
    """
    from .series_kernels import sum_series  # loads Numba

    basis = form.basis
    geometry = basis.geometry
    is_new = np.concatenate([[True], cells[1:] != cells[:-1]])
    distinct = cells[is_new]
    slots = np.cumsum(is_new) - 1
    frames = geometry.frames(distinct, basis.needs_orientation)

    # series[e, c, i] = sum over I and j of push[c, I, e] dense[i, I, j] coefficient[e, j]
    dense = basis.local.dense
    shape = len(distinct), -1, len(dense)
    series = form.local_coefficients(distinct) @ dense.T.reshape(basis.local.size, -1)
    series = frames.push(basis.k, basis.proxy).transpose(2, 0, 1) @ series.reshape(shape)
    if np.iscomplexobj(series):
        series = np.stack([series.real, series.imag], axis=2)
    series = np.ascontiguousarray(series).reshape(shape)

    # The inverse map, with each cell's gradients found once.
    origins = geometry.vertices_of(geometry.topology.cells[distinct, 0])
    offsets = np.ascontiguousarray((points - origins.take(slots, axis=0)).T)
    barycentric = to_barycentric(frames.gradients.take(slots, axis=2), offsets)

    values = np.empty((len(points), series.shape[1]))
    sum_series(barycentric, slots, series, *recurrence(geometry.n, basis.local.degree), values)
    return values.view(form.dtype)
