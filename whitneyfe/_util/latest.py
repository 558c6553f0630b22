"""A cache of one entry, for results that are too large to keep more of."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import numpy as np

from .arrays import Array

Value = TypeVar("Value")


class Latest(Generic[Value]):
    """Keeps the value of the latest key. Threads may share it, and then may build a value twice."""

    def __init__(self) -> None:
        self._entry: dict[Hashable, Value] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entry

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """The value that is kept for `key`, or else a new one from `build`."""
        value = self._entry.get(key)
        if value is None:
            self._entry = {}  # first, so that two values never take memory at once
            value = build()
            self._entry = {key: value}
        return value


def mask_key(*masks: Array) -> bytes:
    """A key that tells boolean arrays of one shape apart."""
    return np.packbits(masks).tobytes()
