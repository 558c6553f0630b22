"""Finding the header of a table, and what its columns mean."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...errors import WhitneyError, warn
from .numbers import is_number
from .text import COMMENT_MARKS, DELIMITERS, SPACES, shown, split_cells

MAX_TITLE_LINES = 1000
MAX_HEADER_LENGTH = 20_000
MAX_TITLE_LENGTH = 200_000

_AXES = "xyz"
_COORDINATE = re.compile(r"([xyz])([0-9]{0,2})")
_POINT = re.compile(r"(?:p|n|v|node|point|vertex)([0-9]{1,2})|node|point|vertex")
_HINT = re.compile(r"(?<![a-z])(?:[xyz]|[pnv][ _.-]?[0-9]|node|point|vertex|value)(?![a-z])")
_UNIT = re.compile(r"[(\[{/]")
_EXAMPLE = "such as x0, y0, x1, y1, value or p0, p1, value"


class Name(NamedTuple):
    """A column's name as written; its letters and digits; those before its unit; that unit."""

    text: str
    whole: str
    stem: str
    unit: str


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def parse_name(text: str) -> Name:
    """Take a name such as ``X_0 [m]`` apart."""
    text = text.strip().strip("'\"")
    stem, *unit = _UNIT.split(text, maxsplit=1)
    whole, stem = (re.sub(r"[\s_.:()\[\]{}-]", "", _fold(part)) for part in (text, stem))
    return Name(text, whole, stem, "".join(unit).strip(" )]}"))


@dataclass(frozen=True)
class Header:
    """The header of a table. Columns are given by their positions, from 0.

    Attributes
    ----------
    line : int
        Its last line, counted from 1.
    places : list of int
        The coordinates, vertex by vertex, or else the point numbers.
    d : int
        The number of coordinates of a vertex; 0 for point numbers.
    values : list of int
        The value, or its real and imaginary parts.
    sigma : list of int
        One column or none.
    """

    line: int
    delimiter: str
    names: list[Name]
    places: list[int]
    d: int
    values: list[int]
    sigma: list[int]

    @cached_property
    def used(self) -> list[int]:
        """The columns that are read."""
        return self.places + self.values + self.sigma

    def count_places(self, cells: Sequence[str]) -> int:
        """How many of a row's coordinates or point numbers look like numbers."""
        return sum(i < len(cells) and is_number(cells[i]) for i in self.places)

    def doubt_units(self) -> None:
        """Warn of columns that should share a unit and name different ones."""
        # The brackets of "E (real)" hold no unit.
        measured = self.values + self.sigma if len(self.values) == 1 else []
        for columns in (self.places, measured):
            names = [self.names[i] for i in columns]
            units = {name.unit: name.text for name in names if name.unit}
            if "%" in units:  # a relative sigma differs even from a value without a unit
                units.setdefault(names[0].unit, names[0].text)
            if len(units) > 1:
                first, second, *_ = map(shown, units.values())
                warn(f"the columns {first} and {second} differ in unit, and are not converted")


def find_header(lines: list[str], value: str | None) -> Header:
    """The header that best suits the first row of numbers. Titles and comments may precede it."""
    found: list[tuple[Header, bool]] = []
    nearest, complaint, searched = 0, "", 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        if len(line) > MAX_HEADER_LENGTH:
            continue
        if (searched := searched + len(line)) > MAX_TITLE_LENGTH:
            break
        commented = line.lstrip().startswith(COMMENT_MARKS)
        if found and not commented and (header := _best_for(line, found)):
            return header
        for delimiter, names, last in _readings(lines, number, commented, value):
            try:
                # Only the latest few compete, so that a long preamble costs little.
                found = [*found[-15:], (_interpret(last, delimiter, names, value), commented)]
            except WhitneyError as error:
                if (count := _likeness(names, value)) > nearest:
                    nearest, complaint = count, f"line {number}: {error}"
    if found:
        header = max(found, key=lambda pair: (len(pair[0].used), not pair[1]))[0]
        if len(header.used) >= nearest:
            return header
    raise WhitneyError(
        complaint
        or f"no header was found; above the numbers, and within the first {MAX_TITLE_LINES} lines, "
        f"add a line that names the columns, {_EXAMPLE}"
    )


