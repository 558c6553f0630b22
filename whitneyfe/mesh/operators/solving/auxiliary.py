"""The two levels of a preconditioner for forms, after Hiptmair and Xu.

The fine level solves exactly on the unknowns of each cell, and adds the results up. What is left of
the error is smooth, and so near a continuous, piecewise linear field with one scalar for each
Cartesian component. That coarse level is a Laplacian, which algebraic multigrid handles.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy import sparse

from ...._linalg.krylov import Operator
from ...._linalg.multigrid import multigrid_cycle
from ...._linalg.sparse import block_rows, components
from ...._util.arrays import Array
from ....reference.bases import unknown_supports
from ....reference.exterior import compound, edge_vectors, minors
from ...geometry.aspect import facet_slopes
from ...geometry.base import Geometry
from ...topology.dofmap import DofMap
from ..scatter import Scatter


@dataclass(frozen=True)
class TwoLevels:
    """The preconditioner  fine + weight lift coarse lift^T.

    The cells overlap, so the fine level overshoots, and the `weight` makes up for that.
    """

    fine: sparse.csr_array
    lift: sparse.csr_array
    coarse: Operator
    weight: float = 4.0

    def smooth_part(self, residual: Array) -> Array:
        """The second term alone."""
        return self.lift @ (self.weight * self.coarse(self.lift.T @ residual))

    def __call__(self, residual: Array) -> Array:
        return self.fine @ residual + self.smooth_part(residual)


def cell_inverses(scatter: Scatter, blocks: Array, shifts: Array, workers: int) -> sparse.csr_array:
    """The fine level, from the block (cells, N, N) of a matrix on the unknowns of each cell.

    `shifts` (cells, N) are added to the diagonals, which lets a block be singular.
    """
    size = blocks.shape[1]

    def inverses(cells: slice) -> Array:
        return np.linalg.inv(blocks[cells] + shifts[cells, None] * np.eye(size))

    return scatter.assemble(inverses, size * size, workers)


def linear_fields(geometry: Geometry, dofmap: DofMap, k: int, r: int) -> sparse.csr_array:
    """The unknowns (dim, vertices C) of the form lambda_v dx_I, for each vertex and component."""
    topology = geometry.topology
    blocks = []
    for m, block in dofmap.blocks.items():
        supports = unknown_supports(m, k, r)[-block.per_face :]
        spans = minors(edge_vectors(supports[..., 1:])) / factorial(k)
        pull = compound(geometry.straight.corners(m=m)[1:], k)
        size = pull.shape[1]
        weights = np.einsum("sv,fs,fce->esvc", supports.mean(axis=1), spans, pull, optimize=True)
        columns = topology.subentities(m, 0)[..., None] * size + np.arange(size)
        shape = len(columns), block.per_face, -1
        width = topology.count(0) * size
        blocks.append(block_rows(weights.reshape(shape), columns.reshape(len(columns), -1), width))
    return sparse.csr_array(sparse.vstack(blocks, format="csr"))


def on_vertices(geometry: Geometry, matrices: Array, size: int = 1) -> sparse.csr_array:
    """The sum of the cells' `matrices` over `size` unknowns at each of their vertices."""
    scatter = Scatter(DofMap(geometry.topology, {0: size}))
    return scatter.assemble(matrices.__getitem__, matrices[0].size, 1)


def laplacian_cycle(geometry: Geometry, conductances: Array, size: int) -> Operator:
    """Multigrid for  sum over cells of conductance |grad v|^2,  on each of `size` components.

    Constants cost nothing, so it leaves them out: their round-off would grow without bound.
    """
    slopes = facet_slopes(geometry.straight.corners()[1:])
    cycle = multigrid_cycle(
        on_vertices(geometry, np.einsum("ije,kje,e->eik", slopes, slopes, conductances))
    )
    ends = geometry.topology.subentities(1, 0)
    _, pieces = components(ends[:, 0], ends[:, 1], geometry.topology.count(0))
    counts = np.bincount(pieces)

    def centred(values: Array) -> Array:
        return values - (np.bincount(pieces, values) / counts)[pieces]

    def on_each(data: Array) -> Array:
        columns = np.ascontiguousarray(data.reshape(-1, size).T)
        return np.column_stack([centred(cycle(centred(column))) for column in columns]).ravel()

    return on_each
