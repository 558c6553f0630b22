"""Sets of supports: the oriented simplices that forms are integrated over."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import factorial
from typing import Protocol, SupportsIndex, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._util.arguments import as_choice, as_integer, as_numbers, require_finite
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from ..errors import WhitneyError
from ..reference import lattice
from ..reference.exterior import Proxy, edge_vectors, minors, resolve_proxy
from ..reference.frames import ambient_pull
from ..reference.lattice import SPACINGS, Spacing
from .form_weights import integrate_form
from .forms import PlainForm
from .simplex import ReferenceSimplex, require_simplex

MAX_SUPPORTS = 10**7
MAX_LOBATTO_ORDER = 5000


class _SelfIntegrating(Protocol):
    """A form that integrates itself exactly."""

    def integrate(self, supports: "SupportSet") -> Array: ...


class SupportSet(Frozen):
    """M oriented k-simplices in R^d.

    It has a length, and indexing it gives the chosen supports as a new set.
    A subclass overrides ``__init__``: it works out its vertices and passes them on to this one.

    Parameters
    ----------
    vertices : (M, k+1, d) array
        For each of the M supports, a row of d coordinates for each vertex. The order of a
        support's vertices is its orientation.
    simplex : ReferenceSimplex, optional
        The simplex that holds them. It frames pictures and, if it is embedded, gives fluxes and
        densities their meaning.

    Attributes
    ----------
    vertices, simplex
        The arguments.

    Examples
    --------
    >>> segments = wf.SupportSet([[[0, 0], [1, 0]], [[1, 0], [1, 1]]])
    >>> len(segments)
    2
    >>> segments[1].vertices
    array([[[1., 0.],
            [1., 1.]]])
    """

    vertices: Array
    simplex: ReferenceSimplex | None

    def __init__(self, vertices: ArrayLike, simplex: ReferenceSimplex | None = None) -> None:
        array = np.array(as_numbers(vertices, "supports", real=True))
        if not _holds_simplices(array):
            raise WhitneyError(
                "supports must have shape (M, k+1, d), that is M simplices of k+1 vertices with "
                f"d >= k coordinates each, not {array.shape}"
            )
        require_finite(array, "supports")
        if simplex is not None and require_simplex(simplex).embedding_dim != array.shape[2]:
            raise WhitneyError(
                f"the supports have {array.shape[2]} coordinates, "
                f"but their simplex has {simplex.embedding_dim}"
            )
        self.vertices = read_only(array)
        self.simplex = simplex

    @property
    def k(self) -> int:
        """The dimension of each support: 0 for points, 1 for segments, and so on.

        >>> wf.SupportSet([[[0, 0], [3, 4]]]).k
        1
        """
        return int(self.vertices.shape[1]) - 1

    @cached_property
    def measures(self) -> Array:
        """The length, area or volume (M,) of each support; 1 for points.

        >>> wf.SupportSet([[[0, 0], [3, 4]]]).measures
        array([5.])
        """
        spans = minors(edge_vectors(self.vertices))
        return read_only(np.linalg.norm(spans, axis=0) / factorial(self.k))

    def integrate(
        self, f: PlainForm, proxy: Proxy | None = None, quadrature_degree: int | None = None
    ) -> Array:
        """Integrate a form over each support.

        Parameters
        ----------
        f : callable
            From points (P, d) to the C values at each, (P, C).
        proxy : {"components", "flux"}, optional
            What the values mean. A `Field` or `MeshField` of the same k knows its own.
        quadrature_degree : int, optional
            A fixed rule. By default the degree rises until the weights settle.

        Returns
        -------
        (M,) array
            The weight of the form on each support; for k = 0, its value.

        Notes
        -----
        The weights settle to about 13 digits, or else there is a warning. The supports are
        straight. Only a field of the same k, without `proxy`, goes through its own ``integrate``,
        and so takes them as arcs if it is on a sphere.

        Examples
        --------
        >>> segment = wf.SupportSet([[[0, 0], [0, 2]]])
        >>> segment.integrate(lambda x: (3, 5))
        array([10.])
        >>> segment.integrate(lambda x: (3, 5), proxy="flux")
        array([6.])
        """
        space = getattr(f, "space", None)
        is_field_of_same_k = getattr(space, "k", None) == self.k
        if proxy is None and is_field_of_same_k:
            return cast(_SelfIntegrating, f).integrate(self)
        rows = covectors(self.vertices, self.simplex, proxy)
        return integrate_form(f, self.vertices, rows, quadrature_degree)

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, selection: SupportsIndex | slice | Sequence[int] | Array) -> "SupportSet":
        """The supports that an index, a slice, a mask or a list of indices selects."""
        chosen = np.atleast_1d(np.arange(len(self))[selection])
        return SupportSet(self.vertices[chosen], self.simplex)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.vertices, dtype) if copy else np.asarray(self.vertices, dtype)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} {self.k}-simplices>"


Supports: TypeAlias = SupportSet | ArrayLike


def _holds_simplices(array: Array) -> bool:
    """Whether an array has the shape (M, k+1, d) with 0 <= k <= d and d > 0."""
    if array.ndim != 3:
        return False
    _, vertex_count, d = array.shape
    return bool(d > 0 and 1 <= vertex_count <= d + 1)


def as_supports(supports: Supports, k: int, d: int) -> SupportSet:
    """Return `supports` as a set of k-simplices in R^d. For k = 0, points (M, d) will do."""
    if not isinstance(supports, SupportSet):
        vertices = as_numbers(supports, "supports", real=True)
        are_points = k == 0 and vertices.ndim == 2
        supports = SupportSet(vertices[:, None] if are_points else vertices)
    if supports.vertices.shape[1:] != (k + 1, d):
        raise WhitneyError(
            f"a form with k = {k} needs supports of shape (M, {k + 1}, {d}), but these have "
            f"shape {supports.vertices.shape}: they have k = {supports.k} and "
            f"{supports.vertices.shape[2]} coordinates"
        )
    return supports


def covectors(vertices: Array, simplex: ReferenceSimplex | None, proxy: Proxy | None) -> Array:
    """Rows (C, M) that turn a proxy's values into the form's one component on each support."""
    edges = edge_vectors(vertices)
    k, d = edges.shape[:2]
    if simplex is None or simplex.n == d:
        return ambient_pull(edges, k, resolve_proxy(d, k, proxy))[0]
    # In an embedded simplex a proxy has its meaning within that simplex, so go through it.
    pull = simplex.frames.pull(k, resolve_proxy(simplex.n, k, proxy))[..., 0]
    local_edges = simplex.frames.gradients[..., 0] @ edges
    return pull.T @ minors(local_edges)


def require_support_count(count: int) -> None:
    """Refuse to generate more supports than the limit."""
    if count > MAX_SUPPORTS:
        raise WhitneyError(
            f"this set would have {count:,} supports, past the limit of {MAX_SUPPORTS:,}; "
            "ask for fewer"
        )


class LatticeSupports(SupportSet):
    """Small simplices whose vertices are points of a lattice."""

    simplex: ReferenceSimplex
    order: int
    spacing: Spacing
    lattice: Array

    # Functions of n, k and the order.
    _count: Callable[[int, int, int], int]
    _generate: Callable[[int, int, int], Array]

    def __init__(
        self, simplex: ReferenceSimplex, k: int, order: int, spacing: Spacing = "equispaced"
    ) -> None:
        n = require_simplex(simplex).n
        k = as_integer(k, "k", 0, n)
        self.spacing = as_choice(spacing, "spacing", SPACINGS)
        self.order = as_integer(order, "order", 1)
        require_support_count(self._count(n, k, self.order))
        if spacing == "lobatto" and self.order > MAX_LOBATTO_ORDER:
            raise WhitneyError(
                f"= {order} is out of range for Lobatto supports: it must be from 1 to "
                f"{MAX_LOBATTO_ORDER}",
                argument="order",
            )
        self.lattice = read_only(self._generate(n, k, self.order))
        barycentric = lattice.place(self.lattice, spacing)
        super().__init__(simplex.cartesian(barycentric), simplex)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.simplex}, k={self.k}, order={self.order}, "
            f"spacing={self.spacing!r})"
        )


class Minimal(LatticeSupports):
    """The paper's minimal small simplices X_{order,min}^k, unisolvent for r = order.

    Parameters
    ----------
    simplex : ReferenceSimplex
        The simplex to fill.
    k : int
        The dimension of the supports, from 0 to n.
    order : int
        The number of lattice steps along an edge of the simplex, from 1.
    spacing : {"equispaced", "lobatto"}
        Lobatto spacing crowds the lattice towards the boundary, and is far more stable.

    Attributes
    ----------
    simplex, order, spacing
        The arguments.
    vertices : (M, k+1, d) array
        For each support, a row of coordinates for each vertex.
    lattice : (M, k+1, n+1) int array
        The same vertices as multi-indices with the sum `order`.

    Examples
    --------
    >>> triangle = wf.ReferenceSimplex(2)
    >>> len(wf.Minimal(triangle, k=1, order=2)), wf.TrimmedSpace(triangle, k=1, r=2).dim
    (8, 8)
    """

    _count = staticmethod(lattice.minimal_count)
    _generate = staticmethod(lattice.minimal_lattice)


class Redundant(LatticeSupports):
    """The paper's X_order^k: every k-face of every copy of the simplex shrunk by 1/order.

    Parameters
    ----------
    simplex : ReferenceSimplex
        The simplex to fill.
    k : int
        The dimension of the supports, from 0 to n.
    order : int
        The number of lattice steps along an edge of the simplex, from 1.
    spacing : {"equispaced", "lobatto"}
        Lobatto spacing crowds the lattice towards the boundary, and is far more stable.

    Attributes
    ----------
    simplex, order, spacing
        The arguments.
    vertices : (M, k+1, d) array
        For each support, a row of coordinates for each vertex.
    lattice : (M, k+1, n+1) int array
        The same vertices as multi-indices with the sum `order`.

    Examples
    --------
    >>> len(wf.Redundant(wf.ReferenceSimplex(2), k=1, order=2))
    9
    """

    _count = staticmethod(lattice.redundant_count)
    _generate = staticmethod(lattice.redundant_lattice)


class Uniform(LatticeSupports):
    """Every k-face of the edgewise subdivision into order^n cells. These form a complex.

    Parameters
    ----------
    simplex : ReferenceSimplex
        The simplex to fill.
    k : int
        The dimension of the supports, from 0 to n.
    order : int
        The number of lattice steps along an edge of the simplex, from 1.
    spacing : {"equispaced", "lobatto"}
        Lobatto spacing crowds the lattice towards the boundary, and is far more stable.

    Attributes
    ----------
    simplex, order, spacing
        The arguments.
    vertices : (M, k+1, d) array
        For each support, a row of coordinates for each vertex.
    lattice : (M, k+1, n+1) int array
        The same vertices as multi-indices with the sum `order`.

    Examples
    --------
    >>> wf.Uniform(wf.ReferenceSimplex(2), k=2, order=2).measures
    array([0.125, 0.125, 0.125, 0.125])
    """

    _count = staticmethod(lattice.uniform_count)
    _generate = staticmethod(lattice.uniform_lattice)


def default_order(r: int) -> int:
    """The order ceil(1.5 r) at which least squares on Lobatto supports is stable."""
    return (3 * r + 1) // 2
