import pickle

import numpy as np
import pytest
from fit_solvers import iterating
from helpers import (
    assert_close,
    ball,
    polynomial_form,
    rotation,
    rough_box,
    scattered_supports,
    sphere,
    torus,
)
from own_spaces import Mini
from scipy.interpolate import RBFInterpolator

import whitneyfe as wf


def franke(points):
    x, y = 9 * points.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def eddies(points):
    x, y = 2 * np.pi * points.T
    return np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]


def distance(u, f):
    probes = np.random.default_rng(7).random((3000, 2))
    return np.sqrt(np.mean(np.square(u(probes) - f(probes))))


def square(divisions, k=0, r=2, proxy=None):
    return wf.trimmed_space(wf.Mesh.box(2, divisions), k, r, proxy)


@pytest.mark.parametrize("count", [100, 1000])
def test_frankes_function_within_twice_the_error_of_a_thin_plate_spline(count, rng):
    points = rng.random((count, 2))
    u = wf.fit_values(square(12 if count == 100 else 24), points, franke(points), smoothing="auto")
    assert distance(u, franke) < 2 * distance(RBFInterpolator(points, franke(points)), franke)


@pytest.mark.parametrize("count", [100, 400])
def test_a_solenoidal_field_better_than_a_thin_plate_spline(count, rng):
    points = rng.random((count, 2))
    values = eddies(points)
    u = wf.fit_values(
        square(8 + count // 100, 1, 3, "flux"), points, values, smoothing="auto", closed=True
    )
    assert distance(u, eddies) < distance(RBFInterpolator(points, values), eddies)
    assert u.d().norm("max") < 1e-8


def test_refining_does_not_make_a_scattered_fit_worse(rng):
    points = rng.random((100, 2))

    def error(divisions, **options):
        return distance(wf.fit_values(square(divisions), points, franke(points), **options), franke)

    coarse, middle, fine = (error(m, smoothing=1e-10) for m in (6, 12, 36))
    # The fits tend to the thin plate, and on the way may by chance pass nearer to the function.
    assert fine < coarse and fine < 1.25 * middle
    middle, fine = (error(m, smoothing=1e-5, penalty="slope") for m in (12, 36))
    assert fine > 1.25 * middle


def test_a_mesh_that_is_graded_over_seven_digits(rng):
    box = wf.Mesh.box(2, 24)
    mesh = wf.Mesh(box.points * box.points.max(axis=1, keepdims=True) ** 4, box.cells)
    points = rng.random((100, 2))

    def f(x):  # which the largest cells resolve
        return np.sin(x @ [3, 2])

    u = wf.fit_values(wf.trimmed_space(mesh, 0, 2), points, f(points), smoothing="auto")
    assert distance(u, f) < 2 * distance(RBFInterpolator(points, f(points)), f)


def test_noise_is_smoothed_as_well_as_by_the_best_spline(rng):
    points = rng.random((1000, 2))
    values = franke(points) + rng.normal(0, 0.05, 1000)
    splines = [RBFInterpolator(points, values, smoothing=10.0**p) for p in (-3, -2, -1)]
    u = wf.fit_values(square(16), points, values, smoothing="auto")
    assert distance(u, franke) < 1.25 * min(distance(spline, franke) for spline in splines)


def test_the_plainest_call_fills_gaps_and_smooths_noise(rng):
    points = rng.random((200, 2))
    u = wf.fit_values(square(12), points, franke(points))
    assert distance(u, franke) < 2 * distance(RBFInterpolator(points, franke(points)), franke)
    noisy = franke(points) + rng.normal(0, 0.1, 200)
    assert distance(wf.fit_values(square(4), points, noisy), franke) < 0.05


@pytest.mark.parametrize("repeats", [40, 200])
def test_repeated_rows_do_not_make_the_fit_follow_the_noise(repeats, rng):
    points = rng.random((200, 2))
    values = franke(points) + rng.normal(0, 0.1, 200)
    rows = np.r_[0:200, 0:repeats]
    weighted = wf.fit_values(square(10), points, values, np.bincount(rows))
    places = np.r_[points, points[:repeats].astype(np.float32)]
    u = wf.fit_values(square(10), places, values[rows])
    assert distance(u, franke) < 1.25 * distance(weighted, franke) < 0.07


def test_nor_do_lines_that_are_also_listed_backwards(rng):
    lines = rng.random((150, 2, 2))
    weights = wf.SupportSet(lines).integrate(eddies) + rng.normal(0, 0.03, 150)
    options = {"smoothing": "auto", "penalty": "curvature"}
    once = wf.fit(square(6, 1), lines, weights, **options)
    twice = wf.fit(square(6, 1), np.r_[lines, lines[:, ::-1]], np.r_[weights, -weights], **options)
    assert twice.report.smoothing == once.report.smoothing
    assert_close(twice.coefficients, once.coefficients, 1e-8)


@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 3) for k in range(n + 1)])
def test_it_is_the_dense_least_squares_solution(n, k, rng):
    space = wf.trimmed_space(rough_box(n, 2 if n < 3 else 1), k, 2)
    points = rng.random((400, n))
    shape = len(points), space.value_size
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    values[rng.random(shape) < 0.1] = np.nan
    importance = rng.uniform(0.5, 2, shape)
    u = wf.fit_values(space, points, values, importance, smoothing=0)
    roots = np.sqrt(importance * ~np.isnan(values)).ravel()
    matrix = roots[:, None] * space.evaluation_matrix(points).toarray()
    wanted = np.linalg.lstsq(matrix, roots * np.nan_to_num(values).ravel(), rcond=None)[0]
    assert_close(u.coefficients, wanted, 1e-9)
    misfits = u(points).reshape(shape) - values
    assert np.allclose(u.report.residuals, misfits, equal_nan=True)
    assert u.report.count == np.count_nonzero(roots)


