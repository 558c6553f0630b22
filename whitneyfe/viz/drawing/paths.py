"""The paths of particles, as the user traced them."""

import numpy as np
import pyvista

from ..._util.arguments import as_numbers
from ..._util.arrays import Array
from ...errors import Phrase, WhitneyError
from ..colors import ACCENT
from ..scene import Scene
from . import shapes

# In local units: the radius of a path, and of the dot at its end.
_RADIUS = 0.0032
_DOT_RADIUS = 0.01
_SIDES = 8
_LAYER = 8
# More steps than this are plain lines, and not tubes.
_MOST_TUBED = 50_000


def as_paths(value: object, d: int) -> Array:
    """One path (T, d) or several, as an array (paths, T, d) in which NaN pads the shorter ones."""
    if not isinstance(value, list | tuple):
        value = as_numbers(value, "paths", real=True)
    entries = list(value) if isinstance(value, list | tuple) or value.ndim else []
    paths = [as_numbers(entry, "paths", real=True) for entry in entries]
    if paths and all(path.shape == paths[0].shape and path.ndim == 1 for path in paths):
        paths = [np.array(paths)]
    wrong = [path.shape for path in paths if path.ndim != 2 or path.shape[1] != d]
    if wrong or not paths:
        raise WhitneyError(
            f"must be an array (times, {d}) of positions, or several of those, not "
            f"{wrong[0] if wrong else 'nothing'}",
            argument="paths",
            cure=Phrase(
                "of solve_ivp's result, pass y.T", command="of solve_ivp's result, save y.T"
            ),
        )
    padded = np.full((len(paths), max(map(len, paths)), d), np.nan)
    for row, path in zip(padded, paths, strict=True):
        row[: len(path)] = path
    padded[~np.isfinite(padded).all(axis=2)] = np.nan
    if np.isnan(padded).all():
        raise WhitneyError("has no finite position", argument="paths")
    return padded


def draw_paths(scene: Scene, paths: Array) -> None:
    """Lines through positions (paths, T, d), broken at NaN, with a dot at the last of each."""
    is_known = ~np.isnan(paths[..., 0])
    points = scene.local(np.nan_to_num(paths))
    moves = (np.diff(points, axis=1) != 0).any(axis=2)
    is_step = is_known[:, :-1] & is_known[:, 1:] & moves
    steps = np.stack([points[:, :-1][is_step], points[:, 1:][is_step]], axis=1)
    if len(steps):
        scene.add(_lines(steps), ACCENT, layer=_LAYER, line_width=2, lit=False)
    started = np.flatnonzero(is_known.any(axis=1))
    lasts = paths.shape[1] - 1 - is_known[started, ::-1].argmax(axis=1)
    dots = shapes.dots(points[started, lasts], _DOT_RADIUS, scene.flat)
    scene.add(dots, ACCENT, layer=_LAYER + 1, smooth=True)


def _lines(steps: Array) -> pyvista.PolyData:
    lines = shapes.simplices(steps, 1)
    return lines if len(steps) > _MOST_TUBED else lines.tube(radius=_RADIUS, n_sides=_SIDES)
