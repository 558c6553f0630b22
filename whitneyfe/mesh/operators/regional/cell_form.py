"""Any form on a mesh, as pieces that are each read in their own cells."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._util.arguments import as_numbers
from ...._util.arrays import Array, Which
from ....element.callables import (
    SHAPE_ERRORS,
    Trial,
    call_form,
    count_components,
    probe_form,
    require_finite_values,
)
from ....element.form_weights import inner_points
from ....element.forms import ByCell, as_form
from ....errors import WhitneyError
from ...parts.regions import region_labels
from ...parts.selection import Faces

Result = TypeVar("Result")

_TRIAL_FACES = 16


class Piece(NamedTuple):
    """What holds in one region.

    Attributes
    ----------
    given : object
        A constant, a function of points, or if it `takes_cells`, one of points and cells.
    takes_cells : bool
    is_field : bool
        Whether it reads a field of ours, which is cheap and stays in this process.
    where : str
        What a message about it begins with.
    """

    given: Any
    takes_cells: bool
    is_field: bool
    where: str


def pieces_of(f: object, faces: Faces, what: str) -> tuple[list[Piece], Array]:
    """The pieces of a form or a coefficient, and the number of the piece on each of the faces."""
    if not isinstance(f, Mapping):
        return [_piece(f, faces, "")], np.zeros(len(faces.cells), dtype=np.intp)
    labels = region_labels(faces, list(f), what)
    return [_piece(entry, faces, f"in {key!r}, ") for key, entry in f.items()], labels


def _piece(given: object, faces: Faces, where: str) -> Piece:
    if isinstance(given, Mapping):
        raise WhitneyError(f"{where}there is another dictionary; list its regions in the outer one")
    if given is None and where:
        raise WhitneyError(f"{where}the entry is None; where it vanishes, give 0")
    if isinstance(given, ByCell):
        return Piece(given.function, takes_cells=True, is_field=False, where=where)
    reading = getattr(given, "_read_from", None)
    read = None if reading is None else reading(faces.geometry)
    is_field = read is not None
    return Piece(read or given, takes_cells=is_field, is_field=is_field, where=where)


def naming(piece: Piece, work: Callable[..., Result], *arguments: object) -> Result:
    """The result of some work on a piece, whose errors say which region they come from."""
    try:
        return work(*arguments)
    except WhitneyError as error:
        if not piece.where:
            raise
        raise WhitneyError(piece.where, error) from error


def _trial_points(faces: Faces, items: Array) -> tuple[Array, Array]:
    """A point (P, d) inside each of a few of these faces, and its cell."""
    few = faces.only(items[:: 1 + len(items) // _TRIAL_FACES])
    geometry = faces.geometry
    inside = inner_points(np.eye(faces.m + 1)[None]) @ np.eye(geometry.n + 1)[few.corners]
    return geometry.positions(inside, few.cells)[:, 0], few.cells


def width_of(pieces: list[Piece], labels: Array, faces: Faces) -> int:
    """How many components a form has, where nothing else says so. A constant 0 may have any."""
    widths = [1]
    for number, piece in enumerate(pieces):
        items = np.flatnonzero(labels == number)
        if not callable(piece.given):
            widths.append(naming(piece, _constant_width, piece.given, faces))
        elif len(items):
            points, cells = _trial_points(faces, items)
            told = cells if piece.takes_cells else None
            widths.append(naming(piece, count_components, piece.given, points, told))
        elif len(labels) == 0:
            widths.append(_width_without_points(piece, faces.geometry.d))
    return max(widths)


def _constant_width(given: object, faces: Faces) -> int:
    """The size of a constant. Data for the cells or the points must not pass for a long one."""
    values = as_numbers(given, "a form that is no callable, dict or ByCell")
    topology = faces.geometry.topology
    counts = len(topology.cells), topology.point_count
    is_long = values.size > faces.geometry.d and not isinstance(given, tuple)
    if values.ndim > 1 or (is_long and values.size in counts):
        raise WhitneyError(
            f"a constant is a number or a tuple of components, not an array of shape "
            f"{values.shape}; for a value in each cell, write ByCell(lambda x, cells: "
            "values[cells])"
        )
    return values.size


def _width_without_points(piece: Piece, d: int) -> int:
    """That of a function on an empty group, so that all ranks get a total of one shape."""
    nowhere = np.empty((0, d)), np.empty(0, dtype=np.intp)
    try:
        result = piece.given(*nowhere) if piece.takes_cells else piece.given(nowhere[0])
    except (*SHAPE_ERRORS, ArithmeticError):  # it need not work without points
        return 1
    if isinstance(result, tuple | list):
        return len(result)
    return np.shape(result)[-1] if np.ndim(result) else 1


class CellForm:
    """A form with `size` components, whose piece ``labels[i]`` holds on face i of `faces`.

    Attributes
    ----------
    trial : Trial
        What a few values of each piece showed.
    """

    def __init__(
        self,
        pieces: list[Piece],
        labels: Array,
        faces: Faces,
        size: int,
        executor: Executor | None = None,
    ) -> None:
        self.pieces = [
            piece._replace(given=naming(piece, as_form, piece.given, size)) for piece in pieces
        ]
        self.labels = labels
        self.faces = faces
        self.size = size
        self._executor = executor
        trials = [Trial()]
        for number, piece in enumerate(self.pieces):
            if len(items := np.flatnonzero(labels == number)):
                trials.append(self._call(probe_form, piece, *_trial_points(faces, items)))
        self.trial = Trial(*map(max, zip(*trials, strict=True)))

    def _call(
        self, work: Callable[..., Result], piece: Piece, points: Array, cells: Array
    ) -> Result:
        arguments = piece.given, points, self.size, cells if piece.takes_cells else None
        if self._executor is None or piece.is_field:
            return naming(piece, work, *arguments)
        return naming(piece, self._executor.submit(work, *arguments).result)

    def columns(self, points: Array, items: Array) -> Array:
        """The components (C, P) at points (P, d) of the faces `items`. They may not be finite."""
        cells = self.faces.cells[items]
        if len(self.pieces) == 1 and len(points):
            # A copy, since the form may write to its argument.
            return np.stack(self._call(call_form, self.pieces[0], points.copy(), cells))
        labels = self.labels[items]
        values = np.empty((self.size, len(points)))
        for number in np.flatnonzero(np.bincount(labels)):
            chosen = np.flatnonzero(labels == number)
            found = self._call(call_form, self.pieces[number], points[chosen], cells[chosen])
            values = values.astype(np.result_type(values, *found), copy=False)
            for row, column in zip(values, found, strict=True):
                row[chosen] = column
        return values

    def values(self, points: Array, items: Which) -> Array:
        """The finite values (E, Q, C) at points (E, Q, d) in each of the faces `items`."""
        if isinstance(items, slice):
            items = np.arange(*items.indices(len(self.labels)))
        count, per_face, d = points.shape
        flat = points.reshape(-1, d)
        columns = self.columns(flat, np.repeat(items, per_face))
        require_finite_values(list(columns), flat)
        return columns.T.reshape(count, per_face, self.size)


def cell_form(f: object, faces: Faces, size: int, executor: Executor | None = None) -> CellForm:
    """A user's form with `size` components, on some faces."""
    return CellForm(*pieces_of(f, faces, "the form"), faces, size, executor)
