import os
import subprocess
import sys

import pytest

import whitneyfe as wf
from whitneyfe.viz import backend

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have OpenGL")

SCRIPT = """
import whitneyfe as wf
from whitneyfe.viz.backend import can_render

print(can_render())
wf.plot(wf.Mesh.box(1, 2), screenshot="line.png")
try:
    wf.plot(wf.Mesh.box(2, 2), screenshot="square.png")
except wf.WhitneyError as error:
    print(error)
"""


@pytest.mark.parametrize("fault", ["no libraries", "no display"])
def test_without_opengl_there_is_a_message_and_no_crash(tmp_path, fault):
    environment = {k: v for k, v in os.environ.items() if k != "DISPLAY" and "VTK_" not in k}
    if fault == "no display":
        environment["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkXOpenGLRenderWindow"
    # Empty files hide the real libraries from the loader.
    for name in "libOSMesa.so.8", "libOSMesa.so.6", "libOSMesa.so", "libEGL.so.1", "libEGL.so":
        (tmp_path / name).touch()
    environment["LD_LIBRARY_PATH"] = str(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("False") and "libosmesa6" in done.stdout
    assert ("unset VTK_DEFAULT_OPENGL_WINDOW" in done.stdout) == (fault == "no display")
    assert [file.name for file in tmp_path.glob("*.png")] == ["line.png"]


def test_without_a_display_pictures_are_off_screen(draw, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert backend.can_render() and not backend.can_open_window()
    assert wf.plot(wf.Mesh.box(2, 1), size=(200, 150)).screenshot().shape == (150, 200, 3)
    for n in 1, 2:
        with pytest.raises(wf.WhitneyError, match="no display"):
            wf.plot(wf.Mesh.box(n, 1), show=True)
