"""Forms that are infinite on an edge or at a vertex of the mesh.

Such a face cannot be sampled. It takes the trace of the L2 projection of the form in a cell beside
it, component by component. So a component that stays smooth there keeps its accuracy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import EPS, SOLVE
from ....element.callables import require_finite_values
from ....errors import WhitneyError
from ....reference.clouds import mode_values
from ....reference.quadrature import simplex_rule
from ...geometry.aspect import inradii
from ...geometry.base import Geometry
from .readers import Reader
from .sources import local_faces

# A face is examined if the form there is this many times as large as it typically is.
_SUSPECT = 4.0
# The form is compared at two depths in a cell: this fraction of the way to its centre, or
# clear of round-off if that is more, and then so many times as deep.
_DEPTH = 1e-9
_DEEPER = 1e2
# A form that grows like distance^-power is singular from this power on. A logarithm has 0.05.
_LEAST_POWER = 0.02


class Singularities(NamedTuple):
    """The singular faces of a formula of about this `size`, for a space of k-forms of order r."""

    read: Reader
    geometry: Geometry
    k: int
    r: int
    size: float

    def among(self, m: int, faces: Array, sizes: Array, with_boundary: bool) -> Array:
        """A mask of the m-faces on which the form is infinite, or huge by a near miss.

        `sizes` are those of its samples on them, or `with_boundary` on their boundaries too.
        """
        is_singular = ~np.isfinite(sizes)
        suspects = np.flatnonzero(~is_singular & (sizes > _SUSPECT * self.size))
        n = self.geometry.n
        if len(suspects) and (m < n or with_boundary):
            dimensions = range(min(m + 1, n)) if with_boundary else [m]
            is_singular[suspects] = self._grows_toward(m, faces[suspects], dimensions)
        if is_singular.any():
            self._require_integrable(m, faces[is_singular])
        return is_singular

    def holding_supports(self, m: int, faces: Array) -> Array:
        """A mask of the m-faces where the form is infinite all over a support in the boundary."""
        is_singular = self._grows_toward(m, faces, range(self.k, m))
        if is_singular.any():
            self._require_integrable(m, faces[is_singular])
        return is_singular

    def _grows_toward(self, m: int, faces: Array, dimensions: Sequence[int]) -> Array:
        """Whether the form is infinite on a face of one of these `dimensions` of each m-face."""
        cells, numbers = self.geometry.topology.owners(m, faces)
        own = local_faces(self.geometry.n, m)[numbers]
        places = np.concatenate([_inner_points(m, j) for j in dimensions])
        powers, _ = self._powers(cells, places @ own)
        return np.asarray((powers > _LEAST_POWER).any(axis=1))

    def _modes(self, cells: Array) -> Array:
        """Those (C, modes, E) of the L2 projection of degree r + 1 in the coordinates of cells."""
        degree = self.r + 1
        points, quadrature_weights = simplex_rule(self.geometry.n, 2 * degree + 2)
        values = self._values(cells, np.broadcast_to(points, (len(cells), *points.shape)))
        return (mode_values(degree, points) * quadrature_weights) @ values

    def read_projection(self, points: Array, m: int, faces: Array) -> list[Array]:
        """A `Reader` of the L2 projection in the owners of the faces."""
        cells, _ = self.geometry.topology.owners(m, faces)
        barycentric = self.geometry.barycentric(points, np.tile(cells, len(points) // len(cells)))
        table = mode_values(self.r + 1, barycentric)
        values = np.einsum(
            "cie,iqe->cqe", self._modes(cells), table.reshape(len(table), -1, len(cells))
        )
        return list(values.reshape(len(values), -1))

    def _require_integrable(self, m: int, faces: Array) -> None:
        """Toward a j-face of the cells around these faces, the power must be below n - j."""
        topology = self.geometry.topology
        n = topology.n
        cells = np.flatnonzero(np.isin(topology.cell_entities(m), faces).any(axis=1))
        if self.k == 0:
            self._require_finite_facets(m, faces, cells)
        for j in range(n):
            places = _inner_points(n, j)
            powers, points = self._powers(
                cells, np.broadcast_to(places, (len(cells), *places.shape))
            )
            limit = _LEAST_POWER if self.k == 0 and j == n - 1 else n - j - _LEAST_POWER
            if (powers > limit).any():
                cell, place = np.unravel_index(np.argmax(powers), powers.shape)
                why = "it has no values there" if limit == _LEAST_POWER else "it is not integrable"
                raise WhitneyError(
                    f"the form is not finite at the point {points[cell, place].tolist()}: it grows "
                    f"like the distance to the power -{powers.max():.2g}, so {why}"
                )

    def _require_finite_facets(self, m: int, faces: Array, cells: Array) -> None:
        """No continuous function is near one that is infinite all over a facet of these cells."""
        n = self.geometry.n
        on_facets = self.geometry.positions(_inner_points(n, n - 1), cells).swapaxes(0, 1)
        if np.isinf(self.read(on_facets.reshape(-1, self.geometry.d), n, cells)).any():
            points = self.geometry.positions(_inner_points(m, m), faces)[:, 0]
            require_finite_values(self.read(points.copy(), m, faces), points)

    def _powers(self, cells: Array, places: Array) -> tuple[Array, Array]:
        """How fast the form grows toward barycentric `places` (E, P, n+1), and where those are."""
        corners = self.geometry.straight.corners(cells)
        rounding = EPS * np.abs(corners[0]).max(axis=0) / inradii(corners[1:])
        depths = np.clip(SOLVE * rounding, _DEPTH, 0.1 / _DEEPER)[:, None, None]
        inward = 1 / places.shape[2] - places
        near, far = (
            np.abs(self._values(cells, places + depth * inward)).max(axis=0).T
            for depth in (depths, _DEEPER * depths)
        )
        # What is smaller than the form typically is has not grown.
        floor = self.size or np.finfo(float).tiny
        powers = np.log(np.maximum(near, floor) / np.maximum(far, floor)) / np.log(_DEEPER)
        return powers, self.geometry.positions(places, cells)

    def _values(self, cells: Array, barycentric: Array) -> Array:
        """The finite values (C, P, E) at coordinates (E, P, n+1) in cells."""
        points = self.geometry.positions(barycentric, cells).swapaxes(0, 1)
        points = points.reshape(-1, self.geometry.d)
        columns = self.read(points.copy(), self.geometry.n, cells)
        require_finite_values(columns, points)
        return np.reshape(columns, (len(columns), -1, len(cells)))


def _inner_points(m: int, j: int) -> Array:
    """A barycentric point (F, m+1) inside each j-face of an m-simplex, away from any symmetry."""
    generic = np.sqrt(np.arange(2.0, j + 3))
    return generic / generic.sum() @ local_faces(m, j)
