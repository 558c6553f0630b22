"""A deformation that gives every cell nearly the shape of the unit simplex, for a while.

The unknowns of a form that is pushed forward from the unit simplex are the same for a cell of any
shape. But on a thin cell `Set` loses the square of the aspect, and so does a value of ``HDiv`` once
it is pulled back. So unknowns are written and read on swollen cells, and checked on the true ones.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import ngsolve
import numpy as np

from .cells import NGSolveCells

# Cells swell by this many times the size of the mesh, which outweighs their own shape.
_FACTOR = 100


def swelling_of(cells: NGSolveCells) -> ngsolve.GridFunction | None:
    """That deformation, which is discontinuous; None for lines, which have no shape."""
    if cells.n == 1:
        return None
    size = _FACTOR * np.ptp(cells.mesh.ngmesh.Coordinates(), axis=0).max()
    unit = ngsolve.specialcf.xref(cells.n)
    steps = [size * unit[axis] if axis < cells.n else 0 for axis in range(cells.d)]
    family = ngsolve.VectorL2 if cells.kind == ngsolve.VOL else ngsolve.VectorSurfaceL2
    swelling = ngsolve.GridFunction(family(cells.mesh, order=1))
    swelling.Set(ngsolve.CoefficientFunction(tuple(steps)), definedon=cells.region)
    return swelling


@contextmanager
def deformed(mesh: ngsolve.Mesh, deformation: ngsolve.GridFunction | None) -> Iterator[None]:
    """Put a deformation in the place of the mesh's own."""
    former = mesh.deformation
    if deformation is not None:
        mesh.SetDeformation(deformation)
    try:
        yield
    finally:
        mesh.UnsetDeformation()
        if former is not None:
            mesh.SetDeformation(former)
