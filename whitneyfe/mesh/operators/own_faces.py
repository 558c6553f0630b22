"""Exact integrals over the faces of the mesh itself, which need no geometry."""

import numpy as np

from ... import errors
from ..._util.arrays import Array
from ...errors import WhitneyError
from ..polytopes.lookup import find_parts
from ..polytopes.rings import Rings, Rows, as_rings
from .global_basis import PiecewiseForm
from .projecting.sources import ExactSource


def face_integrals(form: PiecewiseForm, faces: Array) -> Array:
    """The integrals over k-faces with these numbers, for their vertices in ascending order."""
    k = form.basis.k
    return ExactSource(form).weigher(k, np.eye(k + 1)[None]).weigh(faces).values[0]


def row_integrals(form: PiecewiseForm, rows: Rows) -> Array:
    """The integrals over the faces with these rows of point numbers, oriented as given."""
    topology = form.basis.geometry.topology
    k = form.basis.k
    given = as_rings(rows, "faces", topology.point_count)
    _require_sizes(given, k)
    # Codes close or pad a polygon by repeating a point. One that has collapsed carries nothing.
    rings = given.without_repeats() if (given.sizes > k + 1).any() else given
    parts = find_parts(topology, k, rings)
    is_stray = rings.sizes > k
    is_stray[parts.rows] = False
    if len(strays := np.flatnonzero(is_stray)):
        order = ", in their order around a polygon" if rings.sizes[strays[0]] > k + 1 else ""
        raise WhitneyError(
            errors.Rows("rows", strays),
            " of faces are not faces of the mesh, such as the points "
            f"{given.row(strays[0])}; points are numbered from 0{order}",
        )
    integrals = np.zeros(len(rings.sizes), form.dtype)
    np.add.at(integrals, parts.rows, face_integrals(form, parts.faces) * parts.signs)
    return integrals


def _require_sizes(rings: Rings, k: int) -> None:
    is_wrong = rings.sizes < 3 if k == 2 else rings.sizes != k + 1
    if is_wrong.any():
        at = int(np.argmax(is_wrong))
        polygons = ", or be polygons" if k == 2 else ""
        raise WhitneyError(
            f"faces must have shape (M, {k + 1}) for k = {k}{polygons}, but row {at} has "
            f"{rings.sizes[at]} point(s)"
        )
