"""Whitney forms as a scikit-fem element.

scikit-fem never permutes the unknowns on an edge or a face, and does not sort a cell's vertices.
So each cell's shape functions are taken in the frame of its sorted vertices, which neighbours
agree on, and are handed over in the order of scikit-fem's local entities.
"""

import weakref
from itertools import permutations

import numpy as np
from skfem.element import DiscreteField, Element
from skfem.mapping import Mapping
from skfem.refdom import RefLine, RefTet, RefTri

from ..._util.arrays import Array, read_only
from ..._util.tolerances import SOLVE_ERROR
from ...element.spaces import FormSpace, cell_unknowns
from ...errors import WhitneyError
from ...mesh.space import dofmap_of
from ...mesh.topology.dofmap import DofMap
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy, resolve_proxy, subsets
from ...reference.frames import Frames
from .._hosts import derivative_name, reference_cell, value_degree
from .composite import with_right_names

REFDOMS = {1: RefLine, 2: RefTri, 3: RefTet}
# What scikit-fem calls a value, a tangential and a normal unknown, by the space's derivative.
NAMES = {"grad": "u", "curl": "u^t", "div": "u^n", None: "u"}


def _local_entities(n: int) -> list[list[int]]:
    """The vertices of scikit-fem's local entities, in the order of its shape functions."""
    whole_cell = list(range(n + 1))
    vertices = [[i] for i in whole_cell]
    # The edges of a triangle count as its facets, and the facets of a line as its vertices.
    edges = RefTet.edges if n == 3 else []
    facets = REFDOMS[n].facets if n > 1 else []
    return [*vertices, *edges, *facets, whole_cell]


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
        False gives each cell its own unknowns, and admits a space that cannot be conforming.

    Attributes
    ----------
    space, conforming
        The arguments.

    Examples
    --------
    >>> import skfem
    >>> from whitneyfe.plugins.skfem import WhitneyElement
    >>> nedelec = WhitneyElement(wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2))
    >>> int(skfem.Basis(skfem.MeshTri(), nedelec).N)  # two on each edge, and two in each cell
    14
    """

    def __init__(self, space: FormSpace, conforming: bool = True) -> None:
        self._derivative = derivative_name(space, "scikit-fem")
        self.space = space
        self.conforming = bool(conforming)
        n = space.simplex.n
        cell = reference_cell(space, conforming)
        dofmap = dofmap_of(cell)
        per_face = [dofmap.blocks[m].per_face if m in dofmap.blocks else 0 for m in range(n + 1)]

        # What scikit-fem reads.
        self.refdom = REFDOMS[n]
        self.nodal_dofs = per_face[0]
        self.edge_dofs = per_face[1] if n == 3 else 0
        self.facet_dofs = per_face[n - 1] if n > 1 else 0
        self.interior_dofs = per_face[n]
        self.dofnames = [NAMES[self._derivative]] * sum(per_face)
        self.maxdeg = _declared_degree(n, value_degree(space, cell.basis))
        self.doflocs = self._fixed_places(per_face)

        # The shape functions, and then their derivatives if they have any.
        self._forms = [cell.basis]
        if self._derivative is not None:
            self._forms.append(cell.basis.d())
        # Each order that may sort a cell's vertices, and what it makes of the local functions.
        self._orders = np.array(list(permutations(range(n + 1))))
        self._numbers = read_only(np.array([_renumbering(dofmap, order) for order in self._orders]))
        # At most one table, with a weak reference to its points.
        self._cache: list[tuple[object, _ShapeTable]] = []

    def _fixed_places(self, per_face: list[int]) -> Array:
        """The centre (N, n) of each unknown's entity, which is all that no vertex order changes.

        Values at points get NaN instead where that centre is not their point.
        """
        places = []
        for entity in _local_entities(self.space.simplex.n):
            count = per_face[len(entity) - 1]
            centre = self.refdom.p[:, entity].mean(axis=1)
            if self.space.k == 0 and count and not self._is_centred(len(entity) - 1, count):
                centre = np.full_like(centre, np.nan)
            places += [centre] * count
        return np.array(places)

    def _is_centred(self, m: int, count: int) -> bool:
        """Whether the `count` point values of an m-face are one, at its centre."""
        if count > 1 or not self.conforming:
            return count == 1
        weights = cell_unknowns(self.space, self.conforming).weights
        if weights is None:  # of the coefficients of a basis, only a vertex's has a place
            return m == 0
        return bool(np.ptp(weights.inner_supports(m)) < SOLVE_ERROR)

    def _order_numbers(self, cells: Array) -> Array:
        """For columns of point numbers (n+1, E), the row of `_orders` that sorts each."""
        # Read as the digits of a number in base n + 1, the rows of `_orders` ascend.
        base = len(cells)
        place_values = base ** np.arange(base)[::-1]
        known = self._orders @ place_values
        return np.searchsorted(known, place_values @ np.argsort(cells, axis=0))

    def sorted_numbers(self, cells: Array) -> Array:
        """Which shape function of a `MeshSpace` each local function is, (N, E).

        `cells` (n+1, E) are columns of scikit-fem's ``mesh.t``.
        """
        return self._numbers[self._order_numbers(cells)].T

    def support_centres(self, cells: Array) -> Array:
        """The reference coordinates (n, E, N) of the centre of each unknown's support."""
        weights = cell_unknowns(self.space, self.conforming).weights
        if weights is None:
            raise WhitneyError(f"the unknowns of {self} are coefficients, and have no supports")
        supports = weights.supports(weights.n)
        barycentric = supports.mean(axis=1)[self._numbers]  # (orders, N, n+1)
        sorted_vertices = self.refdom.p.T[self._orders]  # (orders, n+1, n)
        centres = barycentric @ sorted_vertices
        return centres[self._order_numbers(cells)].transpose(2, 0, 1)

    def gbasis(
        self, mapping: Mapping, X: Array, i: int, tind: Array | None = None
    ) -> tuple[DiscreteField]:
        """Local function `i` on the cells `tind`, at reference points (n, P) or (n, E, P)."""
        count = self._numbers.shape[1]
        if not 0 <= i < count:
            raise WhitneyError(f"{self} has {count} functions, and no number {i}")
        table = self._table(mapping, np.asarray(X), tind)
        # To scikit-fem a scalar has no axis of components.
        if self._derivative is None:
            (density,) = table.function(i)
            return (DiscreteField(density[0]),)
        value, derivative = table.function(i)
        if self._derivative == "grad":
            return (DiscreteField(value[0], grad=derivative),)
        if len(derivative) == 1:
            derivative = derivative[0]
        return (DiscreteField(value, **{self._derivative: derivative}),)

    def _table(self, mapping: Mapping, points: Array, cells: Array | None) -> "_ShapeTable":
        """scikit-fem asks for one function at a time, so the last table is kept."""
        cache = self._cache
        for _, table in list(cache):
            if table.serves(mapping, points, cells):
                return table
        table = _ShapeTable(self, mapping, points, cells)
        # The table is as large as a whole facet basis, so it goes when its points go.
        watcher = weakref.ref(points, lambda _: cache.clear())
        cache[:] = [(watcher, table)]
        return table

    def __mul__(self, other: Element) -> Element:
        return with_right_names(super().__mul__(other))

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_cache": []}

    def __repr__(self) -> str:
        option = "" if self.conforming else ", conforming=False"
        return f"WhitneyElement({self.space}{option})"


