"""Fields to and from NGSolve's grid functions."""

from functools import cached_property
from typing import Any

import ngsolve
import numpy as np

from ..._util.arrays import Array
from ...errors import WhitneyError
from ...mesh.field import MeshField, piecewise, require_mesh_field
from ...mesh.geometry.maps import CellMaps, transform
from ...mesh.mesh import Mesh
from ...mesh.space import MeshSpace, is_continuous
from ...reference.exterior import Proxy, flux_signs
from ...reference.frames import Frames
from ...reference.lattice import minimal_count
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
from .cells import NGSolveCells, elements
from .from_mesh import from_ngsolve_mesh, restricted
from .polynomials import piecewise_polynomial
from .swelling import deformed, swelling_of

# NGSolve's types of spaces, and their names: for a mesh that fills its space, and for a surface.
_ANYWHERE = {"h1ho": "H1", "hcurlho": "HCurl", "VectorH1": "VectorH1"}
_IN_VOLUME = _ANYWHERE | {"hdivho": "HDiv", "l2ho": "L2", "VectorL2": "VectorL2"}
_ON_SURFACE = _ANYWHERE | {"hdivhosurface": "HDivSurface", "l2surf": "SurfaceL2"}
_DISCONTINUOUS = ("L2", "SurfaceL2", "VectorL2")
# What `Periodic`, `Discontinuous` and `Compress` put before the type of a space.
_WRAPPERS = ("Periodic", "Discontinuous", "wrapped-")
# With these flags a space keeps its type, and loses some of its continuity.
_BREAKING_FLAGS = ("discontinuous", "highest_order_dc")


def to_field(
    function: ngsolve.GridFunction, space: MeshSpace | None = None, *, mesh: Mesh | None = None
) -> MeshField:
    """An NGSolve grid function as a `MeshField` with the same values.

    Parameters
    ----------
    function : ngsolve.GridFunction
        Real or complex, in ``H1``, ``HCurl``, ``HDiv``, ``L2`` or their kin for vectors and
        surfaces. Of a product of spaces, pass one of its ``components``.
    space : MeshSpace, optional
        The space of the result, which must contain the function. Its cells are some or all of
        NGSolve's, in any numbering. By default it is the `TrimmedSpace` or `FullSpace` that is
        NGSolve's space, or the least that holds that.
    mesh : Mesh, optional
        In the place of `space`, just its mesh. By default that is `from_ngsolve_mesh`, periodic if
        NGSolve's space is, and with just the cells on which that is defined.

    Returns
    -------
    MeshField
        Discontinuous scalars are densities on straight cells, and 0-forms on curved ones.

    Notes
    -----
    A vector of Lagrange elements becomes a 1-form. On curved cells it is no form of ours, so
    convert its components. A one-sided surface has no densities; pass a `space` with k = 0 that is
    not conforming.

    A conversion in either direction deforms NGSolve's mesh for a moment, so no other thread may use
    that mesh meanwhile. A mesh with a perfectly matched layer is refused until ``UnSetPML`` is
    called.

    A function whose order varies from cell to cell needs a `space` of its highest order.

    Examples
    --------
    >>> import ngsolve
    >>> from whitneyfe.plugins.ngsolve import to_field, to_ngsolve_mesh
    >>> function = ngsolve.GridFunction(ngsolve.H1(to_ngsolve_mesh(wf.Mesh.box(2, 2)), order=2))
    >>> function.Set(ngsolve.x * ngsolve.y)
    >>> to_field(function)([[0.5, 0.4]])
    array([0.2])
    """
    if not isinstance(function, ngsolve.GridFunction):
        raise WhitneyError(
            f"expected an ngsolve.GridFunction, not {type(function).__name__}; Set puts a "
            "CoefficientFunction into one"
        )
    if len(function.vecs) > 1:
        raise WhitneyError(
            f"the grid function holds {len(function.vecs)} functions, as with multidim=; copy one "
            "of its vecs into a grid function of its own"
        )
    host = _NGSolveFunction(function)
    is_periodic = "Periodic" in function.space.type

    def own_mesh() -> Mesh:
        whole = from_ngsolve_mesh(host.cells.mesh, periodic=is_periodic)
        return whole if host.domain is None else restricted(whole, host.domain)

    return read_field(host, space, mesh, own_mesh)


