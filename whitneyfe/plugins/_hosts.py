"""What the plugins share: finding a host, and describing a space in its terms."""

from importlib import import_module

import numpy as np

from ..element.spaces import FormSpace, require_space
from ..errors import WhitneyError
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace


class MissingHostError(WhitneyError, ModuleNotFoundError):
    """The FEM code that a plugin serves is not installed."""


def require_host(module: str, package: str, extra: str) -> None:
    """Import `module`, or name the extra that brings it."""
    try:
        import_module(module)
    except ModuleNotFoundError as error:
        # A host that is present but broken has its own story to tell.
        if (error.name or "").partition(".")[0] != module:
            raise
        raise MissingHostError(
            f"this needs {package}, which is not installed; "
            f"install it with: pip install 'whitneyfe[{extra}]'"
        ) from None


def derivative_name(space: FormSpace, host: str) -> str | None:
    """What d is to a host: "grad", "curl" or "div", or None for a density.

    A space that vector calculus cannot describe is refused.
    """
    n = require_space(space).simplex.n
    if n > 3:
        raise WhitneyError(
            f"{host} has lines, triangles and tetrahedra, but the space is on a simplex of "
            f"dimension {n}; MeshSpace works in any dimension"
        )
    if space.k == n:
        return None
    if space.proxy == "flux":
        return "div"
    if space.k == 2:
        raise WhitneyError(
            f"to {host} a 2-form in 3-D is its flux vector; build the space with proxy='flux', "
            "which is the default"
        )
    return "curl" if space.k else "grad"


def reference_cell(space: FormSpace, conforming: bool) -> MeshSpace:
    """The space on a mesh of the unit simplex alone, whose unknowns are those of any cell."""
    n = space.simplex.n
    return MeshSpace(Mesh(np.eye(n + 1, n, -1), [list(range(n + 1))]), space, conforming)
