import pickle
from itertools import combinations
from math import factorial

import numpy as np
import pytest
from helpers import assert_close, rotation, rough_box, shuffled, torus
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf
from whitneyfe.mesh.cells.topology import _number_keys


@given(st.integers(1, 4), st.integers(0, 10**6))
def test_entities_are_the_sorted_faces(n, seed):
    mesh = rough_box(n, 2, seed)
    cells = np.sort(mesh.cells, axis=1)
    assert len(cells) == 2**n * factorial(n) and np.array_equal(mesh.entities(n), cells)
    assert_close(mesh.measure, 1)
    for k in range(n):
        faces = sorted({face for cell in cells.tolist() for face in combinations(cell, k + 1)})
        assert np.array_equal(mesh.entities(k), faces)
        assert np.array_equal(mesh.topology.find(np.array(faces)[:, ::-1]), range(len(faces)))


def test_unused_points_keep_their_numbers_and_get_no_unknowns():
    mesh = wf.Mesh([[9, 9, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]], [[3, 1, 2]])
    assert mesh.points.shape == (4, 2) and mesh.cells.tolist() == [[3, 1, 2]]
    assert_close(wf.project(lambda x: x[:, 0] + 2 * x[:, 1], mesh, 0, 1).coefficients, [0, 1, 2])


def test_more_points_than_three_numbers_in_a_key_allow():
    box, count = rough_box(3, 2), 2**21 + 50
    points = np.zeros((count, 3))
    points[-27:] = box.points
    mesh = wf.Mesh(points, box.cells + count - 27)
    assert np.array_equal(mesh.entities(2), box.entities(2) + count - 27)
    numbers, firsts = _number_keys(np.array([2**62, 5, 2**62, 2**61]))
    assert (numbers.tolist(), firsts.tolist()) == ([2, 0, 2, 1], [1, 3, 0])


def test_more_than_two_to_the_31_unknowns_are_numbered():
    mesh = wf.Mesh.box(3, 30)
    space = wf.MeshSpace(mesh, wf.TrimmedSpace(wf.ReferenceSimplex(3), 3, 45))
    assert space.dim == 162_000 * 16_215 > 2**31
    assert np.array_equal(
        space.closure_dofs(3, slice(161_999, None))[0], np.arange(-16_215, 0) + space.dim
    )


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3), (4, 4)])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_location_on_a_turned_mesh(n, d, scale, shift, rng):
    box, turn = rough_box(n, 4 if n < 4 else 2), rotation(d)

    def moved(x):
        return x @ turn[: x.shape[1]] * scale + shift

    mesh = wf.Mesh(moved(box.points), box.cells)
    corners = mesh.points[mesh.cells]
    inner = np.einsum("cv,cvj->cj", rng.dirichlet(np.ones(n + 1), len(corners)), corners)
    assert np.array_equal(mesh.locate(inner, workers=2), range(len(corners)))
    for k in (0, 1):
        rows = mesh.entities(k)
        holders = (mesh.cells[None, :, :, None] == rows[:, None, None]).any(axis=2).all(axis=2)
        assert np.array_equal(mesh.locate(mesh.points[rows].mean(axis=1)), holders.argmax(axis=1))
    outside = rng.random((50, d))
    outside[:, -1] = -1e-6
    u = wf.project(lambda x: 1.0, mesh, 0, 1)
    assert (mesh.locate(moved(outside)) == -1).all() and np.isnan(u(moved(outside))).all()
    outside[:, n:-1] = 0
    assert_close(u(moved(outside), tolerance=2e-6 * scale), np.ones(50))


def test_location_on_a_strongly_graded_mesh(rng):
    box = wf.Mesh.box(2, 40)
    mesh, points = wf.Mesh(box.points**6, box.cells), rng.random((5000, 2)) ** 6
    assert mesh.barycentric(points, mesh.locate(points)).min() > -1e-12


def test_points_that_are_not_finite_or_off_the_plane_are_outside():
    points = [[np.nan, 0, 0], [0.5, np.inf, 0], [0.5, 0.5, 0.1], [0.7, 0.2, 0]]
    assert wf.Mesh.box(2, 1).locate(points).tolist() == [-1, -1, -1, 0]


def test_orientation_follows_most_cells_on_each_piece(rng):
    one = torus()
    count = len(one.cells)
    cells = np.vstack([one.cells, one.cells[:, ::-1] + len(one.points)])
    flipped = rng.random(2 * count) < 0.3
    cells[flipped] = cells[flipped, ::-1]
    mesh = wf.Mesh(np.vstack([one.points, one.points + 5]), cells)
    corners = one.points[one.cells]
    given = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    given /= np.linalg.norm(given, axis=1, keepdims=True)
    assert_close(mesh.normals, np.vstack([given, -given]))


def test_meshes_and_fields_pickle_without_their_caches():
    mesh = shuffled(wf.Mesh.box(3, 4))
    bare = len(pickle.dumps(mesh))
    u = wf.project(lambda x: x, mesh, 2, 2)
    expected = u([[0.1, 0.2, 0.3]])
    assert len(pickle.dumps(mesh)) == bare
    assert np.array_equal(pickle.loads(pickle.dumps(u))([[0.1, 0.2, 0.3]]), expected)
