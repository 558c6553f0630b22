"""High-order Whitney forms from integrals or formulas, on simplices and meshes."""

from .element.batches import fit_batches
from .element.commuting import CommutingLS
from .element.degrees import cross_validate, degree_sweep
from .element.fields import Field
from .element.least_squares import ConstrainedLS, Interpolant, LeastSquares, WeightedLS
from .element.projector import Projector
from .element.selection import Fekete, Leja, Random, mock_chebyshev
from .element.simplex import ReferenceSimplex
from .element.spaces import FormSpace, TrimmedSpace
from .element.supports import Minimal, Redundant, SupportSet, Uniform
from .errors import WhitneyError, WhitneyWarning
from .mesh.field import MeshField
from .mesh.groups import Group
from .mesh.mesh import Mesh
from .mesh.projection import MeshProjector, project
from .mesh.space import MeshSpace

__version__ = "0.1.0"

__all__ = [
    "CommutingLS",
    "ConstrainedLS",
    "Fekete",
    "Field",
    "FormSpace",
    "Group",
    "Interpolant",
    "LeastSquares",
    "Leja",
    "Mesh",
    "MeshField",
    "MeshProjector",
    "MeshSpace",
    "Minimal",
    "Projector",
    "Random",
    "Redundant",
    "ReferenceSimplex",
    "SupportSet",
    "TrimmedSpace",
    "Uniform",
    "WeightedLS",
    "WhitneyError",
    "WhitneyWarning",
    "cross_validate",
    "degree_sweep",
    "fit_batches",
    "mock_chebyshev",
    "project",
]
