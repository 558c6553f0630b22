"""The names in the header of a table, and the columns that say where the supports are."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ...errors import WhitneyError
from .text import shown

EXAMPLE = "such as x0, y0, x1, y1, value or p0, p1, value"

LONGITUDE = ("lon", "long", "lng", "longitude")
LATITUDE = ("lat", "latitude")

_AXES = "xyz"
_COORDINATE = re.compile(r"(?P<axis>[xyz])(?P<vertex>[0-9]{0,2})")
_POINT = re.compile(r"(?:p|n|v|node|point|vertex)(?P<vertex>[0-9]{1,2})|node|point|vertex")
_UNIT_START = re.compile(r"[(\[{/]")
_PUNCTUATION = re.compile(r"[\s_.:()\[\]{}-]")
# Units that are not degrees east or north.
_OTHER_ANGLE = re.compile(r"(?i)rad|west|south|(?<![a-z])[ws]$")
# ParaView's names for the coordinates.
_PARAVIEW = {"points0": "x", "points1": "y", "points2": "z"}

# For the number of a vertex and a prefix, such as "x" or "node", the columns of that name.
_ByVertex: TypeAlias = dict[tuple[int, str], list[int]]


class Name(NamedTuple):
    """A column's name as written; its letters and digits; those before its unit; that unit."""

    text: str
    whole: str
    stem: str
    unit: str


def fold(text: str) -> str:
    """A text without the differences of letter case and of Unicode's variant forms."""
    return unicodedata.normalize("NFKC", text).casefold()


def parse_name(text: str) -> Name:
    """Take a name such as ``X_0 [m]`` apart."""
    text = text.strip()
    # The prime of u' is no quotation mark.
    if text.startswith(("'", '"')):
        text = text.strip("'\"")
    stem, *unit = _UNIT_START.split(text, maxsplit=1)
    return Name(
        text,
        whole=_PUNCTUATION.sub("", fold(text)),
        stem=_PUNCTUATION.sub("", fold(stem)),
        unit="".join(unit).strip(" )]}"),
    )


def count_known_names(names: list[Name], value: str | None) -> int:
    """How many different names of ours a line holds; 0 unless they are two, or half of it."""
    words = ("value", "sigma", parse_name(value or "value").stem, *LONGITUDE, *LATITUDE)

    def is_known(stem: str) -> bool:
        return stem in words or bool(_COORDINATE.fullmatch(stem) or _POINT.fullmatch(stem))

    count = sum(map(is_known, {name.stem for name in names}))
    return count if count >= min(2, len(names) / 2) else 0


def at_most_one(columns: list[int], names: list[Name]) -> list[int]:
    """Return `columns`, unless two of them claim the same meaning."""
    if len(columns) > 1:
        first, second = (f"{i + 1} ({shown(names[i].text)})" for i in columns[:2])
        raise WhitneyError(f"columns {first} and {second} mean the same; rename or remove one")
    return columns


def support_columns(
    stems: dict[int, str], names: list[Name], is_extended: bool, may_be_degrees: bool
) -> tuple[list[int], int]:
    """The columns that say where the supports are, and the number of coordinates of a vertex.

    `stems` holds those of the `names` that are no values. An extended table may also have
    ParaView's coordinates, or the numbers of cells.
    """
    if is_extended and "x" not in stems.values():
        stems = {i: _PARAVIEW.get(stem, stem) for i, stem in stems.items()}
    numbered: _ByVertex = {}  # x0, y0, x1, y1
    bare: _ByVertex = {}  # x, y
    points: _ByVertex = {}  # p0, p1
    for i, stem in stems.items():
        if match := _COORDINATE.fullmatch(stem):
            coordinates = numbered if match["vertex"] else bare
            coordinates.setdefault((int(match["vertex"] or 0), match["axis"]), []).append(i)
        elif match := _POINT.fullmatch(stem):
            prefix = stem.rstrip("0123456789")
            points.setdefault((int(match["vertex"] or 0), prefix), []).append(i)
    if bare:
        _refuse_rival_supports(stems, bare, numbered, points)
    if numbered or bare:
        return _coordinate_columns(numbered or bare, is_numbered=bool(numbered))
    if points:
        return _point_columns(points), 0
    if may_be_degrees and (angles := _angles(stems, names)):
        return angles, 2
    if is_extended and (cells := [i for i, stem in stems.items() if stem == "cell"]):
        return at_most_one(cells, names), 0
    raise WhitneyError(f"no columns say where the supports are; name them, {EXAMPLE}")


