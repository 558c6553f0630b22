"""The values of any form at the same barycentric points of many cells."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._util.arrays import Array, Which
from ...element.callables import Form, evaluate_form, probe_form
from ...element.form_weights import inner_points
from ..geometry.base import Geometry
from .global_basis import PiecewiseForm
from .regional.cell_form import CellForm

# A user's callable, a form by region, or a field on the same cells, which needs no search.
Sampled: TypeAlias = Form | CellForm | PiecewiseForm
Sampler: TypeAlias = Callable[[Which], Array]

_TRIAL_CELLS = 16


def trial_points(geometry: Geometry) -> Array:
    """A few points inside a mesh, for `probe_form`."""
    count = len(geometry.topology.listed_cells)
    cells = np.arange(0, count, max(1, count // _TRIAL_CELLS))
    inside = inner_points(np.eye(geometry.n + 1)[None])
    return geometry.positions(inside, cells)[:, 0]


def cell_sampler(f: Sampled, geometry: Geometry, barycentric: Array, size: int) -> Sampler:
    """A function from a run of cells to the values (E, Q, size) of `f` at points (Q, n+1)."""
    if isinstance(f, PiecewiseForm):
        table = f.basis.local.tabulate(barycentric)
        return lambda cells: f.sample(barycentric, cells, table)

    if isinstance(f, CellForm):
        return lambda cells: f.values(geometry.positions(barycentric, cells), cells)

    probe_form(f, trial_points(geometry), size)

    def sample(cells: Which) -> Array:
        points = geometry.positions(barycentric, cells)
        values = evaluate_form(f, points.reshape(-1, geometry.d), size)
        return values.reshape(len(points), len(barycentric), size)

    return sample
