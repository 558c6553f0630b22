"""Other shapes as simplices, repeated cells and welded points."""

from itertools import product

import meshio
import numpy as np
import pytest
from helpers import rotation

import whitneyfe as wf

pytestmark = pytest.mark.filterwarnings("ignore:.*split:whitneyfe.WhitneyWarning")

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
CUBE = np.concatenate([CUBE, CUBE + np.array([0, 0, 1])])
FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
DART = np.array([[0, 0], [2, 1.8], [4, 0], [2, 2]])


def convert(points, *blocks, **options):
    data = {key: options.pop(key) for key in list(options) if key.endswith(("_data", "_sets"))}
    return wf.as_mesh(meshio.Mesh(np.asarray(points, dtype=float), list(blocks), **data), **options)


def signed_measures(mesh):
    corners = mesh.points[mesh.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / (2 if mesh.dim == 2 else 6)


def shoelace(ring):
    x, y = ring.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def mixed_box(rng, size, noise, collapsed):
    """Columns of prisms among hexahedra and cubes of six pyramids, numbered at random."""
    points = list(product(range(size + 1), repeat=3))
    number = {point: i for i, point in enumerate(points)}
    blocks, skin = [], []
    for i, j in product(range(size), repeat=2):
        prisms = rng.random() < 0.3
        for k in range(size):
            cube = np.array([number[tuple(corner)] for corner in CUBE + np.array([i, j, k])])
            if prisms:
                blocks += [("wedge", cube[[0, 1, 2, 4, 5, 6]]), ("wedge", cube[[0, 2, 3, 4, 6, 7]])]
            elif rng.random() < 0.3:
                points.append((i + 0.5, j + 0.5, k + 0.5))
                blocks += [("pyramid", [*cube[face[::-1]], len(points) - 1]) for face in FACES]
            else:
                blocks.append(("hexahedron", cube))
            if i == 0:
                skin.append(np.roll(cube[FACES[5]][:: rng.choice([1, -1])], rng.integers(4)))
    if collapsed:
        repeats = {"wedge": [0, 1, 2, 2, 3, 4, 5, 5], "pyramid": [0, 1, 2, 3, 4, 4, 4, 4]}
        blocks = [("hexahedron", np.array(c)[repeats.get(s, slice(None))]) for s, c in blocks]
    points = np.array(points, dtype=float)
    points += rng.uniform(-noise, noise, points.shape) * (points % size != 0)
    order = rng.permutation(len(points))
    blocks = [(shape, np.argsort(order)[np.array([cell])]) for shape, cell in blocks]
    return points[order], blocks, np.argsort(order)[np.array(skin)]


@pytest.mark.parametrize("collapsed", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1, 0.22])
@pytest.mark.parametrize("seed", range(4))
def test_mixed_volumes_fill_the_box_face_to_face(seed, noise, collapsed):
    points, blocks, skin = mixed_box(np.random.default_rng(seed), 4, noise, collapsed)
    sets = {"left": [[] for _ in blocks] + [np.arange(len(skin))]}
    mesh = convert(points, *blocks, ("quad", skin), cell_sets=sets)
    assert signed_measures(mesh).min() > 0
    assert mesh.measure == pytest.approx(64, rel=1e-12)
    valence = mesh.topology.facet_valence()
    assert valence.max() == 2
    assert (mesh.points[mesh.entities(2)[valence == 1]] % 4 == 0).all(axis=1).any(axis=1).all()
    assert np.array_equal(mesh.points[: len(points)], points)
    found = mesh.topology.find(mesh.groups["left"].simplices)
    assert len(found) == 32 and found.min() >= 0
    for cell, parent in zip(mesh.cells, mesh.parents, strict=True):
        assert set(cell[cell < len(points)]) <= set(blocks[parent][1][0])


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_splitting_ignores_scale_and_place(scale, shift):
    points, blocks, _ = mixed_box(np.random.default_rng(0), 3, 0.2, False)
    moved = convert(points * scale + shift, *blocks)
    assert np.array_equal(moved.cells, convert(points, *blocks).cells)


