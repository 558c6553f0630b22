import re

import ngsolve as ng
import numpy as np
import pytest
from helpers import assert_close, moebius, rough_box, shuffled, thin_mesh, warp
from host_cases import KINDS, OWN_SPACES, SHAPES, VECTOR_KINDS, kinds_on, random_field, tagged_box
from own_spaces import CrouzeixRaviart, Mini

import whitneyfe as wf
from whitneyfe.plugins.ngsolve import to_field, to_grid_function, to_ngsolve_mesh


def host_space(host, n, k, r, proxy=None, **flags):
    """NGSolve's trimmed space. On a surface it has only the full one for fluxes."""
    is_solid = n == host.dim
    if k == 0:
        return ng.H1(host, order=r, **flags)
    if k == n:
        return (ng.L2 if is_solid else ng.SurfaceL2)(host, order=r - 1, **flags)
    if k == 1 and proxy is None:
        return ng.HCurl(host, order=r if r > 1 else 0, type1=True, **flags)
    if is_solid:
        return ng.HDiv(host, order=r - 1, RT=True, **flags)
    return ng.HDivSurface(host, order=r, **flags)


def assert_same_values(u, function, tolerance=1e-12):
    """At NGSolve's own points, which our search locates."""
    host, n = function.space.mesh, u.mesh.dim
    rule = ng.IntegrationRule([ng.SEGM, ng.TRIG, ng.TET][n - 1], 4)
    places = host.MapToAllElements(rule, ng.VOL if n == host.dim else ng.BND)
    points = ng.CF((ng.x, ng.y, ng.z)[: host.dim])(places)
    assert_close(u(points), function(places), tolerance)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n", "k", "proxy"), KINDS)
def test_trimmed_fields_go_both_ways(n, k, proxy, dtype):
    mesh = rough_box(n, 2)
    # NGSolve's mesh has another numbering than the field's.
    host = to_ngsolve_mesh(shuffled(wf.Mesh(mesh.points, mesh.cells[::-1]), seed=1))
    for r in (1, 2, 3, 4):
        u = random_field(mesh, k, r, proxy, dtype=dtype)
        function = to_grid_function(u, host_space(host, n, k, r, proxy, complex=dtype is complex))
        assert_same_values(u, function)
        back = to_field(function, mesh=mesh)
        assert back.space.matches(u.space) and back.space.dim == function.space.ndof
        assert_close(back.coefficients, u.coefficients, 1e-12)


@pytest.mark.parametrize(("n", "k", "proxy"), VECTOR_KINDS)
def test_the_default_hcurl_and_hdiv_are_full_spaces(n, k, proxy):
    mesh = rough_box(n, 4 - n)
    host = to_ngsolve_mesh(mesh)
    family = ng.HCurl if k == 1 and proxy is None else ng.HDiv
    for r in (1, 2, 3, 4):
        u = random_field(mesh, k, r, proxy, wf.FullSpace, dtype=complex)
        function = to_grid_function(u, family(host, order=r, complex=True))
        assert_same_values(u, function)
        back = to_field(function)
        assert isinstance(back.space.element, wf.FullSpace)
        assert back.space.dim == function.space.ndof
        assert (back - u).norm() < 1e-12 * u.norm()


@pytest.mark.parametrize("shape", SHAPES)
def test_curved_cells_and_surfaces(shape):
    mesh = SHAPES[shape]()
    host = to_ngsolve_mesh(mesh)
    deformation = host.deformation
    for k, proxy in kinds_on(mesh):
        u = random_field(mesh, k, 3, proxy)
        function = to_grid_function(u, host_space(host, mesh.dim, k, 3, proxy))
        assert_same_values(u, function)
        assert_same_values(to_field(function), function)
    assert host.deformation is deformation


def test_a_one_sided_surface_has_tangential_fields():
    u = random_field(moebius(), 1, 2)
    assert_same_values(u, to_grid_function(u, host_space(to_ngsolve_mesh(u.mesh), 2, 1, 2)))


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize(("kind", "thickness"), [("slab", 1e-7), ("needles", 1e-4)])
def test_thin_cells_lose_no_more_than_their_aspect(kind, thickness, k):
    u = random_field(thin_mesh(3, kind, thickness, divisions=1), k, 3)
    function = to_grid_function(u, host_space(to_ngsolve_mesh(u.mesh), 3, k, 3))
    assert_close(to_field(function).coefficients, u.coefficients, 1e-14 / thickness)


