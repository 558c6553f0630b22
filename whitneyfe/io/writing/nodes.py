"""The nodes of Lagrange cells and of linear subdivisions, on one simplex."""

from functools import lru_cache
from math import comb
from typing import Literal, TypeAlias

import numpy as np

from ..._util.arrays import Array, read_only
from ...reference.lattice import lattice_numbers, multi_indices, uniform_lattice

Program: TypeAlias = Literal["vtk", "gmsh"]

# Each program's edges and faces. The order of a face's vertices decides how its inner nodes wind.
_EDGES = {
    "vtk": ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)),
    "gmsh": ((0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)),
}
_FACES = {
    "vtk": ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)),
    "gmsh": ((0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2)),
}


def lagrange_nodes(n: int, order: int, program: Program = "vtk") -> Array:
    """The lattice points (Q, n+1) of a Lagrange cell in a program's order, as multi-indices.

    That order is the vertices, then the nodes inside each edge, inside each face, and inside the
    cell.
    """
    if order < 0:
        return np.zeros((0, n + 1), dtype=int)
    if order == 0:
        return np.zeros((1, n + 1), dtype=int)
    vertices = np.eye(n + 1, dtype=int)
    nodes = [order * vertices]
    steps = np.arange(1, order)[:, None]
    edge_count = comb(n + 1, 2)
    for start, end in _EDGES[program][:edge_count]:
        nodes.append((order - steps) * vertices[start] + steps * vertices[end])
    if n == 3:
        nodes += [
            _inner_nodes(2, order, program) @ vertices[list(face)] for face in _FACES[program]
        ]
    if n >= 2:
        nodes.append(_inner_nodes(n, order, program))
    return np.concatenate(nodes)


def _inner_nodes(n: int, order: int, program: Program) -> Array:
    """The nodes off the boundary, where every index is at least 1. They form a smaller cell."""
    return 1 + lagrange_nodes(n, order - (n + 1), program)


@lru_cache(maxsize=32)
def cell_pattern(n: int, order: int, lagrange: bool) -> tuple[Array, Array]:
    """How one n-simplex becomes a Lagrange cell, or order^n linear ones.

    Returns
    -------
    barycentric : (Q, n+1) array
        The coordinates of the nodes.
    cells : (2, S, nodes) int array
        Rows of `barycentric`: S cells oriented like the simplex, then the same ones mirrored.
    """
    # Swapping the last two vertices reverses the orientation.
    mirror = [*range(n - 1), n, n - 1]
    if lagrange:
        nodes = lagrange_nodes(n, order)
        row_of_number = np.argsort(lattice_numbers(nodes))
        both_ways = np.stack([nodes, nodes[:, mirror]])
        cells = row_of_number[lattice_numbers(both_ways)][:, None]
    else:
        nodes = multi_indices(n, order)
        small_cells = lattice_numbers(uniform_lattice(n, n, order))
        cells = np.stack([small_cells, small_cells[:, mirror]])
    return read_only(nodes / order), read_only(cells)
