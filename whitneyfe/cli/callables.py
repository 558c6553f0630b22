"""Fields written as Python functions in a user's file."""

import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

from .._util.arrays import Array
from ..element.callables import SHAPE_ERRORS, Form
from ..errors import WhitneyError
from ..io.atomic import as_path

# The file runs under this name, so that its `if __name__ == "__main__"` block does not.
_MODULE = "_whitneyfe_field"


def load_callable(reference: str) -> Form:
    """The callable that ``file.py:name`` names, with its errors turned into one line."""
    file, _, name = reference.rpartition(":")
    path = as_path(file)
    if not file or not name.isidentifier():
        raise WhitneyError(f"--field-from takes file.py:name, not {reference!r}")
    if not path.is_file():
        raise WhitneyError(f"--field-from: there is no file {path}")
    function = getattr(_run_file(path), name, None)
    if not callable(function):
        raise WhitneyError(f"{path} defines no callable named {name!r}")

    def form(points: Array) -> object:
        try:
            return function(points)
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
