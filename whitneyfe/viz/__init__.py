"""Pictures, with pyvista and matplotlib."""
