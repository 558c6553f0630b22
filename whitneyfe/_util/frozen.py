"""The base of the library's immutable objects."""

import inspect
from functools import cache, cached_property

import numpy as np


@cache
def _declared(cls: type) -> frozenset[str]:
    """The attributes that the library's own classes among the bases of `cls` declare."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("whitneyfe.")]
    return frozenset(name for base in ours for name in inspect.get_annotations(base))


def _is_cached(cls: type, name: str) -> bool:
    return isinstance(getattr(cls, name, None), cached_property)


class Frozen:
    """Declared attributes are set once, and pickles leave out what is cached.

    Attributes that a user's subclass adds are its own business.
    """

    def __setattr__(self, name: str, value: object) -> None:
        cls: type = type(self)
        is_set = name in self.__dict__
        if is_set and (name in _declared(cls) or _is_cached(cls, name)):
            raise AttributeError(
                f"{cls.__name__} is immutable: {name} is set once, by the library's constructor; "
                "build a new object for another value"
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if not _is_cached(type(self), key)}

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come out of a pickle writeable.
        cls: type = type(self)
        for name, value in state.items():
            if isinstance(value, np.ndarray) and name in _declared(cls):
                value.flags.writeable = False
        self.__dict__.update(state)
