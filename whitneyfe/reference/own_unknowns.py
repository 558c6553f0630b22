"""The unknowns of a cell when a user names them, or keeps a basis as the shape functions.

A projection never sees those. It finds the *standard* unknowns, which are well conditioned and
depend on the span alone, and one small matrix for each kind of face then converts them.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from .._linalg.dense import unit_rows
from .._util.arrays import Array
from .._util.tolerances import HALF_DIGITS, SOLVE
from ..errors import WhitneyError, listing
from .bases import snap
from .conformity import ConformityError, face_name
from .expansion import Expansion
from .exterior import subsets
from .face_supports import inside_faces
from .traces import as_columns
from .unknowns import ChosenUnknowns, FaceUnknowns


class CellUnknowns(NamedTuple):
    """The N unknowns of a cell of a mesh, in the order of their faces.

    Attributes
    ----------
    per_face : dict
        How many lie inside each face, by its dimension.
    definition : FaceUnknowns or Expansion
        The supports whose weights they are, or the user's forms whose coefficients they are.
    standard : CellUnknowns or None
        Those that a projection finds in their place, if they are not the same.
    order : (N,) int array or None
        For a basis that is kept, the number in it of each shape function.
    """

    per_face: dict[int, int]
    definition: FaceUnknowns | Expansion
    standard: "CellUnknowns | None" = None
    order: Array | None = None

    @classmethod
    def of(cls, weights: FaceUnknowns, are_shared: bool) -> "CellUnknowns":
        """Weights, which cells share or each have for themselves."""
        if are_shared:
            return cls(dict(weights.per_face), weights)
        size = sum(count * comb(weights.n + 1, m + 1) for m, count in weights.per_face.items())
        return cls({weights.n: size}, weights)

    @property
    def weights(self) -> FaceUnknowns | None:
        """The supports whose weights they are; None if they are coefficients."""
        return self.definition if isinstance(self.definition, FaceUnknowns) else None

    @property
    def shapes(self) -> Expansion:
        """The shape functions, which are costly at a high order and so are found on demand."""
        definition = self.definition
        return (
            definition.basis(definition.n) if isinstance(definition, FaceUnknowns) else definition
        )

    @property
    def is_continuous(self) -> bool:
        """Whether sharing them makes the traces continuous. Densities have no traces."""
        n = self.definition.n
        if self.definition.k == n:
            return True
        weights = (self.standard or self).weights
        return list(self.per_face) != [n] and bool(weights and weights.is_continuous)

    def to_standard(self, m: int) -> Array:
        """The matrix from these unknowns on a closed m-face to the standard ones there."""
        assert self.standard is not None
        weights = self.standard.weights
        if weights is None:
            return np.linalg.lstsq(as_columns(self.standard.shapes), as_columns(self.shapes))[0]
        on_face = weights.numbers_on(tuple(range(m + 1)))
        return snap(self.shapes.weights(weights.supports(weights.n)[on_face])[:, on_face])


class UnknownsChoice(NamedTuple):
    """The basis of a space, and what its class asks of the unknowns.

    Attributes
    ----------
    forms : Expansion
    keeps_basis : bool
    supports : (N, k+1, n+1) array or None
        The barycentric vertices of the supports that it names.
    noise, resolution : float
        The relative error of the forms, and the round-off of a barycentric coordinate.
    name : str
        That of the method which gave the supports, for messages.
    """

    forms: Expansion
    keeps_basis: bool
    supports: Array | None
    noise: float
    resolution: float
    name: str

    def shared(self, of_span: FaceUnknowns | str) -> CellUnknowns:
        """The unknowns if cells share them, given those of the span or why it has none."""
        named = self._named(are_shared=True)
        # As many unknowns on each face as it has traces determine those. Other counts do not.
        if named and (isinstance(of_span, str) or named.per_face != of_span.per_face):
            standard = CellUnknowns.of(named, are_shared=True)
            named = None
        elif isinstance(of_span, str):
            raise ConformityError(of_span)
        else:
            standard = CellUnknowns.of(of_span, are_shared=True)
        if not self.keeps_basis:
            return _with_weights(standard, named)
        assert standard.weights is not None
        order = _kept_order(self.forms, standard.weights, self.noise)
        shapes = self.forms.combine(np.eye(len(order))[:, order])
        return CellUnknowns(standard.per_face, shapes, standard, order)

    def unshared(self, trimmed: FaceUnknowns | None) -> CellUnknowns:
        """The unknowns if each cell has its own, given those of the span if that is `trimmed`."""
        forms = self.forms
        plain = CellUnknowns({forms.n: forms.size}, forms)
        standard = plain if trimmed is None else CellUnknowns.of(trimmed, are_shared=False)
        if self.keeps_basis:
            return plain._replace(standard=standard, order=np.arange(forms.size))
        return _with_weights(standard, self._named(are_shared=False))

    def _named(self, are_shared: bool) -> FaceUnknowns | None:
        """The weights on the supports. All faces take shared ones as the first face has them."""
        forms = self.forms
        if self.supports is None:
            return None
        orthonormal, _ = np.linalg.qr(as_columns(forms))
        span = Expansion.from_dense(
            forms.n, forms.k, forms.degree, orthonormal.reshape(forms.dense.shape)
        )
        if fault := _fault_of(self.supports, span, self.resolution):
            raise WhitneyError(f"{self.name}: {fault}")
        if not are_shared:
            return ChosenUnknowns(span, {forms.n: self.supports}, is_continuous=False)
        inner = {}
        for m in range(forms.k, forms.n + 1):
            inside = inside_faces(self.supports, m, self.resolution)
            if inside is None:
                raise ConformityError(
                    f"its {face_name(m)[1]} hold different dof_supports, counted from the lowest "
                    "vertex of each, so cells would not match"
                )
            if len(inside.numbers):
                inner[m] = inside.vertices
        return ChosenUnknowns(span, inner, is_continuous=False)


def _with_weights(standard: CellUnknowns, named: FaceUnknowns | None) -> CellUnknowns:
    if named is None:
        return standard
    return CellUnknowns(standard.per_face, named, standard)


def _fault_of(supports: Array, span: Expansion, resolution: float) -> str | None:
    """Why the weights on supports cannot be the unknowns of an orthonormal basis, if so."""
    if len(supports) != span.size:
        return f"there are {len(supports)} supports for {span.size} basis forms"
    outside = np.flatnonzero(supports.min(axis=(1, 2)) < -SOLVE * resolution)
    if len(outside):
        return f"supports {listing(outside)} lie outside the simplex"
    rank = np.linalg.matrix_rank(unit_rows(span.weights(supports)), tol=HALF_DIGITS)
    if rank < span.size:
        return f"their weights have rank {rank}, so they do not determine {span.size} basis forms"
    return None


def _kept_order(forms: Expansion, unknowns: FaceUnknowns, noise: float) -> Array:
    """The order (N,) in which forms, known up to the relative error `noise`, are shape functions.

    Let W_ij be unknown i of form j. A form belongs to the lowest face on which its column of W is
    not zero, and the column must vanish on every face that does not hold that one. On all faces of
    one dimension the forms must then have the same unknowns, which also puts them in order.
    """
    n = forms.n
    matrix = forms.weights(unknowns.supports(n))
    tolerances = (HALF_DIGITS + SOLVE * noise) * np.abs(matrix).max(axis=0)
    faces = [face for m in unknowns.per_face for face in subsets(n + 1, m + 1)]
    face_of_row = np.repeat(np.arange(len(faces)), [unknowns.per_face[len(f) - 1] for f in faces])
    owners = _owners(np.abs(matrix) > tolerances, faces, face_of_row)

    order = np.empty(forms.size, dtype=np.intp)
    for m, count in unknowns.per_face.items():
        first = faces.index(tuple(range(m + 1)))
        for number in range(first, first + len(subsets(n + 1, m + 1))):
            rows = np.flatnonzero(face_of_row == number)
            members = np.flatnonzero(owners == number)
            if len(members) != count:
                raise ConformityError(
                    f"its {_describe(faces[number], n)} needs {count} basis form(s) that vanish on "
                    f"the faces beside it, but has {members.tolist()}"
                )
            if number == first:
                model = matrix[np.ix_(rows, members)]
            # Each form takes the place of the one that it is nearest to, up to its sign.
            own = matrix[np.ix_(rows, members)]
            lengths = np.linalg.norm(own, axis=0)
            order[rows] = members[np.abs(model.conj().T @ (own / lengths)).argmax(axis=1)]
            _require_same_traces(matrix, tolerances, order, unknowns, faces[first], faces[number])
    return order


def _owners(is_nonzero: Array, faces: list[tuple[int, ...]], face_of_row: Array) -> Array:
    """The number (N,) of the face that each form belongs to."""
    owners = face_of_row[is_nonzero.argmax(axis=0)]
    holds = np.array([[set(part) <= set(face) for part in faces] for face in faces])
    strays = is_nonzero & ~holds[np.ix_(face_of_row, owners)]
    if strays.any():
        bad = np.flatnonzero(strays.any(axis=0))
        n = max(map(max, faces))
        one = faces[owners[bad[0]]]
        other = faces[face_of_row[strays[:, bad[0]].argmax()]]
        raise ConformityError(
            f"its basis forms {listing(bad)} belong to no single face: form {bad[0]} vanishes "
            f"neither on the {_describe(one, n)} nor on the {_describe(other, n)}"
        )
    return owners


def _require_same_traces(
    matrix: Array,
    tolerances: Array,
    order: Array,
    unknowns: FaceUnknowns,
    first: tuple[int, ...],
    face: tuple[int, ...],
) -> None:
    """The forms on a closed face must have the unknowns there that those of the first face have."""
    expected_rows, rows = unknowns.numbers_on(first), unknowns.numbers_on(face)
    expected = matrix[np.ix_(expected_rows, order[expected_rows])]
    found = matrix[np.ix_(rows, order[rows])]
    allowed = tolerances[order[rows]]
    differs = np.abs(found - expected).max(axis=0) > allowed
    if differs.any():
        is_opposite = (np.abs(found + expected).max(axis=0) <= allowed)[differs].all()
        how = "the opposite traces of" if is_opposite else "other traces than"
        raise ConformityError(
            f"on the {_describe(face, unknowns.n)} its basis forms {listing(order[rows][differs])} "
            f"have {how} forms {listing(order[expected_rows][differs])} on the "
            f"{_describe(first, unknowns.n)}, so cells would not match. Write the forms of every "
            "face alike, in its ascending vertices"
        )


def _describe(face: tuple[int, ...], n: int) -> str:
    if len(face) == n + 1:
        return "interior"
    return f"{face_name(len(face) - 1)[0]} {face[0] if len(face) == 1 else face}"
