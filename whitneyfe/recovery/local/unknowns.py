"""Totals, Whitney forms and norms, in terms of the unknowns of one simplex."""

from functools import lru_cache

import numpy as np

from ..._util.arrays import Array, read_only
from ..._util.tolerances import SOLVE_ERROR
from ...reference.bases import unknown_supports, weight_basis
from ...reference.exterior import compound

# No component counts for less than this fraction of another, which keeps a mass matrix regular.
_REGULARISATION = 4 * SOLVE_ERROR


@lru_cache(maxsize=32)
def total_row(m: int, r: int) -> Array:
    """The row that takes the unknowns of an m-form on an m-simplex to its integral."""
    return read_only(weight_basis(m, m, r).weights(np.eye(m + 1)[None])[0])


@lru_cache(maxsize=32)
def lowest_order(n: int, k: int, r: int) -> Array:
    """The unknowns (faces, N) of the Whitney form of each k-face, in the space of order r."""
    return read_only(
        np.ascontiguousarray(weight_basis(n, k, 1).weights(unknown_supports(n, k, r)).T)
    )


def uniform(m: int, r: int) -> Array:
    """The unknowns of the constant m-form on an m-simplex whose integral is 1."""
    return np.asarray(lowest_order(m, m, r)[0])


def outward_signs(n: int) -> Array:
    """The sign of each facet in the boundary of a simplex. Facet j is opposite vertex n - j."""
    return (-1.0) ** (n - np.arange(n + 1))


def regular_metric(n: int, k: int) -> Array:
    """The products (C, C) of the components of k-forms, if the unit simplex were regular."""
    # Its edges from one vertex have the products 1 + I.
    return compound(np.linalg.inv(1 + np.eye(n)), k)


def component_metrics(push: Array) -> Array:
    """The matrices G (E, C_ref, C_ref) with |u|^2 = c^T G c, where u = `push` (C, C_ref, E) c."""
    metrics = np.einsum("cIe,cJe->eIJ", push, push)
    traces = np.trace(metrics, axis1=1, axis2=2)
    return metrics + _REGULARISATION * traces[:, None, None] * np.eye(metrics.shape[1])
