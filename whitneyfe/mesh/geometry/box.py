"""The unit box, cut into simplices."""

from itertools import permutations
from math import factorial, prod

import numpy as np

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ...errors import WhitneyError
from ...reference.exterior import permutation_signs
from ..topology.groups import Group

MAX_BOX_CELLS = 10**8
MAX_BOX_DIMENSION = 8


def _as_divisions(divisions: object, dim: int) -> list[int]:
    given = np.array(divisions, dtype=object)
    if given.shape not in ((), (dim,)):
        raise WhitneyError(f"divisions must be one number or {dim}, not {divisions!r}")
    counts = [as_integer(count, "divisions", 1) for count in np.broadcast_to(given, dim)]
    total = prod(counts) * factorial(dim)
    if total > MAX_BOX_CELLS:
        raise WhitneyError(
            f"this box would have {total:,} cells, past the limit of {MAX_BOX_CELLS:,}"
        )
    return counts


def unit_box(dim: int, divisions: object) -> tuple[Array, Array]:
    """The points (V, dim) and the positively oriented cells (E, dim+1) of Kuhn's triangulation.

    A cell is a walk along a cube's edges from its lowest corner to its highest, so each order of
    the axes gives one.
    """
    dim = as_integer(dim, "dim", 1, MAX_BOX_DIMENSION)
    ticks = [np.linspace(0, 1, count + 1) for count in _as_divisions(divisions, dim)]
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    points = grid.reshape(-1, dim)
    numbers = np.arange(len(points)).reshape(grid.shape[:-1])

    axis_orders = np.array(list(permutations(range(dim))))
    strides = np.array(numbers.strides) // numbers.itemsize
    walks = np.pad(np.cumsum(strides[axis_orders], axis=1), ((0, 0), (1, 0)))
    is_negative = permutation_signs(axis_orders) < 0
    walks[is_negative, -2:] = walks[is_negative, -2:][:, ::-1]

    lowest_corners = numbers[(slice(-1),) * dim]
    cells = lowest_corners.reshape(-1, 1, 1) + walks
    return points, cells.reshape(-1, dim + 1)


def box_sides(points: Array, cells: Array) -> dict[str, Group]:
    """The groups "xmin", "xmax", "ymin", ... of a `unit_box`, with the tags 1, 2, 3, ....

    Their rows are oriented outward, if they have more than one point.
    """
    dim = points.shape[1]
    sides: dict[str, Group] = {}
    for axis in range(dim):
        letter = "xyz"[axis] if axis < 3 else f"x{axis + 1}"
        for end, word in enumerate(("min", "max")):
            is_on_side = (points[:, axis] == end)[cells]
            touching = np.flatnonzero(is_on_side.sum(axis=1) == dim)
            rows = cells[touching][is_on_side[touching]].reshape(-1, dim)
            if dim > 1:
                # The facet without vertex i of a positive cell points outward if i is even.
                is_inward = is_on_side[touching].argmin(axis=1) % 2 == 1
                rows[is_inward, :2] = rows[is_inward, 1::-1]
            sides[letter + word] = Group(rows, tag=len(sides) + 1)
    return sides
