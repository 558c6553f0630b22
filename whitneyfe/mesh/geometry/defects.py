"""Faults of a mesh that its cells, one by one, do not show."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...errors import WhitneyError, listing
from ...reference.exterior import minors
from .aspect import facet_slopes
from .base import Geometry
from .periodic.period import SAME_POINT

# Two cells of a surface lie on each other if the angle between them is less than this.
_FOLDED_ANGLE = 1e-3
# On a curved surface they may up to this angle, which a knife edge has too.
_SHARP_ANGLE = 0.5
# The cells around a vertex make a full turn if their signed angles add up to more than this.
_FULL_TURN = 1.5 * np.pi
# A point is in a face if it is within this fraction of the cell's heights, as rounded points are.
_IN_FACE = 1e-3
# About how many points lie in the ball around a facet.
_NEIGHBOURS = 4
# About this many cells are tested for lying in another period too.
_TRIAL_CELLS = 64


def folded_cells(geometry: Geometry) -> Array:
    """The cells that have a neighbour on their own side of the common facet."""
    topology = geometry.topology
    n = topology.n
    if not geometry.orients_itself:
        geometry = geometry.straight
        _, left, right = topology.neighbours()
        # Facet i of the topology is opposite vertex n - i.
        slopes = facet_slopes(geometry.corners()[1:])[::-1].transpose(2, 0, 1)
        inward = (slopes / np.linalg.norm(slopes, axis=2, keepdims=True)).reshape(-1, geometry.d)
        angles = np.linalg.norm(inward[left] - inward[right], axis=1)
        is_folded = angles < _FOLDED_ANGLE
        sharp = np.flatnonzero(~is_folded & (angles < _SHARP_ANGLE))
        if len(sharp) and n == 2:
            is_folded[sharp] = _are_pleats(geometry, left[sharp])
        return np.unique(np.concatenate([left[is_folded], right[is_folded]]) // (n + 1))
    # The orientation that a cell induces on a facet tells the side. It alternates with the facet.
    facets = topology.cell_entities(n - 1)
    sides = geometry.orientation[:, None] * (-1.0) ** np.arange(n + 1)
    valence = topology.facet_valence()
    balance = np.abs(np.bincount(facets.ravel(), sides.ravel()))
    is_folded = (balance > 1) | (valence > 2)
    if not is_folded.any():
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(is_folded[facets].any(axis=1))


def _are_pleats(geometry: Geometry, slots: Array) -> Array:
    """Which sharp edges, given as 3 cell + local edge, are folds in a surface that goes on.

    Seen along the cell's normal, the signed angles around an end of such an edge add up to a full
    turn. At a knife edge the two sides cancel.
    """
    topology = geometry.topology
    try:
        signs = geometry.orientation
    except WhitneyError:
        return np.zeros(len(slots), dtype=bool)
    planes = minors(geometry.frames().edges) * signs
    planes /= np.linalg.norm(planes, axis=0)
    vertices = geometry.vertices()
    sides = np.roll(vertices, -1, axis=1) - vertices
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    cosines = -np.einsum("evd,evd->ev", sides, np.roll(sides, 1, axis=1))
    angles = np.arccos(np.clip(cosines, -1, 1))
    turns = np.zeros((topology.count(0), len(planes)))
    np.add.at(turns, topology.cell_entities(0), angles[..., None] * planes.T[:, None])

    ends = topology.subentities(1, 0, topology.cell_entities(1).ravel()[slots])
    seen = np.einsum("svc,cs->sv", turns[ends], planes[:, slots // 3])
    return np.abs(seen).max(axis=1) > _FULL_TURN


def hanging_nodes(geometry: Geometry) -> Array:
    """The points that lie in a facet of a cell, but at none of its vertices.

    The topology takes both sides of such a facet for boundary, so only the boundary is searched.
    """
    topology = geometry.topology
    n = topology.n
    facets = _off_the_bounding_box(geometry, topology.boundary_facets())
    if n == 1 or len(facets) == 0:
        return np.empty(0, dtype=np.intp)
    candidates = np.unique(topology.entities(n - 1)[facets])
    points = geometry.vertices_of(candidates)
    found = []
    for near_facets, near_points in _pairs_nearby(geometry.vertices(facets, n - 1), points):
        is_hanging = _lie_inside(geometry, facets[near_facets], points[near_points])
        found.append(candidates[near_points[is_hanging]])
    return np.unique(np.concatenate(found))


def _off_the_bounding_box(geometry: Geometry, facets: Array) -> Array:
    """Leave out the facets in a side of the box around a solid: nothing is behind those."""
    if geometry.is_embedded or len(facets) == 0:
        return facets
    vertices = geometry.vertices(facets, geometry.n - 1).transpose(1, 2, 0).copy()
    lower = vertices.min(axis=0)
    upper = vertices.max(axis=0)
    in_lower_side = upper == lower.min(axis=1, keepdims=True)
    in_upper_side = lower == upper.max(axis=1, keepdims=True)
    return facets[~(in_lower_side | in_upper_side).any(axis=0)]


def _pairs_nearby(simplices: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Batches of the numbers of a simplex and of a point that is in the ball around it."""
    from scipy.spatial import KDTree

    centres = simplices.mean(axis=1)
    radii = np.linalg.norm(simplices - centres[:, None], axis=2).max(axis=1)
    tree = KDTree(points)
    # One search has one radius, so the simplices go by octaves of theirs.
    octaves = np.frexp(radii)[1]
    for octave in np.unique(octaves):
        members = np.flatnonzero(octaves == octave)
        for part in chunks(len(members), simplices[0].size * _NEIGHBOURS):
            some = members[part]
            pairs = KDTree(centres[some]).sparse_distance_matrix(
                tree, radii[some].max(), output_type="ndarray"
            )
            pairs = pairs[pairs["v"] < radii[some[pairs["i"]]]]
            yield some[pairs["i"]], pairs["j"]


