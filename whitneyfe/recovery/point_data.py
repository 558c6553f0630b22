"""A form from the arrays that a mesh file holds on its points or cells."""

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_integer, as_numbers
from .._util.arrays import Array
from .._util.tolerances import SOLVE_ERROR, chunks
from ..errors import Phrase, WhitneyError, listing
from ..mesh.field import MeshField
from ..mesh.geometry.maps import transform
from ..mesh.mesh import Mesh, require_mesh
from ..mesh.space import MeshSpace, basis_of, trimmed_space
from ..reference.exterior import Proxy, resolve_proxy, value_size
from ..reference.quadrature import simplex_rule

Location: TypeAlias = Literal["points", "cells", "parents"]

# A further component is zero if it is this small beside the others, even in single precision.
_NEGLIGIBLE = 8 * float(np.finfo(np.float32).eps)
# Values on two sides of a seam are the same if they differ by this fraction of the largest.
_SAME_VALUE = 5 * SOLVE_ERROR
# The order in curved cells, unless a lower one holds the data exactly.
_HIGHEST_ORDER = 6


def from_data(
    mesh: Mesh,
    data: str | ArrayLike,
    *,
    on: Location | None = None,
    k: int | None = None,
    proxy: Proxy | None = None,
) -> MeshField:
    """The form that is linear between values at the points, or constant in each cell.

    Parameters
    ----------
    mesh : Mesh
        The cells.
    data : str or array
        The name of an array in ``mesh.point_data`` or ``mesh.cell_data``. Or else numbers (N,) or
        vectors (N, C), with a row for each point, cell or parent. On a plane mesh, vectors may have
        a third component of zero.
    on : {"points", "cells", "parents"}, optional
        What the rows belong to, where the name or their number leaves that open.
    k, proxy : optional
        What the values are, as in `project`. By default numbers are a scalar and vectors a 1-form.
        Whatever they are, the result can be projected into any space with as many values.

    Returns
    -------
    MeshField
        Its space is cell by cell, except for a scalar on the points. On an embedded mesh it is the
        tangential part of the vectors.

    Examples
    --------
    >>> mesh = wf.Mesh.box(2, 2)
    >>> wind = wf.from_data(mesh, mesh.points * [1, -1])
    >>> wf.project(wind, mesh, k=1, r=2, proxy="flux")([[0.3, 0.4]])
    array([[ 0.3, -0.4]])
    """
    require_mesh(mesh)
    if on is not None:
        as_choice(on, "on", get_args(Location))
    label = f"the data {data!r}" if isinstance(data, str) else "the data"
    if isinstance(data, str):
        data, on = named_data(mesh, data, on)
    values = as_numbers(data, label)
    if values.ndim not in (1, 2):
        raise WhitneyError(f"{label} must have shape (N,) or (N, C), not {values.shape}")
    values = values[:, None] if values.ndim == 1 else values
    on = _location(mesh, len(values), on)
    if k is None:
        k = mesh.dim - 1 if proxy == "flux" else int(values.shape[1] > 1)
    k = as_integer(k, "k", 0, mesh.dim)

    rows = _rows_of_cells(mesh, on)
    is_used = np.bincount(rows.ravel(), minlength=len(values)) > 0
    if len(gaps := np.flatnonzero(is_used & ~np.isfinite(values).all(axis=1))):
        raise WhitneyError(
            f"{label} are masked or not finite on {on} {listing(gaps)}; ",
            Phrase("`fit_values`", command="`whitneyfe fit-values`"),
            " takes values with gaps, and fills them",
        )
    size = value_size(mesh.dim, mesh.embedding_dim, k, resolve_proxy(mesh.dim, k, proxy))
    values = without_zero_components(np.where(is_used[:, None], values, 0), size, label)
    if values.shape[1] != size:
        raise WhitneyError(
            f"{label} have {values.shape[1]} components, but a form with k = {k} has {size} on "
            "this mesh",
            cure=[Phrase("pass another {}", "k"), Phrase("some of the columns", command="")],
        )
    if k == 0 and on == "points" and (scalar := _continuous(mesh, values[rows, 0])) is not None:
        return scalar
    space = trimmed_space(mesh, k, _order(mesh, k, on), proxy, conforming=False)
    return _cell_by_cell(space, values, rows)


