"""Meshes whose sides are joined by translations."""
