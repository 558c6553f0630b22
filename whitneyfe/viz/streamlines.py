"""Evenly spaced streamlines of a field, traced through its own polynomials."""

import numpy as np
from scipy.spatial import KDTree

from .._util.arrays import Array
from .body import Patch
from .quantity import Quantity
from .scene import Scene
from .shapes import unit

_STEP = 0.008
_STEPS = 260


def _settle(scene: Scene, quantity: Quantity, points: Array) -> tuple[Array, Array, Array]:
    """Local points moved onto the mesh, their cells (-1 outside), and the field's direction."""
    mesh, world = quantity.mesh, scene.world(points)
    embedded = mesh.dim < mesh.embedding_dim
    cells = mesh.locate(world, tolerance=0.7 * _STEP * scene.size if embedded else 0.0)
    inside, directions = cells >= 0, np.zeros_like(points)
    if inside.any():
        held = cells[inside]
        if embedded:
            shares = np.maximum(mesh.barycentric(world[inside], held), 0)
            shares /= shares.sum(axis=1, keepdims=True)
            world[inside] = np.einsum("pv,pvd->pd", shares, mesh.points[mesh.topology.cells[held]])
        directions[inside] = unit(np.nan_to_num(quantity.vectors(world[inside], held)))
    return scene.local(world), cells, directions


def _trace(scene: Scene, quantity: Quantity, seeds: Array) -> tuple[Array, Array]:
    """Lines (S, 2 STEPS + 1, 3) with a seed in the middle, and their cells: -1 past an end."""
    count = len(seeds)
    points = np.zeros((2 * count, _STEPS + 1, 3))
    cells = np.full(points.shape[:2], -1)
    steps = _STEP * np.repeat([[-1.0], [1.0]], count, axis=0)
    points[:, 0], cells[:, 0], heading = _settle(scene, quantity, np.tile(seeds, (2, 1)))
    alive = np.arange(2 * count)
    for i in range(_STEPS):
        # The midpoint rule, on the unit vector of the field.
        here, step = points[alive, i], steps[alive]
        middle = _settle(scene, quantity, here + step / 2 * heading)[2]
        there, held, onward = _settle(scene, quantity, here + step * middle)
        # A line ends where it leaves, stalls, or turns back at a sink.
        going = (held >= 0) & ((heading * onward).sum(axis=1) > 0)
        going &= np.linalg.norm(there - here, axis=1) > _STEP / 4
        alive, heading = alive[going], onward[going]
        points[alive, i + 1], cells[alive, i + 1] = there[going], held[going]
        if i > 2:
            # A closed line ends where its two halves meet.
            other = (alive + count) % (2 * count)
            apart = np.linalg.norm(there[going] - points[other, i + 1], axis=1) > 1.1 * _STEP
            is_open = apart | (cells[other, i + 1] < 0)
            alive, heading = alive[is_open], heading[is_open]
        if not len(alive):
            break
    return (
        np.concatenate([points[:count, :0:-1], points[count:]], axis=1),
        np.concatenate([cells[:count, :0:-1], cells[count:]], axis=1),
    )


def streamlines(
    scene: Scene, quantity: Quantity, patch: Patch, count: int
) -> list[tuple[Array, Array]]:
    """At most `count` lines that keep apart: the local points (P, 3) and cells (P,) of each."""
    seeds, _, gap = patch.spread(4 * count)
    points, cells = _trace(scene, quantity, seeds)
    lines: list[tuple[Array, Array]] = []
    tree = None
    for seed in np.argsort(-(cells >= 0).sum(axis=1), kind="stable"):
        free = cells[seed] >= 0
        if tree is not None:
            if tree.query(seeds[seed])[0] < 0.45 * gap:
                continue
            free[free] = tree.query(points[seed, free])[0] > 0.25 * gap
        blocked = np.r_[-1, np.flatnonzero(~free), len(free)]
        run = slice(blocked[blocked <= _STEPS].max() + 1, blocked[blocked >= _STEPS].min())
        if (run.stop - run.start) * _STEP > max(1.5 * gap, 4 * _STEP):
            lines.append((points[seed, run], cells[seed, run]))
            if len(lines) == count:
                break
            tree = KDTree(np.concatenate([line for line, _ in lines]))
    return lines
