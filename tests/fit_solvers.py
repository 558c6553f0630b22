"""Making a small fit take the solver of a large one."""

from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def iterating(fallback=False):
    """A context or a decorator in which fits iterate. With `fallback` they may then factorise."""
    limits = {"SMALL": 0, "SMALL_SEPARATOR": 0, "_FEW_CROSSINGS": 0}
    if not fallback:
        limits["LARGEST_SEPARATOR"] = 0
    with patch.multiple("whitneyfe.recovery.fitting.system", **limits):
        yield
