"""Minimising a sparse quadratic under linear constraints that may repeat each other.

The problem is  min x^H H x / 2 - Re g^H x  subject to  C x = c,  with H positive semidefinite.
The method of multipliers solves it with one factorisation, that of H + stiffness C^H C:

    x += (H + stiffness C^H C)^-1 (g - H x + C^H (y + stiffness (c - C x)))
    y += stiffness (c - C x)

Each step also corrects the round-off of the last.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .sparse import factorised, row_norms, scaled

MAX_STEPS = 200
# Of conjugate gradients in one solve, and of steps that need such a solve.
MAX_INNER_ITERATIONS = 1000
MAX_RESTARTS = 8

# Sizes of a step, relative to the first.
CONVERGED = 1e-8
_FINEST_DIRECT_STEP = 1e-16
_FINEST_ITERATIVE_STEP = 1e-11
_DIVERGED = 1e6
# A step below this size that is hardly smaller than the last is round-off.
_NEAR_ROUND_OFF = 1e-9
_HARDLY_SMALLER = 0.7
# The steps have stalled if the best of this many is not clearly better than the best before.
_STALL_WINDOW = 10
_CLEARLY_BETTER = 0.9

# By how much one run of conjugate gradients shrinks the error.
_INNER_REDUCTION = 1e-6

# Inverse iteration: a direction that keeps this much of a random vector of size 1 is free.
_FREE = 1e-5
_PROBE_STEPS = 8
_ITERATIVE_PROBE_STEPS = 3
_PROBE_RESIDUAL = 1e-3
_FREEST_SHARE = 1 / 30

Product: TypeAlias = Callable[[Array], Array]


class Minimum(NamedTuple):
    """Solutions (N, K), with the relative size of the last step and of each row's violation."""

    solution: Array
    iterations: int
    step: float
    violation: Array

    @property
    def converged(self) -> bool:
        """Whether the last step was negligible."""
        return self.step < CONVERGED

    @property
    def defect(self) -> float:
        """The larger of the last step and the violation."""
        return float(np.nan_to_num(max(self.step, self.violation.max(initial=0)), nan=np.inf))


def best_minimum(
    attempt: Callable[[float], Minimum], stiffnesses: Iterable[float], enough: float = 1e-11
) -> Minimum:
    """Try stiffnesses until the defect of one is below `enough`, and return the best result.

    Too stiff a penalty drowns the matrix of a stretched mesh in round-off, and too soft a one is
    slow to tell constraints apart that nearly repeat each other.
    """
    found = []
    for stiffness in stiffnesses:
        found.append(attempt(stiffness))
        if found[-1].defect < enough:
            break
    return min(found, key=lambda minimum: minimum.defect)


def _should_stop(steps: list[float], enough: float) -> bool:
    """Whether the relative sizes of the steps so far say that another is of no use."""
    step = steps[-1]
    if not step < _DIVERGED:  # which NaN is not either
        return True
    is_small_enough = step <= enough
    is_round_off = len(steps) > 1 and _HARDLY_SMALLER * steps[-2] < step < _NEAR_ROUND_OFF
    recent = steps[-_STALL_WINDOW:]
    earlier = steps[:-_STALL_WINDOW]
    has_stalled = len(earlier) >= _STALL_WINDOW and min(recent) > _CLEARLY_BETTER * min(earlier)
    return is_small_enough or is_round_off or has_stalled


