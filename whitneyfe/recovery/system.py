"""The linear algebra of a fit on a mesh: what the data determine, and the solution."""

import numpy as np
from scipy import sparse

from .._linalg.minimisation import Minimum, Quadratic, best_minimum
from .._util.arrays import Array, listing, read_only
from ..errors import WhitneyError
from ..mesh.space import MeshSpace
from .data_term import DataTerm, Normal

# A field counts as unseen if the data see it 1e5 times more faintly than one datum sees its own
# cell. Fitting it would amplify the error of the data as much.
_FAINT = 1e-10
_STIFFNESSES = (1e6, 1e3, 1e11)


def _units(space: MeshSpace) -> Array:
    """About the coefficient that each unknown has in a field of size one."""
    if space.element.is_trimmed:
        return space.supports().measures
    return space.mass_matrix().diagonal().real ** -0.5 * np.repeat(
        np.sqrt(space.mesh.cell_measures), space.element.dim
    )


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
        self._data, self._importance, self._constraints = data, importance, constraints
        space, fitted = data.space, importance > 0
        strengths = importance * measures**2  # what each row gives for a field of size one
        typical = np.median(strengths[fitted]) if fitted.any() else 1.0
        # An unknown's scale is that of the strongest datum that reaches it.
        strongest = data.strongest(strengths)
        plain = _units(space) ** -2.0
        self._scale = np.where(strongest > 0, strongest, typical) * plain
        count = max(1, int(fitted.sum()))
        self._roughness = None if roughness is None else roughness * (count * typical)
        self._normal = even = data.normal(importance)
        # What the data determine does not depend on their importance.
        if not np.allclose(strengths[fitted], typical, rtol=1e-9, atol=0):
            even = data.normal(typical * fitted / np.where(fitted, measures, 1) ** 2)
        probe = self._quadratic(even, 0.0, typical * plain, 1.0, _FAINT)
        self.undetermined_cells = read_only(_cells_of(space, probe.free_unknowns()))
        # With nothing else in play, the probe's factorisation solves the problem too.
        reusable = even is self._normal and not constraints.shape[0]
        self._factorised = {(0.0, _STIFFNESSES[0]): probe} if reusable else {}
        self._stiffnesses = _STIFFNESSES if constraints.shape[0] else _STIFFNESSES[:1]
        self._require_determined(even, typical * plain)

    def _quadratic(
        self, normal: Normal, smoothing: float, scale: Array, stiffness: float, shift: float
    ) -> Quadratic:
        matrix, product = normal
        if self._roughness is None or not smoothing:
            return Quadratic(matrix, scale, self._constraints, stiffness, shift, product)
        penalty = smoothing * self._roughness
        total = None if product is None else lambda x: product(x) + penalty @ x
        return Quadratic(matrix + penalty, scale, self._constraints, stiffness, shift, total)

    def _require_determined(self, even: Normal, scale: Array) -> None:
        space = self._data.space
        cells = self.undetermined_cells
        cure = "add data there, lower r, coarsen the mesh, or pass smoothing='auto' to fill them"
        if len(cells) and self._roughness is not None:
            probe = self._quadratic(even, 1.0, scale, 1.0, _FAINT)
            cells = _cells_of(space, probe.free_unknowns())
            cure = (
                "smoothing cannot help, since a constant field there goes unseen: each connected "
                "piece of the mesh needs data in every direction"
            )
        if len(cells):
            least = "" if self._data.is_direct else "at least "
            raise WhitneyError(
                f"the data leave {least}{len(cells)} of {len(space.mesh.cells)} cells undetermined "
                f"(cells {listing(cells)}); {cure}"
            )

    def _problem(self, smoothing: float, stiffness: float) -> Quadratic:
        if (problem := self._factorised.get((smoothing, stiffness))) is None:
            self._factorised.clear()
            diagonal = self._normal[0].diagonal().real
            if self._roughness is not None:
                diagonal = diagonal + smoothing * self._roughness.diagonal().real
            # The penalty on the constraints must be stiff beside the matrix as it is.
            scale = self._scale * max(1.0, np.median(diagonal / self._scale))
            try:
                problem = self._quadratic(self._normal, smoothing, scale, stiffness, 0.0)
            except RuntimeError:  # a pivot cancelled exactly
                problem = self._quadratic(self._normal, smoothing, scale, stiffness, _FAINT)
            self._factorised[smoothing, stiffness] = problem
        return problem

    def _minimise(
        self, weights: Array, targets: Array, smoothing: float, enough: float = 0.0
    ) -> Minimum:
        data, importance = self._data, self._importance[:, None]

        def descent(x: Array | None) -> Array:
            if x is None:
                return data.adjoint(importance * weights)
            # From the residual rather than the normal matrix, which has lost twice the digits.
            slope = data.adjoint(importance * (weights - data.apply(x)))
            return slope if self._roughness is None else slope - smoothing * (self._roughness @ x)

        def attempt(stiffness: float) -> Minimum:
            return self._problem(smoothing, stiffness).minimise(descent, padded, enough)

        padded = np.pad(targets, ((0, self._constraints.shape[0] - len(targets)), (0, 0)))
        # The stiffness that served last time is factorised already.
        order = sorted(self._stiffnesses, key=lambda s: (smoothing, s) not in self._factorised)
        return best_minimum(attempt, order, max(enough, 1e-11))

    def solve(self, weights: Array, targets: Array, smoothing: float) -> Minimum:
        """The minimum for finite weights b (M,) and the targets of the leading constraints."""
        return self._minimise(weights[:, None], targets[:, None], smoothing)

    def cross_validated_smoothing(self, weights: Array, targets: Array) -> float:
        """The power of ten that minimises |residual|^2 / trace(I - hat matrix)^2.

        The trace is estimated from the fits of a few vectors of random signs.
        """
        fitted = np.flatnonzero(self._importance)
        if len(fitted) == 0:
            return 1.0
        roots = np.sqrt(self._importance[fitted, None])
        shape = len(fitted), 1 + 3000 // (len(fitted) + 150)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], shape)
        columns = np.zeros((len(weights), 1 + shape[1]), weights.dtype)
        size = np.median(np.abs(weights[fitted, None] * roots))
        columns[:, 0], columns[fitted, 1:] = weights, (size or 1.0) * signs / roots
        wanted = np.pad(targets[:, None], ((0, 0), (0, shape[1])))
        enough = 0.0 if self._data.is_direct else 1e-3
        scores: dict[float, float] = {}

        def promising(smoothing: float, slack: float) -> bool:
            """Score a smoothing, and say whether it is within `slack` times the best so far."""
            minimum = self._minimise(columns, wanted, smoothing, enough)
            left = roots * (columns - self._data.apply(minimum.solution))[fitted]
            freedom = np.vdot(signs, left[:, 1:]).real / (size or 1.0)
            if not (minimum.step < max(enough, 1e-11) and freedom > 0):
                return False
            scores[smoothing] = np.linalg.norm(left[:, 0]) / freedom
            return scores[smoothing] <= slack * min(scores.values())

        # Go up until the score is clearly worse, and down while it improves.
        for power in range(-3, 4):
            if not promising(10.0**power, 1.3):
                break
        if scores and scores[10.0**-3] == min(scores.values()):
            for power in range(-4, -11, -1):
                if not promising(10.0**power, 1.0):
                    break
        # Where the data cannot tell, as for a constant field, the stronger smoothing is the safer.
        floor = 1e-12 * size / np.sqrt(len(fitted))
        return min(sorted(scores, reverse=True), key=lambda s: max(scores[s], floor), default=1e-3)


def _cells_of(space: MeshSpace, unknowns: Array) -> Array:
    """The cells that have an unknown in a mask."""
    return np.flatnonzero(unknowns[space.cell_dofs].any(axis=1))
