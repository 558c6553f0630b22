"""Mass matrices and load vectors.

With P the push from components on the unit simplex to values, and shape functions phi there,

    mass[i, j] = sum over cells of the integral of  conj(phi_i) . (P^T coefficient P) phi_j
    load[i]    = sum over cells of the integral of  conj(phi_i) . P^T f
"""

from math import factorial

import numpy as np
from scipy import sparse

from ..._util.arrays import Array, Which
from ..._util.tolerances import chunks
from ..._util.workers import each
from ...element.callables import Form, evaluate_form
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy
from ..geometry.maps import CellMaps, transform
from ..geometry.polynomial.cells import PolynomialGeometry
from .global_basis import GlobalBasis
from .regional.cell_form import CellForm
from .regional.coefficients import PlainCoefficient, as_tensors, in_each_cell
from .sampling import Sampled, Sampler, cell_sampler

_POINTS_PER_CHUNK = 2**15


def rule_degree(basis: GlobalBasis, degree: int | None) -> int:
    """The degree of the rule for a mass matrix or a load, unless the user gave one."""
    default = 2 * basis.local.degree + max(2, basis.geometry.extra_degree)
    return default if degree is None else degree


def _rule(basis: GlobalBasis, degree: int | None) -> tuple[Array, Array]:
    return basis.geometry.rule(rule_degree(basis, degree))


def metrics(maps: CellMaps, k: int, proxy: Proxy, coefficient: Array) -> Array:
    """P^T coefficient P times the measure, (E, Q, C_ref, C_ref).

    The coefficient is (E, Q) or (E, Q, C, C). The orientation enters twice, so a mesh needs none.
    """
    push = maps.push(k, proxy)
    weighted = push * maps.measures[..., None, None]
    if coefficient.ndim == 2:
        return np.einsum("eqci,eqcj->eqij", weighted, push) * coefficient[..., None, None]
    return weighted.swapaxes(2, 3) @ coefficient @ push


def _metrics(basis: GlobalBasis, points: Array, cells: Which, coefficient: Array) -> Array:
    return metrics(basis.geometry.maps(points, cells), basis.k, basis.proxy, coefficient)


def _cellwise_sampler(basis: GlobalBasis, coefficient: object) -> Sampler:
    """A function from a run of cells to a constant in each, (E, 1) or (E, 1, C, C)."""
    by_cell = in_each_cell(coefficient, basis.cell_count, basis.value_size)
    return lambda cells: by_cell[cells, None]


def _varying_sampler(basis: GlobalBasis, coefficient: Form | CellForm, points: Array) -> Sampler:
    """A function from a run of cells to the values (E, Q, C, C) of a coefficient."""
    geometry = basis.geometry
    size = basis.value_size

    def sample(cells: Which) -> Array:
        x = geometry.positions(points, cells)
        if isinstance(coefficient, CellForm):
            values = coefficient.values(x, cells)
        else:
            entries = as_tensors(coefficient, size)
            values = evaluate_form(entries, x.reshape(-1, geometry.d), size * size)
        return values.reshape(len(x), len(points), size, size)

    return sample


def mass_matrix(
    basis: GlobalBasis, coefficient: PlainCoefficient | CellForm, degree: int | None, workers: int
) -> sparse.csr_array:
    """See `MeshSpace.mass_matrix`."""
    from .scatter import assemble  # loads Numba

    matrices, cost = _cell_matrices(basis, coefficient, degree)
    return assemble(basis.dofmap, matrices, cost, workers)


def _cell_matrices(
    basis: GlobalBasis, coefficient: PlainCoefficient | CellForm, degree: int | None
) -> tuple[Sampler, int]:
    """A function from a run of cells to their mass matrices, and the numbers that one takes."""
    size = basis.local.size
    varies = callable(coefficient) or isinstance(coefficient, CellForm)
    if basis.geometry.is_affine and not varies:
        return _exact_matrices(basis, _cellwise_sampler(basis, coefficient)), size * size

    points, shares = _rule(basis, degree)
    if callable(coefficient) or isinstance(coefficient, CellForm):
        sample = _varying_sampler(basis, coefficient, points)
    else:
        sample = _cellwise_sampler(basis, coefficient)
    table = basis.local.tabulate(points).transpose(0, 2, 1)
    tests = (table.conj() * shares[:, None, None]).reshape(-1, size).T

    def by_quadrature(cells: Which) -> Array:
        trials = _metrics(basis, points, cells, sample(cells)) @ table
        return tests @ trials.reshape(len(trials), -1, size)

    geometry = basis.geometry
    if varies or not isinstance(geometry, PolynomialGeometry):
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
        constants = _metrics(basis, centre, cells, sample(cells))
        return (constants.reshape(len(constants), -1) @ products).reshape(-1, size, size)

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