def _best_for(line: str, found: list[tuple[Header, bool]]) -> Header | None:
    best, best_rank = None, None
    for header, commented in found:
        cells = split_cells(line, header.delimiter)
        count = header.count_places(cells)
        # Tabs keep an empty cell that splitting at white space would lose.
        has_gap = header.delimiter == "\t" and count > 0 and len(cells) == len(header.names)
        if count == len(header.places) or (has_gap and not commented):
            # A line of prose may name the columns too, but among other words.
            fits = len(cells) == len(header.names) or not commented
            spare = abs(len(cells) - len(header.names)) if header.delimiter == SPACES else 0
            rank = (fits, not commented, -spare, header.line, len(header.used))
            if best_rank is None or rank > best_rank:
                best, best_rank = header, rank
    return best


def _readings(
    lines: list[str], number: int, commented: bool, value: str | None
) -> Iterator[tuple[str, list[Name], int]]:
    """Each delimiter that splits a line, the names that it gives, and their last line."""
    line = lines[number - 1]
    if not (_HINT.search(_fold(line)) or (value and _fold(value) in _fold(line))):
        return
    if commented:
        line = line.lstrip().lstrip("#%/!")
    for delimiter in DELIMITERS:
        text, last = line, number
        cells = split_cells(text, delimiter)
        # A spreadsheet quotes a name that is wrapped over several lines.
        while cells and cells[-1].endswith("\n") and last < min(number + 16, len(lines)):
            if len(text) + len(lines[last]) > MAX_HEADER_LENGTH:
                break
            text, last = f"{text} {lines[last]}", last + 1
            cells = split_cells(text, delimiter)
        if delimiter == SPACES:
            cells = _attach_units(cells)
        while delimiter == "," and cells and not cells[-1].strip():
            cells.pop()
        if len(cells) > 1:
            yield delimiter, [parse_name(cell) for cell in cells], last


