"""Cells on a sphere."""
