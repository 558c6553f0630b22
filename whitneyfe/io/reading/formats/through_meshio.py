"""The formats that meshio reads, with the checks that its readers lack."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ...encoding import decode
from ..endings import check_ending, check_open_ending
from ..from_meshio import from_meshio
from ..from_vtk import read_with_vtk
from ..meshio_readers import read_with_meshio, run_reader, scratch_copy
from ..optional import require_package
from ..records import require_count
from ..source import FileMesh, NamedSet, lacking, truncated, unreadable, unsupported
from ..text import HEAD_SIZE, plain, without_comments, without_xml_declaration

PACKAGES = {"med": "h5py", "h5m": "h5py", "hmf": "h5py", "cgns": "h5py", "exodus": "netCDF4"}

# What the last line of a complete file looks like.
_END_MARKS = {"dolfin-xml": rb"</dolfin>", "permas": rb"\$FIN"}

# By how the name of an Exodus element begins, the name that meshio knows. The first match counts.
_EXODUS_TYPES = {
    "SPH|CIR": "SPHERE",
    "BAR|BEA|TRU|EDG|ROD|SHELL2": "BEAM",
    "TRI|SHELL[36]": "TRI",
    "QUA|SHE": "QUAD",
    "TET": "TETRA",
    "PYR": "PYRAMID",
    "WED": "WEDGE",
    "HEX": "HEX",
}


def read_container(format_name: str, data: bytes, path: Path) -> FileMesh:
    """Read a format that is built on HDF5 or netCDF."""
    require_package(PACKAGES[format_name])
    is_cgns = format_name == "cgns"
    with scratch_copy(data, "mesh.cgns" if is_cgns else "mesh") as copy:
        if is_cgns and b"Zone2" in data:  # meshio would read Zone1 alone
            return read_with_vtk(copy)
        try:
            if format_name == "exodus":
                _respell_exodus_types(copy)
            families = _take_med_families(copy) if format_name == "med" else {}
        except (OSError, RuntimeError, AttributeError, TypeError) as error:
            raise unreadable(format_name, type(error).__name__) from error
        try:
            mesh, _ = run_reader(format_name, copy)
            if families:
                mesh.cell_tags = families
            return from_meshio(mesh)
        except WhitneyError:
            if not is_cgns:
                raise
        # meshio reads little more than the CGNS files that it writes.
        return read_with_vtk(copy)


def _respell_exodus_types(copy: Path) -> None:
    """Programs name their elements freely, and meshio knows a few of those names."""
    with require_package("netCDF4").Dataset(copy, "r+") as file:
        for name, block in file.variables.items():
            if name.startswith("facconn"):
                raise unsupported("type NFACED")
            if name.startswith("connect"):
                family = block.elem_type.upper().rstrip("0123456789 ")
                kind = f"{family}{block.shape[-1]}"
                known = [new for start, new in _EXODUS_TYPES.items() if re.match(start, kind)]
                if not known:
                    raise unsupported(f"type {family}")
                block.elem_type = known[0]


def _take_med_families(copy: Path) -> dict[int, list[str]]:
    """Remove the families, and return the groups of those of cells. meshio fails on accents."""
    families = {}
    with require_package("h5py").File(copy, "r+") as file:
        if len(meshes := list(file["ENS_MAA"])) > 1:
            raise lacking(f"several meshes ({', '.join(meshes)})", "export one of them alone")
        for mesh in file.get("FAS", {}).values():
            for family in mesh.get("ELEME", {}).values():
                rows = family["GRO/NOM"][()] if "GRO" in family else []
                names = [decode(row.tobytes().partition(b"\0")[0]).strip() for row in rows]
                families[int(family.attrs["NUM"])] = names
            for kind in list(mesh):
                del mesh[kind]
    return families


def read_text(format_name: str, data: bytes, path: Path) -> FileMesh:
    """Read a format that is text, but for FLAC3D's binary kind."""
    text = plain(data)
    end_mark = _END_MARKS.get(format_name)
    if end_mark and not re.search(end_mark + rb"\s*$", text[-HEAD_SIZE:]):
        raise truncated("its last section is not closed")
    if format_name == "dolfin-xml":
        text = without_xml_declaration(text)
        if not re.search(rb"<mesh[\s>]", text):
            raise WhitneyError("it holds no DOLFIN mesh; if it holds values on one, read that file")
    if format_name == "permas":
        lists = re.findall(rb"(?im)^\$COOR(.*)", text)
        if len(lists) > 1 or re.search(rb"(?i)CYL|SPH|RSYS", b"".join(lists)):
            raise lacking("several lists $COOR, or one in a system of its own")
    if format_name == "flac3d":
        return _read_flac3d(data, text)
    source = _read_ascii(format_name, text)
    if not end_mark:
        check_ending(source, text, len(source.points))
    return source


