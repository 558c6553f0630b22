"""What clipping gives."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Which, chunks
from ...errors import WhitneyError
from ...reference.expansion import Expansion
from ...reference.quadrature import simplex_rule

# The points of Gauss's rule on an arc. It serves forms of a lower degree than this.
ARC_POINTS = 16


class Pieces(NamedTuple):
    """Parts of supports, in the order of the supports and with their orientation.

    Attributes
    ----------
    supports, cells : (P,) int array
        The support that each piece is part of, and the cell that holds it.
    corners : (P, k+1, n+1) array
        Barycentric coordinates in the cell.
    fractions : (P,) array
        The share of its support that each piece is.
    nodes, steps : (P, Q, n+1) and (P, Q, n) array, or None
        For arcs between those corners: the points of a rule, and d xi there times its weights.
    """

    supports: Array
    cells: Array
    corners: Array
    fractions: Array
    nodes: Array | None = None
    steps: Array | None = None

    @classmethod
    def none(cls, k: int, n: int) -> "Pieces":
        """No pieces at all."""
        numbers = np.empty(0, dtype=np.intp)
        return cls(numbers, numbers, np.empty((0, k + 1, n + 1)), np.empty(0))

    @classmethod
    def joined(cls, batches: list["Pieces"]) -> "Pieces":
        """Several batches as one, in the order of the supports."""
        if any(batch.nodes is not None for batch in batches):
            batches = [batch._as_arcs() for batch in batches]
        columns = zip(*(batch.arrays for batch in batches), strict=True)
        pieces = cls(*(np.concatenate(arrays) for arrays in columns))
        return pieces.select(np.argsort(pieces.supports, kind="stable"))

    def select(self, which: Which) -> "Pieces":
        """The pieces that a mask, some numbers or a slice selects."""
        return Pieces(*(array[which] for array in self.arrays))

    @property
    def arrays(self) -> list[Array]:
        """The attributes that are not None."""
        return [array for array in self if array is not None]

    def weights(self, forms: Expansion) -> Array:
        """The integrals (P, N) over the pieces of some forms on the unit simplex."""
        if self.nodes is None or self.steps is None:
            return forms.weights(self.corners)
        if forms.degree >= ARC_POINTS:
            raise WhitneyError(f"segments in curved cells need an order below {ARC_POINTS}")
        weights = np.empty((len(self.cells), forms.size), forms.dtype)
        for part in chunks(len(weights), ARC_POINTS * forms.size):
            table = forms.tabulate(self.nodes[part].reshape(-1, forms.n + 1))
            by_piece = table.reshape(-1, ARC_POINTS, forms.size, forms.n)
            weights[part] = np.einsum("pqnc,pqc->pn", by_piece, self.steps[part])
        return weights

    def _as_arcs(self) -> "Pieces":
        if self.nodes is not None:
            return self
        points, shares = simplex_rule(1, 2 * ARC_POINTS - 1)
        edges = self.corners[:, 1:, 1:] - self.corners[:, :1, 1:]
        return self._replace(nodes=points @ self.corners, steps=shares[:, None] * edges)
