"""The means of fields over the cells before they were split, as a table."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..._util.arrays import Array
from ..._util.tolerances import chunks
from ...mesh.geographic import to_degrees, to_east_north
from ...mesh.mesh import Mesh, geometry_of
from ...reference.quadrature import simplex_rule
from ..atomic import replacing
from ..writing.arrays import real_arrays, with_free_names

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}

# A spreadsheet would run a name that begins with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@")


def centroids(mesh: Mesh) -> Array:
    """The mean position (parents, d) in each parent or cell; NaN if it has no cells."""
    geometry = geometry_of(mesh)
    points, rule_weights = simplex_rule(mesh.dim, 1 + geometry.extra_degree)
    parents = np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents
    moments = np.zeros((parents.max() + 1, mesh.embedding_dim))
    measures = np.zeros((len(moments), 1))
    for cells in chunks(len(parents), len(points) * mesh.embedding_dim):
        weights = geometry.maps(points, cells).measures * rule_weights
        positions = geometry.positions(points, cells)
        np.add.at(moments, parents[cells], np.einsum("eq,eqj->ej", weights, positions))
        np.add.at(measures, parents[cells], weights.sum(axis=1, keepdims=True))
    with np.errstate(invalid="ignore"):
        return moments / measures


def write_means(path: Path, mesh: Mesh, means: Mapping[str, Array]) -> None:
    """Write a row for each parent: its number, its centroid, and the `means` (parents, ...)."""
    columns = real_arrays(with_free_names(_columns(mesh, means), ()))
    names = [f"'{name}" if name.startswith(_FORMULA_MARKS) else name for name in columns]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter=DELIMITERS[path.suffix.lower()], lineterminator="\n")
        table.writerow(names)
        for rows in chunks(len(columns["cell"]), len(columns)):
            table.writerows(zip(*(array[rows].tolist() for array in columns.values()), strict=True))


def _columns(mesh: Mesh, means: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
    centres = centroids(mesh)
    yield "cell", np.arange(len(centres))
    yield from zip("xyz", centres.T, strict=False)
    is_globe = mesh.radius is not None and mesh.dim == 2
    # Any place will do for a parent without cells, whose values are NaN.
    is_there = np.where(np.isnan(centres[:, 0]), np.nan, 1.0)
    places = np.where(np.isnan(centres), 1.0, centres)
    if is_globe:
        yield from zip(("longitude", "latitude"), is_there * to_degrees(places), strict=True)
    for name, values in means.items():
        if values.ndim == 1:
            yield name, values
            continue
        yield from zip((f"{name}_{axis}" for axis in "xyz"), values.T, strict=False)
        if is_globe:
            parts = is_there * to_east_north(places, np.nan_to_num(values))
            yield from zip((f"{name}_east", f"{name}_north"), parts, strict=True)
