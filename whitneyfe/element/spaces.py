"""Finite-dimensional spaces of k-forms on one simplex."""

from functools import cached_property, partial
from math import comb, prod
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_integer, as_numbers
from .._util.arrays import Array
from .._util.frozen import Frozen
from .._util.tolerances import chunks
from ..errors import Phrase, WhitneyError
from ..reference.bases import barycentric_components, expand, orthonormal_basis
from ..reference.conformity import ConformityError, derive_unknowns
from ..reference.expansion import Expansion
from ..reference.exterior import Proxy, resolve_proxy, value_size
from ..reference.frames import triangular_factor
from ..reference.lattice import minimal_count
from ..reference.own_unknowns import CellUnknowns, UnknownsChoice
from ..reference.unknowns import FaceUnknowns, trimmed_unknowns
from .fields import Field
from .simplex import ReferenceSimplex, require_simplex
from .supports import Supports, as_supports
from .user_bases import expand_basis, expansion_noise, orthonormalise, spans_trimmed_space

Basis: TypeAlias = Literal["orthonormal", "barycentric"]
BASES: tuple[Basis, ...] = get_args(Basis)

MAX_LOCAL_DIMENSION = 20_000
MAX_R = 1000


class FormSpace(Frozen):
    """A space of k-forms on a simplex, given by the values of a basis.

    A subclass overrides `tabulate`. Its dimension, weights, derivative and mass matrix follow, and
    so do the unknowns that make it conforming on a mesh, if it `can_conform`. For other unknowns,
    set `keeps_basis` or override `dof_supports`.

    Parameters
    ----------
    simplex : ReferenceSimplex
        Where the forms live.
    k : int
        The degree of the forms, from 0 to n.
    r : int
        The polynomial degree. A basis that is smooth but not polynomial is resolved to round-off
        by polynomials of a higher degree.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.

    Notes
    -----
    With ``keeps_basis = True`` in a subclass, its very basis forms are the shape functions on
    meshes and in FEM codes, and the unknowns are their coefficients. Where cells share unknowns,
    each form must belong to one face, and those of every face must be written alike in its
    ascending vertices. They may come in any order.

    The arguments are kept as attributes of the same names, with the default proxy filled in.
    They cannot be set again; any other attribute is the subclass's own.

    Examples
    --------
    >>> class Monomials(wf.FormSpace):
    ...     def tabulate(self, points):
    ...         return (np.asarray(points) ** np.arange(self.r + 1))[:, :, None]
    >>> space = Monomials(wf.ReferenceSimplex(1), k=0, r=2)
    >>> wf.Interpolant(space)(lambda x: (1 + x) ** 2).coefficients
    array([1., 2., 1.])
    """

    simplex: ReferenceSimplex
    k: int
    r: int
    proxy: Proxy
    keeps_basis: bool = False

    def __init__(
        self, simplex: ReferenceSimplex, k: int, r: int, proxy: Proxy | None = None
    ) -> None:
        self.simplex = require_simplex(simplex)
        self.k = as_integer(k, "k", 0, simplex.n)
        self.r = as_integer(r, "r", 1)
        self.proxy = resolve_proxy(simplex.n, self.k, proxy)
        size = minimal_count(simplex.n, self.k, self.r)
        if size > MAX_LOCAL_DIMENSION or self.r > MAX_R:
            raise WhitneyError(
                f"r = {r} gives a local dimension of {size:,}; the limits are a dimension of "
                f"{MAX_LOCAL_DIMENSION:,} and r = {MAX_R}. ",
                Phrase("Lower {} and use a finer mesh", "r"),
            )

    def tabulate(self, points: ArrayLike) -> Array:
        """Evaluate the basis forms.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.

        Returns
        -------
        (P, N, C) array
            At each point, for each of the N basis forms, its C values in the space's proxy.

        Examples
        --------
        >>> hats = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=0, r=1, basis="barycentric")
        >>> hats.tabulate([[0.2, 0.3]])[:, :, 0]
        array([[0.5, 0.2, 0.3]])
        """
        raise WhitneyError(
            f"{type(self).__name__} has no basis: override tabulate(points), or use TrimmedSpace"
        )

    def dof_supports(self) -> Supports | None:
        """Name the unknowns on meshes and in FEM codes, in an override.

        Cells that hold a support in a common face share its weight, even if that does not make
        the traces continuous. All faces of one dimension must hold the same supports, counted from
        their lowest vertex. Each takes them in the order and the orientation of the first.

        Returns
        -------
        SupportSet, (N, k+1, d) array or None
            N supports whose weights determine a form. None leaves the choice to the library.

        Examples
        --------
        >>> class CrouzeixRaviart(wf.TrimmedSpace):
        ...     def dof_supports(self):
        ...         corners = self.simplex.vertices
        ...         return (corners.sum(axis=0) - corners) / self.simplex.n  # centres of facets
        >>> element = CrouzeixRaviart(wf.ReferenceSimplex(2), k=0, r=1)
        >>> wf.MeshSpace(wf.Mesh.box(2, 1), element).dim  # one unknown for each edge
        5
        """
        return None

    @property
    def dim(self) -> int:
        """The number N of basis forms.

        >>> wf.TrimmedSpace(wf.ReferenceSimplex(3), k=1, r=2).dim
        20
        """
        return self.expansion.size

    @property
    def value_size(self) -> int:
        """The number C of values that a form has at a point.

        >>> wf.TrimmedSpace(wf.ReferenceSimplex(3), k=1, r=2).value_size
        3
        """
        return value_size(self.simplex.n, self.simplex.embedding_dim, self.k, self.proxy)

    @cached_property
    def push(self) -> Array:
        """The matrix (C, C_ref) from components on the unit simplex to values."""
        return self.simplex.frames.push(self.k, self.proxy)[..., 0]

    @cached_property
    def pull(self) -> Array:
        """The matrix (C_ref, C) from values to components on the unit simplex."""
        return self.simplex.frames.pull(self.k, self.proxy)[..., 0]

    @cached_property
    def _root(self) -> Array:
        """The square root (C_ref, C_ref) of the L2 metric, pulled back to the unit simplex."""
        size = abs(self.simplex.frames.determinant[0])
        return triangular_factor(self.push) * np.sqrt(size)

    @property
    def _reference_metric(self) -> Array:
        """The matrix (C_ref, C_ref) that pairs components on the unit simplex in an L2 product."""
        return self._root.T @ self._root

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        return expand_basis(self._components, self.simplex, self.k, self.r, type(self).__name__)

    def _components(self, barycentric: Array) -> Array:
        """The checked values of `tabulate`, as components (P, N, C_ref) on the unit simplex."""
        name = f"{type(self).__name__}.tabulate"
        values = as_numbers(self.tabulate(self.simplex.cartesian(barycentric)), name)
        count = len(barycentric)
        require_components(self, values)
        has_outer_axes = values.ndim == 3 and values.shape[::2] == (count, self.value_size)
        if not has_outer_axes or values.shape[1] == 0:
            raise WhitneyError(
                f"{name} must return shape (P, N, C) = ({count}, N, {self.value_size}), "
                f"not {values.shape}"
            )
        if not np.isfinite(values).all():
            raise WhitneyError(f"{name} returned values that are not finite")
        return values @ self.pull.T

    @cached_property
    def is_trimmed(self) -> bool:
        """Whether the basis spans exactly P_r^- L^k.

        >>> wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=2).is_trimmed
        True
        """
        return spans_trimmed_space(self.expansion, self.r, self.simplex.resolution)

    @cached_property
    def can_conform(self) -> bool:
        """Whether cells can share unknowns, so that a mesh takes it with ``conforming=True``.

        All faces of one dimension must have the same traces, and each must be free of the others.
        The traces are then continuous. With `dof_supports`, just those weights are shared.
        `check_space` gives the unknowns of each face, or the reason why there are none.

        >>> wf.FullSpace(wf.ReferenceSimplex(2), k=1, r=2).can_conform
        True
        """
        return not isinstance(self._shared_or_reason, str)

    @cached_property
    def _shared_or_reason(self) -> CellUnknowns | str:
        """The unknowns of a cell that shares them with its neighbours."""
        of_span = self._unknowns_or_reason
        if not has_own_unknowns(self):
            return of_span if isinstance(of_span, str) else CellUnknowns.of(of_span, True)
        try:
            return self._choice.shared(of_span)
        except ConformityError as error:
            return str(error)

    @cached_property
    def _unshared(self) -> CellUnknowns:
        """The unknowns of a cell that has them all for itself."""
        trimmed = span_unknowns(self) if self.is_trimmed else None
        if trimmed is not None and not has_own_unknowns(self):
            return CellUnknowns.of(trimmed, False)
        return self._choice.unshared(trimmed)

    @property
    def _choice(self) -> UnknownsChoice:
        """What a subclass asks of its unknowns."""
        name = f"{type(self).__name__}.dof_supports"
        supports = named_supports(self)
        resolution = self.simplex.resolution
        noise = expansion_noise(self.expansion, self.r, resolution)
        return UnknownsChoice(
            self.expansion, bool(self.keeps_basis), supports, noise, resolution, name
        )

    @cached_property
    def _named_supports(self) -> Array | None:
        """The barycentric vertices (N, k+1, n+1) of the `dof_supports`."""
        if not callable(self.dof_supports):
            raise WhitneyError("it must be a method that returns the supports")
        supports = self.dof_supports()
        return None if supports is None else self.local_supports(supports)

    @cached_property
    def _unknowns_or_reason(self) -> FaceUnknowns | str:
        """The unknowns that make the traces continuous, which depend on the span alone."""
        if self.is_trimmed:
            return trimmed_unknowns(self.simplex.n, self.k, self.r)
        try:
            return self._derived_unknowns()
        except ConformityError as error:
            return f"{error}{self._advice_on_proxy()}"

    def _advice_on_proxy(self) -> str:
        """In the plane a vector stands for a 1-form in two ways, and the other may be meant."""
        if (self.simplex.embedding_dim, self.simplex.n, self.k) != (2, 2, 1):
            return ""
        other: Proxy = "components" if self.proxy == "flux" else "flux"
        forms = self.expansion
        turn = self.simplex.frames.pull(1, other)[..., 0] @ self.push
        turned = Expansion.from_dense(2, 1, forms.degree, turn @ forms.dense)
        try:
            derive_unknowns(turned, expansion_noise(forms, self.r, self.simplex.resolution))
        except ConformityError:
            return ""
        shared = "normal" if other == "flux" else "tangential"
        return f" (with proxy={other!r}, which shares the {shared} components, it can be)"

    def _derived_unknowns(self) -> FaceUnknowns:
        forms = self.expansion
        return derive_unknowns(forms, expansion_noise(forms, self.r, self.simplex.resolution))

    @cached_property
    def orthonormalised(self) -> tuple[Expansion, Array | None]:
        """An L2-orthonormal basis of the same space, in which projectors solve.

        It comes with the coordinates (N, N) of this basis in it, or None if the two are one.
        """
        own = self.expansion
        if not self.is_trimmed:
            return orthonormalise(own, self._root, type(self).__name__)
        stable = orthonormal_basis(self.simplex.n, self.k, self.r, self._root)
        return stable, stable.inner(own, self._reference_metric)

    def local_supports(self, supports: Supports) -> Array:
        """The barycentric vertices (M, k+1, n+1) of supports for this space."""
        vertices = as_supports(supports, self.k, self.simplex.embedding_dim).vertices
        flat = self.simplex.barycentric(vertices.reshape(-1, vertices.shape[2]))
        return flat.reshape(len(vertices), self.k + 1, self.simplex.n + 1)

    def weight_matrix(self, supports: Supports) -> Array:
        """Integrate each basis form exactly over each support.

        Parameters
        ----------
        supports : SupportSet or (M, k+1, d) array
            For each of the M supports, a row of coordinates for each vertex.

        Returns
        -------
        (M, N) array
            The paper's W, with a row for each support and a column for each basis form.

        Examples
        --------
        >>> edges = wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1, basis="barycentric")
        >>> edges.weight_matrix([[[0.25, 0.25], [0.5, 0.25]]])
        array([[ 0.1875,  0.0625, -0.0625]])
        """
        return self.expansion.weights(self.local_supports(supports))

    def mass_matrix(self) -> Array:
        """Take the L2 products of the basis forms over the simplex.

        Returns
        -------
        (N, N) array
            Entry (i, j) is the integral of form j times the conjugate of form i.

        Examples
        --------
        >>> wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric").mass_matrix()
        array([[0.333333, 0.166667],
               [0.166667, 0.333333]])
        """
        return self.expansion.inner(self.expansion, self._reference_metric)

    def d_space(self, proxy: Proxy | None = None) -> "TrimmedSpace":
        """Build the space that holds the exterior derivatives. It needs k < n.

        Parameters
        ----------
        proxy : {"components", "flux"}, optional
            What the values of a derivative mean: "flux" by default for k + 1 = n - 1 >= 2.

        Returns
        -------
        TrimmedSpace
            The (k+1)-forms on the same simplex.

        Examples
        --------
        >>> wf.TrimmedSpace(wf.ReferenceSimplex(3), k=1, r=2).d_space()
        TrimmedSpace(ReferenceSimplex(3), k=2, r=2, proxy='flux', basis='orthonormal')
        """
        if self.k == self.simplex.n:
            raise WhitneyError(f"a top form (k = n = {self.k}) has no exterior derivative")
        return TrimmedSpace(
            self.simplex, self.k + 1, self.expansion.degree, basis_name(self), proxy
        )

    def d_matrix(self) -> Array:
        """Build the matrix of the exterior derivative.

        Returns
        -------
        (N', N) array
            From coefficients in this space to the N' in `d_space`. For k = n it has no rows.

        Examples
        --------
        >>> wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=1, basis="barycentric").d_matrix()
        array([[ 1., -1.,  1.]])
        """
        if self.k == self.simplex.n:
            return np.zeros((0, self.dim))
        return self.d_space().coordinates(self.expansion.d())

    def coordinates(self, forms: Expansion) -> Array:
        """The coefficients (N, K) in this basis of K forms that belong to the space."""
        return self.from_orthonormal(stable_basis(self).inner(forms, self._reference_metric))

    def from_orthonormal(self, coefficients: Array) -> Array:
        """Convert coefficients (N, ...) from the basis `orthonormalised` to this one."""
        _, change = self.orthonormalised
        return coefficients if change is None else np.linalg.solve(change, coefficients)

    def field(self, coefficients: ArrayLike) -> Field:
        """Combine the basis forms into a field.

        Parameters
        ----------
        coefficients : (N,) array
            A real or complex number for each basis form.

        Returns
        -------
        Field
            The member of the space with these coefficients.

        Examples
        --------
        >>> hats = wf.TrimmedSpace(wf.ReferenceSimplex(1), k=0, r=1, basis="barycentric")
        >>> hats.field([2, 4])([0.5])
        array([3.])
        """
        return Field(self, coefficients)

    def matches(self, other: object) -> bool:
        """Whether `other` has the same simplex, basis and proxy, so coefficients carry over."""
        if other is self:
            return True
        if not isinstance(other, FormSpace) or not holds_same_forms(self, other):
            return False
        return np.array_equal(self.expansion.dense, other.expansion.dense)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.simplex}, k={self.k}, r={self.r}, proxy={self.proxy!r})"
        )


