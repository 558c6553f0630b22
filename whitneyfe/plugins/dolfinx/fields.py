"""Fields to and from DOLFINx's functions."""

from collections.abc import Callable

import basix
import dolfinx
import numpy as np
from dolfinx.fem import Function, FunctionSpace

from ..._util.arrays import Array
from ..._util.mpi import together
from ..._util.tolerances import SOLVE
from ...errors import WhitneyError
from ...mesh.field import MeshField, piecewise, require_mesh_field
from ...mesh.geometry.maps import transform
from ...mesh.mesh import Mesh
from ...mesh.space import MeshSpace, is_continuous
from ...reference.bases import expand
from ...reference.conformity import trimmed_order
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy, flux_signs
from .._exchange.fields import (
    HostElement,
    HostFunction,
    pair_for_writing,
    read_field,
    require_written,
    sample,
)
from .._exchange.pairing import PairedCells, Pairing
from .._hosts import derivative_name, value_degree
from .cells import DolfinxCells
from .from_mesh import from_dolfinx_mesh

_MAPS = (basix.MapType.identity, basix.MapType.covariantPiola, basix.MapType.contravariantPiola)
# The trimmed and the full families, by what d is.
_FAMILIES = {"curl": ("N1curl", "N2curl"), "div": ("RT", "BDM")}


def to_field(
    function: Function, space: MeshSpace | None = None, *, mesh: Mesh | None = None
) -> MeshField:
    """A DOLFINx function as a `MeshField` with the same values, on the cells that this rank owns.

    Parameters
    ----------
    function : dolfinx.fem.Function
        Real or complex, scalar or a vector, in any polynomial element. Of a mixed one, pass
        ``function.sub(i)``. Its ghost values need not be up to date.
    space : MeshSpace, optional
        The space of the result, which must contain the function. Its cells are some or all of
        those that this rank owns, in any numbering. By default it is the `TrimmedSpace` or
        `FullSpace` that is DOLFINx's space, or the least that holds that.
    mesh : Mesh, optional
        In the place of `space`, just its mesh; by default `from_dolfinx_mesh`.

    Returns
    -------
    MeshField
        Discontinuous scalars are densities on straight cells, and 0-forms on curved ones.

    Notes
    -----
    A vector of Lagrange elements becomes a 1-form. On curved cells it is no form of ours, so
    convert its components. A one-sided surface has no densities; pass a `space` with k = 0 that is
    not conforming.

    On a surface, "RT" and "BDM" are continuous only if neighbouring cells list their vertices in
    the same sense. `to_dolfinx_mesh` sees to that. ``create_submesh`` does not, so functions on its
    surfaces are refused for their jumps.

    Examples
    --------
    >>> from dolfinx import fem
    >>> from whitneyfe.plugins.dolfinx import to_dolfinx_mesh, to_field
    >>> function = fem.Function(fem.functionspace(to_dolfinx_mesh(wf.Mesh.box(2, 2)), ("P", 2)))
    >>> function.interpolate(lambda x: x[0] * x[1])
    >>> to_field(function)([[0.5, 0.4]])
    array([0.2])
    """
    if not isinstance(function, Function):
        raise WhitneyError(
            f"expected a dolfinx.fem.Function, not {type(function).__name__}; interpolate puts an "
            "expression into one"
        )
    current = function.copy()
    current.x.scatter_forward()
    host = _DolfinxFunction(current)
    return read_field(host, space, mesh, lambda: from_dolfinx_mesh(host.cells.mesh))


