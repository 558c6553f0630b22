"""Finding an OpenGL back end that works.

Without one VTK ends the process with a segmentation fault, so each is first tried in another.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ..errors import WhitneyError

_VARIABLE = "VTK_DEFAULT_OPENGL_WINDOW"
_NATIVE = ""
_HEADLESS = ("vtkOSOpenGLRenderWindow", "vtkEGLRenderWindow")

_TRIAL = """
import sys
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkCommonCore import vtkUnsignedCharArray
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window, renderer, pixel = vtkRenderWindow(), vtkRenderer(), vtkUnsignedCharArray()
renderer.SetBackground(1, 0, 0)
window.SetOffScreenRendering(True)
window.SetSize(8, 8)
window.AddRenderer(renderer)
window.Render()
window.GetPixelData(4, 4, 4, 4, 1, pixel, 0)
if pixel.GetTuple3(0) == (255, 0, 0):
    print("rendered by", window.GetClassName())
"""


def has_display() -> bool:
    """Whether there seems to be a screen."""
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY"))


@cache
def _trial(window: str) -> str | None:
    """The class of window with which VTK really drew when asked for this one, or None."""
    environment = {**os.environ, _VARIABLE: window} if window else None
    try:
        # -P keeps the files of the current folder from shadowing modules.
        command = [sys.executable, "-P", "-c", _TRIAL]
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    _, found, name = done.stdout.decode(errors="replace").partition("rendered by ")
    return name.split()[0] if found else None


def _working_window() -> str | None:
    """The first back end that works: the user's choice alone, if there is one."""
    candidates: tuple[str, ...] = (_NATIVE, *_HEADLESS) if has_display() else _HEADLESS
    if chosen := os.environ.get(_VARIABLE):
        candidates = (chosen,)
    return next(filter(None, map(_trial, candidates)), None)


def can_render() -> bool:
    """Whether pictures can be drawn here. The first call takes a trial render in a subprocess."""
    return _working_window() is not None


def can_open_window() -> bool:
    """Whether pictures can be shown on a screen."""
    return has_display() and _working_window() not in (None, *_HEADLESS)


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def require_rendering() -> str:
    """The class of render window that works; a `WhitneyError` if there is none."""
    window = _working_window()
    if window is None:
        chosen = os.environ.get(_VARIABLE)
        unset = f"unset {_VARIABLE}, which asks for {chosen}, or " if chosen else ""
        raise WhitneyError(
            f"cannot draw, because no OpenGL back end works: {unset}install OSMesa, which is the "
            "package libosmesa6 on Debian and Ubuntu, mesa-libOSMesa on Fedora and mesalib in conda"
        )
    return window


@contextmanager
def working_backend() -> Iterator[None]:
    """Render windows that are created in this block use the back end that works."""
    window, before = require_rendering(), os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = window
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before
