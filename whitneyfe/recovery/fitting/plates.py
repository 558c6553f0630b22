"""What the multilevel solver needs for the curvature penalty: its coarse level, and its kernel."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ..._linalg.krylov import Operator
from ..._linalg.minimisation import DirectMinimiser
from ..._linalg.multigrid import multigrid_cycle
from ..._linalg.sparse import block_rows, components, factorisation_time
from ..._util.arrays import Array
from ...mesh.geometry.base import Geometry
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.topology.dofmap import DofMap
from ...reference.bases import weight_basis
from .curvature import Curvature

# The coarse level is factorised if that takes fewer seconds than this.
_QUICK = 2.0
# A plate couples a vertex with the neighbours of its neighbours, about so many along each axis.
_REACH = 3.0
# Added to the diagonal of the coarse matrix, relative to it, in case that is singular.
_SHIFT = 1e-13


def cell_pieces(geometry: Geometry) -> tuple[int, Array]:
    """The number of pieces that hang together by facets, and the piece of each cell."""
    topology = geometry.topology
    _, left, right = topology.neighbours()
    corners = topology.n + 1
    return components(left // corners, right // corners, len(topology.cells))


def vertex_pieces(geometry: Geometry) -> Array | None:
    """The piece of each vertex; None if two pieces touch, and so have a hinge between them."""
    _, of_cells = cell_pieces(geometry)
    corners = geometry.topology.cell_entities(0)
    pieces = np.empty(geometry.topology.count(0), of_cells.dtype)
    pieces[corners] = of_cells[:, None]
    return pieces if (pieces[corners] == of_cells[:, None]).all() else None


class CoarsePlate:
    """Continuous, piecewise linear fields with `size` components, on a solid without hinges."""

    def __init__(self, geometry: Geometry, size: int) -> None:
        self._geometry = geometry
        self._size = size
        pieces = vertex_pieces(geometry)
        assert pieces is not None
        self._pieces = pieces
        hats = weight_basis(geometry.n, 0, 1)
        basis = GlobalBasis(geometry, DofMap(geometry.topology, {0: 1}), hats, "components")
        scalar = basis.cell_count * Curvature(basis).matrix()
        self._bending = sparse.kron(scalar, sparse.eye_array(size), format="csr")

    def _linear(self, axes: Array) -> Array:
        """The values (V C, K) of 1 and of the coordinates along `axes` (d, A), in each component.

        The coordinates are centred and scaled on each piece.
        """
        geometry = self._geometry
        pieces = self._pieces
        counts = np.bincount(pieces)
        columns = [np.ones(len(pieces))]
        for coordinate in (geometry.vertices(m=0)[:, 0] @ axes).T:
            centred = coordinate - (np.bincount(pieces, coordinate) / counts)[pieces]
            columns.append(centred / np.sqrt(np.bincount(pieces, centred**2) / counts)[pieces])
        return np.kron(np.column_stack(columns), np.eye(self._size))

    def kernel(self) -> tuple[sparse.csr_array, Array]:
        """The fields (V C, K) that do not bend, and the piece of each."""
        geometry = self._geometry
        period = geometry.period
        values = self._linear(np.eye(geometry.d) if period is None else null_space(period.shifts))
        per_piece = values.shape[1]
        count = int(self._pieces.max()) + 1
        columns = self._pieces[:, None] * per_piece + np.arange(per_piece)
        blocks = values.reshape(len(columns), self._size, per_piece)
        return block_rows(blocks, columns, count * per_piece), np.repeat(
            np.arange(count), per_piece
        )

    def inverse(self, of_data: sparse.csr_array, stiffness: float) -> Operator:
        """About that of  of_data + stiffness (R times the number of cells)."""
        n = self._geometry.n
        matrix = of_data + stiffness * self._bending
        if factorisation_time(len(self._pieces), self._size, _REACH**n, n) < _QUICK:
            return DirectMinimiser(matrix, matrix.diagonal(), shift=_SHIFT).inverse
        return multigrid_cycle(matrix, self._size, self._linear(np.eye(n)))
