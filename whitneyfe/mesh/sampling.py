"""The values of any form at the same barycentric points of many cells."""

from collections.abc import Callable

from ..element.arrays import Array
from ..element.callables import Form, evaluate_form, require_form
from .field import MeshField
from .space import MeshSpace


def cell_sampler(f: Form, space: MeshSpace, barycentric: Array) -> Callable[[slice], Array]:
    """A function from a run of cells to the values (E, Q, C) of `f` at points (Q, n+1) in each."""
    require_form(f)
    mesh = space.mesh
    if isinstance(f, MeshField) and f.mesh.matches(mesh) and f.space.value_size == space.value_size:
        table = f.space.basis.tabulate(barycentric)
        return lambda cells: f.sample_table(table, cells)

    def sample(cells: slice) -> Array:
        points = mesh.cartesian(barycentric, cells)
        values = evaluate_form(f, points.reshape(-1, mesh.embedding_dim), space.value_size)
        return values.reshape(len(points), len(barycentric), space.value_size)

    return sample
