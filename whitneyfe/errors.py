"""What the library raises and warns of."""

import contextlib
import functools
import os
import sys
import warnings
from pathlib import Path
from types import FrameType

# Cached properties and context managers put frames of their own between ours.
_OURS = (str(Path(__file__).parent) + os.sep, functools.__file__, contextlib.__file__)


class WhitneyError(ValueError):
    """Input that the library refuses. The message names the cause and the cure."""


class WhitneyWarning(UserWarning):
    """Something that the library repaired or doubts."""


def warn(message: str) -> None:
    """Issue a `WhitneyWarning` that points at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WhitneyWarning, stacklevel=level)
