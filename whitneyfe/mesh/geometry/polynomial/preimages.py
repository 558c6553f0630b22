"""Polynomial simplices in the barycentric coordinates of the cells that they meet.

The *preimage* of a simplex under a cell's map is smooth, also a little way outside the cell, and is
interpolated by a polynomial. A simplex on which that does not converge is bisected.

Outside the cell the map may have several preimages. So an interpolant that leaves the cell counts
only if the map is injective on a convex set that holds both it and all points of the cell that may
map to the simplex. A half is dropped only if a plane separates it from the cell, or its one
preimage lies outside.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ...._util.arrays import Array, Which
from ...._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, SHORT, SHORT_ERROR, chunks
from ....errors import WhitneyError
from ....reference.bernstein import bernstein_jets, face_nodes, node_coordinates, to_controls
from ....reference.clouds import cloud, cloud_size, mode_values
from ....reference.exterior import subsets
from ..base import Geometry
from ..bisection import halves, longest_edge
from .candidates import Candidates
from .nodes import node_degree, vertex_nodes
from .subdivision import enclose_preimages

if TYPE_CHECKING:
    from .cells import PolynomialGeometry

# The pieces of a triangle or a tetrahedron sum to it within this fraction.
CLIPPING_ERROR = 2e-8


class Accuracy(NamedTuple):
    """The `degrees` that are tried in turn, until the last modes of an interpolant are at most

    tolerance (its range) / size^exponent,

    for a part whose size is its fraction of the simplex, or about that of the cell if this is more.
    """

    degrees: tuple[int, ...]
    tolerance: float
    exponent: float


# By the dimension of the simplex. The first degree mostly serves to rule cells out. A tetrahedron
# is integrated over its faces, so inside it the preimage need only exist.
_ACCURACIES = {
    1: Accuracy((3, 9, 15), 5e-12, 0.0),
    2: Accuracy((3, 7, 10), 1e-10, 0.5),
    3: Accuracy((4,), 1e-3, 0.0),
}
# An interpolant whose last modes are below this is a good guess, and is kept up to this degree.
_ROUGH = 1e-2
_ROUGH_DEGREE = 3
# An interpolant errs by less than this many times the sum of its last modes.
_SAFETY = 2.0
# A preimage whose coordinates are above minus this is in the cell, or touches it.
_ON_THE_CELL = SHORT * HALF_DIGITS
# The functions of lambda that are positive in a tetrahedron and in its shadow along xi_1.
_PRISM = np.array([[1.0, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
# The parts of one simplex in one cell that are unresolved at a time.
_FEW_PARTS = 4_000
_MOST_PARTS = 10_000


class Subsimplices(NamedTuple):
    """P parts of simplices, each paired with a cell.

    Attributes
    ----------
    supports, cells, pairs : (P,) int array
        The numbers of the simplex, of the cell, and of the two together.
    vertices : (P, k+1, k+1) array
        The barycentric vertices of the part in its simplex, with the same orientation.
    controls : (P, N, d) array
        The control points of the part, in the cell's period.
    guesses : (P, G, n+1) array
        The control points of a rough preimage, from which Newton's method starts.
    is_traced : (P,) bool array
        Whether that is known to be the right preimage.
    noise : (P,) array
        The round-off of positions.
    """

    supports: Array
    cells: Array
    pairs: Array
    vertices: Array
    controls: Array
    guesses: Array
    is_traced: Array
    noise: Array

    @classmethod
    def joined(cls, batches: list["Subsimplices"]) -> "Subsimplices":
        """Several batches as one."""
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def select(self, which: Which) -> "Subsimplices":
        """The parts that a mask, some numbers or a slice selects."""
        return Subsimplices(*(array[which] for array in self))


class Preimages(NamedTuple):
    """Interpolants of this `degree` for the coordinates of P parts of simplices in cells.

    Attributes
    ----------
    supports, cells, pairs, vertices
        As in `Subsimplices`.
    modes : (P, n+1, Q) array
        The coefficients of each barycentric coordinate in the orthogonal polynomials of the part.
    errors : (P, n+1) array
        A bound on the error of each, by truncation and by round-off.
    noise : (P,) array
        The round-off alone.
    """

    degree: int
    supports: Array
    cells: Array
    pairs: Array
    vertices: Array
    modes: Array
    errors: Array
    noise: Array

    def select(self, which: Which) -> "Preimages":
        """The parts that a mask, some numbers or a slice selects."""
        return Preimages(self.degree, *(array[which] for array in self[1:]))


@lru_cache(maxsize=32)
def modes_to_controls(k: int, q: int) -> Array:
    """The matrix (Q, Q) that takes a row of modes to control points, which bound the values."""
    return mode_values(q, node_coordinates(k, q)) @ to_controls(k, q).T


@lru_cache(maxsize=32)
def _nodes(k: int, q: int) -> tuple[Array, Array]:
    """Interpolation points and the matrix to modes. In a tetrahedron they reach the boundary."""
    if k < 3:
        return cloud(k, q)
    nodes = node_coordinates(3, q)
    return nodes, np.linalg.inv(mode_values(q, nodes).T)


@lru_cache(maxsize=64)
def _controls_to_nodes(k: int, p: int, q: int) -> Array:
    """The matrix (Q, N) from control points of degree p to the values at the `_nodes` of q."""
    return bernstein_jets(p, _nodes(k, q)[0])[0]


@lru_cache(maxsize=32)
def _modes_to_nodes(k: int, p: int, q: int) -> Array:
    """The matrix (P, Q) from a row of modes of degree p to the values at the `_nodes` of q."""
    return mode_values(p, _nodes(k, q)[0])


@lru_cache(maxsize=32)
def _controls_to_halves(k: int, p: int) -> Array:
    """The matrices (edges, 2, N, N) from control points to those of the halves across each edge."""
    table = bernstein_jets(p, (node_coordinates(k, p) @ halves(k)).reshape(-1, k + 1))[0]
    return to_controls(k, p) @ table.reshape(*halves(k).shape[:2], -1, table.shape[1])


def preimages_of(
    geometry: Geometry, k: int, candidates: Candidates, gain: float
) -> Iterator[Preimages]:
    """The preimages of k-simplices, whose control points are the hulls of the `candidates`.

    The tolerance of the interpolants is divided by `gain`.

    For a tetrahedron the result is triangles: the faces of some parts that hold all of it in the
    cell. The determinant of their `vertices` is positive if they face outward.
    """
    supports, cells, controls, ends = candidates
    noise = SHORT_ERROR * np.abs(controls).max(axis=(1, 2))
    vertices = np.tile(np.eye(k + 1), (len(cells), 1, 1))
    if controls.shape[1] == 2:  # a straight segment is trimmed first
        vertices = np.stack([1 - ends, ends], axis=2)
        controls = vertices @ controls
    guesses = np.tile(geometry.centre, (len(cells), cloud_size(k, _ROUGH_DEGREE), 1))
    pairs, is_traced = np.arange(len(cells)), np.zeros(len(cells), dtype=bool)
    parts = Subsimplices(supports, cells, pairs, vertices, controls, guesses, is_traced, noise)
    if k == 3:
        solids = [found for found, _ in _resolved(geometry, parts, gain, are_faces=False)]
        parts = _outer_faces(Subsimplices.joined([parts.select(slice(0)), *solids]))
    for _, preimages in _resolved(geometry, parts, gain, are_faces=k == 3):
        yield preimages


def _resolved(
    geometry: Geometry, parts: Subsimplices, gain: float, are_faces: bool
) -> Iterator[tuple[Subsimplices, Preimages]]:
    """Parts of these, with accurate preimages that may meet the cell.

    If they `are_faces` of tetrahedra, their guesses are known to be right, and they count in the
    cell's shadow too.
    """
    k = parts.vertices.shape[1] - 1
    accuracy = _ACCURACIES[k]._replace(tolerance=_ACCURACIES[k].tolerance / gain)
    # In a straight cell the preimage is a polynomial of the simplex's own degree.
    is_bent = geometry.is_bent[parts.cells]
    if not is_bent.all():
        straight = parts.select(~is_bent)
        degree = node_degree(k, parts.controls.shape[1])
        points = _controls_to_nodes(k, degree, degree) @ straight.controls
        values = geometry.straight.barycentric(points, straight.cells)
        gradients = geometry.straight.frames(straight.cells).gradients
        found = _interpolants(straight, degree, values, _noise(straight, gradients), is_exact=True)
        is_kept = ~_miss(geometry, straight, found, values, are_faces)
        if is_kept.any():
            yield straight.select(is_kept), found.select(is_kept)

    parts = parts.select(is_bent)
    cost = cloud_size(k, accuracy.degrees[-1]) * (geometry.n + geometry.d)
    curved = cast("PolynomialGeometry", geometry)
    bounds = np.zeros((len(parts.cells), geometry.n + 1))  # at first the whole cells are tried
    while len(parts.cells):
        unresolved = []
        for run in chunks(len(parts.cells), cost, MEMORY_CHUNK):
            resolved, left = _attempt(
                curved, parts.select(run), None if are_faces else bounds[run], accuracy
            )
            yield from resolved
            unresolved.append(left)
        parts = _bisected(geometry, Subsimplices.joined(unresolved))
        if len(parts.cells) and not are_faces:
            parts, bounds = _near_their_cells(curved, parts)


def _attempt(
    geometry: "PolynomialGeometry", parts: Subsimplices, bounds: Array | None, accuracy: Accuracy
) -> tuple[list[tuple[Subsimplices, Preimages]], Subsimplices]:
    """The parts whose preimages converge, with those; and the parts that must be bisected.

    A point of a cell that maps into a part has coordinates above the `bounds` (P, n+1). They are
    None for the faces of tetrahedra, whose guesses are known to be right.
    """
    k = parts.vertices.shape[1] - 1
    noise = _noise(parts, _gradients(geometry, parts))
    p = node_degree(k, parts.controls.shape[1])
    resolved = []
    unresolved = [parts.select(slice(0))]
    found = None
    for q in accuracy.degrees:
        if len(parts.cells) == 0:
            break
        guesses = _controls_to_nodes(k, _ROUGH_DEGREE, q) @ parts.guesses
        if found is not None:
            guesses = (found.modes @ _modes_to_nodes(k, found.degree, q)).swapaxes(1, 2)
        points = _controls_to_nodes(k, p, q) @ parts.controls
        values = geometry.continued_barycentric(points, parts.cells, guesses)
        is_sound = np.isfinite(values).all(axis=(1, 2))
        is_first, found = found is None, _interpolants(parts, q, values, noise, is_exact=False)
        if is_first and bounds is not None:
            least = (found.modes @ modes_to_controls(k, q)).min(axis=2)
            is_sound = (least - found.errors).min(axis=1) > -_ON_THE_CELL - SHORT * noise
            if len(rest := np.flatnonzero(~is_sound)):
                lower = np.minimum(bounds, least)[rest]
                is_sound[rest] = geometry.are_injective(parts.cells[rest], lower)

        last = _last_modes(found).max(axis=(1, 2))
        is_rough = is_sound & (last < _ROUGH)
        parts.is_traced[:] = is_rough | is_sound & parts.is_traced
        rough = found.modes[is_rough, :, : parts.guesses.shape[1]]
        parts.guesses[is_rough] = (rough @ modes_to_controls(k, _ROUGH_DEGREE)).swapaxes(1, 2)
        ranges = np.ptp(values, axis=1).max(axis=1)
        sizes = np.maximum(np.abs(np.linalg.det(parts.vertices)), np.minimum(ranges, 1) ** k)
        is_resolved = last <= accuracy.tolerance * ranges / sizes**accuracy.exponent + noise
        is_kept = is_sound & ~_miss(geometry, parts, found, values, bounds is None)
        if (is_done := is_kept & is_resolved).any():
            resolved.append((parts.select(is_done), found.select(is_done)))
        goes_on = is_kept & ~is_resolved & is_rough
        unresolved.append(parts.select(~is_sound | is_kept & ~is_resolved & ~is_rough))
        parts, found, noise = parts.select(goes_on), found.select(goes_on), noise[goes_on]
    return resolved, Subsimplices.joined([*unresolved, parts])


def _near_their_cells(
    geometry: "PolynomialGeometry", parts: Subsimplices
) -> tuple[Subsimplices, Array]:
    """The parts that may meet their cells, with guesses; and lower bounds (P, n+1) for lambda."""
    bounds = np.full((len(parts.cells), geometry.n + 1), np.inf)
    starts = np.empty_like(bounds)
    controls = np.ascontiguousarray(parts.controls)
    enclose_preimages(controls, parts.cells, geometry.polynomials, bounds, starts)
    guesses = np.where(parts.is_traced[:, None, None], parts.guesses, starts[:, None])
    is_near = np.isfinite(bounds[:, 0])
    return parts._replace(guesses=guesses).select(is_near), bounds[is_near]


def _gradients(geometry: Geometry, parts: Subsimplices) -> Array:
    """The gradients (n, d, P) of the cells' coordinates in the middles of the parts' guesses."""
    middles = parts.guesses.mean(axis=1, keepdims=True)
    return geometry.maps(middles, parts.cells).frames.gradients


def _noise(parts: Subsimplices, gradients: Array) -> Array:
    """The round-off (P,) of barycentric coordinates that have these `gradients` (n, d, P)."""
    return SHORT_ERROR + parts.noise * np.abs(gradients).max(axis=(0, 1))


def _last_modes(found: Preimages) -> Array:
    """The sizes of the modes of the highest degree, and on a segment of the one before it too."""
    k = found.vertices.shape[1] - 1
    return np.abs(found.modes[..., cloud_size(k, found.degree - 1) - (k == 1) :])


def _interpolants(
    parts: Subsimplices, q: int, values: Array, noise: Array, is_exact: bool
) -> Preimages:
    """The polynomials of degree q with these `values` (P, Q, n+1) at the `_nodes`."""
    modes = values.swapaxes(1, 2) @ _nodes(parts.vertices.shape[1] - 1, q)[1].T
    errors = np.repeat(_SAFETY * noise[:, None], values.shape[2], axis=1)
    found = Preimages(q, *parts[:4], modes, errors, noise)
    if not is_exact:
        errors += _SAFETY * _last_modes(found).sum(axis=2)
    return found


def _miss(
    geometry: Geometry, parts: Subsimplices, found: Preimages, values: Array, has_shadow: bool
) -> Array:
    """A mask of the preimages that lie outside their cells, and outside the shadows if asked."""
    k = parts.vertices.shape[1] - 1
    rows = _PRISM if has_shadow else np.eye(geometry.n + 1)
    highest = (rows @ found.modes @ modes_to_controls(k, found.degree)).max(axis=2)
    misses = (highest + found.errors @ rows.T < -_ON_THE_CELL).any(axis=1)
    if geometry.is_embedded:
        # A polynomial simplex that shares a piece with a cell lies wholly in its continuation.
        table = _controls_to_nodes(k, node_degree(k, parts.controls.shape[1]), found.degree)
        gaps = np.abs(geometry.positions(values, parts.cells) - table @ parts.controls)
        slopes = np.abs(geometry.straight.frames(parts.cells).gradients).max(axis=(0, 1))
        misses |= gaps.max(axis=(1, 2)) * slopes > CLIPPING_ERROR + found.noise
    return np.asarray(misses)


def _bisected(geometry: Geometry, parts: Subsimplices) -> Subsimplices:
    """The halves of parts larger than round-off, across the edge that is longest in the cell."""
    k = parts.vertices.shape[1] - 1
    # Where a Jacobian vanishes a tiny part is much larger in the cell, so a few are followed on.
    are_few = np.bincount(parts.pairs)[parts.pairs] <= _FEW_PARTS
    least = SHORT_ERROR ** np.where(are_few, k, 1)
    parts = parts.select(np.abs(np.linalg.det(parts.vertices)) > least)
    if len(parts.cells) == 0:
        return parts
    if (counts := np.bincount(parts.pairs)).max() > _MOST_PARTS:
        raise WhitneyError(
            f"a support could not be followed through the curved cell "
            f"{parts.cells[parts.pairs == counts.argmax()][0]}: that is too distorted, or too thin "
            "for its curvature",
            cure="refine the mesh along its curves",
        )
    size = parts.controls.shape[1]
    corners = parts.controls[:, vertex_nodes(k, size)] - parts.controls[:, :1]
    _, edges = longest_edge(corners @ _gradients(geometry, parts).T)

    def halved(matrices: Array, points: Array) -> Array:
        return (matrices[edges] @ points[:, None]).reshape(-1, *points.shape[1:])

    return parts.select(np.arange(2 * len(edges)) // 2)._replace(
        vertices=halved(halves(k), parts.vertices),
        controls=halved(_controls_to_halves(k, node_degree(k, size)), parts.controls),
        guesses=halved(_controls_to_halves(k, _ROUGH_DEGREE), parts.guesses),
    )


def _outer_faces(solids: Subsimplices) -> Subsimplices:
    """The faces of parts of tetrahedra, but for those between two parts of one preimage."""
    vertices = solids.vertices[:, np.array(subsets(4, 3))].reshape(-1, 3, 4)
    guesses = solids.guesses[:, face_nodes(3, 2, _ROUGH_DEGREE)]
    # The vertices are binary fractions, so their sums are exact. Two faces that get different
    # names by the rounding of their preimages cancel anyway.
    places = (np.pi * guesses.mean(axis=2)).round().reshape(-1, 4)
    sums = vertices.sum(axis=1), np.square(vertices).sum(axis=1)
    names = np.column_stack([np.repeat(solids.pairs, 4), *sums, places])
    _, firsts, counts = np.unique(names, axis=0, return_index=True, return_counts=True)
    owners, sides = np.divmod(firsts[counts == 1], 4)
    nodes = face_nodes(3, 2, node_degree(3, solids.controls.shape[1]))
    return solids.select(owners)._replace(
        # Face j is opposite vertex 3 - j, and so faces outward if j is odd.
        vertices=np.where(sides[:, None, None] % 2, np.eye(3), np.eye(3)[::-1]),
        controls=solids.controls[owners[:, None], nodes[sides]],
        guesses=guesses[owners, sides],
    )
