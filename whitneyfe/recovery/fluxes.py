"""A conservative field from the fluxes through the faces of finite volumes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_numbers, as_selection
from .._util.arrays import Array, read_only
from .._util.blas import single_threaded_blas
from .._util.frozen import Frozen
from .._util.latest import Latest, mask_key
from .._util.workers import Progress, Tally, portion, steady, thread_count
from ..errors import Phrase, WhitneyError, listing, warn
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh, geometry_of, require_mesh
from ..mesh.polytopes.rings import Rows
from ..mesh.space import MeshSpace, trimmed_space
from .conserving.enclosing import enclosed_volumes
from .conserving.steps import FluxFits, FluxSolution, FluxSteps
from .local.data import ListedFaces
from .local.volumes import ControlVolumes
from .regions import Regions, as_regions

# A cell with a smaller limiter factor than this is reported as of the lowest order.
_MOSTLY = 0.5


@dataclass(frozen=True)
class FluxReport:
    """How `from_fluxes` went. Its cells are the caller's: the parents, if cells were split.

    Attributes
    ----------
    count : int
        The number of faces that were measured.
    orders : (cells,) int array
        The order in each cell. It is below r where the faces around do not determine that
        order, or only with a large amplification of their errors. It is 1 where rough data left
        less than half of the fit.
    kept : (cells,) array
        The limiter factor, the fraction of its fit's variation that each cell kept: 1 where
        the data are smooth.
    rough_cells : int array
        The cells that kept less.
    still_cells : int array
        The cells whose faces all have zero flux.
    walls : int array
        The rows of the faces through which nothing flows at any point.

    Examples
    --------
    >>> square = wf.Mesh.from_polygons([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> wf.from_fluxes(square, [[0, 1], [1, 2], [2, 3], [3, 0]], [0, 1, 0, -1]).report.walls
    array([0, 2])
    """

    count: int
    orders: Array
    kept: Array
    rough_cells: Array
    still_cells: Array
    walls: Array


class FluxReconstructor(Frozen):
    """`from_fluxes` as an operator: built once for a mesh, and called on each time step or layer.

    Walls, still cells and rough places may change from call to call. Fluxes of which others are
    missing than in the last call cost about half of the building again.

    Parameters
    ----------
    mesh, faces, r, regions, barriers, bounded, workers
        As in `from_fluxes`.

    Attributes
    ----------
    space : MeshSpace
        The space of the results.

    Examples
    --------
    >>> mesh = wf.Mesh.box(2, 2)
    >>> wf.FluxReconstructor(mesh, mesh.entities(1), r=2).space.proxy
    'flux'
    """

    space: MeshSpace

    def __init__(
        self,
        mesh: Mesh,
        faces: Rows,
        r: int = 2,
        *,
        regions: Regions = None,
        barriers: ArrayLike = (),
        bounded: bool = False,
        workers: int = 1,
    ) -> None:
        n = require_mesh(mesh).dim
        if n == 1:
            raise WhitneyError(
                Phrase("from_fluxes", command="`whitneyfe from-fluxes`"),
                " needs cells of two or more dimensions; along a line a flux is a value at a "
                "point, so use ",
                Phrase("reconstruct with k = 0", command="`whitneyfe reconstruct`"),
            )
        thread_count(workers)
        self.space = trimmed_space(mesh, n - 1, r, "flux")
        self._listed = ListedFaces.from_rows(mesh.topology, n - 1, faces, "faces")
        if not self._listed.is_given.any():
            raise WhitneyError("there is nothing to reconstruct from: there are no faces")
        self._regions = as_regions(regions, mesh)
        self._barriers = as_selection(barriers, "barriers", len(self._listed.of_rows))
        self._bounded = bool(bounded)
        self._workers = workers
        self._warn_of_open_boundary()
        _warn_of_underside(mesh)
        self._build()

    def _build(self) -> None:
        self._fits(self._listed.is_given, None)

    def _warn_of_open_boundary(self) -> None:
        topology = self.space.mesh.topology
        rim = topology.boundary_facets()
        absent = rim[~self._listed.is_given[self._listed.totals.of_faces[rim]]]
        if len(absent):
            warn(
                "a part of the boundary is in no row of faces, such as the points "
                f"{topology.entities(topology.n - 1)[absent[0]].tolist()}",
                Phrase("", command=", from 0"),
                ", so it counts as open and not measured. List those faces: with the flux 0 if "
                "they are walls, or else NaN",
            )

    @cached_property
    def _volumes(self) -> ControlVolumes:
        mesh = self.space.mesh
        return enclosed_volumes(
            geometry_of(mesh), mesh.parents, self._regions, self._listed, self._barriers
        )

    @cached_property
    def _steps(self) -> FluxSteps:
        return FluxSteps(self._volumes, self._listed.totals, self.space.r, self._workers)

    @cached_property
    def _parents(self) -> Array:
        """The parent of each control volume."""
        parents = self.space.mesh.parents
        return self._volumes.first_cells if parents is None else parents[self._volumes.first_cells]

    @cached_property
    def _latest_fits(self) -> Latest[FluxFits]:
        return Latest()

    def _fits(self, measured: Array, progress: Progress | None) -> FluxFits:
        return self._latest_fits.get(mask_key(measured), lambda: self._new_fits(measured, progress))

    def _new_fits(self, measured: Array, progress: Progress | None) -> FluxFits:
        if not measured.any():
            raise WhitneyError("there is nothing to reconstruct from: no flux is a number")
        fits = self._steps.fits(measured, self._bounded, progress)
        if len(undetermined := np.unique(self._parents[fits.flow.degrees < 0])):
            raise WhitneyError(
                f"too few faces around cells {listing(undetermined)} are measured to tell the flow "
                "there. ",
                Phrase("NaN and masked values", command="NaN and empty cells"),
                " mean not measured: give 0 where nothing flows, as on land",
            )
        return fits

    def __call__(self, fluxes: ArrayLike, *, progress: Progress | None = None) -> Any:
        """Reconstruct the field of each time step or layer.

        Parameters
        ----------
        fluxes : (..., F) array
            The last axis runs over the faces, as in `from_fluxes`.
        progress : callable, optional
            Called as ``progress(done, total)``.

        Returns
        -------
        MeshField, or an array of them
            The array has the leading axes of `fluxes`. Each field's `report` is a `FluxReport`.

        Examples
        --------
        >>> square = wf.Mesh.from_polygons([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
        >>> operator = wf.FluxReconstructor(square, [[0, 1], [1, 2], [2, 3], [3, 0]])
        >>> early, late = operator([[0, 1, 0, -1], [0, 2, 0, -2]])
        >>> round(float(late.means()[0, 0]), 12)
        2.0
        """
        table = _as_fluxes(fluxes, len(self._listed.of_rows))
        rows = table.reshape(-1, table.shape[-1])
        progress = steady(progress)
        fields = np.empty(len(rows), dtype=object)
        # FluxSteps that miss the same faces go together.
        masks = [np.packbits(np.isnan(row)).tobytes() for row in rows]
        for done, step in enumerate(sorted(range(len(rows)), key=masks.__getitem__)):
            part = portion(progress, done / len(rows), (done + 1) / len(rows))
            fields[step] = self._field(self._listed.data(rows[step]), part)
            Tally(part, 1).advance(1)
        return fields.reshape(table.shape[:-1])[()]

    def _field(self, data: Array, progress: Progress | None) -> MeshField:
        measured = ~np.isnan(data)
        fits = self._fits(measured, progress)
        parts = [data.real, data.imag] if data.dtype.kind == "c" else [data]
        # The steps wait for memory and not for arithmetic, so threads would only slow them down.
        with single_threaded_blas():
            solutions = [self._steps(np.where(measured, part, np.nan), fits) for part in parts]
        unknowns = solutions[0].unknowns
        if len(solutions) > 1:
            unknowns = unknowns + 1j * solutions[1].unknowns
        report = self._report(solutions, fits.flow.degrees, int(measured.sum()))
        return MeshField(self.space, read_only(unknowns), report)

    def _report(self, solutions: Sequence[FluxSolution], degrees: Array, count: int) -> FluxReport:
        """The report by parents. One that is several control volumes takes the worst of them."""
        parents = self._parents
        kept = np.ones(parents.max() + 1)
        for solution in solutions:
            np.minimum.at(kept, parents, solution.limiter_factors)
        orders = np.full(len(kept), self.space.r)
        np.minimum.at(orders, parents, degrees + 1)
        orders[kept < _MOSTLY] = 1
        is_still = np.zeros(len(kept), dtype=bool)
        is_still[parents] = True
        is_still[parents[~np.all([solution.is_still for solution in solutions], axis=0)]] = False
        is_wall = np.all([solution.is_wall for solution in solutions], axis=0)
        masks = kept < 1, is_still, np.r_[is_wall, False][self._listed.of_rows]
        numbers = (read_only(np.flatnonzero(mask)) for mask in masks)
        return FluxReport(count, read_only(orders), read_only(kept), *numbers)


class _Unbuilt(FluxReconstructor):
    """A reconstructor that builds its fits at the first call, when the gaps are known."""

    def _build(self) -> None:
        pass


def _warn_of_underside(mesh: Mesh) -> None:
    """Clockwise polygons make a surface whose right is the left of a map or a globe."""
    geometry = geometry_of(mesh)
    if (mesh.dim, mesh.embedding_dim) != (2, 3) or geometry.orients_itself:
        return
    normals = mesh.normals
    centres = geometry.centres()
    if len(mesh.topology.boundary_facets()) or len(geometry.shifts):
        is_reversed = (normals[:, 2] < 0).all()
    else:
        is_reversed = np.einsum("ed,ed,e", normals, centres - centres[0], mesh.cell_measures) < 0
    if is_reversed:
        warn(
            "the cells of this surface run clockwise, seen from above or from outside. So a flux "
            "counts to the right as seen from the other side; reverse them if that is not meant"
        )


def _as_fluxes(fluxes: ArrayLike, count: int) -> Array:
    if isinstance(fluxes, list | tuple) and any(map(np.ma.isMaskedArray, fluxes)):
        fluxes = np.ma.array(fluxes)
    table = as_numbers(fluxes, "fluxes")
    if table.shape[-1:] != (count,):
        hint = "; the faces go on the last axis" if count in table.shape else ""
        raise WhitneyError(
            f"fluxes must have shape (..., {count}), one per face, not {table.shape}{hint}"
        )
    if np.isinf(table).any():
        raise WhitneyError(
            f"fluxes{np.argwhere(np.isinf(table))[0].tolist()} is infinite; use NaN for a flux "
            "that was not measured"
        )
    return table


def from_fluxes(
    mesh: Mesh,
    faces: Rows,
    fluxes: ArrayLike,
    r: int = 2,
    *,
    regions: Regions = None,
    barriers: ArrayLike = (),
    bounded: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> Any:
    """A conforming flux field of order r from the fluxes of a finite-volume code.

    Every flux is kept. Nothing flows through a wall, which is a boundary face with zero flux, nor
    in a cell whose faces all have zero flux. Where cells balance, the divergence is zero at every
    point. Where the data are rough the order falls, so that they do not ring.

    Parameters
    ----------
    mesh : Mesh
        In the plane, in space or on a surface; see `Mesh.from_polygons` and `Mesh.from_faces`.
    faces : rows of int
        The point numbers of each face of the code's cells, in the order that orients it. The rows
        may be ragged, masked or padded with -1.
    fluxes : (F,) or (..., F) array
        The total through each face: to the right of a segment, and along the right-hand normal of
        a polygon. NaN and masked values mean not measured, and so does a face that is left out.
    r : int
        The order of the field, from 1.
    regions : array, str or list of str, optional
        The materials, whose borders no fit crosses: a label for each cell or each parent, the name
        of such cell data, or names of groups.
    barriers : int or bool array, optional
        The rows of thin dams and baffles inside the mesh, as numbers or a mask. No fit crosses
        them, and one that has zero flux is a wall.
    bounded : bool
        The divergence stays within the range of the means of a cell and its neighbours, unless
        those are smooth. True keeps it there even then, which costs the order beyond r = 2.
    workers : int
        The number of threads that build the fits, or -1 for all cores.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    MeshField, or an array of them
        The array has the leading axes of `fluxes`. Each field's `report` is a `FluxReport`.

    Notes
    -----
    **Method.** Each cell fits a polynomial of degree r - 1 to the fluxes around it, and leaves out
    the terms that would amplify their errors. The fits give the normal component on each face,
    which is set to zero on walls and shifted to carry the flux. The divergence is the cell's mean,
    and from r = 3 on a limited fit to the means around. Inside the cell, the field is the one with
    those normal components and that divergence that is nearest to the fit. Nothing is solved over
    the whole mesh. Real and imaginary parts are treated one by one.

    **Balance.** Rounded fluxes leave a divergence as small as their own imbalance. Where the means
    are smooth, the divergence may leave their range, and need not vanish in a cell that happens to
    balance. `bounded` allows neither, and a divergent flow then converges at order 2.5 at best.

    **Meshes.** A boundary face that is left out gives a warning, and one that has collapsed to an
    edge or a point is passed over. A polygon must list the hanging nodes on its sides.
    `Mesh.from_faces` splits a column of prisms alike in all its layers, so those may be thin,
    warped and of any outline. A mesh that is one cell thick has the order r along itself, and is
    constant across to within its own error.

    Examples
    --------
    >>> square = wf.Mesh.from_polygons([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> u = wf.from_fluxes(square, [[0, 1], [1, 2], [2, 3], [3, 0]], [0, 1, -1, 0])
    >>> u([[0.5, 0.25]])
    array([[ 0.5 , -0.25]])
    """
    operator = _Unbuilt(
        mesh, faces, r, regions=regions, barriers=barriers, bounded=bounded, workers=workers
    )
    return operator(fluxes, progress=progress)
