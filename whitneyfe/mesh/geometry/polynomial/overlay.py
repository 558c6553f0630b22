"""Cutting polynomial simplices by the cells of a mesh, either of which may be curved.

A piece is the part of a simplex where its chart in a cell has no negative coordinate. It is known
by its moments, and so by a rule whose points are a cloud in the cell.

A tetrahedron needs only its faces. With  A = (the integral of f over xi_1 from 0)  in the cell,
which keeps its last value in the shadow beyond and is 0 elsewhere, Stokes' theorem gives

    the integral of f over the piece = that of  A dxi_2 ^ dxi_3  over the tetrahedron's boundary.

That is continuous in the tetrahedron, so faces that lie in each other are no special case.
"""

from functools import lru_cache
from math import comb, factorial

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ...._util.arrays import Array
from ...._util.tolerances import chunks
from ....errors import WhitneyError
from ....reference.bernstein import bernstein_jets
from ....reference.clouds import cloud, is_stable, mode_values
from ....reference.exterior import minors, subsets
from ....reference.lattice import multi_indices
from ....reference.quadrature import simplex_rule
from ..affine.location import Locator
from ..pieces import Pieces
from .cells import degree_of
from .charts import Charts, charts_of, modes_to_controls
from .nodes import node_degree
from .strips import Rules, walled_intervals, walled_moments

