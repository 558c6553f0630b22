"""The nodes of VTK's Lagrange cells and of linear subdivisions, on one simplex."""

from functools import lru_cache

import numpy as np

from ..._util.arrays import Array, read_only
from ...reference.lattice import lattice_numbers, multi_indices, uniform_lattice

# VTK's edges and faces. The order of a face's vertices decides how its inner nodes wind.
_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))
_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))


def lagrange_nodes(n: int, order: int) -> Array:
    """The lattice points (Q, n+1) of a Lagrange cell in VTK's order: shell after shell."""
    if order <= 0:
        return np.zeros((1 if order == 0 else 0, n + 1), dtype=int)
    units = np.eye(n + 1, dtype=int)
    steps = np.arange(1, order)[:, None]
    shell = [order * units]
    shell += [(order - steps) * units[a] + steps * units[b] for a, b in _EDGES[: n * (n + 1) // 2]]
    if n == 3:
        shell += [(lagrange_nodes(2, order - 3) + 1) @ units[list(face)] for face in _FACES]
    if n >= 2:
        shell.append(lagrange_nodes(n, order - n - 1) + 1)
    return np.concatenate(shell)


@lru_cache(maxsize=32)
def cell_pattern(n: int, order: int, lagrange: bool) -> tuple[Array, Array]:
    """How one n-simplex becomes a Lagrange cell, or order^n linear ones.

    Returns
    -------
    barycentric : (Q, n+1) array
    cells : (2, S, nodes) int array
        Rows of `barycentric`: S cells oriented like the simplex, then the same ones mirrored.
    """
    mirror = [*range(n - 1), n, n - 1]
    if lagrange:
        nodes = lagrange_nodes(n, order)
        rows = np.argsort(lattice_numbers(nodes))
        cells = rows[lattice_numbers(np.stack([nodes, nodes[:, mirror]]))][:, None]
    else:
        nodes = multi_indices(n, order)
        small = lattice_numbers(uniform_lattice(n, n, order))
        cells = np.stack([small, small[:, mirror]])
    return read_only(nodes / order), read_only(cells)