def to_function(u: MeshField, function_space: FunctionSpace) -> Function:
    """A `MeshField` as a DOLFINx function with the same values.

    Parameters
    ----------
    u : MeshField
        Its mesh has all the cells that this rank owns, in any numbering: it is this rank's part,
        or the whole.
    function_space : dolfinx.fem.FunctionSpace
        It must contain the field; one that does not is an error. It is not mixed, but a part of a
        mixed function can ``interpolate`` the result.

    Returns
    -------
    dolfinx.fem.Function
        A new member of the space, with its ghost values. It is complex if the field is, or if
        DOLFINx's default scalar type is.

    Examples
    --------
    >>> from dolfinx import fem
    >>> from whitneyfe.plugins.dolfinx import to_dolfinx_mesh, to_function
    >>> u = wf.project(lambda x: (3, 4), wf.Mesh.box(2, 1), k=1, r=1)
    >>> function = to_function(u, fem.functionspace(to_dolfinx_mesh(u.mesh), ("N1curl", 1)))
    >>> function.eval([0.5, 0.5, 0], [0])
    array([3., 4.])
    """
    if not isinstance(function_space, FunctionSpace):
        raise WhitneyError(
            "expected a DOLFINx space, such as functionspace(mesh, ('N1curl', 2)), not "
            f"{type(function_space).__name__}"
        )
    if len(function_space.component()):
        raise WhitneyError(
            "a part of a mixed space has no functions; pass a space of that element alone, and "
            "let function.sub(i) interpolate the result"
        )
    comm = function_space.mesh.comm
    with together(comm):
        field_type = piecewise(require_mesh_field(u)).dtype
    values_type = np.result_type(field_type, dolfinx.default_scalar_type)
    is_complex = any(comm.allgather(values_type.kind == "c"))
    real_type = function_space.mesh.geometry.x.dtype
    dtype = np.result_type(real_type, np.complex64) if is_complex else real_type
    function = Function(function_space, dtype=dtype)
    host = _DolfinxFunction(function)

    with together(comm):
        pairing = pair_for_writing(u, host)
        host.interpolate(u, pairing)
    function.x.scatter_forward()
    require_written(u, host, pairing, _own_element(u.space))
    return function


class _DolfinxFunction(HostFunction):
    """See `HostFunction`. It is evaluated on the unit simplex, so no cell's map is inverted."""

    cells: DolfinxCells

    def __init__(self, function: Function) -> None:
        space = function.function_space
        self.cells = cells = DolfinxCells(space.mesh)
        self.comm = space.mesh.comm
        self._function = function
        self._basix = _basix_element(space)
        name = space.ufl_element().family_name
        if self._basix.discontinuous:
            name = "DG" if name == "P" else f"discontinuous {name}"
        self.description = f"({name!r}, {self._basix.degree})"
        shape = tuple(space.value_shape)
        self.value_size = int(np.prod(shape))
        is_vector = shape == (cells.d,) and cells.n > 1
        is_blocked_vector = self._basix.value_size > 1 and space.ufl_element().block_size > 1
        if not (self.value_size == 1 or is_vector) or is_blocked_vector:
            raise WhitneyError(
                f"the DOLFINx space {self.description} has values of shape {shape}, and on cells "
                f"of dimension {cells.n} in {cells.d}-D no form has; take one part with sub"
            )
        self._mapping = _mapping(self._basix, cells.n)
        self.element = self._element()
        if space.element.needs_dof_transformations:
            space.mesh.topology.create_entity_permutations()

    def _table(self, barycentric: Array) -> Array:
        """The components (Q, N, C_ref) of the shape functions on the unit simplex."""
        places = np.ascontiguousarray(barycentric[:, 1:], dtype=self._basix.dtype)
        table = self._basix.tabulate(0, places)[0].astype(float)
        return table @ flux_signs(self.cells.n).T if self._mapping[1] == "flux" else table

    def _element(self) -> HostElement:
        k, proxy = self._mapping
        n = self.cells.n
        degree = self._basix.embedded_superdegree
        conforming = self._basix.sobolev_space != basix.SobolevSpace.L2
        if self.value_size == 1:
            scalar_k = None if self._basix.discontinuous else 0
            return HostElement(scalar_k, None, degree, True, conforming)
        is_trimmed = False
        if k > 0 and degree > 0:
            forms = Expansion.from_dense(n, k, degree, expand(n, k, degree, self._table))
            is_trimmed = trimmed_order(forms, SOLVE * self.cells.precision) <= degree
        return HostElement(max(k, 1), proxy, degree, is_trimmed, conforming)

    def _transformed(self, coefficients: Array, rows: Array, apply: Callable[..., None]) -> Array:
        """Coefficients (E, ...) after one of the element's maps for the orientations of faces."""
        space = self._function.function_space
        coefficients = np.ascontiguousarray(coefficients)
        if space.element.needs_dof_transformations:
            parts = coefficients.reshape(-1).view(coefficients.real.dtype)
            bits = space.mesh.topology.get_cell_permutation_info()[rows]
            apply(parts, bits, parts.size // coefficients.size)
        return coefficients

    def values(self, batch: PairedCells, barycentric: Array) -> Array:
        """See `HostFunction`. Cell e has the functions T_e phi, and c . T_e phi = T_e^T c . phi."""
        space = self._function.function_space
        count = len(batch.rows)
        own = self._function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[batch.rows]]
        coefficients = self._transformed(own, batch.rows, space.element.Tt_apply)
        by_block = coefficients.reshape(count, self._basix.dim, -1)
        components = np.tensordot(by_block, self._table(barycentric), axes=(1, 1))
        components = components.transpose(0, 2, 1, 3).reshape(count, len(barycentric), -1)
        k, proxy = self._mapping
        if k == 0:
            return components
        return transform(batch.host_maps(barycentric).push(k, proxy), components)

    def interpolate(self, u: MeshField, pairing: Pairing) -> None:
        """Set the unknowns of the owned cells to those of a field.

        Basix samples on edges and vertices, where only the cell says which value is meant.
        DOLFINx's own `interpolate` would do, but it refuses the Piola maps on a surface.
        """
        space = self._function.function_space
        unknowns = self._function.x.array.reshape(-1, space.dofmap.bs)
        places = self._basix.points.astype(float)
        points = np.column_stack([1 - places.sum(axis=1), places])
        k, proxy = self._mapping
        for batch in pairing.batches(len(points)):
            count = len(batch.rows)
            values = sample(u, batch, points)
            if k > 0:
                values = transform(batch.host_maps(points).pull(k, proxy), values)
            if proxy == "flux":
                values = values @ flux_signs(self.cells.n)
            # Basix takes one component after the other, and each block on its own.
            by_block = values.transpose(0, 2, 1).reshape(count, space.dofmap.bs, -1)
            local = (by_block @ self._basix.interpolation_matrix.T).astype(unknowns.dtype)
            own = self._transformed(
                local.transpose(0, 2, 1), batch.rows, space.element.Tt_inv_apply
            )
            unknowns[space.dofmap.list[batch.rows]] = own


