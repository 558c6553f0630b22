"""The section $Periodic, which links each periodic entity to the one that it copies."""

import numpy as np

from ....._util.arrays import Array
from .....errors import WhitneyError
from ...source import Labels, Link, damaged
from ...stream import Storage, Stream

_ENTITIES = ("point", "curve", "surface", "volume")

# A transform is a matrix of 4 by 4, row by row.
_TRANSFORM_SIZE = 16

# Before format 4.1 this word announces a transform. It becomes a number that no count can be.
_AFFINE = b"Affine"
_TRANSFORM_FOLLOWS = -1


def read_periodic(body: bytes, storage: Storage, version: float, points: Labels) -> list[Link]:
    """The links, without the pairs of nodes that were not saved."""
    if version == 4 and storage.is_binary:
        raise WhitneyError("periodic links are not read from binary version 4.0; save it as 4.1")
    counts_transform = version > 4
    if counts_transform:
        stream = Stream(body, storage)
    else:  # it is text even in a binary file
        stream = Stream(body.replace(_AFFINE, b"%d" % _TRANSFORM_FOLLOWS), Storage())
    links = []
    for _ in range(stream.take_size()):
        dim, entity, original = stream.take("int", 3).tolist()
        if not 0 <= dim < len(_ENTITIES):
            raise damaged(f"a periodic link has the dimension {dim}")
        transform, count = _transform_and_count(stream, counts_transform)
        pairs = points.lookup(stream.take("size", 2 * count).reshape(count, 2)[:, ::-1])
        name = f"periodic link of {_ENTITIES[dim]} {entity} to {original}"
        links.append(Link(name, pairs[(pairs >= 0).all(axis=1)], transform))
    stream.require_end()
    return links


def _transform_and_count(stream: Stream, counts_transform: bool) -> tuple[Array | None, int]:
    """A link's transform (4, 4), if it has one, and its number of pairs."""
    first = stream.take_size()
    if not counts_transform and first != _TRANSFORM_FOLLOWS:
        return None, first
    values = stream.take("double", first if counts_transform else _TRANSFORM_SIZE)
    if len(values) not in (0, _TRANSFORM_SIZE) or not np.isfinite(values).all():
        raise damaged(f"the transform of a periodic link is not {_TRANSFORM_SIZE} numbers")
    transform = values.reshape(4, 4) if len(values) else None
    return transform, stream.take_size()
