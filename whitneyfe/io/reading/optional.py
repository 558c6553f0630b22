"""The packages that only some formats need."""

from importlib import import_module
from types import ModuleType

from ...errors import WhitneyError


def require_package(name: str) -> ModuleType:
    """Import a package of the extra `formats`."""
    try:
        return import_module(name)
    except ImportError as error:
        raise WhitneyError(
            f"this format needs the package {name}; run pip install 'whitneyfe[formats]'"
        ) from error
