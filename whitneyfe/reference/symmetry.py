"""Unknowns for a host whose cells list the vertices of a face in any order.

The traces on the face, and the span of its unknowns, must then be the same in every order.
"""

import numpy as np

from .._util.arrays import Array
from .expansion import Expansion
from .exterior import edge_vectors, minors
from .lattice import carriers, lattice_numbers, place, redundant_lattice
from .traces import as_columns, distance_from_span, restricted
from .unknowns import FaceUnknowns

# A trace of norm 1 is among the others if it is no further than this from their span.
_IN_SPAN = 1e-8


def _swaps(m: int) -> list[Array]:
    """The swaps of neighbours among m + 1 vertices, of which every permutation is a product."""
    return [np.r_[:i, i + 1, i, i + 2 : m + 1] for i in range(m)]


def has_symmetric_traces(unknowns: FaceUnknowns, m: int) -> bool:
    """Whether each permutation of an m-face maps the traces there to each other."""
    traces = unknowns.basis(m)
    span, triangle = np.linalg.qr(as_columns(traces))
    orthonormal = traces.combine(np.linalg.inv(triangle))
    swapped = (restricted(orthonormal, np.eye(m + 1)[swap]) for swap in _swaps(m))
    return all(distance_from_span(as_columns(forms), span) < _IN_SPAN for forms in swapped)


def has_symmetric_unknowns(shapes: Expansion, supports: Array, combinations: Array) -> bool:
    """Whether each permutation of the first m-face maps the span of some unknowns to itself.

    They are the `combinations` (U, M) of the weights on `supports` (M, k+1, m+1) in that face, and
    `shapes` are the shape functions of the cell. So they must not see any but their own U.
    """
    m = supports.shape[2] - 1
    face = np.eye(shapes.n + 1)[: m + 1]
    sizes = np.linalg.norm(as_columns(shapes), axis=0)
    is_own = np.abs(combinations @ shapes.weights(supports @ face)).max(axis=0) > 0.5
    for swap in _swaps(m):
        seen = np.abs(combinations @ shapes.weights(supports @ face[swap])) / sizes
        if seen[:, ~is_own].max(initial=0) > _IN_SPAN * seen.max():
            return False
    return True


def _as_set(lattice: Array) -> set[frozenset[int]]:
    """Small simplices (U, k+1, m+1), without their order and orientation."""
    return set(map(frozenset, lattice_numbers(lattice).tolist()))


def symmetric_unknowns(unknowns: FaceUnknowns, m: int) -> tuple[Array, Array]:
    """Unknowns inside an m-face with symmetric traces, whose span no permutation changes.

    They are the given ones if those will do. Otherwise they are the coefficients of the bubbles
    that come nearest to the mean values on all small simplices inside the face: with the weight
    matrix B of the bubbles and S = diag(1/|s|), the combinations (S B)^+ S of the weights.

    Returns
    -------
    supports : (M, k+1, m+1) array
    combinations : (U, M) array
    """
    chosen = unknowns.lattices[m]
    if all(_as_set(chosen[..., swap]) == _as_set(chosen) for swap in _swaps(m)):
        return unknowns.inner_supports(m), np.eye(len(chosen))
    lattice = redundant_lattice(m, unknowns.k, int(chosen[0, 0].sum()))
    supports = place(lattice[carriers(lattice).all(axis=1)], "lobatto")
    # Barycentric coordinates fill a regular simplex, in which no vertex is special.
    scales = 1 / np.linalg.norm(minors(edge_vectors(supports)), axis=0)
    bubbles = unknowns.basis(m).weights(supports)[:, -len(chosen) :]
    return supports, np.linalg.pinv(bubbles * scales[:, None]) * scales
