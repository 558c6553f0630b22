"""What every command does alike: help, short flags and formats."""

import re
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import assert_close

import whitneyfe as wf
from whitneyfe.cli import app
from whitneyfe.cli.source import MESH_FORMATS
from whitneyfe.element.methods.named import METHODS
from whitneyfe.io.reading.dispatch import FORMATS

COMMANDS = typer.main.get_command(app).commands
CHOICES = {
    "--method": METHODS,
    "--proxy": ["components", "flux"],
    "--outside": ["raise", "ignore"],
    "--fill": ["nearest", "zero"],
    "--penalty": ["slope", "curvature"],
    "--on": ["points", "cells"],
    "--quadrature-degree": ["adaptive"],
    "--smoothing": ["auto"],
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A square in a file whose name and content show no format, and data on it."""
    monkeypatch.chdir(tmp_path)
    Path("square.txt").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n")
    Path("edges.csv").write_text("p0,p1,value\n0,1,0\n1,2,1\n2,3,0\n3,0,-1\n0,2,1\n")
    Path("points.csv").write_text("x,y,value\n0,0,0\n1,0,1\n1,1,1\n0,1,0\n")
    wf.save("u.npz", wf.project((1, 0), wf.Mesh.box(2, 2), 1, 1))


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_h_is_help(command, name):
    status, output, errors = command(*name.split(), "-h")
    assert (status, errors) == (0, "") and "Usage" in output
    assert not re.search(r"<bool>|\bdu\b|k-form", output)
    assert name in ("show", "paper") or "Raviart-Thomas" in output


def test_help_lists_the_choices():
    assert MESH_FORMATS.split(", ") == sorted(FORMATS)
    options = [option for command in COMMANDS.values() for option in command.params]
    assert all(option.help for option in options)
    assert set(CHOICES) <= {option.opts[0] for option in options}
    for option in options:
        assert set(CHOICES.get(option.opts[0], [])) <= set(re.findall(r"\w+", option.help))


@pytest.mark.parametrize(
    "line",
    [
        "project square.txt --field 1,0 --proxy flux",
        "fit square.txt edges.csv --proxy flux",
        "reconstruct square.txt edges.csv --proxy flux",
        "from-fluxes square.txt edges.csv",
        "transfer u.npz square.txt",
    ],
)
def test_short_flags_and_a_format_reach_the_field_and_its_means(folder, command, line):
    arguments = [*line.split(), "-k", 1, "-r1", "--means", "m.vtu", "--means", "m.csv"]
    assert "give --format" in command(*arguments)[2]
    assert command(*arguments, "--format", "obj")[::2] == (0, "")
    assert_close(wf.read_mesh("m.vtu").cell_data["u"], [[1, 0, 0], [1, 0, 0]])
    assert_close(np.loadtxt("m.csv", delimiter=",", skiprows=1)[:, 3:], [[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("info square.txt -k 1 -r 2", "14 unknowns: Nedelec"),
        ("fit-values square.txt points.csv -k 0 -r 1", "4 of 4 values"),
        ("from-data square.txt t -k 0 -r 1", "the mesh has no data 't'"),
        ("show square.txt --png a.png", "wrote a.png"),
        ("from-fluxes square.txt edges.csv -k 2", "have k = 1, but --k is 2"),
        ("transfer u.npz square.txt -k 2", "has k = 1, which a transfer keeps"),
    ],
)
def test_the_other_commands_take_them_too(folder, command, line, said):
    assert said in "".join(command(*line.split(), "--format", "obj")[1:])


def test_the_demo_takes_k_and_r(folder, command, monkeypatch):
    monkeypatch.setattr("whitneyfe.viz.backend.can_render", lambda: False)
    assert "k = 3, r = 1" in command("demo", "-k", 3, "-r", 1)[1]


def test_order_is_not_taken_for_r_unnoticed(folder, command):
    def projected(*flags):
        line = "project square.txt --format obj -k 1 --field sin(y),x^3 -o v.npz"
        status, _, errors = command(*line.split(), *flags)
        assert status == 0
        return errors, wf.load("v.npz").coefficients

    errors, older = projected("--order", 3, "--quadrature-degree", 0)
    assert errors.startswith("warning: --order 3") and "--r 3" in errors
    for flags in (["--support-order", 3], ["--order", 3, "-r", 1]):
        errors, coefficients = projected(*flags, "--quadrature-degree", 0)
        assert errors == "" and np.array_equal(coefficients, older)
    assert not np.allclose(projected("--quadrature-degree", 0)[1], older)
    both = command("project", "a.msh", "-k", 0, "--field", "x", "--order", 2, "--support-order", 3)
    assert "give one of them" in both[2]
    assert "the order of the space is --r" in command("fit", "a.msh", "b.csv", "--order", 2)[2]


def test_a_single_zero_is_the_zero_vector(folder, command):
    line = "project square.txt --format obj -k 1 -o v.npz --field"
    assert command(*line.split(), 0)[0] == 0
    assert wf.load("v.npz").coefficients.tolist() == [0] * 5
    assert "needs 2" in command(*line.split(), 1)[2]
