"""The search that suits a geometry."""

import numpy as np

from ..._util.arrays import listing
from ...errors import WhitneyError
from .affine.clipping import Clipper
from .affine.location import Locator
from .base import Geometry
from .periodic.period import SAME_POINT
from .polynomial.bulges import PolynomialLocator
from .polynomial.cells import PolynomialGeometry
from .polynomial.cutting import PolynomialClipper
from .sphere.cells import SphereGeometry
from .sphere.cones import SphereClipper, SphereLocator

# About this many cells are tested for lying in another period too.
_TRIAL_CELLS = 64


def locator_of(geometry: Geometry) -> Locator:
    """What finds the cell of a point."""
    if isinstance(geometry, PolynomialGeometry):
        return PolynomialLocator(geometry)
    if isinstance(geometry, SphereGeometry):
        return SphereLocator(geometry)
    geometry.require_affine("locating points")
    return Locator(geometry)


def clipper_of(locator: Locator) -> Clipper:
    """What cuts supports by the cells of a locator."""
    if isinstance(locator, PolynomialLocator):
        return PolynomialClipper(locator)
    if isinstance(locator, SphereLocator):
        return SphereClipper(locator)
    return Clipper(locator)


def require_matching_sides(geometry: Geometry) -> None:
    """Refuse a periodic mesh if a shift takes a cell, or a facet of its boundary, onto it."""
    assert geometry.period is not None
    topology = geometry.topology
    n = topology.n
    locator = locator_of(geometry)
    tolerance = SAME_POINT * np.linalg.norm(geometry.straight.corners(m=1)[1], axis=0).min()
    cells = np.arange(0, len(topology.cells), 1 + len(topology.cells) // _TRIAL_CELLS)
    for m, faces in ((n - 1, topology.boundary_facets()), (n, cells)):
        centres = geometry.centres(faces, m)
        distance = tolerance if m < n else 0.0
        copies, originals = geometry.period.copies(centres[:, None], distance)
        is_met = locator.locate_in_period(copies[:, 0], distance) >= 0
        if len(twice := np.flatnonzero(np.bincount(originals[is_met]) > 1)):
            points = listing(topology.entities(m)[faces[twice[0]]])
            raise WhitneyError(
                f"the sides do not match: a shift takes the face with points {points}, at "
                f"{centres[twice[0]].tolist()}, onto the mesh but onto no face of its boundary. "
                "Mesh both sides alike, one period apart"
            )