def test_two_radars_and_du_give_the_wind(rng):
    points = rng.random((600, 2))
    beams = points - np.array([[-1, 0.3], [0.6, -1]])[np.arange(600) % 2]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    speeds = (eddies(points) * beams).sum(axis=1)
    space = square(8, 1, 3, "flux")
    u = wf.fit_values(space, points, speeds, directions=beams, smoothing="auto", closed=True)
    assert distance(u, eddies) < 0.02
    assert_close(u.report.residuals, (u(points) * beams).sum(axis=1) - speeds, 1e-8)
    with pytest.warns(wf.WhitneyWarning, match="no unit vectors"):
        twice = wf.fit_values(space, points, 2 * speeds, directions=2 * beams, smoothing=1e-6)
    once = wf.fit_values(space, points, speeds, directions=beams, smoothing=1e-6)
    assert_close(twice.coefficients, once.coefficients, 1e-8)
    with pytest.raises(wf.WhitneyError, match="data in every direction"):
        wf.fit_values(space, points, speeds, directions=[1, 0], smoothing=1e-6)


def test_masked_means_not_measured(rng):
    space = square(2, 1)
    points = rng.random((200, 2))
    is_hidden = rng.random((200, 2)) < 0.2
    masked = np.ma.array(np.where(is_hidden, -9999, eddies(points)), mask=is_hidden)
    wanted = wf.fit_values(space, points, masked.filled(np.nan)).coefficients
    for values in (masked, list(masked)):
        assert_close(wf.fit_values(space, points, values).coefficients, wanted)
    lines = scattered_supports(rng, 200, 1, 2)
    u, v = (wf.fit(space, lines, w) for w in (masked[:, 0], masked[:, 0].filled(np.nan)))
    assert_close(u.coefficients, v.coefficients)
    assert u.report.count == 200 - is_hidden[:, 0].sum()


def test_exact_values_hold(rng):
    points = rng.random((30, 2))
    values = rng.normal(size=(30, 2))
    for r in (1, 2):
        u = wf.fit_values(square(6, 1, r), points, values, smoothing=1e-3, exact=[3, 8])
        assert_close(u(points[[3, 8]]), values[[3, 8]], 1e-9)
    mask = np.zeros((30, 2), bool)
    mask[4, 1] = True
    u = wf.fit_values(square(6, 1), points, values, smoothing=1e-3, exact=mask)
    assert np.array_equal(np.abs(u.report.residuals) < 1e-9, mask)
    points[8] = points[3]
    with pytest.raises(wf.WhitneyError, match=r"exact values contradict.*points 3, 8\)"):
        wf.fit_values(square(6, 1), points, values, smoothing=1e-3, exact=[3, 8])


