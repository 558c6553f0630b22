"""Meshes from files, and from meshio and pyvista objects."""

import os
import sys

from ...errors import WhitneyError, warn
from ...mesh.mesh import Mesh
from ..atomic import PathLike, as_path, naming_file
from .dispatch import as_format, read_source
from .from_meshio import from_meshio
from .from_vtk import from_pyvista
from .repair.building import assemble, require_sound, weld_mesh
from .repair.welding import as_tolerance
from .source import FileMesh

__all__ = ["as_mesh", "read_mesh"]


def read_mesh(
    path: PathLike,
    *,
    file_format: str | None = None,
    merge_points: float | None = None,
    check: bool = True,
    curved: bool = False,
    periodic: bool = False,
    mesh_name: str | None = None,
) -> Mesh:
    r"""Read the cells of the highest dimension in a file, with its groups and data.

    Points and cells keep the order of the file. Repeated cells are dropped, other shapes are split
    into simplices, and higher-order cells are taken by their corners unless `curved`, each with a
    warning.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped.
    file_format : str, optional
        The name or a suffix of the format, such as "gmsh" or ".stl", if neither the file's own
        suffix nor its content shows it.
    merge_points : float, optional
        Points within this distance become the lowest-numbered of them; 0 merges equal points.
    check : bool
        False admits degenerate, tangled and inverted cells, to inspect them.
    curved : bool
        True keeps the shape of higher-order segments, triangles and tetrahedra, as `Mesh.nodes`.
    periodic : bool
        True joins the sides that a gmsh or Netgen file links by translations, as `Mesh.shifts`.
    mesh_name : str, optional
        Which mesh of a UGRID netCDF file; by default the first of the highest dimension.

    Returns
    -------
    Mesh
        A mesh of simplices. The file's sets and tags are its `groups`, and if cells were split or
        dropped, its `parents` give the cell of the file that each simplex came from.

    Raises
    ------
    WhitneyError
        If the file is missing, damaged, truncated or of an unknown format, or if its cells or
        links are not of the kinds that `curved` or `periodic` need.

    Notes
    -----
    **Text** may be UTF-8, UTF-16, UTF-32 or Windows-1252, with or without a byte-order mark, and
    with any line breaks. Other code pages garble only names. Suffixes may be in any case.

    **Points and data.** If the labels of the points are not 1, 2, 3, ..., they are in
    ``point_data["label"]``. A simplex has the cell data of its parent. Values that a gmsh view
    leaves out are NaN, and its later steps are named like "heat (step 1)".

    **Groups** hold simplices of any dimension, and a cell may be in several.

    - A name for several tags gives a group for their union, and one for each tag.
    - A name in several dimensions goes to the highest below the cells. The others are named like
      "wall (triangle)".
    - A set of nodes gives its points, and "NAME facets" for the boundary facets that have all their
      corners in it.
    - A gmsh file without physical groups gives its elementary entities.
    - Cell data count as tags if they are whole numbers under a usual name, such as "MaterialIDs",
      "CellEntityIds", "region", "tags" or "markers". Failing that, the only integer array counts,
      if it has few distinct values.

    **Splitting.** A polygon is split inside its outline, convex or not. A quadrilateral is cut from
    its lowest-numbered point, unless that diagonal lies outside it or leaves a sliver. A volume
    cell becomes the cone over its faces from one corner. If no corner will do, it gets a new point
    inside, which follows the file's own and has interpolated data. Collapsed cells are split as the
    shapes that they really are. Thin warped layers that this would tangle are split in columns, as
    by `Mesh.from_faces`. Cells that cross themselves are refused. Springs, masses, and rigid,
    network and infinite elements are left out, and so are Abaqus's cohesive and gasket elements
    without thickness. Beams and shells that stick out of the cells stay only in their groups.

    **Welding.** Chains of steps within `merge_points` merge too, and cells that collapse are
    dropped. The points that are no longer used stay, so numbers and point data still match the
    file. STL and WKT have no point numbers, so their equal corners are always one point. Pieces of
    one file that have points in common give a warning. Pieces that hold ghost copies of each
    other's cells are refused unless they are welded. A ghost cell then counts once, with the data
    of the cell that it copies.

    **Curved cells.** gmsh's complete simplices, and VTK's quadratic and Lagrange ones, are read to
    order 10. Abaqus, XDMF, Nastran, Medit's text and Netgen's ``SecondOrder()`` are read to order
    2. In Nastran a side without its middle node is straight. Mixed orders are raised to the
    highest. The mesh is straight if no node moves by more than 1e-10 of its cell. Other
    higher-order cells are refused by name, as are Nastran's CBEND, Netgen's ``Curve()``, and
    neighbours that give their common face different shapes.

    **Periodic sides.** The links of gmsh 2 and 4.1 and Netgen's identifications give the shifts of
    `Mesh.periodic`. That joins all boundary points that differ by them, even if the file links only
    some. A link that is no translation is an error, and so is a file without links. Netgen's close
    surfaces and edges are passed over.

    **Formats.**

    - gmsh: versions 1, 2, 4.0 and 4.1, text or binary, with partitions and views.
    - Netgen: old and current files, with materials and the names of faces, edges and points.
    - Medit: references are tags.
    - Abaqus: parts, placed instances, includes, sets and element surfaces. Sets of several
      instances are named "INSTANCE.SET". User elements, and keywords that generate or move the
      mesh, are refused.
    - Nastran: small, large and free fields, includes, replication of one-line cards, BEGIN SUPER,
      and CORD1 and CORD2 systems. Properties are tags. SELOC and SEMPLN are refused.
    - VTK: every kind of dataset, with all pieces and blocks, and the first step of a series. What
      meshio cannot read goes to pyvista in a second process, since VTK can crash on a damaged file.
    - XDMF: the first step, with hyperslabs. Further grids on the same points give tags. Structured
      grids are refused.
    - UGRID: the faces, or else the edges or volumes. The file's table of edges, less its start
      index, numbers the points of the mesh. Variables on nodes and cells are data, with times and
      layers as further axes and NaN for fill values. Variables on the edges of faces are not read.
      Edges alone in longitudes and latitudes become chords. The format "ugrid" is another one, that
      of AFLR.
    - Fluent: text or binary, with zones as groups. Refined cells and non-conformal interfaces are
      refused.
    - Tecplot: text, with zones as groups. Of several solution times the first is read, with a
      warning. Names of variables get underscores for spaces, and upper case after their first line.
    - OBJ keeps groups, objects and vertex colours, PLY its scalar properties, and a text STL its
      solids.
    - SU2: one zone, with markers as groups. Mixed cells are sorted by shape.
    - MED keeps groups of cells, and Exodus its node sets. Exodus's blocks and side sets and CGNS's
      boundary conditions are not kept.
    - Polyhedra are read from VTK, meshio and Fluent, but not from XDMF, Medit, Exodus or Tecplot.
    - MFEM, FreeFEM, OpenFOAM, binary Tecplot, Fluent's HDF5 files, Gambit, I-DEAS, LS-DYNA, APDL,
      GiD and CalculiX's results are not read. The error says how to convert them.

    **Truncation.** Medit may lack its End, Netgen its endmesh, STL its endsolid and Nastran its
    ENDDATA. They warn only if cells may be missing, as when points are unused. Medit and Netgen
    also warn if the points span more dimensions than the cells have, STL if the surface is not
    closed, and Nastran if it has a BEGIN BULK or ends with an element. OBJ, flat Abaqus and text
    FLAC3D give an error or a warning if they are cut within a line, but between lines only if
    points are left unused. A cut between whole sections, such as solids, sets, views, arrays or
    zones, goes unnoticed. A text without an end mark that lacks its last line break counts as cut
    in its last number. That is an error if the number could begin a larger point number and its
    point is no neighbour of the cell's others, and otherwise a warning. A gzipped file is checked
    to its last byte.

    **Limits.**

    - A coordinate: 1e50.
    - Distinct points within `merge_points` of each other: 64 on average.
    - Tags that become groups: 100,000 in one dimension.
    - A gzipped file: it may unpack to 200 times its size, or to 64 MiB if that is more.
    - Included files: 1,000, nested 32 deep.
    - Cells of a VTK dataset: 1e8.
    - UGRID: 4e8 entries in a table of cells, and 2^24 values of data. Larger variables are left
      out.
    - Nastran cards made by replication: 100,000.
    - Repeated values in a Tecplot zone: 1e7.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("roof.obj").write_text("v 0 0 0\nv 2 0 0\nv 0 1 1\ng south\nf 1 2 3\n")
    >>> mesh = wf.read_mesh("roof.obj")
    >>> mesh.dim, mesh.embedding_dim
    (2, 3)
    >>> mesh.groups["south"].simplices.tolist()
    [[0, 1, 2]]
    """
    file = as_path(path)
    format_name = as_format(file_format)
    tolerance = as_tolerance(merge_points)
    if not isinstance(mesh_name, str | None):
        raise WhitneyError(f"must be a name, not {mesh_name!r}", argument="mesh_name")
    with naming_file("read", file):
        source = read_source(file, format_name, mesh_name)
        mesh = assemble(source, tolerance, check, curved, periodic)
    for warning in source.warnings:
        warn(f"{file}: ", warning)
    return mesh


