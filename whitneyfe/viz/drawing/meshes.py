"""Pictures of bare meshes."""

import pyvista

from ...mesh.mesh import Mesh
from ..colors import CATEGORIES, INK, PLAIN_CELLS, Scale, make_scale
from ..marking import is_by_groups, mark_cells
from ..options import as_planes
from ..scene import VALUES, Scene
from . import shapes
from .body import Body
from .groups import GroupPicture
from .supports import suitable_radius
from .triangulation import CELL

# Up to these counts of polygons on view, their edges are opaque, and are drawn unasked.
_MOST_WITH_OPAQUE_EDGES = 5000
_MOST_WITH_EDGES = 40_000
# Up to this many cells a curve has dots between them, smaller than supports by this factor.
_MOST_DOTTED = 500
_DOT_FACTOR = 0.6
_CURVE_WIDTH = 4


def draw_mesh(scene: Scene, mesh: Mesh) -> None:
    """Draw the cells of a mesh, in one colour, by their groups or by a number for each."""
    options = scene.options
    body = Body(scene, mesh)
    slices = as_planes(options.slice, "slice")
    clips = as_planes(options.clip, "clip")
    sections = body.sections(slices, clips)
    surfaces = sections if slices else [*sections, body.clipped(body.skin, clips)]
    surfaces = [surface for surface in surfaces if surface.n_cells]
    is_plain_solid = mesh.dim == 3 and not sections and options.color is None
    if is_plain_solid and options.paths is not None:
        body.draw_ghost()
        return
    if mesh.dim == 3 and not sections:
        scene.face_opaque()
    if is_by_groups(mesh, options.color):
        GroupPicture(body, slices, clips).draw(surfaces)
    else:
        _paint(body, surfaces)
    if sections:
        body.draw_ghost()
    if mesh.dim > 1:
        count = body.polygon_count(surfaces)
        wanted = count <= _MOST_WITH_EDGES if options.edges is None else options.edges
        opacity = 1.0 if count <= _MOST_WITH_OPAQUE_EDGES else 0.5
        body.draw_edges(surfaces, wanted, opacity)
    elif options.edges is not False and len(mesh.cells) <= _MOST_DOTTED:
        points = body.vertices()
        radius = _DOT_FACTOR * suitable_radius(points[:, None], scene.flat)
        scene.add(shapes.dots(points, radius, scene.flat), INK, layer=2, smooth=True)


def _paint(body: Body, surfaces: list[pyvista.PolyData]) -> None:
    options = body.scene.options
    paint: Scale | str = PLAIN_CELLS if body.mesh.dim > 1 else CATEGORIES[0]
    values = None
    if options.color is not None:
        values, label, _ = mark_cells(body.mesh, options.color)
        paint = make_scale(values, label, options)
    for surface in surfaces:
        painted = surface.copy()
        if values is not None:
            painted.cell_data[VALUES] = values[surface.cell_data[CELL]]
        smooth = body.is_curved and values is None
        body.scene.add(painted, paint, smooth=smooth, line_width=_CURVE_WIDTH)
