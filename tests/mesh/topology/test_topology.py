from itertools import combinations
from math import factorial

import numpy as np
from helpers import assert_close, rough_box, torus
from hypothesis import given
from hypothesis import strategies as st

import whitneyfe as wf
from whitneyfe.mesh.topology.entities import _number_keys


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
