"""The parts of a mesh that a picture shows: its skin, its sections and their edges."""

import numpy as np
import pyvista
from scipy.spatial import KDTree

from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError
from ...io.writing.grids import mirrored_cells
from ...io.writing.shared_nodes import SharedNodes
from ...mesh.mesh import Mesh, cut_open, geometry_of
from ...mesh.topology.entities import Topology
from ..colors import INK, MISSING
from ..options import Plane
from ..scene import Scene
from . import shapes
from .subdivision import edge_parts, used_points
from .triangulation import CELL, Triangulation

# The name of the array in which the skin has the number of the face that holds each piece.
FACE = "face"

# The edges of more polygons than this would hide what lies under them.
_MOST_EDGED = 2500
_RIM_WIDTH = 1.4
# The surface hides the inner half of its silhouette.
_SILHOUETTE_WIDTH = 2.0
# VTK finds it anew for each move of the camera, which is slow for more polygons than this.
_MOST_SILHOUETTED = 150_000
_GHOST_OPACITY = 0.16

# In local units: how far a cutting plane moves, how far beyond a clip a point may lie and stay,
# and how far lines are drawn from their surface.
_PLANE_SHIFT = 3e-7
_CLIP_SLACK = 1e-9
_LINE_LIFT = 8e-4
# Points are in one plane if their variance across it is below this.
_PLANAR_VARIANCE = 1e-12
# A surface that bends by fewer degrees than this is flat there.
_FLAT_ANGLE = 0.5


def oriented_cells(mesh: Mesh) -> Array:
    """The cells (E, n+1) of a mesh, each with its points in positive order."""
    return _flipped(mesh.topology.cells, mirrored_cells(mesh))


def _flipped(rows: Array, which: Array) -> Array:
    """Simplices with the orientation reversed where `which` is set."""
    first_two_swapped = rows[:, [1, 0, *range(2, rows.shape[1])]]
    return np.where(which[:, None], first_two_swapped, rows)


