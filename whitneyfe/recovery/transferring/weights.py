"""The exact weights of an old field on supports in the faces of a new mesh."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from ..._linalg.sparse import scaled
from ..._util.arrays import Array, Which
from ...errors import WhitneyError
from ...mesh.geometry.affine.clipping import Clipper
from ...mesh.geometry.affine.location import cell_slacks
from ...mesh.geometry.aspect import facet_slopes, inset
from ...mesh.geometry.base import Geometry
from ...mesh.geometry.pieces import Pieces
from ...mesh.operators.global_basis import GlobalBasis, PiecewiseForm
from ...mesh.operators.integrals import piece_integrals, piece_matrix
from ...reference.exterior import minors

Total = TypeVar("Total", Array, sparse.csr_array)

Fill: TypeAlias = Literal["nearest", "zero"]

# A support on the boundary of a cell is drawn in by this many slacks of the search.
_SLACKS_INSIDE = 4


def sticking_out(point: Array, advice: str) -> WhitneyError:
    """The error for a new support that the old mesh does not cover."""
    return WhitneyError(f"the new mesh sticks out of the old one at {point.tolist()}; {advice}")


class TransferWeights:
    """Integrals of the forms of `source`, whose cells `clipper` cuts, over the faces of `new`."""

    def __init__(
        self,
        source: GlobalBasis,
        clipper: Clipper,
        new: Geometry,
        fill: Fill | None,
        conforming: bool,
    ) -> None:
        self._source = source
        self._old = source.geometry
        self._clipper = clipper
        self._new = new
        self._fill = fill
        self._conforming = conforming
        may_differ = source.needs_orientation and not new.orients_itself
        self._signs = self._relative_orientation() if may_differ else None

    def of_form(self, form: PiecewiseForm, m: int, supports: Array, faces: Which) -> Array:
        """The weights (E M,) of one form on supports (M, k+1, m+1) in new m-faces."""
        batches, factors = self._pieces(m, supports, faces)
        return factors * self._reduced(batches, lambda p: piece_integrals(form, p, len(factors)))

    def of_basis(self, m: int, supports: Array, faces: Which) -> sparse.csr_array:
        """The same for all basis forms, (E M, dim)."""
        batches, factors = self._pieces(m, supports, faces)
        matrix = self._reduced(batches, lambda p: piece_matrix(self._source, p, len(factors)))
        return scaled(factors, matrix, None)

    def donors(self, points: Array) -> Array:
        """The old cell that holds each point, or else the nearest one."""
        return self._clipper.locator.donors(points)

    @cached_property
    def _cell_donors(self) -> Array:
        return self.donors(self._new.centres())

    def _relative_orientation(self) -> Array:
        """For each new cell of an embedded mesh, whether it is oriented like the old one there."""
        donors = self._cell_donors
        new, old = self._new, self._old
        ours = minors(new.maps(new.centre).frames.edges) * new.orientation
        theirs = minors(old.maps(old.centre, donors).frames.edges) * old.orientation[donors]
        return np.where((ours * theirs).sum(axis=0) < 0, -1.0, 1.0)

    def _orientation_signs(self, m: int, faces: Which) -> Array:
        """The factor (E,) that the two orientations give the weights in some m-faces."""
        cells, _ = self._new.topology.owners(m, faces)
        return np.ones(len(cells)) if self._signs is None else self._signs[cells]

    def _placed(self, m: int, supports: Array, faces: Which) -> tuple[Array, Array]:
        """The vertices (E M, k+1, d) of the supports, and a factor (E M,) for their weights."""
        new = self._new
        k = self._source.k
        corners = new.straight.corners(faces, m)  # on a sphere a point stands for its ray
        factors = np.ones(corners.shape[2])
        if self._signs is not None:
            factors = self._orientation_signs(m, faces)
        if not self._conforming and (supports.max(axis=1) <= 0).any():
            # A support in an old face must go to the side of its own cell, so the cell shrinks.
            margins = _SLACKS_INSIDE * cell_slacks(*self._old.boxes(self._cell_donors[faces]))
            smaller = inset(corners, margins)
            ratios = np.linalg.norm(corners[1], axis=0) / np.linalg.norm(smaller[1], axis=0)
            factors *= ratios**k
            corners = smaller
        origins = corners[0].T[:, None, None]
        vertices = origins + supports[..., 1:] @ corners[1:].transpose(2, 0, 1)[:, None]
        return vertices.reshape(-1, k + 1, new.d), np.repeat(factors, len(supports))

    def _reduced(self, batches: Iterator[Pieces], reduce: Callable[[Pieces], Total]) -> Total:
        """The sum of the reductions of some batches."""
        first = next(batches, Pieces.none(self._source.k, self._old.n))
        return sum(map(reduce, batches), reduce(first))

    def _pieces(self, m: int, supports: Array, faces: Which) -> tuple[Iterator[Pieces], Array]:
        """All the pieces of the supports in some faces, filled, and the factors of `_placed`."""
        vertices, factors = self._placed(m, supports, faces)
        batches: list[Pieces] = []
        lumps = self._source.local.trace_degree == 0
        shares = self._clipper.cover(vertices, batches.append, lumps)
        short = np.flatnonzero(shares < 1)
        if len(short) and self._fill is None:
            advice = "pass a tolerance if its coordinates were rounded, or a fill"
            raise sticking_out(vertices[short[0], 0], advice)
        if len(short) and self._fill == "nearest":
            batches += self._extensions(batches, vertices, short)
        return iter(batches), factors

    def _extensions(self, batches: list[Pieces], vertices: Array, short: Array) -> list[Pieces]:
        """The nearest cell's polynomial over each short support, less its covered pieces."""
        donors = np.full(len(vertices), -1)
        donors[short] = self.donors(vertices[short].mean(axis=1))
        period = self._old.period
        if period is not None:
            if not period.is_within_one(vertices[short]).all():
                raise WhitneyError(
                    "fill='nearest' cannot extend a field over new cells that span a whole period "
                    "of the old mesh; refine the new mesh, or pass fill='zero'"
                )
            centres = vertices[short].mean(axis=1)
            vertices = vertices.copy()
            vertices[short] += (self._old.wrapped(centres, donors[short]) - centres)[:, None]
        whole = self._in_cells(vertices[short], donors[short])
        extensions = [Pieces(short, donors[short], whole, np.ones(len(short)))]
        for batch in batches if self._source.k else []:
            covered = batch.select(donors[batch.supports] >= 0)
            flipped = covered.corners[:, [1, 0, *range(2, self._source.k + 1)]]
            cells = donors[covered.supports]
            points = self._old.positions(flipped, covered.cells)
            if period is not None:
                middles = points.mean(axis=1, keepdims=True)
                points = points + period.shifts_toward(middles, vertices[covered.supports])
            in_donor = self._in_cells(points, cells)
            extensions.append(Pieces(covered.supports, cells, in_donor, -covered.fractions))
        return extensions

    def _in_cells(self, points: Array, cells: Array) -> Array:
        """Barycentric coordinates of points (P, Q, d) that give those back even in a thin cell."""
        coordinates = self._old.barycentric(points, cells)
        if not self._old.is_affine:
            if not np.isfinite(coordinates).all():
                raise WhitneyError(
                    "fill='nearest' cannot extend a field over a quarter of a great circle; pass "
                    "fill='zero', or cut the new mesh down"
                )
            return coordinates
        residuals = points - self._old.positions(coordinates, cells)
        slopes = facet_slopes(self._old.corners(cells)[1:])
        return coordinates + np.einsum("ijp,pqj->pqi", slopes, residuals)
