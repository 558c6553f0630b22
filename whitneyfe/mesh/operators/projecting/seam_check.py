"""A formula on a periodic mesh is read on one side of each seam, so the other should agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import LONG
from ....element.callables import Trial
from ....element.form_weights import inner_points
from ....errors import Phrase, warn
from ....reference.exterior import compound, edge_vectors
from ..global_basis import GlobalBasis
from .readers import Reader
from .sources import local_faces

_TRIAL_FACETS = 64
# The two traces agree if they differ by less than this fraction of the form, or its round-off.
_SAME_TRACE = 1e-6


class SeamSide(NamedTuple):
    """A point (E, d) in each trial facet, and the maps (E, C_face, C) from values to the trace."""

    points: Array
    pull: Array


class Seams:
    """Some `facets` in the seams of the mesh of a basis, and their two `sides`; or none at all."""

    def __init__(self, basis: GlobalBasis) -> None:
        self._basis = basis
        topology = basis.geometry.topology
        self.facets = np.empty(0, dtype=np.intp)
        self.sides: list[SeamSide] = []
        if len(basis.geometry.shifts) == 0 or basis.k == topology.n:
            return
        facets, *slots = topology.neighbours()
        one, other = topology.first_points_across()
        seam = np.flatnonzero(one != other)
        seam = seam[:: 1 + len(seam) // _TRIAL_FACETS]
        if len(seam):
            self.facets = facets[seam]
            self.sides = [self._side(side[seam]) for side in slots]

    def _side(self, slots: Array) -> SeamSide:
        basis = self._basis
        n = basis.geometry.n
        cells, numbers = np.divmod(slots, n + 1)
        places = local_faces(n, n - 1)[numbers]
        inside = inner_points(np.eye(n)[None]) @ places
        to_facet = compound(edge_vectors(places[..., 1:]), basis.k).transpose(2, 0, 1)
        pull = to_facet @ basis.maps(inside, cells).pull(basis.k, basis.proxy)[:, 0]
        points = basis.geometry.positions(inside, cells)[:, 0]
        return SeamSide(points, pull / np.linalg.norm(pull, axis=2, keepdims=True))

    def warn_of_jumps(self, found: list[Array], size: Callable[[], float], noise: float) -> None:
        """Compare the values (C, E) on the two sides, which have this relative `noise`.

        The `size` of the whole form is asked for only if they differ beside their own.
        """
        if not self.sides:
            return
        values = np.where(np.isfinite(found), found, np.nan)
        here, there = np.einsum("sefc,sce->sef", [side.pull for side in self.sides], values)
        jumps = np.abs(here - there).max(axis=1)
        # A surface may have a kink, where only a jump in the values counts.
        if self._basis.needs_orientation:
            jumps = np.minimum(jumps, np.abs(values[0] - values[1]).max(axis=0))
        jumps = np.nan_to_num(jumps)
        allowed = max(_SAME_TRACE, LONG * noise)
        if jumps.max() <= allowed * np.nan_to_num(np.abs(values)).mean():
            return
        if jumps.max() > allowed * size() > 0:
            place = self.sides[0].points[jumps.argmax()]
            warn(
                f"the form is not periodic: across the seam at {place.tolist()} it jumps by "
                f"{jumps.max():.2g}, and only one side is read",
                cure=Phrase("pass {} to keep the jump", conforming=False),
            )


def warn_unless_periodic(read: Reader, trial: Trial, basis: GlobalBasis) -> None:
    """Compare the traces of a form from the two sides of some facets in the seams."""
    seams = Seams(basis)
    m = basis.geometry.n - 1
    found = [np.array(read(side.points.copy(), m, seams.facets)) for side in seams.sides]
    seams.warn_of_jumps(found, lambda: trial.size, trial.precision)
