"""Flat coordinates for a patch of cells on a sphere: Lambert's azimuthal projection.

It keeps areas, and so distorts a smooth field less than the projection onto the tangent plane.
"""

import numpy as np

from ...._util.arrays import Array
from ..affine.patches import PatchCoordinates

# The projection is singular at the antipode, so 1 + cos(angle) counts as at least this.
_LEAST_CLEARANCE = 1e-3


class LambertCoordinates(PatchCoordinates):
    """The coordinates y = s axes (x - origin), with s = sqrt(2 / (1 + cos(angle from origin)))."""

    @property
    def may_have_creases(self) -> bool:
        """See `PatchCoordinates.may_have_creases`."""
        return False

    def _projectors(self, origins: Array, labels: Array) -> Array:
        normals = origins / np.linalg.norm(origins, axis=1, keepdims=True)
        return np.eye(origins.shape[1]) - normals[:, :, None] * normals[:, None]

    def _flattened(self, jets: Array, origins: Array, axes: Array) -> Array:
        local = super()._flattened(jets, origins, axes)
        # The jets of cos(angle) - 1 = origin . (x - origin) / |origin|^2
        heights = np.einsum("jp,ajqp->aqp", origins / np.square(origins).sum(axis=0), jets)
        clearances = np.maximum(2 + heights[0], _LEAST_CLEARANCE)
        local[1:] -= local[0] * (heights[1:] / (2 * clearances))[:, None]
        local *= np.sqrt(2 / clearances)
        return local