def test_all_values_exact_is_interpolation(rng):
    points = rng.random((40, 2))
    u = wf.fit_values(square(16), points, franke(points), smoothing="auto", exact=np.ones(40, bool))
    assert_close(u(points), franke(points), 1e-9)
    assert distance(u, franke) < 2 * distance(RBFInterpolator(points, franke(points)), franke)


def test_points_outside(rng):
    points = np.r_[[[1 + 1e-7, 0.5], [np.nan, 0]], rng.random((30, 2))]
    values = np.r_[points[0, 0], np.nan, points[2:, 0]]
    with pytest.raises(wf.WhitneyError, match="points 0 lie outside the mesh"):
        wf.fit_values(square(1), points, values)
    u = wf.fit_values(square(1), points, values, outside="ignore")
    assert u.report.count == 30 and np.isnan(u.report.residuals[:2]).all()
    u = wf.fit_values(square(1), points, values, smoothing=0, tolerance=1e-6)
    assert u.report.count == 31 and u.report.residual < 1e-12


@pytest.mark.parametrize("proxy", ["components", "flux"])
def test_on_a_tilted_plane_the_normal_part_does_not_count(proxy, rng):
    box = rough_box(2, 5)
    axes = rotation(3)
    flat = rng.random((150, 2))
    values = eddies(flat / 2) + rng.normal(0, 0.1, (150, 2))
    plane = wf.trimmed_space(box, 1, 2, proxy)
    tilted = wf.trimmed_space(wf.Mesh(box.points @ axes[:2], box.cells), 1, 2, proxy)
    options = {"smoothing": "auto", "exact": [0]}
    u = wf.fit_values(plane, flat, values, **options)
    v = wf.fit_values(tilted, flat @ axes[:2], np.c_[values, rng.random(150)] @ axes, **options)
    assert v.report.smoothing == u.report.smoothing
    assert_close(v(flat @ axes[:2]), u(flat) @ axes[:2], 1e-8)
    assert_close(v.report.residuals, u.report.residuals @ axes[:2], 1e-8)


def test_winds_on_the_sphere(rng):
    def wind(x):
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        return np.cross(x, np.c_[x[:, 1], x[:, 0], np.ones(len(x))])

    stations = rng.normal(size=(200, 3))
    space = wf.trimmed_space(sphere(2, 6371e3), 1, 3, "flux")
    u = wf.fit_values(space, stations, wind(stations), smoothing="auto", closed=True)
    assert u.error(wind) < 0.01 * u.norm()


def test_a_faceted_surface_does_not_lock_a_vector_field(rng):
    mesh = torus(24, 12)
    points = mesh.points[mesh.cells].mean(axis=1)[rng.permutation(576)[:150]]

    def swirl(x):
        return np.c_[-x[:, 1], x[:, 0], 0 * x[:, 0]]

    space = wf.trimmed_space(mesh, 1, 2)
    u = wf.fit_values(space, points, swirl(points), smoothing=1e-6)
    assert u.error(swirl) < 0.1 * u.norm()
    with pytest.raises(wf.WhitneyError, match="or pass a tolerance above their distance"):
        wf.fit_values(space, 1.001 * points, swirl(points), smoothing="auto")


def test_curved_and_periodic_meshes(rng):
    points = rng.uniform(-0.7, 0.7, (300, 2))
    f = polynomial_form(2, 2, 1)
    u = wf.fit_values(wf.trimmed_space(ball(2, 4, 3), 1, 4), points, f(points), smoothing=1e-4)
    assert u.error(f) < 2e-3 * u.norm()
    space = wf.trimmed_space(wf.Mesh.box(2, 8).periodic(np.eye(2)), 1, 3, "flux")
    u = wf.fit_values(space, 5 * points, eddies(5 * points), smoothing="auto", closed=True)
    assert u.error(eddies) < 0.01 * u.norm()


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
@pytest.mark.parametrize("r", [1, 2])
def test_the_full_space(penalty, r, rng):
    space = wf.MeshSpace(rough_box(2, 4), wf.FullSpace(wf.ReferenceSimplex(2), 1, r, proxy="flux"))
    points = rng.random((300, 2))
    lines = scattered_supports(rng, 600, 1, 2)

    def f(x):
        return eddies(x / 3)

    options = {"smoothing": "auto", "closed": True, "penalty": penalty}
    for u in (
        wf.fit_values(space, points, f(points), **options),
        wf.fit(space, lines, lines.integrate(f, "flux"), **options),
    ):
        assert u.error(f) < 0.04 * 0.1 ** (r - 1) * u.norm()
        assert u.d().norm("max") < 1e-9


