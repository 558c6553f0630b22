"""Moving the boundary of a new mesh onto that of an old one, from which it differs slightly.

A field that is integrated over the moved cells is pulled back by a continuous map, which commutes
with d. So the transfer keeps du = 0, and keeps the total as far as the boundaries then coincide.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, SOLVE_ERROR, chunks
from ...errors import Phrase, WhitneyError
from ...mesh.geometry.affine.location import Locator
from ...mesh.geometry.aspect import facet_slopes
from ...mesh.geometry.base import Geometry
from ...mesh.geometry.placement import Placement
from ...mesh.geometry.polynomial.candidates import candidates_of
from ...mesh.geometry.polynomial.nodes import distinct_nodes, vertex_nodes
from ...mesh.mesh import Mesh, cut_open, geometry_of
from ...mesh.operators.projecting.sources import local_faces
from ...reference.bernstein import face_nodes, node_coordinates
from ...reference.exterior import subsets
from ...reference.frames import Frames
from .overlap import Overlap, overlap_of

# A node goes onto an edge or a corner of the old boundary if that is within this many times the
# largest distance between the two boundaries. Farther ones are not where it was meant to be.
_REACH = 4
# A cell is crushed if its measure changes by more than this fraction.
_CRUSHED = 0.5
_GAUSS_NEWTON_STEPS = 8
# A boundary that sticks out is drawn in by this many times its mean height, and then so many times
# farther in each further round.
_FIRST_DEPTH = 8
_GROWTH = 3
# In the direction into the mesh, normals count as one if their angle is below the root of this.
_SAME_NORMAL = 0.01


class Feet(NamedTuple):
    """For pairs of a point and a face near it, the nearest point of the face.

    Attributes
    ----------
    rows : (F,) int array
        The number of the point.
    offsets : (F, d) array
        From the point to that foot.
    normal_parts : (F, d, d) array
        The projection onto the face's normal space there.
    node_offsets : (F, d) array
        From the point to a Lagrange node of the face that is near the foot.
    """

    rows: Array
    offsets: Array
    normal_parts: Array
    node_offsets: Array


class Alignment:
    """A new mesh whose nodes may each move by about `tolerance`, to lie on an old mesh.

    Attributes
    ----------
    overlap : Overlap
        That of the moved cells.
    forgone : float
        The fraction of the old mesh that `draw_in` may have left out.
    """

    def __init__(self, new: Mesh, old: Mesh, tolerance: float, workers: int) -> None:
        self._new = new
        self._tolerance = tolerance
        self.overlap = overlap_of(geometry_of(new), old.clipper, workers)
        self.forgone = 0.0
        if not tolerance:
            return
        # The two sides of a seam may each lie on the old boundary.
        opened = geometry_of(cut_open(new))
        self._nodes, self._numbers = distinct_nodes(opened, new.degree)
        self._match_periods()
        outer = _outer_nodes(opened, self._numbers)
        radius = tolerance
        # The planes of curved faces leave an error of second order, which a second pass removes.
        for _ in range(1 + self.overlap.old.is_bent.any()):
            moves, radius = _moves_onto(old.locator, self._nodes, outer, radius)
            self._nodes = opened.canonical(self._nodes + moves)
        self.overlap = self._overlap_at(self._nodes)
        if self._is_crushed(self.overlap):
            raise WhitneyError(
                f"a tolerance of {tolerance:g} would crush new cells",
                cure=[
                    Phrase("lower it", "tolerance", command="lower {}"),
                    Phrase("use a fill", "fill", command="use {}"),
                ],
            )

    def _match_periods(self) -> None:
        """Stretch the nodes, so that shifts that are nearly periods of the old mesh are so."""
        shifts = self.overlap.new.shifts
        misfits = self.overlap.old.shortest(shifts)
        misfits = misfits * (np.linalg.norm(misfits, axis=1, keepdims=True) <= self._tolerance)
        self._nodes -= (self._nodes - self._nodes.mean(axis=0)) @ np.linalg.pinv(shifts) @ misfits

    def _overlap_at(self, nodes: Array) -> Overlap:
        """That of the new cells, if their distinct nodes are these."""
        new = self._new
        by_cell = nodes[self._numbers]
        points = new.points.copy()
        points[new.cells] = by_cell[:, vertex_nodes(new.dim, by_cell.shape[1])]
        placed = Placement(points, by_cell if new.degree > 1 else None, new.radius, None, None)
        return overlap_of(placed.geometry(new.topology), self.overlap.clipper, self.overlap.workers)

    def _is_crushed(self, overlap: Overlap) -> bool:
        return bool(np.abs(overlap.new.measures / self._new.cell_measures - 1).max() > _CRUSHED)

    def draw_in(self) -> None:
        """Draw the new boundary in where it still sticks out, if a move within the tolerance helps.

        Two curved boundaries cross each other even if the nodes of one lie on the other.
        """
        if not self._tolerance or (self.overlap.fractions == 1).all():
            return
        overlap = self.overlap
        geometry = overlap.new
        topology = geometry.topology
        vertices = topology.ranks(topology.listed_cells)
        directions = _inward_directions(geometry)
        slopes = np.linalg.norm(facet_slopes(geometry.straight.corners()[1:]), axis=1).max(axis=0)
        lattice = node_coordinates(geometry.n, geometry.degree)
        depths = np.zeros(len(directions))
        while len(short := np.flatnonzero(overlap.fractions < 1)):
            heights = (1 - overlap.fractions[short]) / slopes[short]
            wanted = np.maximum(_FIRST_DEPTH * heights[:, None], _GROWTH * depths[vertices[short]])
            before = depths.copy()
            np.maximum.at(depths, vertices[short], np.minimum(wanted, self._tolerance))
            depths *= directions.any(axis=1)
            if (depths == before)[vertices[short]].all(axis=1).any():
                return
            nodes = self._nodes.copy()
            nodes[self._numbers] += lattice @ (depths[:, None] * directions)[vertices]
            overlap = self._overlap_at(geometry.canonical(nodes))
            if self._is_crushed(overlap):
                return
        self.overlap = overlap
        facets = geometry.vertices(topology.boundary_facets(), geometry.n - 1)
        band = 2 * self._tolerance * geometry.simplex_measures(facets).sum()
        self.forgone = float(band / overlap.old.measures.sum())


def _outer_nodes(geometry: Geometry, numbers: Array) -> dict[int, Array]:
    """By m, the nodes that should lie on old m-faces: the boundary, and all of an embedded mesh.

    `numbers` (cells, N) are those of the nodes of each cell, for its vertices as listed.
    """
    n = geometry.n
    topology = geometry.topology
    cells, sides = topology.owners(n - 1, topology.boundary_facets())
    is_opposite = topology.listed_cells[cells] == topology.cells[cells, n - sides][:, None]
    places = face_nodes(n, n - 1, geometry.degree)[n - is_opposite.argmax(axis=1)]
    outer = {n - 1: np.unique(numbers[cells[:, None], places])}
    return outer | ({n: np.unique(numbers)} if geometry.is_embedded else {})


def _moves_onto(
    locator: Locator, nodes: Array, outer: dict[int, Array], limit: float
) -> tuple[Array, float]:
    """The moves (V, d) of nodes onto the old faces within `limit`, and the radius that counted.

    Each moves as little as it can into the tangent planes of the faces around it. So it keeps its
    place along a flat side, and goes onto an edge where two sides meet.
    """
    old = locator.geometry
    count, d = nodes.shape
    moves = np.zeros((count, d))
    batches = []
    farthest = 0.0
    for m, chosen in sorted(outer.items(), reverse=True):
        for run in chunks(len(chosen), 4**old.n * d**2, MEMORY_CHUNK):
            feet = _feet(locator, m, nodes[chosen[run]], limit)
            batches.append(feet := feet._replace(rows=chosen[run][feet.rows]))
            nearest = _shortest_of_each(feet.rows, feet.offsets)
            moves[feet.rows[nearest]] = feet.offsets[nearest]
            farthest = np.linalg.norm(feet.offsets[nearest], axis=1).max(initial=farthest)
    radius = min(limit, _REACH * farthest)
    if not batches:
        return moves, radius
    feet = Feet(*map(np.concatenate, zip(*batches, strict=True)))
    feet = Feet(*(array[np.linalg.norm(feet.offsets, axis=1) <= radius] for array in feet))

    near, places = np.unique(feet.rows, return_inverse=True)
    matrices, sums = np.zeros((len(near), d, d)), np.zeros((len(near), d, 1))
    np.add.at(matrices, places, feet.normal_parts)
    np.add.at(sums, places, feet.normal_parts @ feet.offsets[..., None])
    into_planes = (np.linalg.pinv(matrices, SOLVE_ERROR, hermitian=True) @ sums)[..., 0]
    # Planes that are nearly parallel may meet far away. Then the nearest point has to do.
    is_short = np.linalg.norm(into_planes, axis=1) <= 2 * old.n * radius
    moves[near[is_short]] = into_planes[is_short]
    if old.degree > 1:  # a rounded copy has the same curved faces only if it has the same nodes
        nearest = _shortest_of_each(feet.rows, feet.node_offsets)
        nearest = nearest[np.linalg.norm(feet.node_offsets[nearest], axis=1) <= radius]
        moves[feet.rows[nearest]] = feet.node_offsets[nearest]
    return moves, radius


def _shortest_of_each(rows: Array, vectors: Array) -> Array:
    """For each distinct number in `rows` (F,), the place of the shortest of its vectors (F, d)."""
    order = np.argsort(np.linalg.norm(vectors, axis=1))
    return order[np.unique(rows[order], return_index=True)[1]]


def _feet(locator: Locator, m: int, points: Array, limit: float) -> Feet:
    """The feet of points (P, d) on all cells, or all boundary facets, that are within `limit`."""
    old = locator.geometry
    d = old.d
    octahedra = points[:, None] + limit * d**0.5 * np.vstack([np.eye(d), -np.eye(d)])
    rows, faces, copies, _ = candidates_of(locator, octahedra)
    points = points[rows] + (copies[:, 0] - octahedra[rows, 0])
    if m < old.n:
        facets = old.topology.cell_entities(m)[faces]
        pairs, sides = np.nonzero(np.isin(facets, old.topology.boundary_facets()))
        rows, points, faces = rows[pairs], points[pairs], facets[pairs, sides]

    coordinates = _nearest_coordinates(old, m, faces, points)
    jets = old.jets(coordinates[:, None], faces)[:, :, 0]
    tangents = np.linalg.qr(jets[1:].T)[0]
    lattice = node_coordinates(m, old.degree)
    nodes = lattice[np.square(coordinates[:, None] - lattice).sum(axis=2).argmin(axis=1)]
    feet = Feet(
        rows,
        jets[0].T - points,
        np.eye(d) - tangents @ tangents.swapaxes(1, 2),
        old.positions(nodes[:, None], faces)[:, 0] - points,
    )
    return Feet(*(array[np.linalg.norm(feet.offsets, axis=1) <= limit] for array in feet))


def _nearest_coordinates(geometry: Geometry, m: int, faces: Array, points: Array) -> Array:
    """The coordinates (F, m+1) in m-faces of their nearest points to `points` (F, d) close by.

    That is the nearest of the perpendicular feet that land in a face or in one of its own faces.
    """
    best = np.empty((len(faces), m + 1))
    least = np.full(len(faces), np.inf)
    for size in range(1, m + 2):
        for corners in np.eye(m + 1)[np.array(subsets(m + 1, size))]:
            edges = corners[1:] - corners[0]
            xi = np.full((len(faces), size - 1), 1 / size)
            for _ in range(_GAUSS_NEWTON_STEPS if size > 1 else 0):
                jets = geometry.jets((corners[0] + xi @ edges)[:, None], faces)[:, :, 0]
                gradients = Frames(np.tensordot(edges[:, 1:], jets[1:], axes=1)).gradients
                before = xi
                xi = np.clip(xi + np.einsum("ijf,jf->fi", gradients, points.T - jets[0]), -1, 2)
                if np.abs(xi - before).max(initial=0) < HALF_DIGITS:
                    break
            found = corners[0] + xi @ edges
            gaps = np.linalg.norm(geometry.positions(found[:, None], faces)[:, 0] - points, axis=1)
            is_nearer = (found.min(axis=1) >= 0) & (gaps < least)
            best[is_nearer], least[is_nearer] = found[is_nearer], gaps[is_nearer]
    return best


def _inward_directions(geometry: Geometry) -> Array:
    """By the ranks of the vertices, unit vectors that lead off all boundary facets there, or 0."""
    topology = geometry.topology
    n, d = geometry.n, geometry.d
    facets = topology.boundary_facets()
    cells, sides = topology.owners(n - 1, facets)
    centres = local_faces(n, n - 1)[sides].mean(axis=1, keepdims=True)
    slopes = facet_slopes(geometry.maps(centres, cells).frames.edges)
    normals = slopes[n - sides, :, np.arange(len(cells))]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    outer, places = np.unique(topology.ranks(topology.entities(n - 1)[facets]), return_inverse=True)
    places = places.reshape(len(facets), n)
    # Least squares for  normal . direction = 1  over the facets around each vertex.
    matrices, sums = np.zeros((len(outer), d, d)), np.zeros((len(outer), d, 1))
    np.add.at(matrices, places, normals[:, None, :, None] * normals[:, None, None])
    np.add.at(sums, places, normals[:, None, :, None])
    found = (np.linalg.pinv(matrices, _SAME_NORMAL, hermitian=True) @ sums)[..., 0]
    directions = np.zeros((topology.ranks(topology.cells).max() + 1, d))
    lengths = np.linalg.norm(found, axis=1, keepdims=True)
    directions[outer] = found / np.maximum(lengths, 1)
    return directions
