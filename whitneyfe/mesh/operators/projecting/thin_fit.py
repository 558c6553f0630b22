"""Least squares in the true shape of a thin face.

A face rule is one matrix for all shapes, so it mixes the components of a form. In a face of aspect
A the error of one component then leaks into another, A times as large. The cure is to choose the
unknowns inside the face, with its boundary held, so that they minimise

    sum over points x in the face of |u(x) - w(x)|^2,   in physical values.

A method that commutes with d knows only the integrals of w. It minimises instead

    sum over small copies c of the face of the mean of |W_c (u - w)|^2,

where W_c is the lowest-order Whitney form with the same weights on c. With exact weights that leaks
no more than the classical interpolant does. The derivative is fitted first, by the same rule for
k + 1, and then the form among those with that derivative. A derivative of the highest degree has
one component, and stays.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._util.arrays import Array
from ....reference.bases import weight_basis
from ....reference.expansion import Expansion
from ....reference.frames import Frames
from ....reference.lattice import gauss_nodes, multi_indices
from ....reference.quadrature import simplex_rule
from ....reference.unknowns import FaceUnknowns
from .sources import local_faces

# No component counts for less than this fraction of another. So the equations stay regular.
_LEAST_IMPORTANCE = 1e-12
# They lose up to as many digits, and each step of refinement wins back what is left.
_STEPS = 4
# A singular value of d on the unknowns that is this small, beside the largest, is zero.
_NULL = 1e-9


def _times(batch: Array, matrix: Array) -> Array:
    """``batch @ matrix`` as one product, and not one for each item."""
    return (batch.reshape(-1, batch.shape[-1]) @ matrix).reshape(*batch.shape[:-1], -1)


class _Stage:
    """Moves the unknowns along `directions` (N, B), to fit a form of degree j at some points.

    The data come in S groups of F. `to_components` (F, Q, C_ref) takes a group to the components
    of that form at Q points, and `of_basis` (S F, N) holds the data of the shape functions.
    """

    def __init__(self, j: int, to_components: Array, of_basis: Array, directions: Array) -> None:
        self._j = j
        self._to_components = to_components
        self._of_basis = of_basis
        count = directions.shape[1]
        of_directions = self._components((of_basis @ directions).T).reshape(count, -1)
        self._of_moves, triangle = np.linalg.qr(of_directions.T)
        self._moves = linalg.solve_triangular(triangle, directions.T, trans="T").T
        by_component = self._of_moves.reshape(-1, to_components.shape[2], count)
        products = np.tensordot(by_component, by_component.conj(), axes=(0, 0))
        self._products = products.transpose(0, 2, 1, 3).copy()

    def _components(self, data: Array) -> Array:
        """From data (..., S F) to components (..., S Q, C_ref) on the unit simplex."""
        per_group, _, size = self._to_components.shape
        components = data.reshape(-1, per_group) @ self._to_components.reshape(per_group, -1)
        return components.reshape(*data.shape[:-1], -1, size)

    def _residuals(self, unknowns: Array, data: Array) -> Array:
        """(E, K S Q, C_ref), for K columns of unknowns (E, K, N) and of data (E, K, S F)."""
        residuals = self._components(data - _times(unknowns, self._of_basis.T))
        return residuals.reshape(len(residuals), -1, residuals.shape[-1])

    def _push(self, edges: Array) -> Array:
        """(E, C_ref, C), which multiplies components from the right."""
        return np.ascontiguousarray(Frames(edges).push(self._j, "components").transpose(2, 1, 0))

    def misfits(self, edges: Array, unknowns: Array, data: Array) -> Array:
        """The largest error (E,) of a value."""
        errors = self._residuals(unknowns, data) @ self._push(edges)
        return np.linalg.norm(errors, axis=2).max(axis=1)

    def fitted(self, edges: Array, unknowns: Array, data: Array) -> Array:
        """The moved unknowns."""
        push = self._push(edges)
        push /= np.linalg.norm(push, axis=(1, 2), keepdims=True)
        pull_back = np.ascontiguousarray(push.swapaxes(1, 2))
        metrics = push @ pull_back + _LEAST_IMPORTANCE * np.eye(push.shape[1])
        inverse = np.linalg.inv(np.tensordot(metrics, self._products, axes=2))
        residuals = self._residuals(unknowns, data)
        total = np.zeros(())
        for _ in range(_STEPS):
            # Through the values, and not by the metric, which has lost twice the digits.
            forces = residuals @ push @ pull_back + _LEAST_IMPORTANCE * residuals
            step = _times(forces.reshape(*unknowns.shape[:2], -1), self._of_moves.conj()) @ inverse
            residuals = residuals - _times(step, self._of_moves.T).reshape(residuals.shape)
            total = total + step
        return unknowns + _times(total, self._moves.T)


class ThinFit(NamedTuple):
    """The fit on a thin m-face.

    Its data are the components at points (Q, m+1), or the weights on supports (M, k+1, m+1),
    whichever the `places` are.
    """

    places: Array
    stages: list[_Stage]

    def fitted(self, edges: Array, unknowns: Array, data: Array) -> Array:
        """Better unknowns (E, K, N) on closed faces with `edges`, for data (E, K, ...)."""
        for stage in self.stages:
            unknowns = stage.fitted(edges, unknowns, data)
        return unknowns

    def misfits(self, edges: Array, unknowns: Array, data: Array) -> Array:
        """The largest error (E,) of a value."""
        return self.stages[-1].misfits(edges, unknowns, data)


def _order(degree: int) -> int:
    """That of a lattice on which least squares for this degree is stable."""
    return max(degree + 1, (3 * degree + 1) // 2)


def fit_to_values(basis: Expansion, count: int) -> ThinFit:
    """The fit of the last `count` unknowns of a basis."""
    points = gauss_nodes(multi_indices(basis.n, _order(basis.degree)))
    table = basis.tabulate(points)
    same = np.eye(table.shape[2])[:, None]
    of_basis = table.swapaxes(1, 2).reshape(-1, basis.size)
    return ThinFit(points, [_Stage(basis.k, same, of_basis, np.eye(basis.size)[:, -count:])])


@lru_cache(maxsize=32)
def inner_fit(unknowns: FaceUnknowns, m: int, commutes: bool) -> ThinFit | None:
    """The fit of the unknowns inside an m-face, or None if nothing can leak there."""
    k = unknowns.k
    count = unknowns.per_face.get(m, 0)
    if k >= m or count == 0:
        return None
    basis = unknowns.basis(m)
    if not commutes:
        return fit_to_values(basis, count)

    order = _order(basis.degree)
    shifts = multi_indices(m, order - 1)[:, None, None]
    supports = (shifts + local_faces(m, k)).reshape(-1, k + 1, m + 1) / order
    of_basis = basis.weights(supports)
    points, _ = simplex_rule(m, 2)  # whose quadrature weights are equal
    whitney = weight_basis(m, k, 1)
    inner = np.eye(basis.size)[:, -count:]
    _, singular_values, axes = np.linalg.svd(unknowns.derivative(m) @ inner)
    rank = int((singular_values > _NULL * singular_values[0]).sum())
    stages = []
    if k + 1 < m:
        derivatives = whitney.d().tabulate(points).swapaxes(0, 1)
        stages.append(_Stage(k + 1, derivatives, of_basis, inner @ axes[:rank].T))
    if rank < count:
        values = whitney.tabulate(points).swapaxes(0, 1)
        stages.append(_Stage(k, values, of_basis, inner @ axes[rank:].T))
    return ThinFit(supports, stages) if stages else None
