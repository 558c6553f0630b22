"""The `whitneyfe` command."""

import importlib
import pkgutil

from .app import app, main

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["app", "main"]
