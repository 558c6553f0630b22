"""The fit of a polynomial form to the patch of each cell.

With the weights A of a basis on the faces of the patch, a scale S for each, and S A = Q R, the
least-squares fit to data b has the coefficients R^-1 Q^T S b. It is then moved as little as
possible, in the same norm, to match the cell's own faces.

The scale of a face is distance^-3 / size. Around a well-shaped cell the size is taken in axes that
round the patch. Around a thin one it is the true size, so that the fit compares physical mean
values: otherwise the error of one component would leak into another, times the aspect.
"""

from collections.abc import Iterator
from functools import cached_property
from math import comb, factorial, sqrt
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...mesh.geometry.aspect import longest_edges
from ...mesh.geometry.polynomial.cells import PolynomialGeometry
from ...mesh.operators.projecting.sources import local_faces
from ...reference.bases import orthonormal_basis, unknown_supports, weight_basis
from ...reference.exterior import edge_vectors, minors
from ...reference.lattice import multi_indices, place
from .curved_weights import CurvedWeights
from .patches import Patch, Patches

# Faces per unknown in each attempt at a patch.
_PATCH_SIZES = (2, 3, 5, 9, 18, 36)
# A datum counts by its distance to this power.
_FALL = -3.0
# A fit is stable if it magnifies errors by no more than this, times r sqrt(components).
_STABLE = 5.0
# Each larger patch is allowed this much more; around a thin cell, only the last one is.
_LENIENCY = 1.5
# The data do not determine a fit whose least pivot is this small beside its largest.
_SINGULAR = 1e-9
# A cell of a curved surface falls back if its fit shows this share of a field normal to it.
_MOST_LEAK = 0.5
# An arc leaves its chord by this share of its length, times the angle that it turns by.
_SAG = 1 / 8


class LocalFits(NamedTuple):
    """The unknowns of `cells` (E,) are `matrices` (E, N, m) times the weights on `faces` (E, m).

    Attributes
    ----------
    growth : (E,) array
        By how much an error in the mean values of the data can grow in the values of the field.
    instability : (E,) array
        The part of that growth which is due to the patch, and not to the shape of the cells. It
        is infinite where the data do not determine the fit.
    orders : (E,) int array
        The order of each fit.
    """

    cells: Array
    faces: Array
    matrices: Array
    growth: Array
    instability: Array
    orders: Array

    def select(self, mask: Array) -> "LocalFits":
        """The fits of some of the cells."""
        return LocalFits(*(array[mask] for array in self))


def _spans(simplices: Array) -> Array:
    """The wedge products (..., C) of the edges of simplices (..., k+1, d)."""
    flat = simplices.reshape(-1, *simplices.shape[-2:])
    return minors(edge_vectors(flat)).T.reshape(*simplices.shape[:-2], -1)


def _sizes(simplices: Array) -> Array:
    """k! times the measures (...) of simplices (..., k+1, d)."""
    return np.linalg.norm(_spans(simplices), axis=-1)


