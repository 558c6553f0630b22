"""The patch fit of `reconstruct` and `from_fluxes`: its amplification, symmetries and limits."""

import numpy as np
import pytest
from helpers import assert_close, polynomial_form, rotation, rough_box
from volumes import grid

import whitneyfe as wf
from whitneyfe.recovery.local import modes, stencils
from whitneyfe.recovery.local.monomials import MonomialForms


def flow(points):
    """It has no divergence."""
    a, b = 2 * points[:, 0] + 0.3, 1.5 * points[:, 1]
    plane = [2 - 1.5 * np.sin(a) * np.sin(b), -2 * np.cos(a) * np.cos(b)]
    return np.column_stack(plane + [0.5 + 0.3 * np.sin(a)] * (points.shape[1] - 2))


def noisy_channel(shape, bend):
    """Squares or cubes, bent over a length of 1, and fluxes with 0.1 % of noise."""

    def bent(x):
        x = x * shape / shape[0]
        return x + np.outer(bend * np.sin(5 * x[:, 0]), np.eye(len(shape))[-1])

    volumes = grid(shape, move=bent)
    mesh = volumes.mesh()
    fluxes = volumes.fluxes(flow, mesh)
    return mesh, volumes.faces, fluxes * np.random.default_rng(0).normal(1, 1e-3, len(fluxes))


def by_reconstruct(mesh, faces, fluxes, r):
    return wf.reconstruct(mesh, fluxes, mesh.dim - 1, r, entities=faces, proxy="flux")


CHANNELS = [((30, 2), bend, r) for bend in (0.001, 0.01, 0.03) for r in (3, 5, 7)]
CHANNELS += [((10, 2, 2), 0.01, 3), ((10, 2, 2), 0.03, 4)]


@pytest.mark.parametrize(("shape", "bend", "r"), CHANNELS)
def test_reconstruct_falls_back_in_a_noisy_channel(shape, bend, r):
    data = noisy_channel(shape, bend)
    with pytest.warns(wf.WhitneyWarning, match="would amplify their errors"):
        u = by_reconstruct(*data, r)
    assert (u.report.orders == 2).all()
    assert u.error(flow, "max") < 1.5 * by_reconstruct(*data, 2).error(flow, "max")


@pytest.mark.parametrize(("shape", "bend", "r"), CHANNELS)
def test_from_fluxes_falls_back_in_a_noisy_channel(shape, bend, r):
    data = noisy_channel(shape, bend)
    u, low = (wf.from_fluxes(*data, order) for order in (r, 2))
    assert u.report.orders.min() == 2 and u.report.orders.max() < r
    assert u.error(flow, "max") < (2 if r < 7 else 4) * low.error(flow, "max")


@pytest.mark.parametrize("method", [by_reconstruct, wf.from_fluxes])
def test_without_the_bound_the_channel_amplifies_its_noise(method, monkeypatch):
    data = noisy_channel((30, 2), 0.01)
    low = method(*data, 2)
    monkeypatch.setattr(modes, "_LEAST_BOUND", 1e6)
    assert method(*data, 4).error(flow, "max") > 10 * low.error(flow, "max")


@pytest.mark.parametrize(("k", "r"), [(0, 5), (1, 5), (1, 6), (2, 6)])
def test_the_corners_of_a_rough_mesh_keep_a_high_order(k, r):
    mesh, f = rough_box(2, 10), polynomial_form(2, 1 + (k == 1), r - 1)
    u = wf.reconstruct(mesh, wf.SupportSet(mesh.points[mesh.entities(k)]).integrate(f), k, r)
    assert (u.report.orders == r).all()
    assert u.error(f, "max") < 1e-9 * u.norm("max")


@pytest.mark.parametrize(("n", "k", "r"), [(2, 1, 2), (2, 1, 3), (3, 1, 2), (3, 2, 2)])
def test_simplices_give_back_the_whole_trimmed_space(n, k, r):
    """So the derivative has the order r too."""
    assert (
        MonomialForms(n, k, r - 1, trimmed=True).size
        == wf.TrimmedSpace(wf.ReferenceSimplex(n), k, r).dim
    )

    def f(x):
        turned = np.c_[-x[:, 1], x[:, 0], np.zeros((len(x), n - 2))]
        return (x if k == 2 else turned) * (1 + x[:, :1] - 2 * x[:, 1:2]) ** (r - 1)

    mesh = rough_box(n, 8 - n)
    u = wf.reconstruct(mesh, wf.SupportSet(mesh.points[mesh.entities(k)]).integrate(f), k, r)
    assert u.error(f, "max") < 1e-10


