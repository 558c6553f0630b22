"""What a saved field's coefficients mean: written beside them, and checked when they are read.

Each description is free of our choices of basis, order and nodes. Where it agrees with today's
choices the coefficients are kept as they are, and where it does not they are converted.
"""

from math import comb

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import LONG_ERROR, SOLVE_ERROR
from ...element.fields import Field
from ...element.spaces import FormSpace
from ...errors import WhitneyError, warn
from ...mesh.field import MeshField, piecewise
from ...mesh.operators.global_basis import block_supports
from ...mesh.space import MeshSpace, basis_of, dofmap_of, unknowns_of
from ...reference.bases import unknown_supports
from ...reference.exterior import subsets
from ...reference.lattice import minimal_lattice
from .npz import INTEGERS, REAL_OR_COMPLEX, Archive
from .spaces import AGREEMENT, STORED, StoredSpace, read_barycentric, solve_unisolvent

# On one simplex


def describe_weights(field: Field) -> dict[str, Array]:
    """The weights of a member of a trimmed space, on supports that determine it."""
    space = field.space
    supports = unknown_supports(space.simplex.n, space.k, space.r)
    return {"supports": supports, "weights": _weights(field, supports)}


def read_field(archive: Archive, space: FormSpace) -> Field:
    """The field on one simplex whose weights are the stored ones."""
    field = Field(space, archive.numbers("coefficients", REAL_OR_COMPLEX, space.dim))
    if archive.header["basis"] == STORED:
        return field
    supports = read_barycentric(archive, "supports", space.dim, space.k + 1, space.simplex.n + 1)
    weights = archive.numbers("weights", REAL_OR_COMPLEX, space.dim)
    if _has_weights(field, supports, weights):
        return field
    # The system is well conditioned in an orthonormal basis, which the space's own may not be.
    orthonormal_forms = space.orthonormalised[0]
    coordinates = solve_unisolvent(orthonormal_forms.weights(supports), weights)
    converted = Field(space, space.from_orthonormal(coordinates))
    _warn_converted("basis")
    return converted


def _weights(field: Field, supports: Array) -> Array:
    """The integrals (M,) of a field over supports (M, k+1, n+1) in barycentric coordinates."""
    return field.expansion.weights(supports)[:, 0]


def _has_weights(field: Field, supports: Array, weights: Array) -> bool:
    """Whether a field has these weights, up to round-off."""
    blocks = field.space.expansion.blocks
    form_sizes = np.concatenate([np.linalg.norm(b.coefficients, axis=(0, 1)) for b in blocks])
    # Terms that cancel, as in the barycentric basis, leave the round-off of their own size.
    size_of_terms = form_sizes @ np.abs(field.coefficients)
    allowed = AGREEMENT * np.abs(weights).max() + LONG_ERROR * size_of_terms
    return bool(np.all(np.abs(_weights(field, supports) - weights) <= allowed))


# On a mesh


def describe_unknowns(space: MeshSpace) -> dict[str, Array]:
    """By dimension: the faces that hold unknowns, and the small simplex of each unknown there."""
    arrays = {f"entities_{m}": space.mesh.entities(m) for m in dofmap_of(space).blocks}
    cell = unknowns_of(space)
    for m, supports in _our_supports(space).items():
        assert cell.weights is not None
        arrays[f"supports_{m}"] = supports
        if cell.weights.lattices and space.conforming:
            arrays[f"lattice_{m}"] = cell.weights.lattices[m]
        elif cell.weights.lattices:
            arrays[f"lattice_{m}"] = minimal_lattice(m, space.k, space.r)
    if cell.order is not None:
        arrays |= _forms_by_face(cell.order, cell.per_face, space.mesh.dim)
    return arrays


def _forms_by_face(order: Array, per_face: dict[int, int], n: int) -> dict[str, Array]:
    """For a basis that is kept: which of its forms (faces of a cell, U) belong to each m-face."""
    sizes = [count * comb(n + 1, m + 1) for m, count in per_face.items()]
    runs = zip(per_face.items(), np.split(order, np.cumsum(sizes)[:-1]), strict=True)
    return {f"forms_{m}": run.reshape(-1, count) for (m, count), run in runs}


