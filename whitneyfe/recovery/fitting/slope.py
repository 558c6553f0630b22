"""The penalty of a membrane: how much a field varies within and between cells.

x^H R x is the mean over the cells of

    (mean of |grad u|^2 in the cell) + 10 (mean of |jump of u|^2 on each facet),

with each facet counted once, and the gradient taken as if the cell were regular with unit edges.
It vanishes for just those fields that are constant on each connected piece, and has the unit of
u^2 whatever the size of the mesh.

Only the values of u depend on the geometry. From Q samples of them in a cell, fixed matrices give
the gradient and the traces, as coefficients of orthonormal polynomials.
"""

from collections.abc import Iterator
from functools import cached_property
from math import factorial

import numpy as np
from scipy import sparse

from ..._util.arrays import ALL, Array, Which
from ..._util.tolerances import chunks
from ...mesh.operators.global_basis import GlobalBasis
from ...reference.clouds import cloud_size, mode_values
from ...reference.polynomials import derivative_matrices
from ...reference.quadrature import simplex_rule
from ...reference.traces import local_faces
from .roughness import Roughness, regular_metric

# Jumps cost more than slopes, so that a gap is bridged by a ramp rather than by steps.
_JUMP_FACTOR = 10.0


class Slope(Roughness):
    """The slope penalty on the fields of a basis."""

    def __init__(self, basis: GlobalBasis) -> None:
        super().__init__(basis)
        geometry = basis.geometry
        n = geometry.n
        q = self._degree
        if geometry.is_affine:  # the fast path: the samples are the coefficients themselves
            self._points = geometry.centre
            self._table = basis.local.dense * np.sqrt(factorial(n))
            to_modes = np.eye(len(self._table))
        else:
            self._points, weights = geometry.rule(2 * q)
            self._table = basis.local.tabulate(self._points).swapaxes(1, 2)
            to_modes = mode_values(q, self._points) * weights
        to_modes = to_modes / np.sqrt(basis.cell_count)

        partials = derivative_matrices(n, q)[:, : cloud_size(n, q - 1)]
        gradient = np.tensordot(np.linalg.cholesky(regular_metric(n)).T, partials, axes=1)
        self._to_gradient = gradient.reshape(-1, len(to_modes)) @ to_modes  # (G, Q)
        points, weights = simplex_rule(n - 1, 2 * q)
        to_facet_modes = np.sqrt(_JUMP_FACTOR) * mode_values(q, points) * weights
        on_facets = [mode_values(q, points @ facet).T for facet in local_faces(n, n - 1)]
        self._to_traces = to_facet_modes @ np.array(on_facets) @ to_modes  # (n+1, T, Q)

        _, *slots = geometry.topology.neighbours()
        self._cells, self._facets = np.divmod(np.column_stack(slots), n + 1)

    def _rows(self, matrices: Array, chosen: Which, cells: Which) -> Array:
        """Rows (E, R C, N): the `chosen` of `matrices` (K, R, Q), on the samples of each value."""
        push = np.ascontiguousarray(self._push[..., cells].transpose(3, 2, 0, 1))
        if push.shape[1] == 1:  # one push for all samples commutes with the matrices
            on_simplex = np.tensordot(matrices, self._table, axes=1).swapaxes(1, 2)
            rows = push[:, 0] @ on_simplex.reshape(*on_simplex.shape[:2], -1)[chosen]
        else:
            samples = push @ self._table
            rows = matrices[chosen] @ samples.reshape(*samples.shape[:2], -1)
        return rows.reshape(len(rows), -1, self._basis.local.size)

    def _cell_rows(self) -> Iterator[tuple[slice, Array]]:
        for cells in chunks(self._basis.cell_count, self._table.size):
            yield cells, self._rows(self._to_gradient[None], ALL, cells)

    def _facet_rows(self) -> Iterator[tuple[Array, Array, Array]]:
        for run in chunks(len(self._cells), self._table.size):
            sides = zip(self._facets[run].T, self._cells[run].T, strict=True)
            one, other = (self._rows(self._to_traces, facets, cells) for facets, cells in sides)
            yield self._cells[run], one, -other

    @cached_property
    def _push(self) -> Array:
        """The push (C, C_ref, Q or 1, cells) from components on the unit simplex to values."""
        runs = chunks(self._basis.cell_count, self._table.size)
        pushes = [self._basis.push(self._points, cells).transpose(2, 3, 1, 0) for cells in runs]
        return np.ascontiguousarray(np.concatenate(pushes, axis=3))

    @cached_property
    def _jump_squares(self) -> sparse.csr_array:
        """J^T J, where J takes a number for each facet of each cell to the jumps on the facets."""
        slots = self._cells * len(self._to_traces) + self._facets
        signs = np.tile([1.0, -1.0], len(slots))
        shape = len(slots), self._basis.cell_count * len(self._to_traces)
        jumps = sparse.csr_array((signs, slots.ravel(), np.arange(0, slots.size + 1, 2)), shape)
        return sparse.csr_array(jumps.T @ jumps)

    def lean_product(self, x: Array) -> Array:
        """R x, cell by cell: the assembled matrix would have hundreds of entries in a row."""
        basis = self._basis
        dofs = basis.dofmap.cell_dofs
        count, components, size = self._table.shape
        table = self._table.reshape(-1, size)
        to_traces = self._to_traces.reshape(-1, count)
        on_simplex = (table @ x[dofs].T).reshape(count, components, -1)
        samples = np.einsum("ciqe,qie->cqe", self._push, on_simplex)

        forces = self._to_gradient.T @ self._to_gradient @ samples
        for values, force in zip(samples, forces, strict=True):
            traces = (values.T @ to_traces.T).reshape(self._jump_squares.shape[0], -1)
            force += to_traces.T @ (self._jump_squares @ traces).reshape(len(dofs), -1).T

        on_simplex = np.einsum("ciqe,cqe->qie", self._push, forces)
        local = on_simplex.reshape(len(table), -1).T @ table
        return np.bincount(dofs.ravel(), local.ravel(), len(x))
