"""The bases of `Mesh`: those of its members that need only the geometry."""
