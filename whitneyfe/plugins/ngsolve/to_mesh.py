"""A mesh of ours as one of NGSolve."""

from collections.abc import Iterable

import netgen.meshing
import ngsolve
import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.mesh import Mesh, geometry_of
from .._exchange.meshes import host_rows, require_convertible
from .._exchange.pairing import PairedCells, pair_host_cells
from .._exchange.tags import chosen_groups
from .._hosts import MAX_DIM
from .cells import NGSolveCells
from .polynomials import piecewise_polynomial
from .regions import Regions, facet_rows, regions


def to_ngsolve_mesh(mesh: Mesh, *, groups: Iterable[str] | None = None) -> ngsolve.Mesh:
    """A `Mesh` as an NGSolve mesh, with the same points and cells in the same order.

    Groups become materials, boundaries and named edges and points, with their tags as indices.
    What is left of the cells and of the boundary is named "default". Normals point outward.

    Parameters
    ----------
    mesh : Mesh
        Lines, triangles or tetrahedra, a surface in 3-D or a curve in 2-D. Curved cells become a
        deformation, as by ``SetDeformation``. Seams become identifications, which
        ``ngsolve.Periodic`` uses.
    groups : list of str, optional
        The groups to convert; all by default. Where they overlap a warning says how to select them.

    Returns
    -------
    ngsolve.Mesh
        The cells of a surface or a curve are its boundary elements.

    Notes
    -----
    A tag from 1 to 10,000 becomes the index of its region. Rows of a group that are no faces of the
    cells are left out, with a warning.

    NGSolve's integrals and matrices see a deformation, but its search ``mesh(x, y, z)`` does not:
    it takes points of the straight cells. On a surface, its spaces are ``SurfaceL2`` and
    ``HDivSurface``.

    Examples
    --------
    >>> from whitneyfe.plugins.ngsolve import to_ngsolve_mesh
    >>> to_ngsolve_mesh(wf.Mesh.box(2, 2, sides=True)).GetBoundaries()
    ('xmin', 'xmax', 'ymin', 'ymax')
    """
    n = require_convertible(mesh, "NGSolve").dim
    d = mesh.embedding_dim
    if n < d - 1 or len(mesh.cells) == 0:
        raise WhitneyError(f"NGSolve has no spaces on a curve in 3-D or on no cells, like {mesh}")
    # NGSolve keeps both sides of a seam.
    whole = mesh._with(shifts=None, check=False)
    whole = whole._with(groups=chosen_groups(whole, groups), check=False)

    built = netgen.meshing.Mesh(dim=d)
    built.AddPoints(np.pad(mesh.points, ((0, 0), (0, MAX_DIM - d))))
    for m in range(n, -1, -1):
        found = regions(whole, m)
        if m == n:
            rows = host_rows(mesh)
        elif m == n - 1:
            rows = facet_rows(whole, found.entities)
        else:
            rows = whole.topology.entities(m)[found.entities]
        _add_elements(built, rows, found)
    if mesh.shifts is not None:
        _identify(built, mesh, mesh.shifts)
    host = ngsolve.Mesh(built)
    if mesh.nodes is not None:
        _deform(host, whole)
    return host


def _add_elements(built: netgen.meshing.Mesh, rows: Array, found: Regions) -> None:
    m = rows.shape[1] - 1
    for name in found.names:
        built.AddRegion(name, dim=m)
    if m == 0:
        for point, index in zip(rows[:, 0].tolist(), found.indices.tolist(), strict=True):
            built.Add(netgen.meshing.Element0D(netgen.meshing.PointId(point + 1), index=index))
    elif len(rows):
        # One call takes one index. Setting them afterwards keeps the order of the rows.
        built.AddElements(dim=m, index=1, data=np.ascontiguousarray(rows, np.int32), base=0)
        getattr(built, f"Elements{m}D")().NumPy()["index"] = found.indices


def _identify(built: netgen.meshing.Mesh, mesh: Mesh, shifts: Array) -> None:
    """Pair the points that are one vertex, in one identification for each step between them."""
    twins = mesh.topology.ranks(np.arange(len(mesh.points)))
    shared = np.flatnonzero(np.bincount(twins)[twins] > 1)
    incidence = sparse.csr_array((np.ones(len(shared)), (shared, twins[shared])))
    one, other = (incidence @ incidence.T).nonzero()
    periods = ((mesh.points[other] - mesh.points[one]) @ np.linalg.pinv(shifts)).round()
    for number, step in enumerate(_steps(periods), 1):
        is_step = (periods == step).all(axis=1)
        for pair in (np.column_stack([one, other])[is_step] + 1).tolist():
            built.AddPointIdentification(*map(netgen.meshing.PointId, pair), number)


def _steps(periods: Array) -> Array:
    """The distinct rows that lead forward, the shortest first."""
    steps = np.unique(periods, axis=0)[::-1]
    leading = steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)]
    steps = steps[leading > 0]
    return steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")]


def _deform(host: ngsolve.Mesh, mesh: Mesh) -> None:
    """Give the straight cells of `host` the bulges of ours."""
    cells = NGSolveCells(host)
    geometry = geometry_of(mesh)

    def bulges(batch: PairedCells, points: Array) -> Array:
        ours = batch.from_host(points)
        return geometry.positions(ours, batch.cells) - geometry.straight.positions(
            ours, batch.cells
        )

    pairing = pair_host_cells(cells, mesh._with(nodes=None, keep_axes=True, check=False))
    family = ngsolve.VectorH1 if cells.d > 1 else ngsolve.H1
    deformation = ngsolve.GridFunction(family(host, order=mesh.degree))
    deformation.Set(
        piecewise_polynomial(cells, pairing, mesh.degree, bulges), definedon=cells.region
    )
    host.SetDeformation(deformation)
    pair_host_cells(NGSolveCells(host), mesh)  # refuses a shape that has not come out the same
