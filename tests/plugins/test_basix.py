from itertools import permutations

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from ffcx.codegeneration.jit import compile_forms
from helpers import assert_close, distorted_simplex, points_in
from own_spaces import (
    Bernstein,
    Constants,
    Equispaced,
    Hierarchical,
    KeptWhitney,
    Lopsided,
    Mini,
    NedelecWithBubbles,
)

import whitneyfe as wf
from whitneyfe.plugins import basix as plugin
from whitneyfe.plugins.basix import create_element, create_ufl_element

KINDS = [(n, k, None) for n in (1, 2, 3) for k in range(n + 1)] + [(2, 1, "flux")]


def space(n, k, r, proxy=None):
    return wf.TrimmedSpace(wf.ReferenceSimplex(n), k, r, proxy=proxy)


def cell_info(cell, numbers):
    """The bits that say how each entity lies, for a cell whose vertices have global `numbers`."""
    topology, bits = basix.topology(cell), []
    for face in topology[2] if len(topology) == 4 else []:
        own = numbers[face]
        lowest = int(np.argmin(own))
        reflected = own[(lowest + 1) % 3] > own[lowest - 1]
        turns = (lowest if reflected else -lowest) % 3
        bits += [reflected, turns & 1, turns >> 1]
    bits += [numbers[a] > numbers[b] for a, b in topology[1]]
    return sum(int(bit) << at for at, bit in enumerate(bits))


def geometry(vertices, count):
    jacobians = np.tile((vertices[1:] - vertices[0]).T, (count, 1, 1))
    return jacobians, np.linalg.det(jacobians), np.linalg.inv(jacobians)