def as_mesh(
    obj: object, *, merge_points: float | None = None, check: bool = True, curved: bool = False
) -> Mesh:
    """Convert a ``meshio.Mesh`` or a pyvista dataset, with the repairs of `read_mesh`.

    Parameters
    ----------
    obj : meshio.Mesh, pyvista.DataSet, pyvista.MultiBlock or Mesh
        What to convert, which is left unchanged.
    merge_points : float, optional
        Points within this distance become the lowest-numbered of them; 0 merges equal points.
    check : bool
        False admits degenerate, tangled and inverted cells, to inspect them.
    curved : bool
        True keeps the shape of higher-order segments, triangles and tetrahedra, as `Mesh.nodes`.

    Returns
    -------
    Mesh
        The cells of the highest dimension as simplices, with their groups and data. A `Mesh` is
        returned as it is, unless points are to be merged, and always keeps its shape and seams.

    Raises
    ------
    WhitneyError
        If the object is of another kind, or its cells are unsupported or unsound.

    Examples
    --------
    Two triangles that each have their own points are joined along their common side:

    >>> import meshio
    >>> points = [[0, 0], [1, 0], [0, 1], [1, 0], [1, 1], [0, 1]]
    >>> apart = meshio.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])])
    >>> wf.as_mesh(apart, merge_points=0).cells.tolist()
    [[0, 1, 2], [1, 4, 2]]
    """
    tolerance = as_tolerance(merge_points)
    kind = type(obj).__name__
    source = FileMesh()
    try:
        if isinstance(obj, Mesh):
            mesh = obj if tolerance is None else weld_mesh(obj, tolerance, source.warn)
            if check:
                require_sound(mesh)
        else:
            source = _as_source(obj)
            mesh = assemble(source, tolerance, check, curved)
    except WhitneyError as error:
        raise WhitneyError(f"cannot convert this {kind}: ", error) from error.__cause__
    for warning in source.warnings:
        warn(f"this {kind}: ", warning)
    return mesh


def _as_source(obj: object) -> FileMesh:
    # Whoever holds one of their objects has imported the library.
    meshio = sys.modules.get("meshio")
    if meshio and isinstance(obj, meshio.Mesh):
        return from_meshio(obj)
    pyvista = sys.modules.get("pyvista")
    if pyvista and isinstance(obj, pyvista.DataSet | pyvista.MultiBlock):
        return from_pyvista(obj)
    cure = "read_mesh reads a file" if isinstance(obj, str | os.PathLike) else "Mesh takes arrays"
    raise WhitneyError(f"as_mesh takes a meshio.Mesh, a pyvista dataset or a Mesh; {cure}")
