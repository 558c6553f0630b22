"""What the library raises and warns of.

A message is a sequence of parts. Plain text is the same for every reader. A `Phrase` holds the
arguments that it names, and `Rows` the rows of the caller's data, so that the command can show
flags and lines of a table in their place.
"""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

# Cached properties and context managers put frames of their own between ours.
_OURS = (str(Path(__file__).parent) + os.sep, functools.__file__, contextlib.__file__)


class Phrase:
    """Words that differ between Python and the command.

    Each ``{}`` stands for an argument: first the `names`, and then the `values`. So
    ``Phrase("lower {}", "r")`` is "lower r" or "lower --r", and ``Phrase("pass {}", fill="zero")``
    is "pass fill='zero'" or "pass --fill zero". The value ``...`` gives "fill=" or "--fill".
    `command` has the command's words where more than the arguments differ, and may be empty.
    """

    def __init__(
        self, python: str, /, *names: str, command: str | None = None, **values: object
    ) -> None:
        self.python = python
        self.command = python if command is None else command
        self.names = names
        self.values = values

    def __str__(self) -> str:
        values = ["" if value is ... else repr(value) for value in self.values.values()]
        settings = [f"{name}={value}" for name, value in zip(self.values, values, strict=True)]
        return filled(self.python, [*self.names, *settings])


def filled(template: str, words: Sequence[str]) -> str:
    """Put the words in the place of the first ``{}`` of a template. Other braces stay."""
    first, *rest = template.split("{}", len(words))
    return first + "".join(word + text for word, text in zip(words, rest, strict=False))


def listing(numbers: NDArray[Any], most: int = 8) -> str:
    """The first few of `numbers`, for a message."""
    shown = ", ".join(str(number) for number in numbers[:most].tolist())
    return shown if len(numbers) <= most else f"{shown} and {len(numbers) - most} more"


class Rows(NamedTuple):
    """Rows of the data that the caller gave, from 0, as in "supports 3, 7"."""

    noun: str
    numbers: NDArray[Any]

    def __str__(self) -> str:
        return f"{self.noun} {listing(self.numbers)}"


Cures: TypeAlias = str | Phrase | Sequence[str | Phrase]


class Message(Exception):
    """What errors and warnings say: "<argument> <parts>; <a cure>, or <another>".

    A part is text, a `Phrase`, `Rows`, or another message, to which this one adds its context.
    """

    def __init__(self, *parts: object, argument: str | None = None, cure: Cures = ()) -> None:
        subject = () if argument is None else (Phrase("{} ", argument),)
        self._parts = (*subject, *parts)
        self._cures = (cure,) if isinstance(cure, str | Phrase) else tuple(cure)
        self.args: tuple[Any, ...] = (rendered(self, str, str),)

        self.argument: str | None = argument
        self.rows: NDArray[Any] | None = None
        self.cure: str | None = _alternatives(list(map(str, self._cures))) or None
        for part in parts:
            if isinstance(part, Rows):
                self.rows = part.numbers
            elif isinstance(part, Message):
                self.argument = self.argument or part.argument
                self.rows = part.rows if self.rows is None else self.rows
                self.cure = self.cure or part.cure


def rendered(message: Message, word: Callable[[Any], str], offer: Callable[[Any], str]) -> str:
    """A message's text, by `word` for each part and `offer` for each cure, which may give ""."""
    cause = "".join(
        rendered(part, word, offer) if isinstance(part, Message) else word(part)
        for part in message._parts
    )
    cures = _alternatives([offer(cure) for cure in message._cures])
    return f"{cause}; {cures}" if cures else cause


def _alternatives(cures: list[str]) -> str:
    """As in "a, b, or c"."""
    *others, last = [cure for cure in cures if cure] or [""]
    return f"{', '.join(others)}, or {last}" if others else last


class WhitneyError(ValueError, Message):
    """Input that the library refuses. The message names the cause and the cure.

    It is a `ValueError`. Where they apply, `argument` is the name of the argument at fault, `rows`
    the numbers of the rows of data at fault, and `cure` the advice; otherwise they are None.

    Examples
    --------
    >>> try:
    ...     wf.TrimmedSpace(wf.ReferenceSimplex(2), k=3, r=1)
    ... except wf.WhitneyError as error:
    ...     print(error)
    ...     print(error.argument)
    k = 3 is out of range: it must be from 0 to 2
    k
    """

    __init__ = Message.__init__


class WhitneyWarning(UserWarning, Message):
    """Input that the library repaired, or a result that may be inaccurate.

    It is a `UserWarning`, so the filters of the `warnings` module can silence it or raise it.
    It has the `argument`, `rows` and `cure` of a `WhitneyError`.

    Examples
    --------
    >>> import warnings
    >>> space = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1)
    >>> projector = wf.LeastSquares(space, [[0.0], [0.5], [1.0]])
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", wf.WhitneyWarning)
    ...     u = projector.fit([1, np.nan, 3])
    >>> print(caught[0].message)
    1 of 3 weights are NaN; they count as not measured and are left out
    """

    __init__ = Message.__init__


def warn(*parts: object, argument: str | None = None, cure: Cures = ()) -> None:
    """Issue a `WhitneyWarning` that points at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level += 1
    warnings.warn(WhitneyWarning(*parts, argument=argument, cure=cure), stacklevel=level)
