"""The nodes and elements of gmsh's formats 1 and 2, which list them one by one after a count."""

from typing import NamedTuple

import numpy as np

from ....._util.arrays import Array
from .....mesh.polytopes.rings import spans
from ...records import Lines, record_starts, require_count
from ...source import damaged
from ...stream import Storage, Stream
from .element_types import NODE_COUNTS, node_counts

# A binary parametric node is a label, x, y and z, the dimension and the tag of its entity, and
# then its parameters. These are the offsets in bytes.
_COORDINATES_AT = (4, 12, 20)
_DIMENSION_AT = 28
_PARAMETERS_AT = 36
_PARAMETER_BYTES = 8

# In a binary file, a run of elements follows their type, their number and their number of tags.
_RUN_HEADER_LENGTH = 3


class Elements(NamedTuple):
    """The integers `values` of a section, and for each element (B,) what it is and where."""

    values: Array
    labels: Array
    types: Array
    tag_starts: Array
    tag_counts: Array
    node_starts: Array

    def tag(self, which: int) -> Array:
        """The tag (B,) at this place among each element's tags, or 0 if it has too few."""
        tags = np.abs(self.values.take(self.tag_starts + which, mode="clip"))
        return np.where(which < self.tag_counts, tags, 0)


def read_node_list(body: bytes, storage: Storage, is_parametric: bool) -> tuple[Array, Array]:
    """The labels (V,) and the coordinates (V, 3)."""
    if not storage.is_binary:
        lines = Lines.counted(body, "nodes")
        return lines.column(0), lines.columns(1, 4)
    count, _, body = body.lstrip().partition(b"\n")
    stream = Stream(body, storage)
    if not is_parametric:
        return stream.take_labelled(int(count), 3)

    def lengths_at(starts: Array) -> Array:
        parameter_counts = (
            stream.at(starts + _DIMENSION_AT, "i4") % 3
        )  # a node in a volume has none
        return _PARAMETERS_AT + _PARAMETER_BYTES * parameter_counts

    starts = stream.skip_records(lengths_at, int(count))
    return stream.at(starts, "i4"), stream.at(starts[:, None] + _COORDINATES_AT, "f8")


def read_element_list(body: bytes, storage: Storage, version: float) -> Elements:
    """The elements, all of which are of known types."""
    if not storage.is_binary:
        return _text_elements(Lines.counted(body, "elements", int), version)
    count, _, body = body.lstrip().partition(b"\n")
    elements = _binary_elements(body, storage.byte_order)
    require_count(len(elements.labels), int(count), "elements")
    return elements


def _text_elements(lines: Lines, version: float) -> Elements:
    labels = lines.column(0)
    types = lines.column(1)
    if version < 2:  # label, type, two tags, number of nodes, nodes
        tag_counts = np.full(len(lines), 2)
        tag_starts = lines.starts + 2
        node_starts = tag_starts + tag_counts + 1
    else:  # label, type, number of tags, tags, nodes
        tag_counts = lines.column(2)
        tag_starts = lines.starts + 3
        node_starts = tag_starts + tag_counts
    if (node_starts + node_counts(types) != lines.starts + lines.sizes).any():
        raise damaged("an element has the wrong number of nodes")
    return Elements(lines.values, labels, types, tag_starts, tag_counts, node_starts)


def _binary_elements(body: bytes, byte_order: str) -> Elements:
    """Within its run, each element is a label, tags and nodes."""
    dtype = np.dtype(byte_order + "i4")
    values = np.frombuffer(body, dtype, len(body) // dtype.itemsize).astype(np.int64)

    def headers_at(starts: Array) -> list[Array]:
        return [values.take(starts + i, mode="clip") for i in range(_RUN_HEADER_LENGTH)]

    def lengths_at(starts: Array) -> Array:
        types, counts, tag_counts = headers_at(starts)
        sizes = NODE_COUNTS.take(types, mode="clip")
        is_possible = (counts >= 0) & (tag_counts >= 0) & (sizes > 0)
        widths = 1 + tag_counts + sizes
        return np.where(is_possible, _RUN_HEADER_LENGTH + counts * widths, 0)

    run_starts, _ = record_starts(lengths_at, 0, len(values))
    types, counts, tag_counts = headers_at(run_starts)
    widths = 1 + tag_counts + NODE_COUNTS.take(types, mode="clip")
    run = np.repeat(np.arange(len(run_starts)), counts)
    place_in_run = spans(np.zeros_like(counts), counts)
    starts = run_starts[run] + _RUN_HEADER_LENGTH + widths[run] * place_in_run
    tag_starts = starts + 1
    node_starts = tag_starts + tag_counts[run]
    return Elements(values, values[starts], types[run], tag_starts, tag_counts[run], node_starts)
