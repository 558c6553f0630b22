import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from whitneyfe.paper.reproduce import FIGURES

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "tests" / "paper" / "paper.json").read_text())


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def count_agreeing(rows, section, quantity, atol=0):
    """Compare the rows that the reference has too, and say how many there are."""
    count = 0
    for known in REFERENCE[section]:
        key = {"spacing": "equispaced"} | {k: str(v) for k, v in known.items() if k != quantity}
        for row in rows:
            if all(row.get(name, value) == value for name, value in key.items()):
                np.testing.assert_allclose(float(row[quantity]), known[quantity], 1e-6, atol)
                count += 1
    return count


def test_every_figure_and_its_numbers(command, tmp_path):
    folder = tmp_path / "new" / "[bold]figures"
    status, output, errors = command("paper", "-o", folder)
    assert (status, errors) == (0, "")
    assert len(list(folder.iterdir())) == 2 * len(FIGURES)
    for name in FIGURES:
        assert f"{folder / name}.png" in output
        assert imread(folder / f"{name}.png")[..., :3].std() > 0.05
    rows = {name: rows_of(folder / f"{name}.csv") for name in FIGURES}
    for name in ("choice_of_order", "triangle", "tetrahedron"):
        assert count_agreeing(rows[name], "errors", "error", 2e-11) == len(rows[name]) > 60
    assert count_agreeing(rows["runge_1d"], "errors", "error") == 56
    assert count_agreeing(rows["conditioning"], "conditioning", "kappa") == 36
    assert count_agreeing(rows["stability"], "lebesgue", "lebesgue") == 12

    redundant = [row for row in rows["small_simplices"] if row["minimal"] == "False"]
    assert len(rows["small_simplices"]) == 12
    assert [(row["face"], row["alpha"]) for row in redundant] == [("E0", "1 0 0")]

    assert sum(row["proxy"] != row["printed"] for row in rows["proxies"]) == 3
    for row in rows["proxies"]:
        n = int(row["n"])
        gradients = np.vstack([-np.ones(n), np.eye(n)])
        factors = gradients[[int(factor[-1]) for factor in row["form"].split("^")]]
        expected = factors[0] if n == 2 else np.cross(*factors)
        assert [float(x) for x in row["proxy"].strip("()").split(",")] == expected.tolist()


def test_one_figure_in_another_format(command, tmp_path):
    assert command("paper", "-o", tmp_path, "--only", "proxies", "--format", "pdf")[0] == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == ["proxies.csv", "proxies.pdf"]
    assert (tmp_path / "proxies.pdf").read_bytes().startswith(b"%PDF")


def test_the_help_and_the_docs_name_every_figure(command):
    output, page = command("paper", "--help")[1], (ROOT / "docs" / "paper.md").read_text("utf-8")
    assert all(name in output and f"`{name}`" in page for name in FIGURES)


@pytest.mark.parametrize(
    ("folder", "options", "message"),
    [
        ("new", ["--only", "proxies", "--only", "fig9"], "'stability', not 'fig9'"),
        ("new", ["--format", "doc"], "'svg', not 'doc'"),
        ("taken", [], "cannot make the folder"),
    ],
)
def test_mistakes_stop_it_before_any_work(command, tmp_path, folder, options, message):
    (tmp_path / "taken").write_text("mine")
    status, output, errors = command("paper", "-o", tmp_path / folder, *options)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors
    assert [file.name for file in tmp_path.iterdir()] == ["taken"]
