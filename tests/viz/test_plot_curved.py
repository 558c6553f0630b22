"""Pictures of curved, spherical and periodic meshes, by the places of what they draw."""

import numpy as np
import pytest
import pyvista
from helpers import assert_close, ball, shuffled, sphere, warp

import whitneyfe as wf
from whitneyfe.viz.plot import _small_simplices
from whitneyfe.viz.scene import VALUES


def drawn(plotter):
    """The surfaces of a picture, and its lines, without the silhouette."""
    actors = [actor for actor in plotter.actors.values() if isinstance(actor, pyvista.Actor)]
    mappers = [actor.mapper for actor in actors]
    fixed = [m for m in mappers if not m.GetInputAlgorithm().IsA("vtkPolyDataSilhouette")]
    datasets = [mapper.dataset for mapper in fixed]
    return [d for d in datasets if not d.n_lines], [d for d in datasets if d.n_lines]


def radii(dataset):
    """The distances of the middles of a dataset's pieces from the origin."""
    return np.linalg.norm(dataset.cell_centers().points, axis=1)


def length(lines):
    return lines.compute_cell_sizes()["Length"].sum()


def spin(x):
    return np.cross([0, 0, 1], x)


def test_a_sphere_is_round_and_has_only_its_own_edges(draw):
    (skin,), lines = drawn(draw(sphere(0)))
    assert np.abs(radii(skin) - 1).max() < 1e-3
    # Three great circles, just inside and just outside.
    assert_close(sum(map(length, lines)), np.array(2 * 3 * 2 * np.pi), 1e-3)


def test_a_curved_solid_shows_the_edges_between_faces_of_one_cell(draw):
    cell = wf.Mesh(np.eye(4, 3), [[0, 1, 2, 3]]).curved(warp, 4)
    t = np.linspace(0, 1, 200)[:, None]
    paths = [warp((1 - t) * a + t * b) for a, b in np.eye(4, 3)[cell.entities(1)]]
    expected = np.linalg.norm(np.diff(paths, axis=1), axis=2).sum()
    _, (inner, outer, *_) = drawn(draw(cell))
    assert_close((length(inner) + length(outer)) / 2, expected, 1e-3)


def test_a_slice_fills_the_bulge_with_the_values_there(draw):
    mesh = wf.Mesh.box(3, 1).curved(
        lambda x: x * [1, 1, 1] + [0.3, 0, 0] * x[:, :1] * (4 * x[:, 1:2] * (1 - x[:, 1:2])), 3
    )
    u = wf.project(lambda x: x[:, 0], mesh, k=0, r=3)
    (colors, _), _ = drawn(draw(u, slice="z"))
    assert_close(colors.area, np.array(1.2), 2e-3)
    assert_close(colors[VALUES], colors.points[:, 0], 1e-6)


def test_an_error_is_taken_on_the_surface(draw):
    def one(x):
        return np.linalg.norm(x, axis=1)

    (colors,), _ = drawn(draw(wf.project(one, sphere(1), k=0, r=1), error=one))
    assert colors[VALUES].max() < 1e-12


def test_the_error_of_a_vector_is_tangential(draw):
    zero = wf.project(lambda x: 0 * x, sphere(1), k=1, r=1)
    (colors,), _ = drawn(draw(zero, error=lambda x: x + spin(x)))
    units = colors.points / np.linalg.norm(colors.points, axis=1, keepdims=True)
    assert_close(colors[VALUES], np.linalg.norm(spin(units), axis=1), 1e-6)


def test_streamlines_stay_on_the_sphere(draw):
    (_, tubes, _), _ = drawn(draw(wf.project(spin, sphere(1), k=1, r=2), streamlines=3))
    assert np.abs(radii(tubes) - 1).max() < 0.005


def test_a_periodic_solid_shows_its_outer_faces(draw):
    torus = shuffled(wf.Mesh.box(3, 3)).periodic(np.eye(3))
    (skin,), _ = drawn(draw(torus))
    assert_close(skin.area, np.array(6.0))