class Minimiser:
    """The problem of this module for one H and C. Inside, both are scaled to entries of size 1.

    Parameters
    ----------
    matrix : (N, N) sparse array
        H.
    scale : (N,) array
        Positive and about the diagonal of H. The other two parameters are relative to it.
    constraints : (rows, N) sparse array, optional
        C.
    stiffness : float
        The weight of the penalty.
    shift : float
        Added to the diagonal of the preconditioner, which lets H be singular.
    product : callable, optional
        H times columns (N, K). Then `matrix` need only resemble H, with the same null space or a
        smaller one, and preconditions conjugate gradients.
    """

    def __init__(
        self,
        matrix: sparse.sparray,
        scale: Array,
        constraints: sparse.csr_array | None = None,
        stiffness: float = 1.0,
        shift: float = 0.0,
        product: Product | None = None,
    ) -> None:
        self._product = product
        self._stiffness = stiffness
        self._shift = shift
        self._units = scale**-0.5
        if constraints is None:
            constraints = sparse.csr_array((0, len(scale)))
        lengths = row_norms(scaled(None, constraints, self._units))
        self._row_units = 1 / np.where(lengths > 0, lengths, 1)
        self._rows = scaled(self._row_units, constraints, self._units)

        system = scaled(self._units, matrix, self._units) + shift * sparse.eye_array(len(scale))
        if constraints.shape[0]:
            system = system + stiffness * (self._rows.conj().T @ self._rows)
        self._is_real = system.dtype.kind != "c"
        self._factor = factorised(system)

    def _precondition(self, data: Array) -> Array:
        if self._is_real and np.iscomplexobj(data):
            return self._factor.solve(data.real) + 1j * self._factor.solve(data.imag)
        return self._factor.solve(data)

    def _penalised_product(self, product: Product, x: Array) -> Array:
        """(H + shift + stiffness C^H C) x."""
        units = self._units[:, None]
        penalty = self._stiffness * (self._rows.conj().T @ (self._rows @ x))
        return units * product(units * x) + self._shift * x + penalty

    def _solve(self, data: Array, goal: float | None = None) -> tuple[Array, int]:
        """The solution of the penalised system, and the number of iterations.

        Conjugate gradients stop when each column's residual is no longer than `goal`, or else
        when it has fallen by `_INNER_REDUCTION`.
        """
        if self._product is None:
            return self._precondition(data), 1
        x = np.zeros_like(data)
        residual = data
        direction = np.zeros_like(data)
        energies = [np.ones(data.shape[1])]
        for iteration in range(MAX_INNER_ITERATIONS):
            smoothed = self._precondition(residual)
            energy = np.abs((residual.conj() * smoothed).sum(axis=0))
            last = energies[-1]
            energies.append(energy)
            if goal is None:
                is_done = energy <= _INNER_REDUCTION**2 * energies[1]
            else:
                is_done = np.linalg.norm(residual, axis=0) <= goal
            if is_done.all():
                return x, iteration
            direction = smoothed + energy / np.where(last > 0, last, 1) * direction
            image = self._penalised_product(self._product, direction)
            curvature = np.abs((direction.conj() * image).sum(axis=0))
            length = energy / np.where(curvature > 0, curvature, np.inf)
            x = x + length * direction
            residual = residual - length * image
        return x, MAX_INNER_ITERATIONS

    def free_unknowns(self) -> Array:
        """A mask of the unknowns that some direction moves at a cost below the shift.

        Inverse iteration on random vectors damps every other direction. With a `product`, the
        mask is empty just if it should be, but otherwise holds only the freest unknowns.
        """
        start = np.random.default_rng(0).normal(size=(len(self._units), 2))
        probes = start
        for _ in range(_PROBE_STEPS):
            probes = self._shift * self._precondition(probes)
            if np.abs(probes).max() < _FREE:
                break
        free = np.abs(probes).max(axis=1) > _FREE
        if self._product is None or free.any():
            return free
        probe = start[:, :1]
        for _ in range(_ITERATIVE_PROBE_STEPS):
            solution, iterations = self._solve(probe, _PROBE_RESIDUAL)
            probe = self._shift * solution
            if iterations == MAX_INNER_ITERATIONS:
                break
            if np.abs(probe).max() < _FREE:
                return free
        return np.abs(probe[:, 0]) > _FREEST_SHARE * np.abs(probe).max()

    def minimise(
        self, descent: Callable[[Array | None], Array], targets: Array | None, enough: float = 0.0
    ) -> Minimum:
        """Solve for K right-hand sides, to round-off or until a step is below `enough`.

        `descent` maps x (N, K) to g - H x, and None to g. `targets` is c (rows, K); None is zero.
        """
        units = self._units[:, None]
        rows = self._rows
        is_direct = self._product is None
        enough = max(enough, _FINEST_DIRECT_STEP if is_direct else _FINEST_ITERATIVE_STEP)
        force = units * descent(None)
        wanted = 0.0 if targets is None else self._row_units[:, None] * targets
        x = np.zeros_like(force)
        missed = wanted - rows @ x
        multipliers = np.zeros_like(missed)
        first_size = 0.0
        steps: list[float] = []
        iterations = 0
        for _ in range(MAX_STEPS if is_direct else MAX_RESTARTS):
            total_force = force + rows.conj().T @ (multipliers + self._stiffness * missed)
            change, spent = self._solve(total_force)
            iterations += spent
            x = x + change
            missed = wanted - rows @ x
            multipliers = multipliers + self._stiffness * missed

            # The energy of a step is blind to drift along the null space of a singular H.
            size = float(np.sqrt(abs(np.vdot(change, total_force))))
            first_size = first_size or max(size, float(np.linalg.norm(force))) or 1.0
            if not is_direct and not rows.shape[0] and spent < MAX_INNER_ITERATIONS:
                size *= _INNER_REDUCTION  # what the next one would be, which is too dear to find
            steps.append(size / first_size)
            if _should_stop(steps, enough):
                break
            force = units * descent(units * x)
        scale = max(np.abs(x).max(), np.abs(wanted).max(initial=0), np.abs(force).max()) or 1.0
        return Minimum(units * x, iterations, steps[-1], np.abs(missed).max(axis=1) / scale)
