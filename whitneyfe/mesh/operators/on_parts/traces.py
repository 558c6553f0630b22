"""The exact weights of a field on faces of its cells."""

import numpy as np

from ...._util.arrays import Array
from ....errors import WhitneyError
from ....reference.conformity import trimmed_order
from ....reference.traces import local_faces
from ...parts.orienting import oriented
from ...parts.selection import Faces
from ..global_basis import GlobalBasis, PiecewiseForm


def require_trace(k: int, faces: Faces) -> None:
    """Refuse faces on which k-forms vanish."""
    if faces.m < k:
        raise WhitneyError(
            f"{faces.name} has dimension {faces.m}, so a form with k = {k} has no trace there"
        )


def weights_in(form: PiecewiseForm, cells: Array, corners: Array, supports: Array) -> Array:
    """The weights (F, M) on supports (M, k+1, m+1), in the faces `corners` (F, m+1) of cells."""
    shapes = form.basis.local
    units = np.eye(shapes.n + 1)
    weights = np.empty((len(cells), len(supports)), form.dtype)
    keys = corners @ (shapes.n + 1) ** np.arange(corners.shape[1])
    for key, first in zip(*np.unique(keys, return_index=True), strict=True):
        alike = keys == key
        matrix = shapes.weights(supports @ units[corners[first]])
        weights[alike] = form.local_coefficients(cells[alike]) @ matrix.T
    return weights


def oriented_total(form: PiecewiseForm, faces: Faces) -> Array:
    """The integral of a k-form over some k-faces, as they are `oriented`."""
    seen, signs = oriented(faces)
    whole = local_faces(faces.m, faces.m)
    return weights_in(form, seen.cells, seen.corners, whole)[:, 0] @ signs


def trace_order(basis: GlobalBasis, m: int) -> int:
    """The r of a trimmed space that holds the traces on m-faces: the least that is known."""
    unknowns = basis.unknowns
    if unknowns is None or not unknowns.is_continuous:
        return trimmed_order(basis.local)
    return trimmed_order(unknowns.basis(m)) if m >= min(unknowns.per_face) else 1
