"""Supports that are sums of simplices: polylines and triangulated surfaces."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_indices, as_magnitude, as_numbers
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from ..element.forms import PlainForm
from ..element.supports import Supports, SupportSet, as_supports
from ..errors import WhitneyError
from ..reference.exterior import Proxy
from .cell_supports import CellSupports
from .mesh import Mesh, geometry_of
from .operators.integrals import ClippedSupports, CutSupports, Outside, PlacedSupports


class Chains(Frozen):
    """M supports, each a sum of oriented k-simplices.

    Parameters
    ----------
    simplices : SupportSet or (S, k+1, d) array
        The S simplices of all the supports, each given by its k+1 vertices.
    owners : (S,) int array
        The support, from 0 to M - 1, that each simplex belongs to.

    Attributes
    ----------
    simplices : SupportSet
        All the simplices.
    owners : (S,) int array
        The support of each.

    Examples
    --------
    >>> wf.Chains([[[0, 0], [1, 0]], [[1, 0], [1, 1]]], owners=[0, 0])
    <Chains: 1 sums of 2 1-simplices>
    """

    simplices: SupportSet
    owners: Array

    def __init__(self, simplices: Supports, owners: ArrayLike) -> None:
        self.simplices = simplices if isinstance(simplices, SupportSet) else SupportSet(simplices)
        self.owners = read_only(as_indices(owners, "owners", len(self.simplices)).copy())
        if self.owners.shape != (len(self.simplices),):
            raise WhitneyError(
                f"owners must have shape ({len(self.simplices)},), not {self.owners.shape}"
            )
        sizes = np.bincount(self.owners)
        if not sizes.all():
            raise WhitneyError(f"support {np.argmin(sizes)} has no simplices; number them from 0")
        self._count = len(sizes)

    @classmethod
    def polylines(cls, lines: Iterable[ArrayLike], closed: bool = False) -> "Chains":
        """Curves through points.

        Parameters
        ----------
        lines : list of (P, d) arrays
            For each curve, its P points in order.
        closed : bool
            Whether to join the last point of each to its first.

        Returns
        -------
        Chains
            One support for each curve.

        Examples
        --------
        >>> wf.Chains.polylines([[[0, 0], [3, 0], [3, 4]]], closed=True).measures
        array([12.])
        """
        pieces = []
        for number, line in enumerate(_listed(lines)):
            points = as_numbers(line, f"polyline {number}", real=True)
            if points.ndim != 2 or len(points) < 2:
                raise WhitneyError(
                    f"polyline {number} must have shape (P, d) with P >= 2, not {points.shape}; "
                    "pass a list of polylines, even for one"
                )
            segments = np.stack([points, np.roll(points, -1, axis=0)], axis=1)
            pieces.append(segments if closed else segments[:-1])
        return cls._joined(pieces)

    @classmethod
    def surfaces(cls, surfaces: Iterable[tuple[ArrayLike, ArrayLike] | Mesh]) -> "Chains":
        """Triangulated surfaces, or sums of simplices of any dimension.

        Parameters
        ----------
        surfaces : list
            Each is a pair of points (V, d) and rows (S, k+1) of point numbers, oriented as given,
            or a `Mesh`, which is taken with its consistent `Mesh.orientation`.

        Returns
        -------
        Chains
            One support for each surface.

        Examples
        --------
        >>> square = [[0, 0, 1], [2, 0, 1], [2, 2, 1], [0, 2, 1]]
        >>> wf.Chains.surfaces([(square, [[0, 1, 2], [0, 2, 3]])]).measures
        array([4.])
        """
        pieces = [_surface(number, surface) for number, surface in enumerate(_listed(surfaces))]
        if pieces and all(piece.ndim == 3 for piece in pieces):
            d = max(piece.shape[2] for piece in pieces)  # a mesh drops zero coordinates
            pieces = [_padded(piece, d) for piece in pieces]
        return cls._joined(pieces)

    @classmethod
    def _joined(cls, pieces: list[Array]) -> "Chains":
        if len({piece.shape[1:] for piece in pieces}) != 1:
            raise WhitneyError("give at least one support, and all with the same k and d")
        owners = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
        return cls(np.concatenate(pieces), owners)

    @cached_property
    def measures(self) -> Array:
        """The total length, area or volume of each support, (M,).

        >>> wf.Chains.polylines([[[0, 0], [3, 0], [3, 4]]]).measures
        array([7.])
        """
        return read_only(self.sum(self.simplices.measures))

    @cached_property
    def is_plain(self) -> bool:
        """Whether support i is just simplex i."""
        return np.array_equal(self.owners, np.arange(len(self.owners)))

    def integrate(
        self, f: PlainForm, proxy: Proxy | None = None, quadrature_degree: int | None = None
    ) -> Array:
        """Integrate a form.

        Parameters
        ----------
        f, proxy, quadrature_degree
            As in `SupportSet.integrate`.

        Returns
        -------
        (M,) array
            The integral over each support.

        Examples
        --------
        >>> loop = wf.Chains.polylines([[[0, 0], [1, 0], [1, 1], [0, 1]]], closed=True)
        >>> loop.integrate(lambda x: (-x[:, 1], x[:, 0]))
        array([2.])
        """
        return self.sum(self.simplices.integrate(f, proxy, quadrature_degree))

    def sum(self, values: Array) -> Array:
        """Add values (S,) on the simplices up to one (M,) for each support."""
        totals = np.zeros(len(self), values.dtype)
        np.add.at(totals, self.owners, values)
        return totals

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Chains: {len(self)} sums of {len(self.simplices)} {self.simplices.k}-simplices>"


def _surface(number: int, surface: object) -> Array:
    """The oriented simplices (S, k+1, d) of one entry in the list of `Chains.surfaces`."""
    if isinstance(surface, Mesh):
        rows = surface.entities(surface.dim).copy()
        is_negative = surface.orientation < 0
        rows[is_negative, :2] = rows[is_negative, 1::-1]
        geometry_of(surface).require_affine("using a mesh as a support")
        return geometry_of(surface).vertices_of(rows)
    if isinstance(surface, tuple | list) and len(surface) == 2:
        points = np.atleast_1d(as_numbers(surface[0], f"surface {number}", real=True))
        return points[as_indices(surface[1], "triangles", len(points))]
    raise WhitneyError(
        f"surface {number} must be a pair (points, triangles) or a Mesh; "
        "pass a list of surfaces, even for one"
    )


def _padded(vertices: Array, d: int) -> Array:
    """Simplices (S, k+1, ...) with zeros added, up to d coordinates."""
    return np.pad(vertices, ((0, 0), (0, 0), (0, d - vertices.shape[2])))


def _listed(supports: Iterable[Any]) -> Iterable[Any]:
    if not isinstance(supports, Iterable):
        raise WhitneyError(
            f"expected a list of supports, even for one, not {type(supports).__name__}"
        )
    return supports


AnySupports: TypeAlias = Chains | Supports


def as_chains(supports: AnySupports, k: int, mesh: Mesh) -> Chains:
    """Return any supports as sums of k-simplices with the coordinates of a mesh."""
    simplices = supports.simplices if isinstance(supports, Chains) else supports
    if isinstance(simplices, CellSupports):
        checked = as_supports(simplices, k, mesh.embedding_dim)
    else:
        vertices = as_numbers(simplices, "supports", real=True)
        d = mesh.embedding_dim
        has_further_axes = vertices.ndim > 1 and d < vertices.shape[-1] <= 3
        if has_further_axes and not vertices[..., d:].any():
            simplices = vertices[..., :d]
        elif isinstance(supports, Chains) and k == vertices.shape[2] < d:
            simplices = _padded(vertices, d)  # from a flat mesh, which dropped its zeros
        checked = as_supports(simplices, k, d)
        if (moved := geometry_of(mesh).canonical(checked.vertices)) is not checked.vertices:
            checked = SupportSet(np.nan_to_num(moved))
    owners = supports.owners if isinstance(supports, Chains) else np.arange(len(checked))
    return Chains(checked, owners)


def clipped(
    chains: Chains, mesh: Mesh, outside: Outside, tolerance: float, workers: int
) -> CutSupports:
    """The simplices of some chains, ready to be integrated over in the cells of a mesh."""
    outside = as_choice(outside, "outside", get_args(Outside))
    tolerance = as_magnitude(tolerance, "tolerance")
    simplices = chains.simplices
    if not isinstance(simplices, CellSupports):
        vertices = simplices.vertices
        return ClippedSupports(mesh.clipper, vertices, chains.owners, outside, tolerance, workers)
    if not simplices.mesh.matches(mesh):
        raise WhitneyError(
            "the supports are curved, and lie in the cells of another mesh",
            cure="transfer the field to that mesh",
        )
    return PlacedSupports(simplices.pieces(), chains.owners, workers)
