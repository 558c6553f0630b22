"""The linear algebra of a fit on a mesh: what the data determine, and the solution."""

import numpy as np
from scipy import sparse

from ..element.arrays import Array, listing, read_only
from ..errors import WhitneyError
from ..mesh.quadratic import Minimum, Quadratic, best_minimum, scaled
from ..mesh.space import MeshSpace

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
    """min |A x - b|^2 + smoothing x^H R x subject to C x = c, for one pattern of data.

    Parameters
    ----------
    rows : (M, N) sparse array
        A: the integration matrix, each row times the root of its importance.
    sizes : (M,) array
        About what each row gives for a field of size one.
    constraints : sparse array
        C. Its leading rows have targets; the others vanish.
    roughness : sparse array or None
        R, before it is put on the scale of the data.
    """

    def __init__(
        self,
        space: MeshSpace,
        rows: sparse.csr_array,
        sizes: Array,
        constraints: sparse.csr_array,
        roughness: sparse.csr_array | None,
    ) -> None:
        self._rows, self._constraints = rows, constraints
        self._adjoint = rows.conj(copy=False).T
        self._gram = self._adjoint.tocsr() @ rows
        # An unknown's scale is that of the strongest datum that reaches it.
        strongest = np.zeros(space.dim)
        np.maximum.at(strongest, rows.indices, np.repeat(sizes**2, np.diff(rows.indptr)))
        typical = np.median(sizes**2) if len(sizes) else 1.0
        plain = _units(space) ** -2.0
        self._scale = np.where(strongest > 0, strongest, typical) * plain
        count = max(1, len(sizes))
        self._roughness = None if roughness is None else roughness * (count * typical)
        # What the data determine does not depend on their importance.
        is_even = np.allclose(sizes**2, typical, rtol=1e-9, atol=0)
        even = None if is_even else scaled(np.sqrt(typical) / sizes, rows, None)
        gram = self._gram if even is None else even.conj(copy=False).T.tocsr() @ even
        probe = Quadratic(gram, typical * plain, constraints, shift=_FAINT)
        self.undetermined_cells = read_only(_cells_of(space, probe.free_unknowns()))
        # With nothing else in play, the probe's factorisation solves the problem too.
        reusable = is_even and not constraints.shape[0]
        self._factorised = {(0.0, _STIFFNESSES[0]): probe} if reusable else {}
        self._stiffnesses = _STIFFNESSES if constraints.shape[0] else _STIFFNESSES[:1]
        self._require_determined(space, gram, typical * plain)

    def _require_determined(self, space: MeshSpace, gram: sparse.csr_array, scale: Array) -> None:
        cells = self.undetermined_cells
        cure = "add data there, lower r, coarsen the mesh, or pass smoothing='auto' to fill them"
        if len(cells) and self._roughness is not None:
            probe = Quadratic(gram + self._roughness, scale, self._constraints, shift=_FAINT)
            cells = _cells_of(space, probe.free_unknowns())
            cure = (
                "smoothing cannot help, since a constant field there goes unseen: each connected "
                "piece of the mesh needs data in every direction"
            )
        if len(cells):
            raise WhitneyError(
                f"the data leave {len(cells)} of {len(space.mesh.cells)} cells undetermined "
                f"(cells {listing(cells)}); {cure}"
            )

    def _problem(self, smoothing: float, stiffness: float) -> Quadratic:
        if (problem := self._factorised.get((smoothing, stiffness))) is None:
            self._factorised.clear()
            matrix = self._gram
            if self._roughness is not None:
                matrix = matrix + smoothing * self._roughness
            # The penalty on the constraints must be stiff beside the matrix as it is.
            scale = self._scale * max(1.0, np.median(matrix.diagonal().real / self._scale))
            try:
                problem = Quadratic(matrix, scale, self._constraints, stiffness)
            except RuntimeError:  # a pivot cancelled exactly
                problem = Quadratic(matrix, scale, self._constraints, stiffness, _FAINT)
            self._factorised[smoothing, stiffness] = problem
        return problem

    def _minimise(self, data: Array, targets: Array, smoothing: float) -> Minimum:
        def descent(x: Array | None) -> Array:
            if x is None:
                return self._adjoint @ data
            # From the residual rather than the Gram matrix, which has lost twice the digits.
            slope = self._adjoint @ (data - self._rows @ x)
            return slope if self._roughness is None else slope - smoothing * (self._roughness @ x)

        padded = np.pad(targets, ((0, self._constraints.shape[0] - len(targets)), (0, 0)))
        # The stiffness that served last time is factorised already.
        order = sorted(self._stiffnesses, key=lambda s: (smoothing, s) not in self._factorised)
        return best_minimum(lambda s: self._problem(smoothing, s).minimise(descent, padded), order)

    def solve(self, data: Array, targets: Array, smoothing: float) -> Minimum:
        """The minimum for data b (M,) and the targets of the leading constraints."""
        return self._minimise(data[:, None], targets[:, None], smoothing)

    def cross_validated_smoothing(self, data: Array, targets: Array) -> float:
        """The power of ten that minimises |residual|^2 / trace(I - hat matrix)^2.

        The trace is estimated from the fits of a few vectors of random signs.
        """
        if len(data) == 0:
            return 1.0
        signs = np.random.default_rng(0).choice(
            [-1.0, 1.0], (len(data), 2 + 2000 // (len(data) + 100))
        )
        columns = np.column_stack([data, signs])
        wanted = np.pad(targets[:, None], ((0, 0), (0, signs.shape[1])))
        scores: dict[float, float] = {}
        for powers in (range(-3, 4), range(-4, -11, -1)):
            for smoothing in (10.0**power for power in powers):
                minimum = self._minimise(columns, wanted, smoothing)
                left = columns - self._rows @ minimum.solution
                freedom = np.vdot(signs, left[:, 1:]).real
                if not (minimum.step < 1e-11 and freedom > 0):
                    break  # round-off has taken over
                scores[smoothing] = np.linalg.norm(left[:, 0]) / freedom
                if scores[smoothing] > 1.3 * min(scores.values()):
                    break
        # Where the data cannot tell, as for a constant field, the stronger smoothing is the safer.
        floor = 1e-12 * np.median(np.abs(data)) / np.sqrt(len(data))
        return min(sorted(scores, reverse=True), key=lambda s: max(scores[s], floor), default=1e-3)


def _cells_of(space: MeshSpace, unknowns: Array) -> Array:
    """The cells that have an unknown in a mask."""
    return np.flatnonzero(unknowns[space.cell_dofs].any(axis=1))
