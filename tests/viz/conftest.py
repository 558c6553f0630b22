import pytest
import pyvista

import whitneyfe as wf
from whitneyfe.viz.backend import require_rendering


@pytest.fixture
def draw():
    """`plot` without a window. Without OpenGL these tests fail: install libosmesa6."""
    require_rendering()
    yield lambda *thing, **options: wf.plot(*thing, **{"show": False, **options})
    pyvista.close_all()
