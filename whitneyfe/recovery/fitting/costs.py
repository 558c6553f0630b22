"""Rough times of the ways to solve a fit. Only their ratios matter, so any machine will do."""

from ..._linalg.sparse import factorisation_time
from .problem import FitProblem

# In seconds: a product of two numbers in a product of sparse matrices, and in an iteration.
_SPARSE_PRODUCT = 3e-9
_ITERATION_PRODUCT = 2e-9
# An iteration reads about this many entries of its preconditioner and roughness for each unknown.
_ENTRIES_PER_SHAPE = 6
# Smoothing couples a cell with its neighbours, which about doubles the width of the coupling.
_NEIGHBOURS = 1.7


def direct_time(problem: FitProblem) -> float:
    """That of forming and factorising the normal matrix."""
    data = problem.data
    size = problem.space.basis.size
    forming = _SPARSE_PRODUCT * size**2 * (data.crossings @ data.crossings)
    return float(forming) + _factorising(problem, data.coupled_cells())


def bound_time(problem: FitProblem) -> float:
    """That of factorising its bound."""
    return _factorising(problem, 1.0)


def iteration_time(problem: FitProblem) -> float:
    """That of one iteration."""
    space = problem.space
    numbers = space.basis.size * (problem.data.crossings.sum() + _ENTRIES_PER_SHAPE * space.dim)
    return float(_ITERATION_PRODUCT * numbers)


def _factorising(problem: FitProblem, coupled: float) -> float:
    space = problem.space
    n = space.mesh.dim
    if problem.smooths:
        coupled = max(coupled, _NEIGHBOURS**n)
    cells = len(space.mesh.cells)
    return factorisation_time(cells, space.dim / cells, coupled, n)
