import numpy as np
import pytest
from helpers import assert_close, rotation, rough_box

import whitneyfe as wf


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
