"""The figures, drawn from the rows of their experiments. None of them needs a display."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._util.arrays import Array
from .experiments import Row
from .forms import FORMS

RED = "#d1361f"
ORANGE = "#e69f00"
LIGHT_BLUE = "#56b4e9"
GREEN = "#009e73"
BLUE = "#08519c"

# The colour and the marker of each series. The paper draws interpolation red and least squares
# blue.
_STYLES = {
    "interpolant": (RED, "s"),
    "least squares, R = r": (LIGHT_BLUE, "."),
    "least squares, R = r + 10": (GREEN, "^"),
    "interpolant, equispaced": (RED, "s"),
    "least squares, equispaced": (ORANGE, "^"),
    "interpolant, lobatto": (LIGHT_BLUE, "D"),
}
_OTHER_STYLE = (BLUE, "o")

# By the column that an axis shows.
_AXIS_LABELS = {"error": "error in the zero norm", "lebesgue": "Lebesgue constant"}
# In inches.
_PANEL_WIDTH = 4.4
_PANEL_HEIGHT = 3.6
# The most intervals between the ticks of an axis of orders.
_MOST_INTERVALS = 8

# In the picture of small simplices, whose triangle has sides of length 1: how far a label stands
# beside its edge or below the centre of its triangle, and where those of the vertices stand.
_EDGE_LABEL_GAP = 0.03
_TRIANGLE_LABEL_DROP = 0.04
_VERTEX_LABELS = ((-0.03, -0.03), (1.03, -0.03), (0.5, 0.9))


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with axes side by side."""
    figure = Figure(figsize=(_PANEL_WIDTH * count, _PANEL_HEIGHT), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _distinct(rows: Iterable[Row], column: str) -> list[str]:
    """The names in a column, in the order in which they first appear."""
    return list(dict.fromkeys(row[column] for row in rows))


def _where(rows: Iterable[Row], **wanted: object) -> list[Row]:
    """The rows that have these values in these columns."""
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _curve(axes: Axes, rows: list[Row], x: str, y: str, series: str) -> None:
    """Draw column `y` against column `x`, in the style of a series."""
    colour, marker = _STYLES.get(series, _OTHER_STYLE)
    xs = [row[x] for row in rows]
    ys = [row[y] for row in rows]
    label = series.replace("lobatto", "Lobatto")
    axes.plot(xs, ys, color=colour, marker=marker, markersize=4.5, linewidth=1.2, label=label)
    axes.grid(alpha=0.3)


def _against_degree(axes: Axes, rows: list[Row], y: str, title: str) -> None:
    """Draw column `y` against r on a logarithmic scale, with a curve for each series."""
    for series in _distinct(rows, "series"):
        _curve(axes, _where(rows, series=series), "r", y, series)
    axes.set(xlabel="$r$", ylabel=_AXIS_LABELS[y], title=title)
    _logarithmic_y(axes)
    axes.xaxis.set_major_locator(MaxNLocator(_MOST_INTERVALS, integer=True))
    axes.legend(fontsize="small")


def _logarithmic_y(axes: Axes) -> None:
    """Use a logarithmic scale, with ticks between the powers of ten if it spans few of them."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    spans_two_decades = high >= 100 * low
    if spans_two_decades:
        return
    is_narrow = high <= 5 * low
    multiples = range(1, 10) if is_narrow else (1, 2, 5)
    axes.yaxis.set_major_locator(LogLocator(subs=multiples))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def errors(rows: list[Row]) -> Figure:
    """The error against r, with a panel for each form."""
    names = _distinct(rows, "form")
    figure, panels = _panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        title = FORMS[name].title.replace("alpha", r"$\alpha$")
        _against_degree(axes, _where(rows, form=name), "error", title)
    return figure


def small_simplices(rows: list[Row]) -> Figure:
    """The oriented small edges and the small triangles, each labelled (face, alpha)."""
    figure = Figure(figsize=(6, 5.4), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        if row["k"] == 2:
            _small_triangle(axes, row)
        else:
            _small_edge(axes, row)
    for i, (x, y) in enumerate(_VERTEX_LABELS):
        axes.text(x, y, f"$v_{i}$", ha="center", va="center", fontsize="large")
    # Arrows have no entry in a legend, so empty curves stand for them.
    axes.plot([], [], color=BLUE, label="minimal")
    axes.plot([], [], color=RED, label="redundant")
    axes.legend(frameon=False, loc="upper right")
    axes.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.08, 0.95))
    axes.set_axis_off()
    return figure


def _vertices(row: Row) -> Array:
    """The vertices (k+1, 2) of a small simplex."""
    return np.array([[row[f"x{i}"], row[f"y{i}"]] for i in range(row["k"] + 1)])


def _label(row: Row) -> str:
    """The pair (face, alpha) of a small simplex, in TeX."""
    face = row["face"].replace("E", "E_")
    alpha = row["alpha"].replace(" ", ",")
    return f"$({face}, ({alpha}))$"


def _small_triangle(axes: Axes, row: Row) -> None:
    vertices = _vertices(row)
    axes.fill(*vertices.T, color=LIGHT_BLUE, alpha=0.2, linewidth=0)
    x, y = vertices.mean(axis=0)
    axes.text(x, y - _TRIANGLE_LABEL_DROP, _label(row), ha="center", va="center")


def _small_edge(axes: Axes, row: Row) -> None:
    start, end = _vertices(row)
    colour = BLUE if row["minimal"] else RED
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.4, "mutation_scale": 16}
    axes.annotate("", end, start, arrowprops=arrow)
    # Each edge is labelled outside its small triangle, so away from the vertex it omits.
    omitted = int(row["face"].removeprefix("E"))
    outward = np.radians(30 + 120 * omitted)
    x, y = (start + end) / 2 + _EDGE_LABEL_GAP * np.array([np.cos(outward), np.sin(outward)])
    # Along the edge, and never upside down.
    slope = (np.degrees(outward) + 180) % 180 - 90
    axes.text(x, y, _label(row), rotation=slope, color=colour, ha="center", va="center")


def conditioning(rows: list[Row]) -> Figure:
    """The condition number against R, below that of the interpolant."""
    titles = {2: "Edges in the triangle", 3: "Faces in the tetrahedron"}
    figure, panels = _panels(len(titles))
    for axes, (n, title) in zip(panels, titles.items(), strict=True):
        (minimal,) = _where(rows, n=n, supports="Minimal")
        axes.axhline(minimal["kappa"], color=RED, label="interpolant")
        _curve(axes, _where(rows, n=n, supports="Redundant"), "order", "kappa", "least squares")
        axes.set(xlabel="$R$", ylabel=r"$\kappa_2(W)$", title=f"{title}, $r = {minimal['r']}$")
        axes.xaxis.set_major_locator(MaxNLocator(_MOST_INTERVALS, integer=True))
        axes.legend(fontsize="small", loc="center right")
    return figure


def runge_1d(rows: list[Row]) -> Figure:
    """The error against the number of segments, and against the degree."""
    figure, (left, right) = _panels(2)
    fixed_degree = rows[0]["series"]
    _curve(left, _where(rows, series=fixed_degree), "count", "error", fixed_degree)
    left.set(xlabel="segments", ylabel=_AXIS_LABELS["error"], title="Fixed degree")
    left.set(xscale="log", ylim=(0, 0.5))
    left.legend(fontsize="small")
    others = [row for row in rows if row["series"] != fixed_degree]
    _against_degree(right, others, "error", "Fixed segments")
    return figure


def proxies(rows: list[Row]) -> Figure:
    """The table of proxies, with what the paper prints in red where it differs."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.set_axis_off()
    heads = ["", "form", "proxy", "as printed"]
    cells = [_proxy_cells(row) for row in rows]
    table = axes.table(cells, colLabels=heads, cellLoc="center", edges="horizontal", loc="center")
    table.scale(1, 1.4)
    printed_column = heads.index("as printed")
    for line, row in enumerate(rows, start=1):  # line 0 holds the heads
        if row["proxy"] != row["printed"]:
            table[line, printed_column].set_text_props(color=RED)
    return figure


def _proxy_cells(row: Row) -> list[str]:
    """One line of the table of proxies, in TeX."""
    setting = rf"$k = {row['k']}$ in $\mathbb{{R}}^{row['n']}$"
    form = row["form"].replace("dlambda", r"d\lambda_").replace("^", r"\wedge ")
    return [setting, f"${form}$", f"${row['proxy']}$", f"${row['printed']}$"]


def stability(rows: list[Row]) -> Figure:
    """The Runge error and the Lebesgue constant against r."""
    figure, (left, right) = _panels(2)
    first = rows[0]
    _against_degree(left, rows, "error", FORMS[first["form"]].title)
    _against_degree(right, rows, "lebesgue", f"On probes of order {first['probe_order']}")
    return figure
