"""Mass matrices and load vectors.

With P the push from components on the unit simplex to values, and shape functions phi there,

    mass[i, j] = sum over cells of the integral of  conj(phi_i) . (P^T coefficient P) phi_j
    load[i]    = sum over cells of the integral of  conj(phi_i) . P^T f
"""

from collections.abc import Callable
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._util.arguments import as_numbers, require_finite
from ..._util.arrays import Array, Which, chunks
from ..._util.workers import each
from ...element.callables import Form, evaluate_form
from ...errors import WhitneyError
from ...reference.expansion import Expansion
from ...reference.quadrature import simplex_rule
from ..cells.curved.polynomial import PolynomialGeometry
from ..cells.maps import transform
from .global_basis import GlobalBasis
from .sampling import Sampled, Sampler, cell_sampler

Coefficient: TypeAlias = ArrayLike | Callable[[Array], Any] | None

_POINTS_PER_CHUNK = 2**15


def _rule(basis: GlobalBasis, degree: int | None) -> tuple[Array, Array]:
    default = 2 * basis.local.degree + max(2, basis.geometry.extra_degree)
    return simplex_rule(basis.geometry.n, default if degree is None else degree)


def _metrics(basis: GlobalBasis, points: Array, cells: Which, coefficient: Array) -> Array:
    """P^T coefficient P times the measure, (E, Q, C_ref, C_ref).

    The coefficient is (E, Q) or (E, Q, C, C). The orientation enters twice, so a mesh needs none.
    """
    maps = basis.geometry.maps(points, cells)
    push = maps.push(basis.k, basis.proxy)
    weighted = push * maps.measures[..., None, None]
    if coefficient.ndim == 2:
        return np.einsum("eqci,eqcj->eqij", weighted, push) * coefficient[..., None, None]
    return weighted.swapaxes(2, 3) @ coefficient @ push


def _cellwise_sampler(basis: GlobalBasis, coefficient: Coefficient) -> Sampler:
    """A function from a run of cells to a constant in each, (E, 1) or (E, 1, C, C)."""
    values = as_numbers(1.0 if coefficient is None else coefficient, "the coefficient")
    count = basis.cell_count
    size = basis.value_size
    if values.shape not in ((), (count,), (size, size), (count, size, size)):
        raise WhitneyError(
            f"the coefficient must be a number or a tensor ({size}, {size}), one of those for each "
            f"of the {count} cells, or a callable; it has shape {values.shape}"
        )
    require_finite(np.atleast_1d(values), "the coefficient")
    by_cell = np.broadcast_to(values, (count, size, size) if values.ndim > 1 else count)
    return lambda cells: by_cell[cells, None]


def _callable_sampler(basis: GlobalBasis, coefficient: Form, points: Array) -> Sampler:
    """A function from a run of cells to the values (E, Q, C, C) of a callable."""
    geometry = basis.geometry
    size = basis.value_size

    def flattened(x: Array) -> Array:
        values = as_numbers(coefficient(x), "the values of the coefficient")
        if values.shape in ((size, size), (len(x), size, size)):
            return values.reshape(*values.shape[:-2], -1)
        if values.shape not in ((), (len(x),), (len(x), 1)):
            raise WhitneyError(
                f"the coefficient returned shape {values.shape} for {len(x)} points; it must "
                f"return (P,) or (P, {size}, {size})"
            )
        return values.reshape(*values.shape[:1], 1) * np.eye(size).ravel()

    def sample(cells: Which) -> Array:
        x = geometry.positions(points, cells)
        values = evaluate_form(flattened, x.reshape(-1, geometry.d), size * size)
        return values.reshape(len(x), len(points), size, size)

    return sample


def mass_matrix(
    basis: GlobalBasis, coefficient: Coefficient, degree: int | None, workers: int
) -> sparse.csr_array:
    """See `MeshSpace.mass_matrix`."""
    from .scatter import assemble  # loads Numba

    matrices, cost = _cell_matrices(basis, coefficient, degree)
    return assemble(basis.dofmap, matrices, cost, workers)


