"""Least squares that commutes with the exterior derivative.

The uniform supports form a complex, so Stokes' theorem gives the weights of dw from those of w.
The projectors are defined from k = n downward, and face by face as in `faces`. On an m-face the
fit is constrained: for m = k it keeps the integral over the face, and for m > k its derivative is
the projection of dw.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..._linalg.dense import Constrained
from ..._util.arrays import Array, read_only
from ...errors import WhitneyError, warn
from ...reference.bases import unknown_supports, weight_basis, weight_derivative
from ...reference.exterior import permutation_signs, subsets
from ...reference.lattice import (
    SPACINGS,
    carriers,
    interior_count,
    lattice_numbers,
    place,
    uniform_count,
    uniform_lattice,
)
from ..checks import doubt_basis
from ..face_rule import FaceRule
from ..projector import Projector
from ..spaces import FormSpace, require_space
from ..supports import Supports, Uniform, default_order
from .face_fits import regular_measures


def _coboundary(m: int, k: int, order: int) -> sparse.csr_array:
    """The matrix from weights on the uniform k-supports to those of dw on the (k+1)-supports."""
    small, large = (lattice_numbers(uniform_lattice(m, j, order)) for j in (k, k + 1))
    sides = np.concatenate([np.delete(large, i, axis=1) for i in range(k + 2)])
    both = np.sort(np.concatenate([small, sides]), axis=1)
    names = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    columns = np.argsort(names[: len(small)])[names[len(small) :]]
    signs = np.repeat((-1.0) ** np.arange(k + 2), len(large))
    signs *= permutation_signs(sides) * permutation_signs(small)[columns]
    rows = np.tile(np.arange(len(large)), k + 2)
    return sparse.csr_array((signs, (rows, columns)), shape=(len(large), len(small)))


def _boundary_rows(m: int, k: int, r: int, order: int, spacing: str) -> Array:
    """The matrix from the weights on a closed m-face to the unknowns on its boundary."""
    held = carriers(uniform_lattice(m, k, order))
    blocks = [np.zeros((0, len(held)))]
    for j in range(k, m):
        inner = _interior_rows(j, k, r, order, spacing)
        for face in subsets(m + 1, j + 1):
            blocks.append(np.zeros((len(inner), len(held))))
            blocks[-1][:, ~np.delete(held, face, axis=1).any(axis=1)] = inner
    return np.vstack(blocks)


@lru_cache(maxsize=64)
def _interior_rows(m: int, k: int, r: int, order: int, spacing: str) -> Array:
    """The matrix from the weights on a closed m-face to the unknowns inside it."""
    lattice = uniform_lattice(m, k, order)
    unknowns = interior_count(m, k, r)
    if unknowns == 0:
        return np.zeros((0, len(lattice)))
    inside = np.flatnonzero(carriers(lattice).all(axis=1))
    supports = place(lattice, spacing)[inside]
    scales = 1 / regular_measures(supports)
    fitted = weight_basis(m, k, r).weights(supports) * scales[:, None]
    if m == k:
        constraints = weight_basis(m, k, r).weights(np.eye(m + 1)[None])
        targets = np.ones((1, len(lattice)))
    else:
        above = _interior_rows(m, k + 1, r, order, spacing)
        derivative = weight_derivative(m, k, r)
        constraints = derivative[len(derivative) - len(above) :]
        targets = above @ _coboundary(m, k, order)
    matrix = np.vstack([constraints, fitted])
    exact = np.arange(len(matrix)) < len(constraints)
    inverse = Constrained(matrix[:, -unknowns:], exact, 1e-10).inverse()
    boundary = _boundary_rows(m, k, r, order, spacing)
    rows = inverse[:, exact] @ targets - (inverse @ matrix[:, :-unknowns]) @ boundary
    rows[:, inside] += inverse[:, ~exact] * scales
    return read_only(rows)


class CommutingLS(Projector):
    """Least squares for which the projection of dw is d of the projection of w.

    It needs only the weights of w, and it keeps the integral over each k-face. The projectors
    for k and k + 1 commute if they have the same r, order and spacing.

    Parameters
    ----------
    space : FormSpace
        It spans a trimmed space.
    supports : Uniform, optional
        Of order at least r; by default ceil(1.5 r), with Lobatto spacing.
    """

    supports: Uniform

    def __init__(self, space: FormSpace, supports: Supports | None = None) -> None:
        if not require_space(space).is_trimmed:
            raise WhitneyError(
                f"{type(space).__name__} does not span the trimmed space of order {space.r}, so "
                "it is no part of the complex; use WeightedLS"
            )
        super().__init__(space, self._as_uniform(space, supports))
        if self.supports.order < space.r:
            raise WhitneyError(
                f"too few supports: their order {self.supports.order} is below r = {space.r}"
            )
        doubt_basis(space)
        if space.r > 10:  # below that, even equispaced supports lose no more than a few digits
            self._require_accuracy()

    def _require_accuracy(self) -> None:
        space = self.space
        weights = space.orthonormalised[0].weights(space.local_supports(self.supports))
        defect = np.abs(self._stable_matrix @ weights - np.eye(space.dim)).max()
        cause = (
            f"the supports are ill-conditioned for r = {space.r}: members of the space come back "
            f"with errors of {defect:.0e}. The default ones, with Lobatto spacing, are best"
        )
        if not defect < 1e-3:
            raise WhitneyError(cause)
        if defect > 1e-9 + 1e4 * space.simplex.resolution:
            warn(cause)

    @staticmethod
    def _as_uniform(space: FormSpace, supports: Supports | None) -> Uniform:
        simplex, k = space.simplex, space.k
        if supports is None:
            return Uniform(simplex, k, default_order(space.r), "lobatto")
        if isinstance(supports, Uniform) and (supports.simplex, supports.k) == (simplex, k):
            return supports
        local, order = space.local_supports(supports), 1
        while uniform_count(simplex.n, k, order) < len(local):
            order += 1
        for spacing in SPACINGS if uniform_count(simplex.n, k, order) == len(local) else ():
            uniform = Uniform(simplex, k, order, spacing)
            gap = np.abs(space.local_supports(uniform) - local).max()
            if gap < 1e-13 + 16 * simplex.resolution:
                return uniform
        raise WhitneyError(
            "CommutingLS needs supports that form a complex: pass Uniform(T, k, order) on the "
            "simplex of the space, or none"
        )

    def _key(self, m: int) -> tuple[int, int, int, int, str]:
        return m, self.space.k, self.space.r, self.supports.order, self.supports.spacing

    @cached_property
    def _stable_matrix(self) -> Array:
        space, n = self.space, self.space.simplex.n
        unknowns = np.vstack([_boundary_rows(*self._key(n)), _interior_rows(*self._key(n))])
        weights = space.orthonormalised[0].weights(unknown_supports(n, space.k, space.r))
        return np.linalg.solve(weights, unknowns)

    def solve(self, weights: Array) -> Array:
        """The coefficients (N, K) for K columns of finite weights (M, K)."""
        return self.space.from_orthonormal(self._stable_matrix @ weights)

    @cached_property
    def matrix(self) -> Array:
        """The matrix (N, M) from weights to coefficients."""
        if type(self).solve is not CommutingLS.solve:
            return super().matrix
        return read_only(self.space.from_orthonormal(self._stable_matrix).copy())

    def face_rules(self) -> list[FaceRule] | None:
        """The method face by face, for meshes."""
        if type(self).solve is not CommutingLS.solve:
            return None
        rules = []
        for m in range(self.space.k, self.space.simplex.n + 1):
            lattice = uniform_lattice(m, self.space.k, self.supports.order)
            inside = carriers(lattice).all(axis=1)
            rows = _interior_rows(*self._key(m))
            supports = place(lattice, self.supports.spacing)[inside]
            rules.append(FaceRule(supports, rows[:, inside], rows[:, ~inside], reads_weights=True))
        return rules
