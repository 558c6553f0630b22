"""Tables of measured weights, one support to a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arguments import as_choice
from ..._util.arrays import Array
from ...errors import WhitneyError, warn
from ..atomic import PathLike, as_path, naming_file
from .content import Numbers, read_numbers, warn_of_fill_values
from .numbers import MARKS, DecimalMark
from .quantities import Wanted
from .text import read_texts, shown

__all__ = ["Table", "Wanted", "read_columns", "read_table"]


@dataclass(frozen=True, eq=False)
class Table:
    r"""M measured weights and their supports, as `read_table` returns them.

    One of `vertices` and `entities` is None. The arrays are read-only, and ``len(table)`` is M.

    Attributes
    ----------
    vertices : (M, k+1, d) array or None
        By row, vertex and axis, the coordinates of each support. The order of its vertices is
        its orientation.
    entities : (M, k+1) int array or None
        By row and vertex, the numbers of each support's points, as written.
    values : (M,) array
        The measurement in each row; NaN means not measured. Complex if the table has real and
        imaginary parts.
    sigma : (M,) array or None
        Standard deviations: 0 or more where there is a value, and NaN where there is none.
    lines : (M,) int array
        The line of the file, counted from 1, on which each row begins.
    names : list of str
        The name of each quantity that was read. `read_table` reads one. The commands read V, and
        their `values` and `sigma` are (M, V).
    directions : (M, C) array or None
        The direction along which each row was measured. Only the commands read any.
    has_cells : bool
        Whether `entities` (M, 1) are the numbers of cells. Only the commands read those.
    in_degrees : bool
        Whether `vertices` (M, 1, 2) are longitudes and latitudes. Only the commands read those.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("edges.csv").write_text("p0,p1,value,sigma\n0,1,2.5,0.1\n1,2,,\n")
    >>> table = wf.read_table("edges.csv")
    >>> table.entities.tolist()
    [[0, 1], [1, 2]]
    >>> table.values, table.sigma
    (array([2.5, nan]), array([0.1, nan]))
    >>> table.lines.tolist()
    [2, 3]
    """

    vertices: Array | None
    entities: Array | None
    values: Array
    sigma: Array | None
    lines: Array
    names: Sequence[str] = ("value",)
    directions: Array | None = None
    has_cells: bool = False
    in_degrees: bool = False

    @property
    def k(self) -> int:
        r"""The dimension of each support: 0 for points, 1 for segments, 2 for triangles.

        >>> from pathlib import Path
        >>> _ = Path("segments.csv").write_text("x0,y0,x1,y1,value\n0,0,1,0,2.5\n")
        >>> wf.read_table("segments.csv").k
        1
        """
        supports = self.entities if self.vertices is None else self.vertices
        return int(np.asarray(supports).shape[1]) - 1

    def __len__(self) -> int:
        return len(self.values)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    value: str | None = None,
) -> Table:
    r"""Read measurements from a text table with a header and one support in each row.

    The columns are coordinates (x0, y0, x1, y1, ...) or point numbers (p0, p1, ...), then
    "value" and perhaps "sigma", in any order and letter case. Other columns are ignored.

    Parameters
    ----------
    path : str or path
        The file. Its cells are separated by commas, semicolons, tabs, bars or spaces.
    encoding : str, optional
        Python's name for the encoding of the file. It is needed only to match a `value` with
        accents in a code page other than Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, for a table whose numbers leave it open, as "1,234" does.
    value : str, optional
        The name of the column of measurements, if it is not "value".

    Returns
    -------
    Table
        The supports and the measurements, in the order of the rows.

    Raises
    ------
    WhitneyError
        If the file is missing, has no header, or holds a row that is wrong or ambiguous.

    Notes
    -----
    **Columns.** Vertices are numbered from 0 or from 1, so "x1, x2" is a segment on a line. Point
    numbers may also be called n, v, node, point or vertex. Numbered coordinates take precedence
    over point numbers, and over a plain "x, y". A complex value has the columns "real, imag" or
    "re, im", alone or joined to its name, as in "value_re" or "Im(value)". The standard deviation
    may also be "value_sigma" or the Greek letter, and every row with a value then needs one. Spaces
    and underscores do not matter. A name may carry a unit, as in "X_0 [m]", which is never
    converted.

    **Text.** The file may be UTF-8, UTF-16, UTF-32 or a legacy code page, and cells may be in
    double quotes. Numbers may group their thousands by commas, points, spaces or apostrophes, and
    may have Fortran's exponents. An empty cell means not measured, and so do NaN, NA, N/A, #N/A,
    null, none, missing, a dash, a point and a question mark. Titles, a row of units, blank rows,
    rules and a repeated header are skipped. So are lines that start with ``#``, ``%``, ``//`` or
    ``!``, and remarks after a space and ``#``. The header may itself be a comment.

    **Errors** name the line wherever a guess could give a wrong number. That includes "1,234" when
    no other number shows the decimal mark, a row whose cells cannot be matched to the columns, and
    cells such as "inf", "<0.1" or "#DIV/0!". Between spaces, write NaN in an empty cell that is not
    the last. A warning tells of a footer that is left out, a row that ends early, a label that
    starts like a comment, a likely fill value such as -9999, and units that disagree.

    **Limits.** A file has at most 2 GiB. The header lies within its first 1,000 lines and 200,000
    characters, and has at most 20,000 characters itself. Save a spreadsheet as CSV first.

    **The commands** fit-values, from-fluxes and reconstruct read more than this function does. The
    first two take several values in a row. A name that no column has stands for those that add x,
    y, z or a number to it, as in "Ux", "U_1" or ParaView's "U:0". By default they look for "value",
    and then for "u, v, w" or "flux". ParaView's "Points:0" is a coordinate, and "Ux_sigma" holds
    for one value alone. A polygon has up to 100 points. A smaller one leaves the rest empty, or
    writes -1 there, or 0 if points count from 1. On a sphere, fit-values takes "lon, lat" in
    degrees for a point, and a vector is then east and north.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("survey.csv").write_text("x0;y0;x1;y1;Flow\n0;0;1;0;2,5\n1;0;1;0,5;-1\n")
    >>> table = wf.read_table("survey.csv", value="flow")
    >>> table.vertices[1]
    array([[1. , 0. ],
           [1. , 0.5]])
    >>> table.values
    array([ 2.5, -1. ])
    """
    wanted = Wanted(() if value is None else [value], is_extended=False)
    table = read_columns(path, wanted, encoding, decimal)
    sigma = None if table.sigma is None else table.sigma[:, 0]
    return replace(table, values=table.values[:, 0], sigma=sigma)


def read_columns(
    path: PathLike, wanted: Wanted, encoding: str | None, decimal: DecimalMark | None
) -> Table:
    """Like `read_table`, with values (M, V) for the V quantities that are `wanted`.

    The point numbers of the smaller polygons are padded with -1.
    """
    file = as_path(path)
    if decimal is not None:
        as_choice(decimal, "decimal", list(MARKS))
    for argument, name in ("encoding", encoding), ("value", wanted.first):
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise WhitneyError(f"must be a name, not {name!r}", argument=argument)
    with naming_file("read", file):
        refusals = []
        for text in read_texts(file, encoding):
            try:
                return _as_table(read_numbers(text, wanted, decimal))
            except WhitneyError as error:
                refusals.append(error)
        raise refusals[0]


def _as_table(numbers: Numbers) -> Table:
    header = numbers.header
    vertices, entities = numbers.supports()
    values = numbers.values()
    sigma = numbers.sigma(~np.isnan(values))
    names = [quantity.name for quantity in header.quantities]
    header.warn_of_units()
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            warn(f"the column {shown(name)} is empty, and counts as not measured")
        warn_of_fill_values(column, numbers.lines)
    return Table(
        *(vertices, entities, values, sigma, numbers.lines, names),
        directions=numbers.of(header.directions) if header.directions else None,
        has_cells=header.names[header.supports[0]].stem == "cell",
        in_degrees=header.in_degrees,
    )
