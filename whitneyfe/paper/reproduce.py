"""Writing the figures of the paper and their numbers."""

import csv
from pathlib import Path
from typing import Literal, TypeAlias

from .._util.arguments import as_choice
from ..errors import WhitneyError
from ..io.atomic import PathLike, as_path, replacing
from . import experiments, figures

PictureFormat: TypeAlias = Literal["png", "pdf", "svg"]

FORMATS: tuple[PictureFormat, ...] = ("png", "pdf", "svg")
_DOTS_PER_INCH = 130

# By name: the experiment, and the function that draws its rows.
FIGURES = {
    "small_simplices": (experiments.small_simplices, figures.small_simplices),
    "conditioning": (experiments.conditioning, figures.conditioning),
    "proxies": (experiments.proxies, figures.proxies),
    "choice_of_order": (experiments.choice_of_order, figures.errors),
    "runge_1d": (experiments.runge_1d, figures.runge_1d),
    "triangle": (experiments.triangle, figures.errors),
    "tetrahedron": (experiments.tetrahedron, figures.errors),
    "stability": (experiments.stability, figures.stability),
}


def reproduce(name: str, folder: PathLike, format: PictureFormat = "png") -> tuple[Path, Path]:
    """Run one experiment, and write its figure and its CSV file.

    Parameters
    ----------
    name : str
        A key of `FIGURES`, which also names the two files.
    folder : str or path
        It is made if need be.
    format : {"png", "pdf", "svg"}
        That of the figure.

    Returns
    -------
    picture, table : Path
        The two files.

    Examples
    --------
    >>> from whitneyfe.paper.reproduce import reproduce
    >>> [file.name for file in reproduce("small_simplices", "figures", "svg")]
    ['small_simplices.svg', 'small_simplices.csv']
    """
    experiment, draw = FIGURES[as_choice(name, "the figure", list(FIGURES))]
    folder = as_path(folder)
    ending = as_choice(format, "the format", FORMATS)
    picture = folder / f"{name}.{ending}"
    table = picture.with_suffix(".csv")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WhitneyError(
            f"cannot make the folder {folder}: {error.strerror}; choose another name"
        ) from error
    rows = experiment()
    _write_csv(table, rows)
    with replacing(picture) as draft:
        draw(rows).savefig(draft, dpi=_DOTS_PER_INCH)
    return picture, table


def _write_csv(path: Path, rows: list[experiments.Row]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, fieldnames=list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
