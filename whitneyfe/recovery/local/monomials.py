"""The basis of a patch fit: forms whose components are the scaled monomials y^a / sqrt(a!).

A rotation of the axes acts on these as an orthogonal matrix, so no fit depends on it.
"""

from functools import lru_cache
from math import comb

import numpy as np
from scipy import linalg

from ..._util.arrays import Array
from ...reference.exterior import subsets, wedge_signs
from ...reference.polynomials import exponents, polynomial_count


@lru_cache(maxsize=64)
def _steps(n: int, degree: int) -> list[tuple[int, int, float]]:
    """For each monomial after the first: an earlier one, an axis and a factor that make it."""
    powers = [tuple(row) for row in exponents(n, degree).tolist()]
    steps = []
    for power in powers[1:]:
        axis = int(np.flatnonzero(power)[-1])
        lower = tuple(entry - (i == axis) for i, entry in enumerate(power))
        steps.append((powers.index(lower), axis, power[axis] ** -0.5))
    return steps


def monomials(degree: int, points: Array) -> Array:
    """Their values (M, ...) at points (n, ...), in the order of their degrees."""
    steps = _steps(len(points), degree)
    values = np.empty((len(steps) + 1, *points.shape[1:]))
    values[0] = 1
    for row, (lower, axis, factor) in zip(values[1:], steps, strict=True):
        np.multiply(values[lower], points[axis], out=row)
        if factor != 1:
            row *= factor
    return values


class MonomialForms:
    """The basis of a fit: the k-forms y^a dy^I in n variables, with |a| up to `degree`.

    They are ordered by the monomial, and then by the component. A `trimmed` basis goes on with the
    forms of the next degree that the trimmed space has, so that its derivatives have `degree` too.

    Attributes
    ----------
    degree, top_degree : int
        The highest degree of which it has all forms, and the highest of which it has some.
    starts : list of int
        Where the forms of each degree begin, and then their number, which is `size`.
    """

    def __init__(self, n: int, k: int, degree: int, trimmed: bool = False) -> None:
        self._n = n
        self.k = k
        self.degree = degree
        self.is_trimmed = trimmed
        self.top_degree = degree + (trimmed and 0 < k < n)
        self.starts = [comb(n, k) * polynomial_count(n, lower) for lower in range(-1, degree + 1)]
        self._complete = self.starts[-1]
        if self.top_degree > degree:
            self.starts.append(comb(degree + n + 1, n - k) * comb(degree + k, k))
        self.size = self.starts[-1]

    def from_monomials(self, rows: Array) -> Array:
        """Linear functionals (size, P) of the basis, from those (M C, P) of all monomial forms."""
        if self.top_degree == self.degree:
            return rows
        extra = _koszul_forms(self._n, self.k, self.degree) @ rows[self._complete :]
        return np.concatenate([rows[: self._complete], extra])

    def to_monomials(self, coefficients: Array) -> Array:
        """The coefficients (P, M C) of the monomial forms, from those (P, size) of the basis."""
        if self.top_degree == self.degree:
            return coefficients
        extra = coefficients[:, self._complete :] @ _koszul_forms(self._n, self.k, self.degree)
        return np.hstack([coefficients[:, : self._complete], extra])

    def lowered(self, degree: int) -> "MonomialForms":
        """The basis of the same kind for a lower degree."""
        return MonomialForms(self._n, self.k, degree, self.is_trimmed)

    def included(self, lower: "MonomialForms", coefficients: Array) -> Array:
        """Coefficients (B, N, m) in a basis of the same or a `lower` degree, in this one."""
        if lower.degree == self.degree:
            return coefficients
        inclusion = lower.to_monomials(np.eye(lower.size)).T
        return np.pad(inclusion, ((0, self.size - len(inclusion)), (0, 0))) @ coefficients

    def products(self, masses: Array, metrics: Array) -> Array:
        """The mean products (B, size, size) of the basis forms.

        They come from those of the monomials (B, M, M) and of the components (B or 1, C, C).
        """
        table = masses.T[:, None, :, None] * metrics.T[:, None]
        width = masses.shape[1] * metrics.shape[1]
        half = self.from_monomials(table.reshape(width, -1)).reshape(self.size, width, -1)
        whole = self.from_monomials(half.swapaxes(0, 1).reshape(width, -1))
        return np.ascontiguousarray(whole.reshape(self.size, self.size, -1).T)

    def layer_masks(self) -> Array:
        """Masks (n+1, size) of the forms that a fit uses in a single layer of cells.

        Row i is for a layer that the first i axes go across. Along those a form varies only as a
        Whitney form does: a face that spans them all measures only a mean across the layer, and
        the other faces come in pairs, which measure a slope too.
        """
        powers = exponents(self._n, self.degree)
        masks = np.zeros((self._n + 1, self.size), dtype=bool)
        masks[0] = True
        for count in range(1, self._n + 1):
            most = [int(axes[:count] != tuple(range(count))) for axes in subsets(self._n, self.k)]
            masks[count, : self._complete] = (powers[:, :count].sum(axis=1)[:, None] <= most).flat
        return masks


@lru_cache(maxsize=32)
def _koszul_forms(n: int, k: int, degree: int) -> Array:
    """Orthonormal rows that span the contractions with y of the (k+1)-forms of just this degree.

    They are coefficients of the monomial k-forms of the next degree.
    """
    powers = exponents(n, degree + 1)
    totals = powers.sum(axis=1)
    # y_i y^a / sqrt(a!) = sqrt(a_i + 1) y^(a + e_i) / sqrt((a + e_i)!)
    higher = powers[totals == degree + 1]
    raised = powers[totals == degree] + np.eye(n, dtype=int)[:, None]
    products = (raised[:, :, None] == higher).all(axis=3) * np.sqrt(higher.T)[:, None]
    contractions = np.einsum("iab,iIJ->bIaJ", products, wedge_signs(n, k))
    return np.asarray(linalg.orth(contractions.reshape(len(higher) * comb(n, k), -1)).T)
