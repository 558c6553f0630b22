"""A mesh in the colours of its groups."""

import numpy as np
import pyvista

from ..._util.arrays import Array
from ...errors import Phrase, warn
from ...mesh.cell_supports import CellSupports, in_owners
from ..colors import PAPER, category, paler
from ..marking import group_numbers
from ..options import Plane
from . import shapes
from .body import FACE, Body, is_unclipped
from .simplices import Simplices
from .triangulation import CELL

# In local units: the radius of a group's edges and of its points.
_EDGE_RADIUS = 0.0055
_POINT_RADIUS = 0.013
_CURVE_WIDTH = 4
# The legend names at most so many groups, and a warning so many.
_MOST_IN_LEGEND = 24
_MOST_IN_WARNING = 5


class GroupPicture:
    """Draws the groups on the surfaces that `slices` and `clips` leave of a body."""

    def __init__(self, body: Body, slices: list[Plane], clips: list[Plane]) -> None:
        self._body = body
        self._scene = body.scene
        self._mesh = body.mesh
        self._slices = slices
        self._clips = clips
        self._owners = [group_numbers(body.mesh, m) for m in range(body.mesh.dim + 1)]
        self._names = list(body.mesh.groups)
        self._drawn: dict[int, str] = {}

    def draw(self, surfaces: list[pyvista.PolyData]) -> None:
        """Colour the surfaces, mark the groups of lower dimension, and name them all."""
        n = self._mesh.dim
        for surface in surfaces:
            self._paint(surface)
        for m in range(min(n, 3)):
            owners = self._owners[m].copy()
            if m == 2:
                owners[self._mesh.topology.boundary_facets()] = -1
            for number in np.unique(owners[owners >= 0]):
                self._mark(number, m, np.flatnonzero(owners == number))
        self._name()

    def _paint(self, surface: pyvista.PolyData) -> None:
        """On the skin of a solid, a group of faces covers that of the cell behind."""
        n = self._mesh.dim
        owners = self._owners[n][surface.cell_data[CELL]]
        if n == 3 and FACE in surface.cell_data:
            of_faces = self._owners[2][surface.cell_data[FACE]]
            owners = np.where(of_faces >= 0, of_faces, owners)
        for number in np.unique(owners):
            color = PAPER if n > 1 else "gray"
            if number >= 0:
                color = self._drawn[number] = paler(category(number))
            part = surface.remove_cells(owners != number, inplace=False)
            self._scene.add(part, color, lit=False, line_width=_CURVE_WIDTH)

    def _mark(self, number: int, m: int, faces: Array) -> None:
        """Dots for points, rods for edges, and for inner faces rods where they are cut."""
        scene = self._scene
        simplices = Simplices.of(scene, CellSupports(self._mesh, *in_owners(self._mesh, m, faces)))
        if m == 0:
            points = simplices.centres()
            points = points[is_unclipped(scene, points, self._clips)]
            glyphs = shapes.dots(points, _POINT_RADIUS, scene.flat)
        else:
            pieces = shapes.copies(*simplices.pieces(m))
            glyphs = shapes.rods(self._segments(pieces, m), _EDGE_RADIUS)
        if glyphs.n_cells:
            self._drawn[number] = category(number)
            scene.add(glyphs, category(number), layer=8 - 3 * m, lit=False)

    def _segments(self, pieces: pyvista.PolyData, m: int) -> Array:
        """What is on view (S, 2, 3) of the pieces of edges or of inner faces."""
        body = self._body
        if m == 1:
            lines = [body.clipped(pieces, self._clips)]
        else:
            lines = [body.cut(pieces, plane, self._clips) for plane in self._slices or self._clips]
        ends = [part.points[part.lines.reshape(-1, 3)[:, 1:]] for part in lines if part.n_cells]
        return np.concatenate([np.empty((0, 2, 3)), *ends])

    def _name(self) -> None:
        entries = [(str(self._names[n]), color) for n, color in sorted(self._drawn.items())]
        unnamed = len(entries) - _MOST_IN_LEGEND
        if unnamed > 0:
            entries[_MOST_IN_LEGEND:] = [(f"and {unnamed} more", "gray")]
        self._scene.legend(entries)
        hidden = [name for n, name in enumerate(self._names) if n not in self._drawn]
        if hidden and not (self._slices or self._clips):
            listed = ", ".join(map(repr, hidden[:_MOST_IN_WARNING]))
            more = ", ..." if len(hidden) > _MOST_IN_WARNING else ""
            inside = Phrase("a {} or a {} shows the inside", "clip", "slice")
            warn(
                f"the groups {listed}{more} are covered, or are no part of the cells",
                cure=inside if self._mesh.dim == 3 else (),
            )
