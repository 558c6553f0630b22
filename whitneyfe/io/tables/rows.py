"""The rows below the header of a table: which lines are data, and which cell is in which column."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...errors import WhitneyError, warn
from .columns import parse_name
from .header import Header
from .numbers import Column, is_number
from .text import (
    COMMENT_MARKS,
    SPACES,
    has_open_quotation,
    in_lines,
    shown,
    split_cells,
    split_evenly,
    starts_like_comment,
    uncommented,
)

# A quoted cell may go on over this many further lines.
MAX_CELL_LINES = 100

# So many lines are split at a time.
RUN_LENGTH = 2**13

_DIGITS = frozenset("0123456789")
_NO_DIGIT_AFTER_BREAK = re.compile(r"\n(?![ -]*+[0-9])")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]{3,9}[!?]|#{3,}")
_RULE_CHARACTERS = " \t\N{NO-BREAK SPACE}-=+:|_*"
_SUMMARY_LABELS = {"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt"}
_SUMMARY_LABELS |= {"mean", "average", "median", "min", "max", "count"}


class _RowRun(NamedTuple):
    """The line numbers of some rows, and for each used column its cells in them."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]


class RowReader:
    """Reads the used columns, in runs, so that only their text is kept."""

    def __init__(self, lines: list[str], header: Header) -> None:
        self._lines = lines
        self._header = header
        self._width = len(header.names)
        self._last_used = max(header.used)
        has_unnamed_columns = not all(name.text for name in header.names[1 : self._last_used])
        self._is_aligned_by_tabs = header.delimiter == "\t" and has_unnamed_columns

        self._lines_read = header.line
        self._first_row_width = 0  # until there is a first row
        self._drops_summaries = False

        # The numbers of the lines that will be warned of.
        self._footer: list[int] = []
        self._summaries: list[int] = []
        self._without_value: list[int] = []
        self._commented_out: list[int] = []

        # Extras are the unused cells at the end of a row. A row without them may as well have
        # lost an earlier cell, if they could pass for numbers.
        self._without_extras: list[int] = []
        self._has_extras = False
        self._has_numeric_extras = False

    def columns(self) -> list[list[Column]]:
        """For each run of rows, the columns `header.used`."""
        header = self._header
        names = [header.names[i].text for i in header.used]
        runs = []
        while self._lines_read < len(self._lines):
            length = RUN_LENGTH if self._first_row_width else 1
            stop = min(self._lines_read + length, len(self._lines))
            run = self._read_in_bulk(stop) or self._read_one_by_one(stop)
            if run.lines:
                lines = np.array(run.lines)
                texts = zip(names, map("\n".join, run.columns), strict=True)
                runs.append([Column(name, text, lines) for name, text in texts])
        if not runs:
            raise WhitneyError(
                f"there are no rows of numbers below the header in line {header.line}"
            )
        self._report_odd_lines()
        return runs

    def _report_odd_lines(self) -> None:
        maybe_shifted = self._without_extras if self._has_numeric_extras else []
        # Spaces do not show which cell is missing, unless other rows show that it is a note.
        extras_are_notes = self._has_extras and not self._has_numeric_extras
        if self._header.delimiter == SPACES and self._without_extras and not extras_are_notes:
            raise self._wrong_width(self._without_extras[0])
        for lines, message in (
            (self._footer, "left out as a footer, with no coordinates or point numbers"),
            (self._summaries, "left out as totals or statistics, by the label"),
            (maybe_shifted, "fewer cells than the header has; the last ones are taken to be empty"),
            (self._without_value, "the row ends before its value, and counts as not measured"),
            (self._commented_out, "left out as a comment; quote a label that begins like one"),
        ):
            if lines:
                warn(f"{in_lines(np.array(lines))}: {message}")

    def _read_in_bulk(self, stop: int) -> _RowRun | None:
        """The lines up to `stop` all at once, unless one of them needs a closer look."""
        if not self._first_row_width or self._footer:
            return None
        header = self._header
        width = self._width
        cells = split_evenly(self._lines[self._lines_read : stop], header.delimiter, width)
        if cells is None:
            return None
        first_support = header.supports[0]
        if _NO_DIGIT_AFTER_BREAK.search("\n" + "\n".join(cells[first_support::width])):
            return None
        if first_support > 0:
            labels = {_label([cell]) for cell in set(cells[::width])}
            if "" in labels or not labels.isdisjoint(_SUMMARY_LABELS):
                return None
        first_extra = self._last_used + 1
        if first_extra < width:
            self._note_extras(cells[first_extra::width])
        lines = range(self._lines_read + 1, stop + 1)
        self._lines_read = stop
        return _RowRun(lines, [cells[i::width] for i in header.used])

    def _read_one_by_one(self, stop: int) -> _RowRun:
        used = self._header.used
        pick_used = itemgetter(*used)
        lines = []
        rows = []
        for number, cells in self._data_rows(stop):
            self._check_row(number, cells)
            lines.append(number)
            if len(cells) > self._last_used:
                rows.append(pick_used(cells))
            else:
                rows.append([cells[i] if i < len(cells) else "" for i in used])
        return _RowRun(lines, list(zip(*rows, strict=True)))

    def _next_lines(self, stop: int) -> Iterator[tuple[int, str]]:
        """The unread lines up to `stop`, with their numbers from 1."""
        while self._lines_read < min(stop, len(self._lines)):
            self._lines_read += 1
            yield self._lines_read, self._lines[self._lines_read - 1]

    def _data_rows(self, stop: int) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row of data that begins by line `stop`."""
        delimiter = self._header.delimiter
        first_support = self._header.supports[0]
        for number, line in self._next_lines(stop):
            cells = split_cells(line, delimiter)
            if starts_like_comment(line) and not self._starts_with_error(cells):
                self._note_comment(number, line, cells)
                continue
            if '"' in line and has_open_quotation(cells):
                cells = self._continued(number, line)
            is_summary = _label(cells) in _SUMMARY_LABELS
            if not self._first_row_width:
                # Where the first row is a "mean" too, that is a kind of measurement.
                self._drops_summaries = not is_summary
            elif is_summary and self._drops_summaries:
                self._summaries.append(number)
                continue
            is_full = len(cells) == self._width
            is_ordinary = is_full and cells[first_support].lstrip(" -")[:1] in _DIGITS
            if is_ordinary or self._is_data(number, cells):
                yield number, cells

    def _check_row(self, number: int, cells: list[str]) -> None:
        if self._footer:  # data follow it, so it was no footer
            line = self._footer[0]
            raise WhitneyError(
                f"line {line}: {shown(self._lines[line - 1])} has no "
                "coordinates or point numbers; complete it, or start it with # to leave it out"
            )
        self._first_row_width = self._first_row_width or len(cells)
        first_extra = self._last_used + 1
        if first_extra < len(cells):
            self._note_extras([cells[first_extra]])
        if len(cells) > self._width:
            self._check_long_row(number, cells)
        elif len(cells) < self._width:
            self._check_short_row(number, len(cells))

    def _note_extras(self, cells: list[str]) -> None:
        """Take note of cells of the first column after those that are used."""
        if not self._has_numeric_extras:
            self._has_extras = True
            self._has_numeric_extras = any(map(is_number, set(cells)))

    def _note_comment(self, number: int, line: str, cells: list[str]) -> None:
        """Note a line that may be a row with a label such as "#7" as well as a comment."""
        header = self._header
        has_label_column = 0 not in header.used
        is_like_row = len(cells) == self._width and header.has_whole_support(cells)
        is_mark_attached = not uncommented(line).startswith(" ")
        if has_label_column and is_like_row and is_mark_attached:
            self._commented_out.append(number)

    def _starts_with_error(self, cells: list[str]) -> bool:
        """Whether this is a row whose first cell, such as #N/A, only looks like a comment."""
        return (
            len(cells) >= self._width
            and _SPREADSHEET_ERROR.fullmatch(cells[0].strip()) is not None
            and any(is_number(cells[i]) for i in self._header.used)
        )

    def _continued(self, number: int, line: str) -> list[str]:
        """The cells of a row in which a quoted cell goes on over the next lines."""
        header = self._header

        def is_row(text: str) -> bool:
            cells = text.split(header.delimiter)
            return len(cells) >= self._width and header.has_whole_support(cells)

        lacks_cells = not is_row(line)
        for _, following in self._next_lines(number + MAX_CELL_LINES):
            line = f"{line} {following}"
            cells = split_cells(line, header.delimiter)
            is_closed = not has_open_quotation(cells)
            # The line that closes a first cell holds the rest of its row, and so looks like one.
            is_rest = is_closed and lacks_cells and following.count('"') % 2
            if is_row(following) and not is_rest:
                break
            if is_closed:
                return cells
        raise WhitneyError(f'line {number}: a quotation mark (") is not closed; close or remove it')

    def _is_data(self, number: int, cells: list[str]) -> bool:
        """False for an empty row, a rule, units, a repeated header and what may be a footer."""
        header = self._header
        count = header.count_support_numbers(cells)
        if count == len(header.supports) or self._starts_with_error(cells):
            return True
        filled = [cell.strip() for cell in cells if cell.strip(_RULE_CHARACTERS)]
        if not filled:
            return False
        is_quoted_comment = count == 0 and filled[0].startswith(COMMENT_MARKS)
        if is_quoted_comment:
            return False
        if count > 0:
            is_short_prose = len(cells) < self._width and filled[0][0].isalpha()
            if not is_short_prose:
                return True
        if self._repeats_header(filled):
            return False
        if self._first_row_width:
            self._footer.append(number)
            return False
        # Above the first row there may be units. A mistyped row has digits where they have none.
        support = "".join(cells[i] for i in header.supports if i < len(cells))
        values = [cells[i] for i in header.values if i < len(cells)]
        return any(map(str.isdigit, support)) or any(map(is_number, values))

    def _repeats_header(self, filled: list[str]) -> bool:
        # Each name may be followed by its unit, as a cell of its own.
        stems = [parse_name(cell).stem for cell in filled[: 2 * self._width]]
        header_stems = [name.stem for name in self._header.names]
        return list(filter(None, stems)) == list(filter(None, header_stems))

    def _check_long_row(self, number: int, cells: list[str]) -> None:
        """Refuse too many cells if a number may have been pushed out of the used columns."""
        extras = map(str.strip, cells[self._last_used + 1 :])
        first_extra = next(filter(None, extras), "")
        is_only_padded = not any(map(str.strip, cells[self._width :]))
        may_have_decimal_comma = (
            self._header.delimiter == ","
            and len(cells) != self._first_row_width
            and first_extra[:1].isdigit()
        )
        if is_number(first_extra) and (may_have_decimal_comma or not is_only_padded):
            raise self._wrong_width(number)

    def _check_short_row(self, number: int, count: int) -> None:
        """Refuse a row of only `count` cells, unless it is clear which are which."""
        header = self._header
        is_smaller_polygon = max(header.supports + header.values + header.sigma) < count
        if is_smaller_polygon and count <= self._last_used and not self._is_aligned_by_tabs:
            return
        lacks_support = count <= max(header.supports + header.optional)
        if lacks_support or self._is_aligned_by_tabs:
            raise self._wrong_width(number)
        has_value = count > min(header.values)
        if has_value:
            lacks_used_cell = count <= self._last_used
            if lacks_used_cell and header.delimiter == SPACES:
                raise self._wrong_width(number)
            self._without_extras.append(number)
        elif header.delimiter not in (SPACES, "\t"):  # editors trim white space at the end
            self._without_value.append(number)

    def _wrong_width(self, number: int) -> WhitneyError:
        delimiter = self._header.delimiter
        count = len(split_cells(self._lines[number - 1], delimiter))
        if delimiter == SPACES:
            cure = "write NaN in an empty cell, and quote names and text that have spaces"
        elif delimiter == "," and count > self._width:
            cure = "if the numbers have decimal commas, quote them or separate cells by semicolons"
        else:
            cure = "give every row one cell for each column"
        return WhitneyError(
            f"line {number} has {count} cells, but the header in line {self._header.line} "
            f"has {self._width}; {cure}"
        )


def _label(cells: list[str]) -> str:
    """The first cell that is not empty, as it would stand among the labels of summaries."""
    return next(filter(None, cells), "").strip(" :").lower()
