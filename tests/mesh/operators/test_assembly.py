import numpy as np
import pytest
from helpers import assert_close, rough_box, warp
from own_spaces import Bernstein, CrouzeixRaviart

import whitneyfe as wf


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("family", "r"), [(CrouzeixRaviart, 1), (Bernstein, 2)])
@pytest.mark.parametrize("conforming", [True, False])
def test_every_function_with_a_trace_counts_on_a_face(n, family, r, conforming, rng):
    mesh = rough_box(n, 2)
    space = wf.MeshSpace(mesh, family(wf.ReferenceSimplex(n), 0, r), conforming)
    u = space.field(rng.normal(size=space.dim))
    x = u.coefficients
    squares = mesh.integrate(wf.ByCell(lambda p, cells: u(p, cells=cells) ** 2), on="boundary")
    assert_close(x @ space.mass_matrix(on="boundary") @ x, squares)
    assert_close(x @ space.load_vector(1, on="boundary"), mesh.integrate(u, on="boundary"))


@pytest.mark.parametrize("r", [1, 3, 7])
def test_a_matrix_on_faces_holds_only_their_unknowns(r):
    space = wf.trimmed_space(rough_box(3, 1), 1, r)
    rows = np.flatnonzero(np.diff(space.mass_matrix(on="boundary").indptr))
    assert np.array_equal(rows, space.boundary_dofs())


@pytest.mark.parametrize("k", range(3))
def test_the_matrices_of_regions_sum_to_that_of_the_mesh(k):
    box = rough_box(2, 4)
    groups = {"some": box.cells[:9], "rest": box.cells[9:]}
    mesh = wf.Mesh(box.points, box.cells, groups=groups).curved(
        lambda x: np.where(x[:, :1] > 0.5, warp(x), x) * 0.1 + 0.9 * x, 2
    )
    space = wf.trimmed_space(mesh, k, 2)
    parts = sum(space.mass_matrix(2j, on=name) for name in groups)
    assert_close(parts.toarray(), space.mass_matrix(lambda x: 2j).toarray())
