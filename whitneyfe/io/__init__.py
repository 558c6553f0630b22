"""Mesh files, measurement tables, saved fields and export."""
