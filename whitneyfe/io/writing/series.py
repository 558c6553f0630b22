"""Time series for ParaView."""

import os
import re
from bisect import bisect_left
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import numpy as np

from ..._util.arguments import as_numbers
from ...errors import WhitneyError
from ..atomic import PathLike, as_path, replacing
from .export import write
from .grids import Fields
from .vtu import attribute


class TimeSeries:
    """A .pvd file that lists one .vtu file for each time.

    The list is whole after every step, so ParaView can open it while the run goes on or after it
    has failed. Steps go in the folder ``<name>_steps`` beside it. An older series of the same name
    stays whole until the first new step is written, and its steps are then removed.

    Parameters
    ----------
    path : str or Path
        It ends in .pvd.
    append : bool
        Whether to keep the steps of an older series, as after a restart.
    cells, subdivisions, derivative, compress : optional
        As in `write`.

    Examples
    --------
    >>> with TimeSeries("wave.pvd") as series:
    ...     for t in (0.0, 0.1):
    ...         series.write(t, {"E": E * np.cos(t)})
    """

    def __init__(
        self,
        path: PathLike,
        *,
        append: bool = False,
        cells: str | None = None,
        subdivisions: int | None = None,
        derivative: bool = False,
        compress: bool = False,
    ) -> None:
        self.path = as_path(path).absolute()
        if self.path.suffix.lower() != ".pvd":
            raise WhitneyError(f"a time series is a .pvd file, but the name is {self.path.name!r}")
        if not self.path.parent.is_dir():
            raise WhitneyError(f"the folder {self.path.parent} does not exist; create it first")
        self._folder = self.path.with_name(f"{self.path.stem}_steps")
        self._options = cells, subdivisions, derivative, compress
        self._steps = _read_steps(self.path) if append and self.path.exists() else []
        older = self._step_files()
        self._next = 1 + max((int(file.stem) for file in older), default=-1)
        self._stale = [] if append else older

    @property
    def times(self) -> tuple[float, ...]:
        """The times of the steps, in rising order."""
        return tuple(time for time, _ in self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held open between steps."""

    def write(self, time: float, fields: Fields) -> None:
        """Add a step, or replace the one at this very time. `fields` is as in `write`."""
        number = as_numbers(time, "time, the first argument,", real=True)
        if number.ndim or not np.isfinite(number):
            raise WhitneyError(f"time must be one finite number, not {time!r}")
        # A new name for every step leaves the listed files alone until the list is replaced.
        step = self._folder / f"{self._next:06d}.vtu"
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise WhitneyError(f"cannot create {self._folder}: {error.strerror}") from error
        cells, subdivisions, derivative, compress = self._options
        write(
            step,
            fields,
            cells=cells,
            subdivisions=subdivisions,
            derivative=derivative,
            compress=compress,
        )
        self._next += 1
        steps, at = list(self._steps), bisect_left(self.times, float(number))
        stale = list(self._stale)
        if at < len(steps) and steps[at][0] == number:
            stale.append(self.path.parent / steps.pop(at)[1])
        steps.insert(at, (float(number), f"{self._folder.name}/{step.name}"))
        self._write_list(steps)
        self._steps, self._stale = steps, []
        for file in filter(self._is_step, stale):
            file.unlink(missing_ok=True)

    def _is_step(self, file: Path) -> bool:
        return file.parent == self._folder and bool(re.fullmatch(r"[0-9]{6,}\.vtu", file.name))

    def _step_files(self) -> list[Path]:
        return list(filter(self._is_step, self._folder.glob("*.vtu")))

    def _write_list(self, steps: list[tuple[float, str]]) -> None:
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="1.0">',
            "<Collection>",
            *(f'<DataSet timestep="{t!r}" part="0" file={attribute(file)}/>' for t, file in steps),
            "</Collection>",
            "</VTKFile>\n",
        ]
        with replacing(self.path) as draft:
            draft.write_text("\n".join(lines), encoding="ascii")

    def __repr__(self) -> str:
        return f"<TimeSeries: {len(self)} steps in {os.fspath(self.path)}>"


def _read_steps(path: Path) -> list[tuple[float, str]]:
    """The times and files that a .pvd file lists."""
    try:
        collection = ElementTree.parse(path).find("Collection")
        if collection is None:
            raise ValueError("it holds no Collection")
        steps = [
            (float(entry.attrib["timestep"]), entry.attrib["file"])
            for entry in collection.iter("DataSet")
        ]
        if len(dict(steps)) < len(steps):
            raise ValueError("it has several files for one time")
    except (ElementTree.ParseError, LookupError, ValueError, OSError) as error:
        raise WhitneyError(
            f"cannot append to {path}: {type(error).__name__}: {error}; "
            "use another name, or append=False to replace it"
        ) from error
    return sorted(steps)