def _attach_units(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        last = names[-1] if names else ""
        is_open = sum(map(last.count, "([")) > sum(map(last.count, ")]"))
        if 0 < len(last) < 80 and (is_open or word.startswith(("(", "["))):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _likeness(names: list[Name], value: str | None) -> int:
    """How many different names of ours a line holds; 0 unless they are two, or half of it."""
    ours = ("value", "sigma", parse_name(value or "value").stem)
    stems = {name.stem for name in names}
    count = sum(bool(s in ours or _COORDINATE.fullmatch(s) or _POINT.fullmatch(s)) for s in stems)
    return count if count >= min(2, len(names) / 2) else 0


def _interpret(line: int, delimiter: str, names: list[Name], value: str | None) -> Header:
    values = _value_columns(names, value)
    base = parse_name(value or "value").stem
    others = {i: name.stem for i, name in enumerate(names) if i not in values}
    own = [i for i, stem in others.items() if stem in (f"{base}sigma", f"sigma{base}")]
    plain = [i for i, stem in others.items() if stem in ("sigma", "\N{GREEK SMALL LETTER SIGMA}")]
    places, d = _place_columns(others)
    return Header(line, delimiter, names, places, d, values, _at_most_one(own or plain, names))


def _at_most_one(columns: list[int], names: list[Name]) -> list[int]:
    if len(columns) > 1:
        first, second = (f"{i + 1} ({shown(names[i].text)})" for i in columns[:2])
        raise WhitneyError(f"columns {first} and {second} mean the same; rename or remove one")
    return columns


def _value_columns(names: list[Name], value: str | None) -> list[int]:
    wanted = parse_name(value or "value")

    def part(*words: str) -> list[int]:
        keys = {key for word in words for key in (wanted.stem + word, word + wanted.stem)}
        keys |= set(words if value is None else ())
        return [i for i, name in enumerate(names) if name.whole in keys or name.stem in keys]

    real, imaginary = part("re", "real"), part("im", "imag", "imaginary")
    rest = [(i, name) for i, name in enumerate(names) if i not in real + imaginary]
    plain = (
        [i for i, name in rest if name.text == value]
        or [i for i, name in rest if value and name.whole == wanted.whole]
        or [i for i, name in rest if not wanted.unit and name.stem == wanted.stem]
    )
    if real and imaginary and plain:
        raise WhitneyError(
            f"there is a column {shown(wanted.text)} and also real and imaginary parts; "
            "rename what is not to be read"
        )
    if imaginary and (real or plain):
        return _at_most_one(real or plain, names) + _at_most_one(imaginary, names)
    if plain:
        return _at_most_one(plain, names)
    listed = ", ".join(shown(name.text) for name in names[:20] if name.text)
    raise WhitneyError(
        f"no column is called {shown(wanted.text)}; the columns are {listed}. "
        "Name the one with the measurements by --value"
    )


def _place_columns(stems: dict[int, str]) -> tuple[list[int], int]:
    """The columns that say where the supports are, and the number of coordinates of a vertex."""
    numbered: dict[tuple[int, str], list[int]] = {}
    plain: dict[tuple[int, str], list[int]] = {}
    points: dict[tuple[int, str], list[int]] = {}
    for i, stem in stems.items():
        if match := _COORDINATE.fullmatch(stem):
            kind = numbered if match[2] else plain
            kind.setdefault((int(match[2] or 0), match[1]), []).append(i)
        elif match := _POINT.fullmatch(stem):
            points.setdefault((int(match[1] or 0), stem.rstrip("0123456789")), []).append(i)
    families = [name for _, name in points]
    family = max(dict.fromkeys(families), key=families.count, default="")
    several = families.count(family) > 1
    if plain and (len({number for number, _ in numbered}) == 1 or (several and not numbered)):
        other = next(iter(numbered.values())) if numbered else points[max(points)]
        raise WhitneyError(
            f"{stems[next(iter(plain.values()))[0]]!r} suggests points and {stems[other[0]]!r} "
            "other supports; number the coordinates of every vertex, or rename the extra columns"
        )
    if coordinates := numbered or plain:
        axes = _AXES[: 1 + max(_AXES.index(axis) for _, axis in coordinates)]
        columns = _complete(coordinates, axes, bool(numbered))
        if len(columns) > len(axes) * (len(axes) + 1):
            raise WhitneyError(
                f"a support in {len(axes)}-D cannot have {len(columns) // len(axes)} vertices; "
                "the letters x, y, z name the axes and the numbers name the vertices"
            )
        return columns, len(axes)
    if not points:
        raise WhitneyError(f"no columns say where the supports are; name them, {_EXAMPLE}")
    if rivals := [name for name in families if name != family and families.count(name) > 1]:
        raise WhitneyError(
            f"the point numbers may be in the columns {family!r} or {rivals[0]!r}; rename one set"
        )
    return _complete({key: i for key, i in points.items() if key[1] == family}, [family], True), 0


def _complete(
    found: dict[tuple[int, str], list[int]], letters: Sequence[str], numbered: bool
) -> list[int]:
    """The columns for each vertex and letter, of which none may be missing or repeated."""
    columns = []
    for number in range(min(1, min(found)[0]), max(found)[0] + 1):
        for letter in letters:
            name, held = f"{letter}{number if numbered else ''}", found.get((number, letter), [])
            if len(held) != 1:
                cause = "appears twice; rename one" if held else "is missing; add or rename it"
                raise WhitneyError(f"the column {name!r} {cause}")
            columns += held
    return columns
