"""The penalty of a thin plate, for forms of any degree: how much a field bends.

With L^n the measure of the mesh, x^H R x is L^4 times the mean over the mesh of

    |grad grad u|^2  in the cells,
    c (|jump of grad u|^2 / h^2 + 12 |jump of u|^2 / h^4)  on the facets.

A facet counts with the mean measure and the mean height h of its two cells. So R vanishes for just
the linear fields, has the unit of u^2, and tends to a limit as the mesh is refined.

Both sides of a facet are read in axes that follow it. That unfolds a surface, whose own curvature
then costs nothing. Across a thin or tiny cell derivatives count less, as if it were wider: at their
full weight they would drown all else, and lock the field.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.sparse import block_rows
from ..._util.arrays import Array, Which
from ..._util.tolerances import chunks
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.topology.dofmap import DofMap
from ...reference.bases import orthonormal_basis
from ...reference.clouds import cloud, cloud_size, mode_values
from ...reference.exterior import compound
from ...reference.polynomials import derivative_matrices, polynomial_count
from ...reference.quadrature import simplex_rule
from ...reference.traces import local_faces
from ..roughness import regular_metric

# Where cells can bend, a kink costs this many times as much as the bend that it stands for.
_KINK_WEIGHT = 5.0
# A step of size 1 bends a beam of length h with the energy 12 / h^3.
_STEP_WEIGHT = 12.0
# A cell counts as no thinner than its length over the first, and no smaller than the largest cell
# over the second.
_MOST_STRETCH = 4.0
_MOST_GRADING = 1e3
# In a curved cell the values are no polynomials, and are read as ones of so many more degrees.
_CURVED_DEGREES = 2
# A form is in a space if less than this share of it is left over.
_IN_SPAN = 1e-8
_NUMBERS_PER_CHUNK = 2**20


def holds_linear_fields(basis: GlobalBasis) -> bool:
    """Whether the shape functions span all forms with linear components."""
    dense = basis.local.dense
    linear = polynomial_count(basis.geometry.n, 1)
    if len(dense) < linear:
        return False
    columns = dense.reshape(-1, dense.shape[2])
    span, _ = np.linalg.qr(columns)
    # The polynomials are orthonormal and ascend, so the linear forms are the leading unit vectors.
    shares = np.linalg.norm(span[: linear * dense.shape[1]], axis=1)
    return bool(shares.min() > 1 - _IN_SPAN)


class _Side(NamedTuple):
    """What one cell gives each of F facets, at Q points and in the axes of the facet."""

    values: Array  # (F, Q, C_ref, N)
    slopes: Array  # (F, Q, n, C_ref, N)
    shrinking: Array  # (F, Q or 1, n, n): what is left of a derivative along each axis
    heights: Array  # (F, Q or 1)


class Curvature:
    """The rows B with R = B^H B. Fields that are known to be continuous need none for steps."""

    def __init__(self, basis: GlobalBasis, is_continuous: bool = False) -> None:
        self._basis = basis
        self._is_continuous = is_continuous or (basis.k == 0 and 0 in basis.dofmap.blocks)
        self._geometry = geometry = basis.geometry
        n = geometry.n
        self._degree = q = basis.local.degree + (0 if geometry.is_affine else _CURVED_DEGREES)
        self._points, self._to_modes = cloud(n, q)
        self._table = basis.local.tabulate(self._points).swapaxes(1, 2)
        at_points = mode_values(q, self._points).T
        self._derivatives = at_points @ derivative_matrices(n, q) @ self._to_modes
        self._on_facet, shares = simplex_rule(n - 1, 2 * q)
        self._to_facet_modes = mode_values(q, self._on_facet) * shares
        total = geometry.measures.sum()
        self._weights = geometry.measures * total ** (4 / n - 1)
        self._least_width = geometry.measures.max() ** (1 / n) / _MOST_GRADING

        # Where more than two sheets meet, none is the continuation of another.
        facets, *slots = geometry.topology.neighbours()
        is_plain = geometry.topology.facet_valence()[facets] == 2
        self._cells, self._facets = np.divmod(np.column_stack(slots)[is_plain], n + 1)

    @cached_property
    def rows(self) -> sparse.csr_array:
        """B."""
        dofmap = self._basis.dofmap
        blocks = [sparse.csr_array((0, dofmap.size))]
        for cells, rows in self._in_cells():
            blocks.append(block_rows(rows, dofmap.of_cells(cells), dofmap.size))
        for pairs, *sides in self._on_facets():
            columns = np.hstack([dofmap.of_cells(cells) for cells in pairs.T])
            blocks.append(block_rows(np.concatenate(sides, axis=2), columns, dofmap.size).copy())
            blocks[-1].sum_duplicates()
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))

    def matrix(self) -> sparse.csr_array:
        """R."""
        return sparse.csr_array(self.rows.conj().T.tocsr() @ self.rows)

    def product(self, x: Array) -> Array:
        """R x. By way of B x, the round-off is one that no linear field feels."""
        return (self.rows.T @ (self.rows @ x).conj()).conj()

    def local_matrices(self) -> Array:
        """Matrices (cells, N, N) whose sum acts like R on fields that change from cell to cell.

        A jump counts as if the neighbour had only the unknowns that the two share.
        """
        basis = self._basis
        matrices = np.zeros((basis.cell_count, basis.local.size, basis.local.size))
        for cells, rows in self._in_cells():
            matrices[cells] += rows.swapaxes(1, 2) @ rows
        for pairs, one, other in self._on_facets():
            of_one, of_other = (basis.dofmap.of_cells(cells) for cells in pairs.T)
            shared = 1.0 * (of_one[:, :, None] == of_other[:, None])
            both = one + other @ shared.swapaxes(1, 2), other + one @ shared
            for cells, rows in zip(pairs.T, both, strict=True):
                np.add.at(matrices, cells, rows.swapaxes(1, 2) @ rows)
        return matrices

    def _runs(self, count: int) -> Iterator[slice]:
        cost = self._table.size * self._geometry.d**2
        return chunks(count, cost, _NUMBERS_PER_CHUNK)

    def _in_cells(self) -> Iterator[tuple[slice, Array]]:
        """Runs of cells, and the rows (E, R, N) of each."""
        if self._degree < 2:
            return
        to_modes = self._to_modes[: cloud_size(self._geometry.n, self._degree - 2)]
        for cells in self._runs(self._basis.cell_count):
            _, slopes = self._jets(cells)
            shrinking = self._shrinking(self._tangents(self._points, cells))
            bends = self._tangential(self._gradient(slopes, cells), cells)
            bends = _along(shrinking, _along(shrinking, bends, 2), 3)
            rows = to_modes @ bends.reshape(*bends.shape[:2], -1)
            rows = rows.reshape(len(rows), -1, self._basis.local.size)
            if rows.shape[1] > rows.shape[2]:  # the same squares in fewer rows
                rows = np.asarray(np.linalg.qr(rows, mode="r"))
            yield cells, rows * np.sqrt(self._weights[cells, None, None])

    def _on_facets(self) -> Iterator[tuple[Array, Array, Array]]:
        """Runs of facets: their cells (F, 2), and the rows (F, R, N) on the unknowns of each."""
        basis = self._basis
        n = self._geometry.n
        # A kink stands for a bend between the two centres, which are 2 h / (n + 1) apart.
        stiffness = n * (n + 1) / 2 * (_KINK_WEIGHT if basis.local.degree > 1 else 1.0)
        slope_modes = self._to_facet_modes[: cloud_size(n - 1, self._degree - 1)]
        for run in self._runs(len(self._cells)):
            pairs = self._cells[run]
            one = self._side(pairs[:, 0], self._facets[run, 0], 1.0)
            other = self._side(pairs[:, 1], self._facets[run, 1], -1.0)
            shrinking = (one.shrinking + other.shrinking) / 2
            heights = (one.heights + other.heights)[..., None] / 2
            roots = np.sqrt(stiffness * self._weights[pairs].mean(axis=1))[:, None, None]
            sides = []
            for side, sign in ((one, 1.0), (other, -1.0)):
                shape = *side.values.shape[:2], -1
                rows = [slope_modes @ (_along(shrinking, side.slopes, 2).reshape(shape) / heights)]
                if not self._is_continuous:
                    steps = side.values.reshape(shape) * (np.sqrt(_STEP_WEIGHT) / heights**2)
                    rows.append(self._to_facet_modes @ steps)
                flat = [part.reshape(len(pairs), -1, basis.local.size) for part in rows]
                sides.append(sign * roots * np.hstack(flat))
            yield pairs, sides[0], sides[1]

    def _side(self, cells: Array, facets: Array, inward: float) -> _Side:
        """The last axis of a facet points into the cell if `inward` is 1, and else out of it."""
        n = self._geometry.n
        faces = local_faces(n, n - 1)
        points = self._on_facet @ faces
        tangents = self._tangents(points[facets], cells)
        # From the first vertex of each facet to its others, and last to the opposite one.
        opposite = 1 - faces.sum(axis=1, keepdims=True)
        spans = np.hstack([faces[:, 1:], opposite]) - faces[:, :1]
        edges = spans[facets, None, :, 1:] @ tangents
        columns, triangle = np.linalg.qr(edges.swapaxes(2, 3))
        lengths = np.diagonal(triangle, axis1=2, axis2=3)
        axes = columns.swapaxes(2, 3) * np.sign(lengths)[..., None]
        axes[:, :, -1] *= inward
        shrinking = axes @ self._shrinking(tangents) @ axes.swapaxes(2, 3)
        heights = np.abs(lengths[..., -1]) / np.linalg.norm(shrinking[:, :, -1], axis=2)

        to_points = np.array([mode_values(self._degree, p).T @ self._to_modes for p in points])
        values, slopes = (
            _along(to_points[facets, None], jet[:, None], 2)[:, 0] for jet in self._jets(cells)
        )
        in_axes = self._value_axes(axes)
        slopes = _along(in_axes, _along(axes, slopes, 2), 3)
        return _Side(_along(in_axes, values, 2), slopes, shrinking, heights)

    def _shrinking(self, tangents: Array) -> Array:
        """Matrices (..., d, d) that shrink the directions in which a cell is too narrow.

        They keep its other directions, and take away those that leave a surface.
        """
        root = np.linalg.cholesky(regular_metric(self._geometry.n))
        _, widths, axes = np.linalg.svd(root.T @ tangents, full_matrices=False)
        least = np.maximum(widths[..., :1] / _MOST_STRETCH, self._least_width)
        factors = np.minimum(1.0, widths / least)
        return np.asarray(axes.swapaxes(-1, -2) @ (factors[..., None] * axes))

    def _tangents(self, barycentric: Array, cells: Which) -> Array:
        """The derivatives (E, Q or 1, n, d) of the position along the xi_i."""
        return self._by_cell(self._geometry.maps(barycentric, cells).frames.edges, barycentric)

    def _by_cell(self, frames: Array, barycentric: Array) -> Array:
        """From (n, d, E Q) to (E, Q, n, d), where Q is 1 for affine cells."""
        per_cell = 1 if self._geometry.is_affine else barycentric.shape[-2]
        return np.moveaxis(frames, 2, 0).reshape(-1, per_cell, *frames.shape[:2])

    def _jets(self, cells: Which) -> tuple[Array, Array]:
        """The values (E, Q, C, N) and gradients (E, Q, d, C, N) of the shape functions."""
        values = self._basis.push(self._points, cells) @ self._table
        return values, self._tangential(self._gradient(values, cells), cells)

    def _gradient(self, values: Array, cells: Which) -> Array:
        """From (E, Q, ...) to (E, Q, d, ...):  grad u = sum_i (du / dxi_i) grad xi_i."""
        frames = self._geometry.maps(self._points, cells).frames
        gradients = self._by_cell(frames.gradients, self._points)
        partials = self._derivatives @ values.reshape(len(values), 1, len(self._points), -1)
        result = gradients.swapaxes(2, 3) @ partials.swapaxes(1, 2)
        return result.reshape(*result.shape[:3], *values.shape[2:])

    def _tangential(self, derivatives: Array, cells: Which) -> Array:
        """Derivatives (E, Q, d, ..., C, N) without the values that leave a curved surface."""
        if self._geometry.is_affine or not self._geometry.is_embedded:
            return derivatives
        columns, _ = np.linalg.qr(self._tangents(self._points, cells).swapaxes(2, 3))
        in_axes = self._value_axes(columns.swapaxes(2, 3))
        return _along(in_axes.swapaxes(2, 3) @ in_axes, derivatives, derivatives.ndim - 2)

    def _value_axes(self, axes: Array) -> Array:
        """Matrices (E, Q, C_ref, C) that give values in orthonormal axes (E, Q, n, d)."""
        k = self._basis.k
        if k in (0, self._geometry.n):
            return np.ones((*axes.shape[:2], 1, 1))
        if self._basis.proxy == "flux":
            return axes
        return compound(axes.transpose(2, 3, 0, 1), k).transpose(2, 3, 0, 1)


def _along(matrices: Array, tensors: Array, axis: int) -> Array:
    """Apply matrices (E, Q or 1, A, B) to one axis of tensors (E, Q, ...)."""
    moved = np.moveaxis(tensors, axis, 2)
    result = matrices @ moved.reshape(*moved.shape[:3], -1)
    return np.moveaxis(result.reshape(*result.shape[:3], *moved.shape[3:]), 2, axis)


class CellwiseCurvature:
    """R times the number of cells, for a real basis in straight, solid cells.

    There R is a sum over the Cartesian components, so the rows of one scalar serve all of them.
    """

    def __init__(self, basis: GlobalBasis) -> None:
        self._basis = basis
        geometry = basis.geometry
        modes = orthonormal_basis(geometry.n, 0, basis.local.degree)
        dofmap = DofMap(geometry.topology, {geometry.n: modes.size})
        scalars = GlobalBasis(geometry, dofmap, modes, "components")
        self._scalar = Curvature(scalars, basis.k == 0 and 0 in basis.dofmap.blocks)
        self._push = basis.push(geometry.centre)[:, 0]
        to_modes = np.linalg.solve(modes.dense[:, 0], basis.local.dense.reshape(modes.size, -1))
        self._to_modes = to_modes.reshape(-1, basis.local.size)

    def local_product(self, local: Array) -> Array:
        """From the unknowns (cells, N) of each cell to its part of the product."""
        size = self._push.shape[1]
        modes = (local @ self._to_modes.T).reshape(len(local), -1, size)
        components = modes @ self._push.swapaxes(1, 2)
        forces = self._scalar.product(components.reshape(-1, size)).reshape(modes.shape)
        return len(local) * (forces @ self._push).reshape(len(local), -1) @ self._to_modes

    def local_matrices(self, conforming: bool) -> Array:
        """See `Curvature.local_matrices`, which finds the shared unknowns for itself."""
        return self._basis.cell_count * Curvature(self._basis).local_matrices()
