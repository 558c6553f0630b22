"""The integral of a function over some cells or faces, by their measure."""

import numpy as np

from ...._util.arrays import Array
from ...._util.workers import each
from ....element.adaptive import ACCEPT_A_RULE, FREE_ON_MESHES, settle
from ....element.form_weights import simplex_noise
from ....errors import warn
from ....reference.quadrature import simplex_rule
from ...parts.orienting import one_sided
from ...parts.selection import Faces
from ..regional.cell_form import CellForm, pieces_of, width_of
from .batches import FaceBatch, batches

_FIRST_DEGREE = 3
# A total is worth a warning if it is uncertain by this fraction of the integral of the modulus.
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
        points, quadrature_weights = simplex_rule(faces.m, degree)

        def job(batch: FaceBatch) -> tuple[Array, Array]:
            values = form.values(batch.positions(points), batch.items)
            return batch.items, np.einsum(
                "eq,eqc->ce", batch.maps(points).measures * quadrature_weights, values
            )

        for done, found in each(job, batches(faces, len(points) * form.size, items), workers):
            latest = latest.astype(np.result_type(latest, found), copy=False)
            changes[done] = np.abs(found - latest[:, done]).max(axis=0)
            latest[:, done] = found
        return latest[:, items]

    if degree is not None or faces.m == 0 or count == 0:
        return integrals(np.arange(count), 0 if degree is None else degree).sum(axis=1)
    noise = simplex_noise(faces.geometry.vertices_of(faces.rows), form.trial.precision)
    values, unsettled = settle(integrals, faces.m, _FIRST_DEGREE, noise, free=FREE_ON_MESHES)
    size = np.abs(values).max(axis=0).sum()
    if unsettled and changes.sum() > _WORTH_A_WARNING * size:
        warn(
            f"the quadrature did not settle: the integral is uncertain by at least "
            f"{changes.sum():.1e}. The integrand may jump inside cells, be singular or oscillate "
            "fast",
            cure=["refine the mesh", ACCEPT_A_RULE],
        )
    return values.sum(axis=1)
