"""How much of a new mesh an old one covers."""

import numpy as np

from ..._util.arrays import Array, listing
from ..._util.tolerances import chunks
from ..._util.workers import each
from ...errors import WhitneyError
from ...mesh.geometry.affine.clipping import WHOLE
from ...mesh.geometry.affine.nearest import NearestSearch
from ...mesh.geometry.polynomial.charts import CHART_ERROR, cell_hulls, nearby_cells
from ...mesh.geometry.polynomial.overlay import Overlay
from ...mesh.mesh import Mesh, geometry_of

_CELLS_PER_CHUNK = 2**10
_CURVED_CELLS_PER_CHUNK = 2**7


def is_polynomial(*meshes: Mesh) -> bool:
    """Whether one of them has polynomial cells."""
    return any(mesh.nodes is not None for mesh in meshes)


def covered_shares(new: Mesh, old: Mesh, workers: int) -> Array:
    """The share of each new cell that lies in the old mesh.

    A solid cell that is clear of the old boundary is wholly inside or wholly outside, so only the
    others are clipped.
    """
    if is_polynomial(new, old):
        return _curved_shares(new, old, workers)
    geometry = geometry_of(new)
    old_geometry = geometry_of(old)
    clipper = old.clipper
    vertices = geometry.vertices()
    shares = np.empty(len(vertices))
    is_cut = np.ones(len(vertices), dtype=bool)
    rim = old.topology.boundary_facets()
    if len(rim) and not geometry.is_embedded and old_geometry.period is None:
        is_cut = NearestSearch(old_geometry.vertices(rim, old.dim - 1)).may_meet(vertices)
        shares[~is_cut] = old.locate(vertices[~is_cut].mean(axis=1), workers=workers) >= 0
    cut = np.flatnonzero(is_cut)
    runs = [cut[run] for run in chunks(len(cut), 1, _CELLS_PER_CHUNK)]
    found = each(lambda cells: clipper.cover(vertices[cells]), runs, workers)
    for cells, covered in zip(runs, found, strict=True):
        shares[cells] = covered
    return shares


def _curved_shares(new: Mesh, old: Mesh, workers: int) -> Array:
    """Likewise. A cell is clear of the old boundary if it is clear of the cells along that."""
    geometry = geometry_of(new)
    is_outer = np.full(len(old.cells), geometry.is_embedded)
    is_outer[old.topology.owners(old.dim - 1, old.topology.boundary_facets())[0]] = True

    def job(run: slice) -> Array:
        cells = np.arange(run.start, run.stop)
        controls = cell_hulls(geometry, cells)
        numbers, met, _ = nearby_cells(old.locator, controls)
        cut = np.unique(numbers[is_outer[met]])
        shares = 1.0 * (old.locator.locate(geometry.centres(cells)) >= 0)
        shares[cut] = Overlay(old.locator, new.dim, controls[cut]).shares()
        return shares

    runs = chunks(len(new.cells), 1, _CURVED_CELLS_PER_CHUNK)
    shares = np.concatenate(list(each(job, runs, workers)))
    errors = CHART_ERROR + old.clipper.uncertain_shares(geometry.vertices())
    if len(twice := np.flatnonzero(shares > 1 + errors)):
        raise WhitneyError(
            f"new cells {listing(twice)} lie in old cells that overlap, so they have no one "
            "integral; repair the old mesh"
        )
    return np.where(shares > 1 - errors, 1.0, np.where(shares < WHOLE, 0.0, shares))


def lost_share(shares: Array, new: Mesh, old: Mesh) -> float:
    """The share of the old mesh outside the new one; 0 if that is only round-off."""
    lost = 1 - float(shares @ new.cell_measures) / old.measure
    if lost <= (CHART_ERROR if is_polynomial(new, old) else WHOLE):
        return 0.0
    uncertain = old.clipper.uncertain_shares(geometry_of(old).vertices())
    return lost if lost > uncertain @ old.cell_measures / old.measure else 0.0
