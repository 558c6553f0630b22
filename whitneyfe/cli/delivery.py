"""The making of a field: its progress and summary, and the files that it goes into."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Timer
from typing import Annotated, NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.workers import Progress
from ..errors import WhitneyError
from ..io.atomic import as_path
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh, geometry_of
from .common import say, space_name
from .options import of_output
from .source import MeshSource

# Work that ends within so many seconds shows no progress bar.
_BAR_DELAY = 0.5
# The endings that are written without meshio.
_OWN_ENDINGS = (".vtu", ".pvtu", ".npz")
_MEANS_ENDINGS = (".csv", ".tsv", ".txt", ".vtu")


class Outputs(NamedTuple):
    """The flags that say where a field goes."""

    output: Annotated[
        list[Path] | None,
        of_output(
            "Write the field: .vtu for ParaView, another mesh format, or .npz for info, show and "
            "transfer. Repeatable.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None
    means: Annotated[
        list[Path] | None,
        of_output(
            "Write the mean in each cell of the mesh file: .csv, .tsv, .txt or .vtu. Repeatable.",
            "--means",
            metavar="FILE",
        ),
    ] = None
    png: Annotated[Path | None, of_output("Draw the field into this picture.", metavar="FILE")] = (
        None
    )
    average: Annotated[
        bool, of_output("Write nodal values, averaged within each region.", "--average")
    ] = False


class Job:
    """The making of fields: checks their destinations first, times the work, and writes them.

    Writers, pictures and the bar are imported where they are used, so that a command starts fast.
    """

    def __init__(self, outputs: Outputs, *inputs: Path) -> None:
        paths = outputs.output or []
        self._series = [path for path in paths if path.suffix.lower() == ".pvd"]
        self._files = [path for path in paths if path not in self._series]
        self._png = outputs.png
        self._means = outputs.means or []
        self._average = outputs.average
        self._seconds = 0.0
        for path in filter(None, [*paths, self._png, *self._means]):
            _require_destination(path, inputs)
        self._require_known_formats()

    def _require_known_formats(self) -> None:
        for path in self._files:
            if path.suffix.lower() not in _OWN_ENDINGS:
                from ..io.writing.dispatch import choose_format

                choose_format(path, False)
        if self._png is not None:
            from ..viz.files import as_picture_path

            as_picture_path(self._png)
        places = [as_path(path).resolve() for path in self._files + self._series]
        for path in self._means:
            if path.suffix.lower() not in _MEANS_ENDINGS:
                raise WhitneyError(f"--means writes .csv, .tsv, .txt or .vtu, and not {path}")
            if as_path(path).resolve() in places:
                raise WhitneyError(f"{path} is named for the field and for its means; rename one")

    def expect(self, count: int, cure: str) -> None:
        """Refuse, before the work, outputs that hold one field where there will be several."""
        single = [path for path in self._files if path.suffix.lower() == ".npz"]
        single += [] if self._png is None else [self._png]
        if count > 1 and single:
            raise WhitneyError(f"{single[0]} holds one field, but there are {count}; {cure}")

    @contextmanager
    def running(self, label: str) -> Iterator[Progress]:
        """Time a block. On a terminal, a bar shows once the block has run for a while."""
        from rich.console import Console
        from rich.progress import Progress as Bar

        bar = Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
        task = bar.add_task(label, total=None)
        timer = Timer(_BAR_DELAY, bar.start)
        start = time.perf_counter()
        timer.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            self._seconds += time.perf_counter() - start
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                bar.stop()

    def describe(self, u: MeshField) -> None:
        """Print the space of a field and the time that it took."""
        mesh = u.mesh
        space = u.space
        cells = f"{len(mesh.cells)} cells of dimension {mesh.dim} in {mesh.embedding_dim}-D"
        say("mesh", ", ".join([cells, *geometry_of(mesh).traits]))
        say("space", f"k = {space.k}, r = {space.r}, {space.proxy}")
        say("element", space_name(space))
        say("unknowns", space.dim)
        say("time", f"{self._seconds:.3g} s")

    def deliver(
        self, u: MeshField, source: MeshSource, name: str = "u", derivative: bool = False
    ) -> None:
        """Write a field."""
        self.deliver_several([u], [name], None, source, derivative)

    def deliver_several(
        self,
        fields: Iterable[MeshField],
        names: Sequence[str],
        times: Array | None,
        source: MeshSource,
        derivative: bool = False,
    ) -> None:
        """Write fields on one mesh. They are held all at once only for a file that holds all."""
        from ..io.saved import save
        from ..io.writing.export import write
        from ..io.writing.series import TimeSeries

        is_ordered = times is not None and bool((np.diff(times) > 0).all())
        steps = times if times is not None and is_ordered else np.arange(len(names))
        series = [
            TimeSeries(path, average=self._average, derivative=derivative) for path in self._series
        ]
        kept = {}
        means = {}
        # Being strict also lets a generator run to its end.
        for name, step, u in zip(names, steps, fields, strict=True):
            for each in series:
                each.write(float(step), {name if len(names) == 1 else "u": u})
            if self._means:
                means[name] = u.means()
            if self._files:
                kept[name] = u
        for path in self._series:
            say("wrote", path)
        self._write_means(u.mesh, means, source)
        # After `expect`, an archive or a picture means that there is one field.
        for path in self._files:
            if path.suffix.lower() == ".npz":
                save(path, u)
            else:
                write(path, kept, derivative=derivative, average=self._average)
            say("wrote", path)
        # The picture comes last, since it is the likeliest to fail.
        if self._png is not None:
            from ..viz.plot import plot

            plot(u, screenshot=self._png)
            say("wrote", self._png)

    def _write_means(self, mesh: Mesh, means: dict[str, Array], source: MeshSource) -> None:
        for path in self._means:
            if path.suffix.lower() == ".vtu":
                _write_on_cells(path, mesh, means, source)
            else:
                from ..io.volumes.means import write_means

                write_means(path, mesh, means)
            say("wrote", path)


def _require_destination(path: Path, inputs: tuple[Path, ...]) -> None:
    """Refuse an output that has no folder, or that is one of the inputs."""
    target = as_path(path)
    if not target.parent.is_dir():
        raise WhitneyError(f"cannot write {path}: its folder does not exist; create it")
    sources = [source for source in map(as_path, inputs) if source.exists()]
    if target.exists() and any(map(target.samefile, sources)):
        raise WhitneyError(f"{path} is an input and would be lost; choose another output")


def _write_on_cells(path: Path, mesh: Mesh, means: dict[str, Array], source: MeshSource) -> None:
    from ..io.volumes.cells import FileCells
    from ..io.writing.arrays import with_free_names

    # ParaView draws only arrays of three components as vectors.
    arrays = {
        name: np.pad(values, ((0, 0), (0, 3 - values.shape[1]))) if values.ndim == 2 else values
        for name, values in means.items()
    }
    numbers = np.arange(len(next(iter(means.values()))))
    arrays |= with_free_names([("cell", numbers)], arrays)
    cells = FileCells(source.path, source.file_format, source.mesh_name, source.merge_points, mesh)
    cells.write(path, arrays)