class TrimmedSpace(FormSpace):
    """The Whitney forms P_r^- L^k: Lagrange, Nedelec, Raviart-Thomas and their kin.

    A subclass may override `tabulate` to use a basis of its own.

    Parameters
    ----------
    simplex : ReferenceSimplex
        Where the forms live.
    k, r : int
        The degree of the forms, from 0 to n, and the order, from 1.
    basis : {"orthonormal", "barycentric"}
        The first is L2-orthonormal on the simplex, and nested: its leading forms are the basis of
        each lower r. The second is the paper's, and is ill-conditioned beyond r of about 15.
    proxy : {"components", "flux"}, optional
        What the values of a form mean: "flux" by default for k = n - 1 >= 2.

    Notes
    -----
    The arguments are kept as attributes of the same names, with the default proxy filled in.

    The orthonormal basis is built from Dubiner's polynomials, degree by degree, with their Koszul
    images first. The barycentric one has the order of `Minimal`, and for r = 1 it is dual to the
    faces. Projectors solve in the orthonormal basis whichever is chosen.

    Examples
    --------
    >>> tetrahedron = wf.ReferenceSimplex(3)
    >>> [wf.TrimmedSpace(tetrahedron, k, r=1).dim for k in range(4)]
    [4, 6, 4, 1]
    """

    basis: Basis

    def __init__(
        self,
        simplex: ReferenceSimplex,
        k: int,
        r: int,
        basis: Basis = "orthonormal",
        proxy: Proxy | None = None,
    ) -> None:
        super().__init__(simplex, k, r, proxy)
        self.basis = as_choice(basis, "basis", BASES)

    @property
    def _is_built_in(self) -> bool:
        return type(self).tabulate is TrimmedSpace.tabulate

    @cached_property
    def _orthonormal(self) -> Expansion:
        n = self.simplex.n
        is_unit = np.array_equal(np.abs(self._root), np.eye(comb(n, self.k)))
        return orthonormal_basis(n, self.k, self.r, None if is_unit else self._root)

    def tabulate(self, points: ArrayLike) -> Array:
        """The values (P, N, C) of the N basis forms at points (P, d), in the space's proxy."""
        barycentric = self.simplex.barycentric(points)
        if self.basis == "orthonormal":
            return self._orthonormal.tabulate(barycentric, self.push)
        size = minimal_count(self.simplex.n, self.k, self.r)
        table = np.empty((len(barycentric), size, self.value_size))
        for part in chunks(len(barycentric), size):
            table[part] = barycentric_components(self.k, self.r, barycentric[part]) @ self.push.T
        return table

    @property
    def dim(self) -> int:
        """The number N of basis forms."""
        return minimal_count(self.simplex.n, self.k, self.r) if self._is_built_in else super().dim

    @cached_property
    def expansion(self) -> Expansion:
        """The basis, pulled back to the unit simplex and expanded in orthonormal polynomials."""
        if not self._is_built_in:
            return super().expansion
        if self.basis == "orthonormal":
            return self._orthonormal
        n = self.simplex.n
        dense = expand(n, self.k, self.r, partial(barycentric_components, self.k, self.r))
        return Expansion.from_dense(n, self.k, self.r, dense, self._orthonormal.trace_degree)

    @cached_property
    def is_trimmed(self) -> bool:
        """Whether the basis spans exactly P_r^- L^k."""
        return self._is_built_in or super().is_trimmed

    @cached_property
    def orthonormalised(self) -> tuple[Expansion, Array | None]:
        """An L2-orthonormal basis of the same space; see `FormSpace.orthonormalised`."""
        if self._is_built_in and self.basis == "orthonormal":
            return self._orthonormal, None
        return super().orthonormalised

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, basis={self.basis!r})"