def _cell_matrices(
    basis: GlobalBasis, coefficient: Coefficient, degree: int | None
) -> tuple[Sampler, int]:
    """A function from a run of cells to their mass matrices, and the numbers that one takes."""
    size = basis.local.size
    if basis.geometry.is_affine and not callable(coefficient):
        return _exact_matrices(basis, _cellwise_sampler(basis, coefficient)), size * size

    points, shares = _rule(basis, degree)
    if callable(coefficient):
        sample = _callable_sampler(basis, coefficient, points)
    else:
        sample = _cellwise_sampler(basis, coefficient)
    table = basis.local.tabulate(points).transpose(0, 2, 1)
    tests = (table.conj() * shares[:, None, None]).reshape(-1, size).T

    def by_quadrature(cells: Which) -> Array:
        trials = _metrics(basis, points, cells, sample(cells)) @ table
        return tests @ trials.reshape(len(trials), -1, size)

    geometry = basis.geometry
    if callable(coefficient) or not isinstance(geometry, PolynomialGeometry):
        return by_quadrature, table.size
    exact = _exact_matrices(basis._replace(geometry=geometry.straight), sample)

    def where_bent(cells: Which) -> Array:
        matrices = exact(cells)
        is_bent = geometry.is_bent[cells]
        if is_bent.any():
            matrices[is_bent] = by_quadrature(numbers[cells][is_bent])
        return matrices

    numbers = np.arange(basis.cell_count)
    return where_bent, table.size


def mean_products(forms: Expansion) -> Array:
    """The mean over the unit simplex of conj(phi_i)_I (phi_j)_J, with the axes (I, J, i, j)."""
    products = np.tensordot(forms.dense.conj(), forms.dense, axes=(0, 0))
    return products.transpose(0, 2, 1, 3) * factorial(forms.n)


def cell_mass_matrices(basis: GlobalBasis) -> Array:
    """The mass matrix (cells, N, N) of each cell."""
    matrices, cost = _cell_matrices(basis, None, None)
    if basis.geometry.is_affine:
        return matrices(slice(None))
    return np.concatenate([matrices(cells) for cells in chunks(basis.cell_count, cost)])


def _exact_matrices(basis: GlobalBasis, sample: Sampler) -> Sampler:
    """The matrices (E, N, N) of affine cells: each a constant metric times fixed products."""
    size = basis.local.size
    n = basis.geometry.n
    products = mean_products(basis.local).reshape(-1, size * size)
    centre = np.full((1, n + 1), 1 / (n + 1))

    def matrices(cells: Which) -> Array:
        metrics = _metrics(basis, centre, cells, sample(cells))
        return (metrics.reshape(len(metrics), -1) @ products).reshape(-1, size, size)

    return matrices


def load_vector(basis: GlobalBasis, f: Sampled, degree: int | None, workers: int) -> Array:
    """See `MeshSpace.load_vector`."""
    points, shares = _rule(basis, degree)
    sample = cell_sampler(f, basis.geometry, points, basis.value_size)
    tests = basis.local.tabulate(points).conj() * shares[:, None, None]

    def cell_vectors(cells: Which) -> Array:
        maps = basis.maps(points, cells)
        weighted = maps.push(basis.k, basis.proxy) * maps.measures[..., None, None]
        moments = transform(weighted.swapaxes(2, 3), sample(cells))
        return np.tensordot(moments, tests, axes=((1, 2), (0, 2)))

    vector = np.zeros(basis.dofmap.size)
    parts = list(chunks(basis.cell_count, len(points), _POINTS_PER_CHUNK))
    for part, values in zip(parts, each(cell_vectors, parts, workers), strict=True):
        vector = vector.astype(np.result_type(vector, values), copy=False)
        np.add.at(vector, basis.dofmap.of_cells(part).ravel(), values.ravel())
    return vector
