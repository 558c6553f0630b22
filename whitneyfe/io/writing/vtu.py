"""Writing VTK's XML format for unstructured grids.

meshio's writer leaves names unescaped and copies the whole file in memory, and VTK's does not
raise when it fails.
"""

import zlib
from base64 import b64encode
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import escape

import numpy as np

from ..._util.arrays import Array, chunks
from .grids import Grid

# A multiple of 3, so that pieces of base64 join without padding.
_BLOCK = 3 * 2**18


def attribute(text: str) -> str:
    """`text` as the quoted value of an XML attribute, in ASCII."""
    escaped = escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
    return f'"{escaped.encode("ascii", "xmlcharrefreplace").decode()}"'


def type_name(array: Array) -> str:
    """VTK's name for the type of an array's numbers."""
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind]
    return f"{kind}{8 * array.dtype.itemsize}"


def active_arrays(data: dict[str, Array]) -> dict[str, str]:
    """The arrays that a viewer offers first, as "Scalars" and "Vectors"."""
    roles = {(): "Scalars", (3,): "Vectors"}
    return {roles[a.shape[1:]]: name for name, a in reversed(data.items()) if a.shape[1:] in roles}


def write_vtu(path: Path, grid: Grid, compress: bool) -> None:
    """Write a grid as a .vtu file."""
    count, nodes = grid.cells.shape
    sections = {
        "Points": {"Points": grid.points},
        "Cells": {
            "connectivity": grid.cells.ravel(),
            "offsets": np.arange(1, count + 1, dtype=np.int64) * nodes,
            "types": np.full(count, grid.cell_type[0], dtype=np.uint8),
        },
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    compressor = ' compressor="vtkZLibDataCompressor"' if compress else ""
    with path.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64"{compressor}>\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">\n'.encode()
        )
        for section, arrays in sections.items():
            active = active_arrays(arrays) if section == "PointData" else {}
            roles = "".join(f" {role}={attribute(name)}" for role, name in active.items())
            file.write(f"<{section}{roles}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array, compress)
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_array(file: BinaryIO, name: str, array: Array, compress: bool) -> None:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    head = f'<DataArray type="{type_name(array)}" Name={attribute(name)}{components}'
    file.write(f'{head} format="binary">\n'.encode())
    data = (
        np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data
    )
    if compress:
        blocks = [zlib.compress(data[part], 1) for part in chunks(len(data), 1, _BLOCK)]
        last = len(data) - _BLOCK * (len(blocks) - 1)
        sizes = np.array([len(blocks), _BLOCK, last, *map(len, blocks)], "<u8")
        file.write(b64encode(sizes.tobytes()))
        data = memoryview(b"".join(blocks))
    else:
        # The 8 bytes of the length and the first of the data make three whole groups.
        file.write(b64encode(len(data).to_bytes(8, "little") + data[:1]))
        data = data[1:]
    for part in chunks(len(data), 1, _BLOCK):
        file.write(b64encode(data[part]))
    file.write(b"\n</DataArray>\n")