def to_grid_function(u: MeshField, space: ngsolve.FESpace) -> ngsolve.GridFunction:
    """A `MeshField` as an NGSolve grid function with the same values.

    Parameters
    ----------
    u : MeshField
        Its mesh has all the cells on which the space is defined, in any numbering.
    space : ngsolve.FESpace
        It must contain the field; one that does not is an error. A complex field needs
        ``complex=True``.

    Returns
    -------
    ngsolve.GridFunction
        A new member of the space. It has the values of `u` on Dirichlet boundaries too.

    Examples
    --------
    >>> import ngsolve
    >>> from whitneyfe.plugins.ngsolve import to_grid_function, to_ngsolve_mesh
    >>> u = wf.project(lambda x: (-x[:, 1], x[:, 0]), wf.Mesh.box(2, 2), k=1, r=1)
    >>> host = to_ngsolve_mesh(u.mesh)
    >>> function = to_grid_function(u, ngsolve.HCurl(host, order=0))
    >>> round(ngsolve.Integrate(ngsolve.curl(function), host), 12)
    2.0
    """
    if not isinstance(space, ngsolve.FESpace):
        raise WhitneyError(
            f"expected an NGSolve space, such as HCurl(mesh, order=2), not {type(space).__name__}"
        )
    is_complex = piecewise(require_mesh_field(u)).dtype.kind == "c"
    if is_complex and not space.is_complex:
        raise WhitneyError(
            "the field is complex, so a real NGSolve space does not contain it; build the space "
            "with complex=True, or pass u.real"
        )
    function = ngsolve.GridFunction(space)
    host = _NGSolveFunction(function)
    pairing = pair_for_writing(u, host)
    f = _coefficient_function(u, host, pairing).Compile()
    with deformed(space.mesh, host.swelling):
        function.Set(f, definedon=host.cells.region)
    require_written(u, host, pairing, _own_element(u.space))
    return function


class _NGSolveFunction(HostFunction):
    """See `HostFunction`. NGSolve maps it to a cell like forms with the k and proxy `mapping`."""

    cells: NGSolveCells

    def __init__(self, function: ngsolve.GridFunction) -> None:
        space = function.space
        self.cells = NGSolveCells(space.mesh)
        self.comm = None
        family = _family(space, self.cells)
        self._function = function
        self.value_size = function.dim
        self.description = f"{family}(order={space.globalorder})"
        if self.value_size not in (1, self.cells.d) or self.cells.n == 1 < self.value_size:
            raise WhitneyError(
                f"the NGSolve space {self.description} has {self.value_size} components, and on "
                f"cells of dimension {self.cells.n} in {self.cells.d}-D no form has"
            )
        self.mapping = _mapping(space, family, self.cells.n)
        self.domain = _domain(space, self.cells)
        self.element = _element(self, space, family)

    @cached_property
    def swelling(self) -> ngsolve.GridFunction | None:
        """See `swelling_of`."""
        return swelling_of(self.cells)

    def values(self, batch: PairedCells, barycentric: Array) -> Array:
        """See `HostFunction`."""
        return self.cells.evaluate(self._function, barycentric, batch.rows)

    def values_to_fit(self, batch: PairedCells, barycentric: Array) -> Array:
        """See `HostFunction`. They are pulled back from swollen cells, and pushed by our maps."""
        if self.mapping[0] == 0 or self.swelling is None:
            return self.values(batch, barycentric)
        cells = self.cells
        jacobian = ngsolve.specialcf.JacobianMatrix(cells.d, cells.n)
        with deformed(cells.mesh, self.swelling):
            values = self.values(batch, barycentric)
            jacobians = cells.evaluate(jacobian, barycentric, batch.rows)
        swollen = CellMaps(Frames(jacobians.reshape(-1, cells.d, cells.n).T), len(barycentric))
        components = transform(swollen.pull(*self.mapping), values)
        return transform(batch.host_maps(barycentric).push(*self.mapping), components)


def _family(space: ngsolve.FESpace, cells: NGSolveCells) -> str:
    """The name of a space's class, without its wrappers."""
    kind = space.type
    for wrapper in _WRAPPERS:
        kind = kind.replace(wrapper, "")
    known = _IN_VOLUME if cells.kind == ngsolve.VOL else _ON_SURFACE
    if kind not in known:
        raise WhitneyError(
            f"the NGSolve space is a {type(space).__name__}, and on cells of dimension {cells.n} "
            f"in {cells.d}-D only {', '.join(known.values())} are converted; of a product of "
            "spaces, take one of its components"
        )
    return known[kind]


def _mapping(space: ngsolve.FESpace, family: str, n: int) -> tuple[int, Proxy]:
    flags: dict[str, Any] = space.flags.ToDict()
    if family.startswith("HDiv") or flags.get("piola"):
        return n - 1, "flux"
    if family == "HCurl" or flags.get("covariant"):
        return 1, "components"
    return (n if flags.get("dual_mapping") else 0), "components"


