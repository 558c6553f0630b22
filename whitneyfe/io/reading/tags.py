"""Which array of cell data holds the tags, in formats that have no place for them."""

import re
from collections.abc import Mapping

import numpy as np

from ..._util.arrays import Array
from .source import SHAPES, Source

# In order of preference; case and punctuation do not count.
_TAG_NAMES = (
    r"gmshphysical",
    r"(medit|nastran|ugrid|tetgen)ref|netgenindex|su2tag|avsucdmaterial",
    r"(cell|facet|mesh)?(tag|marker)s?|cellentityids|nametoread",
    r"(material|mat|region|subdomain|domain|boundary|physical|block|group|zone)s?(ids?|tags?)?",
    r"boundaries|attribute|labels?|refs?|gmshgeometrical",
)


def add_tag_groups(source: Source, names: Mapping[tuple[int, int], str] | None = None) -> None:
    """Make groups from the array that looks most like tags; `names` is by dimension and tag."""
    tags = _find_tags(source.cell_data)
    if tags is None or len(tags[1]) != source.count:
        return
    name, values = tags
    for dim in range(4):
        blocks = [block.numbers for block in source.blocks if SHAPES[block.shape][0] == dim]
        cells = np.concatenate([np.empty(0, dtype=np.int64), *blocks])
        if name == "gmsh:physical":
            cells = cells[values[cells] != 0]
        own = {tag: text for (of, tag), text in (names or {}).items() if of == dim}
        if values.any():
            source.add_tags(cells, values[cells], own)


def _find_tags(data: Mapping[str, Array]) -> tuple[str, Array] | None:
    whole = {}
    for name, values in data.items():
        if values.dtype.kind in "iuf" and values.ndim and values.size == len(values):
            flat = values.ravel()
            if ((np.abs(flat) < 2**31) & (flat == np.round(flat))).all():
                whole[name] = flat.astype(np.int64)
    for pattern in _TAG_NAMES:
        for name, values in whole.items():
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower())) and values.any():
                return name, values
    # Under any other name, the only integer array is taken for tags unless it numbers the cells.
    others = [name for name in whole if data[name].dtype.kind != "f" and not name.startswith("vtk")]
    if len(others) == 1:
        values = whole[others[0]]
        if len(np.unique(values)) <= min(max(len(values) // 2, 2), 1000):
            return others[0], values
    return None
