"""Pictures in matplotlib: fields and supports on a line, and convergence."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_numbers, as_vector
from .._util.arrays import Array
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..io.atomic import PathLike, replacing
from .backend import has_display, in_notebook
from .colors import ACCENT, CATEGORIES, MISSING
from .files import DPI, as_picture_path, save_figure
from .marking import Marking
from .options import Options, as_finite, as_size
from .quantity import Quantity

_ABSCISSAE = {"r": "order r", "h": "mesh size h", "unknowns": "unknowns"}


@contextmanager
def chart(
    given: object, screenshot: PathLike | None, show: bool | None, options: Options
) -> Iterator[Axes]:
    """The axes to draw in, which are afterwards saved or shown as `plot` describes."""
    path = as_picture_path(screenshot)
    width, height = (1080, 720) if options.size is None else as_size(options.size)
    if given is not None and not isinstance(given, Axes):
        raise WhitneyError(
            f"for this picture plotter must be a matplotlib Axes, not {type(given).__name__}"
        )
    can_show = has_display() or in_notebook()
    if show and not can_show:
        raise WhitneyError("there is no display for a window; save the picture with screenshot=")
    if show is None:
        show = can_show and given is None and path is None
    new_figure = Figure
    if show:
        # Only a figure that is to be shown is handed to pyplot, which keeps it.
        from matplotlib import pyplot

        new_figure = pyplot.figure  # type: ignore[assignment]
    axes = given
    if axes is None:
        figure = new_figure(figsize=(width / DPI, height / DPI), layout="constrained")
        axes = figure.add_subplot()
        axes.spines[["top", "right"]].set_visible(False)
    yield axes
    if options.title:
        axes.set_title(_literal(options.title))
    if path is not None:
        with replacing(path) as draft:
            save_figure(axes.figure.figure, draft)
    if show:
        pyplot.show()


def _literal(text: object) -> str:
    """Text in which matplotlib finds no formula."""
    return str(text).replace("$", r"\$")


def _label_values(axes: Axes, label: str, options: Options) -> None:
    axes.set_ylabel(_literal(label if options.label is None else options.label))
    if options.log:
        axes.set_yscale("log")
    if options.clim is not None:
        axes.set_ylim(*as_finite(options.clim, "clim", 2))


def draw_graph(axes: Axes, quantity: Quantity, options: Options, support: Array | None) -> None:
    """The graph of a quantity on a line, broken between cells, and perhaps one support (k+1, 1)."""
    mesh = quantity.mesh
    count = len(mesh.cells)
    shares = np.linspace(
        0, 1, max(2, min(max(2000 // count, quantity.resolution), 400_000 // count))
    )
    x = mesh.cartesian(np.column_stack([1 - shares, shares]))
    y = quantity.scalars(x.reshape(-1, 1), np.repeat(np.arange(count), len(shares)))
    gaps = np.full((count, 1), np.nan)
    x, y = (np.hstack([part.reshape(count, -1), gaps]).ravel() for part in (x, y))
    axes.plot(x, y, color=CATEGORIES[len(axes.lines) % len(CATEGORIES)], solid_capstyle="round")
    if 1 < count <= 50 if options.edges is None else options.edges:
        ends = mesh.points[mesh.entities(0)[:, 0], 0]
        axes.vlines(ends, 0, 1, MISSING, transform=axes.get_xaxis_transform(), lw=0.5, zorder=0)
    if support is not None:
        mark = axes.axvspan if len(support) == 2 else axes.axvline
        mark(*support[:, 0], color=ACCENT, alpha=0.9 / len(support) ** 2, label="its support")
        axes.legend(frameon=False)
    axes.set_xlabel("x")
    _label_values(axes, quantity.label, options)


def draw_intervals(axes: Axes, supports: SupportSet, marking: Marking, options: Options) -> None:
    """Points or segments on a line, each at the height of its value or of its number."""
    x = supports.vertices[..., 0]
    heights = marking.values if marking.names is None else np.arange(len(x))
    classes = np.zeros(len(x), dtype=int) if marking.names is None else marking.values
    present = np.unique(classes)
    for number, color in zip(present, CATEGORIES, strict=False):
        rows = classes == number
        name = "" if marking.names is None else marking.names[number]
        if supports.k == 0:
            axes.plot(x[rows, 0], heights[rows], "o", color=color, markersize=4, label=name)
            continue
        axes.hlines(heights[rows], x[rows, 0], x[rows, 1], color=color, label=name)
        if options.arrows is not False and len(x) <= 200:
            for marker, way in ((">", x[:, 1] >= x[:, 0]), ("<", x[:, 1] < x[:, 0])):
                axes.plot(x[rows & way, 1], heights[rows & way], marker, color=color, markersize=4)
    if len(present) > 1:
        axes.legend(frameon=False)
    if marking.names is not None:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("x")
    _label_values(axes, marking.label or "number", options)


def plot_convergence(
    x: ArrayLike,
    errors: ArrayLike | Mapping[str, ArrayLike],
    *,
    against: str | None = None,
    xlabel: str | None = None,
    label: str = "error",
    title: str | None = None,
    size: tuple[int, int] | None = None,
    plotter: Axes | None = None,
    screenshot: PathLike | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw errors on a logarithmic axis, and return the matplotlib axes.

    Parameters
    ----------
    x : (S,) array
        Orders, mesh sizes or numbers of unknowns.
    errors : (S,) array, or a mapping from names to such arrays
        Zero and NaN leave a gap.
    against : {"r", "h", "unknowns"}, optional
        What `x` is: by default "r" if it holds whole numbers below 1000, "unknowns" for larger
        ones, and otherwise "h". Except for "r" its axis is logarithmic too, and the legend gives
        each slope between the two finest runs.
    xlabel, label, title : str, optional
        The texts along the two axes and above them.
    size, plotter, screenshot, show : optional
        As in `plot`.
    """
    steps = as_numbers(x, "x", real=True)
    if steps.ndim != 1 or not steps.size or not np.isfinite(steps).all():
        raise WhitneyError("x must be a list of finite numbers, one for each run")
    if against is None:
        against = "h" if (steps % 1).any() else "r" if steps.max() < 1000 else "unknowns"
    if as_choice(against, "against", list(_ABSCISSAE)) != "r" and steps.min() <= 0:
        raise WhitneyError(f"x must be positive on the logarithmic axis of against={against!r}")
    named = errors if isinstance(errors, Mapping) else {"": errors}
    curves = {
        name: as_vector(values, f"errors {name}".strip(), len(steps), "entry of x", real=True)
        for name, values in named.items()
    }
    if not any((v > 0).any() for v in curves.values()) or any(
        (v < 0).any() for v in curves.values()
    ):
        raise WhitneyError("a logarithmic axis needs some positive errors, and no negative ones")
    order = np.argsort(-steps if against == "h" else steps)
    with chart(plotter, screenshot, show, Options(title=title, size=size)) as axes:
        lines, texts = [], []
        for (name, values), color, marker in zip(
            curves.items(), cycle(CATEGORIES), cycle("os^Dv<>")
        ):
            shown = np.where((values > 0) & np.isfinite(values), values, np.nan)[order]
            lines += axes.plot(steps[order], shown, color=color, marker=marker, markersize=4.5)
            slope = "" if against == "r" else _slope(steps[order], shown)
            texts.append(", ".join(filter(None, [_literal(name), slope])))
        axes.set_yscale("log")
        if against == "r":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            axes.set_xscale("log")
            if len(steps) <= 8:
                axes.set_xticks(steps, [f"{s:.0f}" if s >= 100 else f"{s:.3g}" for s in steps])
                axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(_literal(xlabel or _ABSCISSAE[against]))
        axes.set_ylabel(_literal(label))
        axes.grid(color=MISSING, linewidth=0.4, alpha=0.6)
        if any(texts):
            axes.legend(lines, texts, frameon=False)
    return axes


def _slope(steps: Array, errors: Array) -> str:
    """The slope between the last two errors that exist, in words."""
    x, y = (np.log(values[np.isfinite(errors)][-2:]) for values in (steps, errors))
    return f"slope {(y[1] - y[0]) / (x[1] - x[0]):.2f}" if len(x) == 2 and x[0] != x[1] else ""
