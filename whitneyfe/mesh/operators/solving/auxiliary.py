"""The two levels of a preconditioner for forms, after Hiptmair and Xu.

The fine level solves exactly on the unknowns of each cell, and adds the results up. What is left of
the error is smooth, and so near a continuous, piecewise linear field with one scalar for each
Cartesian component. That coarse level is a Laplacian, which algebraic multigrid handles.
"""

from math import factorial

import numpy as np
from scipy import sparse

from ...._linalg.krylov import Operator
from ...._linalg.multigrid import multigrid_cycle
from ...._linalg.sparse import block_rows, components
from ...._util.arrays import Array
from ...._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, chunks
from ....reference.clouds import mode_means, mode_values
from ....reference.exterior import edge_vectors, minors
from ....reference.traces import as_columns
from ...geometry.aspect import facet_slopes
from ...geometry.base import Geometry
from ...topology.dofmap import DofMap
from ..global_basis import GlobalBasis
from ..scatter import Scatter


def coarse_factor(n: int) -> float:
    """The factor on the coarse level that makes up for the overlap of the fine level's cells."""
    return 2.0 ** min(n - 1, 2)


def cell_inverses(scatter: Scatter, blocks: Array, shifts: Array, workers: int) -> sparse.csr_array:
    """The fine level, from the block (cells, N, N) of a matrix on the unknowns of each cell.

    `shifts` (cells, N) are added to the diagonals, which lets a block be singular.
    """
    size = blocks.shape[1]

    def inverses(cells: slice) -> Array:
        return np.linalg.inv(blocks[cells] + shifts[cells, None] * np.eye(size))

    return scatter.assemble(inverses, size * size, workers)


def _interpolation(basis: GlobalBasis, points: Array, weights: Array) -> Array:
    """The map (N, Q, C_ref) from components at the points of a rule to the unknowns of a cell.

    The points give a polynomial form, of which the unknowns are the weights. If they are no
    weights, they are the coefficients of its L2 projection on the unit simplex.
    """
    forms = basis.local
    to_modes = mode_values(forms.degree, points) * weights
    if basis.unknowns is None:
        inverse = np.linalg.pinv(as_columns(forms)).reshape(forms.size, len(to_modes), -1)
        return np.einsum("ipI,pq->iqI", inverse, to_modes) / np.sqrt(factorial(forms.n))
    supports = basis.unknowns.supports(forms.n)
    spans = minors(edge_vectors(supports[..., 1:])) / factorial(forms.k)
    return np.einsum("iq,Ii->iqI", mode_means(forms.degree, supports) @ to_modes, spans)


def constant_forms(basis: GlobalBasis) -> Array:
    """The unknowns (N, C_ref) in a cell of each constant form dxi_I."""
    return _interpolation(basis, *basis.geometry.rule(basis.local.degree)).sum(axis=1)


def linear_fields(basis: GlobalBasis) -> sparse.csr_array:
    """The unknowns (dim, vertices C) of the field lambda_v e_c, for each vertex and component.

    Each unknown is taken in one of the cells that have it.
    """
    geometry = basis.geometry
    dofs = basis.dofmap.cell_dofs
    points, weights = geometry.rule(2 * basis.local.degree + 1)
    to_unknowns = np.einsum("iqI,qv->qIiv", _interpolation(basis, points, weights), points)
    over_a_cell = to_unknowns.sum(axis=0, keepdims=True)
    owners = np.empty(basis.dofmap.size, np.intp)
    owners[dofs] = np.arange(len(dofs))[:, None]
    size = basis.value_size
    entries = np.empty((len(owners), geometry.n + 1, size))
    for run in chunks(len(dofs), over_a_cell.size, MEMORY_CHUNK):
        maps = basis.maps(points, run)
        table = over_a_cell if maps.per_cell == 1 else to_unknowns
        local = np.tensordot(maps.pull(basis.k, basis.proxy), table, axes=((1, 2), (0, 1)))
        is_owned = owners[dofs[run]] == np.arange(run.start, run.stop)[:, None]
        entries[dofs[run][is_owned]] = np.moveaxis(local, 1, 3)[is_owned]

    entries = entries.reshape(len(owners), 1, -1)
    entries[np.abs(entries) < HALF_DIGITS * np.abs(entries).max(axis=2, keepdims=True)] = 0
    columns = geometry.topology.cell_entities(0)[owners, :, None] * size + np.arange(size)
    fields = block_rows(
        entries, columns.reshape(len(owners), -1), geometry.topology.count(0) * size
    )
    fields = fields.copy()  # which may be written to
    fields.eliminate_zeros()
    return fields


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
