"""Pictures of supports and of bare meshes."""

import numpy as np
from scipy.spatial import KDTree

from .._util.arguments import as_numbers
from .._util.arrays import Array
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..mesh.mesh import Mesh
from ..mesh.space import MeshSpace
from . import shapes
from .body import CELL, Body, cutting_planes, kept
from .colors import ACCENT, CATEGORIES, INK, MISSING, PAPER, Scale, make_scale, paler
from .marking import Marking, carriers
from .options import as_fraction
from .scene import VALUES, Scene

# Beyond these counts supports are plain lines and pixels, and then only those that can be seen.
_MOST_SOLID = 12_000
_MOST_BURIED = 100_000


def draw_supports(
    scene: Scene, supports: SupportSet, marking: Marking, space: MeshSpace | None = None
) -> None:
    """Draw supports in the outline of their simplex, or of the mesh of `space`."""
    options, k = scene.options, supports.k
    vertices, chosen = scene.local(supports.vertices), np.arange(len(supports))
    clips = cutting_planes(scene)[1]
    if clips:
        chosen = np.flatnonzero(kept(scene, vertices.mean(axis=1), clips))
        if not len(chosen):
            raise WhitneyError("the clip leaves no support to draw; move it or turn it round")
        scene.face(clips[0].normal)
    elif space is not None and space.mesh.dim == 3 and len(supports) > _MOST_BURIED:
        topology = space.mesh.topology
        outer = topology.owners(2, np.flatnonzero(topology.facet_valence() == 1))[0]
        chosen = np.unique(space.closure_dofs(3, outer))
    thickness = _thickness(vertices[chosen], scene.flat)
    vertices = _exploded(scene, supports, vertices)[chosen]
    centres = vertices.mean(axis=1, keepdims=True)
    shrink = 0.22 if k > 1 and not scene.flat else 0.12
    if options.shrink is not None:
        shrink = as_fraction(options.shrink, "shrink", 0.3, 0.95)
    vertices = vertices + shrink * (centres - vertices)
    if space is not None:
        _draw_under(Body(scene, space.mesh), len(chosen), k)
    values, solid = marking.values[chosen], len(chosen) <= _MOST_SOLID
    if marking.names is None:
        scale = make_scale(values, marking.label, options)
        _add(scene, vertices, scale, thickness, solid, values, rimmed=True)
    else:
        colors = dict(zip(np.unique(values), CATEGORIES, strict=False))
        for number, color in colors.items():
            _add(scene, vertices[values == number], color, thickness, solid)
        if len(colors) > 1:
            scene.legend([(marking.names[number], color) for number, color in colors.items()])
    if k == 2 and not scene.flat and options.arrows:
        normals = np.cross(*(vertices[:, 1:] - vertices[:, :1]).transpose(1, 0, 2))
        normals = shapes.unit(normals) * 0.55 * np.linalg.norm(normals, axis=1)[:, None] ** 0.5
        scene.add(shapes.arrows(centres[:, 0], normals, 0.6 * thickness, False), INK, smooth=True)


