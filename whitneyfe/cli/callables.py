"""Fields written as Python functions in a user's file."""

import sys
from collections.abc import Callable, Mapping
from importlib.machinery import SourceFileLoader
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from .._util.arrays import Array
from ..element.callables import SHAPE_ERRORS
from ..element.forms import ByCell, MeshForm, PlainForm, needs_cells
from ..errors import WhitneyError
from ..io.atomic import as_path

# The file runs under this name, so that its `if __name__ == "__main__"` block does not.
_MODULE = "_whitneyfe_field"


def load_form(reference: str, flag: str = "--field-from") -> MeshForm:
    """The form that ``file.py:name`` names, with its errors turned into one plain line."""
    file, _, name = reference.rpartition(":")
    path = as_path(file)
    if not file or not name.isidentifier():
        raise WhitneyError(f"{flag} takes file.py:name, not {reference!r}")
    if not path.is_file():
        raise WhitneyError(f"{flag}: there is no file {path}")
    found = getattr(_run_file(path), name, None)
    is_constant = isinstance(found, Number | tuple | list | np.ndarray)
    if not (callable(found) or needs_cells(found) or is_constant):
        raise WhitneyError(
            f"{path} defines no callable named {name!r}, nor such a constant, dict or ByCell"
        )
    if isinstance(found, Mapping):
        return {key: _guarded(entry, reference) for key, entry in found.items()}
    return _guarded(found, reference)


def _guarded(given: Any, reference: str) -> PlainForm | ByCell:
    if isinstance(given, ByCell):
        return ByCell(_guarded_function(given.function, reference))
    return _guarded_function(given, reference) if callable(given) else cast(PlainForm, given)


def _guarded_function(function: Callable[..., Any], reference: str) -> Callable[..., Any]:
    def form(*arguments: Array) -> object:
        try:
            return function(*arguments)
        except Exception as error:
            if type(error) in SHAPE_ERRORS:
                raise  # the caller explains the shapes that it passes and expects
            raise WhitneyError(f"{reference} raised {type(error).__name__}: {error}") from error

    return form


def _run_file(path: Path) -> ModuleType:
    """Run a file as Python would import it, but leave no compiled copy beside it."""
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.modules[_MODULE] = module
    # The file may import its neighbours.
    sys.path.append(str(path.resolve().parent))
    try:
        code = SourceFileLoader(_MODULE, str(path)).source_to_code(path.read_bytes(), str(path))
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise WhitneyError(f"{path} raised {type(error).__name__}: {error}") from error
    return module
