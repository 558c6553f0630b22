"""The discrete complex: d, mass matrices, load vectors, boundaries and the Hodge decomposition."""

from itertools import combinations

import numpy as np
import pytest
from helpers import (
    annulus,
    assert_close,
    moebius,
    polynomial_form,
    rough_box,
    space_on,
    torus,
    wave,
)
from scipy import linalg, sparse

import whitneyfe as wf


@pytest.mark.parametrize("n", [1, 2, 3, 4])
@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize("conforming", [True, False])
def test_dd_is_zero_and_d_matches_the_field(n, r, conforming, rng):
    mesh = rough_box(n, 2 if n < 4 else 1)
    spaces = [space_on(mesh, k, r, conforming=conforming) for k in range(n + 1)]
    matrices = [space.d_matrix() for space in spaces]
    assert matrices[-1].shape == (0, spaces[-1].dim)
    for k in range(n):
        assert isinstance(matrices[k], sparse.csr_array)
        u = spaces[k].field(rng.normal(size=spaces[k].dim))
        assert_close(matrices[k] @ u.coefficients, u.d().coefficients, 1e-13)
        assert np.abs((matrices[k + 1] @ matrices[k]).data).max(initial=0) < 1e-12


def test_lowest_order_d_is_the_incidence_matrix():
    mesh = rough_box(3, 2)
    expected = np.zeros((len(mesh.entities(1)), len(mesh.points)))
    np.put_along_axis(expected, mesh.entities(1), [-1, 1], axis=1)
    assert np.array_equal(space_on(mesh, 0, 1).d_matrix().toarray(), expected)


def betti_numbers(mesh, r):
    from scipy.sparse.linalg import eigsh

    matrices = [space_on(mesh, k, r).d_matrix() for k in range(mesh.dim + 1)]
    numbers = []
    for k, d in enumerate(matrices):
        # The nullity of this Laplacian is dim - rank d_k - rank d_(k-1).
        laplacian = d.T @ d + (matrices[k - 1] @ matrices[k - 1].T if k else 0)
        start = np.random.default_rng(0).normal(size=d.shape[1])
        values = eigsh(laplacian.tocsc(), 5, sigma=-1e-3, v0=start, return_eigenvectors=False)
        assert not ((values > 1e-10) & (values < 1e-5)).any()
        numbers.append(int((values < 1e-10).sum()))
    return numbers


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "expected"), [("annulus.msh", [1, 1, 0]), ("torus.off", [1, 2, 1])]
)
def test_betti_numbers_of_files(meshes, name, expected, r):
    assert betti_numbers(wf.read_mesh(meshes / name), r) == expected


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize(
    ("mesh", "expected"), [(annulus(6, 1), [1, 1, 0]), (torus(5, 4), [1, 2, 1])]
)
def test_ranks_give_the_betti_numbers(mesh, expected, r):
    spaces = [space_on(mesh, k, r) for k in range(3)]
    ranks = [0, *(np.linalg.matrix_rank(space.d_matrix().toarray()) for space in spaces[:2]), 0]
    assert [space.dim - ranks[k] - ranks[k + 1] for k, space in enumerate(spaces)] == expected


def test_maxwell_eigenvalues_of_the_square():
    box = rough_box(2, 5)
    mesh = wf.Mesh(np.pi * box.points, box.cells)
    space, nodes = space_on(mesh, 1, 4), space_on(mesh, 0, 4)
    free = np.setdiff1d(np.arange(space.dim), space.boundary_dofs())
    d = space.d_matrix()[:, free]
    stiffness = (d.T @ space.d_space().mass_matrix() @ d).toarray()
    values = linalg.eigvalsh(stiffness, space.mass_matrix()[free][:, free].toarray())
    kernel = nodes.dim - len(nodes.boundary_dofs())
    assert np.abs(values[:kernel]).max() < 1e-8
    assert_close(values[kernel : kernel + 8], [1, 1, 2, 4, 4, 5, 5, 8], 1e-4)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("conforming", [True, False])
def test_mass_and_load_against_a_tensor_gauss_rule(n, k, conforming, rng):
    mesh = rough_box(n, 2)
    size = space_on(mesh, k, 1).value_size
    f, g = polynomial_form(n, size, 1, 1), polynomial_form(n, size, 1, 2)
    u, v = (wf.project(h, mesh, k, 2, conforming=conforming) for h in (f, g))
    nodes, shares = np.polynomial.legendre.leggauss(3)
    x = np.stack(np.meshgrid(*[(nodes + 1) / 2] * n), -1).reshape(-1, n)
    w = np.prod(np.meshgrid(*[shares / 2] * n), axis=0).ravel()
    tensor = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    cells = len(mesh.cells)
    for coefficient, values in [
        (None, np.eye(size)),
        (2.5, 2.5 * np.eye(size)),
        (tensor, tensor),
        (np.full(cells, 3.0), 3 * np.eye(size)),
        (np.tile(tensor, (cells, 1, 1)), tensor),
        (lambda x: 1 + x[:, 0], (1 + x[:, 0, None, None]) * np.eye(size)),
        (lambda x: x[:, 0, None, None] * tensor, x[:, 0, None, None] * tensor),
    ]:
        expected = w @ (f(x)[:, None] @ values @ g(x)[..., None])[:, 0, 0]
        matrix = u.space.mass_matrix(coefficient, workers=2)
        assert_close(u.coefficients @ matrix @ v.coefficients, expected)
    assert matrix.has_canonical_format
    assert_close(u.space.load_vector(g), u.space.mass_matrix() @ v.coefficients)


