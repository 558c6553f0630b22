"""Writing the figures of the paper and their numbers."""

import csv
from pathlib import Path

from .._util.arguments import as_choice
from ..errors import WhitneyError
from ..io.atomic import PathLike, as_path, replacing
from . import experiments, figures

FORMATS = ("png", "pdf", "svg")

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


def reproduce(name: str, folder: PathLike, format: str = "png") -> tuple[Path, Path]:
    """Run one experiment, and write its figure and its CSV file.

    Parameters
    ----------
    name : str
        A key of `FIGURES`, which also names the two files.
    folder : str or path
        It is made if need be.
    format : {"png", "pdf", "svg"}

    Returns
    -------
    picture, table : Path
    """
    experiment, draw = FIGURES[as_choice(name, "the figure", list(FIGURES))]
    folder = as_path(folder)
    picture = folder / f"{name}.{as_choice(format, 'the format', FORMATS)}"
    table = picture.with_suffix(".csv")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WhitneyError(
            f"cannot make the folder {folder}: {error.strerror}; choose another name"
        ) from error
    rows = experiment()
    with replacing(table) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    with replacing(picture) as draft:
        draw(rows).savefig(draft, dpi=130)
    return picture, table
