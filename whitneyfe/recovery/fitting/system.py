"""A fit for one set of data: the choice of its solver, and what the data determine."""

from collections.abc import Callable

import numpy as np

from ..._linalg.minimisation import Minimum
from ..._linalg.sparse import LARGEST_SEPARATOR, SMALL_SEPARATOR, separator_size
from ..._util.arrays import Array, read_only
from ..._util.workers import Progress
from ...errors import Cures, Phrase, WhitneyError, listing
from .direct import DirectSolver
from .multilevel import MultilevelSolver
from .problem import SOLVED, FitProblem

# Up to this many unknowns even a full matrix factorises quickly.
SMALL = 5000
# In two dimensions the factors stay sparse if a support crosses no more cells than this.
_FEW_CROSSINGS = 4
# A penalty couples a cell with its neighbours, which makes the stencil about this many cells wide.
_PENALTY_WIDTH = 1.7
# The multilevel solver gives way to a factorisation after a number of iterations between these.
_LEAST_LIMIT = 300
_MOST_LIMIT = 3000
_MOST_FOR_A_REPORT = 100


def choose_solver(problem: FitProblem) -> tuple[DirectSolver | MultilevelSolver, bool]:
    """The solver for a problem of this size, and whether a factorisation could take over."""
    space = problem.space
    if space.dim <= SMALL:
        return DirectSolver(problem), False
    n = space.mesh.dim
    cells = len(space.mesh.cells)
    crossings = float(np.sqrt(np.mean(problem.data.crossings**2)))
    width = max(crossings, _PENALTY_WIDTH if problem.smooths else 1.0)
    separator = separator_size(cells, space.dim / cells, width, n)
    is_sparse = crossings <= _FEW_CROSSINGS if n == 2 else separator <= SMALL_SEPARATOR
    if is_sparse or not MultilevelSolver.suits(problem):
        return DirectSolver(problem), False
    if separator > LARGEST_SEPARATOR:
        return MultilevelSolver(problem, _MOST_LIMIT), False
    # The costlier the factorisation, the longer the iteration may try.
    return MultilevelSolver(problem, int(np.clip(separator / 4, _LEAST_LIMIT, _MOST_LIMIT))), True


class FitSystem:
    """Solves a problem for any data and smoothing, and refuses one that is undetermined."""

    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self._undetermined: Array | None = None
        self._solver, self._has_fallback = choose_solver(problem)
        if problem.smooths:
            self._require_determined_with_smoothing()
        else:
            fill = Phrase("pass {} to fill them", smoothing="auto")
            cures: Cures = ["add data there", Phrase("lower {}", "r"), "coarsen the mesh", fill]
            self._require_none(lambda: self._solver.undetermined(None), cure=cures)
            self._undetermined = read_only(np.empty(0, dtype=np.intp))

    def _fall_back(self) -> bool:
        """Turn from the iteration to a factorisation, if that is possible."""
        if not self._has_fallback:
            return False
        self._has_fallback = False
        self._solver = DirectSolver(self.problem)
        return True

    def _require_determined_with_smoothing(self) -> None:
        # Data that determine the field alone do so with smoothing, and the report needs that test.
        if self._solver.is_direct and len(self.undetermined_cells(0)) == 0:
            return
        kind = "linear" if self.problem.operators.is_curvature else "constant"
        reason: list[str | Phrase] = [
            f"; smoothing cannot help, since a {kind} field there goes unseen: each connected "
            "piece of the mesh needs data in every direction"
        ]
        if self.problem.operators.is_curvature:
            reason += [
                ", and not all on one line or plane. Round-off does the same where thousands of "
                "cells lie between the data, or cells are extremely thin. ",
                Phrase("With {} the data need only fix a constant", penalty="slope"),
            ]
        self._require_none(lambda: self._solver.undetermined_with_smoothing(), *reason)

    def _require_none(
        self, find: Callable[[], Array | None], *reason: str | Phrase, cure: Cures = ()
    ) -> None:
        """Refuse the undetermined cells that the solver finds, or that it cannot rule out."""
        cells = find()
        if cells is None and self._fall_back():
            cells = find()
        if cells is None:
            smooth = [] if self.problem.smooths else [Phrase("pass {}", smoothing="auto")]
            raise WhitneyError(
                "the data barely determine the field, if at all: an iteration cannot recover a "
                "known one from them",
                cure=["add data", Phrase("lower {}", "r"), *smooth],
            )
        if len(cells):
            least = "" if self._solver.is_direct else "at least "
            raise WhitneyError(
                f"the data leave {least}{len(cells)} of {len(self.problem.space.mesh.cells)} cells "
                f"undetermined (cells {listing(cells)})",
                *reason,
                cure=cure,
            )

    def undetermined_cells(self, iterations: int) -> Array:
        """The cells that only the smoothing determines, sought in at most so many iterations."""
        if self._undetermined is None:
            found = self._solver.undetermined(int(np.clip(iterations, 1, _MOST_FOR_A_REPORT)))
            assert found is not None
            self._undetermined = read_only(found)
        return self._undetermined

    def estimate(
        self, data: Array, targets: Array, smoothing: float, tolerance: float, start: Array | None
    ) -> Minimum | None:
        """Minima for K columns of data, to a relative `tolerance`; None if that fails.

        `start` is the `state` of earlier minima, if there are any.
        """
        minimum = self._solver.solve(data, targets, smoothing, tolerance, start)
        if minimum.step <= (SOLVED if self._solver.is_direct else tolerance):
            return minimum
        # Without a first estimate there would be no choice at all.
        if start is None and self.problem.operators.is_curvature and self._fall_back():
            return self.estimate(data, targets, smoothing, tolerance, None)
        return None

    def solve(
        self,
        data: Array,
        targets: Array,
        smoothing: float,
        start: Array | None,
        progress: Progress | None,
    ) -> Minimum:
        """The minimum for finite data (M,) and the `targets` of the exact rows.

        `start` (N, 1) is the `state` of an estimate, if there was one.
        """
        arguments = data[:, None], targets[:, None], smoothing
        minimum = self._solver.solve(*arguments, start=start, progress=progress)
        if not minimum.converged and self._fall_back():
            minimum = self._solver.solve(*arguments, progress=progress)
        if not minimum.converged:
            raise WhitneyError(
                f"the fit did not converge: after {minimum.iterations} steps it still moves by "
                f"{minimum.step:.0e}",
                cure=[
                    Phrase("bring the {} nearer to 1", "smoothing", command="bring {} nearer to 1"),
                    Phrase(
                        "even out the importance: exact= is the way to make a few weights hold",
                        command="even out the column sigma: a sigma of 0 is the way to make a few "
                        "rows hold",
                    ),
                ],
            )
        return minimum
