"""A curved cell with a positive Jacobian has no holes, however distorted it is."""

import numpy as np
import pytest
from helpers import assert_close, ball, boundary_integrals, rotation

import whitneyfe as wf
from whitneyfe.mesh.mesh import geometry_of
from whitneyfe.reference.bernstein import bernstein_jets, node_coordinates, to_controls

# A quadratic tetrahedron that Gmsh left after its own optimisation; its scaled Jacobian is 0.083.
GMSH_SLIVER = np.array(
    [
        [-0.005923802017566892, -0.006773056850399967, 0.01441044354197591],
        [-0.003511686855821301, -0.003520956725422781, 0.0116531011041366],
        [-0.007630095891104263, -0.0006482542199071867, 0.01371008277617942],
        [-0.001514948135994244, -0.006162063456471478, 0.01315559718768082],
        [0, 0, 0.012],
        [-0.004924143922829371, 0.003007354056227758, 0.01294982028810978],
        [0.001621270464559722, -0.003143488316505078, 0.0123509217440473],
        [-0.008174496414954775, 0.006805011592626919, 0.01547865620591177],
        [-0.003904884183634982, -0.0008286663881490492, 0.01244821400741368],
        [0.003737301575333999, -0.005905504720146512, 0.01341212518327519],
    ]
)


def one_cell(nodes, n, p):
    vertices = nodes[node_coordinates(n, p).argmax(axis=0)]
    return wf.Mesh(vertices, [np.arange(n + 1)], nodes=nodes[None], keep_axes=True)


def jets(nodes, p, barycentric):
    return bernstein_jets(p, barycentric) @ to_controls(barycentric.shape[1] - 1, p) @ nodes


def image(mesh, barycentric):
    flat = barycentric.reshape(-1, mesh.dim + 1)
    return jets(mesh.nodes[0], mesh.degree, flat)[0].reshape(*barycentric.shape[:-1], -1)


def sliver(n, p, seed, least=0.02):
    """A flat cell, bent at random until its least Jacobian is this fraction of its largest."""
    rng = np.random.default_rng([n, p, seed])
    lattice, probes = node_coordinates(n, p), node_coordinates(n, 24)
    straight = lattice[:, 1:] * np.r_[np.ones(n - 1), 0.1]
    # A swirl keeps areas, so it bends the cell far without folding it.
    turns = rng.uniform(-1.5, 1.5) * (straight[:, 0] - 0.5)
    x, y = straight[:, 0] - 0.5, straight[:, -1]
    swirled = straight.copy()
    swirled[:, 0] = x * np.cos(turns) - y * np.sin(turns)
    swirled[:, -1] = x * np.sin(turns) + y * np.cos(turns)
    change = swirled - straight + 0.1 * rng.normal(size=straight.shape) / p**2
    flat, slopes = (jets(nodes, p, probes)[1:].swapaxes(0, 1) for nodes in (straight, change))
    for size in np.arange(0, 20, 0.01):
        determinants = np.linalg.det(flat + (size + 0.01) * slopes)
        if determinants.min() < least * determinants.max():
            break
    return one_cell((straight + size * change) @ rotation(n), n, p)


def raised(mesh, p):
    """The same cell, with nodes of a higher degree."""
    return one_cell(image(mesh, node_coordinates(mesh.dim, p)), mesh.dim, p)


def gmsh_sliver():
    return one_cell(GMSH_SLIVER, 3, 2)


KINDS = [(2, 2), (2, 3), (2, 5), (3, 2), (3, 3)]
SLIVERS = {
    "gmsh": gmsh_sliver,
    "gmsh of degree 4": lambda: raised(gmsh_sliver(), 4),
    **{
        f"n={n} p={p} seed={seed}": lambda n=n, p=p, seed=seed: sliver(n, p, seed)
        for n, p in KINDS
        for seed in range(3)
    },
}


@pytest.fixture(params=SLIVERS)
def mesh(request):
    return SLIVERS[request.param]()


def inner_simplices(mesh, k, count, rng, size=0.15):
    """Straight simplices that lie in the cell, as far as a lattice of their points shows."""
    centres = rng.dirichlet(np.ones(mesh.dim + 1), (40 * count, 1))
    corners = (1 - size) * centres + size * rng.dirichlet(
        np.ones(mesh.dim + 1), (40 * count, k + 1)
    )
    simplices = image(mesh, corners)
    points = node_coordinates(k, 16) @ simplices
    found = geometry_of(mesh).barycentric(points, np.zeros(len(points), int))
    return simplices[found.min(axis=(1, 2)) > 0.005][:count]


