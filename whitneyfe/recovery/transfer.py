"""Moving a field to another mesh without losing its integrals."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import get_args

import numpy as np
from scipy import sparse

from .._util.arguments import as_choice, as_magnitude
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from .._util.workers import Progress
from ..element.methods.named import named_projector
from ..errors import Phrase, WhitneyError, listing, warn
from ..mesh.field import MeshField, piecewise, require_mesh_field
from ..mesh.mesh import Mesh, geometry_of, require_mesh
from ..mesh.operators.projecting.sources import IntegralSource
from ..mesh.operators.projecting.sparse_sweep import projection_matrix
from ..mesh.projection import FieldSeams, MeshProjector, plan_of, swept
from ..mesh.space import MeshSpace, basis_of, require_mesh_space
from ..reference.conformity import trimmed_order
from .transferring.aligning import Alignment
from .transferring.bounds import Limiter
from .transferring.curved import CurvedWeights
from .transferring.overlap import Overlap, PolynomialOverlap
from .transferring.weights import Fill, TransferWeights

# Extrapolating over more than this many sizes of an old cell gets a warning.
_FAR = 4


@dataclass(frozen=True)
class TransferReport:
    """How the two meshes overlap.

    Attributes
    ----------
    uncovered : float
        The fraction of the new mesh's measure that lies outside the old one.
    uncovered_cells : int array
        The new cells that have a part in it.
    lost : float
        The fraction of the old mesh's measure that lies outside the new one.

    Examples
    --------
    >>> u = wf.project(lambda x: 1, wf.Mesh.box(1, 2), k=1, r=1)
    >>> report = wf.transfer(u, wf.Mesh([0, 1, 2], [[0, 1], [1, 2]]), fill="zero").report
    >>> round(report.uncovered, 6), report.uncovered_cells
    (0.5, array([1]))
    """

    uncovered: float
    uncovered_cells: Array
    lost: float


class Transferrer(Frozen):
    """`transfer` as an operator: built once for a space and a mesh, and called on each field.

    The first call forms `matrix`, and later ones only multiply by it.

    Parameters
    ----------
    source : MeshSpace
        The space of the old fields.
    mesh, r, fill, tolerance, workers, conforming, bounded
        As in `transfer`.

    Attributes
    ----------
    source, space : MeshSpace
        The old space and the new.
    report : TransferReport
        How the meshes overlap.

    Examples
    --------
    >>> densities = wf.trimmed_space(wf.Mesh.box(1, 4), k=1, r=1)
    >>> wf.Transferrer(densities, wf.Mesh.box(1, 2)).space.dim
    2
    """

    source: MeshSpace
    space: MeshSpace
    report: TransferReport
    # A pickle of an earlier release has no tolerance, but the mesh `_placed` that it has moved.
    _tolerance = 0.0

    def __init__(
        self,
        source: MeshSpace,
        mesh: Mesh,
        r: int | None = None,
        *,
        fill: Fill | None = None,
        tolerance: float = 0.0,
        workers: int = 1,
        conforming: bool = True,
        bounded: bool = False,
    ) -> None:
        self.source = require_mesh_space(source)
        old = source.mesh
        if (require_mesh(mesh).dim, mesh.embedding_dim) != (old.dim, old.embedding_dim):
            raise WhitneyError(f"the meshes differ in dimension: {old} and {mesh}")
        geometry_of(old).require_same_space(geometry_of(mesh))
        if bounded and 0 < source.k < old.dim:
            raise WhitneyError(
                Phrase("{} is for scalars and densities ", bounded=True),
                f"(k = 0 or k = {old.dim}), but this field has k = {source.k}: a vector has no "
                "range to stay within",
            )
        self._fill = None if fill is None else as_choice(fill, "fill", get_args(Fill))
        self._workers = workers
        self._bounded = bool(bounded)
        self._tolerance = as_magnitude(tolerance, "tolerance")
        if r is None:
            holds_more = source.conforming and not source.element.is_trimmed
            r = trimmed_order(source.basis) if holds_more else source.r
        # At the lowest order only the integrals over whole faces count.
        order = 1 if r == 1 else None
        projector = named_projector(mesh.dim, source.k, r, "commuting", order, source.proxy)
        self._projector = MeshProjector(mesh, projector, conforming)
        self.space = self._projector.space

        overlap = self._overlap
        uncovered_cells = read_only(np.flatnonzero(overlap.fractions < 1))
        self.report = TransferReport(overlap.uncovered, uncovered_cells, overlap.lost)
        self._require_overlap(self._alignment.forgone)

    @cached_property
    def _alignment(self) -> Alignment:
        mesh = vars(self).get("_placed", self.space.mesh)
        alignment = Alignment(mesh, self.source.mesh, self._tolerance, self._workers)
        if self._fill is None:
            alignment.draw_in()
        return alignment

    @property
    def _overlap(self) -> Overlap:
        return self._alignment.overlap

    @cached_property
    def _weights(self) -> TransferWeights:
        parts = basis_of(self.source), self._overlap, self._fill, self.space.conforming
        if isinstance(self._overlap, PolynomialOverlap):
            return CurvedWeights(*parts, self.space.r)
        return TransferWeights(*parts)

    def _require_overlap(self, forgone: float) -> None:
        """Refuse or warn where the domains differ. A `forgone` fraction may be lost."""
        report = self.report
        if len(report.uncovered_cells) and self._fill is None:
            raise WhitneyError(
                f"{100 * report.uncovered:.3g} % of the new mesh is not covered by the old one "
                f"(in cells {listing(report.uncovered_cells)})",
                cure=[
                    Phrase("pass {} to extend the field there", fill="nearest"),
                    Phrase("{} to add nothing to its integrals", fill="zero"),
                ],
            )
        # Two meshes of one curved surface may not meet at all.
        may_hover = not self._overlap.new.orients_itself and self._fill == "nearest"
        if report.uncovered == 1 and not may_hover:
            raise WhitneyError("the meshes do not overlap at all; are they in the same units?")
        if self._fill == "nearest" and (distance := self._farthest()) > _FAR:
            warn(
                f"the field is extrapolated over {distance:.0f} times the size of an old cell, and "
                "may mean nothing there; are the meshes in the same units?"
            )
        if report.lost > forgone and self._fill is None:
            warn(
                f"{100 * report.lost:.3g} % of the old mesh lies outside the new one, and the "
                "field there is lost",
                cure=Phrase(
                    "pass a fill to accept that the domains differ",
                    "fill",
                    command="pass {} to accept that the domains differ",
                ),
            )

    def _farthest(self) -> float:
        """How far the new mesh gets from the old one, in sizes of the nearest old cell."""
        new, old = self._overlap.new, self._overlap.old
        points = new.vertices_of(np.unique(new.topology.cells[self.report.uncovered_cells]))
        donors = self._weights.donors(points)
        points = old.wrapped(points, donors)
        vertices = old.vertices(donors)
        distances = np.linalg.norm(points - vertices.mean(axis=1), axis=1)
        sizes = np.linalg.norm(np.ptp(vertices, axis=1), axis=1)
        return float((distances / sizes).max(initial=0))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return projection_matrix(plan_of(self._projector), self._weights.of_basis, self._workers)

    @property
    def matrix(self) -> sparse.csr_array:
        """The sparse array (space.dim, source.dim) from old coefficients to new ones.

        A bounded transfer is not linear, and has none.

        >>> densities = wf.trimmed_space(wf.Mesh.box(1, 3), k=1, r=1)
        >>> wf.Transferrer(densities, wf.Mesh.box(1, 2)).matrix.toarray()
        array([[1. , 0.5, 0. ],
               [0. , 0.5, 1. ]])
        """
        if self._bounded:
            raise WhitneyError(
                Phrase(
                    "a transfer with {} depends on the field, so it has no matrix", bounded=True
                ),
                cure=["call the operator on each field", Phrase("leave {} out", "bounded")],
            )
        return self._matrix

    def __call__(self, u: MeshField) -> MeshField:
        """Move one field.

        Parameters
        ----------
        u : MeshField
            A member of `source`.

        Returns
        -------
        MeshField
            A member of `space`. Its `report` is this operator's.

        Examples
        --------
        >>> densities = wf.trimmed_space(wf.Mesh.box(1, 4), k=1, r=1)
        >>> operator = wf.Transferrer(densities, wf.Mesh.box(1, 2))
        >>> operator(densities.field([1, 2, 3, 4])).coefficients
        array([3., 7.])
        """
        self._require_movable(u)
        return self._finished(u, self._matrix @ u.coefficients)

    @cached_property
    def _seams(self) -> FieldSeams:
        return FieldSeams(self.source, self.space)

    def _require_movable(self, u: MeshField) -> None:
        if not self.source.matches(require_mesh_field(u).space):
            raise WhitneyError(f"this operator moves fields of {self.source}, not of {u.space}")
        misfits = self._overlap.old.shortest(geometry_of(self.space.mesh).shifts)
        if (np.linalg.norm(misfits, axis=1) > self._tolerance).any():
            self._seams.warn_of_jumps(u)
        if self._bounded and piecewise(u).dtype.kind == "c":
            raise WhitneyError(
                Phrase("{} needs real values, since complex ones have no range", bounded=True),
                cure=Phrase("transfer the real and the imaginary part one by one", command=""),
            )

    @cached_property
    def _limiter(self) -> Limiter:
        donors = self._weights.donors(self._overlap.new.centres())
        bases = basis_of(self.source), basis_of(self.space)
        return Limiter(*bases, self._overlap, donors, self._fill)

    def _finished(self, u: MeshField, coefficients: Array) -> MeshField:
        if self._bounded:
            coefficients = self._limiter.limited(u.coefficients, coefficients)
        return MeshField(self.space, coefficients, self.report)

    # Plumbing

    def once(self, u: MeshField, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrix takes."""
        self._require_movable(u)
        source = IntegralSource(partial(self._weights.of_form, piecewise(u)))
        moved = swept(self._projector, source, self._workers, progress)
        return self._finished(u, moved.coefficients)


