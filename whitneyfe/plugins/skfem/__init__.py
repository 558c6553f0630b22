"""Whitney forms of any degree in scikit-fem, on lines, triangles and tetrahedra.

`WhitneyElement` is the element and `create_basis` gives it an exact quadrature. `to_field` and
`to_vector` convert between scikit-fem's coefficient vectors and fields.
"""

from .._hosts import require_host

require_host("skfem", "scikit-fem", "skfem")

from .basis import create_basis, quadrature
from .convert import from_skfem_mesh, mesh_space, to_field, to_skfem_mesh, to_vector
from .element import WhitneyElement

__all__ = [
    "WhitneyElement",
    "create_basis",
    "from_skfem_mesh",
    "mesh_space",
    "quadrature",
    "to_field",
    "to_skfem_mesh",
    "to_vector",
]
