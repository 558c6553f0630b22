"""Cells that are polynomial images of the unit simplex."""
