"""SciPy's conjugate gradients, stopped by the energy of the error."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._util.arrays import Array
from .._util.blas import single_threaded_blas

# A Hermitian matrix, as a function of a vector (N,).
Operator: TypeAlias = Callable[[Array], Array]
# Sees each iterate, with the reduction of the error so far, and says whether to stop there.
Watcher: TypeAlias = Callable[[Array, float], bool]

# An error that leaves no more than this fraction of the residual is in the null space.
_IN_NULL_SPACE = 1e-10
# The error of a sound iteration may rise too, but by less than the root of the condition number.
_DIVERGED = 1e5


class Iterate(NamedTuple):
    """A solution, the iterations that it took, and by what factor they shrank the error."""

    solution: Array
    iterations: int
    reduction: float


class _Finished(Exception):
    """Leaves SciPy's loop, whose own test is on the plain residual."""


def conjugate_gradients(
    product: Operator,
    precondition: Operator,
    data: Array,
    reduction: float,
    limit: int,
    watch: Watcher | None = None,
) -> Iterate:
    """Solve H x = data until the error has shrunk by `reduction`, or for `limit` iterations.

    The error is measured by sqrt(r . M r), for the residual r and the preconditioner M. Unlike |r|
    that depends neither on the units of the unknowns nor on a stiff penalty. H may be singular if
    the data are in its range. Their round-off is not, and makes the iteration diverge in the end:
    it then stops, and returns its best iterate.
    """
    size = np.abs(data).max(initial=0)
    best = state = Iterate(np.zeros_like(data), 0, 1.0 if size else 0.0)
    errors: list[float] = []

    def watched(residual: Array) -> Array:
        nonlocal state, best
        smoothed = precondition(residual)
        errors.append(float(np.sqrt(abs(np.vdot(residual, smoothed)))))
        state = state._replace(reduction=errors[-1] / (errors[0] or 1.0))
        if state.reduction < best.reduction:
            best = state
        if best.iterations and state.reduction > _DIVERGED * best.reduction:
            state = best._replace(iterations=state.iterations)
            raise _Finished
        is_enough = watch is not None and watch(state.solution, state.reduction)
        if is_enough or not state.reduction > reduction or state.iterations == limit:
            raise _Finished
        return smoothed

    def record(solution: Array) -> None:
        nonlocal state
        state = Iterate(size * solution, state.iterations + 1, 0.0)

    if size:
        shape = len(data), len(data)
        matrix, inverse = (LinearOperator(shape, f, dtype=data.dtype) for f in (product, watched))
        tiny = np.finfo(float).tiny
        # Idle BLAS threads would spin between the many short products, and slow them down.
        with suppress(_Finished), single_threaded_blas():
            cg(
                matrix,
                data / size,
                rtol=0,
                atol=tiny,
                maxiter=limit + 1,
                M=inverse,
                callback=record,
            )
    return state


def on_complex(operator: Operator) -> Operator:
    """A real operator that also takes complex vectors."""

    def extended(x: Array) -> Array:
        if not np.iscomplexobj(x):
            return operator(x)
        return operator(np.ascontiguousarray(x.real)) + 1j * operator(np.ascontiguousarray(x.imag))

    return extended


def null_space_part(
    product: Operator,
    precondition: Operator,
    measure: Operator,
    probe: Array,
    limit: int,
    tolerance: float,
) -> tuple[Array, bool]:
    """The part of a random `probe` in the null space of H, and whether that is certain.

    Conjugate gradients for H x = H probe recover all of the probe but that part. `measure` takes
    the error to units in which the probe has size 1, and its moduli are the result. The search ends
    once the error has a length below `tolerance`, and the part is then zero.
    """

    def is_recovered(x: Array, _: float) -> bool:
        return bool(np.linalg.norm(measure(probe - x)) < tolerance)

    data = product(probe)
    found = conjugate_gradients(product, precondition, data, _IN_NULL_SPACE, limit, is_recovered)
    error = np.abs(measure(probe - found.solution))
    if np.linalg.norm(error) < tolerance:
        return np.zeros_like(error), True
    return error, found.reduction <= _IN_NULL_SPACE
