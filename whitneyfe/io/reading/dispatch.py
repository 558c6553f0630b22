"""Which reader a file needs."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import Cures, Phrase, WhitneyError
from .formats.abaqus import read_abaqus
from .formats.fluent import read_fluent
from .formats.gmsh import read_gmsh
from .formats.kratos import read_kratos
from .formats.medit import read_medit
from .formats.nastran import read_nastran
from .formats.netcdf import read_netcdf
from .formats.netgen import read_netgen
from .formats.ply import read_ply
from .formats.surfaces import read_obj, read_off, read_stl, read_wkt
from .formats.tecplot import read_tecplot
from .formats.tetgen import read_tetgen
from .formats.through_meshio import read_container, read_su2, read_text, read_ugrid
from .formats.vtk_files import read_legacy, read_vtkhdf, read_xml
from .formats.xdmf import read_xdmf
from .netcdf_files import SIGNATURES
from .source import FileMesh, one_line, unreadable
from .text import HEAD_SIZE, is_gzipped, load, plain


class InputFormat(NamedTuple):
    """A reader, its suffixes, and a pattern that only the start of its files matches."""

    read: Callable[[bytes, Path], FileMesh]
    suffixes: str
    signature: bytes | None = None


FORMATS = {
    "gmsh": InputFormat(read_gmsh, ".msh .msh1 .msh2 .msh4 .gmsh", rb"^\$(MeshFormat|NOD)\s"),
    "netgen": InputFormat(read_netgen, ".vol", rb"^mesh3d\s"),
    "medit": InputFormat(read_medit, ".mesh .meshb", rb"^[ \t]*MeshVersionFormatted\s"),
    "abaqus": InputFormat(read_abaqus, ".inp", rb"(?i)^\*(heading|node[ \t]*[,\n]|part[ \t]*,)"),
    "nastran": InputFormat(
        read_nastran,
        ".bdf .nas .fem .blk .pch .nastran",
        rb"^((?i:BEGIN +BULK|CEND\s)|SOL +\d+\s|GRID[ ,*]+\d)|\A\$[ $*=-]",
    ),
    "vtk": InputFormat(read_legacy, ".vtk", rb"\A\s*# vtk DataFile"),
    "vtu": InputFormat(read_xml, ".vtu .vtp .vts .vtr .vti .pvtu .pvtp .vtm .pvd", rb"<VTKFile\s"),
    "vtkhdf": InputFormat(read_vtkhdf, ".vtkhdf"),
    "xdmf": InputFormat(read_xdmf, ".xdmf .xmf", rb"<Xdmf[\s>]"),
    "obj": InputFormat(read_obj, ".obj"),
    "off": InputFormat(read_off, ".off", rb"\A\s*C?N?OFF\s"),
    "ply": InputFormat(read_ply, ".ply", rb"\Aply\s+(format|comment)"),
    "stl": InputFormat(read_stl, ".stl", rb"\A\s*solid.*\n\s*facet"),
    "su2": InputFormat(read_su2, ".su2", rb"^NDIME\s*="),
    "tetgen": InputFormat(read_tetgen, ".node .ele"),
    "ugrid": InputFormat(read_ugrid, ".ugrid"),
    "med": InputFormat(partial(read_container, "med"), ".med"),
    "exodus": InputFormat(partial(read_container, "exodus"), ".e .exo .ex2 .exii .g .gen"),
    "netcdf": InputFormat(read_netcdf, ".nc .nc4 .cdf", rb"\ACDF[\x01\x02\x05]"),
    "cgns": InputFormat(partial(read_container, "cgns"), ".cgns"),
    "h5m": InputFormat(partial(read_container, "h5m"), ".h5m"),
    "hmf": InputFormat(partial(read_container, "hmf"), ".hmf"),
    "ansys": InputFormat(read_fluent, ".cas", rb"\A\s*\( *\d+[\s(\"]"),
    "avsucd": InputFormat(
        partial(read_text, "avsucd"),
        ".avs .ucd",
        rb"\A(#.*\n)*\s*(\d+[ \t]+){4}\d+[ \t]*\n\s*\d+([ \t]+\S+){3}[ \t]*\n",
    ),
    "dolfin-xml": InputFormat(partial(read_text, "dolfin-xml"), ".xml", rb"<dolfin[\s>]"),
    "flac3d": InputFormat(partial(read_text, "flac3d"), ".f3grid"),
    "mdpa": InputFormat(read_kratos, ".mdpa"),
    "permas": InputFormat(partial(read_text, "permas"), ".post .dato"),
    "tecplot": InputFormat(read_tecplot, ".dat .tec .tp .plt"),
    "wkt": InputFormat(read_wkt, ".wkt"),
}
_BY_SUFFIX = {suffix: name for name, entry in FORMATS.items() for suffix in entry.suffixes.split()}

# The formats whose order of nodes is known.
_CURVED_FORMATS = ("gmsh", "netgen", "medit", "abaqus", "nastran", "vtk", "vtu", "vtkhdf", "xdmf")

# How other files begin that often bear the name of a mesh.
_NOT_MESHES: dict[bytes, tuple[str, Cures]] = {
    rb"version https://git-lfs": ("a Git LFS pointer", "run git lfs pull"),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", "download the raw file"),
    rb"PK\x03\x04": (
        "a zip archive or a saved field",
        [
            "unpack it",
            Phrase("use load for a field", command="give the field to info, show or transfer"),
        ],
    ),
    rb"ISO-10303-21|DBRep_|CASCADE Topology": ("a CAD model", "mesh it, with gmsh or Netgen say"),
}

# Where an OpenFOAM case, or its folder "constant", keeps its mesh.
_POLYMESH = ("constant/polyMesh", "polyMesh")

_OPENFOAM: tuple[str, Cures] = (
    "OpenFOAM's",
    [
        "run foamToVTK",
        Phrase("give as_mesh the internalMesh that pyvista.OpenFOAMReader reads", command=""),
    ],
)

# Formats that are not read: how their files begin, their names, and the way to convert them.
_OTHER_FORMATS: dict[bytes, tuple[str, Cures]] = {
    rb"(#.*\n|\s)*MFEM ": ("MFEM's", "write it as .vtk with MFEM's PrintVTK or mesh-explorer"),
    rb"\s*(\d+[ \t]+){2}\d+[ \t]*\n(\s*([-+.\deE]+[ \t]+){2,3}-?\d+[ \t]*\n){3}": (
        "FreeFEM's",
        'write it as Medit with savemesh(Th, "name.mesh")',
    ),
    rb"(?s)(\s*/\*.*?\*/)?\s*FoamFile": _OPENFOAM,
    rb"#!TDV": ("Tecplot's binary", "write it as text from Tecplot"),
    rb"\s*CONTROL INFO": ("Gambit's neutral", "convert it to .vtu with ParaView"),
    rb"\s*-1 *\n +\d+ *\n": ("the I-DEAS universal", "convert it to .msh with gmsh"),
    rb"(?i)(\$.*\n)*\*KEYWORD": ("LS-DYNA's", "export it for Nastran or Abaqus from LS-PrePost"),
    rb"(?i)/(COM|PREP7|BATCH)": ("ANSYS APDL's", "export it as .vtu, with PyMAPDL say"),
    rb"(?i)(#.*\n|\s)*MESH .*dimension": ("GiD's", "export it for Nastran from GiD"),
    rb" +1C.*\n +1U": ("CalculiX's result", "read the .inp file, or convert it with ccx2paraview"),
}

# Their rows may be like FreeFEM's, and the title of an STL file is any text.
_FREE_STARTS = ("tetgen", "stl", "ugrid", "off")

# How a reader stops at what it does not foresee.
_READER_ERRORS = (ValueError, TypeError, LookupError, OverflowError, SyntaxError, RecursionError)


def as_format(file_format: object) -> str | None:
    """Check the argument `file_format`: the name of a format, or one of its suffixes."""
    if file_format is None:
        return None
    if isinstance(file_format, str):
        name = file_format.lower().lstrip(".")
        if name in FORMATS:
            return name
        if f".{name}" in _BY_SUFFIX:
            return _BY_SUFFIX[f".{name}"]
    raise WhitneyError(
        f"must be one of {', '.join(FORMATS)}, not {file_format!r}", argument="file_format"
    )


def read_source(path: Path, format_name: str | None, mesh_name: str | None = None) -> FileMesh:
    """Read a file in the named format, or in the one that its start or its suffix shows."""
    try:
        if path.suffix.lower() == ".foam" or any((path / end).is_dir() for end in _POLYMESH):
            raise _other_format(*_OPENFOAM)
        if path.name.lower().endswith((".msh.h5", ".cas.h5")) and not format_name:
            raise _other_format("Fluent's HDF5", "write it from Fluent as a legacy .msh or .cas")
        start = load(path, HEAD_SIZE + 1)
        head = plain(start[:HEAD_SIZE])
        _refuse_other_files(head, path, is_whole=len(start) <= HEAD_SIZE)
        format_name = format_name or _detect(path, head)
        if format_name == "ugrid" and start.startswith(SIGNATURES):
            format_name = "netcdf"  # the conventions of that name, and not AFLR's format
        if mesh_name is not None and format_name != "netcdf":
            raise WhitneyError(
                "only UGRID netCDF files have meshes by name",
                cure=Phrase("leave out {}", "mesh_name"),
            )
        with np.errstate(all="ignore"):  # what is not finite is refused later
            if format_name == "netcdf":
                source = read_netcdf(load(path) if is_gzipped(path) else b"", path, mesh_name)
            else:
                source = FORMATS[format_name].read(load(path), path)
    except WhitneyError:
        raise
    except MemoryError as error:
        raise WhitneyError("it promises more than the memory holds; check its counts") from error
    except OSError as error:
        raise WhitneyError(f"{error.strerror or error}; check its name and permissions") from error
    except _READER_ERRORS as error:
        raise unreadable(str(format_name), one_line(error)) from error
    for block in source.blocks:
        if block.is_of_higher_order and format_name not in _CURVED_FORMATS:
            source.unfit_for_curving[block.dim] = f"cells in the format {format_name!r}"
    return source


def _refuse_other_files(head: bytes, path: Path, is_whole: bool) -> None:
    if is_whole and not head.strip():
        raise WhitneyError("it is empty; copy or export it again")
    for pattern, (kind, cure) in _NOT_MESHES.items():
        if re.match(pattern, head):
            raise WhitneyError(f"it is {kind}", cure=cure)
    for pattern, (name, cure) in _OTHER_FORMATS.items():
        if re.match(pattern, head) and _format_of_suffix(path) not in _FREE_STARTS:
            raise _other_format(name, cure)


def _other_format(name: str, cure: Cures) -> WhitneyError:
    return WhitneyError(f"it is in {name} format, which is not supported", cure=cure)


def _format_of_suffix(path: Path) -> str | None:
    return _BY_SUFFIX.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _detect(path: Path, head: bytes) -> str:
    """The format that the suffix names, unless the content shows another."""
    by_suffix = _format_of_suffix(path)
    by_content = [
        name
        for name, entry in FORMATS.items()
        if entry.signature and re.search(entry.signature, head, re.MULTILINE)
    ]
    is_contradicted = bool(by_content) and by_suffix not in by_content
    # The header of a binary STL may hold any text.
    is_binary_stl = by_suffix == "stl" and b"\0" in head
    if by_suffix and (is_binary_stl or not is_contradicted):
        return by_suffix
    if by_content:
        return by_content[0]
    raise WhitneyError(
        f"neither its suffix {path.suffix!r} nor its content shows a known format",
        cure=["convert it", Phrase(f"give {{}} as one of {', '.join(FORMATS)}", "file_format")],
    )
