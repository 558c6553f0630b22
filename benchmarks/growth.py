"""From 105,456 to 1,053,696 tetrahedra, and the cost of the first compilation."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cube import cube, field, random_points
from harness import THREADS, Run, measure, once, row, show, traced_memory

import whitneyfe as wf


def _stages(mesh, folder):
    path = Path(folder) / f"{len(mesh.cells)}.vtu"
    wf.write(path, mesh)
    points, u = random_points(10 * len(mesh.cells)), wf.project(field, mesh, 1, 2, workers=THREADS)

    def topology():
        fresh = wf.Mesh(mesh.points, mesh.cells)
        return [len(fresh.entities(k)) for k in range(4)]

    def locate():
        vars(mesh).pop("locator", None)
        return len(mesh.locate(points, workers=THREADS))

    return {
        "reading a .vtu": lambda: len(wf.read_mesh(path).cells),
        "topology": topology,
        "projection, k = 1, r = 3": lambda: wf.project(field, mesh, 1, 3, workers=THREADS).space,
        "location, 10 points a cell": locate,
        "export, k = 1, r = 2": lambda: wf.write(Path(folder) / "u.vtu", u),
    }


def tenfold():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_stages(cube(divisions), folder) for divisions in (26, 56))
        for name in small:
            runs = measure(small[name], large[name], repeats=5)
            # The resident size moves by pages that malloc reuses, too coarse for the small mesh.
            one, ten = (
                Run(run.seconds, traced_memory(stages[name]), None)
                for run, stages in zip(runs, (small, large), strict=True)
            )
            time, memory = ten.seconds / one.seconds, ten.megabytes / one.megabytes
            figure = f"{time:.1f}x the time, {memory:.1f}x the memory"
            met = max(time, memory) <= 12
            row(f"10^6 cells: {name}", show(ten), f"10^5: {show(one)}", figure, "12x", met)


def footprint():
    box = cube(56)
    run = once(lambda: wf.project(field, wf.Mesh(box.points, box.cells), 1, 3, workers=THREADS))
    mesh = run.result.mesh
    held = [mesh.points, mesh.cells, run.result.coefficients]
    held += [table(k) for k in range(4) for table in (mesh.entities, mesh.topology.cell_entities)]
    size = np.sum([array.nbytes for array in held]) / 1e6
    ratio, work = run.megabytes / size, "Peak memory of `project` from arrays, 10^6 cells"
    limit = f"mesh, topology and result: {size:.0f} MB"
    row(work, show(run), limit, f"{ratio:.2f}x", "at most 3x", ratio <= 3)


def compilation():
    script = "import whitneyfe as wf; wf.project(abs, wf.Mesh.box(3, 2), 1, 2)([[0.1, 0.2, 0.3]])"
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        command = [sys.executable, "-c", script]
        first, later = (
            once(lambda: subprocess.run(command, env=environment, check=True)).seconds for _ in "12"
        )
    work = "A new process that locates and evaluates"
    figure = f"{first - later:.1f} s to compile"
    row(work, f"first: {first:.2g} s", f"cached: {later:.2g} s", figure, "seconds", first < 15)


CASES = [tenfold, footprint, compilation]
