"""A run of numbers that may be text or binary, read in turn or at given places."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..._util.arrays import Array
from .records import NumberType, numbers, record_starts
from .source import damaged, integers, truncated

# C's int, size_t and double.
ValueType: TypeAlias = Literal["int", "size", "double"]


class Storage(NamedTuple):
    """The byte order of a file's numbers, "<", ">" or "" for text, and the bytes of a size."""

    byte_order: str = ""
    size_bytes: int = 8

    @property
    def is_binary(self) -> bool:
        """Whether the numbers are not text."""
        return bool(self.byte_order)


class Stream:
    """The values of a section. As text, they are all parsed as this `kind`.

    Places and lengths count bytes if it is binary, and words if it is text.
    """

    def __init__(self, body: bytes, storage: Storage, kind: NumberType = float) -> None:
        order = self._byte_order = storage.byte_order
        self._dtypes: dict[ValueType, np.dtype] = {
            "int": np.dtype(f"{order}i4"),
            "size": np.dtype(f"{order}i{storage.size_bytes}"),
            "double": np.dtype(f"{order}f8"),
        }
        self._is_binary = storage.is_binary
        self._items = np.frombuffer(body, np.uint8) if self._is_binary else numbers(body, kind)
        self._position = 0

    def __len__(self) -> int:
        return len(self._items)

    def width(self, dtype: DTypeLike) -> int:
        """The length of one value of this type."""
        return np.dtype(dtype).itemsize if self._is_binary else 1

    def at(self, places: Array, dtype: DTypeLike) -> Array:
        """The value at each place. One past the end gives any value, so that it may be a guess."""
        if not self._is_binary:
            return self._items.take(places, mode="clip")
        native = np.dtype(dtype)
        raw = self._items.take(places[..., None] + np.arange(native.itemsize), mode="clip")
        return raw.view(f"{self._byte_order}{native.kind}{native.itemsize}")[..., 0]

    def skip_records(self, lengths_at: Callable[[Array], Array], count: int) -> Array:
        """Pass over `count` records, as `record_starts` finds them, and return their places."""
        starts, self._position = record_starts(lengths_at, self._position, len(self), count)
        return starts

    def take(self, value_type: ValueType, count: int) -> Array:
        """The next `count` values."""
        if self._is_binary:
            dtype = self._dtypes[value_type]
            values = self._next_items(count * dtype.itemsize).view(dtype)
        else:
            values = self._next_items(count)
        return values if value_type == "double" else integers(values)

    def take_size(self) -> int:
        """The next value, which is a size."""
        return int(self.take("size", 1)[0])

    def take_list(self) -> Array:
        """The ints that follow their count."""
        return self.take("int", self.take_size())

    def take_labelled(self, count: int, width: int) -> tuple[Array, Array]:
        """The labels (count,) and doubles (count, width) of rows that hold both."""
        if not self._is_binary:
            rows = self._next_items(count * (1 + width)).reshape(count, 1 + width)
            return integers(rows[:, 0]), rows[:, 1:]
        label = ("label", self._dtypes["int"])
        row = ("row", self._dtypes["double"], (width,))
        record = np.dtype([label, row])
        rows = self._next_items(count * record.itemsize).view(record)
        return integers(rows["label"]), rows["row"]

    def require_end(self, padding: bytes = b"") -> None:
        """Refuse values that no header accounts for, but for white space and `padding`."""
        if self._items[self._position :].tobytes().strip(b" \t\r\n" + padding):
            raise damaged("it holds more than its header promises")

    def _next_items(self, count: int) -> Array:
        start = self._position
        if not 0 <= count <= len(self._items) - start:
            raise truncated("a section promises more than it holds")
        self._position += count
        return self._items[start : self._position]
