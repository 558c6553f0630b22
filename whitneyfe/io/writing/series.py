"""Time series for ParaView."""

import os
import re
from bisect import bisect_left
from pathlib import Path
from typing import Self, TypeAlias
from xml.etree import ElementTree

import numpy as np

from ..._util.arguments import as_numbers
from ...errors import WhitneyError
from ..atomic import PathLike, as_path, replacing
from .export import write
from .grids import Cells, Fields
from .vtu import attribute

# A time, and its file relative to the folder of the .pvd file.
Step: TypeAlias = tuple[float, str]

# Step files are numbered as they are written, with six digits or more.
_STEP_NAME = "{:06d}.vtu"
_STEP_PATTERN = re.compile(r"[0-9]{6,}\.vtu")


class TimeSeries:
    """A .pvd file that lists one .vtu file for each time.

    The list is whole after every step, so ParaView can open it while the run goes on or after it
    has failed. Steps go in the folder ``<name>_steps`` beside it. An older series of the same name
    stays whole until the first new step is written, and its steps are then removed.

    Parameters
    ----------
    path : str or Path
        The name of the list, which ends in .pvd.
    append : bool
        Whether to keep the steps of an older series, as after a restart.
    cells, subdivisions, derivative, compress : optional
        As in `write`, for every step.

    Attributes
    ----------
    path : Path
        The absolute name of the .pvd file.

    Examples
    --------
    >>> E = wf.project(lambda x: (x[:, 1], 1), wf.Mesh.box(2, 2), k=1, r=1)
    >>> with wf.TimeSeries("wave.pvd") as series:
    ...     for t in (0.0, 0.1):
    ...         series.write(t, {"E": E * np.cos(t)})
    >>> len(series)
    2
    """

    def __init__(
        self,
        path: PathLike,
        *,
        append: bool = False,
        cells: Cells | None = None,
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
        is_continued = append and self.path.exists()
        self._steps = _read_steps(self.path) if is_continued else []
        older_files = list(filter(self._is_step, self._folder.glob("*.vtu")))
        self._next = 1 + max((int(file.stem) for file in older_files), default=-1)
        # The files to remove once the .pvd file no longer lists them.
        self._stale = [] if append else older_files

    @property
    def times(self) -> tuple[float, ...]:
        """The times of the steps, in rising order.

        >>> series = wf.TimeSeries("box.pvd")
        >>> for t in (2, 1):
        ...     series.write(t, wf.Mesh.box(2, 1))
        >>> series.times
        (1.0, 2.0)
        """
        return tuple(time for time, _ in self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held open between steps."""

    def write(self, time: float, fields: Fields) -> None:
        """Add a step, or replace the one at this very time.

        Parameters
        ----------
        time : float
            The time of the step. Steps may come in any order.
        fields : Field, MeshField, mapping or Mesh
            What the step holds, as in `whitneyfe.write`.

        Examples
        --------
        >>> u = wf.project(lambda x: x[:, 0], wf.Mesh.box(1, 4), k=0, r=1)
        >>> series = wf.TimeSeries("heat.pvd")
        >>> series.write(0.5, {"T": u})
        >>> series.write(0.5, {"T": 2 * u})
        >>> series.times
        (0.5,)
        """
        time = _as_time(time)
        file = self._write_step(fields)

        steps = list(self._steps)
        stale = list(self._stale)
        times = self.times
        position = bisect_left(times, time)
        is_replacement = position < len(times) and times[position] == time
        if is_replacement:
            _, replaced = steps.pop(position)
            stale.append(self.path.parent / replaced)
        steps.insert(position, (time, f"{self._folder.name}/{file.name}"))

        # If this fails, the series is as it was.
        _write_steps(self.path, steps)
        self._steps = steps
        self._stale = []
        for old_file in filter(self._is_step, stale):
            old_file.unlink(missing_ok=True)

    def _write_step(self, fields: Fields) -> Path:
        """Write a .vtu file. Its name is new, which leaves the listed files alone."""
        file = self._folder / _STEP_NAME.format(self._next)
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise WhitneyError(f"cannot create {self._folder}: {error.strerror}") from error
        cells, subdivisions, derivative, compress = self._options
        write(
            file,
            fields,
            cells=cells,
            subdivisions=subdivisions,
            derivative=derivative,
            compress=compress,
        )
        self._next += 1
        return file

    def _is_step(self, file: Path) -> bool:
        """Whether a file is named like a step of this series. No other is ever removed."""
        return file.parent == self._folder and bool(_STEP_PATTERN.fullmatch(file.name))

    def __repr__(self) -> str:
        return f"<TimeSeries: {len(self)} steps in {os.fspath(self.path)}>"


def _as_time(time: object) -> float:
    number = as_numbers(time, "time, the first argument,", real=True)
    if number.ndim > 0 or not np.isfinite(number):
        raise WhitneyError(f"time must be one finite number, not {time!r}")
    return float(number)


def _write_steps(path: Path, steps: list[Step]) -> None:
    """Write the .pvd file that lists these steps."""
    entries = [
        f'<DataSet timestep="{time!r}" part="0" file={attribute(file)}/>' for time, file in steps
    ]
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="Collection" version="1.0">',
        "<Collection>",
        *entries,
        "</Collection>",
        "</VTKFile>\n",
    ]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines), encoding="ascii")


def _read_steps(path: Path) -> list[Step]:
    """The steps that a .pvd file lists, by rising time."""
    try:
        collection = ElementTree.parse(path).find("Collection")
        if collection is None:
            raise ValueError("it holds no Collection")
        steps = [
            (float(entry.attrib["timestep"]), entry.attrib["file"])
            for entry in collection.iter("DataSet")
        ]
        distinct_times = {time for time, _ in steps}
        if len(distinct_times) < len(steps):
            raise ValueError("it has several files for one time")
    except (ElementTree.ParseError, LookupError, ValueError, OSError) as error:
        raise WhitneyError(
            f"cannot append to {path}: {type(error).__name__}: {error}; "
            "use another name, or append=False to replace it"
        ) from error
    return sorted(steps)