def transfer(
    u: MeshField,
    mesh: Mesh,
    r: int | None = None,
    *,
    fill: Fill | None = None,
    tolerance: float = 0.0,
    workers: int = 1,
    progress: Progress | None = None,
    conforming: bool = True,
    bounded: bool = False,
) -> MeshField:
    """Move a field to another mesh: exact weights by clipping, then the commuting projector.

    The integral over each k-face of the new mesh is kept. A conforming field with du = 0 keeps
    that, and a density keeps its total. That holds to round-off, and to about 1e-9 if either mesh
    has polynomial cells.

    Parameters
    ----------
    u : MeshField
        The field on the old mesh.
    mesh : Mesh
        The new mesh, of the same dimensions.
    r : int, optional
        The new order; by default the old one. The result is in a trimmed space, so for a
        conforming field of another family it is the least order that holds the field.
    fill : {"nearest", "zero"}, optional
        For parts of the new mesh outside the old one, which are otherwise an error. "nearest"
        continues the polynomial of the nearest old cell, which keeps the accuracy. "zero" adds
        nothing, which keeps the total over the common part. In the cells concerned neither keeps
        du = 0.
    tolerance : float
        For coordinates that were rounded: the boundary nodes of the new mesh count as lying on
        the boundary of the old one, and its shifts as old periods, if they are within this
        distance. Integrals and du = 0 are kept all the same. Where the boundaries still cross, as
        curved ones do, and there is no `fill`, the new one counts as lying just inside. That
        keeps du = 0, but a total lacks what lies between them; see ``report.lost``.
    workers : int
        The number of threads, or -1 for all cores.
    progress : callable, optional
        Called as ``progress(done, total)``.
    conforming : bool
        False fits each new cell alone, to the old field on its own side, and keeps the jumps.
    bounded : bool
        For real scalars and densities: keep the values within the range of the old cells nearby,
        so that a step does not ring. The total is kept, for a scalar in the place of its values at
        the vertices. Smooth extrema are flattened to second order. On curved cells a density
        keeps its sign, and other bounds to the order of the space.

    Returns
    -------
    MeshField
        Its `report` is a `TransferReport`.

    Notes
    -----
    With polynomial cells on either side, the accuracy of 1e-9 falls to 1e-5 for a mesh that lies
    1e6 cells from the origin. On very thin cells a vector loses accuracy across them.

    There "nearest" continues the map of the old cell too. That ends where it folds over, and at
    most three cells away; a fill that must go farther is an error. A total then changes by what
    lies between the two boundaries. du = 0 holds to some tens of times ``report.uncovered``, or
    only to the error of the field where a face sticks out by more than about 1/500 of its cell. For
    k < n, "zero" is of no use between two curved meshes of one domain, since a face that is barely
    outside counts as zero.

    Two meshes of a curved surface or curve meet only if they have the same polynomials, as after
    `Mesh.refine`, or in a rounded copy with a `tolerance`.

    Examples
    --------
    >>> density = wf.project(lambda x: x[:, 0], wf.Mesh.box(2, 3), k=2, r=2)
    >>> moved = wf.transfer(density, wf.Mesh.box(2, 2))
    >>> round(float(moved.integrate()), 12)
    0.5
    """
    operator = Transferrer(
        require_mesh_field(u).space,
        mesh,
        r,
        fill=fill,
        tolerance=tolerance,
        workers=workers,
        conforming=conforming,
        bounded=bounded,
    )
    return operator.once(u, progress)
