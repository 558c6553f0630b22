"""Projection over a mesh: where the weights come from, the sweep, and the care of thin cells."""
