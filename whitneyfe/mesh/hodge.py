"""The discrete Hodge decomposition."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.minimisation import Minimum, Quadratic, best_minimum
from .._util.arrays import Array
from ..errors import WhitneyError
from .field import MeshField, require_mesh_field
from .space import trimmed_space


class HodgeDecomposition(NamedTuple):
    """Three fields that are orthogonal in L2 and sum to the one given.

    Attributes
    ----------
    exact : MeshField
        The derivative of a (k-1)-form.
    coexact : MeshField
        Orthogonal to every closed form. It has the same derivative as the field.
    harmonic : MeshField
        Closed, and orthogonal to every exact form. There are as many independent ones as the
        k-th Betti number of the mesh.
    """

    exact: MeshField
    coexact: MeshField
    harmonic: MeshField


def _solution(minimum: Minimum) -> Array:
    if minimum.defect > 1e-8:
        raise WhitneyError(
            f"the Hodge decomposition did not converge (it is off by {minimum.defect:.0e}); "
            "the mesh has cells that are too flat or too unequal in size"
        )
    return minimum.solution


def _nearest_exact(u: Array, mass: sparse.csr_array, d: sparse.csr_array) -> Array:
    stiffness = d.T @ mass @ d
    diagonal = stiffness.diagonal()
    problem = Quadratic(stiffness, np.where(diagonal > 0, diagonal, 1), shift=1e-12)
    potential = problem.minimise(lambda x: d.T @ (mass @ (u if x is None else u - d @ x)), None)
    return d @ _solution(potential)


def _nearest_closed(u: Array, mass: sparse.csr_array, d: sparse.csr_array) -> Array:
    def attempt(stiffness: float) -> Minimum:
        problem = Quadratic(mass, mass.diagonal(), d, stiffness)
        return problem.minimise(lambda x: mass @ (u if x is None else u - x), None)

    return _solution(best_minimum(attempt, (1e7, 1e4, 1e10, 1e1)))


def hodge_decomposition(u: MeshField) -> HodgeDecomposition:
    """Split a conforming field into its exact, coexact and harmonic parts.

    The potential of the exact part is free on the boundary, so for k = 1 the other two parts are
    weakly tangent to it.
    """
    space = require_mesh_field(u).space
    if not space.conforming:
        raise WhitneyError(
            "only a conforming field has a Hodge decomposition; project it with conforming=True"
        )
    mass, whole = space.mass_matrix(), u.coefficients[:, None]
    exact, closed = np.zeros_like(whole), whole
    if space.k > 0:
        below = trimmed_space(space.mesh, space.k - 1, space.r)
        exact = _nearest_exact(whole, mass, below.d_matrix())
    if space.k < space.mesh.dim:
        closed = _nearest_closed(whole, mass, space.d_matrix())
    parts = exact, whole - closed, closed - exact
    return HodgeDecomposition(*(space.field(part[:, 0]) for part in parts))
