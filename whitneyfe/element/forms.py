"""The ways to give a form other than as a function of points."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._util.arguments import as_numbers
from .._util.arrays import Array
from ..errors import Phrase, WhitneyError
from .callables import Form


class ByCell:
    """A form or a coefficient whose function is told the cell of each point.

    So it can look up a material, or read a field on the right side of a face.

    Parameters
    ----------
    function : callable
        Called as ``function(points, cells)``, with points (P, d) and the number (P,) of the cell
        of each. It returns what a function of the points alone would.

    Attributes
    ----------
    function
        The argument.

    Examples
    --------
    >>> sigma = np.array([1.0, 10.0])
    >>> wf.Mesh.box(1, 2).integrate(wf.ByCell(lambda x, cells: sigma[cells] * x[:, 0])).round(12)
    np.float64(3.875)
    """

    def __init__(self, function: Callable[[Array, Array], Any]) -> None:
        if not callable(function):
            raise WhitneyError(
                f"ByCell takes a function of points and cells, not {type(function).__name__}; for "
                "an array with a value for each cell, write ByCell(lambda x, cells: values[cells])"
            )
        self.function = function

    def __repr__(self) -> str:
        return f"ByCell({self.function!r})"


# What stands for a form anywhere, and what does on a mesh.
PlainForm: TypeAlias = Form | ArrayLike
MeshForm: TypeAlias = PlainForm | ByCell | Mapping[Any, PlainForm | ByCell]


@dataclass(frozen=True)
class Constant:
    """A form with the same `values` everywhere, one for each component."""

    values: tuple[complex, ...]

    def __call__(self, points: Array) -> tuple[complex, ...]:
        return self.values


def needs_cells(f: object) -> bool:
    """Whether a form or a coefficient has a meaning only on a mesh."""
    return isinstance(f, ByCell | Mapping)


def as_form(f: object, size: int) -> Form:
    """A function of points, for one that is given, or for a constant with `size` components.

    The number 0 is the zero form, of any size.
    """
    if callable(f):
        return f
    if needs_cells(f):
        raise WhitneyError(
            "a dictionary of regions or a ByCell needs the cells of a mesh, and there are none "
            "here; pass a function of points, or project it onto the mesh first"
        )
    refusal = WhitneyError(
        f"a form is a callable from points (P, d) to values, or a constant with {size} "
        f"component(s), not {type(f).__name__}",
        cure=Phrase(
            "measured weights go to `fit`", command="measured weights go to `whitneyfe fit`"
        ),
    )
    try:
        values = as_numbers(f, "a constant form")
    except WhitneyError:
        raise refusal from None
    if values.ndim == 0 and (size == 1 or values == 0):
        return Constant((values.item(),) * size)
    # An array of one number is more likely one weight.
    if values.shape == (size,) and (size > 1 or isinstance(f, tuple)):
        return Constant(tuple(values.tolist()))
    if values.ndim == 0 or isinstance(f, tuple):
        raise WhitneyError(f"the constant has {values.size} component(s) where {size} are needed")
    raise refusal
