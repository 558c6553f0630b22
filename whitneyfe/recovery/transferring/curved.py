"""The weights of an old field on the supports of a new mesh, where either has polynomial cells."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._util.arrays import Array, Which
from ..._util.tolerances import MEMORY_CHUNK, SOLVE_ERROR, chunks
from ...mesh.geometry.pieces import Pieces
from ...mesh.geometry.polynomial.candidates import control_points, near_bent_cells
from ...mesh.geometry.polynomial.overlay import Overlay, support_cost
from ...mesh.geometry.polynomial.preimages import CLIPPING_ERROR
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.operators.projecting.sources import local_faces
from ...reference.bernstein import node_coordinates
from ...reference.exterior import minors
from .overlap import Overlap
from .weights import Fill, TransferWeights, cannot_extend, sticking_out

# A support is drawn into its cell by this fraction, and by round-off, to lie in no old face.
_INWARD = 1e-11
# Faces that nearly coincide cross at uncertain places, and may leave this fraction of a support.
_GRAZING_ERROR = 1e-4
# One that sticks out is tried at these fractions, on a lattice of this order; see `_from_inside`.
_CLEARANCES = 3 * np.logspace(-8, -2, 7)
_TRIAL_ORDER = 8
_EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])
# The rule for what is left of a support has this degree more than the fields, up to the most.
_EXTRA_DEGREE = 1
_MOST_DEGREE = 10


def _drawn_in(supports: Array, fractions: Array) -> Array:
    """Supports (S, k+1, n+1), moved by these fractions toward a point on no plane of symmetry."""
    target = np.sqrt(np.pi + np.arange(supports.shape[2]))
    return supports + fractions[:, None, None] * (target / target.sum() - supports)


class CurvedWeights(TransferWeights):
    """Integrals of the forms of `source` over supports that are curved, or meet curved cells.

    The new space has the order `r`.
    """

    def __init__(
        self, source: GlobalBasis, overlap: Overlap, fill: Fill | None, conforming: bool, r: int
    ) -> None:
        super().__init__(source, overlap, fill, conforming)
        self._is_covered = overlap.fractions == 1
        self._rest_degree = min(max(source.local.degree, r) + _EXTRA_DEGREE, _MOST_DEGREE)

    @cached_property
    def _is_plain(self) -> Array:
        """A mask of the new cells that are straight and lie in straight cells, as most do."""
        new = self._new
        is_plain = self._is_covered & ~new.is_bent & (not new.is_embedded)
        straight = np.flatnonzero(is_plain)
        for run in chunks(len(straight), 4**new.n * new.d, MEMORY_CHUNK):
            cells = straight[run]
            is_plain[cells] = ~near_bent_cells(self._clipper.locator, new.vertices(cells))
        return np.asarray(is_plain)

    def _pieces(self, m: int, supports: Array, faces: Which) -> tuple[Iterator[Pieces], Array]:
        numbers = np.arange(self._new.topology.count(m))[faces]
        cells, sides = self._new.topology.owners(m, numbers)
        rows = np.arange(len(numbers) * len(supports)).reshape(len(numbers), -1)
        is_plain = self._is_plain[cells]
        factors = np.repeat(self._orientation_signs(m, numbers), len(supports))
        plain: Iterator[Pieces] = iter(())
        if is_plain.any():
            plain, factors[rows[is_plain].ravel()] = super()._pieces(m, supports, numbers[is_plain])

        def batches() -> Iterator[Pieces]:
            for pieces in plain:
                yield pieces._replace(supports=rows[is_plain].ravel()[pieces.supports])
            others = rows[~is_plain].ravel()
            in_cell = supports @ local_faces(self._new.n, m)[:, None]
            for run in chunks(len(others), support_cost(self._source.k), MEMORY_CHUNK):
                face, support = np.divmod(others[run], len(supports))
                for pieces in self._cut(in_cell[sides[face], support], cells[face]):
                    yield pieces._replace(supports=others[run][pieces.supports])

        return batches(), factors

    def _cut(self, supports: Array, cells: Array) -> Iterator[Pieces]:
        """The pieces of supports (S, k+1, n+1) in these new cells, filled."""
        k = self._source.k
        may_lie_in_faces = k < self._new.n and (k > 0 or not self._conforming)
        if may_lie_in_faces:
            supports = self._off_the_faces(supports, cells)
        if k == 0:
            yield self._points(self._new.positions(supports, cells)[:, 0])
            return
        overlay, pieces, misses = self._overlaid(supports, cells)
        is_covered = self._is_covered[cells]
        is_short = misses > (CLIPPING_ERROR if k == 3 else _INWARD)
        if not may_lie_in_faces:
            is_filled = is_short & ~is_covered & (self._fill == "nearest")
        else:
            is_filled = is_short & (is_covered | (self._fill == "nearest"))
            outer = np.flatnonzero(is_filled & ~(is_covered & (misses < _GRAZING_ERROR)))
            inner = self._from_inside(supports[outer], cells[outer])
            yield inner._replace(supports=outer[inner.supports])
            done = np.unique(outer[inner.supports])
            pieces = pieces.select(~np.isin(pieces.supports, done))
            is_filled[done] = False
            if self._fill is None and len(left := np.setdiff1d(outer, done)):
                point = self._new.positions(supports[left[:1]], cells[left[:1]])[0, 0]
                raise sticking_out(point)
        yield pieces
        if is_filled.any():
            yield self._continued(overlay, np.flatnonzero(is_filled))

    def _overlaid(self, supports: Array, cells: Array) -> tuple[Overlay, Pieces, Array]:
        """Supports on the old cells, their pieces, and by what fraction (S,) those miss each."""
        controls = control_points(self._new, supports, cells)
        overlay = Overlay(self._clipper.locator, self._source.k, controls)
        pieces = overlay.pieces(self._source.local.degree)
        covered = np.bincount(pieces.supports, pieces.fractions, len(cells))
        return overlay, pieces, np.abs(1 - covered)

    def _off_the_faces(self, supports: Array, cells: Array) -> Array:
        """Supports in these new cells, drawn in so far that they lie in no old face."""
        new = self._new
        slopes = np.abs(new.straight.frames(cells).gradients).max(axis=(0, 1))
        magnitudes = np.abs(new.vertices(cells)).max(axis=(1, 2))
        return _drawn_in(supports, _INWARD + SOLVE_ERROR * magnitudes * slopes)

    def _from_inside(self, supports: Array, cells: Array) -> Pieces:
        """Pieces for those supports that stick out so little that copies farther in do not.

        The mean m(s) over the copy that is drawn in by the fraction s is cut exactly, and

            m(0) = 4 m(s) - 6 m(2 s) + 4 m(3 s) - m(4 s) + O(s^4).

        A rule on the support itself would miss the kinks of the field between its cells. That
        would spoil du = 0 along the whole boundary, and thin cells would magnify it.
        """
        k = self._source.k
        clearances = self._clearances(supports, cells)
        near = np.flatnonzero(clearances)
        if len(near) == 0:
            return Pieces.none(k, self._new.n)
        count = len(_EXTRAPOLATION)
        fractions = np.outer(clearances[near], 1 + np.arange(count))
        originals = np.repeat(near, count)
        copies = _drawn_in(supports[originals], fractions.ravel())
        _, pieces, misses = self._overlaid(copies, cells[originals])
        is_inside = misses.reshape(-1, count).max(axis=1) < CLIPPING_ERROR
        pieces = pieces.select(is_inside[pieces.supports // count])
        assert pieces.steps is not None
        factors = (_EXTRAPOLATION / (1 - fractions) ** k).ravel()[pieces.supports]
        steps = pieces.steps * factors[:, None, None]
        return pieces._replace(supports=originals[pieces.supports], steps=steps)

    def _clearances(self, supports: Array, cells: Array) -> Array:
        """A fraction (S,) that draws each support well into the old mesh, or 0 if none does."""
        clearances = np.zeros(len(cells))
        lattice = node_coordinates(self._source.k, _TRIAL_ORDER)
        left = np.arange(len(cells))
        for fraction in _CLEARANCES:
            if len(left) == 0:
                break
            trial = lattice @ _drawn_in(supports[left], np.full(len(left), fraction / 2))
            points = self._new.positions(trial, cells[left]).reshape(-1, self._new.d)
            is_in = self._clipper.locator.locate(points).reshape(len(left), -1).min(axis=1) >= 0
            clearances[left[is_in]] = fraction
            left = left[~is_in]
        return clearances

    def _points(self, points: Array) -> Pieces:
        """The pieces of points (S, d), which may be filled."""
        is_inside = self._clipper.locator.locate(points) >= 0
        if self._fill is None and not is_inside.all():
            raise sticking_out(points[np.argmin(is_inside)])
        numbers = np.flatnonzero(is_inside | (self._fill == "nearest"))
        cells, coordinates = self._in_donors(points[numbers])
        return Pieces(numbers, cells, coordinates, np.ones(len(numbers)))

    def _continued(self, overlay: Overlay, short: Array) -> Pieces:
        """What the cells leave of some supports, as a piece for each point of a rule."""
        nodes, weights = overlay.remainders(short, self._rest_degree)
        jets = overlay.jets(nodes, short).reshape(nodes.shape[1], self._new.d, -1)
        cells, coordinates = self._in_donors(jets[0].T)
        gradients = self._old.maps(coordinates, cells).frames.gradients
        steps = minors(np.einsum("kjp,ijp->kip", jets[1:], gradients)) * weights.ravel()
        corners = np.repeat(coordinates, len(jets), axis=1)
        supports = np.repeat(short, len(nodes))
        return Pieces(supports, cells, corners, weights.ravel(), coordinates, steps.T[:, None])

    def _in_donors(self, points: Array) -> tuple[Array, Array]:
        """The `donors` of points (P, d), and the coordinates (P, 1, n+1) there."""
        cells = self.donors(points)
        coordinates = self._old.barycentric(self._old.wrapped(points, cells)[:, None], cells)
        if len(lost := np.flatnonzero(np.isnan(coordinates).any(axis=(1, 2)))):
            raise cannot_extend(
                f"continue the curved cell {cells[lost[0]]} as far as {points[lost[0]].tolist()}, "
                "since its map folds over or ends a few cells away"
            )
        return cells, coordinates
