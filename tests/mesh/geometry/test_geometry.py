"""`Geometry` is the only reader of coordinates, and its one flag guards the affine fast paths."""

import numpy as np
import pytest
from helpers import assert_close, rough_box, sphere, torus, warp, wave

import whitneyfe as wf
from whitneyfe.mesh.mesh import geometry_of
from whitneyfe.plugins.skfem import to_skfem_mesh


def blinded(mesh):
    """The same mesh, whose `points` are of no use to anything but its geometry."""
    copy = wf.Mesh(mesh.points, mesh.cells)
    geometry_of(copy)
    vars(copy)["points"] = np.full(mesh.points.shape, np.nan)
    return copy


def results(mesh, other, k, folder):
    f, n = wave(mesh.embedding_dim, k)[0], mesh.dim
    u = wf.project(f, mesh, k, 2, method="commuting")
    supports = u.space.supports()
    weights = u.integrate(supports)
    wf.save(folder / "u.npz", u)
    yield from (u.coefficients, weights, u.error(f), u.d().norm("max"), u.space.load_vector(f))
    yield u.space.mass_matrix(lambda x: 1 + x[:, 0] ** 2).toarray()
    yield u(supports.vertices.mean(axis=1))
    yield wf.fit(u.space, supports, weights, smoothing=0.1).coefficients
    yield wf.reconstruct(mesh, np.ones(len(mesh.entities(k))), k, 2).coefficients
    yield wf.transfer(u, other, fill="nearest", tolerance=1e-6).coefficients
    yield wf.hodge_decomposition(u).exact.coefficients
    yield wf.load(folder / "u.npz").mesh.points
    yield from (wf.to_pyvista(u).points, wf.to_pyvista(mesh).points)
    yield wf.as_mesh(mesh, merge_points=0).cell_measures
    yield wf.Chains.surfaces([mesh]).measures
    if n == mesh.embedding_dim:
        yield to_skfem_mesh(mesh).p
    if wf.can_render():
        wf.plot(u, screenshot=folder / "u.png", size=(200, 150))
        yield np.frombuffer((folder / "u.png").read_bytes(), np.uint8)


@pytest.mark.parametrize(
    ("mesh", "other"),
    [(rough_box(n, 3), rough_box(n, 2, 1)) for n in (2, 3)] + [(torus(16, 12), torus(18, 12))],
)
def test_nothing_else_reads_coordinates(mesh, other, tmp_path):
    expected = list(results(mesh, other, 1, tmp_path))
    found = results(blinded(mesh), blinded(other), 1, tmp_path)
    for ours, theirs in zip(found, expected, strict=True):
        assert np.array_equal(ours, theirs)


@pytest.fixture
def bent_gradient():
    """The gradient of y on cells that are bent by (x, y) -> (x, y (1 + x^2))."""
    mesh = rough_box(2, 2).curved(lambda p: (p[:, 0], p[:, 1] * (1 + p[:, 0] ** 2)), 3)
    return wf.project(lambda p: p[:, 1], mesh, 0, 3).d()


def test_values_norms_and_matrices_follow_cells_that_are_not_affine(bent_gradient, rng):
    u = bent_gradient
    area, x = 4 / 3, u.coefficients
    assert u.error(lambda p: (0, 1), "max") < 1e-12 and u.error(lambda p: (0, 1), "zero") < 1e-12
    assert_close(u.norm() ** 2, area)
    assert_close(x @ u.space.mass_matrix(2.0) @ x, 2 * area)
    assert_close(x @ u.space.load_vector(lambda p: (5, p[:, 0])), 3 / 4)
    points = rng.random((20, 2))
    points[:, 1] *= 1 + points[:, 0] ** 2
    assert_close(u(points), np.tile([0, 1], (20, 1)))
    assert_close(u.space.evaluation_matrix(points) @ x, np.tile([0, 1], 20))


def test_nothing_takes_such_cells_for_their_corners(bent_gradient):
    u = bent_gradient
    assert_close(u.integrate(u.space.supports()), u.coefficients)
    assert_close(u.integrate([[[0, 0], [1, 2.001]]], tolerance=0.01), [2])
    moved = wf.transfer(u, wf.Mesh.box(2, 1), fill="zero", tolerance=0.01)
    assert moved.error((0, 1), "max") < 1e-8
    with pytest.raises(wf.WhitneyError, match="needs straight cells"):
        wf.Chains.surfaces([u.mesh])


@pytest.mark.parametrize(
    "mesh",
    [
        rough_box(3, 2),
        rough_box(3, 2).curved(warp, 2),
        rough_box(2, 2).curved(warp, 5),
        sphere(1, 3),
    ],
)
def test_the_map_its_derivatives_and_its_inverse_agree(mesh, rng):
    geometry, n = geometry_of(mesh), mesh.dim
    cells = np.arange(len(mesh.cells))
    coordinates = rng.dirichlet(np.ones(n + 1), len(cells))
    steps = 1e-5 * (np.eye(n + 1)[1:] - np.eye(n + 1)[0])
    ahead, behind = (geometry.jets(coordinates[:, None] + s, cells) for s in (steps, -steps))
    slopes = np.moveaxis(ahead - behind, 2, 0) / 2e-5
    jets = geometry.jets(coordinates[:, None], cells)[:, :, 0]
    assert_close(slopes[:, 0], jets[1:], 1e-8)
    assert_close(slopes[:, 1:], geometry.hessians(coordinates, cells), 1e-8)
    assert_close(geometry.barycentric(jets[0].T, cells), coordinates)
