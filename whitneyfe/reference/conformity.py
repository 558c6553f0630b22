"""Whether a space of forms can be conforming, and its unknowns if it can.

The traces of the space must be the same on every m-face, with the vertices ascending. Those among
them that vanish on the boundary of the face are its bubbles. The face gets as many unknowns as it
has bubbles: weights on small simplices inside it that determine them.

A form whose unknowns all vanish is zero, one dimension after the other. So there are at least as
many unknowns as forms. If there are no more, cells can share them, and the traces are continuous.
"""

import numpy as np

from .._util.arrays import Array
from ..errors import WhitneyError
from .bases import orthonormal_basis
from .expansion import Expansion
from .exterior import edge_vectors, minors, subsets
from .lattice import carriers, interior_count, minimal_lattice, place, redundant_lattice
from .polynomials import degree_rows, polynomial_count
from .traces import as_columns, distance_from_span, local_faces, restricted
from .unknowns import ChosenUnknowns, FaceUnknowns

# A trace of a form of norm 1 is zero if it is below this, plus its round-off.
_ZERO_TRACE = 1e-9
# With more round-off than this, nothing can be said of the traces.
_LARGEST_ROUND_OFF = 1e-5
# What is not zero must be this many times as large as what is.
_GAP = 30
# Lattices are full of ties. The first candidate within this fraction of the best one is taken, so
# that round-off settles none of them.
_TIE = 1e-3

_FACE_NAMES = {0: ("vertex", "vertices"), 1: ("edge", "edges"), 2: ("triangle", "triangles")}


class ConformityError(WhitneyError):
    """The reason why a space cannot be conforming."""


def derive_unknowns(forms: Expansion, noise: float) -> FaceUnknowns:
    """The unknowns of the span of independent forms, each with the relative error `noise`."""
    span, tolerance = _orthonormal_span(forms, noise)
    lattices = {}
    for m in range(forms.k, forms.n + 1):
        traces = _common_traces(span, m, tolerance)
        bubbles = None if traces is None else _bubbles(traces, tolerance)
        if bubbles is not None:
            lattices[m] = _determining_lattice(bubbles, tolerance)
    per_face = {m: len(lattice) for m, lattice in lattices.items()}
    total = sum(count * len(subsets(forms.n + 1, m + 1)) for m, count in per_face.items())
    if total != forms.size:
        raise ConformityError(
            f"its traces take {total} unknowns to fix ({describe_counts(forms.n, per_face)}), but "
            f"it has {forms.size} basis forms, so the traces on its faces depend on each other"
        )
    inner = {m: place(lattice, "lobatto") for m, lattice in lattices.items()}
    return ChosenUnknowns(span, inner, lattices)


def describe_counts(n: int, per_face: dict[int, int]) -> str:
    """How many unknowns each face has, in words."""
    return ", ".join(
        f"{count} inside the cell" if m == n else f"{count} on each {face_name(m)[0]}"
        for m, count in per_face.items()
    )


def face_name(m: int) -> tuple[str, str]:
    """The word for an m-face, and its plural."""
    return _FACE_NAMES.get(m, (f"{m}-face", f"{m}-faces"))


def _from_columns(like: Expansion, columns: Array) -> Expansion:
    dense = np.ascontiguousarray(columns).reshape(*like.dense.shape[:2], -1)
    return Expansion.from_dense(like.n, like.k, like.degree, dense, like.trace_degree)


def _orthonormal_span(forms: Expansion, noise: float) -> tuple[Expansion, float]:
    """An orthonormal basis on the unit simplex, and the size up to which its traces are zero."""
    columns = as_columns(forms)
    lengths = np.linalg.norm(columns, axis=0)
    orthonormal, triangle = np.linalg.qr(columns / np.where(lengths > 0, lengths, 1))
    singular_values = np.linalg.svd(triangle, compute_uv=False)
    is_square = triangle.shape[0] == triangle.shape[1]
    if not is_square or singular_values[-1] * _LARGEST_ROUND_OFF <= noise:
        raise ConformityError(
            "its basis forms are linearly dependent, or so nearly that their traces are lost in "
            "round-off"
        )
    return _from_columns(forms, orthonormal), _ZERO_TRACE + noise / singular_values[-1]