def _lie_inside(geometry: Geometry, facets: Array, points: Array) -> Array:
    """Whether each point is in its facet, and at no vertex of it."""
    n = geometry.n
    cells, local_facets = geometry.topology.owners(n - 1, facets)
    coordinates = geometry.barycentric(points, cells)
    heights = coordinates[np.arange(len(cells)), n - local_facets]
    is_inside = np.abs(heights) < _IN_FACE
    is_inside &= (coordinates.min(axis=1) > -_IN_FACE) & (coordinates.max(axis=1) < 1 - _IN_FACE)
    if geometry.is_embedded:
        aside = geometry.positions(coordinates[:, None], cells)[:, 0] - points
        slopes = np.linalg.norm(facet_slopes(geometry.straight.corners(cells)[1:]), axis=1)
        is_inside &= np.linalg.norm(aside, axis=1) * slopes.max(axis=0) < _IN_FACE
    return is_inside


def require_matching_sides(geometry: Geometry) -> None:
    """Refuse a periodic mesh if a shift takes a cell, or a facet of its boundary, onto it."""
    if geometry.period is None:
        return

    topology = geometry.topology
    n = topology.n
    locator = geometry.make_locator()
    tolerance = SAME_POINT * np.linalg.norm(geometry.straight.corners(m=1)[1], axis=0).min()
    cells = np.arange(0, len(topology.cells), 1 + len(topology.cells) // _TRIAL_CELLS)
    for m, faces in ((n - 1, topology.boundary_facets()), (n, cells)):
        centres = geometry.centres(faces, m)
        distance = tolerance if m < n else 0.0
        copies, originals = geometry.copies(centres[:, None], distance)
        is_met = locator.locate_in_period(copies[:, 0], distance) >= 0
        if len(twice := np.flatnonzero(np.bincount(originals[is_met]) > 1)):
            points = listing(topology.entities(m)[faces[twice[0]]])
            raise WhitneyError(
                f"the sides do not match: a shift takes the face with points {points}, at "
                f"{centres[twice[0]].tolist()}, onto the mesh but onto no face of its boundary. "
                "Mesh both sides alike, one period apart"
            )
