"""From the content of a file to a simplicial mesh."""

from collections import defaultdict

import numpy as np

from ...._util.arguments import as_numbers, require_finite
from ...._util.arrays import Array, listing
from ....errors import WhitneyError
from ....mesh.cells.groups import Group
from ....mesh.cells.topology import first_equal
from ....mesh.mesh import Mesh
from ..source import SHAPES, Block, Source, damaged
from .naming import name_groups
from .polygons import has_repeats
from .splitting import Layer, split_layer
from .welding import weld

MAX_COORDINATE = 1e50


def assemble(source: Source, tolerance: float | None, check: bool) -> Mesh:
    """Weld, split and name, and add what was repaired to ``source.doubts``."""
    points = _checked_points(source)
    n = max(SHAPES[block.shape][0] for block in source.blocks)
    corners = [b._replace(nodes=b.nodes[:, : SHAPES[b.shape][1] or None]) for b in source.blocks]
    if source.curved or any(
        SHAPES[block.shape][0] == n and 0 < SHAPES[block.shape][1] < block.nodes.shape[1]
        for block in source.blocks
    ):
        source.doubts.append("its higher-order cells are taken as straight, from their corners")
    point_sets = source.point_sets
    if tolerance is not None:
        targets = weld(points, [block.nodes for block in corners], tolerance)
        corners = [block._replace(nodes=targets[block.nodes]) for block in corners]
        point_sets = [item._replace(members=targets[item.members]) for item in point_sets]

    by_dim: dict[int, list[Block]] = defaultdict(list)
    for block in corners:
        by_dim[SHAPES[block.shape][0]].append(block)
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    layers = {
        dim: split_layer(in_space, blocks, drop_collapsed=dim < n or tolerance is not None)
        for dim, blocks in sorted(by_dim.items(), reverse=True)
    }
    top = layers[n]
    kept = top.firsts == np.arange(len(top.firsts))
    cells, owners = top.simplices[kept], top.owners[kept]
    _require_cells(cells, tolerance)
    parents = _number_parents(source, top, owners, check)
    mesh = Mesh(
        _with_new_points(points, top),
        cells,
        groups=name_groups(layers, source.cell_sets, point_sets, cells),
        point_data={name: _with_new_points(data, top) for name, data in source.point_data.items()},
        cell_data={name: _native(data)[owners] for name, data in source.cell_data.items()},
        parents=parents,
        check=False,
    )
    _report_left_out(source, mesh, layers)
    if source.in_pieces and tolerance is None and (seams := count_coincident(mesh)):
        source.doubts.append(
            f"its pieces are not joined, though {seams:,} points coincide with others; "
            "merge_points=0 joins them"
        )
    return require_sound(mesh) if check else mesh


def weld_mesh(mesh: Mesh, tolerance: float, doubts: list[str]) -> Mesh:
    """Merge the points of a mesh of any dimension."""
    if mesh.global_ids is not None:
        raise WhitneyError("it is one part of a larger mesh; merge points before partitioning")
    groups = [group.simplices for group in mesh.groups.values()]
    targets = weld(mesh.points, [mesh.cells, *groups], tolerance)

    def survivors(rows: Array) -> Array:
        return np.flatnonzero(~has_repeats(rows) & (first_equal(rows) == np.arange(len(rows))))

    kept, parents = survivors(targets[mesh.cells]), mesh.parents
    _require_cells(kept, tolerance)
    if lost := len(mesh.cells) - len(kept):
        doubts.append(f"dropped {lost:,} cells that collapse or repeat once points are merged")
        parents = kept if parents is None else parents[kept]
    return Mesh(
        mesh.points,
        targets[mesh.cells[kept]],
        groups={
            name: Group(targets[rows[survivors(targets[rows])]], tag)
            for name, (rows, tag) in mesh.groups.items()
        },
        point_data=mesh.point_data,
        cell_data={name: data[kept] for name, data in mesh.cell_data.items()},
        parents=parents,
        check=False,
    )


def count_coincident(mesh: Mesh, tolerance: float = 0.0) -> int:
    """How many points of the cells would vanish if those within `tolerance` were merged."""
    targets = weld(mesh.points, [mesh.cells], tolerance)
    return int(np.count_nonzero(targets != np.arange(len(targets))))


def require_sound(mesh: Mesh) -> Mesh:
    """Refuse degenerate cells, and name the option that helps."""
    try:
        mesh.require_sound()
    except WhitneyError as error:
        raise WhitneyError(
            f"{error} (merge_points=0 drops cells with equal corners, a small distance those with "
            "close ones, and check=False admits them for inspection)"
        ) from None
    return mesh


