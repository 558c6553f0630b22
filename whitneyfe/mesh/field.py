"""A member of a space on a mesh."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import ALL, Array, Which, read_only, squeeze_scalar
from ..element.callables import Form
from ..element.fields import Member, Norm, as_probes
from ..element.form_weights import integrate_form
from ..element.forms import MeshForm, as_form, needs_cells
from ..element.supports import Supports, covectors
from ..errors import WhitneyError
from ..reference.bases import unknown_supports
from ..reference.exterior import Proxy
from .cell_supports import CellSupports
from .chains import AnySupports, as_chains, clipped
from .geometry.base import Geometry
from .mesh import Mesh, geometry_of, mesh_of_faces, parts_of
from .operators.evaluation import evaluate
from .operators.global_basis import PiecewiseForm
from .operators.gradient import gradients
from .operators.integrals import Outside
from .operators.means import means
from .operators.norms import distance
from .operators.on_parts.traces import oriented_total, require_trace, trace_order, weights_in
from .operators.own_faces import row_integrals
from .operators.projecting.readers import FieldReader
from .operators.regional.cell_form import cell_form
from .operators.sampling import Sampled
from .parts.selection import Keys, are_keys
from .parts.submesh import Submesh, require_orientable
from .polytopes.rings import Rows
from .topology.entities import Topology

if TYPE_CHECKING:
    from ..recovery.fit import MeshFitReport
    from ..recovery.fluxes import FluxReport
    from ..recovery.reconstruct import ReconstructionReport
    from ..recovery.transfer import TransferReport
    from .space import MeshSpace

    Report: TypeAlias = MeshFitReport | FluxReport | ReconstructionReport | TransferReport


class MeshField(Member["MeshSpace", "Report"]):
    """A piecewise polynomial k-form. It is a callable, and so a form to project in its turn.

    Fields of one space add, subtract and scale.

    Attributes
    ----------
    space : MeshSpace
        The space that it belongs to.
    coefficients : (space.dim,) array
        A number for each unknown of the space.
    report : MeshFitReport, FluxReport, ReconstructionReport, TransferReport or None
        How `fit`, `from_fluxes`, `reconstruct` or `transfer` went, for a field that they made.

    Examples
    --------
    >>> space = wf.trimmed_space(wf.Mesh.box(1, 2), k=0, r=1)
    >>> hat = wf.MeshField(space, [0, 1, 0])
    >>> (3 * hat)([0.25, 0.5])
    array([1.5, 3. ])
    """

    space: "MeshSpace"
    report: "Report | None"

    @property
    def mesh(self) -> Mesh:
        """The mesh of the space.

        >>> wf.project(lambda x: 1, wf.Mesh.box(2, 1), k=0, r=1).mesh
        <Mesh: 2 cells of dimension 2, 4 points in 2-D>
        """
        return self.space.mesh

    def __call__(
        self,
        points: ArrayLike,
        cells: ArrayLike | None = None,
        *,
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> Array:
        """Evaluate the field.

        Parameters
        ----------
        points : (P, d) array
            A row of coordinates for each point.
        cells : int or (P,) int array, optional
            Whose polynomial to use: one cell for all points, or one each. It saves the search and
            chooses the side of a jump.
        tolerance, workers
            As in `Mesh.locate`.

        Returns
        -------
        (P, C) array, or (P,) if C = 1
            The C values at each point; NaN outside the mesh.

        Examples
        --------
        >>> u = wf.project(lambda x: x[:, 0] * x[:, 1], wf.Mesh.box(2, 2), k=0, r=2)
        >>> u([[0.5, 0.4], [2.0, 0.0]])
        array([0.2, nan])
        """
        points = self.mesh.as_points(points)
        held = self.space.cells_of(points, cells, tolerance, workers)
        return squeeze_scalar(evaluate(piecewise(self), points, held, workers))

    def gradient(
        self,
        points: ArrayLike,
        cells: ArrayLike | None = None,
        *,
        tolerance: float = 0.0,
        workers: int = 1,
    ) -> Array:
        """The derivatives of the values along each axis, inside the cell of each point.

        Unlike `d` it holds all of them, as a strain or a shear rate needs. On a curve or a surface
        they are those along it.

        Parameters
        ----------
        points, cells, tolerance, workers
            As in a call of the field.

        Returns
        -------
        (P, C, d) array, or (P, d) if C = 1
            Entry (p, c, j) is the derivative of value c along axis j; NaN outside the mesh.

        Examples
        --------
        >>> shear = wf.project(lambda x: (3 * x[:, 1], 1), wf.Mesh.box(2, 2), k=1, r=2)
        >>> shear.gradient([[0.3, 0.4]]).round(12) + 0.0
        array([[[0., 3.],
                [0., 0.]]])
        """
        points = self.mesh.as_points(points)
        held = self.space.cells_of(points, cells, tolerance, workers)
        found = gradients(piecewise(self), points, held, workers)
        return found[:, 0] if self.space.value_size == 1 else found

    @property
    def real(self) -> "MeshField":
        """The real part. It has the same space, unless that has a complex basis.

        >>> wf.project(2 + 3j, wf.Mesh.box(1, 1), k=0, r=1).real([0.5])
        array([2.])
        """
        return self._mapped(np.real)

    @property
    def imag(self) -> "MeshField":
        """The imaginary part, in the space of `real`.

        >>> wf.project(2 + 3j, wf.Mesh.box(1, 1), k=0, r=1).imag([0.5])
        array([3.])
        """
        return self._mapped(np.imag)

    def conj(self) -> "MeshField":
        """The complex conjugate.

        Returns
        -------
        MeshField
            A member of the space of `real`.

        Examples
        --------
        >>> wf.project(2 + 3j, wf.Mesh.box(1, 1), k=0, r=1).conj()([0.5])
        array([2.-3.j])
        """
        return self._mapped(np.conj)

    def _mapped(self, part: Callable[[Array], Array]) -> "MeshField":
        """A part of the values, which is that part of the coefficients of real shape functions."""
        field = in_trimmed_space(self) if self.space.basis.dtype.kind == "c" else self
        return MeshField(field.space, part(field.coefficients))

    def trace(self, group: Keys | None = None) -> "MeshField":
        """The field on the boundary, or on the faces of some groups, exactly.

        That is the value of a scalar, the tangential part of a vector, or the normal component of
        a flux. Where the faces have dimension k it is a density, for their orientation.

        Parameters
        ----------
        group : str, int or a list of those, optional
            As in `Mesh.boundary`. An inner surface is read on the side that it points away from.

        Returns
        -------
        MeshField
            A k-form in a trimmed space on ``mesh.boundary(group)``.

        Examples
        --------
        >>> u = wf.project((1, 2, 3), wf.Mesh.box(3, 1, sides=True), k=2, r=1)
        >>> u.trace("zmin")([[0.3, 0.4, 0.0]])
        array([-3.])
        """
        faces = parts_of(self.mesh).true_surface(group)
        require_trace(self.space.k, faces)
        submesh = Submesh(faces)
        surface = mesh_of_faces(self.mesh, submesh)
        if faces.m == self.space.k:
            require_orientable(faces, geometry_of(surface))
        corners = submesh.corners_of(surface.topology.cells)
        return self._carried_to(surface, submesh.faces.cells, corners, "components")

    def _carried_to(self, mesh: Mesh, cells: Array, corners: Array, proxy: Proxy) -> "MeshField":
        """The same form in a trimmed space, on a mesh whose cells have the `corners` of `cells`."""
        form = piecewise(self)
        space = self.space
        r = space.r if space.element.is_trimmed else trace_order(form.basis, mesh.dim)
        target = space._trimmed_on(mesh, r, proxy)
        coefficients = np.empty(target.dim, form.dtype)
        supports = unknown_supports(mesh.dim, space.k, r)
        coefficients[target.cell_dofs] = weights_in(form, cells, corners, supports)
        return MeshField(target, coefficients)

    def d(self, proxy: Proxy | None = None) -> "MeshField":
        """The exterior derivative in each cell: the gradient, the curl or the divergence.

        It is exact for this field. As an approximation to the derivative of a projected form, it
        has order r with ``method="commuting"``. With the default method a curl or a divergence has
        only order r - 1, for r >= 2. A gradient has order r with every method.

        Parameters
        ----------
        proxy : {"components", "flux"}, optional
            What the values of the result mean; by default as in `project`.

        Returns
        -------
        MeshField
            A (k+1)-form.

        Examples
        --------
        >>> spin = lambda x: (-x[:, 1], x[:, 0])
        >>> wf.project(spin, wf.Mesh.box(2, 2), k=1, r=1, method="commuting").d()([[0.3, 0.4]])
        array([2.])
        """
        target = self.space.d_space(proxy)
        return MeshField(target, read_only(self.space._d(target).apply(self.coefficients)))

    def integrate(
        self,
        supports: AnySupports | Keys | None = None,
        *,
        outside: Outside = "raise",
        tolerance: float = 0.0,
        workers: int = 1,
        faces: Rows | None = None,
    ) -> Array:
        """Integrate the field exactly, over supports that need not follow the mesh.

        Parameters
        ----------
        supports : SupportSet, Chains, (M, k+1, d) array, str or int, optional
            M oriented k-simplices, each given by its k+1 vertices, or M sums of such. They are
            straight, or spherical on a sphere; those of `MeshSpace.supports` are as curved as
            their cells. The name or the tag of a group of dimension k, a list of those or
            "boundary" gives the total there. Without supports, a density gives its total over the
            mesh.
        outside, tolerance, workers
            As in `MeshSpace.integration_matrix`.
        faces : (M, k+1) int array, optional
            In the place of supports, faces of the mesh, as rows of point numbers in the order that
            orients them. They are as curved as the mesh is. Where the trace jumps, the
            lowest-numbered cell counts. On a periodic mesh a point stands for all that it is joined
            to. For k = 2 a row may also be a polygon that was split, as in `from_fluxes`.

        Returns
        -------
        (M,) array, or one number
            The integral over each support, or the total.

        Notes
        -----
        The order in which a group lists its points never counts. The boundary is oriented outward.
        Inside, each connected piece is oriented as a whole. A closed surface points outward, and an
        open one toward the positive end of the axis that it faces most; so does a line in the
        plane, by its right side. A line in space runs up the axis along which its ends differ
        most. A loop runs anticlockwise about the axis that it faces most.

        Of two axes that tie, the first counts. A piece counts as closed if its net normal, or the
        step between its ends, is below 1 % of its size; so a straight tube points outward. A
        surface that has some faces on the boundary points outward too, and so does a side that
        `Mesh.periodic` has joined. The values at points inside the mesh add up. A group that
        branches, is one-sided or forms a figure of eight is refused.

        Where the two sides of an inner surface differ, the side that it points away from is read.
        On a surface without an orientation, and on a line in a solid, the lowest-numbered cell is
        read.

        Examples
        --------
        >>> u = wf.project(lambda x: (1, 2), wf.Mesh.box(2, 3), k=1, r=1)
        >>> u.integrate([[[0, 0], [0.5, 1]]])
        array([2.5])
        """
        if faces is not None:
            if supports is not None:
                raise WhitneyError("give either supports or faces, not both")
            return row_integrals(piecewise(self), faces)
        if supports is None:
            return self._total()
        if are_keys(supports):
            return self._group_total(supports)
        chains = as_chains(cast(AnySupports, supports), self.space.k, self.mesh)
        pieces = clipped(chains, self.mesh, outside, tolerance, workers)
        return chains.sum(pieces.integrals(piecewise(self)))

    def _group_total(self, names: object) -> Array:
        k = self.space.k
        faces = parts_of(self.mesh).select(names, [k])
        if faces.m != k:
            raise WhitneyError(f"{faces.name} has dimension {faces.m}, but this form has k = {k}")
        return oriented_total(piecewise(self), faces)

    def _total(self) -> Array:
        n = self.mesh.dim
        if self.space.k != n:
            raise WhitneyError(f"only a form with k = n = {n} has a total; pass supports")
        whole_cell = np.eye(n + 1)[None]
        by_cell = self.local_coefficients() @ self.space.basis.weights(whole_cell)[0]
        return by_cell @ self.mesh.orientation

    def means(self, *, workers: int = 1) -> Array:
        """The mean of the values over each cell, or over each parent if the cells were split.

        Parameters
        ----------
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        (cells, C) array, or (cells,) if C = 1
            With ``mesh.parents``, row i is for parent i, and NaN if that has no cells.

        Examples
        --------
        >>> square = wf.Mesh.from_polygons([[0, 0], [2, 0], [2, 2], [0, 2]], [[0, 1, 2, 3]])
        >>> wf.project(lambda x: x, square, k=1, r=2).means()
        array([[1., 1.]])
        """
        return squeeze_scalar(means(piecewise(self), self.mesh.parents, workers))

    def error(
        self,
        f: MeshForm,
        norm: Norm = "l2",
        probes: Supports | None = None,
        quadrature_degree: int | None = None,
        *,
        workers: int = 1,
    ) -> float:
        """The distance to a form.

        Parameters
        ----------
        f : callable, constant, dict or ByCell
            The form, in the proxy of this field. On an embedded mesh its tangential part counts.
        norm : {"l2", "max", "zero"}
            "max" is the largest Euclidean length, on a lattice of order 2 r + 2 in each cell.
            "zero" is the largest mean value over a probe.
        probes : SupportSet or (M, k+1, d) array, optional
            The supports of the zero norm. By default it takes every direction at the points of
            "max".
        quadrature_degree : int, optional
            For the L2 norm, where it is 2 r + 4 by default, and for probes, where it adapts.
        workers : int
            The number of threads, or -1 for all cores.

        Returns
        -------
        float
            The norm of this field less `f`.

        Examples
        --------
        >>> parabola = lambda x: x[:, 0] ** 2
        >>> u = wf.project(parabola, wf.Mesh.box(1, 1), k=0, r=1)
        >>> round(u.error(parabola, "max"), 6)
        0.25
        """
        if probes is None:
            other = as_sampled(f, self.space)
            return distance(piecewise(self), other, norm, quadrature_degree, workers)
        if norm != "zero":
            raise WhitneyError(f"on a mesh only norm='zero' takes probes, not {norm!r}")
        return self._error_on_probes(as_located(f, self.space), probes, quadrature_degree, workers)

    def _error_on_probes(self, f: Form, given: Supports, degree: int | None, workers: int) -> float:
        space = self.space
        if self.mesh.radius is not None:
            raise WhitneyError("probes cannot measure a form on a sphere; omit them")
        probes = as_probes(given, space.k, self.mesh.embedding_dim)
        ours = self.integrate(probes, workers=workers)
        if isinstance(f, MeshField) and (f.space.k, f.space.proxy) == (space.k, space.proxy):
            theirs = f.integrate(probes, workers=workers)
        elif isinstance(probes, CellSupports):
            theirs = probes.integrate(f, space.proxy, degree)
        elif space.needs_orientation:
            raise WhitneyError(
                "probes cannot measure a flux or density on an embedded mesh; omit them"
            )
        else:
            rows = covectors(probes.vertices, None, space.proxy)
            theirs = integrate_form(f, probes.vertices, rows, degree)
        return float((np.abs(ours - theirs) / probes.measures).max())

    def norm(self, norm: Norm = "l2", *, workers: int = 1) -> float:
        """The size of the field.

        Parameters
        ----------
        norm, workers
            As in `error`.

        Returns
        -------
        float
            The norm.

        Examples
        --------
        >>> round(wf.project(lambda x: (3, 4), wf.Mesh.box(2, 2), k=1, r=1).norm("l2"), 12)
        5.0
        """
        return distance(piecewise(self), None, norm, None, workers)

    # Plumbing

    def _seen_from(self, vertices: Array) -> Form:
        """See `seen_from`."""
        count, d = vertices.shape
        if d != self.mesh.embedding_dim:
            return self
        simplex = Geometry(vertices, Topology(np.arange(count)[None], count))
        read = FieldReader(piecewise(self), simplex, self.mesh.locator)
        return lambda points: np.transpose(read(points, count - 1, np.zeros(1, np.intp)))

    def _read_from(self, geometry: Geometry) -> Callable[[Array, Array], Array] | None:
        """A function of points and their cells in `geometry`, unless that has other coordinates."""
        own = geometry_of(self.mesh)
        if own.d != geometry.d:
            return None
        locator = None if own.matches(geometry) else self.mesh.locator
        read = FieldReader(piecewise(self), geometry, locator)
        return lambda points, cells: np.transpose(read(points, geometry.n, cells))

    def local_coefficients(self, cells: Which = ALL) -> Array:
        """See `PiecewiseForm.local_coefficients`."""
        return piecewise(self).local_coefficients(cells)

    def sample(self, barycentric: Array, cells: Which = ALL) -> Array:
        """See `PiecewiseForm.sample`."""
        return piecewise(self).sample(barycentric, cells)

    def sample_table(self, table: Array, cells: Which) -> Array:
        """Like `sample` in affine cells, from the values (Q, N, C_ref) of the shape functions."""
        push = self.space.frames(cells).push(self.space.k, self.space.proxy)
        return piecewise(self).components(table, cells) @ push.transpose(2, 1, 0)


def piecewise(field: MeshField) -> PiecewiseForm:
    """A field as the operators take it."""
    return PiecewiseForm(field.space._global_basis, field.coefficients)


def in_trimmed_space(field: MeshField) -> MeshField:
    """The same form, in the least trimmed space that holds its own."""
    cells = parts_of(field.mesh).all_cells()
    return field._carried_to(field.mesh, cells.cells, cells.corners, field.space.proxy)


def as_sampled(f: MeshForm, space: "MeshSpace") -> Sampled:
    """A form whose values are those of `space`; one on the same cells is read cell by cell."""
    if needs_cells(f):
        return cell_form(f, parts_of(space.mesh).all_cells(), space.value_size)
    is_alike = isinstance(f, MeshField) and f.space.value_size == space.value_size
    if isinstance(f, MeshField) and is_alike and f.mesh.matches(space.mesh):
        return piecewise(f)
    return as_form(f, space.value_size)


def as_located(f: MeshForm, space: "MeshSpace") -> Form:
    """A form as a function of points alone. One that needs their cells locates them."""
    if not needs_cells(f):
        return as_form(f, space.value_size)
    form = cell_form(f, parts_of(space.mesh).all_cells(), space.value_size)

    def located(points: Array) -> Array:
        cells = space.mesh.locate(points)
        inside = np.flatnonzero(cells >= 0)
        wrapped = geometry_of(space.mesh).wrapped(points[inside], cells[inside])
        columns = form.columns(wrapped, cells[inside])
        values = np.full((len(points), form.size), np.nan, columns.dtype)
        values[inside] = columns.T
        return values

    return located


def require_mesh_field(field: object) -> MeshField:
    """Refuse anything but a field on a mesh."""
    if not isinstance(field, MeshField):
        raise WhitneyError(
            f"expected a MeshField, such as project returns, not {type(field).__name__}"
        )
    return field
