"""Numbers as people and their programs write them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from .text import shown

MAX_NUMBER_LENGTH = 400
MARKS = {".": "point", ",": "comma"}
NOT_MEASURED = {"", "-", "--", "?", ".", "\N{EM DASH}", "nan", "-nan", "+nan", "na", "n/a", "n.a."}
NOT_MEASURED |= {"#n/a", "#nv", "<na>", "null", "none", "missing"}

_SPELLING = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
    "\N{RIGHT SINGLE QUOTATION MARK}",
    "--   '",
) | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # the full-width forms of ASCII


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<part>\d*))?"
        # Fortran leaves out the letter before an exponent of three digits.
        rf"(?:(?:[ed]|(?<=[{mark}\d])(?=[+-][1-3]\d\d$))(?P<power>[+-]?\d+))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r" *+[+-]?[0-9]++\.?[0-9]*+(?:[eE][+-]?[0-9]++)? *+")
_UNUSUAL = re.compile(r"[^0-9eE+\-. \n]")


class Column(NamedTuple):
    """A run of a column's cells, one to a line of `text`, and their lines (M,) in the file."""

    name: str
    text: str
    lines: Array

    def holding(self, mark: str) -> Iterator[tuple[str, str]]:
        """The cells with this character in them, cleaned, each with its place for a message."""
        if mark in self.text:
            for row, cell in enumerate(self.text.split("\n")):
                if mark in cell and mark in (cleaned := _clean(cell)):
                    yield cleaned, self.place(row, cell)

    def place(self, row: int, cell: str) -> str:
        """The start of a message about a cell."""
        return f"line {self.lines[row]}: {shown(cell)} in column {shown(self.name)}"


def _clean(cell: str) -> str:
    cell = cell.split(" #", 1)[0] if cell.lstrip()[:1] != "#" else cell
    return (cell if cell.isascii() else cell.translate(_SPELLING)).strip().strip("'").lower()


def _match(cleaned: str, mark: str) -> re.Match[str] | None:
    match = _GRAMMARS[mark].fullmatch(cleaned) if len(cleaned) <= MAX_NUMBER_LENGTH else None
    if match and match["power"]:
        # "1,234e5" has no thousands, and "12-345" is no Fortran number.
        bare = "e" not in cleaned and "d" not in cleaned
        if match["group"] or (bare and not match["part"]):
            return None
    return match


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    cleaned = _clean(cell)
    return any(_match(cleaned, mark) for mark in MARKS)


def choose_decimal(columns: list[Column], delimiter: str) -> str:
    """The decimal mark that the numbers prove. "1,234" and "1.234" prove nothing."""
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    grouped = False
    for mark in MARKS:
        for cell, place in (pair for column in columns for pair in column.holding(mark)):
            if _EITHER_WAY.fullmatch(cell):
                doubt.setdefault(mark, place)
            elif _match(cell, mark):
                proof[mark] = place
                break
            elif _match(cell, other := ".,".replace(mark, "")):
                proof.setdefault(other, place)
                grouped = True
    if len(proof) == 2:
        raise WhitneyError(
            f"{proof[',']} has a decimal comma, but {proof['.']} has a decimal point; "
            "use one of them throughout"
        )
    # Spreadsheets that write 1.234 for a thousand and more separate cells by semicolons or tabs.
    decimal = next(iter(proof), None if delimiter in ";\t" and doubt else ".")
    for mark, place in doubt.items():
        if mark != decimal and not grouped:
            raise WhitneyError(
                f"{place} is ambiguous: the {MARKS[mark]} may mark decimals or thousands; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
    return decimal or "."


def parse_numbers(column: Column, decimal: str) -> Array:
    """The numbers (M,) of a column, with NaN for those that were not measured."""
    # Where only plain characters are left, `float` reads what `_parse` would, much faster.
    text = column.text.replace(".", "?").replace(",", ".") if decimal == "," else column.text
    text = text.replace("D", "e").replace("d", "e")
    plain, values = text.split("\n"), np.empty(len(column.lines))
    try:
        if _UNUSUAL.search(text):
            raise ValueError
        values[:] = list(map(float, plain))
    except ValueError:
        for row, cell in enumerate(column.text.split("\n")):
            is_plain = _PLAIN.fullmatch(plain[row])
            values[row] = float(plain[row]) if is_plain else _parse(cell, decimal, column, row)
    if np.isinf(values).any():
        row = int(np.argmax(np.isinf(values)))
        place = column.place(row, column.text.split("\n")[row])
        raise WhitneyError(f"{place} is too large for double precision; correct it")
    return values


def _parse(cell: str, decimal: str, column: Column, row: int) -> float:
    cleaned = _clean(cell)
    if cleaned in NOT_MEASURED:
        return np.nan
    if match := _match(cleaned, decimal):
        whole = match["whole"].replace(match["group"] or " ", "")
        return float(f"{match['sign']}{whole}.{match['part'] or 0}e{match['power'] or 0}")
    if is_number(cell):
        cause = f"does not suit a decimal {MARKS[decimal]}; correct it, or check --decimal"
    else:
        cause = "is not a finite number; correct it, or start the line with # to leave it out"
    raise WhitneyError(f"{column.place(row, cell)} {cause}")
