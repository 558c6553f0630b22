"""A field of high order from one weight per mesh edge, face or cell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._linalg.sparse import block_rows
from .._util.arguments import as_choice, as_numbers
from .._util.arrays import Array, listing, read_only
from .._util.frozen import Frozen
from .._util.tolerances import chunks
from .._util.workers import Progress, each
from ..element.checks import as_weights
from ..errors import WhitneyError, warn
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh, geometry_of
from ..mesh.polytopes.rings import Rows
from ..mesh.space import MeshSpace, basis_of, trimmed_space
from ..reference.exterior import Proxy
from .blockwise.blocks import Blocks
from .blockwise.data import Listed, Totals
from .blockwise.reconstruction import BlockReconstruction
from .reconstructing.joining import ThinJoints, averaging_matrix
from .reconstructing.local_fits import LocalFits, LocalFitter
from .reconstructing.patches import Patches
from .regions import Regions, as_regions

# A fit that magnifies errors by more than the first gets a warning, and by the second an error.
_DOUBTFUL_INSTABILITY = 1e4
_HOPELESS_INSTABILITY = 1e7
_NUMBERS_PER_CHUNK = 2**19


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
        By how much an error in their mean values can grow in the values of that cell's fit. In a
        thin cell it is about the aspect, at any order: two nearly equal faces then have to tell
        the field across the cell.
    orders : (cells,) int array
        The order of each cell's fit. It is below r where the cell had to fall back: in a thin cell
        whose fit would be unstable or spoilt by the curvature of a surface, and on a flat sheet
        that is too small.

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


class _Operator(NamedTuple):
    """The reconstruction from one set of measured faces."""

    unknowns: Callable[[Array], Array]
    report: ReconstructionReport


class Reconstructor(Frozen):
    """`reconstruct` as an operator: built once for a mesh, and called on each set of weights.

    The first call forms a sparse matrix, which serves for as long as the same weights are missing.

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
            self._listed = Listed.from_rows(mesh.topology, self.space.k, entities, "entities")

    @cached_property
    def _parents(self) -> Listed:
        mesh = self.space.mesh
        parents = np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents
        return Listed.from_parents(geometry_of(mesh), parents)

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
                    "these weights count as oriented like the rows of mesh.entities(k), of which "
                    'some are negative; for totals in the parents pass entities="parents"'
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

    def _blocks(self, totals: Totals, measured: Array) -> Blocks | None:
        """The blocks to fit, or None where each simplex can have a fit of its own.

        That cannot be for totals over several faces, nor across a single layer of split cells.
        """
        mesh = self.space.mesh
        k = self.space.k
        geometry = geometry_of(mesh)
        if totals.count < len(totals.of_faces):
            parents = totals.of_faces if k == mesh.dim else mesh.parents
            return Blocks(geometry, parents, self._regions)
        sees_inside = k > 0 and measured.all()
        if mesh.parents is None or self.space.r == 1 or sees_inside:
            return None
        blocks = Blocks(geometry, mesh.parents, self._regions)
        return blocks if self._regions is not None or blocks.are_layers.all() else None

    def _by_blocks(
        self, blocks: Blocks, totals: Totals, measured: Array, progress: Progress | None
    ) -> _Operator:
        r = self.space.r
        basis = basis_of(self.space)
        found = BlockReconstruction(basis, r, blocks, totals, measured, self._workers, progress)
        _require_stable(np.where(found.orders > 0, 0, np.inf), found.growth, r)
        is_short = (found.orders < r) & ~blocks.are_layers[blocks.of_cells]
        if self._regions is None and is_short.any():
            warn(
                f"the measured faces around cells {listing(np.flatnonzero(is_short))} are too few "
                f"for r = {r}, so those cells fall back; report.orders gives the order of each"
            )
        arrays = map(read_only, (found.patch_sizes, found.growth, found.orders))
        return _Operator(found, ReconstructionReport(int(measured.sum()), *arrays))

    def _local_fits(
        self, measured: Array, use: Callable[[LocalFits], None], progress: Progress | None
    ) -> ReconstructionReport:
        """Hand every cell's fit to `use`."""
        space = self.space
        patches = Patches(geometry_of(space.mesh), space.k, measured, self._regions)
        fitter = LocalFitter(patches, space.r)
        cells = np.arange(len(space.mesh.cells))
        sizes = np.zeros_like(cells)
        orders = np.zeros_like(cells)
        growth = np.zeros(len(cells))
        instability = np.zeros(len(cells))
        parts = list(chunks(len(cells), fitter.cost, _NUMBERS_PER_CHUNK))
        found = each(lambda part: list(fitter.fits(cells[part])), parts, self._workers)
        for part, batches in zip(parts, found, strict=True):
            for fits in batches:
                sizes[fits.cells] = fits.matrices.any(axis=1).sum(axis=1)
                orders[fits.cells] = fits.orders
                growth[fits.cells] = fits.growth
                instability[fits.cells] = fits.instability
                use(fits)
            if progress is not None:
                progress(part.stop, len(cells))
        _require_stable(instability, growth, space.r)
        count = int(measured.sum())
        return ReconstructionReport(count, read_only(sizes), read_only(growth), read_only(orders))

    @cached_property
    def _operators(self) -> dict[tuple[int, bytes], _Operator]:
        return {}

    def _by_simplices(self, measured: Array) -> _Operator:
        size = self.space.basis.size
        blocks = []
        block_cells = []

        def collect(fits: LocalFits) -> None:
            blocks.append(block_rows(fits.matrices, fits.faces, len(measured)))
            block_cells.append(fits.cells)

        report = self._local_fits(measured, collect, None)
        stacked = sparse.vstack(blocks, format="csr")
        # The rows (cells, N) of each cell's fit in that stack.
        rows = np.argsort(np.concatenate(block_cells))[:, None] * size + np.arange(size)
        basis = basis_of(self.space)
        to_means = averaging_matrix(basis)[:, np.argsort(rows.ravel())] @ stacked
        joints = ThinJoints(basis, self.space.r, measured)
        to_fits = stacked[rows[joints.cells].ravel()]

        def unknowns(data: Array) -> Array:
            values = np.nan_to_num(data)
            return joints.corrected(to_means @ values, to_fits @ values)

        return _Operator(unknowns, report)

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
        key = totals.count, np.packbits(measured).tobytes()
        if (operator := self._operators.get(key)) is None:
            self._operators.clear()
            if (blocks := self._blocks(totals, measured)) is None:
                operator = self._by_simplices(measured)
            else:
                operator = self._by_blocks(blocks, totals, measured, None)
            self._operators[key] = operator
        return MeshField(self.space, operator.unknowns(data), operator.report)

    # Plumbing

    def once(self, weights: ArrayLike, progress: Progress | None = None) -> MeshField:
        """The same field as a call gives, without the memory that the matrix takes."""
        totals, data = self._data(weights)
        measured = ~np.isnan(data)
        if (blocks := self._blocks(totals, measured)) is not None:
            operator = self._by_blocks(blocks, totals, measured, progress)
            return MeshField(self.space, operator.unknowns(data), operator.report)
        values = np.nan_to_num(data)
        by_cell = np.zeros(self.space.cell_dofs.shape, data.dtype)

        def store(fits: LocalFits) -> None:
            by_cell[fits.cells] = (fits.matrices @ values[fits.faces, None])[..., 0]

        report = self._local_fits(measured, store, progress)
        basis = basis_of(self.space)
        means = averaging_matrix(basis) @ by_cell.ravel()
        joints = ThinJoints(basis, self.space.r, measured)
        return MeshField(self.space, joints.corrected(means, by_cell[joints.cells].ravel()), report)


def _require_stable(instability: Array, growth: Array, r: int) -> None:
    hopeless = np.flatnonzero(~(instability < _HOPELESS_INSTABILITY))
    if len(hopeless):
        raise WhitneyError(
            f"the measured faces around {len(hopeless)} cells (cells {listing(hopeless)}) do "
            f"not determine a field of order {r}: the mesh is too coarse or too thin "
            "there, or too much is missing; lower r, or use `fit` with smoothing"
        )
    doubtful = np.flatnonzero(instability > _DOUBTFUL_INSTABILITY)
    if len(doubtful):
        warn(
            f"errors in the weights may grow by {growth[doubtful].max():.0e} in cells "
            f"{listing(doubtful)}, where the data are too sparse for r = {r}; lower r"
        )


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
    Each cell fits about two of the nearest weights for each unknown, weighted by the inverse cube
    of their distance. Where that is unstable, as at a corner, it takes more. Cells then average
    their shared unknowns. Thin cells fit in physical values instead, and their unknowns minimise
    the distance to those fits, with the measured integrals held. That takes several times as long.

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
