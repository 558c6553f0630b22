"""Fields and meshes for other programs: as files, and as pyvista grids."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import Phrase, WhitneyError, warn
from ...mesh.mesh import Mesh, geometry_of
from ..atomic import PathLike, as_path, replacing
from .grids import Cells, Fields, Grid, make_grid
from .partitioned import warn_of_part, write_pvtu
from .vtu import active_arrays, write_vtu

if TYPE_CHECKING:
    import pyvista
    from mpi4py.MPI import Comm


def write(
    path: PathLike,
    fields: Fields,
    *,
    cells: Cells | None = None,
    subdivisions: int | None = None,
    derivative: bool = False,
    compress: bool = False,
    comm: "Comm | None" = None,
    average: bool = False,
) -> None:
    """Write fields, or a mesh, for ParaView, gmsh and other programs.

    By default each cell has points of its own, so jumps between cells survive. If writing fails,
    an older file of the same name stays whole.

    Parameters
    ----------
    path : str or Path
        Its ending chooses the format: .vtu, .vtk, .xdmf, .msh (gmsh) or that of a solver.
    fields : Field, MeshField, mapping or Mesh
        One field, which is named "u", or a mapping from names to fields on one mesh. Vectors get
        three components, and complex values become <name>_real and <name>_imag. A mesh is written
        with its own numbering and data, and its groups where the format has such. A periodic one
        is written as one period, without its seams.
    cells : {"lagrange", "linear"}, optional
        VTK's Lagrange cells hold the polynomials exactly. They are the default for .vtu, and for a
        curved mesh alone also for .vtk and .msh, unless `subdivisions` is given.
    subdivisions : int, optional
        Into how many parts linear cells cut each edge. By default, the degree of the fields,
        or more to follow curved cells.
    derivative : bool
        Whether to add the exterior derivative of each field that has one, as d<name>.
    compress : bool
        Whether to compress a .vtu file, which takes longer.
    comm : mpi4py communicator, optional
        For a .pvtu file: the ranks that write it together, each its own part. By default, all.
    average : bool
        Whether cells share their points, with the mean of their values there. Cells in different
        groups of cells do not, so jumps between materials survive.

    Notes
    -----
    **Contents.** All fields share one mesh, and a `Field` is written on its one simplex. The cell
    data "cell" number the cells of the mesh, and its own numeric cell data follow. They get an
    underscore added if a field has the same name. A file holds at most 2e9 coordinates and point
    numbers in all. With `average`, the two sides of a periodic seam or of a cut between ranks get
    the same mean, and a derivative is averaged in its turn.

    **Formats for fields.** Names may be any text, except as noted.

    - .vtk: binary, version 4.2, with names of up to 250 bytes. A space becomes %20, which VTK
      decodes and meshio does not.
    - .xdmf, .xmf: the numbers are in a .h5 file beside it. VTK and DOLFINx read it, but
      ``pyvista.read`` fails, as it has no time.
    - .msh: binary, version 2.2. Names have up to 250 bytes, without double quotes or line breaks.
    - .med: names have up to 64 bytes, without slashes. Those of meshio's .hmf have no slashes
      either.
    - .e, .exo, .ex2: names have up to 250 bytes, and a vector is <name>X to <name>Z.
    - .avs: names have no spaces or commas. VTK takes the format's orientation of tetrahedra for
      negative.
    - .dat, .tec, .ply: a name is one word other than x, y or z, and a vector is <name>_0 to
      <name>_2. PLY holds triangles, and VTK reads only its cells. VTK reads no segments from
      Tecplot.

    **Formats for a mesh alone** leave out its data, with a warning.

    - .vol, .vol.gz: groups are materials, boundaries, edges and points. The rest is "default".
    - .inp: C3D4, CPS3, S3 or B31. Groups of cells are element sets, and the others node sets.
    - .bdf, .fem, .nas: CTETRA, CTRIA3 or CROD, with coordinates of 16 characters. The tag of a
      cell's group is its property.
    - .mesh, .meshb: tags are the references of cells, faces and edges.
    - .su2: tetrahedra, or triangles in a plane. Groups of facets are markers, and the rest is
      "default".
    - Without groups: .mdpa, .post and .dato hold any cells, and .xml triangles or tetrahedra.
      .cgns, .node, .ele and .f3grid hold tetrahedra, and .stl, .obj and .off triangles.

    **Groups.** In .vol, Nastran, Medit and .su2 an element has one group, so it goes to the
    smallest, with a warning. In .inp and .su2, underscores replace the characters of a name other
    than letters, digits and hyphens, and G precedes a name that starts with no letter. A .msh file
    with groups below the cells leaves the cell data out, because meshio could not read it.

    **Orientation.** The cells of a field are positively oriented. A mesh keeps the order of its
    points and cells, but two points of a cell are swapped where the format demands one orientation.
    VTK's formats, .msh, XDMF, HMF, Tecplot, .xml, TetGen and the formats of triangles never swap
    them, and no format does on a surface. A plane mesh has two coordinates in XDMF, Exodus, .vol,
    .inp, Medit, .su2 and .xml.

    **Curved cells** keep their degree. Those of a sphere get the lowest that stays within 1e-7 of
    the radius, up to 10; a sphere of 32 cells then misses by 1e-6, and one of 8 by 3e-4. The file
    does not record that it is a sphere. With fields the degree is at least theirs, and one more for
    k > 0. Such forms are exact at the nodes, and interpolated between them. Linear cells stray from
    curved ones by about 1/1000 of the width of the mesh, with 2 to 64 parts to an edge, and only
    ``subdivisions=1`` writes just the corners. New nodes follow the points of the mesh. Point data
    are interpolated linearly to them, and integers are those of the nearest vertex.

    **Under MPI** any file but a .pvtu holds the part of one rank. That gives a warning, unless its
    name has the number of the rank in it. A rank without cells writes no piece of a .pvtu.

    Examples
    --------
    >>> E = wf.project(lambda x: (x[:, 1], 1), wf.Mesh.box(2, 2), k=1, r=2, method="commuting")
    >>> wf.write("wave.vtu", {"E": E}, derivative=True)

    A mesh alone goes as it is:

    >>> wf.write("square.msh", E.mesh)
    >>> wf.read_mesh("square.msh")
    <Mesh: 8 cells of dimension 2, 9 points in 2-D>
    """
    file = as_path(path)
    suffix = file.suffix.lower()
    mesh = fields if isinstance(fields, Mesh) else None
    if cells is None:
        prefers_lagrange = suffix in (".vtu", ".pvtu") or _keeps_curved(suffix, mesh)
        cells = "lagrange" if prefers_lagrange and subdivisions is None else "linear"
    # The grid is costly, so each writer asks for it only after its own checks.
    build_grid = partial(make_grid, fields, cells, subdivisions, derivative, average)
    if suffix == ".pvtu":
        write_pvtu(file, build_grid, compress, comm)
    elif comm is not None:
        raise WhitneyError(f"cannot write {file}: the ranks of a communicator write a .pvtu file")
    elif suffix == ".vtu":
        with replacing(file) as draft:
            write_vtu(draft, build_grid(), compress)
    else:
        _write_other_format(file, build_grid, mesh, cells, compress)
    if suffix != ".pvtu":
        warn_of_part(file, fields)
    if mesh is not None and mesh.shifts is not None:
        warn(
            f"{file} holds one period of the mesh, without its seams",
            cure=Phrase(
                f"after reading it, call periodic({mesh.shifts.tolist()})",
                command="`-o FILE.npz` keeps them",
            ),
        )


def _keeps_curved(suffix: str, mesh: Mesh | None) -> bool:
    """Whether this is a curved mesh, and a format besides .vtu that holds its cells."""
    return mesh is not None and not geometry_of(mesh).is_affine and suffix in (".vtk", ".msh")


def _write_other_format(
    file: Path, build_grid: Callable[[], Grid], mesh: Mesh | None, cells: Cells, compress: bool
) -> None:
    """Write a format other than VTK's XML. `mesh` is None if the grid is that of fields."""
    from .dispatch import choose_format, write_format  # loads meshio

    file_format = choose_format(file, is_mesh=mesh is not None)
    if compress:
        raise WhitneyError(f"cannot write {file}: compress is for .vtu files")
    holds_lagrange = file.suffix.lower() == ".vtk" or _keeps_curved(file.suffix.lower(), mesh)
    if cells == "lagrange" and not holds_lagrange:
        raise WhitneyError(
            f"cannot write {file}: only .vtu and .vtk files hold Lagrange cells",
            cure=["use one of those", Phrase("cells='linear'", command="")],
        )
    write_format(file, file_format, build_grid())