def test_streamlines_end_at_a_seam(draw):
    torus = wf.Mesh.box(2, 3).periodic(np.eye(2))
    u = wf.project(lambda x: (1, 0.3), torus, k=1, r=1)
    (_, tubes, _), _ = drawn(draw(u, streamlines=5))
    assert 0.49 < np.abs(tubes.points[:, :2] - 0.5).max() < 0.51


@pytest.mark.parametrize("k", [0, 1, 2])
def test_bent_supports_are_those_of_the_space(k):
    space = wf.trimmed_space(sphere(1), k=k, r=3)
    assert_close(_small_simplices(space).vertices, space.supports().vertices)


@pytest.mark.parametrize(("k", "arrows"), [(1, True), (1, False), (2, False)])
def test_supports_follow_the_sphere(draw, k, arrows):
    surfaces, _ = drawn(draw(wf.trimmed_space(sphere(0), k=k, r=1), arrows=arrows))
    # The chord of such an edge sinks by 0.29.
    assert np.abs(radii(surfaces[-1]) - 1).max() < 0.025


def test_the_supports_of_curved_cells_bend_without_their_space(draw):
    space = wf.trimmed_space(ball(2, 2, 3), k=1, r=1)
    alone, in_mesh = (
        drawn(draw(thing, color="measure"))[0][-1] for thing in (space.supports(), space)
    )
    assert alone.n_points == in_mesh.n_points > 7 * space.dim


def test_curved_supports_are_not_measured_by_their_corners(draw):
    octahedron = sphere(0)
    space = wf.trimmed_space(octahedron, k=1, r=1)
    # Each edge is a quarter of a great circle, whose axis goes through a vertex.
    lengths = drawn(draw(space, color="measure"))[0][-1][VALUES]
    assert_close(lengths, np.full(len(lengths), np.pi / 2), 1e-6)
    weights = drawn(draw(space, weights=spin))[0][-1][VALUES]
    assert_close(np.abs(weights).max(), np.pi / 2 * octahedron.points[:, 2].max(), 1e-6)


def test_the_weights_on_curved_edges_are_those_of_the_true_curves(draw):
    mesh = wf.Mesh(np.eye(3, 2), [[0, 1, 2]]).curved(lambda x: x + [0, 1] * x[:, :1] ** 2 / 4, 2)
    surfaces, _ = drawn(draw(wf.trimmed_space(mesh, k=1, r=1), weights=lambda x: (x[:, 1], 0)))
    # The integrals of y dx along x = 0, y = x^2 / 4 and y = 1 - x + x^2 / 4.
    assert_close(np.unique(np.abs(surfaces[-1][VALUES])), np.array([0, 1, 7]) / 12, 1e-6)


@pytest.mark.parametrize("kind", ["curved", "sphere", "periodic"])
def test_a_basis_function_has_its_values(draw, kind):
    torus = shuffled(wf.Mesh.box(2, 3)).periodic(np.eye(2))
    mesh = {"curved": ball(2, 2, 3), "sphere": sphere(1), "periodic": torus}[kind]
    space = wf.trimmed_space(mesh, k=2, r=2) if kind == "sphere" else wf.trimmed_space(mesh, 1, 2)
    (colors, *_), _ = drawn(draw(space, index=1, component=0))
    inside = np.unique(colors.regular_faces[::50])
    cells = np.flatnonzero((space.cell_dofs == 1).any(axis=1))
    held = cells[colors.point_data["cell"][inside].astype(int)]
    values = space.field(np.eye(space.dim)[1])(colors.points[inside, : mesh.embedding_dim], held)
    assert_close(colors[VALUES][inside], values.reshape(len(inside), -1)[:, 0], 1e-9)
    assert_close(colors.area, mesh.cell_measures[cells].sum(), 1e-3)
