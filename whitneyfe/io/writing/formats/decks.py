"""Formats that are tables of text: Abaqus and CalculiX, Nastran, Kratos, OFF and SU2."""

import re
from pathlib import Path

import numpy as np

from ...._util.arrays import Array
from ...._util.tolerances import chunks
from ....errors import WhitneyError
from ..grids import AXES, Grid, linear_type
from .layers import LAST_NUMBER, layers

# By the dimension of the cells and the number of coordinates.
_ABAQUS_TYPES = {(1, 3): "B31", (2, 2): "CPS3", (2, 3): "S3", (3, 3): "C3D4"}
# By dimension.
_NASTRAN_CARDS = {1: "CROD", 2: "CTRIA3", 3: "CTETRA"}
_KRATOS_SHAPES = {1: "Line3D2", 2: "Triangle3D3", 3: "Tetrahedra3D4"}
# The characters of a coordinate. CalculiX passes over any further ones.
_ABAQUS_WIDTH = 20
_NASTRAN_WIDTH = 16
# Rounding may move a point by this fraction of the width of the mesh.
_ROUNDING_ERROR = 1e-6


def lines(pattern: str, *columns: Array) -> str:
    """A line for each row of the arrays side by side, which fills the % fields of the pattern."""
    texts = []
    for part in chunks(len(columns[0]), pattern.count("%")):
        table = np.column_stack([column[part].astype(object) for column in columns])
        texts.append(f"{pattern}\n" * len(table) % tuple(table.ravel()))
    return "".join(texts)


def _numbers(rows: Array) -> Array:
    return np.arange(1, len(rows) + 1)


def _fitted(points: Array, width: int) -> Array:
    """The coordinates as text with a decimal point, and as many digits as the width allows."""

    def text(value: float) -> str:
        digits = 17
        while len(result := re.sub("(E.)0", r"\1", f"{value:#.{digits}G}")) > width:
            digits -= len(result) - width
        return result

    texts = np.vectorize(text, [object])(points)
    if np.abs(texts.astype(float) - points).max() > _ROUNDING_ERROR * np.ptp(points, axis=0).max():
        raise WhitneyError(
            f"coordinates of {width} characters would alter the cells; move the mesh nearer to "
            "the origin, or use .msh"
        )
    return texts


def _words(names: list[str]) -> list[str]:
    """The names in letters, digits, _ and -, a letter first, and distinct in upper case too."""
    words: dict[str, str] = {}
    for name in names:
        word = re.sub(r"^(?![A-Za-z])", "G", re.sub(r"[^\w-]", "_", str(name), flags=re.ASCII))[:64]
        while word.upper() in words:
            word += "_"
        words[word.upper()] = word
    return list(words.values())


def write_abaqus(path: Path, grid: Grid) -> None:
    """Groups of cells become sets of elements, and the others sets of nodes."""
    points = _fitted(grid.coordinates(2 if grid.dim == 2 else AXES), _ABAQUS_WIDTH)
    sets = {}
    for m, layer in layers(grid).items():
        for name, inside in layer.members.items():
            sets[name] = ("ELSET", inside) if m == grid.dim else ("NSET", layer.simplices[inside])
    with path.open("w") as file:
        file.write("*HEADING\nwhitneyfe\n*NODE\n")
        file.write(lines("%d" + ", %s" * points.shape[1], _numbers(points), points))
        file.write(f"*ELEMENT, TYPE={_ABAQUS_TYPES[grid.dim, points.shape[1]]}\n")
        file.write(lines("%d" + ", %d" * (grid.dim + 1), _numbers(grid.cells), grid.cells + 1))
        for word, (kind, numbers) in zip(_words(list(sets)), sets.values(), strict=True):
            file.write(f"*{kind}, {kind}={word}\n" + lines("%d,", np.unique(numbers) + 1))


def write_nastran(path: Path, grid: Grid) -> None:
    """Bulk data, in which the property of a cell is the tag of its group."""
    if max(len(grid.points), len(grid.cells)) > LAST_NUMBER:
        raise WhitneyError("its numbers of points and cells have at most eight digits; use .msh")
    points = _fitted(grid.points, _NASTRAN_WIDTH)
    properties = layers(grid)[grid.dim].labels()
    card = f"{_NASTRAN_CARDS[grid.dim]:8}" + "%-8d" * (grid.dim + 3)
    with path.open("w") as file:
        file.write("$ whitneyfe\nBEGIN BULK\n")
        file.write(lines("GRID*   %-32d%16s%16s\n*       %16s", _numbers(points), points))
        file.write(lines(card, _numbers(grid.cells), properties, grid.cells + 1) + "ENDDATA\n")


def write_kratos(path: Path, grid: Grid) -> None:
    """A model part of Kratos's generic elements, which its solvers replace by their own."""
    element = f"Element{grid.coordinates(2).shape[1]}D{grid.dim + 1}N"
    with path.open("w") as file:
        file.write("Begin Properties 0\nEnd Properties\n\nBegin Nodes\n")
        file.write(lines("%d %r %r %r", _numbers(grid.points), grid.points))
        # The comment is for meshio, which takes any other name for the wrong shape.
        file.write(f"End Nodes\n\nBegin Elements {element} // {_KRATOS_SHAPES[grid.dim]}\n")
        file.write(lines("%d 0" + " %d" * (grid.dim + 1), _numbers(grid.cells), grid.cells + 1))
        file.write("End Elements\n")


def write_off(path: Path, grid: Grid) -> None:
    """Triangles, without the comment of meshio's at which gmsh stops."""
    header = f"OFF\n{len(grid.points)} {len(grid.cells)} 0\n"
    path.write_text(header + lines("%r %r %r", grid.points) + lines("3 %d %d %d", grid.cells))


def write_su2(path: Path, grid: Grid) -> None:
    """Groups of facets become markers, and so does the rest of the boundary, as SU2 demands."""
    n = grid.dim
    points = grid.coordinates(n)
    if points.shape[1] > n:
        raise WhitneyError("the format has no surfaces in space; use .vtu")
    facets = layers(grid, with_boundary=True)[n - 1]
    labels, names = facets.numbered()
    with path.open("w") as file:
        file.write(f"NDIME= {n}\nNELEM= {len(grid.cells)}\n")
        file.write(lines(f"{linear_type(n).vtk_number}" + " %d" * (n + 1), grid.cells))
        file.write(f"NPOIN= {len(points)}\n" + lines(" ".join(["%r"] * n), points))
        file.write(f"NMARK= {len(names)}\n")
        for label, word in enumerate(_words(names), 1):
            rows = facets.simplices[labels == label]
            file.write(f"MARKER_TAG= {word}\nMARKER_ELEMS= {len(rows)}\n")
            file.write(lines(f"{linear_type(n - 1).vtk_number}" + " %d" * n, rows))