def shape_functions(element, vertices, numbers, points):
    """Values (P, N, C) on the cell ``vertices[numbers]``, transformed and pushed forward."""
    simplex = wf.ReferenceSimplex(len(numbers) - 1, vertices[numbers])
    table = element.tabulate(0, simplex.barycentric(points)[:, 1:].copy())[0]
    data = table.transpose(1, 0, 2).flatten()
    element.T_apply(data, len(data) // element.dim, cell_info(element.cell_type, numbers))
    table = data.reshape(element.dim, len(points), -1).transpose(1, 0, 2).copy()
    return element.push_forward(table, *geometry(simplex.vertices, len(points)))


def facet_traces(element, k, proxy, numbers):
    """On each facet, the weights of the shape functions, sorted by their global entity."""
    n, topology = len(numbers) - 1, basix.topology(element.cell_type)
    simplex, rng = distorted_simplex(n), np.random.default_rng(0)
    keys = {
        dof: (len(entity), sorted(numbers[entity]), at)
        for entities, dofs in zip(topology, element.entity_dofs, strict=True)
        for entity, own in zip(entities, dofs, strict=True)
        for at, dof in enumerate(own)
    }
    traces = []
    for facet in simplex.faces(n - 1):
        corners = simplex.vertices[facet]
        points = rng.dirichlet(np.ones(n), 40) @ corners
        values = shape_functions(element, simplex.vertices, numbers, points)
        tangents = corners[1:] - corners[0]
        if proxy == "flux":
            values = values @ np.linalg.svd(tangents)[2][-1:].T
        elif k == 1:
            values = values @ tangents.T
        traces.append(values[:, sorted(keys, key=keys.get)])
    return np.array(traces)


def nonconforming_orders(element, k, proxy):
    """How many vertex orders give other traces than the ascending one, which a neighbour has."""
    orders = permutations(range(len(basix.geometry(element.cell_type))))
    first, *others = (facet_traces(element, k, proxy, np.array(order)) for order in orders)
    return sum(np.abs(other - first).max() > 1e-11 * np.abs(first).max() for other in others)


def interpolate(element, simplex, form):
    """The coefficients (N, K) of K forms, given by a callable with values (P, K, C)."""
    values = form(
        simplex.vertices[0] + element.points @ (simplex.vertices[1:] - simplex.vertices[0])
    )
    pulled = element.pull_back(values.copy(), *geometry(simplex.vertices, len(values)))
    return element.interpolation_matrix @ pulled.transpose(2, 0, 1).reshape(-1, values.shape[1])


@pytest.mark.parametrize("r", range(1, 6))
@pytest.mark.parametrize(("n", "k", "proxy"), [kind for kind in KINDS if kind[1] < kind[0] > 1])
def test_traces_agree_under_every_vertex_order(n, k, proxy, r):
    V = space(n, k, r, proxy)
    assert nonconforming_orders(create_element(V), k, V.proxy) == 0


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(
    ("family", "k", "r"),
    [
        (Bernstein, 0, 5),
        (Hierarchical, 0, 3),
        (Equispaced, 0, 4),
        (Equispaced, 2, 3),
        (KeptWhitney, 2, 3),
        (KeptWhitney, 1, 1),
    ],
)
def test_a_users_own_unknowns_agree_under_every_vertex_order(n, family, k, r):
    V = family(wf.ReferenceSimplex(n), min(k, n - 1), r)
    assert nonconforming_orders(create_element(V), V.k, V.proxy) == 0


@pytest.mark.parametrize("r", range(1, 6))
def test_densities_have_no_trace_and_one_span_under_every_vertex_order(r):
    simplex = distorted_simplex(3)
    V, points = wf.TrimmedSpace(simplex, 3, r), points_in(simplex, 80)
    element = create_element(V)
    assert element.num_entity_dofs[3] == [V.dim] and element.dof_transformations_are_identity
    expected = V.tabulate(points)[..., 0]
    for order in permutations(range(4)):
        values = shape_functions(element, simplex.vertices, np.array(order), points)[..., 0]
        assert_close(values @ np.linalg.lstsq(values, expected, rcond=None)[0], expected)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_equispaced_supports_conform_too(k):
    V = space(3, k, 4)
    assert nonconforming_orders(create_element(V, spacing="equispaced"), k, V.proxy) == 0


@pytest.mark.parametrize("r", range(1, 6))
def test_control_basixs_own_nedelec_element_passes(r):
    element = basix.create_element(
        basix.ElementFamily.N1E, basix.CellType.tetrahedron, r, basix.LagrangeVariant.legendre
    )
    assert nonconforming_orders(element, 1, "components") == 0


@pytest.mark.parametrize("r", range(2, 6))
def test_control_the_raw_minimal_edges_fail(r, monkeypatch):
    def as_in_a_cell(r, spacing):
        """Inside a face that is a whole cell, the plugin keeps the minimal edges."""
        return plugin._unknowns(space(2, 1, r), True, 2, spacing)

    monkeypatch.setattr(plugin, "_edges_in_shared_face", as_in_a_cell)
    assert nonconforming_orders(create_element(space(3, 1, r)), 1, "components") == 22


@pytest.mark.parametrize("r", [1, 2, 4])
@pytest.mark.parametrize(("n", "k", "proxy"), [*KINDS, (1, 0, "flux")])
def test_interpolation_reproduces_the_space(n, k, proxy, r):
    simplex = distorted_simplex(n)
    V, points = wf.TrimmedSpace(simplex, k, r, proxy=proxy), points_in(simplex)
    element = create_element(V)
    values = shape_functions(element, simplex.vertices, np.arange(n + 1), points)
    found = np.einsum("pnc,nk->pkc", values, interpolate(element, simplex, V.tabulate))
    assert_close(found, V.tabulate(points))
    assert element.embedded_subdegree == r - (k > 0)
    assert element.embedded_superdegree == r - (k == n)


@pytest.mark.parametrize("spacing", ["lobatto", "equispaced"])
@pytest.mark.parametrize(("n", "k", "proxy"), KINDS)
def test_the_unknowns_are_weights_on_small_simplices(n, k, proxy, spacing):
    V = space(n, k, 3, proxy)
    element = create_element(V, spacing=spacing)
    rows = interpolate(element, V.simplex, V.tabulate)
    if (n, k) == (3, 1):
        rows = np.delete(rows, np.ravel(element.entity_dofs[2]), axis=0)
    weights = V.weight_matrix(wf.Minimal(V.simplex, k, 3, spacing))
    assert np.abs(rows[:, None] - weights).max(axis=2).min(axis=1).max() < 1e-12


def test_a_finer_rule_interpolates_more_exactly():
    V = space(2, 1, 2)

    def form(x):
        return np.sin(3 * x[:, ::-1])

    expected = wf.Minimal(V.simplex, 1, 2, "lobatto").integrate(form)
    coarse, fine = (
        np.sort(interpolate(e, V.simplex, lambda x: form(x)[:, None])[:, 0]) - np.sort(expected)
        for e in (create_element(V), create_element(V, quadrature_degree=16))
    )
    assert np.abs(fine).max() < 1e-13 < 1e-5 < np.abs(coarse).max()


def test_any_real_space_is_a_discontinuous_element(full_space):
    V = full_space(2, 1, 2)
    for W, contained in ((V, 2), (space(2, 1, 2), 1)):
        element, points = create_element(W, conforming=False), points_in(V.simplex)
        assert element.num_entity_dofs[2] == [W.dim] and element.embedded_subdegree == contained
        assert element.sobolev_space == basix.SobolevSpace.L2
        table = element.tabulate(0, points)[0]
        found = np.einsum("pnc,nk->pkc", table, interpolate(element, W.simplex, W.tabulate))
        assert_close(found, W.tabulate(points))


FULL_KINDS = [(2, 1, None), (2, 1, "flux"), (3, 1, None), (3, 2, None)]


@pytest.mark.parametrize("r", [1, 2, 3, 5])
@pytest.mark.parametrize(("n", "k", "proxy"), FULL_KINDS)
def test_the_full_space_is_bdm_or_nedelec_of_the_second_kind(n, k, proxy, r):
    V = wf.FullSpace(wf.ReferenceSimplex(n), k, r, proxy)
    family = basix.ElementFamily.BDM if V.proxy == "flux" else basix.ElementFamily.N2E
    theirs = basix.create_element(
        family, plugin.CELLS[n], r, basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
    )
    ours = create_element(V)
    assert ours.num_entity_dofs == theirs.num_entity_dofs
    assert (ours.embedded_subdegree, ours.embedded_superdegree) == (r, r)
    assert r == 5 or nonconforming_orders(ours, k, V.proxy) == 0

    # On a mesh of one cell, the shape functions of each closed face span the same traces.
    simplex = distorted_simplex(n)
    points = points_in(simplex, 2 * V.dim)
    for order in permutations(range(n + 1)) if r < 5 else [range(n + 1)]:
        cell = wf.MeshSpace(wf.Mesh(simplex.vertices[list(order)], [range(n + 1)]), V)
        values = cell.evaluation_matrix(points, cells=0).toarray()
        table = shape_functions(theirs, simplex.vertices, np.array(order), points)
        expected = table.transpose(0, 2, 1).reshape(len(values), -1)
        change = np.linalg.lstsq(values, expected, rcond=None)[0]
        assert_close(values @ change, expected, 1e-10)
        inner = theirs.entity_dofs[n][0]
        assert np.abs(change[cell.boundary_dofs()][:, inner]).max(initial=0) < 1e-9


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "k"), [(Mini, 0), (NedelecWithBubbles, 1)])
def test_spaces_of_a_user_conform_and_interpolate(family, k, n):
    V = family(wf.ReferenceSimplex(n), k, 1)
    element, points = create_element(V), points_in(V.simplex)
    assert nonconforming_orders(element, k, V.proxy) == 0
    assert element.interpolation_is_identity == (k == 0)
    table = element.tabulate(0, points)[0]
    found = np.einsum("pnc,nk->pkc", table, interpolate(element, V.simplex, V.tabulate))
    assert_close(found, V.tabulate(points))


