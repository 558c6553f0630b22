"""From the higher-order cells of a file to the Lagrange nodes of a mesh."""

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import SHORT_ERROR
from ....errors import Phrase, WhitneyError
from ....mesh.geometry.polynomial.nodes import node_degree, vertex_nodes
from ....mesh.topology.entities import Topology
from ....reference.bernstein import (
    bernstein_jets,
    face_nodes,
    node_coordinates,
    reordered_nodes,
    to_controls,
)
from ....reference.lattice import lattice_numbers
from ...node_orders import degrees_by_count, listed_lattice
from ..shapes import SIMPLICES
from ..source import CellBlock, FileMesh

# A cell is straight if it bulges by at most this fraction of its size, or by round-off.
STRAIGHT = 1e-10


def lagrange_nodes(source: FileMesh, points: Array, cells: Array, owners: Array) -> Array | None:
    """The nodes (E, N, d) of the `cells`, or None if all of them are straight.

    The ascending `owners` (E,) are the numbers of the file's cells that they came from. Cells of
    lower degrees are raised to the highest.
    """
    n = cells.shape[1] - 1
    if n in source.unfit_for_curving:
        raise _cannot_curve(source.unfit_for_curving[n])
    blocks = [block for block in source.blocks if block.dim == n and block.is_of_higher_order]
    degrees = [_degree(block) for block in blocks]
    highest = max(degrees, default=1)
    nodes = node_coordinates(n, highest) @ points[cells]
    is_curved = False
    for block, p in zip(blocks, degrees, strict=True):
        rows = owners.searchsorted(block.numbers).clip(max=len(owners) - 1)
        is_kept = owners[rows] == block.numbers
        own, bends = _own_nodes(block._replace(nodes=block.nodes[is_kept]), p, points)
        nodes[rows[is_kept]] = _raised(own, n, p, highest)
        is_curved |= bends
    return nodes if is_curved else None


def welded_nodes(nodes: Array, points: Array, cells: Array, tolerance: float) -> Array:
    """The nodes (E, N, d) of cells whose corners were merged, with those of common faces merged.

    A node farther than `tolerance` from its neighbour's stays, and the mesh reports the tear.
    """
    n = cells.shape[1] - 1
    p = node_degree(n, nodes.shape[1])
    topology = Topology(cells, len(points))
    ascending = np.argsort(cells, axis=1)
    nodes = reordered_nodes(nodes, ascending, p)
    for m in range(1, min(n, p)):
        is_inner = (node_coordinates(m, p) > 0).all(axis=1)
        places = face_nodes(n, m, p)[:, is_inner]
        own = nodes[:, places].reshape(-1, places.shape[1], nodes.shape[2])
        faces = topology.cell_entities(m).ravel()
        _, firsts = np.unique(faces, return_index=True)
        common = own[firsts[faces]]
        is_near = np.linalg.norm(own - common, axis=2, keepdims=True) <= tolerance
        nodes[:, places] = np.where(is_near, common, own).reshape(len(cells), *places.shape, -1)
    nodes = reordered_nodes(nodes, np.argsort(ascending, axis=1), p)
    nodes[:, vertex_nodes(n, nodes.shape[1])] = points[cells]
    return nodes


def _degree(block: CellBlock) -> int:
    count = block.nodes.shape[1]
    kind = f"{block.shape} cells of {count} nodes"
    if block.shape not in SIMPLICES:
        raise _cannot_curve(kind)
    degrees = degrees_by_count(block.node_order, block.dim)
    if count not in degrees:
        raise _cannot_curve(kind, max(degrees.values()))
    return degrees[count]


def _own_nodes(block: CellBlock, p: int, points: Array) -> tuple[Array, bool]:
    """The nodes (B, N, d) of a block in the order of `Mesh`, and whether any of its cells bends."""
    lattice = listed_lattice(block.node_order, block.dim, p)
    numbers = block.nodes[:, np.argsort(lattice_numbers(lattice))]
    corners = points[block.corners]
    straight = node_coordinates(block.dim, p) @ corners
    is_left_out = numbers == block.nodes[:, :1]
    nodes = np.where(is_left_out[..., None], straight, points[numbers])
    bulges = np.abs(nodes - straight).max(axis=(1, 2))
    allowed = STRAIGHT * np.ptp(corners, axis=1) + SHORT_ERROR * np.abs(corners[:, 0])
    return nodes, bool((bulges > allowed.max(axis=1)).any())


def _raised(nodes: Array, n: int, p: int, degree: int) -> Array:
    """The nodes of a `degree` that give the same maps as those (B, N, d) of degree p."""
    if p == degree:
        return nodes
    values = bernstein_jets(p, node_coordinates(n, degree))[0] @ to_controls(n, p)
    origins = nodes[:, :1]
    return origins + values @ (nodes - origins)


def _cannot_curve(kind: str, highest_degree: int | None = None) -> WhitneyError:
    limit = f" up to order {highest_degree}" if highest_degree else ""
    return WhitneyError(
        f"its {kind} cannot be kept curved",
        cure=[
            f"export it with complete Lagrange segments, triangles or tetrahedra{limit}",
            Phrase("read it without {}", curved=True),
        ],
    )
