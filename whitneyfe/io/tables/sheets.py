"""The former names of `Table` and `read_columns`, until the command has the new ones."""

from . import Table as Sheet
from . import Wanted
from . import read_columns as read_sheet

__all__ = ["Sheet", "Wanted", "read_sheet"]
