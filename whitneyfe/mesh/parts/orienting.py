"""The orientation of a group, which never depends on how its rows are listed.

Cells are oriented as the mesh is. A connected piece of its boundary, or of the sides of a seam,
points outward. Any other piece is made consistent, and then turned as a whole by the first of these
rules that applies:

1. If it has facets on the boundary of the mesh, those point outward.
2. If it is open, the largest component of its net vector is positive. That is the summed normal of
   a surface, or of a line in the plane, and the step from start to end of a line in space.
3. If it is closed, what it encloses is positive: a surface points outward, and a loop runs
   anticlockwise, seen in space from the positive end of the axis that it faces most.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.sparse import components
from ..._util.arrays import Array
from ...errors import WhitneyError
from ...reference.exterior import edge_vectors, flux_signs, minors
from ..topology.entities import Topology
from ..topology.orientation import consistent_signs
from .selection import Faces, first_of_each

# A piece counts as closed if its net vector is below this fraction of its measure, as on a tube.
_CLOSED = 1e-2
# What is enclosed is nothing if it is below this fraction of the terms of its sum.
_NOTHING = 1e-9
# Of components that are this close to the largest, the first counts.
_TIE = 1e-6
# A piece is flat if its net vector is this close to its measure.
_FLAT = 1e-9

_CURE = "split the group, or pass its rows, each oriented as you mean it, as faces="


class NotOrientableError(WhitneyError):
    """A group or its mesh branches or is one-sided, so no choice of signs is consistent."""


class Oriented(NamedTuple):
    """Faces, and for each the sign that orients its ascending vertices."""

    faces: Faces
    signs: Array


def oriented(faces: Faces) -> Oriented:
    """The faces with their signs. An inner facet is then seen from the cell behind it."""
    geometry = faces.geometry
    if faces.m == geometry.n:
        return Oriented(faces, geometry.orientation[faces.cells])
    if faces.is_outer.all():
        return Oriented(faces, _outward_signs(faces))
    is_outward = _in_outer_pieces(faces)
    signs = np.ones(len(faces.cells))
    if is_outward.any():
        signs[is_outward] = _outward_signs(faces.only(is_outward))
    if faces.m > 0:
        signs[~is_outward] = _piece_signs(faces.only(~is_outward))
    return Oriented(_seen_from_behind(faces, signs), signs)


def one_sided(faces: Faces) -> Faces:
    """The faces as `oriented` sees them, for work that needs a side but no signs."""
    if faces.m != faces.geometry.n - 1 or faces.is_outer.all():
        return faces
    try:
        return oriented(faces).faces
    except WhitneyError:
        return faces


def _outward_signs(facets: Faces) -> Array:
    # The facet opposite vertex i has the sign (-1)^i, and facet j is opposite vertex n - j.
    geometry = facets.geometry
    try:
        cell_signs = geometry.orientation[facets.cells]
    except WhitneyError as error:
        raise NotOrientableError(f"{facets.name} has no outward direction: ", error) from None
    return cell_signs * (-1.0) ** (geometry.n - facets.numbers)


def _on_boundary(faces: Faces) -> Array:
    """The numbers of those faces that are facets with one cell, and so on no seam."""
    topology = faces.geometry.topology
    if faces.m < topology.n - 1:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(np.isin(faces.entities, topology.boundary_facets()))


def _in_outer_pieces(faces: Faces) -> Array:
    """A mask of the faces whose connected piece has outer facets alone.

    A part of a larger mesh cannot tell, since a piece may go on in another part.
    """
    if faces.m == 0 or not faces.is_outer.any():
        return faces.is_outer
    count = len(faces.cells)
    if faces.parts.is_partial:
        return np.zeros(count, dtype=bool)
    # Each face is joined to its rims, which are numbered after the faces.
    topology = faces.geometry.topology
    rims = count + topology.subentities(faces.m, faces.m - 1, faces.entities).ravel()
    _, pieces = components(np.repeat(np.arange(count), faces.m + 1), rims, rims.max() + 1)
    pieces = pieces[:count]
    return ~np.isin(pieces, pieces[~faces.is_outer])


def _seen_from_behind(faces: Faces, signs: Array) -> Faces:
    topology = faces.geometry.topology
    n = topology.n
    if faces.m < n - 1:
        return faces
    try:
        is_ahead = _outward_signs(faces) != signs
    except NotOrientableError:  # a line on a one-sided surface has a direction, but no sides
        return faces
    facets, left, right = topology.neighbours()
    sums = np.zeros(topology.count(n - 1), dtype=np.intp)
    sums[facets] = left + right
    slots = faces.cells * (n + 1) + faces.numbers
    cells, numbers = np.divmod(np.where(is_ahead, sums[faces.entities] - slots, slots), n + 1)
    return faces._replace(cells=cells, numbers=numbers)


def _piece_signs(faces: Faces) -> Array:
    """Signs that agree between neighbours, with each connected piece turned by the rules."""
    topology = faces.geometry.topology
    vertices = topology.cell_entities(0)[faces.cells[:, None], faces.corners]
    own = Topology(vertices, topology.count(0))
    signs = _consistent(faces, own)
    _, *slots = own.neighbours()
    left, right = (side // (faces.m + 1) for side in slots)
    count, pieces = components(left, right, len(signs))

    corners = faces.geometry.vertices_of(faces.rows)
    if faces.geometry.period is not None:
        corners = _unwrapped(corners, vertices, left, right, pieces)
    turns = _turns_by_boundary(faces, signs, pieces, count)
    if faces.parts.is_partial:
        _require_flat(faces, corners, signs, pieces, count)
    for rule in (_turns_if_open, _turns_if_closed):
        turns = np.where(turns == 0, rule(corners, signs, pieces, count), turns)
    if not turns.all():
        raise WhitneyError(
            f"{faces.name} has no one orientation: a piece of it neither leads anywhere nor "
            f"encloses anything, like a figure of eight; {_CURE}"
        )
    return signs * turns[pieces]


def _consistent(faces: Faces, own: Topology) -> Array:
    valence = own.facet_valence()
    if valence.max() > 2:
        vertices = own.entities(faces.m - 1)[valence.argmax()]
        points = faces.geometry.topology.entities(0)[vertices, 0].tolist()
        raise NotOrientableError(
            f"{faces.name} has no one orientation: it branches, since {valence.max()} of its rows "
            f"meet at the points {points}; {_CURE}"
        )
    try:
        return consistent_signs(own, np.ones(len(faces.cells)))
    except WhitneyError:
        raise NotOrientableError(
            f"{faces.name} has no one orientation: it is one-sided, like a Moebius strip; {_CURE}"
        ) from None


def _turns_by_boundary(faces: Faces, signs: Array, pieces: Array, count: int) -> Array:
    """For each piece, the factor that turns its facets on the boundary outward; 0 without any."""
    outer = _on_boundary(faces)
    if len(outer) == 0:
        return np.zeros(count)
    votes = np.bincount(pieces[outer], _outward_signs(faces.only(outer)) * signs[outer], count)
    if (np.abs(votes) < np.bincount(pieces[outer], minlength=count)).any():
        raise WhitneyError(
            f"{faces.name} has no one orientation: it runs inside the mesh between parts of the "
            f"boundary that cannot both point outward; {_CURE}"
        )
    return np.sign(votes)


def _net_vectors(spans: Array, signs: Array, pieces: Array, count: int) -> tuple[Array, Array]:
    """The sums (pieces, C) of the wedge products (C, F) with their signs, and of their lengths."""
    sums = np.column_stack([np.bincount(pieces, signs * row, count) for row in spans])
    return sums, np.bincount(pieces, np.linalg.norm(spans, axis=0), count)


def _leading_signs(vectors: Array, signs: Array, pieces: Array, count: int, least: float) -> Array:
    """The sign of the largest component of each piece's summed wedge product of `vectors`.

    Those are (j, d, F). A product of d - 1 vectors counts as its normal. The sign is 0 where the
    sum is below the fraction `least` of its terms.
    """
    j, d, _ = vectors.shape
    spans = minors(vectors)
    if j == d - 1:
        spans = flux_signs(d).T @ spans
    sums, totals = _net_vectors(spans, signs, pieces, count)
    sizes = np.abs(sums)
    leading = np.argmax(sizes >= (1 - _TIE) * sizes.max(axis=1, keepdims=True), axis=1)
    is_clear = np.linalg.norm(sums, axis=1) > least * totals
    return np.sign(sums[np.arange(count), leading]) * is_clear


def _turns_if_open(corners: Array, signs: Array, pieces: Array, count: int) -> Array:
    return _leading_signs(edge_vectors(corners), signs, pieces, count, _CLOSED)


def _turns_if_closed(corners: Array, signs: Array, pieces: Array, count: int) -> Array:
    """What a piece encloses is the sum of the cones from its centre to its faces."""
    middles = corners.mean(axis=1)
    sums = np.column_stack([np.bincount(pieces, axis, count) for axis in middles.T])
    centres = sums / np.bincount(pieces)[:, None]
    cones = np.concatenate([centres[pieces, None], corners], axis=1)
    return _leading_signs(edge_vectors(cones), signs, pieces, count, _NOTHING)


def _require_flat(faces: Faces, corners: Array, signs: Array, pieces: Array, count: int) -> None:
    """The parts of a larger mesh agree on the rules for flat pieces alone."""
    sums, totals = _net_vectors(minors(edge_vectors(corners)), signs, pieces, count)
    is_flat = (np.linalg.norm(sums, axis=1) > (1 - _FLAT) * totals).all()
    if not is_flat or faces.is_outer.any():
        raise WhitneyError(
            f"{faces.name} lies inside the mesh, and this is one part of it, with global_ids: a "
            "part cannot orient a group that bends or runs along a cut as the other parts would. "
            "Pass its rows, each oriented as you mean it and on one rank alone, as faces="
        )


def _unwrapped(corners: Array, vertices: Array, left: Array, right: Array, pieces: Array) -> Array:
    """The corners (F, m+1, d), moved by periods so that the faces of a piece hang together.

    Each face moves to its parent in a spanning tree, whose root is an added node.
    """
    from scipy.sparse.csgraph import breadth_first_order

    count = len(corners)
    firsts = first_of_each(pieces)
    ends = np.r_[left, firsts], np.r_[right, np.full(len(firsts), count)]
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
    parents = breadth_first_order(graph, count, directed=False)[1][:count]
    parents[firsts] = firsts

    is_shared = vertices[:, :, None] == vertices[parents, None]
    ours, theirs = np.divmod(is_shared.reshape(count, -1).argmax(axis=1), vertices.shape[1])
    moves = corners[parents, theirs] - corners[np.arange(count), ours]
    # Each round doubles the number of generations that a move covers.
    while (parents != parents[parents]).any():
        moves = moves + moves[parents]
        parents = parents[parents]
    return corners + moves[:, None]
