"""`whitneyfe info`: what a mesh file or a saved field holds, and what is wrong with a mesh."""

import sys
from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np
import typer

from .._util.arrays import Array
from ..element.fields import Field
from ..errors import WhitneyError, listing
from ..mesh.field import MeshField
from ..mesh.geometry.base import traits_of
from ..mesh.mesh import Mesh, geometry_of
from ..mesh.space import is_continuous, trimmed_space
from ..reference.exterior import permutation_signs, subsets
from .app import command
from .common import derivative_name, space_name
from .options import (
    ELEMENTS,
    of_space,
)
from .source import MeshSource, is_saved_field

# A line of the description: its label and its text.
Row: TypeAlias = tuple[str, str]

# Names by dimension: of a cell, of a face of one, and of their measure.
_CELLS = ("point", "line", "triangle", "tetrahedron")
_ENTITIES = ("vertex", "edge", "face")
_MEASURES = {1: "length", 2: "area", 3: "volume"}
_PLURALS = {"vertex": "vertices", "tetrahedron": "tetrahedra"}

_LABEL_WIDTH = 22
# More groups than this are listed only if asked.
_MOST_GROUPS = 40
# Points nearly coincide within this fraction of the mesh's diameter.
_NEAR = 1e-8


@command
def info(
    mesh: Annotated[
        Path, typer.Argument(help="A mesh file, or a field saved as .npz.", metavar="FILE")
    ],
    *,
    all_groups: Annotated[
        bool, typer.Option("--all-groups", help=f"List more than {_MOST_GROUPS} groups.")
    ] = False,
    k: Annotated[
        int | None, of_space(f"Count the unknowns of this element. {ELEMENTS}", "--k", "-k")
    ] = None,
    r: Annotated[int | None, of_space("Count those of this order.", "--r", "-r")] = None,
    source: MeshSource,
) -> None:
    """Describe a mesh and its faults, or a saved field.

    For a mesh it gives the size, topology, groups and data; for a field also the element and the
    norms. Points and cells are numbered from 0, in the order of the file.

    Examples:

    * `whitneyfe info part.msh`

    * `whitneyfe info scan.obj --merge-points 1e-6`

    * `whitneyfe info flow.npz`
    """
    source = source.of(mesh)
    rows = [("file", str(mesh))]
    found = None
    if is_saved_field(mesh):
        field = _load(source)
        rows += _field(field)
        if isinstance(field, MeshField):
            found = field.mesh
        elif k is not None or r is not None:
            raise WhitneyError(f"--k and --r count unknowns on a mesh, and {mesh} has none")
    else:
        found = source.read(check=False)
    if found is not None:
        rows += [*_sizes(found), *_contents(found, all_groups), *_faults(found)]
        rows += _unknowns(found, k, r)
    for label, text in rows:
        print(f"{label:<{_LABEL_WIDTH}}{_printable(text)}")


def _load(source: MeshSource) -> Field | MeshField:
    from ..io.saved import load

    source.refuse("a saved field has its own geometry")
    return load(source.path)


def _field(u: Field | MeshField) -> Iterator[Row]:
    """The space of a saved field, and its size."""
    element = u.space.element if isinstance(u, MeshField) else u.space
    continuous = is_continuous(u.space) if isinstance(u, MeshField) else True
    n = element.simplex.n
    kind = "complex" if np.iscomplexobj(u.coefficients) else "real"
    place = "a mesh" if isinstance(u, MeshField) else f"one simplex of dimension {n}"
    yield "saved field", f"{_counted(u.space.value_size, f'{kind} component')}, on {place}"
    yield "space", f"k = {element.k}, r = {element.r}, {element.proxy}"
    yield "element", space_name(u.space)
    yield "unknowns", str(u.space.dim)
    yield "L2 norm", f"{u.norm():.9g}"
    if element.k < n:
        within = "" if continuous else ", within the cells"
        yield f"L2 norm of {derivative_name(element)} u", f"{u.d().norm():.9g}{within}"
    elif isinstance(u, MeshField):
        yield "total", f"{u.integrate():.12g}"
    if isinstance(u, Field):
        yield from _under("corners", [_coordinates(corner) for corner in element.simplex.vertices])


