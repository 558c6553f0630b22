"""The names under which released pickles of a `Fitter`, or of a fitted field, hold their parts."""

from typing import NamedTuple

from .data_term import DataTerm as DataTerm
from .engine import DataRows, FitOptions
from .engine import FitEngine as FitEngine
from .engine import MeshFitReport as MeshFitReport

Options = FitOptions
Ratings = DataRows


class Wording(NamedTuple):
    """Nothing reads it. The defaults of `DataRows` say the same."""

    datum: str
    places: str
    listing: object
