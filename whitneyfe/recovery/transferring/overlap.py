"""How the cells of a new mesh lie on those of an old one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import CACHE_CHUNK, MEMORY_CHUNK, chunks
from ..._util.workers import each
from ...errors import WhitneyError, listing
from ...mesh.geometry.affine.clipping import WHOLE, Clipper
from ...mesh.geometry.affine.nearest import NearestSearch
from ...mesh.geometry.base import Geometry
from ...mesh.geometry.pieces import Pieces
from ...mesh.geometry.polynomial.candidates import face_control_points
from ...mesh.geometry.polynomial.overlay import MOST_RULE_DEGREE, Overlay, support_cost
from ...mesh.geometry.polynomial.preimages import CLIPPING_ERROR

# About how many numbers the pieces of a straight cell take.
_PIECES_COST = 128


class Overlap:
    """The cells of `new` on the `old` cells of a `clipper`, where neither are polynomial.

    Then a new cell is a straight support, or a spherical one, which the clipper cuts exactly.
    """

    # The fraction of a cell that clipping may miss.
    error = WHOLE

    def __init__(self, new: Geometry, clipper: Clipper, workers: int) -> None:
        self.new = new
        self.old = clipper.geometry
        self.clipper = clipper
        self.workers = workers

    def runs(self, count: int) -> Iterator[slice]:
        """Runs of so many new cells, which are cut together."""
        return chunks(count, _PIECES_COST, CACHE_CHUNK)

    def pieces(self, cells: Array, degree: int | None) -> Pieces:
        """Those of some new cells, for scalars of this degree; for None only their fractions."""
        batches = [Pieces.none(self.new.n, self.new.n)]
        self.clipper.cover(self.new.vertices(cells), batches.append, lumps=degree is None)
        return Pieces.joined(batches)

    def _clipped_fractions(self, cells: Array) -> Array:
        return self.clipper.cover(self.new.vertices(cells))

    @cached_property
    def fractions(self) -> Array:
        """The fraction of each new cell that lies in the old mesh; exactly 1 if all of it does.

        A solid cell that is clear of the old boundary is wholly inside or wholly outside, so only
        the others are clipped.
        """
        new, old = self.new, self.old
        is_cut = np.full(len(new.topology.cells), new.is_embedded)
        boundary = old.topology.boundary_facets()
        if len(boundary) and not new.is_embedded:
            search = NearestSearch(face_control_points(old, boundary, old.n - 1))
            copies, originals = old.copies(face_control_points(new, slice(None), new.n))
            is_cut[originals[search.may_meet(copies)]] = True
        fractions = np.empty(len(is_cut))
        centres = new.centres(np.flatnonzero(~is_cut))
        fractions[~is_cut] = self.clipper.locator.locate(centres, workers=self.workers) >= 0
        cut = np.flatnonzero(is_cut)
        runs = [cut[run] for run in self.runs(len(cut))]
        for cells, found in zip(
            runs, each(self._clipped_fractions, runs, self.workers), strict=True
        ):
            fractions[cells] = found
        return fractions

    @property
    def uncovered(self) -> float:
        """The fraction of the new mesh outside the old one."""
        measures = self.new.measures
        return float((1 - self.fractions) @ measures / measures.sum()) if self.meets else 1.0

    @property
    def meets(self) -> bool:
        """Whether any of the new mesh lies in the old one."""
        return bool(self.fractions.any())

    @property
    def lost(self) -> float:
        """The fraction of the old mesh outside the new one; 0 if that is only round-off."""
        measures = self.old.measures
        lost = 1 - float(self.fractions @ self.new.measures / measures.sum())
        if lost <= self.error:
            return 0.0
        uncertain = self.clipper.uncertain_fractions(self.old.vertices())
        return lost if lost > uncertain @ measures / measures.sum() else 0.0


class PolynomialOverlap(Overlap):
    """An `Overlap` in which either mesh has polynomial cells, which an `Overlay` cuts."""

    error = CLIPPING_ERROR

    def runs(self, count: int) -> Iterator[slice]:
        """See `Overlap.runs`."""
        return chunks(count, support_cost(self.new.n), MEMORY_CHUNK)

    def _overlay(self, cells: Array) -> Overlay:
        controls = face_control_points(self.new, cells, self.new.n)
        return Overlay(self.clipper.locator, self.new.n, controls)

    def pieces(self, cells: Array, degree: int | None) -> Pieces:
        """See `Overlap.pieces`."""
        with_jacobian = 0 if degree is None else degree + self.old.n * (self.old.degree - 1)
        return self._overlay(cells).pieces(min(with_jacobian, MOST_RULE_DEGREE))

    def _clipped_fractions(self, cells: Array) -> Array:
        fractions = self._overlay(cells).covered_fractions()
        errors = self.error + self.clipper.uncertain_fractions(self.new.vertices(cells))
        if len(twice := cells[fractions > 1 + errors]):
            raise WhitneyError(
                f"new cells {listing(twice)} lie in old cells that overlap, so they have no one "
                "integral",
                cure="repair the old mesh",
            )
        return np.where(fractions > 1 - errors, 1.0, np.where(fractions < WHOLE, 0.0, fractions))


def overlap_of(new: Geometry, clipper: Clipper, workers: int) -> Overlap:
    """The overlap of two meshes. Cells without nodes take the fast path of exact clipping."""
    has_nodes = max(new.degree, clipper.geometry.degree) > 1
    return (PolynomialOverlap if has_nodes else Overlap)(new, clipper, workers)
