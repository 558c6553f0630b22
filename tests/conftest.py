from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

# What `make test-quick` leaves out, as patterns for "file::function": files that start other
# programs, draw pictures or study convergence, and functions that take over a second in all.
SLOW = """
    cli/recovering/test_flux_command.py::*
    cli/test_paper.py::*
    cli/test_show.py::*
    io/reading/test_curved_and_periodic.py::*
    io/reading/test_generators.py::*
    io/reading/test_vtk.py::*
    mesh/geometry/polynomial/test_polynomial.py::*
    mesh/geometry/polynomial/test_slivers.py::*
    mesh/geometry/test_draping.py::*
    mesh/operators/projecting/test_sampling.py::*
    mesh/operators/projecting/test_thin_cells.py::*
    mesh/test_parallel.py::*
    paper/test_reference.py::*
    plugins/ngsolve/test_ngsolve_fields.py::*
    plugins/skfem/test_skfem_problems.py::*
    recovery/fitting/test_curvature.py::*
    recovery/fitting/test_geometries.py::*
    recovery/fitting/test_multilevel.py::*
    recovery/local/test_patch_fit.py::*
    recovery/reconstructing/test_awkward_meshes.py::*
    recovery/test_real_flows.py::*
    recovery/transferring/test_aligning.py::*
    recovery/transferring/test_curved.py::*
    test_manual.py::*
    viz/test_animation.py::*
    viz/test_backend.py::*
    viz/test_clarity.py::*
    viz/test_files.py::*
    viz/test_plot_curved.py::*
    *::test_a_field_is_transferred_onto_a_mesh_file
    *::test_a_field_looks_the_same_whatever_made_it
    *::test_a_mesh_one_cell_thick_gives_the_plane_field
    *::test_a_progress_bar_shows_on_a_terminal_alone
    *::test_a_single_layer_need_not_be_flat
    *::test_a_solenoidal_field_better_than_a_thin_plate_spline
    *::test_any_conforming_space_is_an_element
    *::test_any_contents_give_a_field_or_our_error
    *::test_any_corners_give_simplices_of_one_sign_or_a_refusal
    *::test_any_text_gives_a_field_or_a_clear_error
    *::test_any_text_gives_a_table_or_our_error
    *::test_automatic_smoothing_is_near_the_best
    *::test_betti_numbers
    *::test_cell_means_go_round
    *::test_closed_fits_of_noisy_data
    *::test_compiled_code_works_from_a_read_only_install
    *::test_conjugate_gradients_agree_with_the_direct_solver
    *::test_conjugate_gradients_find_what_is_undetermined
    *::test_curved_and_periodic
    *::test_demo
    *::test_every_degree_is_rendered
    *::test_ffcx_computes_the_mass_and_stiffness_matrices
    *::test_files_of_polyhedra
    *::test_ghost_cells_are_not_counted_twice
    *::test_high_degrees_are_stable
    *::test_huge_cells_and_lines_are_refused
    *::test_inconsistent_files_are_refused
    *::test_long_lines_by_iteration
    *::test_measured_integrals_are_kept_and_traces_are_continuous
    *::test_members_conform_and_their_weights_are_the_unknowns
    *::test_order_on_twisted_hexahedra
    *::test_pictures_of_a_conforming_space_of_another_span
    *::test_pictures_of_supports_and_basis_functions
    *::test_polygonal_faces_are_kept_and_converge
    *::test_polynomials_on_every_simplicial_file
    *::test_reconstruction_does_not_notice_the_seam
    *::test_sigma_for_each_component_and_complex_parts
    *::test_size_and_place_do_not_change_the_picture
    *::test_smooth_fields_converge_at_order_r
    *::test_subclasses_conform_and_jump_only_when_asked
    *::test_the_commuting_projection_on_real_meshes
    *::test_the_fine_mesh_holds_the_coarse_fields
    *::test_the_multilevel_solvers
    *::test_the_other_commands_take_them_too
    *::test_thin_layers_do_not_magnify_the_error_by_their_aspect
    *::test_traces_are_continuous_under_all_vertex_orders
    *::test_traces_that_disagree_are_averaged_with_a_warning
    *::test_walls_are_tight_and_balanced_cells_have_no_divergence
    *::test_what_meshio_writes_is_read_whole_or_refused
""".split()  # noqa: SIM905


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: matches a pattern of SLOW in tests/conftest.py")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        name = item.nodeid.removeprefix("tests/").partition("[")[0]
        if any(fnmatchcase(name, pattern) for pattern in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def slow_patterns():
    return SLOW


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def meshes():
    """The folder of public mesh files, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "meshes"
    if not folder.is_dir():
        pytest.skip("the folder ../shared/meshes is absent")
    return folder


@pytest.fixture
def rng():
    import numpy as np

    return np.random.default_rng(7)


@pytest.fixture
def command(capsys):
    """Run `whitneyfe` in this process: returns the status, the output and the error output."""
    from whitneyfe.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
