"""What version 2 adds to the mesh of a saved field: curved cells, a sphere, seams or kept axes."""

from types import NoneType
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import LONG_ERROR
from ...errors import WhitneyError, listing
from ...mesh.mesh import Mesh
from .npz import ANY_LENGTH, INTEGERS, REALS, Archive, Header, entry

# The first version of the format that holds such meshes.
SHAPED_VERSION = 2
# The attributes of a mesh that are None if it is straight and has no seams.
_SHAPE_KEYS = ("nodes", "radius", "shifts")


def is_shaped(mesh: Mesh) -> bool:
    """Whether its points and cells do not say all about a mesh."""
    return bool(_shape_of(mesh)) or _needs_its_axes(mesh)


def _shape_of(mesh: Mesh) -> dict[str, Any]:
    """Those of the nodes, the radius and the shifts that a mesh has."""
    return {key: value for key in _SHAPE_KEYS if (value := getattr(mesh, key)) is not None}


def _needs_its_axes(mesh: Mesh) -> bool:
    """Whether the mesh would lose coordinates without `keep_axes`."""
    is_flat = mesh.dim < mesh.embedding_dim and not mesh.points[:, -1].any()
    return mesh.keep_axes and mesh.global_ids is None and is_flat


def shape_entries(mesh: Mesh) -> Header:
    """What every header of version 2 says about its mesh."""
    shape = _shape_of(mesh)
    return {
        "nodes": "nodes" in shape,
        "radius": mesh.radius,
        "shifts": "shifts" in shape,
        "keep_axes": mesh.keep_axes,
    }


def describe_shape(mesh: Mesh) -> tuple[Header, dict[str, Array]]:
    """The header entries and the arrays of a mesh's shape; none if version 1 holds the mesh."""
    if not is_shaped(mesh):
        return {}, {}
    arrays = {key: value for key, value in _shape_of(mesh).items() if key != "radius"}
    if "shifts" in arrays:
        arrays["joined"] = _joined(mesh)
    return shape_entries(mesh), arrays


def _joined(mesh: Mesh) -> Array:
    """For each point of a periodic mesh, the lowest that is the same vertex."""
    return mesh.topology.ranks(np.arange(len(mesh.points)))


def read_shape(archive: Archive, points: Array, cells: Array) -> dict[str, Any]:
    """The arguments of `Mesh` that `describe_shape` wrote."""
    header = archive.header
    if entry(header, "version", int) < SHAPED_VERSION:
        if found := [key for key in (*_SHAPE_KEYS, "keep_axes") if key in header]:
            raise WhitneyError(f"the header has {found[0]!r}, which version 1 does not know")
        return {}
    d = points.shape[1]
    return {
        "nodes": _optional(archive, "nodes", len(cells), ANY_LENGTH, d),
        "radius": entry(header, "radius", float, int, NoneType),
        "shifts": _optional(archive, "shifts", ANY_LENGTH, d),
        "keep_axes": "keep_axes" in header and entry(header, "keep_axes", bool),
    }


def _optional(archive: Archive, key: str, *shape: int | None) -> Array | None:
    """An array of coordinates, which is there exactly if the header says so."""
    if entry(archive.header, key, bool):
        return archive.numbers(key, REALS, *shape)
    if key in archive:
        raise WhitneyError(f"it has the array {key!r}, but the header says that it has none")
    return None


def require_stored_shape(archive: Archive, mesh: Mesh, points: Array) -> None:
    """Refuse a mesh that its constructor had to mend.

    `Mesh` moves points onto the sphere and onto their partners, but saved ones are there already.
    """
    if entry(archive.header, "version", int) < SHAPED_VERSION:
        return
    is_periodic = "shifts" in archive
    # Another machine may round a point on a sphere or a seam otherwise.
    gaps = np.abs(mesh.points - points[:, : mesh.embedding_dim]).max(axis=1)
    if len(moved := np.flatnonzero(gaps > LONG_ERROR * np.abs(points).max())):
        place = "where the shifts put them" if is_periodic else "on the sphere"
        raise WhitneyError(f"points {listing(moved)} are not {place}")
    if is_periodic:
        joined = archive.numbers("joined", INTEGERS, len(points))
        if not np.array_equal(joined, _joined(mesh)):
            raise WhitneyError("the shifts join other points than the array 'joined' says")
