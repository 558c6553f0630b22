"""Moving a field to another mesh without losing its integrals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._util.arguments import as_choice, as_magnitude
from .._util.arrays import Array, chunks, listing, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress, each
from ..element.methods.named import named_projector
from ..errors import WhitneyError, warn
from ..mesh.field import MeshField, piecewise, require_mesh_field
from ..mesh.mesh import Mesh, require_mesh
from ..mesh.operators.integrals import piece_integrals, piece_matrix
from ..mesh.projection import MeshProjector
from ..mesh.search.pieces import Pieces
from ..mesh.space import MeshSpace, basis_of, require_mesh_space
from ..reference.exterior import minors

Total = TypeVar("Total", Array, sparse.csr_array)

FILLS = ("nearest", "zero")


@dataclass(frozen=True)
class TransferReport:
    """How the two meshes overlap.

    Attributes
    ----------
    uncovered : float
        The share of the new mesh's measure that lies outside the old one.
    uncovered_cells : int array
        The new cells that have a part in it.
    lost : float
        The share of the old mesh's measure that lies outside the new one.
    """

    uncovered: float
    uncovered_cells: Array
    lost: float


def _fitted(new: Mesh, old: Mesh, tolerance: float) -> Mesh:
    """The new mesh with its outer points snapped onto the old one.

    Integrating there pulls the field back by a piecewise affine map, which commutes with d.
    """
    if not tolerance:
        return new
    n, points = new.dim, new.points.copy()
    rim = new.entities(n - 1)[new.topology.facet_valence() == 1]
    outer = np.unique(rim if n == new.embedding_dim else new.cells)
    points[outer] = old.clipper.snap(points[outer], tolerance)
    fitted = Mesh(points, new.cells, global_ids=new.global_ids, check=False)
    if np.abs(fitted.cell_measures / new.cell_measures - 1).max() > 0.5:
        raise WhitneyError(
            f"a tolerance of {tolerance:g} would crush new cells; lower it, or use a fill"
        )
    return fitted


class Transferrer(Frozen):
    """`transfer` as an operator: built once for a space and a mesh, and called on each field.

    The first call clips and keeps the sparse matrices of the integrals; later ones only multiply.

    Attributes
    ----------
    source, space : MeshSpace
        The old space and the new.
    report : TransferReport
    """

    source: MeshSpace
    space: MeshSpace
    report: TransferReport

    def __init__(
        self,
        source: MeshSpace,
        mesh: Mesh,
        r: int | None = None,
        *,
        fill: str | None = None,
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> None:
        self.source, old = require_mesh_space(source), source.mesh
        if (require_mesh(mesh).dim, mesh.embedding_dim) != (old.dim, old.embedding_dim):
            raise WhitneyError(f"the meshes differ in dimension: {old} and {mesh}")
        self._fill = None if fill is None else as_choice(fill, "fill", FILLS)
        self._placed, self._workers = (
            _fitted(mesh, old, as_magnitude(tolerance, "tolerance")),
            workers,
        )
        r = source.r if r is None else r
        projector = named_projector(mesh.dim, source.k, r, "commuting", None, source.proxy)
        self._projector = MeshProjector(mesh, projector)
        self.space = self._projector.space
        self.report = report = self._overlap()
        if len(report.uncovered_cells) and fill is None:
            raise WhitneyError(
                f"{100 * report.uncovered:.3g} % of the new mesh is not covered by the old one "
                f"(in cells {listing(report.uncovered_cells)}); pass fill='nearest' to extend the "
                "field there, or fill='zero' to add nothing to its integrals"
            )
        if report.uncovered == 1 and (old.dim == old.embedding_dim or fill == "zero"):
            raise WhitneyError("the meshes do not overlap at all; are they in the same units?")
        if fill == "nearest" and (reach := self._reach()) > 4:
            warn(
                f"the field is extrapolated over {reach:.0f} times the size of an old cell, and "
                "may mean nothing there; are the meshes in the same units?"
            )
        if report.lost and fill is None:
            warn(
                f"{100 * report.lost:.3g} % of the old mesh lies outside the new one, and the "
                "field there is lost; pass a fill to accept that the domains differ"
            )

    def _overlap(self) -> TransferReport:
        old, new = self.source.mesh, self._placed
        old.clipper  # noqa: B018  (built before the threads start)

        def job(cells: slice) -> Array:
            return old.clipper.cover(new.points[new.cells[cells]])

        shares = np.concatenate(list(each(job, chunks(len(new.cells), 1, 2**10), self._workers)))
        lost = 1 - float(shares @ new.cell_measures) / old.measure
        blur = old.clipper.uncertain_shares(old.points[old.cells]) @ old.cell_measures
        return TransferReport(
            float((1 - shares) @ new.cell_measures / new.measure) if shares.any() else 1.0,
            read_only(np.flatnonzero(shares < 1)),
            lost if lost > blur / old.measure else 0.0,
        )

    @cached_property
    def _centres(self) -> Any:
        from scipy.spatial import KDTree

        old = self.source.mesh
        return KDTree(old.points[old.cells].mean(axis=1))

    def _nearest(self, points: Array) -> Array:
        """The old cell that holds each point, or else the one with the nearest centre."""
        cells = self.source.mesh.locate(points)
        if (cells < 0).any():
            cells[cells < 0] = self._centres.query(points[cells < 0])[1]
        return cells

    def _reach(self) -> float:
        """How far the new mesh gets from the old one, in sizes of the nearest old cell."""
        old, new = self.source.mesh, self._placed
        points = new.points[np.unique(new.cells[self.report.uncovered_cells])]
        corners = old.points[old.cells[self._nearest(points)]]
        distances = np.linalg.norm(points - corners.mean(axis=1), axis=1)
        return float((distances / np.linalg.norm(np.ptp(corners, axis=1), axis=1)).max(initial=0))

    @cached_property
    def _signs(self) -> Array:
        """For each new cell of an embedded mesh, whether it is oriented like the old one there."""
        old, new = self.source.mesh, self.space.mesh
        cells = self._nearest(new.points[new.cells].mean(axis=1))
        ours = minors(new.frames().edges) * new.orientation
        theirs = minors(old.frames(cells).edges) * old.orientation[cells]
        return np.where((ours * theirs).sum(axis=0) < 0, -1.0, 1.0)

    def _integrals(self, m: int, faces: slice, reduce: Callable[[Pieces, int], Total]) -> Total:
        """The reduction of all the pieces of the supports in a run of new faces, filled."""
        old, rows = self.source.mesh, self.space.mesh.entities(m)[faces]
        vertices = self._placed.place(self._projector.local_supports(m), rows)
        batches: list[Pieces] = []
        shares = old.clipper.cover(vertices, batches.append)
        short = np.flatnonzero(shares < 1)
        if len(short) and self._fill is None:
            raise WhitneyError(
                f"the new mesh sticks out of the old one at {vertices[short[0], 0].tolist()}; "
                "pass a tolerance if its coordinates were rounded, or a fill"
            )
        if self._fill == "nearest":
            batches = self._extended(batches, vertices, short)
        first, *others = (
            reduce(p, len(vertices)) for p in batches or [Pieces.none(self.source.k, old.dim)]
        )
        return sum(others, first)

    def _extended(self, batches: list[Pieces], vertices: Array, short: Array) -> list[Pieces]:
        """Add the nearest cell's polynomial over each short support, less its covered pieces."""
        old = self.source.mesh
        donors = np.full(len(vertices), -1)
        donors[short] = self._nearest(vertices[short].mean(axis=1))
        whole = old.barycentric(vertices[short], donors[short])
        extended = [*batches, Pieces(short, donors[short], whole, np.ones(len(short)))]
        for batch in batches if self.source.k else []:
            supports, cells, corners, fractions = (a[donors[batch.supports] >= 0] for a in batch)
            reversed_ = corners[:, [1, 0, *range(2, corners.shape[1])]]
            points = reversed_ @ old.points[old.topology.cells[cells]]
            local = old.barycentric(points, donors[supports])
            extended.append(Pieces(supports, donors[supports], local, -fractions))
        return extended

    def _project(
        self, field: MeshField, integrate: Callable[[int, slice], Array], progress: Progress | None
    ) -> MeshField:
        if not self.source.matches(require_mesh_field(field).space):
            raise WhitneyError(f"this operator moves fields of {self.source}, not of {field.space}")
        signs = self._signs if self.space.needs_orientation else None

        def oriented(m: int, faces: slice) -> Array:
            weights = integrate(m, faces).reshape(faces.stop - faces.start, -1)
            if signs is None:
                return weights
            return weights * signs[self.space.mesh.topology.owners(m, faces)[0], None]

        moved = self._projector.from_integrals(oriented, workers=self._workers, progress=progress)
        return MeshField(self.space, moved.coefficients, self.report)

    @cached_property
    def _matrices(self) -> dict[tuple[int, int], sparse.csr_array]:
        return {}

    def __call__(self, u: MeshField) -> MeshField:
        """Move a field of the old space."""
        matrices = self._matrices

        def integrate(m: int, faces: slice) -> Array:
            if (m, faces.start) not in matrices:
                matrices[m, faces.start] = self._integrals(
                    m,
                    faces,
                    lambda pieces, count: piece_matrix(basis_of(self.source), pieces, count),
                )
            return matrices[m, faces.start] @ u.coefficients

        return self._project(u, integrate, None)

    def once(self, u: MeshField, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrices take."""

        def integrate(m: int, faces: slice) -> Array:
            return self._integrals(
                m, faces, lambda pieces, count: piece_integrals(piecewise(u), pieces, count)
            )

        return self._project(u, integrate, progress)


def transfer(
    u: MeshField,
    mesh: Mesh,
    r: int | None = None,
    *,
    fill: str | None = None,
    tolerance: float = 0.0,
    workers: int = 1,
    progress: Progress | None = None,
) -> MeshField:
    """Move a field to another mesh: exact weights by clipping, then the commuting projector.

    The integral over each k-face of the new mesh is kept. A conforming field with du = 0 keeps
    that, and a density keeps its total.

    Parameters
    ----------
    u : MeshField
    mesh : Mesh
    r : int, optional
        The new order; by default the old one.
    fill : {"nearest", "zero"}, optional
        For parts of the new mesh outside the old one, which are otherwise an error. "nearest"
        continues the polynomial of the nearest old cell, which keeps the accuracy. "zero" adds
        nothing, which keeps the total over the common part. In the cells concerned neither keeps
        du = 0.
    tolerance : float
        For coordinates that were rounded: the boundary points of the new mesh count as lying on a
        vertex, edge or face of the old one that is within this distance. Integrals and du = 0
        are kept all the same.
    workers : int
        The number of threads, or -1 for all cores.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    MeshField
        Its `report` is a `TransferReport`.
    """
    source = require_mesh_field(u).space
    operator = Transferrer(source, mesh, r, fill=fill, tolerance=tolerance, workers=workers)
    return operator.once(u, progress)