def test_a_hexahedron_over_a_dart_under_any_numbering(rng):
    points = np.column_stack([np.tile(DART, (2, 1)), np.repeat([0, 1], 4)])
    added = 0
    for _ in range(40):
        order = rng.permutation(8)
        data = {"x": points[order, 0], "label": order}
        mesh = convert(points[order], ("hexahedron", [np.argsort(order)]), point_data=data)
        assert signed_measures(mesh).min() > 0
        assert mesh.measure == pytest.approx(0.4)
        assert mesh.point_data["x"] == pytest.approx(mesh.points[:, 0])
        added += len(mesh.points) - 8
    assert added


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("ring", [DART, np.array([[0, 0], [1, 0], [2, 0], [1, 1]])])
def test_quadrilaterals_that_are_not_convex(ring, first, sign):
    mesh = convert(np.roll(ring, first, axis=0), ("quad", [[0, 1, 2, 3][::sign]]))
    assert (sign * signed_measures(mesh) > 0).all()
    assert mesh.measure == pytest.approx(shoelace(ring))


@pytest.mark.parametrize("corners", [5, 6, 9, 40])
def test_random_polygons_in_space(rng, corners):
    angles = (np.arange(corners) + rng.uniform(0, 0.9, (30, corners))) * 2 * np.pi / corners
    radii = rng.uniform(0.05, 1, angles.shape)
    rings = radii[..., None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    points = rings.reshape(-1, 2) @ rotation(3)[:2]
    mesh = convert(points, ("polygon", np.arange(len(points)).reshape(30, corners)))
    areas = np.bincount(mesh.parents, mesh.cell_measures)
    assert areas == pytest.approx([shoelace(ring) for ring in rings], rel=1e-12)


@pytest.mark.parametrize(
    "ring",
    [
        [(0, 0), (1, 0), (2, 0), (3, 0), (3, 1), (3, 2), (2, 2), (0, 2), (0, 1)],
        [(0, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (0, 1)],
        [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)],
        [(0, 0), (1, 0), (1, 0), (2, 1), (1, 2), (0, 1), (0, 0)],
    ],
    ids=["hanging points", "comb", "hole", "repeated points"],
)
def test_awkward_polygons_use_every_point(ring):
    points, cell = np.unique(ring, axis=0, return_inverse=True)
    for first in range(len(ring)):
        mesh = convert(points, ("polygon", [np.roll(cell.ravel(), first)]))
        assert signed_measures(mesh).min() > 0
        assert mesh.measure == pytest.approx(shoelace(np.array(ring)))
        assert len(mesh.entities(0)) == len(points)


def test_collapsed_quadrilaterals():
    quads = [[0, 1, 2, 2], [0, 0, 2, 3], [0, 1, 1, 0]]
    with pytest.warns(wf.WhitneyWarning, match="dropped cells 2, which collapse"):
        mesh = convert(CUBE[:4], ("quad", quads))
    assert signed_measures(mesh).tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    "block",
    [
        ("quad", [[0, 2, 1, 3]]),
        ("polygon", [[0, 1, 3, 2, 8]]),
        ("hexahedron", [[0, 1, 2, 3, 6, 7, 4, 5]]),
    ],
)
def test_tangled_cells_are_refused_unless_unchecked(block):
    points = [*CUBE, (2, 0.5, 0)]
    with pytest.raises(wf.WhitneyError, match="cells 0 are flat, twisted or cross"):
        convert(points, block)
    with pytest.warns(wf.WhitneyWarning, match="cross themselves"):
        assert len(convert(points, block, check=False).cells) > 1


def test_a_huge_polygon_is_refused():
    angles = np.linspace(0, 6, 2001)
    with pytest.raises(wf.WhitneyError, match="limit of 2,000"):
        convert(np.c_[np.cos(angles), np.sin(angles)], ("polygon", [np.arange(2001)]))