def _read_ascii(format_name: str, text: bytes) -> FileMesh:
    source = read_with_meshio(format_name, _escaped(text))
    for data in (source.point_data, source.cell_data):
        for name in list(data):
            data[_unescaped(name)] = data.pop(name)
    return source


def _escaped(text: bytes) -> bytes:
    """meshio decodes as the locale says, so it is given ASCII."""
    return text.decode().encode("ascii", "xmlcharrefreplace")


def _unescaped(name: str) -> str:
    return re.sub(r"&#(\d{3,6});", lambda match: chr(int(match[1])), name)


def _read_flac3d(data: bytes, text: bytes) -> FileMesh:
    # meshio knows only the short keywords, and groups that have a slot.
    short = re.sub(rb"(?m)^[ \t]*(?=GRIDPOINT|ZONE|FACE|[GZF]\s)([GZF])\w*", rb"\1", text)
    short = re.sub(rb"(?m)^([ZF]GROUP +['\"][^'\"\n]*['\"]) *$", rb"\1 SLOT Default", short)
    with scratch_copy(data if _is_binary(text) else _escaped(short), "mesh") as copy:
        mesh, _ = run_reader("flac3d", copy)
    # Its sets count through all the blocks, and not within each.
    starts = np.cumsum([0, *map(len, mesh.cells)])
    mesh.cell_sets = {
        _unescaped(name): [part - start for part, start in zip(parts, starts, strict=False)]
        for name, parts in mesh.cell_sets.items()
    }
    source = from_meshio(mesh)
    if not _is_binary(text):
        check_open_ending(source, text, len(source.points))
    return source


def read_su2(data: bytes, path: Path) -> FileMesh:
    """Read an SU2 file, and give its markers back the names that meshio replaces by numbers."""
    text = without_comments(plain(data), b"%")
    if len(re.findall(rb"NDIME", text)) > 1:
        raise lacking("several zones", "put each into a file of its own")
    if b"SEND_RECEIVE" in text:
        raise lacking("markers SEND_RECEIVE, of a part of a mesh", "read the whole mesh")
    # The boxes that deform a mesh follow it.
    text = re.sub(rb"[ \t]+=", b"=", re.split(rb"FFD_NBOX|NPERIODIC", text)[0])
    markers = re.findall(rb"MARKER_TAG\s*=[ \t]*([^\n]*)", text)
    promised = re.search(rb"NMARK\s*=\s*(\d+)", text)
    if promised is None:
        raise truncated("NMARK is missing")
    require_count(len(markers), int(promised[1]), "markers")

    tags = iter(range(1, len(markers) + 1))
    numbered = re.sub(rb"MARKER_TAG\s*=[^\n]*", lambda _: b"MARKER_TAG= %d" % next(tags), text)
    # meshio stops at a blank line, and at a marker without elements.
    source = _read_ascii("su2", re.sub(rb"\n\s*(MARKER_ELEMS=\s*0\s*)?\n", b"\n", numbered + b"\n"))
    counts = re.findall(rb"(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", text)
    require_count(len(counts), len(markers) + 1, "lists of elements")
    require_count(source.count, sum(map(int, counts)), "elements")

    names = {tag: decode(name).strip() for tag, name in enumerate(markers, 1)}
    source.cell_sets = [
        _marker(names[tag], tag, cells) for _, tag, cells in source.cell_sets if tag
    ]
    check_ending(source, text, len(source.points) - 1)
    return source


def _marker(name: str, tag: int, cells: Array) -> NamedSet:
    """A name that is a number is a tag."""
    return NamedSet(None, int(name), cells) if name.isdigit() else NamedSet(name, tag, cells)


def read_ugrid(data: bytes, path: Path) -> FileMesh:
    """Read a UGRID file, whose name says how its numbers are stored, as in wing.lb8.ugrid."""
    suffix = "".join(Path(path.name.lower().removesuffix(".gz")).suffixes[-2:])
    text = plain(data)
    if _is_binary(text):
        return read_with_meshio("ugrid", data, suffix)
    source = read_with_meshio("ugrid", text, suffix)
    check_ending(source, text, len(source.points))
    return source


def _is_binary(text: bytes) -> bool:
    """Whether what `plain` made of a file is no text."""
    return b"\0" in text