def _unknowns(mesh: Mesh, k: int | None, r: int | None) -> Iterator[Row]:
    """The size of the spaces that --k and --r ask about."""
    if k is None and r is None:
        return
    for degree in range(mesh.dim + 1) if k is None else [k]:
        space = trimmed_space(mesh, degree, 1 if r is None else r)
        label = f"k = {degree}, r = {space.r}"
        yield label, f"{_counted(space.dim, 'unknown')}: {space_name(space)}"


def _printable(text: str) -> str:
    """Text with escapes for what the terminal cannot show, or what would steer it."""
    escaped = "".join(c if c.isprintable() else ascii(c).strip("'") for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def _counted(count: int, noun: str) -> str:
    plural = _PLURALS.get(noun, noun + "s")
    return f"{count} {noun if count == 1 else plural}"


def _under(label: str, lines: list[str]) -> Iterator[Row]:
    """Several lines, of which the first has the label."""
    first, *others = lines or ["none"]
    yield label, first
    for line in others:
        yield "", line


def _used_points(mesh: Mesh) -> Array:
    return geometry_of(mesh).vertices_of(np.unique(mesh.cells))


def _extents(mesh: Mesh) -> Iterator[Row]:
    """The bounding box and the lengths of the edges, as far as the file's points show them."""
    points, of_nodes, of_chords = _used_points(mesh), "", ""
    if mesh.nodes is not None:
        points, of_nodes, of_chords = (
            np.concatenate(mesh.nodes),
            ", of the nodes",
            ", from end to end",
        )
    ranges = " x ".join(f"[{axis.min():.6g}, {axis.max():.6g}]" for axis in points.T)
    yield "bounds", ranges + of_nodes
    vertices = geometry_of(mesh).vertices_of(mesh.cells)
    lengths = [
        np.linalg.norm(vertices[:, end] - vertices[:, start], axis=1)
        for start, end in subsets(mesh.dim + 1, 2)
    ]
    yield "edge lengths", f"{np.min(lengths):.3g} to {np.max(lengths):.3g}{of_chords}"


def _coordinates(vector: Array) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in vector) + ")"


def _sizes(mesh: Mesh) -> Iterator[Row]:
    from ..io.reading.repair.diagnosis import count_pieces

    n = mesh.dim
    topology = mesh.topology
    counts = [topology.count(k) for k in range(n + 1)]
    yield "dimension", f"{n}, in {mesh.embedding_dim}-D"
    geometry = geometry_of(mesh)
    shape = traits_of(mesh.degree, mesh.radius, is_periodic=False)  # the shifts have their own row
    yield "cells", ", ".join([_counted(counts[n], _CELLS[n]), *shape])
    if shifts := [_coordinates(shift) for shift in geometry.shifts]:
        yield from _under("periodic shifts", shifts)
    corners = len(np.unique(mesh.cells))
    remark = f", joined from {corners} points" if corners > counts[0] else ""
    if unused := topology.point_count - corners:
        place = "in no cell" if mesh.nodes is None else "at no corner"
        remark += f", and {_counted(unused, 'point')} {place}"
    yield "vertices", f"{counts[0]}{remark}"
    for k in range(1, n):
        yield f"{_ENTITIES[k]}s", str(counts[k])
    boundary = len(topology.boundary_facets())
    yield "boundary", _counted(boundary, _ENTITIES[n - 1]) if boundary else "none"
    yield _MEASURES[n], f"{mesh.measure:.10g}"
    yield from _extents(mesh)
    yield "connected pieces", str(count_pieces(topology))
    # vertices - edges + faces - tetrahedra
    yield "Euler characteristic", str(sum(counts[::2]) - sum(counts[1::2]))


