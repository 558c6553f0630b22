"""The figures, drawn from the rows of their experiments. None of them needs a display."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .experiments import Row
from .forms import FORMS

# The paper draws interpolation red and least squares blue.
RED, ORANGE, LIGHT_BLUE, GREEN, BLUE = "#d1361f", "#e69f00", "#56b4e9", "#009e73", "#08519c"
ERROR = "error in the zero norm"

_STYLES = {
    "interpolant": (RED, "s"),
    "least squares, R = r": (LIGHT_BLUE, "."),
    "least squares, R = r + 10": (GREEN, "^"),
    "interpolant, equispaced": (RED, "s"),
    "least squares, equispaced": (ORANGE, "^"),
    "interpolant, lobatto": (LIGHT_BLUE, "D"),
}


def _panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.4 * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count)


def _distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _where(rows: Iterable[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _curve(axes: Axes, rows: list[Row], x: str, y: str, label: str) -> None:
    colour, marker = _STYLES.get(label, (BLUE, "o"))
    points = [row[x] for row in rows], [row[y] for row in rows]
    label = label.replace("lobatto", "Lobatto")
    axes.plot(*points, color=colour, marker=marker, markersize=4.5, linewidth=1.2, label=label)
    axes.grid(alpha=0.3)


def _against_degree(axes: Axes, rows: list[Row], y: str, title: str) -> None:
    for series in _distinct(rows, "series"):
        _curve(axes, _where(rows, series=series), "r", y, series)
    axes.set(xlabel="$r$", ylabel=ERROR if y == "error" else "Lebesgue constant", title=title)
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.legend(fontsize="small")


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
        corners = np.array([[row[f"x{i}"], row[f"y{i}"]] for i in range(row["k"] + 1)])
        face = row["face"].replace("E", "E_")
        label, centre = f"$({face}, ({row['alpha'].replace(' ', ',')}))$", corners.mean(axis=0)
        if row["k"] == 2:
            axes.fill(*corners.T, color=LIGHT_BLUE, alpha=0.2, linewidth=0)
            axes.text(centre[0], centre[1] - 0.04, label, ha="center", va="center")
            continue
        colour = BLUE if row["minimal"] else RED
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.4, "mutation_scale": 16}
        axes.annotate("", corners[1], corners[0], arrowprops=arrow)
        # Each edge is labelled outside its small triangle, so away from the vertex it omits.
        turn = np.radians(30 + 120 * int(row["face"][1]))
        x, y = centre + 0.03 * np.array([np.cos(turn), np.sin(turn)])
        slope = (np.degrees(turn) + 180) % 180 - 90
        axes.text(x, y, label, rotation=slope, color=colour, ha="center", va="center")
    for i, (x, y) in enumerate([(-0.03, -0.03), (1.03, -0.03), (0.5, 0.9)]):
        axes.text(x, y, f"$v_{i}$", ha="center", va="center", fontsize="large")
    axes.plot([], [], color=BLUE, label="minimal")
    axes.plot([], [], color=RED, label="redundant")
    axes.legend(frameon=False, loc="upper right")
    axes.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.08, 0.95))
    axes.set_axis_off()
    return figure


def conditioning(rows: list[Row]) -> Figure:
    """The condition number against R, below that of the interpolant."""
    figure, panels = _panels(2)
    for axes, n, title in zip(
        panels, (2, 3), ("Edges in the triangle", "Faces in the tetrahedron"), strict=True
    ):
        (minimal,) = _where(rows, n=n, supports="Minimal")
        axes.axhline(minimal["kappa"], color=RED, label="interpolant")
        _curve(axes, _where(rows, n=n, supports="Redundant"), "order", "kappa", "least squares")
        axes.set(xlabel="$R$", ylabel=r"$\kappa_2(W)$", title=f"{title}, $r = {minimal['r']}$")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.legend(fontsize="small", loc="center right")
    return figure


def runge_1d(rows: list[Row]) -> Figure:
    """The error against the number of segments, and against the degree."""
    figure, (left, right) = _panels(2)
    series = rows[0]["series"]
    _curve(left, _where(rows, series=series), "count", "error", series)
    left.set(xlabel="segments", ylabel=ERROR, title="Fixed degree", xscale="log", ylim=(0, 0.5))
    left.legend(fontsize="small")
    others = [row for row in rows if row["series"] != series]
    _against_degree(right, others, "error", "Fixed segments")
    return figure


def proxies(rows: list[Row]) -> Figure:
    """The table of proxies, with what the paper prints in red where it differs."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.set_axis_off()
    cells = [
        [
            f"$k = {row['k']}$ in $\\mathbb{{R}}^{row['n']}$",
            "$" + row["form"].replace("dlambda", r"d\lambda_").replace("^", r"\wedge ") + "$",
            f"${row['proxy']}$",
            f"${row['printed']}$",
        ]
        for row in rows
    ]
    heads = ["", "form", "proxy", "as printed"]
    table = axes.table(cells, colLabels=heads, cellLoc="center", edges="horizontal", loc="center")
    table.scale(1, 1.4)
    for i, row in enumerate(rows, 1):
        if row["proxy"] != row["printed"]:
            table[i, 3].set_text_props(color=RED)
    return figure


def stability(rows: list[Row]) -> Figure:
    """The Runge error and the Lebesgue constant against r."""
    figure, (left, right) = _panels(2)
    _against_degree(left, rows, "error", FORMS[rows[0]["form"]].title)
    _against_degree(right, rows, "lebesgue", f"On probes of order {rows[0]['probe_order']}")
    return figure
