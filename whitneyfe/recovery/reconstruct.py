"""A field of high order from one weight per mesh edge, face or cell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_numbers
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from .._util.latest import Latest, mask_key
from .._util.workers import Progress
from ..element.checks import as_weights
from ..errors import Phrase, WhitneyError, listing, warn
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh, geometry_of
from ..mesh.polytopes.rings import Rows
from ..mesh.space import MeshSpace, basis_of, trimmed_space
from ..reference.exterior import Proxy
from .local.charts import VolumeCharts
from .local.data import ListedFaces, Totals
from .local.monomials import MonomialForms
from .local.stencils import StencilSolver
from .local.volumes import ControlVolumes
from .reconstructing.field import Reconstruction
from .regions import Regions, as_regions

_CURES = (
    Phrase("lower {}", "r"),
    Phrase("use `fit` with smoothing", command="use `whitneyfe fit --smoothing auto`"),
)


@dataclass(frozen=True)
class ReconstructionReport:
    """How `reconstruct` went.

    Attributes
    ----------
    count : int
        The number of faces that were measured.
    patch_sizes : (cells,) int array
        How many of them each cell was fitted to.
    growth : (cells,) array
        By how much an error in their mean values can grow in the values of that cell's fit: its
        Lebesgue constant. In a thin cell it is about the aspect ratio, at any order: two nearly
        equal faces then have to tell the field across the cell.
    orders : (cells,) int array
        The order of each cell's fit. It is below r where the cell had to fall back: where the data
        do not determine the full order, or only with a large amplification of their errors, and in
        a thin cell whose fit the curvature of a surface would spoil.

    Examples
    --------
    >>> report = wf.reconstruct(wf.Mesh.box(1, 4), [1, 2, 3, 4], k=1, r=2).report
    >>> report.count, report.orders
    (4, array([2, 2, 2, 2]))
    """

    count: int
    patch_sizes: Array
    growth: Array
    orders: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class _StoredFits(NamedTuple):
    """The reconstruction from one set of measured faces, with the batches of its fits."""

    steps: Reconstruction
    batches: list[tuple[Array, Array, Array]]
    report: ReconstructionReport


class Reconstructor(Frozen):
    """`reconstruct` as an operator: built once for a mesh, and called on each set of weights.

    The first call forms the matrices of the fits, which serve for as long as the same weights are
    missing.

    Parameters
    ----------
    mesh, k, r, entities, proxy, conforming, workers, regions
        As in `reconstruct`.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.

    Examples
    --------
    >>> wf.Reconstructor(wf.Mesh.box(1, 4), k=1, r=2).space.dim
    8
    """

    space: MeshSpace

    def __init__(
        self,
        mesh: Mesh,
        k: int,
        r: int,
        *,
        entities: Rows | Literal["parents"] | None = None,
        proxy: Proxy | None = None,
        conforming: bool = True,
        workers: int = 1,
        regions: Regions = None,
    ) -> None:
        self.space = trimmed_space(mesh, k, r, proxy, conforming)
        self._workers = workers
        self._regions = as_regions(regions, mesh)
        self._listed = None
        if isinstance(entities, str):
            as_choice(entities, "entities", ["parents"])
            if k != mesh.dim:
                raise WhitneyError(
                    f'entities="parents" is for totals in cells, with k = {mesh.dim}'
                )
            self._listed = self._parents
        elif entities is not None:
            self._listed = ListedFaces.from_rows(mesh.topology, self.space.k, entities, "entities")

    @cached_property
    def _parents(self) -> ListedFaces:
        mesh = self.space.mesh
        parents = np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents
        return ListedFaces.from_parents(geometry_of(mesh), parents)

    def _data(self, weights: ArrayLike) -> tuple[Totals, Array]:
        """What the weights are totals over, and one number for each of those."""
        mesh = self.space.mesh
        k = self.space.k
        count = mesh.topology.count(k)
        listed = self._listed
        if listed is None and k == mesh.dim and mesh.parents is not None and not callable(weights):
            shape = as_numbers(weights, "weights").shape
            if shape == (mesh.parents.max() + 1,) != (count,):
                listed = self._parents
            elif mesh.parents.max() + 1 == count and (mesh.orientation < 0).any():
                warn(
                    "these weights count as oriented like ",
                    Phrase(
                        "the rows of mesh.entities(k), of which some are negative; for totals in "
                        'the parents pass entities="parents"',
                        command="their points, of which some run negatively; give totals in a "
                        "column `cell`",
                    ),
                )
        if listed is None:
            totals = Totals(k, np.arange(count), np.ones(count, dtype=np.int8))
            data = as_weights(weights, count)
        else:
            totals = listed.totals
            data = listed.data(as_weights(weights, len(listed.of_rows)))
        if np.isnan(data).all():
            raise WhitneyError("there is nothing to reconstruct from: every weight is NaN")
        return totals, data

    def _charts(self, totals: Totals, measured: Array) -> tuple[VolumeCharts, bool]:
        """The charts of the control volumes, and whether those are the parents.

        Each simplex has a fit of its own where it can. It cannot for totals over several faces,
        nor where the faces inside the parents are missing, in a single layer or within regions.
        """
        mesh = self.space.mesh
        k = self.space.k
        geometry = geometry_of(mesh)
        if totals.count < len(totals.of_faces):
            parents = totals.of_faces if k == mesh.dim else mesh.parents
            return VolumeCharts(ControlVolumes(geometry, parents, self._regions)), True
        has_inner_faces = k > 0 and measured.all()
        if mesh.parents is not None and self.space.r > 1 and not has_inner_faces:
            volumes = ControlVolumes(geometry, mesh.parents, self._regions)
            if self._regions is not None or volumes.in_single_layer.all():
                return VolumeCharts(volumes), True
        simplices = ControlVolumes(geometry, None, self._regions)
        return VolumeCharts(simplices, finds_layers=False), False

    def _fitted(
        self,
        totals: Totals,
        measured: Array,
        use: Callable[[Array, Array, Array], None],
        progress: Progress | None,
    ) -> tuple[Reconstruction, ReconstructionReport]:
        """Hand the fits to `use`, as in `Reconstruction.fit`, and refuse or warn of poor ones."""
        space = self.space
        r = space.r
        geometry = geometry_of(space.mesh)
        charts, by_parents = self._charts(totals, measured)
        sheets = charts.volumes.sheets
        # A region or a sheet may well be too small for the order, and so falls back in silence.
        has_borders = self._regions is not None or (sheets is not None and sheets.has_creases)
        needs_full_order = not (by_parents or has_borders)
        count = int(measured.sum())
        # A scalar of order r has the degree r, and other forms hold all of the degree r - 1.
        forms = MonomialForms(geometry.n, space.k, r - (space.k > 0), trimmed=not by_parents)
        if needs_full_order and count < forms.size:
            raise WhitneyError(
                f"{count} measured faces do not determine a field of order {r}: the fit in one "
                f"cell has {forms.size} unknowns",
                cure=_CURES,
            )

        steps = Reconstruction(basis_of(space), r, StencilSolver(charts, totals, forms), measured)
        sizes, growth, orders, is_unstable, is_singular = steps.fit(use, self._workers, progress)
        # So do single layers and thin simplices, where the shape of the mesh is the cause.
        lacks_data = is_unstable & (orders < r) & ~charts.is_layer[charts.volumes.of_cells]
        if not by_parents:
            lacks_data[geometry.thin_faces(geometry.n)] = False
        is_nowhere_determined = needs_full_order and is_singular.all()
        if len(refused := np.flatnonzero((orders == 0) | is_nowhere_determined)):
            raise WhitneyError(
                f"the measured faces around {len(refused)} cells (cells {listing(refused)}) do "
                f"not determine a field of order {r}: the mesh is too coarse or too thin "
                "there, or too much is missing",
                cure=_CURES,
            )
        if lacks_data.any() and not has_borders:
            warn(
                f"the measured faces around cells {listing(np.flatnonzero(lacks_data))} are too "
                f"few for r = {r}, or would amplify their errors, so those cells fall back",
                cure=Phrase("report.orders gives the order of each", command=""),
            )
        return steps, ReconstructionReport(count, *map(read_only, (sizes, growth, orders)))

    @cached_property
    def _latest_fits(self) -> Latest[_StoredFits]:
        return Latest()

    def _stored_fits(self, totals: Totals, measured: Array) -> _StoredFits:
        batches: list[tuple[Array, Array, Array]] = []
        steps, report = self._fitted(totals, measured, lambda *batch: batches.append(batch), None)
        return _StoredFits(steps, batches, report)

    def __call__(self, weights: ArrayLike) -> MeshField:
        """Reconstruct a field from one set of weights.

        Parameters
        ----------
        weights : (M,) array
            The integral over each face, as in `reconstruct`; NaN means not measured.

        Returns
        -------
        MeshField
            Its `report` is a `ReconstructionReport`.

        Examples
        --------
        >>> operator = wf.Reconstructor(wf.Mesh.box(1, 4), k=1, r=2)
        >>> operator([1, 2, 3, 4])([0.0, 1.0])
        array([ 2., 18.])
        """
        totals, data = self._data(weights)
        measured = ~np.isnan(data)
        key = totals.count, mask_key(measured)
        stored = self._latest_fits.get(key, lambda: self._stored_fits(totals, measured))
        values = np.nan_to_num(data)
        coefficients = [_applied(values, *batch) for batch in stored.batches]
        return MeshField(self.space, stored.steps.unknowns(coefficients, data), stored.report)

    # Plumbing

    def once(self, weights: ArrayLike, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrices take."""
        totals, data = self._data(weights)
        values = np.nan_to_num(data)
        coefficients: list[tuple[Array, Array]] = []

        def apply(*batch: Array) -> None:
            coefficients.append(_applied(values, *batch))

        steps, report = self._fitted(totals, ~np.isnan(data), apply, progress)
        return MeshField(self.space, steps.unknowns(coefficients, data), report)


