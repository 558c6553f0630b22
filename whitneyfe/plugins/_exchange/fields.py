"""Fields to and from a host's own elements, by their values in each cell.

Nothing is assumed of what a space contains. After each conversion both sides are evaluated at more
points than determine them, and a difference beyond round-off is an error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._util.arrays import Array
from ..._util.mpi import together
from ..._util.tolerances import LONG
from ...element.families.full import FullSpace
from ...element.simplex import ReferenceSimplex
from ...element.spaces import TrimmedSpace
from ...errors import WhitneyError
from ...mesh.field import MeshField, piecewise, require_mesh_field
from ...mesh.geometry.maps import transform
from ...mesh.mesh import Mesh, geometry_of, require_mesh
from ...mesh.space import MeshSpace, basis_of, dofmap_of, is_continuous, require_mesh_space
from ...reference.exterior import Proxy
from ...reference.quadrature import simplex_rule
from .._hosts import derivative_name
from .pairing import HostCells, PairedCells, Pairing, pair_host_cells, pair_our_cells

# Two fields are the same up to this fraction of their largest value, plus the round-off that a
# cell's shape causes.
_SAME_FIELD = 1e-9


class HostElement(NamedTuple):
    """The least of our built-in spaces that holds a host's: k-forms whose values have `degree`.

    A k of None stands for discontinuous scalars. Those are densities on straight cells alone,
    since no host divides them by the Jacobian.
    """

    k: int | None
    proxy: Proxy | None
    degree: int
    is_trimmed: bool
    conforming: bool

    def on(self, mesh: Mesh) -> MeshSpace:
        """That space on a mesh."""
        simplex = ReferenceSimplex(mesh.dim)
        if self.k is None and geometry_of(mesh).is_affine:
            return MeshSpace(mesh, TrimmedSpace(simplex, mesh.dim, self.degree + 1))
        family = TrimmedSpace if self.is_trimmed or not self.k else FullSpace
        element = family(simplex, self.k or 0, max(self.degree, 1), proxy=self.proxy)
        return MeshSpace(mesh, element, self.conforming)


class HostFunction(Protocol):
    """A function of a host, with `value_size` components. `comm` is None without MPI.

    If its space is defined on some cells only, those are its `domain`, and it is zero elsewhere.
    """

    cells: HostCells
    element: HostElement
    description: str
    value_size: int
    comm: Any
    domain: Array | None = None

    def values(self, batch: PairedCells, barycentric: Array) -> Array:
        """The values (E, Q, C) at the host's coordinates (Q, n+1)."""

    def values_to_fit(self, batch: PairedCells, barycentric: Array) -> Array:
        """The same, with a round-off that stays small when they are pulled back from thin cells."""
        return self.values(batch, barycentric)


class Misfit(NamedTuple):
    """The largest value of a field, and the largest gap to another that round-off cannot explain.

    `gap` is 0 if there is none, and else `cell` is where it is.
    """

    size: float
    gap: float
    cell: int

    def __str__(self) -> str:
        return f"in cell {self.cell} they differ by {self.gap / self.size:.1e} of the largest value"


def sample(u: MeshField, batch: PairedCells, barycentric: Array) -> Array:
    """The values (E, Q, C) of a field at the host's coordinates (Q, n+1)."""
    return piecewise(u).sample(batch.from_host(barycentric), batch.cells)


def pair_for_writing(u: MeshField, host: HostFunction) -> Pairing:
    """The cells of a field for those of a function that is to take its values."""
    _require_same_values(require_mesh_field(u).space, host)
    is_whole = len(u.mesh.cells) >= host.cells.count
    return pair_host_cells(host.cells, u.mesh, None if is_whole else host.domain)


def require_written(u: MeshField, host: HostFunction, pairing: Pairing, own_element: str) -> None:
    """Refuse a function that has not become the field. `own_element` is the host's name for it."""
    found = misfit(u, host, pairing)
    with together(host.comm):
        if found.gap:
            advice = _beyond_domain(host, pairing) or _advice(u.space, own_element)
            raise WhitneyError(
                f"the {host.cells.name} space {host.description} does not contain the field: "
                f"{found}. The field is in {u.space}; {advice}"
            )


def read_field(
    host: HostFunction, space: MeshSpace | None, mesh: Mesh | None, own_mesh: Callable[[], Mesh]
) -> MeshField:
    """A function in `space`, or else in its own space on `mesh`, or else on ``own_mesh()``."""
    if space is None and mesh is None:
        mesh = own_mesh()
    with together(host.comm):
        if space is None:
            space = host.element.on(require_mesh(mesh))
        elif mesh is not None:
            raise WhitneyError("give either space or mesh, not both")
        _require_same_values(require_mesh_space(space), host)
        pairing = pair_our_cells(host.cells, space.mesh)
        u = _fitted(space, host, pairing)
    found = misfit(u, host, pairing)
    with together(host.comm):
        if found.gap:
            cause = _beyond_domain(host, pairing) or _causes(space)
            raise WhitneyError(
                f"{space} does not contain the {host.cells.name} function in {host.description}: "
                f"{found}; {cause}"
            )
    return u


