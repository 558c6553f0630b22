"""Small simplices that bend with the curved cells that hold them, and their shapes."""

from typing import NamedTuple

import numpy as np
import pyvista

from ..._util.arrays import Array, Which
from ...io.writing.nodes import cell_pattern
from ...mesh.cell_supports import CellSupports, weights_in_cells
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.space import MeshSpace, basis_of
from ..scene import Scene
from . import shapes
from .facets import edge_parts

# An edge is cut into at most so many parts, and into fewer if that makes more pieces than this.
_MOST_PARTS = 12
_MOST_PIECES = 200_000
# The step of the difference quotient for a tangent, as a fraction of the segment.
_TANGENT_STEP = 1e-3


class Bent(NamedTuple):
    """Simplices with coordinates (M, k+1, n+1) in `cells` (M,), drawn `moves` (M, 1, 3) away."""

    mesh: Mesh
    cells: Array
    barycentric: Array
    moves: Array

    @classmethod
    def in_place(cls, mesh: Mesh, cells: Array, barycentric: Array) -> "Bent":
        """Simplices that are drawn where they are."""
        return cls(mesh, cells, barycentric, np.zeros((len(cells), 1, 3)))

    @classmethod
    def of(cls, space: MeshSpace) -> "Bent":
        """The small simplex of each unknown of a space whose unknowns are weights."""
        return cls.in_place(space.mesh, *weights_in_cells(space.mesh, basis_of(space)))

    @property
    def k(self) -> int:
        """The dimension of the simplices."""
        return int(self.barycentric.shape[1]) - 1

    def supports(self) -> CellSupports:
        """The same as a support set, with their true measures and integrals."""
        return CellSupports(self.mesh, self.cells, self.barycentric)

    def only(self, which: Which) -> "Bent":
        """Some of the simplices."""
        return Bent(self.mesh, self.cells[which], self.barycentric[which], self.moves[which])

    def shrunk(self, fraction: float) -> "Bent":
        """The simplices, smaller by this fraction about their centres."""
        centres = self.barycentric.mean(axis=1, keepdims=True)
        return self._replace(barycentric=self.barycentric + fraction * (centres - self.barycentric))

    def at(self, scene: Scene, coordinates: Array) -> Array:
        """The local points (M, Q, 3) at coordinates (Q, k+1), or (M, Q, k+1) for each simplex."""
        points = geometry_of(self.mesh).positions(coordinates @ self.barycentric, self.cells)
        return scene.local(points) + self.moves

    def centres(self, scene: Scene) -> Array:
        """The local points (M, 1, 3) with equal coordinates."""
        return self.at(scene, np.full((1, self.k + 1), 1 / (self.k + 1)))

    def _parts(self, m: int) -> int:
        affordable = int((_MOST_PIECES / len(self.cells)) ** (1 / m))
        return max(2, min(edge_parts(self.mesh), affordable, _MOST_PARTS))

    def pieces(self, scene: Scene, m: int) -> tuple[Array, Array]:
        """The m-faces of each simplex, cut finer: points (M, Q, 3), and rows (S, m+1) of them."""
        if m == self.k:
            faces = np.arange(m + 1)[None]
        else:
            faces = shapes.simplex_edges(self.k + 1) if m == 1 else shapes.TETRAHEDRON_FACES
        lattice, (pattern, _) = cell_pattern(m, self._parts(m), False)
        coordinates = lattice @ np.eye(self.k + 1)[faces]
        rows = pattern + len(lattice) * np.arange(len(faces))[:, None, None]
        return self.at(scene, coordinates.reshape(-1, self.k + 1)), rows.reshape(-1, m + 1)

    def arrows(
        self, scene: Scene, radius: float, values: Array | None, heads: bool
    ) -> pyvista.PolyData:
        """Arrows along the segments, or rods if they have no `heads`."""
        starts, ends = self.at(scene, np.eye(2)).transpose(1, 0, 2)
        along, radii = shapes.shaft_profile(ends - starts, radius, self._parts(1), heads)
        behind, axes, ahead = (
            self.at(scene, np.stack([1 - fractions, fractions], axis=2))
            for fractions in (along - _TANGENT_STEP, along, along + _TANGENT_STEP)
        )
        return shapes.swept(axes, shapes.unit(ahead - behind), radii, scene.flat, values)
