"""The linear algebra of a fit on a mesh: what the data determine, and the solution."""

import numpy as np
from scipy import sparse

from .._linalg.minimisation import Minimiser, Minimum, best_minimum
from .._util.arrays import Array, listing, read_only
from ..errors import WhitneyError
from ..mesh.space import MeshSpace
from .data_term import DataTerm, Normal

# A field counts as unseen if the data see it 1e5 times more faintly than one datum sees its own
# cell. Fitting it would amplify the error of the data as much.
_FAINT = 1e-10
# Of the penalty on the constraints, in the order in which they are tried.
_STIFFNESSES = (1e6, 1e3, 1e11)
_SAME_STRENGTH = 1e-9
SOLVED = 1e-11


def _unit_coefficients(space: MeshSpace) -> Array:
    """About the coefficient that each unknown has in a field of size one."""
    if space.element.is_trimmed:
        return space.supports().measures
    norms = np.sqrt(space.mass_matrix().diagonal().real)
    return np.repeat(np.sqrt(space.mesh.cell_measures), space.element.dim) / norms


class FitSystem:
    """min |A x - b|_B^2 + smoothing x^H R x subject to C x = c, for one set of data.

    Parameters
    ----------
    data : DataTerm
        It holds A.
    importance : (M,) array
        The diagonal of B; zero for a support that is not fitted.
    measures : (M,) array
        Of the supports.
    constraints : sparse array
        C. Its leading rows have targets; the others vanish.
    roughness : sparse array or None
        R, before it is put on the scale of the data.
    """

    def __init__(
        self,
        data: DataTerm,
        importance: Array,
        measures: Array,
        constraints: sparse.csr_array,
        roughness: sparse.csr_array | None,
    ) -> None:
        self.data = data
        self.importance = importance
        self._constraints = constraints
        self._stiffnesses = _STIFFNESSES if constraints.shape[0] else _STIFFNESSES[:1]
        fitted = importance > 0
        # A datum's strength is what it adds to the sum of squares for a field of size one.
        strengths = importance * measures**2
        typical = np.median(strengths[fitted]) if fitted.any() else 1.0
        count = max(1, int(fitted.sum()))
        self._roughness = None if roughness is None else roughness * (count * typical)

        # An unknown's scale is that of the strongest datum that reaches it.
        strongest = data.strongest(strengths)
        unit_scale = _unit_coefficients(data.space) ** -2.0
        self._scale = np.where(strongest > 0, strongest, typical) * unit_scale
        self._normal = data.normal(importance)

        # What the data determine does not depend on their importance, so that is evened out.
        even = self._normal
        if not np.allclose(strengths[fitted], typical, rtol=_SAME_STRENGTH, atol=0):
            even = data.normal(typical * fitted / np.where(fitted, measures, 1) ** 2)
        probe = self._minimiser(even, 0.0, typical * unit_scale, 1.0, _FAINT)
        self.undetermined_cells = read_only(_cells_of(data.space, probe.free_unknowns()))
        self._factorised: dict[tuple[float, float], Minimiser] = {}
        if even is self._normal and not constraints.shape[0]:
            # With nothing else in play, the probe's factorisation solves the problem too.
            self._factorised[0.0, _STIFFNESSES[0]] = probe
        self._require_determined(even, typical * unit_scale)

    def _minimiser(
        self, normal: Normal, smoothing: float, scale: Array, stiffness: float, shift: float
    ) -> Minimiser:
        matrix, product = normal
        if self._roughness is None or not smoothing:
            return Minimiser(matrix, scale, self._constraints, stiffness, shift, product)
        penalty = smoothing * self._roughness
        total = None if product is None else lambda x: product(x) + penalty @ x
        return Minimiser(matrix + penalty, scale, self._constraints, stiffness, shift, total)

    def _require_determined(self, even: Normal, scale: Array) -> None:
        space = self.data.space
        cells = self.undetermined_cells
        cure = "add data there, lower r, coarsen the mesh, or pass smoothing='auto' to fill them"
        if len(cells) and self._roughness is not None:
            probe = self._minimiser(even, 1.0, scale, 1.0, _FAINT)
            cells = _cells_of(space, probe.free_unknowns())
            cure = (
                "smoothing cannot help, since a constant field there goes unseen: each connected "
                "piece of the mesh needs data in every direction"
            )
        if len(cells):
            least = "" if self.data.is_direct else "at least "
            raise WhitneyError(
                f"the data leave {least}{len(cells)} of {len(space.mesh.cells)} cells undetermined "
                f"(cells {listing(cells)}); {cure}"
            )

    def _problem(self, smoothing: float, stiffness: float) -> Minimiser:
        """The factorised problem. Only the last one is kept."""
        if (smoothing, stiffness) in self._factorised:
            return self._factorised[smoothing, stiffness]
        self._factorised.clear()
        diagonal = self._normal[0].diagonal().real
        if self._roughness is not None:
            diagonal = diagonal + smoothing * self._roughness.diagonal().real
        # The penalty on the constraints must be stiff beside the matrix as it is.
        scale = self._scale * max(1.0, np.median(diagonal / self._scale))
        try:
            problem = self._minimiser(self._normal, smoothing, scale, stiffness, 0.0)
        except RuntimeError:  # a pivot cancelled exactly
            problem = self._minimiser(self._normal, smoothing, scale, stiffness, _FAINT)
        self._factorised[smoothing, stiffness] = problem
        return problem

    def solve(
        self, weights: Array, targets: Array, smoothing: float, enough: float = 0.0
    ) -> Minimum:
        """The minima for K columns of finite weights b and targets of the leading constraints.

        The solver stops at round-off, or at a relative step of `enough`.
        """
        importance = self.importance[:, None]
        all_targets = np.pad(targets, ((0, self._constraints.shape[0] - len(targets)), (0, 0)))

        def descent(x: Array | None) -> Array:
            """A^H B (b - A x) - smoothing R x. The normal matrix has lost twice the digits."""
            if x is None:
                return self.data.adjoint(importance * weights)
            slope = self.data.adjoint(importance * (weights - self.data.apply(x)))
            return slope if self._roughness is None else slope - smoothing * (self._roughness @ x)

        def attempt(stiffness: float) -> Minimum:
            return self._problem(smoothing, stiffness).minimise(descent, all_targets, enough)

        # The stiffness that served last time is factorised already.
        order = sorted(self._stiffnesses, key=lambda s: (smoothing, s) not in self._factorised)
        return best_minimum(attempt, order, max(enough, SOLVED))


def _cells_of(space: MeshSpace, unknowns: Array) -> Array:
    """The cells that have an unknown in a mask."""
    return np.flatnonzero(unknowns[space.cell_dofs].any(axis=1))
