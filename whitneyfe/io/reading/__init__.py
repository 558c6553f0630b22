"""Meshes from files, and from meshio and pyvista objects."""

import os
import sys

from ...errors import WhitneyError, warn
from ...mesh.mesh import Mesh
from ..atomic import PathLike, as_path
from .dispatch import as_format, read_source
from .from_meshio import from_meshio
from .from_vtk import from_pyvista
from .repair.building import assemble, require_sound, weld_mesh
from .repair.welding import as_tolerance
from .source import Source

__all__ = ["as_mesh", "read_mesh"]


def read_mesh(
    path: PathLike,
    *,
    file_format: str | None = None,
    merge_points: float | None = None,
    check: bool = True,
) -> Mesh:
    """Read the cells of the highest dimension in a file, with its groups and data.

    Points and cells keep the order of the file. Repeated cells are dropped, other shapes are split
    into simplices, and higher-order cells are taken by their corners, each with a warning.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped.
    file_format : str, optional
        Such as "gmsh" or "stl", if neither the suffix nor the content shows it.
    merge_points : float, optional
        Points within this distance become the lowest-numbered of them; 0 merges equal points.
    check : bool
        False admits degenerate and tangled cells, to inspect them.

    Raises
    ------
    WhitneyError
        If the file is missing, damaged, truncated or of an unknown format.
    """
    file, name, tolerance = as_path(path), as_format(file_format), as_tolerance(merge_points)
    try:
        source = read_source(file, name)
        mesh = assemble(source, tolerance, check)
    except WhitneyError as error:
        raise WhitneyError(f"cannot read {file}: {error}") from error.__cause__
    for doubt in source.doubts:
        warn(f"{file}: {doubt}")
    return mesh


def as_mesh(obj: object, *, merge_points: float | None = None, check: bool = True) -> Mesh:
    """Convert a ``meshio.Mesh`` or a pyvista dataset, with the repairs of `read_mesh`.

    Parameters
    ----------
    obj : meshio.Mesh, pyvista.DataSet, pyvista.MultiBlock or Mesh
        It is left unchanged. A `Mesh` is returned as it is, unless points are to be merged.
    merge_points : float, optional
        Points within this distance become the lowest-numbered of them; 0 merges equal points.
    check : bool
        False admits degenerate and tangled cells, to inspect them.
    """
    tolerance, doubts = as_tolerance(merge_points), list[str]()
    try:
        if isinstance(obj, Mesh):
            mesh = obj if tolerance is None else weld_mesh(obj, tolerance, doubts)
            mesh = require_sound(mesh) if check else mesh
        else:
            source = _as_source(obj)
            mesh, doubts = assemble(source, tolerance, check), source.doubts
    except WhitneyError as error:
        raise WhitneyError(
            f"cannot convert this {type(obj).__name__}: {error}"
        ) from error.__cause__
    for doubt in doubts:
        warn(f"this {type(obj).__name__}: {doubt}")
    return mesh


def _as_source(obj: object) -> Source:
    # Whoever holds one of their objects has imported the library.
    meshio, pyvista = sys.modules.get("meshio"), sys.modules.get("pyvista")
    if meshio and isinstance(obj, meshio.Mesh):
        return from_meshio(obj)
    if pyvista and isinstance(obj, pyvista.DataSet | pyvista.MultiBlock):
        return from_pyvista(obj)
    cure = "read_mesh reads a file" if isinstance(obj, str | os.PathLike) else "Mesh takes arrays"
    raise WhitneyError(f"as_mesh takes a meshio.Mesh, a pyvista dataset or a Mesh; {cure}")
