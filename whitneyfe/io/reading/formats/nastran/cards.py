"""From the text of a Nastran deck to its cards, each a name and a list of fields."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....._util.arrays import Array
from ....encoding import decode
from ...records import NumberType, numbers
from ...source import damaged, lacking
from ...text import plain, with_includes

# A line has the name of its card in 8 columns, and then up to column 72 its fields, small or large.
# Up to column 80 follows a mark, by which a later line continues it.
NAME_WIDTH = 8
FIELDS_END = 72
LINE_END = 80
SMALL_WIDTH = 8
LARGE_WIDTH = 16
FIELD_COUNT = 8  # of a line of small fields

# So many cards may be made by replication.
MAX_REPLICAS = 10**5

EXPAND = "have Nastran expand the deck with ECHO=PUNCH, or write it again from a preprocessor"

Card = tuple[bytes, list[bytes]]

_INCLUDE = re.compile(rb"\n[ \t]*include(?:[ \t,]+|(?=['\"]))('[^']*'|[^\n$]*)", re.IGNORECASE)
_COMMENT = re.compile(rb"\$[^\n]*|\n(?:#|//)[^\n]*")
# A line that ends with a comma may go on with numbers, without a field for a mark.
_RUN_ON = re.compile(rb",[ \t]*\n(?=[ ]{0,7}[-\d.])")
_BULK = re.compile(rb"\n[ \t]*BEGIN[ \t]+BULK", re.IGNORECASE)
_END = re.compile(rb"\n[ \t]*ENDDATA", re.IGNORECASE)


def bulk_data(data: bytes, path: Path) -> tuple[bytes, bool]:
    """What stands before ENDDATA and from any BEGIN BULK on, in upper case, and whether it ends."""
    text, *rest = _END.split(b"\n" + plain(data), maxsplit=1)
    # What is included among the commands that precede the bulk data need not be at hand.
    commands_end = _BULK.search(text) or re.search(rb"(?i)\n[ \t]*CEND", text)
    cut = commands_end.start() if commands_end else 0
    commands = with_includes(text[:cut], path, _INCLUDE, may_be_missing=True)
    text = (commands + with_includes(text[cut:], path, _INCLUDE)).upper()
    start = _BULK.search(text)
    text, *included_rest = _END.split(text[start.start() if start else 0 :], maxsplit=1)
    return text, bool(rest or included_rest)


def cards(text: bytes) -> list[Card]:
    """The name and the fields of each card, with its continuation lines."""
    found: list[Card] = [(b"", [])]
    waiting: dict[bytes, list[bytes]] = {}  # by mark, the fields that are to be continued
    fields: list[bytes] = []
    text = _RUN_ON.sub(b",", _COMMENT.sub(b"", text))
    for line in text.expandtabs(SMALL_WIDTH).split(b"\n"):
        if not line.strip():
            continue
        if line.startswith(b"+") and len(fields) % FIELD_COUNT:  # the other half of a large line
            line = b"*" + line[1:]
        head, row, mark = _free_fields(line) if b"," in line[:FIELDS_END] else _fixed_fields(line)
        if head[:1] in (b"", b"+", b"*"):
            fields = waiting.pop(head[1:].strip(), fields)
            fields += row
        else:
            fields = row
            found.append((head.rstrip(b"* "), fields))
        if len(mark) > 1:
            waiting[mark[1:].strip()] = fields
    return found


def _fixed_fields(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """The head of a line, in which a star makes the fields large, those fields, and its mark."""
    head = line[:NAME_WIDTH].strip()
    if b" " in head.rstrip(b"* ") and head[:1] not in b"+*":  # spaces alone separate its fields
        return _free_fields(b",".join(line.split()))
    width = LARGE_WIDTH if b"*" in head else SMALL_WIDTH
    row = [line[at : at + width].strip() for at in range(NAME_WIDTH, FIELDS_END, width)]
    return head, row, line[FIELDS_END:LINE_END].rstrip()


def _free_fields(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """Like `_fixed_fields`, for fields between commas. A short line is filled with blanks."""
    head, *row = (field.strip() for field in line.rstrip(b", ").split(b","))
    if b" " in head.rstrip(b"* "):
        head, *leading = head.split()
        row = leading + row
    count = FIELD_COUNT // 2 if b"*" in head else FIELD_COUNT
    is_last_of_line = len(row) == count + 1 and not row[-1].isdigit() and b"." not in row[-1]
    is_early_mark = bool(row) and re.fullmatch(rb"\+([A-Z].*)?", row[-1])
    mark = row.pop() if is_last_of_line or is_early_mark else b""
    return head, row + [b""] * (-len(row) % count if row else count), mark


def replicated(all_cards: list[Card], wanted: frozenset[bytes]) -> Iterator[Card]:
    """The cards, with those that have `wanted` names spelled out where they copy the one before.

    A field = is copied, == copies the rest, and *x adds x. A card =n does the same n more times.
    """
    name = b""
    fields: list[bytes] = []
    rule: list[bytes] = []
    room = MAX_REPLICAS
    for head, row in all_cards:
        is_copy = head.startswith(b"=")
        name = name if is_copy else head
        if name not in wanted or not (is_copy or re.search(rb"[=*]", b"".join(row))):
            fields = row
            yield head, row
            continue
        count = int(head.strip(b"=()") or 1) if is_copy else 1
        rule = row if any(row) else rule
        room -= count
        has_continuation = max(len(rule), len(fields)) > FIELD_COUNT
        if room < 0 or has_continuation or not rule or b"%" in b"".join(rule):
            raise lacking(f"a replication of {decode(name)} that is long or of a rare form", EXPAND)
        for _ in range(count):
            fields = _replica(fields, rule)
            yield name, fields


def _replica(fields: list[bytes], rule: list[bytes]) -> list[bytes]:
    new: list[bytes] = []
    for i, entry in enumerate(rule):
        if entry == b"==":
            return new + fields[i:]
        if entry.startswith(b"*"):
            total = _numbers([fields[i] or b"0", entry.strip(b"*()") or b"0"], float).sum()
            new.append(b"%.17g" % total)
        else:
            new.append(fields[i] if entry == b"=" else entry)
    return new


class CardTable(NamedTuple):
    """The cards of one name: their fields, places in the deck, and offsets of their labels."""

    rows: list[list[bytes]]
    places: list[int]
    offsets: list[int]

    def numbers(self, which: slice, kind: NumberType = int, blank: bytes = b"0") -> Array:
        """The numbers (N, m) in some fields of each card."""
        padding = [b""] * which.stop
        fields = [field or blank for row in self.rows for field in (row + padding)[which]]
        return _numbers(fields, kind).reshape(len(self.rows), -1)

    def labels(self, which: slice) -> Array:
        """Like `numbers`, but distinct from the labels of other superelements."""
        return self.numbers(which) + np.array(self.offsets)[:, None]


def _numbers(fields: list[bytes], kind: NumberType) -> Array:
    """The number (N,) in each field. Old decks have blanks in exponents, as in 1.5E 3."""
    values = numbers(re.sub(rb"([ED+-]) +", rb"\1", b" ".join(fields)), kind)
    if len(values) != len(fields):
        raise damaged("its fields are not in their columns")
    return values
