"""VTK's legacy, XML and HDF files, checked before meshio or VTK itself reads them."""

import codecs
import contextlib
import re
from pathlib import Path
from urllib.parse import unquote

from ....errors import WhitneyError
from ...encoding import wide_encoding
from ..endings import check_ending
from ..from_meshio import from_meshio
from ..from_vtk import read_with_vtk
from ..meshio_readers import run_reader, scratch_copy
from ..source import FileMesh, squeeze_column, truncated
from ..text import HEAD_SIZE, plain, without_xml_declaration

# A legacy file names its encoding and its kind of dataset within this many bytes.
LEGACY_HEADER_SIZE = 1024

# Even compressed, an XML file holds no more points or cells in a byte.
MAX_ITEMS_PER_BYTE = 1000

_LEGACY_BINARY = re.compile(rb"\n[ \t]*BINARY\s+DATASET", re.IGNORECASE)
_LEGACY_COUNTS = re.compile(
    rb"\n(POINTS|CELLS|CELL_TYPES|POLYGONS|LINES|TRIANGLE_STRIPS)[ \t]+(\d+)[ \t]*(\d*)"
)
_XML_KIND = re.compile(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)")
_XML_COUNTS = re.compile(rb"NumberOf(Points|Cells|Polys|Lines|Strips)\s*=\s*[\"']\s*(\d+)")

# meshio sorts polyhedra by size, without their data, and shows hidden cells.
_FOR_VTK = re.compile(rb"Name\s*=\s*[\"'](faces|face_connectivity|vtkGhostType)[\"']")

# The kinds of XML file that hold their own data, and the suffixes by which pyvista knows them.
_XML_SUFFIXES = {
    b"UnstructuredGrid": ".vtu",
    b"PolyData": ".vtp",
    b"StructuredGrid": ".vts",
    b"RectilinearGrid": ".vtr",
    b"ImageData": ".vti",
}


def read_legacy(data: bytes, path: Path) -> FileMesh:
    """Read a legacy .vtk file with any kind of dataset."""
    is_binary = _LEGACY_BINARY.search(data[:LEGACY_HEADER_SIZE]) is not None
    data = data.removeprefix(codecs.BOM_UTF8) if is_binary else plain(data).lstrip()
    if not data.lower().startswith(b"# vtk"):
        raise WhitneyError("it does not start with '# vtk DataFile'; check its format")
    cell_count = _legacy_counts(data).get(b"CELL_TYPES")
    is_unstructured = b"UNSTRUCTURED_GRID" in data[:LEGACY_HEADER_SIZE]
    if is_unstructured and b"CELL_TYPES" not in data.upper():
        raise truncated("it has no CELL_TYPES")
    is_finished = is_binary or data.endswith(b"\n")
    with scratch_copy(data if is_finished else data + b"\n", "mesh.vtk") as copy:
        suits_meshio = is_unstructured and is_finished and b"vtkGhostType" not in data
        source = _try_meshio("vtk", copy, cell_count) if suits_meshio else None
        source = source or read_with_vtk(copy)
    for arrays in (source.point_data, source.cell_data):
        # meshio leaves a space as %20, and gives scalars a column.
        for name in list(arrays):
            arrays[unquote(name)] = squeeze_column(arrays.pop(name))
    if not is_binary:
        ends_with_cell = not (is_unstructured or source.point_data or source.cell_data)
        check_ending(source, data, len(source.points) - 1 if ends_with_cell else None)
    return source


def _legacy_counts(data: bytes) -> dict[bytes, int]:
    """The length that each section promises, which the file must be able to hold."""
    counts = {}
    for section, count, size in _LEGACY_COUNTS.findall(data):
        counts[section] = int(count)
        largest = max(int(count), int(size or 0))
        if largest > len(data):
            raise truncated(f"its {section.decode()} promise {largest:,} numbers")
    return counts


def read_xml(data: bytes, path: Path) -> FileMesh:
    """Read one of VTK's XML files; those that name other files are read where they are."""
    # What is appended may be binary, and must then stay as it is.
    content = plain(data) if wide_encoding(data, may_be_binary=True) else data
    markup, appended_tag, appended = content.partition(b"<AppendedData")
    markup = without_xml_declaration(plain(markup)).lstrip()
    kind = _XML_KIND.search(markup)
    if kind is None:
        raise WhitneyError("it has no element VTKFile, or is truncated; check its format")
    if b"</VTKFile>" not in (appended or markup)[-HEAD_SIZE:]:
        raise truncated("</VTKFile> is missing")
    suffix = _XML_SUFFIXES.get(kind[1])
    if suffix is None:
        source = read_with_vtk(path)
        source.in_pieces = True
        source.may_have_ghosts = kind[1].startswith(b"P")
        return source

    counts = [(what, int(count)) for what, count in _XML_COUNTS.findall(markup)]
    largest = max((count for _, count in counts), default=0)
    if largest > MAX_ITEMS_PER_BYTE * len(data):
        raise truncated(f"it promises {largest:,} points or cells")
    cell_count = sum(count for what, count in counts if what == b"Cells")
    piece_count = len(re.findall(rb"<Piece\b", markup))
    with scratch_copy(markup + appended_tag + appended, "mesh" + suffix) as copy:
        suits_meshio = suffix == ".vtu" and piece_count == 1 and not _FOR_VTK.search(markup)
        by_meshio = _try_meshio("vtu", copy, cell_count) if suits_meshio else None
        source = by_meshio or read_with_vtk(copy)
    source.in_pieces = source.may_have_ghosts = piece_count > 1
    return source


def read_vtkhdf(data: bytes, path: Path) -> FileMesh:
    """Read a VTKHDF file where it is."""
    return read_with_vtk(path)


def _try_meshio(format_name: str, path: Path, cell_count: int | None) -> FileMesh | None:
    """meshio starts sooner, and is believed if it finds all the cells and remarks on nothing."""
    with contextlib.suppress(WhitneyError):
        mesh, remarks = run_reader(format_name, path)
        source = from_meshio(mesh)
        # Its legacy reader sorts polygons by size.
        has_polygons = any(block.type.startswith("poly") for block in mesh.cells)
        is_reordered = format_name == "vtk" and has_polygons
        if not is_reordered and not remarks and source.count == cell_count:
            return source
    return None
