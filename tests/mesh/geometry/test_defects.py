import numpy as np
import pytest
from helpers import moebius, rotation, rough_box, thin_mesh, torus

import whitneyfe as wf


def folded(n, d):
    """A box with one inner point pushed through its neighbours, and that point."""
    box = wf.Mesh.box(n, 4)
    point = np.flatnonzero((box.points == 0.5).all(axis=1))[0]
    points = box.points.copy()
    points[point, 0] += 0.37
    return wf.Mesh(points @ rotation(d)[:n], box.cells), point


def with_hanging_nodes(n, d, thickness=1.0, decimals=15):
    """A coarse box beside a fine one, with their equal points merged."""
    coarse, fine = wf.Mesh.box(n, 2), wf.Mesh.box(n, 4)
    points, numbers = np.unique(
        np.r_[coarse.points - np.eye(n)[0], fine.points], axis=0, return_inverse=True
    )
    cells = numbers.ravel()[np.r_[coarse.cells, fine.cells + len(coarse.points)]]
    hanging = np.flatnonzero((points[:, 0] == 0) & (points % 0.5 > 0).any(axis=1))
    points[:, -1] *= thickness
    return wf.Mesh((points @ rotation(d)[:n]).round(decimals), cells), hanging


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 2), (2, 2), (2, 3), (3, 3)])
def test_folded_cells_are_found_and_warned_of_once(n, d):
    mesh, point = folded(n, d)
    assert (mesh.cells[mesh.folded_cells] == point).any(axis=1).sum() >= 2
    assert len(mesh.folded_cells) < len(mesh.cells)
    with pytest.warns(wf.WhitneyWarning, match="folded"):
        wf.trimmed_space(mesh, n, 1, conforming=False)
    wf.trimmed_space(mesh, 0, 1)


@pytest.mark.parametrize(("n", "d"), [(2, 2), (2, 3), (3, 3)])
@pytest.mark.parametrize(("thickness", "decimals"), [(1, 15), (1, 5), (1e-4, 15)])
def test_hanging_nodes_are_found_and_warned_of(n, d, thickness, decimals):
    mesh, hanging = with_hanging_nodes(n, d, thickness, decimals)
    assert np.array_equal(mesh.hanging_nodes, hanging)
    wf.trimmed_space(mesh, 0, 1, conforming=False)
    with pytest.warns(wf.WhitneyWarning, match=f"points {hanging[0]}.* hanging"):
        wf.project(lambda x: 1, mesh, 0, 1)


def shattered(mesh):
    points = mesh.points[mesh.cells].reshape(-1, mesh.embedding_dim)
    return wf.Mesh(points, np.arange(mesh.cells.size).reshape(mesh.cells.shape))


@pytest.mark.parametrize(
    "mesh",
    [
        *(thin_mesh(n, kind, 1e-7) for n in (2, 3) for kind in ("slab", "needles", "bent")),
        *(rough_box(n, 2) for n in (1, 2, 3, 4)),
        shattered(thin_mesh(3, "graded")),
        torus(),
        moebius(),
    ],
)
def test_sound_meshes_are_not_accused(mesh):
    assert len(mesh.folded_cells) == len(mesh.hanging_nodes) == 0


def test_info_lists_them(command, tmp_path):
    for mesh, line in [
        (folded(3, 3)[0], "folded cells"),
        (with_hanging_nodes(2, 2)[0], "hanging nodes         2: points"),
    ]:
        wf.write(tmp_path / "a.vtu", mesh)
        status, out, err = command("info", tmp_path / "a.vtu")
        assert (status, err) == (0, "") and line in out


def test_a_fold_in_a_surface_is_found_after_rounding():
    mesh, _ = folded(2, 3)
    rounded = wf.Mesh(mesh.points.round(5), mesh.cells)
    assert np.array_equal(rounded.folded_cells, mesh.folded_cells)


def test_a_fold_in_a_curved_surface_is_found():
    flat, _ = folded(2, 2)
    heights = 0.3 * np.square(flat.points).sum(axis=1)
    curved = wf.Mesh(np.c_[flat.points, heights], flat.cells)
    assert len(curved.folded_cells) >= 2
    assert np.isin(curved.folded_cells, flat.folded_cells).all()


@pytest.mark.parametrize("thickness", [0.01, 0.1])
def test_a_knife_edge_is_no_fold(thickness):
    ring = torus()
    assert len(wf.Mesh(ring.points * [1, 1, thickness], ring.cells).folded_cells) == 0
