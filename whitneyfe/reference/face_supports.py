"""Which supports lie inside which face of a simplex, and whether all faces hold the same."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.tolerances import LONG, SHORT, SOLVE_ERROR
from .exterior import subsets
from .lattice import carriers


class InnerSupports(NamedTuple):
    """The supports inside a face: their numbers (M,), and their vertices (M, k+1, m+1) in it."""

    numbers: Array
    vertices: Array


def inside_faces(
    supports: Array, m: int, noise: float, labels: Array | None = None
) -> InnerSupports | None:
    """The supports inside the first m-face; None unless every m-face has the same, labelled alike.

    A support is inside a face if the coordinates that are not zero on it are just those of the
    face's vertices. Those columns are then its barycentric coordinates in the face.

    Parameters
    ----------
    supports : (M, k+1, n+1) array
        For each support, the barycentric coordinates of each vertex.
    noise : float
        The round-off of a barycentric coordinate.
    labels : (M,) array, optional
        A number of at least 0 for each support.
    """
    tolerance = SOLVE_ERROR + SHORT * noise
    in_carrier = carriers(np.abs(supports) > tolerance)
    is_in_an_m_face = in_carrier.sum(axis=1) == m + 1
    if labels is None:
        labels = np.zeros(len(supports))

    def inside(face: tuple[int, ...]) -> InnerSupports:
        numbers = np.flatnonzero(in_carrier[:, face].all(axis=1) & is_in_an_m_face)
        return InnerSupports(numbers, supports[numbers][..., face])

    first, *others = map(inside, subsets(supports.shape[2], m + 1))
    expected = _fingerprints(first, labels)
    for other in others:
        if len(other.numbers) != len(first.numbers):
            return None
        if not np.allclose(_fingerprints(other, labels), expected, rtol=LONG * tolerance):
            return None
    # The columns that were dropped may have held round-off.
    vertices = first.vertices / first.vertices.sum(axis=2, keepdims=True)
    return InnerSupports(first.numbers, vertices)


def _fingerprints(inside: InnerSupports, labels: Array) -> Array:
    """Sorted numbers (M,) that tell sets of labelled supports apart, whatever their order.

    The number of a support is

        f + f^2 log(1 + label),    where f = sum over its vertices of exp(c . lambda).

    The coefficients c are generic, so that different supports get different numbers.
    """
    coordinate_count = inside.vertices.shape[2]
    generic = np.sqrt(np.arange(2.0, coordinate_count + 2) + np.pi) % 1
    f = np.exp(inside.vertices @ generic).sum(axis=1)
    return np.sort(f + f**2 * np.log1p(labels[inside.numbers]))
