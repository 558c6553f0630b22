"""The coefficient of a mass matrix: a scalar or a tensor, as a constant or a function."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...._util.arguments import as_numbers, require_finite
from ...._util.arrays import Array
from ....element.forms import ByCell
from ....errors import WhitneyError
from ...parts.selection import Faces
from .cell_form import CellForm, Piece, naming, pieces_of

PlainCoefficient: TypeAlias = ArrayLike | Callable[[Array], Any] | None
Coefficient: TypeAlias = PlainCoefficient | ByCell | Mapping[Any, PlainCoefficient | ByCell]


def in_each_cell(coefficient: object, count: int, size: int) -> Array:
    """A constant, or one for each of `count` cells, as (count,) or (count, C, C)."""
    values = as_numbers(1.0 if coefficient is None else coefficient, "the coefficient")
    if values.shape not in ((), (count,), (size, size), (count, size, size)):
        raise WhitneyError(
            f"the coefficient must be a number or a tensor ({size}, {size}), one of those for each "
            f"of the {count} cells, or a callable; it has shape {values.shape}"
        )
    require_finite(np.atleast_1d(values), "the coefficient")
    return np.broadcast_to(values, (count, size, size) if values.ndim > 1 else count)


def as_tensors(function: Callable[..., Any], size: int) -> Callable[..., Array]:
    """A function that gives the C^2 entries of the tensor, for one that gives it or a scalar."""

    def flattened(x: Array, *cells: Array) -> Array:
        values = as_numbers(function(x, *cells), "the values of the coefficient")
        if values.shape in ((size, size), (len(x), size, size)):
            return values.reshape(*values.shape[:-2], -1)
        if values.shape not in ((), (len(x),), (len(x), 1)):
            raise WhitneyError(
                f"the coefficient returned shape {values.shape} for {len(x)} points; it must "
                f"return (P,) or (P, {size}, {size})"
            )
        return values.reshape(*values.shape[:1], 1) * np.eye(size).ravel()

    return flattened


def resolve_coefficient(coefficient: Coefficient, faces: Faces, size: int) -> Array | CellForm:
    """A constant (F,) or (F, C, C) for each of the faces if that will do, or else its entries."""
    pieces, labels = pieces_of(coefficient, faces, "the coefficient")
    count = len(faces.geometry.topology.cells)
    if any(callable(piece.given) for piece in pieces):
        functions = [_as_function(piece, count, size) for piece in pieces]
        return CellForm(functions, labels, faces, size * size)

    tables = [naming(piece, in_each_cell, piece.given, count, size) for piece in pieces]
    shape = (size, size) if any(table.ndim > 1 for table in tables) else ()
    values = np.empty((len(labels), *shape), np.result_type(float, *tables))
    for number, table in enumerate(tables):
        chosen = table[faces.cells[labels == number]]
        is_narrower = chosen.ndim < values.ndim
        values[labels == number] = chosen[:, None, None] * np.eye(size) if is_narrower else chosen
    return values


def _as_function(piece: Piece, count: int, size: int) -> Piece:
    if callable(piece.given):
        return piece._replace(given=as_tensors(piece.given, size))
    table = naming(piece, in_each_cell, piece.given, count, size)
    return piece._replace(given=as_tensors(lambda _, cells: table[cells], size), takes_cells=True)
