"""Numbers as people and their programs write them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError
from .text import shown

DecimalMark: TypeAlias = Literal[".", ","]

MARKS: dict[DecimalMark, str] = {".": "point", ",": "comma"}
_OTHER_MARK: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}

# A longer cell is no number, which bounds the time that a pattern takes.
MAX_NUMBER_LENGTH = 400

NOT_MEASURED = {"", "-", "--", "?", ".", "\N{EM DASH}", "nan", "-nan", "+nan", "na", "n/a", "n.a."}
NOT_MEASURED |= {"#n/a", "#nv", "<na>", "null", "none", "missing"}

_FULL_WIDTH_OFFSET = ord("\N{FULLWIDTH DIGIT ZERO}") - ord("0")
_TO_ASCII = {
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{EN DASH}"): "-",
    ord("\N{NO-BREAK SPACE}"): " ",
    ord("\N{NARROW NO-BREAK SPACE}"): " ",
    ord("\N{THIN SPACE}"): " ",
    ord("\N{RIGHT SINGLE QUOTATION MARK}"): "'",
    **{code + _FULL_WIDTH_OFFSET: chr(code) for code in range(ord("!"), ord("~") + 1)},
}


def _grammar(mark: DecimalMark) -> re.Pattern[str]:
    """The pattern of a number in lower case with this decimal mark."""
    separator = rf"[{_OTHER_MARK[mark]} ']"
    thousands = rf"[1-9]\d{{0,2}}(?P<separator>{separator})\d{{3}}(?:(?P=separator)\d{{3}})*"
    digit_follows = rf"(?=[{mark}]?\d)"
    mantissa = rf"(?P<whole>\d*|{thousands})(?:[{mark}](?P<fraction>\d*))?"
    # Fortran leaves out the letter before an exponent of three digits.
    no_letter = rf"(?<=[{mark}\d])(?=[+-][1-3]\d\d$)"
    exponent = rf"(?:[ed]|{no_letter})(?P<power>[+-]?\d+)"
    return re.compile(rf"(?P<sign>[+-]?){digit_follows}{mantissa}(?:{exponent})?")


_GRAMMARS = {mark: _grammar(mark) for mark in MARKS}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN_NUMBER = re.compile(r" *+[+-]?[0-9]++\.?[0-9]*+(?:[eE][+-]?[0-9]++)? *+")
_UNUSUAL_CHARACTER = re.compile(r"[^0-9eE+\-. \n]")


class Column(NamedTuple):
    """A run of a column's cells, one to a line of `text`, and their lines (M,) in the file."""

    name: str
    text: str
    lines: Array

    def cells_with(self, mark: DecimalMark) -> Iterator[tuple[str, str]]:
        """The cells with this character in them, cleaned, each with its place for a message."""
        if mark not in self.text:
            return
        for row, cell in enumerate(self.text.split("\n")):
            if mark in cell and mark in (cleaned := _clean(cell)):
                yield cleaned, self.place(row, cell)

    def place(self, row: int, cell: str) -> str:
        """The start of a message about a cell."""
        return f"line {self.lines[row]}: {shown(cell)} in column {shown(self.name)}"


def _clean(cell: str) -> str:
    """A cell in lower case, without a comment, padding or typographic characters."""
    if not cell.lstrip().startswith("#"):
        cell = cell.split(" #", 1)[0]
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.strip().strip("'").lower()


def _match(cleaned: str, mark: DecimalMark) -> re.Match[str] | None:
    if len(cleaned) > MAX_NUMBER_LENGTH:
        return None
    match = _GRAMMARS[mark].fullmatch(cleaned)
    if match and match["power"]:
        if match["separator"]:  # "1,234e5" has no thousands
            return None
        has_letter = "e" in cleaned or "d" in cleaned
        if not has_letter and not match["fraction"]:  # "12-345" is no Fortran number
            return None
    return match


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    cleaned = _clean(cell)
    return any(_match(cleaned, mark) for mark in MARKS)