def _contents(mesh: Mesh, all_groups: bool) -> Iterator[Row]:
    lines = []
    for name, group in mesh.groups.items():
        tag = "" if group.tag is None else f", tag {group.tag}"
        lines.append(f"{name}: {_counted(len(group.simplices), _CELLS[group.dim])}{tag}")
    if not all_groups and len(lines) > _MOST_GROUPS:
        lines[_MOST_GROUPS:] = [f"and {len(lines) - _MOST_GROUPS} more; --all-groups lists them"]
    yield from _under("groups", lines)
    yield "point data", _arrays(mesh.point_data)
    yield "cell data", _arrays(mesh.cell_data)


def _arrays(data: Mapping[str, Array]) -> str:
    names = []
    for name, values in data.items():
        components = prod(values.shape[1:])
        names.append(f"{name} ({components} components)" if components > 1 else name)
    return ", ".join(names) or "none"


def _faults(mesh: Mesh) -> Iterator[Row]:
    yield "coincident points", _coincident(mesh)
    flat = mesh.degenerate_cells
    yield "degenerate cells", f"{len(flat)}: cells {listing(flat)}" if len(flat) else "none"
    if mesh.nodes is not None:
        bad = mesh.inverted_cells
        yield "inverted cells", f"{len(bad)}: cells {listing(bad)}" if len(bad) else "none"
    yield from _misfits(mesh)
    yield from _under("non-manifold places", _non_manifold_places(mesh))
    yield "orientable", _orientability(mesh)


def _misfits(mesh: Mesh) -> Iterator[Row]:
    """Where sound cells do not meet face to face, if anywhere."""
    if len(mesh.degenerate_cells) or len(mesh.repeated_cells) or len(mesh.inverted_cells):
        return
    try:
        mesh.require_sound()
    except WhitneyError as error:  # the only fault that is left
        yield "torn cells", str(error)
        return
    if len(folded := mesh.folded_cells):
        yield "folded cells", f"{len(folded)}: cells {listing(folded)} overlap their neighbours"
    if len(hanging := mesh.hanging_nodes):
        yield "hanging nodes", f"{len(hanging)}: points {listing(hanging)} lie inside a face"


def _coincident(mesh: Mesh) -> str:
    from ..io.reading.repair.building import count_coincident

    diameter = np.linalg.norm(np.ptp(_used_points(mesh), axis=0))
    # One digit, since the user is to type it.
    distance = float(f"{_NEAR * diameter:.0e}")
    equal = count_coincident(mesh)
    try:
        near = count_coincident(mesh, distance)
    except WhitneyError:  # the mesh is graded down to that size
        near = equal
    if near > equal:
        return f"{near} lie within {distance:g} of others; --merge-points {distance:g} merges them"
    return f"{equal} equal others; --merge-points 0 merges them" if equal else "none"


def _non_manifold_places(mesh: Mesh) -> list[str]:
    from ..io.reading.repair.diagnosis import non_manifold

    places = []
    for k in reversed(range(mesh.dim)):
        found = non_manifold(mesh.topology, k)
        if not len(found):
            continue
        points = mesh.entities(k)[found[0]]
        centre = geometry_of(mesh).vertices_of(points).mean(axis=0)
        count = _counted(len(found), _ENTITIES[k])
        places.append(f"{count}, the first with points {listing(points)} at {_coordinates(centre)}")
    return places


def _orientability(mesh: Mesh) -> str:
    try:
        signs_as_listed = mesh.orientation * permutation_signs(mesh.topology.ranks(mesh.cells))
    except WhitneyError:
        branches = mesh.topology.facet_valence().max() > 2
        return "no, it branches" if branches else "no, it is one-sided"
    negative = int(np.count_nonzero(signs_as_listed < 0))
    if not negative:
        return "yes"
    how = "against the rest" if geometry_of(mesh).is_embedded else "negatively"
    return f"yes, with {_counted(negative, 'cell')} listed {how}, which does no harm"
