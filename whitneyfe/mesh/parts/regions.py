"""Which entry of a dictionary holds in each cell, or on each face."""

from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError, listing
from .selection import Faces, Key, as_keys


def region_labels(faces: Faces, keys: Sequence[object], what: str) -> Array:
    """For each of the faces, the number of the one key that names it or its cell.

    A key is a name, a tag or a tuple of those. `what` is the thing that they give, for messages.
    """
    things = "cells" if faces.m == faces.geometry.n else "faces"
    labels = np.full(len(faces.cells), -1)
    for number, key in enumerate(keys):
        is_member = np.zeros(len(labels), dtype=bool)
        for name in as_keys(key):
            # A region may lie on other ranks alone. A misspelt one still leaves its cells out.
            if faces.parts.has(name) or not faces.parts.is_partial:
                is_member |= _members(faces, name)
        if len(twice := np.flatnonzero(is_member & (labels >= 0))):
            raise WhitneyError(
                f"{what} is given twice on {len(twice)} {things}, which are in both "
                f"{keys[labels[twice[0]]]!r} and {key!r}; name regions that do not overlap"
            )
        labels[is_member] = number
    if len(left_out := np.flatnonzero(labels < 0)):
        raise WhitneyError(
            f"{what} is not given on {len(left_out)} of the {len(labels)} {things} of "
            f"{faces.name}; {_holders(faces.only(left_out))}. Where it vanishes, give 0"
        )
    return labels


def _members(faces: Faces, key: Key) -> Array:
    """A mask of the faces that are in a group, or whose cell is."""
    n = faces.geometry.n
    group = faces.parts.select(key, [faces.m, n])
    if group.m == n:
        return np.isin(faces.cells, group.cells)
    if group.m != faces.m:
        raise WhitneyError(
            f"{group.name} has dimension {group.m}, so it is no region of {faces.name}, which has "
            f"dimension {faces.m}"
        )
    # An outer face belongs to its cell, which tells the two sides of a seam apart.
    count = len(faces.geometry.topology.cells)
    ours, theirs = (
        some.entities * (count + 1) + np.where(some.is_outer, some.cells, count)
        for some in (faces, group)
    )
    return np.isin(ours, theirs)


def _holders(faces: Faces) -> str:
    """Which groups hold some faces that were left out, as advice."""
    dims = {faces.m, faces.geometry.n}
    names = [
        repr(name)
        for name, group in faces.parts.groups.items()
        if group.dim in dims and _holds_any(faces, name)
    ]
    if names:
        return f"they are in {listing(np.array(names))}"
    where = "the cells" if faces.m == faces.geometry.n else "faces of the cells"
    return f"no group holds {where} {listing(np.unique(faces.cells))}"


def _holds_any(faces: Faces, name: str) -> bool:
    try:
        return bool(_members(faces, name).any())
    except WhitneyError:  # a group that does not fit the mesh must not hide the real cause
        return False
