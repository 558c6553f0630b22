"""The weights of a form on curved faces: it is pulled back at each point."""

from functools import cached_property

import numpy as np

from ...._util.arrays import Array, Which
from ....element.callables import require_finite_values
from ....reference.exterior import edge_vectors, minors
from ....reference.frames import Frames, ambient_pull
from .face_quadrature import FaceQuadrature, SampledFaces
from .sources import local_faces


class CurvedFaceQuadrature(FaceQuadrature):
    """Its values are the components on the face, in units that give them the size of the form's.

    So its `pull` is a diagonal of those units.
    """

    def pull(self, corners: Array, faces: Which) -> Array:
        """See `FaceQuadrature`."""
        return _face_units(corners, self._basis.k)

    def _values(self, nodes: Array, batch: SampledFaces, faces: slice, strict: bool) -> list[Array]:
        geometry = self._basis.geometry
        barycentric = nodes.reshape(-1, self.m + 1)
        numbers = batch.numbers[faces]
        jets = geometry.jets(barycentric, numbers, self._basis.k > 0, batch.corners[..., faces])
        points = jets[0].reshape(geometry.d, -1).T
        columns = self._read(points.copy(order="F") if strict else points, self.m, numbers)
        if strict:
            require_finite_values(columns, points)
        if self._basis.k == 0:
            return [np.ascontiguousarray(column) for column in columns]

        pull = self._pull(jets[1:], barycentric, numbers)
        units = np.einsum("ffe->fe", batch.pull[..., faces])
        components = []
        with np.errstate(invalid="ignore", over="ignore"):
            for row, unit in zip(pull, units, strict=True):
                total = sum(entry * column for entry, column in zip(row, columns, strict=True))
                components.append((np.reshape(total, (-1, len(unit))) / unit).ravel())
        return components

    def _pull(self, tangents: Array, barycentric: Array, faces: Array) -> Array:
        """Matrices (C_face, C, Q E) from values to components on the faces."""
        basis = self._basis
        geometry = self._basis.geometry
        edges = tangents.reshape(self.m, geometry.d, -1)
        if not basis.needs_orientation:
            return ambient_pull(edges, basis.k, basis.proxy)
        if self.m == geometry.n:
            signs = np.tile(geometry.orientation[faces], len(barycentric))
            return Frames(edges, signs).pull(basis.k, basis.proxy)
        conormals = sum(self._conormals(barycentric, slots[faces]) for slots in self._sides)
        return np.reshape(conormals, (1, geometry.d, -1)) / 2

    @cached_property
    def _sides(self) -> Array:
        """The slots (2, facets) of the two cells at each facet; on the boundary, twice the one."""
        topology = self._basis.geometry.topology
        n = topology.n
        cells, numbers = topology.owners(n - 1)
        sides = np.tile(cells * (n + 1) + numbers, (2, 1))
        facets, _, others = topology.neighbours()
        sides[1, facets] = others
        return sides

    def _conormals(self, barycentric: Array, slots: Array) -> Array:
        """What gives the flux through facets of an embedded mesh from one side, (d, Q, E)."""
        geometry = self._basis.geometry
        n = geometry.n
        cells, numbers = np.divmod(slots, n + 1)
        conormals = np.empty((geometry.d, len(barycentric), len(cells)))
        for number, facet in enumerate(local_faces(n, n - 1)):
            chosen = numbers == number
            if chosen.any():
                pull = self._basis.maps(barycentric @ facet, cells[chosen]).pull(n - 1, "flux")
                span = minors(edge_vectors(facet[None, :, 1:]))[:, 0]
                conormals[..., chosen] = (span @ pull).T
        return conormals


def _face_units(corners: Array, k: int) -> Array:
    """Diagonal matrices (C_face, C_face, E) with the size of each component of straight faces."""
    sizes = np.linalg.norm(ambient_pull(corners[1:], k, "components"), axis=1)
    return np.eye(len(sizes))[..., None] * sizes
