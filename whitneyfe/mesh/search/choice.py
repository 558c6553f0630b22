"""The search that suits a geometry."""

import numpy as np

from ..._util.arrays import listing
from ...errors import WhitneyError
from ..cells.curved.polynomial import PolynomialGeometry
from ..cells.curved.sphere import SphereGeometry
from ..cells.geometry import Geometry
from ..cells.period import SAME_POINT, neighbouring_shifts
from .clipping import Clipper
from .curved.bulges import PolynomialLocator
from .curved.cones import SphereClipper, SphereLocator
from .curved.cutting import PolynomialClipper
from .location import Locator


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
    """Refuse a periodic mesh if a shift takes a facet of its boundary onto or into it."""
    assert geometry.period is not None
    topology = geometry.topology
    n = topology.n
    facets = topology.boundary_facets()
    if len(facets) == 0:
        return
    centres = geometry.centres(facets, n - 1)
    lengths = np.linalg.norm(geometry.straight.corners(m=1)[1], axis=0)
    locator = locator_of(geometry)
    for shift in neighbouring_shifts(geometry.period.shifts):
        is_met = locator.locate_in_period(centres + shift, SAME_POINT * lengths.min()) >= 0
        if is_met.any():
            first = np.argmax(is_met)
            raise WhitneyError(
                f"the sides do not match: the shift {shift.tolist()} takes the boundary face with "
                f"points {listing(topology.entities(n - 1)[facets[first]])}, at "
                f"{centres[first].tolist()}, onto the mesh but onto none of its faces. Mesh both "
                "sides alike"
            )
