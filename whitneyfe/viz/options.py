"""The keyword arguments of `plot`, and their checks."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from matplotlib.colors import Colormap
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_integer, as_numbers
from .._util.arrays import Array
from ..element.callables import Form
from ..element.forms import MeshForm
from ..errors import Phrase, WhitneyError
from .camera import unit
from .series import Series

Part: TypeAlias = Literal["real", "imag", "abs", "phase"]
Axis: TypeAlias = Literal["x", "y", "z"]
Edges: TypeAlias = Literal["simplices", "parents"]
# An axis such as "x" or "-z", or three numbers.
Direction: TypeAlias = str | ArrayLike
# A normal, alone or with a point of the plane or a position along the normal.
OnePlane: TypeAlias = Direction | tuple[Direction, ArrayLike]
Planes: TypeAlias = bool | OnePlane | Sequence[OnePlane]

# The shortest and the longest side that a picture may have.
MIN_PIXELS = 100
MAX_PIXELS = 8192

_AXES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_FOR_EVERY_PICTURE = ("title", "label", "size")


@dataclass(frozen=True)
class Options:
    """What `plot` was asked for, not yet checked; None leaves the choice to the picture."""

    index: int | None = None
    color: str | ArrayLike | None = None
    weights: Form | ArrayLike | None = None
    explode: bool | float | None = None
    shrink: bool | float | None = None
    error: MeshForm | None = None
    part: Part | None = None
    component: int | Axis | None = None
    arrows: bool | int | None = None
    streamlines: bool | int | None = None
    isosurfaces: bool | int | ArrayLike | None = None
    slice: Planes | None = None
    clip: Planes | None = None
    edges: bool | Edges | None = None
    paths: ArrayLike | Iterable[ArrayLike] | None = None
    numbers: bool | None = None
    triad: bool | None = None
    cmap: str | Colormap | None = None
    clim: tuple[float, float] | None = None
    log: bool | None = None
    label: str | None = None
    title: str | None = None
    view: Direction | None = None
    size: tuple[int, int] | None = None
    series: Series = field(default_factory=Series)

    def require_only(self, allowed: Collection[str], picture: str) -> None:
        """Refuse an option that this picture would ignore."""
        names = [*allowed, *_FOR_EVERY_PICTURE]
        for name in option_names():
            value = getattr(self, name)
            is_given = value is not None and value is not False
            if is_given and name not in names:
                first, *others = names
                raise WhitneyError(
                    Phrase("{}= does not apply to ", name, command="{} does not apply to "),
                    picture,
                    cure=[Phrase("it takes {}", first), *(Phrase("{}", each) for each in others)],
                )
        if isinstance(self.edges, str):
            as_choice(self.edges, "edges", ["simplices", "parents"])


def option_names() -> list[str]:
    """The options that a user can give."""
    return [option.name for option in fields(Options) if option.name != "series"]


class Plane(NamedTuple):
    """A unit normal (3,), and a point (3,) or None for the centre of the picture."""

    normal: Array
    origin: Array | None


def as_finite(value: object, name: str, count: int) -> Array:
    """Return `value` as `count` finite real numbers."""
    array = as_numbers(value, name, real=True)
    if array.shape != (count,) or not np.isfinite(array).all():
        raise WhitneyError(f"must be {count} finite numbers, not {value!r}", argument=name)
    return array


def as_direction(value: object, name: str) -> Array:
    """Return "x", "-y" and so on, or three numbers, as a unit vector."""
    if isinstance(value, str):
        axis = value.removeprefix("-")
        if axis not in _AXES:
            raise WhitneyError(
                f"must be 'x', 'y', 'z', '-x', ... or a vector, not {value!r}", argument=name
            )
        sign = -1.0 if value.startswith("-") else 1.0
        return sign * np.array(_AXES[axis])
    vector = as_finite(value, name, 3)
    if not vector.any():
        raise WhitneyError("must not be the zero vector", argument=name)
    return unit(vector)


def as_planes(value: object, name: str) -> list[Plane]:
    """Return a normal, a pair (normal, point or distance), or a list of those, as planes."""
    if value is None or value is False:
        return []
    if value is True:
        value = "x"
    if isinstance(value, str) and value and set(value) <= set(_AXES):
        return [Plane(as_direction(axis, name), None) for axis in value]
    # Two texts, as in ("x", "y"), are two planes.
    if isinstance(value, tuple) and len(value) == 2 and not isinstance(value[1], str):
        return [_placed_plane(value[0], value[1], name)]
    if isinstance(value, list | tuple):
        is_vector = any(isinstance(entry, int | float) for entry in value)
        if not is_vector:
            return [plane for entry in value for plane in as_planes(entry, name)]
    return [Plane(as_direction(value, name), None)]


def _placed_plane(direction: object, place: ArrayLike, name: str) -> Plane:
    """The plane with this normal through a point, or at a position along the normal."""
    normal = _checked("normal", as_direction, direction, name)
    if np.ndim(place) > 0:
        return Plane(normal, _checked("point", as_finite, place, name, 3))
    position = _checked("position", as_finite, [place], name, 1)
    # ("-x", 0.3) is the plane x = 0.3: the sign only chooses its side.
    along = np.abs(normal) if isinstance(direction, str) else normal
    return Plane(normal, along * position)


def _checked(role: str, check: Callable[..., Array], *arguments: object) -> Array:
    """The result of a check on one part of a plane, whose error says which part that is."""
    try:
        return check(*arguments)
    except WhitneyError as error:
        raise WhitneyError(f"the {role} of ", error) from None


def as_count(value: object, name: str, usual: int, most: int) -> int:
    """Return False, True or a number as a count; True stands for `usual`."""
    if value is None or isinstance(value, bool | np.bool_):
        return usual if value else 0
    return as_integer(value, name, 0, most)


def as_fraction(value: object, name: str, usual: float, most: float) -> float:
    """Return False, True or a number from 0 to `most` as a number; True stands for `usual`."""
    if value is None or isinstance(value, bool | np.bool_):
        return usual if value else 0.0
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value <= most:
        raise WhitneyError(
            Phrase("must be True, False or", command="must be"),
            f" from 0 to {most}, not {value!r}",
            argument=name,
        )
    return float(value)


def as_size(size: object) -> tuple[int, int]:
    """Return `size` as a width and a height in pixels."""
    if not isinstance(size, tuple | list) or len(size) != 2:
        raise WhitneyError(f"must be (width, height) in pixels, not {size!r}", argument="size")
    width, height = (as_integer(side, "size", MIN_PIXELS, MAX_PIXELS) for side in size)
    return width, height
