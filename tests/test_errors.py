"""Errors and warnings carry their argument, their rows and their cure."""

import pickle

import numpy as np
import pytest

import whitneyfe as wf
from whitneyfe.errors import Phrase, Rows, warn


def outside():
    cure = ["move them", Phrase("lower {}", "r"), Phrase("pass {} or {}", fill="zero", clip=...)]
    return wf.WhitneyError(Rows("points", np.arange(10)), " lie outside", cure=cure)


def test_plain_text_is_the_whole_message():
    error = wf.WhitneyError("a {} text; lower r")
    assert error.args == ("a {} text; lower r",) == (str(error),)
    assert (error.argument, error.rows, error.cure) == (None, None, None)


def test_an_error_has_all_its_rows_and_its_cure():
    error = outside()
    assert error.rows.tolist() == list(range(10))
    assert error.cure == "move them, lower r, or pass fill='zero' or clip="
    assert str(error) == f"points 0, 1, 2, 3, 4, 5, 6, 7 and 2 more lie outside; {error.cure}"


def test_a_refused_argument_is_named():
    with pytest.raises(wf.WhitneyError, match=r"^r = 0 is out of range") as caught:
        wf.TrimmedSpace(wf.ReferenceSimplex(2), k=1, r=0)
    assert caught.value.argument == "r"


def test_the_rows_at_fault_let_a_program_drop_them():
    space = wf.trimmed_space(wf.Mesh.box(1, 1), k=0, r=1)
    points = np.arange(12.0)[:, None]
    with pytest.raises(wf.WhitneyError, match="and 2 more lie outside") as caught:
        wf.fit_values(space, points, points[:, 0])
    assert caught.value.rows.tolist() == list(range(2, 12))
    assert "outside='ignore'" in caught.value.cure


def test_context_and_pickling_keep_the_data():
    inner = outside()
    error = pickle.loads(pickle.dumps(wf.WhitneyError("in a.csv, ", inner)))
    assert str(error) == f"in a.csv, {inner}" and error.args == (str(error),)
    assert error.rows.tolist() == list(range(10)) and error.cure == inner.cure


def test_a_warning_carries_the_same():
    with pytest.warns(wf.WhitneyWarning, match="^r is high; lower it$") as caught:
        warn("is high", argument="r", cure="lower it")
    assert (caught[0].message.argument, caught[0].message.cure) == ("r", "lower it")
    assert caught[0].filename == __file__
