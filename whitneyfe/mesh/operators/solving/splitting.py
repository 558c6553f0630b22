"""The nearest exact and the nearest closed form to a field, in L2.

A small or a plane problem is factorised. Otherwise the exact part comes from conjugate gradients on
the potential, and the closed part adds the harmonic forms, which are the `generators` less their
own exact parts. If that iteration fails, as on very thin cells, the factorisation takes over.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...._linalg.krylov import Operator, on_complex
from ...._linalg.minimisation import DirectMinimiser, IterativeMinimiser, Minimum, best_minimum
from ...._linalg.sparse import LARGEST_SEPARATOR, separator_size
from ...._util.arrays import Array
from ...._util.workers import Progress, portion
from ....element.simplex import ReferenceSimplex
from ....element.spaces import TrimmedSpace
from ....errors import WhitneyError
from ...topology.dofmap import trimmed_dofmap
from ..assembly import cell_mass_matrices, mass_matrix
from ..derivative import Derivative
from ..global_basis import GlobalBasis, PiecewiseForm
from .auxiliary import coarse_factor
from .cohomology import generators
from .potentials import Potentials

# In a solid, the iteration is quicker than a factorisation above this `separator_size`.
LEAST_ITERATED = 900

_LARGEST_DEFECT = 1e-8
# Lets the singular matrix of the potential be factorised.
_SHIFT = 1e-12
# Of the penalty on du = 0, in the order in which they are tried.
_STIFFNESSES = (1e7, 1e4, 1e10, 1e1)
_MOST_ITERATIONS = 1000
# A generator whose harmonic part has less than this fraction of its energy was exact after all.
_EXACT = 1e-14
# A field may have no exact part if the potentials feel less than this fraction of it.
_FAINTLY_EXACT = 1e-4


def exact_and_closed(form: PiecewiseForm, r: int, progress: Progress | None) -> tuple[Array, Array]:
    """The coefficients of both, for a form in a conforming trimmed space of order r."""
    basis = form.basis
    splitter = _Splitter(basis, r)
    n = basis.geometry.n
    count = basis.cell_count
    separator = separator_size(count, basis.dofmap.size / count, 1, n)
    if n >= 3 and separator > LEAST_ITERATED:
        found = splitter.by_iteration(form.coefficients, progress)
        if found is not None:
            return found
        if separator > LARGEST_SEPARATOR:
            raise WhitneyError(
                "the Hodge decomposition did not converge: the mesh has cells that are too flat, "
                "or too many holes, and it is too large for a factorisation"
            )
    return splitter.by_factorisation(form.coefficients, progress)


def _solution(minimum: Minimum) -> Array:
    if minimum.defect > _LARGEST_DEFECT:
        raise WhitneyError(
            f"the Hodge decomposition did not converge (it is off by {minimum.defect:.0e}); "
            "the mesh has cells that are too flat or too unequal in size"
        )
    return minimum.solution[:, 0]


class _Splitter:
    def __init__(self, basis: GlobalBasis, r: int) -> None:
        self._basis = basis
        self._r = r
        self._n = basis.geometry.n

    @cached_property
    def _mass(self) -> sparse.csr_array:
        return mass_matrix(self._basis, None, None, 1)

    @cached_property
    def _potentials(self) -> Potentials:
        return Potentials(self._basis, self._r, 1)

    def _exact_part(self, minimiser: DirectMinimiser | IterativeMinimiser, u: Array) -> Minimum:
        """d p for columns u, where p solves d^T M d p = d^T M u."""
        d = self._potentials.d
        size = np.sqrt(abs(np.vdot(u, self._mass @ u)))
        units = self._potential_units
        added = np.zeros_like(u)
        if np.linalg.norm(units * (d.T @ (self._mass @ u))) < _FAINTLY_EXACT * size:
            # Steps are measured by the first, which would be round-off. So add a known part.
            added = d @ (units * np.random.default_rng(0).normal(size=units.shape))
            added *= size / np.sqrt(np.vdot(added, self._mass @ added))
        whole = u + added
        found = minimiser.minimise(
            lambda p: d.T @ (self._mass @ (whole if p is None else whole - d @ p)), None
        )
        return found._replace(solution=d @ found.solution - added)

    @cached_property
    def _potential_units(self) -> Array:
        """About the coefficients (P, 1) that give each potential the energy 1."""
        energies = self._potentials.d.power(2).T @ self._mass.diagonal()
        return np.where(energies > 0, energies, np.inf)[:, None] ** -0.5

    def by_factorisation(self, u: Array, progress: Progress | None) -> tuple[Array, Array]:
        """The exact and the closed part."""
        k = self._basis.k
        exact = np.zeros_like(u)
        if k > 0:
            d = self._potentials.d
            stiffness = d.T @ self._mass @ d
            diagonal = stiffness.diagonal()
            minimiser = DirectMinimiser(
                stiffness, np.where(diagonal > 0, diagonal, 1), shift=_SHIFT
            )
            exact = _solution(self._exact_part(minimiser, u[:, None]))
        if progress is not None:
            progress(1, 2)
        return exact, u if k == self._n else self._nearest_closed(u[:, None])

    def _nearest_closed(self, u: Array) -> Array:
        """The v that minimises (u - v)^H M (u - v) subject to d v = 0."""
        basis = self._basis
        mass = self._mass
        element = TrimmedSpace(ReferenceSimplex(self._n), basis.k, self._r)
        above = trimmed_dofmap(basis.dofmap.topology, basis.k + 1, self._r)
        d = Derivative(element, basis.dofmap, above).matrix()

        def attempt(stiffness: float) -> Minimum:
            minimiser = DirectMinimiser(mass, mass.diagonal(), d, stiffness)
            return minimiser.minimise(lambda x: mass @ (u if x is None else u - x), None)

        return _solution(best_minimum(attempt, _STIFFNESSES))

    def by_iteration(self, u: Array, progress: Progress | None) -> tuple[Array, Array] | None:
        """The exact and the closed part, or None if this way fails."""
        basis = self._basis
        k = basis.k
        closed = generators(basis.dofmap, k, self._r)
        if closed is None or (k == self._n and closed.size):
            return None
        if k == self._n:  # every density on a mesh with a boundary is exact
            return u, u
        columns = [u, *closed.T]
        exact_parts = [np.zeros_like(column) for column in columns]
        for i, column in enumerate(columns if k else []):
            step = portion(progress, i / len(columns), (i + 1) / len(columns))
            found = self._exact_part(self._iteration(step), column[:, None])
            if not found.converged:
                return None
            exact_parts[i] = found.solution[:, 0]

        exact = exact_parts[0]
        if len(columns) == 1:
            return exact, exact
        harmonic = closed - np.column_stack(exact_parts[1:])
        harmonic /= np.sqrt(np.einsum("ib,ib->b", closed, self._mass @ closed))
        moments = self._mass @ harmonic
        energies, axes = np.linalg.eigh(harmonic.T @ moments)
        axes = axes[:, energies > _EXACT] / np.sqrt(energies[energies > _EXACT])
        return exact, exact + harmonic @ (axes @ (axes.T @ (moments.T @ (u - exact))))

    @cached_property
    def _stiffness_and_levels(self) -> tuple[sparse.csr_array, Operator]:
        potentials = self._potentials
        stiffness = potentials.matrix(cell_mass_matrices(self._basis))
        fine = potentials.fine_level(potentials.scatter.blocks(stiffness))
        coarse = potentials.coarse_level(self._basis.geometry.measures)
        return stiffness, on_complex(lambda r: fine @ r + coarse_factor(self._n) * coarse(r))

    def _iteration(self, progress: Progress | None) -> IterativeMinimiser:
        stiffness, levels = self._stiffness_and_levels
        return IterativeMinimiser(
            stiffness.dot, levels, stiffness.diagonal(), limit=_MOST_ITERATIONS, progress=progress
        )
