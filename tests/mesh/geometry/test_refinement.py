"""Uniform refinement."""

import numpy as np
import pytest
from helpers import assert_close, rough_box, sphere, torus, warp

import whitneyfe as wf


def signed_measures(mesh, rows):
    return np.linalg.det(np.diff(mesh.points[rows], axis=1))


@pytest.mark.parametrize(
    "mesh",
    [
        *(rough_box(n, 2) for n in (1, 2, 3, 4)),
        *(rough_box(n, 2).curved(warp, 3) for n in (1, 2, 3)),
        sphere(1),
        torus(),
        wf.Mesh.box(3, 3).periodic(np.eye(3)[:2]),
    ],
)
def test_the_fine_mesh_holds_the_coarse_fields(mesh, rng):
    fine = mesh.refine()
    assert_close(np.bincount(fine.parents, fine.cell_measures), mesh.cell_measures)
    assert len(fine.entities(0)) == len(mesh.entities(0)) + len(mesh.entities(1))
    euler = [sum((-1) ** k * len(m.entities(k)) for k in range(m.dim + 1)) for m in (mesh, fine)]
    assert euler[0] == euler[1]
    assert np.array_equal(fine.points[: len(mesh.points)], mesh.points)
    if mesh.radius is None:
        space = wf.trimmed_space(mesh, 1, 2)
        u = space.field(rng.normal(size=space.dim))
        assert wf.project(u, fine, 1, 2).error(u, "max") < 1e-9 * u.norm("max")


@pytest.mark.parametrize("n", [1, 2, 3])
def test_groups_and_data_follow(n, rng):
    box = rough_box(n, 2)
    groups = {str(m): wf.Group(rng.permuted(box.entities(m)[::2], axis=1), m) for m in range(n + 1)}
    mesh = wf.Mesh(
        box.points,
        box.cells,
        groups=groups,
        point_data={"x": box.points, "label": np.arange(len(box.points))},
        cell_data={"number": np.arange(len(box.cells))},
        parents=np.arange(len(box.cells)) // 2,
    )
    fine = mesh.refine()
    assert_close(fine.point_data["x"], fine.points)
    assert fine.point_data["label"].dtype.kind == "i"
    centres = fine.points[fine.cells].mean(axis=1)
    assert np.array_equal(fine.cell_data["number"], mesh.locate(centres))
    assert np.array_equal(fine.parents, fine.cell_data["number"] // 2)
    assert_close(
        signed_measures(fine, fine.cells) * 2**n, np.repeat(signed_measures(mesh, mesh.cells), 2**n)
    )
    for m in range(n + 1):
        space = wf.trimmed_space(fine, m, 2)
        u = space.field(rng.normal(size=space.dim))
        group = fine.groups[str(m)]
        children = u.integrate(faces=group.simplices).reshape(-1, 2**m).sum(axis=1)
        assert_close(children, u.integrate(mesh.points[groups[str(m)].simplices]))
        assert group.tag == m


def test_tetrahedra_keep_their_quality():
    mesh, qualities = wf.Mesh(np.eye(4, 3, -1), [[0, 1, 2, 3]]), []
    for _ in range(4):
        mesh = mesh.refine()
        sizes = np.linalg.norm(np.ptp(mesh.points[mesh.cells], axis=1), axis=1)
        qualities.append((mesh.cell_measures / sizes**3).min())
    assert qualities[-1] > 0.99 * qualities[0]


def test_what_cannot_be_refined_is_refused():
    box = wf.Mesh.box(2, 2)
    with pytest.raises(wf.WhitneyError, match="rows 0 of group 'wire' are not faces"):
        wf.Mesh(box.points, box.cells, groups={"wire": [[0, 8]]}).refine()
    with pytest.raises(wf.WhitneyError, match="global_ids"):
        wf.Mesh(box.points, box.cells, global_ids=np.arange(9)).refine()
