"""Interpolation and least squares on one simplex."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._linalg.dense import LU, SOLVERS, Constrained, Regularization, Solver, SolverName, factorise
from ..._util.arguments import as_choice, as_selection
from ..._util.arrays import Array, read_only
from ..._util.tolerances import LONG, SOLVE
from ...errors import Phrase, WhitneyError, listing
from ..face_rule import Care, FaceRule, same_rules
from ..fields import Field
from ..projector import Projector
from ..selection import Fekete, mock_chebyshev
from ..spaces import FormSpace, named_supports, require_space
from ..supports import Minimal, Supports
from .factorised import Factorised

# Exact weights contradict each other beyond this fraction of the data, plus their round-off.
_CONTRADICTION = 1e-10
# The message lists the supports that are missed by more than the worst miss over this.
_LISTED_RANGE = 10


class Interpolant(Factorised):
    """The field whose weights match on N unisolvent supports.

    Parameters
    ----------
    space : FormSpace
        The space to project onto, of dimension N.
    supports : SupportSet or (N, k+1, d) array, optional
        For each support, a row of coordinates for each vertex. By default the space's
        `dof_supports`, or else the minimal small simplices with Lobatto spacing, or `Fekete`
        supports for a space that is not trimmed.

    Attributes
    ----------
    space, supports
        The arguments, with the supports as a `SupportSet`.
    importance, regularization
        1 for each support, and 0.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2)
    >>> u = wf.Interpolant(space)(lambda x: (x[:, 1], 1 + x[:, 0]))
    >>> u([[0.3, 0.4]])
    array([[0.4, 1.3]])
    """

    def __init__(self, space: FormSpace, supports: Supports | None = None) -> None:
        if supports is None:
            supports = _unisolvent_supports(require_space(space))
        super().__init__(space, supports)
        if len(self.supports) > space.dim:
            raise WhitneyError(
                f"interpolation needs exactly {space.dim} supports, the dimension of the space, "
                f"but there are {len(self.supports)}; use LeastSquares, or choose some with Fekete"
            )
        self._prepare(1.0)

    @cached_property
    def _scales(self) -> Array:
        # Scaling changes no solution here, and mean values give rows of like size.
        return 1 / self.supports.measures

    def _factorise(self, matrix: Array) -> Solver:
        return LU(matrix)


def _unisolvent_supports(space: FormSpace) -> Supports:
    if (named := named_supports(space)) is not None:
        return space.simplex.cartesian(named)
    if space.is_trimmed:
        return Minimal(space.simplex, space.k, space.r, "lobatto")
    return Fekete(space)


class LeastSquares(Factorised):
    """The field whose weights are nearest, in the 2-norm, to those on M >= N supports.

    Parameters
    ----------
    space : FormSpace
        The space to project onto, of dimension N.
    supports : SupportSet or (M, k+1, d) array
        For each of the M supports, a row of coordinates for each vertex.
    solver : {"qr", "svd", "normal"}
        The normal equations are the fastest, and lose twice as many digits.
    regularization : float or "gcv"
        Tikhonov's penalty: this number times the squared L2 norm of the field is added to the
        sum of squares. "gcv" chooses it for each fit by generalised cross-validation.

    Attributes
    ----------
    space, supports, solver, regularization
        The arguments, with the supports as a `SupportSet`.
    importance : (M,) array
        1 for each support.

    Notes
    -----
    The errors of "qr" and "svd" grow as the condition number, and that of "normal" as its square.
    The normal equations halve the time on well-conditioned supports, and warn on others. "gcv"
    always uses the SVD.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> wf.LeastSquares(space, [[0.0], [0.5], [1.0]]).fit([0, 3, 0])([0.5])
    array([1.])
    """

    solver: SolverName

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        *,
        solver: SolverName = "qr",
        regularization: Regularization = 0.0,
    ) -> None:
        self._build(space, supports, 1.0, solver, regularization)

    def _build(
        self,
        space: FormSpace,
        supports: Supports,
        importance: ArrayLike | None,
        solver: SolverName,
        regularization: Regularization,
    ) -> None:
        super().__init__(space, supports)
        self.solver = as_choice(solver, "solver", SOLVERS)
        self._prepare(importance, regularization)

    def _factorise(self, matrix: Array) -> Solver:
        return factorise(matrix, self.solver, self.regularization)

    def _thin_cell_care(self, by_faces: bool) -> Care:
        """Plain least squares is free to fit a thin cell otherwise than its supports say."""
        if by_faces:
            return "refit" if same_rules(self.face_rules(), self._plain_rules) else "check"
        return "refit" if self._is_built_in and not self.regularization else "check"

    def _restricted(self, keep: Array) -> Projector:
        if not self._is_built_in:
            return super()._restricted(keep)
        return WeightedLS(
            self.space,
            self.supports[keep],
            self.importance[keep],
            solver=self.solver,
            regularization=self.regularization,
        )


class WeightedLS(LeastSquares):
    """Least squares in which each squared residual counts by its importance, the paper's b_i.

    Parameters
    ----------
    space : FormSpace
        The space to project onto, of dimension N.
    supports : SupportSet or (M, k+1, d) array
        For each of the M supports, a row of coordinates for each vertex.
    importance : (M,) array, optional
        A number of at least 0 for each support. The default, ``1/|s|^2``, compares mean values.
        For noise of standard deviation sigma, pass 1/sigma^2.
    solver, regularization
        As in `LeastSquares`.

    Attributes
    ----------
    space, supports, importance, solver, regularization
        The arguments, with the supports as a `SupportSet` and the default importance filled in.

    Notes
    -----
    At high degree it is stable only on Lobatto supports, such as ``Redundant(T, k, order,
    spacing="lobatto")`` with an order of 1.5 r. Without that argument the supports are equispaced,
    and Runge's phenomenon remains.

    On a mesh the default importance is measured on the regular simplex, so that no vertex is
    special.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> projector = wf.WeightedLS(space, [[0.0], [0.5], [1.0]], importance=[1, 4, 1])
    >>> projector.fit([0, 3, 0])([0.5])
    array([2.])
    """

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        importance: ArrayLike | None = None,
        *,
        solver: SolverName = "qr",
        regularization: Regularization = 0.0,
    ) -> None:
        self._build(space, supports, importance, solver, regularization)


class ConstrainedLS(Factorised):
    """Match the weights on some supports exactly, and fit the rest by least squares.

    Parameters
    ----------
    space : FormSpace
        The space to project onto, of dimension N.
    supports : SupportSet or (M, k+1, d) array
        For each of the M supports, a row of coordinates for each vertex.
    exact : (M,) bool array, list of int or "mock-chebyshev"
        The supports to match, as a mask or by number. They may be redundant if their weights
        agree. The last choice suits equispaced data; see `mock_chebyshev`.
    importance : (M,) array, optional
        The factor of each squared residual, for the other supports; all the same by default.

    Attributes
    ----------
    space, supports, importance
        The arguments, with the supports as a `SupportSet` and the default importance filled in.
    exact : (M,) bool array
        For each support, whether it is matched.
    regularization : float
        Always 0.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> projector = wf.ConstrainedLS(space, [[0.0], [0.5], [1.0]], exact=[0])
    >>> projector.fit([1, 4, 2])([0.0, 1.0])
    array([1., 3.])
    """

    exact: Array

    def __init__(
        self,
        space: FormSpace,
        supports: Supports,
        exact: ArrayLike | Literal["mock-chebyshev"],
        importance: ArrayLike | None = None,
    ) -> None:
        super().__init__(space, supports)
        if isinstance(exact, str):
            as_choice(exact, "exact, if it is no mask or list of indices,", ["mock-chebyshev"])
            exact = mock_chebyshev(space, self.supports)
        self.exact = read_only(as_selection(exact, "exact", len(self.supports)))
        self._prepare(1.0 if importance is None else importance)

    @cached_property
    def _scales(self) -> Array:
        return np.where(self.exact, 1.0, np.sqrt(self.importance))

    def _factorise(self, matrix: Array) -> Solver:
        return Constrained(matrix, self.exact, LONG * self.space.simplex.resolution)

    @property
    def is_redundant(self) -> bool:
        """Whether some exact weights follow from others, so that data could contradict them."""
        assert isinstance(self._solver, Constrained)
        return bool(self._solver.rank < self.exact.sum())

    def _require_any_weights(self) -> None:
        if self.is_redundant:
            raise WhitneyError(
                "on a mesh the exact supports must be independent, or a form could contradict "
                "them in any cell; match fewer"
            )

    def _fit(self, weights: Array) -> Field:
        self._require_consistent(weights)
        return super()._fit(weights)

    def _require_consistent(self, weights: Array) -> None:
        """Refuse exact weights that no member of the space has."""
        assert isinstance(self._solver, Constrained)
        missed = self._solver.contradiction(weights[:, None])[:, 0]
        # Exact weights may all vanish, so the other data have a say in the scale.
        means = np.abs(weights) / self.supports.measures
        largest_exact = means[self.exact].max(initial=0)
        largest_used = means[self._scales > 0].max() or 1.0
        missed *= largest_exact / largest_used
        tolerance = _CONTRADICTION + SOLVE * self.space.simplex.resolution
        if missed.max(initial=0) > tolerance:
            worst = np.flatnonzero(self.exact)[missed > missed.max() / _LISTED_RANGE]
            raise WhitneyError(
                f"the exact weights contradict each other: {self.exact.sum()} supports of rank "
                f"{self._solver.rank} are to be matched, and no form of the space comes within "
                f"{missed.max():.1e} of them, relative to the data (supports {listing(worst)})",
                cure=["match fewer supports", Phrase("raise {}", "r")],
            )

    def _restricted(self, keep: Array) -> Projector:
        if not self._is_built_in:
            return super()._restricted(keep)
        supports = self.supports[keep]
        return ConstrainedLS(self.space, supports, self.exact[keep], self.importance[keep])

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes."""
        if not self._is_built_in:
            return None
        rules = self._rules(self.exact)
        if rules is None:
            raise WhitneyError(
                "a conforming field cannot match these exact supports in every cell: all faces of "
                "one dimension must hold the same supports, and no more exact ones than unknowns; "
                "use conforming=False"
            )
        return rules
