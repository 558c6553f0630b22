"""Affine maps from the unit simplex, and what they do to forms, for many simplices at once."""

from functools import cached_property

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import SHORT_ERROR
from .exterior import Proxy, compound, flux_signs, minors, wedge_signs

# It is a needle if its determinant is below this fraction of the product of its edges' lengths.
_NEEDLE_SHARE = 1e-4


def triangular_factor(matrices: Array) -> Array:
    """R of the QR factorisation: the same columns, in an orthonormal frame of their span."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def flat_simplices(edges: Array, magnitudes: Array | float) -> Array:
    """Which simplices are no thicker than the round-off of their own coordinates.

    `edges` is (n, d, E) and `magnitudes` (E,) holds each simplex's largest absolute coordinate.
    """
    n = len(edges)
    if n == 0:
        return np.zeros(edges.shape[2], dtype=bool)
    scaled = edges / np.where(magnitudes > 0, magnitudes, 1.0)
    # The thickness is about the volume over the size of the facets.
    volume = np.sqrt(np.square(minors(scaled)).sum(axis=0))
    facets = np.sqrt(np.square(compound(scaled, n - 1)).sum(axis=(0, 1)))
    return volume <= SHORT_ERROR * facets


class Frames:
    """The maps xi -> origin + sum_i xi_i edges[i] of E simplices of dimension n in R^d.

    Parameters
    ----------
    edges : (n, d, E) array
        For each of the E simplices, the n edges from its first vertex, of d coordinates each.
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
        """The components (C, E) of the wedge product of the edges."""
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
        lengths = np.sqrt(np.einsum("ije,ije->ie", self.edges, self.edges))
        return np.flatnonzero(np.abs(self._span[0]) < _NEEDLE_SHARE * lengths.prod(axis=0))

    @cached_property
    def gradients(self) -> Array:
        """The tangential gradients of the coordinates xi_i, (n, d, E).

        This is Cramer's rule, in a form that holds for n < d too. Let w be the wedge product of
        the edges, and w_i that of all but edge i, counting from 0. For any vector v,

            grad xi_i . v = (-1)^i <v ^ w_i, w> / |w|^2.
        """
        size = np.abs(self.determinant)  # |w|
        # pairings[j, I] = <dx^j ^ dx^I, w> / |w|
        pairings = np.tensordot(wedge_signs(self.d, self.n - 1), self._span / size, axes=1)
        without_edge = compound(self.edges, self.n - 1)[::-1]  # row i is w_i
        signs = (-1.0) ** np.arange(self.n)
        factors = signs[:, None, None] / size
        gradients = np.einsum("jIe,iIe->ije", pairings, without_edge) * factors
        if len(self._needles):
            inverses = np.linalg.inv(self.edges[..., self._needles].transpose(2, 0, 1))
            gradients[..., self._needles] = inverses.T
        return gradients

    def push(self, k: int, proxy: Proxy) -> Array:
        """Matrices (C, C_ref, E) from components on the unit simplex to values of the proxy.

        With the Jacobian J, whose columns are the edges, a density is divided by det J and a flux
        is mapped by J / det J. Otherwise dxi^I becomes the wedge product of its gradients.
        """
        if k == self.n:
            return (1 / self.determinant)[None, None]
        if proxy == "flux":
            return np.einsum("Ii,ije->jIe", flux_signs(self.n), self.edges) / self.determinant
        return compound(self.gradients, k).transpose(1, 0, 2)

    def pull(self, k: int, proxy: Proxy) -> Array:
        """Matrices (C_ref, C, E) from values of the proxy to components on the unit simplex.

        This undoes `push`: component I is the value of the form on the edges that I lists.
        """
        if k == self.n:
            return self.determinant[None, None]
        if proxy == "flux":
            return np.tensordot(flux_signs(self.n), self.gradients, axes=1) * self.determinant
        return compound(self.edges, k)


def to_barycentric(gradients: Array, offsets: Array) -> Array:
    """The barycentric coordinates (..., n+1, P) of points, the inverse of the maps of `Frames`.

        lambda_i = grad lambda_i . (x - v_0) for i >= 1,    lambda_0 = 1 - (their sum).

    Parameters
    ----------
    gradients : (n, d) or (n, d, P) array
        The `Frames.gradients` of one simplex for all the points, or of a simplex for each.
    offsets : (..., d, P) array
        Each point less the first vertex of its simplex. C order is the fastest.
    """
    *batch, _, count = offsets.shape
    coordinates = np.empty((*batch, len(gradients) + 1, count))
    others = coordinates[..., 1:, :]
    if gradients.ndim == 2:
        np.matmul(gradients, offsets, out=others)
    else:
        np.einsum("ijp,...jp->...ip", gradients, offsets, out=others)
    coordinates[..., 0, :] = 1 - others.sum(axis=-2)
    return coordinates


def ambient_pull(edges: Array, k: int, proxy: Proxy) -> Array:
    """Like `Frames.pull`, for a form of the ambient space on faces (m, d, E) of any dimension."""
    pull = compound(edges, k)
    if proxy == "flux":
        return np.matmul(flux_signs(edges.shape[1]).T, pull)
    return pull
