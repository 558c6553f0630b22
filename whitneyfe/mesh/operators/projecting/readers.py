"""Reading the values of a form at points of some faces, on the right side of each face."""

from concurrent.futures import Executor
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import SOLVE_ERROR
from ....element.callables import Form, call_form
from ...geometry.aspect import inradii, longest_edges
from ...geometry.base import Geometry
from ..evaluation import evaluate
from ..global_basis import PiecewiseForm

if TYPE_CHECKING:
    from ...geometry.affine.location import Locator

# A point is looked for this far inside its cell, which is well beyond the slack of the search.
_DEPTH_BY_SIZE = 1e-10
_DEPTH_BY_COORDINATES = SOLVE_ERROR
# A field on curved cells is read up to this fraction of a new cell's size beyond them.
_BEYOND_A_CURVE = 0.1


class Reader(Protocol):
    """The C components (P,) of a form at points (P, d), which may not be finite.

    The points go round the E m-faces with these numbers: point p is in face p mod E.
    """

    def __call__(self, points: Array, m: int, faces: Array) -> list[Array]: ...


class FormulaReader(NamedTuple):
    """A user's callable with `size` components, here or on an executor."""

    form: Form
    size: int
    executor: Executor | None = None

    def __call__(self, points: Array, m: int, faces: Array) -> list[Array]:
        if self.executor is None:
            return call_form(self.form, points, self.size)
        return self.executor.submit(call_form, self.form, points, self.size).result()


class FieldReader(NamedTuple):
    """A field, seen from the cell of `geometry` that owns each face.

    `locator` searches the field's own cells, unless they are the same ones.
    """

    form: PiecewiseForm
    geometry: Geometry
    locator: "Locator | None"

    def __call__(self, points: Array, m: int, faces: Array) -> list[Array]:
        return list(evaluate(self.form, points, self.cells(points, m, faces)).T)

    def cells(self, points: Array, m: int, faces: Array) -> Array:
        """The cells of the field in which it is read."""
        owners, _ = self.geometry.topology.owners(m, faces)
        if self.locator is None:
            return np.tile(owners, len(points) // max(len(owners), 1))
        cells = self.locator.locate(self._drawn_in(points, owners))
        # Where the domains differ a point may be in the field's mesh, and its cell not.
        cells[cells < 0] = self.locator.locate(points[cells < 0], self._tolerance(owners))
        return cells

    def _tolerance(self, cells: Array) -> float:
        """Two meshes of a curved domain differ a little, at the rim or all over a surface."""
        diameter = longest_edges(self.geometry.straight.corners(cells)[1:]).max()
        return float(_BEYOND_A_CURVE * diameter * self.form.basis.geometry.is_bent.any())

    def _drawn_in(self, points: Array, cells: Array) -> Array:
        """The points, moved a little toward the centres of their cells."""
        corners = self.geometry.straight.corners(cells)
        depths = _DEPTH_BY_SIZE * longest_edges(corners[1:])
        depths += _DEPTH_BY_COORDINATES * np.abs(corners[0]).max(axis=0)
        fractions = np.minimum(depths / inradii(corners[1:]), 0.5)[:, None]
        by_cell = points.reshape(-1, len(cells), points.shape[1])
        return (by_cell + fractions * (self.geometry.centres(cells) - by_cell)).reshape(
            points.shape
        )
