"""The penalty that smooths a fit: how much a field varies within and between cells."""

from math import factorial

import numpy as np
from scipy import sparse

from .._linalg.sparse import scaled
from .._util.arrays import Array
from ..mesh.operators.scatter import assemble
from ..mesh.space import MeshSpace, dofmap_of
from ..reference.polynomials import derivative_matrices
from ..reference.quadrature import simplex_rule

# Jumps cost more than slopes, so that a gap is bridged by a ramp rather than by steps.
_JUMP_WEIGHT = 10.0


def roughness_matrix(space: MeshSpace, workers: int) -> sparse.csr_array:
    """The matrix R such that x^H R x is the mean over the cells of

        (mean of |grad u|^2 in the cell) + 10 (mean of |jump of u|^2 on each facet),

    with each facet counted once, and the gradient taken as if the cell were regular with unit
    edges. It vanishes for just those fields that are constant on each connected piece, and has
    the unit of u^2 whatever the size of the mesh.
    """
    jumps = _jumps(space)
    total = _slopes(space, workers) + _JUMP_WEIGHT * (jumps.conj().T @ jumps)
    return sparse.csr_array(total / len(space.mesh.cells))


def _slopes(space: MeshSpace, workers: int) -> sparse.csr_array:
    n, basis = space.mesh.dim, space.basis
    slopes = np.tensordot(derivative_matrices(n, basis.degree), basis.dense, axes=1)
    # The Gram matrix of the coordinates' gradients on the regular simplex with unit edges.
    regular = 2 * (np.eye(n) - 1 / (n + 1))
    products = np.einsum("ij,ipIa,jpJb->IJab", regular, slopes.conj(), slopes, optimize=True)
    products = products.reshape(-1, basis.size**2) * factorial(n)

    def matrices(cells: slice) -> Array:
        push = space.frames(cells).push(space.k, space.proxy)
        metrics = np.einsum("cIe,cJe->eIJ", push, push)
        return (metrics.reshape(len(metrics), -1) @ products).reshape(-1, basis.size, basis.size)

    return assemble(dofmap_of(space), matrices, basis.size**2, workers)


def _jumps(space: MeshSpace) -> sparse.csr_array:
    """Rows whose squares sum to the mean squared jump over each inner facet."""
    mesh, n = space.mesh, space.mesh.dim
    facets, cells, neighbours = mesh.topology.neighbours()
    nodes, shares = simplex_rule(n - 1, 2 * space.basis.degree)
    points = mesh.place(nodes[:, None], mesh.entities(n - 1)[facets])[:, 0]
    one, other = (
        space.evaluation_matrix(points, np.repeat(side // (n + 1), len(nodes)))
        for side in (cells, neighbours)
    )
    weights = np.tile(np.repeat(np.sqrt(shares), space.value_size), len(facets))
    return scaled(weights, one - other, None)
