"""Meshes from files, and from meshio and pyvista objects."""

from typing import Any

import numpy as np

from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ..atomic import PathLike, as_path

__all__ = ["as_mesh", "read_mesh"]


def read_mesh(
    path: PathLike,
    *,
    file_format: str | None = None,
    merge_points: float | None = None,
    check: bool = True,
) -> Mesh:
    """Read a simplicial mesh from a file."""
    import meshio

    path = as_path(path)
    name = file_format or meshio.extension_to_filetypes.get(path.suffix.lower(), ["?"])[-1]
    try:
        source = meshio._helpers.reader_map[name](str(path))
    except Exception as error:
        raise WhitneyError(f"cannot read {path}: {error!r}") from error
    return as_mesh(source, merge_points=merge_points, check=check)


def as_mesh(obj: Any, *, merge_points: float | None = None, check: bool = True) -> Mesh:
    """Convert a meshio or pyvista object."""
    import meshio

    if merge_points is not None:
        raise WhitneyError("merge_points is not supported")
    if isinstance(obj, Mesh):
        return obj
    if not isinstance(obj, meshio.Mesh):
        import pyvista

        obj = pyvista.to_meshio(obj)
    for size, name in ((4, "tetra"), (3, "triangle"), (2, "line")):
        blocks = [b.data[:, :size] for b in obj.cells if b.type.startswith(name)]
        if blocks:
            return Mesh(obj.points, np.concatenate(blocks), check=check)
    raise WhitneyError("the mesh has no simplices")
