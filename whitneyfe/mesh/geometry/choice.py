"""The search that suits a geometry."""

from .affine.clipping import Clipper
from .affine.location import Locator
from .base import Geometry
from .polynomial.bulges import PolynomialLocator
from .polynomial.cells import PolynomialGeometry
from .polynomial.cutting import PolynomialClipper


def locator_of(geometry: Geometry) -> Locator:
    """What finds the cell of a point."""
    if isinstance(geometry, PolynomialGeometry):
        return PolynomialLocator(geometry)
    return geometry.make_locator()


def clipper_of(locator: Locator) -> Clipper:
    """What cuts supports by the cells of a locator."""
    if isinstance(locator, PolynomialLocator):
        return PolynomialClipper(locator)
    return locator.geometry.make_clipper(locator)
