"""Fields on curved, spherical and periodic meshes, which need version 2 of the format."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close

import whitneyfe as wf

DATA = Path(__file__).parents[1] / "data"
KINDS = ["curved", "sphere", "periodic", "curved_periodic"]


def shuffled_box(n, divisions):
    box, rng = wf.Mesh.box(n, divisions), np.random.default_rng(3)
    order = rng.permutation(len(box.points))
    cells = rng.permuted(np.argsort(order)[box.cells], axis=1)
    return wf.Mesh(box.points[order], cells, groups={"first": cells[:1]})


def make_mesh(kind):
    if kind == "curved":
        return shuffled_box(3, 1).curved(lambda x: x + 0.1 * np.sin(x[:, ::-1]), 3)
    if kind == "sphere":
        corners = [[1, 1, 1.1], [1, -1, -1], [-1, 1.2, -1], [-1, -1, 1]]
        return (
            wf.Mesh(corners, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]).on_sphere(0.7).refine()
        )
    box = shuffled_box(2, 3)
    if kind == "periodic":
        shifts = np.array([[0.7, 0.1], [0.2, 1.3]])
        return wf.Mesh(box.points @ shifts + 0.1, box.cells, shifts=shifts)
    waved = box.curved(lambda x: (x[:, 0], x[:, 1] + 0.1 * np.sin(2 * np.pi * x[:, 0])), 2)
    return waved.periodic([[1, 0]])


def member(mesh, k=1, **options):
    space = wf.trimmed_space(mesh, k, 2, **options)
    return space.field(np.cos(np.arange(space.dim)))


def centre_values(u):
    return u(u.mesh.cartesian(np.full((1, u.mesh.dim + 1), 1 / (u.mesh.dim + 1)))[:, 0])


def assert_same(u, v):
    for name in ("points", "cells", "nodes", "radius", "shifts"):
        assert np.array_equal(getattr(u.mesh, name), getattr(v.mesh, name))
    assert u.space.matches(v.space)
    assert list(u.mesh.groups) == list(v.mesh.groups)
    assert np.array_equal(u.coefficients, v.coefficients)
    assert np.array_equal(centre_values(u), centre_values(v))


def contents(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("header").item()), arrays


def rewritten(kind, folder, entries, changes):
    header, arrays = contents(DATA / f"version2_{kind}.npz")
    for name, change in changes.items():
        arrays[name] = change(arrays[name]) if change else None
    arrays = {name: array for name, array in arrays.items() if array is not None}
    np.savez(folder / "u.npz", header=json.dumps(header | entries).encode(), **arrays)
    return folder / "u.npz"


@pytest.mark.parametrize("conforming", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_files_and_pickles_come_back_bit_for_bit(kind, conforming, tmp_path):
    mesh = make_mesh(kind)
    for k in range(mesh.dim + 1):
        u = (1 + 2j) * member(mesh, k, conforming=conforming)
        wf.save(tmp_path / "u.npz", u)
        assert contents(tmp_path / "u.npz")[0]["version"] == 2
        assert_same(u, wf.load(tmp_path / "u.npz"))
        assert_same(u, pickle.loads(pickle.dumps(u)))


def test_a_straight_mesh_is_still_written_as_version_1(tmp_path):
    wf.save(tmp_path / "u.npz", wf.load(DATA / "version1_conforming.npz"))
    header, arrays = contents(tmp_path / "u.npz")
    old_header, old_arrays = contents(DATA / "version1_conforming.npz")
    assert header == old_header
    assert set(arrays) == set(old_arrays)


@pytest.mark.parametrize("kind", KINDS)
def test_version_2_files_load_for_good(kind):
    """Those files hold `member(make_mesh(kind))`, and are never written again."""
    u = wf.load(DATA / f"version2_{kind}.npz")
    assert_close(centre_values(u), centre_values(member(make_mesh(kind))))


def test_a_face_on_a_seam_may_be_stored_for_either_side(tmp_path):
    u = wf.load(DATA / "version2_periodic.npz")
    joined = contents(DATA / "version2_periodic.npz")[1]["joined"]
    assert not np.array_equal(joined[u.mesh.entities(1)], u.mesh.entities(1))
    path = rewritten("periodic", tmp_path, {}, {"entities_1": lambda rows: joined[rows]})
    assert_same(u, wf.load(path))


def nudged(nodes):
    nodes[0, 1] += 0.01
    return nodes


@pytest.mark.parametrize(
    ("kind", "entries", "changes", "cause"),
    [
        ("curved", {"version": 1}, {}, "version 1 does not know"),
        ("curved", {"nodes": False}, {}, "header says"),
        ("curved", {"nodes": 1}, {}, "no valid 'nodes'"),
        ("curved", {"radius": 1.0}, {}, "neither nodes nor shifts"),
        ("curved", {}, {"nodes": None}, "'nodes' is missing"),
        ("curved", {}, {"nodes": lambda x: x[1:]}, "'nodes' has shape"),
        ("curved", {}, {"nodes": lambda x: x[:, 1:]}, "nodes, not 19"),
        ("curved", {}, {"nodes": lambda x: x * np.nan}, "not finite"),
        ("curved", {}, {"nodes": lambda x: x + 1}, "elsewhere"),
        ("curved", {}, {"nodes": nudged}, "do not meet"),
        ("sphere", {"radius": None}, {}, "has none"),
        ("sphere", {"radius": 0.8}, {}, "not on the sphere"),
        ("sphere", {"radius": -0.7}, {}, "radius"),
        ("sphere", {"radius": float("nan")}, {}, "radius"),
        ("sphere", {"radius": 10**400}, {}, ""),
        ("sphere", {"radius": "0.7"}, {}, "no valid 'radius'"),
        ("periodic", {"shifts": False}, {}, "header says"),
        ("periodic", {}, {"shifts": lambda x: x[:1]}, "join other points"),
        ("periodic", {}, {"shifts": lambda x: x[:0]}, "shifts must have"),
        ("periodic", {}, {"shifts": lambda x: x * 1.1}, "no two faces"),
        ("periodic", {}, {"shifts": lambda x: x + 1e-6}, "where the shifts put them"),
        ("periodic", {}, {"joined": None}, "'joined' is missing"),
        ("periodic", {}, {"entities_1": lambda x: x + 99}, "points that the mesh lacks"),
        ("periodic", {}, {"entities_1": lambda x: x[:, ::-1]}, "not the 1-faces"),
    ],
)
def test_inconsistent_files_are_refused(kind, entries, changes, cause, tmp_path):
    with pytest.raises(wf.WhitneyError, match=f"damaged.*{cause}"):
        wf.load(rewritten(kind, tmp_path, entries, changes))