class Motion:
    """A renumbering of the points and cells of a mesh, with a turn, a scaling and a far shift."""

    def __init__(self, mesh, seed):
        rng = np.random.default_rng(seed)
        n = mesh.dim
        self.scale = 10 ** rng.uniform(-3, 3)
        self.turn = rotation(n, seed)
        self.turn[0] *= np.linalg.det(self.turn)
        self.shift = self.scale * rng.uniform(-5e3, 5e3, n)
        order = rng.permutation(len(mesh.points))
        self.numbers = np.argsort(order)
        cells = rng.permutation(len(mesh.cells))
        rows = rng.permuted(self.numbers[mesh.cells[cells]], axis=1)
        parents = mesh.parents
        if parents is not None:
            parents = rng.permutation(parents.max() + 1)[parents[cells]]
        self.mesh = wf.Mesh(self(mesh.points[order]), rows, parents=parents)
        if mesh.shifts is not None:
            self.mesh = self.mesh.periodic(self.scale * mesh.shifts @ self.turn)

    def __call__(self, points):
        return self.scale * points @ self.turn + self.shift

    def assert_same(self, moved, u, k):
        points = np.random.default_rng(0).random((200, len(self.turn)))
        values = moved(self(points)).reshape(200, -1) * self.scale**k
        expected = u(points).reshape(200, -1)
        assert_close(values @ self.turn.T if values.shape[1] > 1 else values, expected, 1e-7)


def random_weights(count, missing, seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(count) < missing, np.nan, rng.normal(size=count))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("periods", [0, 1, 2])
@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (2, 3) for k in range(n + 1)])
@pytest.mark.filterwarnings("ignore:the measured faces")
def test_reconstruct_depends_on_neither_position_nor_numbering(n, k, periods, seed):
    """A regular mesh is full of ties, and with three or four cells some are at half a period."""
    mesh = wf.Mesh.box(n, 3 + seed)
    if periods:
        mesh = mesh.periodic(np.eye(n)[:periods])
    rows = mesh.entities(k)
    motion = Motion(mesh, seed)
    weights = random_weights(len(rows), 0.1 * seed, seed)
    r = 2 + (n == 2) * seed
    u = wf.reconstruct(mesh, weights, k, r, entities=rows)
    moved = wf.reconstruct(motion.mesh, weights, k, r, entities=motion.numbers[rows])
    motion.assert_same(moved, u, k)


@pytest.mark.parametrize(("n", "k", "r"), [(2, 1, 3), (3, 1, 2), (3, 2, 2)])
@pytest.mark.filterwarnings("ignore:the measured faces")
def test_thin_cells_beside_others_depend_on_neither(n, k, r):
    box = wf.Mesh.box(n, [3] * (n - 1) + [5])
    mesh = wf.Mesh(np.c_[box.points[:, :-1], box.points[:, -1] ** 3], box.cells)
    rows = mesh.entities(k)
    motion = Motion(mesh, 0)
    weights = random_weights(len(rows), 0.05, 0)
    u = wf.reconstruct(mesh, weights, k, r)
    moved = wf.reconstruct(motion.mesh, weights, k, r, entities=motion.numbers[rows])
    motion.assert_same(moved, u, k)


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize("periods", [0, 1])
@pytest.mark.parametrize("shape", [(3, 5), (4, 2), (4, 32), (3, 3, 3), (4, 3, 1)])
def test_from_fluxes_depends_on_neither_position_nor_numbering(shape, periods, r):
    volumes = grid(shape)
    n = len(shape)
    mesh = volumes.mesh()
    faces = volumes.faces
    if periods:
        # The faces on the seam are given once.
        faces = faces[(volumes.points[faces, 0] < 1).any(axis=1)]
        mesh = mesh.periodic(np.eye(n)[:1])
    motion = Motion(mesh, r)
    fluxes = 1 + 0.1 * random_weights(len(faces), 0.05, r)
    u = wf.from_fluxes(mesh, faces, fluxes, r)
    motion.assert_same(wf.from_fluxes(motion.mesh, motion.numbers[faces], fluxes, r), u, n - 1)


