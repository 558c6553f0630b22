"""Exact integrals over the faces of the mesh itself, which need no geometry."""

import numpy as np

from ..._util.arrays import Array, listing
from ...errors import WhitneyError
from ...reference.exterior import permutation_signs
from ..cells.geometry import Geometry
from .global_basis import PiecewiseForm
from .projecting.sources import ExactSource


def face_integrals(form: PiecewiseForm, faces: Array) -> Array:
    """The integrals over k-faces with these numbers, for their vertices in ascending order."""
    k = form.basis.k
    return ExactSource(form).weigher(k, np.eye(k + 1)[None]).weigh(faces).values[0]


def row_integrals(form: PiecewiseForm, rows: Array) -> Array:
    """The integrals over the faces with these rows (M, k+1) of point numbers, oriented as given."""
    topology = form.basis.geometry.topology
    faces = topology.find(rows)
    if len(strays := np.flatnonzero(faces < 0)):
        raise WhitneyError(
            f"rows {listing(strays)} of faces are not faces of the mesh, such as the points "
            f"{rows[strays[0]].tolist()}; points are numbered from 0"
        )
    return face_integrals(form, faces) * permutation_signs(topology.ranks(rows))


def natural_signs(geometry: Geometry, m: int, faces: Array, name: str) -> Array:
    """The signs that orient cells positively, and facets on the boundary outward."""
    topology = geometry.topology
    n = topology.n
    if m == n:
        return geometry.orientation[faces]
    if m < n - 1 or not np.isin(faces, topology.boundary_facets()).all():
        raise WhitneyError(
            f"group {name!r} is neither cells nor a part of the boundary, so it has no one "
            "orientation; pass its rows, each oriented as you mean it, as faces="
        )
    cells, numbers = topology.owners(m, faces)
    # The facet opposite vertex i has the sign (-1)^i, and facet j is opposite vertex n - j.
    return geometry.orientation[cells] * (-1.0) ** (n - numbers)
