"""A shell leaves the tilde in `--output=~/u.vtu`, so the command expands it."""

import pytest

import whitneyfe as wf


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(("mesh", "output"), [("m.vtu", "~/m.vtu"), ("~/m.vtu", "m.vtu")])
def test_an_input_is_never_overwritten(command, home, mesh, output):
    wf.write("m.vtu", wf.Mesh.box(2, 1))
    before = (home / "m.vtu").read_bytes()
    status, _, errors = command("project", mesh, "-k", 0, "--field", "x", "-o", output)
    assert status == 1 and "would be lost" in errors
    assert (home / "m.vtu").read_bytes() == before


def test_the_demo_makes_its_folder_at_home(command, home, monkeypatch):
    monkeypatch.setattr("whitneyfe.viz.backend.can_render", lambda: False)
    assert command("demo", "-o", "~/results")[0] == 0
    assert (home / "results" / "ring.vtu").exists() and not (home / "~").exists()


def test_a_saved_field_of_any_name_is_shown(command, home):
    wf.save("u.field", wf.project(abs, wf.Mesh.box(1, 2), k=0, r=1))
    assert command("show", "~/u.field", "--png", "u.png") == (0, "wrote u.png\n", "")
