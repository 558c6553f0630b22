"""A user's basis, kept as the shape functions, and a user's unknowns."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, distorted_simplex, rough_box, shuffled, trace_jump, wave
from own_spaces import Bernstein, CrouzeixRaviart, Equispaced, Hierarchical, KeptWhitney, Mini

import whitneyfe as wf
from whitneyfe.testing import check_space

DATA = Path(__file__).parents[1] / "io" / "data"
TRIMMED = wf.TrimmedSpace
KEPT = [(Bernstein, 0, 4), (Hierarchical, 0, 3), *((KeptWhitney, k, 3) for k in (1, 2))]
OWN = [*KEPT, (Equispaced, 0, 3), (Equispaced, 1, 3), (Equispaced, 2, 3)]


def on_mesh(family, n, k, r, conforming=True):
    return wf.MeshSpace(shuffled(rough_box(n, 2)), family(wf.ReferenceSimplex(n), k, r), conforming)


def random_member(space, rng):
    return space.field(rng.normal(size=space.dim) + 1j * rng.normal(size=space.dim))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "k", "r"), KEPT)
@pytest.mark.parametrize("conforming", [True, False])
def test_the_shape_functions_are_the_users_own(n, family, k, r, conforming, rng):
    element = family(distorted_simplex(n, 1), k, r)
    space = wf.MeshSpace(wf.Mesh(element.simplex.vertices, [range(n + 1)]), element, conforming)
    points = element.simplex.cartesian(rng.dirichlet(np.ones(n + 1), 30))
    own = element.tabulate(points).transpose(1, 0, 2).reshape(element.dim, -1)
    shapes = space.evaluation_matrix(points).toarray().T
    order = np.abs(shapes[:, None] - own).max(axis=2).argmin(axis=1)
    assert_close(shapes, own[order])
    assert sorted(order) == list(range(element.dim))
    assert conforming or order.tolist() == sorted(order)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "k", "r"), OWN)
@pytest.mark.parametrize("conforming", [True, False])
def test_only_the_coefficients_differ_from_the_trimmed_space(n, family, k, r, conforming, rng):
    space = on_mesh(family, n, k, r, conforming)
    mesh, f, points = space.mesh, wave(n, k)[0], rng.random((20, n))
    for method in "weighted", "commuting", "l2":
        options = {"method": method, "conforming": conforming}
        own, ours = (
            wf.project(f, mesh, k, r, family=kind, **options) for kind in (family, TRIMMED)
        )
        assert_close(own(points), ours(points), 1e-10)
        assert np.abs(own.coefficients - ours.coefficients).max() > 1e-4
    u = random_member(space, rng)
    same = wf.project(u, mesh, k, r, conforming=conforming)
    assert_close(same(points), u(points))
    assert_close(u.coefficients.conj() @ space.mass_matrix() @ u.coefficients, same.norm() ** 2)
    if k < n:
        assert (trace_jump(u) < 1e-11) == conforming
        assert_close(u.d().coefficients, same.d().coefficients)
        assert_close(space.d_matrix() @ u.coefficients, same.d().coefficients)
        assert_close(u.trace().coefficients, same.trace().coefficients)


@pytest.mark.parametrize(("family", "k", "r"), [(KeptWhitney, 1, 2), (Equispaced, 1, 3)])
def test_fits_and_decompositions_work_in_them(family, k, r, rng):
    space = on_mesh(family, 2, k, r)
    u, points = space.field(rng.normal(size=space.dim)), rng.random((20, 2))
    same = wf.project(u, space.mesh, k, r)
    for own, ours in zip(wf.hodge_decomposition(u), wf.hodge_decomposition(same), strict=True):
        assert own.space is space and np.allclose(own(points), ours(points), atol=1e-7)
    segments = rng.random((400, 2, 2))
    for options in {}, {"closed": True}, {"smoothing": 0.1}:
        own, ours = (
            wf.fit(s, segments, u.integrate(segments), **options) for s in (space, same.space)
        )
        assert_close(own(points), ours(points), 1e-6)
    assert_close(wf.transfer(u, space.mesh)(points), u(points), 1e-10)


@pytest.mark.parametrize("n", [2, 3])
def test_bernstein_coefficients_bound_the_field_and_vanish_with_its_trace(n):
    space = on_mesh(Bernstein, n, 0, 4)
    assert_close(
        wf.project(1.0, space.mesh, 0, 4, family=Bernstein).coefficients, np.ones(space.dim)
    )
    u = wf.project(lambda x: np.prod(x * (1 - x), axis=1), space.mesh, 0, 4, family=Bernstein)
    assert np.abs(u.coefficients[space.boundary_dofs()]).max() < 1e-15
    assert u.norm("max") <= u.coefficients.max()
    with pytest.raises(wf.WhitneyError, match=r"keeps_basis .* coefficients, not weights"):
        space.supports()


def kept(columns, r):
    class Kept(wf.FormSpace):
        keeps_basis = True

        def tabulate(self, points):
            return np.column_stack(columns(*self.simplex.barycentric(points).T))[:, :, None]

    return Kept(wf.ReferenceSimplex(2), 0, r)


def cubic(a, b, c, odd):
    return [a, b, c, *(p * q for p, q in combinations((a, b, c), 2)), *odd, a * b * c]


@pytest.mark.parametrize(
    ("element", "cause"),
    [
        (kept(lambda a, b, c: [a + b + c, b, c], 1), "forms 0 belong to no single face"),
        (
            kept(lambda a, b, c: [a, b, 2 * c], 1),
            "vertex 2 its basis forms 2 have other .* forms 0",
        ),
        (
            kept(lambda a, b, c: [a, b, c, a * b, 3 * a * c, b * c], 2),
            r"edge \(0, 2\) its basis forms 4 have other traces than forms 3 on the edge \(0, 1\)",
        ),
        (
            kept(lambda a, b, c: [a * a, b, c, a * b, a * c, b * c], 2),
            r"edge \(1, 2\) its basis forms 1 have other traces than forms 0",
        ),
        (
            kept(
                lambda a, b, c: cubic(
                    a, b, c, [p * q * (q - p) for p, q in [(a, b), (b, c), (c, a)]]
                ),
                3,
            ),
            r"edge \(0, 2\) its basis forms 8 have the opposite traces of forms 6",
        ),
    ],
)
def test_forms_that_do_not_fit_together_are_named(element, cause):
    mesh = wf.Mesh.box(2, 2)
    assert not element.can_conform
    with pytest.raises(wf.WhitneyError, match=f"{cause}.*conforming=False"):
        wf.MeshSpace(mesh, element)
    assert "cell by cell" in str(check_space(element))
    assert wf.MeshSpace(mesh, element, conforming=False).dim == 8 * element.dim


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("keeps", [False, True])
def test_crouzeix_raviart_is_crouzeix_raviart(n, keeps, rng):
    family = type("Element", (CrouzeixRaviart,), {"keeps_basis": keeps})
    space = on_mesh(family, n, 0, 1)
    mesh = space.mesh
    centres = mesh.points[mesh.entities(n - 1)].mean(axis=1)
    u = random_member(space, rng)
    assert space.dim == len(centres)
    for facets in space.cell_dofs.T:  # from every cell
        assert_close(u(centres[facets], np.arange(len(mesh.cells))), u.coefficients[facets])
    assert trace_jump(u) > 0.1
    points = rng.random((20, n))
    broken = wf.project(u, mesh, 0, 1, conforming=False)
    assert_close(u.d()(points), broken.d()(points))
    assert_close(u.trace().norm(), broken.trace().norm())
    on_boundary = space.mass_matrix(on="boundary")
    assert_close(u.coefficients.conj() @ on_boundary @ u.coefficients, u.trace().norm() ** 2)
    f = wave(n, 0)[0]
    assert_close(
        wf.project(f, mesh, 0, 1, method="interpolant", family=family).coefficients,
        f(centres).ravel(),
    )
    with pytest.raises(wf.WhitneyError, match="Hodge"):
        wf.hodge_decomposition(u)


@pytest.mark.parametrize("method", ["weighted", "interpolant", "commuting", "l2"])
def test_crouzeix_raviart_has_second_order(method):
    f = wave(2, 0)[0]
    coarse, fine = (
        wf.project(f, wf.Mesh.box(2, m), 0, 1, method=method, family=CrouzeixRaviart)
        for m in (8, 16)
    )
    assert abs(np.log2(coarse.error(f) / fine.error(f)) - 2) < 0.15


@pytest.mark.parametrize(("n", "k"), [(2, 0), (2, 1), (3, 1), (3, 2)])
@pytest.mark.parametrize("conforming", [True, False])
def test_the_unknowns_are_the_weights_on_the_named_supports(n, k, conforming):
    mesh, f = wf.Mesh(wf.ReferenceSimplex(n).vertices, [range(n + 1)]), wave(n, k)[0]
    element = Equispaced(wf.ReferenceSimplex(n), k, 3)
    u = wf.MeshProjector(mesh, wf.Interpolant(element), conforming)(f)
    assert_close(u.space.supports().vertices, element.dof_supports().vertices)
    assert_close(u.coefficients, element.dof_supports().integrate(f))


@pytest.mark.parametrize("conforming", [True, False])
def test_the_trace_of_an_enriched_element_has_its_full_degree(conforming):
    class Enriched(CrouzeixRaviart):
        def tabulate(self, points):
            hats = self.simplex.barycentric(points)
            return np.column_stack([hats, np.square(hats).sum(axis=1)])[:, :, None]

        def dof_supports(self):
            return np.concatenate([super().dof_supports(), [[self.simplex.vertices.mean(axis=0)]]])

    u = wf.project(wave(2, 0)[0], wf.Mesh.box(2, 2), 0, 2, family=Enriched, conforming=conforming)
    assert_close(u.trace()([[0, 0.2]]), u([[0, 0.2]]))


def test_supports_that_are_no_method_are_refused():
    family = type("Listed", (TRIMMED,), {"dof_supports": np.eye(3, 2)})
    with pytest.raises(wf.WhitneyError, match="dof_supports: it must be a method"):
        wf.project(1.0, wf.Mesh.box(2, 1), 0, 1, family=family)


def named(points):
    return type("Named", (TRIMMED,), {"dof_supports": lambda _: points})(
        wf.ReferenceSimplex(2), 0, 1
    )


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[0.5, 0], [0, 0.5]], "2 supports for 3 basis forms"),
        ([[0, 0], [0.5, 0], [1, 0]], "rank 2"),
        ([[0, 0], [2, 0], [0, 1]], "supports 1 lie outside"),
        ([[[0, 0], [1, 0]]] * 3, "needs supports of shape"),
    ],
)
def test_supports_that_determine_nothing_are_refused(points, cause):
    for conforming in True, False:
        with pytest.raises(wf.WhitneyError, match=f"Named.dof_supports: .*{cause}"):
            wf.MeshSpace(wf.Mesh.box(2, 1), named(points), conforming)
    assert "span" in check_space(named(points), raise_on_failure=False).failed


def test_supports_that_differ_between_faces_serve_cell_by_cell():
    element = named([[0.25, 0], [0, 0.5], [0.5, 0.5]])
    with pytest.raises(wf.WhitneyError, match="edges hold different dof_supports"):
        wf.MeshSpace(wf.Mesh.box(2, 1), element)
    assert wf.MeshSpace(wf.Mesh.box(2, 1), element, conforming=False).dim == 6


@pytest.mark.parametrize(
    ("element", "words"),
    [
        (CrouzeixRaviart(wf.ReferenceSimplex(2), 0, 1), ["1 on each edge", "dof_supports", "jump"]),
        (CrouzeixRaviart(wf.ReferenceSimplex(3), 0, 1), ["nonconforming", "1 on each triangle"]),
        (
            Bernstein(wf.ReferenceSimplex(2), 0, 4),
            ["3 on each edge", "own basis", "values are con"],
        ),
        (Mini(wf.ReferenceSimplex(2), 0, 3), ["1 on each vertex, 1 inside", "whatever its basis"]),
        (
            TRIMMED(wf.ReferenceSimplex(3), 2, 1),
            ["1 on each triangle", "normal components are con"],
        ),
        (TRIMMED(wf.ReferenceSimplex(3), 1, 1), ["1 on each edge", "tangential components are"]),
        (TRIMMED(wf.ReferenceSimplex(2), 2, 2), ["3 inside the cell", "nothing is continuous"]),
    ],
)
def test_the_check_tells_the_unknowns_and_the_continuity(element, words):
    report = str(check_space(element))
    assert [word for word in words if word not in report] == []


@pytest.mark.parametrize(("k", "shape"), [(0, (2,)), (1, (4,)), (1, (2, 2))])
@pytest.mark.parametrize("tells_its_size", [False, True])
def test_more_components_than_a_form_has_are_refused(k, shape, tells_its_size):
    members = {"tabulate": lambda _, points: np.ones((len(points), 3, *shape))}
    if tells_its_size:
        members["value_size"] = int(np.prod(shape))
    element = type("Several", (wf.FormSpace,), members)(wf.ReferenceSimplex(2), k, 1)
    for use in check_space, wf.Interpolant, lambda V: wf.MeshSpace(wf.Mesh.box(2, 1), V):
        with pytest.raises(wf.WhitneyError, match=f"{k}-form has {k + 1} comp.*ElementVector"):
            use(element)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "k", "r"), [*OWN, (CrouzeixRaviart, 0, 1)])
@pytest.mark.parametrize("conforming", [True, False])
def test_such_fields_save_and_load(n, family, k, r, conforming, rng, tmp_path):
    u = random_member(on_mesh(family, n, k, r, conforming), rng)
    for _ in range(2):
        wf.save(tmp_path / "u.npz", u)
        v = wf.load(tmp_path / "u.npz")
        assert np.array_equal(v.coefficients, u.coefficients) and (u - v).norm() == 0
        assert json.loads(np.load(tmp_path / "u.npz")["header"].item())["version"] == 3
        u = v


def version_3_field(family, r):
    space = wf.MeshSpace(wf.Mesh.box(2, 2), family(wf.ReferenceSimplex(2), 0, r))
    return space.field(np.cos(np.arange(space.dim)))


@pytest.mark.parametrize(
    ("name", "family", "r"), [("kept", Bernstein, 3), ("named", CrouzeixRaviart, 1)]
)
def test_version_3_files_load_for_good(name, family, r):
    """Those files hold `version_3_field`, and are never written again."""
    u, expected = wf.load(DATA / f"version3_{name}.npz"), version_3_field(family, r)
    assert np.array_equal(u.coefficients, expected.coefficients) and u.error(expected) < 1e-13


@pytest.mark.parametrize(
    ("entries", "changes", "cause"),
    [
        ({"keeps_basis": False}, {}, "has neither"),
        ({"dof_supports": True}, {}, "dof_supports"),
        ({}, {"forms_1": np.fliplr}, "'forms_1' are not the basis forms"),
    ],
)
def test_a_damaged_version_3_file_is_refused(entries, changes, cause, tmp_path):
    arrays = dict(np.load(DATA / "version3_kept.npz"))
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | entries).encode()
    np.savez(tmp_path / "u.npz", **arrays | {name: f(arrays[name]) for name, f in changes.items()})
    with pytest.raises(wf.WhitneyError, match=cause):
        wf.load(tmp_path / "u.npz")


def test_they_work_on_curved_periodic_cells(rng, tmp_path):
    mesh = wf.Mesh.box(2, 3).curved(lambda x: x + [0, 0.05] * np.sin(2 * np.pi * x[:, :1]))
    mesh = mesh.periodic([[1, 0]])

    def f(x):
        return np.cos(2 * np.pi * x[:, 0]) + x[:, 1]

    own, ours = (wf.project(f, mesh, 0, 4, family=family) for family in (Bernstein, TRIMMED))
    wf.save(tmp_path / "u.npz", own)
    assert wf.load(tmp_path / "u.npz").error(ours) < 1e-12
