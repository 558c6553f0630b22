"""Whitney forms as a scikit-fem element.

scikit-fem never permutes the unknowns on an edge or a face, and does not sort a cell's vertices.
So each cell's shape functions are taken in the frame of its sorted vertices, which neighbours
agree on, and are handed over in the order of scikit-fem's local entities.
"""

import weakref
from itertools import permutations
from typing import Any

import numpy as np
from skfem.element import DiscreteField, Element
from skfem.refdom import RefLine, RefTet, RefTri

from ..._util.arrays import Array, read_only
from ...element.spaces import FormSpace
from ...errors import WhitneyError
from ...mesh.space import MeshSpace
from ...reference.bases import unknown_supports
from ...reference.expansion import Expansion
from ...reference.exterior import resolve_proxy, subsets
from ...reference.frames import Frames
from .._hosts import derivative_name, reference_cell
from .composite import with_right_names

REFDOMS = {1: RefLine, 2: RefTri, 3: RefTet}
NAMES = {"grad": "u", "curl": "u^t", "div": "u^n", None: "u"}


def _local_entities(n: int) -> list[list[int]]:
    """The vertices of scikit-fem's local entities, in the order of its shape functions."""
    edges = RefTet.edges if n == 3 else []
    facets = REFDOMS[n].facets if n > 1 else []
    return [*([i] for i in range(n + 1)), *edges, *facets, list(range(n + 1))]


class WhitneyElement(Element):  # type: ignore[misc]
    """A space of forms on a line, triangle or tetrahedron, as a scikit-fem element.

    Its functions carry `grad` for k = 0, `curl` for k = 1 and `div` for the proxy "flux". Top
    forms are scalar densities. The vertices of a cell may come in any order, and cells may be
    curved.

    Parameters
    ----------
    space : FormSpace
        The unknowns are those of ``MeshSpace(mesh, space, conforming)``, in another order.
    conforming : bool
        False gives each cell its own unknowns, and admits any space.

    Attributes
    ----------
    space : FormSpace
    conforming : bool
    """

    def __init__(self, space: FormSpace, conforming: bool = True) -> None:
        self._derivative = derivative_name(space, "scikit-fem")
        self.space, self.conforming = space, bool(conforming)
        n = space.simplex.n
        cell = reference_cell(space, conforming)
        counts = [cell.blocks.get(m, (0, 0))[1] for m in range(n + 1)]
        self.refdom = REFDOMS[n]
        self.nodal_dofs, self.interior_dofs = counts[0], counts[n]
        self.edge_dofs = counts[1] if n == 3 else 0
        self.facet_dofs = counts[n - 1] if n > 1 else 0
        self.dofnames = [NAMES[self._derivative]] * sum(counts)
        degree = cell.basis.degree - (space.k == n and space.is_trimmed)
        # scikit-fem asks for a rule of order 2 maxdeg, and on tetrahedra its orders from 5 up are
        # exact to one degree less.
        self.maxdeg = degree + 0.5 if n == 3 and degree >= 3 else degree
        self._forms = [cell.basis] if self._derivative is None else [cell.basis, cell.basis.d()]
        self._orders = np.array(list(permutations(range(n + 1))))
        self._numbers = read_only(np.array([_renumbering(cell, order) for order in self._orders]))
        self.doflocs = self._fixed_places(counts)
        self._cache: list[tuple[object, _Table]] = []

    def _fixed_places(self, counts: list[int]) -> Array:
        """The centre (N, n) of each unknown's entity, which is all that no vertex order changes.

        Values at points get NaN instead where that centre is not their point.
        """
        places = []
        for entity in _local_entities(self.space.simplex.n):
            count = counts[len(entity) - 1]
            moves = self.space.k == 0 and count > 1
            places += [self.refdom.p[:, entity].mean(axis=1) + (np.nan if moves else 0)] * count
        return np.array(places)

    def _order_numbers(self, cells: Array) -> Array:
        """For columns of point numbers (n+1, E), the row of `_orders` that sorts each."""
        digits = len(cells) ** np.arange(len(cells))[::-1]
        return np.searchsorted(self._orders @ digits, digits @ np.argsort(cells, axis=0))

    def sorted_numbers(self, cells: Array) -> Array:
        """Which shape function of a `MeshSpace` each local function is, (N, E).

        `cells` (n+1, E) are columns of scikit-fem's ``mesh.t``.
        """
        return self._numbers[self._order_numbers(cells)].T

    def support_centres(self, cells: Array) -> Array:
        """The reference coordinates (n, E, N) of the centre of each unknown's support."""
        n, k, r = self.space.simplex.n, self.space.k, self.space.r
        centres = unknown_supports(n, k, r).mean(axis=1)[self._numbers]
        places = centres @ self.refdom.p.T[self._orders]
        return places[self._order_numbers(cells)].transpose(2, 0, 1)

    def gbasis(
        self, mapping: Any, X: Array, i: int, tind: Array | None = None
    ) -> tuple[DiscreteField]:
        """Local function `i` on the cells `tind`, at reference points (n, P) or (n, E, P)."""
        if not 0 <= i < self._numbers.shape[1]:
            raise WhitneyError(f"{self} has {self._numbers.shape[1]} functions, and no number {i}")
        value, *derivative = self._table(mapping, np.asarray(X), tind).function(i)
        if self._derivative is None:
            return (DiscreteField(value[0]),)
        slope = derivative[0]
        is_density = self._derivative != "grad" and len(slope) == 1
        return (
            DiscreteField(
                value[0] if self._derivative == "grad" else value,
                **{self._derivative: slope[0] if is_density else slope},
            ),
        )

    def _table(self, mapping: Any, points: Array, cells: Array | None) -> "_Table":
        """scikit-fem asks for one function at a time, so the last table is kept."""
        cache = self._cache
        for _, table in list(cache):
            if table.serves(mapping, points, cells):
                return table
        table = _Table(self, mapping, points, cells)
        # The table is as large as a whole facet basis, so it goes when its points go.
        cache[:] = [(weakref.ref(points, lambda _: cache.clear()), table)]
        return table

    def __mul__(self, other: Element) -> Element:
        return with_right_names(super().__mul__(other))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": []}

    def __repr__(self) -> str:
        return f"WhitneyElement({self.space}{'' if self.conforming else ', conforming=False'})"


