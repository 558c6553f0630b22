"""From the text of a table to the numbers in the columns that are used, and the checks on those."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, read_only
from ...errors import Phrase, WhitneyError, warn
from .header import Header, find_header
from .numbers import DecimalMark, choose_decimal, parse_numbers
from .quantities import Wanted
from .rows import RowReader
from .text import Text, in_lines, shown

# What instruments and archives write for a missing measurement.
FILL_VALUES = (-999.0, -999.9, -999.25, -9999.0, -9999.9, -99999.0, -32768.0, 9999.0, 99999.0)

# Such a value is warned of if it is over this many times as large as every other.
FILL_CONTRAST = 10

# From here on, double precision skips whole numbers.
POINT_NUMBER_LIMIT = 2**53


class Numbers(NamedTuple):
    """The numbers (M, columns) in ``header.used``, and the line (M,) of each row."""

    header: Header
    table: Array
    lines: Array

    def of(self, columns: list[int]) -> Array:
        """A copy (M, columns) of some of the header's columns."""
        return self.table.take([self.header.used.index(i) for i in columns], axis=1)

    def refuse(self, is_wrong: Array, columns: list[int], cause: str) -> None:
        """Name the first cell that `is_wrong` (M, columns), if there is one."""
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0]
            name = shown(self.header.names[columns[column]].text)
            raise WhitneyError(f"line {self.lines[row]}: column {name} {cause}")

    def supports(self) -> tuple[Array | None, Array | None]:
        """The vertices or the point numbers, whichever the table has. Those are padded with -1."""
        header = self.header
        supports = self.of(header.supports)
        cause = "holds no number; every row needs its whole support"
        self.refuse(np.isnan(supports), header.supports, cause)
        if header.d:
            return read_only(supports.reshape(len(supports), -1, header.d)), None
        further = self.of(header.optional)
        is_padding = np.hstack([np.zeros(supports.shape, bool), ~(further >= 0)])
        points = np.where(is_padding, -1, np.hstack([supports, further]))
        is_fraction = points != np.round(points)
        is_out_of_range = (points < 0) & ~is_padding | (points >= POINT_NUMBER_LIMIT)
        columns = header.supports + header.optional
        cause = "must hold a point number: a whole number, not negative"
        self.refuse(is_fraction | is_out_of_range, columns, cause)
        is_gap = is_padding[:, :-1] & ~is_padding[:, 1:]
        self.refuse(is_gap, columns, "holds no point, but the next one does")
        return None, read_only(points.astype(np.int64))

    def values(self) -> Array:
        """The measurements (M, V) of the V quantities, of which some must be there."""
        header = self.header
        values = np.column_stack([self._quantity(quantity.parts) for quantity in header.quantities])
        if np.isnan(values).all():
            name = shown(header.names[header.values[0]].text)
            cure = Phrase("name another with {}", value=...)
            raise WhitneyError(f"column {name} holds no measurement", cure=cure)
        return read_only(values)

    def sigma(self, is_measured: Array) -> Array | None:
        """The standard deviations (M, V) where `is_measured` (M, V); None if there are none."""
        header = self.header
        sigma = np.full(is_measured.shape, np.nan)
        is_given = [not np.isnan(self.of(column)).all() for column in header.sigmas]
        if not any(is_given):
            return None
        for i in np.flatnonzero(is_given):
            given = self.of(header.sigmas[i])
            cause = "needs a standard deviation, 0 or more, in every row that has a value"
            self.refuse(is_measured[:, [i]] & ~(given >= 0), header.sigmas[i], cause)
            sigma[:, i] = np.where(is_measured[:, i], given[:, 0], np.nan)
        if len(lacking := np.flatnonzero((is_measured & np.isnan(sigma)).any(axis=0))):
            name = shown(header.quantities[lacking[0]].name)
            raise WhitneyError(f"{name} has no sigma, but other values have one; add its column")
        return read_only(sigma)

    def _quantity(self, parts: list[int]) -> Array:
        """The numbers (M,) in one column, or in those of a real and an imaginary part."""
        values = self.of(parts)
        is_empty = np.isnan(values)
        lacks_part = is_empty & ~is_empty.all(axis=1, keepdims=True)
        self.refuse(lacks_part, parts, "is empty, but the other part is not")
        return values.view(complex if len(parts) == 2 else float)[:, 0]


def read_numbers(text: Text, wanted: Wanted, decimal: DecimalMark | None) -> Numbers:
    """The numbers of the supports and of the `wanted` columns. They may show the decimal mark."""
    header = _read_header(text, wanted)
    runs = RowReader(text.lines, header).columns()
    if decimal is None:
        decimal = choose_decimal([column for run in runs for column in run], header.delimiter)
    blocks = [np.column_stack([parse_numbers(column, decimal) for column in run]) for run in runs]
    lines = np.concatenate([run[0].lines for run in runs])
    return Numbers(header, np.concatenate(blocks), read_only(lines))


def _read_header(text: Text, wanted: Wanted) -> Header:
    try:
        return find_header(text.lines, wanted)
    except WhitneyError as error:
        if text.assumes_code_page and wanted.first and not wanted.first.isascii():
            raise WhitneyError(
                error,
                ". The file is not UTF-8 and was read as Windows-1252",
                cure=Phrase("name its code page with {}", encoding=...),
            ) from None
        raise


def warn_of_fill_values(values: Array, lines: Array) -> None:
    """Warn of values (M,) such as -9999 that stand out from the rest."""
    is_fill = np.isin(values.real, FILL_VALUES)
    others = np.abs(values[~is_fill & ~np.isnan(values)])
    if not is_fill.any() or not len(others):
        return
    if others.max() < np.abs(values[is_fill]).min() / FILL_CONTRAST:
        warn(
            f"{in_lines(lines[is_fill])}: {values.real[is_fill][0]:g} is read as a measurement; "
            "if it stands for a missing one, leave the cell empty"
        )
