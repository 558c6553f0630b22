"""The files that a command starts from: a mesh with the options for reading it, or a field."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple
from zipfile import BadZipFile, ZipFile, is_zipfile

from ..errors import WhitneyError
from ..io.atomic import as_path
from ..mesh.mesh import Mesh
from .options import of_mesh

# Written out, since importing the readers would slow the start of every command.
MESH_FORMATS = (
    "abaqus, ansys, avsucd, cgns, dolfin-xml, exodus, flac3d, gmsh, h5m, hmf, mdpa, med, medit, "
    "nastran, netcdf, netgen, obj, off, permas, ply, stl, su2, tecplot, tetgen, ugrid, vtk, "
    "vtkhdf, vtu, wkt, xdmf"
)
_TABLE_ENDINGS = (".csv", ".tsv")
# Exodus files are netCDF too, and have other endings.
_NETCDF_ENDINGS = (".nc", ".nc4", ".cdf", ".ugrid")


def is_saved_field(file: Path) -> bool:
    """Whether a file is one for `load`. `save` takes any name, so any archive of arrays counts."""
    path = as_path(file)
    if path.suffix.lower() == ".npz":
        return True
    if not path.is_file() or not is_zipfile(path):
        return False
    with suppress(BadZipFile), ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())
    return True  # `load` says how it is damaged


def are_one_file(first: Path, second: Path) -> bool:
    """Whether two names lead to the same place."""
    return as_path(first).resolve() == as_path(second).resolve()


def require_mesh_first(mesh_file: Path, data: Path) -> None:
    """Refuse a table in the place of the mesh."""
    if mesh_file.suffix.lower() in _TABLE_ENDINGS and data.suffix.lower() not in _TABLE_ENDINGS:
        raise WhitneyError(f"the mesh comes first, and then the table {mesh_file}")


class MeshSource(NamedTuple):
    """The flags for reading a mesh file, and that file."""

    path: Path = Path()
    file_format: Annotated[
        str | None,
        of_mesh(f"If the file does not show it: {MESH_FORMATS}.", "--format", metavar="NAME"),
    ] = None
    mesh_name: Annotated[
        str | None, of_mesh("Which mesh, if a UGRID netCDF file has several.", metavar="NAME")
    ] = None
    merge_points: Annotated[
        float | None, of_mesh("Weld points that are at most this far apart.", metavar="LENGTH")
    ] = None
    curved: Annotated[bool, of_mesh("Keep the shape of higher-order cells.", "--curved")] = False
    periodic: Annotated[bool, of_mesh("Join the sides that the file links.", "--periodic")] = False
    sphere: Annotated[bool, of_mesh("Put the cells on their sphere, exactly.", "--sphere")] = False
    radius: Annotated[
        float | None,
        of_mesh(
            "Like --sphere, with this radius: 6371e3 for the Earth in metres.", metavar="LENGTH"
        ),
    ] = None

    def of(self, path: Path) -> "MeshSource":
        """The same flags for this file."""
        return self._replace(path=path)

    @property
    def asks_for_sphere(self) -> bool:
        """Whether `--sphere` or `--radius` is given."""
        return self.sphere or self.radius is not None

    @property
    def is_ugrid(self) -> bool:
        """Whether it is a netCDF file that is read by the UGRID conventions."""
        from ..io.reading.dispatch import as_format
        from ..io.volumes.ugrid import is_netcdf

        if self.file_format is None:
            return self.path.suffix.lower() in _NETCDF_ENDINGS and is_netcdf(self.path)
        return as_format(self.file_format) in ("netcdf", "ugrid") and is_netcdf(self.path)

    def refuse(self, reason: str) -> None:
        """Refuse any of the options, where there is no mesh file."""
        for name, usual in self._field_defaults.items():
            if name != "path" and getattr(self, name) is not usual:
                flag = "--" + name.removeprefix("file_").replace("_", "-")
                raise WhitneyError(f"{flag} is for a mesh file; {reason}")

    def holding(self, name: str | None) -> "MeshSource":
        """The same for the mesh of this name, on which the file's own variables lie."""
        if name is None:
            return self
        if self.mesh_name not in (None, name):
            raise WhitneyError(f"the values lie on the mesh {name!r}; leave out --mesh-name")
        return self._replace(mesh_name=name)

    def read(self, check: bool = True) -> Mesh:
        """The mesh."""
        from ..io.reading import read_mesh

        mesh = read_mesh(
            self.path,
            file_format=self.file_format,
            merge_points=self.merge_points,
            check=check,
            curved=self.curved,
            periodic=self.periodic,
            mesh_name=self.mesh_name,
        )
        return mesh.on_sphere(self.radius) if self.asks_for_sphere else mesh