def _checked_points(source: Source) -> Array:
    if not any(SHAPES[block.shape][0] for block in source.blocks):
        raise WhitneyError(
            f"it has {len(source.points):,} points and no lines, faces or volumes, so it is "
            "truncated or no mesh; generate the mesh and export it again"
        )
    with np.errstate(invalid="ignore"):  # a signalling NaN trips the cast to double precision
        points = as_numbers(source.points, "points", real=True)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise WhitneyError(f"its points have shape {points.shape}; give each 1 to 3 coordinates")
    require_finite(points, "its points")
    if (reach := np.abs(points).max(initial=0)) > MAX_COORDINATE:
        raise damaged(f"it has a coordinate of size {reach:.3g}")
    for rows in [b.nodes for b in source.blocks] + [s.members for s in source.point_sets]:
        if len(outside := rows[(rows < 0) | (rows >= len(points))]):
            raise damaged(f"it refers to point {outside[0]} (from 0), but has {len(points):,}")
    for each, data, count in (
        ("point", source.point_data, len(points)),
        ("cell", source.cell_data, max(int(block.numbers.max()) + 1 for block in source.blocks)),
    ):
        for name, values in data.items():
            if values.ndim == 0 or len(values) < count:
                raise damaged(f"its {each} data {name!r} lack values")
    return points


def _require_cells(cells: Array, tolerance: float | None) -> None:
    if not len(cells):
        cure = "export it again" if not tolerance else "give a smaller merge_points"
        raise WhitneyError(f"all its cells collapse to lower dimensions; {cure}")


def _native(data: Array) -> Array:
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def _with_new_points(data: Array, layer: Layer) -> Array:
    """Extend point data by interpolation; labels and tags are those of the nearest corner."""
    parts = [_native(data)]
    for corners, weights in layer.new_points:
        if data.dtype.kind in "fc":
            parts.append(np.einsum("nc,nc...->n...", weights, data[corners]).astype(parts[0].dtype))
        else:
            parts.append(parts[0][corners[np.arange(len(corners)), weights.argmax(axis=1)]])
    return np.concatenate(parts)


def _number_parents(source: Source, top: Layer, owners: Array, check: bool) -> Array | None:
    """Each simplex's place among the file's cells of its dimension; report what became of those."""
    place = top.numbers.searchsorted
    is_kept = np.zeros(len(top.numbers), dtype=bool)
    is_kept[place(owners)] = True
    twins = np.full(len(top.numbers), -1)
    twins[place(top.owners)] = top.owners[top.firsts]
    twins = twins[place(top.originals)]
    is_repeat = ~is_kept & (twins >= 0)
    # A cell that is listed again for a further group is no fault, and does not count.
    counts = ~(is_repeat & source.repeats_for_groups)
    if (tags := source.cell_data.get("gmsh:physical")) is not None and tags.ndim == 1:
        counts = ~is_repeat | (tags[top.numbers] == tags[twins])
    numbering = np.cumsum(counts) - 1
    if len(top.tangled):
        fault = (
            f"cells {listing(numbering[place(top.tangled)])} are flat, twisted or cross "
            "themselves, and no simplices fill them"
        )
        if check:
            raise WhitneyError(f"{fault}; repair them, or export the mesh with simplices")
        source.doubts.append(fault)
    if top.shapes:
        kinds = ", ".join(f"{count:,} {shape}" for shape, count in top.shapes.items())
        added = sum(len(corners) for corners, _ in top.new_points)
        source.doubts.append(
            f"split {kinds} cells into simplices"
            + (f", with {added:,} new points inside them" if added else "")
            + "; mesh.parents gives the cell that each came from"
        )
    if len(collapsed := numbering[twins < 0]):
        source.doubts.append(f"dropped cells {listing(collapsed)}, which collapse to nothing")
    if len(repeated := numbering[is_repeat & counts]):
        source.doubts.append(f"dropped cells {listing(repeated)}, which repeat earlier ones")
    return numbering[place(owners)] if top.shapes or len(owners) != counts.sum() else None


def _report_left_out(source: Source, mesh: Mesh, layers: dict[int, Layer]) -> None:
    """Beams and shells that stick out of the cells are not part of the mesh."""
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.cells] = True
    for dim, layer in layers.items():
        if 0 < dim < mesh.dim and len(apart := layer.owners[~used[layer.simplices].all(axis=1)]):
            source.doubts.append(
                f"{len(np.unique(apart)):,} cells of dimension {dim} lie off those of dimension "
                f"{mesh.dim}, and are not part of the mesh"
            )
