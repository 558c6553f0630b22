"""Finite-dimensional spaces of k-forms on one simplex."""

from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_integer, as_numbers
from .._util.arrays import Array, chunks
from .._util.frozen import Frozen
from ..errors import WhitneyError
from ..reference.bases import barycentric_components, expand, orthonormal_basis
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy, resolve_proxy, value_size
from ..reference.frames import triangular_factor
from ..reference.lattice import minimal_count
from ..reference.polynomials import polynomial_count
from .fields import Field
from .simplex import ReferenceSimplex, require_simplex
from .supports import Supports, as_supports

MAX_LOCAL_DIMENSION = 20_000
MAX_R = 1000


class FormSpace(Frozen):
    """A space of k-forms on a simplex, given by the values of a basis.

    A subclass overrides `tabulate`. Its dimension, weights, derivative and mass matrix follow.

    Parameters
    ----------
    simplex : ReferenceSimplex
    k : int
        The degree of the forms, from 0 to n.
    r : int
        The polynomial degree. A basis that is smooth but not polynomial is resolved to round-off
        by polynomials of a higher degree.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.
    """

    simplex: ReferenceSimplex
    k: int
    r: int
    proxy: Proxy

    def __init__(
        self, simplex: ReferenceSimplex, k: int, r: int, proxy: Proxy | None = None
    ) -> None:
        self.simplex = require_simplex(simplex)
        self.k = as_integer(k, "k", 0, simplex.n)
        self.r = as_integer(r, "r", 1)
        self.proxy = resolve_proxy(simplex.n, self.k, proxy)
        size = minimal_count(simplex.n, self.k, self.r)
        if size > MAX_LOCAL_DIMENSION or self.r > MAX_R:
            raise WhitneyError(
                f"r = {r} gives a local dimension of {size:,}; the limits are a dimension of "
                f"{MAX_LOCAL_DIMENSION:,} and r = {MAX_R}. Lower r and use a finer mesh"
            )

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        raise WhitneyError(
            f"{type(self).__name__} has no basis: override tabulate(points), or use TrimmedSpace"
        )

    @property
    def dim(self) -> int:
        """The number N of basis forms."""
        return self.expansion.size

    @property
    def value_size(self) -> int:
        """The number C of values that a form has at a point."""
        return value_size(self.simplex.n, self.simplex.embedding_dim, self.k, self.proxy)

    @cached_property
    def push(self) -> Array:
        """The matrix (C, C_ref) from components on the unit simplex to values."""
        return self.simplex.frames.push(self.k, self.proxy)[..., 0]

    @cached_property
    def pull(self) -> Array:
        """The matrix (C_ref, C) from values to components on the unit simplex."""
        return self.simplex.frames.pull(self.k, self.proxy)[..., 0]

    @cached_property
    def _root(self) -> Array:
        """The square root (C_ref, C_ref) of the L2 metric, pulled back to the unit simplex."""
        size = abs(self.simplex.frames.determinant[0])
        return triangular_factor(self.push) * np.sqrt(size)

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        n = self.simplex.n
        checks = np.random.default_rng(0).dirichlet(np.ones(n + 1), 24)
        expected = self._components(checks)
        scale = np.abs(expected).max(axis=(0, 2), keepdims=True)
        degree = self.r
        while degree == self.r or (
            degree <= 4 * self.r + 40 and polynomial_count(n, degree) < 3000
        ):
            found = Expansion.from_dense(
                n, self.k, degree, expand(n, self.k, degree, self._components)
            )
            size = np.maximum(scale, np.abs(found.dense).max(axis=(0, 1))[:, None])
            slack = 1e-12 + 100 * degree * self.simplex.resolution
            if np.all(np.abs(found.tabulate(checks) - expected) <= slack * size):
                return found
            degree += 1 + degree // 3
        raise WhitneyError(
            f"the basis of {type(self).__name__} is not polynomial of degree r = {self.r}, nor "
            f"smooth enough for polynomials of degree below {degree} to resolve it; "
            "state its true degree, or put a piecewise space on a mesh"
        )

    def _components(self, barycentric: Array) -> Array:
        """The checked values of `tabulate`, as components (P, N, C_ref) on the unit simplex."""
        name = f"{type(self).__name__}.tabulate"
        values = as_numbers(self.tabulate(self.simplex.cartesian(barycentric)), name)
        expected = (len(barycentric), self.value_size)
        if values.ndim != 3 or values.shape[::2] != expected or values.shape[1] == 0:
            raise WhitneyError(
                f"{name} must return shape (P, N, C) = ({expected[0]}, N, {expected[1]}), "
                f"not {values.shape}"
            )
        if not np.isfinite(values).all():
            raise WhitneyError(f"{name} returned values that are not finite")
        return values @ self.pull.T

    @cached_property
    def is_trimmed(self) -> bool:
        """Whether the basis spans exactly P_r^- L^k, which is what conformity on a mesh needs."""
        n = self.simplex.n
        if self.dim != minimal_count(n, self.k, self.r):
            return False
        trimmed = orthonormal_basis(n, self.k, self.r)
        lengths = np.linalg.norm(self.expansion.dense, axis=(0, 1))
        coordinates = trimmed.inner(self.expansion)
        outside = self.expansion.dense.copy()
        outside[: len(trimmed.dense)] -= trimmed.combine(coordinates).dense
        slack = 1e-10 + 100 * self.r * self.simplex.resolution
        if not np.all(np.linalg.norm(outside, axis=(0, 1)) < slack * lengths):
            return False
        return bool(np.linalg.matrix_rank(coordinates / lengths) == self.dim)

    @cached_property
    def orthonormalised(self) -> tuple[Expansion, Array | None]:
        """An L2-orthonormal basis of the same space, in which projectors solve.

        It comes with the coordinates (N, N) of this basis in it, or None if the two are one.
        """
        n, own = self.simplex.n, self.expansion
        if self.is_trimmed:
            stable = orthonormal_basis(n, self.k, self.r, self._root)
            return stable, stable.inner(own, self._root.T @ self._root)
        q, coordinates = np.linalg.qr((self._root @ own.dense).reshape(-1, self.dim))
        lengths = np.linalg.norm(coordinates, axis=0)
        rank = np.linalg.matrix_rank(coordinates / np.where(lengths > 0, lengths, 1), tol=1e-13)
        if rank < self.dim:
            raise WhitneyError(
                f"the {self.dim} basis forms of {type(self).__name__} are linearly dependent: "
                f"their rank is {rank}"
            )
        dense = np.linalg.inv(self._root) @ q.reshape(own.dense.shape)
        return Expansion.from_dense(n, self.k, own.degree, dense), coordinates

    def local_supports(self, supports: Supports) -> Array:
        """The barycentric vertices (M, k+1, n+1) of supports for this space."""
        vertices = as_supports(supports, self.k, self.simplex.embedding_dim).vertices
        flat = self.simplex.barycentric(vertices.reshape(-1, vertices.shape[2]))
        return flat.reshape(len(vertices), self.k + 1, self.simplex.n + 1)

    def weight_matrix(self, supports: Supports) -> Array:
        """The paper's W, (M, N): the exact integral of each basis form over each support."""
        return self.expansion.weights(self.local_supports(supports))

    def mass_matrix(self) -> Array:
        """The L2 products (N, N) of the basis forms over the simplex."""
        return self.expansion.inner(self.expansion, self._root.T @ self._root)

    def d_space(self, proxy: Proxy | None = None) -> "TrimmedSpace":
        """The trimmed space of (k+1)-forms that holds the derivatives."""
        if self.k == self.simplex.n:
            raise WhitneyError(f"a top form (k = n = {self.k}) has no exterior derivative")
        basis = self.basis if isinstance(self, TrimmedSpace) else "orthonormal"
        return TrimmedSpace(self.simplex, self.k + 1, self.expansion.degree, basis, proxy)

    def d_matrix(self) -> Array:
        """The matrix (N', N) of d, into the basis of `d_space`. For k = n it has no rows."""
        if self.k == self.simplex.n:
            return np.zeros((0, self.dim))
        return self.d_space().coordinates(self.expansion.d())

    def coordinates(self, forms: Expansion) -> Array:
        """The coefficients (N, K) in this basis of K forms that belong to the space."""
        return self.from_orthonormal(
            self.orthonormalised[0].inner(forms, self._root.T @ self._root)
        )

    def from_orthonormal(self, coefficients: Array) -> Array:
        """Convert coefficients (N, ...) from the basis `orthonormalised` to this one."""
        change = self.orthonormalised[1]
        return coefficients if change is None else np.linalg.solve(change, coefficients)

    def field(self, coefficients: ArrayLike) -> Field:
        """The member of the space with these coefficients (N,)."""
        return Field(self, coefficients)

    def matches(self, other: object) -> bool:
        """Whether `other` has the same simplex, basis and proxy, so coefficients carry over."""
        return other is self or (
            isinstance(other, FormSpace)
            and (self.simplex, self.k, self.proxy) == (other.simplex, other.k, other.proxy)
            and np.array_equal(self.expansion.dense, other.expansion.dense)
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.simplex}, k={self.k}, r={self.r}, proxy={self.proxy!r})"
        )


