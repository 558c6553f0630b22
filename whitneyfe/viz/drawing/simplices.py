"""Supports as a scene shows them: shrunk, moved, and as curved as the cells that hold them."""

from typing import NamedTuple

import numpy as np
import pyvista

from ..._util.arrays import Array, Which
from ...element.supports import SupportSet
from ...io.writing.nodes import cell_pattern
from ...mesh.cell_supports import CellSupports
from ..scene import Scene
from . import shapes
from .subdivision import edge_parts

# An edge is cut into at most so many parts, and into fewer if that makes more pieces than this.
_MOST_PARTS = 12
_MOST_PIECES = 200_000
# The step of the difference quotient for a tangent, as a fraction of the segment.
_TANGENT_STEP = 1e-3


class Simplices(NamedTuple):
    """The `supports` with the numbers `shown` (M,), in the local coordinates of a scene.

    Each shrinks about its centre by the fraction `shrinkage`, and then moves by its row of `moves`
    (supports, 1, 3). Edges that are cut into `parts` look smooth; straight ones have one part.
    """

    scene: Scene
    supports: SupportSet
    shown: Array
    moves: Array
    parts: int
    shrinkage: float = 0.0

    @classmethod
    def of(cls, scene: Scene, supports: SupportSet) -> "Simplices":
        """All the supports, where they are."""
        count = len(supports)
        parts = edge_parts(supports.mesh) if isinstance(supports, CellSupports) else 1
        return cls(scene, supports, np.arange(count), np.zeros((count, 1, 3)), parts)

    def only(self, which: Which) -> "Simplices":
        """Some of the simplices."""
        return self._replace(shown=self.shown[which])

    def at(self, coordinates: Array) -> Array:
        """The local points (M, Q, 3) at coordinates (Q, k+1), or (M, Q, k+1) for each simplex."""
        supports = self.supports
        shrunk = coordinates + self.shrinkage * (1 / (supports.k + 1) - coordinates)
        if isinstance(supports, CellSupports):
            points = self.scene.local(supports.positions(shrunk, self.shown))
        else:
            points = shrunk @ self.scene.local(supports.vertices[self.shown])
        return points + self.moves[self.shown]

    def vertices(self) -> Array:
        """The local corners (M, k+1, 3)."""
        return self.at(np.eye(self.supports.k + 1))

    def centres(self) -> Array:
        """The local points (M, 3) with equal barycentric coordinates."""
        count = self.supports.k + 1
        return self.at(np.full((1, count), 1 / count))[:, 0]

    def _affordable_parts(self, m: int) -> int:
        affordable = int((_MOST_PIECES / len(self.shown)) ** (1 / m))
        return min(self.parts, max(2, affordable), _MOST_PARTS)

    def pieces(self, m: int) -> tuple[Array, Array]:
        """The m-faces of each simplex, cut finer: points (M, Q, 3), and rows (S, m+1) of them."""
        k = self.supports.k
        faces = shapes.faces(k, m)
        parts = self._affordable_parts(m) if m else 1
        if parts == 1:
            return self.vertices(), faces
        lattice, (pattern, _) = cell_pattern(m, parts, False)
        coordinates = lattice @ np.eye(k + 1)[faces]
        rows = pattern + len(lattice) * np.arange(len(faces))[:, None, None]
        return self.at(coordinates.reshape(-1, k + 1)), rows.reshape(-1, m + 1)

    def arrows(self, radius: float, values: Array | None, heads: bool) -> pyvista.PolyData:
        """Arrows along the segments, or rods if they have no `heads`."""
        starts, ends = self.vertices().transpose(1, 0, 2)
        parts = self._affordable_parts(1)
        along, radii = shapes.profile(ends - starts, radius, shapes.HEAD_FRACTION * heads, parts)

        def axes(fractions: Array) -> Array:
            return self.at(np.stack([1 - fractions, fractions], axis=2))

        tangents = (ends - starts)[:, None]
        if parts > 1:
            tangents = axes(along + _TANGENT_STEP) - axes(along - _TANGENT_STEP)
        return shapes.swept(axes(along), tangents, radii, self.scene.flat, values)
