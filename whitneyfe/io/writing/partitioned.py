"""One .pvtu file for a mesh that is spread over MPI ranks."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..._util.mpi import communicator, together
from ...errors import WhitneyError
from ..atomic import replacing
from .grids import Grid
from .vtu import attribute, type_name, write_vtu


def _declarations(grid: Grid) -> str:
    """The arrays that every piece has."""
    sections = {"PPoints": {"Points": grid.points}}
    sections |= {"PPointData": grid.point_data, "PCellData": grid.cell_data}
    lines = []
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            size = array.shape[1] if array.ndim == 2 else 1
            lines.append(
                f'<PDataArray type="{type_name(array)}" Name={attribute(name)} '
                f'NumberOfComponents="{size}"/>'
            )
        lines.append(f"</{section}>")
    return "\n".join(lines)


def write_pvtu(path: Path, make_grid: Callable[[], Grid], compress: bool, comm: Any) -> None:
    """Each rank writes its piece <stem>_<rank>.vtu, and rank 0 the index.

    No old file is replaced until every rank has its new one ready.
    """
    comm = communicator(comm)
    pieces = [f"{path.stem}_{rank}.vtu" for rank in range(comm.Get_size())]
    with together(comm):
        grid = make_grid()
    if len(set(comm.allgather(_declarations(grid)))) > 1:
        raise WhitneyError(
            f"cannot write {path}: the ranks differ in the names of their fields, or in which "
            "are complex"
        )
    with together(comm), ExitStack() as drafts, together(comm):
        if comm.Get_rank() == 0:
            sources = "".join(f"<Piece Source={attribute(piece)}/>\n" for piece in pieces)
            drafts.enter_context(replacing(path)).write_text(
                '<?xml version="1.0"?>\n<VTKFile type="PUnstructuredGrid" version="1.0">\n'
                f'<PUnstructuredGrid GhostLevel="0">\n{_declarations(grid)}\n{sources}'
                "</PUnstructuredGrid>\n</VTKFile>\n"
            )
        draft = drafts.enter_context(replacing(path.with_name(pieces[comm.Get_rank()])))
        write_vtu(draft, grid, compress)
