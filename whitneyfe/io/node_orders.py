"""The orders in which files list the Lagrange nodes of a simplex."""

from functools import lru_cache
from math import comb
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._util.arrays import Array, read_only
from ..mesh.geometry.polynomial.nodes import MAX_DEGREE

# "quadratic" is VTK's order, in formats that agree on no order of further nodes.
NodeOrder: TypeAlias = Literal["gmsh", "vtk", "quadratic", "netgen"]

_Faces: TypeAlias = tuple[tuple[int, ...], ...]


class _Convention(NamedTuple):
    """The edges and then the faces of each simplex, in the order and direction of their nodes."""

    highest_degree: int
    triangle: _Faces
    tetrahedron: _Faces


_ROUND = ((0, 1), (1, 2), (2, 0))
_VTK = (*_ROUND, (0, 3), (1, 3), (2, 3), (0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))
_GMSH = (*_ROUND, (3, 0), (3, 2), (3, 1), (0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2))
_CONVENTIONS: dict[NodeOrder, _Convention] = {
    "gmsh": _Convention(MAX_DEGREE, _ROUND, _GMSH),
    "vtk": _Convention(MAX_DEGREE, _ROUND, _VTK),
    "quadratic": _Convention(2, _ROUND, _VTK),
    "netgen": _Convention(
        2, ((1, 2), (0, 2), (0, 1)), ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
    ),
}


def degrees_by_count(order: NodeOrder, n: int) -> dict[int, int]:
    """The degrees of the n-simplices that have this order, by their numbers of nodes."""
    return {comb(n + p, n): p for p in range(1, _CONVENTIONS[order].highest_degree + 1)}


@lru_cache(maxsize=256)
def listed_lattice(order: NodeOrder, n: int, p: int) -> Array:
    """The multi-indices (N, n+1) of the nodes of degree p, as they are listed.

    The vertices come first, then the nodes inside each edge and face, and last the inner ones.
    Those inside a triangle or a tetrahedron are listed like a smaller one.
    """
    units = np.eye(n + 1, dtype=np.int64)
    if p == 0:
        return read_only(np.zeros((1, n + 1), dtype=np.int64))
    convention = _CONVENTIONS[order]
    faces = {1: (), 2: convention.triangle, 3: convention.tetrahedron}[n]
    parts = [p * units]
    for face in (*faces, tuple(range(n + 1))):
        parts.append(_inner_lattice(order, len(face) - 1, p) @ units[list(face)])
    return read_only(np.concatenate(parts))


def _inner_lattice(order: NodeOrder, m: int, p: int) -> Array:
    if p <= m:
        return np.empty((0, m + 1), dtype=np.int64)
    if m == 1:
        steps = np.arange(1, p)
        return np.column_stack([p - steps, steps])
    return 1 + listed_lattice(order, m, p - m - 1)
