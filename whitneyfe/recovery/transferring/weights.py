"""The exact weights of an old field on supports in the faces of a new mesh."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from ..._linalg.sparse import scaled
from ..._util.arrays import Array, Which
from ...errors import Phrase, WhitneyError
from ...mesh.geometry.affine.location import cell_slacks
from ...mesh.geometry.aspect import facet_slopes, inset
from ...mesh.geometry.pieces import Pieces
from ...mesh.operators.global_basis import GlobalBasis, PiecewiseForm
from ...mesh.operators.integrals import piece_integrals, piece_matrix
from ...reference.exterior import minors
from .overlap import Overlap

Total = TypeVar("Total", Array, sparse.csr_array)

Fill: TypeAlias = Literal["nearest", "zero"]

# A support on the boundary of a cell is drawn in by this many slacks of the search.
_SLACKS_INSIDE = 4


def sticking_out(point: Array) -> WhitneyError:
    """The error for a new support that the old mesh does not cover."""
    return WhitneyError(
        f"the new mesh sticks out of the old one at {point.tolist()}",
        cure=[
            Phrase("pass a {} if its coordinates were rounded", "tolerance"),
            Phrase("a fill", "fill", command="{}"),
        ],
    )


def cannot_extend(what: str, cure: str = "cut the new mesh down") -> WhitneyError:
    """The error for a place that the field of the nearest old cell does not reach."""
    return WhitneyError(
        Phrase("{} cannot ", fill="nearest"), what, cure=[Phrase("pass {}", fill="zero"), cure]
    )


class TransferWeights:
    """Integrals of the forms of `source` over straight or spherical supports in a new mesh."""

    def __init__(
        self, source: GlobalBasis, overlap: Overlap, fill: Fill | None, conforming: bool
    ) -> None:
        self._source = source
        self._old = overlap.old
        self._clipper = overlap.clipper
        self._new = overlap.new
        self._fill = fill
        self._conforming = conforming
        may_differ = source.needs_orientation and not overlap.new.orients_itself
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
        """The *donor* of each point (P, d): the old cell that holds it, or else the nearest one."""
        cells = self._clipper.locator.locate(points)
        if (cells < 0).any():
            cells[cells < 0] = self._clipper.locator.nearest(points[cells < 0]).numbers
        return cells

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
        corners = new.straight.corners(faces, m)  # a sphere's clipper projects these radially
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
        short = np.flatnonzero(self._clipper.cover(vertices, batches.append, lumps) < 1)
        if len(short) and self._fill is None:
            raise sticking_out(vertices[short[0], 0])
        if len(short) and self._fill == "nearest":
            batches += self._extensions(batches, vertices, short)
        return iter(batches), factors

    def _extensions(self, batches: list[Pieces], vertices: Array, short: Array) -> list[Pieces]:
        """The nearest cell's polynomial over each short support, less its covered pieces."""
        old = self._old
        if np.ptp(vertices[short] @ np.linalg.pinv(old.shifts), axis=1).max(initial=0) >= 1:
            raise cannot_extend(
                "extend a field over new cells that span a whole period of the old mesh",
                "refine the new mesh",
            )
        centres = vertices[short].mean(axis=1)
        donors = np.full(len(vertices), -1)
        donors[short] = self.donors(centres)
        vertices = vertices.copy()
        vertices[short] += (old.wrapped(centres, donors[short]) - centres)[:, None]
        whole = self._in_cells(vertices[short], donors[short])
        extensions = [Pieces(short, donors[short], whole, np.ones(len(short)))]
        for batch in batches if self._source.k else []:
            covered = batch.select(donors[batch.supports] >= 0)
            flipped = covered.corners[:, [1, 0, *range(2, self._source.k + 1)]]
            cells = donors[covered.supports]
            points = old.positions(flipped, covered.cells)
            middles = points.mean(axis=1, keepdims=True)
            points = points + (old.toward(middles, vertices[covered.supports]) - middles)
            in_donor = self._in_cells(points, cells)
            extensions.append(Pieces(covered.supports, cells, in_donor, -covered.fractions))
        return extensions

    def _in_cells(self, points: Array, cells: Array) -> Array:
        """Barycentric coordinates of points (P, Q, d) that give those back even in a thin cell."""
        old = self._old
        coordinates = old.barycentric(points, cells)
        if not np.isfinite(coordinates).all():
            raise cannot_extend("extend a field over a quarter of a great circle")
        # One step of iterative refinement.
        residuals = old.canonical(points) - old.positions(coordinates, cells)
        maps = old.maps(coordinates, cells)
        slopes = facet_slopes(maps.frames.edges).reshape(old.n + 1, old.d, -1, maps.per_cell)
        return coordinates + np.einsum("ijpq,pqj->pqi", slopes, residuals)
