"""The data on the nodes or elements of a gmsh file, which gmsh calls views."""

import io
from itertools import islice

import numpy as np

from ....._util.arrays import Array
from ....encoding import decode
from ...source import Labels, damaged
from ...stream import Storage, Stream

# Those of a tensor of order four.
MAX_COMPONENTS = 81


def read_view(body: bytes, storage: Storage, known: Labels, data: dict[str, Array]) -> None:
    """Put values into `data` by their labels; those that the file leaves out are NaN."""
    text = io.BytesIO(body)
    strings = _counted_lines(text)
    _counted_lines(text)  # real numbers, such as the time
    whole_numbers = _counted_lines(text)
    step, components, count = map(int, whole_numbers[:3])
    if not 1 <= components <= MAX_COMPONENTS:
        raise damaged(f"its data have {components} components")
    name = decode(strings[0]).strip('"') if strings else "data"
    if step:
        name += f" (step {step})"
    labels, rows = Stream(text.read(), storage).take_labelled(count, components)
    if components == 1:
        rows = rows[:, 0]
    # Each partition of a mesh has a section of its own under the same name.
    values = data.setdefault(name, np.full((len(known), *rows.shape[1:]), np.nan))
    found = known.lookup(labels)
    is_found = found >= 0
    values[found[is_found]] = rows[is_found]


def _counted_lines(text: io.BytesIO) -> list[bytes]:
    """The lines that follow a line with their count."""
    return [line.strip() for line in islice(text, int(text.readline()))]