def _angles(stems: dict[int, str], names: list[Name]) -> list[int]:
    """The columns of the longitude and the latitude, if there are both."""
    found = [[i for i, stem in stems.items() if stem in words] for words in (LONGITUDE, LATITUDE)]
    if not all(found):
        return []
    columns = [i for each in found for i in at_most_one(each, names)]
    for name in (names[i] for i in columns):
        if _OTHER_ANGLE.search(name.unit):
            raise WhitneyError(f"the column {shown(name.text)} must be in degrees east or north")
    return columns


def _repeated_prefixes(points: _ByVertex) -> list[str]:
    """The prefixes that name several vertices, once for each of those."""
    prefixes = [prefix for _, prefix in points]
    return [prefix for prefix in prefixes if prefixes.count(prefix) > 1]


def _refuse_rival_supports(
    stems: dict[int, str], bare: _ByVertex, numbered: _ByVertex, points: _ByVertex
) -> None:
    """Beside x0 and x1, a bare x is some extra. Beside x1 alone, or p0 and p1, it is ambiguous."""
    if len({vertex for vertex, _ in numbered}) == 1:
        rival = next(iter(numbered.values()))
    elif not numbered and _repeated_prefixes(points):
        rival = points[max(points)]
    else:
        return
    first_bare = next(iter(bare.values()))
    raise WhitneyError(
        f"{stems[first_bare[0]]!r} suggests points and {stems[rival[0]]!r} "
        "other supports; number the coordinates of every vertex, or rename the extra columns"
    )


def _coordinate_columns(coordinates: _ByVertex, is_numbered: bool) -> tuple[list[int], int]:
    d = 1 + max(_AXES.index(axis) for _, axis in coordinates)
    columns = _complete(coordinates, _AXES[:d], is_numbered)
    vertex_count = len(columns) // d
    if vertex_count > d + 1:
        raise WhitneyError(
            f"a support in {d}-D cannot have {vertex_count} vertices; "
            "the letters x, y, z name the axes and the numbers name the vertices"
        )
    return columns, d


def _point_columns(points: _ByVertex) -> list[int]:
    """The columns with the prefix that names the most vertices."""
    prefixes = [prefix for _, prefix in points]
    commonest = max(dict.fromkeys(prefixes), key=prefixes.count)
    if rivals := [prefix for prefix in _repeated_prefixes(points) if prefix != commonest]:
        raise WhitneyError(
            f"the point numbers may be in the columns {commonest!r} or {rivals[0]!r}; "
            "rename one set"
        )
    chosen = {
        (vertex, prefix): at for (vertex, prefix), at in points.items() if prefix == commonest
    }
    return _complete(chosen, [commonest], is_numbered=True)


def _complete(found: _ByVertex, prefixes: Sequence[str], is_numbered: bool) -> list[int]:
    """The columns for each vertex and prefix, of which none may be missing or repeated."""
    vertices = [vertex for vertex, _ in found]
    first = 0 if 0 in vertices else 1
    columns = []
    for vertex in range(first, max(vertices) + 1):
        for prefix in prefixes:
            matches = found.get((vertex, prefix), [])
            if len(matches) != 1:
                name = f"{prefix}{vertex}" if is_numbered else prefix
                cause = "appears twice; rename one" if matches else "is missing; add or rename it"
                raise WhitneyError(f"the column {name!r} {cause}")
            columns += matches
    return columns