def without_zero_components(values: Array, size: int, name: str) -> Array:
    """Vectors (N, 3) of a mesh with fewer coordinates, as (N, size). Others stay as they are."""
    if not 1 < size < values.shape[1] <= 3:
        return values
    sizes = np.abs(np.nan_to_num(values))
    if sizes[:, size:].max(initial=0) > _NEGLIGIBLE * sizes.max(initial=0):
        raise WhitneyError(
            f"{name} have a third component that is not zero, but the mesh is plane",
            cure=Phrase("pass the first two to leave it out", command="leave that one out"),
        )
    return values[:, :size]


def named_data(mesh: Mesh, name: str, on: Location | None) -> tuple[Array, Location]:
    """The array of this name, and what it is on."""
    stores: dict[Location, Array | None] = {
        "points": mesh.point_data.get(name),
        "cells": mesh.cell_data.get(name),
    }
    # The data of a parent are held by each of its cells.
    allowed = stores.keys() if on is None else ["points" if on == "points" else "cells"]
    found = [(data, at) for at, data in stores.items() if data is not None and at in allowed]
    if len(found) > 1:
        raise WhitneyError(
            f"{name!r} is both point and cell data; ",
            Phrase("pass {} or ", on="points"),
            Phrase("{}", on="cells"),
        )
    if not found:
        raise WhitneyError(
            f"the mesh has no data {name!r}{f' on its {on}' if on else ''}; its point data are "
            f"{list(mesh.point_data)}, and its cell data {list(mesh.cell_data)}"
        )
    return found[0]


def _location(mesh: Mesh, count: int, on: Location | None) -> Location:
    """What `count` rows belong to."""
    counts: dict[Location, int] = {"points": len(mesh.points), "cells": len(mesh.cells)}
    if mesh.parents is not None:
        counts["parents"] = int(mesh.parents.max()) + 1
    elif on == "parents":
        on = "cells"
    fitting = [at for at, size in counts.items() if size == count and on in (None, at)]
    if not fitting:
        sizes = ", ".join(f"{size} {at}" for at, size in counts.items() if on in (None, at))
        raise WhitneyError(f"the data have {count} rows, but the mesh has {sizes}")
    is_unsplit = fitting == ["cells", "parents"] and np.array_equal(
        _rows_of_cells(mesh, "cells"), _rows_of_cells(mesh, "parents")
    )
    if len(fitting) > 1 and not is_unsplit:
        raise WhitneyError(
            f"the mesh has {count} {' and as many '.join(fitting)}; ",
            Phrase("pass {} or ", on=fitting[0]),
            Phrase("{}", on=fitting[1]),
        )
    return fitting[0]


def _rows_of_cells(mesh: Mesh, on: Location) -> Array:
    """For each cell the rows (E, n+1) of its ascending points, or its one row (E, 1)."""
    if on == "points":
        return mesh.entities(mesh.dim)
    if on == "parents" and mesh.parents is not None:
        return mesh.parents[:, None]
    return np.arange(len(mesh.cells))[:, None]


def _continuous(mesh: Mesh, at_corners: Array) -> MeshField | None:
    """The conforming scalar with these values (E, n+1); None if they jump across a seam."""
    space = trimmed_space(mesh, 0, 1)
    coefficients = np.empty(space.dim, at_corners.dtype)
    coefficients[space.cell_dofs] = at_corners
    jump = np.abs(coefficients[space.cell_dofs] - at_corners).max()
    return space.field(coefficients) if jump <= _SAME_VALUE * np.abs(at_corners).max() else None


def _order(mesh: Mesh, k: int, on: Location) -> int:
    """The least order that holds the data. Pulled back, they gain the degree of k tangents."""
    if k == 0:
        return 1
    if mesh.radius is not None:
        return _HIGHEST_ORDER
    return min(1 + (on == "points") + k * (mesh.degree - 1), _HIGHEST_ORDER)


def _cell_by_cell(space: MeshSpace, values: Array, rows: Array) -> MeshField:
    """The member whose pull-back in each cell is nearest to that of the data."""
    basis = basis_of(space)
    points, weights = simplex_rule(space.mesh.dim, 2 * basis.local.degree)
    roots = np.sqrt(weights)[:, None]
    table = basis.local.tabulate(points).swapaxes(1, 2) * roots[..., None]
    inverse = np.linalg.pinv(table.reshape(-1, basis.local.size))
    mixing = roots * (points if rows.shape[1] > 1 else 1.0)
    coefficients = np.empty((len(rows), basis.local.size), values.dtype)
    for cells in chunks(len(rows), len(points) * basis.value_size):
        pull = basis.maps(points, cells).pull(space.k, space.proxy)
        components = transform(pull, mixing @ values[rows[cells]])
        coefficients[cells] = components.reshape(len(components), -1) @ inverse.T
    return space.field(coefficients.ravel())