@pytest.mark.parametrize("penalty", ["slope", "curvature"])
@pytest.mark.parametrize("family", [wf.FullSpace, wf.TrimmedSpace])
def test_long_lines_by_iteration(family, penalty, rng):
    space = wf.MeshSpace(rough_box(2, 7), family(wf.ReferenceSimplex(2), 1, 1))
    lines = wf.SupportSet(rng.random((500, 2, 2)))
    options = {"weights": lines.integrate(eddies), "smoothing": 1e-4, "penalty": penalty}
    direct = wf.fit(space, lines, **options)
    u = iterating()(wf.fit)(space, lines, **options)
    assert u.report.iterations > direct.report.iterations
    assert_close(u.coefficients, direct.coefficients, 1e-8)


def test_spaces_of_users(rng):
    class Level(wf.FormSpace):
        def tabulate(self, points):
            return np.ones((len(points), 1, 1))

    T = wf.ReferenceSimplex(2)
    points = rng.random((10, 2))
    f = polynomial_form(2, 1, 1)
    mini = wf.MeshSpace(rough_box(2, 3), Mini(T, 0, 1))
    assert wf.fit_values(mini, points, f(points), smoothing=1.0).error(f, "max") < 1e-10
    level = wf.MeshSpace(mini.mesh, Level(T, 0, 1), conforming=False)
    with pytest.raises(wf.WhitneyError, match="Level does not hold all linear fields"):
        wf.fit_values(level, points, f(points), smoothing=1.0)
    u = wf.fit_values(level, points, np.full(10, 3), smoothing=1.0, penalty="slope")
    assert u.error(lambda x: 3, "max") < 1e-10


def test_a_fitter_with_the_curvature_pickles(rng):
    lines = scattered_supports(rng, 50, 1, 2)
    fitter = wf.Fitter(square(3, 1, 1), lines, smoothing=1e-4, penalty="curvature")
    weights = lines.integrate(eddies)
    u = fitter(weights)
    assert_close(pickle.loads(pickle.dumps(fitter))(weights).coefficients, u.coefficients)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": np.ones((2, 9))}, r"shape \(9, 2\).*transpose them"),
        ({"values": np.ones(9)}, "pass their directions"),
        ({"values": np.ones((9, 3))}, "third component that is not zero"),
        ({"values": np.full((9, 2), np.inf)}, "infinite"),
        ({"values": np.full((9, 2), np.nan)}, "every value is NaN"),
        ({"values": eddies}, "`project` takes a callable"),
        ({"points": np.empty((0, 2)), "values": np.empty((0, 2))}, "nothing to fit"),
        ({"directions": [1, 0]}, "one along each direction"),
        ({"values": np.ones(9), "directions": np.ones((2, 9))}, "directions must have shape"),
        ({"values": np.ones(9), "directions": [0, 0]}, "direction is zero"),
        ({"importance": np.ones(2)}, "one per point or per value"),
        ({"importance": -np.arange(9)}, "importance of points 1, 2"),
        ({"importance": np.r_[np.ones(8), np.nan]}, "points 8 have a value, but"),
        ({"exact": np.ones((9, 2))}, "dtype bool"),
        ({"penalty": "bending"}, "'slope', 'curvature'"),
        ({"outside": "skip"}, "outside must be"),
        ({"smoothing": 0}, "undetermined.*smoothing='auto'"),
    ],
)
def test_mistakes_are_named(changes, message, rng):
    given = {"points": rng.random((9, 2)), "values": np.ones((9, 2)), "smoothing": 1.0}
    with pytest.raises(wf.WhitneyError, match=message):
        wf.fit_values(square(2, 1), **given | changes)


@pytest.mark.parametrize("smoothing", ["auto", 0.1])
def test_two_cells_of_the_lowest_order_need_no_smoothing(rng, smoothing):
    points = rng.random((8, 2))
    space = wf.trimmed_space(wf.Mesh.box(2, 1), 1, 1)
    u = wf.fit_values(space, points, points[:, ::-1] * [-1, 1], smoothing=smoothing)
    assert u.error(lambda x: x[:, ::-1] * [-1, 1]) < 1e-12