def has_chosen_unknowns(space: MeshSpace) -> bool:
    """Whether the unknowns are weights of a stored basis, which takes version 2."""
    return space.conforming and not space.element.is_trimmed


def _our_supports(space: MeshSpace) -> dict[int, Array]:
    """By dimension, the supports (U, k+1, m+1) of a face; none if the unknowns are not weights."""
    basis = basis_of(space)
    return {} if basis.unknowns is None else block_supports(basis)


def read_mesh_field(archive: Archive, space: MeshSpace) -> MeshField:
    """The field on a mesh whose unknowns are those that `describe_unknowns` wrote."""
    if isinstance(space.element, StoredSpace) and basis_of(space).is_trimmed:
        raise WhitneyError("a trimmed space on a mesh has weights, not a stored basis")
    cell = unknowns_of(space)
    if cell.order is not None:
        for name, forms in _forms_by_face(cell.order, cell.per_face, space.mesh.dim).items():
            if not np.array_equal(archive.numbers(name, INTEGERS, *forms.shape), forms):
                raise WhitneyError(f"{name!r} are not the basis forms that belong to those faces")
    coefficients, is_reordered = _in_our_order(archive, space)
    field = MeshField(space, coefficients)
    ours = _our_supports(space)
    supports = {m: read_barycentric(archive, f"supports_{m}", *ours[m].shape) for m in ours}
    is_moved = any(np.abs(supports[m] - ours[m]).max() > SOLVE_ERROR for m in ours)
    if is_moved:
        field = _from_other_supports(field, supports)
    if is_reordered or is_moved:
        _warn_converted("order or placement of the unknowns")
    return field


def _in_our_order(archive: Archive, space: MeshSpace) -> tuple[Array, bool]:
    """The stored coefficients in our order of the faces, and whether the file has another."""
    coefficients = np.array(archive.numbers("coefficients", REAL_OR_COMPLEX, space.dim))
    is_reordered = False
    for m, by_face in dofmap_of(space).by_entity(coefficients).items():
        ours = space.mesh.entities(m)
        theirs = archive.numbers(f"entities_{m}", INTEGERS, *ours.shape)
        if np.array_equal(ours, theirs):
            continue
        if space.mesh.shifts is not None:
            ours, theirs = _as_vertices(space, ours), _as_vertices(space, theirs)
            if np.array_equal(ours, theirs):
                continue
        our_order = np.lexsort(ours.T)
        their_order = np.lexsort(theirs.T)
        if not np.array_equal(ours[our_order], theirs[their_order]):
            raise WhitneyError(f"'entities_{m}' are not the {m}-faces of the mesh")
        by_face[our_order] = by_face[their_order]  # a view of the coefficients
        is_reordered = True
    return coefficients, is_reordered


def _as_vertices(space: MeshSpace, faces: Array) -> Array:
    """Faces by the lowest of joined points, since one on a seam may be stored for either side."""
    topology = space.mesh.topology
    if faces.min() < 0 or faces.max() >= topology.point_count:
        raise WhitneyError(f"'entities_{faces.shape[1] - 1}' has points that the mesh lacks")
    return topology.ranks(faces)


def _from_other_supports(field: MeshField, supports: dict[int, Array]) -> MeshField:
    """The field whose weights on `supports`, by dimension of the face, are `field.coefficients`."""
    space = field.space
    n = field.mesh.dim
    vertices = np.eye(n + 1)
    in_cell = [
        in_face @ vertices[list(face)]
        for m, in_face in supports.items()
        for face in subsets(n + 1, m + 1)
    ]
    # In each cell W c = w, where W_ij is the weight of shape function j on support i.
    matrix = space.basis.weights(np.concatenate(in_cell))
    weights = piecewise(field).local_coefficients()
    coefficients = np.empty_like(field.coefficients)
    coefficients[space.cell_dofs] = solve_unisolvent(matrix, weights.T).T
    return MeshField(space, coefficients)


def _warn_converted(what: str) -> None:
    warn(
        f"the saved field has another {what} than this installation, so its coefficients were "
        "worked out from its weights; it is the same form"
    )
