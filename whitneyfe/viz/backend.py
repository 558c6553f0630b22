"""Finding an OpenGL back end that works.

Without one VTK ends the process with a segmentation fault, so each is first tried in another.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ..errors import Phrase, WhitneyError

NO_DISPLAY = Phrase(
    "there is no display for a window; save the picture with screenshot=",
    command="there is no display for a window; write an image with --png FILE",
)

# VTK reads the class of its render windows from this variable, and without it uses the screen's.
_VARIABLE = "VTK_DEFAULT_OPENGL_WINDOW"
_NATIVE = ""
_HEADLESS = ("vtkOSOpenGLRenderWindow", "vtkEGLRenderWindow")

# A trial that takes longer than this has hung.
_TRIAL_SECONDS = 120

# Paints a small window red and reads a pixel back. A crash leaves no core file.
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
    # -P keeps the files of the current folder from shadowing modules.
    command = [sys.executable, "-P", "-c", _TRIAL]
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    output = done.stdout.decode(errors="replace")
    _, found, name = output.partition("rendered by ")
    return name.split()[0] if found else None


def _working_window() -> str | None:
    """The first back end that works: the user's choice alone, if there is one."""
    candidates: tuple[str, ...] = (_NATIVE, *_HEADLESS) if has_display() else _HEADLESS
    if chosen := os.environ.get(_VARIABLE):
        candidates = (chosen,)
    for candidate in candidates:
        if window := _trial(candidate):
            return window
    return None


def can_render() -> bool:
    """Whether pyvista can draw pictures here, on a screen or off it.

    The first call takes a trial render in a subprocess. Pictures on a line and `plot_convergence`
    use matplotlib, and work in any case.

    Returns
    -------
    bool
        False if no OpenGL back end works, so that `plot` would raise a `WhitneyError`.

    Examples
    --------
    >>> if wf.can_render():
    ...     wf.plot(wf.Mesh.box(2, 2), size=(200, 200), screenshot="mesh.png").close()
    """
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
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = require_rendering()
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before
