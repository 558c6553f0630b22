import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from helpers import assert_close, rough_box

import whitneyfe as wf

HERE = Path(__file__).parent


@pytest.mark.parametrize("ranks", [2, 3])
def test_mpi_ranks_agree_with_the_serial_result(ranks, tmp_path):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-launcher", "fork", "-iface", "lo"]
    # The ranks talk through shared memory and loopback alone.
    local = {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "UCX_TLS": "self,sm"}
    # They import the same package as this process.
    path = os.pathsep.join(map(str, [HERE.parent, Path(wf.__file__).parents[1]]))
    result = subprocess.run(
        [*launcher, "-n", str(ranks), sys.executable, HERE / "ranks.py", tmp_path],
        env={**os.environ, **local, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    grid = pv.read(tmp_path / "u.pvtu")
    assert grid.n_cells == 162 and len(list(tmp_path.iterdir())) == ranks + 1
    assert_close(grid["E & B"], grid.points**2)


def test_a_dask_cluster_evaluates_the_form(tmp_path):
    from distributed import Client, LocalCluster

    mesh, caller = rough_box(3, 3), os.getpid()

    def elsewhere(x):
        assert os.getpid() != caller
        return np.sin(x)

    def failing(x):
        raise RuntimeError("the solver diverged")

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        for method in ("weighted", "commuting"):
            u = wf.project(elsewhere, mesh, 1, 2, method=method, executor=executor)
            assert_close(
                u.coefficients, wf.project(np.sin, mesh, 1, 2, method=method).coefficients, 1e-13
            )
        with pytest.raises(RuntimeError, match="the solver diverged"):
            wf.project(failing, mesh, 1, 2, executor=executor)
        with pytest.raises(wf.WhitneyError, match="not finite at the point"):
            wf.project(lambda x: x * np.nan, mesh, 1, 2, executor=executor)


def test_a_small_mesh_still_gives_an_executor_many_tasks():
    calls = []
    with ThreadPoolExecutor(2) as executor:
        wf.project(lambda x: calls.append(1) or x, wf.Mesh.box(3, 3), 1, 2, executor=executor)
    assert len(calls) >= 64