def _thickness(vertices: Array, flat: bool) -> float:
    """The radius of a line or a dot that suits supports of this size and number."""
    if vertices.shape[1] == 1:
        points = vertices[:, 0]
        gaps = KDTree(points).query(points[:: 1 + len(points) // 2000], [2])[0]
        return float(np.clip(0.25 * np.quantile(np.minimum(gaps, 1), 0.2), 0.002, 0.016))
    lengths = np.linalg.norm(vertices[:, 1] - vertices[:, 0], axis=1)
    crowd = 0.12 / np.sqrt(len(vertices))
    return float(np.clip(min(0.028 * np.median(lengths), crowd), 5e-4, 0.006 if flat else 0.0042))


def _exploded(scene: Scene, supports: SupportSet, vertices: Array) -> Array:
    """Draw the simplex, and move each face of it outwards with the supports that it holds.

    Where one face holds them all, or there is no simplex, each support moves on its own.
    """
    amount = as_fraction(scene.options.explode, "explode", 1.0, 10)
    simplex, held = supports.simplex, carriers(supports)
    centres = vertices.mean(axis=1, keepdims=True)
    if simplex is None or held is None:
        return vertices + amount / 2 * centres
    corners = scene.local(simplex.vertices)
    middle, faces = corners.mean(axis=0), np.unique(held, axis=0)
    if len(faces) == 1 or not amount:
        _draw_simplex(scene, corners + amount / 2 * (corners - middle))
        return vertices + amount / 2 * (centres - middle)

    def moves(masks: Array) -> Array:
        # Edges move further than faces, whose centres are nearer the middle to begin with.
        sizes = masks.sum(axis=-1, keepdims=True)
        return amount * (simplex.n - 1) / 2 * (masks @ corners - sizes * middle) / np.sqrt(sizes)

    for face in faces[faces.sum(axis=1) > 2]:
        _draw_simplex(scene, corners[face] + moves(face), MISSING)
    return vertices + moves(held)[:, None]


def _draw_simplex(scene: Scene, corners: Array, color: str = INK) -> None:
    if len(corners) == 3:
        opacity = 1.0 if scene.flat else 0.6
        scene.add(shapes.simplices(corners[None]), PAPER, opacity=opacity, lighting=False)
    scene.add(shapes.outlines(corners[None]), color, layer=1, line_width=1.3)


def _draw_under(body: Body, count: int, k: int) -> None:
    """The mesh behind its small simplices."""
    if body.mesh.dim == 3:
        body.scene.add(shapes.borders(body.skin, creases=True), INK, line_width=1.3)
    elif body.mesh.dim == 2:
        # In space, small triangles and plain lines would flicker in the surface that holds them.
        if body.scene.flat or (k < 2 and count <= _MOST_SOLID):
            body.scene.add(body.skin, PAPER, ambient=0.7)
        body.draw_edges([body.skin], count <= _MOST_SOLID, 0.8)
    else:
        body.scene.add(body.skin, MISSING)


def _add(
    scene: Scene,
    vertices: Array,
    paint: Scale | str,
    radius: float,
    solid: bool,
    values: Array | None = None,
    rimmed: bool = False,
    layer: int = 2,
) -> None:
    """Supports (M, k+1, 3) as dots, arrows, triangles or tetrahedra."""
    k, flat = vertices.shape[1] - 1, scene.flat
    if k >= 2 or not solid:
        if k >= 2 and isinstance(paint, str):
            paint = paler(paint)
        scene.add(shapes.simplices(vertices, values), paint, layer=layer)
        if solid:
            # Slightly outside the faces, which would hide half of each line.
            centres = vertices.mean(axis=1, keepdims=True)
            outlines = shapes.outlines(vertices + 1.5e-3 * shapes.unit(vertices - centres))
            scene.add(outlines, INK, layer=layer + 1)
        return
    if k == 0:
        glyphs = shapes.dots(vertices[:, 0], radius, flat, values)
    elif scene.options.arrows is False:
        glyphs = shapes.rods(vertices, radius, values)
    else:
        glyphs = shapes.arrows(
            vertices[:, 0], vertices[:, 1] - vertices[:, 0], radius, flat, values
        )
    scene.add(glyphs, paint, layer=layer, smooth=True)
    if flat and rimmed:
        # The middle of a diverging scale is as pale as the paper.
        scene.add(shapes.borders(glyphs), INK, layer=layer + 1, opacity=0.6)


def draw_own_support(scene: Scene, vertices: Array) -> None:
    """Set one support (k+1, d) apart, over the picture of the form that is dual to it."""
    local = scene.local(vertices)[None]
    k = len(vertices) - 1
    if k >= 2:
        edges = local[0][np.column_stack(np.triu_indices(k + 1, 1))]
        scene.add(shapes.rods(edges, 0.005), ACCENT, layer=12, smooth=True)
        scene.add(shapes.dots(local[0], 0.005, scene.flat), ACCENT, layer=12, smooth=True)
    if k == 2 and not scene.flat:
        scene.add(shapes.simplices(local), ACCENT, opacity=0.45)
    if k < 2:
        _add(scene, local, ACCENT, (0.016, 0.0065)[k], True, rimmed=True, layer=12)
    scene.legend([("its support", ACCENT)])


def draw_mesh(scene: Scene, mesh: Mesh) -> None:
    """Draw the cells of a mesh, in one colour or by an array with a number for each."""
    body, options = Body(scene, mesh), scene.options
    slices, clips = cutting_planes(scene)
    cuts = body.cuts(slices, clips)
    surfaces = cuts if slices else [*cuts, body.behind(body.skin, clips)]
    paint: Scale | str = "#cfdcea" if mesh.dim > 1 else CATEGORIES[0]
    if options.color is not None:
        values, label = cell_values(mesh, options.color)
        paint = make_scale(values, label, options)
    for surface in (surface for surface in surfaces if surface.n_cells):
        painted = surface.copy()
        if options.color is not None:
            painted.cell_data[VALUES] = values[surface.cell_data[CELL]]
        scene.add(painted, paint, line_width=4)
    if cuts:
        body.draw_ghost()
    if mesh.dim > 1:
        count = sum(surface.n_cells for surface in surfaces)
        wanted = count <= 40_000 if options.edges is None else options.edges
        body.draw_edges(surfaces, wanted, 1.0 if count <= 5000 else 0.5)
    elif options.edges is not False and len(mesh.cells) <= 500:
        ends = body.points[mesh.entities(0)][:, :1]
        _add(scene, ends, INK, 0.6 * _thickness(ends, scene.flat), True)


def cell_values(mesh: Mesh, color: object) -> tuple[Array, str]:
    """A number (E,) for each cell, given as such or by the name of an array, and their label."""
    label = color if isinstance(color, str) else "value"
    if isinstance(color, str):
        known = {"measure": mesh.cell_measures, **mesh.cell_data}
        if color not in known:
            raise WhitneyError(f"color must be one of {', '.join(map(repr, known))}, not {color!r}")
        color = known[color]
    values = as_numbers(color, "color", real=True)
    if values.shape != (len(mesh.cells),):
        raise WhitneyError(
            f"color needs one number per cell, {len(mesh.cells)}, not {values.shape}"
        )
    return values, label
