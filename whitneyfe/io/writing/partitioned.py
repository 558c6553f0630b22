"""One .pvtu file for a mesh that is spread over MPI ranks."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ..._util.mpi import communicator, together
from ...errors import WhitneyError
from ..atomic import replacing
from .grids import Grid
from .vtu import attribute, type_name, write_vtu

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def write_pvtu(
    path: Path, make_grid: Callable[[], Grid], compress: bool, comm: "Comm | None"
) -> None:
    """Each rank writes its piece <stem>_<rank>.vtu, and rank 0 the index.

    No old file is replaced until every rank has its new one ready.
    """
    ranks = communicator(comm)
    rank = ranks.Get_rank()
    pieces = [f"{path.stem}_{number}.vtu" for number in range(ranks.Get_size())]
    with together(ranks):
        grid = make_grid()
    declarations = _declarations(grid)
    if len(set(ranks.allgather(declarations))) > 1:
        raise WhitneyError(
            f"cannot write {path}: the ranks differ in the names of their fields, or in which "
            "are complex"
        )
    # These end from right to left: the ranks agree that all drafts are written, the drafts move
    # into place, and the ranks agree that they all did.
    with together(ranks), ExitStack() as drafts, together(ranks):
        if rank == 0:
            index = drafts.enter_context(replacing(path))
            index.write_text(_index(declarations, pieces))
        piece = drafts.enter_context(replacing(path.with_name(pieces[rank])))
        write_vtu(piece, grid, compress)


def _declarations(grid: Grid) -> str:
    """The XML that lists the arrays which every piece has."""
    sections = {
        "PPoints": {"Points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    lines = []
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            components = array.shape[1] if array.ndim == 2 else 1
            lines.append(
                f'<PDataArray type="{type_name(array)}" Name={attribute(name)} '
                f'NumberOfComponents="{components}"/>'
            )
        lines.append(f"</{section}>")
    return "\n".join(lines)


def _index(declarations: str, pieces: list[str]) -> str:
    """The text of the .pvtu file."""
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PUnstructuredGrid" version="1.0">',
        '<PUnstructuredGrid GhostLevel="0">',
        declarations,
        *(f"<Piece Source={attribute(piece)}/>" for piece in pieces),
        "</PUnstructuredGrid>",
        "</VTKFile>\n",
    ]
    return "\n".join(lines)
