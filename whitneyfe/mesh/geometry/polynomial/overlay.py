"""Clipping polynomial simplices by the cells of a mesh, either of which may be curved.

A piece is the part of a simplex where its preimage in a cell has no negative coordinate. On a
segment that is some intervals. A larger piece is known by its moments, and so by a quadrature rule
whose points are fixed in the cell.

A tetrahedron needs only its faces. With  A = (the integral of f over xi_1 from 0)  in the cell,
which keeps its last value in the shadow beyond and is 0 elsewhere, Stokes' theorem gives

    the integral of f over the piece = that of  A dxi_2 ^ dxi_3  over the tetrahedron's boundary.

That is continuous in the tetrahedron, so faces that lie in each other are no special case.
"""

from functools import lru_cache
from math import comb, factorial

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import MEMORY_CHUNK, SHORT, SHORT_ERROR, chunks
from ....errors import Phrase, WhitneyError
from ....reference.bernstein import bernstein_jets
from ....reference.clouds import cloud, is_stable, mode_values
from ....reference.exterior import minors, subsets
from ....reference.lattice import multi_indices
from ....reference.quadrature import simplex_rule
from ..affine.location import Locator
from ..base import Geometry
from ..pieces import Pieces
from .candidates import candidates_of, control_points
from .intervals import Intervals
from .level_sets import triangle_moments
from .nodes import node_degree
from .preimages import Preimages, preimages_of