def test_a_solution_on_netgen_s_own_curved_mesh():
    from netgen.occ import Box, OCCGeometry, Sphere

    shape = Sphere((0, 0, 0), 1) * Box((0, 0, 0), (2, 2, 2))
    host = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=2, curvaturesafety=1))
    host.Curve(3)
    space = ng.HCurl(host, order=2)
    v, w = space.TnT()
    matrix = ng.BilinearForm((ng.curl(v) * ng.curl(w) + v * w) * ng.dx).Assemble().mat
    load = ng.LinearForm(ng.CF((ng.y, ng.z**2, 1)) * w * ng.dx).Assemble().vec
    function = ng.GridFunction(space)
    function.vec.data = matrix.Inverse(inverse="sparsecholesky") * load
    u = to_field(function)
    assert u.mesh.degree == 3
    assert_same_values(u, function)
    flux = ng.Integrate(ng.curl(function)[0], host, order=12)
    assert_close(u.mesh.integrate(u.d(), quadrature_degree=12)[0], flux)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_periodic_fields(n):
    mesh = shuffled(wf.Mesh.box(n, 3)).periodic(np.eye(n))
    host = to_ngsolve_mesh(mesh)
    for k in range(n):
        u = random_field(mesh, k, 2)
        space = ng.Periodic(host_space(host, n, k, 2))
        assert space.FreeDofs().NumSet() == u.space.dim
        assert_close(to_field(to_grid_function(u, space)).coefficients, u.coefficients, 1e-12)

    # The same mesh has functions that are not periodic.
    slope = ng.GridFunction(ng.H1(host))
    slope.Set(ng.x)
    assert to_field(slope).mesh.shifts is None
    with pytest.raises(wf.WhitneyError, match="is not periodic"):
        to_field(slope, mesh=mesh)


@pytest.mark.parametrize(
    "build",
    [
        lambda host: ng.VectorH1(host, order=2),
        lambda host: ng.H1(host, order=2, dim=2),
        lambda host: ng.VectorL2(host, order=0),
        lambda host: ng.VectorL2(host, order=2, piola=True),
        lambda host: ng.VectorL2(host, order=2, covariant=True),
        lambda host: ng.Discontinuous(ng.HCurl(host, order=2, type1=True)),
        lambda host: ng.Discontinuous(ng.H1(host, order=2)),
        lambda host: ng.HDiv(host, order=2, discontinuous=True),
        lambda host: ng.HDiv(host, order=2, highest_order_dc=True),
        lambda host: ng.HDiv(host, order=3, hodivfree=True),
        lambda host: ng.HCurl(host, order=3, nograds=True),
        lambda host: ng.Compress(ng.HCurl(host, order=2, dirichlet=".*")),
        lambda host: ng.H1(host, order=1, orderinner=3),
    ],
)
def test_the_kin_of_the_four_spaces(build, rng):
    function = ng.GridFunction(build(to_ngsolve_mesh(tagged_box(2))))
    vector = function.vec.FV().NumPy()
    vector[:] = rng.normal(size=len(vector))
    u = to_field(function)
    assert_same_values(u, function)
    assert_same_values(u, to_grid_function(u, function.space))


def test_a_part_of_a_product_and_a_part_of_the_mesh():
    mesh = tagged_box(2)
    host = to_ngsolve_mesh(mesh)
    function = ng.GridFunction(ng.HDiv(host, order=1) * ng.H1(host, order=2, definedon="air"))
    with pytest.raises(wf.WhitneyError, match="one of its components"):
        to_field(function)
    part = function.components[1]
    part.Set(1 + ng.x * ng.y)
    with pytest.raises(wf.WhitneyError, match="defined on just"):
        to_field(part, mesh=mesh)
    air = wf.Mesh(mesh.points, mesh.groups["air"].simplices)
    assert to_field(part, mesh=air).error(lambda x: 1 + x[:, 0] * x[:, 1], "max") < 1e-13


@pytest.mark.parametrize(("n", "k", "proxy"), KINDS)
def test_a_space_on_one_material_goes_both_ways(n, k, proxy):
    mesh = tagged_box(n)
    host = to_ngsolve_mesh(mesh)
    air = wf.Mesh(mesh.points, mesh.groups["air"].simplices)
    u = random_field(air, k, 2, proxy, dtype=complex)
    space = host_space(host, n, k, 2, proxy, definedon="air", complex=True)
    function = to_grid_function(u, space)
    back = to_field(function)
    assert back.space.conforming and "iron" not in back.mesh.groups
    assert_close(back.mesh.measure, 0.5)
    assert_close(back.norm() ** 2, ng.Integrate(ng.Norm(function) ** 2, host, order=4))
    assert_close(to_field(function, mesh=air).coefficients, u.coefficients, 1e-12)
    with pytest.raises(wf.WhitneyError, match="defined on just"):
        to_grid_function(random_field(mesh, k, 2, proxy), space)


