import pickle

import numpy as np
import pytest
from helpers import assert_close, points_in

import whitneyfe as wf
from whitneyfe.paper.forms import FORMS


@pytest.mark.parametrize(
    ("name", "alpha"), [("runge_2d", 100), ("runge_3d_alpha10", 10), ("runge_3d_alpha100", 100)]
)
def test_the_runge_forms_are_gradients_with_the_right_sign(name, alpha):
    form = FORMS[name]
    x, n = points_in(form.simplex), form.simplex.n
    stepped = x[:, None] + 1e-30j * np.eye(n)
    potential = np.prod(1 / (1 + alpha * (stepped - 1 / (n + 1)) ** 2), axis=2)
    assert_close(form(x), potential.imag / 1e-30)


def test_the_smooth_2_form_has_the_components_that_the_paper_prints():
    def components(points):
        x, y, z = points.T
        return np.exp(z + x * y), np.sin(x * y) * np.sqrt(z + 1), np.cos(x + y)

    faces = wf.Redundant(wf.ReferenceSimplex(3), 2, 2)
    assert_close(faces.integrate(FORMS["smooth_3d"]), faces.integrate(components, "components"))


@pytest.mark.parametrize("name", FORMS)
def test_forms_pickle_and_take_lists(name):
    x = points_in(FORMS[name].simplex)
    assert_close(pickle.loads(pickle.dumps(FORMS[name]))(x.tolist()), FORMS[name](x))
