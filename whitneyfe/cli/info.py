"""`whitneyfe info`: what a mesh file holds, and what is wrong with it."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from .._util.arrays import Array, listing
from ..errors import WhitneyError
from ..mesh.mesh import Mesh
from ..reference.exterior import permutation_signs
from .app import app

_CELLS = ("point", "line", "triangle", "tetrahedron")
_ENTITIES = ("vertex", "edge", "face")
_PLURALS = {"vertex": "vertices", "tetrahedron": "tetrahedra"}
_MOST_GROUPS = 40
_NEAR = 1e-8  # as a share of the mesh's diameter


@app.command()
def info(
    mesh: Annotated[Path, typer.Argument(help="The mesh file.", metavar="MESH")],
    file_format: Annotated[
        str | None, typer.Option("--format", help="The format, if the file does not show it.")
    ] = None,
    merge_points: Annotated[
        float | None, typer.Option(help="Merge points within this distance first.")
    ] = None,
    all_groups: Annotated[
        bool, typer.Option("--all-groups", help=f"List more than {_MOST_GROUPS} groups.")
    ] = False,
) -> None:
    """Describe a mesh: its size, topology, groups and data, and its faults.

    Points and cells are numbered from 0, in the order of the file.

    Examples:

    * `whitneyfe info part.msh`

    * `whitneyfe info scan.obj --merge-points 1e-6`
    """
    from ..io.reading import read_mesh

    found = read_mesh(mesh, file_format=file_format, merge_points=merge_points, check=False)
    rows = [("file", str(mesh)), *_sizes(found), *_contents(found, all_groups), *_faults(found)]
    encoding = sys.stdout.encoding or "utf-8"
    for label, value in rows:
        # A name from a file must not steer the terminal.
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
        print(f"{label:<22}{text.encode(encoding, 'backslashreplace').decode(encoding)}")


def _some(count: int, noun: str) -> str:
    return f"{count} {noun if count == 1 else _PLURALS.get(noun, noun + 's')}"


def _sizes(mesh: Mesh) -> Iterator[tuple[str, str]]:
    from ..io.reading.repair.diagnosis import count_pieces

    n, topology = mesh.dim, mesh.topology
    counts = [topology.count(k) for k in range(n + 1)]
    yield "dimension", f"{n}, in {mesh.embedding_dim}-D"
    yield "cells", _some(counts[n], _CELLS[n])
    unused = len(mesh.points) - counts[0]
    yield (
        "vertices",
        f"{counts[0]}" + (f", and {_some(unused, 'point')} in no cell" if unused else ""),
    )
    for k in range(1, n):
        yield f"{_ENTITIES[k]}s", str(counts[k])
    boundary = np.count_nonzero(topology.facet_valence() == 1)
    yield "boundary", _some(int(boundary), _ENTITIES[n - 1]) if boundary else "none"
    yield ("length", "area", "volume")[n - 1], f"{mesh.measure:.10g}"
    used = mesh.points[mesh.entities(0)[:, 0]]
    yield "bounds", " x ".join(f"[{axis.min():.6g}, {axis.max():.6g}]" for axis in used.T)
    lengths = np.linalg.norm(mesh.corners(mesh.entities(1))[1], axis=0)
    yield "edge lengths", f"{lengths.min():.3g} to {lengths.max():.3g}"
    yield "connected pieces", str(count_pieces(topology))
    yield "Euler characteristic", str(sum(counts[::2]) - sum(counts[1::2]))


def _contents(mesh: Mesh, all_groups: bool) -> Iterator[tuple[str, str]]:
    lines = [
        f"{name}: {_some(len(group.simplices), _CELLS[group.dim])}"
        + ("" if group.tag is None else f", tag {group.tag}")
        for name, group in mesh.groups.items()
    ]
    if not all_groups and len(lines) > _MOST_GROUPS:
        lines[_MOST_GROUPS:] = [f"and {len(lines) - _MOST_GROUPS} more; --all-groups lists them"]
    for i, line in enumerate(lines or ["none"]):
        yield "" if i else "groups", line
    yield "point data", _arrays(mesh.point_data)
    yield "cell data", _arrays(mesh.cell_data)


def _arrays(data: Mapping[str, Array]) -> str:
    names = [
        name + (f" ({values[0].size} components)" if values.ndim > 1 and values[0].size > 1 else "")
        for name, values in data.items()
    ]
    return ", ".join(names) or "none"


def _faults(mesh: Mesh) -> Iterator[tuple[str, str]]:
    from ..io.reading.repair.diagnosis import non_manifold

    yield "coincident points", _coincident(mesh)
    flat = mesh.degenerate_cells
    yield "degenerate cells", f"{len(flat)}: cells {listing(flat)}" if len(flat) else "none"
    places = []
    for k in reversed(range(mesh.dim)):
        if len(found := non_manifold(mesh.topology, k)):
            points = mesh.entities(k)[found[0]]
            where = ", ".join(f"{x:.6g}" for x in mesh.points[points].mean(axis=0))
            count = _some(len(found), _ENTITIES[k])
            places.append(f"{count}, the first with points {listing(points)} at ({where})")
    for i, place in enumerate(places or ["none"]):
        yield "" if i else "non-manifold places", place
    yield "orientable", _orientability(mesh)


def _coincident(mesh: Mesh) -> str:
    from ..io.reading.repair.building import count_coincident

    distance = float(f"{_NEAR * np.linalg.norm(np.ptp(mesh.points[mesh.entities(0)], axis=0)):.0e}")
    equal = count_coincident(mesh)
    try:
        near = count_coincident(mesh, distance)
    except WhitneyError:  # the mesh is graded down to that size
        near = equal
    if near > equal:
        return f"{near} lie within {distance:g} of others; --merge-points {distance:g} merges them"
    return f"{equal} equal others; --merge-points 0 merges them" if equal else "none"


def _orientability(mesh: Mesh) -> str:
    try:
        signs = mesh.orientation * permutation_signs(mesh.cells)
    except WhitneyError:
        branches = mesh.topology.facet_valence().max() > 2
        return "no, it branches" if branches else "no, it is one-sided"
    if not (against := np.count_nonzero(signs < 0)):
        return "yes"
    how = "negatively" if mesh.dim == mesh.embedding_dim else "against the rest"
    return f"yes, with {_some(int(against), 'cell')} listed {how}, which does no harm"
