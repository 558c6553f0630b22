"""Pictures in matplotlib: fields and supports on a line, and convergence."""

from collections.abc import Mapping
from itertools import cycle
from typing import Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from .._util.arguments import as_choice, as_numbers, as_vector
from .._util.arrays import Array
from ..element.supports import SupportSet
from ..errors import WhitneyError
from ..io.atomic import PathLike
from ..mesh.mesh import Mesh
from .chart import literal, open_chart
from .colors import ACCENT, CATEGORIES, MISSING, category, scale_values
from .marking import Marking
from .options import Options, as_finite
from .quantity import Quantity

Against: TypeAlias = Literal["r", "h", "unknowns"]

# The points of a graph over all cells: enough for a smooth line, and the most that are drawn.
_ENOUGH_POINTS = 2000
_MOST_POINTS = 400_000
# Up to these counts, the ends of cells and the heads of segments are drawn unasked.
_MOST_DIVIDED_CELLS = 50
_MOST_HEADS = 200
# The opacity of a marked support: a line at a point, or a band over a segment.
_LINE_OPACITY = 0.9
_BAND_OPACITY = 0.225

_AXIS_LABELS: dict[Against, str] = {"r": "order r", "h": "mesh size h", "unknowns": "unknowns"}
# Whole numbers from this one on are taken for numbers of unknowns, and not for orders.
_FEWEST_UNKNOWNS = 1000
# Up to this many runs, each has a tick of its own.
_MOST_TICKED_RUNS = 8
_MARKERS = "os^Dv<>"


def draw_graph(
    axes: Axes, quantity: Quantity, options: Options, support: SupportSet | None
) -> None:
    """The graph of a quantity on a line, broken between cells, and perhaps one support."""
    x, y = _graph_points(quantity)
    color = CATEGORIES[len(axes.lines) % len(CATEGORIES)]
    axes.plot(x, y, color=color, solid_capstyle="round")
    edges = options.edges
    if edges is None:
        edges = 1 < len(quantity.mesh.cells) <= _MOST_DIVIDED_CELLS
    if edges:
        ends = np.unique(quantity.geometry.vertices())
        axes.vlines(ends, 0, 1, MISSING, transform=axes.get_xaxis_transform(), lw=0.5, zorder=0)
    if support is not None:
        _mark_support(axes, support.vertices[0, :, 0])
    if options.series.is_animation:
        # The axes hold the values of all frames.
        heights = scale_values(y, options)
        axes.update_datalim(np.column_stack([np.full(len(heights), x[0]), heights]))
    _label_axes(axes, quantity.label, options)


