"""The roughness of `roughness_matrix`, applied cell by cell.

Assembled, it couples each cell with its neighbours, and has hundreds of entries in a row. Here one
product takes a cell's unknowns to the modes of its slopes and of its traces. A compiled loop weighs
those with the geometry, and the transposed product takes them back.
"""

from math import factorial

import numpy as np

from ..._util.arrays import Array
from ..._util.jit import compiled
from ..._util.tolerances import chunks
from ...mesh.geometry.aspect import facet_slopes
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.operators.projecting.sources import local_faces
from ...reference.clouds import cloud_size, mode_values
from ...reference.exterior import wedge_signs
from ...reference.polynomials import derivative_matrices
from ...reference.quadrature import simplex_rule
from ..roughness import JUMP_WEIGHT, regular_metric


@compiled
def _weigh_slopes(
    modes: Array, push: Array, count: int, axes: tuple[int, ...], result: Array
) -> None:
    """result = P^T P modes, for the first `count` modes (E, S, C) and the pushes P (E, C, C).

    The length of `axes` fixes C when compiling.
    """
    size = len(axes)
    for cell in range(len(modes)):
        for mode in range(count):
            for c in range(size):
                value = 0.0
                for i in range(size):
                    value += push[cell, c, i] * modes[cell, mode, i]
                for i in range(size):
                    result[cell, mode, i] += push[cell, c, i] * value


@compiled
def _weigh_jumps(
    modes: Array,
    push: Array,
    cells: Array,
    firsts: Array,
    count: int,
    axes: tuple[int, ...],
    result: Array,
) -> None:
    """The same for the difference of two traces.

    Each inner facet has two `cells`, and in each its `count` modes begin at `firsts`.
    """
    size = len(axes)
    for facet in range(len(cells)):
        left = cells[facet, 0]
        right = cells[facet, 1]
        for mode in range(count):
            on_left = firsts[facet, 0] + mode
            on_right = firsts[facet, 1] + mode
            for c in range(size):
                jump = 0.0
                for i in range(size):
                    jump += push[left, c, i] * modes[left, on_left, i]
                    jump -= push[right, c, i] * modes[right, on_right, i]
                for i in range(size):
                    result[left, on_left, i] += push[left, c, i] * jump
                    result[right, on_right, i] -= push[right, c, i] * jump


class CellwiseRoughness:
    """R times the number of cells, for a real basis on a solid mesh."""

    def __init__(self, basis: GlobalBasis) -> None:
        self._basis = basis
        geometry = basis.geometry
        n = geometry.n
        shapes = basis.local
        self._push = np.ascontiguousarray(
            geometry.frames().push(basis.k, "components").transpose(2, 0, 1)
        )
        # Rows (modes, C_ref, N) whose squares sum to the mean squares of slopes and of traces.
        slopes = np.tensordot(derivative_matrices(n, shapes.degree), shapes.dense, axes=1)
        slopes = slopes[:, : cloud_size(n, shapes.degree - 1)] * np.sqrt(factorial(n))
        slopes = np.tensordot(np.linalg.cholesky(regular_metric(n)).T, slopes, axes=1)
        self._slopes = slopes.reshape(-1, *slopes.shape[2:])
        points, shares = simplex_rule(n - 1, 2 * shapes.degree)
        to_modes = np.sqrt(JUMP_WEIGHT) * mode_values(shapes.degree, points) * shares
        tables = [shapes.tabulate(points @ facet).swapaxes(1, 2) for facet in local_faces(n, n - 1)]
        self._traces = np.array([np.tensordot(to_modes, table, axes=1) for table in tables])
        self._to_modes = np.concatenate([self._slopes, *self._traces]).reshape(-1, shapes.size)

        _, *slots = geometry.topology.neighbours()
        self._cells, self._facets = np.divmod(np.column_stack(slots), n + 1)
        self._firsts = len(self._slopes) + self._facets * len(to_modes)

    def local_product(self, local: Array) -> Array:
        """From the unknowns (cells, N) of each cell to its part of the product."""
        modes = (local @ self._to_modes.T).reshape(len(local), -1, self._push.shape[2])
        weighed = np.zeros_like(modes)
        axes = (0,) * modes.shape[2]
        per_facet = self._traces.shape[1]
        _weigh_slopes(modes, self._push, len(self._slopes), axes, weighed)
        _weigh_jumps(modes, self._push, self._cells, self._firsts, per_facet, axes, weighed)
        return weighed.reshape(len(local), -1) @ self._to_modes

    def local_matrices(self, conforming: bool) -> Array:
        """Matrices (cells, N, N) whose sum acts like R on fields that change from cell to cell.

        A jump counts as if the neighbour were zero, but for the trace that the two share.
        """
        geometry = self._basis.geometry
        n = geometry.n
        k = self._basis.k
        size = self._basis.local.size
        is_inner = np.zeros((len(self._push), n + 1), dtype=bool)
        is_inner[self._cells, self._facets] = True
        rows = [self._slopes, *self._traces]
        products = np.array([np.einsum("sIa,sJb->IJab", part, part) for part in rows])
        matrices = np.empty((len(self._push), size, size))
        for cells in chunks(len(matrices), size * size):
            push = self._push[cells]
            # Facet i of the topology is opposite vertex n - i.
            normals = facet_slopes(geometry.corners(cells)[1:])[::-1].transpose(2, 0, 1)
            normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)
            jumping = np.broadcast_to(push[:, None], (len(push), n + 1, *push.shape[1:]))
            if conforming and k == 0:
                jumping = 0 * jumping
            elif conforming:  # only the contraction with the normal jumps
                jumping = np.tensordot(normals, wedge_signs(n, k - 1), axes=1) @ jumping
            of_jumps = jumping.swapaxes(2, 3) @ jumping * is_inner[cells, :, None, None]
            metrics = np.hstack([(push.swapaxes(1, 2) @ push)[:, None], of_jumps])
            matrices[cells] = np.tensordot(metrics, products, axes=3)
        return matrices
