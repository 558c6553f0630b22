"""Compiling loops with Numba. Import this, and the modules that use it, only when needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity, as in NumPy. Sums may be fused and reordered, but NaN and
# infinity keep their meaning, which the other "fastmath" flags would give up.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the result on disk.

    Numba caches beside the source, or in the user's cache folder if that is read-only. It notices
    a change in the function's own file, but not in another file that the function calls into.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder at all can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A step of a compiled loop, which is written into its caller and so costs no call."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A function that only compiled code calls. It is kept on disk as a part of its caller."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def lean_subroutine(function: Function) -> Function:
    """A `subroutine` that allocates no array and returns none, and so counts no references.

    Counting them costs a short call with many arrays more than its arithmetic does.
    """
    return cast(Function, numba.njit(_nrt=False, **_OPTIONS)(function))
