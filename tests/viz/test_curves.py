import numpy as np
import pytest
from helpers import assert_close, rough_box
from matplotlib import pyplot
from matplotlib.figure import Figure

import whitneyfe as wf

LINE = wf.ReferenceSimplex(1, [-1, 1])


def test_a_graph_is_broken_between_cells(tmp_path):
    u = wf.project(lambda x: x[:, 0] ** 2, rough_box(1, 4), k=1, r=3)
    axes = wf.plot(u, screenshot=tmp_path / "u.pdf", label="$5 and $6")
    x, y = axes.lines[0].get_data()
    assert np.isnan(x).sum() == 4
    assert_close(y[np.isfinite(x)], x[np.isfinite(x)] ** 2)
    assert (tmp_path / "u.pdf").read_bytes().startswith(b"%PDF")
    assert not pyplot.get_fignums()


def test_drawing_into_given_axes():
    axes, projector = Figure().add_subplot(), wf.Interpolant(wf.TrimmedSpace(LINE, 1, 4))
    assert wf.plot(projector, 1, plotter=axes) is axes
    wf.plot(projector(lambda x: 2.0), error=lambda x: 2.5, log=True, plotter=axes)
    assert np.allclose(axes.lines[1].get_ydata()[:-1], 0.5)
    assert axes.lines[0].get_color() != axes.lines[1].get_color()
    assert axes.get_yscale() == "log"
    assert axes.get_legend().get_texts()[0].get_text() == "its support"


def test_intervals_stand_at_their_weights():
    supports = wf.Uniform(LINE, 1, 4)
    axes = wf.plot(supports, weights=lambda x: x[:, 0], show=False)
    segments = np.array(axes.collections[0].get_segments())
    assert_close(segments[..., 0], supports.vertices[..., 0])
    assert_close(segments[:, 0, 1], np.array([-3, -1, 1, 3]) / 8)


def test_convergence_in_h_gives_the_finest_slope(tmp_path):
    h = np.array([0.125, 0.5, 0.25])
    errors = {"_low": [2.0**-6, 1, 2.0**-4], "high": h**3}
    axes = wf.plot_convergence(h, errors, screenshot=tmp_path / "h.png")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["_low, slope 2.00", "high, slope 3.00"]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")


def test_convergence_in_r_leaves_gaps():
    axes = wf.plot_convergence([1, 2, 3], [0.1, 0, 1e-3], show=False)
    assert (axes.get_xscale(), axes.get_xlabel()) == ("linear", "order r")
    assert np.isnan(axes.lines[0].get_ydata()).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("x", "errors", "options", "message"),
    [
        ([1, 2], [1, 2, 3], {}, "one per entry"),
        ([1, 2], [1, -2], {}, "negative"),
        ([1, 2], {}, {}, "positive errors"),
        ([0, 2], [1, 2], {"against": "h"}, "x must be positive"),
        ([], [], {}, "one for each run"),
        ([1, 2], [1, 2], {"plotter": 3}, "Axes"),
    ],
)
def test_refusals(x, errors, options, message):
    with pytest.raises(wf.WhitneyError, match=message):
        wf.plot_convergence(x, errors, **options)
