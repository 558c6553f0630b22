"""High-order Whitney forms from integrals or formulas, on simplices and meshes."""

import lazy_loader as _lazy_loader

from . import _moved

# The core needs only NumPy and SciPy, and loads now. The rest loads on first use.
from .element import degrees as _degrees  # noqa: F401
from .mesh import projection as _projection  # noqa: F401

__version__ = "0.1.0"

# The stub beside this file lists the public names, for type checkers and for this call.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_moved.install()
