"""Every row of paper.json, which an independent implementation of the paper computed."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import whitneyfe as wf
from whitneyfe.paper.forms import FORMS

REFERENCE = json.loads((Path(__file__).parent / "paper.json").read_text())


def label(row):
    return "-".join(str(value) for value in list(row.values())[:-1])


def projector(row, simplex, basis="orthonormal"):
    space = wf.TrimmedSpace(simplex, row["k"], row["r"], basis)
    spacing = row.get("spacing", "equispaced")
    supports = getattr(wf, row["supports"])(simplex, row["k"], row["order"], spacing)
    return getattr(wf, row.get("projector", "LeastSquares"))(space, supports)


@cache
def probed(name, order):
    """The probes, and the weights of a form on them."""
    probes = wf.Redundant(FORMS[name].simplex, FORMS[name].k, order)
    return probes, probes.integrate(FORMS[name])


@pytest.mark.parametrize("row", REFERENCE["errors"], ids=label)
def test_errors(row):
    form, (probes, exact) = FORMS[row["form"]], probed(row["form"], row["probe_order"])
    u = projector(row, form.simplex)(form)
    error = (np.abs(u.integrate(probes) - exact) / probes.measures).max()
    np.testing.assert_allclose(error, row["error"], rtol=1e-6, atol=2e-11)


@pytest.mark.parametrize("name", FORMS)
def test_the_zero_norm_of_a_field_is_the_same_error(name):
    row = next(row for row in REFERENCE["errors"] if (row["form"], row["r"]) == (name, 4))
    form = FORMS[name]
    probes = wf.Redundant(form.simplex, form.k, form.probe_order)
    error = projector(row, form.simplex)(form).error(form, probes=probes)
    np.testing.assert_allclose(error, row["error"], rtol=1e-6)


@pytest.mark.parametrize("row", REFERENCE["conditioning"], ids=label)
def test_conditioning(row):
    kappa = projector(row, wf.ReferenceSimplex(row["n"]), "barycentric").condition_number
    np.testing.assert_allclose(kappa, row["kappa"], rtol=1e-6)


@pytest.mark.parametrize("row", REFERENCE["lebesgue"], ids=label)
def test_lebesgue_constants(row):
    simplex = wf.ReferenceSimplex(row["n"])
    probes = wf.Redundant(simplex, row["k"], row["probe_order"])
    lebesgue = projector(row, simplex).lebesgue_constant(probes)
    np.testing.assert_allclose(lebesgue, row["lebesgue"], rtol=1e-6)


def test_lobatto_least_squares_tames_the_runge_form():
    form = FORMS["runge_2d"]
    space, probes = wf.TrimmedSpace(form.simplex, 1, 30), wf.Redundant(form.simplex, 1, 60)
    ours = wf.WeightedLS(space, wf.Redundant(form.simplex, 1, 45, "lobatto"))
    with pytest.warns(wf.WhitneyWarning, match="ill-conditioned"):
        theirs = wf.Interpolant(space, wf.Minimal(form.simplex, 1, 30))
    assert ours(form).error(form, probes=probes) < 0.25
    assert 5e3 < theirs(form).error(form, probes=probes) < 2e4
