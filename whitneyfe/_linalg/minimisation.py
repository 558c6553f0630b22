"""Minimising a sparse quadratic under linear constraints that may repeat each other.

One symmetric factorisation, of the matrix with a stiff penalty on the constraints, serves as the
preconditioner of the method of multipliers. Each step also corrects the round-off of the last.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._util.arrays import Array
from ..errors import WhitneyError
from .sparse import row_norms, scaled

MAX_ITERATIONS = 200
# Of conjugate gradients in one solve, and of such solves.
MAX_INNER_ITERATIONS = 1000
MAX_RESTARTS = 8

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
        return self.step < 1e-8

    @property
    def defect(self) -> float:
        """The larger of the last step and the violation."""
        return float(np.nan_to_num(max(self.step, self.violation.max(initial=0)), nan=np.inf))


def best_minimum(
    attempt: Callable[[float], Minimum], stiffnesses: Iterable[float], enough: float = 1e-11
) -> Minimum:
    """Try stiffnesses until one works, and return the best result.

    Too stiff a penalty drowns the matrix of a stretched mesh in round-off, and too soft a one is
    slow to tell constraints apart that nearly repeat each other.
    """
    found = []
    for stiffness in stiffnesses:
        found.append(attempt(stiffness))
        if found[-1].defect < enough:
            break
    return min(found, key=lambda minimum: minimum.defect)


class Quadratic:
    """The problem min x^H H x / 2 - Re g^H x subject to C x = c, for H positive semidefinite.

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
        self._units, self._stiffness, self._shift = scale**-0.5, stiffness, shift
        if constraints is None:
            constraints = sparse.csr_array((0, len(scale)))
        lengths = row_norms(scaled(None, constraints, self._units))
        self._row_units = 1 / np.where(lengths > 0, lengths, 1)
        self._rows = scaled(self._row_units, constraints, self._units)
        system = scaled(self._units, matrix, self._units) + shift * sparse.eye_array(len(scale))
        if constraints.shape[0]:
            system = system + stiffness * (self._rows.conj().T @ self._rows)
        system = sparse.csc_array(system)
        if system.nnz >= 2**31:
            raise WhitneyError("the problem is too large for a sparse factorisation; lower r")
        system.indices, system.indptr = (a.astype(np.intc) for a in (system.indices, system.indptr))
        self._is_real = not np.iscomplexobj(system.data)
        self._factor = splu(
            system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )

    def _precondition(self, data: Array) -> Array:
        if self._is_real and np.iscomplexobj(data):
            return self._factor.solve(data.real) + 1j * self._factor.solve(data.imag)
        return self._factor.solve(data)

    def _solve(self, data: Array, goal: float | None = None) -> tuple[Array, int]:
        """The solution of the penalised system, and the number of iterations.

        Conjugate gradients stop when each column's residual is no longer than `goal`, or else
        when it has fallen by 10^6.
        """
        if self._product is None:
            return self._precondition(data), 1
        units, rows = self._units[:, None], self._rows
        x, residual, direction = np.zeros_like(data), data, np.zeros_like(data)
        first, energy = np.zeros(0), np.ones(data.shape[1])
        for iteration in range(MAX_INNER_ITERATIONS):
            smoothed = self._precondition(residual)
            energy, last = np.abs((residual.conj() * smoothed).sum(axis=0)), energy
            first = first if len(first) else energy
            done = (
                energy <= 1e-12 * first
                if goal is None
                else np.linalg.norm(residual, axis=0) <= goal
            )
            if done.all():
                return x, iteration
            direction = smoothed + energy / np.where(last > 0, last, 1) * direction
            image = units * self._product(units * direction) + self._shift * direction
            image = image + self._stiffness * (rows.conj().T @ (rows @ direction))
            curvature = np.abs((direction.conj() * image).sum(axis=0))
            length = energy / np.where(curvature > 0, curvature, np.inf)
            x, residual = x + length * direction, residual - length * image
        return x, MAX_INNER_ITERATIONS

    def free_unknowns(self) -> Array:
        """A mask of the unknowns that some direction moves at a cost below the shift.

        Inverse iteration on random vectors damps every other direction. With a `product`, the
        mask is empty just if it should be, but otherwise holds only the freest unknowns.
        """
        start = probes = np.random.default_rng(0).normal(size=(len(self._units), 2))
        for _ in range(8):
            probes = self._shift * self._precondition(probes)
            if np.abs(probes).max() < 1e-5:
                break
        free = np.abs(probes).max(axis=1) > 1e-5
        if self._product is None or free.any():
            return free
        probe = start[:, :1]
        for _ in range(3):
            solution, iterations = self._solve(probe, 1e-3)
            probe = self._shift * solution
            if iterations == MAX_INNER_ITERATIONS:
                break
            if np.abs(probe).max() < 1e-5:
                return free
        return np.abs(probe[:, 0]) > np.abs(probe).max() / 30

    def minimise(
        self, descent: Callable[[Array | None], Array], targets: Array | None, enough: float = 0.0
    ) -> Minimum:
        """Solve for K right-hand sides, to round-off or until a step is below `enough`.

        `descent` maps x (N, K) to g - H x, and None to g. `targets` is c (rows, K); None is zero.
        """
        units, rows, stiffness = self._units[:, None], self._rows, self._stiffness
        force = units * descent(None)
        wanted = 0.0 if targets is None else self._row_units[:, None] * targets
        x = np.zeros_like(force)
        missed = wanted - rows @ x
        multipliers = np.zeros_like(missed)
        first, steps = 0.0, [np.inf]
        most, iterations = (MAX_ITERATIONS if self._product is None else MAX_RESTARTS), 0
        enough = max(enough, 1e-16 if self._product is None else 1e-11)
        while len(steps) <= most:
            pushed = force + rows.conj().T @ (multipliers + stiffness * missed)
            change, spent = self._solve(pushed)
            x, iterations = x + change, iterations + spent
            missed = wanted - rows @ x
            multipliers = multipliers + stiffness * missed
            # The energy of a step is blind to drift along the null space of a singular H.
            energy = np.sqrt(abs(np.vdot(change, pushed)))
            first = first or max(energy, float(np.linalg.norm(force))) or 1.0
            step = float(energy / first)
            if self._product and not rows.shape[0] and spent < MAX_INNER_ITERATIONS:
                step *= 1e-6  # what the next one would be, which is too dear to find out
            steps.append(step)
            stalled = len(steps) > 20 and min(steps[-10:]) > 0.9 * min(steps[:-10])
            if not enough < step < 1e6 or 0.7 * steps[-2] < step < 1e-9 or stalled:
                break
            force = units * descent(units * x)
        size = max(np.abs(x).max(), np.abs(wanted).max(initial=0), np.abs(force).max()) or 1.0
        return Minimum(units * x, iterations, step, np.abs(missed).max(axis=1) / size)
