"""The arrays of a pyvista dataset.

Run as a script, this reads a file and saves them. VTK's readers print, and crash on some damaged
files, so they get a process of their own, which imports nothing from this package.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

MAX_CELLS = 10**8


def dataset_arrays(dataset: Any) -> tuple[dict[str, Any], list[str]]:
    """Points, cells and data by name, and the names of the blocks of a composite dataset.

    The keys of the data start with "point:" or "cell:"; "blocks" is the block of each cell.
    """
    import pyvista

    leaves = [(name, leaf) for name, leaf in _leaves(dataset, "") if leaf.n_points]
    if (count := sum(leaf.n_cells for _, leaf in leaves)) > MAX_CELLS:
        raise OverflowError(f"it has {count:,} cells, past the limit of {MAX_CELLS:,}")
    grids = [leaf.cast_to_unstructured_grid() for _, leaf in leaves if leaf.n_cells]
    grids = grids or [pyvista.UnstructuredGrid()]
    firsts = np.cumsum([0] + [grid.n_points for grid in grids])
    arrays = {
        "points": [np.asarray(grid.points).reshape(-1, 3) for grid in grids],
        "types": [_array(grid.celltypes) for grid in grids],
        "sizes": [np.diff(_array(grid.GetCells().GetOffsetsArray())) for grid in grids if count],
        "nodes": [
            _array(grid.cell_connectivity) + at
            for grid, at in zip(grids, firsts, strict=False)
            if count
        ],
        "blocks": [np.full(grid.n_cells, i) for i, grid in enumerate(grids)],
    }
    for each in ("point", "cell"):
        tables = [getattr(grid, f"{each}_data") for grid in grids]
        for name in tables[0].keys():  # noqa: SIM118
            parts = [np.asarray(table[name]) for table in tables if name in table]
            if len(parts) == len(grids) and len({part.shape[1:] for part in parts}) == 1:
                arrays[f"{each}:{name}"] = parts
    joined = {key: np.concatenate(parts or [np.empty(0, int)]) for key, parts in arrays.items()}
    return joined, [name for name, leaf in leaves if leaf.n_cells]


def _array(values: Any) -> Any:
    return np.asarray(values, dtype=np.int64)


def _leaves(dataset: Any, name: str) -> list[tuple[str, Any]]:
    import pyvista

    if isinstance(dataset, pyvista.DataSet):
        return [(name, dataset)]
    named = isinstance(dataset, pyvista.MultiBlock)
    return [
        leaf
        for i, block in enumerate(dataset)
        if block is not None
        for leaf in _leaves(block, (named and dataset.get_block_name(i)) or name)
    ]


def _main(path: str, folder: str) -> None:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    report: dict[str, Any] = {}
    try:
        arrays, report["blocks"] = dataset_arrays(pyvista.get_reader(Path(path)).read())
        report["keys"] = list(arrays)
        np.savez(Path(folder) / "arrays.npz", *arrays.values())
    except Exception as error:
        report["failure"] = str(error) or type(error).__name__
    report["messages"] = window.GetOutput()
    (Path(folder) / "report.json").write_text(json.dumps(report, default=repr))


if __name__ == "__main__":
    _main(*sys.argv[1:])
