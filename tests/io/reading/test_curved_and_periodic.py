"""Curved cells and periodic links, against what gmsh, Netgen and VTK say of them."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import splu
from scipy.special import jnp_zeros

import whitneyfe as wf
from whitneyfe.reference.bernstein import node_coordinates

VERSIONS = ["2.2-0", "2.2-1", "4.1-0", "4.1-1"]
# A right triangle, whose long side bulges by an area of 2/15.
BULGING = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]])
BULGING_AREA = 1 / 2 + 2 / 15


def generate(program, factory):
    if find_spec(program) is None:
        pytest.skip(f"{program} is not installed")
    folder = factory.mktemp(program)
    script = Path(__file__).parent / "mesh_files" / "write_curved.py"
    run = subprocess.run([sys.executable, script, program, folder], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder


@pytest.fixture(scope="module")
def gmsh(tmp_path_factory):
    return generate("gmsh", tmp_path_factory)


@pytest.fixture(scope="module")
def netgen(tmp_path_factory):
    return generate("netgen", tmp_path_factory)


def bent(local):
    """A smooth map that no permutation of nodes leaves alone."""
    points = np.pad(local, ((0, 0), (0, 3 - local.shape[1])))
    return points + 0.05 * np.sin(points @ [[1, 2, 3], [3, 1, 2], [2, 3, 1]])


def assert_bent(mesh, n, p):
    assert np.allclose(mesh.nodes[0], bent(node_coordinates(n, p)[:, 1:]), rtol=0, atol=1e-13)


def test_every_node_is_where_gmsh_has_it(gmsh, tmp_path):
    for key, local in np.load(gmsh / "places.npz").items():
        n, p, code = map(int, key.split())
        rows = [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(bent(local).tolist(), 1)]
        labels = " ".join(str(i + 1) for i in range(len(rows)))
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(rows)), *rows]
        lines += ["$EndNodes", "$Elements", "1", f"1 {code} 0 {labels}", "$EndElements", ""]
        (tmp_path / "a.msh").write_text("\n".join(lines))
        assert_bent(wf.read_mesh(tmp_path / "a.msh", curved=True, check=False), n, p)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_every_node_is_where_vtk_has_it(n, tmp_path):
    pyvista = pytest.importorskip("pyvista")
    from vtkmodules import vtkCommonDataModel as model

    for p in range(2, 11):
        count = len(node_coordinates(n, p))
        cell = [model.vtkLagrangeCurve, model.vtkLagrangeTriangle, model.vtkLagrangeTetra][n - 1]()
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        cell.Initialize()
        local = np.reshape(cell.GetParametricCoords(), (count, 3))[:, :n]
        grid = pyvista.UnstructuredGrid([count, *range(count)], [cell.GetCellType()], bent(local))
        assert_bent(wf.as_mesh(grid, curved=True, check=False), n, p)
        for name in ("a.vtu", "a.vtk"):
            grid.save(tmp_path / name)
            assert_bent(wf.read_mesh(tmp_path / name, curved=True, check=False), n, p)


def test_the_first_maxwell_eigenvalue_of_a_disc(gmsh):
    mesh = wf.read_mesh(gmsh / "disc-4.1-0.msh", curved=True)
    assert 130 <= len(mesh.cells) <= 170
    edges = wf.MeshSpace(mesh, wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=4))
    free = np.setdiff1d(np.arange(edges.dim), edges.boundary_dofs())
    d = edges.d_matrix()[:, free]
    # d M^-1 d^T M_2 has the nonzero eigenvalues of the curl-curl problem, and half its size.
    weighted = (edges.d_space().mass_matrix() @ d).toarray()
    inverse = splu(edges.mass_matrix()[free][:, free].tocsc())
    mass = edges.d_space().mass_matrix().toarray()
    zero, first = eigvalsh(weighted @ inverse.solve(weighted.T), mass, subset_by_index=[0, 1])
    assert abs(zero) < 1e-8
    assert abs(first - jnp_zeros(1, 1)[0] ** 2) < 1e-7


@pytest.mark.parametrize("version", VERSIONS)
def test_only_the_shape_differs_from_the_default(gmsh, version):
    mesh = wf.read_mesh(gmsh / f"disc-{version}.msh", curved=True)
    with pytest.warns(wf.WhitneyWarning, match="curved=True"):
        straight = wf.read_mesh(gmsh / f"disc-{version}.msh")
    assert (mesh.degree, straight.degree) == (4, 1)
    assert abs(mesh.measure - np.pi) < 1e-7
    assert np.array_equal(mesh.points, straight.points)
    assert np.array_equal(mesh.cells, straight.cells)
    assert list(mesh.groups) == list(straight.groups)
    with pytest.raises(wf.WhitneyError, match="incomplete triangle"):
        wf.read_mesh(gmsh / f"incomplete-{version}.msh", curved=True)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("suffix", ["inp", "bdf", "mesh", "vtk", "xdmf"])
def test_second_order_formats_agree_with_gmsh(gmsh, dim, suffix):
    original = gmsh / f"round-{dim}.msh"
    if suffix == "xdmf":
        read = meshio.read(original, "gmsh")
        cells = meshio.Mesh(read.points, read.cells[-1:])
        meshio.write(original.with_suffix(".xdmf"), cells, data_format="XML")
    mesh = wf.read_mesh(original.with_suffix(f".{suffix}"), curved=True)
    # Nastran's fields have eight characters.
    tolerance = 1e-4 if suffix == "bdf" else 1e-12
    assert np.abs(mesh.nodes - wf.read_mesh(original, curved=True).nodes).max() < tolerance


@pytest.mark.parametrize("name", ["round-3.msh", "cubic.msh", "disc-4.1-0.msh"])
def test_meshio_objects_agree_with_their_files(gmsh, name):
    mesh = wf.as_mesh(meshio.read(gmsh / name, "gmsh"), curved=True)
    assert np.array_equal(mesh.nodes, wf.read_mesh(gmsh / name, curved=True).nodes)


@pytest.mark.parametrize(("dim", "measure"), [(2, np.pi), (3, 4 * np.pi / 3)])
def test_netgens_second_order(netgen, dim, measure):
    mesh = wf.read_mesh(netgen / f"round-{dim}.vol", curved=True)
    assert mesh.measure == pytest.approx(measure, rel=2e-3)


@pytest.mark.parametrize("middle", ["", "0"])
@pytest.mark.parametrize("card", ["CTRIA6,1,1,1,2,3,{0},5,{0}", "CTRIAX6,1,1,1,{0},2,5,3,{0}"])
def test_nastran_sides_without_a_node_are_straight(tmp_path, card, middle):
    grids = [f"GRID,{i},,{x},{y},0." for i, (x, y) in enumerate(BULGING, 1)]
    (tmp_path / "a.bdf").write_text("\n".join([*grids, card.format(middle), "ENDDATA\n"]))
    assert wf.read_mesh(tmp_path / "a.bdf", curved=True).measure == pytest.approx(BULGING_AREA)


def test_mixed_orders_are_raised_and_repeats_dropped():
    points = [[0, 0], [1, 0], [0.5, 0.2], [2, 0], [4 / 3, 0.1], [5 / 3, -0.1], [3, 0]]
    blocks = [("line3", [[0, 1, 2]] * 2), ("line4", [[1, 3, 4, 5]]), ("line", [[3, 6]])]
    with pytest.warns(wf.WhitneyWarning, match="repeat"):
        mesh = wf.as_mesh(meshio.Mesh(points, blocks), curved=True)
    heights = [[0, 1.6 / 9, 1.6 / 9, 0], [0, 0.1, -0.1, 0], [0, 0, 0, 0]]
    assert np.allclose(mesh.nodes[..., 1], heights)
    assert np.allclose(mesh.nodes[..., 0], np.arange(3)[:, None] + np.arange(4) / 3)


def test_straight_cells_give_a_straight_mesh():
    points = BULGING.copy()
    points[4] = 0.5
    for block in [("triangle6", [range(6)]), ("triangle", [range(3)])]:
        assert wf.as_mesh(meshio.Mesh(points, [block]), curved=True).nodes is None


def test_other_cells_are_refused_by_name(gmsh, tmp_path):
    with pytest.raises(wf.WhitneyError, match="quadrilateral cells of 9 nodes"):
        wf.read_mesh(gmsh / "quadrilaterals.msh", curved=True)
    text = (gmsh / "round-2.mesh").read_text()
    for section, name in [("BezierBasis 1", "Bezier"), ("TrianglesP2Ordering 1 0 2 0", "P2Ord")]:
        (tmp_path / "a.mesh").write_text(text.replace("End", f"{section}\nEnd"))
        with pytest.raises(wf.WhitneyError, match=name):
            wf.read_mesh(tmp_path / "a.mesh", curved=True)
    pyvista = pytest.importorskip("pyvista")
    points = np.pad(BULGING, ((0, 1), (0, 1)))
    for code, count, name in [(76, 6, "Bezier"), (34, 7, "triangle cells of 7 nodes")]:
        grid = pyvista.UnstructuredGrid([count, *range(count)], [code], points)
        with pytest.raises(wf.WhitneyError, match=name):
            wf.as_mesh(grid, curved=True)


def test_an_inverted_cell_is_named(tmp_path, command):
    points = np.pad(np.vstack([BULGING, BULGING + 2]), ((0, 0), (0, 1)))
    points[10, :2] = 2.1
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle6", [range(6), range(6, 12)])]))
    with pytest.raises(wf.WhitneyError, match="cells 1 are inverted"):
        wf.read_mesh(tmp_path / "a.vtu", curved=True)
    status, out, _ = command("info", tmp_path / "a.vtu", "--curved")
    assert status == 0
    assert "inverted cells        1: cells 1" in out


def test_welding_keeps_the_shape(gmsh):
    read = meshio.read(gmsh / "cubic.msh", "gmsh")
    rows = read.cells[-1].data
    points = read.points[rows.ravel()] + np.random.default_rng(0).uniform(0, 1e-6, (rows.size, 3))
    soup = meshio.Mesh(points, [("tetra20", np.arange(rows.size).reshape(rows.shape))])
    whole = wf.read_mesh(gmsh / "cubic.msh", curved=True)
    for given in (soup, wf.as_mesh(soup, curved=True)):
        mesh = wf.as_mesh(given, merge_points=1e-5, curved=True)
        assert len(mesh.entities(2)) == len(whole.entities(2))
        assert np.abs(mesh.nodes - whole.nodes).max() <= 1e-6


def test_welding_keeps_spheres_and_seams():
    octant = wf.Mesh(np.eye(3), [[0, 1, 2]]).on_sphere()
    assert wf.as_mesh(octant, merge_points=0).measure == pytest.approx(np.pi / 2)
    torus = wf.Mesh.box(2, 3).periodic(np.eye(2))
    assert len(wf.as_mesh(torus, merge_points=0).entities(0)) == 9


def assert_torus(mesh, dim):
    assert np.allclose(sorted(mesh.shifts.round(9).tolist(), reverse=True), np.eye(dim))
    assert len(mesh.topology.boundary_facets()) == 0
    assert sum((-1) ** k * len(mesh.entities(k)) for k in range(dim + 1)) == 0


@pytest.mark.parametrize("version", VERSIONS)
def test_gmshs_links(gmsh, version):
    for dim in (2, 3):
        assert_torus(wf.read_mesh(gmsh / f"torus-{dim}-{version}.msh", periodic=True), dim)
    assert wf.read_mesh(gmsh / f"torus-2-{version}.msh").shifts is None
    with pytest.raises(wf.WhitneyError, match="rotation"):
        wf.read_mesh(gmsh / f"turned-{version}.msh", periodic=True)
    with pytest.raises(wf.WhitneyError, match="no periodic links"):
        wf.read_mesh(gmsh / f"disc-{version}.msh", periodic=True)


def test_links_without_a_transform(gmsh, tmp_path):
    for name in ("torus-2", "turned"):
        lines = (gmsh / f"{name}-2.2-0.msh").read_text().splitlines(keepends=True)
        (tmp_path / name).write_text("".join(line for line in lines if "Affine" not in line))
    assert_torus(wf.read_mesh(tmp_path / "torus-2", periodic=True), 2)
    with pytest.raises(wf.WhitneyError, match="rotation"):
        wf.read_mesh(tmp_path / "turned", periodic=True)


def test_netgens_identifications(netgen):
    for dim in (2, 3):
        assert_torus(wf.read_mesh(netgen / f"torus-{dim}.vol", periodic=True), dim)
    with pytest.raises(wf.WhitneyError, match="rotation"):
        wf.read_mesh(netgen / "turned.vol", periodic=True)
    with pytest.raises(wf.WhitneyError, match="no periodic links"):
        wf.read_mesh(netgen / "round-2.vol", periodic=True)


def test_info_on_a_curved_periodic_mesh(gmsh, command):
    status, out, err = command("info", gmsh / "crystal.msh", "--curved", "--periodic")
    assert (status, err) == (0, "")
    rows = {line[:22].strip(): line[22:] for line in out.splitlines()}
    assert rows["cells"].endswith("curved to degree 4")
    assert rows["periodic shifts"] in ("(1, 0)", "(0, 1)")
    assert float(rows["area"]) == pytest.approx(1 - np.pi / 16, abs=1e-6)
    assert rows["bounds"].startswith("[0, 1] x [0, 1]")
    assert rows["Euler characteristic"] == "-1"
    assert rows["orientable"] == "yes"
    assert rows["inverted cells"] == rows["non-manifold places"] == "none"


def test_commands_take_the_faces_as_they_are(gmsh, command, tmp_path):
    file = gmsh / "crystal.msh"
    options = ["--curved", "--periodic"]
    status, out, err = command("project", file, "-k", 0, "--field", "1", *options)
    assert (status, err) == (0, "")
    assert "curved to degree 4, periodic" in out

    # The areas of the cells are the integrals of the density 1. The last line gives its norm.
    mesh = wf.read_mesh(file, curved=True, periodic=True)
    rows = np.column_stack([mesh.points[mesh.cells].reshape(-1, 6), mesh.cell_measures])
    np.savetxt(
        tmp_path / "a.csv", rows, delimiter=",", header="x0,y0,x1,y1,x2,y2,value", comments=""
    )
    status, out, err = command("reconstruct", file, tmp_path / "a.csv", *options)
    assert (status, err) == (0, "")
    assert float(out.split()[-1]) == pytest.approx(np.sqrt(mesh.measure), rel=1e-2)

    (tmp_path / "b.csv").write_text("p0,p1,value\n{},{},1\n".format(*mesh.entities(1)[0]))
    status, _, err = command("fit", file, tmp_path / "b.csv", *options)
    assert status == 1
    assert "99 of 99 cells undetermined" in err  # the curved edge is taken, but is only one
    status, _, err = command("show", tmp_path / "u.npz", "--curved")
    assert status == 1
    assert "for a mesh file" in err
