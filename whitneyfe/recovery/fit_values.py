"""Least squares over a whole mesh, from values at scattered points."""

from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_numbers, as_selection
from .._util.arrays import Array, read_only
from .._util.workers import Progress, steady
from ..element.checks import as_nonnegative
from ..errors import Phrase, Rows, WhitneyError, warn
from ..mesh.field import MeshField
from ..mesh.operators.integrals import Outside
from ..mesh.space import MeshSpace, basis_of, require_mesh_space
from .fitting.data_term import value_data
from .fitting.engine import DataRows, FitEngine, Smoothing, as_options
from .fitting.problem import Penalty
from .point_data import without_zero_components

# A direction whose length is further than this from 1 was not meant as a unit vector and rounded.
_NEARLY_UNIT = 0.02


def fit_values(
    space: MeshSpace,
    points: ArrayLike,
    values: ArrayLike,
    importance: ArrayLike | None = None,
    *,
    directions: ArrayLike | None = None,
    smoothing: Smoothing = "auto",
    penalty: Penalty = "curvature",
    closed: bool = False,
    exact: ArrayLike | None = None,
    outside: Outside = "raise",
    tolerance: float = 0.0,
    workers: int = 1,
    progress: Progress | None = None,
) -> MeshField:
    """The field whose values at some points are nearest to measured ones.

    Parameters
    ----------
    space : MeshSpace
        The space to look in.
    points : (P, d) array
        A row of coordinates for each point.
    values : (P, C) or (P,) array
        The C values at each point, in the proxy of the space, or one with `directions`. NaN or
        masked means not measured, also for single components. On an embedded mesh only the
        tangential part counts.
    importance : number, (P,) or (P, C) array, optional
        Of each squared residual; 1 by default. For noise of standard deviation sigma, pass
        1/sigma^2.
    directions : (P, C) or (C,) array, optional
        Unit vectors, one for each point or one for all. Each value is then the dot product of the
        field with its direction.
    smoothing, penalty, closed
        As in `fit`, but by default the penalty is "curvature", and cross-validation chooses the
        smoothing. Pass 0 for plain least squares, which needs enough points in every cell.
    exact : mask or indices, optional
        Points whose values are to be matched, or a mask (P, C) of single values.
    outside : {"raise", "ignore"}
        Whether a measurement outside the mesh is an error, or is left out.
    tolerance, workers
        As in `Mesh.locate`.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    MeshField
        Its `report` is a `MeshFitReport`.

    Notes
    -----
    A point may come several times, as with different `directions`. Points on a curved surface miss
    its flat cells, so pass a `tolerance`.

    Where the mesh resolves the data, the error on Franke's function is about that of SciPy's
    thin-plate ``RBFInterpolator``. On a field without divergence, `closed` at r = 3 usually has
    0.1 to 0.8 times its error. At r = 2, with 400 points, it needs about 32 x 32 squares to beat
    the spline. If exact data leave a residual, refine the mesh or raise r.

    Examples
    --------
    >>> probes = np.random.default_rng(0).random((12, 2))
    >>> space = wf.trimmed_space(wf.Mesh.box(2, 4), k=1, r=2, proxy="flux")
    >>> u = wf.fit_values(space, probes, probes * [1, -1], closed=True)
    >>> u([[0.3, 0.4]])
    array([[ 0.3, -0.4]])
    """
    options = as_options(require_mesh_space(space), smoothing, penalty, closed, workers)
    progress = steady(progress)
    places = space.mesh.as_points(points)
    given = _as_unmasked(values, "values")
    table = _as_table(given, len(places), space, directions is not None)
    importances = _as_importance(importance, table.shape)
    is_exact = _as_exact(exact, table.shape)
    is_measured = np.asarray(~np.isnan(table).all(axis=1))
    cells = _locate(space, places, is_measured, outside, tolerance, workers)

    size = space.value_size
    if directions is not None:
        axes = _as_directions(directions, size, is_measured)[:, None]
    else:
        axes = np.broadcast_to(np.eye(size), (len(places), size, size))
    # A normal part cannot be fitted, and would mislead the choice of the smoothing.
    is_tangential = np.zeros(len(places), dtype=bool)
    rank = space.basis.dense.shape[1]
    if directions is None and rank < size:
        is_alike = (
            (importances == importances[:, :1]) & (is_exact == is_exact[:, :1]) & ~np.isnan(table)
        )
        is_tangential = is_alike.all(axis=1) & (cells >= 0)
        axes = axes.copy()
        axes[is_tangential] = _tangent_axes(space, places[is_tangential], cells[is_tangential])
        table = table.copy()
        table[is_tangential] = np.einsum("pij,pj->pi", axes[is_tangential], table[is_tangential])
        table[is_tangential, rank:] = np.nan

    measures = np.linalg.norm(axes, axis=2) * (cells >= 0)[:, None]
    checked = as_nonnegative(
        np.where(np.isnan(importances), 0, importances).ravel(), "importance", table.size
    )
    masks = np.isnan(importances).ravel(), is_exact.ravel()
    rows = DataRows(measures.ravel(), checked, *masks, "value", "points", table.shape[1])
    data = value_data(space, places, cells, axes, workers)
    coefficients, report = FitEngine(data, rows, options)(table.ravel(), progress)

    residuals = np.where(measures > 0, report.residuals.reshape(table.shape), np.nan)
    tangential = residuals[is_tangential, :rank]
    if is_tangential.any():
        residuals[is_tangential] = np.einsum("pij,pi->pj", axes[is_tangential, :rank], tangential)
    residuals = read_only(residuals if given.ndim == 2 else residuals[:, 0])
    return MeshField(space, coefficients, replace(report, residuals=residuals))