def misfit(u: MeshField, host: HostFunction, pairing: Pairing) -> Misfit:
    """How a field differs from a function on this rank. The size is that over all ranks."""
    points, _ = _rule(u.space, host)
    gaps = np.zeros(len(u.mesh.cells))
    allowed = np.zeros(len(u.mesh.cells))
    # The host's part of the chain of formulas is about half, and ours is in double precision.
    round_off = LONG / 2 * host.cells.precision
    size = 0.0
    for batch in pairing.batches(len(points)):
        ours = sample(u, batch, points)
        theirs = host.values(batch, points)
        size = max(size, np.abs(ours).max(), np.abs(theirs).max())
        gaps[batch.cells] = np.nan_to_num(np.abs(ours - theirs).max(axis=(1, 2)), nan=np.inf)
        allowed[batch.cells] = _SAME_FIELD + round_off * _amplification(batch)
    if host.comm is not None:
        size = max(host.comm.allgather(size))
    gaps[gaps <= allowed * size] = 0
    if not gaps.any():
        return Misfit(size, 0.0, -1)
    return Misfit(size, float(gaps.max()), int(gaps.argmax()))


def _amplification(batch: PairedCells) -> Array:
    """By how much (E,) the cells amplify round-off.

    Their edges lose the largest coordinate over the thickness, and a determinant by cofactors loses
    the n-th power of the size over the measure.
    """
    geometry = geometry_of(batch.mesh).straight
    frames = geometry.frames(batch.cells)
    magnitudes = np.abs(geometry.vertices(batch.cells)).max(axis=(1, 2))
    sizes = np.abs(frames.edges).max(axis=(0, 1))
    of_edges = magnitudes * np.abs(frames.gradients).max(axis=(0, 1))
    return np.maximum(of_edges, sizes**frames.n / np.abs(frames.determinant))


def _rule(space: MeshSpace, host: HostFunction) -> tuple[Array, Array]:
    """A rule whose points determine a polynomial of a higher degree than either side has."""
    return simplex_rule(space.mesh.dim, 2 * max(space.basis.degree, host.element.degree) + 2)


def _require_same_values(space: MeshSpace, host: HostFunction) -> None:
    derivative_name(space.element, host.cells.name)  # refuses what is no scalar or vector
    if space.value_size != host.value_size:
        raise WhitneyError(
            f"the {host.cells.name} space {host.description} has {host.value_size} value(s) at a "
            f"point, but {space} has {space.value_size}, so neither contains the other"
        )


def _fitted(space: MeshSpace, host: HostFunction, pairing: Pairing) -> MeshField:
    """The L2 projection in each cell, on the unit simplex. A shared unknown comes from one cell."""
    points, quadrature_weights = _rule(space, host)
    roots = np.sqrt(quadrature_weights)[:, None]
    table = space.basis.tabulate(points).transpose(0, 2, 1) * roots[..., None]
    inverse = np.linalg.pinv(table.reshape(-1, space.basis.size))
    coefficients = np.zeros(space.dim)
    for batch in pairing.batches(len(points)):
        values = host.values_to_fit(batch, batch.to_host(points))
        if not (is_finite := np.isfinite(values).all(axis=(1, 2))).all():
            raise WhitneyError(
                f"the {host.cells.name} function is not finite in its cell "
                f"{batch.rows[is_finite.argmin()]}"
            )
        pull = basis_of(space).maps(points, batch.cells).pull(space.k, space.proxy)
        local = (transform(pull, values) * roots).reshape(len(values), -1) @ inverse.T
        coefficients = coefficients.astype(np.result_type(coefficients, local), copy=False)
        coefficients[dofmap_of(space).of_cells(batch.cells)] = local
    return space.field(coefficients)


def _beyond_domain(host: HostFunction, pairing: Pairing) -> str:
    """What to say if some of the paired cells are outside the domain of the host's space."""
    if host.domain is None or np.isin(pairing.rows, host.domain).all():
        return ""
    return (
        f"the host's space is defined on just {len(host.domain)} cells, and is zero in the others. "
        "Take a mesh of those cells: by default `to_field` makes one"
    )


def _advice(space: MeshSpace, own_element: str) -> str:
    if space.k == space.mesh.dim and geometry_of(space.mesh).is_bent.any():
        return (
            "a density on curved cells is a polynomial over the Jacobian, and the host's elements "
            "are polynomials. Project it with k=0 and conforming=False first"
        )
    return f"that is held by {own_element} on all cells"


def _causes(space: MeshSpace) -> str:
    geometry = geometry_of(space.mesh)
    element = space.element
    if element.is_trimmed or isinstance(element, FullSpace):
        causes = ["is of a higher degree"]
    else:
        causes = [f"is outside the span of {type(element).__name__} in a cell"]
    if space.conforming and space.k < space.mesh.dim:
        where = "" if is_continuous(space) else " on the dof_supports that they share"
        causes.append(f"jumps between cells{where}")
    if len(geometry.shifts):
        causes.append("is not periodic")
    if space.k > 0 and geometry.is_bent.any():
        causes.append(
            "is not mapped to curved cells as such a form is (a vector of Lagrange elements is "
            "not: convert its components one by one)"
        )
    if 0 < space.k < space.mesh.dim < space.mesh.embedding_dim:
        causes.append("is not tangential")
    return f"the function {', or '.join(causes)}. Pass a space= that holds it"
