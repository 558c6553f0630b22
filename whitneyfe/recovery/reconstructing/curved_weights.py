"""The weights of polynomial forms on the curved faces around a cell.

The forms are polynomials in axes that are affine in the straight cell, so they go on smoothly
across the whole patch. On a surface they are constant along the straight cell's normal.
"""

from math import factorial

import numpy as np

from ..._util.arrays import Array
from ...mesh.geometry.aspect import facet_slopes
from ...mesh.geometry.polynomial.cells import PolynomialGeometry
from ...reference.expansion import Expansion
from ...reference.exterior import edge_vectors, minors
from ...reference.quadrature import simplex_rule


class CurvedWeights:
    """Those of `forms`, by a rule that is exact on the faces of `geometry`."""

    def __init__(self, geometry: PolynomialGeometry, forms: Expansion) -> None:
        self._geometry = geometry
        self._forms = forms
        p = geometry.degree
        k = forms.k
        self._points, shares = simplex_rule(k, forms.degree * p + k * (p - 1))
        self._shares = shares / factorial(k)
        self.cost = len(shares)

    def on_faces(self, cells: Array, axes: Array, faces: Array, shifts: Array) -> Array:
        """The weights (E, M, N) on k-faces (E, M), which are moved by `shifts` (E, M, d).

        `axes` (E, n+1, n+1) holds the coordinates that the forms give the vertices of each cell.
        """
        jets = self._geometry.jets(self._points, faces.ravel())
        jets = jets.transpose(0, 3, 2, 1).reshape(len(jets), *faces.shape, len(self._points), -1)
        jets[0] += shifts[:, :, None]
        return self._weights(cells, axes, jets)

    def in_cells(self, cells: Array, axes: Array, supports: Array) -> Array:
        """The weights (E, M, N) on the same supports (M, k+1, n+1) in each cell."""
        nodes = (self._points @ supports).reshape(-1, supports.shape[2])
        jets = self._geometry.jets(nodes, cells).transpose(0, 3, 2, 1)
        jets = jets.reshape(len(jets), len(cells), len(supports), len(self._points), -1)
        tangents = np.einsum("aim,iemqj->aemqj", edge_vectors(supports[..., 1:]), jets[1:])
        return self._weights(cells, axes, np.concatenate([jets[:1], tangents]))

    def _weights(self, cells: Array, axes: Array, jets: Array) -> Array:
        """From the points and the k tangents (k+1, E, M, Q, d) of the supports."""
        corners = self._geometry.straight.corners(cells)
        jets[0] -= corners[0].T[:, None, None]
        to_axes = facet_slopes(corners[1:]).transpose(2, 1, 0) @ axes
        local = jets @ to_axes[:, None]
        nodes = local[0] + axes[:, None, None, 0]
        spans = np.moveaxis(minors(np.moveaxis(local[1:, ..., 1:], -1, 1)), 0, -1)
        table = self._forms.tabulate(nodes.reshape(-1, nodes.shape[-1]))
        table = table.reshape(*nodes.shape[:-1], *table.shape[1:])
        return np.einsum("emqnc,emqc->emn", table, spans * self._shares[:, None])
