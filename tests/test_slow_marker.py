"""The list of slow tests stays true."""

import fnmatch
import re
from pathlib import Path

HERE = Path(__file__).parent


def test_every_slow_pattern_matches_a_test(slow_patterns):
    names = [
        f"{file.relative_to(HERE).as_posix()}::{function}"
        for file in HERE.rglob("test_*.py")
        for function in re.findall(r"(?m)^def (test_\w+)", file.read_text("utf-8"))
    ]
    assert [pattern for pattern in slow_patterns if not fnmatch.filter(names, pattern)] == []
