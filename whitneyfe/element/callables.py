"""Calling a user's form and checking what it returns."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._util.arguments import as_numbers
from .._util.arrays import Array
from .._util.tolerances import EPS
from ..errors import WhitneyError

Form: TypeAlias = Callable[[Array], Any]

# What a callable raises when it expects another shape of points. Subclasses mean something else.
SHAPE_ERRORS = (TypeError, IndexError, ValueError)

# A form is tried on a multiple of this many points.
_TRIAL_POINTS = 16
# Its components are counted at this many, a prime, which no shape of a tensor has.
_COUNTING_POINTS = 37
# Two trials differ if they do by this fraction of the values, and by more than mere round-off.
_RELATIVE_DIFFERENCE = 1e-3
_LEAST_DIFFERENCE = 1e-12


class Trial(NamedTuple):
    """What a few values show of a form: their round-off, and the largest of them."""

    precision: float = EPS
    size: float = 0.0


def call_form(
    form: Callable[..., Any], points: Array, size: int, cells: Array | None = None
) -> list[Array]:
    """The `size` components of a form at points (P, d), each (P,). They may not be finite.

    With `cells` (P,), the form gets those as its second argument.
    """
    count, d = points.shape
    if count <= max(d, size):
        # With so few points a transposed result, or a callable written for one point, could
        # have the right shape by accident.
        rows = np.resize(np.arange(count), count + max(d, size) + 1)
        padded = np.resize(points, (len(rows), d))
        return [column[:count] for column in call_form(form, padded, size, _rows_of(cells, rows))]
    entries = _entries(form, points, size, cells)
    columns = [as_numbers(entry, "the values of the form") for entry in entries]
    lone = [i for i, column in enumerate(columns) if column.ndim == 0]
    # A lone number is a constant, unless it came from a sum over the points or from one row.
    may_be_computed = len(lone) == size or any(isinstance(entries[i], np.generic) for i in lone)
    if may_be_computed:
        _require_constants(form, points, size, {i: columns[i] for i in lone}, cells)
    for i, column in enumerate(columns):
        if column.shape not in ((), (count,), (count, 1)):
            raise WhitneyError(
                f"component {i} of the form has shape {column.shape} for {count} points; "
                + _convention(d, size)
            )
        columns[i] = column.reshape(count) if column.ndim else np.full(count, column)
    return columns


def _rows_of(cells: Array | None, rows: Array) -> Array | None:
    return None if cells is None else cells[rows]


def _require_constants(
    form: Form, points: Array, size: int, numbers: dict[int, Array], cells: Array | None
) -> None:
    """Refuse a form unless it gives the same `numbers`, by component, for another set of points."""
    count, d = points.shape
    last = np.full(count + 1, -1)
    again = _entries(form, points[last], size, _rows_of(cells, last))
    for i, number in numbers.items():
        if np.isfinite(number) and np.any(again[i] != number):
            raise WhitneyError(
                f"the form returned one number for {count} points, and it is not a constant; "
                + _convention(d, size)
            )


def probe_form(
    form: Callable[..., Any], points: Array, size: int, cells: Array | None = None
) -> Trial:
    """Try a form on a few of its points (P, d).

    One whose value at a point depends on the other points, as with a norm that lacks ``axis=``,
    is refused.
    """
    is_field = hasattr(form, "space")
    if len(points) == 0 or is_field:
        return Trial()
    # More points than components or coordinates, so that `call_form` adds none.
    count = _TRIAL_POINTS * (1 + max(size, points.shape[1]) // _TRIAL_POINTS)
    few = np.linspace(0, len(points) - 1, count).astype(int)
    precision = EPS

    def watched(*arguments: Array) -> object:
        nonlocal precision
        result = form(*arguments)
        precision = max(precision, _precision_of(result))
        return result

    def values_among(extra: int) -> Array:
        """The values (size, count) at the few points, in a call with `extra` points more."""
        rows = np.concatenate([few, np.repeat(few[-1], extra)])
        values = np.array(call_form(watched, points[rows], size, _rows_of(cells, rows)))[:, :count]
        return np.nan_to_num(values, posinf=0, neginf=0)

    alone = values_among(0)
    among_more = values_among(count)
    tolerance = max(_RELATIVE_DIFFERENCE * np.abs(alone).max(), _LEAST_DIFFERENCE)
    differs = np.abs(alone - among_more).max() > tolerance
    # A noisy form differs from itself too, and is let through.
    if differs and np.array_equal(alone, values_among(0)):
        raise WhitneyError(
            "the value of the form at a point depends on the other points: does a norm, sum or "
            "mean lack axis=1? It gets all points at once, one in each row"
        )
    return Trial(precision, float(np.abs(alone).max()))


def count_components(form: Callable[..., Any], points: Array, cells: Array | None) -> int:
    """How many components a form returns at a few of its points (P, d)."""
    rows = np.resize(np.arange(len(points)), _COUNTING_POINTS)
    result = _result(form, points[rows], 1, _rows_of(cells, rows))
    if isinstance(result, tuple | list) and len(result) != len(rows):
        return len(result)
    shape = as_numbers(result, "the values of the form").shape
    has_components = len(shape) == 2 or shape not in ((), (len(rows),))
    return shape[-1] if has_components and shape[-1] != len(rows) else 1


def _precision_of(result: object) -> float:
    """The round-off of the coarsest floating-point array that a form returned; EPS at best."""
    entries = result if isinstance(result, tuple | list) else [result]
    precision = EPS
    for entry in entries:
        if isinstance(entry, np.ndarray) and entry.dtype.kind in "fc":
            precision = max(precision, float(np.finfo(entry.dtype).eps))
    return precision


def evaluate_form(form: Form, points: Array, size: int) -> Array:
    """The finite values (P, size) of a form at points (P, d)."""
    columns = call_form(form, points.copy(), size)
    require_finite_values(columns, points)
    return np.stack(columns, axis=1)


def require_finite_values(columns: list[Array], points: Array) -> None:
    """Refuse NaN and infinity, naming a point where the form has one."""
    for i, column in enumerate(columns):
        finite = np.isfinite(column)
        if not finite.all():
            at = int(np.argmin(finite))
            raise WhitneyError(
                f"the form is not finite at the point {points[at].tolist()}: "
                f"component {i} is {column[at]}"
            )


def _convention(d: int, size: int) -> str:
    """How a form is called and what it must return, for the end of a message."""
    shape = "(P,)" if size == 1 else f"(P, {size}), or a tuple of {size} components"
    return f"it gets all points at once, as x of shape (P, {d}), and must return shape {shape}"


def _explanation(
    error: Exception, form: Form, points: Array, size: int, cells: Array | None
) -> str:
    """What a form raised, and the convention only if that seems to be the cause."""
    count, d = points.shape
    message = f"the form raised {type(error).__name__}: {error}"
    if cells is not None:
        return f"{message}; in a ByCell it gets points (P, {d}) and their cells (P,)"
    if _expects_another_shape(form, points):
        return f"{message}; {_convention(d, size)}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
    where = f", in line {frames[0].lineno} of {Path(frames[0].filename).name}" if frames else ""
    ranges = " x ".join(f"[{column.min():.6g}, {column.max():.6g}]" for column in points.T)
    return f"{message}. That error is its own{where}, for {count} points in {ranges}"


def _expects_another_shape(form: Form, points: Array) -> bool:
    """Whether a form fails on rows of points but not on other layouts, or wants more columns."""

    def works(*arguments: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                form(*arguments)
        except Exception:
            return False
        return True

    first = points[0]
    rows = np.tile(first, (len(first) + 2, 1))
    if works(rows.copy()):
        return False
    wider = np.hstack([rows, rows, rows])[:, : max(3, len(first) + 1)]
    has_other_layout = works(first.copy()) or works(rows.T.copy()) or works(*rows.T.copy())
    return has_other_layout or works(wider) or works(rows[:, :-1].copy())


def _result(form: Callable[..., Any], points: Array, size: int, cells: Array | None) -> object:
    try:
        return form(points) if cells is None else form(points, cells)
    except SHAPE_ERRORS as error:
        if type(error) not in SHAPE_ERRORS:
            raise
        raise WhitneyError(_explanation(error, form, points, size, cells)) from error


def _entries(form: Form, points: Array, size: int, cells: Array | None) -> list[object]:
    """One entry for each component of what the form returns."""
    count, d = points.shape
    result = _result(form, points, size, cells)
    # A list with an entry for each point holds rows, and any other holds components.
    if isinstance(result, tuple | list) and len(result) != count:
        if len(result) != size:
            raise WhitneyError(
                f"the form returned {len(result)} components where {size} are needed; "
                + _convention(d, size)
            )
        return list(result)
    values = as_numbers(result, "the values of the form")
    if values.shape in ((count, size), (size,)):
        return list(values.T)
    if size == 1 and values.shape in ((), (count,)):
        return [values]
    raise WhitneyError(
        f"the form returned shape {values.shape} for {count} points; {_convention(d, size)}"
    )


def seen_from(form: Form, vertices: Array) -> Form:
    """A form as the simplex with these vertices (n+1, d) sees it.

    A field on a mesh has two values on a face between its cells, and offers the one on that side.
    """
    one_sided = getattr(form, "_seen_from", None)
    return form if one_sided is None else one_sided(vertices)
