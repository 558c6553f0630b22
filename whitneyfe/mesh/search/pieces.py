"""What clipping gives."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Which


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
    """

    supports: Array
    cells: Array
    corners: Array
    fractions: Array

    @classmethod
    def none(cls, k: int, n: int) -> "Pieces":
        """No pieces at all."""
        numbers = np.empty(0, dtype=np.intp)
        return cls(numbers, numbers, np.empty((0, k + 1, n + 1)), np.empty(0))

    @classmethod
    def joined(cls, batches: list["Pieces"]) -> "Pieces":
        """Several batches as one, in the order of the supports."""
        pieces = cls(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))
        return pieces.select(np.argsort(pieces.supports, kind="stable"))

    def select(self, which: Which) -> "Pieces":
        """The pieces that a mask, some numbers or a slice selects."""
        return Pieces(*(array[which] for array in self))
