"""A formula on a periodic mesh is read on one side of each seam, so the other should agree."""

import numpy as np

from ...._util.arrays import Array
from ....element.callables import Trial
from ....element.form_weights import inner_points
from ....errors import warn
from ....reference.frames import ambient_pull
from ..global_basis import GlobalBasis
from .readers import Reader
from .sources import local_faces

_TRIAL_FACETS = 64
# The two traces agree if they differ by less than this share of the form, or so many roundings.
_SAME_TRACE = 1e-6
_ROUNDINGS = 100


def warn_unless_periodic(read: Reader, trial: Trial, basis: GlobalBasis) -> None:
    """Compare the traces of a form from the two sides of some facets in the seams."""
    geometry = basis.geometry
    topology = geometry.topology
    n = geometry.n
    if geometry.period is None or basis.k == n or basis.needs_orientation:
        return
    facets, *slots = topology.neighbours()
    places = local_faces(n, n - 1)
    firsts = places[:, 0].argmax(axis=1)
    one, other = (topology.cells[side // (n + 1), firsts[side % (n + 1)]] for side in slots)
    seam = np.flatnonzero(one != other)
    seam = seam[:: 1 + len(seam) // _TRIAL_FACETS]
    if len(seam) == 0:
        return

    def trace(side: Array) -> tuple[Array, Array]:
        cells, numbers = np.divmod(side[seam], n + 1)
        inside = inner_points(np.eye(n)[None]) @ places[numbers]
        points = geometry.positions(inside, cells)[:, 0]
        edges = places[numbers, 1:, 1:] - places[numbers, :1, 1:]
        tangents = np.einsum("eai,ije->aje", edges, geometry.maps(inside, cells).frames.edges)
        pull = ambient_pull(tangents, basis.k, basis.proxy)
        pull = pull / np.linalg.norm(pull, axis=1, keepdims=True)
        return np.einsum("fce,ce->fe", pull, read(points.copy(), n - 1, facets[seam])), points

    (here, points), (there, _) = map(trace, slots)
    with np.errstate(invalid="ignore"):
        jumps = np.nan_to_num(np.abs(here - there).max(axis=0), posinf=0)
    if jumps.max() > max(_SAME_TRACE, _ROUNDINGS * trial.precision) * trial.size > 0:
        warn(
            f"the form is not periodic: across the seam at {points[jumps.argmax()].tolist()} it "
            f"jumps by {jumps.max():.2g}, and only one side is read; pass conforming=False to keep "
            "the jump"
        )
