"""The header of a table, and how it is found among the titles and comments above the numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...errors import WhitneyError, warn
from .columns import (
    EXAMPLE,
    LONGITUDE,
    Name,
    at_most_one,
    count_known_names,
    fold,
    parse_name,
    support_columns,
)
from .numbers import is_number
from .quantities import Measurand, Wanted, families, find_quantities, sigma_column
from .text import (
    DELIMITERS,
    SPACES,
    has_open_quotation,
    shown,
    split_cells,
    starts_like_comment,
    uncommented,
)

# The search ends after this many lines, or characters.
MAX_TITLE_LINES = 1000
MAX_TITLE_LENGTH = 200_000

# The most characters and lines of a header, and the most characters of a name before its unit.
MAX_HEADER_LENGTH = 20_000
MAX_HEADER_LINES = 17
MAX_NAME_LENGTH = 79

# Only the latest few candidates compete, so that a long preamble costs little.
MAX_CANDIDATES = 16

# A line without any of these words is no header.
_HINT = re.compile(
    r"(?<![a-z])(?:[xyz]|[pnv][ _.-]?[0-9]|node|point|vertex|value|cell|lat|latitude)(?![a-z])"
)

# A polygon has at least so many points, if the table has columns for more.
_LEAST_CORNERS = 3


@dataclass(frozen=True)
class Header:
    """The header of a table. Columns are given by their positions, from 0.

    Attributes
    ----------
    line : int
        Its last line, counted from 1.
    delimiter : str
        What separates its cells.
    names : list of Name
        The name of each column.
    supports : list of int
        The coordinates, vertex by vertex, or else the point numbers.
    d : int
        The number of coordinates of a vertex; 0 for point numbers.
    optional : list of int
        Further point numbers, which only the larger polygons have.
    quantities : list of Measurand
        What is measured in each row.
    sigmas : list of lists of int
        For each quantity, the column of its standard deviation, or none.
    directions : list of int
        The components of the direction along which it is measured.
    """

    line: int
    delimiter: str
    names: list[Name]
    supports: list[int]
    d: int
    optional: list[int]
    quantities: list[Measurand]
    sigmas: list[list[int]]
    directions: list[int]

    @cached_property
    def values(self) -> list[int]:
        """The columns of all quantities and directions."""
        return _columns_of(self.quantities) + self.directions

    @cached_property
    def sigma(self) -> list[int]:
        """The distinct columns of standard deviations."""
        return sorted({i for column in self.sigmas for i in column})

    @cached_property
    def used(self) -> list[int]:
        """The columns that are read."""
        return self.supports + self.values + self.sigma + self.optional

    @property
    def in_degrees(self) -> bool:
        """Whether the supports are points, by their longitudes and latitudes."""
        return self.names[self.supports[0]].stem in LONGITUDE

    def count_support_numbers(self, cells: Sequence[str]) -> int:
        """How many of a row's coordinates or point numbers look like numbers."""
        return sum(i < len(cells) and is_number(cells[i]) for i in self.supports)

    def has_whole_support(self, cells: Sequence[str]) -> bool:
        """Whether all of a row's coordinates or point numbers look like numbers."""
        return self.count_support_numbers(cells) == len(self.supports)

    def warn_of_units(self) -> None:
        """Warn of columns that should share a unit and name different ones."""
        # The brackets of "E (real)" hold no unit.
        is_complex = any(len(quantity.parts) == 2 for quantity in self.quantities)
        measured = [] if is_complex else self.values + self.sigma
        # The units of two angles may well differ, as degrees_east and degrees_north do.
        for columns in ([] if self.in_degrees else self.supports, measured):
            names = [self.names[i] for i in columns]
            by_unit = {name.unit: name.text for name in names if name.unit}
            if "%" in by_unit:  # a relative sigma differs even from a value without a unit
                by_unit.setdefault(names[0].unit, names[0].text)
            if len(by_unit) > 1:
                first, second, *_ = map(shown, by_unit.values())
                warn(f"the columns {first} and {second} differ in unit, and are not converted")


class _Candidate(NamedTuple):
    """A line that could be the header, and whether it is written as a comment."""

    header: Header
    is_comment: bool


def find_header(lines: list[str], wanted: Wanted) -> Header:
    """The header that best suits the first row of numbers. Titles and comments may precede it."""
    candidates: list[_Candidate] = []
    # Of the lines that fail as a header, the one with the most known names explains why.
    most_known = 0
    complaint = WhitneyError(
        f"no header was found; above the numbers, and within the first {MAX_TITLE_LINES} lines, "
        f"add a line that names the columns, {EXAMPLE}"
    )
    for number, line in _title_lines(lines):
        is_comment = starts_like_comment(line)
        if not is_comment and (header := _best_for_row(line, candidates)):
            return header
        for delimiter, names, last_line in _splittings(lines, number, wanted.first):
            try:
                header = _interpret(last_line, delimiter, names, wanted)
            except WhitneyError as error:
                known = count_known_names(names, wanted.first)
                if known > most_known:
                    most_known = known
                    complaint = WhitneyError(f"line {number}: ", error)
            else:
                candidates.append(_Candidate(header, is_comment))
                del candidates[:-MAX_CANDIDATES]
    # No row suits any candidate. Reading the rows under the fullest one will tell what is wrong.
    if candidates:
        fullest = max(candidates, key=lambda one: (len(one.header.used), not one.is_comment))
        if len(fullest.header.used) >= most_known:
            return fullest.header
    raise complaint


