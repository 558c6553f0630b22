"""The columns of a table that hold the measurements and their standard deviations."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ...errors import Phrase, WhitneyError
from .columns import Name, at_most_one, parse_name
from .text import shown

# A message lists no more of a header's names.
MAX_LISTED = 20

_PART = "(?:re|real|im|imag|imaginary)?"
_SIGMA = ("sigma", "\N{GREEK SMALL LETTER SIGMA}")


class Wanted(NamedTuple):
    """The columns to read.

    Attributes
    ----------
    values : list of str
        The names that the user gave.
    defaults : list of lists of str
        Where there are none, and no column "value", the first of these that the table has.
    directions : list of str
        The names of the components of the direction along which each value was measured.
    degrees : bool
        Whether a longitude and a latitude may stand for the coordinates of a point.
    is_extended : bool
        Whether a name may stand for a family such as Ux, Uy, Uz, and a support may be a polygon,
        a cell by its number, or a point by ParaView's names. `read_table` takes none of those.
    """

    values: Sequence[str] = ()
    defaults: Sequence[Sequence[str]] = ()
    directions: Sequence[str] = ()
    degrees: bool = False
    is_extended: bool = True

    @property
    def first(self) -> str | None:
        """The first name that the user gave, which helps to find the header."""
        return self.values[0] if self.values else None


class Measurand(NamedTuple):
    """A measured quantity: its name, its column or those of its two parts, and its family."""

    name: str
    parts: list[int]
    family: str | None


def find_quantities(names: list[Name], wanted: Wanted) -> list[Measurand]:
    """The quantities that are wanted, among the columns with these names."""
    if not wanted.is_extended:
        return [_single(names, wanted.first)]
    try:
        return families(names, wanted.values or [None])
    except WhitneyError:
        for choice in () if wanted.values else wanted.defaults:
            with suppress(WhitneyError):
                return families(names, choice)
        raise


def families(names: list[Name], wanted: Sequence[str | None]) -> list[Measurand]:
    """The members of the `wanted` families, one after another. None stands for "value"."""
    return [member for name in wanted for member in _family(names, name)]


def sigma_column(stems: dict[int, str], quantity: Measurand) -> list[int]:
    """A sigma with the quantity's name goes before one with its family's, and that a bare one."""
    for name in (quantity.name, quantity.family or "value"):
        base = parse_name(name).stem
        if named := [i for i, stem in stems.items() if stem in (f"{base}sigma", f"sigma{base}")]:
            return named
    return [i for i, stem in stems.items() if stem in _SIGMA]


def _single(names: list[Name], name: str | None) -> Measurand:
    return Measurand(name or "value", _value_columns(names, name), name)


def _family(names: list[Name], name: str | None) -> list[Measurand]:
    """The column of this name, or else those that add an axis or a number to it."""
    label = name or "value"
    try:
        return [_single(names, name)]
    except WhitneyError:
        stem = parse_name(label).stem
        pattern = re.compile(rf"{_PART}{re.escape(stem)}([xyz]|[0-9]+){_PART}")
        matches = (pattern.fullmatch(n.stem) or pattern.fullmatch(n.whole) for n in names)
        suffixes = {match[1] for match in matches if match}
        if not suffixes or any(n.stem == stem for n in names):
            raise
    if all(map(str.isdigit, suffixes)):
        ordered = sorted(suffixes, key=int)
    elif suffixes == set("xyz"[: len(suffixes)]):
        ordered = sorted(suffixes)
    else:
        raise WhitneyError(
            f"the columns of {shown(label)} end in {', '.join(sorted(suffixes))}, which are "
            "neither x, y, z nor all numbers; name each column by an option of its own"
        )
    members = [(f"{label}_{end}", _value_columns(names, stem + end)) for end in ordered]
    return [
        Measurand(names[parts[0]].text if len(parts) == 1 else text, parts, name)
        for text, parts in members
    ]


def _value_columns(names: list[Name], value: str | None) -> list[int]:
    """The column of the value, or those of its real and its imaginary part."""
    wanted = parse_name(value or "value")

    def columns_of_part(*words: str) -> list[int]:
        keys = {key for word in words for key in (wanted.stem + word, word + wanted.stem)}
        if value is None:
            keys.update(words)
        return [i for i, name in enumerate(names) if name.whole in keys or name.stem in keys]

    real = columns_of_part("re", "real")
    imaginary = columns_of_part("im", "imag", "imaginary")
    rest = [(i, name) for i, name in enumerate(names) if i not in real + imaginary]
    as_written = [i for i, name in rest if name.text == value]
    with_unit = [i for i, name in rest if value and name.whole == wanted.whole]
    without_unit = [i for i, name in rest if not wanted.unit and name.stem == wanted.stem]
    plain = as_written or with_unit or without_unit
    if real and imaginary and plain:
        raise WhitneyError(
            f"there is a column {shown(wanted.text)} and also real and imaginary parts; "
            "rename what is not to be read"
        )
    if imaginary and (real or plain):
        return at_most_one(real or plain, names) + at_most_one(imaginary, names)
    if plain:
        return at_most_one(plain, names)
    listed = ", ".join(shown(name.text) for name in names[:MAX_LISTED] if name.text)
    raise WhitneyError(
        f"no column is called {shown(wanted.text)}; the columns are {listed}",
        cure=Phrase("name the one with the measurements by {}", value=...),
    )
