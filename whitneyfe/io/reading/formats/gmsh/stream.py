"""Gmsh's element types, and the numbers in one section of a file."""

import numpy as np

from ...._util.arrays import Array
from ..source import damaged, integers, truncated, unsupported
from ..text import numbers

# For each shape, its types and their numbers of nodes, complete and incomplete.
_TYPES = {
    "point": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 "
    "53:21 54:24 55:27 56:30",
    "quadrilateral": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 "
    "51:121 57:24 58:28 59:32 60:36 61:40",
    "tetrahedron": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 "
    "79:34 80:40 81:46 82:52 83:58 137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 "
    "101:56 102:68 103:80 104:92 105:104",
    "prism": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 108:288 109:405 110:550 111:24 112:33 "
    "113:42 114:51 115:60 116:69 117:78",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 122:204 123:285 124:385 125:21 "
    "126:29 127:37 128:45 129:53 130:61 131:69",
}
_ENTRIES = [(shape, *pair.split(":")) for shape, text in _TYPES.items() for pair in text.split()]
SHAPE_OF = {int(kind): shape for shape, kind, _ in _ENTRIES}
NODE_COUNTS = np.zeros(max(SHAPE_OF) + 2, dtype=np.int64)  # 0 for an unknown type
NODE_COUNTS[list(SHAPE_OF)] = [int(count) for _, _, count in _ENTRIES]


def node_count(kind: int) -> int:
    """The number of nodes of an element type."""
    if kind not in SHAPE_OF:
        raise unsupported(f"gmsh type {kind}")
    return int(NODE_COUNTS[kind])


class Stream:
    """Reads "int", "size" and "double" values in turn: binary in this byte `order`, or text."""

    def __init__(self, body: bytes, order: str, size: int, kind: type) -> None:
        self._types = {"int": f"{order}i4", "size": f"{order}i{size}", "double": f"{order}f8"}
        self._binary = bool(order)
        self._data = np.frombuffer(body, dtype=np.uint8) if order else numbers(body, kind)
        self._at = 0

    def _next(self, length: int) -> Array:
        if not 0 <= length <= len(self._data) - self._at:
            raise truncated("a section promises more than it holds")
        self._at += length
        return self._data[self._at - length : self._at]

    def take(self, kind: str, count: int) -> Array:
        """The next `count` values."""
        dtype = np.dtype(self._types[kind])
        values = (
            self._next(count * dtype.itemsize).view(dtype) if self._binary else self._next(count)
        )
        return values if kind == "double" else integers(values)

    def one(self, kind: str) -> int:
        """The next integer."""
        return int(self.take(kind, 1)[0])

    def count(self) -> int:
        """The next size."""
        return self.one("size")

    def labelled(self, count: int, width: int) -> tuple[Array, Array]:
        """The labels (count,) and doubles (count, width) of rows that hold both."""
        if not self._binary:
            rows = self._next(count * (1 + width)).reshape(count, 1 + width)
            return integers(rows[:, 0]), rows[:, 1:]
        record = np.dtype([("label", self._types["int"]), ("row", self._types["double"], (width,))])
        rows = self._next(count * record.itemsize).view(record)
        return integers(rows["label"]), rows["row"]

    def require_end(self) -> None:
        """Refuse values that no header accounts for."""
        rest = self._data[self._at :]
        if len(rest.tobytes().strip() if self._binary else rest):
            raise damaged("a section holds more than it promises")
