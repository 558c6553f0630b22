"""Every test is collective, and holds on any number of ranks."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import assert_close, rough_box, shuffled, thin_mesh, warp
from host_cases import KINDS, OWN_SPACES, SHAPES, VECTOR_KINDS, kinds_on, random_field
from mpi4py import MPI
from own_spaces import CrouzeixRaviart

import whitneyfe as wf
from whitneyfe.plugins.basix import create_ufl_element
from whitneyfe.plugins.dolfinx import from_dolfinx_mesh, to_dolfinx_mesh, to_field, to_function

WORLD = MPI.COMM_WORLD


def host_space(host, k, r, proxy=None, is_full=False):
    if k == 0:
        return fem.functionspace(host, ("Lagrange", r))
    if k == host.topology.dim:
        return fem.functionspace(host, ("DG", r - 1))
    families = ("N1curl", "N2curl") if k == 1 and proxy is None else ("RT", "BDM")
    return fem.functionspace(host, (families[is_full], r))


def host_values(function, ghosts):
    """Points (P, d) in each cell, and DOLFINx's own values there."""
    host = function.function_space.mesh
    n, d = host.topology.dim, host.geometry.dim
    index_map = host.topology.index_map(n)
    cells = np.arange(index_map.size_local + ghosts * index_map.num_ghosts, dtype=np.int32)
    places = np.random.default_rng(0).dirichlet(np.full(n + 1, 3), 5)[:, 1:].copy()
    cell_map = host.geometry.cmaps[0]
    nodes = host.geometry.x[host.geometry.dofmaps[0]]
    points = np.vstack([cell_map.push_forward(places, nodes[cell]) for cell in cells])
    if n < d or cell_map.degree > 1:  # where `eval` is not exact
        return points[:, :d], fem.Expression(function, places).eval(host, cells)
    return points[:, :d], function.eval(points, np.repeat(cells, len(places)))


def assert_same_values(u, function, tolerance=1e-12):
    """Ghost cells count if the field is on the whole mesh."""
    points, values = host_values(function, ghosts=u.mesh.global_ids is None)
    assert_close(u(points), values, tolerance)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n", "k", "proxy"), KINDS)
def test_trimmed_fields_go_both_ways(n, k, proxy, dtype):
    mesh = rough_box(n, 5 - n)
    # DOLFINx's mesh has another numbering than the field's.
    host = to_dolfinx_mesh(shuffled(wf.Mesh(mesh.points, mesh.cells[::-1]), seed=1))
    for r in (1, 2, 3, 4):
        u = random_field(mesh, k, r, proxy, dtype=dtype)
        space = host_space(host, k, r, proxy)
        function = to_function(u, space)
        assert function.dtype == dtype
        assert_same_values(u, function)
        back = to_field(function)
        assert_same_values(back, function)
        assert (back.space.k, back.space.r, back.space.proxy) == (k, r, u.space.proxy)
        assert isinstance(back.space.element, wf.TrimmedSpace) and back.space.conforming
        assert_close(to_function(back, space).x.array, function.x.array, 1e-12)


@pytest.mark.parametrize(("n", "k", "proxy"), VECTOR_KINDS)
def test_full_spaces_go_both_ways(n, k, proxy):
    mesh = rough_box(n, 2)
    host = to_dolfinx_mesh(mesh)
    for r in (1, 2, 3, 4):
        u = random_field(mesh, k, r, proxy, wf.FullSpace, dtype=complex)
        function = to_function(u, host_space(host, k, r, proxy, is_full=True))
        assert_same_values(u, function)
        back = to_field(function)
        assert isinstance(back.space.element, wf.FullSpace) and back.space.r == r
        assert_same_values(back, function)


