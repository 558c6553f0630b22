import numpy as np
from helpers import rough_box

import whitneyfe as wf
from whitneyfe.viz.drawing.body import Body
from whitneyfe.viz.drawing.streamlines import streamlines
from whitneyfe.viz.options import Options
from whitneyfe.viz.quantity import Quantity
from whitneyfe.viz.scene import Scene, new_plotter

SQUARE = rough_box(2, 2)


def turn(x):
    return 0.5 - x[:, 1], x[:, 0] - 0.5


def test_streamlines_of_a_rotation_are_circles_drawn_once(draw):
    scene = Scene(new_plotter(), SQUARE.points, Options(), True)
    quantity = Quantity(wf.project(turn, SQUARE, k=1, r=1), Options())
    lines = streamlines(scene, quantity, Body(scene, SQUARE).whole(), 30)
    turns = []
    for points, _ in lines:
        z = points[:, 0] + 1j * points[:, 1]
        assert np.ptp(np.abs(z)) < 1e-3
        turns.append(np.angle(z[1:] / z[:-1]).sum() / (2 * np.pi))
    assert min(turns) > 0 and 0.98 < max(turns) < 1.02
