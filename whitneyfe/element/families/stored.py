"""A space that is given by polynomials, and not by code."""

from functools import cached_property

from numpy.typing import ArrayLike

from ..._util.arrays import Array
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy
from ..simplex import ReferenceSimplex
from ..spaces import FormSpace


class StoredSpace(FormSpace):
    """A space given by the polynomials of its basis: what a user's own space is loaded as.

    `supports` (N, k+1, n+1) are the barycentric vertices of its `dof_supports`.
    """

    polynomials: Expansion
    _supports: Array | None = None

    def __init__(
        self,
        simplex: ReferenceSimplex,
        r: int,
        proxy: Proxy,
        polynomials: Expansion,
        keeps_basis: bool = False,
        supports: Array | None = None,
    ) -> None:
        super().__init__(simplex, polynomials.k, r, proxy)
        self.polynomials = polynomials
        self.keeps_basis = keeps_basis
        self._supports = supports

    def dof_supports(self) -> Array | None:
        """The vertices (N, k+1, d) of the supports whose weights are the unknowns, if named."""
        return None if self._supports is None else self.simplex.cartesian(self._supports)

    @cached_property
    def _named_supports(self) -> Array | None:
        return self._supports

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        return self.polynomials

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        return self.polynomials.tabulate(self.simplex.barycentric(points), self.push)
