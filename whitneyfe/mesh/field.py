"""A member of a space on a mesh."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..element.arrays import Array, read_only, squeeze_scalar
from ..element.callables import Form
from ..element.fields import Member
from ..element.supports import Supports
from ..errors import WhitneyError
from .mesh import Mesh

if TYPE_CHECKING:
    from .chains import AnySupports
    from .space import MeshSpace


class MeshField(Member):
    """A piecewise polynomial k-form. It is a callable, and so a form to project in its turn.

    Attributes
    ----------
    space : MeshSpace
    coefficients : (space.dim,) array
    report : object or None
        How `fit`, `reconstruct` or `transfer` went, for a field that they made.
    """

    space: "MeshSpace"

    @property
    def mesh(self) -> Mesh:
        """The mesh of the space."""
        return self.space.mesh

    def __call__(
        self,
        points: ArrayLike,
        cells: ArrayLike | None = None,
        *,
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> Array:
        """Values (P, C), or (P,) if C = 1, at points (P, d); NaN outside the mesh.

        `cells` says whose polynomial to use, one cell for all points or one each. It saves the
        search and chooses the side of a jump. The other parameters are those of `Mesh.locate`.
        """
        from .evaluation import evaluate

        points = self.mesh.as_points(points)
        held = self.space.cells_of(points, cells, tolerance, workers)
        return squeeze_scalar(evaluate(self, points, held, workers))

    def local_coefficients(self, cells: Array | slice = slice(None)) -> Array:
        """The coefficients (E, N) of the shape functions of the given cells."""
        pieces = []
        for m, block in self.space.by_entity(self.coefficients).items():
            entities = self.mesh.topology.cell_entities(m)[cells]
            width = entities.shape[1] * block.shape[1]
            pieces.append(block.take(entities, axis=0).reshape(len(entities), width))
        return np.hstack(pieces)

    def sample(self, barycentric: Array, cells: Array | slice = slice(None)) -> Array:
        """Values (E, Q, C) at the points ``mesh.cartesian(barycentric, cells)``."""
        return self.sample_table(self.space.basis.tabulate(barycentric), cells)

    def sample_table(self, table: Array, cells: Array | slice) -> Array:
        """Like `sample`, from the values (Q, N, C_ref) of the shape functions."""
        space = self.space
        components = np.tensordot(self.local_coefficients(cells), table, axes=(1, 1))
        return components @ space.frames(cells).push(space.k, space.proxy).transpose(2, 1, 0)

    def d(self, proxy: str | None = None) -> "MeshField":
        """The exterior derivative in each cell, with the given or the default proxy."""
        from .derivative import differentiate

        target = self.space.d_space(proxy)
        return MeshField(target, read_only(differentiate(self, target)))

    def integrate(
        self,
        supports: "AnySupports | None" = None,
        *,
        outside: str = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> Array:
        """The exact integrals (M,) over any supports; see `MeshSpace.integration_matrix`.

        Without supports, a density gives its total over the mesh.
        """
        if supports is not None:
            from .integrals import integrate

            return integrate(self, supports, outside, tolerance, workers)
        n = self.mesh.dim
        if self.space.k != n:
            raise WhitneyError(f"only a form with k = n = {n} has a total; pass supports")
        totals = self.local_coefficients() @ self.space.basis.weights(np.eye(n + 1)[None])[0]
        return totals @ self.mesh.orientation

    def error(
        self,
        f: Form,
        norm: str = "l2",
        probes: Supports | None = None,
        quadrature_degree: int | None = None,
        *,
        workers: int = 1,
    ) -> float:
        """The distance to a form.

        Parameters
        ----------
        f : callable
            In the proxy of this field. On an embedded mesh its tangential part counts.
        norm : {"l2", "max", "zero"}
            "max" is the largest Euclidean length, on a lattice of order 2 r + 2 in each cell.
            "zero" is the largest mean value over a probe.
        probes : SupportSet or array, optional
            For the zero norm. By default it takes every direction at the points of "max".
        quadrature_degree : int, optional
            For the L2 norm, where it is 2 r + 4 by default, and for probes, where it adapts.
        workers : int
            The number of threads, or -1 for all cores.
        """
        from .norms import distance

        return distance(self, f, norm, probes, quadrature_degree, workers)

    def norm(self, norm: str = "l2", *, workers: int = 1) -> float:
        """The "l2", "max" or "zero" norm; see `error`."""
        from .norms import size

        return size(self, norm, workers)


def require_mesh_field(field: object) -> MeshField:
    """Refuse anything but a field on a mesh."""
    if not isinstance(field, MeshField):
        raise WhitneyError(
            f"expected a MeshField, such as project returns, not {type(field).__name__}"
        )
    return field
