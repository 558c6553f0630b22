"""The Lagrange nodes of curved cells, as users give them."""

from collections.abc import Callable
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._util.arguments import as_numbers, require_finite
from ...._util.arrays import Array
from ...._util.tolerances import SHORT_ERROR
from ....errors import WhitneyError, listing
from ....reference.bernstein import face_nodes, node_coordinates, reordered_nodes
from ..base import Geometry

# Equally spaced nodes lose a digit with every three degrees or so.
MAX_DEGREE = 10
# A node is at its vertex if it is within this fraction of the cell's size, or within round-off.
_AT_VERTEX = 1e-9


def node_degree(n: int, count: int) -> int:
    """The degree of an n-simplex with so many nodes."""
    counts = [comb(n + p, n) for p in range(1, MAX_DEGREE + 1)]
    if count not in counts:
        raise WhitneyError(
            f"cells of dimension {n} and degree 1 to {MAX_DEGREE} have {listing(np.array(counts))} "
            f"nodes, not {count}"
        )
    return 1 + counts.index(count)


def as_nodes(nodes: ArrayLike, points: Array, cells: Array) -> Array:
    """Return a copy of `nodes` (E, N, d), whose vertices must be the points of the cells."""
    array = np.array(as_numbers(nodes, "nodes", real=True), order="C")
    count, corners = cells.shape
    if array.ndim != 3 or array.shape[::2] != (count, points.shape[1]):
        raise WhitneyError(
            f"nodes must have shape ({count}, N, {points.shape[1]}), not {array.shape}"
        )
    require_finite(array, "nodes")
    at_vertices = vertex_nodes(corners - 1, array.shape[1])
    vertices = points[cells]
    allowed = _AT_VERTEX * np.ptp(vertices, axis=1) + SHORT_ERROR * np.abs(vertices[:, 0])
    gaps = np.abs(array[:, at_vertices] - vertices).max(axis=(1, 2))
    if len(apart := np.flatnonzero(gaps > allowed.max(axis=1))):
        raise WhitneyError(
            f"nodes {at_vertices.tolist()} of a cell are its vertices, but in cells "
            f"{listing(apart)} they are elsewhere; see Mesh for the order of the nodes"
        )
    return array


def vertex_nodes(n: int, count: int) -> Array:
    """Which of the `count` nodes of an n-simplex are its vertices."""
    return face_nodes(n, 0, node_degree(n, count))[:, 0]


def distinct_nodes(geometry: Geometry, p: int) -> tuple[Array, Array]:
    """The nodes (V, d) of degree p of a mesh without seams, and those (E, N) of each cell.

    The vertices come first. The numbers in a cell are for its vertices as listed.
    """
    topology = geometry.topology
    n = topology.n
    numbers = np.empty((len(topology.cells), comb(n + p, n)), dtype=np.intp)
    blocks: list[Array] = []
    for m in range(min(n, p - 1) + 1):
        is_inner = (node_coordinates(m, p) > 0).all(axis=1)
        block = geometry.positions(node_coordinates(m, p)[is_inner])
        by_face = sum(map(len, blocks)) + np.arange(block[..., 0].size).reshape(block.shape[:2])
        numbers[:, face_nodes(n, m, p)[:, is_inner]] = by_face[topology.cell_entities(m)]
        blocks.append(block.reshape(-1, geometry.d))
    places = np.argsort(np.argsort(topology.ranks(topology.listed_cells), axis=1), axis=1)
    return np.concatenate(blocks), reordered_nodes(numbers, places, p)


def moved_nodes(
    geometry: Geometry, points: Array, onto: Callable[[Array], Any], p: int
) -> tuple[Array, Array]:
    """The `points` of a mesh and its nodes (E, N, d) of degree p, where `onto` puts them.

    A node that cells share is moved once, so they still meet. A point of no cell stays.
    """
    nodes, numbers = distinct_nodes(geometry, p)
    moved = _call(onto, nodes)
    d = moved.shape[1]
    vertices = geometry.topology.entities(0)[:, 0]
    new_points = np.pad(points, ((0, 0), (0, max(0, d - geometry.d))))[:, :d]
    new_points[vertices] = moved[: len(vertices)]
    return new_points, moved[numbers]


def _call(onto: Callable[[Array], Any], points: Array) -> Array:
    if not callable(onto):
        raise WhitneyError(f"onto must be a function from points to points, not {onto!r}")
    result = onto(points.copy())
    if isinstance(result, tuple):
        result = np.stack(np.broadcast_arrays(*result), axis=-1)
    moved = as_numbers(result, "the result of onto", real=True)
    if moved.ndim != 2 or len(moved) != len(points):
        raise WhitneyError(
            f"onto must return a row for each point, ({len(points)}, d), not {moved.shape}"
        )
    if not (is_finite := np.isfinite(moved).all(axis=1)).all():
        raise WhitneyError(f"onto is not finite at {points[np.argmin(is_finite)].tolist()}")
    return moved