class _Evidence(NamedTuple):
    """By mark, the place of a cell that proves it decimal and of one that leaves that open."""

    proofs: dict[DecimalMark, str]
    ambiguous: dict[DecimalMark, str]
    has_thousands: bool


def _gather_evidence(columns: list[Column]) -> _Evidence:
    proofs: dict[DecimalMark, str] = {}
    ambiguous: dict[DecimalMark, str] = {}
    has_thousands = False
    for mark, other in _OTHER_MARK.items():
        cells = (pair for column in columns for pair in column.cells_with(mark))
        for cell, place in cells:
            if _AMBIGUOUS.fullmatch(cell):
                ambiguous.setdefault(mark, place)
            elif _match(cell, mark):
                proofs[mark] = place
                break
            elif _match(cell, other):
                proofs.setdefault(other, place)
                has_thousands = True
    return _Evidence(proofs, ambiguous, has_thousands)


def choose_decimal(columns: list[Column], delimiter: str) -> DecimalMark:
    """The decimal mark that the numbers prove. "1,234" and "1.234" prove nothing."""
    proofs, ambiguous, has_thousands = _gather_evidence(columns)
    if len(proofs) == len(MARKS):
        raise WhitneyError(
            f"{proofs[',']} has a decimal comma, but {proofs['.']} has a decimal point; "
            "use one of them throughout"
        )
    decimal = next(iter(proofs), None)
    # Spreadsheets that write 1.234 for a thousand and more separate cells by semicolons or tabs.
    if decimal is None and delimiter not in (";", "\t"):
        decimal = "."
    for mark, place in ambiguous.items():
        if mark != decimal and not has_thousands:
            raise WhitneyError(
                f"{place} is ambiguous: the {MARKS[mark]} may mark decimals or thousands",
                cure=Phrase(
                    "give the decimal mark with decimal='.' or decimal=','",
                    command="give the decimal mark with --decimal . or --decimal ,",
                ),
            )
    return decimal or "."


def parse_numbers(column: Column, decimal: DecimalMark) -> Array:
    """The numbers (M,) of a column, with NaN for those that were not measured."""
    values = np.empty(len(column.lines))
    values[:] = _parse_cells(column, decimal)
    is_infinite = np.isinf(values)
    if is_infinite.any():
        row = int(np.argmax(is_infinite))
        place = column.place(row, column.text.split("\n")[row])
        raise WhitneyError(f"{place} is too large for double precision; correct it")
    return values


def _parse_cells(column: Column, decimal: DecimalMark) -> list[float]:
    """Where only plain characters are left, `float` reads what `_parse_cell` would, much faster."""
    text = column.text
    if decimal == ",":
        # A point is then no decimal mark, and `float` must not get to see it.
        text = text.replace(".", "?").replace(",", ".")
    text = text.replace("D", "e").replace("d", "e")
    respelled = text.split("\n")
    if not _UNUSUAL_CHARACTER.search(text):
        with suppress(ValueError):
            return list(map(float, respelled))
    cells = column.text.split("\n")
    return [
        float(plain) if _PLAIN_NUMBER.fullmatch(plain) else _parse_cell(cell, decimal, column, row)
        for row, (plain, cell) in enumerate(zip(respelled, cells, strict=True))
    ]


def _parse_cell(cell: str, decimal: DecimalMark, column: Column, row: int) -> float:
    cleaned = _clean(cell)
    if cleaned in NOT_MEASURED:
        return np.nan
    if match := _match(cleaned, decimal):
        whole = match["whole"].replace(match["separator"] or " ", "")
        return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{match['power'] or 0}")
    place = column.place(row, cell)
    if is_number(cell):
        raise WhitneyError(
            f"{place} does not suit a decimal {MARKS[decimal]}",
            cure=["correct it", Phrase("check {}", decimal=...)],
        )
    raise WhitneyError(
        f"{place} is not a finite number",
        cure=["correct it", "start the line with # to leave it out"],
    )
