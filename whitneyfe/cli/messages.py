"""The library's errors and warnings as a command shows them: with flags, and lines of a table."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from ..errors import Message, Phrase, Rows, WhitneyError, WhitneyWarning, filled, rendered

# The keywords whose flag is not the same word. The first flag that a command has is taken.
_FLAGS = {"file_format": ["--format"], "order": ["--support-order", "--order"]}
# The flags that turn a switch off.
_OPPOSITES = {"conforming": "--cell-by-cell"}


class _AboutTable(NamedTuple):
    """A message whose rows are on these `lines` of a table."""

    message: Message
    lines: Array | None

    def __str__(self) -> str:
        return str(self.message)


def in_flags(message: Message, flags: Collection[str], lines: Array | None = None) -> str:
    """A message for a command that has these `flags`, less the cures that need any other."""

    def word(part: object) -> str:
        if isinstance(part, _AboutTable):
            return in_flags(part.message, flags, part.lines)
        if isinstance(part, Rows) and lines is not None:
            return _on_lines(part, lines)
        said = _with_flags(part, flags) if isinstance(part, Phrase) else None
        return str(part) if said is None else said

    def offer(cure: str | Phrase) -> str:
        return cure if isinstance(cure, str) else _with_flags(cure, flags) or ""

    return rendered(message, word, offer)


def _with_flags(phrase: Phrase, flags: Collection[str]) -> str | None:
    """The command's words for a phrase, or None if it lacks the flag for one of the arguments."""
    words = []
    for keyword, value in (dict.fromkeys(phrase.names, ...) | phrase.values).items():
        names = _FLAGS.get(keyword, ["--" + keyword.replace("_", "-")])
        if value is False:
            names = [_OPPOSITES.get(keyword, "")]
        flag = next((name for name in names if name in flags), None)
        if flag is None:
            return None
        words.append(flag + _as_typed(value))
    return filled(phrase.command, words)


def _as_typed(value: object) -> str:
    """What follows a flag that is given this value."""
    if value is ... or isinstance(value, bool):
        return ""
    is_word = isinstance(value, str) and value.isidentifier()
    return f" {value}" if is_word else f" {value!r}"


def _on_lines(rows: Rows, lines: Array) -> str:
    """As in "supports on lines 5, 9". Several rows may come from one line."""
    numbers = np.array(list(dict.fromkeys(lines[rows.numbers].tolist())))
    return str(Rows(f"{rows.noun} on {'lines' if len(numbers) > 1 else 'line'}", numbers))


@contextmanager
def naming_lines(path: Path, lines: Array | None) -> Iterator[None]:
    """Let errors and warnings name the `lines` (M,) of a table in the place of its M rows."""

    def show_warning(message: Any, *more: Any) -> None:
        is_ours = isinstance(message, WhitneyWarning)
        show(WhitneyWarning(_AboutTable(message, lines)) if is_ours else message, *more)

    show = warnings.showwarning
    warnings.showwarning = show_warning  # type: ignore[assignment]
    try:
        yield
    except WhitneyError as error:
        raise WhitneyError(f"{path}: ", _AboutTable(error, lines)) from None
    finally:
        warnings.showwarning = show
