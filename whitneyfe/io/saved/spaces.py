"""What a saved field's coefficients mean: written beside them, and checked when they are read.

Each description is free of our choices of basis, order and nodes. Where it agrees with today's
choices the coefficients are kept as they are, and where it does not they are converted.
"""

from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arguments import as_integer
from ..._util.arrays import Array
from ...element.fields import Field
from ...element.simplex import ReferenceSimplex
from ...element.spaces import MAX_R, FormSpace, TrimmedSpace
from ...errors import WhitneyError, warn
from ...mesh.field import MeshField
from ...mesh.space import MeshSpace
from ...reference.bases import unknown_supports
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy, subsets
from ...reference.lattice import minimal_lattice
from ...reference.polynomials import polynomial_count, tabulate_polynomials
from .npz import Archive, entry

AGREEMENT = 1e-11
SAME_PLACE = 1e-13
MAX_CONDITION = 1e10


class StoredSpace(FormSpace):
    """A space given by the polynomials of its basis: what a user's own space is loaded as."""

    polynomials: Expansion

    def __init__(
        self, simplex: ReferenceSimplex, r: int, proxy: Proxy, polynomials: Expansion
    ) -> None:
        super().__init__(simplex, polynomials.k, r, proxy)
        self.polynomials = polynomials

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        return self.polynomials

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        return self.polynomials.tabulate(self.simplex.barycentric(points), self.push)