class LocalFitter:
    """Fits of order r to some patches."""

    def __init__(self, patches: Patches, r: int) -> None:
        self._patches = patches
        self._geometry = geometry = patches.geometry
        self._k = k = patches.k
        self._r = r
        self._basis = orthonormal_basis(geometry.n, k, r)
        # A sphere's own coordinates go on beyond a cell, and keep the faces straight.
        self._chart = geometry
        self._curved = None
        if isinstance(geometry, PolynomialGeometry):
            self._chart = geometry.straight
            self._curved = CurvedWeights(geometry, self._basis)
        self._face_vertices = geometry.vertices(m=k)
        self._face_sizes = _sizes(self._face_vertices)
        self._is_thin = np.zeros(len(patches.own_faces), dtype=bool)
        self._is_thin[geometry.thin_faces(geometry.n)] = True
        # Values are probed on a lattice that determines them.
        self._probes = place(multi_indices(geometry.n, r), "lobatto")
        at_probes = weight_basis(geometry.n, k, r).tabulate(self._probes)
        self._at_probes = at_probes.transpose(0, 2, 1).reshape(-1, self._basis.size)
        self._lower = LocalFitter(patches, r - 1) if r > 1 and self._may_fall_back else None

    @property
    def _may_fall_back(self) -> bool:
        return bool(self._is_thin.any()) or self._has_borders

    @property
    def _has_borders(self) -> bool:
        """Whether patches end at creases or at the borders of regions, and so may be too small."""
        sheets = self._patches.sheets
        return self._patches.regions is not None or (sheets is not None and sheets.has_creases)

    @property
    def cost(self) -> int:
        """About how many numbers the fit of one cell holds."""
        return max(200, 3 * self._basis.size**2) * (self._curved.cost if self._curved else 1)

    def fits(self, cells: Array) -> Iterator[LocalFits]:
        """The fits of these cells, in batches."""
        for is_thin in (False, True):
            some = cells[self._is_thin[cells] == is_thin]
            if len(some):
                yield from self._fits(some, is_thin)

    def _fits(self, cells: Array, is_thin: bool) -> Iterator[LocalFits]:
        """A cell whose fit is unstable gets a larger patch, and in the end a lower order."""
        # At the lowest order a cell whose own faces were all measured needs no others.
        sizes = [1, *_PATCH_SIZES] if self._r == 1 else _PATCH_SIZES
        stable = _STABLE * self._r * sqrt(comb(self._geometry.n, self._k))
        leaking = []
        for attempt, per_unknown in enumerate(sizes):
            patch = self._patches.around(cells, per_unknown * self._basis.size, is_thin)
            # A cell's own faces are matched whatever their scales, and round ones lose no digits.
            found = self._solve(patch, is_thin and per_unknown > 1)
            limit = stable if is_thin else stable * _LENIENCY**attempt
            if per_unknown == 1:
                is_done = np.asarray(np.isfinite(patch.distances).all(axis=1))
                # The unknowns are those weights. A thin cell would magnify the round-off of a fit.
                found.matrices[is_done] = np.eye(self._basis.size)
            elif per_unknown == sizes[-1]:
                is_done = ~self._should_fall_back(found, stable * _LENIENCY**attempt)
            else:
                is_done = found.instability <= limit
            is_kept = is_done & ~self._leaks(found)
            if is_kept.any():
                yield found.select(is_kept)
            leaking.append(cells[is_done & ~is_kept])
            cells = cells[~is_done]
            if len(cells) == 0:
                break
        cells = np.concatenate([cells, *leaking])
        if len(cells) == 0:
            return
        assert self._lower is not None
        unknowns = unknown_supports(self._geometry.n, self._k, self._r)
        raising = weight_basis(self._geometry.n, self._k, self._r - 1).weights(unknowns)
        for fits in self._lower._fits(cells, is_thin):
            yield fits._replace(matrices=raising @ fits.matrices)

    def _should_fall_back(self, fits: LocalFits, limit: float) -> Array:
        """Where the shape of the mesh is to blame. Too few data are for the caller to refuse."""
        if self._lower is None:
            return np.zeros(len(fits.cells), dtype=bool)
        if self._has_borders:
            return fits.instability > limit
        # Among cells whose faces are all nearly parallel, the lowest order is no better.
        is_worse = fits.instability > limit * self._skewness[fits.cells]
        return is_worse & self._is_thin[fits.cells] & np.isfinite(fits.instability)

    def _leaks(self, fits: LocalFits) -> Array:
        """Which fits take too much of a field that is normal to their cell for one along it.

        The faces of a curved patch leave the cell's plane and so measure that field, and a thin
        cell magnifies it. For k = 0 the field is the offset from the plane, as an angle of turn.
        """
        geometry = self._geometry
        cells = fits.cells
        is_faceted = geometry.is_embedded and geometry.is_affine
        if self._lower is None or not is_faceted or self._k == geometry.n:
            return np.zeros(len(cells), dtype=bool)
        vertices = self._vertices(cells, fits.faces)
        in_cell = geometry.barycentric(vertices, cells).reshape(len(cells), -1, geometry.n + 1)
        in_plane = geometry.positions(in_cell, cells).reshape(vertices.shape)
        if self._k == 0:
            sags = _SAG * longest_edges(geometry.corners(cells)[1:])
            weights = (vertices - in_plane)[:, :, 0] / sags[:, None, None]
        else:
            weights = (_spans(vertices) - _spans(in_plane)) / factorial(self._k)
        values = self._values(cells, fits.matrices @ weights)
        leaks = np.linalg.norm(values, axis=(2, 3)).max(axis=1)
        return (leaks > _MOST_LEAK) & np.isfinite(fits.instability)

    @cached_property
    def _skewness(self) -> Array:
        """How badly the directions of a cell's faces span all directions; the worst around it."""
        geometry = self._geometry
        own = self._patches.own_faces[self._is_thin]
        spans = minors(edge_vectors(self._face_vertices[own.ravel()])).T
        directions = (spans / self._face_sizes[own.ravel(), None]).reshape(*own.shape, -1)
        weakest = np.linalg.svd(directions, compute_uv=False)[:, comb(geometry.n, self._k) - 1]
        vertices = geometry.topology.cell_entities(0)
        by_vertex = np.ones(geometry.topology.count(0))
        np.maximum.at(by_vertex, vertices[self._is_thin], 1 / weakest[:, None])
        return by_vertex[vertices].max(axis=1)

    def _vertices(self, cells: Array, faces: Array) -> Array:
        """The vertices (E, m, k+1, d) of faces (E, m), in the period of their cells."""
        vertices = self._face_vertices[faces]
        if self._geometry.period is not None:
            vertices += self._patches.shifts(cells, faces)[:, :, None]
        return vertices

    def _weights(self, patch: Patch, axes: Array, data: Array, unknowns: Array) -> list[Array]:
        """Those of the basis on the faces (E, m, N) and on the unknowns (E, N, N) of `_rounded`."""
        cells = patch.cells
        if self._curved is None:
            return [
                self._basis.weights(simplices.reshape(-1, *simplices.shape[2:])).reshape(
                    len(cells), -1, self._basis.size
                )
                for simplices in (data, unknowns)
            ]
        shifts = self._patches.shifts(cells, patch.faces)
        supports = unknown_supports(self._geometry.n, self._k, self._r)
        on_faces = self._curved.on_faces(cells, axes, patch.faces, shifts)
        on_unknowns = self._curved.in_cells(cells, axes, supports)
        # The cell's own faces must be matched by the interpolant of the fit, which is the result.
        n = self._geometry.n
        totals = weight_basis(n, self._k, self._r).weights(local_faces(n, self._k))
        on_faces[:, : len(totals)] = totals @ on_unknowns
        return [on_faces, on_unknowns]

    def _solve(self, patch: Patch, is_thin: bool) -> LocalFits:
        cells = patch.cells
        count = len(cells)
        size = self._basis.size
        in_cell = self._chart.barycentric(self._vertices(cells, patch.faces), cells)
        # On a coarse sphere a face may lie beyond the horizon of the cell.
        is_datum = np.isfinite(patch.distances) & np.isfinite(in_cell).all(axis=(2, 3))
        in_cell = np.nan_to_num(in_cell, copy=False)
        axes, data, unknowns = self._rounded(in_cell, is_datum)
        round_sizes = _sizes(data)
        true_sizes = self._face_sizes[patch.faces]

        falls = np.where(is_datum, np.maximum(patch.distances, 1.0) ** _FALL, 0.0)
        sizes = true_sizes if is_thin else round_sizes
        scales = np.divide(falls, sizes, out=np.zeros_like(falls), where=is_datum)
        weights, of_basis = self._weights(patch, axes, data, unknowns)
        q, r = np.linalg.qr(weights * scales[..., None])
        # Whether the data determine the fit does not depend on the axes.
        pivots = np.abs(np.diagonal(r, axis1=1, axis2=2))
        stretch = _spread(round_sizes / sizes, is_datum) if is_thin else 1.0
        is_singular = pivots.min(axis=1) * stretch <= _SINGULAR * pivots.max(axis=1)
        r[is_singular] = np.eye(size)
        q[is_singular] = np.eye(*q.shape[1:])

        # From the coordinates Q^T S b to the cell's unknowns.
        to_unknowns = np.linalg.solve(r.swapaxes(1, 2), of_basis.swapaxes(1, 2)).swapaxes(1, 2)
        scales = scales * self._foreshortening(cells, in_cell, true_sizes)
        matrices = to_unknowns @ self._matching_own_faces(q, is_datum) * scales[:, None]

        growth = self._growth(cells, matrices, true_sizes)
        if is_thin:
            # The basis is nested, so its leading forms give the fit of a constant for free.
            plain = q.swapaxes(1, 2) * scales[:, None]
            constants = comb(self._geometry.n, self._k)
            of_constants = to_unknowns[..., :constants] @ plain[:, :constants]
            least = self._growth(cells, of_constants, true_sizes)
            instability = self._growth(cells, to_unknowns @ plain, true_sizes) / least
        else:
            in_means = (np.abs(matrices) @ round_sizes[..., None])[..., 0] / _sizes(unknowns)
            instability = in_means.max(axis=1)
        growth[is_singular] = instability[is_singular] = np.inf
        return LocalFits(cells, patch.faces, matrices, growth, instability, np.full(count, self._r))

    def _rounded(self, in_cell: Array, is_datum: Array) -> tuple[Array, Array, Array]:
        """The cell, the data's faces and its unknowns, in barycentric axes that round the patch.

        The space is invariant under affine maps, so any axes give the same forms. These keep the
        basis well conditioned, even around a sliver. On a surface they lie in the cell's plane: a
        fit in the space around would be singular on a sphere, where d|x|^2 has no weights.
        """
        n = self._geometry.n
        count = len(in_cell)
        own = np.broadcast_to(np.eye(n + 1, n, -1), (count, n + 1, n))
        points = np.hstack([own, in_cell[..., 1:].reshape(count, -1, n)])
        shares = np.hstack([np.ones((count, n + 1)), np.repeat(is_datum, self._k + 1, axis=1)])
        shares /= shares.sum(axis=1, keepdims=True)
        points -= shares[:, None] @ points
        spread = np.linalg.cholesky(points.swapaxes(1, 2) @ (shares[..., None] * points))
        # Rows that take axes of unit spread to barycentric ones with a simplex's own spread.
        regular = np.linalg.svd(np.ones((1, n + 1)))[2][1:] / np.sqrt((n + 1) * (n + 2))
        placed = points @ (np.linalg.inv(spread).swapaxes(1, 2) @ regular) + 1 / (n + 1)
        unknowns = unknown_supports(n, self._k, self._r).reshape(-1, n + 1) @ placed[:, : n + 1]
        shape = count, -1, self._k + 1, n + 1
        return placed[:, : n + 1], placed[:, n + 1 :].reshape(shape), unknowns.reshape(shape)

    def _foreshortening(self, cells: Array, in_cell: Array, true_sizes: Array) -> Array | float:
        """What a datum is multiplied by, when its face is seen in the plane of the cell.

        A density keeps its mean value, and so its total shrinks with the area. Curved cells make a
        smooth surface, on which the density is seen as a form, and keeps its total.
        """
        geometry = self._geometry
        if not (geometry.is_embedded and geometry.is_affine) or self._k < geometry.n:
            return 1.0
        cell_sizes = geometry.measures[cells, None] * factorial(geometry.n)
        return _sizes(in_cell[..., 1:]) * cell_sizes / true_sizes

    def _matching_own_faces(self, q: Array, is_datum: Array) -> Array:
        """Matrices (E, N, m) from scaled data b to the y nearest Q^T b with Q_own y = b_own."""
        own = self._patches.own_faces.shape[1]
        adjoint = q.swapaxes(1, 2)
        is_matched = is_datum[:, :own, None]
        missed = np.eye(own, q.shape[1]) * is_matched - q[:, :own] @ adjoint
        # y += pinv(Q_own) missed. A face that is not measured gets a direction of its own.
        directions, r = np.linalg.qr(np.hstack([adjoint[..., :own], np.eye(own) * ~is_matched]))
        return adjoint + directions[:, : q.shape[2]] @ np.linalg.solve(r.swapaxes(1, 2), missed)

    def _values(self, cells: Array, unknowns: Array) -> Array:
        """The values (E, probes, C, m) of m forms in each cell, with `unknowns` (E, N, m)."""
        maps = self._geometry.maps(self._probes, cells)
        shape = len(cells), len(self._probes), -1, unknowns.shape[2]
        components = (self._at_probes @ unknowns).reshape(shape)
        return maps.push(self._k, "components") @ components

    def _growth(self, cells: Array, matrices: Array, true_sizes: Array) -> Array:
        """The largest value in a cell of the sum of |response to a mean of 1 on one face|."""
        values = self._values(cells, matrices)
        lengths = np.sqrt(np.einsum("evcm,evcm->evm", values, values))
        return (lengths @ true_sizes[..., None]).max(axis=(1, 2)) / factorial(self._k)


def _spread(values: Array, mask: Array) -> Array:
    """The largest over the least of the selected positive values in each row."""
    largest = values.max(axis=1, where=mask, initial=0.0)
    return largest / values.min(axis=1, where=mask, initial=np.inf)
