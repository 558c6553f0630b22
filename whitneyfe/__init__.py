"""High-order Whitney forms from integrals or formulas, on simplices and meshes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .element.batches import fit_batches
from .element.commuting import CommutingLS
from .element.degrees import cross_validate, degree_sweep
from .element.fields import Field
from .element.least_squares import ConstrainedLS, Interpolant, LeastSquares, WeightedLS
from .element.projector import Projector
from .element.selection import Fekete, Leja, Random, mock_chebyshev
from .element.simplex import ReferenceSimplex
from .element.spaces import FormSpace, TrimmedSpace
from .element.supports import Minimal, Redundant, SupportSet, Uniform
from .errors import WhitneyError, WhitneyWarning
from .mesh.field import MeshField
from .mesh.groups import Group
from .mesh.mesh import Mesh
from .mesh.projection import project
from .mesh.projector import MeshProjector
from .mesh.space import MeshSpace

__version__ = "0.1.0"

# These load on first use, which keeps `import whitneyfe` as quick as importing SciPy.
_LAZY = {
    "write": "io.export",
    "to_pyvista": "io.export",
    "as_mesh": "io.reading",
    "read_mesh": "io.reading",
    "save": "io.saved",
    "load": "io.saved",
    "TimeSeries": "io.series",
    "read_table": "io.tables",
    "Chains": "mesh.chains",
    "hodge_decomposition": "mesh.hodge",
    "Partition": "mesh.partition",
    "fit": "recovery.fit",
    "Fitter": "recovery.fit",
    "reconstruct": "recovery.reconstruct",
    "Reconstructor": "recovery.reconstruct",
    "transfer": "recovery.transfer",
    "Transferrer": "recovery.transfer",
    "plot_convergence": "viz.curves",
    "plot": "viz.plot",
    "can_render": "viz.backend",
    "new_plotter": "viz.scene",
}

if TYPE_CHECKING:
    from .io.export import to_pyvista, write
    from .io.reading import as_mesh, read_mesh
    from .io.saved import load, save
    from .io.series import TimeSeries
    from .io.tables import read_table
    from .mesh.chains import Chains
    from .mesh.hodge import hodge_decomposition
    from .mesh.partition import Partition
    from .recovery.fit import Fitter, fit
    from .recovery.reconstruct import Reconstructor, reconstruct
    from .recovery.transfer import Transferrer, transfer
    from .viz.backend import can_render
    from .viz.curves import plot_convergence
    from .viz.plot import plot
    from .viz.scene import new_plotter
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f".{_LAZY[name]}", __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


__all__ = [
    "Chains",
    "CommutingLS",
    "ConstrainedLS",
    "Fekete",
    "Field",
    "Fitter",
    "FormSpace",
    "Group",
    "Interpolant",
    "LeastSquares",
    "Leja",
    "Mesh",
    "MeshField",
    "MeshProjector",
    "MeshSpace",
    "Minimal",
    "Partition",
    "Projector",
    "Random",
    "Reconstructor",
    "Redundant",
    "ReferenceSimplex",
    "SupportSet",
    "TimeSeries",
    "Transferrer",
    "TrimmedSpace",
    "Uniform",
    "WeightedLS",
    "WhitneyError",
    "WhitneyWarning",
    "as_mesh",
    "can_render",
    "cross_validate",
    "degree_sweep",
    "fit",
    "fit_batches",
    "hodge_decomposition",
    "load",
    "mock_chebyshev",
    "new_plotter",
    "plot",
    "plot_convergence",
    "project",
    "read_mesh",
    "read_table",
    "reconstruct",
    "save",
    "to_pyvista",
    "transfer",
    "write",
]
