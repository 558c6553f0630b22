"""What a mesh is made of: its topology, its geometry and the numbering of unknowns."""