def _rank(singular_values: Array, tolerance: float, m: int) -> int:
    """How many of the singular values of some traces on m-faces are not zero."""
    nonzero = singular_values[singular_values > tolerance]
    if len(nonzero) and nonzero[-1] < _GAP * tolerance:
        raise ConformityError(
            f"one of its forms has a trace of only {nonzero[-1]:.0e} of its size on the "
            f"{face_name(m)[1]}, which is too much for round-off and too little for an unknown"
        )
    return len(nonzero)


def _common_traces(span: Expansion, m: int, tolerance: float) -> Expansion | None:
    """An orthonormal basis of the traces that all m-faces have; None if those are zero."""
    if m == span.n:
        return span
    faces = subsets(span.n + 1, m + 1)
    first, *others = (restricted(span, face) for face in local_faces(span.n, m))
    left, singular_values, _ = np.linalg.svd(as_columns(first), full_matrices=False)
    common = left[:, : _rank(singular_values, tolerance, m)]
    for face, other in zip(faces[1:], others, strict=True):
        columns = as_columns(other)
        rank = _rank(np.linalg.svd(columns, compute_uv=False), tolerance, m)
        is_same = rank == common.shape[1] and distance_from_span(columns, common) < _GAP * tolerance
        if not is_same:
            raise ConformityError(
                f"its traces on the {face_name(m)[1]} {faces[0]} and {face} are different "
                f"spaces, of dimensions {common.shape[1]} and {rank}, so cells would not match"
            )
    return _from_columns(first, common) if common.size else None


def _bubbles(traces: Expansion, tolerance: float) -> Expansion | None:
    """An orthonormal basis of those forms on a face that vanish on its boundary; None if none."""
    m = traces.n
    if m == traces.k:
        return traces
    sides = np.vstack([as_columns(restricted(traces, side)) for side in local_faces(m, m - 1)])
    _, singular_values, axes = np.linalg.svd(np.linalg.qr(sides, mode="r"))
    null_space = axes[_rank(singular_values, tolerance, m - 1) :].conj().T
    return traces.combine(null_space) if null_space.size else None


def trimmed_order(forms: Expansion, tolerance: float = _ZERO_TRACE) -> int:
    """The least r for which forms lie in P_r^- L^k, up to a fraction of the norm of each."""
    lengths = np.linalg.norm(forms.dense, axis=(0, 1))
    dense = forms.dense / np.where(lengths > 0, lengths, 1)
    degree = forms.degree
    while degree > 1 and (np.abs(dense[degree_rows(forms.n, degree)]) < tolerance).all():
        degree -= 1
    # P_(r-1) L^k lies in P_r^- L^k, and that in P_r L^k.
    columns = dense[: polynomial_count(forms.n, degree)].reshape(-1, forms.size)
    trimmed = as_columns(orthonormal_basis(forms.n, forms.k, degree))
    return degree if distance_from_span(columns, trimmed) < _GAP * tolerance else degree + 1


def _determining_lattice(bubbles: Expansion, tolerance: float) -> Array:
    """As many small simplices (U, k+1, m+1) inside a face as it has bubbles, to determine them.

    The bubbles lie in a trimmed space, so the small simplices of its order are enough to choose
    from. If they are all the bubbles of that space, they get its unknowns.
    """
    m = bubbles.n
    k = bubbles.k
    order = trimmed_order(bubbles, tolerance)
    if bubbles.size == interior_count(m, k, order):
        return minimal_lattice(m, k, order)[-bubbles.size :]
    candidates = redundant_lattice(m, k, order)
    candidates = candidates[carriers(candidates).all(axis=1)]
    supports = place(candidates, "lobatto")
    measures = np.linalg.norm(minors(edge_vectors(supports)), axis=0)
    means, _ = np.linalg.qr(bubbles.weights(supports) / measures[:, None])
    return candidates[np.sort(_pivots(means))]


def _pivots(rows: Array) -> Array:
    """U of the rows (M, U): each the one that is furthest from the span of those before it.

    The columns are orthonormal, so the distances do not depend on the basis of the bubbles.
    """
    left = rows.copy()
    chosen = []
    for _ in range(rows.shape[1]):
        distances = np.linalg.norm(left, axis=1)
        pivot = int(np.argmax(distances >= (1 - _TIE) * distances.max()))
        direction = left[pivot] / distances[pivot]
        left -= np.outer(left @ direction.conj(), direction)
        chosen.append(pivot)
    return np.array(chosen)
