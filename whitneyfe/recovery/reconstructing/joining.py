"""Joining the fits of the cells into one conforming field.

Cells average their traces on the faces they share, which keeps the integrals that each of them
keeps. In a thin cell that is not enough: two of its faces nearly coincide, and a small difference
between their traces is a large value across the cell. There the unknowns minimise

    sum over cells of the mean of |u - (the cell's own fit)|^2,

in physical values, with the measured integrals held. So u is as near to the fits as the best
conforming field is, and the lowest-order field is one of the candidates.
"""

import numpy as np
from scipy import linalg, sparse

from ..._linalg.schwarz import BlockSolver
from ..._linalg.sparse import block_rows, components
from ..._util.arrays import Array
from ..._util.tolerances import SOLVE_ERROR
from ...errors import Phrase, WhitneyError
from ...mesh.operators.assembly import mean_products
from ...mesh.operators.global_basis import GlobalBasis
from ...reference.bases import weight_basis
from ..local.unknowns import component_metrics, regular_metric

# The relative residual of the minimisation.
_ACCURACY = 4 * SOLVE_ERROR
# An edge is short if it is less than this fraction of the longest one of a cell.
_SHORT = 0.25
_UNKNOWNS_PER_BLOCK = 4000


def averaged(basis: GlobalBasis, by_cell: Array) -> Array:
    """The unknowns (dim,) whose traces are the means of those of the cells' forms (cells, N).

    The faces are averaged in the order of their dimensions. Which unknowns of a vector lie inside
    a face depends on the order of its vertices, so holding them would make the result depend on
    the numbering. Instead each change is carried into the cell with the least L2 norm on a regular
    simplex. `by_cell` is overwritten.
    """
    dofmap = basis.dofmap
    n = basis.geometry.n
    result = np.zeros(dofmap.size, by_cell.dtype)
    mass = basis.local.inner(basis.local, regular_metric(n, basis.k))
    start = 0
    for m, means in dofmap.by_entity(result).items():
        faces = dofmap.topology.cell_entities(m)
        end = start + faces.shape[1] * means.shape[1]
        own = by_cell[:, start:end].reshape(faces.size, -1)
        counts = np.bincount(faces.ravel())
        for column, values in zip(means.T, own.T, strict=True):
            np.add.at(column, faces.ravel(), values)
        means /= counts[:, None]
        if basis.k > 0 and end < len(mass):
            changes = (means[faces.ravel()] - own).reshape(len(faces), -1)
            by_cell[:, end:] -= changes @ np.linalg.solve(mass[end:, end:], mass[end:, start:end]).T
        start = end
    return result


class ThinJoints:
    """The minimisation of this module, over the unknowns of the thin cells.

    Attributes
    ----------
    cells : int array
        The cells that have one of those unknowns. It is empty where averaging is enough.
    """

    def __init__(self, basis: GlobalBasis, r: int, measured: Array) -> None:
        self.cells = np.empty(0, dtype=np.intp)
        n = basis.geometry.n
        thin = basis.geometry.thin_faces(n)
        shares_vectors = 0 < basis.k < n and basis.k in basis.dofmap.blocks
        if len(thin) == 0 or not shares_vectors:
            return
        self._corrections = _free_corrections(basis, r, thin, measured)
        may_move = np.diff(self._corrections.indptr) > 0
        self.cells = np.flatnonzero(may_move[basis.dofmap.cell_dofs].any(axis=1))
        if len(self.cells) == 0:
            return
        self._dofs = basis.dofmap.cell_dofs[self.cells].ravel()
        local_corrections = self._corrections[self._dofs]
        self._to_loads = sparse.csr_array(local_corrections.T @ _mean_squares(basis, self.cells))
        matrix = self._to_loads @ local_corrections
        self._solver = BlockSolver(matrix, _blocks(basis, self.cells, local_corrections))

    def corrected(self, means: Array, fits: Array) -> Array:
        """The unknowns, from their means and from those (len(cells) N,) of the cells' own fits."""
        if len(self.cells) == 0:
            return means
        amplitudes = self._solver.solve(self._to_loads @ (fits - means[self._dofs]), _ACCURACY)
        if amplitudes is None:
            raise WhitneyError(
                "the fits of the thin cells could not be joined: their shapes are too irregular",
                cure=[Phrase("pass {}", conforming=False), Phrase("use {}", r=1)],
            )
        return means + self._corrections @ amplitudes


