"""Options that several commands share.

A choice is declared as text and then cast, so that the library checks it and words the message.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ..errors import WhitneyError
from ..reference.exterior import Proxy

ELEMENTS = (
    "0: a scalar (Lagrange). 1: a vector in H(curl) (Nedelec). 2 in 3-D: a vector in H(div) "
    "(Raviart-Thomas). 3, or 2 in 2-D: a density."
)
METHODS = (
    "weighted or ls: least squares, weighted or plain. interpolant: one integral for each "
    "unknown. commuting: keeps the order of the curl or the divergence too. l2: the least "
    "L2 error."
)


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    """An option that the help lists in one of the panels below."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


of_space = partial(_option, "The space")
of_data = partial(_option, "The data")
of_method = partial(_option, "The method")
of_output = partial(_option, "Output")
of_mesh = partial(_option, "Reading the mesh")

MeshFile = Annotated[Path, typer.Argument(metavar="MESH", help="A mesh file.", show_default=False)]

Order = Annotated[
    int, of_space("The order: 1 is the lowest, as in Whitney's elements.", "--r", "-r")
]
ProxyName = Annotated[
    str | None,
    of_space(
        "components or flux: whether a vector's tangential or its normal part is integrated. In "
        "2-D, -k 1 is Nedelec, and with flux Raviart-Thomas.",
        metavar="KIND",
    ),
]
Full = Annotated[
    bool,
    of_space("All polynomials of degree r: Nedelec's second kind, or BDM.", "--full"),
]
Conforming = Annotated[
    bool,
    of_space("Keep the element's continuity, or allow jumps.", "--conforming/--cell-by-cell"),
]

Workers = Annotated[int, typer.Option(metavar="N", help="Threads; -1 is all cores.")]


def unchecked_proxy(name: str | None) -> Proxy | None:
    """The text of `--proxy`, for the library to check."""
    return cast(Proxy | None, name)


def number_or_word(text: str | None, kind: Callable[[str], float], word: str, flag: str) -> Any:
    """The number that an option holds, or the one word that it may hold instead."""
    if text is None or text == word:
        return text
    try:
        return kind(text)
    except ValueError:
        number = "a whole number" if kind is int else "a number"
        raise WhitneyError(f"{flag} must be {number} or {word!r}, not {text!r}") from None
