"""Affine maps from the unit simplex, and what they do to forms, for many simplices at once."""

from functools import cached_property

import numpy as np

from .._util.arrays import EPS, Array
from .exterior import Proxy, compound, flux_signs, minors, wedge_signs


def triangular_factor(matrices: Array) -> Array:
    """R of the QR factorisation: the same columns, in an orthonormal frame of their span."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def flat_simplices(edges: Array, reach: Array | float) -> Array:
    """Which simplices are no thicker than the round-off of their own coordinates.

    `edges` is (n, d, E) and `reach` (E,) is each simplex's largest absolute coordinate.
    """
    n = len(edges)
    if n == 0:
        return np.zeros(edges.shape[2], dtype=bool)
    scaled = edges / np.where(reach > 0, reach, 1.0)
    volume = np.sqrt(np.square(minors(scaled)).sum(axis=0))
    facets = np.sqrt(np.square(compound(scaled, n - 1)).sum(axis=(0, 1)))
    return volume <= 16 * EPS * facets


class Frames:
    """The maps xi -> origin + sum_i xi_i edges[i] of E simplices of dimension n in R^d.

    Parameters
    ----------
    edges : (n, d, E) array
    orientation : (E,) array or float
        For embedded simplices, +1 where the edges are positively ordered and -1 where they are
        not. Where n = d the ambient orientation counts.
    """

    def __init__(self, edges: Array, orientation: Array | float = 1.0) -> None:
        self.edges = edges
        self.orientation = orientation
        self.n, self.d = edges.shape[:2]

    @cached_property
    def _span(self) -> Array:
        return minors(self.edges)

    @cached_property
    def determinant(self) -> Array:
        """n! times the signed measure, (E,)."""
        if self.n < self.d:
            return self.orientation * np.linalg.norm(self._span, axis=0)
        determinant = self._span[0].copy()
        if len(self._needles):
            determinant[self._needles] = np.linalg.det(self.edges[..., self._needles].T)
        return determinant

    @cached_property
    def _needles(self) -> Array:
        """The thin simplices. From 3-D on their cofactors cancel, so they need pivoting."""
        if not self.n == self.d >= 3:
            return np.empty(0, dtype=np.intp)
        squares = np.einsum("ije,ije->ie", self.edges, self.edges)
        return np.flatnonzero(np.abs(self._span[0]) < 1e-4 * np.sqrt(squares).prod(axis=0))

    @cached_property
    def gradients(self) -> Array:
        """The tangential gradients of the coordinates xi_i, (n, d, E)."""
        size = np.abs(self.determinant)
        contraction = np.tensordot(wedge_signs(self.d, self.n - 1), self._span / size, axes=1)
        others = compound(self.edges, self.n - 1)[::-1]  # row i leaves edge i out
        signs = (-1.0) ** np.arange(self.n)
        gradients = np.einsum("jIe,iIe->ije", contraction, others) * (signs[:, None, None] / size)
        if len(self._needles):
            inverses = np.linalg.inv(self.edges[..., self._needles].transpose(2, 0, 1))
            gradients[..., self._needles] = inverses.T
        return gradients

    def push(self, k: int, proxy: Proxy) -> Array:
        """Matrices (C, C_ref, E) from components on the unit simplex to values of the proxy."""
        if k == self.n:
            return (1 / self.determinant)[None, None]
        if proxy == "flux":
            return np.einsum("Ii,ije->jIe", flux_signs(self.n), self.edges) / self.determinant
        return compound(self.gradients, k).transpose(1, 0, 2)

    def pull(self, k: int, proxy: Proxy) -> Array:
        """Matrices (C_ref, C, E) from values of the proxy to components on the unit simplex."""
        if k == self.n:
            return self.determinant[None, None]
        if proxy == "flux":
            return np.tensordot(flux_signs(self.n), self.gradients, axes=1) * self.determinant
        return compound(self.edges, k)


def ambient_pull(edges: Array, k: int, proxy: Proxy) -> Array:
    """Like `Frames.pull`, for a form of the ambient space on faces (m, d, E) of any dimension."""
    pull = compound(edges, k)
    if proxy == "flux":
        return np.matmul(flux_signs(edges.shape[1]).T, pull)
    return pull