# The highest degree of a rule for what is only nearly a polynomial.
MOST_RULE_DEGREE = 12
# The level sets of a cell and of its shadow along xi_1, and the point of the cell that casts it.
_CELL = np.eye(4)
_SHADOW = np.array([[-1.0, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_CASTER = np.maximum(_SHADOW, 0)
# A triangle grazes a plane if it stays within this fraction of its size of it.
_GRAZING = 1e-5


def support_cost(k: int) -> int:
    """About how many numbers the preimages of a k-simplex take, in all the cells that it meets."""
    return 2 ** (8 + 2 * min(k, 2) + (k > 2))


@lru_cache(maxsize=32)
def _to_rule(n: int, degree: int) -> Array:
    """The matrix (A, Q) from the integrals of the products lambda^a to weights at the cloud."""
    products = np.prod(cloud(n, degree)[0][:, None] ** multi_indices(n, degree), axis=2)
    sizes = products.max(axis=0)
    return np.linalg.inv(products / sizes) / sizes[:, None]


@lru_cache(maxsize=32)
def _primitives(degree: int) -> Array:
    """The matrix whose column a holds the integral of lambda^a over xi_1, in the next degree.

    That is  a_0! a_1! sum of lambda^b / (b_0! b_1!),  over b_1 > a_1 with b_2, b_3 = a_2, a_3.
    """
    a = multi_indices(3, degree)[None]
    b = multi_indices(3, degree + 1)[:, None]
    factorials = np.array([float(factorial(i)) for i in range(degree + 2)])
    is_term = (b[..., 1] > a[..., 1]) & (b[..., 2:] == a[..., 2:]).all(axis=2)
    return is_term * factorials[a[..., :2]].prod(axis=2) / factorials[b[..., :2]].prod(axis=2)


def _solid_moments(faces: Preimages, degree: int) -> Array:
    """What faces of tetrahedra add to the integrals (P, 1, A) of lambda^a over the pieces."""
    # No level set may vanish on a whole face, so each is moved by more than its round-off. The two
    # sides of lambda_0 = 0 get the same contour. On the others the form vanishes.
    offsets = SHORT * faces.noise[:, None]
    axes = np.array([[2, 3]])
    total = np.zeros(())
    for rows, point in ((_CELL, _CELL), (_SHADOW, _CASTER)):
        level_sets = rows @ faces.modes
        level_sets[..., 0] -= offsets * [rows[0, 0], 1, 1, 1]
        moments, _ = triangle_moments(
            faces.degree, level_sets, point @ faces.modes, degree + 1, axes
        )
        total = total + moments
    signs = np.sign(np.linalg.det(faces.vertices))
    return (signs[:, None] * total[:, 0] @ _primitives(degree))[:, None]


def _grazed_facets(geometry: Geometry, triangles: Array, cells: Array) -> Array:
    """Level sets (P, 4, 3) for the flat facets that triangles (P, 3, 3) graze; NaN for the others.

    There the round-off of a preimage would decide the side. So the level set of the facet opposite
    a vertex is the height over its plane, by its values at the triangle's vertices, which are the
    same numbers in both cells. A triangle in that plane goes to the owner of the facet.
    """
    facets = np.array(subsets(4, 3))[::-1]
    vertices = geometry.vertices(cells)[:, facets]
    normals = np.cross(vertices[:, :, 1] - vertices[:, :, 0], vertices[:, :, 2] - vertices[:, :, 0])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    normals *= (geometry.orientation[cells, None] * [-1, 1, -1, 1])[..., None]  # inward
    heights = np.einsum("pfvj,pfj->pfv", triangles[:, None] - vertices[:, :, :1], normals)
    sizes = np.ptp(triangles, axis=1).max(axis=1, keepdims=True)
    pairs, sides = np.nonzero(np.abs(heights).max(axis=2) < _GRAZING * sizes)

    cells, triangles = cells[pairs], triangles[pairs]
    controls = control_points(geometry, np.eye(4)[facets[sides]], cells)
    corners = vertices[pairs, sides]
    noise = SHORT_ERROR * np.abs(np.hstack([triangles, corners])).max(axis=(1, 2))
    sags = np.einsum("paj,pj->pa", controls - corners[:, :1], normals[pairs, sides])
    is_flat = np.abs(sags).max(axis=1) <= geometry.degree**2 * noise
    # The plane of the larger of the two is the more accurate.
    own = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    gaps = np.abs(np.einsum("pvj,pj->pv", corners - triangles[:, :1], own)).max(axis=1)
    is_coplanar = gaps <= noise * np.linalg.norm(own, axis=1)
    is_coplanar |= np.abs(heights[pairs, sides]).max(axis=1) <= noise
    owners, _ = geometry.topology.owners(2, geometry.topology.cell_entities(2)[cells, 3 - sides])
    signs = np.where(owners == cells, 1.0, -1.0)

    level_sets = np.full(heights.shape, np.nan)
    found = np.where(is_coplanar[:, None], signs[:, None], heights[pairs, sides])
    level_sets[pairs[is_flat], sides[is_flat]] = found[is_flat]
    return level_sets


def _summed(keys: Array, *arrays: Array) -> tuple[Array, ...]:
    """The ascending distinct keys, and for each the sum of its rows of each array."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[starts]], *(np.add.reduceat(array[order], starts) for array in arrays)


class Overlay:
    """S simplices of dimension k with these `controls` (S, N, d), on the cells of a locator.

    A curved triangle must not lie in a face between cells, or both sides may count it. The
    preimages are `gain` times as accurate as forms of a low degree need.
    """

    def __init__(self, locator: Locator, k: int, controls: Array, gain: float = 1.0) -> None:
        self._geometry = geometry = locator.geometry
        if k > 2 and (geometry.n, geometry.d) != (3, 3):
            raise WhitneyError(
                f"curved cells cut segments, triangles, and tetrahedra in 3-D, but not simplices "
                f"of dimension {k} in {geometry.d}-D",
                cure=[
                    "integrate over the mesh's own faces",
                    Phrase("sample a field with project", command=""),
                ],
            )
        self._k = k
        self._controls = controls
        self._degree = node_degree(k, controls.shape[1])
        candidates = candidates_of(locator, controls)
        self._preimages = list(preimages_of(geometry, k, candidates, gain))
        self._grazed = None
        if (k, self._degree, geometry.n, geometry.d) == (2, 1, 3, 3):
            self._grazed = _grazed_facets(geometry, candidates.hulls, candidates.cells)

    def _level_sets(self, batch: Preimages) -> Array:
        """The modes (P, n+1, Q) of functions that are positive where triangles are in cells."""
        if self._grazed is None:
            return batch.modes
        nodes, to_modes = cloud(2, 1)
        linear = self._grazed[batch.pairs] @ (to_modes @ nodes @ batch.vertices).swapaxes(1, 2)
        padded = np.pad(linear, ((0, 0), (0, 0), (0, batch.modes.shape[2] - 3)))
        return np.where(np.isnan(linear[..., :1]), batch.modes, padded)

    def jets(self, barycentric: Array, which: Array) -> Array:
        """The points of some simplices at coordinates (Q, k+1), and tangents: (k+1, d, S, Q)."""
        table = bernstein_jets(self._degree, barycentric)
        controls = self._controls[which]
        jets = np.einsum("iqa,sad->idsq", table, controls - controls[:, :1], optimize=True)
        jets[0] += controls[:, 0].T[..., None]
        return np.asarray(jets)

    def pieces(self, degree: int) -> Pieces:
        """The parts of the simplices in the cells, with a rule for forms of this degree.

        The fractions of segments and triangles are those of their parameters.
        """
        geometry = self._geometry
        if self._k == 1:
            intervals = Intervals.of(self._preimages, geometry.n)
            return intervals.pieces(geometry, self._controls, degree)
        return self._moment_pieces(self._preimages, degree)

    def _moment_pieces(self, batches: list[Preimages], degree: int) -> Pieces:
        """One piece for each triangle or tetrahedron and each cell."""
        geometry = self._geometry
        n, k = geometry.n, self._k
        degree = max(degree, self._solid_degree(0) if k == 3 else 1)
        if not is_stable(n, degree):
            raise WhitneyError(
                f"curved cells cannot be cut for forms of degree {degree}",
                cure=Phrase("lower {}", "r"),
            )
        nodes = cloud(n, degree)[0]
        cell_count = len(geometry.topology.cells)
        found = [(np.empty(0, np.intp), np.empty((0, comb(n, k), len(nodes))), np.empty(0))]
        for batch in batches:
            if k == 3:
                moments, fractions = _solid_moments(batch, degree), np.zeros(len(batch.cells))
            else:
                axes = 1 + np.array(subsets(n, 2))
                moments, fractions = triangle_moments(
                    batch.degree, self._level_sets(batch), batch.modes, degree, axes
                )
            keys = batch.supports * cell_count + batch.cells
            found.append((keys, moments, fractions * np.linalg.det(batch.vertices)))
        keys, moments, fractions = _summed(*map(np.concatenate, zip(*found, strict=True)))
        supports, cells = np.divmod(keys, cell_count)
        steps = (moments @ _to_rule(n, degree)).swapaxes(1, 2)
        every = np.broadcast_to(nodes, (len(cells), *nodes.shape))
        pieces = Pieces(supports, cells, every[:, [0] * (k + 1)], fractions, every, steps)
        if k == 3:
            fractions[:] = self._volumes(pieces)[1].sum(axis=1) / self._signed_volumes()[supports]
        return pieces.select(fractions != 0)

    def _solid_degree(self, degree: int) -> int:
        """That on the unit simplex of a density which has this degree in space."""
        p = self._geometry.degree
        return max(1, min(degree * p + 3 * (p - 1), MOST_RULE_DEGREE))

    def _volumes(self, pieces: Pieces) -> tuple[Array, Array]:
        """The rules of pieces of tetrahedra in space: points (P, Q, d) and volumes (P, Q)."""
        assert pieces.nodes is not None and pieces.steps is not None
        cells, places = np.unique(pieces.cells, return_inverse=True)
        if len(cells) == 0:
            return pieces.nodes[..., 1:], pieces.steps[..., 0]
        nodes = pieces.nodes[0]
        determinants = self._geometry.maps(nodes, cells).frames.determinant.reshape(len(cells), -1)
        points = self._geometry.positions(nodes, cells)
        return points[places], pieces.steps[..., 0] * determinants[places]

    def _signed_volumes(self) -> Array:
        nodes, weights = simplex_rule(3, 3 * (self._degree - 1))
        return minors(self.jets(nodes, np.arange(len(self._controls)))[1:])[0] @ weights / 6

    def covered_fractions(self) -> Array:
        """The fraction (S,) of the measure of each simplex that lies in the cells."""
        every = np.arange(len(self._controls))
        if self._k == 3:
            pieces = self.pieces(0)
            return np.bincount(pieces.supports, pieces.fractions, len(every))
        degree = min(2 * self._degree, MOST_RULE_DEGREE)
        nodes, weights = self.remainders(every, degree)
        sizes = np.linalg.norm(minors(self.jets(nodes, every)[1:]), axis=0)
        wholes = cloud(self._k, degree)[1][0] / factorial(self._k)
        return np.asarray(1 - (weights * sizes).sum(axis=1) / (wholes * sizes).sum(axis=1))

    def remainders(self, which: Array, degree: int) -> tuple[Array, Array]:
        """A rule of this degree for what no cell covers of the simplices with ascending numbers.

        Returns points (Q, k+1), and weights (S, Q) for a form's values on the tangents there.
        """
        k = self._k
        batches = [batch.select(np.isin(batch.supports, which)) for batch in self._preimages]
        batches = [batch for batch in batches if len(batch.cells)]
        nodes, to_modes = cloud(k, degree)
        if k == 3:
            return nodes, self._solid_remainders(batches, which, degree)
        weights = np.tile(to_modes[0] / factorial(k), (len(which), 1))
        if k == 1:
            intervals = Intervals.of(batches, self._geometry.n)
            t, lengths = intervals.rule(degree)
            table = mode_values(degree, np.column_stack([1 - t.ravel(), t.ravel()]))
            moments = (table.reshape(degree + 1, *t.shape) * lengths).sum(axis=2)
            rows = np.searchsorted(which, intervals.supports)
            np.subtract.at(weights, rows, moments.T @ to_modes)
            return nodes, weights
        for batch in batches:
            points, fit = cloud(2, batch.degree)
            own = (fit @ points @ batch.vertices).swapaxes(1, 2)
            level_sets = self._level_sets(batch)
            moments, _ = triangle_moments(batch.degree, level_sets, own, degree, np.array([[1, 2]]))
            rows = np.searchsorted(which, batch.supports)
            np.subtract.at(weights, rows, moments[:, 0] @ _to_rule(2, degree))
        return nodes, weights

    def _solid_remainders(self, batches: list[Preimages], which: Array, degree: int) -> Array:
        """Here the rule is exact for polynomials in space, whose moments the pieces know."""
        centres = self.jets(np.full((1, 4), 1 / 4), which)[..., 0]
        inverses = np.linalg.inv(centres[1:].transpose(2, 0, 1))

        def modes(points: Array, rows: Array) -> Array:
            """(S, A, Q), in the tetrahedra that are tangent at the centres."""
            xi = 1 / 4 + (points - centres[0].T[rows, None]) @ inverses[rows]
            coordinates = np.concatenate([1 - xi.sum(axis=2, keepdims=True), xi], axis=2)
            table = mode_values(degree, coordinates.reshape(-1, 4))
            return table.reshape(len(table), *points.shape[:2]).swapaxes(0, 1)

        def add(points: Array, volumes: Array, rows: Array) -> None:
            for run in chunks(len(rows), points.shape[1] * moments.shape[1], MEMORY_CHUNK):
                terms = modes(points[run], rows[run]) @ volumes[run, :, None]
                np.add.at(moments, rows[run], terms[..., 0])

        rows = np.arange(len(which))
        moments = np.zeros((len(which), comb(degree + 3, 3)))
        nodes, weights = simplex_rule(3, degree * self._degree + 3 * (self._degree - 1))
        jets = self.jets(nodes, which)
        add(np.moveaxis(jets[0], 0, -1), minors(jets[1:])[0] * weights / 6, rows)
        pieces = self._moment_pieces(batches, self._solid_degree(degree))
        points, volumes = self._volumes(pieces)
        firsts = self._geometry.toward(points[:, :1], self._controls[pieces.supports])
        add(points + (firsts - points[:, :1]), -volumes, np.searchsorted(which, pieces.supports))

        jets = self.jets(cloud(3, degree)[0], which)
        weights = np.linalg.solve(modes(np.moveaxis(jets[0], 0, -1), rows), moments[..., None])
        return np.asarray(weights[..., 0] / minors(jets[1:])[0])