def basis_name(space: FormSpace) -> Basis:
    """The basis to give a trimmed space that is derived from this space."""
    return space.basis if isinstance(space, TrimmedSpace) else "orthonormal"


def holds_same_forms(one: FormSpace, other: FormSpace) -> bool:
    """Whether the values of two spaces mean the same: they agree in simplex, k and proxy."""
    return (one.simplex, one.k, one.proxy) == (other.simplex, other.k, other.proxy)


def span_unknowns(space: FormSpace) -> FaceUnknowns | None:
    """The standard unknowns that make the traces of a space continuous, if it has any."""
    found = space._unknowns_or_reason
    return None if isinstance(found, str) else found


def cell_unknowns(space: FormSpace, conforming: bool) -> CellUnknowns:
    """The unknowns of a space in a cell of a mesh. One that cannot be `conforming` is refused."""
    found = space._shared_or_reason if conforming else space._unshared
    if isinstance(found, str):
        raise WhitneyError(
            f"{type(space).__name__} cannot be conforming: {found}",
            cure=Phrase("use {}", conforming=False),
        )
    return found


def named_supports(space: FormSpace) -> Array | None:
    """The barycentric vertices (N, k+1, n+1) of the `dof_supports` of a space, if it has any."""
    try:
        return space._named_supports
    except WhitneyError as error:
        raise WhitneyError(f"{type(space).__name__}.dof_supports: ", error) from None