def to_pyvista(
    fields: Fields,
    *,
    cells: Cells | None = None,
    subdivisions: int | None = None,
    derivative: bool = False,
    average: bool = False,
) -> "pyvista.UnstructuredGrid":
    """The grid that `write` puts in a .vtu file, as a pyvista object.

    Parameters
    ----------
    fields : Field, MeshField, mapping or Mesh
        One field, which is named "u", a mapping from names to fields on one mesh, or a mesh alone.
    cells : {"lagrange", "linear"}, optional
        Lagrange cells hold the polynomials exactly, and are the default unless `subdivisions` is
        given. VTK's filters are much quicker on linear ones.
    subdivisions : int, optional
        Into how many parts linear cells cut each edge. By default, the degree of the fields,
        or more to follow curved cells.
    derivative : bool
        Whether to add the exterior derivative of each field that has one, as d<name>.
    average : bool
        Whether the cells of a region share their points, with the mean of their values there.

    Returns
    -------
    pyvista.UnstructuredGrid
        The fields are its point data. Its cell data "cell" numbers the cells of the mesh. A mesh
        alone keeps its own points and data.

    Examples
    --------
    >>> u = wf.project(lambda x: 1 + x[:, 0] ** 2, wf.Mesh.box(1, 1), k=0, r=2)
    >>> grid = wf.to_pyvista(u, subdivisions=2)
    >>> grid.n_cells
    2
    >>> sorted(grid["u"].round(6).tolist())
    [1.0, 1.25, 2.0]
    """
    if cells is None:
        cells = "lagrange" if subdivisions is None else "linear"
    return as_unstructured(make_grid(fields, cells, subdivisions, derivative, average))


