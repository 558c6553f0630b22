"""What a projector offers to a mesh: its method, face by face."""

from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._util.arrays import Array
from ..reference.face_supports import inside_faces
from ..reference.unknowns import FaceUnknowns

# What may be done about thin cells. A method that must match given weights can only be checked.
Care: TypeAlias = Literal["refit", "refit and commute", "check"]


class FaceRule(NamedTuple):
    """How the U unknowns inside an m-face follow from weights; see `Projector.face_rules`.

    They are ``from_weights @ (the weights inside) + from_boundary @ (what the boundary has)``.

    Attributes
    ----------
    supports : (M, k+1, m+1) array
        The vertices of the M supports inside the face, in its barycentric coordinates.
    from_weights : (U, M) array
        Applies to the weights on those supports.
    from_boundary : (U, B) array
        Applies to the B unknowns on the boundary of the face, ordered by their faces.
    reads_weights : bool
        Whether `from_boundary` applies to the weights on the boundary instead.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1)
    >>> on_edges, _ = wf.LeastSquares(space, wf.Redundant(space.simplex, 1, 2)).face_rules()
    >>> on_edges.from_weights  # the integral over an edge is the sum over its halves
    array([[1., 1.]])
    """

    supports: Array
    from_weights: Array
    from_boundary: Array
    reads_weights: bool = False


class FaceProblem(NamedTuple):
    """The fit inside an m-face; see `Projector.face_problems`.

    The weights of a field on its supports are ``interior @ (the U unknowns inside the face) +
    boundary @ (the B unknowns on its boundary)``.

    Attributes
    ----------
    supports : (M, k+1, m+1) array
        The vertices of the M supports inside the face, in its barycentric coordinates.
    numbers : (M,) int array
        Their numbers among the supports of the projector, for the first face of the simplex.
    interior : (M, U) array
        The weights of the shape functions inside the face.
    boundary : (M, B) array
        The weights of those on its boundary.

    Examples
    --------
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2)
    >>> _, in_triangle = wf.LeastSquares(space, wf.Redundant(space.simplex, 1, 3)).face_problems()
    >>> in_triangle.interior.shape, in_triangle.boundary.shape
    ((9, 2), (9, 6))
    """

    supports: Array
    numbers: Array
    interior: Array
    boundary: Array


def same_rules(one: list[FaceRule] | None, other: list[FaceRule] | None) -> bool:
    """Whether two methods have rules, and the same numbers in them."""
    if one is None or other is None or len(one) != len(other):
        return False
    pairs = zip(chain(*one), chain(*other), strict=False)
    return all(np.array_equal(np.asarray(ours), np.asarray(theirs)) for ours, theirs in pairs)


def split_by_faces(
    supports: Array, unknowns: FaceUnknowns, noise: float, labels: Array | None = None
) -> list[FaceProblem] | None:
    """One problem for each dimension m = k..n; None where `inside_faces` finds unlike faces."""
    problems = []
    for m in range(unknowns.k, unknowns.n + 1):
        inside = inside_faces(supports, m, noise, labels)
        if inside is None:
            return None
        matrix = inside.vertices[:, 0, :0]
        if m >= min(unknowns.per_face):
            matrix = unknowns.basis(m).weights(inside.vertices)
        first_inner = matrix.shape[1] - unknowns.per_face.get(m, 0)
        interior, boundary = matrix[:, first_inner:], matrix[:, :first_inner]
        problems.append(FaceProblem(inside.vertices, inside.numbers, interior, boundary))
    return problems
