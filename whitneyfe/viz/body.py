"""The parts of a mesh that a picture shows: its skin, its sections, and points spread over them."""

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._util.arrays import Array
from ..errors import WhitneyError
from ..io.writing.grids import mirrored_cells
from ..io.writing.nodes import cell_pattern
from ..mesh.mesh import Mesh
from ..reference.exterior import edge_vectors, minors
from . import shapes
from .colors import INK, MISSING
from .options import Plane, as_planes
from .scene import Scene

CELL = "cell"

# More edges than this would hide what lies under them.
_MOST_EDGED = 2500


class Patch(NamedTuple):
    """Simplices (T, m+1, 3) in local coordinates, and the cell (T,) of the mesh that holds each."""

    vertices: Array
    cells: Array

    @classmethod
    def of(cls, surfaces: list[Any]) -> "Patch":
        """The triangles of pyvista surfaces whose polygons know their `CELL`."""
        parts = [surface.triangulate() for surface in surfaces if surface.n_cells]
        vertices = [np.asarray(part.points, dtype=float)[part.regular_faces] for part in parts]
        return cls(np.concatenate(vertices), np.concatenate([p.cell_data[CELL] for p in parts]))

    @property
    def dim(self) -> int:
        """The dimension m of the simplices."""
        return int(self.vertices.shape[1]) - 1

    def refined(self, budget: int, most: int) -> tuple[Array, Array, Array]:
        """About `budget` smaller simplices, with each edge cut into `most` parts at most.

        Returns the points (P, 3), the cell (P,) of each, and the simplices (S, m+1).
        """
        count = len(self.cells)
        order = int(np.clip((budget / count) ** (1 / self.dim), 1, most))
        barycentric, pattern = cell_pattern(self.dim, order, False)
        small = pattern[0] + len(barycentric) * np.arange(count)[:, None, None]
        points = (barycentric @ self.vertices).reshape(-1, 3)
        return points, np.repeat(self.cells, len(barycentric)), small.reshape(-1, self.dim + 1)

    def spread(self, count: int) -> tuple[Array, Array, float]:
        """Evenly spread points (count, 3), the cell (count,) of each, and their usual distance.

        They are the centres of Lloyd's iteration on a larger random sample.
        """
        rng = np.random.default_rng(0)
        sizes = np.linalg.norm(minors(edge_vectors(self.vertices)), axis=0) / factorial(self.dim)
        many = max(6000, min(60 * count, 100_000))
        which = np.searchsorted(np.cumsum(sizes), (np.arange(many) + 0.5) / many * sizes.sum())
        shares = rng.dirichlet(np.ones(self.dim + 1), many)
        sample = np.einsum("pv,pvd->pd", shares, self.vertices[which])
        centres = _farthest(sample[:: max(1, many // (8 * count))], count)
        for _ in range(12):
            nearest = KDTree(centres).query(sample)[1]
            members = np.bincount(nearest, minlength=count)[:, None]
            sums = np.column_stack([np.bincount(nearest, column, count) for column in sample.T])
            centres = np.where(members > 0, sums / np.maximum(members, 1), centres)
        chosen = KDTree(sample).query(centres)[1]
        gap = np.median(KDTree(centres).query(centres, [2])[0]) if count > 1 else 0.5
        return sample[chosen], self.cells[which[chosen]], float(gap)


def _farthest(points: Array, count: int) -> Array:
    """`count` of the points, each as far as can be from those before it."""
    distances, chosen = np.full(len(points), np.inf), [0]
    for _ in range(count - 1):
        offsets = points - points[chosen[-1]]
        np.minimum(distances, np.einsum("pd,pd->p", offsets, offsets), out=distances)
        chosen.append(int(distances.argmax()))
    return points[chosen]


def _swapped(rows: Array, which: Array) -> Array:
    return np.where(which[:, None], rows[:, [1, 0, *range(2, rows.shape[1])]], rows)


def oriented_cells(mesh: Mesh) -> Array:
    """The cells (E, n+1) of a mesh, each with its points in positive order."""
    return _swapped(mesh.topology.cells, mirrored_cells(mesh))


class Body:
    """A mesh in a scene. Its `skin` is the boundary of a solid, and otherwise all cells."""

    def __init__(self, scene: Scene, mesh: Mesh) -> None:
        self.scene, self.mesh = scene, mesh
        self.points = scene.local(mesh.points)
        # Neighbours that wound opposite ways would pass for a crease.
        rows, cells = oriented_cells(mesh), np.arange(len(mesh.cells))
        if mesh.dim == 3:
            outer = np.flatnonzero(mesh.topology.facet_valence() == 1)
            cells, faces = mesh.topology.owners(2, outer)
            rows = _swapped(mesh.entities(2)[outer], mirrored_cells(mesh)[cells] ^ (faces % 2 == 0))
        used, numbers = np.unique(rows, return_inverse=True)
        self.skin = shapes.dataset(self.points[used], numbers.reshape(rows.shape))
        self.skin.cell_data[CELL] = cells

    def whole(self) -> Patch:
        """All cells."""
        return Patch(self.points[self.mesh.cells], np.arange(len(self.mesh.cells)))

    def _origin(self, plane: Plane) -> Array:
        """A point of the plane, moved a little so that it holds no face of the mesh."""
        origin = self.scene.origin(plane)
        return origin - 3e-7 * plane.normal * (1 if origin @ plane.normal >= 0 else -1)

    def section(self, plane: Plane) -> Any:
        """The polygons in which a plane meets the cells."""
        heights = ((self.points - self._origin(plane)) @ plane.normal)[self.mesh.cells]
        crossed = np.flatnonzero((heights.min(axis=1) < 0) & (heights.max(axis=1) > 0))
        if not len(crossed):
            used = self.mesh.points[self.mesh.entities(0)[:, 0]]
            raise WhitneyError(
                f"the plane with normal {plane.normal.round(3).tolist()} misses the mesh, which "
                f"reaches from {used.min(axis=0).tolist()} to {used.max(axis=0).tolist()}; "
                "give a point of it, as in (normal, point)"
            )
        cells = shapes.dataset(self.points, self.mesh.cells[crossed])
        cells.cell_data[CELL] = crossed
        return cells.slice(normal=plane.normal, origin=self._origin(plane))

    def behind(self, dataset: Any, planes: list[Plane]) -> Any:
        """What is left of a dataset when the side that each normal points to is cut away."""
        for plane in planes:
            if dataset.n_cells:
                dataset = dataset.clip(normal=plane.normal, origin=self._origin(plane))
        return dataset

    def cuts(self, slices: list[Plane], clips: list[Plane]) -> list[Any]:
        """The sections that are on view: the slices if there are any, else those of the clips."""
        if len(slices or clips) == 1:
            self.scene.face((slices or clips)[0].normal)
        found = [
            self.behind(self.section(plane), [other for other in clips if other is not plane])
            for plane in slices or clips
        ]
        if found and not any(section.n_cells for section in found):
            raise WhitneyError("the clip leaves nothing to draw; turn its normal round")
        return [section for section in found if section.n_cells]

    def draw_ghost(self) -> None:
        """Hint at the shape of a solid whose inside is on view."""
        self.scene.add(shapes.borders(self.skin, creases=True), INK, line_width=1.4)
        self.scene.add(self.skin, MISSING, smooth=True, opacity=0.09)

    def draw_edges(self, surfaces: list[Any], wanted: bool | None, opacity: float) -> None:
        """Draw the rims of surfaces, and the edges of their polygons if wanted or if few."""
        few = sum(surface.n_cells for surface in surfaces) <= _MOST_EDGED
        for surface in (surface for surface in surfaces if surface.n_cells):
            if few if wanted is None else wanted:
                self.draw_on(surface, _cell_edges(surface.triangulate()), INK, opacity=opacity)
            # The slivers of a section would pass for creases.
            is_plane = np.linalg.eigvalsh(np.cov(surface.points.T))[0] < 1e-12
            rims = shapes.borders(surface, creases=not is_plane)
            self.draw_on(surface, rims, INK, line_width=1.4)

    def draw_on(self, surface: Any, lines: Any, color: str, **style: Any) -> None:
        """Draw lines that lie in a surface, a little to each side so that it hides none."""
        if not lines.n_cells or self.scene.flat:
            self.scene.add(lines, color, layer=1, **style)
            return
        lift = self._normals(surface, np.asarray(lines.points))
        for side in (-8e-4, 8e-4):
            moved = lines.copy()
            moved.points = lines.points + side * lift
            self.scene.add(moved, color, **style)

    @staticmethod
    def _normals(surface: Any, points: Array) -> Array:
        normals = surface.compute_normals(cell_normals=False).point_data["Normals"]
        used = np.flatnonzero(np.abs(normals).any(axis=1))
        return normals[used[KDTree(surface.points[used]).query(points)[1]]]


def _cell_edges(surface: Any) -> Any:
    """The edges of triangles, less the diagonals with which VTK splits one cell's polygon."""
    points, faces = np.asarray(surface.points, dtype=float), surface.regular_faces
    a, b, c = points[faces.T]
    normals = np.repeat(shapes.unit(np.cross(b - a, c - a)), 3, axis=0)
    cells = np.repeat(surface.cell_data[CELL], 3)
    ends = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
    keys = ends[:, 0] * len(points) + ends[:, 1]
    _, firsts, numbers, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    twins = firsts[numbers]
    bends = np.abs((normals * normals[twins]).sum(axis=1)) < 1 - 1e-6
    is_real = (np.bincount(numbers, bends | (cells != cells[twins])) > 0) | (counts == 1)
    return shapes.dataset(points, ends[firsts[is_real]])


def cutting_planes(scene: Scene) -> tuple[list[Plane], list[Plane]]:
    """The slices and the clips that were asked for."""
    return as_planes(scene.options.slice, "slice"), as_planes(scene.options.clip, "clip")


def kept(scene: Scene, points: Array, clips: list[Plane]) -> Array:
    """Which local points (P, 3) no clip removes."""
    keep = np.ones(len(points), dtype=bool)
    for plane in clips:
        keep &= (points - scene.origin(plane)) @ plane.normal <= 1e-9
    return keep
