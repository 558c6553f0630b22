"""The commands that draw, from start to finish."""

import subprocess
import sys
import tempfile
from pathlib import Path

from cube import cube, field
from harness import THREADS, once, row

import whitneyfe as wf


def _command(work, target, *arguments):
    call = [sys.executable, "-m", "whitneyfe", *arguments]
    seconds = once(lambda: subprocess.run(call, check=True, capture_output=True)).seconds
    row(work, f"{seconds:.2g} s", "none", "the whole process", f"{target} s", seconds < target)


def commands():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _command("`whitneyfe paper`", 60, "paper", "-o", folder)
        wf.save(folder / "u.npz", wf.project(field, cube(), 1, 3, workers=THREADS))
        work = "`whitneyfe show`, k = 1, r = 3, without a screen"
        _command(work, 10, "show", folder / "u.npz", "--png", folder / "u.png")


CASES = [commands]