class TrimmedSpace(FormSpace):
    """The Whitney forms P_r^- L^k: Lagrange, Nedelec, Raviart-Thomas and their kin.

    A subclass may override `tabulate` to use a basis of its own.

    Parameters
    ----------
    simplex : ReferenceSimplex
    k, r : int
        The degree of the forms, from 0 to n, and the order, from 1.
    basis : {"orthonormal", "barycentric"}
        The first is L2-orthonormal on the simplex, and nested: its leading forms are the basis of
        each lower r. The second is the paper's, and is ill-conditioned beyond r of about 15.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.
    """

    basis: str

    def __init__(
        self,
        simplex: ReferenceSimplex,
        k: int,
        r: int,
        basis: str = "orthonormal",
        proxy: Proxy | None = None,
    ) -> None:
        super().__init__(simplex, k, r, proxy)
        self.basis = as_choice(basis, "basis", ("orthonormal", "barycentric"))

    @property
    def _is_built_in(self) -> bool:
        return type(self).tabulate is TrimmedSpace.tabulate

    @cached_property
    def _orthonormal(self) -> Expansion:
        n = self.simplex.n
        is_unit = np.array_equal(np.abs(self._root), np.eye(comb(n, self.k)))
        return orthonormal_basis(n, self.k, self.r, None if is_unit else self._root)

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        barycentric = self.simplex.barycentric(points)
        if self.basis == "orthonormal":
            return self._orthonormal.tabulate(barycentric, self.push)
        size = minimal_count(self.simplex.n, self.k, self.r)
        table = np.empty((len(barycentric), size, self.value_size))
        for part in chunks(len(barycentric), size, 2**18):
            table[part] = barycentric_components(self.k, self.r, barycentric[part]) @ self.push.T
        return table

    @property
    def dim(self) -> int:
        """The number N of basis forms."""
        return minimal_count(self.simplex.n, self.k, self.r) if self._is_built_in else super().dim

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        if not self._is_built_in:
            return super().expansion
        if self.basis == "orthonormal":
            return self._orthonormal
        n, k, r = self.simplex.n, self.k, self.r
        dense = expand(n, k, r, lambda points: barycentric_components(k, r, points))
        return Expansion.from_dense(n, k, r, dense, self._orthonormal.trace_degree)

    @cached_property
    def is_trimmed(self) -> bool:
        """Whether the basis spans exactly P_r^- L^k, which is what conformity on a mesh needs."""
        return self._is_built_in or super().is_trimmed

    @cached_property
    def orthonormalised(self) -> tuple[Expansion, Array | None]:
        """An L2-orthonormal basis of the same space; see `FormSpace.orthonormalised`."""
        if self._is_built_in and self.basis == "orthonormal":
            return self._orthonormal, None
        return super().orthonormalised

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, basis={self.basis!r})"


def require_space(space: object) -> FormSpace:
    """Refuse anything but a space on one simplex."""
    if not isinstance(space, FormSpace):
        raise WhitneyError(
            "expected a space on one simplex, such as TrimmedSpace(T, k, r), "
            f"not {type(space).__name__}"
        )
    return space