def _declared_degree(n: int, degree: int) -> float:
    """The `maxdeg` with which scikit-fem's own rule is exact for the mass matrix.

    It asks for a rule of order 2 maxdeg, and on tetrahedra its orders from 5 up are exact to one
    degree less.
    """
    rule_falls_short = n == 3 and 2 * degree >= 5
    return degree + 0.5 if rule_falls_short else degree


def _renumbering(dofmap: DofMap, order: Array) -> Array:
    """The number in the sorted frame of each local function, if `order` sorts the vertices.

    `dofmap` numbers the unknowns of one cell.
    """
    n = dofmap.topology.n
    ranks = np.argsort(order)
    numbers = []
    for entity in _local_entities(n):
        m = len(entity) - 1
        if m in dofmap.blocks:
            start, per_face = dofmap.blocks[m]
            sorted_vertices = tuple(sorted(ranks[entity]))
            face = subsets(n + 1, m + 1).index(sorted_vertices)
            numbers.append(start + per_face * face + np.arange(per_face))
    return np.concatenate(numbers)


class _ShapeTable:
    """All shape functions and their derivatives, at P points of each of E cells.

    Attributes
    ----------
    mapping, points, cells
        The arguments of `gbasis` that it was made for.
    numbers : (E, N) int array
        Which shape function each local function of a cell is.
    groups : (E,) int array
        Each cell's group, of G. The cells of a group have the same points in their sorted frame.
    components : list of (G, N, C_ref, P) arrays
        Those of the shape functions on the unit simplex, and then those of their derivatives.
    pushes : list of (C, C_ref, E, P or 1) arrays
        The matrices that take each of the `components` to values.
    """

    def __init__(
        self, element: WhitneyElement, mapping: Mapping, points: Array, cells: Array | None
    ) -> None:
        self.mapping = mapping
        self.points = points.copy()
        self.cells = None if cells is None else np.array(cells)
        space = element.space
        n = space.simplex.n
        mesh = mapping.mesh
        if mesh.refdom is not element.refdom or len(mesh.p) != n:
            raise WhitneyError(
                f"{element} needs simplices of dimension {n} with {n} coordinates, "
                f"not a {type(mesh).__name__} with {len(mesh.p)}"
            )
        order_numbers = element._order_numbers(mesh.t if cells is None else mesh.t[:, cells])
        self.numbers = element._numbers[order_numbers]
        nodes, self.groups = _sorted_nodes(points, element._orders, order_numbers)
        self.components = [_tabulate(forms, nodes) for forms in element._forms]

        sorted_vertices = element.refdom.p.T[element._orders[order_numbers]]
        edges = _edges(mapping.DF(points, cells), sorted_vertices)
        frames = Frames(edges.reshape(n, n, -1))
        proxies: list[Proxy] = [space.proxy, resolve_proxy(n, space.k + 1, None)]
        self.pushes = []
        for forms, proxy in zip(element._forms, proxies, strict=False):
            push = frames.push(forms.k, proxy)
            self.pushes.append(push.reshape(push.shape[:2] + edges.shape[2:]))

    def serves(self, mapping: Mapping, points: Array, cells: Array | None) -> bool:
        """Whether this table was made for the same arguments."""
        if mapping is not self.mapping or not np.array_equal(points, self.points):
            return False
        if cells is None or self.cells is None:
            return cells is self.cells
        return np.array_equal(cells, self.cells)

    def function(self, i: int) -> list[Array]:
        """The values (C, E, P) of local function `i`, and those of its derivative."""
        values = []
        for push, components in zip(self.pushes, self.components, strict=True):
            by_cell = components[self.groups, self.numbers[:, i]]
            values.append(np.einsum("cjep,ejp->cep", push, by_cell, order="C"))
        return values


