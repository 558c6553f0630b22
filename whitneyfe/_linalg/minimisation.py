"""Minimising a sparse quadratic under linear constraints that may repeat each other.

The problem is  min x^H H x / 2 - Re g^H x  subject to  C x = c,  with H positive semidefinite.
The augmented Lagrangian method solves it with one matrix, H + stiffness C^H C:

    x += (H + stiffness C^H C)^-1 (g - H x + C^H (y + stiffness (c - C x)))
    y += stiffness (c - C x)

That matrix is factorised, or solved by conjugate gradients. Each step also corrects the round-off
of the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .._util.workers import Progress
from .krylov import Operator, conjugate_gradients, on_complex
from .sparse import factorised, row_norms, scaled

MAX_STEPS = 200

# Sizes of a step, relative to the first.
CONVERGED = 1e-8
_FINEST_DIRECT_STEP = 1e-16
_FINEST_ITERATIVE_STEP = 2e-12
_DIVERGED = 1e6
# A step below this size that is hardly smaller than the last is round-off.
_NEAR_ROUND_OFF = 1e-9
_HARDLY_SMALLER = 0.7
# The steps have stalled if the best of this many is not clearly better than the best before.
_STALL_WINDOW = 10
_CLEARLY_BETTER = 0.9

# The most by which one run of conjugate gradients shrinks the error: without constraints, and
# between two steps of the multipliers.
_INNER_REDUCTION = 1e-9
_CONSTRAINED_REDUCTION = 1e-6
# The last run aims this much below the tolerance.
_MARGIN = 0.5

# Inverse iteration: a direction that keeps this much of a random vector of size 1 is free.
_FREE = 1e-5
_PROBE_STEPS = 8

# Maps x (N, K) to the residual g - H x, and None to g.
Residual: TypeAlias = Callable[[Array | None], Array]


class Minimum(NamedTuple):
    """Solutions (N, K), with the relative size of the last step and of each row's violation.

    Where the solver's own unknowns are others than those of the solution, `state` holds them.
    """

    solution: Array
    iterations: int
    step: float
    violation: Array
    state: Array | None = None

    @property
    def converged(self) -> bool:
        """Whether the last step was negligible."""
        return self.step < CONVERGED

    @property
    def defect(self) -> float:
        """The larger of the last step and the violation."""
        return float(np.nan_to_num(max(self.step, self.violation.max(initial=0)), nan=np.inf))


def best_minimum(
    attempt: Callable[[float], Minimum], stiffnesses: Iterable[float], tolerance: float = 1e-11
) -> Minimum:
    """Try stiffnesses until the defect of one is below `tolerance`, and return the best result.

    Too stiff a penalty drowns the matrix of a stretched mesh in round-off, and too soft a one is
    slow to tell constraints apart that nearly repeat each other.
    """
    found = []
    for stiffness in stiffnesses:
        found.append(attempt(stiffness))
        if found[-1].defect < tolerance:
            break
    return min(found, key=lambda minimum: minimum.defect)


def _should_stop(steps: list[float], tolerance: float) -> bool:
    """Whether the relative sizes of the steps so far say that another is of no use."""
    step = steps[-1]
    if not step < _DIVERGED:  # which NaN is not either
        return True
    is_small_enough = step <= tolerance
    is_round_off = len(steps) > 1 and _HARDLY_SMALLER * steps[-2] < step < _NEAR_ROUND_OFF
    recent = steps[-_STALL_WINDOW:]
    earlier = steps[:-_STALL_WINDOW]
    has_stalled = len(earlier) >= _STALL_WINDOW and min(recent) > _CLEARLY_BETTER * min(earlier)
    return is_small_enough or is_round_off or has_stalled


def row_scales(constraints: sparse.csr_array, scale: Array) -> Array:
    """What gives each row of C the length 1, in unknowns for which H has the diagonal 1."""
    lengths = row_norms(scaled(None, constraints, scale**-0.5))
    return 1 / np.where(lengths > 0, lengths, 1)


class Minimiser(ABC):
    """The problem of this module for one H and C. Inside, both are scaled to entries of size 1.

    Parameters
    ----------
    scale : (N,) array
        Positive and about the diagonal of H.
    constraints : (rows, N) sparse array or None
        C.
    stiffness : float
        The weight of the penalty, relative to the scale.
    """

    _finest_step: float

    def __init__(
        self, scale: Array, constraints: sparse.csr_array | None, stiffness: float
    ) -> None:
        self._stiffness = stiffness
        self._units = scale**-0.5
        if constraints is None:
            constraints = sparse.csr_array((0, len(scale)))
        self._row_units = row_scales(constraints, scale)
        self._rows = scaled(self._row_units, constraints, self._units)

    @abstractmethod
    def _step(self, force: Array, steps: list[float], tolerance: float, spent: int) -> "_Step":
        """The penalised matrix solved for `force`, after these steps and `spent` iterations."""

    def _first_size(self, size: float, force: Array) -> float:
        """What the first step counts as."""
        return size

    def minimise(
        self,
        residual: Residual,
        targets: Array | None,
        tolerance: float = 0.0,
        start: Array | None = None,
    ) -> Minimum:
        """Solve for K right-hand sides, to round-off or until a step is below `tolerance`.

        `targets` is c (rows, K); None is zero. From a `start`, a step is small enough beside the
        first one, and round-off beside the solution.
        """
        units = self._units[:, None]
        rows = self._rows
        first_size = 0.0
        if start is not None and not tolerance:
            first_size = float(np.sqrt(abs(np.vdot(start, residual(None)))))
        tolerance = max(tolerance, self._finest_step)
        force = units * residual(start)
        wanted = 0.0 if targets is None else self._row_units[:, None] * targets
        x = np.zeros_like(force) if start is None else start / units
        missed = wanted - rows @ x
        multipliers = np.zeros_like(missed)
        steps: list[float] = []
        iterations = 0
        for _ in range(MAX_STEPS):
            total_force = force + rows.conj().T @ (multipliers + self._stiffness * missed)
            step = self._step(total_force, steps, tolerance, iterations)
            iterations += step.iterations
            x = x + step.change
            missed = wanted - rows @ x
            multipliers = multipliers + self._stiffness * missed

            # The energy of a step is blind to drift along the null space of a singular H.
            size = float(np.sqrt(abs(np.vdot(step.change, total_force))))
            first_size = first_size or self._first_size(size, force) or 1.0
            steps.append(size * step.next_ratio / first_size)
            if step.is_last or _should_stop(steps, tolerance):
                break
            force = units * residual(units * x)
        scale = max(np.abs(x).max(), np.abs(wanted).max(initial=0), np.abs(force).max()) or 1.0
        return Minimum(units * x, iterations, steps[-1], np.abs(missed).max(axis=1) / scale)


class _Step(NamedTuple):
    change: Array
    iterations: int
    next_ratio: float = 1.0  # how much smaller the next step would be, where that is known
    is_last: bool = False


class DirectMinimiser(Minimiser):
    """By one factorisation of `matrix`, which is H. A `shift` lets H be singular."""

    _finest_step = _FINEST_DIRECT_STEP

    def __init__(
        self,
        matrix: sparse.sparray,
        scale: Array,
        constraints: sparse.csr_array | None = None,
        stiffness: float = 1.0,
        shift: float = 0.0,
    ) -> None:
        super().__init__(scale, constraints, stiffness)
        self._shift = shift
        system = scaled(self._units, matrix, self._units) + shift * sparse.eye_array(len(scale))
        if self._rows.shape[0]:
            system = system + stiffness * (self._rows.conj().T @ self._rows)
        solve = factorised(system).solve
        self._solve: Operator = solve if system.dtype.kind == "c" else on_complex(solve)

    def _step(self, force: Array, steps: list[float], tolerance: float, spent: int) -> _Step:
        return _Step(self._solve(force), 1)

    def _first_size(self, size: float, force: Array) -> float:
        return max(size, float(np.linalg.norm(force)))

    def inverse(self, data: Array) -> Array:
        """The inverse of the penalised matrix, times a vector (N,)."""
        return self._units * self._solve(self._units * data)

    def free_unknowns(self) -> Array:
        """A mask of the unknowns that some direction moves at a cost below the shift.

        Inverse iteration on random vectors damps every other direction.
        """
        probes = np.random.default_rng(0).normal(size=(len(self._units), 2))
        for _ in range(_PROBE_STEPS):
            probes = self._shift * self._solve(probes)
            if np.abs(probes).max() < _FREE:
                break
        return np.abs(probes).max(axis=1) > _FREE


class IterativeMinimiser(Minimiser):
    """By conjugate gradients, with at most `limit` iterations for each right-hand side.

    `product` is H, and `precondition` resembles the inverse of the penalised matrix. `progress` is
    told of the digits that were gained.
    """

    _finest_step = _FINEST_ITERATIVE_STEP

    def __init__(
        self,
        product: Operator,
        precondition: Operator,
        scale: Array,
        constraints: sparse.csr_array | None = None,
        stiffness: float = 1.0,
        *,
        limit: int,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(scale, constraints, stiffness)
        self._product = product
        self._precondition = precondition
        self._limit = limit
        self._progress = progress

    def _penalised(self, x: Array) -> Array:
        image = self._units * self._product(self._units * x)
        if self._rows.shape[0]:
            image = image + self._stiffness * (self._rows.conj().T @ (self._rows @ x))
        return image

    def _preconditioned(self, residual: Array) -> Array:
        return self._precondition(residual / self._units) / self._units

    def _step(self, force: Array, steps: list[float], tolerance: float, spent: int) -> _Step:
        is_constrained = self._rows.shape[0] > 0
        error = steps[-1] if steps else 1.0
        reduction = min(max(_INNER_REDUCTION, _MARGIN * tolerance / error), _MARGIN)
        if is_constrained:  # the energy of the penalty inflates the first step
            reduction = max(_CONSTRAINED_REDUCTION, tolerance / np.sqrt(self._stiffness))

        def watch(_: Array, reached: float) -> bool:
            if self._progress is not None:
                fraction = np.log(max(error * reached, tolerance)) / np.log(tolerance)
                self._progress(int(100 * max(fraction, 0)), 100)
            return False

        limit = max(1, self._limit - spent)
        found = [
            conjugate_gradients(
                self._penalised, self._preconditioned, column, reduction, limit, watch
            )
            for column in force.T
        ]
        iterations = max(iterate.iterations for iterate in found)
        reached = max(iterate.reduction for iterate in found)
        has_failed = not reached <= reduction
        return _Step(
            np.column_stack([iterate.solution for iterate in found]),
            iterations,
            # To find out the next step would cost as much as this one.
            next_ratio=1.0 if is_constrained or has_failed else reached,
            is_last=has_failed,
        )
