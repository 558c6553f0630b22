"""The formats that meshio reads, with the checks that its readers lack."""

import re
from pathlib import Path

from ....errors import WhitneyError
from ...encoding import decode
from ..endings import check_ending, check_open_ending
from ..from_meshio import from_meshio
from ..from_vtk import read_with_vtk
from ..meshio_readers import read_with_meshio, run_reader, scratch_copy
from ..optional import require_package
from ..records import require_count
from ..source import NamedSet, Source, truncated
from ..text import HEAD_SIZE, load, plain, without_comments, without_xml_declaration

PACKAGES = {"med": "h5py", "h5m": "h5py", "hmf": "h5py", "cgns": "h5py", "exodus": "netCDF4"}

# What the last line of a complete file looks like.
_END_MARKS = {
    "dolfin-xml": rb"</dolfin>",
    "permas": rb"\$FIN",
    "mdpa": rb"End \w+",
    "ansys": rb"\)",
}

# In a remark of meshio, what marks a skipped section of Medit as one of cells.
_SKIPPED_CELLS = re.compile(r"[PQ]\d|Poly")


def read_container(format_name: str, data: bytes, path: Path) -> Source:
    """Read a format that is built on HDF5 or netCDF."""
    require_package(PACKAGES[format_name])
    is_cgns = format_name == "cgns"
    with scratch_copy(data, "mesh.cgns" if is_cgns else "mesh") as copy:
        try:
            mesh, _ = run_reader(format_name, copy)
            # The MED reader makes a character of each byte of a name.
            for names in getattr(mesh, "cell_tags", {}).values():
                names[:] = [decode(name.encode("latin-1")) for name in names]
            return from_meshio(mesh)
        except WhitneyError:
            if not is_cgns:
                raise
        # meshio reads little more than the CGNS files that it writes.
        return read_with_vtk(copy)


def read_text(format_name: str, data: bytes, path: Path) -> Source:
    """Read a format that is text, or text with binary sections."""
    text = plain(data)
    end_mark = _END_MARKS.get(format_name)
    if end_mark and not re.search(end_mark + rb"\s*$", text[-HEAD_SIZE:]):
        raise truncated("its last section is not closed")
    suffix = path.suffix.replace(".gz", "")
    if _is_binary(text):
        return read_with_meshio(format_name, data, suffix)
    if format_name == "dolfin-xml":
        text = without_xml_declaration(text)
    source = read_with_meshio(format_name, text, suffix)
    if format_name == "flac3d":
        check_open_ending(source, text, len(source.points))
    elif not end_mark:
        check_ending(source, text, len(source.points))
    return source


def read_medit_binary(data: bytes, path: Path) -> Source:
    """Read a .meshb file."""
    source = read_with_meshio("medit", data, ".meshb")
    if any("End-of-file" in warning for warning in source.warnings):
        raise truncated("the keyword End is missing")
    # Skipped sections matter only if they hold cells.
    source.warnings = [warning for warning in source.warnings if _SKIPPED_CELLS.search(warning)]
    return source


def read_su2(data: bytes, path: Path) -> Source:
    """Read an SU2 file, and give its markers back the names that meshio replaces by numbers."""
    text = plain(data)
    markers = re.findall(rb"MARKER_TAG\s*=[ \t]*([^\n]*)", text)
    promised = re.search(rb"NMARK\s*=\s*(\d+)", text)
    if promised is None:
        raise truncated("NMARK is missing")
    require_count(len(markers), int(promised[1]), "markers")

    tags = iter(range(1, len(markers) + 1))
    numbered = re.sub(rb"MARKER_TAG\s*=[^\n]*", lambda _: b"MARKER_TAG= %d" % next(tags), text)
    source = read_with_meshio("su2", numbered, ".su2")
    counts = re.findall(rb"(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", text)
    require_count(len(counts), len(markers) + 1, "lists of elements")
    require_count(source.count, sum(map(int, counts)), "elements")

    source.cell_sets = _named_markers(source.cell_sets, [decode(name).strip() for name in markers])
    check_ending(source, text, len(source.points) - 1)
    return source


def _named_markers(sets: list[NamedSet], names: list[str]) -> list[NamedSet]:
    """Name the sets, whose tags count the markers from 1. A name that is a number is a tag."""
    named = []
    for _, tag, cells in sets:
        name = names[tag - 1] if tag else ""
        if name.isdigit():
            named.append(NamedSet(None, int(name), cells))
        elif name:
            named.append(NamedSet(name, tag, cells))
    return named


def read_tetgen(data: bytes, path: Path) -> Source:
    """Read a pair of .node and .ele files, given either."""
    nodes = _tetgen_text(path, ".node")
    elements = _tetgen_text(path, ".ele")
    with scratch_copy(nodes, "mesh.node") as copy:
        copy.with_suffix(".ele").write_bytes(elements)
        mesh, _ = run_reader("tetgen", copy)
    source = from_meshio(mesh)
    check_ending(source, nodes)
    check_ending(source, elements, len(source.points))
    return source


def _tetgen_text(path: Path, suffix: str) -> bytes:
    file = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if not file.is_file():
        raise WhitneyError(f"its companion {file.name} is missing; put that beside it")
    return without_comments(plain(load(file)))


def read_ugrid(data: bytes, path: Path) -> Source:
    """Read a UGRID file, whose name says how its numbers are stored, as in wing.lb8.ugrid."""
    suffixes = [suffix.lower() for suffix in path.suffixes if suffix.lower() != ".gz"]
    suffix = "".join(suffixes[-2:])
    text = plain(data)
    if _is_binary(text):
        return read_with_meshio("ugrid", data, suffix)
    source = read_with_meshio("ugrid", text, suffix)
    check_ending(source, text, len(source.points))
    return source


def _is_binary(text: bytes) -> bool:
    """Whether what `plain` made of a file is no text."""
    return b"\0" in text
