"""The keyword arguments of `plot`, and their checks."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import as_integer, as_numbers
from .._util.arrays import Array
from ..errors import WhitneyError

MAX_PIXELS = 8192

_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_ALWAYS = ("title", "label", "size")


@dataclass(frozen=True)
class Options:
    """What `plot` was asked for; None leaves the choice to the picture."""

    index: Any = None
    color: Any = None
    weights: Any = None
    explode: Any = None
    shrink: Any = None
    error: Any = None
    part: Any = None
    component: Any = None
    arrows: Any = None
    streamlines: Any = None
    isosurfaces: Any = None
    slice: Any = None
    clip: Any = None
    edges: Any = None
    cmap: Any = None
    clim: Any = None
    log: Any = None
    label: Any = None
    title: Any = None
    view: Any = None
    size: Any = None

    def require_only(self, allowed: Collection[str], picture: str) -> None:
        """Refuse an option that this picture would ignore."""
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if value is not None and value is not False and name not in (*allowed, *_ALWAYS):
                raise WhitneyError(
                    f"{name}= does not apply to {picture}, which takes "
                    f"{', '.join([*allowed, *_ALWAYS])}"
                )


class Plane(NamedTuple):
    """A unit normal (3,), and a point (3,) or None for the centre of the picture."""

    normal: Array
    origin: Array | None


def as_finite(value: object, name: str, count: int) -> Array:
    """Return `value` as `count` finite real numbers."""
    array = as_numbers(value, name, real=True)
    if array.shape != (count,) or not np.isfinite(array).all():
        raise WhitneyError(f"{name} must be {count} finite numbers, not {value!r}")
    return array


def as_direction(value: object, name: str) -> Array:
    """Return "x", "-y" and so on, or three numbers, as a unit vector."""
    if isinstance(value, str):
        if value.removeprefix("-") not in _AXES:
            raise WhitneyError(
                f"{name} must be 'x', 'y', 'z', '-x', ... or a vector, not {value!r}"
            )
        return np.array(_AXES[value[-1]]) * (-1.0 if value[0] == "-" else 1.0)
    vector = as_finite(value, name, 3)
    if not vector.any():
        raise WhitneyError(f"{name} must not be the zero vector")
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def as_planes(value: object, name: str) -> list[Plane]:
    """Return a normal, a pair (normal, point or distance), or a list of those, as planes."""
    if value is None or value is False:
        return []
    if value is True or (isinstance(value, str) and value and set(value) <= set(_AXES)):
        return [Plane(as_direction(axis, name), None) for axis in ("x" if value is True else value)]
    if isinstance(value, tuple) and len(value) == 2 and not isinstance(value[1], str):
        normal = as_direction(value[0], f"the normal of {name}")
        if np.ndim(value[1]) > 0:
            return [Plane(normal, as_finite(value[1], f"the point of {name}", 3))]
        along = np.abs(normal) if isinstance(value[0], str) else normal
        return [Plane(normal, along * as_finite([value[1]], f"the position of {name}", 1))]
    if isinstance(value, list | tuple) and not any(isinstance(v, int | float) for v in value):
        return [plane for entry in value for plane in as_planes(entry, name)]
    return [Plane(as_direction(value, name), None)]


def as_count(value: object, name: str, usual: int, most: int) -> int:
    """Return False, True or a number as a count."""
    if value is None or isinstance(value, bool | np.bool_):
        return usual if value else 0
    return as_integer(value, name, 0, most)


def as_fraction(value: object, name: str, usual: float, most: float) -> float:
    """Return False, True or a number from 0 to `most` as that number."""
    if value is None or isinstance(value, bool | np.bool_):
        return usual if value else 0.0
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value <= most:
        raise WhitneyError(f"{name} must be True, False or from 0 to {most}, not {value!r}")
    return float(value)


def as_size(size: object) -> tuple[int, int]:
    """Return `size` as a width and a height in pixels."""
    if not isinstance(size, tuple | list) or len(size) != 2:
        raise WhitneyError(f"size must be (width, height) in pixels, not {size!r}")
    width, height = (as_integer(side, "size", 100, MAX_PIXELS) for side in size)
    return width, height
