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
    """Input that the library refuses. The message names the cause and the cure.

    It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     wf.TrimmedSpace(wf.ReferenceSimplex(2), k=3, r=1)
    ... except wf.WhitneyError as error:
    ...     print(error)
    k = 3 is out of range: it must be from 0 to 2
    """


class WhitneyWarning(UserWarning):
    """Input that the library repaired, or a result that may be inaccurate.

    It is a `UserWarning`, so the filters of the `warnings` module can silence it or raise it.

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


def warn(message: str) -> None:
    """Issue a `WhitneyWarning` that points at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame = frame.f_back
        level += 1
    warnings.warn(message, WhitneyWarning, stacklevel=level)
