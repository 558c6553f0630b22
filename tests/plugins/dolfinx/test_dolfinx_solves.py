"""Our Basix elements in DOLFINx, against its own. Every test is collective."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import exterior_facet_indices
from helpers import assert_close, rough_box, shuffled
from host_cases import KINDS, random_field
from mpi4py import MPI
from own_spaces import Bernstein, CrouzeixRaviart, Mini, NedelecWithBubbles
from test_manual import ROOT, code

import whitneyfe as wf
from whitneyfe.plugins.basix import create_ufl_element
from whitneyfe.plugins.dolfinx import from_dolfinx_mesh, to_dolfinx_mesh, to_field, to_function

WORLD = MPI.COMM_WORLD
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
TETRAHEDRON = wf.ReferenceSimplex(3)


def exact(x):
    return np.sin(x[:, [1, 2, 0]])


def solve(a, load, conditions=()):
    options = {"petsc_options": DIRECT, "petsc_options_prefix": "test_"}
    return LinearProblem(a, load, bcs=list(conditions), **options).solve()


def curl_curl(mesh, element, data):
    """The solution of curl curl u + u = 2 exact, with the trace of `data`."""
    host = to_dolfinx_mesh(mesh)
    space = fem.functionspace(host, element)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    x = ufl.SpatialCoordinate(host)
    source = 2 * ufl.as_vector([ufl.sin(x[1]), ufl.sin(x[2]), ufl.sin(x[0])])
    host.topology.create_connectivity(2, 3)
    fixed = fem.locate_dofs_topological(space, 2, exterior_facet_indices(host.topology))
    a = (ufl.inner(ufl.curl(u), ufl.curl(v)) + ufl.inner(u, v)) * ufl.dx
    load = ufl.inner(source, v) * ufl.dx(metadata={"quadrature_degree": 12})
    return to_field(solve(a, load, [fem.dirichletbc(to_function(data, space), fixed)]))


def over_ranks(norm):
    return np.sqrt(WORLD.allreduce(norm**2))


@pytest.mark.parametrize(("n", "k", "proxy"), KINDS)
def test_fields_go_both_ways_in_our_element(n, k, proxy):
    mesh = rough_box(n, 5 - n)
    host = to_dolfinx_mesh(mesh)
    for r in (1, 2, 3, 4):
        u = random_field(mesh, k, r, proxy)
        function = to_function(u, fem.functionspace(host, create_ufl_element(u.space.element)))
        back = to_field(function)
        assert (back.space.k, back.space.r) == (k, r)
        assert back.error(u, "l2") < 1e-12 * u.norm()


@pytest.mark.parametrize(
    ("family", "name", "r", "order"),
    [(wf.TrimmedSpace, "N1curl", 3, 3), (wf.FullSpace, "N2curl", 2, 3)],
)
def test_a_curl_curl_solve_converges_and_is_that_of_dolfinx_s_element(family, name, r, order):
    errors = []
    for divisions in (2, 4):
        mesh = rough_box(3, divisions)
        data = wf.project(exact, mesh, k=1, r=r, family=family)
        ours = curl_curl(mesh, create_ufl_element(family(TETRAHEDRON, 1, r)), data)
        theirs = curl_curl(mesh, (name, r), data)
        assert over_ranks((ours - theirs).norm()) < 1e-11
        errors.append(over_ranks(ours.error(exact)))
    assert np.log2(errors[0] / errors[1]) > order - 0.3


def test_a_subclass_in_a_curl_curl_solve_agrees_with_our_own_matrices():
    from scipy.sparse.linalg import spsolve

    mesh = rough_box(3, 2)
    space = wf.MeshSpace(mesh, NedelecWithBubbles(TETRAHEDRON, 1, 2))
    d = space.d_matrix()
    matrix = d.T @ space.d_space().mass_matrix() @ d + space.mass_matrix()
    free = np.setdiff1d(np.arange(space.dim), space.boundary_dofs())
    coefficients = np.zeros(space.dim)
    load = 2 * space.load_vector(exact, quadrature_degree=12)
    coefficients[free] = spsolve(matrix[free][:, free].tocsc(), load[free])
    expected = space.field(coefficients)
    found = curl_curl(mesh, create_ufl_element(space.element), 0 * expected)
    assert found.error(expected) < 1e-11 * expected.norm()


def test_the_mini_subclass_is_dolfinx_s_enriched_element():
    host = to_dolfinx_mesh(rough_box(2, 4))
    parts = [basix.ufl.element(*pair) for pair in [("P", "triangle", 1), ("Bubble", "triangle", 3)]]
    solutions = []
    for element in (
        create_ufl_element(Mini(wf.ReferenceSimplex(2), 0, 3)),
        basix.ufl.enriched_element(parts),
    ):
        space = fem.functionspace(host, element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        a = (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx
        solutions.append(to_field(solve(a, ufl.SpatialCoordinate(host)[0] ** 3 * v * ufl.dx)))
    assert_close(solutions[0].coefficients, solutions[1].coefficients, 1e-12)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "name", "r"), [(CrouzeixRaviart, "CR", 1), (Bernstein, "P", 3)])
def test_a_poisson_solve_with_own_unknowns_is_that_of_dolfinx_s_element(family, name, r, n):
    host = to_dolfinx_mesh(shuffled(rough_box(n, 6 - n)))
    host.topology.create_connectivity(n - 1, n)
    own = wf.MeshSpace(from_dolfinx_mesh(host), family(wf.ReferenceSimplex(n), 0, r))
    solutions = []
    for element in create_ufl_element(own.element), (name, r):
        space = fem.functionspace(host, element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        fixed = fem.locate_dofs_topological(space, n - 1, exterior_facet_indices(host.topology))
        a = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        load = 100 * ufl.SpatialCoordinate(host)[0] * v * ufl.dx
        solutions.append(solve(a, load, [fem.dirichletbc(fem.Function(space), fixed)]))
    ours, theirs = (to_field(solution, own).coefficients for solution in solutions)
    assert np.abs(theirs).max() > 1
    assert_close(ours, theirs, 1e-12)
    # DOLFINx's unknowns are ours, in another order.
    if WORLD.size == 1:
        assert_close(np.sort(solutions[0].x.array), np.sort(ours), 1e-12)


def test_the_example_of_the_manual(tmp_path):
    # The blocks that need DOLFINx are marked "py", so the other tests of the manual pass them by.
    text = (ROOT / "docs" / "hosts.md").read_text("utf-8")
    page = tmp_path / "hosts.md"
    page.write_text(text.replace("```python", "```text").replace("```py\n", "```python\n"), "utf-8")
    names = {}
    exec(code(page), names)
    assert over_ranks(names["u"].error(names["exact"])) < 1e-3
