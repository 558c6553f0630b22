"""`animate`: fields and the paths of particles over time, as a GIF."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from PIL import Image
from scipy.spatial import KDTree

from .._util.arguments import as_vector
from .._util.arrays import Array
from ..element.fields import Field
from ..errors import WhitneyError
from ..io.atomic import PathLike, as_path, replacing
from ..io.writing.grids import AnyField, mesh_of
from ..mesh.field import MeshField
from ..mesh.mesh import Mesh
from .chart import literal
from .drawing.paths import as_paths, draw_paths
from .drawing.subdivision import used_points
from .files import figure_pixels
from .options import Options, as_finite, option_names
from .plot import Canvas, draw
from .scene import Scene
from .series import Series

# All frames are in memory at once, at a byte for each pixel.
_MOST_FRAMES = 1000
# A GIF counts in hundredths of a second, and viewers slow down a frame shorter than two.
_FRAME_RATES = (0.01, 50)
# The digits of a time: at least so many, and more until all times differ.
_TIME_DIGITS = range(3, 18)


def animate(
    things: Iterable[AnyField] | AnyField | Mesh,
    path: PathLike,
    *,
    paths: ArrayLike | Iterable[ArrayLike] | None = None,
    times: ArrayLike | None = None,
    fps: float = 10,
    **options: Any,
) -> Path:
    """Save fields over time, or particles that move along their paths, as an animated GIF.

    All frames have the same camera, colour bar, section and scale of arrows.

    Parameters
    ----------
    things : sequence of fields, or one field or mesh
        A field for each of T frames, 1000 at most; or what stays behind the `paths`.
    path : str or Path
        The file to write, which ends in .gif.
    paths : (T, d) array, or several of those, optional
        The position of each particle in each frame. One with fewer rows stops at its last.
    times : (T,) array, optional
        The time of each frame, which is written above it.
    fps : float
        Frames per second, up to 50.
    **options
        Those of `plot` for the look of the picture, such as `slice`, `clim`, `title` and `size`.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> u = wf.project(lambda x: (-x[:, 1], x[:, 0]), wf.Mesh.box(2, 2), k=1, r=1)
    >>> wf.animate([u, 2 * u], "u.gif", times=[0, 0.5], size=(200, 200)).name
    'u.gif'
    """
    file = as_path(path)
    if file.suffix.lower() != ".gif":
        raise WhitneyError(f"cannot save an animation as {file}: its name must end in .gif")
    milliseconds = _frame_milliseconds(fps)
    subjects = _as_subjects(things)
    meshes = [thing if isinstance(thing, Mesh) else mesh_of(thing) for thing in subjects]
    positions = None if paths is None else as_paths(paths, meshes[0].embedding_dim)
    count = _frame_count(len(subjects), positions)
    look = _as_options(options)
    titles = _titles(look.title, times, count)
    distinct = {id(mesh): mesh for mesh in meshes}.values()
    series = Series(np.concatenate([used_points(mesh) for mesh in distinct]))
    look = replace(look, paths=positions, series=series)
    with replacing(file) as draft:
        _rehearse(subjects, look, titles[0])
        _save(_frames(subjects, look, positions, titles), draft, milliseconds)
    return file


def _frame_milliseconds(fps: float) -> int:
    (rate,) = as_finite([fps], "fps", 1)
    slowest, fastest = _FRAME_RATES
    if not slowest <= rate <= fastest:
        raise WhitneyError(f"must be from {slowest} to {fastest}, not {fps!r}", argument="fps")
    return 10 * round(100 / float(rate))


def _as_subjects(things: object) -> list[AnyField | Mesh]:
    """The fields of the frames, which must be of one kind, or the one thing behind the paths."""
    if isinstance(things, Field | MeshField | Mesh):
        return [things]
    if not isinstance(things, Iterable):
        raise WhitneyError(f"animate takes fields, or a mesh, not {type(things).__name__}")
    fields: list[AnyField | Mesh] = []
    kinds = set()
    for field in things:
        if not isinstance(field, Field | MeshField):
            raise WhitneyError(f"each frame must be a field, not {type(field).__name__}")
        mesh = mesh_of(field)
        kinds.add((mesh.dim, mesh.embedding_dim, field.space.value_size))
        fields.append(field)
        if len(fields) > _MOST_FRAMES:
            break
    if not fields:
        raise WhitneyError("there are no fields to animate")
    if len(kinds) > 1:
        raise WhitneyError("all frames must have the same dimensions and number of components")
    return fields


def _frame_count(subjects: int, positions: Array | None) -> int:
    count = subjects if positions is None else positions.shape[1]
    if max(count, subjects) > _MOST_FRAMES:
        raise WhitneyError(f"an animation has at most {_MOST_FRAMES} frames; take fewer times")
    if subjects not in (1, count):
        raise WhitneyError(f"there are {subjects} fields, but the paths have {count} positions")
    if count < 2:
        raise WhitneyError("an animation needs several fields, or paths; plot draws one picture")
    return count


def _as_options(given: dict[str, Any]) -> Options:
    for name in given:
        if name not in option_names():
            raise WhitneyError(f"{name}= does not apply to an animation")
    return Options(**given)


def _titles(title: str | None, times: ArrayLike | None, count: int) -> list[str]:
    if times is None:
        return [str(title or "")] * count
    values = as_vector(times, "times", count, "frame", real=True)
    for digits in _TIME_DIGITS:
        texts = [f"{value:.{digits}g}" for value in values]
        has_exponent = any("e+" in text for text in texts) and digits < len("1000000")
        if len(set(texts)) == len(set(values)) and not has_exponent:
            break
    return [f"{title}, t = {text}" if title else f"t = {text}" for text in texts]


@contextmanager
def _built(subject: AnyField | Mesh, look: Options, title: str) -> Iterator[Scene | Axes]:
    """The picture of one subject, with room for a title but none yet, and without the paths."""
    canvas = Canvas(replace(look, title=" " if title else None), None, None, False)
    picture = draw(canvas, subject)
    try:
        yield picture
    finally:
        if isinstance(picture, Scene):
            picture.plotter.close()


def _rehearse(subjects: list[AnyField | Mesh], look: Options, title: str) -> None:
    """Build every frame for its numbers. The strongest is first, and so chooses the section."""
    if len(subjects) > 1:
        strengths = [0.0 if isinstance(thing, Mesh) else thing.norm() for thing in subjects]
        for number in np.argsort(-np.nan_to_num(strengths), kind="stable"):
            with _built(subjects[number], look, title):
                pass
    look.series.is_rehearsal = False


def _frames(
    subjects: list[AnyField | Mesh], look: Options, positions: Array | None, titles: list[str]
) -> Iterator[Array]:
    """The pixels (height, width, 3) of each frame."""
    for number, subject in enumerate(subjects):
        steps = range(len(titles)) if len(subjects) == 1 else [number]
        with _built(subject, look, titles[0]) as picture:
            for step in steps:
                if isinstance(picture, Axes):
                    picture.set_title(literal(titles[step]))
                    yield figure_pixels(picture.figure.figure)
                    continue
                with picture.passing(titles[step]):
                    if positions is not None:
                        draw_paths(picture, positions[:, : step + 1])
                    yield picture.pixels()


def _save(frames: Iterator[Array], path: Path, milliseconds: int) -> None:
    """Write all frames in the 256 colours of the first, whose bar has those of the others.

    What stands still then keeps its pixels, so that it neither flickers nor is stored again.
    """
    opening = next(frames)
    reduced = Image.fromarray(opening[..., :3]).quantize(method=Image.Quantize.MAXCOVERAGE)
    palette = np.reshape(reduced.getpalette() or [], (-1, 3)).astype(np.uint8)
    first, *others = (_in_palette(pixels, palette) for pixels in chain([opening], frames))
    first.save(path, "GIF", save_all=True, append_images=others, duration=milliseconds, loop=0)


def _in_palette(pixels: Array, palette: Array) -> Image.Image:
    """An image with the nearest of the colours (256, 3). Pillow's own search is only rough."""
    colors = pixels[..., :3].reshape(-1, 3)
    _, firsts, which = np.unique(colors @ [1, 2**8, 2**16], return_index=True, return_inverse=True)
    _, nearest = KDTree(palette).query(colors[firsts])
    image = Image.fromarray(nearest[which].reshape(pixels.shape[:2]).astype(np.uint8))
    image.putpalette(palette.tobytes())
    return image