@pytest.mark.parametrize("r", [2, 3])
@pytest.mark.parametrize("kind", ["plane", "solid", "surface"])
def test_the_limiter_does_not_depend_on_the_numbering(kind, r):
    volumes = grid((3, 3, 3) if kind == "solid" else (7, 7), noise=0.25)
    mesh = volumes.mesh()
    if kind == "surface":
        x, y = mesh.points.T
        points = np.c_[x, y, np.sin(5 * x + 2 * y) / 5]
        corners = mesh.points[mesh.cells]
        is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        rows = np.where(is_clockwise[:, None], mesh.cells[:, ::-1], mesh.cells)
        mesh = wf.Mesh(points, rows, parents=mesh.parents)
    rng = np.random.default_rng(r)
    fluxes = rng.normal(size=len(volumes.faces))
    cells = rng.permutation(len(mesh.cells))
    order = rng.permutation(len(mesh.points))
    numbers = np.argsort(order)
    other = wf.Mesh(mesh.points[order], numbers[mesh.cells[cells]], parents=mesh.parents[cells])
    u = wf.from_fluxes(mesh, volumes.faces, fluxes, r)
    v = wf.from_fluxes(other, numbers[volumes.faces], fluxes, r)
    assert len(u.report.rough_cells) > 0
    assert_close(v.report.kept, u.report.kept, 1e-10)
    centre = np.full((1, mesh.dim + 1), 1 / (mesh.dim + 1))
    assert_close(v.sample(centre), u.sample(centre)[cells], 1e-10)


@pytest.mark.parametrize("n", [2, 3])
def test_a_short_period_in_utm_coordinates(n):
    box = wf.Mesh.box(n, 3)
    x, y, *_ = box.points.T
    values = np.sin(2 * np.pi * x) * np.cos(2 * y) + box.points[:, -1]
    points = np.random.default_rng(0).random((500, n))
    found = []
    for size, origin in (1, 0), (1000, np.array([5e5, 6e6, 100])[:n]):
        mesh = wf.Mesh(size * box.points + origin, box.cells).periodic(size * np.eye(n)[:1])
        u = wf.reconstruct(mesh, values[mesh.entities(0)[:, 0]], 0, 2)
        found.append(u(size * points + origin))
    assert_close(*found, 1e-9)


@pytest.mark.parametrize(
    ("n", "k", "r", "message"),
    [(2, 1, 14, "33 measured faces .* has 224 unknowns"), (3, 2, 6, "120 measured .* has 189")],
)
def test_an_order_with_more_unknowns_than_data_is_refused_by_counting(
    n, k, r, message, monkeypatch
):
    monkeypatch.setattr(stencils.StencilSolver, "__init__", lambda *_: pytest.fail("it fitted"))
    mesh = wf.Mesh.box(n, 5 - n)
    with pytest.raises(wf.WhitneyError, match=message):
        wf.reconstruct(mesh, np.ones(len(mesh.entities(k))), k, r)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(30, 30), (6, 6, 6)])
def test_gaps_that_a_high_order_fills_are_filled_at_the_lowest(shape, seed):
    volumes = grid(shape)
    mesh = volumes.mesh()
    fluxes = volumes.fluxes(flow, mesh)
    whole = wf.from_fluxes(mesh, volumes.faces, fluxes, 1).error(flow)
    fluxes[np.random.default_rng(seed).random(len(fluxes)) < 0.5] = np.nan
    high, low = (wf.from_fluxes(mesh, volumes.faces, fluxes, r) for r in (3, 1))
    assert high.error(flow) < (0.01 if len(shape) == 2 else 0.02)
    assert low.error(flow) < 2.5 * whole
    assert by_reconstruct(mesh, volumes.faces, fluxes, 1).error(flow) < 2.5 * whole


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.parametrize(("width", "is_filled"), [(8, True), (30, False)])
def test_the_widest_gap_is_the_same_for_the_low_orders(width, is_filled, r):
    volumes = grid((32, 24))
    mesh = volumes.mesh()
    fluxes = volumes.fluxes(lambda x: (1, 2), mesh)
    fluxes[mesh.points[volumes.faces, 0].min(axis=1) > 1 - width / 32] = np.nan
    if is_filled:
        assert wf.from_fluxes(mesh, volumes.faces, fluxes, r).error(lambda x: (1, 2)) < 1e-9
    else:
        with pytest.raises(wf.WhitneyError, match="too few faces around cells"):
            wf.from_fluxes(mesh, volumes.faces, fluxes, r)