def _element(host: _NGSolveFunction, space: ngsolve.FESpace, family: str) -> HostElement:
    cells = host.cells
    flags: dict[str, Any] = space.flags.ToDict()
    is_broken = family in _DISCONTINUOUS or "Discontinuous" in space.type
    conforming = not (is_broken or any(flags.get(flag) for flag in _BREAKING_FLAGS))
    # A space on some regions has empty elements elsewhere, so the first one alone may say nothing.
    first_used = 0 if host.domain is None else int(host.domain[0])
    first = space.GetFE(ngsolve.ElementId(cells.kind, first_used))
    degree = max(first.order, space.globalorder)
    k, proxy = host.mapping
    if k == cells.n:
        return HostElement(k, None, degree + 1, True, True)
    if host.value_size == 1:
        return HostElement(None if is_broken else 0, None, degree, True, conforming)
    # Without its inner divergences, a space may have the dimension of a trimmed one by chance.
    is_trimmed = k > 0 and first.ndof == minimal_count(cells.n, k, max(degree, 1))
    is_trimmed = is_trimmed and degree > 0 and not flags.get("hodivfree")
    return HostElement(max(k, 1), proxy, degree, is_trimmed, conforming)


def _domain(space: ngsolve.FESpace, cells: NGSolveCells) -> Array | None:
    """The cells on which a space is defined; None for all."""
    _, indices = elements(cells.mesh, cells.n)
    is_defined = np.array(list(space.GetDefinedOnRegion(cells.kind).Mask()))
    rows = np.flatnonzero(is_defined[indices - 1])
    # The region is also empty for a space that was given none.
    if len(rows) == 0 and not space.GetDofNrs(ngsolve.ElementId(cells.kind, 0)):
        raise WhitneyError(
            f"the NGSolve space is defined on none of the cells of dimension {cells.n}, and a "
            "space on their boundary is not converted"
        )
    return None if len(rows) in (0, cells.count) else rows


def _coefficient_function(
    u: MeshField, host: _NGSolveFunction, pairing: Pairing
) -> ngsolve.CoefficientFunction:
    """The field on NGSolve's unit simplex, pushed forward as the host's own functions are."""
    cells = host.cells
    k, proxy = host.mapping

    def components(batch: PairedCells, points: Array) -> Array:
        values = sample(u, batch, points)
        return transform(batch.host_maps(points).pull(k, proxy), values) if k else values

    degree = max(u.space.basis.degree, host.element.degree, 1)
    pulled = piecewise_polynomial(cells, pairing, degree, components)
    if k == 0:
        return pulled[0] if host.value_size == 1 else pulled
    jacobian = ngsolve.specialcf.JacobianMatrix(cells.d, cells.n)
    metric = jacobian.trans * jacobian
    is_solid = cells.n == cells.d
    determinant = ngsolve.Det(jacobian) if is_solid else ngsolve.sqrt(ngsolve.Det(metric))
    if k == cells.n:
        return pulled[0] / determinant
    if proxy == "flux":
        signs = ngsolve.CoefficientFunction(tuple(flux_signs(cells.n).T.flat), dims=(cells.n,) * 2)
        return jacobian * (signs * pulled) / determinant
    if is_solid:
        return ngsolve.Inv(jacobian).trans * pulled
    return jacobian * (ngsolve.Inv(metric) * pulled)


def _own_element(space: MeshSpace) -> str:
    """How to build the NGSolve space that holds one of ours."""
    derivative = derivative_name(space.element, "NGSolve")
    degree = value_degree(space.element, space.basis)
    is_surface = space.mesh.dim < space.mesh.embedding_dim
    if derivative is None:
        return f"{'SurfaceL2' if is_surface else 'L2'}(mesh, order={degree})"
    is_trimmed = space.element.is_trimmed
    if space.k == 0:
        own = f"H1(mesh, order={degree})"
    elif derivative == "curl":
        order = f"{degree}, type1=True" if degree > 1 else "0"
        own = f"HCurl(mesh, order={order if is_trimmed else degree})"
    else:
        order = f"{degree - 1}, RT=True" if is_trimmed and not is_surface else f"{degree}"
        own = f"{'HDivSurface' if is_surface else 'HDiv'}(mesh, order={order})"
    option = ", BND=True" if is_surface else ""
    return own if is_continuous(space) else f"Discontinuous({own}{option})"
