"""Options, progress and output that the commands share."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Timer
from typing import Annotated, Any

import typer

from .._util.workers import Progress
from ..errors import WhitneyError
from ..io.atomic import as_path
from ..mesh.field import MeshField

MeshFile = Annotated[Path, typer.Argument(metavar="MESH", help="A mesh file.", show_default=False)]
Order = Annotated[int, typer.Option("--r", "-r", help="The order of the space, from 1.")]
Proxy = Annotated[
    str | None,
    typer.Option(help="components or flux. In 2-D, flux makes a 1-form Raviart-Thomas."),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        help="Write the field: .vtu or another mesh format, or .npz to load it again. Repeatable.",
    ),
]
Png = Annotated[Path | None, typer.Option(help="Draw the field into this picture.")]
Workers = Annotated[int, typer.Option(help="Threads; -1 is all cores.")]
Conforming = Annotated[
    bool, typer.Option("--conforming/--cell-by-cell", help="Keep traces continuous, or not.")
]
MergePoints = Annotated[
    float | None, typer.Option(help="Weld the mesh's points that are at most this far apart.")
]
Tolerance = Annotated[
    float, typer.Option(help="A distance by which rounded coordinates may miss the mesh.")
]


def number_or_word(text: str | None, kind: type) -> Any:
    """The number that an option holds, or else its text, for the library to check."""
    try:
        return kind(text)
    except (TypeError, ValueError):
        return text


def say(label: str, value: object) -> None:
    """Print one line of the result."""
    print(f"{label + ':':<14}{value}")


class Job:
    """The making of one field: checks its destinations first, times it, and delivers it."""

    def __init__(self, outputs: list[Path] | None, png: Path | None, *inputs: Path) -> None:
        self.outputs, self.png, self.seconds = outputs or [], png, 0.0
        sources = [as_path(given) for given in inputs if as_path(given).exists()]
        for path in [*self.outputs, *([png] if png else [])]:
            target = as_path(path)
            if not target.parent.is_dir():
                raise WhitneyError(f"cannot write {path}: its folder does not exist; create it")
            if target.exists() and any(map(target.samefile, sources)):
                raise WhitneyError(f"{path} is an input and would be lost; choose another output")
        for path in self.outputs:
            if path.suffix.lower() not in (".vtu", ".pvtu", ".npz"):
                from ..io.writing.through_meshio import choose_format

                choose_format(path, False)
        if png is not None:
            from ..viz.files import as_picture_path

            as_picture_path(png)

    @contextmanager
    def running(self, label: str) -> Iterator[Progress]:
        """Time a block. On a terminal, a bar shows once the block has run for half a second."""
        from rich.console import Console
        from rich.progress import Progress as Bar

        bar = Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
        task, timer = bar.add_task(label, total=None), Timer(0.5, bar.start)
        start = time.perf_counter()
        timer.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            self.seconds += time.perf_counter() - start
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                bar.stop()

    def describe(self, u: MeshField) -> None:
        """Print the space of a field and the time that it took."""
        space, mesh = u.space, u.mesh
        say("mesh", f"{len(mesh.cells)} cells of dimension {mesh.dim} in {mesh.embedding_dim}-D")
        say("space", f"k = {space.k}, r = {space.r}, {space.proxy}")
        say("unknowns", space.dim)
        say("time", f"{self.seconds:.3g} s")

    def deliver(self, u: MeshField, name: str = "u", derivative: bool = False) -> None:
        """Write the files, and then the picture, which is the likelier to fail."""
        from ..io.saved import save
        from ..io.writing.export import write

        for path in self.outputs:
            if path.suffix.lower() == ".npz":
                save(path, u)
            else:
                write(path, {name: u}, derivative=derivative)
            say("wrote", path)
        if self.png is not None:
            from ..viz.plot import plot

            plot(u, screenshot=self.png)
            say("wrote", self.png)
