"""Mass matrices and load vectors on some cells, or of the traces on some faces.

They are those of `operators.assembly`, with the shape functions pulled back to the face, and with
the push and the measure of the face's own map.
"""

from math import comb

import numpy as np
from scipy import sparse

from ...._util.arrays import Array
from ...._util.workers import each
from ....errors import WhitneyError
from ....reference.exterior import Proxy, compound
from ....reference.quadrature import simplex_rule
from ...geometry.maps import transform
from ...parts.orienting import one_sided, oriented
from ...parts.selection import Faces
from ..assembly import metrics, rule_degree
from ..global_basis import GlobalBasis
from ..regional.cell_form import CellForm, pieces_of, width_of
from ..regional.coefficients import Coefficient, resolve_coefficient
from .batches import Batch, batches


def require_trace(k: int, faces: Faces) -> None:
    """Refuse faces on which k-forms vanish."""
    if faces.m < k:
        raise WhitneyError(
            f"{faces.name} has dimension {faces.m}, so a form with k = {k} has no trace there"
        )


class _Traces:
    """The shape functions of a basis on some faces, at the points of a rule.

    Attributes
    ----------
    points, shares : array
        The rule.
    proxy, size
        What the values of a trace mean, and how many it has.
    """

    def __init__(self, basis: GlobalBasis, faces: Faces, degree: int | None) -> None:
        require_trace(basis.k, faces)
        self._basis = basis
        self.points, self.shares = simplex_rule(faces.m, rule_degree(basis, degree))
        self.proxy: Proxy = "components"
        self.size = 1 if basis.k == faces.m else comb(basis.geometry.d, basis.k)
        if faces.m == basis.geometry.n:
            self.proxy = basis.proxy
            self.size = basis.value_size
        self.cost = len(self.points) * basis.local.size * basis.value_size

    def to_face(self, batch: Batch) -> Array:
        """The matrix (C_face, C_ref) from components in the cell to those on the face."""
        return compound(batch.face[1:, 1:] - batch.face[0, 1:], self._basis.k)

    def table_and_dofs(self, batch: Batch) -> tuple[Array, Array]:
        """The components (Q, N, C_face) of the functions that have a trace, and their unknowns."""
        basis = self._basis
        table = basis.local.tabulate(self.points @ batch.face, self.to_face(batch))
        dofs = basis.dofmap.of_cells(batch.cells)
        if basis.unknowns is None:
            return table, dofs
        on_face = basis.unknowns.numbers_on(tuple(batch.face.argmax(axis=1).tolist()))
        return table[:, on_face], dofs[:, on_face]


def mass_matrix(
    basis: GlobalBasis, faces: Faces, coefficient: Coefficient, degree: int | None, workers: int
) -> sparse.csr_array:
    """See `MeshSpace.mass_matrix`."""
    faces = one_sided(faces)
    traces = _Traces(basis, faces, degree)
    resolved = resolve_coefficient(coefficient, faces, traces.size)

    def job(batch: Batch) -> sparse.coo_array:
        if isinstance(resolved, CellForm):
            entries = resolved.values(batch.positions(traces.points), batch.items)
            factors = entries.reshape(*entries.shape[:2], traces.size, traces.size)
        else:
            factors = resolved[batch.items, None]
        table, dofs = traces.table_and_dofs(batch)
        products = metrics(batch.maps(traces.points), basis.k, traces.proxy, factors)
        trials = products @ table.swapaxes(1, 2)
        tests = table.conj() * traces.shares[:, None, None]
        matrices = np.tensordot(trials, tests, axes=((1, 2), (0, 2))).swapaxes(1, 2)
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
        return sparse.coo_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    shape = basis.dofmap.size, basis.dofmap.size
    parts = [sparse.coo_array(shape), *each(job, batches(faces, traces.cost), workers)]
    rows, columns = np.hstack([(part.row, part.col) for part in parts])
    entries = np.concatenate([part.data for part in parts])
    return sparse.csr_array((entries, (rows, columns)), shape=shape)


def load_vector(
    basis: GlobalBasis, faces: Faces, f: object, degree: int | None, workers: int
) -> Array:
    """See `MeshSpace.load_vector`."""
    traces = _Traces(basis, faces, degree)
    k = basis.k
    is_directed = k == faces.m < basis.geometry.n and (k > 0 or basis.proxy == "flux")
    seen = one_sided(faces)
    pieces, labels = pieces_of(f, seen, "the form")
    # Where the trace is one number, `f` is that number, or a form like those of the space.
    takes_trace = traces.size < basis.value_size == width_of(pieces, labels, seen)
    form = CellForm(pieces, labels, seen, basis.value_size if takes_trace else traces.size)
    signs = oriented(faces).signs if is_directed and not takes_trace else np.ones(len(labels))

    def job(batch: Batch) -> tuple[Array, Array]:
        is_whole = faces.m == basis.geometry.n
        maps = batch.maps(traces.points, is_whole and basis.needs_orientation)
        push = maps.push(k, traces.proxy)
        values = form.values(batch.positions(traces.points), batch.items)
        if takes_trace:
            pull = basis.maps(traces.points @ batch.face, batch.cells).pull(k, basis.proxy)
            values = transform(push @ traces.to_face(batch) @ pull, values)
        weighted = push * (maps.measures * signs[batch.items, None])[..., None, None]
        table, dofs = traces.table_and_dofs(batch)
        tests = table.conj() * traces.shares[:, None, None]
        moments = transform(weighted.swapaxes(2, 3), values)
        return dofs, np.tensordot(moments, tests, axes=((1, 2), (0, 2)))

    vector = np.zeros(basis.dofmap.size)
    for dofs, values in each(job, batches(seen, traces.cost), workers):
        vector = vector.astype(np.result_type(vector, values), copy=False)
        np.add.at(vector, dofs.ravel(), values.ravel())
    return vector