def _applied(values: Array, volumes: Array, data: Array, matrices: Array) -> tuple[Array, Array]:
    """Control volumes (B,) and their coefficients (B, N), from a batch of `Reconstruction.fit`."""
    return volumes, np.einsum("bnm,bm->bn", matrices, values.take(data))


def reconstruct(
    mesh: Mesh,
    weights: ArrayLike,
    k: int,
    r: int,
    *,
    entities: Rows | Literal["parents"] | None = None,
    proxy: Proxy | None = None,
    conforming: bool = True,
    workers: int = 1,
    progress: Progress | None = None,
    regions: Regions = None,
) -> MeshField:
    """A field of order r from one weight per k-face of a mesh.

    Each cell matches the weights on its own faces and fits those around it. So the measured
    integrals are kept, and polynomials of degree r - 1 are recovered exactly.

    Parameters
    ----------
    mesh : Mesh
        The cells whose faces were measured.
    weights : (M,) array
        One for each row of ``mesh.entities(k)``, oriented as that row is, cells included. NaN
        and masked values mean not measured.
    k : int
        The dimension of the faces: 1 for circulations, n - 1 for fluxes, n for totals in cells.
    r : int
        The order of the field, from 1.
    entities : rows of int or "parents", optional
        The faces that the weights belong to, as point numbers in any order of rows. The order
        within a row is its orientation. Faces that are not listed count as not measured. For k = 2
        a row may be a polygon that was split, as in `Mesh.from_polygons`. With "parents", the
        weights of a density are its totals in the cells before they were split, each oriented
        positively; that is also what fewer weights than cells mean, one for each parent.
    proxy : {"components", "flux"}, optional
        What the values of the field mean.
    conforming : bool
        False keeps each cell's own fit, with its jumps.
    workers : int
        The number of threads, or -1 for all cores.
    progress : callable, optional
        Called as ``progress(done, total)``.
    regions : array, str or list of str, optional
        The materials, whose borders no fit crosses, as in `from_fluxes`.

    Returns
    -------
    MeshField
        Its `report` is a `ReconstructionReport`.

    Notes
    -----
    Each cell fits a polynomial to the weights on a few rings of cells around it, by least squares
    with factors that fall with the distance. Where the fit would amplify errors in the weights, as
    at a corner, it takes more rings. If those do not help, a simplex falls back to a lower order,
    and a polygon or polyhedron does so in the directions concerned. Cells then average their
    traces. Thin cells fit in physical values instead, and their unknowns minimise the distance to
    those fits, with the measured integrals held. That takes several times as long.

    On a surface no fit crosses a crease between flat sheets, so each sheet is exact for
    polynomials. A sheet must be two cells wide to be known as one. On a curved surface of flat
    cells, each fits in its own plane, and leaves out cells that are tilted by more than 60 degrees.
    Constant scalars and densities are exact there.

    Examples
    --------
    >>> mesh = wf.Mesh.box(2, 4)
    >>> edges = wf.SupportSet(mesh.points[mesh.entities(1)])
    >>> circulations = edges.integrate(lambda x: (x[:, 0], 1 + x[:, 0]))
    >>> wf.reconstruct(mesh, circulations, k=1, r=2)([[0.3, 0.4]])
    array([[0.3, 1.3]])
    """
    operator = Reconstructor(
        mesh,
        k,
        r,
        entities=entities,
        proxy=proxy,
        conforming=conforming,
        workers=workers,
        regions=regions,
    )
    return operator.once(weights, progress)
