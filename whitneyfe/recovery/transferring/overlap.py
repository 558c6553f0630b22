"""How much of a new mesh an old one covers."""

import numpy as np

from ..._util.arrays import Array, chunks
from ..._util.workers import each
from ...mesh.mesh import Mesh, geometry_of
from ...mesh.search.clipping import WHOLE
from ...mesh.search.nearest import NearestSearch

_CELLS_PER_CHUNK = 2**10


def covered_shares(new: Mesh, old: Mesh, workers: int) -> Array:
    """The share of each new cell that lies in the old mesh.

    A solid cell that is clear of the old boundary is wholly inside or wholly outside, so only the
    others are clipped.
    """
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


def lost_share(shares: Array, new: Mesh, old: Mesh) -> float:
    """The share of the old mesh outside the new one; 0 if that is only round-off."""
    lost = 1 - float(shares @ new.cell_measures) / old.measure
    if lost <= WHOLE:
        return 0.0
    uncertain = old.clipper.uncertain_shares(geometry_of(old).vertices())
    return lost if lost > uncertain @ old.cell_measures / old.measure else 0.0
