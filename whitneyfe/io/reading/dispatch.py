"""Which reader a file needs."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import WhitneyError
from .formats.abaqus import read_abaqus
from .formats.gmsh import read_gmsh
from .formats.medit import read_medit
from .formats.nastran import read_nastran
from .formats.netgen import read_netgen
from .formats.ply import read_ply
from .formats.surfaces import read_obj, read_off, read_stl, read_wkt
from .formats.through_meshio import (
    read_container,
    read_medit_binary,
    read_su2,
    read_tetgen,
    read_text,
    read_ugrid,
)
from .formats.vtk_files import read_legacy, read_vtkhdf, read_xml
from .formats.xdmf import read_xdmf
from .records import BINARY_ONES
from .source import Source, damaged, one_line
from .text import HEAD_SIZE, load, plain

# So many characters of an unforeseen error are passed on.
MAX_DETAIL = 100


class Format(NamedTuple):
    """A reader, its suffixes, and a pattern that only the start of its files matches."""

    read: Callable[[bytes, Path], Source]
    suffixes: str
    signature: bytes | None = None


def _read_medit(data: bytes, path: Path) -> Source:
    read = read_medit_binary if data.startswith(BINARY_ONES) else read_medit
    return read(data, path)


FORMATS = {
    "gmsh": Format(read_gmsh, ".msh .msh1 .msh2 .msh4 .gmsh", rb"^\$(MeshFormat|NOD)\s"),
    "netgen": Format(read_netgen, ".vol", rb"^mesh3d\s"),
    "medit": Format(_read_medit, ".mesh .meshb", rb"^[ \t]*MeshVersionFormatted\s"),
    "abaqus": Format(read_abaqus, ".inp", rb"(?i)^\*(heading|node[ \t]*,|part[ \t]*,)"),
    "nastran": Format(read_nastran, ".bdf .nas .fem .blk", rb"^(BEGIN BULK|CEND\s|GRID[ ,*]+\d)"),
    "vtk": Format(read_legacy, ".vtk", rb"\A\s*# vtk DataFile"),
    "vtu": Format(read_xml, ".vtu .vtp .vts .vtr .vti .pvtu .pvtp .vtm .pvd", rb"<VTKFile\s"),
    "vtkhdf": Format(read_vtkhdf, ".vtkhdf"),
    "xdmf": Format(read_xdmf, ".xdmf .xmf", rb"<Xdmf[\s>]"),
    "obj": Format(read_obj, ".obj"),
    "off": Format(read_off, ".off", rb"\A\s*C?N?OFF\s"),
    "ply": Format(read_ply, ".ply", rb"\Aply\s+(format|comment)"),
    "stl": Format(read_stl, ".stl", rb"\A\s*solid.*\n\s*facet"),
    "su2": Format(read_su2, ".su2", rb"^NDIME\s*="),
    "tetgen": Format(read_tetgen, ".node .ele"),
    "ugrid": Format(read_ugrid, ".ugrid"),
    "med": Format(partial(read_container, "med"), ".med"),
    "exodus": Format(partial(read_container, "exodus"), ".e .exo .ex2 .g"),
    "cgns": Format(partial(read_container, "cgns"), ".cgns"),
    "h5m": Format(partial(read_container, "h5m"), ".h5m"),
    "hmf": Format(partial(read_container, "hmf"), ".hmf"),
    "ansys": Format(partial(read_text, "ansys"), "", rb"\A\s*\(\d+[ (]"),
    "avsucd": Format(partial(read_text, "avsucd"), ".avs"),
    "dolfin-xml": Format(partial(read_text, "dolfin-xml"), ".xml", rb"<dolfin[\s>]"),
    "flac3d": Format(partial(read_text, "flac3d"), ".f3grid"),
    "mdpa": Format(partial(read_text, "mdpa"), ".mdpa"),
    "permas": Format(partial(read_text, "permas"), ".post .dato"),
    "tecplot": Format(partial(read_text, "tecplot"), ".dat .tec"),
    "wkt": Format(read_wkt, ".wkt"),
}
_BY_SUFFIX = {suffix: name for name, entry in FORMATS.items() for suffix in entry.suffixes.split()}

# The formats whose order of nodes is known.
_CURVED_FORMATS = ("gmsh", "netgen", "medit", "abaqus", "nastran", "vtk", "vtu", "vtkhdf", "xdmf")

# How other files begin that often bear the name of a mesh.
_NOT_MESHES = {
    rb"version https://git-lfs": "it is a Git LFS pointer; run git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "it is a web page; download the raw file",
    rb"PK\x03\x04": "it is a zip archive or a saved field; unpack it, or use load for a field",
    rb"MFEM ": "it is in MFEM's format, which is not supported; export it as .vtk",
    rb"ISO-10303-21|DBRep_|CASCADE Topology": "it is a CAD model; mesh it, with gmsh or Netgen say",
}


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
    raise WhitneyError(f"file_format must be one of {', '.join(FORMATS)}, not {file_format!r}")


def read_source(path: Path, format_name: str | None) -> Source:
    """Read a file in the named format, or in the one that its start or its suffix shows."""
    try:
        data = load(path)
        head = plain(data[:HEAD_SIZE])
        _refuse_other_files(head, is_whole=len(data) <= HEAD_SIZE)
        format_name = format_name or _detect(path, head)
        with np.errstate(all="ignore"):  # what is not finite is refused later
            source = FORMATS[format_name].read(data, path)
    except WhitneyError:
        raise
    except OSError as error:
        raise WhitneyError(f"{error.strerror or error}; check its name and permissions") from error
    except (ValueError, LookupError, OverflowError, SyntaxError, RecursionError) as error:
        detail = one_line(error, MAX_DETAIL)
        raise damaged(f"it is not valid in the format {format_name!r} ({detail})") from error
    for block in source.blocks:
        if block.is_of_higher_order and format_name not in _CURVED_FORMATS:
            source.unfit_for_curving[block.dim] = f"cells in the format {format_name!r}"
    return source


def _refuse_other_files(head: bytes, is_whole: bool) -> None:
    if is_whole and not head.strip():
        raise WhitneyError("it is empty; copy or export it again")
    for pattern, complaint in _NOT_MESHES.items():
        if re.match(pattern, head):
            raise WhitneyError(complaint)


def _detect(path: Path, head: bytes) -> str:
    """The format that the suffix names, unless the content shows another."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    by_suffix = _BY_SUFFIX.get(suffix)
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
        f"neither its suffix {suffix!r} nor its content shows a known format; convert it, or give "
        f"file_format as one of {', '.join(FORMATS)}"
    )
