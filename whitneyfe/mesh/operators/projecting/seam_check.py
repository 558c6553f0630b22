"""A formula on a periodic mesh is read on one side of each seam, so the other should agree."""

import numpy as np

from ...._util.arrays import Array
from ....element.callables import Trial
from ....element.form_weights import inner_points
from ....errors import warn
from ....reference.exterior import compound, edge_vectors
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
    if geometry.period is None or basis.k == n:
        return
    facets, *slots = topology.neighbours()
    places = local_faces(n, n - 1)
    one, other = topology.first_points_across()
    seam = np.flatnonzero(one != other)
    seam = seam[:: 1 + len(seam) // _TRIAL_FACETS]
    if len(seam) == 0:
        return

    def trace(side: Array) -> tuple[Array, Array, Array]:
        """The components (E, C_face) on the facets, the values (C, E), and the points."""
        cells, numbers = np.divmod(side[seam], n + 1)
        inside = inner_points(np.eye(n)[None]) @ places[numbers]
        points = geometry.positions(inside, cells)[:, 0]
        to_facet = compound(edge_vectors(places[numbers, :, 1:]), basis.k).transpose(2, 0, 1)
        pull = to_facet @ basis.maps(inside, cells).pull(basis.k, basis.proxy)[:, 0]
        pull = pull / np.linalg.norm(pull, axis=2, keepdims=True)
        values = np.array(read(points.copy(), n - 1, facets[seam]))
        values[~np.isfinite(values)] = np.nan
        return np.einsum("efc,ce->ef", pull, values), values, points

    (here, values, points), (there, others, _) = map(trace, slots)
    jumps = np.abs(here - there).max(axis=1)
    if (
        basis.needs_orientation
    ):  # the surface may have a kink, where only a jump in the values counts
        jumps = np.minimum(jumps, np.abs(values - others).max(axis=0))
    jumps = np.nan_to_num(jumps)
    if jumps.max() > max(_SAME_TRACE, _ROUNDINGS * trial.precision) * trial.size > 0:
        warn(
            f"the form is not periodic: across the seam at {points[jumps.argmax()].tolist()} it "
            f"jumps by {jumps.max():.2g}, and only one side is read; pass conforming=False to keep "
            "the jump"
        )
