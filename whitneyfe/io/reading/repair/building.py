"""From the content of a file to a simplicial mesh."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...._util.arguments import as_numbers, require_finite
from ...._util.arrays import Array
from ....errors import Phrase, WhitneyError
from ....mesh.mesh import Mesh, geometry_of
from ....mesh.polytopes.owner import extended
from ....mesh.polytopes.polygons import has_repeats
from ....mesh.topology.entities import first_equal
from ....mesh.topology.groups import Group
from ..source import CellBlock, FileMesh, NamedSet, damaged
from .curving import lagrange_nodes, welded_nodes
from .links import read_links, require_joined, shifts_of
from .naming import name_groups
from .parents import data_rows, marked_ghosts, number_parents
from .polyhedra import as_polyhedra
from .splitting import Layer, split_layer
from .welding import weld

# Larger coordinates come from damaged bytes, and their powers would overflow.
MAX_COORDINATE = 1e50


def assemble(
    source: FileMesh,
    tolerance: float | None,
    check: bool,
    curved: bool = False,
    periodic: bool = False,
) -> Mesh:
    """Weld, split and name, and add what was repaired to ``source.warnings``."""
    points = _checked_points(source)
    _check_references(source, len(points))
    n = max(block.dim for block in source.blocks)
    bends = any(block.is_of_higher_order for block in source.blocks if block.dim == n)
    if not curved and (bends or source.curved):
        source.warn(
            "its higher-order cells are taken as straight, from their corners",
            cure=Phrase("{} keeps the shape of simplices", curved=True),
        )
    links = read_links(source) if periodic else []
    blocks, point_sets = _welded_corners(source, points, tolerance)
    if tolerance is None:
        _refuse_ghosts(source, points, [block for block in blocks if block.dim == n])
    layers = _split_by_dimension(source, points, blocks, is_welded=tolerance is not None)

    top = layers[n]
    is_first = top.firsts == np.arange(len(top.firsts))
    cells = top.simplices[is_first]
    owners = top.owners[is_first]
    _require_cells(cells, tolerance)
    parents = number_parents(source, top, owners, check)
    rows = data_rows(source, top)[owners]
    points = extended(points, top.new_points)
    on_points = {name: _native(data) for name, data in source.point_data.items()}
    nodes = lagrange_nodes(source, points, cells, owners) if curved else None
    if nodes is not None and tolerance is not None:
        nodes = welded_nodes(nodes, points, cells, tolerance)
    mesh = Mesh(
        points,
        cells,
        groups=name_groups(layers, source.cell_sets, point_sets, cells),
        point_data={name: extended(data, top.new_points) for name, data in on_points.items()},
        cell_data={name: _native(data)[rows] for name, data in source.cell_data.items()},
        parents=parents,
        check=False,
        nodes=nodes,
        shifts=shifts_of(links, points) if links else None,
    )
    if source.is_on_sphere:
        mesh = mesh.on_sphere(1.0)
    if links:
        require_joined(mesh, links)
    _report_left_out(source, mesh, layers)
    if source.in_pieces and tolerance is None and (count := count_coincident(mesh)):
        source.warn(
            f"its pieces are not joined, though {count:,} points coincide with others",
            cure=Phrase("{} joins them", merge_points=0),
        )
    if check:
        require_sound(mesh)
    return mesh


def weld_mesh(mesh: Mesh, tolerance: float, warn: Callable[[str], None]) -> Mesh:
    """Merge the points of a mesh of any dimension, and `warn` of what is lost."""
    if mesh.global_ids is not None:
        raise WhitneyError("it is one part of a larger mesh; merge points before partitioning")
    points = geometry_of(mesh).all_points
    group_rows = [group.simplices for group in mesh.groups.values()]
    targets = weld(points, [mesh.cells, *group_rows], tolerance)

    cells = targets[mesh.cells]
    kept = _surviving_rows(cells)
    _require_cells(kept, tolerance)
    parents = mesh.parents
    if lost := len(cells) - len(kept):
        warn(f"dropped {lost:,} cells that collapse or repeat once points are merged")
        parents = kept if parents is None else parents[kept]
    groups = {}
    for name, (simplices, tag) in mesh.groups.items():
        welded = targets[simplices]
        groups[name] = Group(welded[_surviving_rows(welded)], tag)
    nodes = mesh.nodes
    if nodes is not None:
        nodes = welded_nodes(nodes[kept], points, cells[kept], tolerance)
    return mesh._with(
        points=points,
        cells=cells[kept],
        nodes=nodes,
        groups=groups,
        cell_data={name: data[kept] for name, data in mesh.cell_data.items()},
        parents=parents,
        check=False,
    )


def count_coincident(mesh: Mesh, tolerance: float = 0.0) -> int:
    """How many points of the cells would vanish if those within `tolerance` were merged."""
    numbers = np.arange(mesh.topology.point_count)
    points = geometry_of(mesh).vertices_of(numbers)
    targets = weld(points, [mesh.cells], tolerance)
    return int(np.count_nonzero(targets != numbers))


def require_sound(mesh: Mesh) -> None:
    """Refuse unsound cells, and name the option that helps."""
    try:
        mesh.require_sound()
    except WhitneyError as error:
        cures = [
            Phrase("check=False admits them for inspection", command="`whitneyfe info` lists them")
        ]
        if len(mesh.degenerate_cells) or len(mesh.repeated_cells):
            merging = (
                "{} drops cells with equal corners, a small distance those with close ones, and "
            )
            cures.insert(0, Phrase(merging, merge_points=0))
        raise WhitneyError(error, " (", *cures, ")") from None


def _checked_points(source: FileMesh) -> Array:
    """The points (V, d) in double precision."""
    if all(block.dim == 0 for block in source.blocks):
        raise WhitneyError(
            f"it has {len(source.points):,} points and no lines, faces or volumes, so it is "
            "no mesh, or not all of one; generate the mesh and export it again"
        )
    with np.errstate(invalid="ignore"):  # a signalling NaN trips the cast to double precision
        points = as_numbers(source.points, "points", real=True)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise WhitneyError(f"its points have shape {points.shape}; give each 1 to 3 coordinates")
    require_finite(points, "its points")
    largest = np.abs(points).max(initial=0)
    if largest > MAX_COORDINATE:
        raise damaged(f"it has a coordinate of size {largest:.3g}")
    return points


def _check_references(source: FileMesh, point_count: int) -> None:
    """Refuse numbers of points that do not exist, and data that lack rows."""
    in_cells = [block.nodes for block in source.blocks]
    in_sets = [item.members for item in source.point_sets]
    for numbers in in_cells + in_sets:
        outside = numbers[(numbers < 0) | (numbers >= point_count)]
        if len(outside):
            raise damaged(f"it refers to point {outside[0]} (from 0), but has {point_count:,}")
    cell_count = 1 + max(int(block.numbers.max()) for block in source.blocks)
    tables = {"point": (source.point_data, point_count), "cell": (source.cell_data, cell_count)}
    for noun, (data, count) in tables.items():
        for name, values in data.items():
            if values.ndim == 0 or len(values) < count:
                raise damaged(f"its {noun} data {name!r} lack values")


def _welded_corners(
    source: FileMesh, points: Array, tolerance: float | None
) -> tuple[list[CellBlock], list[NamedSet]]:
    """The blocks with only their corners, and the sets of points, after any merging."""
    blocks = [block._replace(nodes=block.corners) for block in source.blocks]
    if tolerance is None:
        return blocks, source.point_sets
    targets = weld(points, [block.nodes for block in blocks], tolerance)
    blocks = [block._replace(nodes=targets[block.nodes]) for block in blocks]
    point_sets = [item._replace(members=targets[item.members]) for item in source.point_sets]
    return blocks, point_sets


def _refuse_ghosts(source: FileMesh, points: Array, blocks: list[CellBlock]) -> None:
    """Refuse pieces that overlap. One piece alone is a sound mesh, with its ghost cells."""
    has_marked = marked_ghosts(source).any()
    if not has_marked and not source.may_have_ghosts:
        return
    targets = weld(points, [block.nodes for block in blocks], 0.0)
    has_seams = (targets != np.arange(len(points))).any()
    welded = [targets[block.nodes] for block in blocks if block.shape != "polyhedron"]
    has_copies = any((first_equal(cells) != np.arange(len(cells))).any() for cells in welded)
    if has_seams and (has_marked or has_copies):
        raise WhitneyError(
            "its pieces hold ghost cells, which would count twice",
            cure=[
                "write it without them",
                Phrase("give {}, which joins the pieces and drops the copies", merge_points=0),
            ],
        )


def _split_by_dimension(
    source: FileMesh, points: Array, blocks: list[CellBlock], is_welded: bool
) -> dict[int, Layer]:
    """The simplices of each dimension, from the highest down."""
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    n, *lower_dims = sorted({block.dim for block in blocks}, reverse=True)
    split = partial(split_layer, in_space, has_finite_volumes=source.has_finite_volumes)
    cells = [block for block in blocks if block.dim == n]
    top = split(cells, is_welded, sides={})
    if n == 3 and len(top.tangled):
        # Thin warped layers need the same diagonal at top and bottom, which polyhedra get.
        with suppress(WhitneyError):
            in_columns = split(list(map(as_polyhedra, cells)), is_welded, sides={})
            if not len(in_columns.tangled):
                top = replace(in_columns, split_counts=top.split_counts)
    layers = {n: top}
    for dim in lower_dims:
        faces = [block for block in blocks if block.dim == dim]
        layers[dim] = split(faces, drop_collapsed=True, sides=top.sides)
    return layers


def _surviving_rows(simplices: Array) -> Array:
    """The numbers of the rows that neither hold a point twice nor repeat an earlier row."""
    is_first = first_equal(simplices) == np.arange(len(simplices))
    return np.flatnonzero(is_first & ~has_repeats(simplices))


def _require_cells(cells: Array, tolerance: float | None) -> None:
    if not len(cells):
        cure = Phrase("give a smaller {}", "merge_points") if tolerance else "export it again"
        raise WhitneyError("all its cells collapse to lower dimensions", cure=cure)


def _native(data: Array) -> Array:
    """The data in the byte order of this machine."""
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def _report_left_out(source: FileMesh, mesh: Mesh, layers: dict[int, Layer]) -> None:
    """Beams and shells that stick out of the cells are not part of the mesh."""
    for dim, layer in layers.items():
        if not 0 < dim < mesh.dim:
            continue
        sticks_out = ~np.isin(layer.simplices, mesh.cells).all(axis=1)
        if count := len(np.unique(layer.owners[sticks_out])):
            source.warn(
                f"{count:,} cells of dimension {dim} lie off those of dimension "
                f"{mesh.dim}, and are not part of the mesh"
            )
