"""Writing VTK's XML format for unstructured grids.

meshio's writer leaves names unescaped and copies the whole file in memory, and VTK's does not
raise when it fails.
"""

import zlib
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import escape

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from .grids import Grid

# The bytes that are compressed or encoded at a time. A multiple of 3, so that pieces of base64
# join without padding.
_BLOCK = 3 * 2**18
# zlib's quickest.
_COMPRESSION_LEVEL = 1
# The type of the sizes that precede an array, which the file declares as its header_type.
_SIZE_TYPE = "<u8"

# Beside &, < and >: what would end a quoted value, and the white space that a parser would change.
_ESCAPES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
# By NumPy's kind of number.
_NUMBER_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
# By the shape of the value at one point.
_ROLES: dict[tuple[int, ...], str] = {(): "Scalars", (3,): "Vectors"}


def attribute(text: str) -> str:
    """`text` as the quoted value of an XML attribute, in ASCII."""
    escaped = escape(text, _ESCAPES)
    in_ascii = escaped.encode("ascii", "xmlcharrefreplace").decode()
    return f'"{in_ascii}"'


def listing_file(kind: str, lines: list[str]) -> str:
    """The text of a file that lists other files, such as a Collection."""
    opening = f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0">\n<{kind}>'
    return "\n".join([opening, *lines, f"</{kind}>\n</VTKFile>\n"])


def array_attributes(name: str, array: Array) -> str:
    """What the tag of an array says about it."""
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    number_type = f"{_NUMBER_KINDS[array.dtype.kind]}{8 * array.dtype.itemsize}"
    return f'type="{number_type}" Name={attribute(name)}{components}'


def active_arrays(data: dict[str, Array]) -> dict[str, str]:
    """The names of the first "Scalars" and the first "Vectors", which a viewer offers first."""
    active = {}
    for name, array in reversed(data.items()):
        if role := _ROLES.get(array.shape[1:]):
            active[role] = name
    return active


def write_vtu(path: Path, grid: Grid, compress: bool) -> None:
    """Write a grid as a .vtu file."""
    cell_count, node_count = grid.cells.shape
    cells = {
        "connectivity": grid.cells.ravel(),
        "offsets": np.arange(1, cell_count + 1, dtype=np.int64) * node_count,
        "types": np.full(cell_count, grid.cell_type.vtk_number, dtype=np.uint8),
    }
    write_sections(path, grid.points, cells, grid.point_data, grid.cell_data, compress)


def write_sections(
    path: Path,
    points: Array,
    cells: dict[str, Array],
    point_data: dict[str, Array],
    cell_data: dict[str, Array],
    compress: bool,
) -> None:
    """Write cells of any types, which are given as the format's own arrays."""
    sections = {
        "Points": {"Points": points},
        "Cells": cells,
        "PointData": point_data,
        "CellData": cell_data,
    }
    with path.open("wb") as file:
        file.write(_opening(len(points), len(cells["types"]), compress).encode())
        for section, arrays in sections.items():
            active = active_arrays(arrays) if section == "PointData" else {}
            roles = "".join(f" {role}={attribute(name)}" for role, name in active.items())
            file.write(f"<{section}{roles}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array, compress)
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _opening(point_count: int, cell_count: int, compress: bool) -> str:
    """The text before the first section."""
    compressor = ' compressor="vtkZLibDataCompressor"' if compress else ""
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64"{compressor}>\n'
        "<UnstructuredGrid>\n"
        f'<Piece NumberOfPoints="{point_count}" NumberOfCells="{cell_count}">\n'
    )


def _write_array(file: BinaryIO, name: str, array: Array, compress: bool) -> None:
    file.write(f'<DataArray {array_attributes(name, array)} format="binary">\n'.encode())
    little_endian = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    data = little_endian.reshape(-1).view(np.uint8).data
    if compress:
        _write_compressed(file, data)
    else:
        _write_plain(file, data)
    file.write(b"\n</DataArray>\n")


def _write_plain(file: BinaryIO, data: memoryview) -> None:
    """The number of bytes and then the bytes, as one run of base64."""
    size = np.array(len(data), _SIZE_TYPE).tobytes()
    # The 8 bytes of the size and the first of the data make three whole groups.
    file.write(b64encode(size + data[:1]))
    file.writelines(map(b64encode, _blocks(data[1:])))


def _write_compressed(file: BinaryIO, data: memoryview) -> None:
    """A table of sizes and then the compressed blocks, as two runs of base64."""
    blocks = [zlib.compress(block, _COMPRESSION_LEVEL) for block in _blocks(data)]
    last_size = len(data) - _BLOCK * (len(blocks) - 1)
    packed_sizes = map(len, blocks)
    sizes = np.array([len(blocks), _BLOCK, last_size, *packed_sizes], _SIZE_TYPE)
    file.write(b64encode(sizes.tobytes()))
    packed = memoryview(b"".join(blocks))
    file.writelines(map(b64encode, _blocks(packed)))


def _blocks(data: memoryview) -> Iterator[memoryview]:
    return (data[part] for part in chunks(len(data), cost=1, budget=_BLOCK))
