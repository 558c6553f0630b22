"""The mean values of a field over cells."""

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ..._util.workers import each
from ...reference.quadrature import simplex_rule
from ..geometry.maps import transform
from .global_basis import PiecewiseForm


def means(form: PiecewiseForm, parents: Array | None, workers: int) -> Array:
    """See `MeshField.means`. The shape is (cells, C), or (parents, C)."""
    basis = form.basis
    geometry = basis.geometry
    points, weights = simplex_rule(geometry.n, basis.local.degree + geometry.extra_degree)
    table = basis.local.tabulate(points)
    if geometry.is_affine:  # the fast path: one frame acts on the mean of the components
        table = np.tensordot(weights, table, axes=1)[None]
        points = geometry.centre
        weights = np.ones(1)

    def job(cells: slice) -> Array:
        """The integrals of the values, and then of 1."""
        maps = basis.maps(points, cells)
        values = transform(maps.push(basis.k, basis.proxy), form.components(table, cells))
        measures = maps.measures * weights
        return np.column_stack([np.einsum("eq,eqc->ec", measures, values), measures.sum(axis=1)])

    parts = chunks(basis.cell_count, len(points) * basis.value_size)
    integrals = np.concatenate(list(each(job, parts, workers)))
    if parents is not None:
        totals = np.zeros((parents.max() + 1, integrals.shape[1]), integrals.dtype)
        np.add.at(totals, parents, integrals)
        integrals = totals
    with np.errstate(invalid="ignore"):
        return integrals[:, :-1] / integrals[:, -1:]
