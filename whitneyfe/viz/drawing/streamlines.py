"""Evenly spaced streamlines of a field, traced through its own polynomials."""

from typing import NamedTuple

import numpy as np
import pyvista
from scipy.spatial import KDTree

from ..._util.arrays import Array
from ...errors import Phrase, warn
from ..camera import unit
from ..colors import Scale
from ..options import Plane
from ..quantity import Quantity
from ..scene import VALUES, Scene
from . import shapes
from .body import Body, is_unclipped
from .triangulation import Triangulation

# The length of a step in local units, and the most steps to each side of a seed.
_STEP = 0.008
_MOST_STEPS = 260
# In steps: how far a point may leave a surface and be put back, the least that a line must
# advance, how near its two ends come before it is closed, and the shortest line.
_OFF_SURFACE = 0.7
_STALLED = 0.25
_CLOSED = 1.1
_FEWEST_STEPS = 4
# The two ends start together, so that a line cannot close in its first steps.
_OPENING_STEPS = 3

_SEEDS_PER_LINE = 4
# In gaps between seeds: how far a new seed and a new line keep from the lines before them, and
# the shortest line.
_SEED_CLEARANCE = 0.45
_LINE_CLEARANCE = 0.25
_SHORTEST = 1.5

# In local units: the radius of a white and of a coloured tube, and the length of an arrowhead
# beyond that which grows with the radius.
_WHITE_RADIUS = 0.0022
_COLORED_RADIUS = 0.0045
_HEAD_LENGTH = 0.015
_HEAD_RADII = 4
_TUBE_SIDES = 10
# A line gets one more arrowhead for every so many points.
_POINTS_PER_HEAD = 110
# Multiples of this, modulo 1, stay well apart.
_GOLDEN_RATIO = 0.618


class Line(NamedTuple):
    """The local points (P, 3) of a streamline, and the cell (P,) of each."""

    points: Array
    cells: Array


def _settle(scene: Scene, quantity: Quantity, points: Array) -> tuple[Array, Array, Array]:
    """Local points moved onto the mesh, their cells (-1 outside), and the field's direction."""
    geometry = quantity.geometry
    world = scene.world(points)
    tolerance = _OFF_SURFACE * _STEP * scene.size if geometry.is_embedded else 0.0
    cells = quantity.mesh.locate(world, tolerance=tolerance)
    # The picture is of one period, so a line ends at a seam.
    is_elsewhere = (geometry.wrapped(world, cells) != world).any(axis=1)
    cells = np.where(is_elsewhere, -1, cells)
    inside = cells >= 0
    directions = np.zeros_like(points)
    if inside.any():
        held = cells[inside]
        if tolerance:
            world[inside] = geometry.onto_cells(world[inside], held)
        directions[inside] = unit(np.nan_to_num(quantity.vectors(world[inside], held)))
    return scene.local(world), cells, directions


def _trace(scene: Scene, quantity: Quantity, seeds: Array) -> tuple[Array, Array]:
    """Lines (S, 2 MOST_STEPS + 1, 3) with a seed in the middle, and their cells: -1 past an end."""
    count = len(seeds)
    # The halves that run against the field come first, and then those that follow it.
    points = np.zeros((2 * count, _MOST_STEPS + 1, 3))
    cells = np.full(points.shape[:2], -1)
    steps = _STEP * np.repeat([[-1.0], [1.0]], count, axis=0)
    points[:, 0], cells[:, 0], heading = _settle(scene, quantity, np.tile(seeds, (2, 1)))
    running = np.arange(2 * count)
    for i in range(_MOST_STEPS):
        here = points[running, i]
        step = steps[running]
        # The midpoint rule on the field's unit vector t: x' = x + h t(x + h t(x) / 2).
        _, _, halfway = _settle(scene, quantity, here + step / 2 * heading)
        there, held, onward = _settle(scene, quantity, here + step * halfway)
        is_inside = held >= 0
        keeps_direction = (heading * onward).sum(axis=1) > 0  # it turns back at a sink
        advances = np.linalg.norm(there - here, axis=1) > _STALLED * _STEP
        goes_on = is_inside & keeps_direction & advances
        running = running[goes_on]
        heading = onward[goes_on]
        points[running, i + 1] = there[goes_on]
        cells[running, i + 1] = held[goes_on]
        if i >= _OPENING_STEPS:
            is_open = _is_open(points[:, i + 1], cells[:, i + 1], running)
            running = running[is_open]
            heading = heading[is_open]
        if not len(running):
            break
    return _joined(points), _joined(cells)


