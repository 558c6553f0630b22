import pickle

import numpy as np
import pytest
from fit_solvers import iterating
from helpers import assert_close, polynomial_form, rough_box, space_on, wave
from helpers import scattered_supports as scattered

import whitneyfe as wf


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
@pytest.mark.parametrize("conforming", [True, False])
def test_a_member_of_the_space_is_recovered(n, k, conforming, rng):
    space = space_on(rough_box(n, 2), k, 2, conforming=conforming)
    u = space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))
    supports = scattered(rng, 12 * space.dim, k, n)
    v = wf.fit(space, supports, u.integrate(supports))
    assert_close(v.coefficients, u.coefficients, 1e-10)
    assert v.report.converged and len(v.report.undetermined_cells) == 0


def test_it_is_the_weighted_least_squares_solution(rng):
    space, supports = space_on(rough_box(2, 3), 1, 2), scattered(rng, 900, 1, 2)
    weights, matrix = rng.normal(size=900), space.integration_matrix(supports).toarray()
    weights[::9] = np.nan
    kept = ~np.isnan(weights)
    for importance in (None, rng.random(900)):
        roots = (1 / supports.measures if importance is None else np.sqrt(importance))[kept]
        expected, squares = np.linalg.lstsq(
            matrix[kept] * roots[:, None], weights[kept] * roots, rcond=None
        )[:2]
        u = wf.fit(space, supports, weights, importance)
        assert_close(u.coefficients, expected)
        assert_close(u.report.residual**2, squares[0])
        assert np.array_equal(np.isnan(u.report.residuals), ~kept)
        assert u.report.count == 800


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("options", [{}, {"smoothing": 0.01, "closed": True}])
def test_the_answer_does_not_depend_on_units_or_place(scale, shift, options, rng):
    mesh, supports = rough_box(2, 4), scattered(rng, 1500, 1, 2)
    weights = supports.integrate(wave(2, 1)[0])
    moved = wf.Mesh(mesh.points * scale + shift, mesh.cells)
    u = wf.fit(space_on(mesh, 1, 2), supports, weights, **options)
    v = wf.fit(space_on(moved, 1, 2), supports.vertices * scale + shift, weights * 1e-20, **options)
    assert_close(v.coefficients * 1e20, u.coefficients, 1e-11 + 1e-13 * shift)


def test_undetermined_cells_are_named_or_filled(rng):
    mesh = wf.Mesh.box(2, 6)
    space, supports = space_on(mesh, 1, 2), scattered(rng, 6000, 1, 2, 0.05)
    weights = supports.integrate(lambda x: (2.0, -1.0))
    weights[(supports.vertices.max(axis=1) > 0.5).all(axis=1)] = np.nan
    with pytest.raises(wf.WhitneyError, match=r"leave \d+ of 72 cells undetermined \(cells 42, 43"):
        wf.fit(space, supports, weights)
    empty = np.flatnonzero((mesh.points[mesh.cells].mean(axis=1) > 0.5).all(axis=1))
    for smoothing in (1e-6, 1.0, 100.0, "auto"):
        u = wf.fit(space, supports, weights, smoothing=smoothing)
        assert u.error(lambda x: (2.0, -1.0), "max") < 1e-10
        assert np.array_equal(u.report.undetermined_cells, empty)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 0), (2, 2), (3, 1), (3, 2), (3, 3)])
@pytest.mark.parametrize("r", [1, 2])
def test_smoothing_spreads_a_constant_from_a_few_data(n, k, r, rng):
    space, supports = space_on(rough_box(n, 3), k, r), scattered(rng, 6, k, n)
    f = polynomial_form(n, space.value_size, 0)
    u = wf.fit(space, supports, supports.integrate(f), smoothing=0.1)
    assert u.error(f, "max") < 1e-10


def test_smoothing_does_not_invent_a_direction_that_nothing_measured(rng):
    starts = rng.random((200, 1, 2)) * [0.8, 1]
    supports = starts + np.array([[0, 0], [0.2, 0]])
    with pytest.raises(wf.WhitneyError, match="constant field there goes unseen"):
        wf.fit(space_on(rough_box(2, 3), 1, 1), supports, np.ones(200), smoothing="auto")


def test_automatic_smoothing_is_near_the_best(rng):
    space, supports = space_on(rough_box(2, 8), 1, 2), scattered(rng, 2000, 1, 2)
    f = wave(2, 1, frequency=4)[0]
    weights = supports.integrate(f) + 0.02 * rng.normal(size=2000)
    errors = {
        smoothing: wf.fit(space, supports, weights, 1.0, smoothing=smoothing).error(f)
        for smoothing in ("auto", *10.0 ** np.arange(-6, 3))
    }
    assert errors["auto"] < 1.3 * min(errors.values()) < errors[1e-6] / 3


