"""The L2 projection: M x = b, for the mass matrix M and the load vector b of a form."""

import numpy as np
from scipy import sparse

from ...._linalg.krylov import conjugate_gradients
from ...._linalg.sparse import factorised
from ...._util.arrays import Array
from ...._util.tolerances import SHORT_ERROR, SOLVE_ERROR
from ...._util.workers import Progress
from ....element.adaptive import FREE_ON_MESHES, settle
from ....element.form_weights import warn_unsettled
from ..assembly import load_vector, mass_matrix
from ..global_basis import GlobalBasis
from ..sampling import Sampled

# The change of the loads between two rules, over the largest of them, at which they are final.
_CONVERGED = 1e-11
# Well-shaped cells take a few dozen iterations. Past this many, a factorisation takes over.
_MOST_ITERATIONS = 300


def l2_projection(
    basis: GlobalBasis,
    f: Sampled,
    degree: int | None,
    warns: bool,
    workers: int,
    progress: Progress | None,
) -> Array:
    """The coefficients. Without a `degree` the rule adapts, and `warns` if it does not settle."""
    if degree is None:
        loads, unsettled = settle(
            lambda _, degree: load_vector(basis, f, degree, workers)[:, None],
            basis.geometry.n,
            2 * basis.local.degree + max(2, basis.geometry.extra_degree),
            np.array([SOLVE_ERROR]),
            basis.cell_count,
            FREE_ON_MESHES,
            relative=_CONVERGED,
        )
        warn_unsettled(unsettled if warns else 0.0)
        load = loads[:, 0]
    else:
        load = load_vector(basis, f, degree, workers)
    if progress is not None:
        progress(1, 2)
    solution = _solved(basis, mass_matrix(basis, None, None, workers), load, workers)
    if progress is not None:
        progress(2, 2)
    return solution


def _solved(basis: GlobalBasis, mass: sparse.csr_array, load: Array, workers: int) -> Array:
    """By conjugate gradients, preconditioned by the block of each cell's unknowns."""
    from ..scatter import Scatter  # loads Numba

    scatter = Scatter(basis.dofmap)
    blocks = scatter.blocks(mass)
    inverses = scatter.assemble(lambda cells: np.linalg.inv(blocks[cells]), blocks[0].size, workers)
    load = load.astype(np.result_type(load, mass.dtype))
    found = conjugate_gradients(mass.dot, inverses.dot, load, SHORT_ERROR, _MOST_ITERATIONS)
    if found.reduction <= SHORT_ERROR:
        return found.solution
    return factorised(mass.astype(load.dtype)).solve(load)
