"""The discrete Hodge decomposition."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.minimisation import Minimiser, Minimum, best_minimum
from .._util.arrays import Array
from ..errors import WhitneyError
from .field import MeshField, require_mesh_field
from .space import trimmed_space

_LARGEST_DEFECT = 1e-8
# Lets the singular matrix of the potential be factorised.
_SHIFT = 1e-12
# Of the penalty on du = 0, in the order in which they are tried.
_STIFFNESSES = (1e7, 1e4, 1e10, 1e1)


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

    Examples
    --------
    >>> u = wf.project(lambda x: (1, 2), wf.Mesh.box(2, 2), k=1, r=1)
    >>> exact, coexact, harmonic = wf.hodge_decomposition(u)
    >>> exact([[0.3, 0.4]])
    array([[1., 2.]])
    """

    exact: MeshField
    coexact: MeshField
    harmonic: MeshField


def _solution(minimum: Minimum) -> Array:
    if minimum.defect > _LARGEST_DEFECT:
        raise WhitneyError(
            f"the Hodge decomposition did not converge (it is off by {minimum.defect:.0e}); "
            "the mesh has cells that are too flat or too unequal in size"
        )
    return minimum.solution


def _nearest_exact(u: Array, mass: sparse.csr_array, d: sparse.csr_array) -> Array:
    """d p, for a potential p that solves d^T M d p = d^T M u."""
    stiffness = d.T @ mass @ d
    diagonal = stiffness.diagonal()
    problem = Minimiser(stiffness, np.where(diagonal > 0, diagonal, 1), shift=_SHIFT)
    potential = problem.minimise(lambda x: d.T @ (mass @ (u if x is None else u - d @ x)), None)
    return d @ _solution(potential)


def _nearest_closed(u: Array, mass: sparse.csr_array, d: sparse.csr_array) -> Array:
    """The v that minimises (u - v)^H M (u - v) subject to d v = 0."""

    def attempt(stiffness: float) -> Minimum:
        problem = Minimiser(mass, mass.diagonal(), d, stiffness)
        return problem.minimise(lambda x: mass @ (u if x is None else u - x), None)

    return _solution(best_minimum(attempt, _STIFFNESSES))


def hodge_decomposition(u: MeshField) -> HodgeDecomposition:
    """Split a conforming field into its exact, coexact and harmonic parts.

    The potential of the exact part is free on the boundary, so for k = 1 the other two parts are
    weakly tangent to it.

    Parameters
    ----------
    u : MeshField
        A conforming field, of any k.

    Returns
    -------
    HodgeDecomposition
        The three parts, in the space of `u`.

    Examples
    --------
    >>> f = lambda x: (-x[:, 1], x[:, 0])
    >>> spin = wf.project(f, wf.Mesh.box(2, 2), k=1, r=1, method="commuting")
    >>> wf.hodge_decomposition(spin).coexact.d()([[0.3, 0.4]])
    array([2.])
    """
    space = require_mesh_field(u).space
    if not space.conforming:
        raise WhitneyError(
            "only a conforming field has a Hodge decomposition; project it with conforming=True"
        )
    mass = space.mass_matrix()
    whole = u.coefficients[:, None]
    exact = np.zeros_like(whole)
    closed = whole
    if space.k > 0:
        below = trimmed_space(space.mesh, space.k - 1, space.r)
        exact = _nearest_exact(whole, mass, below.d_matrix())
    if space.k < space.mesh.dim:
        closed = _nearest_closed(whole, mass, space.d_matrix())
    parts = exact, whole - closed, closed - exact
    return HodgeDecomposition(*(space.field(part[:, 0]) for part in parts))