def random_field(mesh, k, r, rng, **options):
    space = wf.trimmed_space(mesh, k, r, **options)
    return space.field(rng.normal(size=space.dim))


def test_every_point_of_a_sliver_is_found(mesh, rng):
    n = mesh.dim
    inside = np.vstack([rng.dirichlet(np.ones(n + 1), 2000), node_coordinates(n, 9)])
    points = image(mesh, inside)
    assert (mesh.locate(points) == 0).all()
    hat = wf.trimmed_space(mesh, 0, 1).field(np.eye(n + 1)[0])
    assert_close(hat(points, cells=0), inside[:, 0], 1e-10)
    assert_close(hat(points), inside[:, 0], 1e-10)


@pytest.mark.parametrize("name", ["gmsh", "n=2 p=3 seed=0"])
def test_newtons_method_alone_would_lose_points(name, rng):
    mesh = SLIVERS[name]()
    inside = rng.dirichlet(np.ones(mesh.dim + 1), 2000)
    guesses = np.full_like(inside, 1 / (mesh.dim + 1))
    found = geometry_of(mesh).continued_barycentric(
        image(mesh, inside), np.zeros(2000, int), guesses
    )
    assert not np.abs(found - inside).max() < 1e-6


def test_a_point_just_outside_gets_the_continuation_of_the_cell(mesh, rng):
    n = mesh.dim
    outside = rng.dirichlet(np.ones(n), 300)
    outside = np.insert(outside * (1 + 1e-5), 0, -1e-5, axis=1)
    outside = rng.permuted(outside, axis=1)
    points = image(mesh, outside)
    assert (mesh.locate(points) < 0).all()
    assert_close(geometry_of(mesh).barycentric(points, np.zeros(300, int)), outside, 1e-9)
    assert (mesh.locate(points, tolerance=1e-4 * np.ptp(mesh.nodes)) == 0).all()


def test_no_value_comes_from_beyond_a_fold():
    # The curve turns back outside [0, 1], and comes to each value again.
    curve = lambda t: t + 4 * t**2 - 2.5 * t**3  # noqa: E731
    line = wf.Mesh.box(1, 1).curved(curve, 3)
    hat = wf.trimmed_space(line, 0, 1).field([0.0, 1.0])
    t = np.array([[-0.1], [1.1]])
    assert_close(hat(curve(t), cells=0), t[:, 0])
    assert np.isnan(hat([[-0.5], [-3.0], [2.8], [5.0]], cells=0)).all()


def test_segments_in_a_sliver(mesh, rng):
    u = random_field(mesh, 0, 2, rng)
    segments = inner_simplices(mesh, 1, 60, rng, size=0.3)
    assert len(segments) > 30
    assert_close(u.d("components").integrate(segments), u(segments[:, 1]) - u(segments[:, 0]), 1e-9)


def test_a_segment_through_a_sliver_has_the_length_that_points_show(mesh, rng):
    ends = image(mesh, rng.dirichlet(np.ones(mesh.dim + 1), (12, 2)))
    segments = np.array([[1.5, -0.5], [-0.5, 1.5]]) @ ends
    points = node_coordinates(1, 1000) @ segments
    is_inside = mesh.locate(points.reshape(-1, mesh.dim)).reshape(12, -1) == 0
    assert np.abs(mesh.clipper.cover(segments) - is_inside.mean(axis=1)).max() < 4e-3


def test_triangles_in_a_sliver(mesh, rng):
    u = random_field(mesh, 1, 2, rng)
    triangles = inner_simplices(mesh, 2, 6, rng)
    assert len(triangles) == 6
    assert_close(u.d().integrate(triangles), boundary_integrals(u, triangles), 1e-8)


@pytest.mark.parametrize("p", [2, 3, 5])
def test_a_triangle_around_a_sliver_gives_its_total(p, rng):
    u = random_field(sliver(2, p, 0), 2, 2, rng)
    around = [[[-4, -2], [4, -2], [0, 4]]]
    assert_close(u.integrate(around, outside="ignore"), [u.integrate()], 1e-8)


