"""Polynomial simplices in the coordinates of the cells that they meet.

The *chart* of a simplex in a cell gives the cell's barycentric coordinates at each of its points,
also a little way outside the cell. It is smooth, and is interpolated by a polynomial. A simplex on
which that does not converge is bisected, and the halves that miss the cell are dropped.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import EPS, chunks
from ....errors import WhitneyError
from ....reference.bernstein import bernstein_jets, face_nodes, node_coordinates, to_controls
from ....reference.clouds import cloud, cloud_size, mode_values
from ....reference.exterior import edge_vectors, subsets
from ....reference.lattice import uniform_lattice
from ..affine.location import Locator
from ..aspect import facet_slopes
from ..base import Geometry
from .cells import PolynomialGeometry, degree_of
from .crossings import meeting_pairs, still_meet
from .nodes import node_degree, vertex_nodes


class Aim(NamedTuple):
    """The `degrees` that are tried in turn, until the last modes of a chart are at most

    accuracy (its range) / (the part's share of its simplex)^leniency.
    """

    degrees: tuple[int, ...]
    accuracy: float
    leniency: float


# The first degree mostly serves to rule cells out.
_FINE = Aim((3, 7, 10), 1e-10, 0.5)
# Inside a tetrahedron the chart need only exist.
_SOLID = Aim((4,), 1e-3, 0.0)
# A chart whose last modes are below this is a good guess, and is kept up to this degree.
_ROUGH = 1e-2
_ROUGH_DEGREE = 3
# The walls of a tetrahedron together with its shadow along xi_1.
_PRISM = np.array([[1.0, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
# The pieces of a simplex sum to it within this share.
CHART_ERROR = 2e-8
# Coordinates are uncertain by this many roundings of those of the points.
_ROUNDINGS = 16
# A chart errs by less than this many times the sum of its last modes.
_SAFETY = 2.0
# A part with less than this share of its simplex does not count.
_NEGLIGIBLE = 1e-15
_MOST_PARTS_IN_A_CELL = 20_000
# Parts are tested against the small simplices of this order in a cell.
_SUBCELL_ORDER = 4
_PAIRS_PER_CHUNK = 2**11


class Parts(NamedTuple):
    """P pairs of a part of a simplex and a cell.

    Attributes
    ----------
    supports, places, pairs : (P,) int array
        The number of the simplex, the place of the cell in the tree, and a number for the two.
    corners : (P, k+1, k+1) array
        The barycentric vertices of the part in its simplex, with the same orientation.
    controls : (P, N, d) array
        The control points of the part, in the cell's period.
    guesses : (P, G, n+1) array
        Those of a rough chart, from which Newton's method starts.
    """

    supports: Array
    places: Array
    pairs: Array
    corners: Array
    controls: Array
    guesses: Array

    @classmethod
    def joined(cls, batches: list["Parts"]) -> "Parts":
        """Several batches as one."""
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def select(self, which: Which) -> "Parts":
        """Some of them."""
        return Parts(*(array[which] for array in self))


class Charts(NamedTuple):
    """Like `Parts`, with the `modes` (P, n+1, Q) of each chart and their round-off (P,).

    The part in the cell is where the polynomials with the modes `walls` (P, W, Q) are positive.
    """

    degree: int
    supports: Array
    cells: Array
    corners: Array
    modes: Array
    walls: Array
    noise: Array

    def select(self, which: Which) -> "Charts":
        """Some of them."""
        return Charts(self.degree, *(array[which] for array in self[1:]))


@lru_cache(maxsize=32)
def modes_to_controls(k: int, q: int) -> Array:
    """The matrix (Q, Q) that takes a row of modes to control points, which bound the values."""
    return mode_values(q, node_coordinates(k, q)) @ to_controls(k, q).T


@lru_cache(maxsize=32)
def _halves(k: int, p: int) -> tuple[Array, Array]:
    """For each edge, the vertices (edges, 2, k+1, k+1) of two halves, and the maps to controls."""
    edges = subsets(k + 1, 2)
    vertices = np.tile(np.eye(k + 1), (len(edges), 2, 1, 1))
    for halves, (i, j) in zip(vertices, edges, strict=True):
        halves[0, i] = halves[1, j] = (halves[0, i] + halves[0, j]) / 2
    nodes = node_coordinates(k, p) @ vertices
    table = bernstein_jets(p, nodes.reshape(-1, k + 1))[0]
    return vertices, to_controls(k, p) @ table.reshape(*nodes.shape[:3], -1)


@lru_cache(maxsize=4)
def _lattice(q: int) -> tuple[Array, Array]:
    """Like the `cloud` of a tetrahedron, with points on its boundary too."""
    nodes = node_coordinates(3, q)
    return nodes, np.linalg.inv(mode_values(q, nodes).T)


def hulls(geometry: Geometry, simplices: Array, cells: Array) -> Array:
    """The control points (S, N, d) of simplices with vertices (S, k+1, n+1) in these cells."""
    k = simplices.shape[1] - 1
    p = degree_of(geometry)
    nodes = geometry.positions(node_coordinates(k, p) @ simplices, cells)
    return nodes[:, :1] + to_controls(k, p) @ (nodes - nodes[:, :1])


def cell_hulls(geometry: Geometry, cells: Array) -> Array:
    """The `hulls` of whole cells."""
    return hulls(geometry, np.tile(np.eye(geometry.n + 1), (len(cells), 1, 1)), cells)


def nearby_cells(
    locator: Locator, controls: Array, in_period: bool = False
) -> tuple[Array, Array, Array]:
    """Numbers of hulls (S, N, d), each with a cell that it may meet and its copy in that period.

    With `in_period` they are sought only where they are.
    """
    originals = np.arange(len(controls))
    if locator.geometry.period is not None and not in_period:
        controls, originals = locator.geometry.period.copies(controls)
    controls = np.require(controls, float, ["C", "W"])
    reaches = locator.reaches + locator.slacks
    numbers, cells = meeting_pairs(controls, locator.tree, locator.origins, locator.planes, reaches)
    return originals[numbers], cells, controls[numbers]


def charts_of(locator: Locator, k: int, controls: Array, in_period: bool) -> Iterator[Charts]:
    """The charts of the k-simplices with these control points (S, N, d).

    Those of a tetrahedron are triangles: the faces of some parts that hold all of it in the cell.
    The determinant of their `corners` is positive where they face outward.
    """
    supports, cells, copies = nearby_cells(locator, controls, in_period)
    whole = np.tile(np.eye(k + 1), (len(cells), 1, 1))
    guesses = np.tile(locator.geometry.centre, (len(cells), cloud_size(k, _ROUGH_DEGREE), 1))
    parts = Parts(supports, locator.places[cells], np.arange(len(cells)), whole, copies, guesses)
    is_solid = k == 3
    if is_solid and len(cells):
        solids = [found for found, _ in _settled(locator, parts, _SOLID, False)]
        parts = _outer_faces(Parts.joined([parts.select(slice(0)), *solids]))
    for _, charts in _settled(locator, parts, _FINE, is_solid):
        yield charts


def _settled(
    locator: Locator, parts: Parts, aim: Aim, has_shadow: bool
) -> Iterator[tuple[Parts, Charts]]:
    """Parts of these whose charts are resolved. They may meet the cell, or else its shadow."""
    while len(parts.places):
        halves = []
        for run in chunks(len(parts.places), 1, _PAIRS_PER_CHUNK):
            left = parts.select(run)
            for q in aim.degrees:
                charts, is_resolved, misses = _interpolated(locator, left, q, aim, has_shadow)
                left = _with_guesses(left, charts)
                if (is_kept := is_resolved & ~misses).any():
                    yield left.select(is_kept), charts.select(is_kept)
                left = left.select(~is_resolved & ~misses)
                if len(left.places) == 0:
                    break
            halves.append(_bisected(locator, left))
        parts = Parts.joined(halves)
        if not has_shadow:
            index = locator.tree.cell_boxes, locator.origins, locator.planes
            reaches = locator.reaches + locator.slacks
            parts = parts.select(still_meet(parts.controls, parts.places, *index, reaches))
            parts = parts.select(_meet_subcells(locator, parts))
        _require_few(parts, locator)


def _meet_subcells(locator: Locator, parts: Parts) -> Array:
    """A mask of the parts that may meet a small simplex in their cell, which bulges far less."""
    geometry = locator.geometry
    meets = np.ones(len(parts.places), dtype=bool)
    if geometry.is_affine or geometry.is_embedded:
        return meets
    n = geometry.n
    small = uniform_lattice(n, n, _SUBCELL_ORDER) / _SUBCELL_ORDER
    for run in chunks(len(meets), len(small) * parts.controls[:1].size):
        cells, which = np.unique(locator.tree.order[parts.places[run]], return_inverse=True)
        controls = hulls(geometry, np.tile(small, (len(cells), 1, 1)), np.repeat(cells, len(small)))
        vertices = controls[:, vertex_nodes(n, controls.shape[1])]
        with np.errstate(divide="ignore", invalid="ignore"):
            normals = facet_slopes(edge_vectors(vertices)).T
            floors = (controls @ normals).min(axis=1).reshape(len(cells), len(small), -1)
            normals = normals.reshape(len(cells), len(small), n, -1)
            heights = (parts.controls[run, None] @ normals[which]).max(axis=2)
        margins = _ROUNDINGS * EPS * np.abs(controls).max() * np.abs(normals).sum(axis=2)
        meets[run] = ~(heights < (floors - margins)[which]).any(axis=2).all(axis=1)
    return meets


def _with_guesses(parts: Parts, charts: Charts) -> Parts:
    """The parts, of which those whose charts are roughly right take those as their guesses."""
    k = parts.corners.shape[1] - 1
    last = np.abs(charts.modes[..., cloud_size(k, charts.degree - 1) :]).max(axis=(1, 2))
    leading = charts.modes[..., : parts.guesses.shape[1]]
    controls = (leading @ modes_to_controls(k, _ROUGH_DEGREE)).swapaxes(1, 2)
    is_rough = (last < _ROUGH)[:, None, None]
    return parts._replace(guesses=np.where(is_rough, controls, parts.guesses))


def _outer_faces(solids: Parts) -> Parts:
    """The faces of parts of tetrahedra, but for those between two parts in the same cell."""
    nodes = face_nodes(3, 2, node_degree(3, solids.controls.shape[1]))
    vertices = solids.corners[:, np.array(subsets(4, 3))].reshape(-1, 3, 4)
    # The vertices are binary fractions, so these sums are exact.
    names = np.column_stack(
        [np.repeat(solids.pairs, 4), vertices.sum(axis=1), np.square(vertices).sum(axis=1)]
    )
    _, firsts, counts = np.unique(names, axis=0, return_index=True, return_counts=True)
    owners, sides = np.divmod(firsts[counts == 1], 4)
    # Face j is opposite vertex 3 - j, and so faces outward if j is odd.
    corners = np.where(sides[:, None, None] % 2, np.eye(3), np.eye(3)[::-1])
    controls = solids.controls[owners[:, None], nodes[sides]]
    guesses = solids.guesses[owners[:, None], face_nodes(3, 2, _ROUGH_DEGREE)[sides]]
    return solids.select(owners)._replace(corners=corners, controls=controls, guesses=guesses)


def _require_few(parts: Parts, locator: Locator) -> None:
    counts = np.bincount(parts.pairs)
    if counts.max(initial=0) > _MOST_PARTS_IN_A_CELL:
        cell = locator.tree.order[parts.places[parts.pairs == counts.argmax()][0]]
        raise WhitneyError(
            f"a support could not be followed through the curved cell {cell}: that is too "
            "distorted, or too thin for its curvature; refine the mesh along its curves"
        )


def _interpolated(
    locator: Locator, parts: Parts, q: int, aim: Aim, has_shadow: bool
) -> tuple[Charts, Array, Array]:
    """The charts of degree q, and masks of those that are resolved and those that miss the cell."""
    geometry = locator.geometry
    k = parts.corners.shape[1] - 1
    cells = locator.tree.order[parts.places]
    nodes, to_modes = _lattice(q) if k == 3 else cloud(k, q)
    points = bernstein_jets(node_degree(k, parts.controls.shape[1]), nodes)[0] @ parts.controls
    if isinstance(geometry, PolynomialGeometry):
        guesses = bernstein_jets(_ROUGH_DEGREE, nodes)[0] @ parts.guesses
        values = geometry.barycentric(points, cells, guesses)
    else:
        values = geometry.barycentric(points, cells)
    modes = values.swapaxes(1, 2) @ to_modes.T
    slopes = np.abs(geometry.straight.frames(cells).gradients).max(axis=(0, 1))
    noise = _ROUNDINGS * EPS * (1 + np.abs(parts.controls).max(axis=(1, 2)) * slopes)

    walls = _PRISM @ modes if has_shadow else modes
    last = np.abs(walls[..., cloud_size(k, q - 1) :])
    highest = (walls @ modes_to_controls(k, q)).max(axis=2)
    misses = (highest + _SAFETY * last.sum(axis=2) < 0).any(axis=1)
    if not has_shadow:
        # Where Newton's method fails there is no chart, but a small part is as far as its points.
        extents = _edge_extents(geometry, parts, cells).max(axis=1)
        is_near = (values.min(axis=2) > -(extents + noise)[:, None]).any(axis=1)
        is_small = extents < _fold_distances(geometry, cells)
        misses |= is_small & ~is_near
    if geometry.is_embedded:
        # A polynomial simplex that shares a piece with a cell lies wholly in its continuation.
        gaps = np.abs(geometry.positions(values, cells) - points).max(axis=2)
        misses |= (gaps.T * slopes > CHART_ERROR + noise).any(axis=0)

    ranges = np.ptp(values, axis=1).max(axis=1)
    shares = np.abs(np.linalg.det(parts.corners))
    allowed = aim.accuracy * ranges / shares**aim.leniency + noise
    is_resolved = last.max(axis=(1, 2)) <= allowed
    charts = Charts(q, parts.supports, cells, parts.corners, modes, modes, noise)
    return charts, is_resolved, misses


def _fold_distances(geometry: Geometry, cells: Array) -> Array:
    """A modest guess, up to 1, of how far beyond each cell its Jacobian keeps its sign."""
    if not isinstance(geometry, PolynomialGeometry):
        return np.ones(len(cells))
    distinct, which = np.unique(cells, return_inverse=True)
    return np.minimum(geometry.least_jacobians(distinct, geometry.degree), 1)[which]


def _edge_extents(geometry: Geometry, parts: Parts, cells: Array) -> Array:
    """The lengths (P, edges) of the parts' edges, in the coordinates of the straight cells."""
    k = parts.corners.shape[1] - 1
    ends = parts.controls[:, vertex_nodes(k, parts.controls.shape[1])]
    vertices = geometry.straight.barycentric(ends, cells)
    first, second = np.array(subsets(k + 1, 2)).T
    return np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2)


def _bisected(locator: Locator, parts: Parts) -> Parts:
    """The halves, across the longest edge."""
    parts = parts.select(np.abs(np.linalg.det(parts.corners)) > _NEGLIGIBLE)
    k = parts.corners.shape[1] - 1
    vertices, matrices = _halves(k, node_degree(k, parts.controls.shape[1]))
    _, rough = _halves(k, _ROUGH_DEGREE)
    edges = _edge_extents(locator.geometry, parts, locator.tree.order[parts.places]).argmax(axis=1)
    return Parts(
        np.repeat(parts.supports, 2),
        np.repeat(parts.places, 2),
        np.repeat(parts.pairs, 2),
        (vertices[edges] @ parts.corners[:, None]).reshape(-1, k + 1, k + 1),
        (matrices[edges] @ parts.controls[:, None]).reshape(-1, *parts.controls.shape[1:]),
        (rough[edges] @ parts.guesses[:, None]).reshape(-1, *parts.guesses.shape[1:]),
    )
