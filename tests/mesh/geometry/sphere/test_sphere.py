"""Meshes on a sphere."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, boundary_integrals, maxwell_eigenvalues, sphere

import whitneyfe as wf

EARTH = 6.371e6
FLOWS = Path(__file__).parents[5] / "shared" / "flows"


def stream(x):
    x, y, z = (x / np.linalg.norm(x, axis=1, keepdims=True)).T
    return np.sin(2 * x + y) + z


def slope(points):
    """The gradient of `stream` on the unit sphere."""
    wave = np.cos(2 * points[:, 0] + points[:, 1])
    ambient = np.c_[2 * wave, wave, np.ones(len(points))]
    return ambient - points * (ambient * points).sum(axis=1, keepdims=True)


def wind(points):
    """Its flux to the right of a path is the rise of `stream` along it."""
    return np.cross(slope(points), points)


FORMS = [(0, None, stream), (1, None, slope), (1, "flux", wind), (2, None, stream)]


@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize(("k", "proxy", "f"), FORMS)
def test_full_order(k, proxy, f, r):
    coarse, fine = (wf.project(f, sphere(level), k, r, proxy=proxy).error(f) for level in (3, 4))
    assert np.log2(coarse / fine) > r + (k == 0) - 0.1


@pytest.mark.parametrize(("k", "proxy", "f"), FORMS)
@pytest.mark.parametrize("r", [2, 3])
def test_reconstruction_has_full_order(k, proxy, f, r):
    errors = []
    for mesh in (sphere(3), sphere(4)):
        rows = mesh.entities(k)
        weights = wf.project(f, mesh, k, 1, proxy=proxy, method="commuting").integrate(faces=rows)
        errors.append(wf.reconstruct(mesh, weights, k, r, proxy=proxy).error(f))
    assert np.log2(errors[0] / errors[1]) > r + (k == 0) - 0.3


def test_d_commutes():
    mesh = sphere(1)
    u = wf.project(stream, mesh, 0, 3, method="commuting")
    for proxy, f in (("components", slope), ("flux", wind)):
        v = wf.project(f, mesh, 1, 3, method="commuting", proxy=proxy)
        assert_close(u.d(proxy).coefficients, v.coefficients)
        assert v.d().norm("max") < 1e-10


@pytest.mark.parametrize("radius", [1e-3, EARTH])
@pytest.mark.parametrize("level", [0, 3])
def test_points_need_no_tolerance_and_values_are_tangent(radius, level, rng):
    mesh = sphere(level, radius)
    assert_close(mesh.measure, 4 * np.pi * radius**2, 1e-14)
    space = wf.trimmed_space(mesh, 1, 2, "flux")
    u = space.field(rng.normal(size=space.dim))
    rays = rng.normal(size=(500, 3))
    values = u(rays)
    assert_close(u(1e9 * rays), values)
    assert np.abs((values * rays).sum(axis=1)).max() < 1e-13 * np.abs(values).max()
    assert (mesh.locate(mesh.points) >= 0).all() and mesh.locate([[0, 0, 0]])[0] == -1
    assert_close(
        mesh.normals, mesh.points[mesh.cells].sum(1) / _lengths(mesh.points[mesh.cells].sum(1))
    )


def _lengths(vectors):
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("level", [0, 3])
def test_stokes_holds_on_spherical_simplices(k, level, rng):
    mesh = sphere(level, EARTH)
    space = wf.trimmed_space(mesh, k, 3)
    u = space.field(rng.normal(size=space.dim) * (1 + 2j))
    simplices = np.concatenate([rng.normal(size=(40, k + 2, 3)), mesh.points[mesh.entities(k + 1)]])
    assert_close(u.d().integrate(simplices), boundary_integrals(u, simplices))
    assert_close(u.integrate(space.supports()), u.coefficients)


def test_the_laplacian_has_the_spherical_harmonics():
    spectra = [maxwell_eigenvalues(wf.trimmed_space(sphere(level), 0, 3)) for level in (1, 2)]
    coarse, fine = np.abs(np.array([row[:9] for row in spectra]) - [0, 2, 2, 2, 6, 6, 6, 6, 6]).max(
        1
    )
    assert np.log2(coarse / fine) > 5


@pytest.mark.parametrize(("k", "proxy", "f"), FORMS)
@pytest.mark.parametrize("conforming", [True, False])
def test_transfer_keeps_the_integral_over_every_face(k, proxy, f, conforming):
    u = wf.project(f, sphere(3), k, 3, proxy=proxy)
    mesh = sphere(2, seed=1)
    moved = wf.transfer(u, mesh, conforming=conforming)
    rows = mesh.entities(k)
    if conforming or k:
        assert_close(moved.integrate(faces=rows), u.integrate(mesh.points[rows]))
    assert moved.error(f) < 3 * wf.project(f, mesh, k, 3, proxy=proxy).error(f)
    operator = wf.Transferrer(u.space, mesh, conforming=conforming)
    assert_close(operator.matrix @ u.coefficients, moved.coefficients)


def test_a_part_of_the_sphere():
    whole = sphere(3)
    cap = wf.Mesh(whole.points, whole.cells[whole.normals[:, 2] > 0.5]).on_sphere()
    u = wf.project(stream, cap, 2, 3)
    with pytest.raises(wf.WhitneyError, match="not covered"):
        wf.transfer(u, sphere(2, seed=1))
    moved = wf.transfer(u, sphere(2, seed=1), fill="zero")
    assert_close(moved.integrate(), u.integrate())
    assert_close(moved.report.uncovered, 1 - cap.measure / (4 * np.pi))
    other = sphere(3, seed=1)
    wider = wf.Mesh(other.points, other.cells[other.normals[:, 2] > 0.45]).on_sphere()
    assert wf.transfer(u, wider, fill="nearest").error(stream, "max") < 0.1
    octant = wf.Mesh(np.eye(3), [[0, 1, 2]]).on_sphere().refine().refine()
    beside = [[1, 1, -1e-3 * np.sqrt(2)]]
    assert [octant.locate(beside, tolerance)[0] >= 0 for tolerance in (9e-4, 1.1e-3)] == [0, 1]


def test_a_fit_to_arcs(rng):
    space = wf.trimmed_space(sphere(2), 1, 3, "flux")
    starts = rng.normal(size=(2000, 3))
    starts /= _lengths(starts)
    arcs = np.stack([starts, starts + 0.2 * rng.normal(size=starts.shape)], axis=1)
    u = wf.fit(space, arcs, stream(arcs[:, 1]) - stream(arcs[:, 0]), smoothing=1e-6, closed=True)
    assert u.error(wind) < 2 * wf.project(wind, space.mesh, 1, 3, proxy="flux").error(wind)


def test_a_circle():
    angles = np.array([0, 2, 3, 5])
    mesh = wf.Mesh(np.c_[np.cos(angles), np.sin(angles)], [[0, 1], [2, 1], [2, 3], [3, 0]])
    u = wf.project(lambda x: 1, mesh.on_sphere(2).refine().refine(), 1, 8, method="commuting")
    assert_close(u.integrate(), 4 * np.pi)
    assert_close(u.integrate([[[1, 0], [0, 1]]]), [np.pi], 1e-8)


def test_what_is_no_sphere_is_refused():
    u = wf.project(slope, sphere(1), 1, 1)
    flat = wf.Mesh(u.mesh.points, u.mesh.cells)
    for work, cause in [
        (lambda: wf.Mesh.box(2, 2).on_sphere(), "triangles in 3-D"),
        (lambda: wf.Mesh(flat.points + 0.1, flat.cells).on_sphere(), "no one sphere"),
        (lambda: flat.on_sphere(0), "radius"),
        (lambda: wf.Mesh([[1, 0, 1], [-1, 0, 1], [0, 0, -1]], [[0, 1, 2]]).on_sphere(1), "great"),
        (lambda: u.mesh.periodic([[1, 0, 0]]), "neither nodes nor shifts"),
        (lambda: u.integrate([[[0, 0, 1], [0, 0, -1]]]), "through the centre"),
        (lambda: wf.transfer(u, flat), "not on one sphere"),
        (lambda: wf.transfer(u, sphere(1, 2.0)), "not on one sphere"),
    ]:
        with pytest.raises(wf.WhitneyError, match=cause):
            work()


def test_single_precision_points_give_a_round_radius():
    mesh = sphere(2, EARTH)
    assert wf.Mesh(mesh.points.astype(np.float32), mesh.cells).on_sphere().radius == EARTH


def test_degrees_and_directions(rng):
    longitude, latitude = rng.uniform(-180, 180, 50), rng.uniform(-90, 90, 50)
    points = wf.from_degrees(longitude, latitude, EARTH)
    assert_close(np.array(wf.to_degrees(points)), np.array([longitude, latitude]))
    step = 1e-4
    moves = wf.from_degrees(longitude + step, latitude + 2 * step) - points / EARTH
    parts = np.radians([step * np.cos(np.radians(latitude)), np.full(50, 2 * step)])
    assert_close(np.array(wf.to_east_north(points, moves)), parts, 1e-5)
    assert_close(wf.from_east_north(points, *parts), moves, 1e-5)
    assert_close(wf.from_east_north(wf.from_degrees(135, 90), 0, 1j), np.array([-1j, 0, 0]))
    for work, cause in [
        (lambda: wf.from_degrees(10, 120), "longitude comes first"),
        (lambda: wf.from_degrees([1, 2], [1, 2, 3]), "one shape"),
        (lambda: wf.to_degrees([[1, 2]]), "shape"),
    ]:
        with pytest.raises(wf.WhitneyError, match=cause):
            work()


@pytest.fixture(scope="module")
def models():
    """The meshes of LFRic and MPAS, with each polygon cut into a fan."""
    if not FLOWS.is_dir():
        pytest.skip("the output of the models is not here")
    netcdf = pytest.importorskip("netCDF4")

    def mesh(points, polygons):
        fans = [[row[0], *row[i : i + 2]] for row in polygons for i in range(1, len(row) - 1)]
        return wf.Mesh(points, fans).on_sphere()

    with netcdf.Dataset(FLOWS / "lfric" / "lfric_diag_wind.nc") as data:
        data.set_auto_mask(False)
        points = wf.from_degrees(data["Mesh2d_node_x"][:], data["Mesh2d_node_y"][:])
        lfric = mesh(points, data["Mesh2d_face_nodes"][:])
    with netcdf.Dataset(FLOWS / "mpas" / "mesh.QU.1920km.151026.nc") as data:
        data.set_auto_mask(False)
        rows = zip(data["verticesOnCell"][:] - 1, data["nEdgesOnCell"][:], strict=True)
        points = np.column_stack([data[f"{axis}Vertex"][:] for axis in "xyz"])
        mpas = mesh(points, [row[:count] for row, count in rows])
    return lfric, mpas


def test_the_meshes_of_two_models(models):
    for old, new in (models, models[::-1]):
        assert_close(old.measure, 4 * np.pi, 1e-12)
        density = wf.project(lambda x: 3 + stream(x), old, 2, 2)
        assert_close(wf.transfer(density, new).integrate(), density.integrate(), 1e-12)
        # No tolerance is needed, and the meridian 0 runs along edges of LFRic's mesh.
        meridians = wf.from_degrees(np.array([[0], [-37.3]]), [-90, 0, 90])
        potential = wf.project(stream, old, 0, 4)
        rise = np.diff(potential([[0, 0, -1], [0, 0, 1]]))
        u = wf.project(wind, old, 1, 4, proxy="flux", method="commuting")
        sections = wf.Chains.polylines(meridians)
        assert_close(potential.d("flux").integrate(sections), np.tile(rise, 2), 1e-12)
        assert_close(u.integrate(sections), [2, 2], 3 * potential.error(stream, "max"))


def test_a_smoothed_fit_does_not_depend_on_the_length_of_the_rays(rng):
    space = wf.trimmed_space(sphere(1, EARTH), 1, 2)
    arcs, weights = rng.normal(size=(100, 2, 3)), rng.normal(size=100)
    short, long = (wf.fit(space, size * arcs, weights, smoothing=0.1) for size in (1, 1e9))
    assert_close(short.coefficients, long.coefficients)


def test_a_flat_triangle_is_nothing_and_a_far_fill_is_refused():
    whole = sphere(2)
    u = wf.project(stream, whole, 2, 2)
    assert abs(u.integrate([[[1, 0, 0], [0, 1, 0], [1, 1, 0]]])[0]) < 1e-14
    cap = wf.Mesh(whole.points, whole.cells[whole.normals[:, 2] > 0.5]).on_sphere()
    with (
        pytest.raises(wf.WhitneyError, match="quarter of a great circle"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", wf.WhitneyWarning)
        wf.transfer(wf.project(stream, cap, 2, 1), whole, fill="nearest")


def test_the_real_wind_of_a_model_across_meridians(models):
    mesh = models[0]
    with pytest.importorskip("netCDF4").Dataset(FLOWS / "lfric" / "lfric_diag_wind.nc") as data:
        data.set_auto_mask(False)
        edges, east, north = data["Mesh2d_edge_nodes"][:], data["u1"][0, 13], data["u2"][0, 13]
    starts, ends = mesh.points[edges.T]
    velocities = wf.from_east_north(starts + ends, east, north)
    rightward = np.cross(ends, starts)
    sines = np.linalg.norm(rightward, axis=1)
    fluxes = (velocities * rightward).sum(axis=1) * np.arcsin(sines) / sines
    u = wf.reconstruct(mesh, fluxes, 1, 2, entities=edges, proxy="flux")
    for longitude in (0, 90):
        side = wf.from_degrees(longitude + np.array([0, 90]), 0)
        ahead, aside = np.moveaxis(mesh.points[edges] @ side.T, 2, 0)
        along = ((np.abs(aside) < 1e-6) & (ahead > -1e-6)).all(axis=1)
        expected = fluxes[along] @ np.sign(ends - starts)[along, 2]
        meridian = wf.Chains.polylines([wf.from_degrees(longitude, [-90, 0, 90])])
        assert along.sum() == 32 and 43 < expected < 44
        assert_close(u.integrate(meridian), [expected], 1e-12)
    # Across a meridian that follows no edge, the sources between the two make the difference.
    lune = wf.from_degrees([[-37.3, 90, 0], [90, -37.3, 0]], [[0, 0, 90], [0, 0, -90]])
    between = wf.Chains.polylines([wf.from_degrees(-37.3, [-90, 0, 90])])
    assert_close(u.integrate(between), [expected - u.d().integrate(lune).sum()], 1e-12)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_rays_of_any_length(size, rng):
    mesh = sphere(1)
    u = wf.project(wind, mesh, 1, 2)
    arcs = rng.normal(size=(20, 2, 3))
    assert_close(u(size * arcs[:, 0]), u(arcs[:, 0]))
    assert_close(u.integrate(size * arcs), u.integrate(arcs))
    assert_close(u.d().integrate([size * np.eye(3)]), u.d().integrate([np.eye(3)]))
    assert_close(wf.Mesh(size * mesh.points, mesh.cells, radius=1).points, mesh.points)
    with pytest.raises(wf.WhitneyError, match="a radius must lie between"):
        mesh.on_sphere(size)


def test_the_errors_of_the_parts_sum_to_that_of_the_whole():
    fine = sphere(2)
    whole = wf.Mesh(fine.points + np.array([0, 0, 0.7]), fine.cells, radius=1)
    rough = lambda x: np.abs(x[:, 0])  # noqa: E731
    is_small = whole.cell_measures < np.median(whole.cell_measures)
    parts = [wf.Mesh(whole.points, whole.cells[mask], radius=1) for mask in (is_small, ~is_small)]
    errors = [wf.project(0, mesh, 0, 1).error(rough) for mesh in (whole, *parts)]
    assert_close(np.hypot(*errors[1:]), errors[0], 1e-14)


@pytest.mark.parametrize("shape", [{}, {"radius": 1.0}, {"nodes": np.empty((0, 6, 3))}])
def test_a_part_without_cells_holds_no_point(shape):
    nothing = np.empty(0, int)
    part = wf.Mesh(np.empty((0, 3)), nothing.reshape(0, 3), global_ids=nothing, **shape)
    assert np.isnan(wf.project(0, part, 0, 1)(np.eye(3))).all()
