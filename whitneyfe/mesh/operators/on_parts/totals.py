"""The integral of a function over some cells or faces, by their measure."""

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import EPS
from ...._util.workers import each
from ....element.form_weights import settle
from ....errors import warn
from ....reference.quadrature import simplex_rule
from ...parts.orienting import one_sided
from ...parts.selection import Faces
from ..regional.cell_form import CellForm, pieces_of, width_of
from .batches import Batch, batches

_FIRST_DEGREE = 3
# The round-off of a mean value, in roundings of the coordinates and of the function's values.
_ROUNDINGS = 16
# The values that the rules may take before they must show that they converge.
_FREE_VALUES = 2**20
# A total is worth a warning if it is uncertain by this share of the integral of the modulus.
_WORTH_A_WARNING = 1e-9


def total(f: object, faces: Faces, degree: int | None, workers: int) -> Array:
    """See `Mesh.integrate`. The shape is (C,)."""
    faces = one_sided(faces)
    pieces, labels = pieces_of(f, faces, "the integrand")
    form = CellForm(pieces, labels, faces, width_of(pieces, labels, faces))
    count = len(labels)
    latest = np.zeros((form.size, count))
    changes = np.zeros(count)

    def integrals(items: Array, degree: int) -> Array:
        """Those (C, E) over some of the faces, by one rule."""
        nonlocal latest
        points, shares = simplex_rule(faces.m, degree)

        def job(batch: Batch) -> tuple[Array, Array]:
            values = form.values(batch.positions(points), batch.items)
            return batch.items, np.einsum(
                "eq,eqc->ce", batch.maps(points).measures * shares, values
            )

        for done, found in each(job, batches(faces, len(points) * form.size, items), workers):
            latest = latest.astype(np.result_type(latest, found), copy=False)
            changes[done] = np.abs(found - latest[:, done]).max(axis=0)
            latest[:, done] = found
        return latest[:, items]

    if degree is not None or faces.m == 0 or count == 0:
        return integrals(np.arange(count), 0 if degree is None else degree).sum(axis=1)
    corners = faces.geometry.vertices_of(faces.rows)
    rounding = EPS * np.abs(corners[:, 0]).max(axis=1) / np.ptp(corners, axis=1).max(axis=1)
    noise = _ROUNDINGS * (rounding + form.trial.precision)
    values, unsettled = settle(integrals, faces.m, _FIRST_DEGREE, noise, free=_FREE_VALUES)
    size = np.abs(values).max(axis=0).sum()
    if unsettled and changes.sum() > _WORTH_A_WARNING * size:
        warn(
            f"the quadrature did not settle: the integral is uncertain by at least "
            f"{changes.sum():.1e}. The integrand may jump inside cells, be singular or oscillate "
            "fast; refine the mesh, or pass quadrature_degree= to accept a fixed rule"
        )
    return values.sum(axis=1)