def has_own_unknowns(space: FormSpace) -> bool:
    """Whether a space keeps its basis or names its unknowns."""
    return bool(space.keeps_basis) or named_supports(space) is not None


def obstacle_to_conformity(space: FormSpace) -> str | None:
    """Why a space cannot be conforming; None if it can."""
    found = space._shared_or_reason
    return found if isinstance(found, str) else None


def require_components(space: FormSpace, values: Array) -> None:
    """Refuse a table (P, N, ...) of values with more components than a form has."""
    simplex = space.simplex
    size = value_size(simplex.n, simplex.embedding_dim, space.k, space.proxy)
    if values.ndim > 2 and (found := prod(values.shape[2:])) > size:
        raise WhitneyError(
            f"{type(space).__name__}.tabulate must return shape (P, N, C) = ({len(values)}, N, "
            f"{size}), not {values.shape}: a {space.k}-form has {size} component(s) here, not "
            f"{found}. Vector Lagrange, Regge and other spaces of several forms are not spaces of "
            "forms",
            cure=[
                "write the space of one component and use scikit-fem's ElementVector",
                "Basix's blocked_element",
                "the host's own element",
            ],
        )


def stable_basis(space: FormSpace) -> Expansion:
    """The L2-orthonormal basis of a space, in which projectors solve."""
    basis, _ = space.orthonormalised
    return basis


def stable_weights(space: FormSpace, supports: Supports) -> Array:
    """The weight matrix (M, N) of the `stable_basis`."""
    return stable_basis(space).weights(space.local_supports(supports))


def require_space(space: object) -> FormSpace:
    """Refuse anything but a space on one simplex."""
    if not isinstance(space, FormSpace):
        raise WhitneyError(
            "expected a space on one simplex, such as TrimmedSpace(T, k, r), "
            f"not {type(space).__name__}"
        )
    return space
