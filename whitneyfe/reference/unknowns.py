"""The unknowns of a conforming space: weights on small simplices, face by face.

Every m-face has the same ones, relative to its ascending vertices. Those of a closed face come in
the order of their own faces, by dimension and then lexicographically, so the inner ones are last.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._util.arrays import Array, read_only
from .bases import snap, unknown_supports, weight_basis, weight_derivative
from .expansion import Expansion
from .exterior import subsets
from .lattice import interior_count, minimal_lattice
from .traces import local_faces, restricted


class FaceUnknowns:
    """The unknowns of a space of k-forms on an n-simplex, and the shape functions dual to them.

    Attributes
    ----------
    per_face : mapping
        For each dimension m that has unknowns, their number U inside an m-face.
    lattices : mapping
        For those dimensions, the small simplices (U, k+1, m+1) as lattice points, which Lobatto
        spacing places. It is empty for supports that a user named.
    is_continuous : bool
        Whether the unknowns on a closed face are known to determine the trace there.
    """

    n: int
    k: int
    per_face: Mapping[int, int]
    lattices: Mapping[int, Array]
    is_continuous = True

    def inner_supports(self, m: int) -> Array:
        """The barycentric vertices (U, k+1, m+1) of the supports inside an m-face."""
        raise NotImplementedError

    def supports(self, m: int) -> Array:
        """Those (N, k+1, m+1) on a closed m-face."""
        pieces = [np.empty((0, self.k + 1, m + 1))]
        for j in self.per_face:
            if j <= m:
                pieces.extend(self.inner_supports(j) @ local_faces(m, j)[:, None])
        return np.concatenate(pieces)

    def numbers_on(self, face: tuple[int, ...]) -> Array:
        """Which unknowns of the cell are those on the closed face with these vertices."""
        is_on_face = [
            np.full(count, set(part) <= set(face))
            for j, count in self.per_face.items()
            for part in subsets(self.n + 1, j + 1)
        ]
        return np.flatnonzero(np.concatenate(is_on_face))

    def basis(self, m: int) -> Expansion:
        """The shape functions of a closed m-face that has unknowns, on the unit m-simplex."""
        raise NotImplementedError

    def derivative(self, m: int) -> Array:
        """From the unknowns on a closed m-face to those of d, in a trimmed space."""
        raise NotImplementedError


class TrimmedUnknowns(FaceUnknowns):
    """Those of P_r^- L^k: the weights on the minimal small simplices."""

    def __init__(self, n: int, k: int, r: int) -> None:
        counts = {m: interior_count(m, k, r) for m in range(k, n + 1)}
        self.n = n
        self.k = k
        self.per_face = {m: count for m, count in counts.items() if count}
        self.lattices = {m: minimal_lattice(m, k, r)[-counts[m] :] for m in self.per_face}
        self._r = r

    def inner_supports(self, m: int) -> Array:
        """See `FaceUnknowns`."""
        return self.supports(m)[-self.per_face[m] :]

    def supports(self, m: int) -> Array:
        """See `FaceUnknowns`."""
        return unknown_supports(m, self.k, self._r)

    def basis(self, m: int) -> Expansion:
        """See `FaceUnknowns`."""
        return weight_basis(m, self.k, self._r)

    def derivative(self, m: int) -> Array:
        """See `FaceUnknowns`."""
        return weight_derivative(m, self.k, self._r)


@lru_cache(maxsize=128)
def trimmed_unknowns(n: int, k: int, r: int) -> FaceUnknowns:
    """The one object for each trimmed space, which other caches may take as a key."""
    return TrimmedUnknowns(n, k, r)


class ChosenUnknowns(FaceUnknowns):
    """Those of the span of `forms`, on the supports (U, k+1, m+1) `inner` to each m-face."""

    def __init__(
        self,
        forms: Expansion,
        inner: Mapping[int, Array],
        lattices: Mapping[int, Array] | None = None,
        is_continuous: bool = True,
    ) -> None:
        self.n = forms.n
        self.k = forms.k
        self.per_face = {m: len(supports) for m, supports in inner.items()}
        self.lattices = lattices or {}
        self.is_continuous = is_continuous
        self._inner = inner
        weight_matrix = forms.weights(self.supports(forms.n))
        self._bases = {forms.n: forms.combine(np.linalg.inv(weight_matrix))}
        self._derivatives: dict[int, Array] = {}

    def inner_supports(self, m: int) -> Array:
        """See `FaceUnknowns`."""
        return self._inner[m]

    def basis(self, m: int) -> Expansion:
        """See `FaceUnknowns`. They are the traces of the cell's own on its first m-face."""
        if m not in self._bases:
            whole = self._bases[self.n]
            on_face = np.eye(whole.size)[:, self.numbers_on(tuple(range(m + 1)))]
            self._bases[m] = restricted(whole.combine(on_face), local_faces(self.n, m)[0])
        return self._bases[m]

    def derivative(self, m: int) -> Array:
        """See `FaceUnknowns`. By Stokes' theorem a row sums the weights around a small simplex."""
        if m not in self._derivatives:
            targets = unknown_supports(m, self.k + 1, self._bases[self.n].degree)
            if m < min(self.per_face):
                return np.zeros((len(targets), 0))
            sides = [
                (-1) ** i * self.basis(m).weights(np.delete(targets, i, axis=1))
                for i in range(self.k + 2)
            ]
            self._derivatives[m] = read_only(snap(np.sum(sides, axis=0)))
        return self._derivatives[m]
