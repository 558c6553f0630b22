"""Which array of cell data holds the tags, in formats that have no place for them."""

import re
from collections.abc import Mapping

import numpy as np

from ..._util.arrays import Array
from .shapes import SIMPLICES
from .source import FileMesh, joined

# Tags fit into 32 bits.
TAG_LIMIT = 2**31

# An array of an unknown name holds no tags if it has more distinct values.
MAX_GUESSED_TAGS = 1000

# In order of preference; case and punctuation do not count.
_TAG_NAMES = (
    r"gmshphysical",
    r"(medit|nastran|ugrid|tetgen)ref|netgenindex|su2tag|avsucdmaterial",
    r"(cell|facet|mesh)?(tag|marker)s?|cellentityids|nametoread",
    r"(material|mat|region|subdomain|domain|boundary|physical|block|group|zone)s?(ids?|tags?)?",
    r"boundaries|attribute|labels?|refs?|gmshgeometrical",
)


def add_tag_groups(source: FileMesh, names: Mapping[tuple[int, int], str] | None = None) -> None:
    """Make groups from the array that looks most like tags; `names` is by dimension and tag."""
    arrays = {
        name: values.ravel().astype(np.int64)
        for name, values in source.cell_data.items()
        if _could_be_tags(values)
    }
    chosen = _choose_by_name(arrays) or _choose_by_values(arrays, source.cell_data)
    if chosen is None:
        return
    tags = arrays[chosen]
    if len(tags) != source.count or not tags.any():
        return
    for dim in range(len(SIMPLICES)):
        cells = joined(block.numbers for block in source.blocks if block.dim == dim)
        if chosen == "gmsh:physical":  # there 0 means no group
            cells = cells[tags[cells] != 0]
        by_tag = {tag: name for (its_dim, tag), name in (names or {}).items() if its_dim == dim}
        source.add_tags(cells, tags[cells], by_tag)


def _could_be_tags(values: Array) -> bool:
    """Whether there is one whole number of moderate size in each row."""
    is_one_per_row = values.ndim > 0 and values.size == len(values)
    if values.dtype.kind not in "iuf" or not is_one_per_row:
        return False
    return bool(((np.abs(values) < TAG_LIMIT) & (values == np.round(values))).all())


def _choose_by_name(arrays: Mapping[str, Array]) -> str | None:
    for pattern in _TAG_NAMES:
        for name, values in arrays.items():
            letters = re.sub(r"[\W_]", "", name.lower())
            if re.fullmatch(pattern, letters) and values.any():
                return name
    return None


def _choose_by_values(arrays: Mapping[str, Array], as_stored: Mapping[str, Array]) -> str | None:
    """Under any other name, the only integer array is taken for tags unless it numbers cells."""
    names = [
        name for name in arrays if as_stored[name].dtype.kind != "f" and not name.startswith("vtk")
    ]
    if len(names) != 1:
        return None
    values = arrays[names[0]]
    half_the_cells = max(len(values) // 2, 2)
    has_few_values = len(np.unique(values)) <= min(half_the_cells, MAX_GUESSED_TAGS)
    return names[0] if has_few_values else None