def test_splitting_warns_and_carries_data_and_groups():
    blocks = ("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])
    data = {"heat": [[7.0], [8.0], [9.0]], "material": [[1], [1], [2]]}
    with pytest.warns(wf.WhitneyWarning, match="split 1 quadrilateral cells"):
        mesh = convert([*CUBE[:4], (2, 0, 0)], *blocks, cell_data=data)
    assert mesh.parents.tolist() == [0, 0, 1]
    assert mesh.cell_data["heat"].tolist() == [8, 8, 9]
    sizes = {name: len(group.simplices) for name, group in mesh.groups.items()}
    assert sizes == {"line 1": 1, "triangle 1": 2, "triangle 2": 1}


@pytest.mark.parametrize(("shape", "cell"), [("triangle", [2, 0, 1]), ("quad", [2, 3, 0, 1])])
def test_a_repeated_cell_is_dropped_and_stays_in_its_groups(shape, cell):
    sets = {"first": [[0]], "second": [[1]]}
    with pytest.warns(wf.WhitneyWarning, match="dropped cells 1, which repeat"):
        mesh = convert(CUBE[:4], (shape, [cell, cell[::-1]]), cell_sets=sets)
    assert signed_measures(mesh).tolist() == [0.5] * (len(cell) - 2)
    for name in sets:
        assert np.array_equal(mesh.groups[name].simplices, mesh.cells)


def test_cells_off_the_mesh_are_reported():
    with pytest.warns(wf.WhitneyWarning, match="1 cells of dimension 1 lie off"):
        assert convert(CUBE, ("triangle", [[0, 1, 2]]), ("line", [[2, 6]])).dim == 2


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_welding_restores_a_shattered_mesh(rng, dim):
    box = wf.Mesh.box(dim, 2)
    points = box.points[box.cells].reshape(-1, dim)
    cells = np.arange(len(points)).reshape(box.cells.shape)
    shattered = wf.Mesh(points + rng.uniform(0, 1e-9, points.shape), cells, groups={"g": cells[1:]})
    assert wf.as_mesh(shattered) is shattered
    assert wf.as_mesh(shattered, merge_points=0).matches(shattered)
    mesh = wf.as_mesh(shattered, merge_points=1e-8)
    assert np.array_equal(mesh.points, shattered.points)
    assert np.array_equal(mesh.groups["g"].simplices, mesh.cells[1:])
    assert [len(mesh.entities(k)) for k in range(dim)] == [len(box.entities(k)) for k in range(dim)]


def test_welding_cures_cells_with_equal_corners():
    points, block = [*CUBE[:3], CUBE[0]], ("triangle", [[0, 1, 3], [3, 1, 2]])
    with pytest.raises(wf.WhitneyError, match=r"cell 0 is degenerate.*merge_points=0"):
        convert(points, block)
    broken = convert(points, block, check=False)
    with pytest.warns(wf.WhitneyWarning, match="collapse"):
        meshes = convert(points, block, merge_points=0), wf.as_mesh(broken, merge_points=0)
    for mesh in meshes:
        assert (mesh.cells.tolist(), mesh.parents.tolist()) == ([[0, 1, 2]], [1])


@pytest.mark.parametrize(
    ("distance", "message"),
    [
        *((value, "must be a distance") for value in (True, -1, np.nan, np.inf, "1e-6")),
        (0.11, "give a smaller merge_points"),
        (10, "well below the size of a cell"),
    ],
)
def test_bad_distances(distance, message):
    with pytest.raises(wf.WhitneyError, match=message):
        wf.as_mesh(wf.Mesh.box(2, 10), merge_points=distance)


@pytest.mark.filterwarnings("ignore::whitneyfe.WhitneyWarning")
@pytest.mark.parametrize(
    ("shape", "size"),
    [("quad", 4), ("polygon", 6), ("pyramid", 5), ("wedge", 6), ("hexahedron", 8)],
)
def test_any_corners_give_simplices_of_one_sign_or_a_refusal(rng, shape, size):
    accepted = 0
    for _ in range(60):
        points = CUBE + rng.integers(-1, 2, CUBE.shape) * (rng.random(CUBE.shape) < 0.2)
        points = points[:, :2] + points[:, 2:] / 2 if shape in ("quad", "polygon") else points
        cell = np.where(rng.random(size) < 0.15, rng.integers(8, size=size), np.arange(size))
        try:
            mesh = convert(points, (shape, [cell]))
        except wf.WhitneyError:
            continue
        accepted += 1
        assert abs(signed_measures(mesh).sum()) == pytest.approx(mesh.measure)
    assert accepted
