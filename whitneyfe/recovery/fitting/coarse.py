"""The coarse level of the multilevel solver: continuous, piecewise linear fields.

Its unknowns are the values at the vertices: in Cartesian axes in a solid, and in tangent axes on an
embedded mesh, where a normal part would be no field at all.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.krylov import Operator
from ..._linalg.minimisation import DirectMinimiser
from ..._linalg.multigrid import multigrid_cycle
from ..._linalg.sparse import SMALL_SEPARATOR, block_rows, components, separator_size
from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR
from ...mesh.geometry.base import Geometry
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.operators.solving.auxiliary import linear_fields, on_vertices
from ...mesh.topology.dofmap import DofMap
from ...reference.unknowns import trimmed_unknowns
from .curvature import Curvature
from .roughness import Roughness

# The curvature couples a vertex with the neighbours of its neighbours: so many along each axis.
_STENCIL_WIDTH = 3.0
# The curvature of the scalars counts this much more, which gave the fewest iterations.
_STIFFENING = 5.0
# An axis is tangential at a vertex if its eigenvalue is above this fraction of the largest.
_LEAST_EIGENVALUE = 0.1


def cell_pieces(geometry: Geometry) -> tuple[int, Array]:
    """The number of pieces that are connected through facets, and the piece of each cell."""
    topology = geometry.topology
    _, left, right = topology.neighbours()
    corners = topology.n + 1
    return components(left // corners, right // corners, len(topology.cells))


class CoarseLevel:
    """The coarse level for the fields of a basis, whose penalty is `roughness`.

    Attributes
    ----------
    prolongation : sparse array (dim, A)
        From the values at the vertices to the coefficients in the basis.
    """

    def __init__(self, basis: GlobalBasis, roughness: Roughness) -> None:
        self._roughness = roughness
        self._basis = basis
        self._geometry = basis.geometry
        self._size = basis.local.dense.shape[1]
        self._axes = _tangent_axes(basis) if self._size < basis.value_size else None
        fields = linear_fields(basis)
        self.prolongation = fields if self._axes is None else fields @ self._axes

    def inverse(self, grams: Array, stiffness: float, is_curvature: bool) -> Operator:
        """An approximate inverse of the matrix of a fit on this level.

        `grams` (cells, C, C) is the data term of the constant fields in each cell, and `stiffness`
        the factor of the penalty.
        """
        geometry = self._geometry
        corners = geometry.n + 1
        size = self._basis.value_size
        masses = (np.eye(corners) + 1) / (corners * (corners + 1))
        local = np.einsum("ab,eij->eaibj", masses, grams).reshape(-1, *(corners * size,) * 2)
        if not is_curvature:  # the Laplacian of a regular cell
            local += (
                stiffness / len(grams) * np.kron(2 * np.eye(corners) - 2 / corners, np.eye(size))
            )
        matrix = on_vertices(geometry, local, size)
        vertices = geometry.topology.count(0)
        near_null = np.tile(np.eye(size), (vertices, 1))
        if is_curvature:
            near_null = self._linear_values(np.eye(geometry.d), np.zeros(vertices, np.intp))
        if self._axes is not None:
            matrix = self._axes.T @ matrix @ self._axes
            near_null = self._axes.T @ near_null
        if is_curvature:
            matrix = matrix + stiffness * self._curvature

        separator = separator_size(vertices, self._size, _STENCIL_WIDTH, geometry.n)
        if is_curvature and separator <= SMALL_SEPARATOR:
            cycle: Operator = DirectMinimiser(matrix, matrix.diagonal(), shift=SOLVE_ERROR).inverse
        else:
            is_uniform = matrix.shape[0] == vertices * self._size
            cycle = multigrid_cycle(matrix, self._size if is_uniform else 1, near_null)
        return lambda residual: self.prolongation @ cycle(self.prolongation.T @ residual)

    @cached_property
    def _curvature(self) -> sparse.csr_array:
        """The curvature penalty on this level.

        That of tangential fields is the Galerkin product, since they turn with the surface at no
        cost. Otherwise each component has that of a scalar on the straight cells, which is cheaper.
        """
        if self._axes is not None:
            rows = self._roughness.rows @ self.prolongation
            return sparse.csr_array(rows.T @ rows)
        geometry = self._geometry.straight
        hats = trimmed_unknowns(geometry.n, 0, 1)
        dofmap = DofMap(geometry.topology, hats.per_face)
        scalars = GlobalBasis(geometry, dofmap, hats.basis(geometry.n), "components", hats)
        identity = _STIFFENING * sparse.eye_array(self._size)
        return sparse.csr_array(sparse.kron(Curvature(scalars).matrix, identity, format="csr"))

    def _linear_values(self, axes: Array, pieces: Array) -> Array:
        """The values (V C, K) of 1 and of the coordinates along `axes` (d, A), in each component.

        The coordinates are centred and scaled on each of the `pieces` (V,) of the vertices.
        """
        counts = np.bincount(pieces)
        columns = [np.ones(len(pieces))]
        for coordinate in (self._geometry.vertices(m=0)[:, 0] @ axes).T:
            centred = coordinate - (np.bincount(pieces, coordinate) / counts)[pieces]
            spread = np.sqrt(np.bincount(pieces, centred**2) / counts)
            columns.append(centred / np.where(spread > 0, spread, 1)[pieces])
        return np.kron(np.column_stack(columns), np.eye(self._basis.value_size))

    def linear_on_pieces(self, of_cells: Array) -> tuple[sparse.csr_array, Array] | None:
        """The fields (dim, K) that are linear on one piece of a straight solid, and that piece.

        `of_cells` is the piece of each cell. The result is None if two pieces touch.
        """
        geometry = self._geometry
        corners = geometry.topology.cell_entities(0)
        pieces = np.empty(geometry.topology.count(0), of_cells.dtype)
        pieces[corners] = of_cells[:, None]
        if (pieces[corners] != of_cells[:, None]).any():
            return None
        # A linear field is constant along the periods.
        across = np.linalg.qr(geometry.shifts.T, mode="complete")[0][:, len(geometry.shifts) :]
        values = self._linear_values(across, pieces)
        count = int(pieces.max()) + 1
        per_piece = values.shape[1]
        columns = pieces[:, None] * per_piece + np.arange(per_piece)
        blocks = values.reshape(len(pieces), self._size, per_piece)
        fields = self.prolongation @ block_rows(blocks, columns, count * per_piece)
        return fields, np.repeat(np.arange(count), per_piece)


def _tangent_axes(basis: GlobalBasis) -> sparse.csr_array:
    """Orthonormal columns (V C, A) for the values at each vertex that are tangential to its cells.

    They are the leading eigenvectors of the sum of the cells' tangential projections. A vertex on
    a crease has more of them than one on a smooth surface.
    """
    geometry = basis.geometry
    maps = basis.maps(geometry.centre)
    projections = maps.push(basis.k, basis.proxy) @ maps.pull(basis.k, basis.proxy)
    sums = np.zeros((geometry.topology.count(0), *projections.shape[2:]))
    np.add.at(sums, geometry.topology.cell_entities(0), projections)
    values, vectors = np.linalg.eigh(sums)
    columns = np.arange(values.size).reshape(values.shape)
    is_tangential = values > _LEAST_EIGENVALUE * values[:, -1:]
    return block_rows(vectors, columns, columns.size)[:, is_tangential.ravel()]
