"""The values of any form at the same barycentric points of many cells."""

from collections.abc import Callable

from ..element.arrays import Array
from ..element.callables import Form, evaluate_form, probe_form, require_form
from ..element.integration import inner_points
from .field import MeshField
from .mesh import Mesh
from .space import MeshSpace


def trial_points(mesh: Mesh) -> Array:
    """A few points inside a mesh, for `probe_form`."""
    return inner_points(mesh.points[mesh.cells[:: max(1, len(mesh.cells) // 16)]])


def cell_sampler(f: Form, space: MeshSpace, barycentric: Array) -> Callable[[slice], Array]:
    """A function from a run of cells to the values (E, Q, C) of `f` at points (Q, n+1) in each."""
    require_form(f)
    mesh = space.mesh
    if isinstance(f, MeshField) and f.mesh.matches(mesh) and f.space.value_size == space.value_size:
        table = f.space.basis.tabulate(barycentric)
        return lambda cells: f.sample_table(table, cells)

    probe_form(f, trial_points(mesh), space.value_size)

    def sample(cells: slice) -> Array:
        points = mesh.cartesian(barycentric, cells)
        values = evaluate_form(f, points.reshape(-1, mesh.embedding_dim), space.value_size)
        return values.reshape(len(points), len(barycentric), space.value_size)

    return sample