@pytest.mark.parametrize(
    ("n", "k", "proxy"), [(2, 1, "flux"), (2, 1, None), (3, 1, None), (3, 2, None)]
)
@pytest.mark.parametrize("smoothing", [0, "auto"])
def test_closed_fits_of_noisy_data(n, k, proxy, smoothing, rng):
    space = space_on(rough_box(n, 8 if n == 2 else 2), k, 2, proxy)
    supports = scattered(rng, 8 * space.dim, k, n)
    weights = supports.integrate(wave(n, k - 1)[1]) + 0.01 * rng.normal(size=len(supports))
    weights[:3] = supports[:3].integrate(wave(n, k - 1)[1])
    u = wf.fit(space, supports, weights, 1.0, closed=True, exact=[0, 1, 2], smoothing=smoothing)
    assert u.d().norm("max") < 1e-10
    assert_close(u.integrate(supports[:3]), weights[:3], 1e-11)
    assert wf.fit(space, supports, weights, 1.0).d().norm("max") > 1e-2


def test_a_closed_fit_is_the_best_among_the_gradients(rng):
    mesh = rough_box(2, 3)
    space, supports = space_on(mesh, 1, 2), scattered(rng, 500, 1, 2)
    weights, d = rng.normal(size=500), space_on(mesh, 0, 2).d_matrix().toarray()
    potential = np.linalg.lstsq(space.integration_matrix(supports) @ d, weights, rcond=1e-10)[0]
    u = wf.fit(space, supports, weights, 1.0, closed=True)
    assert_close(u.coefficients, d @ potential, 1e-10)


def test_exact_supports_may_be_redundant_but_not_contradictory(rng):
    space = space_on(rough_box(2, 3), 1, 2)
    a, b, c = [0.1, 0.2], [0.4, 0.5], [0.8, 0.9]
    supports = np.concatenate([[[a, b], [b, c], [a, c]], scattered(rng, 900, 1, 2).vertices])
    weights = np.concatenate([[1, 2, 3], np.zeros(900)])
    assert_close(
        wf.fit(space, supports, weights, exact=[0, 1, 2]).integrate(supports[:3]), [1, 2, 3]
    )
    weights[2] = 3.001
    with pytest.raises(wf.WhitneyError, match=r"contradict.*supports 0, 1, 2"):
        wf.fit(space, supports, weights, exact=np.arange(903) < 3)


def test_only_exact_data_with_smoothing(rng):
    space, supports = space_on(rough_box(2, 5), 1, 2), scattered(rng, 20, 1, 2)
    weights = supports.integrate(wave(2, 1)[0])
    u = wf.fit(space, supports, weights, exact=np.ones(20, bool), smoothing="auto")
    assert_close(u.integrate(supports), weights)


def test_fluxes_through_the_faces_of_a_polygonal_grid():
    from scipy.spatial import Voronoi

    grid = Voronoi(np.random.default_rng(1).uniform(-0.2, 1.2, (3000, 2)))
    faces = grid.vertices[[ridge for ridge in grid.ridge_vertices if min(ridge) >= 0]]
    faces = wf.SupportSet(faces[((faces > 0) & (faces < 1)).all(axis=(1, 2))])
    f = wave(2, 1)[0]
    errors = [
        wf.fit(space_on(wf.Mesh.box(2, m), 1, 2, "flux"), faces, faces.integrate(f, "flux")).error(
            f
        )
        for m in (3, 6)
    ]
    assert errors[1] < errors[0] / 3.5