def _sorted_nodes(points: Array, orders: Array, order_numbers: Array) -> tuple[Array, Array]:
    """Reference points (n, P) or (n, E, P) in the frame of each cell's sorted vertices.

    Returns
    -------
    nodes : (G, P, n+1) array
        Barycentric coordinates, for each of G groups of cells.
    groups : (E,) int array
        The group of each cell.
    """
    barycentric = np.concatenate([1 - points.sum(axis=0, keepdims=True), points])
    are_shared = points.ndim == 2
    if are_shared:
        # Cells with one vertex order share their values.
        used, groups = np.unique(order_numbers, return_inverse=True)
        return barycentric[orders[used]].transpose(0, 2, 1), groups
    by_cell = barycentric.transpose(1, 2, 0)
    nodes = np.take_along_axis(by_cell, orders[order_numbers][:, None], axis=2)
    return nodes, np.arange(len(order_numbers))


def _edges(jacobians: Array, sorted_vertices: Array) -> Array:
    """The edges (n, n, E, P or 1) of the sorted frames: edge i is DF (v_i - v_0).

    The `jacobians` DF are (n, n, E, P), and the reference vertices v are (E, n+1, n).
    """
    is_affine = (jacobians == jacobians[..., :1]).all()
    if is_affine:
        jacobians = jacobians[..., :1]
    reference_edges = sorted_vertices[:, 1:] - sorted_vertices[:, :1]
    return np.einsum("jaep,eia->ijep", jacobians, reference_edges)


def _tabulate(forms: Expansion, nodes: Array) -> Array:
    """Components (G, N, C_ref, P) at G groups of barycentric points (G, P, n+1)."""
    table = forms.tabulate(nodes.reshape(-1, nodes.shape[2]))
    by_group = table.reshape(nodes.shape[:2] + table.shape[1:])
    return by_group.transpose(0, 2, 3, 1)
