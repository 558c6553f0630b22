"""The data on the nodes or elements of a gmsh file, which gmsh calls views."""

import numpy as np

from ....._util.arrays import Array
from ....encoding import decode
from ...source import Labels, damaged
from .stream import Storage, Stream

# Those of a tensor of order four.
MAX_COMPONENTS = 81


def read_view(body: bytes, storage: Storage, known: Labels, data: dict[str, Array]) -> None:
    """Put values into `data` by their labels; those that the file leaves out are NaN."""
    strings, position = _counted_lines(body, 0)
    _reals, position = _counted_lines(body, position)
    whole_numbers, position = _counted_lines(body, position)
    step, components, count = map(int, whole_numbers[:3])
    if not 1 <= components <= MAX_COMPONENTS:
        raise damaged(f"its data have {components} components")
    name = decode(strings[0]).strip('"') if strings else "data"
    if step:
        name += f" (step {step})"
    labels, rows = Stream(body[position:], storage).take_labelled(count, components)
    if components == 1:
        rows = rows[:, 0]
    # Each partition of a mesh has a section of its own under the same name.
    values = data.setdefault(name, np.full((len(known), *rows.shape[1:]), np.nan))
    found = known.lookup(labels)
    is_found = found >= 0
    values[found[is_found]] = rows[is_found]


def _counted_lines(body: bytes, position: int) -> tuple[list[bytes], int]:
    """The lines that follow a line with their count, and the position after them."""
    count, position = _next_line(body, position)
    lines = []
    for _ in range(int(count)):
        line, position = _next_line(body, position)
        lines.append(line)
    return lines, position


def _next_line(body: bytes, position: int) -> tuple[bytes, int]:
    end = body.index(b"\n", position)
    return body[position:end].strip(), end + 1
