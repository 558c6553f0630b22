"""Tables of measured weights, one support to a row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.arguments import as_choice
from ..._util.arrays import Array, read_only
from ...errors import WhitneyError, warn
from ..atomic import PathLike, as_path, naming_file
from .columns import Header
from .header import find_header
from .numbers import MARKS, DecimalMark, choose_decimal, parse_numbers
from .rows import Rows
from .text import Text, in_lines, read_texts, shown

# What instruments and archives write for a missing measurement.
FILL_VALUES = (-999.0, -999.9, -999.25, -9999.0, -9999.9, -99999.0, -32768.0, 9999.0, 99999.0)

# Such a value is warned of if it is over this many times as large as every other.
FILL_CONTRAST = 10

# From here on, double precision skips whole numbers.
POINT_NUMBER_LIMIT = 2**53


@dataclass(frozen=True, eq=False)
class Table:
    r"""M measured weights and their supports, as `read_table` returns them.

    One of `vertices` and `entities` is None. The arrays are read-only, and ``len(table)`` is M.

    Attributes
    ----------
    vertices : (M, k+1, d) array or None
        By row, vertex and axis, the coordinates of each support. The order of its vertices is
        its orientation.
    entities : (M, k+1) int array or None
        By row and vertex, the numbers of each support's points, as written.
    values : (M,) array
        The measurement in each row; NaN means not measured. Complex if the table has real and
        imaginary parts.
    sigma : (M,) array or None
        Standard deviations: 0 or more where there is a value, and NaN where there is none.
    lines : (M,) int array
        The line of the file, counted from 1, on which each row begins.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("edges.csv").write_text("p0,p1,value,sigma\n0,1,2.5,0.1\n1,2,,\n")
    >>> table = wf.read_table("edges.csv")
    >>> table.entities.tolist()
    [[0, 1], [1, 2]]
    >>> table.values, table.sigma
    (array([2.5, nan]), array([0.1, nan]))
    >>> table.lines.tolist()
    [2, 3]
    """

    vertices: Array | None
    entities: Array | None
    values: Array
    sigma: Array | None
    lines: Array

    @property
    def k(self) -> int:
        r"""The dimension of each support: 0 for points, 1 for segments, 2 for triangles.

        >>> from pathlib import Path
        >>> _ = Path("segments.csv").write_text("x0,y0,x1,y1,value\n0,0,1,0,2.5\n")
        >>> wf.read_table("segments.csv").k
        1
        """
        supports = self.entities if self.vertices is None else self.vertices
        return int(np.asarray(supports).shape[1]) - 1

    def __len__(self) -> int:
        return len(self.values)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    value: str | None = None,
) -> Table:
    r"""Read measurements from a text table with a header and one support in each row.

    The columns are coordinates (x0, y0, x1, y1, ...) or point numbers (p0, p1, ...), then
    "value" and perhaps "sigma", in any order and letter case. Other columns are ignored.

    Parameters
    ----------
    path : str or path
        The file. Its cells are separated by commas, semicolons, tabs, bars or spaces.
    encoding : str, optional
        Python's name for the encoding of the file. It is needed only to match a `value` with
        accents in a code page other than Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, for a table whose numbers leave it open, as "1,234" does.
    value : str, optional
        The name of the column of measurements, if it is not "value".

    Returns
    -------
    Table
        The supports and the measurements, in the order of the rows.

    Raises
    ------
    WhitneyError
        If the file is missing, has no header, or holds a row that is wrong or ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("survey.csv").write_text("x0;y0;x1;y1;Flow\n0;0;1;0;2,5\n1;0;1;0,5;-1\n")
    >>> table = wf.read_table("survey.csv", value="flow")
    >>> table.vertices[1]
    array([[1. , 0. ],
           [1. , 0.5]])
    >>> table.values
    array([ 2.5, -1. ])
    """
    file = as_path(path)
    if decimal is not None:
        as_choice(decimal, "decimal", list(MARKS))
    _require_name(encoding, "encoding")
    _require_name(value, "value")
    with naming_file("read", file):
        refusals = []
        for text in read_texts(file, encoding):
            try:
                return _as_table(_read_numbers(text, decimal, value))
            except WhitneyError as error:
                refusals.append(error)
        raise refusals[0]


class _Numbers(NamedTuple):
    """The used columns, split as in `Header`: each (M, columns), and the line (M,) of each row."""

    header: Header
    supports: Array
    values: Array
    sigma: Array
    lines: Array

    def refuse(self, is_wrong: Array, columns: list[int], cause: str) -> None:
        """Name the first cell that `is_wrong` (M, columns), if there is one."""
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0]
            name = shown(self.header.names[columns[column]].text)
            raise WhitneyError(f"line {self.lines[row]}: column {name} {cause}")


def _require_name(text: object, argument: str) -> None:
    is_name = isinstance(text, str) and text.strip()
    if text is not None and not is_name:
        raise WhitneyError(f"{argument} must be a name, not {text!r}")


def _read_header(text: Text, value: str | None) -> Header:
    try:
        return find_header(text.lines, value)
    except WhitneyError as error:
        if text.assumes_code_page and value and not value.isascii():
            raise WhitneyError(
                f"{error}. The file is not UTF-8 and was read as Windows-1252; "
                "name its code page with --encoding"
            ) from None
        raise


def _read_numbers(text: Text, decimal: DecimalMark | None, value: str | None) -> _Numbers:
    header = _read_header(text, value)
    runs = Rows(text.lines, header).columns()
    if decimal is None:
        decimal = choose_decimal([column for run in runs for column in run], header.delimiter)
    blocks = [np.column_stack([parse_numbers(column, decimal) for column in run]) for run in runs]
    ends = np.cumsum([len(header.supports), len(header.values)])
    supports, values, sigma = np.split(np.concatenate(blocks), ends, axis=1)
    lines = np.concatenate([run[0].lines for run in runs])
    return _Numbers(header, supports, values, sigma, lines)


def _as_table(numbers: _Numbers) -> Table:
    vertices, entities = _supports(numbers)
    values = _values(numbers)
    sigma = _sigma(numbers, is_measured=~np.isnan(values)[:, None])
    numbers.header.warn_of_units()
    _warn_of_fill_values(values, numbers.lines)
    return Table(vertices, entities, values, sigma, read_only(numbers.lines))


def _supports(numbers: _Numbers) -> tuple[Array | None, Array | None]:
    """The vertices or the point numbers, whichever the table has."""
    header = numbers.header
    supports = numbers.supports
    cause = "holds no number; every row needs its whole support"
    numbers.refuse(np.isnan(supports), header.supports, cause)
    if header.d:
        vertices = supports.reshape(len(supports), -1, header.d).copy()
        return read_only(vertices), None
    is_fraction = supports != np.round(supports)
    is_out_of_range = (supports < 0) | (supports >= POINT_NUMBER_LIMIT)
    cause = "must hold a point number: a whole number, not negative"
    numbers.refuse(is_fraction | is_out_of_range, header.supports, cause)
    return None, read_only(supports.astype(np.int64))


def _values(numbers: _Numbers) -> Array:
    header = numbers.header
    is_empty = np.isnan(numbers.values)
    is_measured = ~is_empty.all(axis=1, keepdims=True)
    lacks_part = is_empty & is_measured
    numbers.refuse(lacks_part, header.values, "is empty, but the other part is not")
    if not is_measured.any():
        name = shown(header.names[header.values[0]].text)
        raise WhitneyError(f"column {name} holds no measurement; name another with --value")
    dtype = complex if header.is_complex else float
    return read_only(numbers.values.copy().view(dtype)[:, 0])


def _sigma(numbers: _Numbers, is_measured: Array) -> Array | None:
    if np.isnan(numbers.sigma).all():
        return None
    is_valid = numbers.sigma >= 0
    cause = "needs a standard deviation, 0 or more, in every row that has a value"
    numbers.refuse(is_measured & ~is_valid, numbers.header.sigma, cause)
    return read_only(np.where(is_measured, numbers.sigma, np.nan)[:, 0])


def _warn_of_fill_values(values: Array, lines: Array) -> None:
    is_fill = np.isin(values.real, FILL_VALUES)
    others = np.abs(values[~is_fill & ~np.isnan(values)])
    if not is_fill.any() or not len(others):
        return
    if others.max() < np.abs(values[is_fill]).min() / FILL_CONTRAST:
        warn(
            f"{in_lines(lines[is_fill])}: {values.real[is_fill][0]:g} is read as a measurement; "
            "if it stands for a missing one, leave the cell empty"
        )