def test_a_coefficient_per_cell_follows_the_cell_numbers(rng):
    mesh = rough_box(2, 3)
    u, values = wf.project(lambda x: (3.0, 4.0), mesh, 1, 2), rng.random(len(mesh.cells))
    energy = u.coefficients @ u.space.mass_matrix(values) @ u.coefficients
    assert_close(energy, 25 * values @ mesh.cell_measures)
    for bad in (np.ones(5), np.nan, lambda x: x):
        with pytest.raises(wf.WhitneyError, match="coefficient"):
            u.space.mass_matrix(bad)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_boundary_unknowns_by_group(k):
    box = rough_box(3, 2)
    faces = box.entities(2)
    left, top = (faces[(box.points[faces, j] == j / 2).all(axis=1), ::-1] for j in (0, 2))
    groups = {"left": wf.Group(left, 7), "top": top, "body": wf.Group(box.cells, 7)}
    space = space_on(wf.Mesh(box.points, box.cells, groups=groups), k, 3)
    centres = space.supports().vertices.mean(axis=1)
    on_left, on_top = centres[:, 0] < 1e-12, centres[:, 2] > 1 - 1e-12
    on_any = np.abs(centres - 0.5).max(axis=1) > 0.5 - 1e-12
    for key, mask in [
        (None, on_any),
        ("left", on_left),
        (7, on_left),
        ([7, "top"], on_left | on_top),
    ]:
        assert np.array_equal(space.boundary_dofs(key), np.flatnonzero(mask))
    with pytest.raises(wf.WhitneyError, match=r"no group 'right'; it has 'left' \(tag 7\)"):
        space.boundary_dofs("right")


def test_boundary_unknowns_by_the_groups_of_a_file(meshes):
    space = space_on(wf.read_mesh(meshes / "annulus.msh"), 1, 2)
    rims = {name: group for name, group in space.mesh.groups.items() if group.dim == 1}
    assert len(rims) == 2
    assert np.array_equal(space.boundary_dofs(rims), space.boundary_dofs())
    for group in rims.values():
        assert len(space.boundary_dofs(group.tag)) == 2 * len(group.simplices)


def cube_with_a_tunnel():
    box = wf.Mesh.box(3, 3)
    keep = np.abs(box.points[box.cells].mean(axis=1)[:, :2] - 0.5).max(axis=1) > 1 / 6
    return wf.Mesh(box.points, box.cells[keep])


@pytest.mark.parametrize(
    ("mesh", "betti"),
    [
        (annulus(), (1, 1, 0)),
        (torus(), (1, 2, 1)),
        (moebius(), (1, 1, 0)),
        (cube_with_a_tunnel(), (1, 1, 0, 0)),
    ],
)
@pytest.mark.parametrize(("r", "scale"), [(1, 1e6), (2, 1), (3, 1e-6)])
def test_hodge_decomposition(mesh, betti, r, scale, rng):
    mesh = wf.Mesh(mesh.points * scale, mesh.cells)
    for k, holes in enumerate(betti):
        space = space_on(mesh, k, r)
        mass, harmonics = space.mass_matrix(), []
        for _ in range(holes + 1):
            u = space.field(rng.normal(size=space.dim))
            parts = wf.hodge_decomposition(u)
            assert (sum(parts[1:], parts[0]) - u).norm() < 1e-13 * u.norm()
            for a, b in combinations(parts, 2):
                assert abs(a.coefficients @ mass @ b.coefficients) < 1e-11 * u.norm() ** 2
            if k < mesh.dim:
                assert parts.exact.d().norm() + parts.harmonic.d().norm() < 1e-10 * u.d().norm()
            harmonics.append(parts.harmonic.coefficients)
        assert np.linalg.matrix_rank(np.array(harmonics), tol=1e-8) == holes


def test_hodge_finds_the_vortex_of_an_annulus():
    mesh = annulus(48, 6)

    def vortex(x):
        return 1j * np.column_stack([-x[:, 1], x[:, 0]]) / (x**2).sum(axis=1, keepdims=True)

    gradient = wf.project(wave(2, 0)[0], mesh, 0, 2).d()
    parts = wf.hodge_decomposition(wf.project(vortex, mesh, 1, 2, method="commuting") + gradient)
    assert parts.harmonic.error(vortex) < 0.02 * parts.harmonic.norm()
    assert (parts.exact - gradient).norm() < 0.02 * gradient.norm()
    assert parts.coexact.norm() < 1e-10
    with pytest.raises(wf.WhitneyError, match="conforming"):
        wf.hodge_decomposition(wf.project(vortex, mesh, 1, 1, conforming=False))


@pytest.mark.parametrize("sides", [(1, 1e-3), (1, 1e-4), (1, 1, 1e-3)])
def test_hodge_on_stretched_cells(sides):
    n, box = len(sides), wf.Mesh.box(len(sides), 9 - 2 * len(sides))
    for k in range(1, n):
        u = wf.project(wave(n, k)[0], wf.Mesh(box.points * sides, box.cells), k, 2)
        assert wf.hodge_decomposition(u).harmonic.norm() < 1e-9 * u.norm()
