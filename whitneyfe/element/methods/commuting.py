"""Least squares that commutes with the exterior derivative.

The uniform supports form a complex, so Stokes' theorem gives the weights of dw from those of w.
The projectors are defined from k = n downward, and face by face as in `face_fits`. On an m-face
the fit is constrained: for m = k it keeps the integral over the face, and for m > k its derivative
is the projection of dw.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..._linalg.dense import Constrained
from ..._util.arrays import Array, read_only
from ..._util.tolerances import SHORT, SOLVE, SOLVE_ERROR
from ...errors import Phrase, WhitneyError, warn
from ...reference.bases import unknown_supports, weight_basis, weight_derivative
from ...reference.exterior import permutation_signs, subsets
from ...reference.lattice import (
    SPACINGS,
    Spacing,
    carriers,
    interior_count,
    lattice_numbers,
    place,
    uniform_count,
    uniform_lattice,
)
from ..checks import warn_of_ill_conditioned_basis
from ..face_rule import Care, FaceRule, same_rules
from ..projector import Projector
from ..spaces import FormSpace, require_space, stable_basis, stable_weights
from ..supports import Supports, Uniform, default_order
from .face_fits import regular_measures

# The constraints on a derivative repeat each other, since dd = 0, up to this relative round-off.
_CONSTRAINT_NOISE = 1e-10
# Up to this r even equispaced supports lose no more than a few digits.
_HIGHEST_SAFE_R = 10
# The errors in reproducing the space that are refused, and warned of beyond their round-off.
_REFUSED_DEFECT = 1e-3
_WARNED_DEFECT = 1e-9


def _coboundary(m: int, k: int, order: int) -> sparse.csr_array:
    """The matrix from weights on the uniform k-supports to those of dw on the (k+1)-supports.

    By Stokes' theorem the weight of dw on s is sum_i (-1)^i (that of w on s without vertex i).
    """
    small = lattice_numbers(uniform_lattice(m, k, order))
    large = lattice_numbers(uniform_lattice(m, k + 1, order))
    sides = np.concatenate([np.delete(large, i, axis=1) for i in range(k + 2)])
    rows = np.tile(np.arange(len(large)), k + 2)

    # Find each side among the small supports, by a label that equal sets of vertices share.
    vertex_sets = np.sort(np.concatenate([small, sides]), axis=1)
    _, labels = np.unique(vertex_sets, axis=0, return_inverse=True)
    small_labels, side_labels = np.split(labels.ravel(), [len(small)])
    columns = np.argsort(small_labels)[side_labels]

    signs = np.repeat((-1.0) ** np.arange(k + 2), len(large))
    # A side may list its vertices in another order than the support does.
    signs *= permutation_signs(sides) * permutation_signs(small)[columns]
    return sparse.csr_array((signs, (rows, columns)), shape=(len(large), len(small)))


def _boundary_rows(m: int, k: int, r: int, order: int, spacing: Spacing) -> Array:
    """The matrix from the weights on a closed m-face to the unknowns on its boundary."""
    in_carrier = carriers(uniform_lattice(m, k, order))
    support_count = len(in_carrier)
    blocks = [np.zeros((0, support_count))]
    for j in range(k, m):
        face_rows = _interior_rows(j, k, r, order, spacing)
        for face in subsets(m + 1, j + 1):
            leaves_face = np.delete(in_carrier, face, axis=1).any(axis=1)
            block = np.zeros((len(face_rows), support_count))
            block[:, ~leaves_face] = face_rows
            blocks.append(block)
    return np.vstack(blocks)


def _constraints(m: int, k: int, r: int, order: int, spacing: Spacing) -> tuple[Array, Array]:
    """C and T in the conditions C x = T w, for the unknowns x and weights w of a closed m-face."""
    if m == k:
        # The integral over the face is the sum of the weights, since the supports tile it.
        whole_face = np.eye(m + 1)[None]
        return weight_basis(m, k, r).weights(whole_face), np.ones((1, uniform_count(m, k, order)))
    # Inside the face, the derivative has the unknowns of the projection of dw.
    projection = _interior_rows(m, k + 1, r, order, spacing)
    derivative = weight_derivative(m, k, r)
    first_inside = len(derivative) - len(projection)
    return derivative[first_inside:], projection @ _coboundary(m, k, order)


@lru_cache(maxsize=64)
def _interior_rows(m: int, k: int, r: int, order: int, spacing: Spacing) -> Array:
    """The matrix from the weights w on a closed m-face to the unknowns x_i inside it.

    They meet the `_constraints`, and fit the mean values on the supports inside: S W x ~ S w, for
    S = diag(1/|s|). Stack C on S W as [A_b, A_i], for the unknowns on the boundary and inside.
    If A_i^+ is the matrix that solves the constrained problem, then

        x_i = A_i^+ ([T w; S w] - A_b x_b),    where x_b = `_boundary_rows` w.
    """
    lattice = uniform_lattice(m, k, order)
    unknowns = interior_count(m, k, r)
    if unknowns == 0:
        return np.zeros((0, len(lattice)))
    inside = np.flatnonzero(carriers(lattice).all(axis=1))
    supports = place(lattice, spacing)[inside]
    scales = 1 / regular_measures(supports)
    means = weight_basis(m, k, r).weights(supports) * scales[:, None]
    constraints, targets = _constraints(m, k, r, order, spacing)

    matrix = np.vstack([constraints, means])
    exact = np.arange(len(matrix)) < len(constraints)
    boundary = matrix[:, :-unknowns]
    interior = matrix[:, -unknowns:]
    inverse = Constrained(interior, exact, _CONSTRAINT_NOISE).inverse()
    to_boundary = _boundary_rows(m, k, r, order, spacing)
    rows = inverse[:, exact] @ targets - (inverse @ boundary) @ to_boundary
    rows[:, inside] += inverse[:, ~exact] * scales
    return read_only(rows)


def _as_uniform(space: FormSpace, supports: Supports | None) -> Uniform:
    """Return `supports` as the `Uniform` set that they are, or the default one."""
    simplex = space.simplex
    k = space.k
    if supports is None:
        return Uniform(simplex, k, default_order(space.r), "lobatto")
    if isinstance(supports, Uniform) and (supports.simplex, supports.k) == (simplex, k):
        return supports
    local = space.local_supports(supports)
    order = 1
    while uniform_count(simplex.n, k, order) < len(local):
        order += 1
    if uniform_count(simplex.n, k, order) == len(local):
        tolerance = SOLVE_ERROR + SHORT * simplex.resolution
        for spacing in SPACINGS:
            uniform = Uniform(simplex, k, order, spacing)
            if np.abs(space.local_supports(uniform) - local).max() < tolerance:
                return uniform
    raise WhitneyError(
        "CommutingLS needs supports that form a complex: pass Uniform(T, k, order) on the "
        "simplex of the space, or none"
    )


class CommutingLS(Projector):
    """Least squares for which the projection of dw is d of the projection of w.

    It needs only the weights of w, and it keeps the integral over each k-face. The projectors
    for k and k + 1 commute if they have the same r, order and spacing.

    Parameters
    ----------
    space : FormSpace
        The space to project onto, which spans a trimmed space.
    supports : Uniform, optional
        A set of order at least r, or the array of its vertices. By default the order is
        ceil(1.5 r), with Lobatto spacing.

    Attributes
    ----------
    space, supports
        The arguments, with the supports as a `Uniform` set.

    Examples
    --------
    >>> segment = wf.ReferenceSimplex(1)
    >>> u = wf.CommutingLS(wf.TrimmedSpace(segment, k=0, r=2))(np.sin)
    >>> du = wf.CommutingLS(wf.TrimmedSpace(segment, k=1, r=2))(np.cos)
    >>> np.allclose(u.d().coefficients, du.coefficients)
    True
    """

    supports: Uniform
    _needs_exact_weights = True

    def __init__(self, space: FormSpace, supports: Supports | None = None) -> None:
        if not require_space(space).is_trimmed:
            raise WhitneyError(
                Phrase(
                    f"{type(space).__name__} does not span the trimmed space of order {space.r}, "
                    "so it is no part of the complex; use WeightedLS",
                    command="--method commuting does not go with --full; leave one of them out",
                )
            )
        super().__init__(space, _as_uniform(space, supports))
        if self.supports.order < space.r:
            raise WhitneyError(
                f"too few supports: their order {self.supports.order} is below r = {space.r}"
            )
        warn_of_ill_conditioned_basis(space)
        if space.r > _HIGHEST_SAFE_R:
            self._require_accuracy()

    def _require_accuracy(self) -> None:
        """Refuse, or warn of, supports on which the basis is not its own projection."""
        space = self.space
        projected = self._stable_matrix @ stable_weights(space, self.supports)
        defect = np.abs(projected - np.eye(space.dim)).max()
        cause = (
            f"the supports are ill-conditioned for r = {space.r}: members of the space come back "
            f"with errors of {defect:.0e}. The default ones, with Lobatto spacing, are best"
        )
        if not defect < _REFUSED_DEFECT:  # true of NaN too
            raise WhitneyError(cause)
        if defect > _WARNED_DEFECT + SOLVE * space.r * space.simplex.resolution:
            warn(cause)

    def _on_face(self, m: int) -> tuple[int, int, int, int, Spacing]:
        """The arguments of `_interior_rows` and `_boundary_rows` for an m-face."""
        return m, self.space.k, self.space.r, self.supports.order, self.supports.spacing

    def _thin_cell_care(self, by_faces: bool) -> Care:
        is_ours = same_rules(self.face_rules(), self._rules) if by_faces else self._is_built_in
        return "refit and commute" if is_ours else "check"

    @cached_property
    def _stable_matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients in the orthonormal basis."""
        space = self.space
        n = space.simplex.n
        cell = self._on_face(n)
        to_unknowns = np.vstack([_boundary_rows(*cell), _interior_rows(*cell)])
        unknowns_of_basis = stable_basis(space).weights(unknown_supports(n, space.k, space.r))
        return np.linalg.solve(unknowns_of_basis, to_unknowns)

    def solve(self, weights: Array) -> Array:
        """The coefficients (N, K) for K columns of finite weights (M, K)."""
        return self.space.from_orthonormal(self._stable_matrix @ weights)

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients."""
        if not self._is_built_in:
            return super().matrix
        return read_only(self.space.from_orthonormal(self._stable_matrix).copy())

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes."""
        return list(self._rules) if self._is_built_in else None

    @cached_property
    def _rules(self) -> list[FaceRule]:
        rules = []
        for m in range(self.space.k, self.space.simplex.n + 1):
            lattice = uniform_lattice(m, self.space.k, self.supports.order)
            inside = carriers(lattice).all(axis=1)
            rows = _interior_rows(*self._on_face(m))
            supports = place(lattice, self.supports.spacing)[inside]
            rules.append(FaceRule(supports, rows[:, inside], rows[:, ~inside], reads_weights=True))
        return rules