def _blocks(basis: GlobalBasis, cells: Array, local_corrections: sparse.csr_array) -> list[Array]:
    """The blocks of a Schwarz method: overlapping sets of the corrections.

    None cuts through a stack of thin cells. Short edges tie vertices into stacks, and nearby stacks
    make a group. A block holds the corrections whose cells all touch one group.
    """
    from scipy.spatial import KDTree

    geometry = basis.geometry
    topology = geometry.topology
    edges = topology.cell_entities(1)[cells]
    lengths = np.linalg.norm(geometry.straight.corners(edges.ravel(), 1)[1], axis=0).reshape(
        edges.shape
    )
    short = np.unique(edges[lengths < _SHORT * lengths.max(axis=1, keepdims=True)])
    ends = topology.subentities(1, 0, short)
    count, stacks = components(ends[:, 0], ends[:, 1], topology.count(0))

    # The leaves of a k-d tree, in their order, keep neighbours together.
    vertices = topology.cell_entities(0)[cells]
    loads = np.bincount(stacks[vertices].ravel(), minlength=count) / vertices.shape[1]
    places = np.empty((count, geometry.d))
    places[stacks] = geometry.vertices(m=0)[:, 0]
    order = KDTree(places, leafsize=1).indices
    per_cell = local_corrections.shape[1] / len(cells)
    groups = np.empty(count, np.intp)
    groups[order] = np.cumsum(loads[order]) * per_cell // _UNKNOWNS_PER_BLOCK

    touches = _pattern(
        block_rows(np.ones((1, vertices.shape[1])), groups[stacks[vertices]], groups.max() + 1)
    )
    by_cell = sparse.kron(sparse.eye_array(len(cells)), np.ones((1, basis.local.size)))
    holders = _pattern(by_cell @ abs(local_corrections))
    inside = sparse.csr_array(touches.T @ holders)
    inside.data *= inside.data == holders.sum(axis=0)[inside.indices]
    inside.eliminate_zeros()
    return [block for block in np.split(inside.indices, inside.indptr[1:-1]) if len(block)]


def _pattern(matrix: sparse.sparray) -> sparse.csr_array:
    """1 wherever a matrix of positive entries has one."""
    return sparse.csr_array(matrix > 0).astype(float)


def _free_corrections(
    basis: GlobalBasis, r: int, cells: Array, measured: Array
) -> sparse.csr_array:
    """Columns (dim, F) that span the changes on `cells` which keep the measured integrals."""
    dofmap = basis.dofmap
    k = basis.k
    is_free = np.zeros(dofmap.size, dtype=bool)
    is_free[dofmap.cell_dofs[cells]] = True
    # A free face frees those around it, whose unknowns depend on the order of their vertices.
    for m, inside in dofmap.by_entity(is_free).items():
        inside[is_free[dofmap.closure(m)].any(axis=1)] = True
    on_faces = dofmap.by_entity(is_free)[k]
    held = np.flatnonzero(on_faces[:, 0] & measured)
    on_faces[held] = False

    totals = weight_basis(k, k, r).weights(np.eye(k + 1)[None])
    without_total = sparse.kron(sparse.eye_array(len(held)), linalg.null_space(totals))
    identity = sparse.eye_array(dofmap.size, format="csc")
    on_held = identity[:, dofmap.closure(k, held).ravel()] @ without_total
    return sparse.csr_array(sparse.hstack([identity[:, np.flatnonzero(is_free)], on_held]))


def _mean_squares(basis: GlobalBasis, cells: Array) -> sparse.bsr_array:
    """The block for each cell of the quadratic form that is the mean of |u|^2 there."""
    push = basis.geometry.straight.frames(cells).push(basis.k, "components")
    blocks = np.tensordot(component_metrics(push), mean_products(basis.local), axes=2)
    places = np.arange(len(cells) + 1)
    return sparse.bsr_array((blocks, places[:-1], places))