def test_a_distorted_surface_has_no_holes(rng):
    flat = sliver(2, 3, 0).nodes[0]
    surface = one_cell(np.column_stack([flat, flat[:, 0] ** 2]) @ rotation(3), 2, 3)
    inside = rng.dirichlet(np.ones(3), 2000)
    hat = wf.trimmed_space(surface, 0, 1).field([1.0, 0, 0])
    assert_close(hat(image(surface, inside)), inside[:, 0], 1e-10)


@pytest.mark.parametrize("n", [2, 3])
def test_the_nearest_point_of_a_ball(n, rng):
    mesh = ball(n, 4, 4)
    directions = rng.normal(size=(200, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius in (0.5, 1.01, 1.5, 30):
        found = mesh.locator.nearest(radius * directions)
        assert np.abs(found.distances - max(radius - 1, 0)).max() < 1e-3
        assert np.abs(found.points - min(radius, 1) * directions).max() < 2e-2
        assert (mesh.locate(found.points) >= 0).all()


@pytest.mark.parametrize("tilt", [0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7])
@pytest.mark.parametrize("turn", [np.eye(3), rotation(3)])
def test_a_triangle_in_or_near_flat_faces_counts_once(tilt, turn, rng):
    u = random_field(ball(3, 4, 2).curved(lambda x: x @ turn, 2), 1, 2, rng)
    triangle = np.array([[0.9, 0.1, tilt], [0.1, 0.9, -tilt], [0.2, 0.2, tilt / 3]]) @ turn
    assert_close(u.d().integrate([triangle]), boundary_integrals(u, triangle[None]), 1e-9)


def test_a_support_in_a_face_goes_to_its_owner():
    box = wf.Mesh.box(3, 2)
    # The cells are bent, but the planes of the grid stay.
    stirred = box.curved(lambda x: x + 0.01 * np.sin(2 * np.pi * x).prod(axis=1)[:, None], 3)
    assert geometry_of(stirred).is_bent.any()
    triangle = np.array([[[0.5, 0.1, 0.2], [0.5, 0.9, 0.3], [0.5, 0.4, 0.8]]])
    found = []
    for cells in (box, stirred):
        (pieces,) = cells.clipper.clip(triangle)
        found.append(np.bincount(pieces.cells, pieces.fractions, len(box.cells)))
    assert_close(found[1], found[0], 1e-10)
    (pieces,) = stirred.clipper.clip(np.array([[[0.5, 0.5, 0], [0.5, 0.5, 1]]]))
    assert np.array_equal(pieces.cells, stirred.locate([[0.5, 0.5, 0.25], [0.5, 0.5, 0.75]]))


@pytest.mark.parametrize("tilt", [0, 1e-13, 1e-9, 1e-5])
def test_a_segment_in_or_near_a_seam_counts_once(tilt, rng):
    flat = wf.Mesh.box(2, 4).periodic([[1, 0]])
    u = random_field(flat.curved(lambda x: x + 0.02 * np.sin(2 * np.pi * x), 3), 0, 2, rng)
    ends = np.array([[-tilt, 0.1], [tilt, 0.9]])
    assert_close(u.d("components").integrate([ends]), np.diff(u(ends)), 1e-10)


def flat_corner(n, jacobian):
    """A cell with an angle of nearly 180 degrees, which in 3-D lies along the edge 03."""
    _, a, b, *rest = node_coordinates(n, 2).T
    return one_cell(np.column_stack([b - a, -(a**2) - b**2 - jacobian * (a + b), *rest]), n, 2)


@pytest.mark.parametrize("jacobian", [1e-2, 1e-5, 0])
def test_a_corner_at_which_the_jacobian_vanishes(jacobian, rng):
    density = random_field(flat_corner(2, jacobian), 2, 1, rng)
    around = [[[-9, -4], [9, -4], [0, 5]]]
    assert_close(density.integrate(around, outside="ignore"), [density.integrate()], 1e-9)


@pytest.mark.parametrize("jacobian", [1e-2, 1e-5, 1e-7])
def test_an_edge_along_which_the_jacobian_nearly_vanishes(jacobian, rng):
    u = random_field(flat_corner(3, jacobian), 0, 2, rng)
    edge = u.mesh.points[[0, 3]]
    assert_close(u.d("components").integrate([edge]), np.diff(u(edge)), 1e-7)
