"""The full spaces P_r L^k."""

from functools import cached_property, lru_cache
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array
from ..._util.tolerances import EPS
from ...errors import Phrase, WhitneyError
from ...reference.bases import orthonormal_basis
from ...reference.conformity import derive_unknowns
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy
from ...reference.polynomials import polynomial_count
from ...reference.unknowns import FaceUnknowns
from ..simplex import ReferenceSimplex
from ..spaces import MAX_LOCAL_DIMENSION, FormSpace


class FullSpace(FormSpace):
    """All k-forms of degree r: Nedelec's second kind, Brezzi-Douglas-Marini and their kin.

    It holds the `TrimmedSpace` of the same r, and for k > 0 its error falls like h^(r+1), one order
    faster. The basis is L2-orthonormal on the simplex, and begins with that of the trimmed space.

    Parameters
    ----------
    simplex : ReferenceSimplex
        Where the forms live.
    k, r : int
        The degree of the forms, from 0 to n, and that of their components, from 1.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.

    Notes
    -----
    The arguments are kept as attributes of the same names, with the default proxy filled in.

    Examples
    --------
    >>> bdm = wf.FullSpace(wf.ReferenceSimplex(2), k=1, r=1, proxy="flux")
    >>> wf.MeshSpace(wf.Mesh.box(2, 1), bdm).dim  # two unknowns on each edge
    10
    """

    def __init__(
        self, simplex: ReferenceSimplex, k: int, r: int, proxy: Proxy | None = None
    ) -> None:
        super().__init__(simplex, k, r, proxy)
        size = polynomial_count(simplex.n, self.r) * comb(simplex.n, self.k)
        if size > MAX_LOCAL_DIMENSION:
            raise WhitneyError(
                f"r = {r} gives a local dimension of {size:,}; the limit is "
                f"{MAX_LOCAL_DIMENSION:,}. ",
                Phrase("Lower {} and use a finer mesh", "r"),
            )

    @property
    def _is_built_in(self) -> bool:
        return type(self).tabulate is FullSpace.tabulate

    @cached_property
    def _orthonormal(self) -> Expansion:
        n = self.simplex.n
        is_unit = np.array_equal(np.abs(self._root), np.eye(comb(n, self.k)))
        return orthonormal_basis(n, self.k, self.r, None if is_unit else self._root, full=True)

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        return self._orthonormal.tabulate(self.simplex.barycentric(points), self.push)

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        return self._orthonormal if self._is_built_in else super().expansion

    @cached_property
    def orthonormalised(self) -> tuple[Expansion, Array | None]:
        """An L2-orthonormal basis of the same space; see `FormSpace.orthonormalised`."""
        return (self._orthonormal, None) if self._is_built_in else super().orthonormalised

    def _derived_unknowns(self) -> FaceUnknowns:
        if not self._is_built_in:
            return super()._derived_unknowns()
        return _full_unknowns(self.simplex.n, self.k, self.r)


@lru_cache(maxsize=32)
def _full_unknowns(n: int, k: int, r: int) -> FaceUnknowns:
    """The span is the same on every simplex, so the unit one serves for all."""
    return derive_unknowns(orthonormal_basis(n, k, r, full=True), EPS)
