"""Tables of measured weights, one support to a row."""

from dataclasses import dataclass

import numpy as np

from ..._util.arguments import as_choice
from ..._util.arrays import Array, read_only
from ...errors import WhitneyError, warn
from ..atomic import PathLike, as_path, naming_file
from .header import Header, find_header
from .numbers import MARKS, choose_decimal, parse_numbers
from .rows import Rows
from .text import in_lines, read_texts, shown

FILL_VALUES = (-999.0, -999.9, -999.25, -9999.0, -9999.9, -99999.0, -32768.0, 9999.0, 99999.0)


@dataclass(frozen=True, eq=False)
class Table:
    """M measured weights and their supports. One of `vertices` and `entities` is None.

    Attributes
    ----------
    vertices : (M, k+1, d) array or None
        The coordinates of each support's vertices, whose order is its orientation.
    entities : (M, k+1) int array or None
        The numbers of each support's points, as written.
    values : (M,) array
        NaN means not measured. Complex if the table has real and imaginary parts.
    sigma : (M,) array or None
        Standard deviations: 0 or more where there is a value, and NaN where there is none.
    lines : (M,) int array
        The line of the file, counted from 1, on which each row begins.
    """

    vertices: Array | None
    entities: Array | None
    values: Array
    sigma: Array | None
    lines: Array

    @property
    def k(self) -> int:
        """The dimension of each support."""
        supports = self.entities if self.vertices is None else self.vertices
        return int(np.asarray(supports).shape[1]) - 1

    def __len__(self) -> int:
        return len(self.values)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    value: str | None = None,
) -> Table:
    """Read measurements from a text table with a header and one support in each row.

    The columns are coordinates (x0, y0, x1, y1, ...) or point numbers (p0, p1, ...), then
    "value" and perhaps "sigma", in any order and letter case. Other columns are ignored.

    Parameters
    ----------
    path : str or path
        Cells are separated by commas, semicolons, tabs, bars or spaces.
    encoding : str, optional
        Needed only to match a `value` with accents in a code page other than Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, for a table whose numbers leave it open, as "1,234" does.
    value : str, optional
        The name of the column of measurements, if it is not "value".
    """
    file = as_path(path)
    if decimal is not None:
        as_choice(decimal, "decimal", list(MARKS))
    for name, text in (("encoding", encoding), ("value", value)):
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise WhitneyError(f"{name} must be a name, not {text!r}")
    with naming_file("read", file):
        refusals = []
        for text in read_texts(file, encoding):
            try:
                columns = _read_columns(*text, decimal, value)
            except WhitneyError as error:
                refusals.append(error)
            else:
                return _as_table(*columns)
        raise refusals[0]


def _read_columns(
    lines: list[str], assumed_encoding: bool, decimal: str | None, value: str | None
) -> tuple[Header, Array, Array]:
    """The header, the numbers (M, columns) of its used columns, and the line (M,) of each row."""
    try:
        header = find_header(lines, value)
    except WhitneyError as error:
        if assumed_encoding and value and not value.isascii():
            raise WhitneyError(
                f"{error}. The file is not UTF-8 and was read as Windows-1252; "
                "name its code page with --encoding"
            ) from None
        raise
    runs = Rows(lines, header).columns()
    mark = decimal or choose_decimal([column for run in runs for column in run], header.delimiter)
    blocks = [np.column_stack([parse_numbers(column, mark) for column in run]) for run in runs]
    return header, np.concatenate(blocks), np.concatenate([run[0].lines for run in runs])


def _as_table(header: Header, numbers: Array, lines: Array) -> Table:
    def refuse(bad: Array, columns: list[int], cause: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            name = shown(header.names[columns[column]].text)
            raise WhitneyError(f"line {lines[row]}: column {name} {cause}")

    ends = np.cumsum([len(header.places), len(header.values)])
    places, parts, spread = np.split(numbers, ends, axis=1)
    refuse(np.isnan(places), header.places, "holds no number; every row needs its whole support")
    vertices = entities = sigma = None
    if header.d:
        vertices = read_only(places.reshape(len(lines), -1, header.d).copy())
    else:
        bad = (places != np.round(places)) | (places < 0) | (places >= 2**53)
        refuse(bad, header.places, "must hold a point number: a whole number, not negative")
        entities = read_only(places.astype(np.int64))
    measured = ~np.isnan(parts).all(axis=1, keepdims=True)
    refuse(np.isnan(parts) & measured, header.values, "is empty, but the other part is not")
    if not measured.any():
        name = shown(header.names[header.values[0]].text)
        raise WhitneyError(f"column {name} holds no measurement; name another with --value")
    values = parts.copy().view(complex if len(header.values) == 2 else float)[:, 0]
    if not np.isnan(spread).all():
        cause = "needs a standard deviation, 0 or more, in every row that has a value"
        refuse(measured & ~(spread >= 0), header.sigma, cause)
        sigma = read_only(np.where(measured, spread, np.nan)[:, 0])
    header.doubt_units()
    _doubt_fill_values(values, lines)
    return Table(vertices, entities, read_only(values), sigma, read_only(lines))


def _doubt_fill_values(values: Array, lines: Array) -> None:
    filled = np.isin(values.real, FILL_VALUES)
    others = np.abs(values[~filled & ~np.isnan(values)])
    if filled.any() and len(others) and others.max() < np.abs(values[filled]).min() / 10:
        warn(
            f"{in_lines(lines[filled])}: {values.real[filled][0]:g} is read as a measurement; "
            "if it stands for a missing one, leave the cell empty"
        )
