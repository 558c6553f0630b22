"""Where a matplotlib picture goes: its axes, its file and its window."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import WhitneyError
from ..io.atomic import PathLike, replacing
from .backend import NO_DISPLAY, has_display, in_notebook
from .files import DPI, as_picture_path, save_figure
from .options import Options, as_size

# The width and the height in pixels.
_USUAL_SIZE = (1080, 720)


@contextmanager
def open_chart(
    given: object, screenshot: PathLike | None, show: bool | None, options: Options
) -> Iterator[Axes]:
    """The axes to draw in, which are afterwards saved or shown as `plot` describes."""
    path = as_picture_path(screenshot)
    size = _USUAL_SIZE if options.size is None else as_size(options.size)
    if given is not None and not isinstance(given, Axes):
        raise WhitneyError(
            f"for this picture plotter must be a matplotlib Axes, not {type(given).__name__}"
        )
    can_show = has_display() or in_notebook()
    if show and not can_show:
        raise WhitneyError(NO_DISPLAY)
    if show is None:
        show = can_show and given is None and path is None
    axes = _new_axes(size, show) if given is None else given
    yield axes
    if options.title:
        axes.set_title(literal(options.title))
    if path is not None:
        with replacing(path) as draft:
            # The axes may lie in a subfigure, whose own figure is the whole.
            save_figure(axes.figure.figure, draft)
    if show:
        from matplotlib import pyplot

        pyplot.show()


def _new_axes(size: tuple[int, int], show: bool) -> Axes:
    width, height = size
    inches = (width / DPI, height / DPI)
    if show:
        # Only a figure that is to be shown is handed to pyplot, which keeps it.
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=inches, layout="constrained")
    else:
        figure = Figure(figsize=inches, layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: object) -> str:
    """Text in which matplotlib finds no formula."""
    return str(text).replace("$", r"\$")
