"""Where a projection gets its weights. `sampled` has the source for callables."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...._util.arrays import Array, Which
from ....reference.exterior import compound
from ....reference.traces import local_faces as local_faces
from ..global_basis import PiecewiseForm

# About how many numbers are held for a sample point, and for a support that is clipped.
NUMBERS_PER_POINT = 4
NUMBERS_PER_SUPPORT = 128


class Weights(NamedTuple):
    """Numbers (R, E) for some faces, and by how much their quadrature still moved."""

    values: Array
    unsettled: float = 0.0


class Weigher(NamedTuple):
    """A function from some faces to their `Weights`, and the numbers that one face takes."""

    weigh: Callable[[Which], Weights]
    cost: int


class Source(Protocol):
    """A form, as far as a projection needs to know it."""

    def weigher(self, m: int, supports: Array, matrix: Array | None = None) -> Weigher:
        """The weights on `supports` (M, k+1, m+1) in m-faces, times `matrix` (R, M) if given."""

    def sampler(self, m: int, points: Array) -> Weigher:
        """The components (Q C_face, E) on m-faces at barycentric points (Q, m+1) inside them."""


def applied(matrix: Array | None, weights: Array) -> Array:
    """`matrix` times `weights`, where None is the identity."""
    return weights if matrix is None else matrix @ weights


class ExactSource(NamedTuple):
    """A field on the same cells: one matrix for each m-face of a cell, and no quadrature."""

    form: PiecewiseForm

    def weigher(self, m: int, supports: Array, matrix: Array | None = None) -> Weigher:
        """See `Source`."""
        shapes = self.form.basis.local
        faces = local_faces(shapes.n, m)
        return self._by_face(
            m, [applied(matrix, shapes.weights(supports @ face)) for face in faces]
        )

    def sampler(self, m: int, points: Array) -> Weigher:
        """See `Source`."""
        shapes = self.form.basis.local
        by_face = []
        for face in local_faces(shapes.n, m):
            pull = compound(face[1:, 1:] - face[0, 1:], shapes.k)
            table = shapes.tabulate(points @ face, pull)
            by_face.append(table.swapaxes(1, 2).reshape(-1, shapes.size))
        return self._by_face(m, by_face)

    def _by_face(self, m: int, by_face: list[Array]) -> Weigher:
        """Applies to the coefficients of each face's owner the matrix of that local face."""
        form = self.form
        topology = form.basis.geometry.topology

        def weigh(faces: Which) -> Weights:
            cells, local_numbers = topology.owners(m, faces)
            coefficients = form.local_coefficients(cells)
            values = np.empty((len(by_face[0]), len(cells)), np.result_type(form.dtype, *by_face))
            for number, rows in enumerate(by_face):
                chosen = local_numbers == number
                values[:, chosen] = rows @ coefficients[chosen].T
            return Weights(values)

        return Weigher(weigh, NUMBERS_PER_POINT * sum(by_face[0].shape))


class IntegralSource(NamedTuple):
    """A form known by ``integrate(m, supports, faces)``, which gives its weights (E M,)."""

    integrate: Callable[[int, Array, Which], Array]

    def weigher(self, m: int, supports: Array, matrix: Array | None = None) -> Weigher:
        """See `Source`."""

        def weigh(faces: Which) -> Weights:
            weights = self.integrate(m, supports, faces).reshape(-1, len(supports))
            return Weights(applied(matrix, weights.T))

        return Weigher(weigh, NUMBERS_PER_SUPPORT * len(supports))

    def sampler(self, m: int, points: Array) -> Weigher:
        """There is none: only a method that commutes can do with integrals alone."""
        raise NotImplementedError("integrals do not tell the values at points")
