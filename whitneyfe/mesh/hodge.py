"""The discrete Hodge decomposition."""

from typing import NamedTuple

import numpy as np

from .._util.workers import Progress, steady
from ..errors import Phrase, WhitneyError
from .field import MeshField, in_trimmed_space, piecewise, require_mesh_field
from .mesh import parts_of
from .operators.on_parts.traces import weights_in
from .space import basis_of, from_standard, is_continuous, standard_basis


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


def hodge_decomposition(u: MeshField, *, progress: Progress | None = None) -> HodgeDecomposition:
    """Split a conforming field into its exact, coexact and harmonic parts.

    The potential of the exact part is free on the boundary, so for k = 1 the other two parts are
    weakly tangent to it.

    Parameters
    ----------
    u : MeshField
        A field in a conforming trimmed or full space, of any k.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    HodgeDecomposition
        The three parts, in the space of `u`.

    Notes
    -----
    Large solid meshes are solved by conjugate gradients with algebraic multigrid, in a time about
    proportional to their size.

    Examples
    --------
    >>> f = lambda x: (-x[:, 1], x[:, 0])
    >>> spin = wf.project(f, wf.Mesh.box(2, 2), k=1, r=1, method="commuting")
    >>> wf.hodge_decomposition(spin).coexact.d()([[0.3, 0.4]])
    array([2.])
    """
    space = require_mesh_field(u).space
    if not is_continuous(space):
        raise WhitneyError(
            "only a conforming field has a Hodge decomposition, and the traces of this one jump",
            cure=Phrase("project it onto a trimmed space with {}", conforming=True),
        )
    if not basis_of(space).is_trimmed:
        return _through_trimmed_space(u, progress)
    from .operators.solving.splitting import exact_and_closed  # loads Numba

    progress = steady(progress)
    exact, closed = exact_and_closed(piecewise(u), space.r, progress)
    if progress is not None:
        progress(1, 1)
    parts = exact, u.coefficients - closed, closed - exact
    return HodgeDecomposition(*map(space.field, parts))


def _through_trimmed_space(u: MeshField, progress: Progress | None) -> HodgeDecomposition:
    """The decomposition in a trimmed space with a user's basis, or in a full space.

    The closed forms of P_(r+1)^- L^k are those of P_r L^k, so the parts there are in both.
    """
    space = u.space
    shapes = space.basis
    if not space.element.is_trimmed and shapes.size < shapes.dense[..., 0].size:
        raise WhitneyError(
            f"the Hodge decomposition needs the trimmed or the full space of r = {space.r}, and "
            f"{type(space.element).__name__} is neither; project the field onto a trimmed one of a "
            "higher r, which holds it exactly"
        )
    cells = parts_of(space.mesh).all_cells()
    unknowns = standard_basis(space).unknowns
    assert unknowns is not None
    supports = unknowns.supports(cells.m)
    parts = []
    for part in hodge_decomposition(in_trimmed_space(u), progress=progress):
        coefficients = np.empty(space.dim, part.coefficients.dtype)
        coefficients[space.cell_dofs] = weights_in(
            piecewise(part), cells.cells, cells.corners, supports
        )
        parts.append(from_standard(space, coefficients))
    return HodgeDecomposition(*parts)
