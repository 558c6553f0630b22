import pickle
from math import comb

import numpy as np
import pytest
from helpers import GRID, assert_close, boundary_integrals, distorted_simplex, points_in, rotation

import whitneyfe as wf

BASES = ["orthonormal", "barycentric"]


@pytest.mark.parametrize(("n", "k", "r"), GRID)
@pytest.mark.parametrize("basis", BASES)
def test_dimension_and_unisolvence(n, k, r, basis):
    simplex = distorted_simplex(n)
    space = wf.TrimmedSpace(simplex, k, r, basis=basis)
    assert space.dim == comb(r + k - 1, k) * comb(n + r, n - k)
    assert space.tabulate(points_in(simplex, 5)).shape == (5, space.dim, comb(n, k))
    for spacing in ("equispaced", "lobatto"):
        matrix = space.weight_matrix(wf.Minimal(simplex, k, r, spacing=spacing))
        assert matrix.shape == (space.dim, space.dim)
        assert np.linalg.matrix_rank(matrix) == space.dim


@pytest.mark.parametrize(("n", "k"), sorted({case[:2] for case in GRID}))
def test_lowest_order_forms_are_dual_to_the_faces(n, k):
    simplex = distorted_simplex(n)
    space = wf.TrimmedSpace(simplex, k, 1, basis="barycentric")
    assert_close(space.weight_matrix(simplex.vertices[simplex.faces(k)]), np.eye(space.dim))


@pytest.mark.parametrize(("n", "k", "r"), GRID)
def test_the_default_basis_is_orthonormal_nested_and_spans_the_papers(n, k, r):
    simplex = distorted_simplex(n)
    space, points = wf.TrimmedSpace(simplex, k, r), points_in(simplex, 150)
    paper = wf.TrimmedSpace(simplex, k, r, basis="barycentric")
    assert_close(space.mass_matrix(), np.eye(space.dim), 1e-13)
    higher = wf.TrimmedSpace(simplex, k, r + 2).tabulate(points)
    assert_close(higher[:, : space.dim], space.tabulate(points), 1e-13)
    ours, theirs = (np.vstack(s.tabulate(points).transpose(2, 0, 1)) for s in (space, paper))
    change = np.linalg.lstsq(ours, theirs, rcond=None)[0]
    assert_close(ours @ change, theirs, 1e-12)
    assert_close(paper.mass_matrix(), change.T @ change, 1e-12)


def test_mass_matrix_of_the_hat_functions():
    simplex = distorted_simplex(3)
    mass = wf.TrimmedSpace(simplex, 0, 1, basis="barycentric").mass_matrix()
    assert_close(mass, simplex.measure * (1 + np.eye(4)) / 20)


@pytest.mark.parametrize(("n", "k", "r"), [case for case in GRID if case[1] < case[0]])
@pytest.mark.parametrize("basis", BASES)
def test_stokes_and_dd(n, k, r, basis, rng):
    simplex = distorted_simplex(n)
    space = wf.TrimmedSpace(simplex, k, r, basis=basis)
    u = space.field(rng.normal(size=space.dim))
    large = wf.Random(simplex, k + 1, 6, seed=1)
    assert_close(u.d().integrate(large), boundary_integrals(u, large.vertices))
    assert_close(large.integrate(lambda x: u.d()(x)), boundary_integrals(u, large.vertices))
    d = space.d_matrix()
    assert_close(d @ u.coefficients, u.d().coefficients)
    assert np.abs(u.d().space.d_matrix() @ d).max(initial=0) < 1e-12 * np.abs(d).max() ** 2


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("r", [1, 2, 3, 5])
def test_the_same_span_as_basix(n, r):
    import basix

    family, simplex = basix.ElementFamily, wf.ReferenceSimplex(n)
    cell = [basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron][n - 1]
    cases = [(0, None, family.P, r), (n, None, family.P, r - 1)]
    if n > 1:
        cases += [(1, None, family.N1E, r), (n - 1, "flux", family.RT, r)]
    points = points_in(simplex, 200)
    for k, proxy, name, degree in cases:
        variant = basix.LagrangeVariant.equispaced
        element = basix.create_element(name, cell, degree, variant, discontinuous=k == n)
        space = wf.TrimmedSpace(simplex, k, r, proxy=proxy)
        assert space.dim == element.dim
        tables = space.tabulate(points), element.tabulate(0, points)[0]
        ours, theirs = (np.vstack(table.transpose(2, 0, 1)) for table in tables)
        assert_close(ours @ np.linalg.lstsq(ours, theirs, rcond=None)[0], theirs)


def test_proxies_of_a_two_form_differ_by_the_hodge_sign(rng):
    simplex = wf.ReferenceSimplex(3)
    flux, plain = (wf.TrimmedSpace(simplex, 2, 2, proxy=p) for p in ("flux", "components"))
    points = points_in(simplex)
    assert wf.TrimmedSpace(simplex, 2, 2).proxy == "flux"
    assert_close(flux.tabulate(points), plain.tabulate(points)[..., ::-1] * [1, -1, 1])


@pytest.mark.parametrize(("k", "proxy"), [(0, None), (1, None), (1, "flux"), (2, None)])
def test_an_embedded_triangle_acts_like_a_flat_one(k, proxy, rng):
    flat, turn = distorted_simplex(2), rotation(3)[:2]
    tilted = wf.ReferenceSimplex(2, flat.vertices @ turn)
    u = wf.TrimmedSpace(flat, k, 3, proxy=proxy)
    u = u.field(rng.normal(size=u.dim))

    def f(x):
        return u(x @ turn.T) @ turn if k == 1 else u(x @ turn.T)

    v, points = wf.Interpolant(wf.TrimmedSpace(tilted, k, 3, proxy=proxy))(f), points_in(tilted)
    assert_close(v(points), f(points))
    assert_close(v.norm(), u.norm())
    assert_close(v.integrate(wf.Uniform(tilted, k, 2)), u.integrate(wf.Uniform(flat, k, 2)))


def test_objects_are_immutable_and_picklable(rng):
    simplex = distorted_simplex(2)
    space = wf.TrimmedSpace(simplex, 1, 3)
    projector = wf.WeightedLS(space, wf.Redundant(simplex, 1, 5))
    weights = rng.normal(size=45)
    u = projector.fit(weights)
    copy, v = pickle.loads(pickle.dumps((projector, u)))
    assert_close(copy.fit(weights)(simplex.vertices), v(simplex.vertices), 1e-14)
    for array in (simplex.vertices, v.coefficients, copy.supports.vertices, projector.matrix):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    for owner, name in [(simplex, "n"), (space, "r"), (projector, "space"), (u, "coefficients")]:
        with pytest.raises(AttributeError, match="immutable"):
            setattr(owner, name, 1)