def describe_element(space: FormSpace, on_mesh: bool) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header entries and the arrays of a space on one simplex."""
    header: dict[str, Any] = {"n": space.simplex.n, "k": space.k, "r": space.r}
    header["proxy"] = space.proxy
    arrays = {"vertices": space.simplex.vertices}
    if isinstance(space, TrimmedSpace) and type(space).tabulate is TrimmedSpace.tabulate:
        header["basis"] = space.basis
    elif on_mesh and space.is_trimmed:
        header["basis"] = "orthonormal"  # the unknowns are weights, whatever the basis
    else:
        basis = space.expansion
        nodes = unknown_supports(basis.n, 0, basis.degree)[:, 0]
        header |= {"basis": "stored", "degree": basis.degree}
        arrays |= {"basis_nodes": nodes, "basis_values": basis.tabulate(nodes)}
        arrays["basis_polynomials"] = basis.dense
    return header, arrays


def read_element(archive: Archive) -> FormSpace:
    """The space on one simplex that `describe_element` wrote."""
    n, k, r = (entry(archive.header, key, int) for key in "nkr")
    as_integer(r, "r", 1, MAX_R)
    proxy, basis = (entry(archive.header, key, str) for key in ("proxy", "basis"))
    simplex = ReferenceSimplex(n, archive.numbers("vertices", "f", n + 1, None))
    if basis != "stored":
        return TrimmedSpace(simplex, k, r, basis, proxy)
    degree = as_integer(entry(archive.header, "degree", int), "degree", r, 4 * MAX_R)
    count, size = polynomial_count(n, degree), comb(n, as_integer(k, "k", 0, n))
    nodes = _barycentric(archive, "basis_nodes", count, n + 1)
    values = archive.numbers("basis_values", "fc", count, None, size)
    dense = archive.numbers("basis_polynomials", "fc", count, size, values.shape[1])
    as_integer(values.shape[1], "the number of basis forms", 1)
    forms = Expansion.from_dense(n, k, degree, np.array(dense))
    slack = AGREEMENT * np.abs(values).max(axis=(0, 2), keepdims=True)
    if not np.all(np.abs(forms.tabulate(nodes) - values) <= slack):
        columns = values.transpose(0, 2, 1).reshape(count, -1)
        dense = _solve(tabulate_polynomials(degree, nodes).T, columns).reshape(dense.shape)
        forms = Expansion.from_dense(n, k, degree, dense)
    return StoredSpace(simplex, r, proxy, forms)


def describe_weights(field: Field) -> dict[str, Array]:
    """The weights of a member of a trimmed space, on supports that determine it."""
    space = field.space
    supports = unknown_supports(space.simplex.n, space.k, space.r)
    return {"supports": supports, "weights": field.expansion.weights(supports)[:, 0]}


def read_field(archive: Archive, space: FormSpace) -> Field:
    """The field on one simplex whose weights are the stored ones."""
    field = Field(space, archive.numbers("coefficients", "fc", space.dim))
    if isinstance(space, StoredSpace):
        return field
    supports = _barycentric(archive, "supports", space.dim, space.k + 1, space.simplex.n + 1)
    weights = archive.numbers("weights", "fc", space.dim)
    # Terms that cancel, as in the barycentric basis, leave the round-off of their own size.
    lengths = np.concatenate(
        [np.linalg.norm(block.coefficients, axis=(0, 1)) for block in space.expansion.blocks]
    )
    slack = AGREEMENT * np.abs(weights).max() + 1e-14 * (lengths @ np.abs(field.coefficients))
    if np.all(np.abs(field.expansion.weights(supports)[:, 0] - weights) <= slack):
        return field
    stable = _solve(space.orthonormalised[0].weights(supports), weights)
    field = Field(space, space.from_orthonormal(stable))
    _warn_converted("basis")
    return field


def describe_unknowns(space: MeshSpace) -> dict[str, Array]:
    """By dimension: the faces that hold unknowns, and the small simplex of each unknown there."""
    arrays = {}
    for m, (_, each) in space.blocks.items():
        arrays[f"entities_{m}"] = space.mesh.entities(m)
        if space.element.is_trimmed:
            arrays[f"lattice_{m}"] = minimal_lattice(m, space.k, space.r)[-each:]
            arrays[f"supports_{m}"] = unknown_supports(m, space.k, space.r)[-each:]
    return arrays


def read_mesh_field(archive: Archive, space: MeshSpace) -> MeshField:
    """The field on a mesh whose unknowns are those that `describe_unknowns` wrote."""
    mesh, k, r = space.mesh, space.k, space.r
    if isinstance(space.element, StoredSpace) and space.element.is_trimmed:
        raise WhitneyError("a trimmed space on a mesh has weights, not a stored basis")
    coefficients = np.array(archive.numbers("coefficients", "fc", space.dim))
    changed = False
    for m, block in space.by_entity(coefficients).items():
        ours = mesh.entities(m)
        theirs = archive.numbers(f"entities_{m}", "i", *ours.shape)
        if not np.array_equal(ours, theirs):
            our_order, their_order = np.lexsort(ours.T), np.lexsort(theirs.T)
            if not np.array_equal(ours[our_order], theirs[their_order]):
                raise WhitneyError(f"'entities_{m}' are not the {m}-faces of the mesh")
            block[our_order], changed = block[their_order], True
    field = MeshField(space, coefficients)
    if space.element.is_trimmed:
        placed = {
            m: _barycentric(archive, f"supports_{m}", each, k + 1, m + 1)
            for m, (_, each) in space.blocks.items()
        }
        if any(
            np.abs(supports - unknown_supports(m, k, r)[-len(supports) :]).max() > SAME_PLACE
            for m, supports in placed.items()
        ):
            field, changed = _from_other_supports(field, placed), True
    if changed:
        _warn_converted("order or placement of the unknowns")
    return field


def _from_other_supports(field: MeshField, placed: dict[int, Array]) -> MeshField:
    """The field whose weights on `placed`, by dimension of the face, are `field.coefficients`."""
    space, n = field.space, field.mesh.dim
    in_cell = [
        supports @ np.eye(n + 1)[list(face)]
        for m, supports in placed.items()
        for face in subsets(n + 1, m + 1)
    ]
    matrix = space.basis.weights(np.concatenate(in_cell))
    coefficients = np.empty_like(field.coefficients)
    coefficients[space.cell_dofs] = _solve(matrix, field.local_coefficients().T).T
    return MeshField(space, coefficients)


def _barycentric(archive: Archive, name: str, *shape: int) -> Array:
    points = archive.numbers(name, "f", *shape)
    if points.min() < -1e-12 or np.abs(points.sum(axis=-1) - 1).max() > 1e-12:
        raise WhitneyError(f"the array {name!r} does not hold barycentric coordinates")
    return points


def _solve(matrix: Array, right: Array) -> Array:
    rows = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not rows.all() or np.linalg.cond(matrix / rows) > MAX_CONDITION:
        raise WhitneyError("its supports or nodes do not determine the field")
    return np.linalg.solve(matrix, right)


def _warn_converted(what: str) -> None:
    warn(
        f"the saved field has another {what} than this installation, so its coefficients were "
        "worked out from its weights; it is the same form"
    )