def test_one_material_keeps_its_boundaries_its_shape_and_its_seams():
    box = tagged_box(2)
    function = ng.GridFunction(ng.HDiv(to_ngsolve_mesh(box), order=1, definedon="air"))
    function.Set((ng.x, 0))
    assert_close(to_field(function).integrate("outlet"), 1)

    def bent(x):
        return x + 0.05 * np.sin(2 * np.pi * x[:, ::-1])

    host = to_ngsolve_mesh(box.refine().curved(bent, 2).periodic(np.eye(2)))
    function = ng.GridFunction(ng.Periodic(ng.H1(host, order=2, definedon="air")))
    function.Set(ng.x)
    part = to_field(function).mesh
    assert part.degree == 2
    assert_close(part.measure, ng.Integrate(1, host, definedon=host.Materials("air")))
    assert_close(np.abs(part.shifts), [[0, 1]])


def test_a_space_on_a_boundary_is_not_taken_for_zero():
    host = to_ngsolve_mesh(tagged_box(2))
    function = ng.GridFunction(ng.H1(host, order=2, definedon=host.Boundaries("outlet")))
    with pytest.raises(wf.WhitneyError, match="defined on none of the cells"):
        to_field(function)


def test_a_larger_space_holds_the_field_and_a_chosen_one_takes_it_back():
    mesh = rough_box(2, 2)
    host = to_ngsolve_mesh(mesh)
    mini = random_field(mesh, 0, 3, family=Mini)
    broken = random_field(mesh, 1, 2, conforming=False)
    for u, space in [
        (mini, ng.H1(host, order=3)),
        (broken, ng.VectorL2(host, order=2)),
        (broken, ng.Discontinuous(ng.HDiv(host, order=3))),
    ]:
        function = to_grid_function(u, space)
        assert_same_values(u, function)
        assert_close(to_field(function, u.space).coefficients, u.coefficients, 1e-12)


def advised_space(u, host):
    """The space that the refusal of the linear Lagrange elements names."""
    linear = ng.H1(host, order=1, dim=u.space.value_size)
    with pytest.raises(wf.WhitneyError, match="does not contain the field") as refusal:
        to_grid_function(u, linear)
    advice = re.search("held by (.*) on all cells", str(refusal.value))[1]
    return eval(advice, vars(ng) | {"mesh": host})


@pytest.mark.parametrize("conforming", [True, False])
@pytest.mark.parametrize("shape", ["curved solid", "surface"])
@pytest.mark.parametrize(("family", "k", "r"), OWN_SPACES)
def test_own_unknowns_go_both_ways_in_the_advised_space(family, k, r, shape, conforming):
    mesh = SHAPES[shape]()
    u = random_field(mesh, k, r, family=family, conforming=conforming)
    function = to_grid_function(u, advised_space(u, to_ngsolve_mesh(mesh)))
    assert_same_values(u, function)
    assert_close(to_field(function, u.space).coefficients, u.coefficients, 1e-12)


@pytest.mark.parametrize(
    ("family", "r", "given", "cause"),
    [
        (CrouzeixRaviart, 1, {"r": 1, "conforming": False}, "jumps between cells on the dof_supp"),
        (Mini, 3, {"r": 2}, "outside the span of Mini"),
    ],
)
def test_a_function_outside_a_space_of_one_s_own_is_refused(family, r, given, cause):
    mesh = rough_box(2, 2)
    u = random_field(mesh, 0, **given)
    function = to_grid_function(u, ng.L2(to_ngsolve_mesh(mesh), order=2))
    with pytest.raises(wf.WhitneyError, match=cause):
        to_field(function, random_field(mesh, 0, r, family=family).space)