def _is_open(ends: Array, cells: Array, running: Array) -> Array:
    """Which running halves have not met the other half of their line, from the ends of all."""
    other = (running + len(ends) // 2) % len(ends)
    are_apart = np.linalg.norm(ends[running] - ends[other], axis=1) > _CLOSED * _STEP
    other_has_ended = cells[other] < 0
    return are_apart | other_has_ended


def _joined(halves: Array) -> Array:
    """Whole lines along the field, with the seed once."""
    backward, forward = np.split(halves, 2)
    return np.concatenate([backward[:, :0:-1], forward], axis=1)


def _around_seed(is_free: Array) -> slice:
    """The unbroken run of free points about the middle of a traced line."""
    blocked = np.concatenate([[-1], np.flatnonzero(~is_free), [len(is_free)]])
    before = blocked[blocked <= _MOST_STEPS].max()
    after = blocked[blocked >= _MOST_STEPS].min()
    return slice(before + 1, after)


def streamlines(scene: Scene, quantity: Quantity, region: Triangulation, count: int) -> list[Line]:
    """At most `count` lines that keep apart. Long ones are taken first, and cut the later ones."""
    seeds, _, gap = region.spread(_SEEDS_PER_LINE * count)
    points, cells = _trace(scene, quantity, seeds)
    longest_first = np.argsort(-(cells >= 0).sum(axis=1), kind="stable")
    shortest = max(_SHORTEST * gap, _FEWEST_STEPS * _STEP)
    lines: list[Line] = []
    taken = None
    for seed in longest_first:
        is_free = cells[seed] >= 0
        if taken is not None:
            seed_distance, _ = taken.query(seeds[seed])
            if seed_distance < _SEED_CLEARANCE * gap:
                continue
            distances, _ = taken.query(points[seed, is_free])
            is_free[is_free] = distances > _LINE_CLEARANCE * gap
        run = _around_seed(is_free)
        if (run.stop - run.start) * _STEP > shortest:
            lines.append(Line(points[seed, run], cells[seed, run]))
            if len(lines) == count:
                break
            taken = KDTree(np.concatenate([line.points for line in lines]))
    return lines


def draw_streamlines(
    body: Body, quantity: Quantity, count: int, clips: list[Plane], scale: Scale | None
) -> None:
    """Tubes with arrowheads, in the colours of `scale`, or white ones to lie over colours."""
    scene = body.scene
    lines = streamlines(scene, quantity, body.whole(), count)
    if not lines:
        if not scene.options.series.is_animation:
            warn(
                "the field has no streamlines long enough to draw",
                cure=Phrase("try arrows=True", "streamlines", command="leave out {}"),
            )
        return
    paint = scale or "white"
    lit = False if scale is None else None  # white stays white
    radius = _WHITE_RADIUS if scale is None else _COLORED_RADIUS
    points = np.concatenate([line.points for line in lines])
    cells = np.concatenate([line.cells for line in lines])
    values = quantity.scalars(scene.world(points), cells)
    lengths = np.array([len(line.points) for line in lines])
    firsts = np.cumsum(lengths) - lengths

    # VTK lists each line as the number of its points, and then those.
    curves = pyvista.PolyData(points, lines=np.insert(np.arange(len(points)), firsts, lengths))
    curves.point_data[VALUES] = values
    curves = body.clipped(curves, clips)
    if curves.n_cells:
        tubes = curves.tube(radius=radius, n_sides=_TUBE_SIDES)
        scene.add(tubes, paint, layer=2, smooth=True, lit=lit)

    heads = _head_places(firsts, lengths)
    heads = heads[is_unclipped(scene, points[heads], clips)]
    tangents = unit(points[heads + 1] - points[heads - 1])
    vectors = tangents * (_HEAD_LENGTH + _HEAD_RADII * radius)
    starts = points[heads] - vectors / 2
    # Arrows as thick as can be, which are all head.
    cones = shapes.arrows(starts, vectors, np.inf, scene.flat, values[heads], head=1.0)
    scene.add(cones, paint, layer=5, smooth=True, lit=lit)


def _head_places(firsts: Array, lengths: Array) -> Array:
    """The points that get an arrowhead, of lines with these first points and numbers of them."""
    head_counts = 1 + lengths // _POINTS_PER_HEAD
    line = np.repeat(np.arange(len(lengths)), head_counts)
    first_heads = np.cumsum(head_counts) - head_counts
    stretch = np.arange(len(line)) - first_heads[line]
    # Each head is in the middle half of its stretch of the line, staggered between neighbours.
    stagger = _GOLDEN_RATIO * line % 1
    fractions = (stretch + 0.25 + 0.5 * stagger) / head_counts[line]
    return firsts[line] + (lengths[line] * fractions).astype(int)