def as_unstructured(grid: Grid) -> "pyvista.UnstructuredGrid":
    """A grid as a pyvista object, which shares no array that is read-only."""
    import pyvista

    cell_count, node_count = grid.cells.shape
    if cell_count == 0:  # pyvista takes no empty arrays
        return pyvista.UnstructuredGrid()
    types = np.full(cell_count, grid.cell_type.vtk_number, dtype=np.uint8)
    # VTK lists each cell as the number of its nodes, and then the nodes.
    connectivity = np.empty((cell_count, 1 + node_count), pyvista.ID_TYPE)
    connectivity[:, 0] = node_count
    connectivity[:, 1:] = grid.cells
    result = pyvista.UnstructuredGrid(connectivity.ravel(), types, grid.points, deep=False)

    contiguous_and_writable = partial(np.require, requirements=["C", "W"])
    for name, array in grid.point_data.items():
        result.point_data.set_array(contiguous_and_writable(array), name)
    for name, array in grid.cell_data.items():
        result.cell_data.set_array(contiguous_and_writable(array), name)

    active = active_arrays(grid.point_data)
    if "Scalars" in active:
        result.set_active_scalars(active["Scalars"], preference="point")
    if "Vectors" in active:
        result.set_active_vectors(active["Vectors"], preference="point")
    return result
