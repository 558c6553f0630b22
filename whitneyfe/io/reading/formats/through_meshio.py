"""The formats that meshio reads, with the checks that its readers lack."""

import re
from pathlib import Path

from ....errors import WhitneyError
from ...encoding import decode
from ..from_meshio import from_meshio, read_with_meshio, run_reader, scratch_copy
from ..from_vtk import read_with_vtk
from ..optional import require_package
from ..source import NamedSet, Source, truncated
from ..text import (
    check_ending,
    check_open_ending,
    load,
    plain,
    require_count,
    without_comments,
)

PACKAGES = {"med": "h5py", "h5m": "h5py", "hmf": "h5py", "cgns": "h5py", "exodus": "netCDF4"}

# What the last line of a complete file looks like.
_ENDINGS = {
    "dolfin-xml": rb"</dolfin>",
    "permas": rb"\$FIN",
    "mdpa": rb"End \w+",
    "ansys": rb"\)",
}


def read_container(name: str, data: bytes, path: Path) -> Source:
    """Read a format that is built on HDF5 or netCDF."""
    require_package(PACKAGES[name])
    with scratch_copy(data, "mesh" + (".cgns" if name == "cgns" else "")) as copy:
        try:
            mesh = run_reader(name, copy)[0]
            for names in getattr(mesh, "cell_tags", {}).values():
                names[:] = [decode(text.encode("latin-1")) for text in names]
            return from_meshio(mesh)
        except WhitneyError:
            if name != "cgns":
                raise
        # meshio reads little more than the CGNS files that it writes.
        return read_with_vtk(copy)


def read_text(name: str, data: bytes, path: Path) -> Source:
    """Read a format that is text, or text with binary sections."""
    is_text = b"\0" not in (text := plain(data))
    if name in _ENDINGS and not re.search(_ENDINGS[name] + rb"\s*$", text[-4096:]):
        raise truncated("its last section is not closed")
    if name == "dolfin-xml":
        text = re.sub(rb"^\s*<\?xml[^>]*>", b"", text)
    source = read_with_meshio(name, text if is_text else data, path.suffix.replace(".gz", ""))
    if is_text and name == "flac3d":
        check_open_ending(source, text, len(source.points))
    elif is_text and name not in _ENDINGS:
        check_ending(source, text, len(source.points))
    return source


def read_medit_binary(data: bytes, path: Path) -> Source:
    """Read a .meshb file."""
    source = read_with_meshio("medit", data, ".meshb")
    if any("End-of-file" in doubt for doubt in source.doubts):
        raise truncated("the keyword End is missing")
    # Skipped sections matter only if they hold cells.
    source.doubts = [doubt for doubt in source.doubts if re.search(r"[PQ]\d|Poly", doubt)]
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
    names = [decode(marker).strip() for marker in markers]
    source.cell_sets = [
        NamedSet(None, int(name), cells) if name.isdigit() else NamedSet(name, tag, cells)
        for _, tag, cells in source.cell_sets
        if tag and (name := names[tag - 1])
    ]
    check_ending(source, text, len(source.points) - 1)
    return source


def read_tetgen(data: bytes, path: Path) -> Source:
    """Read a pair of .node and .ele files, given either."""
    texts = {}
    for suffix in (".node", ".ele"):
        part = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        if not part.is_file():
            raise WhitneyError(f"its companion {part.name} is missing; put that beside it")
        texts[suffix] = without_comments(plain(load(part)))
    with scratch_copy(texts[".node"], "mesh.node") as copy:
        copy.with_suffix(".ele").write_bytes(texts[".ele"])
        source = from_meshio(run_reader("tetgen", copy)[0])
    check_ending(source, texts[".node"])
    check_ending(source, texts[".ele"], len(source.points))
    return source


def read_ugrid(data: bytes, path: Path) -> Source:
    """Read a UGRID file, whose name says how its numbers are stored, as in wing.lb8.ugrid."""
    suffixes = [suffix.lower() for suffix in path.suffixes if suffix.lower() != ".gz"]
    is_text = b"\0" not in (text := plain(data))
    source = read_with_meshio("ugrid", text if is_text else data, "".join(suffixes[-2:]))
    if is_text:
        check_ending(source, text, len(source.points))
    return source