@pytest.mark.parametrize(("k", "r"), [(1, 4), (2, 3), (3, 2)])
def test_the_obvious_interpolation_is_wrong(k, r):
    u = random_field(rough_box(3, 2), k, r)
    right = to_function(u, host_space(to_dolfinx_mesh(u.mesh), k, r))
    wrong = fem.Function(right.function_space)
    wrong.interpolate(lambda x: u(x.T).T)
    with pytest.raises(AssertionError):
        assert_same_values(u, wrong, 0.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_curved_cells_and_surfaces(shape):
    mesh = SHAPES[shape]()
    host = to_dolfinx_mesh(mesh)
    for k, proxy in kinds_on(mesh):
        u = random_field(mesh, k, 2, proxy)
        function = to_function(u, host_space(host, k, 2, proxy))
        assert_same_values(u, function)
        assert_same_values(to_field(function), function)


@pytest.mark.parametrize("k", [1, 2])
def test_thin_cells_lose_no_more_than_their_aspect(k):
    u = random_field(thin_mesh(3, "slab", 1e-7, divisions=2), k, 3)
    function = to_function(u, host_space(to_dolfinx_mesh(u.mesh, MPI.COMM_SELF), k, 3))
    assert_close(to_field(function).coefficients, u.coefficients, 1e-7)


@pytest.mark.parametrize("k", [0, 1, 2, 3])
def test_ghost_cells_are_left_out(k, rng):
    host = dolfinx.mesh.create_unit_cube(WORLD, 3, 2, 2)
    assert (host.topology.index_map(3).num_ghosts > 0) == (WORLD.size > 1)
    space = host_space(host, k, 2)
    function = fem.Function(space)
    # The ghost values are left stale.
    owned = space.dofmap.index_map.size_local
    function.x.array[:owned] = rng.normal(size=owned)
    u = to_field(function)
    assert not function.x.array[owned:].any()
    assert WORLD.allreduce(len(u.mesh.cells)) == 72
    function.x.scatter_forward()
    squared = WORLD.allreduce(fem.assemble_scalar(fem.form(function**2 * ufl.dx)))
    assert_close(WORLD.allreduce(u.norm() ** 2), squared, 1e-12)
    if WORLD.size > 1:
        partition = wf.Partition(u.space)
        assert partition.dim == space.dofmap.index_map.size_global
        assert_close(partition.norm(u) ** 2, squared, 1e-12)


def test_a_rank_without_cells():
    mesh = wf.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], groups={"side": [[0, 1]]})
    u = random_field(mesh, 1, 2, dtype=complex)
    space = host_space(to_dolfinx_mesh(mesh), 1, 2)
    back = to_field(to_function(to_field(to_function(u, space)), space))
    assert sorted(WORLD.allgather(len(back.mesh.cells))) == [0] * (WORLD.size - 1) + [1]
    assert list(back.mesh.groups) == ["side"]
    assert_close(np.concatenate(WORLD.allgather(back.coefficients)), u.coefficients, 1e-12)


def element(family, degree, **options):
    return basix.ufl.element(family, "triangle", degree, **options)


@pytest.mark.parametrize(
    "chosen",
    [
        element("Lagrange", 3, shape=(2,)),
        element("DG", 0, shape=(2,)),
        element("N1curl", 2, discontinuous=True),
        element("CR", 1),
        element("Lagrange", 3, lagrange_variant=basix.LagrangeVariant.bernstein),
        basix.ufl.enriched_element([element("Lagrange", 1), element("Bubble", 3)]),
    ],
    ids=["vector", "constant vector", "broken", "CR", "Bernstein", "MINI"],
)
def test_other_elements(chosen, rng):
    function = fem.Function(fem.functionspace(to_dolfinx_mesh(rough_box(2, 3)), chosen))
    function.x.array[:] = rng.normal(size=len(function.x.array))
    function.x.scatter_forward()
    u = to_field(function)
    assert_same_values(u, function)
    assert_close(to_function(u, function.function_space).x.array, function.x.array, 1e-12)


def test_the_parts_of_a_mixed_function(rng):
    parts = [element("RT", 2), element("Lagrange", 3, shape=(2,)), element("DG", 1)]
    space = fem.functionspace(to_dolfinx_mesh(rough_box(2, 3)), basix.ufl.mixed_element(parts))
    function = fem.Function(space)
    function.x.array[:] = rng.normal(size=len(function.x.array))
    function.x.scatter_forward()
    for part in (*function.split(), function.sub(1).sub(1)):
        assert_same_values(to_field(part), part)
    with pytest.raises(wf.WhitneyError, match="mixed, of 3 parts"):
        to_field(function)
    with pytest.raises(wf.WhitneyError, match="that element alone"):
        to_function(to_field(function.sub(0)), space.sub(0))


def test_single_precision(rng):
    host = dolfinx.mesh.create_unit_cube(WORLD, 3, 3, 2, dtype=np.float32)
    function = fem.Function(host_space(host, 1, 2), dtype=np.float32)
    function.x.array[:] = rng.normal(size=len(function.x.array))
    function.x.scatter_forward()
    u = to_field(function)
    assert isinstance(u.space.element, wf.TrimmedSpace)
    assert_close(to_function(u, function.function_space).x.array, function.x.array, 1e-5)


def test_single_precision_excuses_no_more_than_its_round_off():
    host = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1, dtype=np.float32)
    space = host_space(host, 0, 1)
    mesh = from_dolfinx_mesh(host)
    rounding = float(np.finfo(np.float32).eps)

    def moved(count):
        return random_field(wf.Mesh(mesh.points + count * rounding, mesh.cells), 0, 1)

    def bulged(count):
        return wf.project(lambda x: 1 + 4 * count * rounding * x[:, 0] * (1 - x[:, 0]), mesh, 0, 2)

    to_function(moved(1), space)
    with pytest.raises(wf.WhitneyError, match="are not cells of"):
        to_function(moved(8), space)
    to_function(bulged(10), space)
    with pytest.raises(wf.WhitneyError, match="does not contain the field"):
        to_function(bulged(100), space)


