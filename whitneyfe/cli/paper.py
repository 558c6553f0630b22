"""`whitneyfe paper`: the figures of the paper and their numbers."""

from pathlib import Path
from typing import Annotated

import typer

from .._util.arguments import as_choice
from .app import command


@command
def paper(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="The folder; it is made if need be."),
    ] = Path("paper-figures"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Just this figure; may be repeated. The names are `small_simplices`, "
            "`conditioning`, `proxies`, `choice_of_order`, `runge_1d`, `triangle`, `tetrahedron` "
            "and `stability`.",
        ),
    ] = None,
    format: Annotated[str, typer.Option(help="Of the figures: png, pdf or svg.")] = "png",
) -> None:
    """Redo the experiments of the paper, as figures and CSV tables.

    The paper is L. Bruni Bruno and G. Elefante, *A least squares approach to Whitney forms*,
    arXiv:2404.15727.

    Examples:

    * `whitneyfe paper -o figures`

    * `whitneyfe paper -o figures --only runge_1d --format pdf`
    """
    from ..paper.reproduce import FIGURES, FORMATS, reproduce

    each_once = dict.fromkeys(only or FIGURES)
    # All names are checked before the first figure is made.
    names = [as_choice(name, "--only", list(FIGURES)) for name in each_once]
    for name in names:
        picture, table = reproduce(name, output, as_choice(format, "--format", FORMATS))
        print(f"wrote {picture} and {table.name}", flush=True)
