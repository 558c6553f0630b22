"""The array type, and small helpers for arrays."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

from ..errors import listing as listing  # released pickles of a Fitter look for it here

Array: TypeAlias = NDArray[Any]

# Some of many things: their numbers, or a run of them.
Which: TypeAlias = Array | slice
ALL = slice(None)


def read_only(array: Array) -> Array:
    """Lock an array that nobody else holds, and return it."""
    array.flags.writeable = False
    return array


def squeeze_scalar(values: Array) -> Array:
    """Drop the last axis, that of the components, if there is only one."""
    return values[..., 0] if values.shape[-1] == 1 else values
