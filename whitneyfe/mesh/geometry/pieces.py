"""What clipping gives."""

from math import comb
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Which
from ..._util.tolerances import chunks
from ...errors import WhitneyError
from ...reference.expansion import Expansion

# By k, the highest degree of the forms that the curved pieces of straight supports serve.
MOST_DEGREES = {1: 15, 2: 7, 3: 7}


class Pieces(NamedTuple):
    """Parts of supports, in the order of the supports and with their orientation.

    Attributes
    ----------
    supports, cells : (P,) int array
        The support that each piece is part of, and the cell that holds it.
    corners : (P, k+1, n+1) array
        Barycentric coordinates in the cell.
    fractions : (P,) array
        The fraction of its support that each piece is.
    nodes, steps : (P, Q, n+1) and (P, Q, C_ref) array, or None
        The points of a rule on a curved piece, and the k-vector that each stands for. The steps of
        a straight piece are zero.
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
        if sizes := [batch.nodes.shape[1] for batch in batches if batch.nodes is not None]:
            batches = [batch._with_rules(max(sizes)) for batch in batches]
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

    def require_rules_for(self, forms: Expansion) -> None:
        """Refuse forms that the rules of the curved pieces of straight supports do not serve."""
        if self.nodes is not None and forms.degree > (most := MOST_DEGREES[forms.k]):
            raise WhitneyError(
                f"supports of dimension {forms.k} in curved cells need an order of at most {most}"
            )

    def weights(self, forms: Expansion) -> Array:
        """The integrals (P, N) over the pieces of some forms on the unit simplex."""
        if self.nodes is None or self.steps is None:
            return forms.weights(self.corners)
        count = self.nodes.shape[1]
        weights = np.empty((len(self.cells), forms.size), forms.dtype)
        is_curved = self.steps.any(axis=(1, 2))
        weights[~is_curved] = forms.weights(self.corners[~is_curved])
        curved = np.flatnonzero(is_curved)
        for part in chunks(len(curved), count * forms.size):
            table = forms.tabulate(self.nodes[curved[part]].reshape(-1, forms.n + 1))
            by_piece = table.reshape(-1, count, *table.shape[1:])
            weights[curved[part]] = np.einsum("pqnc,pqc->pn", by_piece, self.steps[curved[part]])
        return weights

    def _with_rules(self, points: int) -> "Pieces":
        """The same pieces, with their rules padded to so many points by steps of zero."""
        count, size, corners = self.corners.shape
        if self.nodes is not None and self.nodes.shape[1] == points:
            return self
        nodes = np.zeros((count, points, corners))
        steps = np.zeros((count, points, comb(corners - 1, size - 1)))
        if self.nodes is not None and self.steps is not None:
            nodes[:, : self.nodes.shape[1]] = self.nodes
            steps[:, : self.nodes.shape[1]] = self.steps
        return self._replace(nodes=nodes, steps=steps)
