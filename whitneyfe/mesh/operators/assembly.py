"""Mass matrices and load vectors, on all cells, on some cells, or of the traces on some faces.

With P the push from components on the unit simplex to values, and shape functions phi there,

    mass[i, j] = sum over cells of the integral of  conj(phi_i) . (P^T coefficient P) phi_j
    load[i]    = sum over cells of the integral of  conj(phi_i) . P^T f

On a face, phi is pulled back to the face, and P and the measure are those of the face's own map.
"""

from collections.abc import Callable, Iterator
from math import comb, factorial

import numpy as np
from scipy import sparse

from ..._util.arrays import Array
from ..._util.tolerances import MEMORY_CHUNK, SOLVE_ERROR, chunks
from ..._util.workers import each
from ...reference.expansion import Expansion
from ...reference.exterior import Proxy, compound
from ...reference.quadrature import simplex_rule
from ...reference.traces import as_columns, restricted
from ..geometry.maps import CellMaps, transform
from ..parts.orienting import one_sided, oriented
from ..parts.selection import Faces, GroupLookup
from ..topology.dofmap import DofMap
from .global_basis import GlobalBasis
from .on_parts.batches import FaceBatch, alike_faces
from .on_parts.traces import require_trace
from .regional.cell_form import CellForm, pieces_of, width_of
from .regional.coefficients import Coefficient, resolve_coefficient
from .sampling import Sampled, cell_sampler


def mass_matrix(
    basis: GlobalBasis,
    coefficient: Coefficient,
    degree: int | None,
    workers: int,
    faces: Faces | None = None,
) -> sparse.csr_array:
    """See `MeshSpace.mass_matrix`. The `faces` are all cells by default."""
    from .scatter import Scatter  # loads Numba

    domain = _Domain(basis, faces, degree)
    resolved = resolve_coefficient(coefficient, domain.faces, domain.value_size)
    total = None
    for batch, forms, entities in domain.shape_functions():
        matrices, cost = _local_mass_matrices(domain, batch, forms, resolved)
        matrix = Scatter(basis.dofmap, batch.cells, entities).assemble(matrices, cost, workers)
        total = matrix if total is None else total + matrix
    return sparse.csr_array((basis.dofmap.size,) * 2) if total is None else total


def cell_mass_matrices(basis: GlobalBasis) -> Array:
    """The mass matrix (cells, N, N) of each cell."""
    domain = _Domain(basis, None, None)
    ((batch, forms, _),) = domain.shape_functions()
    matrices, cost = _local_mass_matrices(domain, batch, forms, np.ones(basis.cell_count))
    found = np.empty((basis.cell_count, forms.size, forms.size), forms.dtype)
    for run in chunks(basis.cell_count, cost, MEMORY_CHUNK):
        found[run] = matrices(run)
    return found


def load_vector(basis: GlobalBasis, f: Sampled, degree: int | None, workers: int) -> Array:
    """See `MeshSpace.load_vector`, for all cells."""
    domain = _Domain(basis, None, degree)
    sample = cell_sampler(f, basis.geometry, domain.points, basis.value_size)
    return _load_vector(domain, lambda batch, _: sample(batch.cells), workers)


def load_vector_on(
    basis: GlobalBasis, f: object, degree: int | None, workers: int, faces: Faces
) -> Array:
    """See `MeshSpace.load_vector`, for some cells or faces."""
    domain = _Domain(basis, faces, degree)
    seen = domain.faces
    k = basis.k
    pieces, labels = pieces_of(f, seen, "the form")
    # Where the trace is one number, `f` is that number, or a form like those of the space.
    takes_trace = domain.value_size < basis.value_size == width_of(pieces, labels, seen)
    form = CellForm(pieces, labels, seen, basis.value_size if takes_trace else domain.value_size)
    is_directed = k == faces.m < basis.geometry.n and (k > 0 or basis.proxy == "flux")
    signs = oriented(faces).signs if is_directed and not takes_trace else np.ones(len(labels))

    def sample(batch: FaceBatch, push: Array) -> Array:
        values = form.values(batch.positions(domain.points), batch.items)
        if not takes_trace:
            return values * signs[batch.items, None, None]
        pull = basis.maps(domain.points @ batch.face, batch.cells).pull(k, basis.proxy)
        to_face = compound(batch.face[1:, 1:] - batch.face[0, 1:], k)
        return transform(push @ to_face @ pull, values)

    return _load_vector(domain, sample, workers)


def mean_products(forms: Expansion) -> Array:
    """The mean over the unit simplex of conj(phi_i)_I (phi_j)_J, with the axes (I, J, i, j)."""
    products = np.tensordot(forms.dense.conj(), forms.dense, axes=(0, 0))
    return products.transpose(0, 2, 1, 3) * factorial(forms.n)


def _local_entities(dofmap: DofMap) -> Array:
    """For each unknown of a cell, which of the cell's L entities with unknowns holds it: (N,)."""
    n = dofmap.topology.n
    sizes = [b.per_face for m, b in dofmap.blocks.items() for _ in range(comb(n + 1, m + 1))]
    return np.repeat(np.arange(len(sizes)), sizes)


