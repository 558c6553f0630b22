"""Every Python block of the docs and every demo runs, and every link leads somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code(page):
    """The Python blocks of a page, each on its own line numbers so that tracebacks point there."""
    lines, inside = [], False
    for line in page.read_text("utf-8").splitlines():
        lines.append(line if inside and line != "```" else "")
        inside = line == "```python" or (inside and line != "```")
    return "\n".join(lines).rstrip()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The page on MPI starts it, as one rank.
    monkeypatch.setenv("FI_PROVIDER", "tcp")
    monkeypatch.setenv("FI_TCP_IFACE", "lo")
    monkeypatch.setenv("UCX_TLS", "self,sm")


def run(script):
    """In a process of its own, as a user would; a warning of ours is an error unless it says so."""
    strict = "import warnings, whitneyfe; warnings.simplefilter('error', whitneyfe.WhitneyWarning)"
    strict = "pass" if "# warns" in script.read_text("utf-8") else strict
    start = f"{strict}; import runpy, sys; runpy.run_path(sys.argv.pop(), run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", start, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda p: p.name)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text(code(page), "utf-8")
    run(script)


@pytest.mark.parametrize("demo", sorted((ROOT / "demos").glob("*.py")), ids=lambda p: p.name)
def test_a_demo_runs_and_makes_what_it_names(demo):
    printed = run(demo)
    assert printed or list(Path().iterdir())
    for picture in re.findall(r'"(\w+\.png)"', demo.read_text("utf-8")):
        assert Path(picture).stat().st_size > 5000


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8")))
    assert listed == {page.name for page in PAGES[1:]} - {"index.md"}