def _renumbering(cell: MeshSpace, order: Array) -> Array:
    """The number in the sorted frame of each local function, if `order` sorts the vertices."""
    n, ranks = cell.mesh.dim, np.argsort(order)
    numbers = []
    for entity in _local_entities(n):
        start, each = cell.blocks.get(len(entity) - 1, (0, 0))
        face = subsets(n + 1, len(entity)).index(tuple(sorted(ranks[entity])))
        numbers.append(start + each * face + np.arange(each))
    return np.concatenate(numbers)


class _Table:
    """All shape functions and their derivatives, at given points of given cells."""

    def __init__(
        self, element: WhitneyElement, mapping: Any, points: Array, cells: Array | None
    ) -> None:
        self.mapping, self.points = mapping, points.copy()
        self.cells = None if cells is None else np.array(cells)
        space, mesh, n = element.space, mapping.mesh, element.space.simplex.n
        if mesh.refdom is not element.refdom or len(mesh.p) != n:
            raise WhitneyError(
                f"{element} needs simplices of dimension {n} with {n} coordinates, "
                f"not a {type(mesh).__name__} with {len(mesh.p)}"
            )
        which = element._order_numbers(mesh.t if cells is None else mesh.t[:, cells])
        orders = element._orders[which]
        barycentric = np.concatenate([1 - points.sum(axis=0, keepdims=True), points])
        if points.ndim == 2:
            # Cells with one vertex order share their values.
            used, self.rows = np.unique(which, return_inverse=True)
            nodes = barycentric[element._orders[used]].transpose(0, 2, 1)
        else:
            self.rows = np.arange(len(which))
            nodes = np.take_along_axis(barycentric.transpose(1, 2, 0), orders[:, None], axis=2)
        self.numbers = element._numbers[which]
        self.components = [_tabulate(forms, nodes) for forms in element._forms]

        jacobians = mapping.DF(points, cells)
        if (jacobians == jacobians[..., :1]).all():
            jacobians = jacobians[..., :1]
        corners = element.refdom.p.T[orders]
        edges = np.einsum("jaep,eia->ijep", jacobians, corners[:, 1:] - corners[:, :1])
        frames = Frames(edges.reshape(n, n, -1))
        proxies = [space.proxy, resolve_proxy(n, space.k + 1, None)]
        pushes = [
            frames.push(f.k, proxy) for f, proxy in zip(element._forms, proxies, strict=False)
        ]
        self.pushes = [push.reshape(push.shape[:2] + edges.shape[2:]) for push in pushes]

    def serves(self, mapping: Any, points: Array, cells: Array | None) -> bool:
        """Whether this table was made for the same arguments."""
        if mapping is not self.mapping or not np.array_equal(points, self.points):
            return False
        if cells is None or self.cells is None:
            return cells is self.cells
        return np.array_equal(cells, self.cells)

    def function(self, i: int) -> list[Array]:
        """The values (C, E, P) of local function `i`, and those of its derivative."""
        return [
            np.einsum("cjep,ejp->cep", push, components[self.rows, self.numbers[:, i]], order="C")
            for push, components in zip(self.pushes, self.components, strict=True)
        ]


def _tabulate(forms: Expansion, nodes: Array) -> Array:
    """Components (G, N, C_ref, P) at G groups of barycentric points (G, P, n+1)."""
    table = forms.tabulate(nodes.reshape(-1, nodes.shape[2]))
    return table.reshape(nodes.shape[:2] + table.shape[1:]).transpose(0, 2, 3, 1)