def test_the_operator_serves_many_steps(rng):
    space = space_on(rough_box(2, 3), 1, 2)
    lines = wf.Chains.polylines(rng.random((400, 3, 2)))
    fitter = wf.Fitter(space, lines, smoothing=0.01)
    for missing in ([], [3, 4], []):
        weights = rng.normal(size=400)
        weights[missing] = np.nan
        expected = wf.fit(space, lines, weights, smoothing=0.01).coefficients
        assert_close(fitter(weights).coefficients, expected)
    assert_close(pickle.loads(pickle.dumps(fitter))(weights).coefficients, expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": np.ones(3)}, r"shape \(50,\)"),
        ({"weights": np.full(50, np.nan)}, "nothing to fit"),
        ({"weights": np.full(50, np.inf)}, "infinite"),
        ({"importance": -np.ones(50)}, "not negative"),
        ({"smoothing": -1}, "smoothing"),
        ({"smoothing": "yes"}, "smoothing"),
        ({"exact": [50]}, "from 0 to 49"),
        ({"supports": np.zeros((50, 2, 2))}, "degenerate"),
        ({"supports": np.tile([[0, 0], [2, 2]], (50, 1, 1))}, "leave the mesh"),
    ],
)
def test_bad_input(change, cause, rng):
    arguments = {"supports": scattered(rng, 50, 1, 2), "weights": np.ones(50), **change}
    with pytest.raises(wf.WhitneyError, match=cause):
        wf.fit(space_on(wf.Mesh.box(2, 1), 1, 1), **arguments)


@pytest.mark.parametrize("ratio", [1e7, 1e10])
def test_a_few_precise_data(ratio, rng):
    space, supports = space_on(wf.Mesh.box(2, 6), 1, 2), scattered(rng, 3000, 1, 2)
    f, importance = polynomial_form(2, 2, 1), np.r_[np.full(5, ratio), np.ones(2994), np.nan]
    weights = np.r_[supports[:-1].integrate(f), np.nan]
    assert wf.fit(space, supports, weights, importance).error(f, "max") < 1e-10
    assert wf.fit(space, supports, weights, importance, smoothing="auto").error(f, "max") < 1e-5


def test_exact_supports_that_nearly_repeat_each_other(rng):
    space, f = space_on(wf.Mesh.box(2, 4), 1, 2), polynomial_form(2, 2, 1)
    twins = np.array([[0.1, 0.2], [0.7, 0.6]]) + np.array([[[0, 0]], [[0, 1e-5]]])
    supports = wf.SupportSet(np.concatenate([twins, scattered(rng, 1500, 1, 2)]))
    weights = supports.integrate(f) + np.r_[0, 0, 0.01 * rng.normal(size=1500)]
    u = wf.fit(space, supports, weights, 1.0, exact=[0, 1])
    assert_close(u.integrate(twins), weights[:2], 1e-10)


def test_smoothing_keeps_a_constant_on_stretched_cells(rng):
    box, f = wf.Mesh.box(2, 6), polynomial_form(2, 2, 0)
    space = space_on(wf.Mesh(box.points * [1, 1e-3], box.cells), 1, 2)
    supports = wf.SupportSet(scattered(rng, 200, 1, 2).vertices * [1, 1e-3])
    assert wf.fit(space, supports, supports.integrate(f), smoothing=1).error(f, "max") < 1e-6


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.01}, {"closed": True, "exact": [0, 1]}])
@pytest.mark.parametrize("joined", [1, 2])
def test_conjugate_gradients_agree_with_the_direct_solver(options, joined, rng):
    space = space_on(rough_box(2, 6), 1, 2)
    lines = wf.Chains(scattered(rng, 4000 * joined, 1, 2), np.arange(4000 * joined) // joined)
    weights, importance = rng.normal(size=4000) + 1j * rng.normal(size=4000), rng.random(4000)
    weights[5::7] = np.nan
    direct = wf.fit(space, lines, weights, importance, **options)
    u = iterating()(wf.fit)(space, lines, weights, importance, **options)
    assert u.report.converged and u.report.iterations > 5 * direct.report.iterations
    assert_close(u.coefficients, direct.coefficients)


@iterating()
def test_conjugate_gradients_find_what_is_undetermined(rng):
    space, supports = space_on(wf.Mesh.box(2, 6), 1, 2), scattered(rng, 6000, 1, 2)
    weights = supports.integrate(lambda x: (2.0, -1.0))
    weights[(supports.vertices.max(axis=1) > 0.5).all(axis=1)] = np.nan
    with pytest.raises(
        wf.WhitneyError, match=r"at least 18 of 72 cells undetermined \(cells 42, 43"
    ):
        wf.fit(space, supports, weights)
    assert wf.fit(space, supports, weights, smoothing="auto").error(lambda x: (2, -1), "max") < 1e-9
    # Every cell is crossed often, but no line from side to side sees a gradient that is zero there.
    chords = np.stack([rng.random((4000, 2)) * [0, 1], rng.random((4000, 2)) * [0, 1] + [1, 0]], 1)
    with pytest.raises(wf.WhitneyError, match="undetermined"):
        wf.fit(space, np.concatenate([chords, chords[..., ::-1]]), np.ones(8000))
