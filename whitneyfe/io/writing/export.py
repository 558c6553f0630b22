"""Fields and meshes for other programs: as files, and as pyvista grids."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import WhitneyError
from ...mesh.mesh import Mesh
from ..atomic import PathLike, as_path, replacing
from .grids import Fields, Grid, make_grid
from .vtu import active_arrays, write_vtu

if TYPE_CHECKING:
    import pyvista


def write(
    path: PathLike,
    fields: Fields,
    *,
    cells: str | None = None,
    subdivisions: int | None = None,
    derivative: bool = False,
    compress: bool = False,
    comm: Any = None,
) -> None:
    """Write fields, or a mesh, for ParaView, gmsh and other programs.

    Each cell has points of its own, so jumps between cells survive. If writing fails, an older
    file of the same name stays whole.

    Parameters
    ----------
    path : str or Path
        Its ending chooses the format: .vtu, .vtk, .xdmf, .msh (gmsh) or another of meshio's.
    fields : Field, MeshField, mapping or Mesh
        One field, which is named "u", or a mapping from names to fields on one mesh. Vectors get
        three components, and complex values become <name>_real and <name>_imag. A mesh is written
        with its own numbering and data, and in a .msh file with its groups.
    cells : {"lagrange", "linear"}, optional
        VTK's Lagrange cells hold the polynomials exactly. They are the default for .vtu, unless
        `subdivisions` is given.
    subdivisions : int, optional
        Into how many parts linear cells cut each edge. By default, the degree of the fields.
    derivative : bool
        Whether to add the exterior derivative of each field that has one, as d<name>.
    compress : bool
        Whether to compress a .vtu file, which takes longer.
    comm : mpi4py communicator, optional
        For a .pvtu file: the ranks that write it together, each its own part. By default, all.
    """
    named = as_path(path)
    suffix = named.suffix.lower()
    if cells is None:
        cells = "lagrange" if suffix in (".vtu", ".pvtu") and subdivisions is None else "linear"
    if suffix == ".pvtu":
        from .partitioned import write_pvtu

        write_pvtu(
            named, partial(make_grid, fields, cells, subdivisions, derivative), compress, comm
        )
        return
    if comm is not None:
        raise WhitneyError(f"cannot write {named}: the ranks of a communicator write a .pvtu file")
    if suffix == ".vtu":
        with replacing(named) as draft:
            write_vtu(draft, make_grid(fields, cells, subdivisions, derivative), compress)
        return
    from .through_meshio import choose_format, write_meshio

    file_format = choose_format(named, isinstance(fields, Mesh))
    if compress:
        raise WhitneyError(f"cannot write {named}: compress is for .vtu files")
    if cells == "lagrange" and file_format.module != "vtk":
        raise WhitneyError(
            f"cannot write {named}: only .vtu and .vtk files hold Lagrange cells; "
            "use one of those, or cells='linear'"
        )
    grid = make_grid(fields, cells, subdivisions, derivative)
    write_meshio(named, file_format, grid, fields if isinstance(fields, Mesh) else None)


def to_pyvista(
    fields: Fields,
    *,
    cells: str | None = None,
    subdivisions: int | None = None,
    derivative: bool = False,
) -> "pyvista.UnstructuredGrid":
    """The grid that `write` puts in a .vtu file; the parameters are the same.

    VTK's filters are much quicker on ``cells="linear"``.
    """
    if cells is None:
        cells = "lagrange" if subdivisions is None else "linear"
    return as_unstructured(make_grid(fields, cells, subdivisions, derivative))


def as_unstructured(grid: Grid) -> "pyvista.UnstructuredGrid":
    """A grid as a pyvista object, which shares no array that is read-only."""
    import pyvista

    types = np.full(len(grid.cells), grid.cell_type[0], dtype=np.uint8)
    connectivity = np.empty((len(grid.cells), 1 + grid.cells.shape[1]), pyvista.ID_TYPE)
    connectivity[:, 0], connectivity[:, 1:] = grid.cells.shape[1], grid.cells
    result = pyvista.UnstructuredGrid(connectivity.ravel(), types, grid.points, deep=False)
    for arrays, target in (grid.point_data, result.point_data), (grid.cell_data, result.cell_data):
        for name, array in arrays.items():
            target.set_array(np.require(array, requirements=["C", "W"]), name)
    active = active_arrays(grid.point_data)
    if "Scalars" in active:
        result.set_active_scalars(active["Scalars"], preference="point")
    if "Vectors" in active:
        result.set_active_vectors(active["Vectors"], preference="point")
    return result
