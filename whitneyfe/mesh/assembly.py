"""Mass matrices and load vectors."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..element.arrays import Array, as_numbers, chunks, require_finite
from ..element.callables import Form, evaluate_form
from ..element.quadrature import simplex_rule
from ..errors import WhitneyError
from .sampling import cell_sampler
from .scatter import assemble
from .space import MeshSpace
from .workers import each

Coefficient: TypeAlias = ArrayLike | Callable[[Array], Any] | None


def _rule(space: MeshSpace, degree: int | None) -> tuple[Array, Array]:
    return simplex_rule(space.mesh.dim, 2 * space.basis.degree + 2 if degree is None else degree)


def _metrics(space: MeshSpace, cells: slice, coefficient: Array) -> Array:
    """Pull a coefficient (E, Q) or (E, Q, C, C) back to (E, Q, C_ref, C_ref), with the Jacobian.

    The orientation enters twice, so a mesh needs none.
    """
    frames = space.mesh.frames(cells)
    push = frames.push(space.k, space.proxy)
    scaled = push * np.abs(frames.determinant)
    if coefficient.ndim == 2:
        return np.einsum("cie,cje->eij", scaled, push)[:, None] * coefficient[..., None, None]
    return scaled.transpose(2, 1, 0)[:, None] @ coefficient @ push.transpose(2, 0, 1)[:, None]


def _per_cell(space: MeshSpace, coefficient: Coefficient) -> Array:
    """A constant or cell-wise coefficient as (cells, 1) or (cells, 1, C, C)."""
    values = as_numbers(1.0 if coefficient is None else coefficient, "the coefficient")
    count, size = len(space.mesh.cells), space.value_size
    if values.shape not in ((), (count,), (size, size), (count, size, size)):
        raise WhitneyError(
            f"the coefficient must be a number or a tensor ({size}, {size}), one of those for each "
            f"of the {count} cells, or a callable; it has shape {values.shape}"
        )
    require_finite(np.atleast_1d(values), "the coefficient")
    return np.broadcast_to(values, (count, size, size) if values.ndim > 1 else count)[:, None]


def _sampler(space: MeshSpace, coefficient: Form, points: Array) -> Callable[[slice], Array]:
    """A function from a run of cells to the values (E, Q) or (E, Q, C, C) of a callable."""
    mesh, size = space.mesh, space.value_size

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

    def sample(cells: slice) -> Array:
        x = mesh.cartesian(points, cells)
        values = evaluate_form(flattened, x.reshape(-1, mesh.embedding_dim), size * size)
        return values.reshape(len(x), len(points), size, size)

    return sample


def mass_matrix(
    space: MeshSpace, coefficient: Coefficient, degree: int | None, workers: int
) -> sparse.csr_array:
    """See `MeshSpace.mass_matrix`."""
    basis, size = space.basis, space.basis.size
    if not callable(coefficient):
        constants = _per_cell(space, coefficient)
        products = np.tensordot(basis.dense.conj(), basis.dense, axes=(0, 0))
        products = products.transpose(0, 2, 1, 3).reshape(-1, size * size)

        def exact(cells: slice) -> Array:
            metrics = _metrics(space, cells, constants[cells])
            return (metrics.reshape(len(metrics), -1) @ products).reshape(-1, size, size)

        return assemble(space, exact, size * size, workers)
    points, shares = _rule(space, degree)
    sample = _sampler(space, coefficient, points)
    table = basis.tabulate(points).transpose(0, 2, 1)
    volume = 1 / np.prod(np.arange(1.0, space.mesh.dim + 1))
    tests = (table.conj() * shares[:, None, None] * volume).reshape(-1, size).T

    def by_quadrature(cells: slice) -> Array:
        trials = _metrics(space, cells, sample(cells)) @ table
        return tests @ trials.reshape(len(trials), -1, size)

    return assemble(space, by_quadrature, table.size, workers)


def load_vector(space: MeshSpace, f: Form, degree: int | None, workers: int) -> Array:
    """See `MeshSpace.load_vector`."""
    mesh = space.mesh
    points, shares = _rule(space, degree)
    sample = cell_sampler(f, space, points)
    tests = space.basis.tabulate(points).conj() * shares[:, None, None]

    def local(cells: slice) -> Array:
        push = space.frames(cells).push(space.k, space.proxy) * mesh.cell_measures[cells]
        moments = sample(cells) @ np.ascontiguousarray(push.transpose(2, 0, 1))
        return np.tensordot(moments, tests, axes=((1, 2), (0, 2)))

    vector = np.zeros(space.dim)
    parts = list(chunks(len(mesh.cells), len(points), 2**15))
    for part, values in zip(parts, each(local, parts, workers), strict=True):
        vector = vector.astype(np.result_type(vector, values), copy=False)
        np.add.at(vector, space.closure_dofs(mesh.dim, part).ravel(), values.ravel())
    return vector