def _skin(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The boundary faces of a solid, or else all cells: their points, numbers and owners.

    They are wound alike, since neighbours that wound opposite ways would pass for a crease.
    """
    if mesh.dim < 3:
        cells = np.arange(len(mesh.cells))
        return oriented_cells(mesh), cells, cells
    boundary = mesh.topology.boundary_facets()
    cells, local_faces = mesh.topology.owners(2, boundary)
    # With ascending vertices, the even faces of a positive cell point inwards.
    points_inwards = mirrored_cells(mesh)[cells] ^ (local_faces % 2 == 0)
    return _flipped(mesh.entities(2)[boundary], points_inwards), boundary, cells


def is_unclipped(scene: Scene, points: Array, clips: list[Plane]) -> Array:
    """Which local points (P, 3) no clip removes."""
    stays = np.ones(len(points), dtype=bool)
    for plane in clips:
        stays &= scene.heights(points, plane) <= _CLIP_SLACK
    return stays


class Body:
    """A mesh in a scene. Its `skin` is the boundary of a solid, and otherwise all cells.

    A picture shows both sides of a seam, so its `mesh` has none. Curved cells are drawn as straight
    pieces, which cut each edge into `parts`.
    """

    def __init__(self, scene: Scene, mesh: Mesh) -> None:
        self.scene = scene
        self._parents = _outlined_parents(mesh, scene.options.edges)
        self.mesh = mesh = cut_open(mesh)
        self.parts = edge_parts(mesh)
        geometry = geometry_of(mesh)
        self.is_curved = bool(geometry.is_bent.any())
        points, self._pieces = geometry.all_points, mesh.cells
        rows, faces, cells = _skin(mesh)
        if self.parts > 1:
            nodes = SharedNodes(mesh, self.parts)
            # Only a surface has sides to keep.
            self._pieces = nodes.pieces(
                np.sort(mesh.cells, axis=1) if mesh.dim == 3 else mesh.cells
            )
            points, rows = nodes.points(), nodes.pieces(rows)
        self._points = scene.local(points)
        self._cells = np.arange(len(self._pieces)) // self.parts**mesh.dim
        used, renumbered = np.unique(rows, return_inverse=True)
        self.skin = shapes.dataset(self._points[used], renumbered.reshape(rows.shape))
        self.skin.cell_data[CELL] = np.repeat(cells, len(rows) // len(cells))
        self.skin.cell_data[FACE] = np.repeat(faces, len(rows) // len(faces))

    def vertices(self) -> Array:
        """The local points (V, 3) that belong to a cell."""
        return self._points[self.mesh.entities(0)[:, 0]]

    def whole(self) -> Triangulation:
        """All cells."""
        return Triangulation(self._points[self._pieces], self._cells)

    def _labels(self, surface: pyvista.PolyData) -> Array:
        """For each polygon, a label of the parent, the face or else the cell that it is part of."""
        if self._parents is not None:
            return self._parents[surface.cell_data[CELL]]
        return np.asarray(surface.cell_data[FACE if FACE in surface.cell_data else CELL])

    def polygon_count(self, surfaces: list[pyvista.PolyData]) -> int:
        """How many faces and sections of cells some surfaces show."""
        return sum(len(np.unique(self._labels(part))) for part in surfaces if part.n_cells)

    def cell_edges(self, surface: pyvista.PolyData) -> pyvista.PolyData:
        """The edges of the cells, or of their parents, on a surface."""
        triangles = surface.triangulate()
        topology = Topology(triangles.regular_faces, triangles.n_points)
        labels = np.repeat(self._labels(triangles), 3)
        inner, one_side, other_side = topology.neighbours()
        edges = np.union1d(
            inner[labels[one_side] != labels[other_side]], topology.boundary_facets()
        )
        return shapes.dataset(triangles.points, topology.entities(1)[edges])

    def _origin(self, plane: Plane) -> Array:
        """A point of the plane, moved a little inwards so that it holds no face of the mesh."""
        origin = self.scene.origin(plane)
        outwards = 1 if origin @ plane.normal >= 0 else -1
        return origin - _PLANE_SHIFT * plane.normal * outwards

    def _section(self, plane: Plane) -> pyvista.PolyData:
        """The polygons in which a plane meets the cells."""
        origin = self._origin(plane)
        heights = ((self._points - origin) @ plane.normal)[self._pieces]
        crossed = np.flatnonzero((heights.min(axis=1) < 0) & (heights.max(axis=1) > 0))
        if not len(crossed):
            used = used_points(self.mesh)
            raise WhitneyError(
                f"the plane with normal {plane.normal.round(3).tolist()} misses the mesh, which "
                f"reaches from {used.min(axis=0).tolist()} to {used.max(axis=0).tolist()}",
                cure=Phrase(
                    "give a point of it, as in (normal, point)",
                    command="give its position, as in x=0.3",
                ),
            )
        cells = shapes.dataset(self._points, self._pieces[crossed])
        cells.cell_data[CELL] = self._cells[crossed]
        return cells.slice(normal=plane.normal, origin=origin)

    def clipped(self, dataset: pyvista.PolyData, clips: list[Plane]) -> pyvista.PolyData:
        """What is left of a dataset when the side that each normal points to is cut away."""
        for plane in clips:
            if dataset.n_cells:
                dataset = dataset.clip(normal=plane.normal, origin=self._origin(plane))
        return dataset

    def cut(self, surface: pyvista.PolyData, plane: Plane, clips: list[Plane]) -> pyvista.PolyData:
        """The lines in which a plane meets a surface, as far as the other clips leave them."""
        lines = surface.slice(normal=plane.normal, origin=self._origin(plane))
        return self.clipped(lines, [clip for clip in clips if clip is not plane])

    def sections(self, slices: list[Plane], clips: list[Plane]) -> list[pyvista.PolyData]:
        """The sections that are on view: the slices if there are any, else those of the clips.

        The camera turns to a single one.
        """
        planes = slices or clips
        if len(planes) == 1:
            self.scene.face(planes[0].normal)
        sections = []
        for plane in planes:
            other_clips = [clip for clip in clips if clip is not plane]
            section = self.clipped(self._section(plane), other_clips)
            if section.n_cells:
                sections.append(section)
        if planes and not sections:
            raise WhitneyError("the clip leaves nothing to draw; turn its normal round")
        return sections

    def draw_ghost(self) -> None:
        """Hint at the shape of a solid whose inside is on view."""
        self.scene.add(shapes.borders(self.skin, creases=True), INK, line_width=_RIM_WIDTH)
        self.draw_silhouette(self.skin)
        # Its near side would tint the colours within.
        self.scene.add(self.skin, MISSING, smooth=True, opacity=_GHOST_OPACITY, behind=True)

    def draw_silhouette(self, surface: pyvista.PolyData) -> None:
        """Outline a rounded surface in space, which has no creases to show its shape."""
        if not self.scene.flat and surface.n_cells <= _MOST_SILHOUETTED and _is_rounded(surface):
            self.scene.add_silhouette(surface, _SILHOUETTE_WIDTH)

    def draw_edges(self, surfaces: list[pyvista.PolyData], wanted: object, opacity: float) -> None:
        """Draw the rims of surfaces, and the edges of their polygons if wanted or if few."""
        if wanted is None:
            wanted = self.polygon_count(surfaces) <= _MOST_EDGED
        for surface in surfaces:
            if not surface.n_cells:
                continue
            if wanted:
                self.draw_lines(surface, self.cell_edges(surface), opacity=opacity)
            # The slivers of a section would pass for creases.
            rims = shapes.borders(surface, creases=not _is_planar(surface))
            self.draw_lines(surface, rims, width=_RIM_WIDTH)
            self.draw_silhouette(surface)

    def draw_lines(
        self,
        surface: pyvista.PolyData,
        lines: pyvista.PolyData,
        width: float = 1.0,
        opacity: float | None = None,
    ) -> None:
        """Draw lines that lie in a surface, a little to each side so that it hides none."""
        if not lines.n_cells:
            return
        if self.scene.flat:
            self.scene.add(lines, INK, layer=1, line_width=width, opacity=opacity)
            return
        normals = _normals_near(surface, np.asarray(lines.points))
        for lift in (-_LINE_LIFT, _LINE_LIFT):
            moved = lines.copy()
            moved.points = lines.points + lift * normals
            self.scene.add(moved, INK, line_width=width, opacity=opacity)


def _outlined_parents(mesh: Mesh, edges: object) -> Array | None:
    """The parents (E,) of the cells, if a picture shows their edges and not those of the cells."""
    asked = edges if isinstance(edges, str) else None
    if mesh.parents is None or asked == "simplices":
        return None
    is_split = len(np.unique(mesh.parents)) < len(mesh.cells)
    return mesh.parents if is_split and (asked or not _is_refined(mesh)) else None


def _is_refined(mesh: Mesh) -> bool:
    """Whether the cells are as `refine` leaves them, whose user wants to see the new ones.

    Then each run of 2^n cells has n + 1 old points, once each, and all its others are newer.
    """
    n = mesh.dim
    if len(mesh.cells) % 2**n:
        return False
    runs = np.sort(mesh.cells.reshape(-1, 2**n * (n + 1)), axis=1)
    old, new = np.split(runs, [n + 1], axis=1)
    return bool(old.max() < new.min() and np.diff(old, axis=1).all())


def _is_planar(surface: pyvista.PolyData) -> bool:
    variances = np.linalg.eigvalsh(np.cov(surface.points.T))
    return bool(variances[0] < _PLANAR_VARIANCE)


def _is_rounded(surface: pyvista.PolyData) -> bool:
    """Whether a surface bends anywhere but at its creases."""
    if _is_planar(surface):
        return False
    bends = shapes.borders(surface, creases=True, angle=_FLAT_ANGLE)
    return bool(bends.n_cells > shapes.borders(surface, creases=True).n_cells)


def _normals_near(surface: pyvista.PolyData, points: Array) -> Array:
    """For each point (P, 3), the normal at the nearest point of the surface that has one."""
    normals = surface.compute_normals(cell_normals=False).point_data["Normals"]
    with_normal = np.flatnonzero(np.abs(normals).any(axis=1))
    _, nearest = KDTree(surface.points[with_normal]).query(points)
    return normals[with_normal[nearest]]
