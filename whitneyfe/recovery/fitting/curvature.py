"""The penalty of a thin plate, for forms of any degree: how much a field hessians.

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

from ..._util.arrays import Array, Which
from ..._util.tolerances import HALF_DIGITS, MEMORY_CHUNK, chunks
from ...mesh.operators.global_basis import GlobalBasis
from ...mesh.topology.dofmap import DofMap
from ...reference.bases import orthonormal_basis
from ...reference.clouds import cloud, cloud_size, mode_values
from ...reference.exterior import compound
from ...reference.polynomials import derivative_matrices, polynomial_count
from ...reference.quadrature import simplex_rule
from ...reference.traces import local_faces
from .roughness import Roughness, regular_metric

# Where cells can bend, a jump of the gradient costs this many times as much as an equal bend.
_KINK_FACTOR = 5.0
# A step of size 1 hessians a beam of length h with the energy 12 / h^3.
_STEP_FACTOR = 12.0
# Derivatives count as if no cell had a higher aspect ratio than the first, and none were narrower
# than the largest cell over the second. Both are part of the penalty's definition.
_MOST_ASPECT = 4.0
_MOST_GRADING = 1e3


def holds_linear_fields(basis: GlobalBasis) -> bool:
    """Whether the shape functions span all forms with linear components."""
    dense = basis.local.dense
    linear = polynomial_count(basis.geometry.n, 1)
    if len(dense) < linear:
        return False
    columns = dense.reshape(-1, dense.shape[2])
    span, _ = np.linalg.qr(columns)
    # The polynomials are orthonormal and ascend, so the linear forms are the leading unit vectors.
    cosines = np.linalg.norm(span[: linear * dense.shape[1]], axis=1)
    return bool(cosines.min() > 1 - HALF_DIGITS)


class _FacetSide(NamedTuple):
    """What one cell gives each of F facets, at Q points and in the axes of the facet."""

    values: Array  # (F, Q, C_ref, N)
    slopes: Array  # (F, Q, n, C_ref, N)
    scaling: Array  # (F, Q or 1, n, n): the factors of the derivatives along the axes
    heights: Array  # (F, Q or 1)


class Curvature(Roughness):
    """The curvature penalty. It leaves out the jumps of u for fields known to be continuous."""

    def __init__(self, basis: GlobalBasis) -> None:
        super().__init__(basis)
        has_continuous_traces = basis.unknowns is not None and basis.unknowns.is_continuous
        self._is_continuous = has_continuous_traces and basis.k == 0 and 0 in basis.dofmap.blocks
        geometry = basis.geometry
        n = geometry.n
        q = self._degree
        self._points, self._to_modes = cloud(n, q)
        self._table = basis.local.tabulate(self._points).swapaxes(1, 2)
        at_points = mode_values(q, self._points).T
        self._derivatives = at_points @ derivative_matrices(n, q) @ self._to_modes
        self._on_facet, weights = simplex_rule(n - 1, 2 * q)
        self._to_facet_modes = mode_values(q, self._on_facet) * weights
        total = geometry.measures.sum()
        self._cell_factors = geometry.measures * total ** (4 / n - 1)
        self._least_width = geometry.measures.max() ** (1 / n) / _MOST_GRADING

        # Where more than two sheets meet, none is the continuation of another.
        facets, *slots = geometry.topology.neighbours()
        is_plain = geometry.topology.facet_valence()[facets] == 2
        self._cells, self._facets = np.divmod(np.column_stack(slots)[is_plain], n + 1)

    def lean_product(self, x: Array) -> Array:
        """R x. In the fast path for a straight solid, one scalar penalty serves all components."""
        basis = self._basis
        if basis.value_size == 1 or not self._geometry.is_affine or self._geometry.is_embedded:
            return self.product(x)
        scalar, to_modes, push = self._by_component
        dofs = basis.dofmap.cell_dofs
        modes = (x[dofs] @ to_modes.T).reshape(len(dofs), -1, basis.value_size)
        components = modes @ push.swapaxes(1, 2)
        forces = scalar.product(components.reshape(-1, basis.value_size)).reshape(modes.shape)
        local = (forces @ push).reshape(len(dofs), -1) @ to_modes
        return np.bincount(dofs.ravel(), local.ravel(), len(x))

    @cached_property
    def _by_component(self) -> tuple["Curvature", Array, Array]:
        """The penalty of broken scalars, the matrix from a cell's unknowns to those, the push."""
        basis = self._basis
        geometry = self._geometry
        modes = orthonormal_basis(geometry.n, 0, basis.local.degree)
        dofmap = DofMap(geometry.topology, {geometry.n: modes.size})
        scalar = Curvature(GlobalBasis(geometry, dofmap, modes, "components"))
        to_modes = np.linalg.solve(modes.dense[:, 0], basis.local.dense.reshape(modes.size, -1))
        return scalar, to_modes.reshape(-1, basis.local.size), basis.push(geometry.centre)[:, 0]

    def _runs(self, count: int) -> Iterator[slice]:
        cost = self._table.size * self._geometry.d**2
        return chunks(count, cost, MEMORY_CHUNK)

    def _cell_rows(self) -> Iterator[tuple[slice, Array]]:
        if self._degree < 2:
            return
        to_modes = self._to_modes[: cloud_size(self._geometry.n, self._degree - 2)]
        for cells in self._runs(self._basis.cell_count):
            _, slopes = self._values_and_gradients(cells)
            scaling = self._scaling(self._tangents(self._points, cells))
            hessians = self._tangential(self._gradient(slopes, cells), cells)
            hessians = _along(scaling, _along(scaling, hessians, 2), 3)
            rows = to_modes @ hessians.reshape(*hessians.shape[:2], -1)
            rows = rows.reshape(len(rows), -1, self._basis.local.size)
            yield cells, rows * np.sqrt(self._cell_factors[cells, None, None])

    def _facet_rows(self) -> Iterator[tuple[Array, Array, Array]]:
        basis = self._basis
        n = self._geometry.n
        # A kink stands for a bend between the two centres, which are 2 h / (n + 1) apart.
        stiffness = n * (n + 1) / 2 * (_KINK_FACTOR if basis.local.degree > 1 else 1.0)
        slope_modes = self._to_facet_modes[: cloud_size(n - 1, self._degree - 1)]
        for run in self._runs(len(self._cells)):
            pairs = self._cells[run]
            one = self._side(pairs[:, 0], self._facets[run, 0], 1.0)
            other = self._side(pairs[:, 1], self._facets[run, 1], -1.0)
            scaling = (one.scaling + other.scaling) / 2
            heights = (one.heights + other.heights)[..., None] / 2
            roots = np.sqrt(stiffness * self._cell_factors[pairs].mean(axis=1))[:, None, None]
            sides = []
            for side, sign in ((one, 1.0), (other, -1.0)):
                shape = *side.values.shape[:2], -1
                rows = [slope_modes @ (_along(scaling, side.slopes, 2).reshape(shape) / heights)]
                if not self._is_continuous:
                    jumps = side.values.reshape(shape) * (np.sqrt(_STEP_FACTOR) / heights**2)
                    rows.append(self._to_facet_modes @ jumps)
                flat = [part.reshape(len(pairs), -1, basis.local.size) for part in rows]
                sides.append(sign * roots * np.hstack(flat))
            yield pairs, sides[0], sides[1]

    def _side(self, cells: Array, facets: Array, inward: float) -> _FacetSide:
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
        scaling = axes @ self._scaling(tangents) @ axes.swapaxes(2, 3)
        heights = np.abs(lengths[..., -1]) / np.linalg.norm(scaling[:, :, -1], axis=2)

        to_points = np.array([mode_values(self._degree, p).T @ self._to_modes for p in points])
        values, slopes = (
            _along(to_points[facets, None], table[:, None], 2)[:, 0]
            for table in self._values_and_gradients(cells)
        )
        in_axes = self._value_axes(axes)
        slopes = _along(in_axes, _along(axes, slopes, 2), 3)
        return _FacetSide(_along(in_axes, values, 2), slopes, scaling, heights)

    def _scaling(self, tangents: Array) -> Array:
        """Matrices (..., d, d) that scale down the directions in which a cell is too narrow.

        They keep its other directions, and remove those normal to a surface.
        """
        root = np.linalg.cholesky(regular_metric(self._geometry.n))
        _, widths, axes = np.linalg.svd(root.T @ tangents, full_matrices=False)
        least = np.maximum(widths[..., :1] / _MOST_ASPECT, self._least_width)
        factors = np.minimum(1.0, widths / least)
        return np.asarray(axes.swapaxes(-1, -2) @ (factors[..., None] * axes))

    def _tangents(self, barycentric: Array, cells: Which) -> Array:
        """The derivatives (E, Q or 1, n, d) of the position along the xi_i."""
        maps = self._geometry.maps(barycentric, cells)
        return _by_cell(maps.frames.edges, maps.per_cell)

    def _values_and_gradients(self, cells: Which) -> tuple[Array, Array]:
        """The values (E, Q, C, N) and gradients (E, Q, d, C, N) of the shape functions."""
        values = self._basis.push(self._points, cells) @ self._table
        return values, self._tangential(self._gradient(values, cells), cells)

    def _gradient(self, values: Array, cells: Which) -> Array:
        """From (E, Q, ...) to (E, Q, d, ...):  grad u = sum_i (du / dxi_i) grad xi_i."""
        maps = self._geometry.maps(self._points, cells)
        gradients = _by_cell(maps.frames.gradients, maps.per_cell)
        partials = self._derivatives @ values.reshape(len(values), 1, len(self._points), -1)
        result = gradients.swapaxes(2, 3) @ partials.swapaxes(1, 2)
        return result.reshape(*result.shape[:3], *values.shape[2:])

    def _tangential(self, derivatives: Array, cells: Which) -> Array:
        """Derivatives (E, Q, d, ..., C, N) without the normal part of the values."""
        if self._table.shape[1] == self._basis.value_size:  # all values are tangential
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


def _by_cell(vectors: Array, per_cell: int) -> Array:
    """From (n, d, E Q) to (E, Q, n, d)."""
    return np.moveaxis(vectors, 2, 0).reshape(-1, per_cell, *vectors.shape[:2])


def _along(matrices: Array, tensors: Array, axis: int) -> Array:
    """Apply matrices (E, Q or 1, A, B) to one axis of tensors (E, Q, ...)."""
    moved = np.moveaxis(tensors, axis, 2)
    result = matrices @ moved.reshape(*moved.shape[:3], -1)
    return np.moveaxis(result.reshape(*result.shape[:3], *moved.shape[3:]), 2, axis)