@pytest.mark.parametrize("conforming", [True, False])
@pytest.mark.parametrize("shape", ["curved plane", "curved solid", "surface"])
@pytest.mark.parametrize(("family", "k", "r"), OWN_SPACES)
def test_own_unknowns_go_both_ways(family, k, r, shape, conforming):
    mesh = SHAPES[shape]()
    host = to_dolfinx_mesh(mesh)
    u = random_field(mesh, k, r, family=family, conforming=conforming)
    own = wf.MeshSpace(from_dolfinx_mesh(host), u.space.element, conforming)
    jumps = not conforming or family is CrouzeixRaviart
    elements = [basix.ufl.element(("P", "N1curl")[k], host.basix_cell(), r, discontinuous=jumps)]
    # Basix cannot express these small edges inside a shared face.
    if (mesh.dim, k, r, conforming) != (3, 1, 2, True):
        elements.append(create_ufl_element(u.space.element, conforming))
    for chosen in elements:
        function = to_function(u, fem.functionspace(host, chosen))
        assert_same_values(u, function)
        assert_same_values(to_field(function), function)
        assert_same_values(to_field(function, own), function)


def test_crouzeix_raviart_is_neither_continuous_nor_free_to_jump():
    mesh = rough_box(2, 3)
    host = to_dolfinx_mesh(mesh)
    u = random_field(mesh, 0, 1, family=CrouzeixRaviart)
    assert_same_values(u, to_function(u, fem.functionspace(host, ("CR", 1))))
    with pytest.raises(wf.WhitneyError, match=r"held by \('DG', 1\)"):
        to_function(u, host_space(host, 0, 1))
    broken = random_field(mesh, 0, 1, conforming=False)
    with pytest.raises(wf.WhitneyError, match=r"held by \('DG', 1\)"):
        to_function(broken, fem.functionspace(host, create_ufl_element(u.space.element)))
    function = to_function(broken, fem.functionspace(host, ("DG", 1)))
    with pytest.raises(wf.WhitneyError, match="jumps between cells on the dof_supports"):
        to_field(function, wf.MeshSpace(from_dolfinx_mesh(host), u.space.element))


def test_broken_and_periodic_fields():
    mesh = shuffled(wf.Mesh.box(2, 3))
    host = to_dolfinx_mesh(mesh)
    broken = random_field(mesh, 1, 2, conforming=False)
    assert_same_values(broken, to_function(broken, fem.functionspace(host, ("DG", 2, (2,)))))
    periodic = random_field(mesh.periodic(np.eye(2)), 1, 2)
    assert_same_values(periodic, to_function(periodic, host_space(host, 1, 2)))


def test_discontinuous_scalars_on_curved_cells_are_no_densities():
    mesh = rough_box(2, 2).curved(warp, 2)
    space = fem.functionspace(to_dolfinx_mesh(mesh), ("DG", 2))
    with pytest.raises(wf.WhitneyError, match="a density on curved cells"):
        to_function(random_field(mesh, 2, 2), space)
    function = to_function(random_field(mesh, 0, 2, conforming=False), space)
    assert to_field(function).space.k == 0
    assert_same_values(to_field(function), function)


@pytest.mark.parametrize(
    ("field", "chosen", "message"),
    [
        ({"k": 1, "r": 3}, ("N1curl", 2), r"\('N1curl', 3\)"),
        ({"k": 1, "r": 1, "family": wf.FullSpace}, ("N1curl", 1), r"\('N2curl', 1\)"),
        ({"k": 1, "r": 1}, ("RT", 3), "does not contain the field"),
        ({"k": 1, "r": 1}, ("Lagrange", 2, (3,)), "does not contain the field"),
        ({"k": 2, "r": 1, "conforming": False}, ("RT", 1), "discontinuous=True"),
        ({"k": 3, "r": 1}, ("Lagrange", 2), r"\('DG', 0\)"),
        ({"k": 1, "r": 1}, ("Lagrange", 1), "neither contains the other"),
        ({"k": 1, "r": 1}, ("Lagrange", 1, (3, 3)), r"shape \(3, 3\)"),
        ({"k": 1, "r": 1}, ("Regge", 1), "no form is like it"),
        ({"k": 0, "r": 1}, basix.ufl.quadrature_element("tetrahedron", degree=1), "no shape func"),
    ],
)
def test_a_space_that_does_not_contain_the_field_is_an_error(field, chosen, message):
    mesh = rough_box(3, 2)
    with pytest.raises(wf.WhitneyError, match=message):
        to_function(random_field(mesh, **field), fem.functionspace(to_dolfinx_mesh(mesh), chosen))


@pytest.mark.skipif(WORLD.size == 1, reason="it needs several ranks")
def test_what_is_wrong_between_ranks_is_an_error_on_all():
    host = dolfinx.mesh.create_unit_square(WORLD, 4, 4)
    space = host_space(host, 0, 1)
    with pytest.raises(wf.WhitneyError, match="does not contain the field"):
        to_function(wf.project(lambda x: WORLD.rank, from_dolfinx_mesh(host), k=0, r=1), space)
    with pytest.raises(wf.WhitneyError, match="not cells of the DOLFINx mesh on this rank"):
        to_field(fem.Function(space), mesh=wf.Mesh.box(2, 4))
