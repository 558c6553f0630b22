"""The faces that `--barriers` names."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, rendered
from ...mesh.mesh import Mesh
from ...mesh.polytopes.lookup import find_parts
from ...mesh.polytopes.rings import as_rings
from .faces import FaceData


def marked_faces(
    entries: Sequence[str], mesh: Mesh, faces: Array, read: Callable[[list[str]], FaceData]
) -> Array:
    """A mask (F,) of the `faces` that any entry names. `read` gives a column or a variable."""
    masks = [
        _in_group(entry, mesh, faces) if _is_group(entry, mesh) else _in_column(entry, read)
        for entry in entries
    ]
    return np.asarray(np.any(masks, axis=0))


def _is_group(name: str, mesh: Mesh) -> bool:
    return name in mesh.groups and mesh.groups[name].dim == mesh.dim - 1


def _in_group(name: str, mesh: Mesh, faces: Array) -> Array:
    k = mesh.dim - 1
    rings = as_rings(faces, "faces", mesh.topology.point_count)
    parts = find_parts(mesh.topology, k, rings.without_repeats() if k == 2 else rings)
    is_member = np.isin(parts.faces, mesh.topology.find(mesh.groups[name].simplices))
    if not is_member.any():
        raise WhitneyError(f"--barriers: no face of the group {name!r} has a row in the data")
    return np.bincount(parts.rows[is_member], minlength=len(faces)) > 0


def _in_column(entry: str, read: Callable[[list[str]], FaceData]) -> Array:
    """From NAME, where an empty cell is a 0, or from NAME=CODE."""
    name, _, code = entry.rpartition("=")
    has_code = bool(name) and code.strip().removeprefix("-").isdecimal()
    try:
        flags = read([name if has_code else entry])
    except WhitneyError as error:
        # The reader takes it for the column of the values, so its cure does not apply.
        cause = rendered(error, str, offer=lambda _: "")
        raise WhitneyError(
            f"--barriers {entry!r} is no group of faces in the mesh, nor in the data: {cause}"
        ) from None
    if has_code and len(flags.values) == 1:
        return np.asarray(flags.values[0] == int(code))
    values = np.nan_to_num(flags.values)
    if len(values) > 1 or not np.isin(values, (0, 1)).all():
        raise WhitneyError(
            f"--barriers needs one 0 or 1 for each face, unlike {flags.names[0]!r}; "
            "NAME=CODE takes the faces that have one code"
        )
    return np.asarray(values[0] == 1)