def test_the_chosen_supports_alone_would_not_conform(monkeypatch):
    def as_chosen(unknowns, m):
        return unknowns.inner_supports(m), np.eye(unknowns.per_face[m])

    monkeypatch.setattr(plugin, "symmetric_unknowns", as_chosen)
    element = create_element(wf.FullSpace(wf.ReferenceSimplex(3), 1, 3))
    assert nonconforming_orders(element, 1, "components") > 0


@pytest.mark.parametrize(
    ("family", "k", "words"), [(Constants, 1, "cannot be conforming"), (Lopsided, 0, "permuted")]
)
def test_a_space_that_would_not_conform_in_basix_is_refused(family, k, words):
    with pytest.raises(wf.WhitneyError, match=words):
        create_element(family(wf.ReferenceSimplex(2), k, 1))


def test_single_precision():
    V, points = space(3, 1, 2), np.float32([[0.1, 0.2, 0.3]])
    single = create_ufl_element(V, dtype=np.float32).basix_element
    assert single.dtype == np.float32
    assert_close(single.tabulate(0, points), create_element(V).tabulate(0, points), 1e-5)


@pytest.mark.parametrize(
    ("V", "options", "message"),
    [
        (space(4, 1, 1), {}, "lines, triangles and tetrahedra"),
        (space(3, 2, 1, "components"), {}, "proxy='flux'"),
        (space(2, 1, 4), {"quadrature_degree": 1}, "at least 3"),
        (space(2, 1, 1), {"spacing": "gauss"}, "spacing must be"),
        (space(2, 1, 1), {"dtype": complex}, "real element"),
    ],
)
def test_refusals(V, options, message):
    with pytest.raises(wf.WhitneyError, match=message):
        create_element(V, **options)


@pytest.mark.parametrize(
    ("n", "k", "proxy", "r"),
    [(3, 0, None, 3), (3, 1, None, 3), (3, 2, None, 3), (3, 3, None, 3), (2, 1, "flux", 4)],
)
def test_ffcx_computes_the_mass_and_stiffness_matrices(n, k, proxy, r, tmp_path):
    simplex = distorted_simplex(n)
    V = wf.TrimmedSpace(simplex, k, r, proxy=proxy)
    element = create_ufl_element(V)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", element.cell_type, 1, shape=(n,)))
    functions = ufl.FunctionSpace(domain, element)
    u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
    forms, expected = [ufl.inner(u, v) * ufl.dx], [V.mass_matrix()]
    if k < n:
        d = ufl.div if V.proxy == "flux" else ufl.curl if k else ufl.grad
        forms.append(ufl.inner(d(u), d(v)) * ufl.dx)
        expected.append(V.d_matrix().T @ V.d_space().mass_matrix() @ V.d_matrix())
    compiled, module, _ = compile_forms(forms, cache_dir=tmp_path, cffi_extra_compile_args=["-O0"])
    ffi, corners = module.ffi, np.pad(simplex.vertices, ((0, 0), (0, 3 - n)))
    change = interpolate(element.basix_element, simplex, V.tabulate)
    for form, matrix in zip(compiled, expected, strict=True):
        found = np.zeros((V.dim, V.dim))
        output, coordinates = (ffi.from_buffer("double[]", array) for array in (found, corners))
        kernel = form.form_integrals[0].tabulate_tensor_float64
        kernel(output, ffi.NULL, ffi.NULL, coordinates, ffi.NULL, ffi.NULL, ffi.NULL)
        assert_close(change.T @ found @ change, matrix)
