"""The least-squares problem of a fit on a mesh, as its solvers take it."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ..._linalg.minimisation import Residual
from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS
from ...element.supports import SupportSet
from ...mesh.operators.global_basis import unknown_vertices
from ...mesh.operators.scatter import Scatter
from ...mesh.operators.solving.cohomology import generators
from ...mesh.operators.solving.potentials import Potentials
from ...mesh.space import MeshSpace, basis_of, dofmap_of
from .curvature import Curvature
from .data_term import DataTerm
from .roughness import Roughness
from .slope import Slope

Penalty: TypeAlias = Literal["slope", "curvature"]

# An eigenvalue of the normal matrix counts as zero below this, relative to what one datum gives its
# own cell. Fitting its field would amplify the error of the data 1e5 times.
RANK_TOLERANCE = 1e-10
# The relative step, and violation of the constraints, at which a solver has done.
SOLVED = 1e-11


class SpaceOperators:
    """What the solvers need of a space, whatever the data. Each is built when first asked for."""

    def __init__(self, space: MeshSpace, penalty: Penalty, workers: int) -> None:
        self.space = space
        self.is_curvature = penalty == "curvature"
        self.workers = workers

    @cached_property
    def roughness(self) -> Roughness:
        """The penalty x^H R x."""
        return (Curvature if self.is_curvature else Slope)(basis_of(self.space))

    @cached_property
    def scatter(self) -> Scatter:
        """Assembles the matrices of cells."""
        return Scatter(dofmap_of(self.space))

    @cached_property
    def potentials(self) -> Potentials:
        """The (k-1)-forms whose derivatives lie in a conforming trimmed space with k >= 1."""
        return Potentials(basis_of(self.space), self.space.r, self.workers)

    @cached_property
    def generators(self) -> Array | None:
        """The closed forms (dim, B) that have no potential; None if there are too many."""
        return generators(dofmap_of(self.space), self.space.k, self.space.r)

    @cached_property
    def unit_coefficients(self) -> Array:
        """About the coefficient that each unknown has in a field of size one."""
        space = self.space
        if basis_of(space).unknowns is not None:
            return SupportSet(unknown_vertices(basis_of(space))).measures
        # The reciprocal of the root mean square of each basis function over its cells.
        dofs = space.cell_dofs
        measures = np.bincount(dofs.ravel(), np.repeat(space.mesh.cell_measures, dofs.shape[1]))
        return np.sqrt(measures / space.mass_matrix().diagonal().real)


class FitProblem:
    """min |A x - b|_W^2 + smoothing penalty_scale x^H R x, subject to exact rows and to du = 0.

    The *strength* of a datum is what it adds to the sum of squares for a field of size one: its
    importance times the square of its measure.

    Parameters
    ----------
    data : DataTerm
        It holds A.
    operators : SpaceOperators
        They hold R.
    importance : (M,) array
        The diagonal of W; zero for a datum that is not fitted.
    measures : (M,) array
        The size of each datum for a field of size one.
    is_exact : (M,) bool array
        The rows of A that are constraints.
    closed, smooths : bool
        Whether du = 0, and whether there will be any smoothing.

    Attributes
    ----------
    median_strength : float
    penalty_scale : float
        The median strength times the number of data, which puts R on their scale.
    is_uniform : bool
        Whether all fitted data have the same strength.
    uniform_importance : (M,) array
        The importance that gives them all the median strength.
    """

    def __init__(
        self,
        data: DataTerm,
        operators: SpaceOperators,
        importance: Array,
        measures: Array,
        is_exact: Array,
        closed: bool,
        smooths: bool,
    ) -> None:
        self.data = data
        self.space = data.space
        self.operators = operators
        self.importance = importance
        self.is_exact = is_exact
        self.closed = closed and self.space.k < self.space.mesh.dim
        self.smooths = smooths
        self.exact_rows = data.rows(is_exact)

        fitted = importance > 0
        self._measures = measures
        self._strengths = importance * measures**2
        median = float(np.median(self._strengths[fitted])) if fitted.any() else 1.0
        self.median_strength = median
        self.penalty_scale = max(1, int(fitted.sum())) * median
        self.is_uniform = np.allclose(self._strengths[fitted], median, rtol=HALF_DIGITS, atol=0)
        self.uniform_importance = importance if self.is_uniform else self.median_importance(fitted)

    @property
    def natural_smoothing(self) -> float:
        """The smoothing at which the penalty and the data balance, on the finest scale of both."""
        if not self.operators.is_curvature:
            return 1.0
        mesh = self.space.mesh
        places = (self.importance > 0).sum() / self.space.value_size
        return float(np.clip(places, 1, len(mesh.cells)) ** (-4 / mesh.dim))

    def median_importance(self, chosen: Array) -> Array:
        """The importance (M,) that gives the median strength to each datum in a mask."""
        return self.median_strength * chosen / np.where(chosen, self._measures, 1) ** 2

    @cached_property
    def uniform_diagonal(self) -> Array:
        """About the diagonal of the normal matrix, for one median datum in each cell."""
        return self.median_strength * self.operators.unit_coefficients**-2.0

    @cached_property
    def diagonal(self) -> Array:
        """About the diagonal of the normal matrix, for the strongest datum at each unknown."""
        strongest = self.data.strongest(self._strengths)
        return (
            np.where(strongest > 0, strongest / self.median_strength, 1.0) * self.uniform_diagonal
        )

    def residual(self, data: Array, penalty: Callable[[Array], Array] | None) -> Residual:
        """The residual A^H W (b - A x) - penalty(x) of the normal equations, for data b (M, K).

        It is formed from b - A x, since the normal matrix has lost twice as many digits as A.
        """
        importance = self.importance[:, None]

        def residual(x: Array | None) -> Array:
            if x is None:
                return self.data.adjoint(importance * data)
            of_data = self.data.adjoint(importance * (data - self.data.apply(x)))
            return of_data if penalty is None else of_data - penalty(x)

        return residual

    def cells_of(self, unknowns: Array) -> Array:
        """The cells that have an unknown in a mask."""
        return np.flatnonzero(unknowns[self.space.cell_dofs].any(axis=1))
