"""Sets of supports: the oriented simplices that forms are integrated over."""

from collections.abc import Callable
from functools import cached_property
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_integer, as_numbers, require_finite
from .._util.arrays import Array, read_only
from .._util.frozen import Frozen
from ..errors import WhitneyError
from ..reference import lattice
from ..reference.exterior import Proxy, edge_vectors, minors, resolve_proxy
from ..reference.frames import ambient_pull
from .callables import Form
from .form_weights import integrate_form
from .simplex import ReferenceSimplex, require_simplex

MAX_SUPPORTS = 10**7
MAX_LOBATTO_ORDER = 5000


class SupportSet(Frozen):
    """M oriented k-simplices in R^d.

    A subclass overrides ``__init__``: it works out its vertices and passes them on to this one.

    Parameters
    ----------
    vertices : (M, k+1, d) array
        The order of a support's vertices is its orientation.
    simplex : ReferenceSimplex, optional
        The simplex that holds them. It frames pictures and, if it is embedded, gives fluxes and
        densities their meaning.
    """

    vertices: Array
    simplex: ReferenceSimplex | None

    def __init__(self, vertices: ArrayLike, simplex: ReferenceSimplex | None = None) -> None:
        array = np.array(as_numbers(vertices, "supports", real=True))
        if array.ndim != 3 or array.shape[2] == 0 or not 1 <= array.shape[1] <= array.shape[2] + 1:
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
        """The dimension of each support."""
        return int(self.vertices.shape[1]) - 1

    @cached_property
    def measures(self) -> Array:
        """Lengths, areas or volumes, (M,); 1 for points."""
        spans = minors(edge_vectors(self.vertices))
        return read_only(np.linalg.norm(spans, axis=0) / factorial(self.k))

    def integrate(
        self, f: Form, proxy: Proxy | None = None, quadrature_degree: int | None = None
    ) -> Array:
        """The weights (M,) of a form.

        Parameters
        ----------
        f : callable
            From points (P, d) to values (P, C).
        proxy : {"components", "flux"}, optional
            What the values mean. A `Field` or `MeshField` of the same k knows its own.
        quadrature_degree : int, optional
            A fixed rule. By default the degree rises until the weights settle.
        """
        space = getattr(f, "space", None)
        if proxy is None and getattr(space, "k", None) == self.k:
            return f.integrate(self)  # type: ignore[attr-defined]
        return integrate_form(
            f, self.vertices, covectors(self.vertices, self.simplex, proxy), quadrature_degree
        )

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, selection: Any) -> "SupportSet":
        """The supports that an index, a slice, a mask or a list of indices selects."""
        chosen = np.atleast_1d(np.arange(len(self))[selection])
        return SupportSet(self.vertices[chosen], self.simplex)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.vertices, dtype) if copy else np.asarray(self.vertices, dtype)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} {self.k}-simplices>"


Supports: TypeAlias = SupportSet | ArrayLike


def as_supports(supports: Supports, k: int, d: int) -> SupportSet:
    """Return `supports` as a set of k-simplices in R^d. For k = 0, points (M, d) will do."""
    if not isinstance(supports, SupportSet):
        vertices = as_numbers(supports, "supports", real=True)
        supports = SupportSet(vertices[:, None] if k == 0 and vertices.ndim == 2 else vertices)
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
    pull = simplex.frames.pull(k, resolve_proxy(simplex.n, k, proxy))[..., 0]
    return pull.T @ minors(simplex.frames.gradients[..., 0] @ edges)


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
    spacing: str
    lattice: Array

    _count: Callable[[int, int, int], int]
    _generate: Callable[[int, int, int], Array]

    def __init__(
        self, simplex: ReferenceSimplex, k: int, order: int, spacing: str = "equispaced"
    ) -> None:
        n = require_simplex(simplex).n
        k = as_integer(k, "k", 0, n)
        self.spacing = as_choice(spacing, "spacing", lattice.SPACINGS)
        self.order = as_integer(order, "order", 1)
        require_support_count(self._count(n, k, self.order))
        if spacing == "lobatto":
            as_integer(order, "the order of Lobatto supports", 1, MAX_LOBATTO_ORDER)
        self.lattice = read_only(self._generate(n, k, self.order))
        super().__init__(simplex.cartesian(lattice.place(self.lattice, spacing)), simplex)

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
    k, order : int
    spacing : {"equispaced", "lobatto"}
        Lobatto spacing crowds the lattice towards the boundary, and is far more stable.
    """

    _count = staticmethod(lattice.minimal_count)
    _generate = staticmethod(lattice.minimal_lattice)


class Redundant(LatticeSupports):
    """The paper's X_order^k: every k-face of every copy of the simplex shrunk by 1/order.

    The parameters are those of `Minimal`.
    """

    _count = staticmethod(lattice.redundant_count)
    _generate = staticmethod(lattice.redundant_lattice)


class Uniform(LatticeSupports):
    """Every k-face of the edgewise subdivision into order^n cells. These form a complex.

    The parameters are those of `Minimal`.
    """

    _count = staticmethod(lattice.uniform_count)
    _generate = staticmethod(lattice.uniform_lattice)


def default_order(r: int) -> int:
    """The order ceil(1.5 r) at which least squares on Lobatto supports is stable."""
    return (3 * r + 1) // 2
