"""Released names of modules that now stand elsewhere.

A pickle names the module of each class, and a program may import a public name from its module.
"""

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "whitneyfe.element.batches": "whitneyfe.element.methods.batches",
    "whitneyfe.element.commuting": "whitneyfe.element.methods.commuting",
    "whitneyfe.element.expansion": "whitneyfe.reference.expansion",
    "whitneyfe.element.faces": "whitneyfe.element.face_rule",
    "whitneyfe.element.least_squares": "whitneyfe.element.methods.least_squares",
    "whitneyfe.io.export": "whitneyfe.io.writing.export",
    "whitneyfe.io.saved_spaces": "whitneyfe.io.saved.spaces",
    "whitneyfe.io.series": "whitneyfe.io.writing.series",
    "whitneyfe.mesh.cells.groups": "whitneyfe.mesh.topology.groups",
    "whitneyfe.mesh.groups": "whitneyfe.mesh.topology.groups",
    "whitneyfe.mesh.projector": "whitneyfe.mesh.projection",
    "whitneyfe.recovery.blockwise.data": "whitneyfe.recovery.local.data",
    "whitneyfe.recovery.data_term": "whitneyfe.recovery.fitting.released",
    "whitneyfe.recovery.fit_engine": "whitneyfe.recovery.fitting.released",
}
_FORMER_FOLDERS = {"whitneyfe.mesh.cells", "whitneyfe.recovery.blockwise"}


class _Aliases(Loader):
    """An import hook that answers an old name with the module under its new name."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name in _FORMER_FOLDERS:
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in _NEW_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW_NAMES[module.__name__])


def install() -> None:
    """Make the old names importable. The hook comes last, so other imports never reach it."""
    sys.meta_path.append(_Aliases())