def _interpret(line: int, delimiter: str, names: list[Name], wanted: Wanted) -> Header:
    """The header with these names, if they say where the supports and the values are."""
    quantities = find_quantities(names, wanted)
    directions = _columns_of(families(names, wanted.directions))
    values = _columns_of(quantities) + directions
    if len(set(values)) < len(values):
        twice = next(i for i in values if values.count(i) > 1)
        raise WhitneyError(f"the column {shown(names[twice].text)} is named twice")
    stems = {i: name.stem for i, name in enumerate(names) if i not in values}
    supports, d = support_columns(stems, names, wanted.is_extended, wanted.degrees)
    least = _LEAST_CORNERS if wanted.is_extended and not d else len(supports)
    required, optional = supports[:least], supports[least:]
    sigmas = [at_most_one(sigma_column(stems, quantity), names) for quantity in quantities]
    return Header(line, delimiter, names, required, d, optional, quantities, sigmas, directions)


def _columns_of(quantities: list[Measurand]) -> list[int]:
    return [i for quantity in quantities for i in quantity.parts]


def _title_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The lines that are searched, with their numbers from 1."""
    searched = 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        if len(line) > MAX_HEADER_LENGTH:
            continue
        searched += len(line)
        if searched > MAX_TITLE_LENGTH:
            return
        yield number, line


def _best_for_row(line: str, candidates: list[_Candidate]) -> Header | None:
    """The header that suits this line best, if it is a row of numbers under any."""
    ranked = []
    for header, is_comment in candidates:
        cells = split_cells(line, header.delimiter)
        count = header.count_support_numbers(cells)
        width_difference = abs(len(cells) - len(header.names))
        has_same_width = width_difference == 0
        has_whole_support = count == len(header.supports)
        # Tabs keep an empty cell that splitting at white space would lose.
        has_gap = header.delimiter == "\t" and count > 0 and has_same_width and not is_comment
        if has_whole_support or has_gap:
            # A line of prose may name the columns too, but among other words.
            is_prose = is_comment and not has_same_width
            spare_words = width_difference if header.delimiter == SPACES else 0
            rank = (not is_prose, not is_comment, -spare_words, header.line, len(header.used))
            ranked.append((rank, header))
    if not ranked:
        return None
    _, best = max(ranked, key=lambda pair: pair[0])
    return best


def _splittings(
    lines: list[str], number: int, value: str | None
) -> Iterator[tuple[str, list[Name], int]]:
    """Each delimiter that splits a line, the names that it gives, and their last line."""
    line = lines[number - 1]
    folded = fold(line)
    names_value = value and fold(value) in folded
    if not (names_value or _HINT.search(folded)):
        return
    if starts_like_comment(line):
        line = uncommented(line)
    for delimiter in DELIMITERS:
        cells, last_line = _wrapped_cells(line, lines, number, delimiter)
        if delimiter == SPACES:
            cells = _attach_units(cells)
        while delimiter == "," and cells and not cells[-1].strip():
            cells.pop()
        if len(cells) > 1:
            yield delimiter, [parse_name(cell) for cell in cells], last_line


def _wrapped_cells(
    text: str, lines: list[str], number: int, delimiter: str
) -> tuple[list[str], int]:
    """The cells that begin with the `text` of line `number`, and the line on which they end.

    A spreadsheet quotes a name that is wrapped over several lines.
    """
    cells = split_cells(text, delimiter)
    last_line = number
    limit = min(number - 1 + MAX_HEADER_LINES, len(lines))
    while has_open_quotation(cells) and last_line < limit:
        following = lines[last_line]
        if len(text) + len(following) > MAX_HEADER_LENGTH:
            break
        text = f"{text} {following}"
        last_line += 1
        cells = split_cells(text, delimiter)
    return cells, last_line


def _attach_units(words: list[str]) -> list[str]:
    """Join what stands in brackets to the name before it."""
    names: list[str] = []
    for word in words:
        name = names[-1] if names else ""
        is_in_brackets = sum(map(name.count, "([")) > sum(map(name.count, ")]"))
        is_unit = is_in_brackets or word.startswith(("(", "["))
        if is_unit and 0 < len(name) <= MAX_NAME_LENGTH:
            names[-1] += " " + word
        else:
            names.append(word)
    return names
