"""The penalty that smooths a fit: how much a field varies within and between cells."""

from math import factorial

import numpy as np
from scipy import sparse

from .._linalg.sparse import scaled
from .._util.arrays import Array
from ..mesh.operators.evaluation import evaluation_matrix
from ..mesh.operators.global_basis import GlobalBasis
from ..mesh.operators.scatter import assemble
from ..reference.polynomials import derivative_matrices, tabulate_polynomials
from ..reference.quadrature import simplex_rule

# Jumps cost more than slopes, so that a gap is bridged by a ramp rather than by steps.
JUMP_WEIGHT = 10.0


def roughness_matrix(basis: GlobalBasis, workers: int) -> sparse.csr_array:
    """The matrix R such that x^H R x is the mean over the cells of

        (mean of |grad u|^2 in the cell) + 10 (mean of |jump of u|^2 on each facet),

    with each facet counted once, and the gradient taken as if the cell were regular with unit
    edges. It vanishes for just those fields that are constant on each connected piece, and has
    the unit of u^2 whatever the size of the mesh.
    """
    jumps = _jumps(basis)
    slopes = (_slopes if basis.geometry.is_affine else _curved_slopes)(basis, workers)
    total = slopes + JUMP_WEIGHT * (jumps.conj().T @ jumps)
    return sparse.csr_array(total / basis.cell_count)


def regular_metric(n: int) -> Array:
    """The Gram matrix of the coordinates' gradients on the regular simplex with unit edges."""
    return 2 * (np.eye(n) - 1 / (n + 1))


def _slopes(basis: GlobalBasis, workers: int) -> sparse.csr_array:
    """|grad u|^2 = sum of regular[i, j] (P^T P)[I, J] (d u_I / d xi_i) (d u_J / d xi_j)."""
    geometry = basis.geometry
    n = geometry.n
    size = basis.local.size
    slopes = np.tensordot(derivative_matrices(n, basis.local.degree), basis.local.dense, axes=1)
    regular = regular_metric(n)
    products = np.einsum("ij,ipIa,jpJb->IJab", regular, slopes.conj(), slopes, optimize=True)
    products = products.reshape(-1, size**2) * factorial(n)

    def matrices(cells: slice) -> Array:
        push = geometry.frames(cells, basis.needs_orientation).push(basis.k, basis.proxy)
        metrics = np.einsum("cIe,cJe->eIJ", push, push)
        return (metrics.reshape(len(metrics), -1) @ products).reshape(-1, size, size)

    return assemble(basis.dofmap, matrices, size**2, workers)


def _curved_slopes(basis: GlobalBasis, workers: int) -> sparse.csr_array:
    """The same for the polynomial, two degrees higher, that is nearest the values in each cell."""
    n = basis.geometry.n
    size = basis.local.size
    degree = basis.local.degree + 2
    points, shares = simplex_rule(n, 2 * degree)
    to_modes = tabulate_polynomials(degree, points) * shares / np.sqrt(factorial(n))
    root = np.linalg.cholesky(regular_metric(n))
    to_slopes = np.tensordot(root.T, derivative_matrices(n, degree), axes=1) @ to_modes
    to_slopes = to_slopes.reshape(-1, len(points))
    table = basis.local.tabulate(points).swapaxes(1, 2)

    def matrices(cells: slice) -> Array:
        values = basis.push(points, cells) @ table
        slopes = (to_slopes @ values.reshape(*values.shape[:2], -1)).reshape(len(values), -1, size)
        return slopes.conj().swapaxes(1, 2) @ slopes

    return assemble(basis.dofmap, matrices, table.size, workers)


def _jumps(basis: GlobalBasis) -> sparse.csr_array:
    """Rows whose squares sum to the mean squared jump over each inner facet."""
    geometry = basis.geometry
    n = geometry.n
    facets, *slots = geometry.topology.neighbours()
    nodes, shares = simplex_rule(n - 1, 2 * basis.local.degree)
    points = geometry.positions(nodes, facets).reshape(-1, geometry.d)
    one_side, other_side = (
        evaluation_matrix(basis, points, np.repeat(side // (n + 1), len(nodes))) for side in slots
    )
    weights = np.tile(np.repeat(np.sqrt(shares), basis.value_size), len(facets))
    return scaled(weights, one_side - other_side, None)
