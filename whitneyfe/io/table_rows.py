"""The rows below the header of a table: which lines are data, and which cell is in which column."""

from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

import numpy as np

from ..element.arrays import listing
from ..errors import WhitneyError, warn
from .table_header import Header, parse_name
from .table_numbers import Column, is_number
from .table_text import COMMENT_MARKS, SPACES, shown, split_cells

MAX_CELL_LINES = 100
RUN = 2**13

_ORDINARY_STARTS = frozenset("0123456789")
_SPREADSHEET_ERRORS = ("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "###")


class Rows:
    """Reads the used columns, in runs, so that only their text is kept."""

    def __init__(self, lines: list[str], header: Header) -> None:
        self.lines, self.header = lines, header
        self.width, self.last_used = len(header.names), max(header.used)
        self.first_width = 0
        self.footer: list[int] = []
        self.cut_short: list[int] = []
        self.commented_out: list[int] = []
        # For rows that are split at spaces: one that lacks extra cells, and one with numbers there.
        self.lacks_extras = self.has_numeric_extras = 0

    def columns(self) -> list[list[Column]]:
        """For each run of rows, the columns `header.used`."""
        header, runs, rows = self.header, [], self._rows()
        while run := list(islice(rows, RUN)):
            numbers, cells = zip(*run, strict=True)
            lines = np.array(numbers)
            texts = zip(header.used, zip(*cells, strict=True), strict=True)
            runs.append([Column(header.names[i].text, "\n".join(t), lines) for i, t in texts])
        if not runs:
            raise WhitneyError(
                f"there are no rows of numbers below the header in line {header.line}"
            )
        if self.lacks_extras and self.has_numeric_extras:
            raise self._misfit(self.lacks_extras)
        for lines_of_kind, doubt in (
            (self.footer, "come after the last support and name none, so they are left out"),
            (self.cut_short, "end before their value, and count as not measured"),
            (self.commented_out, "are left out as comments; quote a label that begins like one"),
        ):
            if lines_of_kind:
                warn(f"lines {listing(np.array(lines_of_kind))} of the table {doubt}")
        return runs

    def _rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        header, width = self.header, self.width
        delimiter, pick, place = header.delimiter, itemgetter(*header.used), header.places[0]
        watch_extras = delimiter == SPACES and self.last_used + 1 < width
        numbered = islice(enumerate(self.lines, 1), header.line, None)
        for number, line in numbered:
            cells = split_cells(line, delimiter)
            if line.lstrip().startswith(COMMENT_MARKS) and self._is_comment(number, line, cells):
                continue
            if '"' in line and cells[-1].endswith("\n"):
                cells = self._continued(number, line, numbered)
            ordinary = len(cells) == width and cells[place].lstrip(" -")[:1] in _ORDINARY_STARTS
            if not ordinary and not self._is_data(number, cells):
                continue
            if self.footer:
                raise WhitneyError(
                    f"line {self.footer[0]}: {shown(self.lines[self.footer[0] - 1])} has no "
                    "coordinates or point numbers; complete it, or start it with # to leave it out"
                )
            self.first_width = self.first_width or len(cells)
            if watch_extras and not self.has_numeric_extras:
                extras = cells[self.last_used + 1 : self.last_used + 2]
                self.has_numeric_extras = number if any(map(is_number, extras)) else 0
            if len(cells) != width:
                self._check_width(number, cells)
            if len(cells) > self.last_used:
                yield number, pick(cells)
            else:
                yield number, tuple(cells[i] if i < len(cells) else "" for i in header.used)

    def _is_comment(self, number: int, line: str, cells: list[str]) -> bool:
        header, first = self.header, cells[0].strip() if cells else ""
        if header.count_places(cells) < len(header.places):
            return True
        if first.startswith(_SPREADSHEET_ERRORS):
            return False
        # "#7" may be the label of a row as well as a row that was commented out.
        attached = not line.lstrip().lstrip("#%/!").startswith(" ")
        if attached and 0 not in header.used and len(cells) == self.width:
            self.commented_out.append(number)
        return True

    def _continued(self, number: int, line: str, numbered: Iterator[tuple[int, str]]) -> list[str]:
        """The cells of a row in which a quoted cell goes on over the next lines."""
        header = self.header
        for _, following in islice(numbered, MAX_CELL_LINES):
            alone = following.split(header.delimiter)
            if len(alone) >= self.width and header.count_places(alone) == len(header.places):
                break
            line = f"{line} {following}"
            cells = split_cells(line, header.delimiter)
            if not cells[-1].endswith("\n"):
                return cells
        raise WhitneyError(f'line {number}: a quotation mark (") is not closed; close or remove it')

    def _is_data(self, number: int, cells: list[str]) -> bool:
        """False for an empty row, a rule, units, a repeated header and what may be a footer."""
        header = self.header
        count = header.count_places(cells)
        if count == len(header.places):
            return True
        filled = [cell.strip() for cell in cells if cell.strip(" \t\xa0-=+:|_*")]
        if not filled or (filled[0].startswith(COMMENT_MARKS) and count == 0):
            return False
        if count > 0 and (len(cells) >= self.width or not filled[0][0].isalpha()):
            return True
        names = [parse_name(cell).stem for cell in filled[: 2 * self.width]]
        if [name for name in names if name] == [name.stem for name in header.names if name.stem]:
            return False
        if self.first_width:
            self.footer.append(number)
            return False
        return any(i < len(cells) and is_number(cells[i]) for i in header.used)

    def _check_width(self, number: int, cells: list[str]) -> None:
        """Refuse a row with too few or too many cells, unless it is clear which are which."""
        header, count = self.header, len(cells)
        if count > self.width:
            beyond = next(filter(None, map(str.strip, cells[self.last_used + 1 :])), "")
            padded = not any(map(str.strip, cells[self.width :]))
            shifted = header.delimiter == "," and count != self.first_width and beyond[:1].isdigit()
            if is_number(beyond) and (shifted or not padded):
                raise self._misfit(number)
        elif count > max(header.values) and (count > self.last_used or header.delimiter != SPACES):
            if header.delimiter == SPACES:
                self.lacks_extras = self.lacks_extras or number
        elif count <= max(header.places) or count > min(header.values):
            raise self._misfit(number)
        elif header.delimiter not in (SPACES, "\t"):
            self.cut_short.append(number)

    def _misfit(self, number: int) -> WhitneyError:
        delimiter = self.header.delimiter
        count = len(split_cells(self.lines[number - 1], delimiter))
        cure = "give every row one cell for each column"
        if delimiter == SPACES:
            cure = "write NaN in an empty cell, and quote text that has spaces"
        elif delimiter == "," and count > self.width:
            cure = "if the numbers have decimal commas, quote them or separate cells by semicolons"
        return WhitneyError(
            f"line {number} has {count} cells, but the header in line {self.header.line} "
            f"has {self.width}; {cure}"
        )
