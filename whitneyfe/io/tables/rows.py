"""The rows below the header of a table: which lines are data, and which cell is in which column."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from ...errors import WhitneyError, warn
from .header import Header, parse_name
from .numbers import Column, is_number
from .text import COMMENT_MARKS, SPACES, in_lines, shown, split_cells, split_evenly

MAX_CELL_LINES = 100
RUN = 2**13

# The line numbers of some rows, and the cells of each used column in them.
Run: TypeAlias = tuple[Sequence[int], Sequence[Sequence[str]]]

_ORDINARY_STARTS = frozenset("0123456789")
_ODD_START = re.compile(r"\n(?![ -]*+[0-9])")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]{3,9}[!?]|#{3,}")
_SUMMARIES = {"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt"}
_SUMMARIES |= {"mean", "average", "median", "min", "max", "count"}


def _label(cells: list[str]) -> str:
    return next(filter(None, cells), "").strip(" :").lower()


class Rows:
    """Reads the used columns, in runs, so that only their text is kept."""

    def __init__(self, lines: list[str], header: Header) -> None:
        self.lines, self.header = lines, header
        self.width, self.last_used = len(header.names), max(header.used)
        gaps = not all(name.text for name in header.names[1 : self.last_used])
        self.is_aligned_by_tabs = header.delimiter == "\t" and gaps
        self.done = header.line
        self.first_width = 0
        self.watch_summaries = False
        self.footer: list[int] = []
        self.cut_short: list[int] = []
        self.commented_out: list[int] = []
        self.summaries: list[int] = []
        # A row without its last, unused cells may as well have lost an earlier one, if those
        # unused cells could pass for numbers.
        self.lack_extras: list[int] = []
        self.has_extras = self.has_numeric_extras = False

    def columns(self) -> list[list[Column]]:
        """For each run of rows, the columns `header.used`."""
        header, runs = self.header, []
        while self.done < len(self.lines):
            stop = min(self.done + (RUN if self.first_width else 1), len(self.lines))
            numbers, cells = self._regular_run(stop) or self._run(stop)
            if numbers:
                lines = np.array(numbers)
                texts = zip(header.used, map("\n".join, cells), strict=True)
                runs.append([Column(header.names[i].text, text, lines) for i, text in texts])
        if not runs:
            raise WhitneyError(
                f"there are no rows of numbers below the header in line {header.line}"
            )
        shifted = self.lack_extras if self.has_numeric_extras else []
        if header.delimiter == SPACES and self.lack_extras and (shifted or not self.has_extras):
            raise self._misfit(self.lack_extras[0])
        for lines_of_kind, doubt in (
            (self.footer, "left out as a footer, with no coordinates or point numbers"),
            (self.summaries, "left out as totals or statistics, by the label"),
            (shifted, "fewer cells than the header has; the last ones are taken to be empty"),
            (self.cut_short, "the row ends before its value, and counts as not measured"),
            (self.commented_out, "left out as a comment; quote a label that begins like one"),
        ):
            if lines_of_kind:
                warn(f"{in_lines(np.array(lines_of_kind))}: {doubt}")
        return runs

    def _regular_run(self, stop: int) -> Run | None:
        """The lines up to `stop` in bulk, unless one of them needs a closer look."""
        header, width = self.header, self.width
        if not self.first_width or self.footer:
            return None
        cells = split_evenly(self.lines[self.done : stop], header.delimiter, width)
        if cells is None or _ODD_START.search("\n" + "\n".join(cells[header.places[0] :: width])):
            return None
        if header.places[0] > 0:
            labels = {_label([cell]) for cell in set(cells[::width])}
            if "" in labels or not labels.isdisjoint(_SUMMARIES):
                return None
        self._note_extras(cells[self.last_used + 1 :: width] if self.last_used + 1 < width else [])
        numbers, self.done = range(self.done + 1, stop + 1), stop
        return numbers, [cells[i::width] for i in header.used]

    def _run(self, stop: int) -> Run:
        rows = list(self._rows(stop))
        return [number for number, _ in rows], list(zip(*(row for _, row in rows), strict=True))

    def _numbered(self, stop: int) -> Iterator[tuple[int, str]]:
        while self.done < min(stop, len(self.lines)):
            self.done += 1
            yield self.done, self.lines[self.done - 1]

    def _note_extras(self, cells: list[str]) -> None:
        """Take note of cells of the first column after those that are used."""
        if cells and not self.has_numeric_extras:
            self.has_extras, self.has_numeric_extras = True, any(map(is_number, set(cells)))

    def _rows(self, stop: int) -> Iterator[tuple[int, tuple[str, ...]]]:
        header, width = self.header, self.width
        delimiter, pick, place = header.delimiter, itemgetter(*header.used), header.places[0]
        for number, line in self._numbered(stop):
            cells = split_cells(line, delimiter)
            if line.lstrip().startswith(COMMENT_MARKS) and self._is_comment(number, line, cells):
                continue
            if '"' in line and cells[-1].endswith("\n"):
                cells = self._continued(number, line)
            is_summary = _label(cells) in _SUMMARIES
            if not self.first_width:
                # Where the first row is a "mean" too, that is a kind of measurement.
                self.watch_summaries = not is_summary
            elif self.watch_summaries and is_summary:
                self.summaries.append(number)
                continue
            ordinary = len(cells) == width and cells[place].lstrip(" -")[:1] in _ORDINARY_STARTS
            if not ordinary and not self._is_data(number, cells):
                continue
            if self.footer:
                raise WhitneyError(
                    f"line {self.footer[0]}: {shown(self.lines[self.footer[0] - 1])} has no "
                    "coordinates or point numbers; complete it, or start it with # to leave it out"
                )
            self.first_width = self.first_width or len(cells)
            self._note_extras(cells[self.last_used + 1 : self.last_used + 2])
            if len(cells) != width:
                self._check_width(number, cells)
            if len(cells) > self.last_used:
                yield number, pick(cells)
            else:
                yield number, tuple(cells[i] if i < len(cells) else "" for i in header.used)

    def _is_comment(self, number: int, line: str, cells: list[str]) -> bool:
        header = self.header
        if self._starts_with_error(cells):
            return False
        if header.count_places(cells) < len(header.places):
            return True
        # "#7" may be the label of a row as well as a row that was commented out.
        attached = not line.lstrip().lstrip("#%/!").startswith(" ")
        if attached and 0 not in header.used and len(cells) == self.width:
            self.commented_out.append(number)
        return True

    def _starts_with_error(self, cells: list[str]) -> bool:
        """Whether this is a row whose first cell, such as #N/A, only looks like a comment."""
        return (
            len(cells) >= self.width
            and _SPREADSHEET_ERROR.fullmatch(cells[0].strip()) is not None
            and any(is_number(cells[i]) for i in self.header.used)
        )

    def _continued(self, number: int, line: str) -> list[str]:
        """The cells of a row in which a quoted cell goes on over the next lines."""
        header = self.header
        for _, following in self._numbered(number + MAX_CELL_LINES):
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
        if count == len(header.places) or self._starts_with_error(cells):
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
        if any(letter.isdigit() for i in header.places if i < len(cells) for letter in cells[i]):
            return True
        return any(i < len(cells) and is_number(cells[i]) for i in header.values)

    def _check_width(self, number: int, cells: list[str]) -> None:
        """Refuse a row with too few or too many cells, unless it is clear which are which."""
        header, count = self.header, len(cells)
        if count > self.width:
            beyond = next(filter(None, map(str.strip, cells[self.last_used + 1 :])), "")
            padded = not any(map(str.strip, cells[self.width :]))
            shifted = header.delimiter == "," and count != self.first_width and beyond[:1].isdigit()
            if is_number(beyond) and (shifted or not padded):
                raise self._misfit(number)
        elif count <= max(header.places) or self.is_aligned_by_tabs:
            raise self._misfit(number)
        elif count > min(header.values):
            if count <= self.last_used and header.delimiter == SPACES:
                raise self._misfit(number)
            self.lack_extras.append(number)
        elif header.delimiter not in (SPACES, "\t"):
            self.cut_short.append(number)

    def _misfit(self, number: int) -> WhitneyError:
        delimiter = self.header.delimiter
        count = len(split_cells(self.lines[number - 1], delimiter))
        cure = "give every row one cell for each column"
        if delimiter == SPACES:
            cure = "write NaN in an empty cell, and quote names and text that have spaces"
        elif delimiter == "," and count > self.width:
            cure = "if the numbers have decimal commas, quote them or separate cells by semicolons"
        return WhitneyError(
            f"line {number} has {count} cells, but the header in line {self.header.line} "
            f"has {self.width}; {cure}"
        )