def _basix_element(space: FunctionSpace) -> "basix.finite_element.FiniteElement":
    """The element of a space, or that of one component if it is blocked."""
    element = space.ufl_element()
    if element.is_mixed:
        raise WhitneyError(
            f"the DOLFINx space is mixed, of {element.num_sub_elements} parts; take one with sub"
        )
    try:
        found = element.basix_element
    except NotImplementedError:
        raise WhitneyError(f"the DOLFINx element {element} has no shape functions") from None
    if found.map_type not in _MAPS or found.polyset_type != basix.PolysetType.standard:
        raise WhitneyError(
            f"the DOLFINx element {element} is no polynomial scalar or vector with the identity "
            "or a Piola map, so no form is like it"
        )
    return found


def _mapping(element: "basix.finite_element.FiniteElement", n: int) -> tuple[int, Proxy]:
    """The k and the proxy of the forms that are mapped to a cell as the element is."""
    if element.map_type == basix.MapType.contravariantPiola:
        return n - 1, "flux"
    return int(element.map_type == basix.MapType.covariantPiola), "components"


def _own_element(space: MeshSpace) -> str:
    """How to name the DOLFINx element that holds one of our spaces."""
    derivative = derivative_name(space.element, "DOLFINx")
    degree = value_degree(space.element, space.basis)
    if space.k == 0 or derivative is None:
        return f"({'Lagrange' if is_continuous(space) and derivative else 'DG'!r}, {degree})"
    trimmed, full = _FAMILIES[derivative]
    own = f"({trimmed if space.element.is_trimmed else full!r}, {degree})"
    return own if is_continuous(space) else f"{own} with discontinuous=True"
