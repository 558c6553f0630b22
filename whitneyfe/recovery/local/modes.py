"""The weighted least-squares fit of a polynomial form to a stencil, with a bounded amplification.

Let A hold the means of the monomial forms on the faces of a stencil, and the diagonal matrix W a
factor for each face that falls with its distance. The columns of W A are made orthonormal one
degree after the other: Q = W A T. Each column t of T is a polynomial form, a *mode*. The fit to the
means b has the coefficients T a, with the amplitudes a = Q^T W b. Its leading modes are the fits of
all lower degrees.

Independent errors of size 1 in b give the mode t, whose column of Q is q, an amplitude of size
|W q|. So its *amplification* is

    |W q| sqrt(mean of |t|^2 over the control volume).

A mode is left out if that exceeds a bound, which depends on the degree of the mode and not on that
of the fit. This one test covers too few cells across, gaps in the data, and faces that nearly lie
on a curve. Once a degree is incomplete the order is lost, and from there on only safe modes are
kept. So, as in the least interpolation of de Boor and Ron (Constr. Approx. 6, 1990), the order
falls only in the directions that the data do not resolve.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Which
from ..._util.tolerances import SOLVE_ERROR

# A mode is safe if it amplifies errors by no more than this. In regular cells each is near 1.
SAFE_AMPLIFICATION = 1.2
# The bound of the lowest degrees.
_LEAST_BOUND = 3.0


def amplification_bounds(starts: list[int]) -> Array:
    """The most (N,) by which the modes may amplify errors, where each degree begins at `starts`.

    A one-sided stencil, as in a corner, needs more at a higher degree.
    """
    degrees = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.maximum(degrees + 1, _LEAST_BOUND)


class StencilFits(NamedTuple):
    """The fits of B control volumes, each to m data, with N coefficients.

    Attributes
    ----------
    volumes, data : (B,) and (B, m) int array
    scales : (B, m) array
        W over the size of each datum; 0 where a place holds none.
    to_amplitudes, to_coefficients : (B, N, m) and (B, N, N) array
        Q^T and T. The coefficients run over the monomials, and for each over the components.
    is_kept : (B, N) bool array
        Which modes are in the fits.
    amplifications : (B, N) array
        That of each mode. It is infinite if the data do not determine the mode at all.
    """

    volumes: Array
    data: Array
    scales: Array
    to_amplitudes: Array
    to_coefficients: Array
    is_kept: Array
    amplifications: Array

    @property
    def stencil_sizes(self) -> Array:
        """The number (B,) of data in each stencil."""
        return np.count_nonzero(self.scales, axis=1)

    def select(self, which: Which) -> "StencilFits":
        """The fits of some of the control volumes."""
        return StencilFits(*(array[which] for array in self))

    def amplitudes(self, values: Array) -> tuple[Array, Array]:
        """W b (B, m) and the amplitudes (B, N), from the totals of all data."""
        means = values.take(self.data) * self.scales
        return means, np.einsum("bnm,bm->bn", self.to_amplitudes, means)

    def coefficients(self, amplitudes: Array) -> Array:
        """The coefficients (B, N) of the fits with these amplitudes."""
        return np.einsum("bnm,bm->bn", self.to_coefficients, amplitudes)

    def matrices(self) -> Array:
        """The matrices (B, N, m) from the totals of the stencils to the coefficients."""
        return self.to_coefficients @ self.to_amplitudes * self.scales[:, None]


def stable_modes(
    rows: Array, factors: Array, products: Array, bounds: Array, is_used: Array, starts: list[int]
) -> tuple[Array, Array, Array, Array]:
    """The last four arrays of `StencilFits`, by block Gram-Schmidt.

    Parameters
    ----------
    rows : (B, N, m) array
        (W A)^T, which is overwritten.
    factors : (B, m) array
        The diagonal of W.
    products : (B, N, N) array
        The mean products of the basis forms over each control volume.
    bounds : (B, N) array
        The most by which a mode may amplify errors, which is the same within a degree.
    is_used : (B, N) bool array
        The basis forms that each fit may use. The others have zero rows.
    starts : list of int
        Where the coefficients of each degree begin, and then their number.
    """
    size = starts[-1]
    # rows = modes @ (W A)^T throughout
    modes = np.tile(np.eye(size), (len(rows), 1, 1))
    amplifications = np.empty((len(rows), size))
    is_kept = np.empty((len(rows), size), dtype=bool)
    is_complete = np.ones(len(rows), dtype=bool)
    for start, end in pairwise(starts):
        own = slice(start, end)
        overlaps = rows[:, own] @ rows[:, :start].swapaxes(1, 2)
        rest = rows[:, own] - overlaps @ rows[:, :start]
        squares, directions = np.linalg.eigh(rest @ rest.swapaxes(1, 2))
        is_determined = squares > SOLVE_ERROR * squares[:, -1:]
        lengths = np.sqrt(np.where(is_determined, squares, np.inf))
        turn = directions.swapaxes(1, 2) / lengths[..., None]
        new_rows = np.matmul(turn, rest, out=rows[:, own])
        new_modes = np.matmul(turn, modes[:, own] - overlaps @ modes[:, :start], out=modes[:, own])

        variances = (np.square(new_rows) @ np.square(factors)[..., None])[..., 0]
        mean_squares = np.einsum("bnj,bnj->bn", new_modes @ products, new_modes)
        found = np.where(is_determined, np.sqrt(np.abs(variances * mean_squares)), np.inf)
        amplifications[:, own] = found
        is_complete &= (found <= bounds[:, own]).sum(axis=1) >= is_used[:, own].sum(axis=1)
        is_kept[:, own] = found <= np.where(
            is_complete[:, None], bounds[:, own], SAFE_AMPLIFICATION
        )
        new_rows[~is_kept[:, own]] = 0
        new_modes[~is_kept[:, own]] = 0
    # The squares have cost digits. One step of Newton's method for (Q^T Q)^-1/2 restores them.
    polish = 1.5 * np.eye(size) - 0.5 * rows @ rows.swapaxes(1, 2)
    return polish @ rows, modes.swapaxes(1, 2) @ polish, is_kept, amplifications
