"""The checks that turn users' arguments into numbers, choices and arrays."""

from collections.abc import Sequence
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import WhitneyError
from .arrays import Array

Choice = TypeVar("Choice", bound=str)

# NumPy's letters for the kinds of dtype: boolean, signed, unsigned, floating and complex.
_NUMBER_KINDS = "biufc"
_INTEGER_KINDS = "iu"


def as_integer(value: object, name: str, low: int, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise WhitneyError(f"must be an integer, not {value!r}", argument=name)
    is_too_high = high is not None and value > high
    if value < low or is_too_high:
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise WhitneyError(f"= {value} is out of range: it must be {allowed}", argument=name)
    return int(value)


def as_magnitude(
    value: object, name: str, meaning: str = "a finite number of at least 0", *, bools: bool = True
) -> float:
    """Return `value` as a finite float of at least 0; `meaning` says so in the message.

    Clear `bools` where a user might take the argument for a switch.
    """
    is_refused_switch = isinstance(value, bool) and not bools
    if is_refused_switch or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise WhitneyError(f"must be {meaning}, not {value!r}", argument=name)
    return float(value)


def as_choice(value: object, name: str, choices: Sequence[Choice]) -> Choice:
    """Return `value` if it is one of the named `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise WhitneyError(
            f"must be one of {', '.join(map(repr, choices))}, not {value!r}", argument=name
        )
    return choices[choices.index(value)]


def as_numbers(values: object, name: str, *, real: bool = False) -> Array:
    """Return `values` in double precision, complex if they are; masked entries become NaN."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise WhitneyError(
            f"must be a rectangular array of numbers: {error}", argument=name
        ) from None
    if array.dtype.kind not in _NUMBER_KINDS:
        raise WhitneyError(
            f"must be an array of numbers, not {type(values).__name__} of dtype {array.dtype}",
            argument=name,
        )
    is_complex = array.dtype.kind == "c"
    if is_complex and real:
        raise WhitneyError("must be real, not complex", argument=name)
    array = array.astype(complex if is_complex else float, copy=False)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def as_vector(values: object, name: str, size: int, each: str, *, real: bool = False) -> Array:
    """Return `values` with shape (size,): one number for each thing that `each` names."""
    array = as_numbers(values, name, real=real)
    if array.shape != (size,):
        raise WhitneyError(
            f"must have shape ({size},), one per {each}, not {array.shape}", argument=name
        )
    return array


def as_indices(values: object, name: str, count: int) -> Array:
    """Return `values` as integers from 0 to `count` - 1."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise WhitneyError(
            f"must be a rectangular array of integers: {error}", argument=name
        ) from None
    holds_whole_floats = array.dtype.kind == "f" and bool(np.all(array == np.round(array)))
    if array.dtype.kind not in _INTEGER_KINDS and not holds_whole_floats:
        raise WhitneyError(f"must be integers, not of dtype {array.dtype}", argument=name)
    if array.size and (array.min() < 0 or array.max() >= count):
        entries = np.atleast_1d(array)
        where = np.argwhere((entries < 0) | (entries >= count))[0]
        raise WhitneyError(
            f"{name}{where.tolist()} is {entries[tuple(where)]}, "
            f"but the numbers run from 0 to {count - 1}"
        )
    return array.astype(np.intp, copy=False)


def as_selection(selection: ArrayLike, name: str, count: int) -> Array:
    """Return a mask or a list of indices as a mask (count,)."""
    array = np.asarray(selection)
    if array.dtype == bool:
        if array.shape != (count,):
            raise WhitneyError(f"the mask {name} must have shape ({count},), not {array.shape}")
        return array.copy()
    indices = as_indices(array, name, count)
    # Of two things, [0, 1] is a likely list of indices.
    has_shape_of_mask = indices.shape == (count,) and count > 2
    if has_shape_of_mask and indices.max() <= 1:
        raise WhitneyError(
            "looks like a mask of zeros and ones; give it the dtype bool", argument=name
        )
    mask = np.zeros(count, dtype=bool)
    mask[indices] = True
    return mask


def as_points(points: ArrayLike, dimension: int) -> Array:
    """Return `points` with shape (P, dimension). A flat array is one point, or P on a line."""
    array = as_numbers(points, "points", real=True)
    is_unambiguous = dimension == 1 or array.size in (0, dimension)
    if array.ndim <= 1 and is_unambiguous:
        return array.reshape(-1, dimension)
    if array.ndim != 2 or array.shape[1] != dimension:
        is_transposed = array.ndim == 2 and array.shape[0] == dimension
        hint = "; transpose it" if is_transposed else ""
        raise WhitneyError(
            f"must have shape (P, {dimension}), one row per point, not {array.shape}{hint}",
            argument="points",
        )
    return array


def require_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity, naming the first row that holds one."""
    finite = np.isfinite(array)
    if not finite.all():
        row = int(np.argwhere(~finite)[0, 0])
        raise WhitneyError(
            f"must be finite, but number {row} is {array[row].tolist()}", argument=name
        )
