"""The cells of an NGSolve mesh, and values in them."""

import ngsolve
import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import EPS
from ...errors import WhitneyError
from .._exchange.pairing import HostCells

# Netgen's numbers for triangles and tetrahedra, and for their kin of the second order.
_LINEAR_TYPES = (10, 20)
_QUADRATIC_TYPES = (12, 21)
_BY_CODIMENSION = (ngsolve.VOL, ngsolve.BND, ngsolve.BBND, ngsolve.BBBND)


def elements(mesh: ngsolve.Mesh, m: int) -> tuple[Array, Array]:
    """The point numbers (F, m+1), from 0, of the elements of dimension m, and their indices."""
    if m == 0:
        listed = list(mesh.Elements(_BY_CODIMENSION[mesh.dim]))
        points = np.array([element.vertices[0].nr for element in listed], dtype=np.intp)
        return points[:, None], np.array([element.index + 1 for element in listed], dtype=np.intp)
    records = _records(mesh, m)
    if len(records) == 0:
        return np.empty((0, m + 1), dtype=np.intp), np.empty(0, dtype=np.intp)
    return records["nodes"][:, : m + 1].astype(np.intp) - 1, records["index"].astype(np.intp)


def _records(mesh: ngsolve.Mesh, m: int) -> Array:
    return getattr(mesh.ngmesh, f"Elements{m}D")().NumPy()


class NGSolveCells(HostCells):
    """The elements of the highest dimension; see `HostCells`.

    NGSolve puts the last vertex of an element at the origin, so that one is vertex 0 here.
    """

    def __init__(self, mesh: ngsolve.Mesh) -> None:
        if not isinstance(mesh, ngsolve.Mesh):
            raise WhitneyError(
                f"expected an ngsolve.Mesh, not {type(mesh).__module__}.{type(mesh).__name__}; "
                "ngsolve.Mesh(mesh) wraps one of Netgen"
            )
        if mesh.comm.size > 1:
            raise WhitneyError("an NGSolve mesh that is spread over MPI ranks cannot be converted")
        if any(layer is not None for layer in mesh.GetPMLTrafos()):
            raise WhitneyError(
                "the NGSolve mesh has a perfectly matched layer, whose coordinates are complex; "
                "call UnSetPML on its regions first"
            )
        self.mesh = mesh
        self.name = "NGSolve"
        self.precision = EPS
        self.d = mesh.dim
        counts = {m: mesh.GetNE(_BY_CODIMENSION[self.d - m]) for m in range(1, self.d + 1)}
        self.n = max((m for m in counts if counts[m]), default=0)
        if self.n == 0:
            raise WhitneyError("the NGSolve mesh has no elements")
        self.count = counts[self.n]
        self.kind = _BY_CODIMENSION[self.d - self.n]
        self.region = mesh.Region(self.kind)
        self.degree = self._degree()
        self._point = mesh.MapToAllElements(ngsolve.IntegrationRule([(0, 0, 0)], [1]), self.kind)

    def _degree(self) -> int:
        records = _records(self.mesh, self.n)
        if self.n == 1:
            is_quadratic = (records["nodes"][:, 2] > 0).any()
        elif np.isin(records["type"], _LINEAR_TYPES + _QUADRATIC_TYPES).all():
            is_quadratic = np.isin(records["type"], _QUADRATIC_TYPES).any()
        else:
            raise WhitneyError(
                "the NGSolve mesh has quadrilaterals, prisms, pyramids or hexahedra, and only "
                "simplices are converted"
            )
        deformation = self.mesh.deformation
        deformed = 1 if deformation is None else deformation.space.globalorder
        return int(max(1 + is_quadratic, self.mesh.GetCurveOrder(), deformed))

    def evaluate(self, f: ngsolve.CoefficientFunction, barycentric: Array, rows: Array) -> Array:
        """The values (E, Q, C) of a function in the cells `rows` at coordinates (Q, n+1)."""
        points = np.repeat(self._point[rows], len(barycentric))
        for axis, coordinates in zip("xyz", barycentric.T[1:], strict=False):
            points[axis] = np.tile(coordinates, len(rows))
        return f(points).reshape(len(rows), len(barycentric), f.dim)

    def positions(self, barycentric: Array, rows: Array) -> Array:
        """See `HostCells`."""
        position = ngsolve.CoefficientFunction((ngsolve.x, ngsolve.y, ngsolve.z)[: self.d])
        return self.evaluate(position, barycentric, rows)