def _graph_points(quantity: Quantity) -> tuple[Array, Array]:
    """The coordinates x and y of the graph, with a NaN after each cell to break the line."""
    count = len(quantity.mesh.cells)
    wanted = max(_ENOUGH_POINTS // count, quantity.resolution)
    per_cell = max(2, min(wanted, _MOST_POINTS // count))
    fractions = np.linspace(0, 1, per_cell)
    points = quantity.geometry.positions(np.column_stack([1 - fractions, fractions]))
    cells = np.repeat(np.arange(count), per_cell)
    values = quantity.scalars(points.reshape(-1, 1), cells)
    gaps = np.full((count, 1), np.nan)
    x = np.hstack([points.reshape(count, per_cell), gaps])
    y = np.hstack([values.reshape(count, per_cell), gaps])
    return x.ravel(), y.ravel()


def _mark_support(axes: Axes, ends: Array) -> None:
    if len(ends) == 1:
        axes.axvline(ends[0], color=ACCENT, alpha=_LINE_OPACITY, label="its support")
    else:
        axes.axvspan(ends[0], ends[1], color=ACCENT, alpha=_BAND_OPACITY, label="its support")
    axes.legend(frameon=False)


def draw_intervals(axes: Axes, supports: SupportSet, marking: Marking, options: Options) -> None:
    """Points or segments on a line, each at the height of its value or of its number."""
    ends = supports.vertices[..., 0]
    if marking.names is None:
        heights = marking.values
        classes = np.zeros(len(ends), dtype=int)
    else:
        heights = np.arange(len(ends))
        classes = marking.values
    has_heads = options.arrows is not False and len(ends) <= _MOST_HEADS
    present = np.unique(classes)
    for place, number in enumerate(present):
        color = category(place)
        rows = classes == number
        name = "" if marking.names is None else marking.names[number]
        if supports.k == 0:
            axes.plot(ends[rows, 0], heights[rows], "o", color=color, markersize=4, label=name)
            continue
        tails, heads = ends.T
        axes.hlines(heights[rows], tails[rows], heads[rows], color=color, label=name)
        if has_heads:
            for marker, chosen in (">", rows & (heads >= tails)), ("<", rows & (heads < tails)):
                axes.plot(heads[chosen], heights[chosen], marker, color=color, markersize=4)
    if len(present) > 1:
        axes.legend(frameon=False)
    if marking.names is not None:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _label_axes(axes, marking.label or "number", options)


def draw_point_groups(axes: Axes, mesh: Mesh) -> None:
    """Name the groups of points of a mesh on a line, each at its places."""
    for name, group in mesh.groups.items():
        if group.dim == 0:
            for x in mesh.points[group.simplices[:, 0], 0]:
                axes.axvline(x, color=MISSING, zorder=0)
                place = axes.get_xaxis_transform()
                axes.text(x, 0.5, literal(name), transform=place, rotation=90, ha="right")
    if axes.get_legend_handles_labels()[1]:
        axes.legend(frameon=False)


def _label_axes(axes: Axes, label: str, options: Options) -> None:
    """On a line the vertical axis stands for the colour bar, and takes its options."""
    axes.set_xlabel("x")
    axes.set_ylabel(literal(label if options.label is None else options.label))
    if options.log:
        axes.set_yscale("log")
    if options.clim is not None:
        axes.set_ylim(*as_finite(options.clim, "clim", 2))


def plot_convergence(
    x: ArrayLike,
    errors: ArrayLike | Mapping[str, ArrayLike],
    *,
    against: Against | None = None,
    xlabel: str | None = None,
    label: str = "error",
    title: str | None = None,
    size: tuple[int, int] | None = None,
    plotter: Axes | None = None,
    screenshot: PathLike | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the errors of several runs on a logarithmic axis.

    Parameters
    ----------
    x : (S,) array
        For each of S runs, its order, its mesh size or its number of unknowns.
    errors : (S,) array, or a mapping from names to such arrays
        The error of each run; a mapping gives one named curve for each entry. Zero and NaN leave
        a gap.
    against : {"r", "h", "unknowns"}, optional
        What `x` is: by default "r" if it holds whole numbers below 1000, "unknowns" for larger
        ones, and otherwise "h". Except for "r" its axis is logarithmic too, and the legend gives
        each slope between the two finest runs.
    xlabel : str, optional
        The text along the horizontal axis; by default it says what `x` is.
    label : str
        The text along the vertical axis.
    title : str, optional
        A text above the picture.
    size : (int, int), optional
        The width and height in pixels.
    plotter : matplotlib Axes, optional
        Where to draw; by default in a new figure.
    screenshot : str or Path, optional
        A file to write: .png, .jpg, .jpeg, .tif, .tiff, .bmp, .pdf or .svg.
    show : bool, optional
        Whether to open a window, or to display in a notebook. By default it does if it can, unless
        `plotter` or `screenshot` is given.

    Returns
    -------
    matplotlib Axes
        Those that hold the curves.

    Examples
    --------
    >>> h = np.array([0.5, 0.25, 0.125])
    >>> axes = wf.plot_convergence(h, {"r = 2": 3 * h**2}, screenshot="errors.pdf")
    >>> axes.get_legend().get_texts()[0].get_text()
    'r = 2, slope 2.00'
    """
    runs = as_numbers(x, "x", real=True)
    if runs.ndim != 1 or not runs.size or not np.isfinite(runs).all():
        raise WhitneyError("x must be a list of finite numbers, one for each run")
    against = _as_against(against, runs)
    curves = _as_curves(errors, len(runs))
    coarse_to_fine = np.argsort(-runs if against == "h" else runs)
    with open_chart(plotter, screenshot, show, Options(title=title, size=size)) as axes:
        lines = []
        texts = []
        for name, color, marker in zip(curves, cycle(CATEGORIES), cycle(_MARKERS)):
            values = curves[name][coarse_to_fine]
            shown = np.where((values > 0) & np.isfinite(values), values, np.nan)
            steps = runs[coarse_to_fine]
            lines += axes.plot(steps, shown, color=color, marker=marker, markersize=4.5)
            slope = "" if against == "r" else _last_slope(steps, shown)
            texts.append(", ".join(text for text in (literal(name), slope) if text))
        _scale_axes(axes, runs, against)
        axes.set_xlabel(literal(xlabel or _AXIS_LABELS[against]))
        axes.set_ylabel(literal(label))
        axes.grid(color=MISSING, linewidth=0.4, alpha=0.6)
        if any(texts):
            axes.legend(lines, texts, frameon=False)
    return axes


def _as_against(against: Against | None, runs: Array) -> Against:
    """What the numbers of the runs are, as given or as they look."""
    if against is None:
        if (runs % 1).any():
            against = "h"
        elif runs.max() < _FEWEST_UNKNOWNS:
            against = "r"
        else:
            against = "unknowns"
    is_logarithmic = as_choice(against, "against", list(_AXIS_LABELS)) != "r"
    if is_logarithmic and runs.min() <= 0:
        raise WhitneyError(f"x must be positive on the logarithmic axis of against={against!r}")
    return against


def _as_curves(errors: ArrayLike | Mapping[str, ArrayLike], count: int) -> dict[str, Array]:
    """The errors (count,) of each curve, by name."""
    named = errors if isinstance(errors, Mapping) else {"": errors}
    curves = {
        name: as_vector(values, f"errors {name}".strip(), count, "entry of x", real=True)
        for name, values in named.items()
    }
    has_positive = any((values > 0).any() for values in curves.values())
    has_negative = any((values < 0).any() for values in curves.values())
    if has_negative or not has_positive:
        raise WhitneyError("a logarithmic axis needs some positive errors, and no negative ones")
    return curves


def _scale_axes(axes: Axes, runs: Array, against: Against) -> None:
    axes.set_yscale("log")
    if against == "r":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    axes.set_xscale("log")
    if len(runs) <= _MOST_TICKED_RUNS:
        # Three digits, but no exponent for a large count.
        axes.set_xticks(runs, [f"{run:.0f}" if run >= 100 else f"{run:.3g}" for run in runs])
        axes.xaxis.set_minor_formatter(NullFormatter())


def _last_slope(steps: Array, errors: Array) -> str:
    """log(e_2 / e_1) / log(x_2 / x_1) for the last two errors that exist, in words."""
    last_two = np.flatnonzero(np.isfinite(errors))[-2:]
    x = np.log(steps[last_two])
    y = np.log(errors[last_two])
    if len(last_two) < 2 or x[0] == x[1]:
        return ""
    return f"slope {(y[1] - y[0]) / (x[1] - x[0]):.2f}"
