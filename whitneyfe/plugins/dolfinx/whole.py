"""The whole mesh on rank 0, from what each rank has passed."""

from typing import Any
from zlib import crc32

import numpy as np

from ..._util.mpi import together
from ..._util.tolerances import SOLVE_ERROR
from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ...mesh.topology.groups import Group


def whole_mesh(mesh: Mesh | None, comm: Any) -> Mesh | None:
    """The mesh that the ranks share or whose parts they hold; None on all ranks but 0."""
    kinds = set(comm.allgather(_kind(mesh)))
    is_in_parts = kinds == {"part"}
    if not is_in_parts and len(kinds - {None}) > 1:
        raise WhitneyError(
            "the ranks passed different meshes. Each must pass the same whole mesh, or a part with "
            "global_ids, or None on all but rank 0; comm=MPI.COMM_SELF keeps a mesh on its rank"
        )
    parts = comm.gather(mesh) if is_in_parts and comm.size > 1 else [mesh]
    with together(comm):
        if comm.rank > 0:
            return None
        return mesh if len(parts) == 1 else _joined(parts)


def _kind(mesh: Mesh | None) -> str | tuple[int, int] | None:
    """What is equal on ranks that pass parts, and on those that pass the same whole mesh."""
    if mesh is None:
        return None
    if mesh.global_ids is not None:
        return "part"
    return crc32(mesh.points.tobytes()), crc32(mesh.cells.tobytes())


def _joined(parts: list[Any]) -> Mesh:
    """The mesh whose points are in the order of their `global_ids`."""
    if len({(part.dim, part.embedding_dim, part.degree) for part in parts if len(part.cells)}) != 1:
        raise WhitneyError("the parts differ in their dimensions or their degree, or all are empty")
    parts = [part for part in parts if len(part.cells)]
    all_ids = np.concatenate([part.global_ids for part in parts])
    all_points = np.vstack([part.points for part in parts])
    ids, firsts, places = np.unique(all_ids, return_index=True, return_inverse=True)
    points = all_points[firsts]
    # Each rank may have had its points from a program of its own, or from text.
    if np.abs(points[places] - all_points).max() > 8 * SOLVE_ERROR * np.abs(points).max():
        raise WhitneyError(
            "points with the same global id lie apart, as across a seam, and DOLFINx has no "
            "periodic meshes"
        )
    numbered = [(part, np.searchsorted(ids, part.global_ids)) for part in parts]
    pieces: dict[str, list[Group]] = {}
    for part, numbers in numbered:
        for name, group in part.groups.items():
            pieces.setdefault(name, []).append(Group(numbers[group.simplices], group.tag))
    return Mesh(
        points,
        np.vstack([numbers[part.cells] for part, numbers in numbered]),
        groups={
            name: Group(np.vstack([group.simplices for group in groups]), groups[0].tag)
            for name, groups in pieces.items()
        },
        nodes=None if parts[0].nodes is None else np.vstack([part.nodes for part in parts]),
        keep_axes=True,
    )