def test_discontinuous_scalars_on_curved_cells_are_no_densities():
    mesh = rough_box(2, 2).curved(warp, 2)
    space = ng.L2(to_ngsolve_mesh(mesh), order=2)
    with pytest.raises(wf.WhitneyError, match="a density on curved cells"):
        to_grid_function(random_field(mesh, 2, 2), space)
    u = random_field(mesh, 0, 2, conforming=False)
    assert_close(to_field(to_grid_function(u, space)).coefficients, u.coefficients, 1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("field", "build", "message"),
    [
        ({"k": 1, "r": 3}, lambda m: ng.HCurl(m, order=2), r"HCurl\(mesh, order=3, type1=True\)"),
        ({"k": 1, "r": 1}, lambda m: ng.HDiv(m, order=2), r"HCurl\(mesh, order=0\)"),
        ({"k": 2, "r": 2}, lambda m: ng.HDiv(m, order=1), r"HDiv\(mesh, order=1, RT=True\)"),
        ({"k": 1, "r": 1}, lambda m: ng.VectorH1(m, order=2), "does not contain the field"),
        ({"k": 3, "r": 1}, lambda m: ng.H1(m, order=2), r"L2\(mesh, order=0\)"),
        ({"k": 0, "r": 1, "conforming": False}, ng.H1, r"Discontinuous\(H1"),
        ({"k": 0, "r": 1, "dtype": complex}, ng.H1, "complex=True"),
        ({"k": 1, "r": 1}, ng.H1, "neither contains the other"),
        ({"k": 2, "r": 1, "proxy": "components"}, ng.HDiv, "proxy='flux'"),
        ({"k": 0, "r": 1}, ng.SurfaceL2, "only H1"),
        ({"k": 0, "r": 1}, ng.FacetFESpace, "only H1"),
        ({"k": 0, "r": 1}, lambda m: m, "expected an NGSolve space"),
    ],
)
def test_a_space_that_does_not_contain_the_field_is_an_error(field, build, message, scale):
    mesh = rough_box(3, 1)
    with pytest.raises(wf.WhitneyError, match=message):
        to_grid_function(scale * random_field(mesh, **field), build(to_ngsolve_mesh(mesh)))


def test_a_small_part_outside_the_space_is_noticed():
    mesh = rough_box(2, 2)
    u = wf.project(lambda x: x[:, 0] + 1e-6 * x[:, 1] ** 2, mesh, k=0, r=2)
    with pytest.raises(wf.WhitneyError, match=r"differ by \d\.\de-0[78]"):
        to_grid_function(u, ng.H1(to_ngsolve_mesh(mesh), order=1))


def test_other_cells_are_refused():
    mesh = rough_box(2, 2)
    space = ng.H1(to_ngsolve_mesh(mesh))
    bent = mesh.curved(lambda x: x + 0.01 * np.sin(7 * x), 2)
    with pytest.raises(wf.WhitneyError, match="are not cells of"):
        to_grid_function(random_field(rough_box(2, 2, seed=1), 0, 1), space)
    with pytest.raises(wf.WhitneyError, match="dimension 2 in 2-D"):
        to_grid_function(random_field(rough_box(3, 1), 0, 1), space)
    corners = ng.H1(to_ngsolve_mesh(wf.Mesh(bent.points, bent.cells)))
    with pytest.raises(wf.WhitneyError, match=r"have the corners.*another shape"):
        to_grid_function(random_field(bent, 0, 1), corners)


def test_a_perfectly_matched_layer_is_refused():
    host = to_ngsolve_mesh(tagged_box(2))
    function = ng.GridFunction(ng.HCurl(host, order=1, complex=True))
    function.Set((ng.y, ng.x))
    host.SetPML(ng.pml.Radial(rad=0.5, alpha=1j, origin=(0, 0)), "air")
    with pytest.raises(wf.WhitneyError, match="UnSetPML"):
        to_field(function)
    host.UnSetPML("air")
    assert_close(to_field(function)([[0.9, 0.8]]), [[0.8, 0.9]])


def test_what_is_no_finite_function_is_refused():
    mesh = rough_box(2, 1)
    function = ng.GridFunction(ng.H1(to_ngsolve_mesh(mesh)))
    with pytest.raises(wf.WhitneyError, match="either space or mesh"):
        to_field(function, wf.trimmed_space(mesh, 0, 1), mesh=mesh)
    with pytest.raises(wf.WhitneyError, match=r"expected an ngsolve\.GridFunction"):
        to_field(2 * function)
    with pytest.raises(wf.WhitneyError, match="holds 3 functions"):
        to_field(ng.GridFunction(function.space, multidim=3))
    assert to_field(function).norm() == 0
    function.vec[0] = np.nan
    with pytest.raises(wf.WhitneyError, match="not finite"):
        to_field(function)