def _as_unmasked(values: object, name: str, real: bool = False) -> Array:
    """`as_numbers`, which also heeds the masks of the rows in a list."""
    if callable(values):
        raise WhitneyError(
            "are numbers", argument=name, cure=Phrase("`project` takes a callable", command="")
        )
    array = as_numbers(values, name, real=real)
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return as_numbers(np.ma.stack(values), name, real=real)
    return array


def _as_table(values: Array, count: int, space: MeshSpace, has_directions: bool) -> Array:
    """The values with a row for each point."""
    size = 1 if has_directions else space.value_size
    table = values[:, None] if values.ndim == 1 else values
    if table.ndim == 2 and len(table) == count:
        table = without_zero_components(table, size, "values")
    if table.shape != (count, size):
        wanted = f"({count},)" if size == 1 else f"({count}, {size})"
        hint = ""
        if table.shape == (size, count):
            hint = "; transpose them"
        elif table.shape == (count, 1):
            hint = "; for single components, pass their directions"
        each = "one along each direction" if has_directions else f"for k = {space.k}"
        raise WhitneyError(f"values must have shape {wanted}, {each}, not {values.shape}{hint}")
    if len(infinite := np.flatnonzero(np.isinf(table).any(axis=1))):
        raise WhitneyError(
            "the values at ",
            Rows("points", infinite),
            " are infinite",
            cure="use NaN for one that was not measured",
        )
    return table


def _as_importance(importance: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """A number for each value, which may be NaN."""
    importances = _as_unmasked(1.0 if importance is None else importance, "importance", real=True)
    if importances.shape not in ((), shape[:1], shape):
        raise WhitneyError(
            f"importance must be one number, or have shape ({shape[0]},) or {shape}, one per point "
            f"or per value, not {importances.shape}"
        )
    importances = np.broadcast_to(
        importances[:, None] if importances.ndim == 1 else importances, shape
    )
    if len(wrong := np.flatnonzero(((importances < 0) | np.isinf(importances)).any(axis=1))):
        raise WhitneyError("the importance of ", Rows("points", wrong), " is negative or infinite")
    return importances


def _as_exact(exact: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """A mask of the values that are matched."""
    selection = np.asarray([] if exact is None else exact)
    if selection.ndim < 2:
        return np.broadcast_to(as_selection(selection, "exact", shape[0])[:, None], shape)
    if selection.shape != shape or selection.dtype != bool:
        raise WhitneyError(
            f"exact must select points, or be a mask of shape {shape} and dtype bool; it has shape "
            f"{selection.shape} and dtype {selection.dtype}"
        )
    return selection


def _as_directions(directions: ArrayLike, size: int, is_measured: Array) -> Array:
    """A row (P, C) for each point; zero where nothing was measured."""
    count = len(is_measured)
    if size == 1:
        raise WhitneyError(
            "the fields of this space have one value, ",
            Phrase("so it takes no directions", "direction", command="so it takes no {}"),
        )
    given = _as_unmasked(directions, "directions", real=True)
    if given.ndim == 0 or given.shape[:-1] not in ((), (count,)):
        rows = given
    else:
        rows = np.where(is_measured[:, None], given, 0.0)
        rows = without_zero_components(rows, size, "directions")
    if rows.shape != (count, size):
        raise WhitneyError(
            f"directions must have shape ({count}, {size}) or ({size},), not {given.shape}"
        )
    lengths = np.linalg.norm(rows, axis=1)
    if len(wrong := np.flatnonzero(is_measured & ~((lengths > 0) & np.isfinite(lengths)))):
        raise WhitneyError(
            Rows("points", wrong), " have a value, but their direction is zero or not finite"
        )
    if len(scaled := np.flatnonzero(is_measured & (np.abs(lengths - 1) > _NEARLY_UNIT))):
        warn(
            "the directions of ",
            Rows("points", scaled),
            " are no unit vectors, and each value is taken as the dot product with its direction. "
            "If it is the component along that, divide the directions by their lengths",
        )
    return rows


def _locate(
    space: MeshSpace,
    points: Array,
    is_measured: Array,
    outside: Outside,
    tolerance: float,
    workers: int,
) -> Array:
    """The cell of each point; -1 if it has no value, or is outside and may be."""
    mesh = space.mesh
    raises = as_choice(outside, "outside", get_args(Outside)) == "raise"
    cells = np.where(is_measured, mesh.locate(points, tolerance, workers), -1)
    lost = np.flatnonzero(is_measured & (cells < 0))
    cure = Phrase("pass a {} above their distance from the cells", "tolerance")
    if raises and len(lost):
        raise WhitneyError(
            Rows("points", lost),
            " lie outside the mesh, or have no finite coordinates in its space",
            cure=[Phrase("pass {} to leave them out", outside="ignore"), cure],
        )
    is_faceted = mesh.dim < mesh.embedding_dim and mesh.radius is None
    if is_faceted and not tolerance and len(lost) > is_measured.sum() / 2:
        warn(f"{len(lost)} of {is_measured.sum()} points miss the surface", cure=cure)
    return cells


def _tangent_axes(space: MeshSpace, points: Array, cells: Array) -> Array:
    """Orthonormal rows (P, C, C), of which the first span the values that a field can have."""
    basis = basis_of(space)
    geometry = basis.geometry
    size = basis.value_size
    if len(points) == 0:
        return np.empty((0, size, size))
    barycentric = geometry.barycentric(geometry.wrapped(points, cells), cells)
    columns, _ = np.linalg.qr(basis.push(barycentric[:, None], cells)[:, 0], mode="complete")
    return np.asarray(columns.swapaxes(1, 2))
