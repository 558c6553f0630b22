"""Cells that are not straight: polynomial ones, and those on a sphere."""