# The highest degree of a rule for what is only nearly a polynomial.
_MOST_DEGREE = 12
# The points of Gauss's rules beyond those that a flat piece needs, and the modes that test one.
_EXTRA_POINTS = 6
_LEAST_LINES = 16
_TAIL = 3
# The walls of a cell and of its shadow along xi_1, and the place in the cell that casts it.
_CELL = np.eye(4)
_SHADOW = np.array([[-1.0, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_CASTER = np.maximum(_SHADOW, 0)
# A face of a tetrahedron is flush with a wall if it is within so many times the round-off of it.
_FLUSH = 16
# A cell claims what is within so many times the round-off of it, on a segment.
_WIDER = 2
_NUMBERS_PER_CHUNK = 2**20


@lru_cache(maxsize=32)
def _to_powers(k: int, q: int) -> Array:
    """The map (Q, S, q+1) from modes on a segment or a triangle to the powers of s and t."""
    t = chebyshev.chebpts1(q + 1)
    fit = np.linalg.inv(polynomial.polyvander(t, q))
    along = np.column_stack([1 - t, 1 + t]) / 2
    if k == 1:
        return (mode_values(q, along) @ fit.T)[:, None]
    apex = np.repeat(along[:, 0], q + 1)
    points = np.column_stack([apex, np.kron(along[:, 1:], along)])
    return fit @ mode_values(q, points).reshape(-1, q + 1, q + 1) @ fit.T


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


@lru_cache(maxsize=32)
def _rules(degree: int) -> Rules:
    along, along_shares = simplex_rule(1, degree + 2 * _EXTRA_POINTS)
    # The substitution in a strip triples the degree.
    lines = max(_LEAST_LINES, 3 * degree // 2 + _EXTRA_POINTS)
    across, across_shares = simplex_rule(1, 2 * lines - 1)
    tails = mode_values(lines - 1, across)[-_TAIL:]
    return Rules(
        np.array([along[:, 1], along_shares]), np.vstack([across[:, 1], across_shares, tails])
    )


def _moments(q: int, walls: Array, charts: Array, degree: int, axes: Array) -> tuple[Array, Array]:
    """See `walled_moments`, for `walls` (P, W, Q) and `charts` (P, n+1, Q) that are modes."""
    k = axes.shape[1]
    exponents = np.array(multi_indices(charts.shape[1] - 1, degree), np.int64, order="C")
    moments = np.zeros((len(walls), len(axes), len(exponents)))
    shares = np.zeros(len(walls))
    controls = walls @ modes_to_controls(k, q)
    met = np.flatnonzero((controls.max(axis=2) > 0).all(axis=1))
    is_clear = controls[met].min(axis=2) >= 0
    cutting_first = np.argsort(is_clear, axis=1, kind="stable")
    found = moments[met], shares[met]
    walled_moments(
        np.tensordot(walls[met[:, None], cutting_first], _to_powers(k, q), axes=1),
        (~is_clear).sum(axis=1),
        np.tensordot(charts[met], _to_powers(k, q), axes=1),
        exponents,
        np.array(axes, np.int64, order="C"),
        _rules(degree),
        *found,
    )
    moments[met], shares[met] = found
    return moments, shares


def _solid_moments(charts: Charts, degree: int) -> Array:
    """What faces of tetrahedra add to the integrals (P, 1, A) of lambda^a over the pieces."""
    q = charts.degree
    faces = charts.modes
    offsets = _FLUSH * charts.noise[:, None]
    total = np.zeros(())
    for walls, place in ((_CELL, _CELL), (_SHADOW, _CASTER)):
        # The two sides of lambda_0 = 0 get the same wall. On the others the form vanishes.
        moved = walls @ faces
        moved[..., 0] -= offsets * [walls[0, 0], 1, 1, 1]
        total = total + _moments(q, moved, place @ faces, degree + 1, np.array([[2, 3]]))[0]
    signs = np.sign(np.linalg.det(charts.corners))
    return (signs[:, None] * total[:, 0] @ _primitives(degree))[:, None]


def _intervals(charts: Charts) -> tuple[Charts, Array]:
    """A chart for each interval (I, 2) of a segment in a cell, which is wider by its round-off."""
    walls = charts.modes @ _to_powers(1, charts.degree)[:, 0]
    walls[..., 0] += _WIDER * charts.noise[:, None]
    ends = np.empty((len(walls), walls[0].size + 1, 2))
    counts = np.empty(len(walls), np.int64)
    walled_intervals(walls, ends, counts)
    rows, columns = np.nonzero(np.arange(ends.shape[1]) < counts[:, None])
    charts = charts.select(rows)
    first, last = charts.corners[:, :1, 1], charts.corners[:, 1:, 1]
    return charts, first + (last - first) * (1 + ends[rows, columns]) / 2


def _shared_out(batches: list[Charts]) -> list[Charts]:
    """The charts of segments, with walls that give each point to one cell.

    Beside an edge of the mesh a segment changes its cell at a very uncertain place. So each cell
    claims a little more than it has, and an interval begins where those before it have ended.
    """
    batches, found = map(list, zip(*map(_intervals, batches), strict=True))
    ends = np.concatenate(found)
    supports = np.concatenate([charts.supports for charts in batches])
    # Complex numbers are ordered by their real parts first.
    order = np.lexsort((ends[:, 0], supports))
    reached = np.maximum.accumulate(supports[order] + 1j * ends[order, 1])[:-1]
    later = order[1:]
    ends[later, 0] = np.maximum(ends[later, 0], reached.imag * (reached.real == supports[later]))
    shared = []
    for charts, own in zip(batches, np.split(ends, np.cumsum(list(map(len, found)))), strict=False):
        nodes, to_modes = cloud(1, charts.degree)
        t = charts.corners[..., 1] @ nodes.T
        walls = np.stack([t - own[:, :1], own[:, 1:] - t], axis=1) @ to_modes.T
        shared.append(charts._replace(walls=walls))
    return shared


def _summed(keys: Array, *arrays: Array) -> tuple[Array, ...]:
    """The ascending distinct keys, and for each the sum of its rows of each array."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[starts]], *(np.add.reduceat(array[order], starts) for array in arrays)


class Overlay:
    """S simplices of dimension k with these `controls` (S, N, d), on the cells of a locator.

    A triangle must not lie in a face between cells, or both sides may count it.
    For `in_period`, see `nearby_cells`.
    """

    def __init__(self, locator: Locator, k: int, controls: Array, in_period: bool = False) -> None:
        self._geometry = locator.geometry
        n = self._geometry.n
        if k > 2 and (n, self._geometry.d) != (3, 3):
            raise WhitneyError(
                f"curved cells cut segments, triangles, and tetrahedra in 3-D, but not simplices "
                f"of dimension {k} in {self._geometry.d}-D; integrate over the mesh's own faces, "
                "or sample a field with project"
            )
        self._k = k
        self._controls = controls
        self._degree = node_degree(k, controls.shape[1])
        self._charts = list(charts_of(locator, k, controls, in_period))
        if k == 1 < n and self._charts:
            self._charts = _shared_out(self._charts)

    def jets(self, barycentric: Array, which: Array) -> Array:
        """The points of some simplices at coordinates (Q, k+1), and tangents: (k+1, d, S, Q)."""
        table = bernstein_jets(self._degree, barycentric)
        controls = self._controls[which]
        jets = np.einsum("iqa,sad->idsq", table, controls - controls[:, :1], optimize=True)
        jets[0] += controls[:, 0].T[..., None]
        return np.asarray(jets)

    def pieces(self, degree: int) -> Pieces:
        """One piece for each simplex and cell, with a rule for forms of this degree.

        The fractions of segments and triangles are those of their parameters.
        """
        return self._pieces(self._charts, degree)

    def _pieces(self, batches: list[Charts], degree: int) -> Pieces:
        geometry = self._geometry
        n, k = geometry.n, self._k
        degree = max(degree, self._solid_degree(0) if k == 3 else 1)
        if not is_stable(n, degree):
            raise WhitneyError(f"curved cells cannot be cut for forms of degree {degree}; lower r")
        nodes = cloud(n, degree)[0]
        cell_count = len(geometry.topology.cells)
        found = [(np.empty(0, np.intp), np.empty((0, comb(n, k), len(nodes))), np.empty(0))]
        for charts in batches:
            if k == 3:
                moments, shares = _solid_moments(charts, degree), np.zeros(len(charts.cells))
            else:
                axes = 1 + np.array(subsets(n, k))
                moments, shares = _moments(charts.degree, charts.walls, charts.modes, degree, axes)
            keys = charts.supports * cell_count + charts.cells
            found.append((keys, moments, shares * np.linalg.det(charts.corners)))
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
        p = degree_of(self._geometry)
        return max(1, min(degree * p + 3 * (p - 1), _MOST_DEGREE))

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
        nodes, shares = simplex_rule(3, 3 * (self._degree - 1))
        return minors(self.jets(nodes, np.arange(len(self._controls)))[1:])[0] @ shares / 6

    def shares(self) -> Array:
        """The share (S,) of the measure of each simplex that lies in the cells."""
        every = np.arange(len(self._controls))
        if self._k == 3:
            pieces = self.pieces(0)
            return np.bincount(pieces.supports, pieces.fractions, len(every))
        degree = min(2 * self._degree, _MOST_DEGREE)
        nodes, weights = self.remainders(every, degree)
        sizes = np.linalg.norm(minors(self.jets(nodes, every)[1:]), axis=0)
        wholes = cloud(self._k, degree)[1][0] / factorial(self._k)
        return np.asarray(1 - (weights * sizes).sum(axis=1) / (wholes * sizes).sum(axis=1))

    def remainders(self, which: Array, degree: int) -> tuple[Array, Array]:
        """A rule of this degree for what no cell covers of the simplices with ascending numbers.

        Returns points (Q, k+1), and weights (S, Q) for a form's values on the tangents there.
        """
        k = self._k
        batches = [charts.select(np.isin(charts.supports, which)) for charts in self._charts]
        batches = [charts for charts in batches if len(charts.cells)]
        nodes, to_modes = cloud(k, degree)
        if k == 3:
            return nodes, self._solid_remainders(batches, which, degree)
        weights = np.tile(to_modes[0] / factorial(k), (len(which), 1))
        for charts in batches:
            points, fit = cloud(k, charts.degree)
            own = (fit @ points @ charts.corners).swapaxes(1, 2)
            axes = 1 + np.arange(k)[None]
            moments, _ = _moments(charts.degree, charts.walls, own, degree, axes)
            rows = np.searchsorted(which, charts.supports)
            np.subtract.at(weights, rows, moments[:, 0] @ _to_rule(k, degree))
        return nodes, weights

    def _solid_remainders(self, batches: list[Charts], which: Array, degree: int) -> Array:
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
            for run in chunks(len(rows), points.shape[1] * moments.shape[1], _NUMBERS_PER_CHUNK):
                terms = modes(points[run], rows[run]) @ volumes[run, :, None]
                np.add.at(moments, rows[run], terms[..., 0])

        rows = np.arange(len(which))
        moments = np.zeros((len(which), comb(degree + 3, 3)))
        nodes, shares = simplex_rule(3, degree * self._degree + 3 * (self._degree - 1))
        jets = self.jets(nodes, which)
        add(np.moveaxis(jets[0], 0, -1), minors(jets[1:])[0] * shares / 6, rows)
        pieces = self._pieces(batches, self._solid_degree(degree))
        points, volumes = self._volumes(pieces)
        covered = np.searchsorted(which, pieces.supports)
        if self._geometry.period is not None:
            hulls = self._controls[pieces.supports]
            points = points + self._geometry.period.shifts_toward(points[:, :1], hulls)
        add(points, -volumes, covered)

        jets = self.jets(cloud(3, degree)[0], which)
        weights = np.linalg.solve(modes(np.moveaxis(jets[0], 0, -1), rows), moments[..., None])
        return np.asarray(weights[..., 0] / minors(jets[1:])[0])