class _Domain:
    """The cells or faces over which the functions of a basis are integrated.

    Attributes
    ----------
    faces : Faces
    points, weights : array
        The quadrature rule, of the given `degree` or of a default one.
    proxy, value_size
        What the values of a function or of its trace mean, and how many there are.
    """

    def __init__(self, basis: GlobalBasis, faces: Faces | None, degree: int | None) -> None:
        geometry = basis.geometry
        self.basis = basis
        if faces is None:
            faces = GroupLookup(geometry, {}, False).all_cells()
        self.faces = one_sided(faces)
        require_trace(basis.k, self.faces)
        if degree is None:
            degree = 2 * basis.local.degree + max(2, geometry.extra_degree)
        m = self.faces.m
        self.are_cells = m == geometry.n
        if self.are_cells:
            self.points, self.weights = geometry.rule(degree)
            self.proxy: Proxy = basis.proxy
            self.value_size = basis.value_size
        else:
            self.points, self.weights = simplex_rule(m, degree)
            self.proxy = "components"
            self.value_size = 1 if basis.k == m else comb(geometry.d, basis.k)

    def shape_functions(self) -> Iterator[tuple[FaceBatch, Expansion, Array]]:
        """The faces that are the same face of their cells, and the shape functions there.

        Those are the functions of some of a cell's entities, which the mask (L,) tells: of each
        entity that has a function with a trace.
        """
        local = self.basis.local
        entity_of = _local_entities(self.basis.dofmap)
        for batch in alike_faces(self.faces):
            if self.are_cells:
                yield batch, local, np.ones(entity_of[-1] + 1, dtype=bool)
                continue
            traces = restricted(local, batch.face)
            on_face, in_cell = (np.linalg.norm(as_columns(f), axis=0) for f in (traces, local))
            has_trace = on_face > SOLVE_ERROR * local.size * in_cell
            entities = np.bincount(entity_of, has_trace) > 0
            if entities.any():
                selection = np.diag(1.0 * has_trace)[:, entities[entity_of]]
                yield batch, traces.combine(selection), entities

    def metrics(self, maps: CellMaps, coefficient: Array) -> Array:
        """P^T coefficient P times the measure, (E, Q, C_ref, C_ref).

        The coefficient is (E, Q) or (E, Q, C, C). The orientation enters twice, so none is needed.
        """
        push = maps.push(self.basis.k, self.proxy)
        weighted = push * maps.measures[..., None, None]
        if coefficient.ndim == 2:
            return np.einsum("eqci,eqcj->eqij", weighted, push) * coefficient[..., None, None]
        return weighted.swapaxes(2, 3) @ coefficient @ push


def _local_mass_matrices(
    domain: _Domain, batch: FaceBatch, forms: Expansion, coefficient: Array | CellForm
) -> tuple[Callable[[slice], Array], int]:
    """A function from a run of the batch to its matrices (E, N, N), and the numbers that one takes.

    The `coefficient` is a result of `resolve_coefficient`.
    """
    size = forms.size
    points = domain.points
    table = forms.tabulate(points).transpose(0, 2, 1)
    tests = (table.conj() * domain.weights[:, None, None]).reshape(-1, size).T

    def by_quadrature(faces: FaceBatch) -> Array:
        if isinstance(coefficient, CellForm):
            entries = coefficient.values(faces.positions(points), faces.items)
            values = entries.reshape(*entries.shape[:2], domain.value_size, domain.value_size)
        else:
            values = coefficient[faces.items, None]
        trials = domain.metrics(faces.maps(points), values) @ table
        return tests @ trials.reshape(len(trials), -1, size)

    is_bent = batch.geometry.is_bent[batch.cells]
    if isinstance(coefficient, CellForm) or is_bent.all():
        return lambda run: by_quadrature(batch.only(run)), table.size

    # The fast path for a constant in an affine cell: one metric times fixed products.
    straight = batch._replace(geometry=batch.geometry.straight)
    products = mean_products(forms).reshape(-1, size * size)

    def exactly_where_straight(run: slice) -> Array:
        faces = straight.only(run)
        metrics = domain.metrics(faces.maps(points[:1]), coefficient[faces.items, None])
        matrices = (metrics.reshape(len(metrics), -1) @ products).reshape(-1, size, size)
        if is_bent[run].any():
            matrices[is_bent[run]] = by_quadrature(batch.only(run).only(is_bent[run]))
        return matrices

    return exactly_where_straight, table.size if is_bent.any() else size * size


def _load_vector(
    domain: _Domain, sample: Callable[[FaceBatch, Array], Array], workers: int
) -> Array:
    """The load of the values (E, Q, C) that `sample` gives for some faces and their push P."""
    basis = domain.basis
    is_oriented = domain.are_cells and basis.needs_orientation

    def local_vectors(job: tuple[FaceBatch, Array, Array]) -> tuple[Array, Array]:
        faces, tests, functions = job
        maps = faces.maps(domain.points, is_oriented)
        push = maps.push(basis.k, domain.proxy)
        weighted = push * maps.measures[..., None, None]
        moments = transform(weighted.swapaxes(2, 3), sample(faces, push))
        dofs = basis.dofmap.of_cells(faces.cells)[:, functions]
        return dofs, np.tensordot(moments, tests, axes=((1, 2), (0, 2)))

    jobs = []
    cost = len(domain.points) * basis.value_size
    for batch, forms, entities in domain.shape_functions():
        tests = forms.tabulate(domain.points).conj() * domain.weights[:, None, None]
        functions = entities[_local_entities(basis.dofmap)]
        jobs += [(batch.only(run), tests, functions) for run in chunks(len(batch.cells), cost)]
    vector = np.zeros(basis.dofmap.size)
    for dofs, values in each(local_vectors, jobs, workers):
        vector = vector.astype(np.result_type(vector, values), copy=False)
        np.add.at(vector, dofs.ravel(), values.ravel())
    return vector
